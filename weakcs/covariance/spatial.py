"""Conley's (1999) estimator, for rows whose dependence falls with the distance between them."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import Matrix, Sparse, blocks, gram, whole
from weakcs.core.errors import DataError, UnavailableError, UsageError
from weakcs.core.notation import counted
from weakcs.core.notes import caution
from weakcs.core.option import Option
from weakcs.core.sample import Groups, crossed, grouped
from weakcs.core.spec import Variance
from weakcs.covariance.base import Covariance, Resampling, StandIn, Units, VarianceTerm
from weakcs.covariance.distances import EARTH_RADIUS, SpatialKernel, places
from weakcs.covariance.kernels import Kernel, weight_matrix
from weakcs.covariance.neighbours import Neighbours, require_few_pairs
from weakcs.covariance.serial import HAC

# acreg's lagdistcutoff(), under this name in Variance.further: the periods for which two different
# units stay dependent, and whether their weight tapers over those.
SPATIAL_LAGS = "spatial_lags"
# With fewer independent areas than this, nearly every row is linked with every other.
LEAST_AREAS = 1.001


@dataclass(frozen=True, eq=False)
class Conley(Covariance):
    """The spatial kernel's weight times each product of two rows, whatever their periods.

    If `smoothed`, the weights K give way to K K', scaled to a unit diagonal. That is the stand-in:
    it reaches twice as far, and never gives a negative variance.
    """

    smoothed: bool = False

    options: ClassVar[tuple[Option, ...]] = (
        *(opt.conley, opt.cutoff, opt.spatial_kernel, opt.distance),
    )
    measures = (opt.conley,)
    rank_advice = " or a smaller cutoff"
    stand_in = StandIn(
        "Conley",
        "A smoothed one, which reaches twice as far and is never negative,",
        keeps_negative=True,
    )

    def __post_init__(self) -> None:
        if len(self.layout.measures[opt.conley.name]) != 2:
            raise UsageError(f"{opt.conley} takes two variables: the latitude and the longitude.")
        if self.areas < LEAST_AREAS:
            raise DataError(
                f"A cutoff of {self.spatial.cutoff:g} km links all the rows, and a single area "
                f"gives no variance. Lower {opt.cutoff}, or check the coordinates."
            )

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return bool(variance.value(opt.conley))

    @classmethod
    def check(cls, variance: Variance) -> None:
        cutoff = variance.value(opt.cutoff)
        if cutoff is None:
            raise UsageError(f"{opt.conley} needs the distance in kilometres: add {opt.cutoff}.")
        if not 0 < cutoff <= np.pi * EARTH_RADIUS:
            raise UsageError(
                f"{opt.cutoff} must be a positive number of km, and at most half way round the "
                f"Earth, not {cutoff:g}."
            )

    def label(self) -> str:
        return f"Conley ({self.spatial}{self._time_words()}{', smoothed' * self.smoothed})"

    def _time_words(self) -> str:
        return ""

    @cached_property
    def spatial(self) -> SpatialKernel:
        """The weight of two places."""
        value = self.variance.value
        tapered = value(opt.spatial_kernel) == "bartlett"
        return SpatialKernel(value(opt.cutoff), tapered, value(opt.distance) or "haversine")

    @cached_property
    def areas(self) -> float:
        """The number of equal clusters that would link as many pairs of rows."""
        counts = self.weights if self.repeats and self.weights is not None else np.ones(self.rows)
        return float(counts.sum() ** 2 / self._unsmoothed(lambda rows: counts[rows, None]).item())

    @property
    def units(self) -> Units:
        return Units(None, round(self.areas), "independent areas")

    def tallies(self) -> list[tuple[int, str]]:
        count = round(self.areas)
        return [(count, f"about {counted(count, 'independent area')}")]

    @property
    def rank(self) -> int:
        return self._cells.count

    @property
    def notes(self) -> tuple[str, ...]:
        cells = self._cells.count
        if self._neighbours.form(np.ones((cells, 1))).item() > cells:
            return ()
        return (
            caution(
                f"No two places lie within {self.spatial.cutoff:g} km, so the variance does not "
                "allow for spatial correlation. Check the cutoff and the coordinates."
            ),
        )

    def why_indefinite(self) -> str:
        return (
            "a spatial kernel can give a negative variance, the more easily the fewer independent "
            "areas it leaves. Try a smaller cutoff"
            + f", or {opt.spatial_kernel('bartlett')}" * (not self.spatial.tapered)
            + "."
        )

    def conservative(self) -> "Conley | None":
        return None if self.smoothed else self._smoothed

    @cached_property
    def _smoothed(self) -> "Conley":
        # A copy keeps the neighbours, which a new object would search for again.
        found = copy(self)
        vars(found).update(smoothed=True)
        return found

    def resampling(self) -> Resampling:
        raise UnavailableError(
            "The wild bootstrap needs independent groups, which a Conley variance does not have. "
            f"Use auto, or AR with {opt.residuals('null')}."
        )

    def terms(self) -> list[VarianceTerm]:
        groups = self._cells if self._cells.count < self.rows or self.repeats else None
        weights = partial(self._pair_weights_of, groups is None)
        return [VarianceTerm(groups, self._sum, 1.0, weights)]

    def _pair_weights_of(self, by_row: bool) -> tuple[Any, Any]:
        """Return the weights between cells or rows, and the working kernel."""
        weights = self._neighbours.sparse()
        tapered = replace(self.spatial, tapered=True)
        working = weights if self.spatial.tapered else self._near(tapered).sparse()
        # The square of Bartlett's weight is semidefinite on a sphere, which that weight is not.
        both = weights, working.power(2)
        if not by_row:
            return both
        codes, sizes = self._cells.codes, np.bincount(self._cells.codes).astype(float)
        require_few_pairs(sizes @ (weights.sign() @ sizes) / 2)
        return both[0][codes][:, codes], both[1][codes][:, codes]

    def _squared_shares(self, leverage: Matrix) -> float:
        return float(self._unsmoothed(leverage).item())

    def _sum(self, scores: Matrix) -> Floats:
        return self._smoothed_sum(scores) if self.smoothed else self._unsmoothed(scores)

    def _unsmoothed(self, scores: Matrix) -> Floats:
        return self._neighbours.form(self._totals(scores))

    def _smoothed_sum(self, scores: Matrix) -> Floats:
        averages = self._neighbours.times(self._totals(scores) / self._norms)
        return averages.T @ averages

    @cached_property
    def _norms(self) -> Floats:
        """The norm of each row of K."""
        return np.sqrt(self._neighbours.times(np.ones((self._cells.count, 1)), squared=True))

    def _totals(self, scores: Matrix) -> Floats:
        return np.ascontiguousarray(Sparse(self._cells.codes, self._cells.count).sums(scores))

    @cached_property
    def _places(self) -> Floats:
        return places(*self.layout.measures[opt.conley.name])

    @property
    def _times(self) -> Ints:
        """Each row's period. Rows of different periods are linked only at the `_lags`."""
        return np.zeros(self.rows, np.intp)

    @property
    def _lags(self) -> dict[int, float]:
        return {0: 1.0}

    @cached_property
    def _cells(self) -> Groups:
        """The rows of one place and period, numbered in an order that the coordinates fix."""
        keys = (self._times, *self._places[:, :2].T)
        return crossed("the coordinates", [grouped("", each) for each in keys])

    @cached_property
    def _neighbours(self) -> Neighbours:
        return self._near(self.spatial)

    def _near(self, kernel: SpatialKernel) -> Neighbours:
        examples = self._cells.examples()
        return Neighbours(self._places[examples], self._times[examples], kernel, self._lags)


class ConleyPanel(Conley):
    """Two rows of one unit have the weight of their lag, and those of one period their distance's.

    As in acreg, different units may also be linked at the SPATIAL_LAGS.
    """

    kernel: Kernel
    options = (*Conley.options, opt.bw, opt.kernel)
    timed = True

    def __post_init__(self) -> None:
        if self.kernel.last_lag is None:
            raise UsageError(
                f"The {self.kernel.name} kernel never ends, so it cannot go with {opt.conley}. "
                "Use the Bartlett, Parzen or truncated kernel."
            )
        super().__post_init__()

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return super().is_asked(variance) and variance.bw is not None

    @classmethod
    def check(cls, variance: Variance) -> None:
        if variance.bw == "auto":
            raise UsageError(f"With {opt.conley}, {opt.bw} must be a number of periods.")
        super().check(variance)

    def _time_words(self) -> str:
        lags = max(self._lags)
        between = f"up to {counted(lags, 'period')} apart" if lags else "in each period"
        return f" {between}; within units, {self.kernel}"

    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *self._serial.notes)

    @property
    def rank(self) -> int:
        return self.rows

    def terms(self) -> list[VarianceTerm]:
        return [VarianceTerm(None, self._sum, 1.0, self._pair_weights)]

    def _pair_weights(self) -> tuple[Any, Any]:
        spatial, working = self._pair_weights_of(by_row=True)
        serial, semidefinite = self._serial.pair_weights()
        return spatial + serial - self._overlap, (working + semidefinite) / 2

    def _unsmoothed(self, scores: Matrix) -> Floats:
        total = super()._unsmoothed(scores) + self._serial._sum(scores)
        if not max(self._lags):
            return total - gram(scores, self.rows)
        held = whole(scores, self.rows)
        return total - held.T @ (self._overlap @ held)

    def _smoothed_sum(self, scores: Matrix) -> Floats:
        """Add the two sums, as for two-way clusters, each in a form that is never negative."""
        return super()._smoothed_sum(scores) + self._semidefinite._sum(scores)

    @cached_property
    def _serial(self) -> HAC:
        return HAC(self.layout, self.variance, self.n, self.weights, self.kernel)

    @cached_property
    def _semidefinite(self) -> HAC:
        return replace(self._serial, kernel=self.kernel.as_semidefinite())

    @property
    def _times(self) -> Ints:
        assert self.layout.periods is not None
        return self.layout.periods

    @cached_property
    def _between_units(self) -> Kernel:
        """The kernel in time for different units."""
        lags, tapered = dict(self.variance.further).get(SPATIAL_LAGS, (0, True))
        return Kernel("Bartlett", lags + 1) if tapered or not lags else Kernel("truncated", lags)

    @cached_property
    def _lags(self) -> dict[int, float]:
        times, last = np.unique(self._times), self._between_units.last_lag or 0
        found = set[int]()
        for step in range(1, min(last, len(times) - 1) + 1):
            found.update((times[step:] - times[:-step]).tolist())
        gaps = np.array(sorted(gap for gap in found if gap <= last), np.intp)
        weights = self._between_units.weights(gaps)
        return {0: 1.0, **dict(zip(gaps.tolist(), weights.tolist(), strict=True))}

    @cached_property
    def _overlap(self) -> Any:
        """The spatial weights between rows of one unit, which the weights of their lags replace."""
        panel = self.layout.panel
        pairs = weight_matrix(self._times, panel.codes if panel else None, self._between_units)
        pairs = pairs.tocoo()
        for part in blocks(pairs.nnz):
            ends = self._places[pairs.row[part]], self._places[pairs.col[part]]
            pairs.data[part] *= self.spatial.paired(*ends)
        return pairs.tocsr()
