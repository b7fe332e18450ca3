"""What a linear model offers each test: its rows, or a reduced form with the test's residuals."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from weakcs.core.errors import DataError, UnavailableError
from weakcs.core.estimates import Estimate, Regressions
from weakcs.core.results import Outcome
from weakcs.core.spec import LEFT_OUT, Inference
from weakcs.models.linear.companions import companions
from weakcs.models.linear.fit import Fit, fit
from weakcs.models.linear.regression import Regression
from weakcs.models.linear.rows.scores import RowScores
from weakcs.models.linear.two_way import linear_problem
from weakcs.statistics import adj, auto, registry
from weakcs.statistics.adj import HasLeaveOut
from weakcs.statistics.choice import VERY_MANY, Choice, choices
from weakcs.statistics.problem import Problem, Test


def wald_of(estimate: Estimate, regressor: int = 0) -> tuple[float, float]:
    """Return one regressor's estimate and its standard error."""
    return estimate.tsls[regressor], math.sqrt(estimate.covariance[regressor][regressor])


class LinearModel(auto.HasChoices, HasLeaveOut):
    """A Sigma is formed when it is first needed.

    `residuals` is the kind that was asked for. `uses_main` says whether any test takes that Sigma,
    beside the conventional figures.
    """

    def __init__(self, regression: Regression, inference: Inference) -> None:
        self.regression, self.size = regression, regression.design.leverage
        self.k, self.residuals = regression.k, regression.covariance.variance.residuals
        self.tested = self.regressors = len(regression.sample.x)
        tests = map(registry.test, inference.tests)
        self.uses_main = not inference.tests or any(test.needs != "scores" for test in tests)
        self._fits: dict[str, Fit] = {}
        self._problems: dict[Fit, Problem] = {}
        self._rows: dict[bool, RowScores] = {}

    def choices(self) -> Iterable[Choice]:
        def groups() -> int:
            return self._scores(left_out=True).ranked_groups

        return choices(self.size, self.regressors, groups, untested=self.tested < self.regressors)

    @cached_property
    def main(self) -> Fit:
        """The fit with the residuals that were asked for."""
        return fit(self.regression, self.residuals, estimates=True, tested=self.uses_main)

    @cached_property
    def estimate(self) -> Estimate:
        """2SLS and LIML."""
        assert self.main.estimate is not None
        return self.main.estimate

    def regressions(self) -> Regressions:
        """Compute the regressions that go beside 2SLS, from the sums that `main` already has."""
        regression = self.main.regression
        shown = regression.k <= VERY_MANY and not regression.covariance.stacked
        return companions(regression, by_instrument=shown)

    @property
    def wald(self) -> tuple[float, float]:
        return wald_of(self.estimate)

    def problem_of(self, fitted: Fit) -> Problem:
        """Build a fit's problem. The result has `main`'s notes, so another's go on its sets."""
        is_main = fitted.estimate is not None
        stand_in = None if is_main else fitted.conservative
        notes = stand_in.origin.notes if stand_in else ()
        return linear_problem(fitted.moments(), self.wald, notes)

    def fitted(self, residuals: str) -> Fit:
        """Return the fit for tests with these residuals."""
        if residuals == self.residuals and self.uses_main:
            return self.main
        if residuals not in self._fits:
            self._fits[residuals] = fit(self.regression, residuals)
        return self._fits[residuals]

    def leave_out_fit(self, hc: int) -> Fit:
        """Return the fit for the adjusted test."""
        name, design = f"hc{hc}", self.regression.design
        if name not in self._fits:
            design = design.with_covariance(design.leverage.adjustment(hc).covariance)
            try:
                self._fits[name] = fit(replace(self.regression, design=design), "leave-out")
            except DataError as error:
                raise UnavailableError(str(error)) from None
        return self._fits[name]

    def fit_of(self, outcome: Outcome) -> Fit | None:
        """Return the fit behind auto's or the adjusted test's result, if it has one."""
        chosen, details = registry.test(outcome.stands_for or outcome.test), outcome.details
        if not registry.test(outcome.test).whole_model or outcome.evaluation is None:
            return None
        if chosen is adj.TEST:
            return self._fits.get(f"hc{details['hc'] or adj.DEFAULT_HC}")
        return None if chosen.needs == "scores" else self.fitted(str(details["residuals"]))

    def problem(self, fitted: Fit) -> Problem:
        """Return a fit's problem, which is built once."""
        if fitted not in self._problems:
            self._problems[fitted] = self.problem_of(fitted)
        return self._problems[fitted]

    def leave_out(self, hc: int) -> Problem:
        return self.problem(self.leave_out_fit(hc))

    def for_test(self, test: Test, residuals: str | None = None) -> Problem:
        residuals = residuals or test.residuals or self.residuals
        if test.whole_model:
            return self
        if test.needs != "scores":
            return self.problem(self.fitted(residuals))
        return self._scores(left_out=residuals == LEFT_OUT)

    def _scores(self, *, left_out: bool) -> RowScores:
        if left_out not in self._rows:
            regression = self.regression.shifted(null=False)
            self._rows[left_out] = RowScores(regression, self.wald, left_out=left_out)
        return self._rows[left_out]
