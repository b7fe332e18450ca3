"""A result's table: what it says and in which order, and its plain form."""

import math
from collections.abc import Sequence

from weakcs.core import options as opt
from weakcs.core.notation import counted, number
from weakcs.core.results import Outcome, Region, Result
from weakcs.report import words
from weakcs.report.contents import (
    named_walds,
    nuisance_estimates,
    null_entries,
    set_entry,
    shown_alone,
    wald_row,
)
from weakcs.report.figures import p_text, set_phrases, statistic_text
from weakcs.report.first_stage import rank_test, sanderson_windmeijer
from weakcs.report.layout import WIDTH, page, paragraph
from weakcs.report.methods import methods_sentence
from weakcs.report.plain import fits, ruled_lines, stacked
from weakcs.report.sheet import Entry, Row, Sheet
from weakcs.report.wald import Wald, joint_wald, walds

# The worst-case bias, in per cent, whose critical value is usually quoted.
USUAL_BIAS = 10


# Sentences and tables that stand together, with no blank line between them.
Block = Sequence[str | Sheet]


def table_text(result: Result, *, verbose: bool = False, width: int = WIDTH) -> str:
    """Write the result as plain text, with no line longer than `width`."""

    def lines(part: str | Sheet) -> list[str]:
        if not isinstance(part, Sheet):
            return paragraph(part, width)
        if not fits(part, width):
            return [line for row in part.rows for line in paragraph(stacked(part.head, row), width)]
        # The Wald test stands below the closing rule, apart from the robust tests.
        return ruled_lines(part, width=width)[:-1]

    parts = blocks(result, verbose=verbose)
    return page([line for part in block for line in lines(part)] for block in parts)


def blocks(result: Result, *, verbose: bool) -> list[Block]:
    """Return the report's parts in order: the set to report, the tests, then the model."""
    accuracies = words.accuracies(result) if verbose else words.brief_accuracies(result)
    parts: list[Block] = [
        words.heading(result),
        [*_answers(result), *_joint(result)],
        _tests(result),
        words.advice(result),
        words.explanations(result) + accuracies,
        [*_estimates(result), *_first_stage(result), *words.footing(result)],
        [f"Methods: {sentence}" for sentence in [methods_sentence(result)] if sentence],
    ]
    return [part for part in parts if part]


def _answers(result: Result) -> list[str]:
    """Write each set of the test that was chosen for the design."""
    lines = []
    for o in (each for each in result.outcomes if each.stands_for):
        level = words.level_words(o.level)
        sets = [(result.parameters[0], level, o.confidence_set)]
        for p in (each for each in result.projections if each.test == o.test):
            how = f"{level}, by projection ({words.method_words(p.confidence_set)})"
            sets.append((p.parameter, how, p.confidence_set))
        warning = " (see the caution)" * words.is_cautioned(result, o)
        lines += [
            f"{words.ANSWER} for {name}, at {how}: {' '.join(set_entry(found))}{warning}"
            for name, how, found in sets
            if found
        ]
    return lines


def _tests(result: Result) -> Block:
    has_sets = any(outcome.confidence_set for outcome in result.outcomes)
    mixed = any(outcome.level != result.level for outcome in result.outcomes)

    def at_level(level: float, phrases: tuple[str, ...]) -> tuple[str, ...]:
        return (f"{words.level_words(level)}:",) * mixed + phrases if has_sets else ()

    def row(lead: Row, last: Entry) -> Row:
        """Without any set, the column of methods is left out."""
        return [*(lead if has_sets else lead[:-1]), last]

    robust = []
    for outcome in sorted(result.outcomes, key=lambda each: not each.stands_for):
        lead = [words.row_label(outcome), *null_entries(outcome), _reference(outcome)]
        found = outcome.confidence_set
        if found:
            method = words.method_words(found).replace("approximate", "approx.")
            robust.append(row([*lead, method], at_level(outcome.level, set_entry(found))))
        else:
            robust.append(row([*lead, ""], "unavailable: see the note" * bool(outcome.unavailable)))
    conventional = []
    wald, joint = _tested_wald(result), _tested_jointly(result)
    if wald:
        interval = at_level(result.level, (wald.interval_text,))
        conventional.append(row(_wald_lead(result, wald.statistic, wald.p_value, 1), interval))
    elif joint:
        conventional.append(row(_wald_lead(result, *joint, len(result.parameters)), ""))
    title = "Confidence set" if mixed else f"{words.level_words(result.level)} confidence set"
    head = row(["Test", "Statistic", "p-value", "Reference", "Method"], title * has_sets)
    sheet = Sheet("", "lrrlll"[: len(head)], head, [robust, conventional])
    return [sheet, *[words.wald_caveat(result)] * len(conventional)]


def _reference(outcome: Outcome) -> Entry:
    """Return the reference distribution, on two lines for a test made of two statistics."""
    at = outcome.evaluation
    return tuple(at.reference.replace(" and ", " &\n").split("\n")) if at else ""


def _wald_lead(result: Result, statistic: float, p_value: float, df: int) -> Row:
    *tested, method = wald_row(result, "Wald", statistic, p_value)
    return [*tested, f"chi2({df})", method]


def _tested_wald(result: Result) -> Wald | None:
    """The Wald test that belongs in the table: that of the one tested coefficient."""
    return next((w for w in named_walds(result).values() if (w.name,) == result.parameters), None)


def _tested_jointly(result: Result) -> tuple[float, float] | None:
    """The Wald statistic and p-value that belong in the table of a joint test."""
    if result.kind != "iv" or result.estimate is None or len(result.parameters) == 1:
        return None
    found = joint_wald(result)
    return found if math.isfinite(found[0]) else None


def _joint(result: Result) -> list[str]:
    answered = {outcome.test for outcome in result.outcomes if outcome.stands_for}
    lines = [
        f"{words.level_words(p.level)} {words.label(p.test)} set for {p.parameter}, by projection "
        f"({words.method_words(p.confidence_set)}): {' '.join(set_phrases(p.confidence_set))}"
        for p in result.projections
        if p.test not in answered
    ]
    return lines + ([_region(result.region)] if result.region else [])


def _region(region: Region) -> str:
    first, second = region.parameters
    name = f"{words.level_words(region.level)} {words.label(region.test)} region"
    lead = f"Joint {name} for {first} and {second} ({region.method})"
    if not region.cells:
        return f"{lead}: empty; every pair of values is rejected."
    return (
        f"{lead}: {counted(len(region.cells), 'cell')} along {first}. Draw it with {opt.plot}, "
        f"or list its slices with {opt.format('json')}."
    )


def _estimates(result: Result) -> list[str]:
    if result.estimate is None:
        return []
    each, tested = walds(result), _tested_wald(result)
    lines, caveat = [], False
    for index, wald in enumerate(each[: shown_alone(result)]):
        parts = []
        if result.kind == "iv":
            value = number(wald.estimate, gap=wald.se)
            parts.append(f"{words.estimator(result)} {value} (s.e. {number(wald.se)})")
        for name, values in (("LIML", result.estimate.liml), ("CUE", result.estimate.cue)):
            if values:
                parts.append(f"{name} {number(values[index], gap=wald.se)}")
        if result.ujive:
            b, se = result.ujive.b, result.ujive.se
            parts.insert(0, f"UJIVE {number(b, gap=se)} (s.e. {number(se)})")
        in_table = tested is not None and tested.name == wald.name
        if result.kind == "iv" and not in_table and math.isfinite(wald.se):
            parts.append(f"{words.level_words(result.level)} Wald {wald.interval_text}")
            caveat = tested is None and not _tested_jointly(result)
        if parts:
            subject = f" for {wald.name}" if len(each) > 1 else ""
            lines.append(f"Estimates{subject}: {', '.join(parts)}")
    return lines + nuisance_estimates(result) + ([words.wald_caveat(result)] if caveat else [])


def _first_stage(result: Result) -> list[str]:
    first = result.first_stage
    if first is None:
        return []
    lines = [f"First stage: Kleibergen-Paap F {statistic_text(first.f)}"]
    if first.effective_f is not None:
        lines.append(f"Effective F {statistic_text(first.effective_f)}")
    critical = dict(first.critical_values).get(USUAL_BIAS)
    if critical and math.isfinite(critical):
        lines[-1] += f" (critical value {statistic_text(critical)} for {USUAL_BIAS}% bias)"
    each = [f"{x} {statistic_text(f)}" for x, f in sanderson_windmeijer(result).items()]
    if each:
        lines.append(f"Sanderson-Windmeijer F: {', '.join(each)}")
    rank = rank_test(result)
    if rank:
        lines.append(
            f"Underidentification: Kleibergen-Paap LM {statistic_text(rank.statistic)}, "
            f"chi2({rank.df}), p-value {p_text(rank.p_value)}"
        )
    return lines
