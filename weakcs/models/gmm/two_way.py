"""Moment conditions whose two-way clustered or Conley variance may be negative at some values.

The model alone settles which variance a test has. It is Stata's if that gives a set over the whole
range. Otherwise it is the estimator's stand-in, which is never negative.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from weakcs.core.errors import DataError
from weakcs.core.sets import ConfidenceSet
from weakcs.core.spec import Inference
from weakcs.inversion.curve import Chart
from weakcs.models.gmm.build import is_negative
from weakcs.models.gmm.likelihood_ratio import ConditionalLR
from weakcs.models.gmm.moment_problem import MomentProblem
from weakcs.models.gmm.nuisance.continuation import SLID, Node
from weakcs.models.gmm.nuisance.objective import Point
from weakcs.models.gmm.scores.system import System
from weakcs.statistics import clr, cqlr
from weakcs.statistics.algebraic import AlgebraicTest
from weakcs.statistics.ar import AndersonRubin
from weakcs.statistics.conditional.procedure import SimulatesLikelihoodRatio
from weakcs.statistics.indefinite import FAILURES, SET_NOTE, Fallback, conservative_note

# The size of the test whose set settles the variance, whatever level is asked for later.
TRIAL_ALPHA = 0.05


class GuardedProblem(Fallback[MomentProblem], SimulatesLikelihoodRatio):
    """Moment conditions under any variance. `own` is the problem that serves AR and LM."""

    def __init__(self, system: System, charts: Sequence[Chart], tested: int = 1) -> None:
        self._system, self._charts, self.tested = system.conservative(), charts, tested
        try:
            own = MomentProblem(system, charts, tested)
        except DataError:
            if self.conservative is None:
                raise
            own = self.conservative
        super().__init__(self._settled(own, AndersonRubin(own.k, tested)))

    @cached_property
    def conservative(self) -> MomentProblem | None:  # type: ignore[override]
        """The same conditions with the conservative variance, if the estimator has one."""
        if self._system is None:
            return None
        return MomentProblem(self._system, self._charts, self.tested, set_notes=(SET_NOTE,))

    def serving(self, test: AlgebraicTest) -> MomentProblem:
        return self._conditional if test.uses_rank else self.own

    def annotated(self, found: ConfidenceSet) -> ConfidenceSet:
        larger = self.conservative if SET_NOTE in found.notes else None
        return (larger or self.own).annotated(found)

    def likelihood_ratio(self) -> ConditionalLR:
        return self._conditional.likelihood_ratio()

    @property
    def cautions(self) -> Sequence[str]:
        """The doubts about every test of this model, which the data's own notes do not hold."""
        return self.own.cautions

    def notes(self, tests: Sequence[str], null: Sequence[float]) -> list[str]:
        """Say in a caution which of these tests have the conservative variance, if any do."""
        if self._system is None:
            return []
        covariance = self._system.estimator.covariance
        if self.own.set_notes:
            return [conservative_note(covariance, ["every test, at all nulls"])]
        uses = []
        trials: dict[str, AlgebraicTest] = {"the p-values": AndersonRubin(self.k, self.tested)}
        if self.k > self.tested and {cqlr.TEST.name, clr.TEST.name} & set(tests):
            if self._conditional.set_notes:
                uses.append("CQLR and CLR, at all nulls")
            else:
                trials["CQLR's p-value"] = cqlr.QuasiLikelihoodRatio(self.k, self.tested)
        for what, test in trials.items():
            with suppress(*FAILURES):
                if self.at_null(test, null)[1]:
                    uses.append(what)
                    break
        return [conservative_note(covariance, uses)] if uses else []

    @cached_property
    def _conditional(self) -> MomentProblem:
        """The problem of CQLR and CLR, which also need the variance of the Jacobian."""
        return self._settled(self.own, cqlr.QuasiLikelihoodRatio(self.k, self.tested))

    def _settled(self, own: MomentProblem, test: AlgebraicTest) -> MomentProblem:
        """Return `own`, unless only the conservative variance gives this test a set."""
        if self._system is None or self.tested > 1 or own.set_notes:
            return own
        with suppress(*FAILURES):
            if not self._spoils_path(own):
                own.invert(test, TRIAL_ALPHA, Inference())
                return own
        with suppress(*FAILURES):
            assert self.conservative is not None
            self.conservative.invert(test, TRIAL_ALPHA, Inference())
            return self.conservative
        return own

    def _spoils_path(self, own: MomentProblem) -> bool:
        """Whether a negative variance diverts or ends the path of the nuisance parameters.

        Neither raises an error, as their search steps back from such a variance.
        """
        if not own.profiled:
            return False
        path = own.profiled.path
        if any(_negative_beside(own.system, node) for node in path.nodes if not node.updated):
            return True
        if not any(each.ending for each in path.branches):
            return False
        assert self.conservative and self.conservative.profiled
        pairs = zip(path.branches, self.conservative.profiled.path.branches, strict=True)
        return any(mine.ending not in ("", other.ending) for mine, other in pairs)


def _negative_beside(system: System, node: Node) -> bool:
    """Whether the variance is negative within SLID standard errors of the nuisance estimate."""
    point = Point(system, node.two_step.values)
    _, sizes, axes = np.linalg.svd(point.whitener @ point.jacobian[:, 1:], full_matrices=False)
    steps = np.kron(np.linspace(-SLID, SLID, 9)[:, None], axes / sizes[:, None])
    points = (point.values + np.insert(steps, 0, 0.0, axis=1)).clip(*np.transpose(system.bounds))
    return is_negative(system, points)
