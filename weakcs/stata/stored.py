"""A result under weakiv's names in e()."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakcs import __version__
from weakcs.core.arrays import Floats
from weakcs.core.distributions import chi2_p_value
from weakcs.core.errors import UsageError
from weakcs.core.estimates import Estimate
from weakcs.core.results import Outcome, Result
from weakcs.core.sets import ConfidenceSet
from weakcs.core.spec import Inference, Model
from weakcs.report.first_stage import rank_df, rank_test, sanderson_windmeijer
from weakcs.report.methods import methods_sentence
from weakcs.report.wald import joint_wald, tested_estimates, wald_of
from weakcs.stata.choices import stored_names
from weakcs.stata.job import Job
from weakcs.stata.request import Request
from weakcs.stata.set_text import set_text
from weakcs.stata.table_cells import CELLS, table_cells
from weakcs.statistics import registry
from weakcs.statistics.kj import DEFAULT_KWT, kj_sizes

# What estadd copies of each test, beside its statistic.
_ADDED = ("df", "p", "p_error", "cset", "ends", "pieces", "error_bound", *CELLS)
# And what only a bootstrap or the adjusted test has, or a test that stands for another.
_DETAILS = (
    *("end_errors", "draws", "enumerated", "weighttype", "test", "residuals", "reason"),
    *("effective_df", "scale", "hc", "estimate", "se", "n", "k", "dropped"),
)
# auto has these results whichever test it chooses, with these values where that test has none.
_AUTO: dict[str, float | str] = {
    "df": math.nan,
    "p_error": 0.0,
    "draws": math.nan,
    "enumerated": math.nan,
    "weighttype": "none",
}
# Stata's limit on the length of a name in e().
MAX_NAME = 32
_PANEL_COUNTS = ("N_g", "g_min", "g_avg", "g_max", "singleton")


@dataclass(frozen=True)
class Matrix:
    """A Stata matrix, with the names of its columns and rows."""

    values: Floats
    columns: Sequence[str]
    rows: Sequence[str] = ()


# Text is a macro, and a number a scalar. None is stored as nothing.
Value = str | float | Matrix | None


def stored(
    request: Request,
    job: Job,
    inference: Inference,
    result: Result,
    estimate: Estimate,
    digits: int,
) -> dict[str, Value]:
    """Return the results under their names in e(). Wald's come from the estimator's `estimate`."""
    conventional, cue = replace(result, estimate=estimate), job.cue(result)
    beta, variance = tested_estimates(conventional)
    return {
        **_tests(job, conventional, digits),
        **_projections(conventional, inference, digits),
        **_first_stage(result),
        **_combination(inference, result),
        **_lists(job.model, inference, result),
        "ebeta": Matrix(np.array([estimate.tsls]), result.origin.x),
        "wbeta": Matrix(beta[None], result.parameters),
        "var_wbeta": Matrix(variance, result.parameters, result.parameters),
        **_sample(request, job, result),
        **_settings(job, inference, result),
        "cuebeta": Matrix(np.array([cue]), result.origin.x) if cue else None,
        "methods": methods_sentence(result),
        "waldcmd": request.macro("cmd"),
        "waldmodel": job.choices.given.get("eststorewald"),
        "version": __version__,
        "cmdline": f"weakcs {request.fields['line'].strip()}",
        "cmd": "weakcs",
    }


def added(values: Mapping[str, Value], prefix: str, regressors: int) -> dict[str, Value]:
    """Return what estadd joins to the estimator's results, clearing what an earlier one left."""
    projected = (
        f"p{j + 1}_{test}"
        for j in range(regressors)
        for test in (*registry.names(projected=True), "wald")
    )
    tests = ("wald", *stored_names().values(), *projected)
    declared = [registry.test(name) for name in registry.names()]
    statistics = dict.fromkeys(test.stata_statistic for test in declared)
    names = [f"{test}_{part}" for test in tests for part in (*statistics, *_ADDED) if part]
    from_rows = [test.stata_name for test in declared if test.needs == "scores"]
    names += [f"{test}_{part}" for test in from_rows for part in _DETAILS]
    room = MAX_NAME - max(map(len, names))
    if len(prefix) > room:
        raise UsageError(f"The prefix in estadd() may have at most {room} characters.")
    return {prefix + name: values.get(name) for name in names}


def _tests(job: Job, result: Result, digits: int) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for outcome in result.outcomes:
        name = stored_names()[outcome.test]
        values |= {f"{name}_{part}": value for part, value in _test(outcome).items()}
        at, found = outcome.evaluation, outcome.confidence_set
        if found:
            # weakiv gives one more digit to its closed-form AR and K sets.
            wide = job.iid and name in ("ar", "k") and len(result.origin.x) == 1
            values |= _set(name, found, digits, result.null[0], 8 + wide)
            values[f"{name}_error_bound"] = found.error_bound
            errors = outcome.end_errors if outcome.is_bootstrap else None
            if outcome.stands_for in ("adj", "ujive") and found.method == "exact":
                values[f"{name}_error_bound"] = found.error_bound or 0.0
                errors = errors or ((0.0, 0.0),) * len(found.intervals)
            if errors:
                values[f"{name}_end_errors"] = Matrix(np.array(errors), ("lower", "upper"))
        if registry.listing(outcome.test).weakiv and at and at.rank is not None:
            df = rank_df(result)
            rank_p = float(chi2_p_value(np.array([at.rank]), df)[0])
            values |= {"rk": at.rank, "rk_df": df, "rk_p": rank_p}
    statistic, p = joint_wald(result)
    values |= {"wald_chi2": statistic, "wald_df": len(result.null), "wald_level": result.level}
    values["wald_p"] = p
    if any(outcome.confidence_set for outcome in result.outcomes):
        values |= _wald_set("wald", result, 0, digits)
    return values


def _test(outcome: Outcome) -> dict[str, Value]:
    """Return one test's results at the null.

    A test that is unavailable has missing values, so that a do-file cannot mistake them.
    """
    at = outcome.evaluation
    values: dict[str, Value] = {"level": outcome.level, "p": at.p_value if at else math.nan}
    name = registry.test(outcome.test).stata_statistic
    if name:
        values[name] = at.statistic if at and at.statistic is not None else math.nan
    for key, value in outcome.details.items():
        if isinstance(value, str | int | float):
            values[key] = value
    values |= {"df": at.df, "p_error": at.error} if at else {}
    if outcome.stands_for:
        values["test"] = stored_names()[outcome.stands_for]
    if outcome.stands_for in ("adj", "wild", "ujive"):
        values |= {key: value for key, value in _AUTO.items() if values.get(key) is None}
    return values


def _set(
    name: str, found: ConfidenceSet, digits: int, null: float, width: int = 8
) -> dict[str, Value]:
    """Return a set's texts, its number of pieces and its ends.

    Stata has no matrix without rows, so an empty set has no ends.
    """
    intervals = found.intervals
    return {
        f"{name}_cset": set_text(intervals, width),
        **{f"{name}_{form}": cell for form, cell in table_cells(found, digits, null).items()},
        f"{name}_pieces": len(intervals),
        f"{name}_ends": Matrix(np.array(intervals), ("lower", "upper")) if intervals else None,
    }


def _wald_set(name: str, result: Result, index: int, digits: int) -> dict[str, Value]:
    """Return the Wald interval of the tested coefficient with this index, if it has one."""
    wald = wald_of(result, result.parameters[index])
    if not math.isfinite(wald.se):
        return {}
    return _set(name, ConfidenceSet((wald.interval,)), digits, result.null[index])


def _first_stage(result: Result) -> dict[str, Value]:
    """Return the first stage's statistics, under ivreg2's names."""
    first, rank, each = result.first_stage, rank_test(result), sanderson_windmeijer(result)
    values: dict[str, Value] = {"widstat": first.f if first else None}
    if rank:
        values |= {"idstat": rank.statistic, "idstat_df": rank.df, "idstat_p": rank.p_value}
    if each:
        values["sw_f"] = Matrix(np.array([list(each.values())], dtype=float), list(each))
    return values


def _projections(result: Result, inference: Inference, digits: int) -> dict[str, Value]:
    """Return the projection sets, numbered by their place among the tested coefficients.

    As in weakiv, the lists describe project(), and so are empty for sets given by default.
    """
    values: dict[str, Value] = {}
    for projection in result.projections:
        index = result.parameters.index(projection.parameter)
        stem, found = f"p{index + 1}", projection.confidence_set
        values |= _set(f"{stem}_{projection.test}", found, digits, result.null[index])
        values |= _wald_set(f"{stem}_wald", result, index, digits)
    named = result.first_projections if inference.project else ()
    numbers = [result.parameters.index(each.parameter) + 1 for each in named]
    tests = dict.fromkeys(each.test for each in result.projections)
    return values | {
        "pwendo": " ".join(result.parameters[place - 1] for place in numbers),
        "pwendo_nlist": " ".join(map(str, sorted(numbers))),
        "pwendo_ct": len(numbers),
        "ptestlist": " ".join([*tests, "wald"]) if numbers else None,
    }


def _combination(inference: Inference, result: Result) -> dict[str, Value]:
    if all(outcome.test != "kj" for outcome in result.outcomes):
        return {}
    kwt = inference.kwt or DEFAULT_KWT
    k, j = kj_sizes(inference.alpha_of("kj"), kwt)
    return {"kwt": kwt, "kjk_level": 100 * (1 - k), "kjj_level": 100 * (1 - j)}


def _lists(model: Model, inference: Inference, result: Result) -> dict[str, Value]:
    origin = result.origin
    tested_exogenous = [name for name in origin.x if name in origin.instruments]
    rest = [name for name in origin.x if name not in result.parameters]
    counted = {
        "endo": origin.x,
        "wendo": result.parameters,
        "sendo": rest if inference.strong else (),
        "csendo": rest if inference.subset else (),
        "tinexog": tested_exogenous,
        "exexog": origin.instruments,
    }
    listed = ("D." * model.differenced + word for word in " ".join(model.controls).split())
    controls = (
        word
        for word in (result.terms.controls if model.dynamic else listed)
        if word not in tested_exogenous
    )
    return {
        **{name: " ".join(names) for name, names in counted.items()},
        **{f"{name}_ct": len(names) for name, names in counted.items()},
        "depvar": origin.y,
        "inexog": " ".join(controls),
        "overid": result.k - len(origin.x),
    }


def _sample(request: Request, job: Job, result: Result) -> dict[str, Value]:
    values: dict[str, Value] = {"N": request.scalar("N")}
    clusters = result.counts.clusters
    if clusters:
        names = " ".join(job.variance.cluster)
        values |= {"N_clust": min(clusters), "clustvar": names, "cluster": f"cluster({names})"}
    if len(clusters) == 2:
        # Under a kernel time comes last, whatever the order in cluster().
        ordered = sorted(job.variance.cluster, key=lambda name: name == job.variance.time)
        for place, (name, count) in enumerate(zip(ordered, clusters, strict=True), 1):
            values |= {f"N_clust{place}": count, f"clustvar{place}": name}
    if result.dynamic:
        values |= {name: request.scalar(name) for name in (*_PANEL_COUNTS, "j")}
        values["N_stacked"] = result.origin.n
    elif request.macro("cmd").startswith("xt"):
        values |= {name: request.scalar(name) for name in _PANEL_COUNTS}
        values["singleton"] = request.scalar("singleton") or result.counts.singletons
        values["xtmodel"] = "fe" if job.model.within else "fd"
    return values


def _settings(job: Job, inference: Inference, result: Result) -> dict[str, Value]:
    tests = [stored_names()[outcome.test] for outcome in result.outcomes]
    inverted = [stored_names()[o.test] for o in result.outcomes if o.confidence_set]
    return {
        "null": " ".join(f"{value:.15g}" for value in result.null),
        "level": f"{result.level:.15g}",
        "levellist": " ".join(f"{level:.15g}" for level in job.choices.levels),
        "testlist": " ".join([*tests, "wald"]),
        "citestlist": " ".join([*inverted, "wald"]) if inverted else None,
        "method": job.choices.form(iid=job.closed_form),
        "model": f"iv{job.model.limited.kind}" if job.model.limited else "linear",
        "robust": "robust" if job.variance.robust else None,
        "iid": job.iid,
        "small": job.variance.small,
        "ci": inference.sets,
        "testid": inference.testid,
        "grid": 0,
        "npd": not result.definite,
    }
