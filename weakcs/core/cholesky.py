"""Cholesky's factor of cross-products, without the columns that others make redundant."""

import numpy as np

from weakcs.core.arrays import Floats, Ints

# A column that keeps less than this share of its squared norm is redundant.
REDUNDANT = 1e-10


def pivoted_cholesky(products: Floats) -> tuple[Floats, Ints]:
    """Factor the cross-products of columns whose norms are at most 1. They may be overwritten.

    Return the rank x width factor F and an order of the columns, in which their cross-products are
    F'F. The first columns in it are independent. Only F's upper triangle has meaning.
    """
    from scipy.linalg import lapack

    # LAPACK does not apply its tolerance to the first pivot.
    if products.diagonal().max(initial=0) <= REDUNDANT:
        return np.zeros((0, len(products))), np.arange(len(products))
    factor, order, rank, _ = lapack.dpstrf(products, tol=REDUNDANT, overwrite_a=True)
    return factor[:rank], order - 1


def orthonormal_combinations(products: Floats) -> Floats:
    """Find the width x rank matrix that takes those columns to an orthonormal basis."""
    from scipy.linalg import lapack

    factor, order = pivoted_cholesky(products)
    rank = len(factor)
    basis = np.zeros((len(order), rank))
    if rank:
        basis[order[:rank]] = np.triu(lapack.dtrtri(factor[:, :rank])[0])
    return basis


def independent_in_order(products: Floats) -> tuple[Ints, Floats]:
    """List the columns that those before them do not span, from their cross-products.

    Also return the triangular matrix that takes these columns to an orthonormal basis.
    """
    from scipy.linalg import solve_triangular

    norms = np.sqrt(np.maximum(products.diagonal(), 0.0))
    factor, kept = np.zeros_like(products), list[int]()
    for j in np.flatnonzero(norms).tolist():
        earlier = factor[: len(kept)]
        row = products[j, j:] / norms[j] - earlier[:, j] @ earlier[:, j:] / norms[j]
        if row[0] > REDUNDANT * norms[j]:
            factor[len(kept), j:] = row / np.sqrt(row[0] / norms[j])
            kept.append(j)
    triangle = factor[: len(kept)][:, kept]
    return np.array(kept, np.intp), solve_triangular(triangle, np.eye(len(kept)))
