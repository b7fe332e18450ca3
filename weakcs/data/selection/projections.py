"""A local projection's outcome and regressors at its horizon, and what their overlap implies."""

from collections.abc import Sequence
from dataclasses import replace

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.notes import caution
from weakcs.core.sample import grouped, nested_in
from weakcs.core.spec import Model
from weakcs.covariance.estimator import check_variance
from weakcs.data.expressions.parser import Variable
from weakcs.data.selection.rows import Selection
from weakcs.data.selection.variables import Ahead, Variables
from weakcs.data.varlists.parser import Product

Products = tuple[Product, ...]


def at_horizon(model: Model, y: Products, x: Products) -> tuple[Products, Products]:
    """Return y at t + h with x at t or, if the model is cumulative, both summed over t to t + h.

    A factor in x stays at t, so i.state#c.g gives a multiplier for the state at the shock.
    """
    if model.horizon is None:
        return y, x
    if model.differenced:
        raise UsageError(f"{opt.horizons} cannot go with fd. Write the differences with D.")
    for product in y:
        if product.factors or len(product.parts) > 1:
            raise UsageError(
                f"With {opt.horizons}, the outcome must be one variable. Make a column of "
                f"{product.title}, and name that."
            )
    if not model.cumulative:
        return _ahead(y, model.horizon, model.horizon), x
    for product in x:
        if len(product.slopes) != 1:
            raise UsageError(
                f"{opt.cumulative} sums one continuous variable in each regressor, as in g or "
                f"i.state#c.g. To sum {product.title}, make a column of it."
            )
    return _ahead(y, 0, model.horizon), _ahead(x, 0, model.horizon)


def _ahead(products: Products, first: int, last: int) -> Products:
    def moved(variable: Variable) -> Ahead:
        return Ahead(variable.name, variable.lag, variable.differences, first, last)

    return tuple(
        Product(tuple(p if p.factor else replace(p, variable=moved(p.variable)) for p in t.parts))
        for t in products
    )


def by_period(products: Sequence[Product]) -> Products:
    """Return the products, with a lead or a sum replaced by a term for each of its periods."""
    terms: list[Product] = []
    for product in products:
        part = product.parts[0]
        if len(product.parts) == 1 and isinstance(part.variable, Ahead):
            terms += [Product((replace(part, variable=lead),)) for lead in part.variable.leads]
        else:
            terms.append(product)
    return tuple(terms)


def horizon_notes(
    model: Model, x: Sequence[Product], variables: Variables, selection: Selection
) -> list[str]:
    """Return a note on factors that are not summed, and a caution if the overlap is ignored.

    Rows up to h periods apart share the shocks between them, so their errors are correlated.
    """
    if not model.horizon:
        return []
    held = dict.fromkeys(str(part.variable) for product in x for part in product.factors)
    notes = [f"The factor {name} is taken at t, and not summed." for name in held]
    notes = notes if model.cumulative else []
    if _clusters_hold_panels(variables, selection):
        return notes
    variance = variables.variance
    if variance.value(opt.conley) and not variance.has_kernel:
        # All the periods of a place are linked.
        return notes
    if not variance.has_kernel:
        cure = f"Use {opt.robust} alone, which takes Newey-West lags"
        if variance.panel:
            cure += f", or {opt.cluster(variance.panel)}"
        if variance.value(opt.shares):
            cure = f"With {opt.sector_clusters}, put all the periods of a sector in one cluster"
        elif selection.layout.weight_kind == "fweight":
            cure = "Cluster by panel, or use analytic weights and a kernel"
        fault = (
            f"this variance {'may' if variance.value(opt.shares) else 'does'} not allow for that"
        )
    else:
        kernel = check_variance(variance, selection.layout.weight_kind)
        last = None if kernel is None or variance.bw == "auto" else kernel.last_lag
        if last is None or last >= model.horizon:
            return notes
        fault = "the kernel has fewer lags than the horizon"
        cure = f"Raise {opt.bw if variance.dkraay is None else opt.dkraay}"
    lead = "Past horizon 0 the errors of nearby periods are correlated"
    return [*notes, caution(f"{lead}, and {fault}. {cure}.")]


def _clusters_hold_panels(variables: Variables, selection: Selection) -> bool:
    """Whether some way of clustering keeps all the periods of each panel together."""
    panel, ways = variables.variance.panel, selection.layout.identifiers.get(opt.cluster.name)
    if panel is None or not ways:
        return False
    panels = grouped(panel, selection.take(variables.keys(Variable(panel))))
    return any(nested_in(panels, clusters) for clusters in ways)
