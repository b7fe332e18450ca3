"""A decorator that gives a command the flags of some options."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import click

from weakcs.cli.parsing import Completion, NumberList, WordList, file_names, one_of
from weakcs.core import options as opt
from weakcs.core import shares, values
from weakcs.core.horizons import horizon_list
from weakcs.core.option import Option
from weakcs.report import FORMATS
from weakcs.statistics import registry

F = TypeVar("F", bound=Callable[..., Any])


def _number_or_word(text: str) -> float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


_SETTINGS: dict[values.Kind, dict[str, Any]] = {
    values.text: {},
    values.texts: {"cls": WordList},
    values.optional_texts: {"cls": WordList},
    values.codes: {"cls": WordList},
    values.ranges: {"cls": WordList},
    horizon_list: {"cls": WordList},
    shares.shares: {"cls": WordList},
    shares.sector_clusters: {},
    values.expressions: {"multiple": True},
    values.switch: {"is_flag": True},
    values.whole: {"type": int},
    values.bandwidth: {"type": _number_or_word},
    values.real: {"type": float},
    values.reals: {"cls": NumberList},
}


def _completion(option: Option) -> Completion | None:
    if option.metavar == "FILE":
        return file_names
    if option is opt.test:
        return one_of(registry.names())
    words = FORMATS if option is opt.format else option.choices
    return one_of(words) if words else None


def flags(*options: Option, hidden: Iterable[Option] = (), **helps: str) -> Callable[[F], F]:
    """Add these flags, in the order of the help. `helps` rewords some for one command.

    `hidden` ones are accepted too, so that the reason they do not apply can be given.
    """
    unlisted = set(hidden)
    wanted = unlisted.union(options)
    listed = [(s, option) for s in opt.SECTIONS for option in s if option in wanted]

    def decorate(command: F) -> F:
        for section, option in reversed(listed):
            command = click.option(
                option.flag,
                metavar=option.metavar or None,
                help=helps.get(option.name, option.help),
                hidden=option in unlisted,
                shell_complete=_completion(option),
                **_SETTINGS[option.kind],
            )(command)
            command.__click_params__[-1].section = section.title  # type: ignore[attr-defined]
        return command

    return decorate
