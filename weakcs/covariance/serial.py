"""The estimators for serial correlation, which weight each lag by a kernel."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints, ranks
from weakcs.core.blocks import Matrix, Sparse, gram, scaled
from weakcs.core.errors import UnavailableError, UsageError
from weakcs.core.notes import caution
from weakcs.core.option import Option
from weakcs.core.sample import Groups, grouped
from weakcs.core.spec import Variance
from weakcs.covariance.base import Columns, Covariance, Resampling, Units, VarianceTerm, kronecker
from weakcs.covariance.clustered import Clustered, TwoWay, clustered_term
from weakcs.covariance.kernels import Kernel, weight_matrix
from weakcs.covariance.lags import Pairs, find_pairs
from weakcs.covariance.spectrum import smoothing

# A block of periods is this many bandwidths long, so that little of the autocorrelation is cut,
# unless that would leave fewer than LEAST_BLOCKS. docs/internals/accuracy.md has the coverage.
BLOCK_BANDWIDTHS, LEAST_BLOCKS = 3, 12


class HAC(Covariance):
    """The robust sum, and the kernel's weight times each product of two rows of one panel."""

    kernel: Kernel
    options: ClassVar[tuple[Option, ...]] = (opt.bw, opt.kernel, opt.dkraay, opt.cluster)
    timed = True
    capacity_advice, rank_advice = " or more periods", " or a smaller bandwidth"

    def __post_init__(self) -> None:
        # The pairs are found at once, so that rows too scattered to pair are refused before a fit.
        self._has_lags()
        super().__post_init__()

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return variance.has_kernel and variance.robust

    def label(self) -> str:
        return f"HAC ({self.kernel})"

    @property
    def notes(self) -> tuple[str, ...]:
        if self._has_lags():
            return ()
        cause = (
            f"The {self.kernel.name} kernel with bandwidth 1 uses no lags"
            if self.kernel.last_lag == 0
            else f"No two rows lie within the bandwidth in {self.variance.time} (check its step)"
        )
        return (caution(f"{cause}, so the variance does not allow for serial correlation."),)

    @property
    def units(self) -> Units:
        """Blocks of consecutive periods within each panel, which are nearly independent."""
        return Units(self._blocks, self._blocks.count, "blocks of periods")

    def terms(self) -> list[VarianceTerm]:
        return [self._row_term(1.0)]

    def _row_term(self, sign: float) -> VarianceTerm:
        return VarianceTerm(None, partial(HAC._sum, self), sign, self.pair_weights)

    def pair_weights(self) -> tuple[Any, Any]:
        """Build the `VarianceTerm.pair_weights` of the rows."""
        panel = self.layout.panel
        return self._pair_weights(self._periods, panel.codes if panel else None)

    def _pair_weights(self, periods: Ints, panels: Ints | None) -> tuple[Any, Any]:
        weights = weight_matrix(periods, panels, self.kernel)
        if self.kernel.semidefinite:
            return weights, weights
        return weights, weight_matrix(periods, panels, self.kernel.as_semidefinite())

    def _squared_shares(self, leverage: Matrix) -> float:
        """Average over every start of the blocks, as Bartlett's kernel does."""
        length = math.ceil(BLOCK_BANDWIDTHS * self.kernel.bandwidth)
        return float(
            replace(self, kernel=Kernel("Bartlett", length)).terms()[0].sum(leverage).item()
        )

    def resampling(self) -> Resampling:
        if not self.kernel.semidefinite:
            raise UnavailableError(
                f"The {self.kernel.name} kernel can give a draw a negative variance. For the "
                "bootstrap, use the Bartlett, Parzen or quadratic spectral kernel."
            )
        periods, panels = self._periods_and_panels()
        if not self.clusters:
            return Resampling(self.units, None, smoothing(periods, panels, self.kernel))
        periods = np.unique(periods)
        by_period = smoothing(periods, np.zeros_like(periods), self.kernel)
        return Resampling(self.units, self.clusters[0], by_period)

    def why_indefinite(self) -> str:
        if not self.kernel.semidefinite:
            return (
                f"the {self.kernel.name} kernel can give a negative variance, and here it does. "
                "Use the Bartlett, Parzen or quadratic spectral kernel."
            )
        return f"the autocovariances give a negative variance. Add {opt.robust}, or lower {opt.bw}."

    @property
    def _periods(self) -> Ints:
        if self.layout.periods is None:
            raise UsageError(f"A bandwidth needs the time variable: add {opt.time}.")
        return self.layout.periods

    def _periods_and_panels(self) -> tuple[Ints, Ints]:
        """Count both from zero. Driscoll-Kraay takes all the panels as one."""
        periods = self._periods.astype(np.int64) - self._periods.min()
        if self.clusters or not self.layout.panel:
            return periods, np.zeros_like(periods)
        return periods, self.layout.panel.codes

    @cached_property
    def _blocks(self) -> Groups:
        periods, panels = self._periods_and_panels()
        series, observed = int(panels.max()) + 1, ranks(periods)[1]
        length = min(BLOCK_BANDWIDTHS * self.kernel.bandwidth, observed * series / LEAST_BLOCKS)
        block = ranks(periods // max(int(length), 1))[0]
        return grouped("blocks", block * series + panels)

    @cached_property
    def _row_pairs(self) -> Pairs:
        panel = self.layout.panel
        return find_pairs(self._periods, panel.codes if panel else None, self.kernel.last_lag)

    def _has_lags(self) -> bool:
        return bool(self._row_pairs.parts)

    def _long_run(self, scores: Matrix, count: int, pairs: Pairs) -> Floats:
        lagged = pairs.weighted_sum(scores, self.kernel.weights)
        return gram(scores, count) + (lagged + lagged.T)

    def _sum(self, scores: Matrix) -> Floats:
        return self._long_run(scores, self.rows, self._row_pairs)


class Autocorrelated(HAC):
    """At each lag, the residuals' autocovariance (x) that of the instruments."""

    homoskedastic = True

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return variance.has_kernel

    def label(self) -> str:
        return f"homoskedastic with autocorrelation ({self.kernel})"

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        return kronecker(U.T @ U / self.n, Z.T @ Z) + self.autocorrelation(columns(U), columns(Z))

    def autocorrelation(self, residuals: Matrix, instruments: Matrix) -> Floats:
        """Compute what the lags add to the homoskedastic sum."""
        if not self._has_lags():
            return np.zeros(())
        lags, sums = self._row_pairs.autocovariances(scaled(residuals, self.weights))
        sums *= self.kernel.weights(lags) / self.n
        weighted = scaled(instruments, self.weights)

        def block(weights: Floats) -> Floats:
            return self._row_pairs.weighted_sum(
                weighted, lambda wanted: weights.take(np.searchsorted(lags, wanted), mode="clip")
            )

        lagged = np.block([[block(weights) for weights in row] for row in sums])
        return lagged + lagged.T


class DriscollKraay(HAC, Clustered):
    """HAC of each period's total. The periods count as clusters."""

    separable = False

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return variance.sums_periods

    def label(self) -> str:
        return f"Driscoll-Kraay ({self.clusters[0].count:,} periods, {self.kernel})"

    @property
    def clusters(self) -> tuple[Groups, ...]:
        return (self._by_period[0],)

    def terms(self) -> list[VarianceTerm]:
        time = self._by_period[0]
        weights = partial(self._pair_weights, np.unique(self._periods), None)
        return [VarianceTerm(time, partial(DriscollKraay._sum, self), 1.0, weights)]

    def counted(self, groups: Groups) -> str:
        unit = "periods" if groups is self.clusters[-1] else "clusters"
        return f"{groups.count:,} {unit} in {groups.name}"

    @cached_property
    def _by_period(self) -> tuple[Groups, Pairs]:
        periods, codes = np.unique(self._periods, return_inverse=True)
        time = Groups(str(self.variance.time), codes, len(periods))
        return time, find_pairs(periods, None, self.kernel.last_lag)

    def _has_lags(self) -> bool:
        return bool(self._by_period[1].parts)

    def _sum(self, scores: Matrix) -> Floats:
        time, pairs = self._by_period
        totals = Sparse(time.codes, time.count).sums(scores)
        return self._long_run(totals.__getitem__, time.count, pairs)


class TwoWayKernel(DriscollKraay, TwoWay):
    """Driscoll-Kraay and clusters by panel, less HAC within panels, which both of them count."""

    units = TwoWay.units
    resampling = TwoWay.resampling

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return variance.sums_periods and len(set(variance.cluster)) == 2

    def label(self) -> str:
        return self._cluster_label(f", {self.kernel}")

    def terms(self) -> list[VarianceTerm]:
        return [*super().terms(), clustered_term(self.clusters[0]), self._row_term(-1.0)]

    def _squared_shares(self, leverage: Matrix) -> float:
        return max(super()._squared_shares(leverage), Covariance._squared_shares(self, leverage))

    def why_indefinite(self) -> str:
        return (TwoWay if self.kernel.semidefinite else HAC).why_indefinite(self)

    @property
    def clusters(self) -> tuple[Groups, ...]:
        assert self.layout.panel is not None
        return self.layout.panel, self._by_period[0]

    def _sum(self, scores: Matrix) -> Floats:
        total = super()._sum(scores) + Clustered._sum(self, scores)
        return total if self.added else total - HAC._sum(self, scores)
