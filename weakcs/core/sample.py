"""The estimation sample: numeric columns with no missing value, all of one length."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from weakcs.core.arrays import Floats, Ints, ranks


@dataclass(frozen=True)
class Column:
    """Float64 values. They may be the caller's own memory, so nothing writes to them."""

    name: str
    values: Floats

    def subset(self, rows: Ints) -> "Column":
        """Return the column on these rows."""
        return Column(self.name, self.values[rows])


@dataclass(frozen=True)
class Indicators:
    """A factor term: one column for each name, with at most one non-zero in a row.

    Row i is 1, or `values[i]`, in column `codes[i]`; a code of -1 (a base level) is in none.
    """

    names: tuple[str, ...]
    codes: Ints
    values: Floats | None = None


Term = Column | Indicators


def names_of(terms: Iterable[Term]) -> list[str]:
    """List the names of the terms' columns."""
    return [n for term in terms for n in ((term.name,) if isinstance(term, Column) else term.names)]


@dataclass(frozen=True)
class Groups:
    """Codes from 0 to count - 1, all of which occur."""

    name: str
    codes: Ints
    count: int

    def subset(self, rows: Ints) -> "Groups":
        """Return the groups of these rows, numbered anew in the same order."""
        return grouped(self.name, self.codes[rows])

    def examples(self) -> Ints:
        """Return a row of each group."""
        rows = np.empty(self.count, np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows


def grouped(name: str, keys: Floats | Ints) -> Groups:
    """Group the rows by their keys, numbering the groups in the order of the keys."""
    return Groups(name, *ranks(keys))


def crossed(name: str, groups: Sequence[Groups]) -> Groups:
    """Group by the combinations that occur, in the order of the first grouping, then the second."""
    result = replace(groups[0], name=name)
    for other in groups[1:]:
        result = grouped(name, result.codes.astype(np.int64) * other.count + other.codes)
    return result


def nested_in(inner: Groups, outer: Groups) -> bool:
    """Return whether each inner group lies within one outer group."""
    home = np.empty(inner.count, dtype=outer.codes.dtype)
    home[inner.codes] = outer.codes
    return bool(np.array_equal(home[inner.codes], outer.codes))


@dataclass(frozen=True)
class Effect:
    """An absorbed intercept for each group or, with `slope`, a coefficient on that column."""

    groups: Groups
    slope: Column | None = None

    def subset(self, rows: Ints) -> "Effect":
        """Return the effect on these rows."""
        return Effect(self.groups.subset(rows), self.slope and self.slope.subset(rows))

    def is_nested(self, groups: Groups | None) -> bool:
        """Return whether each level lies within one of the groups. None stands for single rows."""
        return groups is not None and nested_in(self.groups, groups)


@dataclass(frozen=True)
class Sectors:
    """`shares` is a sparse matrix of rows by sectors. Each sector has a name and a cluster."""

    names: tuple[str, ...]
    shares: Any
    clusters: Ints


@dataclass(frozen=True)
class Layout:
    """How the rows are weighted, and the columns that tell how they depend on each other.

    `weights` are positive and as given, not rescaled. `identifiers` and `measures` hold the columns
    that the covariance estimator asked for, under their options' names. `periods` counts time
    steps, so that rows j periods apart differ by j; no two rows of one panel share a period.
    """

    rows: int
    weights: Column | None = None
    weight_kind: str | None = None
    identifiers: Mapping[str, tuple[Groups, ...]] = field(default_factory=dict)
    measures: Mapping[str, tuple[Column, ...]] = field(default_factory=dict)
    panel: Groups | None = None
    periods: Ints | None = None
    sectors: Sectors | None = None

    def subset(self, rows: Ints) -> "Layout":
        """Return the layout of these rows."""
        return Layout(
            len(rows),
            self.weights and self.weights.subset(rows),
            self.weight_kind,
            {name: tuple(g.subset(rows) for g in ways) for name, ways in self.identifiers.items()},
            {name: tuple(c.subset(rows) for c in each) for name, each in self.measures.items()},
            self.panel and self.panel.subset(rows),
            None if self.periods is None else self.periods[rows],
            self.sectors and replace(self.sectors, shares=self.sectors.shares[rows]),
        )


@dataclass(frozen=True)
class Exogenous:
    """The part of a sample that is free of the outcome and the endogenous regressors."""

    instruments: tuple[Term, ...]
    controls: tuple[Term, ...]
    effects: tuple[Effect, ...]
    layout: Layout


@dataclass(frozen=True)
class Sample(Exogenous):
    """`missing` counts the rows that met the condition but lacked a value that the model needs."""

    y: Column
    x: tuple[Column, ...]
    missing: int = 0
    notes: tuple[str, ...] = ()

    @property
    def exogenous(self) -> Exogenous:
        """The sample without y and x."""
        return Exogenous(self.instruments, self.controls, self.effects, self.layout)
