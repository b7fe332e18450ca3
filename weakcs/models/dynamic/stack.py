"""The stacked rows of difference or system GMM and their instruments, by xtabond2's rules.

The transformed equation's rows come first, and then any in levels. Roodman (2009) describes them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from weakcs.core.arrays import Bools, Floats, Ints
from weakcs.core.blocks import Sparse, blocks, joined
from weakcs.core.dynamic import InstrumentGroup
from weakcs.core.errors import DataError, UsageError
from weakcs.core.sample import Column, Indicators, Term, names_of
from weakcs.core.spec import Model
from weakcs.data.selection.panel_grid import PanelGrid
from weakcs.models.dynamic.transforms import (
    first_differences,
    lagged,
    orthogonal_deviations,
    transformed,
)

CONSTANT = "_cons"
# Their cross-products are factorised a column at a time, and the tests take half as many.
MAX_INSTRUMENTS = 2000
# The values held for the instruments of all rows, which is 1 GiB.
MAX_HELD = 2**27
FEWER = "Add collapse to gmm(), or limit its lags, as in lag(2 4)."


@dataclass(frozen=True)
class Stack:
    """Each row has its cell of the grid, and is in `levels` or is transformed.

    `transform` gives the rows from the grid's cells, and `sources` has the cell of the sample
    that each row belongs to. The instruments are `standard`, from iv(), or `lags`, from gmm().
    `by_period` names the regressors and the standard instruments that depend on the period alone.
    With a constant, those columns are centred in levels, the regressors on their `means`.
    """

    cells: Ints
    levels: Bools
    sources: Ints
    transform: Any
    weights: Floats | None
    y: Column
    regressors: Sequence[Column]
    means: Mapping[str, float]
    standard: Sequence[Column]
    lags: Sequence[Term]
    by_period: frozenset[str]


def stack(grid: PanelGrid, model: Model) -> Stack:
    """Choose the rows of each equation, and build their columns."""
    dynamic = model.dynamic
    assert dynamic is not None
    # As in xtabond2, the first column is the outcome, even in a term such as L(0/1).y.
    outcome, *regressors = grid.columns([model.y, *model.x], "xtabond2")
    if not regressors:
        raise UsageError("Write the line as: xtabond2 y regressors, gmm(...) iv(...) options")
    groups = [(g, grid.columns([g.varlist], "gmm()" if g.lags else "iv()")) for g in dynamic.groups]
    if model.constant:
        regressors.insert(0, Column(CONSTANT, np.ones(grid.size)))
        groups.insert(0, (InstrumentGroup(CONSTANT), regressors[:1]))
    standard = [(group, column) for group, each in groups if not group.lags for column in each]
    transform = first_differences(grid.size, grid.periods)
    if dynamic.orthogonal:
        needed = (outcome, *regressors, *(column for group, column in standard if not group.mz))
        complete = np.all([~np.isnan(column.values) for column in needed], axis=0)
        transform = orthogonal_deviations(complete, grid.periods)

    def both(column: Column, group: InstrumentGroup | None = None) -> Floats:
        """Return a variable, or a standard instrument, in all the cells of both equations."""
        group, values = group or InstrumentGroup(""), column.values
        parts = [values if group.passthru else transformed(transform, values), values]
        if group.equation != "both":
            parts[group.equation == "diff"] = np.zeros(grid.size)
        found = np.concatenate(parts[: 1 + dynamic.system])
        return np.nan_to_num(found) if group.mz else found

    columns = [both(column) for column in (outcome, *regressors)]
    columns += [both(column, group) for group, column in standard]
    rows, sources, weights = _rows(grid, columns, orthogonal=dynamic.orthogonal)
    levels, cells = rows >= grid.size, rows % grid.size
    names = [c.name for c in (outcome, *regressors)] + [_name(*pair) for pair in standard]
    y, *rest = (Column(name, values[rows]) for name, values in zip(names, columns, strict=True))
    # The constant absorbs each column's mean in levels, which would cost the cross-products digits.
    means = [
        float(c.values[levels].mean()) if model.constant and levels.any() else 0.0 for c in rest
    ]
    means = [0.0 if c.name == CONSTANT else mean for c, mean in zip(rest, means, strict=True)]
    rest = [
        Column(c.name, _less_mean(c.values, mean, levels))
        for c, mean in zip(rest, means, strict=True)
    ]
    given = zip(names[1:], [*regressors, *(column for _, column in standard)], strict=True)
    lags: list[Term] = []
    for group, column in ((g, column) for g, each in groups if g.lags for column in each):
        before = len(lags)
        for term in _lagged_instruments(group, column, grid.periods, cells, levels):
            lags.append(term)
            _require_few(len(names_of(lags)) + len(standard), len(lags) * len(rows), grid.panels)
        if len(lags) == before:
            grid.notes.append(
                f"A gmm() gives no instrument from {column.name}: no row has its lags."
            )
    return Stack(
        cells=cells,
        levels=levels,
        sources=sources,
        transform=sparse.vstack([transform, sparse.eye_array(grid.size)], format="csr")[rows],
        weights=weights,
        y=y,
        regressors=rest[: len(regressors)],
        means={c.name: mean for c, mean in zip(regressors, means, strict=False)},
        standard=rest[len(regressors) :],
        lags=lags,
        by_period=frozenset(name for name, c in given if _is_constant(c.values, grid.periods, 0)),
    )


def _rows(
    grid: PanelGrid, columns: Sequence[Floats], *, orthogonal: bool
) -> tuple[Ints, Ints, Floats | None]:
    """Return the rows that are in the sample and lack no value, their sources and their weights."""
    places = np.arange(len(columns[0]))
    sources = places % grid.size - (orthogonal & (places < grid.size))
    given = grid.selection.layout.weights
    used = np.isin(sources, grid.chosen)
    weights = None if given is None else _weights(grid, given.values, places, sources)
    for values in columns:
        used &= ~np.isnan(values)
    if not used.any():
        raise DataError(
            "No rows are left once the panel's effect is removed: each lacks an earlier period, or "
            "a variable of iv(). Check the time variable's step, or add mz to iv()."
        )
    return places[used], sources[used], None if weights is None else weights[used]


def _weights(grid: PanelGrid, given: Floats, places: Ints, sources: Ints) -> Floats:
    """As in xtabond2, a row has the weight of the period in which it is stored, if that has one."""
    weights = grid.spread(given)
    if grid.selection.layout.weight_kind == "fweight" and not _is_constant(
        weights, grid.periods, 1
    ):
        raise DataError("As in xtabond2, a frequency weight must be the same in a panel's periods.")
    stored = weights[places % grid.size]
    return np.where(np.isnan(stored), weights[sources], stored)


def _less_mean(values: Floats, mean: float, levels: Bools) -> Floats:
    """Centre a column in levels. What is left of a constant is exactly zero."""
    found = values - mean * levels
    if mean and np.ptp(values[levels]) == 0:
        found[levels] = 0.0
    return found


def _name(group: InstrumentGroup, column: Column) -> str:
    suffix = {"both": "", "diff": "@diff", "level": "@level"}[group.equation]
    return column.name + suffix + "@passthru" * group.passthru


def _is_constant(values: Floats, periods: int, axis: int) -> bool:
    """Return whether the values are the same across the panels (axis 0) or the periods (axis 1)."""
    table = values.reshape(-1, periods)
    return not (np.fmin.reduce(table, axis) < np.fmax.reduce(table, axis)).any()


def _lagged_instruments(
    group: InstrumentGroup, column: Column, periods: int, cells: Ints, levels: Bools
) -> Iterator[Term]:
    """Yield the instruments of one variable of a gmm(), lag by lag. A missing value is zero."""
    assert group.lags is not None
    values, times = np.nan_to_num(column.values), cells % periods
    changes = np.nan_to_num(transformed(first_differences(len(values), periods), column.values))
    first, last = max(group.lags[0], 1 - periods), group.lags[1]
    last = periods - 1 if last is None else min(last, periods - 1)
    in_levels = group.equation == "level"
    differenced = in_levels and not group.passthru
    wanted = [(lag, in_levels, differenced) for lag in range(first, last + 1)]
    if group.equation == "both":
        # Blundell and Bond (1998): one difference for the levels, as deeper ones are redundant.
        wanted.append((first - 1 if first > 0 else 0 if last > 0 else last - 1, True, True))
    for lag, in_levels, differenced in wanted:
        own = lagged(changes if differenced else values, lag, periods)[cells] * (
            levels == in_levels
        )
        if not own.any():
            continue
        operator = f"L{lag}" if lag > 0 else f"F{-lag}" if lag else ""
        operator += "D" * differenced
        name = f"{operator}({column.name})@{'level' if in_levels else 'diff'}"
        if group.collapse:
            yield Column(name, own)
            continue
        met = np.bincount(times[own != 0], minlength=periods) > 0
        codes = np.where(own != 0, (met.cumsum() - 1)[times], -1)
        yield Indicators(tuple(f"{name}{t + 1}" for t in np.flatnonzero(met).tolist()), codes, own)


def _require_few(instruments: int, held: int, panels: int) -> None:
    if instruments > MAX_INSTRUMENTS:
        raise DataError(
            f"The line has over {MAX_INSTRUMENTS:,} instruments, for {panels:,} panels. {FEWER}"
        )
    if held > MAX_HELD:
        raise DataError(f"The instruments would hold over {MAX_HELD:,} values. Use fewer lags.")


def sparse_columns(terms: Sequence[Term], rows: int) -> Any:
    """Form the terms' columns as one sparse matrix."""
    parts = []
    for term in terms:
        codes = 0 if isinstance(term, Column) else term.codes
        used = np.where(np.asarray(term.values) != 0, codes, -1)
        parts.append(Sparse(used, len(names_of([term])), term.values))
    if not parts:
        return sparse.csr_array((rows, 0))
    return sparse.vstack([joined(parts, block) for block in blocks(rows)], format="csr")
