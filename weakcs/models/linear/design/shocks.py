"""A shift-share design: what its controls hide, its adjusted test, and the checks of its shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.blocks import BATCH_SIZE, Matrix, sparse_gram
from weakcs.core.errors import UnavailableError
from weakcs.core.notes import caution, power_caution
from weakcs.core.sample import Column
from weakcs.covariance.base import Columns, row_products
from weakcs.covariance.shift_share import ShiftShare
from weakcs.models.linear.design.adjustment import Adjustment, LeaveOut, inverse_root
from weakcs.models.linear.design.hat import hat_matrix
from weakcs.models.linear.design.leverage import Leverage
from weakcs.models.linear.design.orthonormal import FULL_LEVERAGE
from weakcs.statistics.hotelling import Reference

# The errors' working covariance has this share of its variance from shocks to the sectors.
WORKING_SHARE = 0.1
# The adjusted test multiplies matrices of sectors by sectors. These limits stand for some seconds.
MAX_SECTORS, MAX_WORK = 3000, 10**9
# Shares that are printed to three decimals may miss a sum of one by this much.
ROUNDED_SUM = 0.005
# Their sum is a control if the controls leave less than this share of its variance.
UNCONTROLLED = 1e-3
# The squares of the clusters' terms add up to about those of the instrument, or less. This many
# times more is noise.
MOST_INFLATION = 10
# An instrument of which the shares leave more than this unexplained was not made from them.
UNEXPLAINED = 0.05


@dataclass(frozen=True, eq=False)
class _LeftOutShocks(LeaveOut):
    """The AKM sum, with `shocks` that are scaled up for the leverage of their cluster."""

    base: ShiftShare
    shocks: Floats

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        own = self.shocks @ Z[: self.shocks.shape[1]]
        scores = self.base.totals(row_products(self.base.exposures(columns(U)), own))
        return scores.T @ scores


@dataclass(frozen=True, eq=False)
class ShockLeverage(Leverage):
    """The units are the clusters of sectors."""

    covariance: ShiftShare

    @property
    def crossing_controls(self) -> int:
        return self.controls

    @cached_property
    def control_leverage(self) -> float:
        """The share of the partialled instruments that lies outside the span of the shares."""
        return 1 - float(np.vdot(self._shocks, self._exposures)) / self.k

    @cached_property
    def _shocks(self) -> Floats:
        return self.covariance.shocks(self.columns.instruments)

    @cached_property
    def _exposures(self) -> Floats:
        return self.covariance.exposures(self.columns.instruments)

    def _adjust(self, hc: int) -> Adjustment:
        """Follow `adjustment.adjust`, with a cluster of sectors for a group of rows."""
        covariance, k = self.covariance, self.k
        sectors = len(self._shocks)
        if sectors > MAX_SECTORS or (sectors * k) ** 2 > MAX_WORK:
            raise UnavailableError(
                f"The adjusted test would take too long with {sectors:,} sectors. Use AR."
            )
        shocks = self._left_out((hc - 1) / 2)
        errors, moments = self._working_covariances()
        codes = covariance.groups.codes
        rotation = inverse_root(
            shocks.T @ (errors * (codes[:, None] == codes)) @ shocks, covariance
        )
        variance = self._variance(shocks @ rotation, errors)
        scale = float(np.trace(rotation.T @ moments @ rotation) / k)
        common = (covariance.layout, covariance.variance, covariance.n, None, None)
        left_out = _LeftOutShocks(*common, covariance, (), shocks)
        return Adjustment(left_out, Reference(k, k * (k + 1) / variance, scale))

    def _left_out(self, power: float) -> Floats:
        """Multiply the shocks by (I - H)^-power, for H their cluster's part of Z'Z."""
        covariance, k = self.covariance, self.k
        H = covariance.totals(row_products(self._shocks, self._exposures)).reshape(-1, k, k)
        free, axes = np.linalg.eigh(np.eye(k) - (H + H.mT) / 2)
        if free.min() <= FULL_LEVERAGE:
            raise UnavailableError(
                "One sector, or cluster of sectors, accounts for a whole instrument, so it cannot "
                "be left out. Use AR."
            )
        factors = axes * free[:, None] ** -power @ axes.mT
        return np.einsum("nab,nb->na", factors[covariance.groups.codes], self._shocks)

    def _working_covariances(self) -> tuple[Floats, Floats]:
        """Compute the covariances of S'M e and of Z'e, for shares S and the working model of e."""
        from scipy import sparse

        covariance, hat = self.covariance, hat_matrix(self.columns, None)
        left = covariance.cross_products()
        # This gives the sectors' part of the errors a mean variance of WORKING_SHARE.
        sectoral = WORKING_SHARE * covariance.n / left.trace()
        fitted = covariance.exposures(hat.dense)
        left -= fitted @ fitted.T
        if hat.parts:
            weights = np.ones(covariance.rows) if covariance.weights is None else covariance.weights
            levels = hat.sparse().T @ sparse.diags_array(weights) @ covariance.sectors.shares
            left -= sparse_gram(levels)
        own, exposures = 1 - WORKING_SHARE, self._exposures
        moments = own * np.eye(self.k) + sectoral * exposures.T @ exposures
        return own * left + sectoral * left @ left.T, moments

    def _variance(self, shocks: Floats, errors: Floats) -> float:
        """Sum the variances of the entries of V, as effective_df.py does."""
        from scipy import sparse

        groups, sectors = self.covariance.groups, np.arange(len(shocks))
        summing = [sparse.csr_array((each, (groups.codes, sectors))) for each in shocks.T]
        total, own = 0.0, np.zeros((groups.count,) * 2)
        for a, first in enumerate(summing):
            half = np.ascontiguousarray((first @ errors).T)
            for b, second in enumerate(summing[: a + 1]):
                G = second @ half
                total += float(np.vdot(G, G.T)) * (1 if a == b else 2)
            own += G
        return total + float(np.vdot(own, own))


def nearly_collinear(covariance: ShiftShare, instruments: Matrix) -> list[str]:
    """Caution if the orthonormal instruments are differences of far larger terms of sectors."""
    from scipy import sparse

    groups, shares, largest = covariance.groups, covariance.sectors.shares, 0.0
    weights = np.ones(covariance.rows) if covariance.weights is None else covariance.weights
    for shocks in covariance.shocks(instruments).T:
        terms = shares @ sparse.csr_array((shocks, (np.arange(len(shocks)), groups.codes)))
        largest = max(largest, float((weights @ terms.power(2)).sum()))
    note = (
        "The shares are nearly collinear, so the shocks found from them are mostly noise, and the "
        f"variance may be {largest:.2g} times too large. Merge or cluster sectors whose shares are "
        "almost proportional."
    )
    return [power_caution(note)] * (largest > MOST_INFLATION)


def share_total(covariance: ShiftShare) -> Floats | None:
    """Return each row's sum of shares, or None if they all sum to one."""
    total: Floats = covariance.sectors.shares.sum(axis=1)
    return None if np.abs(total - 1).max() <= ROUNDED_SUM else total


def incomplete_shares(total: Floats) -> str:
    """Caution that this sum of the shares is missing from the controls."""
    return caution(
        f"The shares do not sum to one (their sum runs from {total.min():.3g} to "
        f"{total.max():.3g}), and that sum is not a control. Unless the shocks have a mean of "
        "zero, the instrument then varies with the sum, which is not random. Control for it."
    )


def foreign_instruments(covariance: ShiftShare, instruments: list[Column]) -> list[str]:
    """Caution on each instrument that is no sum of the shares times shocks, nor that shifted."""
    weights = np.ones(covariance.rows) if covariance.weights is None else covariance.weights
    step, notes = max(BATCH_SIZE // covariance.rows, 8), list[str]()
    for start in range(0, len(instruments), step):
        some = instruments[start : start + step]
        given = np.column_stack([np.ones(len(weights)), *(each.values for each in some)])
        given[:, 1:] -= weights @ given[:, 1:] / weights.sum()
        columns: Matrix = given.__getitem__
        left = given - covariance.sectors.shares @ covariance.shocks(columns)
        constant, left = left[:, 0], left[:, 1:]
        if weights @ constant**2 > FULL_LEVERAGE * weights.sum():
            left -= np.outer(constant, (weights * constant) @ left / (weights @ constant**2))
        shares = weights @ left**2 / (weights @ given[:, 1:] ** 2)
        notes += [
            caution(
                f"The shares explain only {1 - share:.0%} of {each.name}, which the AKM variance "
                "takes to be their sum times shocks. The variance may be too small. Check that "
                f"{opt.shares} has all the shares of the instrument, from the same year."
            )
            for each, share in zip(some, shares, strict=True)
            if share > UNEXPLAINED
        ]
    return notes
