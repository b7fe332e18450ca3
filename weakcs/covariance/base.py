"""What every covariance estimator declares, and the cautious defaults of a new one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.blocks import Matrix, Rows, cluster_gram, gram, scaled
from weakcs.core.errors import DataError, UnavailableError
from weakcs.core.option import Option
from weakcs.core.sample import Groups, Layout
from weakcs.core.spec import Variance
from weakcs.covariance.kernels import Kernel
from weakcs.covariance.spectrum import Smoothing

# Gives the columns that have these coordinates in a basis that is orthonormal under the weights.
Columns = Callable[[Floats], Matrix]


@dataclass(frozen=True)
class Units:
    """`count` groups of rows that are taken as independent, and their name, such as 'clusters'.

    `groups` is None if each row is its own group.
    """

    groups: Groups | None
    count: int
    noun: str


@dataclass(frozen=True)
class Resampling:
    """How a wild bootstrap treats the rows: those in one of the `units` share a weight.

    A draw's variance adds the scores within each of `totals` (None for single rows), and then
    squares them, after any `smoothing` over time.
    """

    units: Units
    totals: Groups | None
    smoothing: Smoothing | None = None


@dataclass(frozen=True)
class VarianceTerm:
    """One term of an estimator: `sign` times the `sum` over pairs of its groups, or of rows.

    `sum` takes weighted scores. Under a kernel, `pair_weights` gives two sparse matrices: the
    weight of each pair of those units, and a semidefinite one of the same bandwidth.
    """

    groups: Groups | None
    sum: Callable[[Matrix], Floats]
    sign: float = 1.0
    pair_weights: Callable[[], tuple[Any, Any]] | None = None


@dataclass(frozen=True)
class StandIn:
    """For a note: the `name` of an estimator that can be negative, and what is used `instead`.

    With `keeps_negative`, a null of one regressor at which the variance is negative is kept in the
    set, because the stand-in need not be the larger of the two.
    """

    name: str
    instead: str
    keeps_negative: bool = False


@dataclass(frozen=True, eq=False)
class Covariance(ABC):
    """One estimator on one sample. `weights` sum to `n`.

    A subclass says when it `is_asked` for, lists its `options`, and gives its `label` and `_sum`.
    Unless it says more, no two rows are taken as independent, so the tests that need independent
    groups refuse it.
    """

    layout: Layout
    variance: Variance
    n: int
    weights: Floats | None
    kernel: Kernel | None

    # The options that it reads, beside those that go with any estimator.
    options: ClassVar[tuple[Option, ...]] = ()
    # Those among them whose varlists are read into the layout, as groups and as numbers. A row that
    # lacks one of these values is dropped. With `timed`, so are the panel and the period.
    identifiers: ClassVar[tuple[Option, ...]] = ()
    measures: ClassVar[tuple[Option, ...]] = ()
    timed: ClassVar[bool] = False
    homoskedastic: ClassVar[bool] = False
    # The sum is over sectors, and needs the residuals and the instruments apart.
    by_sector: ClassVar[bool] = False
    # The rows, or one way of clusters, can be independent, as the jackknife needs.
    separable: ClassVar[bool] = False
    stand_in: ClassVar[StandIn] = StandIn(
        "two-way clustered", "A conservative one, the sum of the two one-way covariances,"
    )
    # As in weakiv, a Stata line has reduced-form residuals by default only under iid errors.
    iid: ClassVar[bool] = False
    # These end "Use fewer instruments ...", for too few clusters and for a singular estimate.
    capacity_advice: ClassVar[str] = ""
    rank_advice: ClassVar[str] = ""
    # The rows are the stacked equations of a dynamic panel.
    stacked: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for groups in self.clusters:
            if groups.count == 1:
                raise DataError(
                    f"{groups.name} takes one value in the sample, and a single cluster gives no "
                    "variance. Cluster more finely."
                )

    @classmethod
    @abstractmethod
    def is_asked(cls, variance: Variance) -> bool:
        """Return whether these options ask for this estimator, if for none listed before it."""

    @classmethod
    def check(cls, variance: Variance) -> None:
        """Raise UsageError if this estimator's own options are incomplete or mean nothing."""
        return

    @abstractmethod
    def label(self) -> str:
        """Return the estimator's name in a report."""

    @abstractmethod
    def _sum(self, scores: Matrix) -> Floats:
        """Sum K_ij s_i s_j' over all pairs of rows, for the estimator's weights K of a pair."""

    @property
    def units(self) -> Units | None:
        """The groups that are independent or nearly so, or None if there are no such groups."""
        return None

    @property
    def independent(self) -> bool:
        """Whether `sum` just adds the squares of its `units`, so that a caller may do so itself."""
        return False

    def terms(self) -> list[VarianceTerm]:
        """List the terms of `_sum`, for a leave-out variance. Raise UnavailableError if unknown."""
        if self.units is None or not self.independent:
            raise UnavailableError(f"There is no leave-out form of this variance: {self.label()}.")
        return [VarianceTerm(self.units.groups, self._sum)]

    def resampling(self) -> Resampling:
        """Return how the wild bootstrap treats the rows. Raise UnavailableError if it cannot."""
        if self.units is None or not self.independent:
            raise UnavailableError(f"There is no bootstrap for this variance: {self.label()}.")
        return Resampling(self.units, self.units.groups)

    @property
    def rows(self) -> int:
        """The number of rows, each counted once whatever its frequency weight."""
        return self.layout.rows

    @property
    def repeats(self) -> bool:
        """Whether the weights are frequencies, so that a row stands for several."""
        return self.layout.weight_kind == "fweight"

    @property
    def clusters(self) -> tuple[Groups, ...]:
        """Each way in which the rows are clustered."""
        return ()

    @property
    def named_clusters(self) -> tuple[Groups, ...]:
        """The same with any way that is redundant, for a report."""
        return self.clusters

    @property
    def rank(self) -> int:
        """A bound on the rank of `sum`. It is one less for scores that add up to zero."""
        return self.clusters[0].count if len(self.clusters) == 1 else self.rows

    @property
    def description(self) -> str:
        """The label, and whether the small-sample factor is applied."""
        return self.label() + (", small-sample factor" if self.variance.small else "")

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user must know about this estimator on this sample."""
        return ()

    def counted(self, groups: Groups) -> str:
        """Count one way of the clusters in words, such as '12 clusters in state'."""
        return f"{groups.count:,} clusters in {groups.name}"

    def tallies(self) -> list[tuple[int, str]]:
        """Count each way of the clusters, or what takes their place, as a number and in words."""
        return [(groups.count, self.counted(groups)) for groups in self.clusters]

    def cluster_counts(self) -> str:
        """Join the words of the `tallies`; empty if there are none."""
        return " and ".join(words for _, words in self.tallies())

    @property
    def effective_shocks(self) -> float | None:
        """The inverse Herfindahl index of the sectors' weights, if the sum is over sectors."""
        return None

    def why_indefinite(self) -> str | None:
        """Say how the estimate can hold a negative variance, and the cure; None if it cannot."""
        return None

    def conservative(self) -> "Covariance | None":
        """Return the estimator that stands in where this one is negative, if there is one."""
        return None

    def factor(self, regressors: int, *, small: bool, panels: int = 0) -> float:
        """Compute weakiv's c, by which the sum is multiplied; `panels` is ivreg2's dofminus."""
        return self.n / (self.n - panels - (regressors if small else 0))

    def sum(self, scores: Floats | Matrix) -> Floats:
        """Compute the p x p covariance of the weighted total of n x p scores, never centred.

        `scores` is an array, or a function from a slice or an array of row numbers to those rows.
        Bare scores have no homoskedastic form, so this is always at least robust.
        """
        matrix = scores if callable(scores) else scores.__getitem__
        return self._sum(scaled(matrix, self._score_weights))

    @cached_property
    def _score_weights(self) -> Floats | None:
        return self.weights

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        """Compute weakiv's M: `sum` of residuals (x) instruments, with the coordinates U and Z."""
        both, width = columns(np.hstack([U, Z])), U.shape[1]

        def scores(rows: Rows) -> Floats:
            block = both(rows)
            return row_products(block[:, :width], block[:, width:])

        return self.sum(scores)

    def effective_units(self, instruments: Matrix, total: float) -> float:
        """Compute 1 / sum s^2, for each unit's share s of the leverage of orthogonal instruments.

        Those are of one length under the weights, and `total` is the weighted sum of all their
        squares. Two-way clusters give the smaller of their two numbers, and no units give 0.
        """

        def squares(rows: Rows) -> Floats:
            block = instruments(rows)
            return np.einsum("ij,ij->i", block, block)[:, None]

        if self.units is None:
            return 0.0
        return float(total**2 / self._squared_shares(scaled(squares, self._score_weights)))

    def _squared_shares(self, leverage: Matrix) -> float:
        """Sum the squares of the units' totals of a weighted column."""
        ways = self.clusters or (self.units.groups if self.units else None,)
        sums = (
            cluster_gram(leverage, w.codes, w.count) if w else gram(leverage, self.rows)
            for w in ways
        )
        return max(float(each.item()) for each in sums)


def row_products(residuals: Floats, instruments: Floats) -> Floats:
    """Multiply each column of residuals by every instrument."""
    width, k = residuals.shape[1], instruments.shape[1]
    result = np.empty_like(instruments, shape=(len(residuals), width * k))
    for j in range(width):
        np.multiply(residuals[:, j, None], instruments, out=result[:, j * k : (j + 1) * k])
    return result


def kronecker(left: Floats, right: Floats) -> Floats:
    """Compute np.kron without its overhead, which a small model would notice."""
    return np.einsum("ab,ij->aibj", left, right).reshape(len(left) * len(right), -1)
