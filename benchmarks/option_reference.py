"""Writes docs/options.md, and the ado's list of options, from the options and the tests."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

from weakcs import request
from weakcs.cli.batch import batch
from weakcs.cli.commands import summaries
from weakcs.core import options as opt
from weakcs.core.doors import entering
from weakcs.core.option import Option
from weakcs.stata.choices import known_signatures
from weakcs.statistics import registry

PAGE = Path(__file__).parents[1] / "docs" / "options.md"
ADO = PAGE.parents[1] / "stata_ado" / "weakcs.ado"
# The ado declares these itself, since it acts on them.
ADO_OPTIONS = ("estadd", "estadd()", "ESTUSEwald()", "ESTSTOREwald()", "DISPLAYwald", "VERsion")
_TABLE_FLAGS = ("layout", "digits", "panels")
_OPENING = """\
<!-- Written by `make options` from weakcs/core/options.py. -->
# Commands and options

`weakcs COMMAND --help` lists the options that a command takes. A blank below means that Python or
Stata has no such option. [Stata](stata.md) and [batch files](batch.md) add a few of their own.
"""


def page() -> str:
    commands = [(f"`{name}`", text, _stata_test(name)) for name, text in summaries().items()]
    parts = [_OPENING, _table("Commands", ("Command", "Gives", "Stata's name"), commands)]
    for section in opt.SECTIONS:
        rows = [(_shell(o), _meaning(o), _python(o), _stata(o)) for o in section]
        parts.append(_table(section.title, ("Shell", "Meaning", "Python", "Stata"), rows))
    tables = [(f"`--{p.name} {p.metavar}`", p.help) for p in batch.params if p.name in _TABLE_FLAGS]
    parts.append(_table("Tables for a paper", ("Shell", "Meaning"), tables))
    return "\n".join(parts)


def ado() -> str:
    """The ado as it stands, but for its list of the options that the program reads."""
    others = " ".join(each for each in known_signatures() if each not in ADO_OPTIONS)
    # Stata would take a lower-case `noci` for the negation of `ci`.
    lines = textwrap.wrap(others.replace("noci", "NOCI"), 80)
    statement = " ///\n\t\t".join(["\tlocal others", *lines])
    text = ADO.read_text(encoding="utf-8")
    return re.sub(r"\tlocal others (?:.*///\n)+.*", statement, text, count=1)


def _table(title: str, head: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row).rstrip() for row in (head, *rows)]
    lines.insert(1, "|".join(["---"] * len(head)))
    return "\n".join([f"## {title}", "", *lines, ""])


def _stata_test(command: str) -> str:
    return f"`{registry.test(command).stata_name}`" if command in registry.names() else ""


def _shell(option: Option) -> str:
    with entering("shell"):
        return f"`{option(option.metavar)}`"


def _meaning(option: Option) -> str:
    if option.limits is None:
        return option.help
    low, high = map(_number, option.limits)
    return f"{option.help} From {low} to {high}."


def _number(value: float) -> str:
    if not isinstance(value, int):
        return f"{value:g}"
    is_large_power = value > 10**6 and value.bit_count() == 1
    return f"2^{value.bit_length() - 1}" if is_large_power else f"{value:,}"


def _python(option: Option) -> str:
    is_keyword = option in (*request.LINEAR, *request.GMM)
    with entering("python"):
        return _code(str(option)) if is_keyword or option.python else ""


def _stata(option: Option) -> str:
    # The Stata command has no moment conditions, and takes only what can stand in its line.
    if not option.stata and (option.beside_line or option in opt.MOMENTS):
        return ""
    if option.stata and " " in option.stata:
        return option.stata
    with entering("stata"):
        return _code(str(option))


def _code(spelling: str) -> str:
    return " or ".join(f"`{each}`" for each in spelling.split(" or "))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    ADO.write_text(ado(), encoding="utf-8")
