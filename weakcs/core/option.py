"""What is declared about an option, and how each door spells it."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from weakcs.core.doors import current_door
from weakcs.core.values import Kind, require_choice, require_range, switch


@dataclass(frozen=True, eq=False)
class Option:
    """`name` is the key in a batch file, and the flag, which has hyphens for any underscores.

    `batch`, `python` and `stata` are given only where those doors do not use the name. An option
    that is `beside_line` is no part of a Stata line, and keeps the spelling of the door around it.
    """

    name: str
    kind: Kind
    metavar: str
    help: str
    _: KW_ONLY
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None
    batch: str | None = None
    python: str | None = None
    stata: str | None = None
    stata_values: Mapping[str, str] = field(default_factory=dict)
    beside_line: bool = False

    @property
    def keyword(self) -> str:
        """Return the option's name in a Python call."""
        return self.python or self.name

    @property
    def flag(self) -> str:
        """Return the option's spelling at the shell."""
        return "--" + self.name.replace("_", "-")

    def __str__(self) -> str:
        """The option as the user would type it, for a message."""
        return self()

    def __call__(self, value: str | None = None) -> str:
        """The same with a value, such as --method exact."""
        door = current_door()
        if door.line and (door.host == "stata" or not self.beside_line):
            if self.stata:
                return self.stata_values.get(value or "", self.stata)
            return self.name if self.kind is switch else f"{self.name}({value or ''})"
        if door.host == "shell":
            return self.flag + (f" {value}" if value else "")
        if door.host == "batch":
            key = self.batch or self.name
            return f"{key} = {_literal(value)}" if value else f"the key {key}"
        if not self.keyword.isidentifier():
            return self.keyword
        return f"{self.keyword}={True if self.kind is switch else _literal(value)}"

    def require(self, value: Any) -> None:
        """Raise UsageError for a value outside the choices or the limits. None always passes."""
        if self.choices and value is not None:
            require_choice(self, value, self.choices)
        if self.limits:
            require_range(self, value, self.limits)


class Section:
    """Options that stand under one heading in the help. `shared` holds fields that all have."""

    def __init__(self, title: str, **shared: Any) -> None:
        self.title, self._shared = title, shared
        self._options: list[Option] = []

    def add(self, name: str, kind: Kind, metavar: str, help: str, **rest: Any) -> Option:
        """Declare an option in this section, and return it."""
        self._options.append(Option(name, kind, metavar, help, **self._shared, **rest))
        return self._options[-1]

    def __iter__(self) -> Iterator[Option]:
        return iter(self._options)


def _literal(value: str | None) -> str:
    """As Python and TOML both write it."""
    if value is None:
        return ""
    return value if value.replace(".", "", 1).isdecimal() else f'"{value}"'
