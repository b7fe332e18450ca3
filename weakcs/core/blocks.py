"""Long columns, and many small matrices, are worked through in pieces that fit the cache."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np

from weakcs.core.arrays import Floats, Ints

# Long enough to hide the cost of a numpy call, short enough for some dozen columns to stay cached.
BLOCK_ROWS = 4096
# Products of blocks narrower than this gain little from BLAS's threads, and each of them waits for
# every thread: on a busy machine that made a fit 50 times slower. Holding them takes milliseconds,
# which only a sample of some length repays.
THREADED_COLUMNS, LONG_SAMPLE = 150, 4 * BLOCK_ROWS
# From this many columns on, sums over groups are quicker by whole rows than column by column.
WIDE = 100
# Doubles in one batch of small matrices.
BATCH_SIZE = 2**18
# Cluster totals are held in one table up to this many numbers (128 MB); past it rows are sorted.
MAX_TABLE = 2**24

Rows = slice | Ints
# Gives the chosen rows of a matrix that is never held whole.
Matrix = Callable[[Rows], Floats]

_holding_threads = Lock()


@contextmanager
def threads_for(rows: int, columns: int) -> Iterator[None]:
    """Limit BLAS to one thread for work on many narrow blocks."""
    # The limit is the whole process's, so of two callers at once only the first sets and lifts it.
    if rows < LONG_SAMPLE or columns >= THREADED_COLUMNS or not _holding_threads.acquire(False):
        yield
        return
    try:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1, "blas"):
            yield
    finally:
        _holding_threads.release()


def blocks(count: int) -> Iterator[slice]:
    """Yield slices that cover `count` rows, BLOCK_ROWS at a time."""
    return (slice(start, min(start + BLOCK_ROWS, count)) for start in range(0, count, BLOCK_ROWS))


def batches(count: int, size: int, least: int = 1) -> list[slice]:
    """Split `count` points of `size` doubles each into batches of `least` points or more."""
    step = max(BATCH_SIZE // size, least)
    return [slice(start, start + step) for start in range(0, count, step)]


def whole_clusters(codes: Ints, small: int) -> list[Ints]:
    """Split the rows into batches: several clusters of up to `small` rows, or one larger one."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    keys = 2 * ((sizes.cumsum() - sizes) // small) + (sizes > small)
    return np.split(order, np.flatnonzero(np.diff(keys[codes[order]])) + 1)


def scaled(matrix: Matrix, factors: Floats | None) -> Matrix:
    """Return the matrix with each row multiplied by its factor."""
    if factors is None:
        return matrix
    return lambda rows: matrix(rows) * factors[rows, None]


def gram(matrix: Matrix, count: int, weights: Floats | None = None) -> Floats:
    """Compute the weighted sum of each row's outer product."""

    def part(rows: slice) -> Floats:
        block = matrix(rows) if weights is None else matrix(rows) * np.sqrt(weights[rows, None])
        return block.T @ block

    return np.asarray(sum(map(part, blocks(count))))


def sparse_gram(matrix: Any) -> Floats:
    """Compute the cross-products of a sparse matrix's columns, from dense blocks of its rows."""
    by_row = matrix.tocsr()
    return gram(lambda rows: by_row[rows].toarray(), by_row.shape[0])


def cluster_gram(matrix: Matrix, codes: Ints, count: int) -> Floats:
    """Compute the sum of the outer products of the clusters' totals."""
    width = matrix(slice(0, 1)).shape[1]
    if count * width <= MAX_TABLE and count <= len(codes):
        totals = Sparse(codes, count).sums(matrix)
        return totals.T @ totals
    order = np.argsort(codes, kind="stable")
    result, unfinished, previous = np.zeros((width, width)), np.zeros(width), -1
    for part in blocks(len(codes)):
        rows = order[part]
        sorted_codes = codes[rows]
        starts = np.flatnonzero(np.r_[True, sorted_codes[1:] != sorted_codes[:-1]])
        totals = np.add.reduceat(matrix(rows), starts)
        if sorted_codes[0] == previous:
            totals[0] += unfinished
        else:
            result += np.outer(unfinished, unfinished)
        result += totals[:-1].T @ totals[:-1]
        unfinished, previous = totals[-1], sorted_codes[-1]
    return result + np.outer(unfinished, unfinished)


def product(*factors: Floats | None) -> Floats | None:
    """Compute the elementwise product, where None stands for ones."""
    result = None
    for factor in factors:
        if factor is not None:
            result = factor if result is None else result * factor
    return result


@dataclass(frozen=True)
class Sparse:
    """`size` columns, where row i holds 1, or values[i], in column codes[i]; -1 is no column."""

    codes: Ints
    size: int
    values: Floats | None = None

    def times(self, table: Floats) -> Matrix:
        """Multiply these columns by a matrix that has a row for each."""
        padded = np.vstack([table, np.zeros(table.shape[1])])
        return scaled(lambda rows: padded.take(self.codes[rows], axis=0), self.values)

    def sums(self, matrix: Matrix, weights: Floats | None = None) -> Floats:
        """Compute the weighted cross-products of these columns with those of `matrix`."""
        matrix = scaled(matrix, product(weights, self.values))
        if width_of(matrix) >= WIDE:
            return self.product_sums(lambda rows: np.ones((len(self.codes[rows]), 1)), matrix)
        totals = np.zeros((width_of(matrix), self.size + 1))
        for rows in blocks(len(self.codes)):
            codes = self.codes[rows].astype(np.intp, copy=False)
            for total, column in zip(totals, matrix(rows).T, strict=True):
                np.add.at(total, codes, column)
        return totals[:, :-1].T

    def product_sums(self, factors: Matrix, matrix: Matrix) -> Floats:
        """Sum each column of `factors` times all of a wide `matrix`, over the rows of each code."""
        from scipy.sparse import csc_array

        totals = np.zeros((self.size + 1, width_of(factors), width_of(matrix)))
        for rows in blocks(len(self.codes)):
            met, own = np.unique(self.codes[rows], return_inverse=True)
            block, starts = np.ascontiguousarray(matrix(rows)), np.arange(len(own) + 1)
            for j, factor in enumerate(factors(rows).T):
                totals[met, j] += csc_array((factor, own, starts)) @ block
        return totals[:-1].reshape(self.size, -1)

    def cross(self, other: "Sparse", weights: Floats | None) -> Floats:
        """Compute the weighted cross-products with other sparse columns."""
        shape = (self.size + 1, other.size + 1)
        places = (self.codes.astype(np.intp) + 1) * shape[1] + other.codes + 1
        values = product(weights, self.values, other.values)
        return np.bincount(places, values, shape[0] * shape[1]).reshape(shape)[1:, 1:].astype(float)


def joined(terms: Sequence[Sparse], rows: Rows) -> Any:
    """Form these rows of several terms, side by side, as one sparse matrix."""
    from scipy.sparse import csr_array

    starts = np.cumsum([0, *(term.size for term in terms)])
    codes = np.array([term.codes[rows] for term in terms]).T
    ones, used = np.ones(len(codes)), codes >= 0
    values = np.array([ones if term.values is None else term.values[rows] for term in terms]).T
    entries = values[used], (codes + starts[:-1])[used], np.r_[0, used.sum(axis=1).cumsum()]
    return csr_array(entries, (len(codes), starts[-1]))


def beside(left: Matrix, right: Matrix) -> Matrix:
    """Join the columns of two matrices."""
    return lambda rows: np.hstack([left(rows), right(rows)])


def width_of(matrix: Matrix) -> int:
    """Count the columns of a matrix."""
    return matrix(slice(0, 1)).shape[1]


def whole(matrix: Matrix, count: int) -> Floats:
    """Form all `count` rows of a matrix."""
    return np.vstack([matrix(rows) for rows in blocks(count)])
