"""Factor terms with many levels, swept out like absorbed effects but counted as dummies are."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakcs.core.arrays import Bools, Floats, Ints
from weakcs.core.sample import (
    Column,
    Effect,
    Exogenous,
    Groups,
    Indicators,
    Term,
    crossed,
    grouped,
    names_of,
    nested_in,
)
from weakcs.models.linear.design.absorb import orthogonal_effects
from weakcs.models.linear.design.basis import COLLINEAR
from weakcs.models.linear.design.columns import LEAST_SPREAD, MAX_COLUMNS, NARROW_FACTOR
from weakcs.models.linear.design.dummy_rank import redundant_levels
from weakcs.models.linear.design.effects import intercepts

# Fewer dummies than this are as quick to factorise with the other columns.
MANY_DUMMIES = 200


@dataclass(frozen=True)
class Swept:
    """`effects` are those given, then those that stand for factor terms; `terms` are the rest.

    The factor terms have `columns` in all, and add `rank` to the effects given. That counts the
    constant, if their effects are the first to hold it.
    """

    terms: tuple[Term, ...]
    effects: tuple[Effect, ...]
    columns: int = 0
    rank: int = 0
    collinear: tuple[str, ...] = ()


@dataclass(frozen=True)
class _SweptFactor:
    """The term at `place` as an effect. `column` has each level's column, or -1 for the base."""

    place: int
    term: Indicators
    effect: Effect
    column: Ints


def sweep_controls(
    exogenous: Exogenous, weights: Floats | None, kept: Ints | None, *, constant: bool
) -> Swept:
    """Turn the controls' factor terms into effects where that is quicker.

    The effects and `weights` hold only the `kept` rows; the columns hold all.
    """
    unswept = Swept(exogenous.controls, exogenous.effects)
    dummies = _dummies(exogenous.controls)
    if dummies < MANY_DUMMIES:
        return unswept
    swept = sweep(exogenous.controls, exogenous.effects, weights, kept, constant=constant)
    if len(names_of([*exogenous.controls, *exogenous.instruments])) >= MAX_COLUMNS:
        return swept
    left = dummies - swept.columns + _dummies(exogenous.instruments)
    return swept if _quicker(swept.columns, left, exogenous.layout.rows) else unswept


def is_saturated(terms: Sequence[Term], kept: Ints | None) -> bool:
    """Return whether the columns only tell groups apart, as the dummies of one factor do.

    That is so if their rows take no more distinct values than there are columns, with a constant.
    """
    rows, most = slice(None) if kept is None else kept, len(names_of(terms)) + 1
    cells: list[Groups] = []
    for term in terms:
        for keys in (term.values, term.codes if isinstance(term, Indicators) else None):
            if keys is not None:
                cells = [crossed("", [*cells, grouped("", keys[rows])])]
        if cells[0].count > most:
            return False
    return True


def _dummies(terms: Sequence[Term]) -> int:
    return sum(len(term.names) for term in terms if isinstance(term, Indicators))


def _quicker(swept: int, left: int, rows: int) -> bool:
    """Sweeping saves a factorisation, but the dummies that are left become dense columns."""
    return swept**3 >= rows * left**2


def sweep(
    terms: Sequence[Term],
    effects: Sequence[Effect],
    weights: Floats | None,
    kept: Ints | None,
    *,
    constant: bool,
) -> Swept:
    """Turn as many of the factor terms into effects as have a rank that can be found exactly."""
    unswept = Swept(tuple(terms), tuple(effects))
    absorbed_constant = bool(intercepts(effects))
    factors = _factors(terms, effects, kept, constant=constant or absorbed_constant)
    before = redundant_levels(effects) if factors else None
    if before is None:
        return unswept
    for choice in _choices(factors, effects):
        chosen = _without_flat_slopes(choice, effects, weights)
        joined = (*effects, *(factor.effect for factor in chosen))
        after = redundant_levels(joined)
        if after is None:
            continue
        rank = _rank(after) - _rank(before)
        columns = sum(len(factor.term.names) for factor in chosen)
        holds_constant = constant and not absorbed_constant and bool(intercepts(joined))
        collinear = _collinear(chosen, after[len(effects) :], columns + holds_constant - rank)
        places = {factor.place for factor in chosen}
        rest = tuple(term for place, term in enumerate(terms) if place not in places)
        return Swept(rest, joined, columns, rank, collinear)
    return unswept


def _rank(redundant: list[Bools]) -> int:
    return sum(int(np.count_nonzero(~levels)) for levels in redundant)


def _factors(
    terms: Sequence[Term], effects: Sequence[Effect], kept: Ints | None, *, constant: bool
) -> list[_SweptFactor]:
    """Terms that divide the rows alike share their groups, so that they are removed together."""
    rows = slice(None) if kept is None else kept
    known = {effect.groups.name: effect.groups for effect in effects}
    factors = []
    for place, term in enumerate(terms):
        if isinstance(term, Column) or len(term.names) <= NARROW_FACTOR:
            continue
        size = len(term.names)
        values = None if term.values is None else term.values[rows]
        if values is not None and not _can_square(values):
            continue
        codes = term.codes[rows]
        # The base becomes the last level, since index -1 is the last.
        present = np.zeros(size + 1, dtype=bool)
        present[codes] = True
        name = f"{term.names[0]} to {term.names[-1]}"
        groups = Groups(name, (np.cumsum(present) - 1)[codes], int(present.sum()))
        alike = (g for g in known.values() if g.count == groups.count and nested_in(groups, g))
        groups = next(alike, replace(groups, name=name + "'" * len(known) * (name in known)))
        known[groups.name] = groups
        column = np.empty(groups.count, np.intp)
        column[groups.codes] = codes
        # A constant makes up for the base of an intercept. Any other base must stay zero.
        if present[-1] and (values is not None or not constant):
            values = np.where(codes < 0, 0.0, 1.0 if values is None else values)
        effect = Effect(groups, None if values is None else Column(name, values))
        factors.append(_SweptFactor(place, term, effect, column))
    return factors


def _can_square(values: Floats) -> bool:
    """Other slopes stay columns, where they are refused by name."""
    return bool(LEAST_SPREAD < np.abs(values).max() < 1 / LEAST_SPREAD)


def _choices(
    factors: list[_SweptFactor], effects: Sequence[Effect]
) -> Iterator[list[_SweptFactor]]:
    """All the factors that can be swept, then those of the two largest groupings, then of one."""
    sizes: Counter[str] = Counter()
    for effect in (*effects, *(factor.effect for factor in factors)):
        sizes[effect.groups.name] += effect.groups.count
    names = [name for name, _ in sizes.most_common()]
    # Only the largest grouping is removed exactly. A trend in years that iterations had to tell
    # from another grouping's intercepts would lose digits, so such a slope stays a column.
    largest = [f for f in factors if f.effect.groups.name == names[0]]
    usable = [f for f in factors if f.effect.groups.name == names[0] or f.term.values is None]
    pair = [f for f in usable if f.effect.groups.name in names[:2] and f.effect.slope is None]
    choices = {tuple(f.place for f in choice): choice for choice in (usable, pair, largest)}
    return (choice for choice in choices.values() if choice)


def _without_flat_slopes(
    factors: list[_SweptFactor], effects: Sequence[Effect], weights: Floats | None
) -> list[_SweptFactor]:
    """Slopes are zeroed in the levels where, as columns, they would be dropped as collinear."""
    result = list(factors)
    for place, factor in enumerate(factors):
        groups, slope = factor.effect.groups, factor.effect.slope
        if slope is None or factor.term.values is None:
            continue
        earlier = [f.effect for j, f in enumerate(result) if j < place or f.effect.slope is None]
        own = [e for e in (*effects, *earlier) if e.groups.name == groups.name]
        _, scale = orthogonal_effects([*own, factor.effect], weights, COLLINEAR)[0][-1]
        if not scale.all():
            values = np.where(scale[groups.codes] > 0, slope.values, 0.0)
            result[place] = replace(factor, effect=Effect(groups, Column(slope.name, values)))
    return result


def _collinear(factors: list[_SweptFactor], redundant: list[Bools], count: int) -> tuple[str, ...]:
    """Names for the `count` columns that add nothing to the rank."""
    names = []
    for factor, levels in zip(factors, redundant, strict=True):
        used = np.zeros(len(factor.term.names) + 1, dtype=bool)
        used[factor.column[~levels]] = True
        names += [factor.term.names[j] for j in np.flatnonzero(~used[:-1])]
    # The search may have laid a dependency on a base or an absorbed level, which is no column.
    widest = max((factor.term.names for factor in factors), key=len)
    names += [f"some of {widest[0]} to {widest[-1]}"] * (count - len(names))
    return tuple(names[:count])
