"""The check that weakcs has rebuilt the estimator's model, and that estimator's own estimates."""

import math
from dataclasses import replace

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError
from weakcs.core.estimates import Estimate
from weakcs.core.notation import number
from weakcs.core.notes import caution
from weakcs.core.results import Result
from weakcs.core.spec import Specification
from weakcs.data.table import Table
from weakcs.stata import censored
from weakcs.stata.fitted import term_key
from weakcs.stata.request import Request
from weakcs.stata.two_step import two_step

# Two coefficients agree within the sum of these shares of their size and of the standard error.
# Stata may hold a lag or an interaction as a float, and reghdfe's demeaning is iterative.
SHARE_OF_SIZE, SHARE_OF_ERROR = 1e-6, 1e-4
# Stata ends a likelihood's search at a scaled gradient of 1e-5, the square of about 0.003 standard
# errors.
SHARE_OF_ERROR_ITERATED = 0.005
# Stata's commands count degrees of freedom in ways that move a standard error by less than this.
ERROR_TOLERANCE = 0.005
_ONLY_N = "Only N was checked against {}: weakcs cannot repeat its estimator."
_CURE = (
    "If the data have changed since the fit, fit the model again. If not, weakcs does not "
    "support something in it, and gives no sets."
)


def checked_estimate(
    request: Request, spec: Specification, table: Table, result: Result
) -> tuple[Estimate, list[str]]:
    """Return the estimator's coefficients and covariance, for weakiv's Wald tests, and notes.

    Raise DataError if weakcs finds another sample size or other coefficients.
    """
    assert result.estimate is not None
    estimator, ours = request.macro("cmd"), result.estimate
    rows, n = result.origin.n or 0, request.scalar("N") or 0
    if result.dynamic:
        rows = result.dynamic.observations
    # xtivreg counts the panels of one row, which bear on no estimate.
    if round(n) not in (rows, rows + result.counts.singletons):
        raise DataError(
            f"{estimator} used {n:,.0f} observations, but weakcs finds {rows:,}. {_CURE}"
        )
    names = request.regressors()
    places = {term_key(name, table): place for place, name in enumerate(names)}
    found = [places.get(term_key(name, table)) for name in result.origin.x]
    b, V = np.array(request.numbers("b")), np.array(request.numbers("V"))
    size = math.isqrt(len(V))
    if len(b) < len(names) or size**2 != len(V):
        raise DataError("The request's e(b) and e(V) do not fit their names. Fit the model again.")
    errors = np.sqrt(np.diag(ours.covariance))
    method, expected = _same_method(request, spec, table, ours)
    likelihood = estimator in censored.KINDS and method != "twostep"
    if result.dynamic and any(place is None or b[place] == 0 for place in found):
        # Among collinear regressors, xtabond2 may omit another one than weakcs does.
        return ours, [f"Only N was checked: {estimator} omitted a regressor that weakcs keeps."]
    notes = []
    if likelihood and found[0] is not None:
        notes += _on_likelihood(request, result, float(b[found[0]]))
    elif expected is None:
        notes.append(_ONLY_N.format(estimator))
    else:
        bounds = SHARE_OF_SIZE * np.abs(expected) + SHARE_OF_ERROR * np.nan_to_num(errors)
        if result.origin.model:
            bounds += SHARE_OF_ERROR_ITERATED * np.nan_to_num(errors)
        for name, place, value, bound in zip(result.origin.x, found, expected, bounds, strict=True):
            if place is not None and not abs(b[place] - value) <= bound:
                raise DataError(
                    f"{estimator}'s coefficient on {name} is {b[place]:.8g}, but by {method} "
                    f"weakcs finds {value:.8g}. {_CURE}"
                )
    if found[0] is None:
        raise DataError(f"{estimator} has no coefficient on {result.origin.x[0]}. {_CURE}")
    if likelihood and estimator == "ivprobit":
        # Its own estimate would put e(wald_*), the grid and the graph off the sets' scale.
        return ours, notes
    chosen = [place for place in found if place is not None and place < size]
    own = "twostep" if result.origin.model else "GMM" if result.dynamic else "2SLS"
    if len(chosen) < len(found):
        return ours, [*notes, f"e(wald_*) are from {own}: the estimator left too few coefficients."]
    covariance = V.reshape(size, size)[np.ix_(chosen, chosen)]
    theirs = math.sqrt(abs(covariance[0, 0]))
    if method != own:
        notes.append(f"The table's Wald test is that of {own}, and e(wald_*) are {estimator}'s.")
    elif abs(theirs - errors[0]) > ERROR_TOLERANCE * theirs:
        notes.append(
            f"{estimator}'s standard error for {result.origin.x[0]}, which e(wald_*) use, is "
            f"{number(theirs)}, not {number(errors[0])}. Check that the variance described above "
            "is the one you meant."
        )
    return Estimate(tuple(b[chosen].tolist()), tuple(map(tuple, covariance.tolist()))), notes


def _on_likelihood(request: Request, result: Result, coefficient: float) -> list[str]:
    """Notes that compare a maximum likelihood coefficient with the two-step estimate.

    With one instrument the two are equal on one scale. A difference is a caution and no error,
    since Stata's search may stop early on a flat likelihood, and the tests do not rest on it.
    """
    assert result.estimate is not None
    estimator, ours = request.macro("cmd"), result.estimate.tsls[0]
    theirs = coefficient * censored.two_step_factor(request)
    notes = []
    if estimator == "ivprobit":
        converted = f" is {number(theirs)} on the two-step scale. It" * math.isfinite(theirs)
        notes += [
            censored.PROBIT_SCALE,
            f"ivprobit's coefficient, {number(coefficient)},{converted} is not used: e(wald_*), "
            "e(ebeta) and e(wbeta) are from the two-step estimate.",
        ]
    error = math.sqrt(result.estimate.covariance[0][0])
    if result.k > 1 or not math.isfinite(theirs + error):
        notes.append(_ONLY_N.format(estimator))
    elif abs(theirs - ours) > SHARE_OF_SIZE * abs(ours) + SHARE_OF_ERROR_ITERATED * error:
        notes.append(
            caution(
                f"With one instrument, {estimator}'s estimate should equal the two-step one, but "
                f"it is {theirs:.8g} on that scale, and weakcs finds {ours:.8g}. If the data have "
                "changed since the fit, or it did not converge, fit the model again."
            )
        )
    return notes


def _same_method(
    request: Request, spec: Specification, table: Table, ours: Estimate
) -> tuple[str, Floats | None]:
    """The estimator's method, and the coefficients that it gives here if that can be told."""
    if request.macro("cmd") == "xtabond2":
        return "GMM", np.array(ours.tsls)
    if request.macro("cmd") in censored.KINDS:
        method = request.macro("method")
        return method, np.array(ours.tsls) if method == "twostep" else None
    method = "iv" if request.macro("cmd") == "xtivreg" else request.macro("estimator", "model")
    if method in ("2sls", "iv"):
        return "2SLS", np.array(ours.tsls)
    if method == "liml" and not request.scalar("fuller"):
        return "LIML", np.array(ours.liml)
    # ivregress writes a cluster weight matrix with its variable, and the like variance without.
    vce = f"{request.macro('vce')} {request.macro('clustvar')}".strip()
    line = request.macro("cmdline")
    plain_gmm = request.macro("wmatrix") == vce and not request.macro("moments")
    if (method == "gmm2s" and "wmatrix" not in line) or (
        method == "gmm" and plain_gmm and (request.scalar("iterations") or 0) <= 1
    ):
        # With residuals under the null, Sigma at 2SLS is the inverse of GMM's weight matrix.
        variance = replace(spec.variance, residuals="null")
        return "two-step GMM", two_step(replace(spec, variance=variance), table)(())
    return method, None
