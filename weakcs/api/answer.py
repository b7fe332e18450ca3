"""The steps that `iv` and `gmm` share, from their data and options to a result."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from weakcs import request
from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.results import Result
from weakcs.core.spec import Specification
from weakcs.data.files import open_table
from weakcs.data.table import Table, frame_table


def wants_sets(sets: object, given: opt.Given) -> bool:
    """Return `sets`, once checked. If it is false, refuse the options that only a set can use."""
    if sets not in (True, False):
        raise UsageError(f"sets must be True or False, not {sets!r:.60}.")
    if not sets:
        for name in opt.checked(given, (opt.method, opt.degree, opt.project, opt.region), opt.GRID):
            raise UsageError(
                f"{name} is for confidence sets. Leave it out, or leave out sets=False."
            )
    return bool(sets)


def runner(
    spec: Specification, run: Callable[[Specification], Result], *, sets: bool
) -> Callable[[bool], Result]:
    """Return a function that runs the model, given whether the result is for a plot.

    A plot may need a joint region.
    """

    def result(plotted: bool) -> Result:
        inference = replace(spec.inference, sets=sets or plotted, plotted=plotted)
        return run(replace(spec, inference=inference))

    return result


def path_of(data: object) -> str | None:
    """Return the data's path, or None if the data are not given as a path."""
    return os.fsdecode(data) if isinstance(data, str | os.PathLike) else None


def table_of(data: object, given: opt.Given) -> Table:
    """Open a data file or a data frame as a table."""
    path = path_of(data)
    if path is not None:
        return open_table(request.source(path, given))
    for name in opt.checked(given, opt.SOURCE):
        raise UsageError(f"{name} is for reading a file. With a data frame, leave it out.")
    frames: list[Any] = [data, given.get(opt.shares.name)]
    indexes = [each.index for each in frames if hasattr(each, "iloc") and each.ndim == 2]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise UsageError(
            "The shares and the data have different indexes, so their rows may not match. Give "
            "the shares the data's index, or give shares.to_numpy() if they are in its order."
        )
    return frame_table(data)
