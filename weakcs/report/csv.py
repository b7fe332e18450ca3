"""A result as tidy CSV in full precision: one row for each piece of each set."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from weakcs.core.estimates import Coefficient, Regressions
from weakcs.core.results import Outcome, Result
from weakcs.core.sets import ConfidenceSet
from weakcs.report import words
from weakcs.report.contents import REGION_NOTE, projection_outcome
from weakcs.report.json import horizon_keys, strict
from weakcs.report.layout import printable
from weakcs.report.wald import walds

COLUMNS = (
    *("y", "parameter", "test", "kind", "null", "statistic", "df", "p_value", "p_value_error"),
    *("level", "method", "pieces", "piece", "lower", "upper", "lower_closed", "upper_closed"),
    *("error_bound", "lower_error", "upper_error", "resolved"),
    *("n", "k", "tsls", "se", "cue", "f", "effective_f", "variance", "notes"),
    *("reference", "draws", "enumerated", "to_report", "stands_for", "residuals", "reason"),
    *("effective_df", "scale", "hc"),
    *("ols", "ols_se", "instruments", "first_stage", "first_stage_se"),
    *("reduced_form", "reduced_form_se", "overid_test", "overid_statistic", "overid_df"),
    *("overid_p_value", "outcome_mean", "horizon", "cumulative"),
    *("ujive", "ujive_se", "effective_shocks"),
)
_DETAILS = ("draws", "enumerated", "residuals", "reason", "effective_df", "scale", "hc")
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@")

Record = dict[str, object]


def csv_text(result: Result) -> str:
    """Write a result as CSV."""
    return rows_text(*records(result))


def records(result: Result) -> tuple[tuple[str, ...], list[tuple[object, ...]]]:
    """Return the CSV's header and rows, as Python's own values. An empty field is None."""
    return COLUMNS, [tuple(_plain(row.get(c)) for c in COLUMNS) for row in result_records(result)]


def _plain(value: object) -> object:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and math.isnan(value) else value


def rows_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Write a header and rows as CSV, with no cell that a spreadsheet takes for a formula."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(_field, row) for row in (header, *rows))
    return stream.getvalue()


def result_records(result: Result) -> Iterator[Record]:
    """Yield a record for each piece of each set, and one for a test with no piece."""
    first = result.first_stage
    notes = words.notes(result) + [REGION_NOTE] * bool(result.region)
    shared: Record = {
        "y": result.origin.y,
        "n": result.origin.n,
        "k": result.k,
        "f": first and first.f,
        "effective_f": first and first.effective_f,
        "variance": words.variance_words(result),
        "notes": " ".join(notes),
        **horizon_keys(result),
        "ujive": result.ujive and result.ujive.b,
        "ujive_se": result.ujive and result.ujive.se,
        "effective_shocks": result.counts.effective_shocks,
        **(_regressions(result.regressions) if result.regressions else {}),
    }
    joint = len(result.parameters) > 1
    null = " ".join(repr(float(value)) for value in result.null) if joint else result.null[0]
    for outcome in result.outcomes:
        kind = "unavailable" if words.is_left_out(outcome) else "joint" if joint else "single"
        lead = shared | _parameter(result, " ".join(result.parameters))
        yield from _records(lead | {"kind": kind, "null": null}, outcome)
    for p in result.projections:
        lead = shared | _parameter(result, p.parameter) | {"kind": "projection"}
        chosen = next((o.stands_for for o in result.outcomes if o.test == p.test), None)
        yield from _records(lead, replace(projection_outcome(p), stands_for=chosen))


def _parameter(result: Result, name: str) -> Record:
    record: Record = {"parameter": name}
    for index, wald in enumerate(walds(result)):
        if wald.name == name and result.estimate is not None:
            record["cue"] = result.estimate.cue and result.estimate.cue[index]
            if result.kind == "iv":
                record |= {"tsls": wald.estimate, "se": wald.se}
            if result.regressions:
                record |= _own_regressions(result.regressions, index)
    return record


def _regressions(found: Regressions) -> Record:
    """Return the fields that all regressors share."""
    record: Record = {"outcome_mean": found.outcome_mean}
    if found.reduced_form:
        record["instruments"] = _cell([each.name for each in found.reduced_form])
        record |= _coefficients("reduced_form", found.reduced_form)
    test = found.overidentification
    if test:
        record |= {"overid_test": test.name, "overid_statistic": test.statistic}
        record |= {"overid_df": test.df, "overid_p_value": test.p_value}
    return record


def _own_regressions(found: Regressions, index: int) -> Record:
    """Return one regressor's OLS coefficient and its first stage."""
    record = _coefficients("ols", [found.ols[index]])
    if found.first_stages:
        record |= _coefficients("first_stage", found.first_stages[index])
    return record


def _coefficients(column: str, found: Sequence[Coefficient]) -> Record:
    return {
        column: _cell([each.b for each in found]),
        f"{column}_se": _cell([each.se for each in found]),
    }


def _cell(values: Sequence[object]) -> object:
    """Return one value as it is, and several as a JSON list, which never looks like a formula."""
    return values[0] if len(values) == 1 else json.dumps(strict(values), ensure_ascii=False)


def _records(lead: Record, outcome: Outcome) -> list[Record]:
    record = lead | {"test": outcome.test, "level": outcome.level}
    record |= {"to_report": bool(outcome.stands_for), "stands_for": outcome.stands_for}
    record |= {key: outcome.details[key] for key in _DETAILS if key in outcome.details}
    at, found = outcome.evaluation, outcome.confidence_set
    if at:
        record |= {"statistic": at.statistic, "df": at.df, "reference": at.reference}
        record |= {"p_value": at.p_value, "p_value_error": at.error}
    if found is None:
        return [record]
    record |= {
        "method": found.method,
        "pieces": len(found.intervals),
        "error_bound": found.error_bound,
        "resolved": found.approximation and found.approximation.resolved,
    }
    return [record | piece for piece in _pieces(found, outcome.end_errors or ())] or [record]


def _pieces(found: ConfidenceSet, errors: Sequence[tuple[float, float]]) -> Iterator[Record]:
    for index, (ends, closed) in enumerate(zip(found.intervals, found.closed, strict=True)):
        piece: Record = {"piece": index + 1}
        for side, name in enumerate(("lower", "upper")):
            piece |= {name: ends[side], f"{name}_closed": closed[side]}
            if len(errors) == len(found.intervals):
                piece[f"{name}_error"] = errors[index][side]
        yield piece


def _field(value: object) -> str:
    value = _plain(value)
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return "" if value is None else repr(int(value) if isinstance(value, bool) else value)
