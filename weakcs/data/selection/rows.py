"""Which rows are used, and how they are weighted, clustered and ordered in time."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from weakcs.core import options as opt
from weakcs.core.arrays import Bools, Floats, Ints
from weakcs.core.errors import DataError, UsageError
from weakcs.core.notation import counted
from weakcs.core.option import Option
from weakcs.core.sample import Column, Groups, Layout, crossed, grouped
from weakcs.core.shares import ShareMatrix
from weakcs.core.spec import Weight
from weakcs.covariance.estimator import estimator_class
from weakcs.data.expressions.parser import Call, Node, Variable, parse, walk
from weakcs.data.selection.sectors import ShareReader
from weakcs.data.selection.variables import Ahead, Variables
from weakcs.data.table import EXACT_INTEGERS
from weakcs.data.varlists.parser import parse_varlist


@dataclass(frozen=True)
class Selection:
    """`keep` marks the rows in use, or is None for all. `missing` is as in Sample."""

    keep: Bools | None
    layout: Layout
    missing: int
    notes: tuple[str, ...]

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values of the rows in use."""
        return _take(values, self.keep)


def _take(values: NDArray[Any], keep: Bools | None) -> NDArray[Any]:
    return values if keep is None else values[keep]


def variables_in(tree: Node | None) -> list[Variable]:
    """List the variables that an expression reads."""
    return [] if tree is None else [node for node in walk(tree) if isinstance(node, Variable)]


def _compared_names(tree: Node | None) -> list[str]:
    """List the names that may be text whose quotation marks were lost, as in state==Ohio."""
    calls = [node for node in walk(tree) if isinstance(node, Call)] if tree else []
    others = (n for c in calls if c.function in ("==", "!=", "inlist") for n in c.arguments[1:])
    return [node.name for node in others if isinstance(node, Variable)]


def _all_variables(terms: Mapping[str, list[tuple[Variable, ...]]]) -> list[Variable]:
    return [variable for each in terms.values() for term in each for variable in term]


class RowRules:
    """What decides the rows, parsed before any column is read. The arguments are as in Model."""

    def __init__(
        self,
        variables: Variables,
        *,
        condition: str | None = None,
        rows: tuple[int, int] | None = None,
        weight: Weight | None = None,
        within: bool = False,
    ) -> None:
        self._variables, self._rows, self._weight = variables, rows, weight
        self._condition, self._within = condition, within
        variance = variables.variance
        self._test = None if condition is None else self._parse(condition, str(opt.condition))
        self._weights = (
            self._parse(weight.expression, str(opt.BY_NAME[weight.kind])) if weight else None
        )
        estimator = estimator_class(variance, weight.kind if weight else None)
        self._groups = {o.name: self._parse_columns(o, groups=True) for o in estimator.identifiers}
        self._measures = {o.name: self._parse_columns(o, groups=False) for o in estimator.measures}
        self._shares, self._listed_shares = None, list[Variable]()
        if estimator.by_sector:
            if not isinstance(variance.value(opt.shares), ShareMatrix):
                terms = self._parse_columns(opt.shares, groups=False)
                self._listed_shares = [variable for (variable,) in terms]
            self._shares = ShareReader(variables, self._listed_shares)
        self._kernel = estimator.timed and variance.time is not None
        self._panel = variance.panel if within or self._kernel else None

    def columns(self, used: Iterable[Variable]) -> tuple[str, ...]:
        """List the table's columns that these rules and the `used` variables read."""
        variance = self._variables.variance
        used = [*used, *variables_in(self._test), *variables_in(self._weights)]
        used += [
            *_all_variables(self._groups),
            *_all_variables(self._measures),
            *self._listed_shares,
        ]
        timed = self._kernel or any(v.lag or v.differences or isinstance(v, Ahead) for v in used)
        names = [each.name for each in used if not self._variables.is_counter(each.name)]
        series = [name for name in (variance.panel, variance.time) if name is not None]
        # Loading a name that the table lacks reads nothing, and raises the table's own error.
        unknown = [name for name in names + series if name not in self._variables.table.places]
        try:
            self._variables.table.load(unknown)
        except DataError as error:
            if unknown[0] not in _compared_names(self._test):
                raise
            raise DataError(
                f'{error} If text is meant, write "{unknown[0]}", and put the whole condition in '
                "single quotes so that the shell keeps the double ones."
            ) from None
        return tuple(dict.fromkeys(names + [n for n in series if timed or n == self._panel]))

    def select(self, needed: Iterable[tuple[str, Floats]]) -> Selection:
        """Choose the rows. `needed` names values for all rows, and a NaN there drops the row."""
        variables = self._variables
        keep = self._chosen()
        chosen = int(np.count_nonzero(keep))
        weights = None
        if self._weight and self._weights:
            weights = Column(self._weight.expression, variables.evaluate(self._weights))
            needed = chain(needed, [(weights.name, weights.values)])
        self._drop_incomplete(keep, chain(needed, self._identifiers()))
        complete = int(np.count_nonzero(keep))
        if self._weight and weights:
            _drop_weightless(keep, weights, self._weight.kind)
        count = int(np.count_nonzero(keep))
        mask = None if count == len(keep) else keep
        layout = self._layout(mask, count, weights)
        notes = [*variables.table.notes, *variables.notes, *self._time_notes()]
        if count < complete:
            notes.append(f"Dropped {counted(complete - count, 'row')} with zero weight.")
        return Selection(mask, layout, chosen - complete, tuple(notes))

    def _parse(self, text: str, what: str) -> Node:
        variables = self._variables
        return parse(text, what, names=variables.table.places, time=variables.variance.time)

    def _parse_columns(self, option: Option, *, groups: bool) -> list[tuple[Variable, ...]]:
        """Parse the varlist of a covariance's option into the variables of each of its terms."""
        texts = self._variables.variance.value(option) or ()
        texts = (texts,) if isinstance(texts, str) else texts
        products = parse_varlist(texts, self._variables.table, str(option), groups=groups)
        if groups and (len(products) > 2 or (texts and not products)):
            raise UsageError(f"{option} takes one or two variables, not {len(products)}.")
        parts = [part for product in products for part in product.parts]
        if any(bool(p.factor) != groups or p.levels or p.skipped or p.omitted for p in parts):
            combinations = ", or a#b for their combinations" * groups
            raise UsageError(f"{option} takes variables{combinations}.")
        if not groups and len(parts) > len(products):
            raise UsageError(f"{option} takes variables, not their products.")
        return [tuple(part.variable for part in product.parts) for product in products]

    def _chosen(self) -> Bools:
        table = self._variables.table
        if not table.rows:
            raise DataError(f"{table.label} has no rows.")
        keep = np.ones(table.rows, dtype=bool)
        if self._rows is not None:
            first, last = (row if row >= 0 else table.rows + 1 + row for row in self._rows)
            if not 1 <= first <= last <= table.rows:
                raise DataError(
                    f"The range in {self._rows[0]}/{self._rows[1]} does not lie within the "
                    f"{table.rows:,} rows of {table.label}, from first to last."
                )
            keep[: first - 1] = keep[last:] = False
        if self._test is not None:
            keep &= self._variables.evaluate(self._test) != 0
            if not keep.any():
                where = "in the range" if self._rows else f"of {table.label}"
                raise DataError(
                    f"No rows are left: no row {where} meets {opt.condition} {self._condition}."
                )
        return keep

    def _identifiers(self) -> Iterator[tuple[str, Floats]]:
        time = self._variables.variance.time if self._kernel else None
        series = [Variable(name) for name in (self._panel, time) if name]
        for variable in chain(_all_variables(self._groups), series):
            yield str(variable), self._variables.keys(variable)
        for variable in _all_variables(self._measures):
            yield str(variable), self._variables.numbers(variable)
        if self._shares:
            yield from self._shares.needed()

    def _drop_incomplete(self, keep: Bools, needed: Iterable[tuple[str, Floats]]) -> None:
        chosen = keep.copy()
        lacking: dict[str, int] = {}
        infinite: dict[str, Ints] = {}
        for name, values in needed:
            if np.isfinite(values).all():
                continue
            absent = np.isnan(values) & chosen
            lacking[name] = int(np.count_nonzero(absent))
            keep &= ~absent
            if not keep.any():
                raise self._all_missing(lacking, int(np.count_nonzero(chosen)))
            infinite[name] = np.flatnonzero(np.isinf(values))
        for name, rows in infinite.items():
            for row in rows[keep[rows]][:1]:
                raise DataError(
                    f"{name} is infinite in data row {row + 1}. Correct the value, or leave the "
                    f"row out with {opt.condition}."
                )

    def _all_missing(self, lacking: dict[str, int], chosen: int) -> DataError:
        worst = sorted(lacking, key=lambda name: -lacking[name])[:3]
        counts = ", ".join(f"{name} in {lacking[name]:,}" for name in worst if lacking[name])
        cure = "Check these variables."
        if self._variables.lagged:
            time = self._variables.variance.time
            cure = (
                f"A lag is missing where {time} has a gap; if its step is not 1, give {opt.delta} "
                "or number the periods 1, 2, 3."
            )
        if self._variables.horizon:
            cure = f"The horizon may be longer than the series. {cure}"
        rows = "rows chosen" if self._test or self._rows else "rows"
        return DataError(
            f"No rows are left: each of the {chosen:,} {rows} has a missing value ({counts}). "
            + cure
        )

    def _layout(self, keep: Bools | None, count: int, weights: Column | None) -> Layout:
        variables = self._variables

        def groups(*parts: Variable) -> Groups:
            each = [grouped(str(p), _take(variables.keys(p), keep)) for p in parts]
            return crossed("#".join(map(str, parts)), each)

        def measure(variable: Variable) -> Column:
            return Column(str(variable), _take(variables.numbers(variable), keep))

        panel = groups(Variable(self._panel)) if self._panel else None
        return Layout(
            rows=count,
            weights=weights and Column(weights.name, _take(weights.values, keep)),
            weight_kind=self._weight.kind if self._weight else None,
            identifiers={o: tuple(starmap(groups, terms)) for o, terms in self._groups.items()},
            measures={o: tuple(starmap(measure, terms)) for o, terms in self._measures.items()},
            panel=panel,
            periods=self._periods(keep, panel) if self._kernel else None,
            sectors=self._shares.sectors(keep) if self._shares else None,
        )

    def _periods(self, keep: Bools | None, panel: Groups | None) -> Ints:
        variables = self._variables
        counts, codes = variables.periods.counts, _take(variables.periods.codes, keep)
        # Sums by period need no panel, so without one their rows may share a period.
        if panel or not variables.variance.sums_periods:
            keys = codes + panel.codes.astype(np.int64) * len(counts) if panel else codes
            order = np.argsort(keys, kind="stable")
            rows = order if keep is None else np.flatnonzero(keep)[order]
            variables.require_distinct_times(keys[order], rows)
        return counts[codes]

    def _time_notes(self) -> Iterator[str]:
        given, variance = self._variables.given, self._variables.variance
        if self._kernel or self._variables.lagged:
            reading = self._variables.periods.reading
            if reading:
                yield f"{variance.time} is read as {reading}."
            # A kernel's step may have been set to 1 on purpose, as acreg's is.
            meant = given.delta == 1 and not self._variables.lagged
            if not meant and (np.diff(self._variables.periods.counts) > 1).all():
                cure = f"; see {opt.delta}."
                if given.delta is None and variance.delta is not None:
                    cure = (
                        f", by the step of {variance.delta:g} that the file declares. Give "
                        f"{opt.delta}, or tsset a count of periods such as mofd() makes."
                    )
                yield f"No two values of {variance.time} are one step apart{cure}"
            if (given.time, given.panel) != (variance.time, variance.panel):
                panel = f" within {variance.panel}" if variance.panel else ""
                yield f"Time is {variance.time}{panel}, as the file declares."
            return
        time = None if re.search(r"\bt(?:with)?in\(", self._condition or "") else given.time
        options = ((opt.panel, given.panel), (opt.time, time), (opt.delta, given.delta))
        idle = [str(option) for option, value in options if value is not None]
        if idle and not self._within:
            yield (
                f"Without lags, {opt.bw} or {opt.dkraay}, {' and '.join(idle)} "
                f"change{'s' * (len(idle) == 1)} nothing. For fixed effects use {opt.absorb}, and "
                f"for clusters {opt.cluster}."
            )


def _drop_weightless(keep: Bools, weights: Column, kind: str) -> None:
    values = weights.values

    def refuse(wrong: Bools, rule: str) -> None:
        for row in np.flatnonzero(wrong & keep)[:1]:
            raise DataError(
                f"The weight {weights.name} is {values[row]:.15g} in data row {row + 1}. {rule}"
            )

    refuse(values < 0, "Weights cannot be negative.")
    if kind == "fweight":
        refuse(
            values != np.floor(values), f"Frequency weights are whole numbers; try {opt.aweight}."
        )
        if np.minimum(values, EXACT_INTEGERS).sum(where=keep) >= EXACT_INTEGERS:
            raise DataError(f"The frequency weights {weights.name} add up to 2^53 rows or more.")
    keep &= values != 0
    if not keep.any():
        raise DataError(f"No rows are left: the weight {weights.name} is zero in all of them.")
