"""The estimators for rows that are clustered in one way or in two."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.blocks import MAX_TABLE, Matrix, Sparse, cluster_gram, scaled
from weakcs.core.errors import UnavailableError
from weakcs.core.option import Option
from weakcs.core.sample import Groups, crossed
from weakcs.core.spec import Variance
from weakcs.covariance.base import Columns, Covariance, Resampling, Units, VarianceTerm

# This name in Variance.further says that the rows are the stacked equations of a dynamic panel.
STACKED = "stacked"


class Clustered(Covariance):
    """The sum of the squares of each cluster's total."""

    options: ClassVar[tuple[Option, ...]] = (opt.cluster,)
    identifiers = (opt.cluster,)
    separable = True
    capacity_advice = rank_advice = " or cluster more finely"

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return bool(variance.cluster)

    def label(self) -> str:
        return self._cluster_label()

    def _cluster_label(self, detail: str = "") -> str:
        names = " and ".join(groups.name for groups in self.named_clusters)
        counts = " and ".join(f"{groups.count:,}" for groups in self.named_clusters)
        return f"clustered by {names} ({counts} clusters{detail})"

    @property
    def clusters(self) -> tuple[Groups, ...]:
        return self.layout.identifiers[opt.cluster.name]

    @property
    def units(self) -> Units:
        """Of two ways, the coarser."""
        fewest = min(self.clusters, key=lambda groups: groups.count)
        return Units(fewest, fewest.count, "clusters")

    @property
    def independent(self) -> bool:
        return type(self)._sum is Clustered._sum

    def factor(self, regressors: int, *, small: bool, panels: int = 0) -> float:
        count = min(groups.count for groups in self.clusters)
        return count / (count - 1) * (self.n - 1) / (self.n - regressors) if small else 1.0

    def _sum(self, scores: Matrix) -> Floats:
        return cluster_gram(scores, self.clusters[0].codes, self.clusters[0].count)


class StackedPanels(Clustered):
    """The same for a dynamic panel, whose instruments multiply with its lags and periods."""

    capacity_advice = rank_advice = ": add collapse to gmm(), or limit its lags"
    stacked = True

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return STACKED in dict(variance.further)

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        """Compute the same sum without forming each row's products, as the instruments are many."""
        groups = self.clusters[0]
        if groups.count * U.shape[1] * Z.shape[1] > MAX_TABLE:
            return super().product_sum(columns, U, Z)
        residuals = scaled(columns(U), self._score_weights)
        totals = Sparse(groups.codes, groups.count).product_sums(residuals, columns(Z))
        return totals.T @ totals


class NestedClusters(Clustered):
    """Two ways of which one lies within the other. Their sum is that of the coarser way alone."""

    @property
    def named_clusters(self) -> tuple[Groups, ...]:
        return super().clusters

    @property
    def clusters(self) -> tuple[Groups, ...]:
        return (min(self.named_clusters, key=lambda groups: groups.count),)


@dataclass(frozen=True, eq=False)
class TwoWay(Clustered):
    """The two one-way sums, less the sum over their intersections, which both of them count.

    With `added` nothing is taken off, which gives the conservative estimator.
    """

    added: bool = False

    def _cluster_label(self, detail: str = "") -> str:
        return super()._cluster_label(detail + ", one-way covariances added" * self.added)

    def terms(self) -> list[VarianceTerm]:
        both = crossed("#".join(groups.name for groups in self.clusters), self.clusters)
        return [*map(clustered_term, self.clusters), clustered_term(both, -1.0)]

    def resampling(self) -> Resampling:
        raise UnavailableError(
            "The wild bootstrap gives weights to one set of clusters, and loses the dependence "
            "within the other. With two-way clusters, use auto, or AR with "
            f"{opt.residuals('null')}."
        )

    def why_indefinite(self) -> str:
        return (
            "two-way clustering subtracts one covariance from two others, and with "
            f"{self.cluster_counts()} a negative variance is left. Cluster one way, or use fewer "
            "instruments."
        )

    def conservative(self) -> "TwoWay | None":
        return None if self.added else replace(self, added=True)

    def _sum(self, scores: Matrix) -> Floats:
        first, second = self.clusters
        total = cluster_gram(scores, second.codes, second.count) + super()._sum(scores)
        if self.added:
            return total
        both = first.codes.astype(np.int64) * second.count + second.codes
        return total - cluster_gram(scores, both, first.count * second.count)


def clustered_term(groups: Groups, sign: float = 1.0) -> VarianceTerm:
    """Describe the sum of the squares of these groups' totals."""
    return VarianceTerm(groups, partial(cluster_gram, codes=groups.codes, count=groups.count), sign)
