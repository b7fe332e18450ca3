"""What the jackknife tests share: a sum over pairs of different units, over its variance."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.errors import UnavailableError
from weakcs.core.notes import caution
from weakcs.core.results import Evaluation
from weakcs.core.sets import ConfidenceSet
from weakcs.covariance.base import Covariance
from weakcs.inversion.curve import on_circle
from weakcs.inversion.exact.polynomial_set import polynomial_set
from weakcs.statistics import sample_size
from weakcs.statistics.problem import Problem, Procedure, offering
from weakcs.statistics.scores import Scores


def idle_variance_options(covariance: Covariance) -> list[str]:
    """Note the options of the variance that do not change a jackknife test."""
    notes = []
    if covariance.homoskedastic:
        notes.append("The jackknife tests are always robust to heteroskedasticity.")
    if covariance.variance.residuals == "null":
        notes.append("The jackknife tests have residuals under the null in any case.")
    if covariance.variance.small:
        notes.append(f"{opt.small} does not change the jackknife tests.")
    return notes


class Jackknife(Procedure):
    """A null is the vector b of the whitened outcomes, along the last axis of an array."""

    name: str
    df: int | None = None
    not_interpolated = "This test's set is exact."

    def __init__(self, problem: Problem, alpha: float) -> None:
        self.scores, self.alpha = offering(problem, Scores), alpha
        refusal = sample_size.jackknife_refusal(self.scores.size)
        if refusal:
            raise UnavailableError(refusal)
        self.sums = self.scores.jackknife

    @property
    @abstractmethod
    def reference(self) -> str:
        """The distribution under the null, in words."""

    @abstractmethod
    def ratio(self, b: Floats) -> tuple[Floats, Floats]:
        """Compute the sum, and its estimated variance."""

    @abstractmethod
    def tail(self, standardised: Floats) -> Floats:
        """Compute the p-value."""

    @abstractmethod
    def critical_value(self) -> float:
        """Compute the critical value of the standardised sum."""

    def statistic(self, standardised: float) -> float:
        """Compute the statistic that is reported."""
        return standardised

    @property
    def notes(self) -> tuple[str, ...]:
        cautions = sample_size.jackknife_cautions(self.scores.size, self.name)
        return (*cautions, *idle_variance_options(self.scores.covariance))

    def require_feasible(self) -> None:
        # The sums meet their limit on size only when they are formed.
        self.ratio(np.ones(self.scores.regressors + 1))

    def standardised(self, b: Floats) -> Floats:
        """Compute the sum over its standard deviation; NaN where the variance is not positive."""
        total, variance = self.ratio(b)
        return total / np.sqrt(np.where(variance > 0, variance, np.nan))

    def evaluate(self, null: Sequence[float]) -> Evaluation:
        value = self.standardised(self.scores.vector(null))
        statistic = None if np.isnan(value) else self.statistic(float(value))
        return Evaluation(statistic, float(self._p(value)), self.df, reference=self.reference)

    def p_values(self, values: Floats) -> Floats:
        return self._p(self.standardised(on_circle(self.scores.chart.angle(values))))

    def invert(self) -> ConfidenceSet:
        # The sum has degree 2 at most in the tangent, and its variance 4, so five points fix both.
        tangents = np.arange(-2.0, 3.0)
        at_tangents = self.ratio(np.column_stack([np.ones(5), -tangents]))
        total, variance = (Polynomial.fit(tangents, v, 4).convert() for v in at_tangents)
        margin = (total**2).cutdeg(4) - self.critical_value() ** 2 * variance

        def standardised(angles: Floats) -> Floats:
            return self.standardised(on_circle(angles))

        chart = self.scores.chart
        found = polynomial_set(
            (margin, variance), lambda at: self._p(standardised(at)) >= self.alpha, chart
        )
        undefined = polynomial_set((variance,), lambda at: np.isnan(standardised(at)), chart)
        if undefined.is_empty:
            return found
        note = caution(
            f"The estimated variance is not positive on {undefined}. No value there is rejected, "
            "so the set may be too large."
        )
        return ConfidenceSet(found.intervals, notes=(note,))

    def _p(self, standardised: Floats) -> Floats:
        return np.where(np.isnan(standardised), 1.0, self.tail(standardised))
