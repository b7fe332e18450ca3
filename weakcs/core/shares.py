"""The values that a shift-share variance takes: the shares, and the clusters of their sectors."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from weakcs.core.errors import UsageError
from weakcs.core.values import text, texts


@dataclass(frozen=True, eq=False)
class ShareMatrix:
    """A dense or sparse matrix, or a data frame, with a row for each row of the data."""

    matrix: Any


@dataclass(frozen=True)
class SectorFile:
    """A file that gives each share's name and its cluster.

    With `column`, that variable holds the clusters and the rows are in the order of the shares, as
    ivreg_ss has them.
    """

    path: str
    column: str | None = None


@dataclass(frozen=True)
class SectorLabels:
    """A cluster for each share: in the shares' order, or for each of these `names`.

    If `numbered`, the names are a pandas index of numbers, and need not be the shares'.
    """

    labels: tuple[object, ...]
    names: tuple[str, ...] | None = None
    numbered: bool = False


def shares(option: object, value: object) -> ShareMatrix | tuple[str, ...]:
    """Return a varlist as a tuple of texts, or anything with two dimensions as a matrix."""
    if isinstance(value, ShareMatrix):
        return value
    nested = isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value)
    if nested or getattr(value, "ndim", 1) == 2:
        return ShareMatrix(value)
    names = texts(option, value)
    # The command line gives an empty tuple for a flag that is absent.
    if not names and not isinstance(value, tuple):
        raise UsageError(f"{option} is empty. Name the shares, or leave it out.")
    return names


def sector_clusters(option: object, value: Any) -> SectorFile | SectorLabels:
    """Return a path as a file, and a sequence or a mapping from the shares' names as labels."""
    if isinstance(value, SectorFile | SectorLabels):
        return value
    if isinstance(value, str | os.PathLike):
        return SectorFile(text(option, os.fsdecode(value)))
    if isinstance(value, bytes | set) or not isinstance(value, Iterable):
        raise UsageError(f"{option} must be a file, or a cluster for each share in order.")
    if getattr(value, "ndim", 1) != 1:
        raise UsageError(f"{option} must have one dimension: a cluster for each share.")
    if not hasattr(value, "items"):
        return SectorLabels(tuple(value))
    pairs = list(value.items())
    numbered = not isinstance(value, Mapping) and not any(isinstance(n, str) for n, _ in pairs)
    labels, names = tuple(label for _, label in pairs), tuple(str(name) for name, _ in pairs)
    return SectorLabels(labels, names, numbered)


def files_named(given: Mapping[str, object]) -> list[str]:
    """List the files, beside the data, that these options read. No output may replace them."""
    value = given.get("sector_clusters")
    return [value] if isinstance(value, str) else []
