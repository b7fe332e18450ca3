"""Which of a result's sets go into a paper, and what its variables are called there."""

import re
from collections.abc import Callable, Iterable

from weakcs.batch.style import Style
from weakcs.core.results import Outcome, Result
from weakcs.core.sets import ConfidenceSet
from weakcs.report import words
from weakcs.statistics import registry


def sets_of(result: Result, outcome: Outcome) -> dict[str, ConfidenceSet]:
    """Return one test's set for each coefficient that has one."""
    if outcome.confidence_set is not None:
        return {result.parameters[0]: outcome.confidence_set}
    return {p.parameter: p.confidence_set for p in result.projections if p.test == outcome.test}


def reported(result: Result) -> Outcome | None:
    """Return auto's outcome if it has a set, and else the first that has one."""
    having = [outcome for outcome in result.outcomes if sets_of(result, outcome)]
    return min(having, key=lambda outcome: outcome.stands_for is None, default=None)


def shows_ujive(result: Result) -> bool:
    """Return whether the reported set is UJIVE's, which then takes the place of 2SLS beside it."""
    outcome = reported(result)
    return outcome is not None and (outcome.stands_for or outcome.test) == "ujive"


def reported_sets(result: Result) -> dict[str, ConfidenceSet]:
    """Return the reported test's set for each coefficient."""
    outcome = reported(result)
    return sets_of(result, outcome) if outcome else {}


def shown_outcomes(result: Result) -> list[Outcome]:
    """List the tests of a paper's table: those that were named, or of the defaults auto alone."""
    names = {outcome.test for outcome in result.outcomes}
    auto = [outcome for outcome in result.outcomes if outcome.test == "auto"]
    if auto and names >= set(registry.names(main=True, scalar=False)):
        return auto
    return [*auto, *(outcome for outcome in result.outcomes if outcome not in auto)]


def set_title(outcome: Outcome) -> str:
    """Name a test's set, as in '95% AR set'. auto's is the robust set, whichever test it chose."""
    kind = "robust" if outcome.stands_for else words.label(outcome.test)
    return f"{words.level_words(outcome.level)} {kind} set"


def labeller(results: Iterable[Result | None], style: Style) -> Callable[[str], str]:
    """Return a function from a variable or a term to its label, or else to its name."""
    labels: dict[str, str] = {}
    for result in filter(None, results):
        labels = {**result.terms.labels, **labels}
    labels |= style.labels

    def label(name: str) -> str:
        if name in labels:
            return labels[name]
        if "#" in name:
            parts = (part.removeprefix("c.") for part in name.split("#"))
            return " \N{MULTIPLICATION SIGN} ".join(map(label, parts))
        level = re.fullmatch(r"(\d+)\.(\w+)", name)
        if level:
            return f"{label(level[2])} = {level[1]}"
        lag = re.fullmatch(r"L(\d*)\.(\w+)", name)
        return f"{label(lag[2])}, lag {lag[1] or 1}" if lag and lag[2] in labels else name

    return label
