"""From entries to cases, file by file, so that each file is read once."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from weakcs import request
from weakcs.batch.file import MAX_CASES, Entry
from weakcs.batch.groups import Group, Value, find_groups
from weakcs.core.doors import entering
from weakcs.core.errors import UsageError, WeakcsError
from weakcs.core.results import Result
from weakcs.core.spec import Model, Source, Specification
from weakcs.core.values import listed
from weakcs.data.files import open_table
from weakcs.data.selection.select import columns_used
from weakcs.data.table import Column, Table, ValueLabels
from weakcs.stata.job import Job
from weakcs.stata.line import prepare_line

T = TypeVar("T")


@dataclass(frozen=True)
class Case:
    """An entry, for one by-group and one horizon. In the end it has a `result` or an `error`.

    `position` is the entry's in the batch file. `notes` are to be added to the result's.
    `share` is the part of its entry that it stands for. Neighbouring columns may share a `heading`.
    The case of a Stata line has a `job`, which runs its `spec`.
    """

    position: int
    name: str
    table: str
    group: dict[str, Value] = field(default_factory=dict)
    spec: Specification | None = None
    notes: tuple[str, ...] = ()
    share: float = 1.0
    result: Result | None = None
    error: str | None = None
    heading: str = ""
    horizon: int | None = None
    job: Job | None = None

    @property
    def label(self) -> str:
        """Return the entry's name, followed by the group's values and the horizon."""
        group = [f"{name} = {value}" for name, value in self.group.items()]
        horizon = [] if self.horizon is None else [f"h = {self.horizon}"]
        return ", ".join([self.name, *group, *horizon])


@dataclass(frozen=True)
class Load:
    """Cases with the columns that they read. Those of moments files, and failures, have none."""

    table: Table | None
    cases: Sequence[Case]


@dataclass(frozen=True)
class _Plan:
    """An entry with a case for each of its horizons, before any split into by-groups."""

    entry: Entry
    cases: Sequence[Case]

    def failed(self, error: str) -> list[Case]:
        return [replace(case, error=error) for case in self.cases]


def attempt(work: Callable[[], T]) -> T | str:
    """Return the value of `work`, or else why it failed, so that one case cannot end the others."""
    try:
        with entering("batch"):
            return work()
    except WeakcsError as error:
        return str(error)
    except MemoryError:
        return "Out of memory. Use fewer --jobs, instruments or draws, or absorb the dummies."
    except Exception as error:
        if os.environ.get("WEAKCS_DEBUG"):
            raise
        return f"A fault in weakcs ({type(error).__name__}: {error}). Please report it."


def with_own_notes(table: Table) -> Table:
    """Return a view of the table, so that a caution on one line's wildcards stays with its case."""
    view = copy(table)
    view._notes = list(table.notes)
    return view


def loads(entries: Sequence[Entry]) -> Iterator[Load]:
    """Yield the cases file by file, reading each file only when its turn comes."""
    files: dict[Source, list[_Plan]] = {}
    tableless: list[Case] = []
    count = 0
    for position, entry in enumerate(entries):
        horizons = entry.horizons
        count += len(horizons)
        case = Case(position, entry.name, entry.table, heading=entry.heading)
        bare = _Plan(entry, [replace(case, horizon=h, share=1 / len(horizons)) for h in horizons])
        found = attempt(partial(_specified, bare))
        if isinstance(found, str):
            tableless += bare.failed(found)
            continue
        plan, source = found
        if source is None:
            tableless += plan.cases
        else:
            files.setdefault(replace(source, path=os.path.realpath(entry.path)), []).append(plan)
    yield Load(None, tableless)
    for plans in files.values():
        load = attempt(partial(_load, plans, MAX_CASES - count))
        if isinstance(load, str):
            load = Load(None, [case for plan in plans for case in plan.failed(load)])
        count += len(load.cases) - sum(len(plan.cases) for plan in plans)
        yield load


def _specified(plan: _Plan) -> tuple[_Plan, Source | None]:
    """Return the plan with its requests, and its data file. A moments file needs no table.

    A line gets its request later, from `_with_line`.
    """
    entry = plan.entry
    if entry.line is not None:
        return plan, request.source(entry.path, entry.options)
    specs = request.specifications(entry.path, entry.options)
    if specs[0].model is None and entry.by:
        raise UsageError("by needs a data file with y, x and z.")
    cases = [replace(case, spec=spec) for case, spec in zip(plan.cases, specs, strict=True)]
    return _Plan(entry, cases), None if specs[0].model is None else specs[0].source


def _with_line(table: Table, entry: Entry, case: Case, condition: str | None = None) -> Case:
    """Return the case with the request that the entry's line makes of this table."""
    assert entry.line is not None
    view, source = with_own_notes(table), request.source(entry.path, entry.options)
    job, spec = prepare_line(
        entry.line, view, source, entry.options, condition=condition, folder=entry.folder
    )
    return replace(case, job=job, spec=spec)


def _load(plans: Sequence[_Plan], room: int) -> Load:
    """Read one file, and make its cases. `room` is the number of cases that by-groups may add."""
    table = open_table(request.source(plans[0].entry.path, plans[0].entry.options))
    table.keep = True
    wanted = [attempt(partial(_wanted, table, plan)) for plan in plans]
    # If one column cannot be read, each case reads its own below, and only some fail.
    with suppress(WeakcsError):
        table.load(name for found in wanted if not isinstance(found, str) for name in found[1])
    cases: list[Case] = []
    used: set[str] = set()
    for plan, found in zip(plans, wanted, strict=True):
        made = found if isinstance(found, str) else attempt(partial(_split, table, *found, room))
        if isinstance(made, str):
            cases += plan.failed(made)
        else:
            cases += made
            used.update(found[1])
            room -= len(made) - len(plan.cases)
    return Load(_detached(table, used), cases)


def _wanted(table: Table, plan: _Plan) -> tuple[_Plan, tuple[str, ...]]:
    """Return the plan with any line read, and the columns it uses, which no horizon changes."""
    entry = plan.entry
    if entry.line is not None:
        plan = _Plan(entry, [_with_line(table, entry, case) for case in plan.cases])
    spec = plan.cases[0].spec
    assert spec is not None and isinstance(spec.model, Model)
    with entering(line=entry.line is not None):
        in_model = columns_used(with_own_notes(table), spec.model, spec.variance)
    names = (*in_model, *listed(entry.by, table.names))
    # Refuses an absent or repeated name, without reading, so that it cannot spoil the one pass.
    for name in names:
        table._position(name)
    return plan, names


def _split(table: Table, plan: _Plan, names: Sequence[str], room: int) -> list[Case]:
    """Return the plan's cases for each by-group, with a group's horizons side by side."""
    table.load(names)
    entry, spec = plan.entry, plan.cases[0].spec
    if not entry.by:
        return list(plan.cases)
    assert spec is not None and isinstance(spec.model, Model)
    groups, notes = find_groups(table, spec.model, spec.variance, listed(entry.by, table.names))
    if (len(groups) - 1) * len(plan.cases) > room:
        raise UsageError(f"Its groups take the batch past {MAX_CASES:,} cases. Split the batch.")
    parts = [replace(case, notes=notes, share=case.share / len(groups)) for case in plan.cases]
    return [_in_group(table, entry, case, group) for group in groups for case in parts]


def _in_group(table: Table, entry: Entry, case: Case, group: Group) -> Case:
    """Return the case on the rows of one by-group."""
    case = replace(case, group=group.values)
    if entry.line is not None:
        # The dummies that xi keeps depend on the sample, so the line is read again.
        found = attempt(partial(_with_line, table, entry, case, group.condition))
        return replace(case, error=found) if isinstance(found, str) else found
    spec = case.spec
    assert spec is not None and isinstance(spec.model, Model)
    return replace(case, spec=replace(spec, model=replace(spec.model, condition=group.condition)))


def _detached(table: Table, names: set[str]) -> Table:
    """The same table with no tie to its file, so that it can be sent to another process."""
    rows = table.rows if names else 0
    columns = {table._position(name): table._column(name) for name in names}
    read = partial(_picked, rows, columns)
    try:
        labels: ValueLabels | WeakcsError = table.value_labels()
    except WeakcsError as error:
        labels = error
    held = partial(_held, labels)
    imported = dict(table.imported).copy
    detached = Table(
        table.label, table.names, read, rows, table.series, table.notes, held, imported
    )
    detached.variable_labels = dict(table.variable_labels)
    return detached


def _held(labels: ValueLabels | WeakcsError) -> ValueLabels:
    """Return the value labels, or raise the error met in reading them, once a case uses them."""
    if isinstance(labels, WeakcsError):
        raise labels
    return labels


def _picked(rows: int, columns: dict[int, Column], places: list[int]) -> tuple[int, list[Column]]:
    return rows, [columns[place] for place in places]
