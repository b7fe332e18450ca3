"""A Stata command line, such as `weakiv ivreg2 y w (x = z) if age>25 [aw=pop], robust`."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

from weakcs import request
from weakcs.core import options as opt
from weakcs.core.doors import entering
from weakcs.core.errors import UsageError
from weakcs.core.results import Result
from weakcs.core.spec import WEIGHTS, Model, Source, Specification, Variance, Weight
from weakcs.data.table import Table, shown
from weakcs.data.varlists.parser import parse_varlist
from weakcs.stata import acreg, censored, estimators, ivreg_ss, reghdfe, xtabond2
from weakcs.stata.abbreviations import FullNames
from weakcs.stata.attached import check_attached
from weakcs.stata.choices import GRAPH, STORING, Choices, named, read_choices
from weakcs.stata.do_file import one_command, refuse_macros
from weakcs.stata.equation import equation, regress_equation
from weakcs.stata.exogenous import with_repeats_exogenous
from weakcs.stata.job import Job
from weakcs.stata.line_prefixes import read_head, without_prefix_options
from weakcs.stata.other_commands import (
    require_estimation,
    split_postestimation,
    translate,
    with_nulls,
)
from weakcs.stata.syntax import HIDDEN, command_and_options, outline
from weakcs.stata.xi import Xi, without_xi

_SERIES_OPTIONS = {"time": "tvar()", "panel": "ivar()"}


def analyse_line(
    line: str, table: Table, source: Source, given: opt.Given, *, sets: bool = True
) -> Result:
    """Compute the tests and sets that a Stata line asks for.

    `given` holds the options that stand beside a line, and `test`, under their names. Those in
    `test` take the place of weakiv's five. Any value under `plot` says that one is drawn.
    """
    return run_line(*prepare_line(line, table, source, given, sets=sets), table)


def run_line(job: Job, spec: Specification, table: Table) -> Result:
    """Run a prepared line, with messages that spell the options as Stata does."""
    with entering(line=True):
        return job.run(spec, table)


def prepare_line(
    line: str,
    table: Table,
    source: Source,
    given: opt.Given,
    *,
    sets: bool = True,
    condition: str | None = None,
    folder: str = "",
) -> tuple[Job, Specification]:
    """Read a line and the options beside it into a request, without running that.

    A `condition`, whose names must be in full, takes the place of the line's own if. A file that
    the line names is sought in `folder`.
    """
    for name, option in opt.BY_NAME.items():
        if not (option.beside_line or option is opt.test) and opt.checked(given, [option]):
            with entering(line=True):
                spelled = str(option)
            raise UsageError(f"With a Stata line, {name} belongs in the line, as {spelled}.")
    beside, series = request.inference_values(given), request.variance(given)
    with entering(line=True):
        job = read_line(line, series, table, condition, folder)
        return job, job.specification(source, sets=sets, **beside)


def read_line(
    line: str, series: Variance, table: Table, condition: str | None = None, folder: str = ""
) -> Job:
    """Read a line into its model, its variance and weakiv's options.

    `series` holds the time, panel and delta that were given beside the line. A `condition` takes
    the place of the line's own.
    """
    line, after = split_postestimation(line)
    line, notes = one_command(line)
    whole = line
    head, line = read_head(line, table)
    refuse_macros(outline(line), table)
    command, options = command_and_options(line)
    options, on_prefixes = without_prefix_options(head, options)
    require_estimation(command, head.weakiv, after)
    other = translate(head.command, head.command_method, options, after)
    notes += on_prefixes
    options, notes = other.options, notes + other.notes
    estimator = head.estimator or estimators.implied_estimator(options)
    options = reghdfe.flattened(options, table.places)
    used = (o.argument for o in options if o.argument and estimators.bears_on_tests(estimator, o))
    refuse_macros(" ".join([command, *used]), table)
    if estimator == "ivreg_ss":
        command, options = ivreg_ss.as_equation(command, options)
    groups, options = xtabond2.without_groups(options) if estimator == "xtabond2" else ([], options)
    choices, options = read_choices(options)
    choices = replace(choices, tests=other.tests, weakiv=other.weakiv)
    _refuse_stata_only(choices)
    given, on_options = estimators.read_options(estimator, head.method, options)
    notes += on_options

    names = FullNames(table)
    xi = None if head.xi is None else Xi(head.xi, table, names)
    if estimator == "ivreg_ss":
        variance, on_variance = ivreg_ss.variance_of(given, names, folder)
        notes += on_variance
    elif estimator == "acreg":
        variance = acreg.variance_of(given, names)
        if variance.delta and series.delta:
            raise UsageError(f"acreg counts lags in time()'s own units. Leave out {opt.delta}.")
    else:
        variance = estimators.variance_of(given)
    variance = _with_series(names.variance(variance), series)

    lists, qualified = _qualifiers(command)
    notes += [] if estimator == "xtabond2" else check_attached(lists, whole, table)

    def spelled(text: str) -> str:
        return names.varlist(xi.expand(text) if xi else text)

    def read_model() -> tuple[Model, list[str]]:
        expanded = xi.expand(lists) if xi else without_xi(lists, table)
        if estimator == "xtabond2":
            model = names.model(qualified(xtabond2.equation(expanded)))
            model = replace(model, condition=condition or model.condition)
            return xtabond2.with_instruments(model, groups, given, spelled)
        model = qualified((regress_equation if estimator == "regress" else equation)(expanded))
        model, on_model = _with_options(model, estimator, given)
        model, on_roles = with_repeats_exogenous(names.model(model), table)
        if estimator == "regress":
            listed = " ".join(model.x)
            on_roles = [
                f"As in regress, a regressor that is no instrument is endogenous: {listed}."
            ]
        return replace(model, condition=condition or model.condition), on_model + on_roles

    model, on_model = read_model()
    absent = xi.absent_bases(model, variance) if xi and not model.dynamic else None
    if xi and absent:
        xi.whole = absent
        model, on_model = read_model()
    for option in ("partial", "fwl"):
        listed = xi.partialled(given.get(option, "")) if xi else given.get(option, "")
        _require_controls(option, names.varlist(listed), model, table)
    model, variance, implied = estimators.with_effects(estimator, model, variance, table.series[0])
    if other.nulls:
        choices = with_nulls(choices, other.nulls, model, names, table)
    choices = names.choices(choices)
    notes += censored.on_null(model, "twostep" in given, choices)
    notes += [*on_model, *implied, *names.notes(), *(xi.notes() if xi else ())]
    return Job(model, variance, choices, tuple(notes))


def _refuse_stata_only(choices: Choices) -> None:
    graph = named(choices.given, GRAPH)
    if graph:
        raise UsageError(f"Only Stata can draw with {graph}. Here, use {opt.plot} instead.")
    storing = named(choices.given, STORING)
    if storing:
        raise UsageError(
            f"Only Stata has a use for {storing}. Here, {opt.output} saves the results."
        )


def _with_options(
    model: Model, estimator: str, given: Mapping[str, str]
) -> tuple[Model, list[str]]:
    """With the estimator's options on the constant and the effects, and notes on them."""
    absorb = reghdfe.absorbed_terms(given.get("absorb", ""))
    model = replace(model, constant="noconstant" not in given, absorb=absorb)
    model, notes = reghdfe.with_counts(model, given)
    if estimator == "acreg":
        model = acreg.with_effects(model, given)
    if "hasconstant" in given and model.constant:
        notes.append("With hasconstant, the model has a constant even if the controls span none.")
    if estimator in censored.KINDS:
        limited, on_method = censored.limited_in_line(estimator, given)
        model, notes = replace(model, limited=limited), notes + on_method
    if estimator.startswith("xt"):
        model = _panel_model(estimator, model, given)
    if estimator == "xtivreg" and "fd" in given and (model.condition or model.rows):
        notes.append(
            "As in xtivreg2, a difference may reach back to a period that if or in leaves out. "
            "Stata's xtivreg would drop that row."
        )
    return model, notes


def _qualifiers(command: str) -> tuple[str, Callable[[Model], Model]]:
    """The model's lists, and a function that adds if, in and the weight to a model."""
    command, weight = _weight(command)
    marks = list(re.finditer(r"(?<![\w.#~*?])(?:if|in(?!~))(?![\w.#*?])", outline(command)))
    stops = [*(mark.start() for mark in marks), len(command)]
    clauses: dict[str, str] = {}
    for mark, stop in zip(marks, stops[1:], strict=True):
        if mark[0] in clauses:
            raise UsageError(f"The line has {mark[0]} twice. Keep one.")
        clauses[mark[0]] = command[mark.end() : stop].strip()
        if not clauses[mark[0]]:
            raise UsageError(f"Nothing follows {mark[0]}. Complete it, or leave it out.")
    rows = _rows(clauses["in"]) if "in" in clauses else None
    condition = clauses.get("if")
    return command[: stops[0]], partial(replace, condition=condition, rows=rows, weight=weight)


def _weight(command: str) -> tuple[str, Weight | None]:
    """The command without its weight, and the weight. Other brackets are subscripts."""
    weights, kept, done = [], [], 0
    for found in re.finditer(rf"\[({HIDDEN}*)\]", outline(command)):
        inner = command[found.start(1) : found.end(1)].strip()
        parts = re.fullmatch(r"([A-Za-z]+)\s*=(?!=)(.*)", inner, re.DOTALL)
        if parts or not inner:
            kept.append(command[done : found.start()])
            done = found.end()
        if parts:
            weights.append(Weight(weight_kind(parts[1]), parts[2].strip()))
    if len(weights) > 1:
        raise UsageError("The line has two weights. Keep one.")
    return " ".join([*kept, command[done:]]), next(iter(weights), None)


def weight_kind(word: str) -> str:
    """A plain `weight` is analytic, as in all of Stata's IV commands."""
    if "weight".startswith(word):
        return "aweight"
    for kind in WEIGHTS:
        if len(word) > 1 and f"{kind}s".startswith(word):
            return kind
    name = "iweight" if word.startswith("iw") else word[:40]
    raise UsageError(f"The weight {name} is not supported. Use aweight, pweight or fweight.")


def _rows(text: str) -> tuple[int, int]:
    end = r"(-?[0-9]{1,15}|[fFlL])"
    found = re.fullmatch(rf"{end}(?:\s*/\s*{end})?", text)
    if not found:
        raise UsageError(f"Cannot read the range {shown(text)}. Write it as: in 1/100")
    first, last = (
        {"f": 1, "l": -1}.get(word.lower()) or int(word)
        for word in (found[1], found[2] or found[1])
    )
    return first, last


def _panel_model(estimator: str, model: Model, given: Mapping[str, str]) -> Model:
    if ("fe" in given) == ("fd" in given):
        raise UsageError(
            f"{estimator} needs fe or fd, and not both. Random effects are not supported."
        )
    return replace(model, within="fe" in given, differenced="fd" in given)


def _require_controls(option: str, varlist: str, model: Model, table: Table) -> None:
    """partial() adds no control, so one that is named only there would be missing unnoticed."""

    def variables(texts: Iterable[str]) -> set[str]:
        terms = parse_varlist(texts, table, f"{option}()")
        return {part.variable.name for term in terms for part in term.parts}

    listed = " ".join(word for word in varlist.split() if word not in ("_cons", "_all"))
    absent = variables([listed]) - variables(model.controls) if listed else None
    if absent:
        raise UsageError(
            f"{option}() names {min(absent)}, which is not among the exogenous regressors. "
            "List it there too, or leave it out."
        )


def _with_series(variance: Variance, series: Variance) -> Variance:
    for field, option in _SERIES_OPTIONS.items():
        if len({getattr(variance, field), getattr(series, field)} - {None}) > 1:
            raise UsageError(
                f"{option} and {opt.BY_NAME[field]} name different variables. Keep one."
            )
    for name in sorted(dict(variance.further).keys() & dict(series.further).keys()):
        raise UsageError(f"The line already says what {opt.BY_NAME[name]} would. Leave that out.")
    return replace(
        variance,
        time=variance.time or series.time,
        panel=variance.panel or series.panel,
        delta=variance.delta if series.delta is None else series.delta,
        further=variance.further + series.further,
    )
