"""The one note under a paper's table, and the advice that is kept out of it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

from weakcs.batch.cases import Case
from weakcs.batch.reported import sets_of, shown_outcomes, shows_ujive
from weakcs.core.notes import Kind, caution, is_caution, kind_of
from weakcs.core.results import Outcome, Result
from weakcs.core.sets import in_doubt
from weakcs.report import words
from weakcs.report.sheet import DAGGER
from weakcs.statistics import registry

_DOUBTS = {
    Kind.LEVEL: "the test may not hold its level in this sample",
    Kind.POWER: "the test has little power in this sample",
    Kind.MODEL: "an instrument or control may be endogenous",
    Kind.CAUTION: "the set rests on a doubtful assumption or approximation",
}
_CLUSTER_COUNTS = re.compile(r" \([^()]*\b(?:clusters|periods)\)")
_SHOCK_COUNTS = re.compile(r"; [^()]*effective shocks[^()]*")
_BANDWIDTH = re.compile(r"bandwidth [\d.]+")


def cautions_on(result: Result, outcome: Outcome) -> list[str]:
    """List the cautions that bear on one test's printed result."""
    sets = sets_of(result, outcome).values()
    notes = [*result.general_notes, *result.notes_on(outcome), *(n for s in sets for n in s.notes)]
    if any(map(in_doubt, sets)):
        notes.append(caution("A piece of the set may be missing or spurious."))
    if any(words.method_words(each) == "grid" for each in sets):
        notes.append(caution(words.GRID_CAVEAT))
    return list(dict.fromkeys(filter(is_caution, notes)))


def numbered(cases: Sequence[Case]) -> dict[int, Result]:
    """Return the result of each column that has one, by its number."""
    return {number: case.result for number, case in enumerate(cases, 1) if case.result}


def paper_notes(
    results: dict[int, Result], label: Callable[[str], str], noun: str = "column"
) -> list[str]:
    """Name the variance and the tests, and say in a few words what a dagger means.

    `noun` is what the numbers of the `results` count.
    """
    if not results:
        return []
    variances = _variances(results, label)
    notes = [
        f"Notes: Standard errors, in parentheses, are {_by_column(variances, len(results), noun)}."
    ]
    jackknifed = [(n, "UJIVE") for n, r in results.items() if shows_ujive(r)]
    if jackknifed and noun == "column":
        notes.append(
            f"The estimator is {_by_column(jackknifed, len(results), noun)}, whose standard errors "
            "allow for heteroskedasticity, many instruments and unequal effects."
        )
    dynamic = [(n, r.dynamic.estimator) for n, r in results.items() if r.dynamic]
    if dynamic and noun == "column":
        notes.append(f"The estimator is {_by_column(dynamic, len(results), noun)}.")
    confined = [
        (n, r.dynamic.only_tested)
        for n, r in results.items()
        if r.dynamic and r.dynamic.only_tested
    ]
    if confined:
        notes.append(f"The sets use only {_by_column(confined, len(results), noun)}.")
    shown = [(n, r, o) for n, r in results.items() for o in shown_outcomes(r)]
    chosen = [(n, _test_words(r, o)) for n, r, o in shown if o.stands_for and sets_of(r, o)]
    if chosen:
        tests = _by_column(chosen, len(results), noun)
        notes.append(f"The robust sets allow for weak instruments, and invert {tests}.")
    named = {o.test: o for _, r, o in shown if not o.stands_for and not words.is_left_out(o)}
    if named:
        tests = ", ".join(map(words.label, named))
        notes.append(f"The {tests} results are robust to weak instruments.")
    if any(r.regressions and r.regressions.overidentification for r in results.values()):
        notes.append("The overidentification test assumes strong instruments.")
    marked = [(n, _DOUBTS[kind_of(note)]) for n, r, o in shown for note in cautions_on(r, o)]
    if marked:
        columns = len({number for number, _ in marked})
        notes.append(f"{DAGGER} Caution: {_by_column(marked, columns, noun)}.")
    return notes


def advice(results: dict[int, Result], noun: str = "column") -> list[str]:
    """List what the author should read but not print, with the columns that it concerns."""
    owners: dict[str, list[int]] = {}
    for number, result in results.items():
        for line in dict.fromkeys(_advice(result)):
            owners.setdefault(line, []).append(number)
    return [f"{_columns(numbers, noun).capitalize()}: {line}" for line, numbers in owners.items()]


def _advice(result: Result) -> Iterator[str]:
    for outcome in shown_outcomes(result):
        cautions = cautions_on(result, outcome)
        yield from (f"{words.CAUTION} {note}" for note in cautions)
        remarks = (note for note in result.notes_on(outcome) if note not in cautions)
        yield from (f"{words.label(outcome.test)}: {note}" for note in remarks)
        if outcome.unavailable:
            yield f"{words.label(outcome.test)} is unavailable: {outcome.unavailable}"
    yield from (note for note in result.general_notes if not is_caution(note))


def _variances(results: dict[int, Result], label: Callable[[str], str]) -> list[tuple[int, str]]:
    """Describe each column's variance, without the counts that the table has."""
    texts = {
        n: _CLUSTER_COUNTS.sub("", r.origin.variance or "as given") for n, r in results.items()
    }
    texts = {n: _SHOCK_COUNTS.sub("", t) for n, t in texts.items()}
    texts = {
        n: t.replace(", small-sample factor", ", with a small-sample factor")
        for n, t in texts.items()
    }
    for n in (n for n, r in results.items() if r.dynamic and not r.dynamic.robust):
        texts[n] = f"not robust, though the sets are {texts[n]}"
    by_horizon = (f"bandwidth {(r.horizon or 0) + 2}" for r in results.values())
    if len(set(texts.values())) > 1 and all(
        _BANDWIDTH.findall(text) == [own]
        for text, own in zip(texts.values(), by_horizon, strict=True)
    ):
        texts = {n: _BANDWIDTH.sub("bandwidth h + 2", text) for n, text in texts.items()}

    def labelled(found: re.Match[str]) -> str:
        return " and ".join(map(label, found[0].split(" and ")))

    clusters = r"(?<=clustered by )\w+(?: and \w+)?"
    return [(number, re.sub(clusters, labelled, text)) for number, text in texts.items()]


def _test_words(result: Result, outcome: Outcome) -> str:
    assert outcome.stands_for is not None
    if outcome.details.get("hc"):
        name = f"the adjusted Anderson-Rubin test (HC{outcome.details['hc']})"
    elif outcome.is_bootstrap:
        name = "a wild bootstrap of the Anderson-Rubin test"
    elif outcome.stands_for in ("ar", "adj") or outcome.confidence_set is None:
        name = f"the Anderson-Rubin {'F ' * (outcome.stands_for == 'adj')}test"
    else:
        name = registry.test(outcome.stands_for).cited
    return name + ", by projection" * (outcome.confidence_set is None)


def _by_column(pairs: Iterable[tuple[int, str]], count: int, noun: str) -> str:
    """Join the phrases, each with its columns unless it holds in all `count` of them."""
    owners: dict[str, dict[int, None]] = {}
    for number, phrase in pairs:
        owners.setdefault(phrase, {})[number] = None
    return "; ".join(
        phrase if len(numbers) == count else f"{phrase} in {_columns(list(numbers), noun)}"
        for phrase, numbers in owners.items()
    )


def _columns(numbers: Sequence[int], noun: str) -> str:
    """Write ascending numbers as in 'columns 1, 2, 5 to 8'."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    parts = (f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(parts)}"
