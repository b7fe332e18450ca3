"""The transforms that remove a panel's effect, as sparse matrices on the cells of its grid."""

from typing import Any

import numpy as np
from scipy import sparse

from weakcs.core.arrays import Bools, Floats
from weakcs.core.errors import DataError

# The entries of the matrix of orthogonal deviations, which grow with the square of the periods.
MAX_ENTRIES = 2**26


def first_differences(size: int, periods: int) -> Any:
    """Build the matrix whose row for a cell takes the period before from that cell."""
    later = np.flatnonzero(np.arange(size) % periods)
    entries = np.repeat([1.0, -1.0], len(later))
    return sparse.csr_array((entries, (np.tile(later, 2), np.r_[later, later - 1])), (size, size))


def orthogonal_deviations(complete: Bools, periods: int) -> Any:
    """Build the matrix of Arellano and Bover's (1995) forward orthogonal deviations.

    A cell less the mean of the n `complete` cells after it is scaled by sqrt(n / (n + 1)). As in
    xtabond2 it is stored one period late, so that the same lags are valid as for differences.
    """
    size, table = len(complete), complete.reshape(-1, periods)
    if size * periods > 2 * MAX_ENTRIES:
        raise DataError(
            f"Orthogonal deviations over {periods:,} periods would hold over {MAX_ENTRIES:,} "
            "numbers. Leave out orthogonal."
        )
    after = (table.sum(axis=1, keepdims=True) - table.cumsum(axis=1)).ravel()
    cells = np.flatnonzero(after)
    scale = np.sqrt(after / (after + 1))
    found = [(scale[cells], cells + 1, cells)]
    for gap in range(1, periods):
        cells = cells[cells % periods + gap < periods]
        own = cells[complete[cells + gap]]
        found.append((-scale[own] / after[own], own + 1, own + gap))
    entries, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((entries, (rows, columns)), (size, size))


def transformed(matrix: Any, values: Floats) -> Floats:
    """Apply a transform. The result is NaN where it reads a missing value, or reads nothing.

    What is left of a constant is exactly zero.
    """
    found, sizes = matrix @ values, abs(matrix) @ np.abs(values)
    found[np.abs(found) <= 8 * np.finfo(float).eps * sizes] = 0.0
    found[np.diff(matrix.indptr) == 0] = np.nan
    return found


def lagged(values: Floats, lag: int, periods: int) -> Floats:
    """Shift each panel's values later by `lag` periods, or earlier if it is negative."""
    table, found = values.reshape(-1, periods), np.zeros((len(values) // periods, periods))
    if 0 <= lag < periods:
        found[:, lag:] = table[:, : periods - lag]
    elif 0 < -lag < periods:
        found[:, :lag] = table[:, -lag:]
    return found.ravel()
