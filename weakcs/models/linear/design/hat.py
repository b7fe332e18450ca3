"""The hat matrix H of instruments, controls and effects, in factors that are never n x n.

H = X X' + U U'. U holds the levels of one grouping, and is sparse. X holds the instruments, the
controls and the other effects, made orthonormal to U.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import Matrix, Rows, beside, width_of
from weakcs.core.cholesky import orthonormal_combinations
from weakcs.core.sample import Effect, Groups
from weakcs.models.linear.design.absorb import (
    Component,
    EffectSolver,
    cross_products,
    orthogonal_effects,
)
from weakcs.models.linear.design.orthonormal import MAX_TABLE, OrthonormalColumns

# The levels of effects that X may hold, which are factorised together, and the most of those times
# the rows. Each limit stands for some seconds.
MAX_LEVELS, MAX_ENTRIES = 3000, 3 * 10**9


@dataclass(frozen=True, eq=False)
class HatMatrix:
    """`dense` is X and `parts` are U, both orthonormal under the weights.

    `omitted` lists the groupings that were too large for X, and are in neither.
    """

    dense: Matrix
    parts: Sequence[Component] = ()
    omitted: tuple[Groups, ...] = ()

    @property
    def width(self) -> int:
        """The number of columns of X."""
        return width_of(self.dense)

    def levels(self, rows: Ints) -> tuple[Ints, Floats]:
        """Return each row's level in U's grouping, and along a new axis its entries of U."""
        codes = self.parts[0][0].codes[rows]
        entries = [s[codes] * (1.0 if e.values is None else e.values[rows]) for e, s in self.parts]
        return codes, np.stack(entries, axis=-1)

    def sparse(self) -> Any:
        """Form U as a sparse matrix."""
        return _sparse(self.parts)


def hat_matrix(columns: OrthonormalColumns, clusters: Groups | None) -> HatMatrix:
    """Factor the hat matrix. Effects nested in `clusters` may be left out, as they cancel there."""
    regressors = beside(columns.instruments, columns.controls)
    groupings: dict[str, list[Effect]] = {}
    for effect in columns.effects:
        groupings.setdefault(effect.groups.name, []).append(effect)
    if not groupings:
        return HatMatrix(regressors)
    largest, *smaller = ordered = sorted(groupings.values(), key=_size, reverse=True)
    crossing = [each for each in ordered if not each[0].is_nested(clusters)]
    parts: list[Component] = []
    # X is kept as narrow as it can be.
    if sum(map(_size, crossing)) <= sum(map(_size, smaller)):
        base = [effect for effect in columns.effects if effect.is_nested(clusters)]
    else:
        base, crossing, parts = largest, smaller, orthogonal_effects(largest, columns.weights)[0]
    room, kept, omitted = min(MAX_LEVELS, MAX_ENTRIES // columns.rows), list[Effect](), []
    if len({effect.groups.name for effect in base}) > 1:
        room = min(room, MAX_TABLE // _size(base))
    for each in reversed(crossing):
        if _size(each) + _size(kept) <= room:
            kept += each
        elif not each[0].is_nested(clusters):
            omitted.append(each[0].groups)
    if kept:
        regressors = beside(regressors, _orthonormal_levels(kept, base, columns.weights))
    return HatMatrix(regressors, parts, tuple(omitted))


def _size(effects: Sequence[Effect]) -> int:
    return sum(effect.groups.count for effect in effects)


def _sparse(parts: Sequence[Component]) -> Any:
    """Form the columns of effects, scaled to unit norms."""
    from scipy import sparse

    def block(part: Component) -> Any:
        (effect, scale), rows = part, len(part[0].codes)
        values = scale[effect.codes] * (1.0 if effect.values is None else effect.values)
        return sparse.csr_array((values, effect.codes, np.arange(rows + 1)), (rows, effect.size))

    return sparse.hstack(list(map(block, parts)), format="csr")


def _orthonormal_levels(
    effects: Sequence[Effect], base: Sequence[Effect], weights: Floats | None
) -> Matrix:
    """Find an orthonormal basis of what the effects add to the `base`."""
    from scipy import sparse

    solver = EffectSolver(base, weights)
    parts = [part for grouping in orthogonal_effects(effects, weights) for part in grouping]
    between = fitted = cross_products(solver.parts, parts, weights)
    if not solver.is_direct:
        fitted = sparse.csr_array(solver.solve(between.toarray(), np.ones(between.shape[1])))
    left = (cross_products(parts, parts, weights) - between.T @ fitted).toarray()
    basis = orthonormal_combinations(left)
    rank = basis.shape[1]
    own, others = _sparse(parts), _sparse(solver.parts)
    table = fitted @ basis if fitted.shape[0] * rank <= MAX_TABLE else None

    def block(rows: Rows) -> Floats:
        if table is None:
            return (own[rows] - others[rows] @ fitted) @ basis
        return own[rows] @ basis - others[rows] @ table

    return block
