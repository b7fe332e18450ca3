"""The blocks that a hat matrix has on its diagonal, one for each row or cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from weakcs.core.arrays import Floats
from weakcs.core.blocks import whole_clusters
from weakcs.core.errors import UnavailableError
from weakcs.core.sample import Groups
from weakcs.models.linear.design.orthonormal import FULL_LEVERAGE
from weakcs.models.linear.judges.projection import SparseProjection, require_dense

# Clusters up to this size are decomposed several at a time.
SMALL_CLUSTER = 32
# An eigenvalue below this is rounding error, and its direction has no leverage.
NO_LEVERAGE = 1e-13
# The products that the decompositions may take, which is about a minute.
MAX_WORK = 10**11


@dataclass(frozen=True)
class UnitBlocks:
    """The blocks H_gg, as their eigenvalues `leverages` and the sparse matrix of their `axes`."""

    axes: Any
    leverages: Floats

    def residual_maker(self, columns: Floats) -> Floats:
        """Multiply each unit's rows by I - H_gg."""
        return self._plus(columns, -self.leverages)

    def inverse(self, columns: Floats, power: float = 1.0) -> Floats:
        """Multiply each unit's rows by this power of the pseudo-inverse of I - H_gg."""
        free = 1 - self.leverages
        return self._plus(columns, np.where(free > FULL_LEVERAGE, free, np.inf) ** -power - 1)

    def fitted_exactly(self) -> Any:
        """Return the directions, each within one unit, that have a leverage of 1."""
        return self.axes[:, np.flatnonzero(1 - self.leverages <= FULL_LEVERAGE)]

    def trace_with(self, other: "UnitBlocks", copies: Floats | float = 1.0) -> float:
        """Sum the traces of the products of these blocks with the other's."""
        squares = (self.axes.T @ other.axes).power(2)
        return float((copies * self.leverages) @ (squares @ other.leverages))

    def _plus(self, columns: Floats, factors: Floats) -> Floats:
        return columns + self.axes @ (factors[:, None] * (self.axes.T @ columns))


def row_blocks(projection: SparseProjection, copies: Floats) -> UnitBlocks:
    """Find the leverage of each row, or of each of the `copies` that it stands for."""
    return UnitBlocks(sparse.eye_array(len(copies), format="csc"), projection.leverages / copies)


def cluster_blocks(projection: SparseProjection, clusters: Groups) -> UnitBlocks:
    """Decompose each cluster's block, by the smaller of X X' and X'X for its rows of a basis."""
    leverages, entries, places, lengths, work, held = [], [], [], [], 0, 0
    for rows in whole_clusters(clusters.codes, SMALL_CLUSTER):
        X, codes = projection.basis(rows), clusters.codes[rows]
        work, held = work + X.size * min(X.shape), held + len(rows) * min(X.shape)
        require_dense(held)
        if work > MAX_WORK:
            raise UnavailableError(
                f"Leaving out each cluster of {clusters.name} would take too long, as they are "
                "large and span many levels. Use smaller clusters."
            )
        tall = codes[0] == codes[-1] and len(rows) > X.shape[1]
        values, axes = np.linalg.eigh(X.T @ X if tall else X @ X.T * (codes[:, None] == codes))
        values, axes = values[values > NO_LEVERAGE], axes[:, values > NO_LEVERAGE]
        if tall:
            axes = X @ axes / np.sqrt(values)
        leverages.append(values)
        entries.append(axes.T.ravel())
        places.append(np.tile(rows, len(values)))
        lengths += [len(rows)] * len(values)
    layout = np.concatenate(entries), np.concatenate(places), np.cumsum([0, *lengths])
    axes = sparse.csc_array(layout, (len(clusters.codes), len(lengths)))
    return UnitBlocks(axes, np.concatenate(leverages))
