"""From a sample's exogenous columns to its design, which later outcomes may share."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from weakcs.core import options as opt
from weakcs.core.blocks import threads_for
from weakcs.core.errors import UsageError
from weakcs.core.sample import Effect, Exogenous, names_of
from weakcs.core.shares import ShareMatrix
from weakcs.core.spec import Variance
from weakcs.covariance.estimator import covariance_estimator
from weakcs.covariance.shift_share import ShiftShare
from weakcs.data.selection.terms import dense_columns
from weakcs.models.linear.design.capacity import refuse_excess_instruments
from weakcs.models.linear.design.design import Design, DesignRows, factorise
from weakcs.models.linear.design.dummies import sweep_controls
from weakcs.models.linear.design.effects import absorbed_degrees, drop_singletons, intercepts

Built = TypeVar("Built")


@dataclass(frozen=True)
class DesignOptions:
    """The options of `Model` that shape a design.

    With `many`, the tests need no Sigma, so the limits that it sets on the instruments are lifted.
    """

    constant: bool = True
    within: bool = False
    keep_singletons: bool = False
    dof: tuple[str, ...] = ()
    many: bool = False


def build_design(exogenous: Exogenous, variance: Variance, options: DesignOptions) -> Design:
    """Drop the singletons, count the effects, and orthonormalise the controls and instruments."""
    rows, constant = design_rows(exogenous, variance, options), options.constant
    swept = sweep_controls(rows.exogenous, rows.covariance.weights, rows.kept, constant=constant)
    with threads_for(rows.covariance.rows, len(names_of((*swept.terms, *exogenous.instruments)))):
        if not options.many:
            refuse_excess_instruments(rows, swept, constant=constant)
        design = factorise(rows, swept, constant=constant)
    notes = []
    if not constant and not options.within and intercepts(rows.exogenous.effects):
        notes = [f"The absorbed effects include a constant, so {opt.noconstant} changes nothing."]
    if isinstance(rows.covariance, ShiftShare):
        notes += _on_shares(design, rows.covariance)
    return replace(design, notes=tuple(notes)) if notes else design


def _on_shares(design: Design, covariance: ShiftShare) -> list[str]:
    """Check that the shares make up the instruments, and that their sum is one or a control."""
    from weakcs.models.linear.design import shocks

    kept, given = design.rows.kept, design.rows.exogenous.instruments
    columns = [each for each in dense_columns(given) if each.name in design.instruments]
    columns = columns if kept is None else [each.subset(kept) for each in columns]
    notes, total = shocks.foreign_instruments(covariance, columns), shocks.share_total(covariance)
    notes += shocks.nearly_collinear(covariance, design.columns.instruments) if design.k else []
    if total is not None and design.unexplained(total) > shocks.UNCONTROLLED:
        notes.append(shocks.incomplete_shares(total))
    return notes


def design_rows(exogenous: Exogenous, variance: Variance, options: DesignOptions) -> DesignRows:
    """Drop the singletons, build the covariance estimator, and count the effects."""
    if options.within and options.dof:
        raise UsageError("dof() counts absorbed effects, so it cannot go with fe. Leave it out.")
    effects, layout, kept = _effects(exogenous, options.within), exogenous.layout, None
    if not options.keep_singletons:
        effects, layout, kept = drop_singletons(effects, layout)
    covariance = covariance_estimator(layout, variance)
    singletons = exogenous.layout.rows - layout.rows
    exogenous = Exogenous(exogenous.instruments, exogenous.controls, effects, layout)
    if options.within:
        return DesignRows(exogenous, covariance, kept, singletons, panels=effects[0].groups.count)
    absorbed = absorbed_degrees(effects, covariance.clusters, covariance.weights, options.dof)
    return DesignRows(exogenous, covariance, kept, singletons, absorbed)


def _effects(exogenous: Exogenous, within: bool) -> tuple[Effect, ...]:
    if not within:
        return exogenous.effects
    if exogenous.layout.panel is None:
        raise UsageError(f"The within estimator needs the panel variable: add {opt.panel}.")
    if exogenous.effects:
        raise UsageError(f"The within estimator cannot go with {opt.absorb}. Absorb the panel too.")
    return (Effect(exogenous.layout.panel),)


class DesignCache:
    """Keeps the last design, for a run of models that differ only in y or x."""

    def __init__(self) -> None:
        self._last: tuple[object, Any] | None = None

    def design(self, exogenous: Exogenous, variance: Variance, options: DesignOptions) -> Design:
        """Call `build_design`, unless the last design had equal arguments."""
        return self.built(build_design, exogenous, variance, options)

    def built(self, build: Callable[..., Built], exogenous: Exogenous, *options: object) -> Built:
        """Do the same for any function that builds a design."""
        arguments = (build, *options, exogenous)
        if self._last is None or not _equal(self._last[0], arguments):
            # The old design is freed before the new one takes its memory.
            self._last = None
            self._last = arguments, build(exogenous, *options)
        return self._last[1]


def _equal(first: Any, second: Any) -> bool:
    """Compare dataclasses, tuples and dictionaries down to the entries of their arrays."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second)
    if hasattr(first, "nnz"):
        return first.shape == second.shape and not (first != second).nnz
    if isinstance(first, ShareMatrix):
        # The layout has the shares that are used.
        return True
    if is_dataclass(first):
        return all(_equal(getattr(first, f.name), getattr(second, f.name)) for f in fields(first))
    if isinstance(first, dict):
        return _equal(tuple(first.items()), tuple(second.items()))
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_equal, first, second))
    return bool(first == second)
