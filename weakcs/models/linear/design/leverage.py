"""How the leverage of the instruments and the controls lies among the independent units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import (
    Matrix,
    Sparse,
    blocks,
    scaled,
    threads_for,
    whole,
    whole_clusters,
    width_of,
)
from weakcs.core.errors import UnavailableError
from weakcs.core.sample import Effect, Groups, crossed
from weakcs.covariance.base import Covariance, VarianceTerm
from weakcs.models.linear.design.columns import ColumnMatrix
from weakcs.models.linear.design.orthonormal import OrthonormalColumns, grouped_products
from weakcs.statistics.hotelling import Reference
from weakcs.statistics.sample_size import OneTreatedError, rounded

if TYPE_CHECKING:
    from weakcs.models.linear.design.adjustment import Adjustment

# Clusters up to this size share a block of the instruments' projection P.
SMALL_CLUSTER = 64
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Leverage:
    """A linear design's `sample_size.DesignSize`, which documents the figures."""

    covariance: Covariance
    columns: OrthonormalColumns
    matrix: ColumnMatrix
    k: int
    controls: int
    has_judges: bool = False
    _adjustments: dict[int, "Adjustment"] = field(default_factory=dict, init=False, repr=False)

    @property
    def _groups(self) -> Groups | None:
        units = self.covariance.units
        return units.groups if units else None

    @cached_property
    def effective_units(self) -> float:
        return rounded(self.covariance.effective_units(self.columns.instruments, self.k))

    @property
    def cells(self) -> int:
        effects = _without_redundant(self.columns.effects)
        # Crossed effects share the constant.
        shared = max(sum(each.slope is None for each in effects) - 1, 0)
        return width_of(self.columns.controls) + sum(e.groups.count for e in effects) - shared

    @cached_property
    def crossing_controls(self) -> int:
        ways = [term.groups for term in self._terms]
        crossing = (e for e in self.columns.effects if not all(map(e.is_nested, ways)))
        return width_of(self.columns.controls) + sum(each.groups.count for each in crossing)

    @cached_property
    def _terms(self) -> list[VarianceTerm]:
        """The terms that the covariance adds."""
        return [term for term in self.covariance.terms() if term.sign > 0]

    @cached_property
    def control_leverage(self) -> float:
        try:
            return max(map(self._control_trace, self._terms)) / self.k
        except UnavailableError:
            # Past the limit on memory, every row is taken to have the average leverage.
            return self.controls / self.covariance.n

    def _control_trace(self, term: VarianceTerm) -> float:
        groups = term.groups
        columns = self.columns.with_small_effects_as_controls(groups)
        weighted = scaled(columns.instruments, columns.weights)
        if groups:
            total = np.square(grouped_products(groups, weighted, columns.controls)).sum()
        else:
            # A row that stands for several has the leverage of one of them.
            other = columns.instruments if self.covariance.repeats else weighted
            total = sum(
                np.vecdot(weighted(rows), other(rows)) @ np.square(columns.controls(rows)).sum(1)
                for rows in blocks(columns.rows)
            )
        if term.pair_weights and width_of(columns.controls):
            # The lags can hide more variance, as with persistent controls, or give some back.
            scores = (scaled(columns.controls, z) for z in whole(weighted, columns.rows).T)
            total = max(total, sum(np.trace(term.sum(each)) for each in scores))
        effects = _without_redundant(columns.effects)
        return float(total + sum(self._effect_trace(e, groups, weighted) for e in effects))

    def reference(self, hc: int) -> Reference:
        return self.adjustment(hc).reference

    def refuse_one_treated(self) -> None:
        # So few units must then hold the leverage, which spares other designs the work.
        if self.covariance.units is None or self.effective_units > 2 * self.k + 1:
            return
        try:
            self.adjustment(3)
        except OneTreatedError as error:
            raise error from None
        except UnavailableError:
            return

    def adjustment(self, hc: int) -> "Adjustment":
        """Compute the adjusted test's variance and reference distribution, once for each hc."""
        if hc not in self._adjustments:
            with threads_for(self.columns.rows, self.k + width_of(self.columns.controls)):
                self._adjustments[hc] = self._adjust(hc)
        return self._adjustments[hc]

    def _adjust(self, hc: int) -> "Adjustment":
        from weakcs.models.linear.design.adjustment import adjust

        return adjust(self.covariance, self.columns, self.k, self.controls, hc)

    def _effect_trace(self, effect: Effect, groups: Groups | None, weighted: Matrix) -> float:
        """Compute one effect's part as if it were the only effect. A nested one has none."""
        weights, levels = self.covariance.weights, effect.groups
        if effect.is_nested(groups):
            return 0.0
        slope = effect.slope.values if effect.slope else np.ones(len(levels.codes))
        norms = np.bincount(levels.codes, slope**2 * (1.0 if weights is None else weights))
        basis = slope / np.sqrt(np.where(norms > 0, norms, np.inf))[levels.codes]
        if groups is None:
            products = scaled(weighted, basis / np.sqrt(self.copies))
            return float(sum(np.square(products(rows)).sum() for rows in blocks(len(basis))))
        cells = crossed("", [groups, levels])
        sums = Sparse(cells.codes, cells.count).sums(scaled(weighted, basis))
        return float(np.square(sums).sum())

    @cached_property
    def copies(self) -> Floats:
        """The number of observations that each row stands for."""
        weights = self.covariance.weights
        if weights is not None and self.covariance.repeats:
            return weights
        return np.ones(self.columns.rows)

    @cached_property
    def scales(self) -> Floats:
        """The root of the weight of each of those observations."""
        weights = self.covariance.weights
        return np.ones(self.columns.rows) if weights is None else np.sqrt(weights / self.copies)

    @cached_property
    def distinct_rows(self) -> tuple[Ints, Ints]:
        """One row of each set with the same instruments, controls and weight; each row's set."""
        key = np.zeros(self.columns.rows, dtype=np.uint64)
        for column in (*self.matrix.sources(), self.scales):
            # A hash of 64 bits: among a million rows, two share one by chance once in 4e7 samples.
            key = (key ^ (np.asarray(column, dtype=float) + 0.0).view(np.uint64)) * _MIXER
            key ^= key >> np.uint64(29)
            key *= _MIXER
            key ^= key >> np.uint64(32)
        _, first, codes = np.unique(key, return_index=True, return_inverse=True)
        return first, codes

    @cached_property
    def instrument_leverages(self) -> Floats:
        """The diagonal of the instruments' projection P."""
        first, codes = self.distinct_rows
        parts = (self.columns.instruments(first[rows]) for rows in blocks(len(first)))
        squares = np.concatenate([np.square(Z).sum(axis=1) for Z in parts])
        return squares[codes] * self.scales**2

    @cached_property
    def paired_share(self) -> float:
        if self._groups is None:
            return float(1 - self.copies @ self.instrument_leverages**2 / self.k)
        codes = self._groups.codes
        batches = whole_clusters(codes, SMALL_CLUSTER)
        return 1 - sum(self._squares_within(rows, codes[rows]) for rows in batches) / self.k

    def _squares_within(self, rows: Ints, codes: Ints) -> float:
        """Sum P_ij^2 within these whole clusters, by the smaller of Z Z' and Z'Z."""

        def weighted(some: Ints) -> Floats:
            roots = self.scales[some] * np.sqrt(self.copies[some])
            return self.columns.instruments(some) * roots[:, None]

        if codes[0] == codes[-1] and len(rows) > self.k:
            parts = (weighted(rows[part]) for part in blocks(len(rows)))
            return float(np.square(sum(Z.T @ Z for Z in parts)).sum())
        Z = weighted(rows)
        return float(np.square(Z @ Z.T)[codes[:, None] == codes].sum())


def _without_redundant(effects: Sequence[Effect]) -> list[Effect]:
    """Leave out each effect that a finer one spans, as counties span states."""
    kept: list[Effect] = []
    for effect in sorted(effects, key=lambda each: -each.groups.count):
        finer = (other for other in kept if other.slope is None)
        if effect.slope or not any(other.is_nested(effect.groups) for other in finer):
            kept.append(effect)
    return kept
