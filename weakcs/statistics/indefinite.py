"""The rule for a covariance that is not positive definite, as two-way clusters or Conley's can be.

A test has the model's own covariance where that gives it a statistic. Elsewhere it has the
estimator's stand-in, and a caution says so. If that stand-in need not be the larger of the two, the
nulls of one regressor at which the variance is negative are kept in the set instead. Which is which
follows from the model alone, so a p-value agrees with its set and no answer depends on an earlier
one.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError, NumericalError, UsageError
from weakcs.core.notes import Note, caution, power_caution
from weakcs.core.results import Evaluation
from weakcs.core.sets import ConfidenceSet
from weakcs.core.spec import Inference
from weakcs.covariance.base import Covariance
from weakcs.statistics.algebraic import AlgebraicProblem, AlgebraicTest

P = TypeVar("P", bound=AlgebraicProblem)
Answer = TypeVar("Answer")

# A negative variance can also hide a limit, for which bounds would be asked.
FAILURES = (DataError, NumericalError, UsageError)
SET_NOTE = caution(
    "This set uses the stand-in for a negative variance (for two-way clusters, a conservative one) "
    "at every value, though the p-value may not."
)


def conservative_note(
    covariance: Covariance, uses: Sequence[str], residuals: str | None = None, kept: str = ""
) -> Note:
    """Caution that the stand-in serves these uses, and that the nulls in `kept` are not tested."""
    source, stand_in = f", from {residuals} residuals," if residuals else "", covariance.stand_in
    text = f"The {stand_in.name} covariance{source} is not positive definite."
    if kept:
        text += f" The variance is negative on {kept}, so no value there is rejected."
    if uses:
        text += f" {stand_in.instead} is used for {'; and for '.join(uses)}."
    return power_caution(text) if kept else caution(text)


def noted(found: ConfidenceSet, notes: Sequence[str] = (SET_NOTE,)) -> ConfidenceSet:
    """Add to a set the notes that it has the conservative covariance."""
    return replace(found, notes=(*found.notes, *notes))


class Fallback(AlgebraicProblem, Generic[P]):
    """Hands each test to the model with its `own` covariance, or to the `conservative` one.

    `set_notes` go on the latter's sets.
    """

    conservative: P | None

    def __init__(self, own: P, set_notes: Sequence[str] = ()) -> None:
        self.own, self.set_notes = own, set_notes
        self.k, self.bounds = own.k, own.bounds
        self.tested, self.regressors = own.tested, own.regressors

    @property
    def wald(self) -> tuple[float, float]:
        return self.own.wald

    @abstractmethod
    def serving(self, test: AlgebraicTest) -> P:
        """Return the problem whose covariance this test has along the parameter's line."""

    def either(self, answer: Callable[[P], Answer], first: P | None = None) -> tuple[Answer, bool]:
        """Return the answer of `first`, by default `own`, and whether the other had to stand in."""
        first = first or self.own
        try:
            return answer(first), False
        except FAILURES:
            if self.conservative is None or first is self.conservative:
                raise
        return answer(self.conservative), True

    def at_null(self, test: AlgebraicTest, null: Sequence[float]) -> tuple[Evaluation, bool]:
        """Evaluate by `either`. Where no set covers the null, the covariance can still fail."""
        return self.either(lambda problem: problem.evaluate(test, null), self.serving(test))

    def admit(self, test: AlgebraicTest) -> None:
        self.own.admit(test)

    def evaluate(self, test: AlgebraicTest, null: Sequence[float]) -> Evaluation:
        return self.at_null(test, null)[0]

    def p_values(self, test: AlgebraicTest, values: Floats) -> Floats:
        return self.serving(test).p_values(test, values)

    def invert(self, test: AlgebraicTest, alpha: float, inference: Inference) -> ConfidenceSet:
        problem = self.serving(test)
        found = problem.invert(test, alpha, inference)
        return found if problem is self.own else noted(found, self.set_notes)
