"""The command for many specifications, and the writing of several results."""

import os
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from weakcs.batch.style import DEFAULT_DIGITS, LAYOUT_NAMES, PANELS, Style, restyled
from weakcs.cli.emit import deliver, prepare, show
from weakcs.cli.flags import flags
from weakcs.cli.parsing import Command, WordList, file_names
from weakcs.cli.progress import progress_bar
from weakcs.core import options as opt
from weakcs.core.errors import DataError, UsageError
from weakcs.core.values import require_choice, require_range
from weakcs.report.layout import prose

if TYPE_CHECKING:
    from weakcs.batch.cases import Case

# Windows allows a pool no more processes.
MAX_JOBS = 61
FAILURES_SHOWN = 10

F = TypeVar("F", bound=Callable[..., Any])


def presentation(command: F) -> F:
    """Add the flags that lay out a table of several results."""
    layouts = "paper; tidy; or the specifications as columns or as rows."
    panels = f"With --layout paper: any of {', '.join(PANELS)} (the default), or none."
    digits = f"With --layout paper: the decimals (default: {DEFAULT_DIGITS})."
    command = click.option("--panels", cls=WordList, metavar="NAME...", help=panels)(command)
    command = click.option("--digits", type=int, metavar="N", help=digits)(command)
    return click.option("--layout", metavar="NAME", help=layouts)(command)


def style_of(
    layout: str | None,
    format: str,
    digits: int | None,
    panels: Sequence[str] | None,
    base: Style | None = None,
) -> Style:
    """Check those flags, and return the `base` style with what they change."""
    if layout is not None:
        require_choice("--layout", layout, LAYOUT_NAMES)
        if format in ("csv", "json") and layout != "tidy":
            raise UsageError(
                f"--layout {layout} is for table, latex, markdown and html, not {format}."
            )
    for flag, given in (("--digits", digits is not None), ("--panels", bool(panels))):
        if given and layout != "paper":
            raise UsageError(f"{flag} is for --layout paper. Add that, or leave it out.")
    return restyled(base or Style(), digits, panels or None, "--")


def write_cases(
    cases: "Sequence[Case]",
    *,
    format: str,
    output: str | None,
    plot: str | None,
    layout: str | None,
    style: Style,
    inputs: Sequence[str],
) -> None:
    """Write the table and the figure, then any advice, and then report any failures."""
    from weakcs.batch.paper_notes import advice, numbered
    from weakcs.batch.report import batch_text, tables

    pictures = {}
    if plot is not None and any(case.result for case in cases):
        from weakcs.batch.plot import plot_bytes

        pictures[plot] = plot_bytes(cases, style, os.path.splitext(plot)[1].lower())
    deliver(batch_text(cases, format, layout, style), format, output, inputs, pictures)
    if layout == "paper" and sys.stderr is not None:
        for title, own in tables(cases).items():
            lines = prose(f"{title}{'. ' * bool(title)}{line}" for line in advice(numbered(own)))
            show("".join(f"{line}\n" for line in lines), sys.stderr)
    failures = [f"  {case.label}: {case.error}" for case in cases if case.error]
    if failures:
        lead = f"{len(failures):,} of {len(cases):,} specifications failed, as the output records."
        more = ["  ..."] * (len(failures) > FAILURES_SHOWN)
        raise DataError("\n".join([lead, *failures[:FAILURES_SHOWN], *more]))


@click.command(
    cls=Command,
    help="Run every specification in a TOML file, and write the results as one table.\n\n"
    "Keys are named as the flags of weakcs all, with tests for --test. Besides them, data is the "
    "file, name labels a specification, table titles its table, and by repeats it for each group. "
    "If a specification fails, the others are still written and the exit status is 1.",
    epilog="""Example, with this in specs.toml:
  version = 1
  [defaults]
  data = "card.dta"
  y = "lwage"
  x = "educ"
  z = "nearc2 nearc4"
  robust = true
  [[spec]]
  name = "No controls"
  [[spec]]
  name = "Controls"
  controls = "exper black"
  by = "south"

  weakcs batch specs.toml --jobs 4 --output table.tex""",
)
@click.argument("specs", shell_complete=file_names)
@click.option("--jobs", type=int, default=1, metavar="N", help="Use N processes (default: 1).")
@click.option("--data-dir", metavar="DIR", help="The folder of the data (default: that of SPECS).")
@presentation
@flags(opt.format, opt.output, opt.plot, plot="Draw the sets across specifications or horizons.")
def batch(
    specs: str,
    jobs: int,
    data_dir: str | None,
    layout: str | None,
    digits: int | None,
    panels: Sequence[str] | None,
    format: str | None,
    output: str | None,
    plot: str | None,
) -> None:
    """Run a batch file, write its results, and then report any failures."""
    from weakcs.batch.file import read_batch_file
    from weakcs.batch.run import run_batch

    require_range("--jobs", jobs, (1, MAX_JOBS))
    entries, own = read_batch_file(specs, data_dir)
    inputs = list(dict.fromkeys([specs, *(path for entry in entries for path in entry.files)]))
    format = prepare(format, output, plot, inputs)
    style = style_of(layout, format, digits, panels, own)
    with progress_bar():
        cases = run_batch(entries, jobs)
    write_cases(
        cases, format=format, output=output, plot=plot, layout=layout, style=style, inputs=inputs
    )
