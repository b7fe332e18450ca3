"""The test that goes with the unbiased jackknife IV estimator of Kolesár (2013).

Its one instrument is G x, where G leaves each row or cluster out of both the first stage and the
controls' fit. With R = (G x)'Y, and the Sigma of Goldsmith-Pinkham, Hull and Kolesár, which allows
for many instruments and unequal effects, the test is AR with one degree of freedom.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from weakcs.core.errors import UnavailableError
from weakcs.core.spec import Inference
from weakcs.statistics import sample_size
from weakcs.statistics.algebraic import Algebraic
from weakcs.statistics.ar import AndersonRubin
from weakcs.statistics.jackknife import idle_variance_options
from weakcs.statistics.problem import Problem, Test, offering
from weakcs.statistics.sample_size import JackknifeSize
from weakcs.statistics.scores import Scores


@dataclass(frozen=True)
class UjiveFit:
    """The `problem` of R and Sigma, with the `estimate` R_1 / R_2 and its standard error.

    `size` is the design without the `dropped` rows, which have a leverage of 1. Unscaled residuals
    miss the `hidden` share of the variance at the estimate.
    """

    problem: Problem
    estimate: float
    se: float
    size: JackknifeSize
    dropped: int
    hidden: float
    notes: tuple[str, ...]


class HasUjive(Problem, ABC):
    """A linear model with its rows."""

    lacking = Scores.lacking

    @abstractmethod
    def ujive(self, hc: int | None) -> UjiveFit:
        """Compute UJIVE of the one regressor. With `hc`, its residuals are scaled for leverage."""


class Ujive(Algebraic):
    """AR on UJIVE's one moment."""

    def __init__(self, problem: Problem, inference: Inference, alpha: float) -> None:
        if problem.regressors > 1:
            raise UnavailableError("UJIVE tests one coefficient. To test several jointly, use jar.")
        self.fit = offering(problem, HasUjive).ujive(inference.hc)
        self.hc = inference.hc
        super().__init__(AndersonRubin(1), self.fit.problem, inference, alpha)

    @property
    def details(self) -> Mapping[str, object]:
        fit = self.fit
        counts = {"n": fit.size.covariance.n, "k": fit.size.k, "dropped": fit.dropped}
        return {"estimate": fit.estimate, "se": fit.se, **counts, "scaled_as_hc": self.hc}

    @property
    def notes(self) -> tuple[str, ...]:
        size = self.fit.size
        cautions = sample_size.ujive_cautions(size, self.fit.hidden)
        return (*cautions, *self.fit.notes, *idle_variance_options(size.covariance))


TEST = Test(
    "ujive",
    "UJIVE",
    Ujive,
    stata_name="ujive",
    needs="scores",
    cited="the Anderson and Rubin (1949) test on the moment of the unbiased jackknife IV estimator",
    sources="Kolesár 2013; Goldsmith-Pinkham, Hull and Kolesár 2025",
)
