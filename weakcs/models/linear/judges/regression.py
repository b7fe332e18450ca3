"""The outcome and the regressor on a judge design: UJIVE's R and Sigma, and the usual estimates."""

import math
from functools import cached_property

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.blocks import Matrix, cluster_gram
from weakcs.core.errors import DataError, UnavailableError
from weakcs.core.estimates import Coefficient, Estimate, FirstStage, Regressions
from weakcs.core.moments import Moments, Qualifiers, definiteness
from weakcs.core.sample import Sample
from weakcs.models.linear import k_class
from weakcs.models.linear.design.basis import COLLINEAR
from weakcs.models.linear.design.columns import LEAST_SPREAD
from weakcs.models.linear.judges.design import JudgeDesign
from weakcs.models.linear.problem import LinearProblem
from weakcs.models.linear.regression import EXACT_FIT_ABSORBED
from weakcs.statistics.reduced_form import t_ratio
from weakcs.statistics.ujive import UjiveFit


class JudgeRegression:
    """The sample's y may already have lost `shift` times x. More is taken off, to keep digits."""

    def __init__(self, design: JudgeDesign, sample: Sample, shift: float = 0.0) -> None:
        self.design, self.sample = design, sample
        Y = design.outcomes([sample.y.values, sample.x[0].values])
        for column, size in zip((sample.y, *sample.x), np.abs(Y).max(axis=0), strict=True):
            if size and not LEAST_SPREAD < size < 1 / LEAST_SPREAD:
                raise DataError(f"The values of {column.name} cannot be squared. Rescale it.")
        within = design.controls.residuals(Y)
        spreads, (y, x) = np.linalg.norm(Y, axis=0), within.T
        if not np.linalg.norm(x) > COLLINEAR * spreads[1]:
            raise UnavailableError(
                f"{sample.x[0].name} is constant, or collinear with the controls, in the rows that "
                "UJIVE can use. So it has no coefficient to test."
            )
        slope = float(x @ y / (x @ x))
        combination = np.array([[1.0, 0.0], [-slope, 1.0]])
        self.shift, self._Y, self._within = shift + slope, Y @ combination, within @ combination
        self._residuals = design.full.residuals(self._within)
        if not np.linalg.norm(self._within[:, 0]) > EXACT_FIT_ABSORBED * spreads[0]:
            raise UnavailableError(
                f"{sample.y.name} is constant, or is fitted exactly by {sample.x[0].name} and the "
                "controls, so its variance vanishes. Check that the model is not an identity."
            )

    def ujive(self, hc: int | None) -> UjiveFit:
        """Compute R = (G x)'Y, and Sigma from each row's score (G x) M_W Y + (M x) G'Y.

        With `hc`, the residuals M_W Y and M x are scaled up for their leverage, as the adjusted
        test's are.
        """
        design, Y, within = self.design, self._Y, self._within
        # R and Sigma have the units of x once more than Y has, which could overflow.
        unit = np.linalg.norm(within[:, 1])
        errors = self._residuals[:, 1:] / unit
        instrument = design.times(within[:, 1:] / unit, errors)

        def scores(hc: int | None, images: Floats) -> Floats:
            if hc is None:
                return instrument * within + errors * images
            own = design.control_blocks.inverse(within, (hc - 1) / 2)
            return instrument * own + design.full_blocks.inverse(errors, (hc - 1) / 2) * images

        Sigma = self._squares(scores(hc, design.transposed_times(Y, within)))
        # Where no instrument predicts x at all, rounding error would pass for an instrument.
        if definiteness(Sigma) != "definite" or not np.linalg.norm(instrument) > COLLINEAR:
            raise UnavailableError(
                "UJIVE's variance is singular: too few rows or clusters have instruments that "
                f"predict {self.sample.x[0].name}. Use more of them."
            )
        moments = Moments(instrument.T @ Y, Sigma, qualifiers=Qualifiers(self.shift))
        estimate, se = t_ratio(moments)
        # The rest of G'Y gives the part that is quadratic in the errors, which is counted twice.
        of_controls = design.transposed_times(Y - within, np.zeros_like(Y))
        b = np.array([1.0, self.shift - estimate])
        plain, scaled = (b @ self._squares(scores(each, of_controls)) @ b for each in (None, 2))
        hidden = 0.0 if hc else float((scaled - plain) / (scaled - plain + b @ Sigma @ b))
        notes = tuple(design.notes)
        return UjiveFit(LinearProblem(moments), estimate, se, design, design.dropped, hidden, notes)

    def _squares(self, scores: Floats) -> Floats:
        """Add the squares of the scores of each independent row or cluster."""
        for clusters in self.design.covariance.clusters:
            return cluster_gram(scores.__getitem__, clusters.codes, clusters.count)
        return scores.T @ (scores / self.design.columns.copies[:, None])

    @cached_property
    def _fitted(self) -> Floats:
        """What the instruments add to the fit of the controls, as those were given."""
        return self.design.given_controls.residuals(self._Y) - self._residuals

    def estimates(self, factor: float) -> tuple[Estimate, Regressions]:
        """Compute 2SLS, LIML and OLS on the same rows. `factor` multiplies their variances."""
        fitted, left = np.linalg.qr(self._fitted), np.linalg.qr(self._residuals)
        Y, weights = np.vstack([fitted.R, left.R]), self.design.columns.weights
        basis = np.hstack([fitted.Q, left.Q]) / np.sqrt(weights)[:, None]

        def columns(coordinates: Floats) -> Matrix:
            return lambda rows: basis[rows] @ coordinates

        def estimated(slopes: k_class.Slopes | None) -> tuple[float, float]:
            if slopes is None:
                return math.nan, math.nan
            total = self.design.covariance.product_sum(columns, slopes.residual, slopes.weights)
            return slopes.coefficients.item() + self.shift, factor * total.item()

        tsls, variance = estimated(k_class.tsls(Y, 2))
        ols, ols_variance = estimated(k_class.ols(Y))
        liml = k_class.liml(Y, 2).item() + self.shift
        mean = float(np.average(self.sample.y.values[self.design.columns.kept], weights=weights))
        least_squares = Coefficient(self.sample.x[0].name, ols, math.sqrt(ols_variance))
        others = Regressions((least_squares,), (), (), None, mean)
        return Estimate((tsls,), ((variance,),), (liml,)), others

    def first_stage(self) -> FirstStage | None:
        """Compute the first stage's F, which without Sigma is known only under iid errors."""
        design, fitted, errors = self.design, self._fitted[:, 1], self._residuals[:, 1]
        if not design.covariance.iid or not errors.any():
            return None
        free = design.covariance.n - design.full.rank
        return FirstStage(float(fitted @ fitted / design.k / (errors @ errors / free)))
