"""What stands before the model in a do-file's line: prefixes such as `quietly`, and the command."""

import re
from dataclasses import dataclass, replace

from weakcs.core import options as opt
from weakcs.core.errors import DataError, UsageError, suggestion
from weakcs.data.table import Table, shown
from weakcs.stata.abbreviations import candidates
from weakcs.stata.equation import has_instrumented
from weakcs.stata.estimators import IVREGRESS_METHODS, LINE_ESTIMATORS
from weakcs.stata.other_commands import COMMANDS, ESTAT, without_model
from weakcs.stata.syntax import HIDDEN, LineOption, command_and_options, outline, take, words

# Far more than any line has. Each prefix costs a pass over the line.
MAX_PREFIXES = 20

_QUIET = r"qui(?:e|et|etl|etly)?|cap(?:t|tu|tur|ture)?|n(?:o|oi|ois|oisi|oisil|oisily)?"
_BARE = rf"(?:{_QUIET}|_?eststo|xi|asdoc|nobreak|vers(?:i|io|ion)?\s+[0-9.]+)"
# The prefixes that take a name or options, and with those a colon.
_WITH_COLON = re.compile(
    r"(?:_?eststo(?:\s+[^\s,]+)?|vers(?:i|io|ion)?\s+[0-9.]+|(?P<xi>xi))\s*(?:,.*)?", re.DOTALL
)
# These only report on the command after their colon. A colon before a slash is a drive's.
_REPORTING = words("outreg2 collect logout timeit")
_END_OF_PREFIX = re.compile(r":(?![\\/])")
# asdoc has no colon, and puts its options among the estimator's.
_ASDOC_OPTIONS = words(
    "replace append nest nested reset wide label tzok hide save() title() dec() fs() font() "
    "cnames() keep() drop() stat() add() abb() rep() setstars() fhr() fhc()"
)
_REGRESS = words("reg regr regre regres regress")
_BY = "Give one group in if, or every group with by in a batch file."
_RESAMPLING = "The tests use their own variance: give robust or cluster() instead."
_REFUSED = {
    **dict.fromkeys(words("by bys byso bysor bysort statsby"), _BY),
    **dict.fromkeys(words("bootstrap bs bstrap jackknife jknife permute simulate"), _RESAMPLING),
    **dict.fromkeys(words("rolling nestreg stepwise sw fp mfp"), "Give one model and sample."),
    "svy": "Give the design's [pweight] and cluster() instead; strata are not supported.",
    "mi": "The tests cannot be combined over imputations.",
    "frame": "Save that frame, and give its file as the data.",
}
# Other names of the same commands: older releases, and a copy that saves the first stage.
_ALIASES = {
    **dict.fromkeys(words("ivreg28 ivreg29 ivreg210"), "ivreg2"),
    "xtivreg28": "xtivreg2",
    "reghdfe3": "reghdfe",
    "ivregress2": "ivregress",
}
_OTHER_COMMANDS = words(
    "ivpoisson ivqregress ivlasso ivreg2h xtabond xtdpd xtdpdsys xtdpdgmm xthtaylor ddml gmm "
    "reg3 areg xtreg ppmlhdfe"
)
_COMMANDS = "|".join(
    ("weakiv", "weakcs", *COMMANDS, *LINE_ESTIMATORS, *_ALIASES, *_REGRESS, *_OTHER_COMMANDS)
)
_SUPPORTED = ", ".join(LINE_ESTIMATORS)


@dataclass(frozen=True)
class Head:
    """The prefixes and commands that stand before a line's model.

    `xi` holds the options of that prefix, if it is there. `method` is ivregress's. `command` names
    the command for weak instruments, and its own `method` is `command_method`. If it is weakiv or
    weakcs, `weakiv` names it instead. `reporting` holds outreg2 and its like.
    """

    estimator: str | None = None
    method: str | None = None
    xi: list[LineOption] | None = None
    command: str | None = None
    command_method: str | None = None
    weakiv: str | None = None
    reporting: tuple[str, ...] = ()


def read_head(line: str, table: Table) -> tuple[Head, str]:
    """Return the prefixes and the command, and the rest of the line."""
    head, line = _without_prefixes(line, table)
    command, rest = _first_word(line)
    if command == "estat" and rest.startswith("weakrobust"):
        raise without_model(ESTAT)
    if command not in COMMANDS or command in table.places:
        return _estimator(line, head, table)
    if command == "rivtest" and rest[:1] in ("", ","):
        raise without_model(command)
    method, methods = None, COMMANDS[command].methods
    if methods:
        method, rest = _first_word(rest)
        if method not in methods:
            raise UsageError(f"After {command} comes {' or '.join(methods)}, not {shown(method)}.")
    head, rest = _estimator(rest, head, table)
    return replace(head, command=command, command_method=method), rest


def without_prefix_options(
    head: Head, options: list[LineOption]
) -> tuple[list[LineOption], list[str]]:
    """Return the options that are not a prefix's, and a note on each prefix that writes a file."""
    if "asdoc" in head.reporting:
        options = take(options, _ASDOC_OPTIONS)[1]
    return options, [
        f"{prefix} and its options bear only on Stata's own output. Here, {opt.output} saves the "
        "results."
        for prefix in head.reporting
    ]


def _estimator(line: str, head: Head, table: Table) -> tuple[Head, str]:
    first, rest = _first_word(line)
    estimator = _ALIASES.get(first, first)
    if first in _REGRESS:
        # Before (x = z), reg may be the outcome, or short for it.
        is_outcome = candidates(first, table) and has_instrumented(rest)
        estimator = "" if is_outcome else "regress"
    if estimator not in LINE_ESTIMATORS:
        _require_outcome(first, rest, table)
        return head, line
    if estimator != "ivregress":
        return replace(head, estimator=estimator), rest
    method, rest = _first_word(rest)
    if method not in IVREGRESS_METHODS:
        raise UsageError(f"After ivregress comes 2sls, liml or gmm, not {shown(method)}.")
    return replace(head, estimator=estimator, method=method), rest


def _without_prefixes(line: str, table: Table) -> tuple[Head, str]:
    head = Head()
    for _ in range(MAX_PREFIXES):
        first, rest = _first_word(line)
        # A colon after a quotation mark belongs to "label":name.
        marks = re.finditer(rf"{HIDDEN}\s*:|(:)", outline(line))
        colon = next((mark.start() for mark in marks if mark[1]), None)
        end = _END_OF_PREFIX.search(outline(line)) if first in _REPORTING else None
        with_colon = None if colon is None else _WITH_COLON.fullmatch(line[:colon])
        bare = re.match(rf"{_BARE}(?:\s*:\s*|\s+)", line)
        if end:
            head = replace(head, reporting=(*head.reporting, first))
            line = line[end.end() :].lstrip()
        elif with_colon:
            if with_colon["xi"]:
                head = replace(head, xi=command_and_options(with_colon[0])[1])
            line = line[with_colon.end() + 1 :].lstrip()
        elif first in ("weakiv", "weakcs"):
            head, line = replace(head, weakiv=first), rest
        elif bare and (colon is not None or _leads_to_command(line, table)):
            if first == "xi":
                head = replace(head, xi=[])
            if first == "asdoc":
                head = replace(head, reporting=(*head.reporting, first))
            line = line[bare.end() :]
        elif first in _REFUSED and (colon is not None or not candidates(first, table)):
            raise UsageError(
                f"The prefix {first} changes what is estimated, and is not supported. "
                + _REFUSED[first]
            )
        elif colon is None or first in (*LINE_ESTIMATORS, *_ALIASES, *_REGRESS, *COMMANDS):
            return head, line
        else:
            raise UsageError(
                f"The prefix {shown(line[: colon + 1])} is not supported. Those that are: "
                f"quietly, noisily, capture, nobreak, eststo, version, {', '.join(_REPORTING)}, "
                "asdoc and xi."
            )
    raise UsageError(f"The Stata line has {MAX_PREFIXES} prefixes or more. Leave them out.")


def _leads_to_command(line: str, table: Table) -> bool:
    """Whether the first words are prefixes. An outcome may be named n, or be abbreviated to cap."""
    run = re.match(rf"((?:{_BARE}\s+){{1,{MAX_PREFIXES}}})((?:{_COMMANDS})\s)?", line)
    return bool(run and (run[2] or not all(candidates(word, table) for word in run[1].split())))


def _first_word(text: str) -> tuple[str, str]:
    found = re.match(r"\w*(?![^\s,:(])|\S*", text)
    assert found is not None
    return found[0], text[found.end() :].lstrip()


def _require_outcome(first: str, rest: str, table: Table) -> None:
    """A line with no estimator starts with its outcome, and not with some other command."""
    if first in _OTHER_COMMANDS and first not in table.places:
        raise UsageError(f"The command {first} is not supported. Use one of {_SUPPORTED}.")
    if first.isidentifier() and re.match(r"\w", rest) and not candidates(first, table):
        raise DataError(
            f"{first:.40} is neither a supported command ({_SUPPORTED}) nor a variable in "
            f"{table.label}.{suggestion(first, (*LINE_ESTIMATORS, *table.names))}"
        )
