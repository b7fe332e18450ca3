"""Columns as one matrix that is never formed: centred, and less any effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import BLOCK_ROWS, Matrix, Rows, Sparse, blocks, gram, joined, scaled
from weakcs.core.errors import DataError
from weakcs.core.sample import Column, Term, names_of
from weakcs.models.linear.design.absorb import EffectSolver

# The cross-products take memory as the square of this, and their factor time as its cube.
MAX_COLUMNS = 5000
# A factor with no more columns than this is quicker as dense columns.
NARROW_FACTOR = 3
# More sparse terms than this, as in a dynamic panel, are quicker as one sparse matrix.
FEW_TERMS = 4
# Below this, the square of a column's residual may underflow, and it would pass for collinear.
LEAST_SPREAD = 1e-140
# Columns that are read several times are kept in memory up to this many numbers (64 MB).
MAX_HELD = 2**23
_ALL = slice(None)


@dataclass(frozen=True)
class ColumnMatrix:
    """`dense` columns stand at `dense_at`, and each of `sparse` starts at its place.

    `kept` picks the rows of the dense columns, which are not copied. Each of `fitted` is an effect
    with its coefficients for every column. `spread` is a column's weighted norm about its centre,
    before effects are removed. A short matrix has its centred dense columns `held`.
    """

    names: tuple[str, ...]
    rows: int
    weights: Floats | None
    kept: Ints | None
    dense: tuple[Floats, ...]
    dense_at: Ints
    centres: Floats
    sparse: tuple[tuple[slice, Sparse], ...]
    spread: Floats
    fitted: tuple[tuple[Sparse, Floats], ...] = ()
    held: Floats | None = None

    def beside(self, other: "ColumnMatrix") -> "ColumnMatrix":
        """Append the dense columns of another matrix with the same rows and effects."""
        pairs = zip(self.fitted, other.fitted, strict=True)
        held = None if self.held is None or other.held is None else (self.held.T, other.held.T)
        return ColumnMatrix(
            names=self.names + other.names,
            rows=self.rows,
            weights=self.weights,
            kept=self.kept,
            dense=self.dense + other.dense,
            dense_at=np.concatenate([self.dense_at, other.dense_at + len(self.names)]),
            centres=np.concatenate([self.centres, other.centres]),
            sparse=self.sparse,
            spread=np.concatenate([self.spread, other.spread]),
            fitted=tuple((effect, np.hstack([own, more])) for (effect, own), (_, more) in pairs),
            held=np.concatenate(held).T if held else None,
        )

    def sources(self) -> list[Floats | Ints]:
        """List the columns of values and codes that determine a row of this matrix."""
        columns = [each if self.kept is None else each[self.kept] for each in self.dense]
        terms = [term for _, term in self.sparse] + [effect for effect, _ in self.fitted]
        slopes = [term.values for term in terms if term.values is not None]
        return [*columns, *(term.codes for term in terms), *slopes]

    def times(self, coefficients: Floats) -> Matrix:
        """Multiply by a matrix with a row for each column."""
        dense = coefficients[self.dense_at]
        parts = [term.times(coefficients[place]) for place, term in self.sparse]
        if len(parts) > FEW_TERMS:
            stacked = np.vstack([coefficients[place] for place, _ in self.sparse])
            terms = [term for _, term in self.sparse]
            parts = [lambda rows: joined(terms, rows) @ stacked]
        parts += [effect.times(-table @ coefficients) for effect, table in self.fitted]

        def block(rows: Rows) -> Floats:
            # Column by column in memory, unless whole rows of a table are to be added.
            if not parts:
                return (dense.T @ self._dense(rows).T).T
            result = self._dense(rows) @ dense
            for part in parts:
                result += part(rows)
            return result

        return block

    def gram(self) -> Floats:
        """Compute the weighted cross-products of all columns."""
        width = len(self.names)
        if self.fitted or not self.sparse:
            return gram(self.whole(), self.rows, self.weights)
        result = np.empty((width, width))
        result[self.dense_at[:, None], self.dense_at] = gram(self._dense, self.rows, self.weights)
        for index, (place, term) in enumerate(self.sparse):
            result[place, self.dense_at] = term.sums(self._dense, self.weights)
            for other_place, other in self.sparse[: index + 1]:
                result[place, other_place] = term.cross(other, self.weights)
                result[other_place, place] = result[place, other_place].T
            result[self.dense_at, place] = result[place, self.dense_at].T
        return result

    def cross(self, other: Matrix) -> Floats:
        """Compute the weighted cross-products of all columns with those of another matrix."""
        weighted = scaled(other, self.weights)
        dense = sum(self._dense(rows).T @ weighted(rows) for rows in blocks(self.rows))
        if not (self.sparse or self.fitted):
            return np.asarray(dense)
        sums = np.empty((len(self.names), np.shape(dense)[1]))
        sums[self.dense_at] = dense
        for place, term in self.sparse:
            sums[place] = term.sums(weighted)
        for effect, table in self.fitted:
            sums -= table.T @ effect.sums(weighted)
        return sums

    def formed(self, coefficients: Floats) -> Floats | None:
        """Form all rows of `times`, or return None if that would save little or take too much.

        Removing the effects from a row costs more than reading it from memory.
        """
        shape = (self.rows, coefficients.shape[1])
        if not self.fitted or self.rows <= BLOCK_ROWS or shape[0] * shape[1] > MAX_HELD:
            return None
        # Column by column in memory, as sums over groups read them.
        result, product = np.empty(shape, order="F"), self.times(coefficients)
        for rows in blocks(self.rows):
            result[rows] = product(rows)
        return result

    def whole(self) -> Matrix:
        """Return the columns themselves."""
        if self.sparse or self.fitted:
            return self.times(np.eye(len(self.names)))
        return self._dense

    def magnitudes(self) -> Floats:
        """Compute the norms of the columns as given, which set the size of their rounding."""
        total = self.rows if self.weights is None else self.weights.sum()
        result = self.spread.copy()
        result[self.dense_at] = np.hypot(result[self.dense_at], self.centres * np.sqrt(total))
        return result

    def largest(self, place: int) -> float:
        """Find the greatest distance of a column from its centre."""
        column = self.times(np.eye(len(self.names), 1, -place))
        return max(float(np.abs(column(rows)).max()) for rows in blocks(self.rows))

    def _dense(self, rows: Rows) -> Floats:
        if self.held is not None:
            return self.held[rows]
        count = len(range(self.rows)[rows] if isinstance(rows, slice) else rows)
        if self.kept is not None:
            rows = self.kept[rows]
        block = np.empty((len(self.dense), count))
        for row, column, centre in zip(block, self.dense, self.centres, strict=True):
            np.subtract(column[rows], centre, out=row)
        return block.T


def column_matrix(
    terms: Sequence[Term],
    rows: int,
    weights: Floats | None,
    solver: EffectSolver | None,
    kept: Ints | None = None,
    *,
    centre_from: int | None = None,
) -> tuple[ColumnMatrix, Floats]:
    """Build the matrix of the terms' `kept` rows, less any effects, and its cross-products.

    Dense columns are centred from `centre_from` on, which needs a constant before it or absorbed.
    """
    names = names_of(terms)
    if len(names) > MAX_COLUMNS:
        raise DataError(
            f"The model has {len(names):,} columns, past the limit of {MAX_COLUMNS:,}. Use fewer "
            f"instruments, or move factors with many levels from {opt.controls} to {opt.absorb}."
        )
    chosen = slice(None) if kept is None else kept
    dense: dict[int, Floats] = {}
    sparse = []
    start = 0
    for term in terms:
        size = len(names_of([term]))
        if isinstance(term, Column):
            dense[start] = term.values
        elif size <= NARROW_FACTOR and term.values is None:
            dense |= {start + level: term.codes == level for level in range(size)}
        else:
            values = None if term.values is None else term.values[chosen]
            sparse.append((slice(start, start + size), Sparse(term.codes[chosen], size, values)))
        start += size
    with np.errstate(over="ignore", invalid="ignore"):
        first = start if centre_from is None else centre_from
        centres = [_mean(v[chosen], weights) if j >= first else 0.0 for j, v in dense.items()]
        matrix = ColumnMatrix(
            names=tuple(names),
            rows=rows,
            weights=weights,
            kept=kept,
            dense=tuple(dense.values()),
            dense_at=np.array(list(dense), dtype=np.intp),
            centres=np.array(centres),
            sparse=tuple(sparse),
            spread=np.empty(0),
        )
        if rows <= BLOCK_ROWS:
            matrix = replace(matrix, held=matrix._dense(_ALL))
        products = matrix.gram()
    matrix = replace(matrix, spread=np.sqrt(np.diag(products)))
    if not np.isfinite(matrix.spread).all():
        name = names[int(np.argmin(np.isfinite(matrix.spread)))]
        raise DataError(f"The values of {name} are too large to square. Rescale it.")
    for place in np.flatnonzero(matrix.spread < LEAST_SPREAD).tolist():
        if 0 < matrix.largest(place) < LEAST_SPREAD:
            raise DataError(f"The values of {names[place]} are too small to square. Rescale it.")
    if solver is None:
        return matrix, products
    fitted = solver.fit(matrix.whole(), matrix.spread)
    matrix = replace(matrix, fitted=fitted)
    return matrix, matrix.gram()


def _mean(column: Floats, weights: Floats | None) -> float:
    return float(
        column.sum() / len(column) if weights is None else column @ weights / weights.sum()
    )
