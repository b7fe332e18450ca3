"""The batch file. Users store these, so each key in docs/batch.md keeps its meaning."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from weakcs import request
from weakcs.batch.lists import Expander, read_lists
from weakcs.batch.loops import Loops, read_loops, unrolled
from weakcs.batch.style import Style
from weakcs.batch.style_keys import STYLE_KEYS, read_style
from weakcs.core import options as opt
from weakcs.core import values
from weakcs.core.doors import entering
from weakcs.core.errors import UsageError, WeakcsError, suggestion
from weakcs.core.option import Option
from weakcs.core.shares import files_named
from weakcs.data.files.content import MIB, fetch
from weakcs.stata.ivreg_ss import files_in

VERSION = 1
MAX_BYTES = 4 * MIB
# Entries, and also the cases that their by-groups and horizons make of them.
MAX_CASES = 10_000

# tomllib's time and memory grow with the square of a dotted key's parts. Ours have three at most.
_DEEP_KEY = r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}"""
# tomllib limits the digits of decimal numbers only, and Python refuses to print a longer one.
_LONG_NUMBER = r"\b0[xob][0-9a-fA-F_]{1000}"

_TOP_KEYS = ("version", "defaults", "spec", "lists", *STYLE_KEYS)
_OWN = (
    *(Option(name, values.text, "", "") for name in ("name", "table", "heading", "data", "line")),
    *(Option(name, values.texts, "", "") for name in ("by", "tests")),
)
# A joint region is for a plot of one model, which a batch does not draw.
_KEYS = {o.name: o for o in (*_OWN, *request.LINEAR) if o not in (opt.test, opt.region)}
_BESIDE_LINE = [name for name, option in _KEYS.items() if option in _OWN or option.beside_line]


@dataclass(frozen=True)
class Entry:
    """One [[spec]] with the defaults filled in, at one turn of its loops.

    `table` titles the table that it belongs to. With a Stata `line`, `options` stand beside that.
    Relative paths start from `folder`.
    """

    name: str
    table: str
    path: str
    by: tuple[str, ...]
    options: Mapping[str, Any]
    heading: str = ""
    line: str | None = None
    folder: str = ""

    @property
    def files(self) -> list[str]:
        """List the files that it reads."""
        return [self.path, *files_named(self.options), *files_in(self.line, self.folder)]

    @property
    def horizons(self) -> Sequence[int | None]:
        """Return the horizons of a local projection, or else None alone."""
        found: Sequence[int | None] = opt.checked(self.options, [opt.horizons]).get("horizons", ())
        return found or (None,)


def read_batch_file(path: str, data_folder: str | None = None) -> tuple[list[Entry], Style]:
    """Read a batch file into its entries, and the style of its tables.

    Data paths start from `data_folder`, or else from the folder of the batch file.
    """
    if data_folder is not None and not os.path.isdir(data_folder):
        raise UsageError(f"--data-dir {data_folder} is not a directory.")
    folder = os.path.dirname(path) if data_folder is None else data_folder
    text, expander = _text(path), Expander()
    with _within(path):
        document = _parse(text)
        defaults, specs = _sections(document)
    with _within(f"{path}, [lists]"):
        lists = read_lists(document["lists"], expander) if "lists" in document else None

    def expand(text: str) -> str:
        return text if lists is None else expander.text(text, lists, strict=True)

    with _within(path):
        style = read_style(document, expand)
    all_loops = _checked_loops(path, defaults, specs)
    entries: list[tuple[int, Entry]] = []
    count = 0
    for number, (own, loops) in enumerate(zip(specs, all_loops, strict=True), 1):
        with _within(f"{path}, [[spec]] {number}"):
            keys = {key: value for key, value in (defaults | own).items() if key != "each"}
            settable = _BESIDE_LINE if keys.get("line") or "line" in loops else _KEYS
            for made in unrolled(keys, loops, settable, lists, expander):
                _check({key: made[key] for key in loops if key in made})
                entry = _entry(made, folder)
                entries.append((number, entry))
                count += len(entry.horizons)
                if count > MAX_CASES:
                    raise UsageError(
                        f"Horizons take the batch past {MAX_CASES:,} cases. Split the batch."
                    )
    return _named(path, entries, all_loops), style


def _checked_loops(
    path: str, defaults: Mapping[str, Any], specs: Sequence[Mapping[str, Any]]
) -> list[Loops]:
    """Check each section's keys, and return each [[spec]]'s loops, counted but not unrolled."""
    with _within(f"{path}, [defaults]"):
        _check(defaults)
        inherited = read_loops(defaults, {})
    all_loops, count = [], 0
    for number, own in enumerate(specs, 1):
        with _within(f"{path}, [[spec]] {number}"):
            _check(own)
            all_loops.append(read_loops(own, inherited))
            count += math.prod(map(len, all_loops[-1].values()))
            if count > MAX_CASES:
                raise UsageError(
                    f"Loops make {count:,} specifications, past the limit of {MAX_CASES:,}. "
                    "Split the batch."
                )
    return all_loops


def _named(path: str, entries: Sequence[tuple[int, Entry]], loops: Sequence[Loops]) -> list[Entry]:
    """Number the entries that have no name, and those of loops that share one in their table.

    Each comes with the number of its [[spec]], which is its own in a file without loops.
    """
    uses = Counter((entry.table, entry.name) for _, entry in entries)
    columns: Counter[str] = Counter()
    by_table = any(loops)
    named: dict[tuple[str, str], Entry] = {}
    for number, entry in entries:
        columns[entry.table] += 1
        name = entry.name
        if not name or (loops[number - 1] and uses[entry.table, name] > 1):
            name = f"{name} ({columns[entry.table] if by_table else number})".lstrip()
        if (entry.table, name) in named:
            raise UsageError(
                f"{path}, [[spec]] {number}: The name {name!r:.60} is taken. Give each its own."
            )
        named[entry.table, name] = replace(entry, name=name)
    return list(named.values())


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        with entering("batch"):
            yield
    except WeakcsError as error:
        raise UsageError(f"{place}: {error}") from None


def _text(path: str) -> str:
    if os.path.isdir(path):
        raise UsageError(f"{path} is a directory. Name a batch file.")
    content = fetch(path, last_use=True)
    if content.size > MAX_BYTES:
        raise UsageError(f"{path} is over the limit of {MAX_BYTES // MIB} MiB for a batch file.")
    with content.open() as stream:
        try:
            text = stream.read().decode(content.encoding(None))
        except UnicodeError:
            raise UsageError(f"{path} is not text in UTF-8. Save it with that encoding.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parse(text: str) -> dict[str, Any]:
    for pattern, what in ((_DEEP_KEY, "a key of too many parts"), (_LONG_NUMBER, "a huge number")):
        found = re.search(pattern, text)
        if found:
            line = text.count("\n", 0, found.start()) + 1
            raise UsageError(f"Line {line} has {what}. Shorten it.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError("Its lists are nested too deeply. One level is all they need.") from None
    except ValueError as error:
        raise UsageError(
            f"This is not valid TOML: {error}. Write key = value, with text in straight quotes, "
            "and in 'single' ones if it holds a backslash or a double quote."
        ) from None


def _sections(document: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    version = document.get("version", VERSION)
    if version != VERSION or isinstance(version, bool):
        raise UsageError(
            f"Its version is {version!r:.20}, and this weakcs reads version = {VERSION}. "
            "Correct the number, or upgrade weakcs."
        )
    for key in document:
        if key not in _TOP_KEYS:
            known = key in _KEYS or key == "each"
            hint = " Put it under [defaults]." if known else suggestion(key, _TOP_KEYS)
            raise UsageError(f"There is no top-level key {key!r:.60}.{hint}")
    defaults, specs = document.get("defaults", {}), document.get("spec")
    if not isinstance(defaults, dict):
        raise UsageError("Write the defaults once, under [defaults] in single brackets.")
    if not (specs and isinstance(specs, list) and all(isinstance(s, dict) for s in specs)):
        raise UsageError("Start each specification with [[spec]], in double brackets.")
    if len(specs) > MAX_CASES:
        raise UsageError(f"{len(specs):,} specifications are past the limit of {MAX_CASES:,}.")
    return _with_underscores(defaults), list(map(_with_underscores, specs))


def _with_underscores(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Take a key that is spelled as its flag, such as spatial-kernel, for the option's name."""
    found = dict(keys)
    for key in keys:
        name = key.replace("-", "_")
        if name != key and name in _KEYS:
            if name in keys:
                raise UsageError(f"{key} and {name} are the same key. Keep one.")
            found[name] = found.pop(key)
    if isinstance(found.get("each"), dict):
        found["each"] = _with_underscores(found["each"])
    return found


def _check(keys: Mapping[str, Any]) -> None:
    """Refuses unknown keys, and values of the wrong type."""
    misplaced = [key for key in keys if key in _TOP_KEYS]
    if misplaced and misplaced[0] in ("lists", "labels", "indicate"):
        raise UsageError(f"Write [{misplaced[0]}] as a heading of its own.")
    if misplaced:
        raise UsageError(f"{misplaced[0]} belongs at the top, before any heading in brackets.")
    flags = [key for key in keys if key in ("format", "output", "jobs", "layout")]
    if flags:
        raise UsageError(f"Give --{flags[0]} on the command line, not in the file.")
    opt.require_known(keys, [*_KEYS, "each"])
    opt.checked(_in_force(keys), _KEYS.values())


def _in_force(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys that apply. TOML has no null, so false withdraws a default of any type."""
    kept = {key: value for key, value in keys.items() if value is not False}
    # A code for missing, such as -99, needs no quotes.
    codes = kept.get("missing")
    if codes is not None:
        codes = codes if isinstance(codes, list) else [codes]
        kept["missing"] = [str(c) if type(c) in (int, float) else c for c in codes]
    return kept


def _entry(keys: Mapping[str, Any], folder: str) -> Entry:
    rest = _in_force(keys)
    if "line" in rest:
        _require_beside_line(rest)
    data = rest.pop("data", None)
    if data is None:
        raise UsageError('It names no data. Add data = "FILE" to it or to [defaults].')
    for clusters in files_named(rest):
        rest[opt.sector_clusters.name] = _path(clusters, folder)
    return Entry(
        name=rest.pop("name", ""),
        table=rest.pop("table", ""),
        path=_path(data, folder),
        by=values.texts("by", rest.pop("by", ())),
        heading=rest.pop("heading", ""),
        line=rest.pop("line", None),
        options=rest,
        folder=folder,
    )


def _path(text: str, folder: str) -> str:
    if any(character < " " for character in text):
        raise UsageError(f"{text!r:.80} is no path. Write / for \\, or use 'single quotes'.")
    # Forward slashes work everywhere, so a file written on Windows runs on a server too.
    path = os.path.join(folder, os.path.expanduser(text.replace("\\", "/")))
    return os.path.join(os.curdir, path) if path == "-" else path


def _require_beside_line(keys: Mapping[str, Any]) -> None:
    """Raise UsageError for a key that a Stata line would leave without effect."""
    for key in keys:
        if key in _BESIDE_LINE:
            continue
        withdraw = f"If it is a default, withdraw it with {key} = false."
        if _KEYS[key] in opt.HORIZONS:
            raise UsageError(f"{key} needs the keys y, x and z in place of a line. {withdraw}")
        with entering(line=True):
            spelled = str(_KEYS[key])
        raise UsageError(f"With a Stata line, {key} belongs in the line, as {spelled}. {withdraw}")
