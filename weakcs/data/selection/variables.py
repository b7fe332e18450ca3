"""A table's variables in all of its rows, with lags, leads and differences."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.errors import DataError, UsageError
from weakcs.core.spec import Variance
from weakcs.covariance.estimator import estimator_class
from weakcs.data.dates.periods import Periods, read_periods
from weakcs.data.expressions.evaluate import evaluate
from weakcs.data.expressions.functions import is_decimal
from weakcs.data.expressions.parser import Node, Variable
from weakcs.data.table import Table, Text, ValueLabels, rounds_integers, shown

# Stata's row number and number of rows.
ROW_COUNTERS = ("_n", "_N")


@dataclass(frozen=True)
class Ahead(Variable):
    """The sum of a variable over t + `first` to t + `last`. It keeps the variable's own name."""

    first: int = 0
    last: int = 0

    @property
    def leads(self) -> list[Variable]:
        """List the terms of the sum."""
        steps = range(self.first, self.last + 1)
        return [Variable(self.name, self.lag - step, self.differences) for step in steps]

    @property
    def title(self) -> str:
        """Return the name with its periods, for a message."""
        leads = self.leads
        return str(leads[0]) if len(leads) == 1 else f"the sum of {leads[0]} to {leads[-1]}"


def _with_tsset(table: Table, variance: Variance) -> Variance:
    """The file's own panel, time and step fill in what is not given, unless they contradict it."""
    panel, time, delta = table.series
    if not (panel or time):
        return variance
    if variance.time not in (None, time) or (panel and variance.panel not in (None, panel)):
        return variance
    return replace(
        variance,
        panel=variance.panel or panel,
        time=time,
        delta=delta if variance.delta is None else variance.delta,
    )


def complete_variance(table: Table, variance: Variance) -> Variance:
    """Fill in the time and the panel from the file's tsset, if the estimator needs them."""
    return _with_tsset(table, variance) if estimator_class(variance).timed else variance


class Variables:
    """Arrays may be the table's own memory, so nothing may write to them.

    `variance` has the file's own tsset filled in, and `given` is as the user gave it.
    """

    def __init__(self, table: Table, variance: Variance) -> None:
        self.table = table
        self.given = variance
        self.variance = _with_tsset(table, variance)
        self.lagged = False
        self.horizon = 0
        self.notes: list[str] = []
        self._texts: set[str] = set()
        self._operated: dict[Variable, Floats] = {}
        self._sources: dict[int, Ints] = {}

    def evaluate(self, tree: Node) -> Floats:
        """A number for each row, with NaN for missing."""
        values = evaluate(tree, self)
        return values if len(values) == self.table.rows else np.full(self.table.rows, values[0])

    def is_counter(self, name: str) -> bool:
        return name in ROW_COUNTERS and name not in self.table.names

    def is_text(self, variable: Variable) -> bool:
        name = variable.name
        if variable.differences or self.is_counter(name) or not self.table.is_text(name):
            return False
        if name not in self._texts and name != self.variance.time:
            self._texts.add(name)
            self.notes += _stray_word(name, self.table.text(name)[1])
        return True

    def column(self, variable: Variable) -> Floats | Text:
        if not self.is_text(variable):
            return self.numbers(variable)
        codes, labels = self.table.text(variable.name)
        return Text(self._shifted(codes, variable, -1), labels)

    def numbers(self, variable: Variable) -> Floats:
        if variable in self._operated:
            return self._operated[variable]
        if isinstance(variable, Ahead):
            self._operated[variable] = self._summed(variable)
            return self._operated[variable]
        name, rows = variable.name, self.table.rows
        if self.is_counter(name):
            values = np.arange(1.0, rows + 1) if name == "_n" else np.full(rows, float(rows))
        else:
            values = self.table.numeric(name)
        for span in variable.differences:
            values = _difference(values, self._shifted(values, Variable(name, span), np.nan))
        values = self._shifted(values, variable, np.nan)
        if variable.lag or variable.differences:
            self._operated[variable] = values
        return values

    def _summed(self, variable: Ahead) -> Floats:
        """The sum of the leads, which is missing where any of them is."""
        self._require_time(variable)
        self.horizon = variable.last
        total, missing = np.zeros(self.table.rows), np.zeros(self.table.rows, dtype=bool)
        for lead in variable.leads:
            values = self.numbers(lead)
            self.forget(lead)
            missing |= np.isnan(values)
            with np.errstate(over="ignore", invalid="ignore"):
                total += values
        # Two infinities must not pass for a missing value.
        total[np.isnan(total) & ~missing] = np.inf
        return total

    def missing_codes(self, variable: Variable) -> Ints | None:
        if variable.differences or self.is_counter(variable.name):
            return None
        codes = self.table.missing_codes(variable.name)
        return None if codes is None else self._shifted(codes, variable, 0)

    def date_unit(self, variable: Variable) -> str | None:
        if variable.differences or self.is_counter(variable.name):
            return None
        return self.table.date_unit(variable.name)

    def is_single(self, variable: Variable) -> bool:
        stored = not (variable.differences or self.is_counter(variable.name))
        return stored and self.table.is_single(variable.name)

    def value_labels(self) -> ValueLabels:
        return self.table.value_labels()

    def note(self, text: str | None) -> None:
        if text and text not in self.notes:
            self.notes.append(text)

    def keys(self, variable: Variable) -> Floats:
        """Numbers that are equal just where the values are, for text and long identifiers too."""
        if not self.is_text(variable):
            values = self.numbers(variable)
            if variable.differences or not rounds_integers(values) or np.isinf(values).any():
                return values
        codes = self._shifted(self.table.identifier(variable.name)[0], variable, -1)
        return np.where(codes < 0, np.nan, codes)

    def forget(self, variable: Variable) -> None:
        """Free the memory of a lag or difference."""
        self._operated.pop(variable, None)

    @cached_property
    def periods(self) -> Periods:
        return read_periods(self.table, str(self.variance.time), self.variance.delta)

    def require_distinct_times(self, keys: Ints, rows: Ints) -> None:
        """`keys` ascend, and number the pair of panel and period in each of `rows`."""
        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        if not repeats.size:
            return
        first, second = sorted(rows[repeats[0] : repeats[0] + 2].tolist())
        panel, time = self.variance.panel, str(self.variance.time)
        shared = " and ".join(self._named_value(name, first) for name in (panel, time) if name)
        cure = "Remove the repeated rows" if panel else f"Name the unit of a panel with {opt.panel}"
        raise DataError(
            f"Repeated times{' within a panel' if panel else ''}: data rows {first + 1} and "
            f"{second + 1} both have {shared}. {cure}, or check the time variable."
        )

    def _named_value(self, name: str, row: int) -> str:
        column = self.column(Variable(name))
        if isinstance(column, Text):
            return f"{name} {shown(column.labels[column.codes[row]])}"
        return f"{name} {column[row]:.15g}"

    @cached_property
    def panel_periods(self) -> tuple[Ints, Ints]:
        """The ascending numbers of the pairs of panel and period, and the rows that have them."""
        keys = self.periods.codes.astype(np.int64)
        placed = keys >= 0
        if self.variance.panel is not None:
            panels = self.table.identifier(self.variance.panel)[0]
            placed &= panels >= 0
            keys += panels * len(self.periods.counts)
        rows = np.flatnonzero(placed)
        rows = rows[np.argsort(keys[rows], kind="stable")]
        keys = keys[rows]
        self.require_distinct_times(keys, rows)
        return keys, rows

    def _source_rows(self, lag: int) -> Ints:
        """For each row, the row of its panel that is `lag` periods earlier, or -1."""
        keys, rows = self.panel_periods
        counts = self.periods.counts
        earlier = _find(counts, counts - lag)
        own = self.periods.codes[rows]
        found = _find(keys, np.where(earlier[own] < 0, -1, keys - own + earlier[own]))
        sources = np.full(self.table.rows, -1, np.min_scalar_type(-self.table.rows))
        sources[rows] = np.where(found < 0, -1, rows[found])
        return sources

    def _require_time(self, variable: Variable) -> None:
        if self.variance.time is None:
            raise UsageError(
                f"Lags, leads and differences of {variable.name} need the time variable: add "
                f"{opt.time}, and {opt.panel} for a panel."
            )
        self.lagged = True

    def _shifted(self, values: Floats | Ints, variable: Variable, missing: float) -> np.ndarray:
        if not variable.lag:
            return values
        self._require_time(variable)
        if variable.lag not in self._sources:
            self._sources[variable.lag] = self._source_rows(variable.lag)
        sources = self._sources[variable.lag]
        result = values[sources]
        result[sources < 0] = missing
        return result


def _stray_word(name: str, labels: tuple[str, ...]) -> list[str]:
    """A note if one word stands among numbers, since it may have been meant as missing."""
    words = list(islice((label for label in labels if not is_decimal(label)), 2))
    if len(words) != 1 or len(labels) <= 2:
        return []
    return [f"{name} holds {shown(words[0])} among numbers; it counts as a value, not as missing."]


def _find(ascending: Ints, wanted: Ints) -> Ints:
    """The place of each wanted value, or -1."""
    places = np.searchsorted(ascending, wanted)
    return np.where(ascending.take(places, mode="clip") == wanted, places, -1)


def _difference(later: Floats, earlier: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        result = later - earlier
    # Two infinities must not pass for a missing value.
    result[np.isinf(later) & np.isinf(earlier)] = np.inf
    return result
