"""An indefinite covariance for one regressor, whose stand-in serves only the nulls that need it.

The nulls at which the variance is negative are found exactly, so the others keep Stata's statistic.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from weakcs.core.arrays import Bools, Complexes, Floats
from weakcs.core.errors import UnavailableError
from weakcs.core.moments import Moments
from weakcs.core.parts import Parts
from weakcs.core.results import Evaluation
from weakcs.core.sets import ConfidenceSet, union, within, without
from weakcs.core.spec import Inference
from weakcs.inversion.curve import EDGE, pole_angles
from weakcs.inversion.exact.exact_set import exact_set
from weakcs.inversion.exact.pole_free_cells import Mesh
from weakcs.inversion.methods import Invertible
from weakcs.models.linear.problem import LinearProblem
from weakcs.statistics.algebraic import AlgebraicTest
from weakcs.statistics.conditional.alternatives import Alternatives, HasAlternatives
from weakcs.statistics.indefinite import Fallback, noted
from weakcs.statistics.reduced_form import BLIND_RADIUS, PROBES, SINGULAR_VARIANCE, LinearCurve
from weakcs.statistics.whitening import Whitened

# In angle: just clear of the range around a pole in which the statistics are rounding error.
MARGIN = 1.01 * BLIND_RADIUS

JOINT_USES = ["any test that would not exist at the null or along its set", "any set that says so"]


class IndefiniteCurve(LinearCurve):
    """V may be negative on average, or at every null, so the conservative Sigma sets the basis."""

    def __init__(self, moments: Moments, conservative: Moments) -> None:
        k, chart = moments.k, LinearCurve(conservative).chart
        outcomes = np.array([[1.0, moments.qualifiers.shift - chart.centre], [0.0, chart.scale]])
        blocks = conservative.Sigma.reshape(2, k, 2, k)
        average = np.einsum("ab,aibj->ij", outcomes.T @ outcomes, blocks) / 2
        instruments = np.linalg.inv(np.linalg.cholesky(average))
        basis = np.kron(outcomes, instruments)
        R, Sigma = instruments @ moments.R @ outcomes.T, basis @ moments.Sigma @ basis.T
        super().__init__(moments, Whitened(R, (Sigma + Sigma.T) / 2, chart))

    @cached_property
    def poles(self) -> Complexes:
        """V is a multiple of A t^2 + B t + C at the angle whose tangent from `turn` is t."""
        regularity = np.abs(np.linalg.eigvalsh(self.variance(PROBES))).min(axis=1)
        if regularity.max() <= SINGULAR_VARIANCE:
            raise self._no_variance()
        turn, k = PROBES[regularity.argmax()] - EDGE, self.k
        C, half_way, A = self.variance(turn + np.array([0, EDGE / 2, EDGE]))
        last = -np.linalg.solve(A, np.hstack([C, 2 * half_way - A - C]))
        tangents = np.linalg.eigvals(np.vstack([np.eye(k, 2 * k, k), last])).astype(complex)
        return pole_angles(tangents[tangents.imag >= 0], turn)


class Stretch(Invertible[AlgebraicTest]):
    """The nulls strictly between `bounds`, where V is positive definite.

    Within MARGIN of a pole at its end, the test is taken to agree with its neighbourhood.
    """

    def __init__(self, curve: LinearCurve, start: float, end: float) -> None:
        first, last = start + MARGIN * (start > -EDGE), end - MARGIN * (end < EDGE)
        self.chart, self.mesh = curve.chart, Mesh(curve, first, last)
        low, high = curve.chart.value([start, end]).tolist()
        self.bounds = low, high

    def holds(self, values: Floats) -> Bools:
        """Mark the values that lie in this stretch."""
        low, high = self.bounds
        return ((low < values) | math.isinf(low)) & ((values < high) | math.isinf(high))

    def parts(self, angles: Floats) -> Parts:
        """Compute the statistics' parts, at the nearest angle that is clear of the ends."""
        return self.mesh.curve.parts(self.mesh.visible(angles.clip(*self.mesh.limits)))

    def p_values_at(self, test: AlgebraicTest, angles: Floats) -> Floats:
        return test.p_value(self.parts(angles))

    def isolate(self, test: AlgebraicTest, alpha: float) -> ConfidenceSet:
        return exact_set(self.mesh, test, alpha)

    def breaks(self, isolated: ConfidenceSet | None) -> Floats:
        return np.union1d(self.mesh.landmarks, [self.mesh.start, self.mesh.end])

    def invert(self, test: AlgebraicTest, alpha: float, inference: Inference) -> ConfidenceSet:
        found, (low, high) = super().invert(test, alpha, inference), self.bounds
        first, last = self.chart.value([self.mesh.start, self.mesh.end]).tolist()
        ends = ((low if a <= first else a, high if b >= last else b) for a, b in found.intervals)
        return within(replace(found, intervals=tuple(ends), closed=()), (self.bounds,))


def split_line(moments: Moments) -> tuple[LinearCurve, list[Stretch], ConfidenceSet]:
    """Find the curve, its stretches, and the rest of the line, which needs the conservative Sigma.

    If no null needs that, or there is none, the line is left whole and has no stretches.
    """
    if moments._conservative is None:
        return LinearCurve(moments), [], ConfidenceSet()
    with suppress(UnavailableError):
        curve = LinearCurve(moments)
        curve.require_variance()
        return curve, [], ConfidenceSet()
    curve = IndefiniteCurve(moments, moments._conservative)
    real = np.sort(curve.poles.real[curve.poles.imag < curve.blind_radius / 2])

    def definite(span: tuple[float, float]) -> bool:
        # V changes its inertia only at a real pole. Right beside one, rounding hides it.
        wide = span[1] - span[0] > 3 * MARGIN
        return wide and not curve.is_negative(sum(span) / 2)

    stretches, negative = [], []
    for kept, run in groupby(pairwise([-EDGE, *real.tolist(), EDGE]), definite):
        spans = list(run)
        stretch = Stretch(curve, spans[0][0], spans[-1][1])
        if kept:
            stretches.append(stretch)
        else:
            negative.append(stretch.bounds)
    return curve, stretches, ConfidenceSet(tuple(negative))


def uses(moments: Moments) -> tuple[list[str], str]:
    """Say in the user's terms what takes the conservative Sigma, and which nulls are kept."""
    assert moments._conservative is not None
    _, stretches, negative = split_line(moments)
    found, kept = [], ""
    if moments.qualifiers.keeps_negative:
        kept = "" if negative.is_empty else str(negative)
    elif not negative.is_empty:
        if not stretches:
            return ["every test with those residuals, at all nulls"], ""
        found.append(f"the tests at nulls in {negative}")
    conditional = moments.k > 1 and moments.origin.residuals != "leave-out"
    if conditional and moments._conservative.qualifiers.defect is None:
        found.append("CQLR, CLR and CIL at all nulls")
    return found, kept


class TwoWayProblem(Fallback[LinearProblem], HasAlternatives):
    """The stand-in serves CQLR, CLR and CIL, and the nulls in `negative` unless they are kept."""

    conservative: LinearProblem

    def __init__(
        self, moments: Moments, wald: tuple[float, float] | None, set_notes: Sequence[str]
    ) -> None:
        assert moments._conservative is not None
        self.moments, self.conservative = moments, LinearProblem(moments._conservative)
        self.curve, self.stretches, self.negative = split_line(moments)
        self.keeps_negative = moments.qualifiers.keeps_negative
        super().__init__(LinearProblem(moments, wald, self.curve), set_notes)

    def serving(self, test: AlgebraicTest) -> LinearProblem:
        return self.conservative if test.uses_rank else self.own

    def admit(self, test: AlgebraicTest) -> None:
        self.serving(test).admit(test)

    def evaluate(self, test: AlgebraicTest, null: Sequence[float]) -> Evaluation:
        if self.keeps_negative and not test.uses_rank and null[0] in self.negative:
            return Evaluation(None, 1.0, test.df, reference=test.reference)
        if test.uses_rank or null[0] in self.negative:
            return self.conservative.evaluate(test, null)
        for stretch in self.stretches:
            if stretch.bounds[0] <= null[0] <= stretch.bounds[1]:
                return test.evaluation(stretch.parts(stretch.chart.angle(null)))
        return self.own.evaluate(test, null)

    def p_values(self, test: AlgebraicTest, values: Floats) -> Floats:
        if test.uses_rank or self.negative.is_empty:
            return super().p_values(test, values)
        p = (
            np.ones(len(values))
            if self.keeps_negative
            else self.conservative.p_values(test, values)
        )
        for stretch in self.stretches:
            own = stretch.holds(values)
            if own.any():
                p[own] = stretch.p_values_at(test, stretch.chart.angle(values[own]))
        return p

    def invert(self, test: AlgebraicTest, alpha: float, inference: Inference) -> ConfidenceSet:
        if test.uses_rank or self.negative.is_empty:
            return super().invert(test, alpha, inference)
        parts = [without(s.invert(test, alpha, inference), s.bounds) for s in self.stretches]
        rest = self.negative
        if not self.keeps_negative:
            rest = within(self.conservative.invert(test, alpha, inference), rest.intervals)
        return noted(union([*parts, rest]), self.set_notes)

    def alternatives(self) -> Alternatives:
        return self.conservative.alternatives()

    def cue(self) -> float:
        return self.own.cue() if self.negative.is_empty else math.nan


def linear_problem(
    moments: Moments, wald: tuple[float, float] | None = None, set_notes: Sequence[str] = ()
) -> LinearProblem | TwoWayProblem:
    """Build the problem of a reduced form. `set_notes` go on sets with a conservative Sigma."""
    if moments._conservative is None:
        return LinearProblem(moments, wald)
    return TwoWayProblem(moments, wald, set_notes)
