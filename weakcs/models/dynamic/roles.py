"""Which of a dynamic panel's stacked columns are tested, are instruments, or are controls."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import sparse_gram
from weakcs.core.cholesky import REDUNDANT, independent_in_order
from weakcs.core.errors import DataError, UsageError
from weakcs.core.notation import counted, listing
from weakcs.core.sample import Column, Term, names_of
from weakcs.data.selection.select import MAX_REGRESSORS
from weakcs.data.selection.terms import dense_columns, without
from weakcs.models.dynamic.stack import FEWER, MAX_HELD, Stack, sparse_columns

# A period effect is identified by the period's own instruments if they predict this share of it.
IDENTIFIED = 1e-6


def period_effects(rows: Stack) -> set[str]:
    """Name the regressors that depend on the period alone, and that iv() has in some equation."""
    own, found = [each for each in rows.regressors if each.name in rows.by_period], set[str]()
    for equation in (rows.levels, ~rows.levels):
        parts = [Column(each.name, each.values * equation) for each in own]
        left = _unexplained(parts, rows.standard, np.ones(len(equation)))
        found |= {
            c.name
            for c, share in zip(parts, left, strict=True)
            if share <= REDUNDANT and c.values.any()
        }
    return found


def roles(
    rows: Stack, tested: Sequence[str], by_period: set[str]
) -> tuple[tuple[Column, ...], list[Term], list[Column], list[str]]:
    """Return the tested regressors, the excluded instruments, the controls, and notes.

    `tested` names the exogenous regressors that join the null, and `by_period` the period effects.
    """
    weights = (
        np.ones(len(rows.cells)) if rows.weights is None else rows.weights / rows.weights.max()
    )
    spanned = _unexplained(rows.regressors, rows.standard, weights) <= REDUNDANT
    exogenous = [each for each, own in zip(rows.regressors, spanned, strict=True) if own]
    x = [each for each, own in zip(rows.regressors, spanned, strict=True) if not own]
    instruments = _distinct(exogenous, [*rows.standard, *rows.lags], rows, weights)
    notes = []
    effects = [each for each in x if each.name in by_period]
    freed = _free_of(effects, exogenous, instruments, rows, weights) if effects else None
    if freed is not None:
        instruments, exogenous = freed, exogenous + effects
        x = [each for each in x if each.name not in by_period]
        notes.append(
            f"{listing([each.name for each in effects])} depend on the period alone and are "
            "instruments in one equation. Their coefficients are eliminated from the moments, "
            "which costs an instrument for each."
        )
    for name in (name for name in tested if name not in names_of([*exogenous, *x])):
        raise UsageError(f"testexog names {name}, which is not among the line's regressors.")
    joined = [each for each in exogenous if each.name in tested]
    if not x and not joined:
        raise DataError("Every regressor is its own instrument, so there is no endogenous one.")
    if len(x + joined) > MAX_REGRESSORS:
        raise DataError(
            f"{len(x + joined):,} tested regressors are past the limit of {MAX_REGRESSORS}."
        )
    given = {each.name.partition("@")[0] for each in rows.standard if "@passthru" not in each.name}
    partly = [each.name for each in x if each.name in given]
    if partly:
        notes.append(
            f"As in weakiv, a regressor that is an instrument in only one equation is tested: "
            f"{listing(partly)}. To estimate these instead, name them in {opt.strong}."
        )
    controls = [each for each in exogenous if each.name not in tested]
    return (*x, *joined), [*instruments, *joined], controls, notes


def _weighted(columns: Sequence[Column], weights: Floats) -> Floats:
    """Form the columns times the roots of the weights, at unit length unless they are zero."""
    found = np.array([each.values for each in columns]).reshape(-1, len(weights)).T
    found *= np.sqrt(weights)[:, None]
    norms = np.linalg.norm(found, axis=0)
    return found / np.where(norms > 0, norms, 1.0)


def _less(columns: Floats, others: Floats) -> Floats:
    """Compute what least squares on the others leaves of the columns."""
    kept, inverse = independent_in_order(others.T @ others)
    basis = others[:, kept] @ inverse
    # The second pass removes what rounding leaves of nearly collinear others.
    columns = columns - basis @ (basis.T @ columns)
    return columns - basis @ (basis.T @ columns)


def _unexplained(columns: Sequence[Column], others: Sequence[Column], weights: Floats) -> Floats:
    """Compute the share of each column's squares that the others leave."""
    return np.square(_less(_weighted(columns, weights), _weighted(others, weights))).sum(axis=0)


def _distinct(
    controls: Sequence[Column], instruments: Sequence[Term], rows: Stack, weights: Floats
) -> list[Term]:
    """Leave out each instrument whose moment is zero, or follows from those before it.

    The two equations share their errors, so a combination of the columns can have a moment of zero
    though it is not zero. The instruments that stay are made orthogonal to all such combinations.
    Their span is then the same whichever went, as the jackknife and the adjusted test need.
    """
    terms = [*controls, *instruments]
    Z = sparse_columns(terms, len(weights))
    products = sparse_gram((rows.transform.T * weights).tocsr() @ Z)
    kept, inverse = independent_in_order(products)
    gone = np.setdiff1d(np.arange(len(products)), kept)
    found = _without_places(terms, gone)[len(controls) :]
    roots = np.sqrt(weights)[:, None]
    _require_room(len(gone), len(weights), "redundant moments")
    dropped = Z[:, gone].toarray() * roots
    idle = dropped - Z[:, kept] @ (inverse @ inverse.T @ products[kept][:, gone]) * roots
    idle = idle[:, np.square(idle).sum(axis=0) > REDUNDANT * np.square(dropped).sum(axis=0)]
    if not idle.size:
        return found
    _require_room(len(kept), len(weights), "redundant moments")
    basis = np.linalg.qr(idle[:, independent_in_order(idle.T @ idle)[0]]).Q
    duals, basis = basis * roots, basis / roots
    return [Column(c.name, c.values - basis @ (duals.T @ c.values)) for c in dense_columns(found)]


def _without_places(terms: Sequence[Term], places: Ints) -> list[Term]:
    """Return the terms less the columns at these places, as their names may repeat."""
    found, start = list[Term](), 0
    for term in terms:
        names = names_of([term])
        found += without([term], {name for j, name in enumerate(names, start) if j in places})
        start += len(names)
    return found


def _require_room(columns: int, rows: int, cause: str) -> None:
    if columns * rows > MAX_HELD:
        raise DataError(
            f"With {cause}, {counted(columns, 'instrument')} would hold over {MAX_HELD:,} values. "
            f"{FEWER}"
        )


def _free_of(
    effects: Sequence[Column],
    controls: Sequence[Column],
    instruments: Sequence[Term],
    rows: Stack,
    weights: Floats,
) -> list[Term] | None:
    """Combine the instruments so that their moments do not depend on the periods' `effects`.

    Return None unless the instruments that depend on the period alone identify those.
    """
    own = [t for t in instruments if isinstance(t, Column) and t.name in rows.by_period]
    left = _less(_weighted(effects, weights), _weighted(controls, weights))
    if len(own) < len(effects):
        return None
    basis, candidates = (
        np.linalg.qr(left).Q,
        _less(_weighted(own, weights), _weighted(controls, weights)),
    )
    correlations = np.linalg.svdvals(basis.T @ np.linalg.qr(candidates).Q)
    if correlations[-1] ** 2 < IDENTIFIED:
        return None
    order = linalg.qr(basis.T @ candidates, pivoting=True)[2]
    spent = [own[j] for j in sorted(order[: len(effects)])]
    rest = [term for term in instruments if not any(term is each for each in spent)]
    _require_room(len(names_of(rest)), len(weights), "period effects in one equation")
    basis *= np.sqrt(weights)[:, None]
    Z = np.column_stack([each.values for each in spent])
    fitted = np.linalg.solve(basis.T @ Z, basis.T)
    return [Column(c.name, c.values - Z @ (fitted @ c.values)) for c in dense_columns(rest)]
