"""The estimator of Adão, Kolesár and Morales (2019), for instruments that are sums of shocks.

A region's instrument is its shares in the sectors times their shocks. It is the shocks that are
independent, and not the regions, so the scores are summed by sector.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import Matrix, Sparse, blocks, scaled
from weakcs.core.cholesky import pivoted_cholesky
from weakcs.core.errors import DataError, UnavailableError, UsageError
from weakcs.core.notation import counted, listing
from weakcs.core.option import Option
from weakcs.core.sample import Groups, Sectors, grouped
from weakcs.core.spec import Variance
from weakcs.covariance.base import Columns, Covariance, Resampling, Units, row_products

# Their cross-products take 800 MB, and some seconds to factorise.
MAX_SECTORS = 10_000
# A redundant sector's shares are a combination of others'. Smaller coefficients are rounding error.
INVOLVED = 1e-5
# With more than this share of non-zeros, the shares are multiplied more quickly in dense blocks.
DENSE_SHARE = 0.05


class ShiftShare(Covariance):
    """The sum of the squares of the sectors' scores, added within any clusters of sectors."""

    options: ClassVar[tuple[Option, ...]] = (opt.shares, opt.sector_clusters)
    by_sector = True
    rank_advice = " or finer clusters of sectors"

    def __post_init__(self) -> None:
        sectors, regions = len(self.sectors.names), self.rows
        if sectors > MAX_SECTORS:
            raise DataError(f"{sectors:,} sectors are past the limit of {MAX_SECTORS:,}.")
        if sectors > regions:
            raise DataError(
                f"There are more sectors ({sectors:,}) than regions ({regions:,}), so the shocks "
                "cannot be found from the instrument. Add the shares up to coarser sectors."
            )
        if self.groups.count == 1:
            cause = "The shares are collinear throughout, which joins all the sectors"
            if self.sectors.clusters.max() == self.sectors.clusters.min():
                cause = "All the sectors lie"
            raise DataError(
                f"{cause} in one cluster, and that gives no variance. Give each sector's share "
                "once, and more than one sector or cluster."
            )

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return bool(variance.value(opt.shares))

    def label(self) -> str:
        masses = self._masses
        effective = f"{self.effective_shocks:,.1f} effective shocks"
        sectors = counted(len(masses), "sector")
        if self.groups.count < len(masses):
            sectors += f" in {self.groups.count:,} clusters"
            effective += f", {_effective(self.totals(masses[:, None])[:, 0]):,.1f} by cluster"
        return f"shift-share, AKM ({sectors}; {effective})"

    @property
    def effective_shocks(self) -> float:
        return _effective(self._masses)

    @property
    def units(self) -> Units:
        clustered = self.groups.count < len(self.sectors.names)
        return Units(None, self.groups.count, "clusters of sectors" if clustered else "sectors")

    def tallies(self) -> list[tuple[int, str]]:
        return [(self.units.count, f"{self.units.count:,} {self.units.noun}")]

    @property
    def rank(self) -> int:
        return self.groups.count

    @property
    def notes(self) -> tuple[str, ...]:
        assert self.layout.sectors is not None
        notes, used = [], set(self.sectors.names)
        empty = [name for name in self.layout.sectors.names if name not in used]
        if empty:
            sectors = counted(len(empty), "sector")
            notes.append(f"Left out {sectors} with no share in the sample ({listing(empty)}).")
        given, joined = self.sectors.clusters, self.groups.codes
        pairs = np.unique(np.column_stack([joined, given]), axis=0)
        merged = np.flatnonzero(np.bincount(pairs[:, 0])[joined] > 1)
        involved = np.intersect1d(merged, self._dependencies)
        if len(involved):
            names = listing(sorted(self.sectors.names[j] for j in involved))
            notes.append(
                f"The shares of {len(involved):,} sectors are collinear ({names}), so their shocks "
                "cannot be told apart. Those that depend on each other are clustered together."
            )
        return tuple(notes)

    def resampling(self) -> Resampling:
        raise UnavailableError(
            "The wild bootstrap needs independent groups of rows, which a shift-share variance "
            "does not have. Use auto or AR."
        )

    def _sum(self, scores: Matrix) -> Floats:
        raise UsageError(f"{opt.shares} is for a linear model. Leave it out.")

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        scores = self.totals(row_products(self.exposures(columns(U)), self.shocks(columns(Z))))
        return scores.T @ scores

    def effective_units(self, instruments: Matrix, total: float) -> float:
        """A cluster's share is the part of the instruments' squares that its shocks account for."""
        own = np.vecdot(self.shocks(instruments), self.exposures(instruments))
        return _effective(self.totals(own[:, None])[:, 0])

    def exposures(self, columns: Matrix) -> Floats:
        """Sum the columns over the regions, times their weights and their shares in each sector."""
        weighted, shares = scaled(columns, self.weights), self.sectors.shares
        return np.asarray(sum(shares[rows].T @ weighted(rows) for rows in blocks(self.rows)))

    def shocks(self, instruments: Matrix) -> Floats:
        """Regress the instruments on the shares. A redundant sector's coefficient is zero."""
        from scipy.linalg import cho_solve

        (factor, order), norms = self._factor, self._norms[:, None]
        kept = order[: len(factor)]

        def solve(columns: Matrix) -> Floats:
            products = self.exposures(columns) / norms
            found = np.zeros_like(products)
            found[kept] = cho_solve((self._triangle, False), products[kept], check_finite=False)
            return found / norms

        # Cross-products square the condition number, and a second round wins those digits back.
        first = solve(instruments)
        return first + solve(lambda rows: instruments(rows) - self.sectors.shares[rows] @ first)

    def totals(self, values: Floats) -> Floats:
        """Add a matrix with a row for each sector within the clusters."""
        return Sparse(self.groups.codes, self.groups.count).sums(values.__getitem__)

    def cross_products(self) -> Floats:
        """Compute the shares' weighted cross-products."""
        from scipy.linalg.blas import dsyrk

        shares, width = self._weighted, len(self.sectors.names)
        if shares.nnz <= DENSE_SHARE * self.rows * width:
            return (shares.T @ shares).toarray(order="F")
        upper = np.zeros((width, width), order="F")
        for rows in blocks(self.rows):
            upper = dsyrk(1.0, shares[rows].toarray().T, 1.0, upper, overwrite_c=True)
        upper += np.triu(upper, 1).T
        return upper

    @cached_property
    def sectors(self) -> Sectors:
        """Those with a share in the sample, in an order that their shares fix."""
        given = self.layout.sectors
        assert given is not None
        sizes, squares = abs(given.shares).sum(axis=0), given.shares.power(2).sum(axis=0)
        if not sizes.any():
            raise DataError(f"Every share in {opt.shares} is zero in the sample.")
        order = np.lexsort((squares, sizes))[::-1][: np.count_nonzero(sizes)]
        names = tuple(given.names[j] for j in order)
        return Sectors(names, given.shares[:, order], given.clusters[order])

    @cached_property
    def groups(self) -> Groups:
        """The clusters of sectors, joined wherever collinear shares leave only a sum of shocks.

        The score of a joined cluster is the same whichever of its sectors are taken as redundant.
        """
        from scipy.sparse import coo_array, csgraph

        given = grouped("sectors", self.sectors.clusters)
        first, second = given.codes[self._dependencies]
        links = coo_array((np.ones(len(first)), (first, second)), (given.count,) * 2)
        joined = csgraph.connected_components(links, directed=False)[1]
        return grouped("sectors", joined[given.codes])

    @cached_property
    def _dependencies(self) -> Ints:
        """Two rows, which pair each redundant sector with those whose shares make up its own."""
        from scipy.linalg import solve_triangular

        factor, order = self._factor
        rank = len(factor)
        if rank == len(order):
            return np.zeros((2, 0), np.intp)
        coefficients = solve_triangular(self._triangle, factor[:, rank:], check_finite=False)
        kept, redundant = np.nonzero(np.abs(coefficients) > INVOLVED)
        return order[np.array([kept, rank + redundant])]

    @cached_property
    def _factor(self) -> tuple[Floats, Ints]:
        products = self.cross_products()
        products /= self._norms
        products /= self._norms[:, None]
        return pivoted_cholesky(products)

    @cached_property
    def _triangle(self) -> Floats:
        factor = self._factor[0]
        return np.asfortranarray(factor[:, : len(factor)])

    @cached_property
    def _weighted(self) -> Any:
        shares = self.sectors.shares
        return shares if self.weights is None else (shares * np.sqrt(self.weights)[:, None]).tocsr()

    @cached_property
    def _norms(self) -> Floats:
        norms = np.sqrt(self._weighted.power(2).sum(axis=0))
        if not (np.isfinite(norms) & (norms > 0)).all():
            raise DataError("Some shares are too large or too small to square. Rescale them.")
        return norms

    @cached_property
    def _masses(self) -> Floats:
        """Each sector's weighted sum of shares."""
        weights = np.ones(self.rows) if self.weights is None else self.weights
        return weights @ abs(self.sectors.shares)


def _effective(masses: Floats) -> float:
    """Compute the inverse of Herfindahl's index."""
    return float(masses.sum() ** 2 / (masses @ masses)) if masses.any() else 0.0
