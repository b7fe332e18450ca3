"""The rows and figures of a result's table, before they are given any markup."""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal

from weakcs.core.notation import number
from weakcs.core.results import Outcome, Projection, Result
from weakcs.core.sets import ConfidenceSet, in_doubt
from weakcs.report import words
from weakcs.report.figures import given_text, p_text, set_phrases, statistic_text
from weakcs.report.first_stage import sanderson_windmeijer
from weakcs.report.sheet import Row, Sheet
from weakcs.report.wald import Wald, walds

OUTCOME_HEAD = ["Test", "Statistic", "p-value", "Method", "Level", "Confidence set"]
OUTCOME_ALIGN = "lrrlrl"
REGION_NOTE = "The joint region is not in this table. Its slices are in the JSON format."
# Past this many nuisance parameters, their estimates share one sentence.
FEW_NUISANCE = 2

# Each figure under its name.
Figures = dict[str, tuple[str, ...]]


def result_sheet(result: Result) -> Sheet:
    """Return a result's table for a paper, with its notes."""
    title, null = words.heading(result)
    level = words.level_words(result.level)
    conventional = [
        [*wald_row(result, name, wald.statistic, wald.p_value), level, (wald.interval_text,)]
        for name, wald in named_walds(result).items()
    ]
    notes = [
        *words.advice(result, for_paper=True),
        *words.explanations(result),
        null,
        *words.references(result),
        *words.accuracies(result),
        *(
            ", ".join(f"{name} {figure}" for name, (figure,) in figures.items())
            for figures in (estimate_figures(result), first_stage_figures(result))
            if figures
        ),
        *nuisance_estimates(result),
        *[words.wald_caveat(result)] * bool(conventional),
        *[REGION_NOTE] * bool(result.region),
        *words.footing(result),
    ]
    sections = [rows for rows in (outcome_rows(result), conventional) if rows]
    sentences = [note if note.endswith(".") else f"{note}." for note in notes]
    return Sheet(title, OUTCOME_ALIGN, OUTCOME_HEAD, sections, sentences)


def outcome_rows(result: Result) -> list[Row]:
    """Return a row under OUTCOME_HEAD for each test and projection."""
    rows: list[Row] = []
    for name, outcome in named_outcomes(result, words.paper_label):
        tested = null_entries(outcome, "n/a" if outcome.unavailable else "")
        found = outcome.confidence_set
        if found is None:
            rows.append([name, *tested, absence(outcome), "", ""])
        else:
            level = words.level_words(outcome.level)
            rows.append([name, *tested, words.method_words(found), level, set_entry(found)])
    return rows


def absence(outcome: Outcome) -> str:
    """Write what stands in the place of a missing set."""
    return "unavailable" if outcome.unavailable else ""


def null_entries(outcome: Outcome, absent: str = "n/a") -> Row:
    """Return the statistic and the p-value at the null."""
    at = outcome.evaluation
    if at is None:
        return [absent] * 2
    # In decimal arithmetic, so that 95% gives 0.05 itself.
    size = float(1 - Decimal(given_text(outcome.level)) / 100)
    return [(statistic_text(at.statistic),), (p_text(at.p_value, at.error, size),)]


def wald_row(result: Result, name: str, statistic: float, p_value: float) -> Row:
    """Return the start of a Wald test's row: its name, statistic, p-value and estimator."""
    return [name, (statistic_text(statistic),), (p_text(p_value),), words.estimator(result)]


def named_outcomes(
    result: Result, label: Callable[[Outcome], str] = words.row_label
) -> Iterator[tuple[str, Outcome]]:
    """Yield each test and then each projection, under its row's label."""
    for outcome in result.outcomes:
        yield label(outcome), outcome
    for p in result.projections:
        yield f"{words.label(p.test)} projection for {p.parameter}", projection_outcome(p)


def projection_outcome(projection: Projection) -> Outcome:
    """Return a projection as an outcome that has a set and no p-value."""
    return Outcome(projection.test, projection.level, confidence_set=projection.confidence_set)


def set_entry(found: ConfidenceSet) -> tuple[str, ...]:
    """Return a set as a table's entry, marked if it is in doubt."""
    return set_phrases(found) + ("(in doubt)",) * in_doubt(found)


def estimate_figures(result: Result) -> Figures:
    """Return 2SLS with its standard error or, for general moments, the CUE."""
    figures: Figures = {}
    each = walds(result)
    for index, wald in enumerate(each[: shown_alone(result)]):
        whose = f" for {wald.name}" if len(each) > 1 else ""
        if result.kind == "iv":
            figures[f"{words.estimator(result)}{whose}"] = (number(wald.estimate, gap=wald.se),)
            figures[f"s.e.{whose}"] = (number(wald.se),)
        elif result.estimate and result.estimate.cue:
            figures[f"CUE{whose}"] = (number(result.estimate.cue[index]),)
    if result.ujive:
        figures["UJIVE"] = (number(result.ujive.b, gap=result.ujive.se),)
        figures["s.e. of UJIVE"] = (number(result.ujive.se),)
    return figures


def shown_alone(result: Result) -> int | None:
    """Return how many estimates are not left to `nuisance_estimates`; None for all."""
    tested = len(result.parameters)
    return tested if result.kind == "gmm" and len(result.origin.x) > tested + FEW_NUISANCE else None


def nuisance_estimates(result: Result) -> list[str]:
    """Return one sentence with the nuisance parameters' estimates, if there are many."""
    first = shown_alone(result)
    if first is None or not (result.estimate and result.estimate.cue):
        return []
    pairs = zip(result.origin.x[first:], result.estimate.cue[first:], strict=True)
    return ["Nuisance parameters (CUE): " + ", ".join(f"{n}={number(v, 4)}" for n, v in pairs)]


def named_walds(result: Result) -> dict[str, Wald]:
    """Return each Wald interval that exists, under its row's label."""
    each = walds(result) if result.kind == "iv" else []
    return {
        f"Wald for {wald.name}" if len(each) > 1 else "Wald": wald
        for wald in each
        if math.isfinite(wald.se)
    }


def first_stage_figures(result: Result) -> Figures:
    """Return the first stage's F statistics, under their names."""
    first, each = result.first_stage, sanderson_windmeijer(result)
    figures = {"First-stage F": first.f, "Effective F": first.effective_f} if first else {}
    if each:
        figures = {"Kleibergen-Paap F": figures["First-stage F"]}
        figures |= {f"Sanderson-Windmeijer F for {name}": f for name, f in each.items()}
    return {name: (statistic_text(f),) for name, f in figures.items() if f is not None}
