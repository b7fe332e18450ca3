"""Tests for a model that linearmodels or pyfixest has fitted. Neither is a dependency."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from weakcs import analysis, request
from weakcs.api.fitted import from_linearmodels, from_pyfixest
from weakcs.api.fitted.description import Description
from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError, UsageError
from weakcs.core.notes import caution
from weakcs.core.results import Result
from weakcs.core.spec import Model, Specification
from weakcs.data.table import Table, frame_table

# A share of the standard error. It allows for the iterations by which pyfixest removes fixed
# effects, and for both packages' normal equations, and is below one row in 10,000.
AGREEMENT = 2e-5

_READERS = {"linearmodels": from_linearmodels.describe, "pyfixest": from_pyfixest.describe}
# The residuals belong to the tests, so no estimator has chosen them.
_FIXED = [o for o in (*opt.MODEL, *opt.VARIANCE, *opt.SOURCE) if o is not opt.residuals]


def reader_of(fit: object) -> Callable[[object], Description] | None:
    """Return the function that describes this object, if it is a model that we can read."""
    packages = (kind.__module__.partition(".")[0] for kind in type(fit).__mro__)
    return next((_READERS[name] for name in packages if name in _READERS), None)


def prepare(
    fitted: Description, given: opt.Given
) -> tuple[Specification, Callable[[Specification], Result]]:
    """Return the fit's model with the user's options, and the function that runs it."""
    for option in _FIXED:
        if given.get(option.name) is not None:
            raise UsageError(
                f"A fitted model has its own data, model and variance. Leave out {option.keyword}, "
                "or give weakcs.iv the data frame."
            )
    table = frame_table(fitted.columns.values)
    table.label = f"the {fitted.package} fit"
    notes = (*fitted.notes, *_check(fitted, table))
    renamed = {
        name: [fitted.columns.names.get(label, label) for label in value]
        for name, value in opt.checked(given, opt.SEVERAL).items()
        if isinstance(value, tuple)
    }
    return _specification(fitted, table, {**given, **renamed}), partial(_run, table, notes)


def _run(table: Table, notes: tuple[str, ...], spec: Specification) -> Result:
    result = analysis.run(spec, table).noted(notes)
    if result.ujive and result.terms.effects:
        note = (
            "The fit's columns are already demeaned, which changes UJIVE. For the usual estimate, "
            "give weakcs.iv the data frame."
        )
        return result.noted([caution(note)])
    return result


def _specification(fitted: Description, table: Table, given: opt.Given) -> Specification:
    stated = {name: value for name, value in given.items() if value is not None}
    spec = request.specification(table.label, fitted.options | stated)
    assert isinstance(spec.model, Model)
    # The fit has already dropped the singletons, if it was asked to.
    return replace(spec, model=replace(spec.model, keep_singletons=True))


def _check(fitted: Description, table: Table) -> list[str]:
    """Refuse a fit whose N, 2SLS estimate or variance we do not repeat. Return any notes."""

    def ours(**changed: object) -> tuple[int | None, Floats, Floats]:
        spec = _specification(fitted, table, changed)
        assert isinstance(spec.model, Model)
        fit = analysis.fit_model(table, spec.model, spec.variance)
        assert fit.estimate is not None
        return fit.origin.n, np.array(fit.estimate.tsls), np.array(fit.estimate.covariance)

    n, tsls, covariance = ours()
    errors = np.sqrt(np.abs(np.diag(fitted.covariance)))
    if n != fitted.n or not np.all(np.abs(tsls - fitted.tsls) <= AGREEMENT * (errors + abs(tsls))):
        raise DataError(
            f"weakcs cannot repeat this fit: it finds N = {n} and 2SLS = {_listed(tsls)}, and "
            f"{fitted.package} has {fitted.n} and {_listed(fitted.tsls)}. Fit the model again, or "
            "give weakcs.iv the data frame."
        )

    def agrees(own: Floats, theirs: Floats) -> bool:
        spread = np.sqrt(np.abs(np.diag(theirs)))
        return bool(np.all(np.abs(own - theirs) <= 2 * AGREEMENT * np.outer(spread, spread)))

    if agrees(covariance, fitted.covariance):
        return []
    both = (
        f"standard error of 2SLS is {_listed(np.sqrt(np.diag(covariance)))} here and "
        f"{_listed(errors)} in {fitted.package}"
    )
    if agrees(ours(small=False)[2], fitted.unadjusted):
        return [f"The {both}. They differ only in the small-sample factor; ours is ivreg2's."]
    raise DataError(f"weakcs cannot match this fit's variance: the {both}. {fitted.cure}")


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.6g}" for value in values)
