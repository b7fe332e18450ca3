"""Least squares on large factors and a few dense columns, with each row's leverage.

The widest factor's columns are orthogonal already. What it leaves of the others falls into blocks
that no row links, such as the courts, and each block is factorised by itself.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from weakcs.core.arrays import Floats, Ints
from weakcs.core.cholesky import orthonormal_combinations
from weakcs.core.errors import UnavailableError
from weakcs.models.linear.design.basis import COLLINEAR

# Blocks with fewer levels than this are factorised together.
SMALL_BLOCK = 64
# The numbers in all the blocks' factors, which is 800 MB: 10,000 levels, if they form one block.
MAX_HELD = 10**8
# The numbers in the dense columns, or in the basis for one cluster's rows, which is 512 MB.
MAX_DENSE = 2**26
# The rows whose leverages are found at once.
ROWS = 256


class SparseProjection:
    """The projection on `factors`, `further` sparse columns and `dense` ones.

    Each factor is a sparse matrix with at most one entry in a row. All rows are already multiplied
    by the roots of their weights.
    """

    def __init__(self, factors: Sequence[Any], dense: Floats, further: Sequence[Any] = ()) -> None:
        nothing = sparse.csr_array((len(dense), 0))
        widest, *rest = sorted([*map(_unit, factors), nothing], key=lambda each: -each.shape[1])
        others = sparse.hstack([nothing, *rest, *further], format="csr")
        between = (widest.T @ others).tocsr()
        products = (others.T @ others).tocsr()
        order, self._starts, self._level_blocks = _blocks(between, products)
        self._widest, self._others, self._between = widest, others[:, order], between[:, order]
        products, by_column = products[order][:, order], self._between.T.tocsr()
        self._bases = []
        for start, stop in pairwise(self._starts.tolist()):
            shared = by_column[start:stop]
            left = products[start:stop, start:stop] - shared @ shared.T
            self._bases.append(orthonormal_combinations(left.toarray(order="F")))
        self._dense = self._orthonormal(dense)
        self.rank = widest.shape[1] + sum(b.shape[1] for b in self._bases) + self._dense.shape[1]

    def residuals(self, columns: Floats) -> Floats:
        """Compute what least squares leaves of these columns."""
        left = self._less_factors(columns)
        return left - self._dense @ (self._dense.T @ left)

    @cached_property
    def leverages(self) -> Floats:
        """The diagonal of the hat matrix."""
        found = self._widest.power(2).sum(axis=1) + np.vecdot(self._dense, self._dense)
        if not self._bases:
            return found
        levels, columns = _first_columns(self._widest), _first_columns(self._others)
        own = np.searchsorted(self._starts, columns, side="right") - 1
        order = np.lexsort((levels, np.maximum(own, np.append(self._level_blocks, -1)[levels])))
        for start in range(0, len(order), ROWS):
            rows = order[start : start + ROWS]
            found[rows] += sum(np.vecdot(part, part) for part in self._in_blocks(rows))
        return found

    def basis(self, rows: Ints) -> Floats:
        """Return these rows of an orthonormal basis, without the columns that are zero there."""
        parts = [_touched(self._widest[rows])[1], *self._in_blocks(rows), self._dense[rows]]
        return np.hstack(parts)

    def _in_blocks(self, rows: Ints) -> list[Floats]:
        if not self._bases:
            return []
        columns, left = _touched(self._others[rows] - self._widest[rows] @ self._between)
        cuts = np.searchsorted(columns, self._starts)
        blocks = np.flatnonzero(np.diff(cuts)).tolist()
        require_dense(len(rows) * sum(self._bases[b].shape[1] for b in blocks))
        places = ((b, slice(cuts[b], cuts[b + 1])) for b in blocks)
        return [left[:, at] @ self._bases[b][columns[at] - self._starts[b]] for b, at in places]

    def _less_widest(self, columns: Floats) -> Floats:
        return columns - self._widest @ (self._widest.T @ columns)

    def _less_factors(self, columns: Floats) -> Floats:
        left = self._less_widest(columns)
        # Cross-products square the condition number, and a second round wins those digits back.
        for _ in range(2 if self._bases else 0):
            products = np.split(self._others.T @ left, self._starts[1:-1])
            found = [b @ (b.T @ each) for b, each in zip(self._bases, products, strict=True)]
            left = self._less_widest(left - self._others @ np.vstack(found))
        return left

    def _orthonormal(self, dense: Floats) -> Floats:
        """Find an orthonormal basis of what the dense columns add to the factors."""
        sizes = np.abs(dense).max(axis=0, initial=0)
        if not sizes.any():
            return dense[:, :0]
        unit = dense[:, sizes > 0] / sizes[sizes > 0]
        unit /= np.linalg.norm(unit, axis=0)
        basis, triangle, _ = linalg.qr(self._less_factors(unit), mode="economic", pivoting=True)
        basis = basis[:, np.abs(np.diag(triangle)) > COLLINEAR]
        # A column that was nearly collinear has lost some of its orthogonality to the factors.
        return np.linalg.qr(self._less_factors(basis)).Q


def require_dense(count: int) -> None:
    """Refuse to hold more than MAX_DENSE numbers."""
    if count > MAX_DENSE:
        raise UnavailableError(
            f"UJIVE would hold {count:,} numbers at once, past the limit of {MAX_DENSE:,}. Write "
            "dummies as factors, as in i.judge, or use smaller clusters."
        )


def _unit(factor: Any) -> Any:
    """Scale a factor's columns to unit norms, and leave out the empty ones."""
    norms = np.sqrt(factor.power(2).sum(axis=0))
    used = np.flatnonzero(norms)
    return (factor[:, used] * (1 / norms[used])).tocsr()


def _blocks(between: Any, products: Any) -> tuple[Ints, Ints, Ints]:
    """Order the other columns by block. Return that order, the blocks' starts, and each level's."""
    levels, width = between.shape
    if not width:
        return np.zeros(0, np.intp), np.zeros(1, np.intp), np.zeros(levels, np.intp)
    links = sparse.block_array([[products, None], [between, sparse.csr_array((levels, levels))]])
    count, labels = csgraph.connected_components(links != 0, directed=False)
    sizes = np.bincount(labels[:width], minlength=count)
    large = sizes > SMALL_BLOCK
    keys = 2 * ((sizes.cumsum() - sizes) // SMALL_BLOCK) + large
    used, widths = np.unique(keys[labels[:width]], return_counts=True)
    if np.square(widths, dtype=float).sum() > MAX_HELD:
        raise UnavailableError(
            f"Rows link {widths.max():,} levels, beside the widest factor's, into one block. UJIVE "
            f"takes {int(MAX_HELD**0.5):,} in one, or more in several. Use coarser cells."
        )
    blocks = np.searchsorted(used, keys[labels])
    order = np.argsort(blocks[:width], kind="stable")
    return order, np.append(0, widths.cumsum()), blocks[width:]


def _first_columns(matrix: Any) -> Ints:
    """Return the column of each row's first entry, or -1 for an empty row."""
    found = np.append(matrix.indices, -1)[matrix.indptr[:-1]]
    return np.where(np.diff(matrix.indptr) > 0, found, -1)


def _touched(matrix: Any) -> tuple[Ints, Floats]:
    """Return the columns of a sparse matrix that have entries, and those columns as a dense one."""
    columns, places = np.unique(matrix.indices, return_inverse=True)
    shape = (matrix.shape[0], len(columns))
    require_dense(shape[0] * shape[1])
    dense = np.zeros(shape)
    dense[np.arange(shape[0]).repeat(np.diff(matrix.indptr)), places] = matrix.data
    return columns, dense
