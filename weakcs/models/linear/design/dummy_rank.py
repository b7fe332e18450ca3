"""The exact rank of a set of effects, as the levels that the others make redundant."""

from collections.abc import Sequence

import numpy as np

from weakcs.core.arrays import Bools, Floats
from weakcs.core.blocks import sparse_gram
from weakcs.core.sample import Effect, Groups
from weakcs.models.linear.design.absorb import Component, cross_products, orthogonal_effects
from weakcs.models.linear.design.columns import MAX_COLUMNS
from weakcs.models.linear.design.effects import connected_sets

# A pivot is the squared residual of a column of unit norm. Rounding leaves less than the first of
# a redundant one, and one row that links a large level to the rest leaves more than the second.
# Between them the cross-products cannot tell, and only the data can.
ZERO_PIVOT, CLEAR_PIVOT = 1e-12, 1e-9
# With more than this share of non-zeros, a matrix is multiplied more quickly in dense blocks.
DENSE_SHARE = 0.05


def redundant_levels(effects: Sequence[Effect]) -> list[Bools] | None:
    """For each effect, levels without which the rest are independent and span as much.

    None if that is in doubt, or would need the cross-products of more than MAX_COLUMNS levels.
    Positive weights do not change a rank, so they play no part.
    """
    redundant = [np.ones(effect.groups.count, dtype=bool) for effect in effects]
    parts: dict[int, Component] = {}
    groupings: dict[str, list[int]] = {}
    for place, effect in sorted(enumerate(effects), key=lambda pair: pair[1].slope is not None):
        places = groupings.setdefault(effect.groups.name, [])
        if effect.slope is not None or not places:
            places.append(place)
    for places in groupings.values():
        (grouping,) = orthogonal_effects([effects[place] for place in places], None)
        for place, part in zip(places, grouping, strict=True):
            parts[place], redundant[place] = part, part[1] == 0
    if len(groupings) < 2:
        return redundant
    if len(parts) == 2 and all(effects[place].slope is None for place in parts):
        first, second = sorted(parts)
        redundant[second] = _last_of_each_set(effects[first].groups, effects[second].groups)
        return redundant
    largest = max(groupings.values(), key=lambda places: sum(parts[j][0].size for j in places))
    others = sorted(set(parts).difference(largest))
    if sum(parts[place][0].size for place in others) > MAX_COLUMNS:
        return None
    rest = [parts[place] for place in others]
    between = cross_products([parts[place] for place in largest], rest, None)
    products = cross_products(rest, rest, None).toarray()
    if between.nnz > DENSE_SHARE * between.shape[0] * between.shape[1]:
        products -= sparse_gram(between)
    else:
        products -= (between.T @ between).toarray()
    constant = effects[largest[0]].slope is None
    for place in others:
        size, intercept = effects[place].groups.count, effects[place].slope is None
        # Beside a constant, any one level of an intercept can go. The last is a factor's base.
        found = _eliminate(products, size, size - (constant and intercept))
        if found is None:
            return None
        redundant[place], products = found
        constant |= intercept
    return redundant


def _last_of_each_set(a: Groups, b: Groups) -> Bools:
    """Two intercepts have one redundant level in each connected set (Abowd et al., 2002)."""
    count, labels = connected_sets(a, b)
    last = np.zeros(count, np.intp)
    np.maximum.at(last, labels[a.count :], np.arange(b.count))
    return np.bincount(last, minlength=b.count) > 0


def _eliminate(products: Floats, size: int, eligible: int) -> tuple[Bools, Floats] | None:
    """The redundant ones among the first `size` columns, and the others' residual cross-products.

    Columns from `eligible` to `size` are known to be redundant.
    """
    from scipy.linalg import lapack, solve_triangular

    redundant, block = np.ones(size, dtype=bool), products[:eligible, :eligible]
    # LAPACK does not apply its tolerance to the first pivot.
    if block.diagonal().max(initial=0) <= ZERO_PIVOT:
        return redundant, products[size:, size:]
    factor, order, rank, _ = lapack.dpstrf(block, tol=ZERO_PIVOT, lower=True)
    if factor[rank - 1, rank - 1] ** 2 < CLEAR_PIVOT:
        return None
    independent = order[:rank] - 1
    redundant[independent] = False
    if size == len(products):
        return redundant, products[size:, size:]
    shared = solve_triangular(
        factor[:rank, :rank], products[independent, size:], lower=True, check_finite=False
    )
    return redundant, products[size:, size:] - shared.T @ shared
