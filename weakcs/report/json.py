"""A result as one strict JSON object. docs/cli.md lists the keys."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from weakcs import __version__
from weakcs.core.dynamic import DynamicFit
from weakcs.core.estimates import Coefficient
from weakcs.core.results import Outcome, Projection, Region, Result
from weakcs.core.sets import ConfidenceSet
from weakcs.report import words
from weakcs.report.first_stage import rank_test, sanderson_windmeijer
from weakcs.report.methods import methods_sentence
from weakcs.report.wald import walds

SCHEMA = 1

Object = dict[str, Any]

# auto has these keys whichever test it chooses, with these values where that test has none.
AUTO_TEST_KEYS: Object = {"df": None, "rank_statistic": None, "p_value_error": 0.0}
AUTO_SET_KEYS = {
    "error_bound": 0.0,
    "interpolation_error": 0.0,
    "simulation_error": 0.0,
    "resolved": True,
}
OVERIDENTIFICATION_NOTE = "This test assumes that the instruments are strong."


def json_text(result: Result) -> str:
    """Write a result as JSON."""
    return dumps(result_object(result))


def dumps(value: object) -> str:
    """Write strict JSON in ASCII, with a line for each key and for each list of numbers."""
    return _layout(strict(value), "") + "\n"


def strict(value: Any) -> Any:
    """Return `value` in JSON's own types, with None for each infinite or undefined number."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_object(result: Result) -> Object:
    """Return a result under its JSON keys."""
    origin, counts, first = result.origin, result.counts, result.first_stage
    searched, others = words.is_searched(result), result.regressions
    found: Object = {
        "schema": SCHEMA,
        "version": __version__,
        "kind": result.kind,
        **({"model": origin.model} if origin.model else {}),
        "y": origin.y,
        "x": origin.x,
        "instruments": origin.instruments,
        "parameters": result.parameters,
        **horizon_keys(result),
        "n": origin.n,
        "k": result.k,
        "dropped": {
            "missing": counts.missing,
            "singletons": counts.singletons,
            "collinear": counts.collinear,
        },
        "variance": origin.variance,
        "residuals": origin.residuals,
        "clusters": counts.clusters,
        **({"effective_shocks": counts.effective_shocks} if counts.effective_shocks else {}),
        "level": _as_typed(result.level),
        "null": _each([_as_typed(value) for value in result.null]),
        "estimate": _estimate(result),
        "first_stage": first
        and {
            "f": first.f,
            "kleibergen_paap_f": first.f,
            "effective_f": first.effective_f,
            "critical_values": dict(first.critical_values),
            **_identification(result),
            "coefficients": others and _each([_by_name(each) for each in others.first_stages]),
        },
        "reduced_form": _reduced_form(result),
        "overidentification": _overidentification(result),
        **({"dynamic_panel": _dynamic(result.dynamic)} if result.dynamic else {}),
        "outcome_mean": others and others.outcome_mean,
        "tests": {
            o.test: _outcome(o, searched) for o in result.outcomes if not words.is_left_out(o)
        },
    }
    if result.projections:
        found["projections"] = [_projection(p, searched) for p in result.first_projections]
    for p in result.projections:
        if p.test in found["tests"]:
            found["tests"][p.test].setdefault("projections", []).append(_projection(p, searched))
    if result.region:
        found["region"] = _region(result.region)
    found["unavailable"] = {o.test: o.unavailable for o in result.outcomes if words.is_left_out(o)}
    found["methods"] = methods_sentence(result)
    found["notes"] = words.notes(result)
    return strict(found)


def horizon_keys(result: Result) -> Object:
    """Return the keys of a local projection, which no other result has."""
    if result.horizon is None:
        return {}
    return {"horizon": result.horizon, "cumulative": result.cumulative}


def _by_name(coefficients: Sequence[Coefficient]) -> Object:
    return {each.name: {"b": each.b, "se": each.se} for each in coefficients}


def _dynamic(fit: DynamicFit) -> Object:
    counts = {key: getattr(fit, key) for key in ("observations", "panels", "instruments")}
    return {"estimator": fit.estimator, **counts, "coefficients": _by_name(fit.coefficients)}


def _reduced_form(result: Result) -> Object | None:
    coefficients = result.regressions and result.regressions.reduced_form
    return {"coefficients": _by_name(coefficients)} if coefficients else None


def _overidentification(result: Result) -> Object | None:
    test = result.regressions and result.regressions.overidentification
    return asdict(test) | {"note": OVERIDENTIFICATION_NOTE} if test else None


def _projection(projection: Projection, searched: bool) -> Object:
    names = {"parameter": projection.parameter, "test": projection.test}
    found = set_object(projection.confidence_set, searched=searched)
    return {**names, "level": _as_typed(projection.level), **found}


def _identification(result: Result) -> Object:
    """The keys that the first stage has with several regressors, or under testid."""
    rank, each = rank_test(result), sanderson_windmeijer(result)
    found: Object = {"sanderson_windmeijer_f": each} if each else {}
    return found | ({"kleibergen_paap_lm": rank and asdict(rank)} if each or rank else {})


def set_object(found: ConfidenceSet, *, searched: bool = False) -> Object:
    """Return a set under its JSON keys.

    `searched` is for a set that rests on a search over other parameters.
    """
    entry: Object = {"method": found.method, **_pieces(found)}
    errors = found.approximation
    if errors:
        entry |= {
            "error_bound": found.error_bound,
            "interpolation_error": errors.interpolation_error,
            "simulation_error": errors.simulation_error,
            "end_errors": errors.end_errors,
            "resolved": errors.resolved,
        }
        if searched:
            entry["error_bound_covers"] = "the inversion, not the search over the other parameters"
        if errors.draws:
            entry["draws"] = errors.draws
    if found.notes:
        entry["notes"] = found.notes
    return entry


def _pieces(found: ConfidenceSet) -> Object:
    usual = tuple((math.isfinite(low), math.isfinite(high)) for low, high in found.intervals)
    closed = {} if found.closed == usual else {"closed": found.closed}
    return {"intervals": found.intervals, **closed}


def _outcome(outcome: Outcome, searched: bool) -> Object:
    entry: Object = {"statistic": None, "p_value": None}
    at = outcome.evaluation
    if at:
        extras = {"df": at.df, "p_value_error": at.error, "rank_statistic": at.rank}
        entry = {"statistic": at.statistic, "p_value": at.p_value}
        entry |= {key: value for key, value in extras.items() if value is not None}
        entry |= {"reference": at.reference} if at.reference else {}
    entry["level"] = _as_typed(outcome.level)
    found = set_object(outcome.confidence_set, searched=searched) if outcome.confidence_set else {}
    if outcome.end_errors is not None:
        found["end_errors"] = outcome.end_errors
    if outcome.first_stage_p is not None:
        found["first_stage_p_value"] = outcome.first_stage_p
    entry = {**entry, **found, **outcome.details}
    if not outcome.stands_for:
        return entry
    usual: Object = AUTO_TEST_KEYS | ({"notes": []} if found else {})
    if found.get("method") == "exact":
        usual |= AUTO_SET_KEYS | {"end_errors": [(0.0, 0.0)] * len(found["intervals"])}
    return (
        entry
        | {key: value for key, value in usual.items() if key not in entry}
        | {"to_report": True}
    )


def _estimate(result: Result) -> Object | None:
    if result.estimate is None:
        return None
    each, ols = walds(result), result.regressions.ols if result.regressions else ()
    return {
        "tsls": _each([wald.estimate for wald in each]),
        "se": _each([wald.se for wald in each]),
        # Two null ends would read as the whole line.
        "wald_interval": _each([w.interval if math.isfinite(w.se) else None for w in each]),
        "liml": _each(result.estimate.liml),
        "cue": _each(result.estimate.cue),
        **({"ujive": result.ujive.b, "ujive_se": result.ujive.se} if result.ujive else {}),
        "ols": _each([coefficient.b for coefficient in ols]),
        "ols_se": _each([coefficient.se for coefficient in ols]),
    }


def _region(region: Region) -> Object:
    return {
        "parameters": region.parameters,
        "test": region.test,
        "level": _as_typed(region.level),
        "method": region.method,
        "cells": [
            {
                "range": (cell.low, cell.high),
                "slices": [{"at": at, **_pieces(found)} for at, found in cell.slices],
            }
            for cell in region.cells
        ],
    }


def _each(values: Sequence[object] | None) -> object:
    """A scalar for one regressor, and a list for several."""
    return values[0] if values and len(values) == 1 else values or None


def _as_typed(value: float) -> float:
    """95 rather than 95.0."""
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else value


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        brackets = "{}"
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        lines, brackets = [_layout(item, inner) for item in value], "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"
