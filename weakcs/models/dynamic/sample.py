"""From a dynamic panel's stacked rows to the sample of a linear model."""

from dataclasses import dataclass, replace

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Ints
from weakcs.core.cholesky import independent_in_order
from weakcs.core.dynamic import DynamicFit
from weakcs.core.errors import DataError, UsageError
from weakcs.core.notation import listing
from weakcs.core.sample import Column, Groups, Layout, Sample, Term, grouped, nested_in
from weakcs.core.spec import Model, Variance
from weakcs.data.selection.panel_grid import PanelGrid
from weakcs.data.table import Table
from weakcs.models.dynamic.estimate import gmm_fit
from weakcs.models.dynamic.roles import period_effects, roles
from weakcs.models.dynamic.stack import Stack, stack


@dataclass(frozen=True)
class DynamicSample:
    """The stacked `sample`, the line's own `fit`, and the outcome's mean in levels."""

    sample: Sample
    fit: DynamicFit
    outcome_mean: float


def dynamic_sample(table: Table, model: Model, variance: Variance) -> DynamicSample:
    """Build the stacked rows, with the regressors that instrument themselves as controls."""
    assert model.dynamic is not None
    grid = PanelGrid(table, model, variance)
    rows = stack(grid, model)
    clusters = _clusters(grid, rows)
    X = np.array([each.values for each in rows.regressors]).T
    # As in xtabond2, a collinear regressor goes before anything is estimated.
    kept = independent_in_order(X.T @ X)[0]
    if not len(kept):
        raise DataError("No regressor varies within the panels, so none has a coefficient.")
    fit = gmm_fit(grid, rows, model.dynamic, clusters, kept, small=variance.small)
    dropped = [c.name for j, c in enumerate(rows.regressors) if j not in kept]
    notes = [f"Dropped as collinear: {listing(dropped)}."] * bool(dropped)
    rows = replace(rows, regressors=[rows.regressors[j] for j in kept])
    effects = period_effects(rows)
    if model.dynamic.tested != "both":
        # A period's effect is exogenous, though its instrument may be in the other equation.
        own = [each for each in rows.regressors if each.name in effects]
        rows = replace(rows, standard=[*own, *rows.standard])
        chosen = np.flatnonzero(rows.levels == (model.dynamic.tested == "level"))
        rows, clusters = _subset(rows, chosen), clusters.subset(chosen)
    tested = [each.name for each in grid.columns(model.testexog, "testexog")]
    x, instruments, controls, on_roles = roles(rows, tested, effects)
    given = grid.selection.layout
    weights = given.weights and Column(given.weights.name, np.asarray(rows.weights))
    layout = Layout(len(rows.cells), weights, given.weight_kind, {opt.cluster.name: (clusters,)})
    notes = list(dict.fromkeys([*grid.notes, *notes, *on_roles]))
    sample = Sample(tuple(instruments), tuple(controls), (), layout, rows.y, x, 0, tuple(notes))
    y = grid.columns([model.y], "the outcome")[0].values[grid.chosen]
    mean = np.average(y, weights=given.weights.values if given.weights else None)
    return DynamicSample(sample, fit, float(mean))


def _clusters(grid: PanelGrid, rows: Stack) -> Groups:
    given, *others = grid.selection.layout.identifiers[opt.cluster.name]
    if others:
        raise UsageError("A dynamic panel takes clusters in one way. Keep one variable.")
    clusters = grouped(given.name, grid.spread(given.codes)[rows.sources])
    if not nested_in(grouped("", rows.cells // grid.periods), clusters):
        raise DataError(
            f"Some panel lies in more than one cluster of {given.name}, but a panel's transformed "
            "errors depend on each other. Cluster by the panel, or by groups of whole panels."
        )
    if clusters.count < 2:
        raise DataError(f"{given.name} takes one value, and a single cluster gives no variance.")
    return clusters


def _subset(rows: Stack, chosen: Ints) -> Stack:
    """Keep the rows of one equation. A regressor that is zero or collinear there goes."""
    if not len(chosen):
        raise DataError("The equation that eq() names has no rows.")

    def taken(term: Term) -> Term:
        if isinstance(term, Column):
            return term.subset(chosen)
        return replace(term, codes=term.codes[chosen], values=np.asarray(term.values)[chosen])

    X = np.column_stack([each.values[chosen] for each in rows.regressors])
    return replace(
        rows,
        cells=rows.cells[chosen],
        levels=rows.levels[chosen],
        sources=rows.sources[chosen],
        transform=rows.transform[chosen],
        weights=None if rows.weights is None else rows.weights[chosen],
        y=rows.y.subset(chosen),
        regressors=[rows.regressors[j].subset(chosen) for j in independent_in_order(X.T @ X)[0]],
        standard=[each.subset(chosen) for each in rows.standard],
        lags=list(map(taken, rows.lags)),
    )
