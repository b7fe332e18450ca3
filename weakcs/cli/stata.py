"""The commands for Stata's users: a Stata line at the shell, and the Stata command's own needs."""

from typing import TYPE_CHECKING, Any

import click

from weakcs import request
from weakcs.cli.emit import deliver, report_on
from weakcs.cli.flags import flags
from weakcs.cli.parsing import Command, file_names
from weakcs.core import options as opt

if TYPE_CHECKING:
    from weakcs.core.results import Result


@click.command(
    cls=Command,
    help="""weakiv's tests and exact sets, for a model given as a Stata command line.

LINE is a line of a do-file: [ESTIMATOR] y controls (x = instruments) [if] [in] [weight], options.
The estimator is ivregress, ivreg, ivreg2 (the default), ivreghdfe, reghdfe, xtivreg, xtivreg2,
xtabond2, ivprobit, ivtobit, acreg or ivreg_ss, or regress in the form y x w (z w). The options are
its own and weakiv's, with Stata's abbreviations and weakiv's defaults. Any other test is an option
of its own name, but fullclr for clr. weakiv, quietly, capture, noisily, eststo, outreg2, version
and xi may come first, and weakiv, rivtest or estat weakrobust may follow as a second command.

A .dta file brings its tsset or xtset; for other files, give --time and --panel.""",
    epilog="""Examples:
  weakcs iv wages.dta "lwage exper (educ = z1 z2 z3), robust"
  weakcs iv wages.dta "ivreg2 lwage (educ = z*) if exper>2, cl(state) md"
  weakcs iv wages.dta "lwage (educ = z*), gridpoints(500)" --method grid""",
)
@click.argument("data", shell_complete=file_names)
@click.argument("line")
@flags(*(option for option in opt.BY_NAME.values() if option.beside_line and option != opt.region))
def iv(data: str, line: str, **given: Any) -> None:
    """Run a Stata command line on a data file, and write the report."""
    from weakcs.stata.ivreg_ss import files_in

    source = request.source(data, given)

    def work() -> "Result":
        from weakcs.data.files import open_table
        from weakcs.stata.line import analyse_line

        return analyse_line(line, open_table(source), source, given)

    report_on(work, [data, *files_in(line)], given)


@click.group()
def stata() -> None:
    """Set up the Stata command weakcs, which takes weakiv's place in do-files."""


@stata.command(
    cls=Command,
    help="Copy the Stata command to Stata's PLUS folder, and record where this program is.\n\n"
    "Run it again after you upgrade or move weakcs.",
)
@click.option("--dir", "folder", metavar="FOLDER", help="Another folder on Stata's adopath.")
def install(folder: str | None) -> None:
    """Install the Stata command, and say how to use it."""
    from weakcs.stata.install import install_ado

    deliver(
        "\n".join(install_ado(folder)) + "\n"
        "In Stata, type: help weakcs\n"
        "If Stata has already run weakcs in this session, first type: discard\n"
        "If Stata does not find it, type sysdir there, and give its PLUS folder to --dir.\n",
        "table",
        None,
        [],
    )


@stata.command(cls=Command, hidden=True, help="Answer a request that the Stata command wrote.")
@click.argument("request_file")
@click.argument("answer_file")
def answer(request_file: str, answer_file: str) -> None:
    """Write the answer to a request of the Stata command."""
    from weakcs.stata.exchange import answer_request

    answer_request(request_file, answer_file)
