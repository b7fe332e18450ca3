"""The commands for a linear IV model given by flags."""

from typing import Any

import click

from weakcs import request
from weakcs.cli.batch import presentation, style_of, write_cases
from weakcs.cli.emit import answer, deliver, prepare
from weakcs.cli.flags import flags
from weakcs.cli.parsing import Command, file_names
from weakcs.cli.progress import progress_bar
from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.shares import files_named
from weakcs.report import COMPARISON_FORMATS
from weakcs.statistics import registry

_DATA = """DATA is a .dta, .csv, Excel, R, Parquet, SPSS or SAS file, or - for standard input.
A VARLIST may be typed z1 z2, "z1 z2" or z1,z2, and may hold Stata's terms: z*, z1-z4, i.g,
c.a#c.b, L(1/4).x."""
_MOMENTS = "DATA may also be a moments file, which needs no model or variance options."
_MODEL = "--y lwage --x educ --z z1 z2 z3"
_LINEAR = (*opt.MODEL, *opt.VARIANCE, *opt.SOURCE)


def test_command(name: str) -> click.Command:
    """Return the command of one test, or `all`."""
    summary, idle = "The main tests and their sets, or those chosen with --test.", []
    moments = f" {_MOMENTS}"
    example = f"\n  weakcs {name} moments.json --level 90 --null -0.5 --plot sets.pdf"
    if name != "all":
        listing = registry.listing(name)
        if listing.rows or listing.many:
            moments = example = ""
        # Any test can be interpolated.
        read = (*listing.reads, opt.tolerance, opt.degree)
        summary, idle = listing.summary, [o for o in registry.particular_options() if o not in read]

    @click.command(
        name,
        cls=Command,
        help=f"{summary}\n\n{_DATA}{moments}",
        epilog=f"""Examples:
  weakcs {name} wages.dta {_MODEL} --robust
  weakcs {name} wages.dta {_MODEL} \\
      --controls exper i.region --if "exper > 2" --cluster state --format json{example}""",
    )
    @click.argument("data", shell_complete=file_names)
    @flags(
        *(option for option in request.LINEAR if option != opt.test or name == "all"),
        *opt.OUTPUT,
        test=f"Any of {', '.join(registry.names())}.",
        hidden=idle,
    )
    @presentation
    def command(data: str, **given: Any) -> None:
        given.setdefault("test", name)
        look = {key: given.pop(key) for key in ("layout", "digits", "panels")}
        if opt.checked(given, opt.HORIZONS) or any(v not in (None, ()) for v in look.values()):
            _answer_as_batch(data, given, **look)
        else:
            answer(request.specification(data, given), given)

    return command


def _answer_as_batch(
    data: str, given: dict[str, Any], layout: str | None, digits: int | None, panels: Any
) -> None:
    """Run each horizon, or else the one model, and write the results as a batch does."""
    output, plot, inputs = given["output"], given["plot"], [data, *files_named(given)]
    # A batch's plot shows the sets, and so needs no joint region.
    specs = request.specifications(data, given | {"plot": None})
    format = prepare(given["format"], output, plot, inputs)
    style = style_of(layout, format, digits, panels)
    if given["verbose"]:
        raise UsageError(
            f"{opt.verbose} cannot go with {opt.horizons} or --layout. "
            f"{opt.format('json')} has every error bound."
        )
    if layout is None and format not in ("csv", "json"):
        layout = "rows"
    from weakcs.cli.horizons import run_cases

    with progress_bar():
        cases = run_cases(specs)
    write_cases(
        cases, format=format, output=output, plot=plot, layout=layout, style=style, inputs=inputs
    )


@click.command(
    cls=Command,
    help="Save the reduced form R and its covariance Sigma as a moments file.\n\n"
    "The file is all that the tests need: it gives the same sets as the data, at once, and can be "
    f"shared where the data cannot.\n\n{_DATA}",
    epilog=f"""Example:
  weakcs moments wages.dta {_MODEL} --output moments.json
  weakcs all moments.json""",
)
@click.argument("data", shell_complete=file_names)
@flags(*_LINEAR, opt.output, hidden=opt.HORIZONS, output="Write to FILE, not to standard output.")
def moments(data: str, output: str | None, **given: Any) -> None:
    """Write the reduced form of a linear model as a moments file."""
    request.refuse_horizons(given, "weakcs moments")
    spec = request.specification(data, given)
    format = prepare(None, output, None, [data, *files_named(given)], ("json",))
    from weakcs import analysis
    from weakcs.data.moments_file import moments_text

    with progress_bar():
        reduced = analysis.reduce(spec, regressions=True)
    deliver(moments_text(reduced), format, output, [data])


@click.command(
    cls=Command,
    help="Show the exact, Chebyshev and grid sets side by side, with what each one loses.\n\n"
    f"{_DATA} {_MOMENTS}",
    epilog=f"""Examples:
  weakcs compare wages.dta {_MODEL} --robust
  weakcs compare moments.json --test lm --gridpoints 1000 --format json""",
)
@click.argument("data", shell_complete=file_names)
@flags(
    *(*_LINEAR, opt.test, opt.level, *registry.particular_options(), *opt.GRID),
    *(opt.format, opt.output),
    hidden=opt.HORIZONS,
    format="table (default), json or csv.",
)
def compare(data: str, format: str | None, output: str | None, **given: Any) -> None:
    """Write the sets of each method side by side."""
    request.refuse_horizons(given, "weakcs compare")
    spec = request.specification(data, given, compared=True)
    format = prepare(format, output, None, [data, *files_named(given)], COMPARISON_FORMATS)
    from weakcs import analysis
    from weakcs.report.compare import comparison_text

    with progress_bar():
        comparison = analysis.compare(spec)
    deliver(comparison_text(comparison, format), format, output, [data])
