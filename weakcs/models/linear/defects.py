"""Why a sample gives no positive definite Sigma, in the user's terms."""

from collections.abc import Sequence

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.errors import DataError
from weakcs.core.moments import RANK_TOLERANCE, definiteness
from weakcs.core.notation import counted, listing
from weakcs.core.sample import Column, Term
from weakcs.covariance.base import Covariance
from weakcs.models.linear.design.design import Design

# A variance below this share of the largest, or of the homoskedastic one, is rounding error.
VANISHING = 1e-13
# A matrix polynomial that is singular in this many random directions is singular in all.
PROBES = 3


def lone_instruments(design: Design) -> str | None:
    """Name, in a clause, the instruments that are non-zero in just one row, or one cluster."""
    covariance, kept, terms = design.covariance, design.rows.kept, design.rows.exogenous.instruments
    if covariance.homoskedastic:
        return None
    rows = slice(None) if kept is None else kept
    for groups in covariance.clusters or (None,):
        units = None if groups is None else groups.codes
        largest = 1 if units is None else np.bincount(units).max()
        lone = {name for term in terms for name in _lone(term, rows, units, largest)}
        names = [name for name in design.instruments if name in lone]
        if names:
            verb = "is" if len(names) == 1 else "are each"
            place = "row (a singleton dummy)" if groups is None else f"cluster of {groups.name}"
            return f"{listing(names)} {verb} non-zero in only one {place}"
    return None


def _lone(term: Term, rows: slice | Ints, units: Ints | None, largest: int) -> list[str]:
    if isinstance(term, Column):
        present = term.values[rows] != 0
        if np.count_nonzero(present) > largest:
            return []
        return [term.name] if units is None or len(np.unique(units[present])) == 1 else []
    codes = term.codes[rows].astype(np.intp) + 1
    if term.values is not None:
        codes[term.values[rows] == 0] = 0
    size = len(term.names) + 1
    lone = np.bincount(codes, minlength=size) <= largest
    if units is not None and lone[1:].any():
        home = np.zeros(size, dtype=units.dtype)
        home[codes] = units
        lone[codes[home[codes] != units]] = False
    return [name for name, flag in zip(term.names, lone[1:], strict=True) if flag]


def find_defect(
    Sigma: Floats,
    deviations: Floats,
    covariance: Covariance,
    *,
    rank: int,
    lone: str | None,
    exact: Sequence[str],
) -> str | None:
    """Say why Sigma is not positive definite, if so. Raise DataError if no null has a variance.

    `deviations` are the residuals' standard deviations, `rank` the bound that the counts set, and
    `exact` names regressors that have no residual of their own.
    """
    width = len(deviations)
    k = len(Sigma) // width
    scales = np.repeat(np.where(deviations > 0, deviations, 1.0), k)
    standard = Sigma / scales / scales[:, None]
    least = _relative_eigenvalues(standard)[0]
    if least <= VANISHING:
        kind = "singular" if least > -VANISHING else "indefinite"
    elif exact or rank < len(Sigma):
        kind = "singular"
    else:
        # Scaling to a unit diagonal raises a condition number by at most the number of rows.
        kind = "definite" if least > len(Sigma) * RANK_TOLERANCE else definiteness(Sigma)
    if kind == "definite":
        return None
    parts = standard.reshape(width, k, width, k)
    probes = np.random.default_rng(0).standard_normal((PROBES, width))
    hopeless = all(_vanishes(np.einsum("a,aibj,b->ij", b, parts, b)) for b in probes)
    cause = _cause(kind, covariance, k, width, rank, lone, () if hopeless else exact)
    if hopeless:
        raise DataError(f"No test exists, because the moments' covariance is singular: {cause}")
    state = "singular" if kind == "singular" else "not positive definite"
    return f"The covariance of the reduced form and first stage is {state}: {cause}"


def _relative_eigenvalues(standard: Floats) -> Floats:
    # The instruments are orthonormal. Scaling each on its own would pass off noise as a variance.
    values = np.linalg.eigvalsh(standard)
    return values / max(np.abs(values).max(), 1.0)


def _vanishes(standard: Floats) -> bool:
    return bool(np.abs(_relative_eigenvalues(standard)).min() <= VANISHING)


def _cause(
    kind: str,
    covariance: Covariance,
    k: int,
    width: int,
    rank: int,
    lone: str | None,
    exact: Sequence[str],
) -> str:
    cause = covariance.why_indefinite() if kind == "indefinite" else None
    if cause:
        return cause
    if exact:
        return (
            f"the instruments, controls and other regressors fit {listing(exact)} exactly, so its "
            "first stage has no error of its own."
        )
    if lone:
        return f"{lone}, which leaves no variance to estimate. Drop or merge such instruments."
    sample = covariance.cluster_counts() or counted(covariance.rows, "row")
    cure = f"Use fewer instruments{covariance.rank_advice}."
    if rank < width * k:
        return (
            f"with {counted(k, 'instrument')} it has {width * k} rows, but {sample} give it a rank "
            f"of at most {rank}. {cure}"
        )
    if covariance.stacked:
        return (
            "a lag's product with the outcome in one period is its product with the regressor in "
            f"the next, or some instrument varies in too few of the {sample}. {cure}"
        )
    return (
        f"some combination of the instruments varies in too few of the {sample}, or only where "
        f"the residuals are zero. {cure}"
    )
