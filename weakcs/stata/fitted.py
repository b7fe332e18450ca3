"""The model that an estimator has left in e()."""

import re
from contextlib import suppress
from dataclasses import replace

from weakcs.core.errors import DataError, UsageError
from weakcs.core.spec import Model, Variance, Weight
from weakcs.data.expressions.parser import operated
from weakcs.data.selection.select import select_sample
from weakcs.data.table import Table
from weakcs.data.varlists.parser import parse_varlist
from weakcs.stata import censored, estimators, reghdfe
from weakcs.stata.abbreviations import FullNames
from weakcs.stata.attached import attached_in_results
from weakcs.stata.choices import Choices, read_choices, refuse_after_estimation
from weakcs.stata.estimators import ESTIMATORS
from weakcs.stata.job import Job
from weakcs.stata.line import read_line, weight_kind
from weakcs.stata.request import REINSTALL, Request
from weakcs.stata.syntax import LineOption, command_and_options, plain, take

_OFFICIAL_VCE = ("", "unadjusted", "conventional", "robust", "cluster", "hac")
# ivreg2's lists of the terms that it did not use as they were typed.
_WARNINGS = {
    "ecollin": "treated these as exogenous, because they are collinear with the instruments",
    "collin": "dropped these as collinear",
    "dups": "found these listed twice",
}
# The first term after the estimator. It may hold parentheses, as L(2).y does.
_OUTCOME = re.compile(r"(?:ivregress\s+\w+|\w+)\s+((?:[^\s(]|\([^()=]*\))+)")


def read_fitted(request: Request, table: Table) -> Job:
    """Return the model and variance that e() describes, with weakiv's options."""
    estimator = request.macro("cmd")
    if estimator not in ESTIMATORS:
        raise UsageError(f"weakcs works after {', '.join(ESTIMATORS)}, not {estimator:.40}.")
    if request.macro("CI_low", "CI_upp"):
        # ivreg_ss adds these to the results of an ivregress that it runs, and keeps that name.
        raise UsageError(
            "These look like the results of ivreg_ss, which does not store its shares. Give its "
            "line to weakcs iv in a terminal."
        )
    prefix = request.macro("prefix")
    if prefix:
        raise UsageError(f"Results of {prefix:.40} are not supported. Fit the model without it.")
    names = FullNames(table)
    choices = names.choices(_choices(request))
    if not table.numeric(request.fields["sample"]).any():
        raise DataError("e(sample) marks no row of these data. Fit the model again.")
    if estimator == "xtabond2":
        return _xtabond2(request, table, choices)
    read = {"ivregress": _ivregress, "xtivreg": _xtivreg}.get(estimator, _ivreg2)
    model, variance = (_censored if estimator in censored.KINDS else read)(request, table)
    warnings = _warnings(request)
    if not (model.x and model.z):
        lacking = f"{estimator} left no endogenous regressor with an excluded instrument."
        raise UsageError(" ".join([lacking, *warnings]))
    typed = _renamed_outcome(request)
    if typed:
        model = replace(model, y=_exported(names.varlist(typed), table))
    kind = request.macro("wtype")
    weight = Weight(weight_kind(kind), request.fields["weight"]) if kind else None
    model = replace(model, condition=request.fields["sample"], weight=weight)
    model, variance, notes = estimators.with_effects(estimator, model, variance, None)
    if estimator == "xtivreg" and not model.within:
        fitted = _differenced_sample(model, variance, table, request.scalar("N"))
        if fitted != model:
            notes.append("xtivreg's e(sample) has more rows than it used; the tests use its rows.")
        model = fitted
    notes += attached_in_results(request.macro("cmdline"), table)
    notes += censored.on_null(model, request.macro("method") == "twostep", choices)
    return Job(model, variance, choices, (*warnings, *notes, *names.notes()))


def _xtabond2(request: Request, table: Table, choices: Choices) -> Job:
    """Read the line again. e(sample) lacks rows that the transformed equation uses."""
    command, options = request.typed()
    if not command.startswith("xtabond2 "):
        raise UsageError(
            "This xtabond2 does not store its line in e(cmdline). Install a later one."
        )
    own = (
        o.name + f"({o.argument})" * (o.argument is not None) for o in take(options, ["Level()"])[1]
    )
    series = Variance(time=request.macro("tvar") or None, panel=request.macro("ivar") or None)
    return replace(read_line(f"{command}, {' '.join(own)}", series, table), choices=choices)


def term_key(name: str, table: Table) -> tuple[str, ...]:
    """Return a key that is equal for all the spellings of one coefficient's name."""
    return parse_varlist([name], table, "e(b)")[0].key


def _choices(request: Request) -> Choices:
    command, options = command_and_options(plain(request.fields["line"]))
    choices, others = read_choices(options, *request.numbers("level")[:1])
    if not command:
        refuse_after_estimation(others)
    estimators.refuse_unsupported(request.macro("cmd"), others)
    return choices


def _warnings(request: Request) -> list[str]:
    """Return the estimator's warnings, which the ado hides by running it quietly."""
    return [
        f"{request.macro('cmd')} {action}: {' '.join(request.words(name))}."
        for name, action in _WARNINGS.items()
        if request.macro(name)
    ]


def _renamed_outcome(request: Request) -> str | None:
    """The outcome as it was typed, if e(depvar) has another name.

    depname() puts its own there. ivprobit puts a temporary variable's for an outcome such as F.y.
    """
    with suppress(UsageError):
        command, options = request.typed()
        name = take(options, ["DEPname()"])[0].get("depname", "").strip('"')
        stored = request.macro("depvar")
        found = _OUTCOME.match(command)
        if found and (name == stored or re.match(r"__\w{6}\b", stored)):
            return "D." * (request.macro("xtmodel") == "fd") + found[1]
    return None


def _exported(outcome: str, table: Table) -> str:
    if outcome.rpartition(".")[2] not in table.places:
        raise UsageError(
            f"depname() or a lag hides the outcome, {outcome:.40}, from this weakcs.ado. "
            + REINSTALL
        )
    return outcome


def _varlist(*texts: str) -> tuple[str, ...]:
    return tuple(text for text in texts if text)


def _instruments_and_controls(
    request: Request, table: Table, regressors: set[tuple[str, ...]], operator: str = ""
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Split e(insts). A term is a control if, under `operator`, it is among the regressors."""
    terms = request.words("insts", "exog")
    controls = tuple(term for term in terms if term_key(operator + term, table) in regressors)
    return tuple(term for term in terms if term not in controls), controls


def _ivregress(request: Request, _: Table) -> tuple[Model, Variance]:
    controls = set(request.words("exogr"))
    excluded = (word for word in request.words("insts", "exog") if word not in controls)
    model = Model(
        y=request.macro("depvar"),
        x=_varlist(request.macro("instd", "endog")),
        z=_varlist(" ".join(excluded)),
        controls=_varlist(request.macro("exogr")),
        constant=request.macro("constant") not in ("noconstant", "hasconstant"),
        absorb=reghdfe.absorbed_terms(request.macro("absvar", "absvars")),
    )
    return model, _official_variance(request)


def _censored(request: Request, table: Table) -> tuple[Model, Variance]:
    """Read ivprobit or ivtobit, whose e(depvar) may list the endogenous regressors too."""
    estimators.refuse_unsupported(request.macro("cmd"), request.typed()[1])
    regressors = {term_key(name, table) for name in request.regressors()}
    y, x = request.macro("depvar").partition(" ")[0], _varlist(request.macro("instd", "endog"))
    z, controls = _instruments_and_controls(request, table, regressors)
    model = Model(y, x, z, controls, limited=censored.limited_in_results(request))
    model_based = request.macro("vce") in censored.MODEL_BASED
    variance = Variance() if model_based else _official_variance(request)
    # The old options robust and cluster() show here, whatever e(vce) holds.
    if request.macro("vcetype") == "Robust":
        variance = Variance(robust=True, cluster=request.words("clustvar"))
    return model, variance


def _xtivreg(request: Request, table: Table) -> tuple[Model, Variance]:
    kind = request.macro("model")
    if kind not in ("fe", "fd"):
        raise UsageError(f"xtivreg's {kind:.40} model is not supported. Use fe or fd.")
    names = request.fields["names"].split()
    regressors = {term_key(name, table) for name in names if name != "_cons"}
    y, x = request.macro("depvar"), request.words("instd", "endog")
    # After fd, e(depvar) and the names in e(b) have a D. Lists that have it too need no other.
    differenced = kind == "fd" and not all(term_key(word, table) in regressors for word in x)
    z, controls = _instruments_and_controls(request, table, regressors, "D." * differenced)
    model = Model(
        y=_in_levels(y, table) if differenced else y,
        x=x,
        z=z,
        controls=controls,
        constant="_cons" in names,
        within=kind == "fe",
        differenced=differenced,
    )
    return model, replace(_official_variance(request), panel=request.macro("ivar") or None)


def _in_levels(depvar: str, table: Table) -> str:
    """The outcome with one difference fewer, if e(depvar) has any."""
    variable = parse_varlist([depvar], table, "e(depvar)")[0].parts[0].variable
    spans = variable.differences
    return str(replace(variable, differences=spans[1:] if spans[:1] == (1,) else spans))


def _differenced_sample(model: Model, variance: Variance, table: Table, n: float | None) -> Model:
    """Return the model on the rows that xtivreg, fd used, which may be fewer than e(sample).

    It uses a row only if the period before meets `if` too, but marks it regardless. A period that
    is unmarked and has no differences of its own may have met `if` or not. So both readings are
    tried against the count, and `checked_estimate` then checks the coefficients.
    """
    terms = parse_varlist([model.y, *model.x, *model.z, *model.controls], table, "e(b)")
    operators = "LD" if model.differenced else "L"
    before = ", ".join(str(operated(v, operators)) for term in terms for v in term.slopes)
    marked = model.condition
    both = f"{marked} & L.{marked} == 1"
    for condition in (marked, f"{both} | {marked} & missing({before})", both):
        candidate = replace(model, condition=condition)
        if select_sample(table, candidate, variance).layout.rows == n:
            return candidate
    return model


def _official_variance(request: Request) -> Variance:
    kind = request.macro("vce").partition(" ")[0]
    if kind not in _OFFICIAL_VCE:
        raise UsageError(f"vce({kind:.40}) is not supported. Use vce(robust) or vce(cluster VAR).")
    variance = Variance(
        robust=kind in ("robust", "cluster", "hac"),
        cluster=request.words("clustvar") if kind in ("robust", "cluster") else (),
        small=bool(request.macro("small")),
    )
    if kind != "hac":
        return variance
    bandwidth = _whole(request, "hac_lag") + 1
    return replace(variance, kernel=request.macro("hac_kernel"), bw=bandwidth)


def _ivreg2(request: Request, _: Table) -> tuple[Model, Variance]:
    """Read ivreg2, or ivreghdfe or xtivreg2, which are built on it. After fd, lists have a D."""
    within = request.macro("xtmodel") == "fe"
    options = _ivreg2_options(request, within)
    estimators.refuse_unsupported("ivreg2", options)
    # The lists that end in 1 are free of collinear terms. Old releases write them only if any are.
    clean = "1" * bool(request.macro("instd1", "ecollin"))
    exogenous = request.words(f"inexog{clean}") + request.words(f"partial{clean}")
    absorbed = request.macro("absvars")
    absorb = () if absorbed == "_cons" else reghdfe.absorbed_terms(absorbed)
    constant = bool(absorbed or request.scalar("cons") or request.scalar("partialcons"))
    model = Model(
        y=request.macro("depvar"),
        x=_varlist(request.macro(f"instd{clean}")),
        z=_varlist(request.macro(f"exexog{clean}")),
        controls=_varlist(" ".join(word for word in exogenous if word != "_cons")),
        constant=constant,
        absorb=absorb,
        within=within,
    )
    model = reghdfe.with_counts(model, take(options, reghdfe.COUNTS)[0])[0]
    kernel = request.macro("kernel") or None
    variance = Variance(
        robust=request.macro("vcetype") == "Robust",
        cluster=request.words("clustvar"),
        bw=_bandwidth(request) if kernel else None,
        kernel=kernel,
        time=(request.macro("tvar") or None) if kernel else None,
        panel=(request.macro("ivar") or None) if kernel or within else None,
        small=bool(request.macro("small")),
    )
    return model, variance


def _ivreg2_options(request: Request, within: bool) -> list[LineOption]:
    """Return the options that e() implies, and those in e(cmdline), which may have lost quotes."""
    options = [LineOption(word) for word in request.words("vce")]
    if request.scalar("center"):
        options.append(LineOption("center"))
    with suppress(UsageError):
        typed = request.typed()[1]
        options += typed
        # If an option inside absorb() is unknown here, the others still count.
        options += reghdfe.flattened(typed)
    if request.scalar("dofminus") and not within:
        # In place of what was typed, which may be an expression for the same number.
        options = [option for option in options if option.name != "dofminus"]
        options.append(LineOption("dofminus", request.macro("dofminus")))
    return options


def _bandwidth(request: Request) -> float:
    """Return e(bw). Only the quadratic spectral kernel may have a fraction, from bw(auto)."""
    value = request.scalar("bw")
    spectral = request.macro("kernel").lower().startswith("quadratic")
    return value if spectral and value else _whole(request, "bw")


def _whole(request: Request, name: str) -> int:
    value = request.scalar(name)
    if value is None or not value.is_integer():
        raise UsageError(
            f"The kernel needs a whole number in e({name}), not {value}. "
            "Fit the model with a bandwidth of your own."
        )
    return int(value)
