"""The shares of a shift-share variance, from variables or a matrix, and their sectors' clusters."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Bools, Floats, Ints
from weakcs.core.errors import DataError, UsageError
from weakcs.core.notation import counted, listing
from weakcs.core.sample import Sectors
from weakcs.core.shares import SectorFile, SectorLabels, ShareMatrix
from weakcs.core.spec import Source
from weakcs.data.expressions.parser import Variable
from weakcs.data.files import open_table
from weakcs.data.selection.variables import Variables
from weakcs.data.table import Table, factorize, frame_table, shown


class ShareReader:
    """Reads the `listed` variables, or else the matrix that the variance holds."""

    def __init__(self, variables: Variables, listed: Sequence[Variable]) -> None:
        self._variables, self._listed = variables, listed
        self._given = variables.variance.value(opt.shares)

    def needed(self) -> Iterator[tuple[str, Floats]]:
        """Yield values that are missing or infinite in the rows where a share is."""
        if isinstance(self._given, ShareMatrix):
            yield "a share", self._matrix().sum(axis=1)
        for variable in self._listed:
            yield str(variable), self._variables.numbers(variable)

    def sectors(self, keep: Bools | None) -> Sectors:
        """Return the shares of the rows in use, with each sector's cluster."""
        from scipy import sparse

        rows = slice(None) if keep is None else np.flatnonzero(keep)
        if isinstance(self._given, ShareMatrix):
            shares = self._matrix()[rows]
            labels = getattr(self._given.matrix, "columns", None)
            numbered = (f"column {j + 1}" for j in range(shares.shape[1]))
            names = tuple(numbered if labels is None else map(str, labels))
        else:
            names, entries, places = tuple(map(str, self._listed)), [], []
            for variable in self._listed:
                values = self._variables.numbers(variable)[rows]
                places.append(np.flatnonzero(values))
                entries.append(values[places[-1]])
            layout = np.concatenate(entries), np.concatenate(places)
            starts = np.cumsum([0, *map(len, places)])
            shares = sparse.csc_array((*layout, starts), (len(values), len(names))).tocsr()
        clusters = self._variables.variance.value(opt.sector_clusters)
        return Sectors(names, shares, _clusters(clusters, names))

    def _matrix(self) -> Any:
        from scipy import sparse

        matrix, rows = self._given.matrix, self._variables.table.rows
        try:
            if hasattr(matrix, "sparse") and all(t.fill_value == 0 for t in matrix.dtypes):
                matrix = matrix.sparse.to_coo()
            elif hasattr(matrix, "iloc"):
                matrix = matrix.to_numpy(float, na_value=np.nan)
            elif not sparse.issparse(matrix):
                matrix = np.ma.filled(np.ma.asarray(matrix, float), np.nan)
            shares = sparse.csr_array(matrix, dtype=float, copy=True)
        except (TypeError, ValueError):
            raise DataError(f"{opt.shares} must hold only numbers, in equal rows.") from None
        if shares.ndim != 2 or shares.shape[0] != rows:
            raise DataError(
                f"{opt.shares} has the shape {shares.shape}, but needs a row for each of the "
                f"{rows:,} rows of the data, and a column for each sector."
            )
        shares.sum_duplicates()
        return shares


def _clusters(given: SectorFile | SectorLabels | None, names: Sequence[str]) -> Ints:
    """Return each sector's cluster. By default it has its own."""
    if given is None:
        return np.arange(len(names))
    source, keys = str(opt.sector_clusters), None
    if isinstance(given, SectorLabels):
        codes, keys = frame_table({source: given.labels}).identifier(source)[0], given.names
        if given.numbered and set(names).isdisjoint(keys or ()):
            keys = None
    else:
        table = open_table(Source(given.path))
        source = table.label
        if given.column:
            codes = table.identifier(given.column)[0]
        else:
            keys, codes = _named_clusters(table, names)
    if keys is not None:
        codes = _by_name(keys, codes, names, source)
    elif len(codes) != len(names):
        raise DataError(
            f"{source} has {counted(len(codes), 'sector')}, but there are {len(names):,} shares. "
            "Give one cluster for each share, in their order."
        )
    lacking = [name for name, code in zip(names, codes, strict=True) if code < 0]
    if lacking:
        raise DataError(f"{source} gives no cluster for {listing(lacking)}. Each share needs one.")
    return codes


def _by_name(keys: Sequence[str], codes: Ints, names: Sequence[str], source: str) -> Ints:
    wanted, found = set(names), dict[str, int]()
    for key, code in zip(keys, codes.tolist(), strict=True):
        if found.setdefault(key, code) != code and key in wanted:
            raise DataError(f"{source} gives {key} two different clusters. Keep one.")
    return np.array([found.get(name, -1) for name in names])


def _named_clusters(table: Table, names: Sequence[str]) -> tuple[tuple[str, ...], Ints]:
    """Read a file's two columns, in either order. Its first line may be a share's."""
    if len(table.names) != 2:
        raise UsageError(
            f"{table.label} has {counted(len(table.names), 'column')}. {opt.sector_clusters} takes "
            "a file of two: a share's name, and its cluster."
        )
    wanted = set(names)
    columns = [[name, *_texts(table, name)] for name in table.names]
    keys, labels = sorted(columns, key=lambda cells: -len(wanted.intersection(cells)))
    if keys[0] not in wanted or keys[0] in keys[1:]:
        return tuple(keys[1:]), table.identifier(labels[0])[0]
    if not table.is_text(labels[0]):
        # The top cell was read as a name, and so is spelled as it was typed.
        try:
            labels[0] = _number_text(float(labels[0]))
        except ValueError:
            raise DataError(
                f"{table.label} has no line of names, and its first cluster, {shown(labels[0])}, "
                "is unlike the rest. Put a line such as share,cluster at the top."
            ) from None
    return tuple(keys), np.where(np.array(labels) == "", -1, factorize(labels)[0])


def _texts(table: Table, name: str) -> list[str]:
    """Return a column's cells as text, which is empty for a missing one."""
    if not table.is_text(name):
        return ["" if np.isnan(value) else _number_text(value) for value in table.numeric(name)]
    codes, labels = table.text(name)
    return ["" if code < 0 else labels[code].strip() for code in codes]


def _number_text(value: float) -> str:
    return f"{value:.17g}"
