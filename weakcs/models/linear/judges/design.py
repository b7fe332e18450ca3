"""UJIVE's matrix G, from the instruments, controls and effects alone.

M_W is the residual maker of the controls, and M that of the controls and instruments together.

    G = M_W - D M,  where D has the block M_W,gg M_gg^-1 for each row or cluster g.

So G has no entry within a unit, and G W = 0. This is Kolesár (2013), in the form of
Goldsmith-Pinkham, Hull and Kolesár. docs/internals/methods.md derives the form for clusters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.errors import UnavailableError
from weakcs.core.notation import counted
from weakcs.core.sample import Column, Effect, Exogenous, Indicators, Term, grouped, nested_in
from weakcs.covariance.base import Covariance
from weakcs.covariance.estimator import covariance_estimator
from weakcs.models.linear.design.absorb import orthogonal_effects
from weakcs.models.linear.design.basis import COLLINEAR
from weakcs.models.linear.design.dummies import is_saturated
from weakcs.models.linear.design.orthonormal import FULL_LEVERAGE
from weakcs.models.linear.judges.projection import MAX_DENSE, SparseProjection, require_dense
from weakcs.models.linear.judges.unit_blocks import UnitBlocks, cluster_blocks, row_blocks
from weakcs.statistics.sample_size import could_be_judges

# A factor with few levels, such as the year, would join all the blocks into one. So it is held as
# dense columns if the factors, beside the widest, have more than MANY_LEVELS.
FEW_LEVELS, MANY_LEVELS = 100, 2000


@dataclass(frozen=True, eq=False)
class _KeptTerms:
    """The terms on the `kept` rows. The effects and the covariance hold only those rows."""

    exogenous: Exogenous
    covariance: Covariance
    kept: Ints
    centred: bool

    @cached_property
    def weights(self) -> Floats:
        given = self.covariance.weights
        return np.ones(len(self.kept)) if given is None else given

    @property
    def copies(self) -> Floats:
        """The independent observations that each row stands for."""
        repeats = self.covariance.repeats and not self.covariance.clusters
        return self.weights if repeats else np.ones(len(self.kept))

    def weighted(self, columns: Sequence[Floats]) -> Floats:
        """Take the kept rows, centre them if there is a constant, and weight them."""
        require_dense(len(self.kept) * len(columns))
        found = np.empty((len(self.kept), len(columns)))
        for j, column in enumerate(columns):
            found[:, j] = column[self.kept]
        if self.centred:
            # The first row goes first, so that a constant column becomes exactly zero.
            found -= found[0]
            found -= self.weights @ found / self.weights.sum()
        return found * np.sqrt(self.weights)[:, None]

    def projection(self, terms: Sequence[Term], further: Sequence[Any] = ()) -> SparseProjection:
        """Build the projection on the effects, any constant, these terms and `further` columns."""
        levels = [
            Indicators(("",) * e.groups.count, e.groups.codes, e.slope.values if e.slope else None)
            for e in self.exogenous.effects
        ]
        for term in (each for each in terms if isinstance(each, Indicators)):
            values = None if term.values is None else term.values[self.kept]
            levels.append(Indicators(term.names, term.codes[self.kept], values))
        factors = list(map(self._factor, self._with_centred_slopes(levels)))
        dense = [self.weighted([term.values for term in terms if isinstance(term, Column)])]
        dense += [np.sqrt(self.weights)[:, None]] * self.centred
        widths = sorted(each.shape[1] for each in factors)
        narrow = sum(width for width in widths if width <= FEW_LEVELS)
        if sum(widths[:-1]) > MANY_LEVELS and narrow * len(self.kept) <= MAX_DENSE // 2:
            dense += [each.toarray() for each in factors if each.shape[1] <= FEW_LEVELS]
            factors = [each for each in factors if each.shape[1] > FEW_LEVELS]
        return SparseProjection(factors, np.hstack(dense), further)

    def _with_centred_slopes(self, terms: Sequence[Indicators]) -> Iterator[Indicators]:
        """Make each slope orthogonal, within its levels, to their intercepts and earlier slopes.

        The span is the same, and a slope such as a date no longer passes for collinear.
        """
        plain = [t for t in terms if t.values is None]
        whole = [grouped("", t.codes) for t in plain if self.centred or t.codes.min() >= 0]
        earlier: dict[bytes, list[Effect]] = {}
        yield from plain
        for term in (each for each in terms if each.values is not None):
            assert term.values is not None
            groups = grouped("", term.codes)
            if not any(nested_in(each, groups) for each in whole):
                yield term
                continue
            own = earlier.setdefault(term.codes.tobytes(), [Effect(groups)])
            own.append(Effect(groups, Column("", term.values)))
            slope, scale = orthogonal_effects(own, self.weights)[0][-1]
            assert slope.values is not None
            yield replace(term, values=slope.values * scale[groups.codes])

    def _factor(self, term: Indicators) -> Any:
        rows, entries = np.flatnonzero(term.codes >= 0), np.sqrt(self.weights)
        if term.values is not None:
            entries = entries * term.values / (np.abs(term.values).max() or 1.0)
        shape = len(term.codes), len(term.names)
        return sparse.csr_array((entries[rows], (rows, term.codes[rows])), shape)

    def subset(self, rows: Ints) -> "_KeptTerms":
        layout = self.covariance.layout.subset(rows)
        effects = tuple(effect.subset(rows) for effect in self.exogenous.effects)
        exogenous = replace(self.exogenous, effects=effects, layout=layout)
        covariance = covariance_estimator(layout, self.covariance.variance)
        return _KeptTerms(exogenous, covariance, self.kept[rows], self.centred)


class JudgeDesign:
    """The arguments are as in `DesignRows`. `centred` says that the model has a constant.

    `dropped` counts the rows that have a leverage of 1. With clusters, `confined` counts the
    combinations of the instruments that one cluster identifies, which join the `given_controls`.
    """

    def __init__(
        self, exogenous: Exogenous, covariance: Covariance, kept: Ints | None, *, centred: bool
    ) -> None:
        if not covariance.independent:
            raise UnavailableError(
                "UJIVE needs independent rows, or clusters in one way. Use auto."
            )
        rows = np.arange(covariance.rows) if kept is None else kept
        columns = _KeptTerms(exogenous, covariance, rows, centred)
        terms = (*exogenous.controls, *exogenous.instruments)
        full = columns.projection(terms)
        copies = columns.weights if covariance.repeats else 1.0
        free = np.flatnonzero(1 - full.leverages / copies > FULL_LEVERAGE)
        self.dropped = covariance.rows - len(free)
        if not len(free):
            raise UnavailableError(
                "Every row has a leverage of 1, as when each judge has one case, so none is left "
                "for UJIVE. Use fewer instruments or coarser cells."
            )
        if self.dropped:
            del full
            columns = columns.subset(free)
            full = columns.projection(terms)
        self.columns, self.covariance, self.full = columns, columns.covariance, full
        self.full_blocks = self._blocks(full)
        self.controls = self.given_controls = columns.projection(exogenous.controls)
        given, exact = full.rank - self.controls.rank, self.full_blocks.fitted_exactly()
        if exact.shape[1]:
            self.controls = columns.projection(exogenous.controls, [exact])
        self.k = full.rank - self.controls.rank
        self.confined = given - self.k
        self._require_instruments()
        self.control_blocks = self._blocks(self.controls)

    def outcomes(self, columns: Sequence[Floats]) -> Floats:
        """Take these columns' rows, centred if the controls span a constant, and weight them."""
        roots = np.sqrt(self.columns.weights)[:, None]
        left = np.linalg.norm(self.given_controls.residuals(roots)) / np.linalg.norm(roots)
        return replace(self.columns, centred=bool(left <= COLLINEAR)).weighted(columns)

    def times(self, within: Floats, residuals: Floats) -> Floats:
        """Compute G Y, from M_W Y and M Y."""
        return within - self.control_blocks.residual_maker(self.full_blocks.inverse(residuals))

    def transposed_times(self, columns: Floats, within: Floats) -> Floats:
        """Compute G'Y, from Y and M_W Y."""
        scaled = self.full_blocks.inverse(self.control_blocks.residual_maker(columns))
        return within - self.full.residuals(scaled)

    @property
    def notes(self) -> list[str]:
        """Say which rows and instruments are left out."""
        notes = []
        if self.dropped:
            notes.append(
                f"Dropped {counted(self.dropped, 'row')} with a leverage of 1, such as a judge's "
                f"or a cell's only case, which leaves {self.covariance.n:,} observations."
            )
        if self.confined:
            notes.append(
                f"{self.confined:,} of the {self.k + self.confined:,} instruments, or as many "
                "combinations of them, rest on one cluster each. They cannot be left out, and "
                "are taken as controls."
            )
        return notes

    @cached_property
    def has_judges(self) -> bool:
        """As in `JackknifeSize`."""
        instruments, kept = self.columns.exogenous.instruments, self.columns.kept
        return could_be_judges(self.covariance, self.k) and is_saturated(instruments, kept)

    @property
    def cells(self) -> int:
        """As in `JackknifeSize`."""
        return self.given_controls.rank

    @cached_property
    def effective_units(self) -> float:
        """As in `JackknifeSize`."""
        own, clusters = self.full.leverages - self.controls.leverages, self.covariance.clusters
        if clusters:
            own = np.bincount(clusters[0].codes, own).astype(float)
        return float(self.k**2 / (own**2 / self._copies).sum())

    @cached_property
    def control_leverage(self) -> float:
        """As in `JackknifeSize`."""
        return (self._traces[1] - self._traces[2]) / self.k

    @cached_property
    def paired_share(self) -> float:
        """As in `JackknifeSize`."""
        full, mixed, controls = self._traces
        return 1 - (full - 2 * mixed + controls) / self.k

    @cached_property
    def _traces(self) -> tuple[float, float, float]:
        """Over the units, the sums of tr H H, tr H H_W and tr H_W H_W."""
        full, controls, copies = self.full_blocks, self.control_blocks, self._copies
        squares = (float(np.sum(copies * each.leverages**2)) for each in (full, controls))
        return next(squares), full.trace_with(controls, copies), next(squares)

    @property
    def _copies(self) -> Floats | float:
        return 1.0 if self.covariance.clusters else self.columns.copies

    def _blocks(self, projection: SparseProjection) -> UnitBlocks:
        if self.covariance.clusters:
            return cluster_blocks(projection, self.covariance.clusters[0])
        return row_blocks(projection, self.columns.copies)

    def _require_instruments(self) -> None:
        if self.k > 0:
            return
        if self.confined:
            raise UnavailableError(
                f"Each instrument rests on one cluster of {self.covariance.clusters[0].name}, as "
                "when judges lie within the clusters, so leaving a cluster out leaves nothing. If "
                f"cases are assigned one by one, use {opt.robust}. If they are assigned in groups, "
                "cluster by those."
            )
        rows = " once the rows with a leverage of 1 are dropped" * bool(self.dropped)
        raise UnavailableError(
            f"No instrument is left{rows}: each is constant or collinear with the controls. Give "
            "one that varies apart from them."
        )
