"""A linear model's rows, for the tests that need more than its reduced form."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import Matrix
from weakcs.models.linear.design.orthonormal import OrthonormalColumns, require_room
from weakcs.models.linear.regression import Regression
from weakcs.models.linear.rows.bootstrap import WildScores
from weakcs.models.linear.rows.group_order import group_ranks
from weakcs.models.linear.rows.jackknife import JackknifeSums
from weakcs.statistics.scores import Scores
from weakcs.statistics.ujive import HasUjive, UjiveFit


class RowScores(Scores, HasUjive):
    """The rows of a regression."""

    def __init__(
        self, regression: Regression, wald: tuple[float, float], *, left_out: bool
    ) -> None:
        design = regression.design
        self._regression, self._wald, self.left_out = regression, wald, left_out
        self.k, self.size, self.covariance = design.k, design.leverage, design.covariance
        self.tested = self.regressors = len(regression.sample.x)
        self.coordinates, self.shift = regression.Y, regression.shift
        self.factor = design.factor(self.k, small=self.covariance.variance.small)

    @property
    def wald(self) -> tuple[float, float]:
        return self._wald

    @cached_property
    def jackknife(self) -> JackknifeSums:
        return JackknifeSums(self._regression, self.whitened[0])

    def ujive(self, hc: int | None) -> UjiveFit:
        from weakcs.models.linear.judges.regression import JudgeRegression

        regression = self._regression
        fit = JudgeRegression(regression.design.judges, regression.sample, self.shift).ujive(hc)
        return replace(fit, dropped=fit.dropped + regression.counts.singletons)

    def wild(self, outcomes: Floats, *, left_out: bool, every_effect: bool = False) -> WildScores:
        scheme = self.covariance.resampling()
        groups = scheme.units.groups
        columns, drawn = self._resampled(outcomes)
        if left_out and every_effect:
            columns = columns.with_effects_as_controls(groups)
        if left_out:
            columns = columns.with_small_effects_as_controls(groups)
            drawn = columns.left_out(drawn, groups)
        return WildScores(columns, drawn, scheme)

    @cached_property
    def group_ranks(self) -> Ints:
        groups = self.covariance.resampling().units.groups
        return group_ranks(*self._resampled(self.whitened[0]), groups)

    def _resampled(self, outcomes: Floats) -> tuple[OrthonormalColumns, Matrix]:
        """Return the design and these columns, with a row for each unit that a weight repeats."""
        columns, drawn = self._regression.design.columns, self._regression.columns(outcomes)
        if self.covariance.resampling().units.groups or not self.covariance.repeats:
            return columns, drawn
        require_room(self.covariance.n)
        copies = np.rint(self._regression.design.leverage.copies).astype(np.intp)
        source = np.repeat(np.arange(columns.rows), copies)
        return columns.repeated(source), _taken(drawn, source)


def _taken(matrix: Matrix, source: Ints) -> Matrix:
    return lambda rows: matrix(source[rows])
