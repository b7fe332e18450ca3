"""The estimators for independent rows."""

from functools import cached_property

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.blocks import Matrix, gram
from weakcs.core.spec import Variance
from weakcs.covariance.base import Columns, Covariance, Units, kronecker


class Robust(Covariance):
    """White's estimator, HC0: the sum of each row's squared scores."""

    separable = True

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return variance.robust

    def label(self) -> str:
        return "robust to heteroskedasticity"

    @property
    def units(self) -> Units:
        return Units(None, self.n, "rows")

    @property
    def independent(self) -> bool:
        return type(self)._sum is Robust._sum

    def _sum(self, scores: Matrix) -> Floats:
        return gram(scores, self.rows)

    @cached_property
    def _score_weights(self) -> Floats | None:
        # A frequency weight w stands for w independent rows, so it enters the sum once, not twice.
        if self.weights is not None and self.repeats:
            return np.sqrt(self.weights)
        return self.weights


class Homoskedastic(Robust):
    """The residuals' covariance (x) that of the instruments."""

    homoskedastic = iid = True

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return True

    def label(self) -> str:
        return "homoskedastic"

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        return kronecker(U.T @ U / self.n, Z.T @ Z)
