"""A linear model without its outcome and regressors: projections, ranks and leverages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.errors import DataError
from weakcs.core.estimates import Counts
from weakcs.core.notation import counted, listing
from weakcs.core.sample import Column, Exogenous, Term, names_of
from weakcs.covariance.base import Covariance
from weakcs.covariance.shift_share import ShiftShare
from weakcs.models.linear.design.absorb import EffectSolver
from weakcs.models.linear.design.basis import COLLINEAR, OrthonormalBasis, orthonormalise
from weakcs.models.linear.design.columns import ColumnMatrix, column_matrix
from weakcs.models.linear.design.dummies import Swept, is_saturated
from weakcs.models.linear.design.effects import intercepts
from weakcs.models.linear.design.leverage import Leverage
from weakcs.models.linear.design.orthonormal import OrthonormalColumns
from weakcs.statistics.sample_size import could_be_judges

if TYPE_CHECKING:
    from weakcs.models.linear.judges.design import JudgeDesign


@dataclass(frozen=True)
class DesignRows:
    """The rows of a design, and the degrees of freedom that its effects take from them.

    The effects and the layout of `exogenous` hold only the `kept` rows (None for all), while its
    columns hold all. `absorbed` counts the absorbed effects, and `panels` those of xtivreg's fe.
    """

    exogenous: Exogenous
    covariance: Covariance
    kept: Ints | None = None
    singletons: int = 0
    absorbed: int = 0
    panels: int = 0

    @property
    def free(self) -> int:
        """The number of observations, less the degrees of freedom of the effects."""
        return self.covariance.n - self.panels - self.absorbed


@dataclass(frozen=True, eq=False)
class Design:
    """An orthonormal basis of the controls and the instruments, free of the effects.

    `matrix` holds any constant, the controls that are not `swept` out as effects, and from `first`
    on the instruments. `solver` removes the effects from a column, and `centred` says that a
    constant is among the controls or the effects.
    """

    rows: DesignRows
    swept: Swept
    matrix: ColumnMatrix
    basis: OrthonormalBasis
    first: int
    solver: EffectSolver | None
    centred: bool
    notes: tuple[str, ...] = ()

    @property
    def covariance(self) -> Covariance:
        """The covariance estimator on these rows."""
        return self.rows.covariance

    def with_covariance(self, covariance: Covariance) -> "Design":
        """Return the same design under another estimator for the same rows and clusters."""
        return replace(self, rows=replace(self.rows, covariance=covariance))

    @cached_property
    def instrument_places(self) -> Ints:
        """The columns of `matrix` that hold the instruments, without the collinear ones."""
        return self.first + np.flatnonzero(self.basis.kept[self.first :])

    @cached_property
    def instruments(self) -> tuple[str, ...]:
        """The names of those instruments."""
        return tuple(self.matrix.names[j] for j in self.instrument_places.tolist())

    @property
    def k(self) -> int:
        """The rank of the instruments, given the controls and the effects."""
        return len(self.instruments)

    @cached_property
    def controls(self) -> int:
        """The rank of the controls, with any constant."""
        return self.swept.rank + int(self.basis.kept[: self.first].sum())

    @cached_property
    def collinear_controls(self) -> tuple[str, ...]:
        """The names of the controls that add nothing to the rank."""
        return self.swept.collinear + self._dropped(0, self.first)

    @cached_property
    def collinear_instruments(self) -> tuple[str, ...]:
        """The names of the instruments that add nothing to the rank."""
        return self._dropped(self.first, len(self.matrix.names))

    def _dropped(self, start: int, stop: int) -> tuple[str, ...]:
        columns = zip(
            self.matrix.names[start:stop], self.basis.kept[start:stop].tolist(), strict=True
        )
        return tuple(name for name, kept in columns if not kept)

    @property
    def control_coefficients(self) -> Floats:
        """The combinations of `matrix` that are an orthonormal basis of its controls."""
        return self.basis.coefficients[:, : self.first][:, self.basis.kept[: self.first]]

    @cached_property
    def columns(self) -> OrthonormalColumns:
        """The orthonormal instruments and controls, row by row."""
        return OrthonormalColumns(
            rows=self.matrix.rows,
            weights=self.covariance.weights,
            instruments=self.matrix.times(self.basis.coefficients[:, self.instrument_places]),
            controls=self.matrix.times(self.control_coefficients),
            effects=self.swept.effects,
        )

    @cached_property
    def leverage(self) -> Leverage:
        """How the instruments and the controls lie among the independent units."""
        fitted = self.controls + self.rows.absorbed + self.rows.panels
        if isinstance(self.covariance, ShiftShare):
            from weakcs.models.linear.design.shocks import ShockLeverage

            return ShockLeverage(self.covariance, self.columns, self.matrix, self.k, fitted)
        instruments, kept = self.rows.exogenous.instruments, self.rows.kept
        judges = could_be_judges(self.covariance, self.k) and is_saturated(instruments, kept)
        return Leverage(self.covariance, self.columns, self.matrix, self.k, fitted, judges)

    @cached_property
    def judges(self) -> "JudgeDesign":
        """The same rows and terms, as UJIVE needs them."""
        from weakcs.models.linear.judges.design import JudgeDesign

        rows = self.rows
        return JudgeDesign(rows.exogenous, rows.covariance, rows.kept, centred=self.centred)

    def unexplained(self, values: Floats) -> float:
        """Compute the share of a column's variance that the controls and effects leave."""
        kept = self.rows.kept
        column = np.zeros(len(values) + self.rows.singletons)
        column[slice(None) if kept is None else kept] = values
        matrix, left = self.outcome_matrix([Column("", column)])
        fitted = self.control_coefficients.T @ self.matrix.cross(matrix.whole())
        size = max(matrix.spread.item(), COLLINEAR * matrix.magnitudes().item()) ** 2
        return float((left.item() - np.square(fitted).sum()) / size)

    def factor(self, regressors: int, *, small: bool) -> float:
        """Compute weakiv's c, with this many regressors beside the controls and effects."""
        count = regressors + self.controls + self.rows.absorbed
        return self.covariance.factor(count, small=small, panels=self.rows.panels)

    def outcome_matrix(self, columns: Sequence[Term]) -> tuple[ColumnMatrix, Floats]:
        """Centre further columns and remove the effects. Return them and their cross-products."""
        return _matrix(columns, self.rows, self.solver, 0 if self.centred else None)

    def counts(self, missing: int) -> Counts:
        """Count the rows left out and the degrees of freedom used."""
        panel = self.covariance.layout.panel
        return Counts(
            missing=missing,
            singletons=self.rows.singletons,
            clusters=tuple(groups.count for groups in self.covariance.named_clusters),
            panels=panel.count if panel else None,
            absorbed=self.rows.absorbed,
            regressors=self.k + self.controls + self.rows.absorbed,
            collinear=self.collinear_controls + self.collinear_instruments,
            effective_shocks=self.covariance.effective_shocks,
        )

    def dropped_notes(self) -> list[str]:
        """Say which rows and columns were dropped."""
        notes, singletons = [], self.rows.singletons
        if singletons:
            dropped = counted(singletons, "singleton row")
            notes.append(f"Dropped {dropped}, alone in an absorbed level.")
        kinds = {"control": self.collinear_controls, "instrument": self.collinear_instruments}
        parts = [
            f"{counted(len(names), kind)} ({listing([*dict.fromkeys(names)])})"
            for kind, names in kinds.items()
            if names
        ]
        if parts:
            notes.append(f"Dropped as collinear: {' and '.join(parts)}.")
        return notes

    def require_rows(self, regressors: int) -> None:
        """Refuse a design that leaves no more degrees of freedom than there are regressors."""
        exogenous = self.rows.exogenous
        if self.rows.free - self.controls - self.k <= regressors:
            given = len(names_of([*exogenous.controls, *exogenous.instruments]))
            beside = " beside the effects" if exogenous.effects else ""
            raise DataError(
                f"Too few rows: a sample of {self.matrix.rows:,} cannot support {given:,} "
                f"instruments and controls{beside}. Use more rows or a smaller model."
            )


def factorise(
    rows: DesignRows, swept: Swept, *, constant: bool, instruments: Sequence[Term] | None = None
) -> Design:
    """Orthonormalise the controls and then the instruments, by default all of them."""
    absorbed_constant = bool(intercepts(swept.effects))
    ones = np.broadcast_to(1.0, rows.covariance.rows + rows.singletons)
    lead = [Column("the constant", ones)] if constant and not absorbed_constant else []
    centred = constant or absorbed_constant
    solver = EffectSolver(swept.effects, rows.covariance.weights) if swept.effects else None
    terms = [*lead, *swept.terms, *(instruments or rows.exogenous.instruments)]
    matrix, products = _matrix(terms, rows, solver, len(lead) if centred else None)
    basis = orthonormalise(matrix, products, np.full(len(products), COLLINEAR))
    first = len(lead) + len(names_of(swept.terms))
    return Design(rows, swept, matrix, basis, first, solver, centred)


def _matrix(
    terms: Sequence[Term], rows: DesignRows, solver: EffectSolver | None, centre_from: int | None
) -> tuple[ColumnMatrix, Floats]:
    covariance = rows.covariance
    return column_matrix(
        terms, covariance.rows, covariance.weights, solver, rows.kept, centre_from=centre_from
    )
