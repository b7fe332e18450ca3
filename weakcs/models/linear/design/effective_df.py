"""The mean and variance of a leave-out covariance under a working model, without an n x n matrix.

A unit is a group, or a row, of one term of the covariance. V = s'K s, where s holds the units'
scores and K the weight of each pair of units. For normal errors with the working covariance, let
G_ab be the covariance of the scores of instruments a and b. Then E V_ab = tr(K G_ab), and once the
instruments are rotated so that E V = I, the variances of V's entries add up to

    sum_ab tr (K G_ab)^2 + tr (K sum_a G_aa)^2.

Each G is a sparse matrix less one of low rank, so each trace is found from the factors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import scaled, whole
from weakcs.core.sample import Groups
from weakcs.models.linear.design.hat import HatMatrix
from weakcs.models.linear.design.leave_out import MAX_HELD
from weakcs.models.linear.design.orthonormal import grouped_products

# The products that an exact calculation may take, which is some seconds. One in a sparse matrix
# costs as much as SPARSE_COST dense ones, and setting up one trace as much as TRACE_COST.
MAX_WORK, SPARSE_COST, TRACE_COST = 5e10, 100, 2e7
# K is taken as dense if each unit is paired with this share of the others, and this many of them.
# That is so in space when there are few independent areas. The last number limits the memory.
DENSE_SHARE, LEAST_BAND, MOST_DENSE = 0.025, 40, 4000
# The pairs of rows whose products are held at once.
PAIRS_HELD = 2**20


@dataclass(frozen=True, eq=False)
class AdjustedTerm:
    """One term of a covariance, with its instruments Q and M Q as in leave_out.py.

    `groups` is None for single rows. `weights` is the sparse matrix of the weight of each pair of
    units, with the term's sign. `working` is the kernel of the working covariance, if it has one.
    """

    groups: Groups | None
    Q: Floats
    MQ: Floats
    weights: Any
    working: Any = None

    @property
    def codes(self) -> Ints:
        """Each row's unit."""
        return self.groups.codes if self.groups else np.arange(len(self.Q))


@dataclass(frozen=True)
class _Covariance:
    """The matrix `S` less the sum of A B' over the pairs in `A` and `B`, each dense or sparse."""

    S: Any
    A: Sequence[Any]
    B: Sequence[Any]

    def trace(self, K: Any) -> float:
        """Compute tr(K G), for a symmetric K."""
        return _dot(K, self.S) - sum(_dot(K @ a, b) for a, b in zip(self.A, self.B, strict=True))

    def trace_of_square(self, K: Any) -> float:
        """Compute tr (K G)^2."""
        if _is_dense(K):
            G = self.S.toarray() - sum(_dense(a @ b.T) for a, b in zip(self.A, self.B, strict=True))
            KG = K.toarray() @ G
            return _dot(KG, KG.T)
        KS, pairs = K @ self.S, [(K @ a, b) for a, b in zip(self.A, self.B, strict=True)]
        if _has_few_units(K.shape[0], sum(a.shape[1] for a in self.A)):
            KG = KS.toarray() - sum(_dense(Ka @ b.T) for Ka, b in pairs)
            return _dot(KG, KG.T)
        crossed = [[b.T @ Ka for Ka, _ in pairs] for _, b in pairs]
        places = range(len(pairs))
        low_rank = sum(_dot(crossed[i][j], crossed[j][i].T) for i in places for j in places)
        return _dot(KS, KS.T) - 2 * sum(_dot(KS @ Ka, b) for Ka, b in pairs) + low_rank


def _has_few_units(units: int, width: int) -> bool:
    """Return whether G itself is no larger than its factors, and small."""
    return units <= min(width, 3000)


def _is_dense(K: Any) -> bool:
    """Return whether so many pairs of units have a weight that dense products are quicker."""
    units = K.shape[0]
    return bool(K.nnz >= max(DENSE_SHARE * units, LEAST_BAND) * units and units <= MOST_DENSE)


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _dot(left: Any, right: Any) -> float:
    """Sum the products of the entries of two matrices, which are both dense or both sparse."""
    return float((left * right).sum() if sparse.issparse(left) else np.einsum("ij,ij", left, right))


def _side_by_side(matrices: Sequence[Any]) -> Any:
    return sparse.hstack(matrices, "csr") if sparse.issparse(matrices[0]) else np.hstack(matrices)


@dataclass(frozen=True, eq=False)
class ExactTraces:
    """The moments of V under the working covariance (1 - `share`) I + `share` times its kernel.

    `roots` are those of the rows' weights. Only a covariance of one term has such a kernel.
    """

    hat: HatMatrix
    roots: Floats
    terms: Sequence[AdjustedTerm]
    share: float

    @property
    def is_affordable(self) -> bool:
        """Whether the work and the memory are within their limits."""
        return min(self._work, self._pairwise_work) <= MAX_WORK

    @cached_property
    def _pairwise_work(self) -> float:
        """The work of a sum over all pairs of rows, which serves independent rows alone."""
        first, (n, k) = self.terms[0], self.terms[0].Q.shape
        independent_rows = len(self.terms) == 1 and first.groups is None and first.working is None
        if not independent_rows or n * self.hat.width > MAX_HELD // 2:
            return math.inf
        return n * n * (k + self.hat.width + SPARSE_COST)

    @cached_property
    def _work(self) -> float:
        """The work of the traces from the factors, which grows with the square of k."""
        (n, k), K = self.terms[0].Q.shape, self._K
        units, width = K.shape[0], self.hat.width * (2 if self.share else 1)
        if max(units * k * width, n * self.hat.width) > MAX_HELD // 2:
            return math.inf
        if _is_dense(K):
            return k * k * (units**2 * (units / 4 + 3 * width) + SPARSE_COST * K.nnz) / 2
        band = K.nnz / units
        spread = K.nnz * (2 * band + width) + n * len(self.terms) ** 2
        if self.hat.parts:
            touched = np.diff((self._indicators @ abs(self._regressors[1])).indptr)
            spread += min(np.square(touched, dtype=float).sum() * band, n * units * band)
        each = units * width * min(units, 3 * width) + SPARSE_COST * spread + TRACE_COST
        return k * k * each / 2

    @cached_property
    def _K(self) -> Any:
        return sparse.block_diag([term.weights for term in self.terms], "csr")

    @cached_property
    def _indicators(self) -> Any:
        return self._summing([np.ones(len(self.roots))] * len(self.terms))

    def _summing(self, columns: Sequence[Floats]) -> Any:
        """Build the units x rows matrix that sums each term's column times a row over its units."""
        n, starts = len(self.roots), np.cumsum([0, *(t.weights.shape[0] for t in self.terms)])
        units = np.column_stack([t.codes + s for t, s in zip(self.terms, starts, strict=False)])
        layout = (np.column_stack(columns).ravel(), units.ravel(), len(columns) * np.arange(n + 1))
        return sparse.csc_array(layout, (starts[-1], n)).tocsr()

    @cached_property
    def _regressors(self) -> list[Any]:
        """X, and U if there is one."""
        dense = whole(scaled(self.hat.dense, self.roots), len(self.roots))
        levels = [sparse.diags_array(self.roots) @ self.hat.sparse()] if self.hat.parts else []
        return [dense, *levels]

    def _factors(self, rotation: Floats) -> list[tuple[Any, Floats, list[Any], list[Any]]]:
        """For each rotated instrument: its summing matrix, its units' totals, and its A and B."""
        rotated, found = [term.Q @ rotation for term in self.terms], []
        for a in range(len(rotation)):
            summing = self._summing([Q[:, a] for Q in rotated])
            totals, F = summing.sum(axis=1), [summing @ each for each in self._regressors]
            J = self._with_kernel(totals, F) if self.share else []
            found.append((summing, totals, F + J, J + F))
        return found

    def _with_kernel(self, totals: Floats, F: list[Any]) -> list[Any]:
        """Find the J for which the low-rank part of G_ab is F_a J_b' + J_a F_b'."""
        share, (smoothed, products) = self.share, self._smoothed_regressors
        own = sparse.diags_array(totals)
        J = [
            (1 - share) / 2 * each + share * (own @ smoothed[i] - each @ products[i][i] / 2)
            for i, each in enumerate(F)
        ]
        # The terms that join X and U all go to X's part, so that U's stays sparse.
        if len(F) > 1:
            J[0] -= share * F[1] @ products[1][0]
        return J

    @cached_property
    def _smoothed_regressors(self) -> tuple[list[Any], list[list[Any]]]:
        """The kernel times the units' totals T of X and U, and the lower blocks of T' kernel T."""
        totals = [self._indicators @ each for each in self._regressors]
        smoothed = [self.terms[0].working @ each for each in totals]
        return smoothed, [[T.T @ KT for KT in smoothed[: i + 1]] for i, T in enumerate(totals)]

    def _sparse_part(self, first: tuple[Any, ...], second: tuple[Any, ...]) -> Any:
        S = first[0] @ second[0].T
        if not self.share:
            return S
        spread = sparse.diags_array(first[1]) @ self.terms[0].working
        return (1 - self.share) * S + self.share * spread @ sparse.diags_array(second[1])

    def mean(self) -> Floats:
        """Compute E V."""
        k = self.terms[0].Q.shape[1]
        factors, mean = self._factors(np.eye(k)), np.empty((k, k))
        for a, b in zip(*np.triu_indices(k), strict=True):
            G = _Covariance(self._sparse_part(factors[a], factors[b]), factors[a][2], factors[b][3])
            mean[a, b] = mean[b, a] = G.trace(self._K)
        return mean

    def moments_covariance(self) -> Floats:
        """Compute the covariance of the moments Z'e."""
        k = self.terms[0].Q.shape[1]
        if not self.share:
            return np.eye(k)
        return (1 - self.share) * np.eye(k) + self.share * self._smoothed_regressors[1][0][0][
            :k, :k
        ]

    def variance(self, rotation: Floats) -> float:
        """Sum the variances of the entries of V, for the instruments times `rotation`."""
        if self._pairwise_work < self._work:
            return self._pairwise_variance(rotation)
        factors, total, own = self._factors(rotation), 0.0, []
        for a, b in zip(*np.triu_indices(len(rotation)), strict=True):
            S = self._sparse_part(factors[a], factors[b])
            G = _Covariance(S, factors[a][2], factors[b][3])
            total += G.trace_of_square(self._K) * (1 if a == b else 2)
            own += [S] * int(a == b)
        if len(own) == 1:
            return 2 * total
        A, B = (
            list(map(_side_by_side, zip(*(f[j] for f in factors), strict=True))) for j in (2, 3)
        )
        return total + _Covariance(sum(own[1:], own[0]), A, B).trace_of_square(self._K)

    def _pairwise_variance(self, rotation: Floats) -> float:
        """Compute twice the sum of (M_ij Q_i'Q_j)^2, a few rows of M at a time."""
        Q, copies, total = self.terms[0].Q @ rotation, self._K.diagonal(), 0.0
        step = max(min(PAIRS_HELD // len(Q), len(Q) // 4), 1)
        for start in range(0, len(Q), step):
            rows = slice(start, start + step)
            M = -sum(_dense(each[rows] @ each.T) for each in self._regressors)
            M = M + np.eye(len(Q[rows]), len(Q), start)
            total += copies[rows] @ np.square(M * (Q[rows] @ Q.T)) @ copies
        return 2 * float(total)


def variance_bounds(term: AdjustedTerm, rotation: Floats) -> tuple[float, float]:
    """Bound the sum of the variances from below and above, for independent units and errors.

    Each unit's own terms are exact. Those of two units g and h hold the block H_gh of the hat
    matrix, and over h the products H_gh H_hg add up to H_gg - H_gg^2, which bounds their sum.
    """
    Q, MQ, copies = term.Q @ rotation, term.MQ @ rotation, term.weights.diagonal()
    squares, traces, images = (
        np.bincount(term.codes, np.vecdot(a, b)) for a, b in ((Q, Q), (Q, MQ), (MQ, MQ))
    )
    own = 2 * copies @ traces**2
    if term.groups and len(rotation) > 1:
        blocks = grouped_products(term.groups, Q.__getitem__, MQ.__getitem__, MAX_HELD)
        own = np.square(blocks).sum() + traces @ traces
    return float(own), float(own + 2 * copies @ (squares * (traces - images)))
