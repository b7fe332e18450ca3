"""From a result to the screen and to files."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from weakcs.cli.progress import progress_bar
from weakcs.core.errors import DataError, UsageError
from weakcs.core.output import require_writable, write_files
from weakcs.core.shares import files_named
from weakcs.core.spec import Specification
from weakcs.core.values import require_choice
from weakcs.report import FORMATS, PLOT_SUFFIXES, render

if TYPE_CHECKING:
    from weakcs.core.results import Result

_EXTENSIONS = {".json": "json", ".csv": "csv", ".tex": "latex", ".md": "markdown", ".html": "html"}
# A table under one of these names would be a file that its own program cannot open.
_UNWRITABLE = (".xlsx", ".xls", ".dta", ".docx", ".parquet", ".gz", ".zip", *PLOT_SUFFIXES)


def report_on(work: Callable[[], "Result"], files: Sequence[str], given: Mapping[str, Any]) -> None:
    """Check the outputs, do the work, and write its report and plot. None may replace an input."""
    output, plot, inputs = given["output"], given["plot"], [*files, *files_named(given)]
    format = prepare(given["format"], output, plot, inputs)
    pictures = {}
    with progress_bar():
        result = work()
        if plot is not None:
            from weakcs.report.plot import plot_bytes

            pictures[plot] = plot_bytes(result, _suffix(plot))
    text = _table(result, output, given["verbose"]) if format == "table" else render(result, format)
    deliver(text, format, output, inputs, pictures)


def _table(result: "Result", output: str | None, verbose: bool) -> str:
    if output in (None, "-") and sys.stdout is not None and sys.stdout.isatty():
        from weakcs.report.terminal import terminal_text

        return terminal_text(result, sys.stdout, verbose=verbose)
    from weakcs.report.table import table_text

    return table_text(result, verbose=verbose)


def answer(spec: Specification, given: Mapping[str, Any]) -> None:
    """Run a specification, and write its report and plot."""

    def work() -> "Result":
        from weakcs import analysis

        return analysis.run(spec)

    report_on(work, [spec.source.path], given)


def prepare(
    format: str | None,
    output: str | None,
    plot: str | None,
    inputs: Sequence[str],
    formats: tuple[str, ...] = FORMATS,
) -> str:
    """Check that the outputs can be written, and return the format. Call it before the work."""
    if plot is not None and _suffix(plot) not in PLOT_SUFFIXES:
        raise UsageError(f"--plot {plot}: the name must end in {', '.join(PLOT_SUFFIXES)}.")
    files = (None if output == "-" else output, plot)
    require_writable([path for path in files if path is not None], inputs)
    if format is not None:
        require_choice("--format", format, formats)
        return format
    suffix = _suffix(output or "")
    implied = _EXTENSIONS.get(suffix, formats[0])
    if suffix in _UNWRITABLE or implied not in formats:
        raise UsageError(
            f"--output {output}: this command writes {', '.join(formats)}, not {suffix} files."
            + (" Use --plot for a picture." if suffix in PLOT_SUFFIXES else " Choose another name.")
        )
    return implied


def deliver(
    text: str,
    format: str,
    output: str | None,
    inputs: Sequence[str],
    others: Mapping[str, bytes] | None = None,
) -> None:
    """Write a report's text and the files in `others`.

    On standard output a table takes the stream's encoding, and other formats are UTF-8 in a pipe.
    """
    files = dict(others or {})
    if output is not None and output != "-":
        write_files({output: text.encode(errors="replace"), **files}, inputs)
        return
    write_files(files, inputs)
    try:
        show(text, sys.stdout, utf8=format != "table")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write to standard output: {error.strerror}.") from error


def show(text: str, stream: TextIO | None, *, utf8: bool = False) -> None:
    """Write with '?' for what the stream cannot encode, or as UTF-8 unless it is a terminal."""
    if stream is None:
        raise OSError(0, "it is closed")
    if utf8 and not stream.isatty() and hasattr(stream, "buffer"):
        stream.flush()
        stream.buffer.write(text.encode(errors="replace"))
    else:
        encoding = stream.encoding or "utf-8"
        stream.write(text.encode(encoding, "replace").decode(encoding))
    stream.flush()


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
