"""The sentences that all reports share, as plain text. Users' names in them are not escaped."""

import math
from collections.abc import Iterable, Iterator, Sequence

from weakcs.core import options as opt
from weakcs.core.notation import counted
from weakcs.core.notes import Kind, kind_of
from weakcs.core.results import Outcome, Result
from weakcs.core.sets import ConfidenceSet, exact_for_draws, in_doubt
from weakcs.report.dynamic_panel import dynamic_words
from weakcs.report.figures import as_shown, error_text, given_text, p_text
from weakcs.statistics import registry

# Past this many ends, only the largest of their errors is written.
END_ERRORS_SHOWN = 6
# On the row of the set to report, and before the sentence that explains it.
MARK = "*"
ANSWER, CAUTION = "Confidence set to report", "Caution:"

WALD_CAVEAT = "The Wald test and interval of 2SLS are not robust to weak instruments."
TWO_STEP_CAVEAT = "The two-step Wald test and interval are not robust to weak instruments."
NO_JOINT_FIRST_STAGE = (
    "the same test does not reject a first stage of zero for some combination of the regressors"
)
GRID_CAVEAT = (
    "A grid is only a baseline: it can lose pieces, and be wrong about whether a set is bounded."
)
BOUND_CAVEAT = (
    "Error bounds are on the p-value scale, and are estimates, not proofs. Where a bound holds, "
    "the set is guaranteed to be right at every value whose p-value is farther than that from "
    "the test's size."
)
SEARCH_CAVEAT = (
    "Error bounds are estimates on the p-value scale. They leave out the search over the other "
    "parameters: if it missed the right minimum, a set may be too small."
)


def label(test: str) -> str:
    """A test's name as it is printed."""
    return registry.test(test).label


def row_label(outcome: Outcome) -> str:
    return label(outcome.test) + MARK * bool(outcome.stands_for)


def paper_label(outcome: Outcome) -> str:
    """A paper's reader needs the name of the test that was chosen, as in 'CQLR (Auto)*'."""
    if outcome.stands_for is None:
        return label(outcome.test)
    return f"{label(outcome.stands_for)} ({label(outcome.test)}){MARK}"


def chosen_words(outcome: Outcome) -> str:
    """The test that an outcome stands for, such as 'CQLR with null residuals'."""
    assert outcome.stands_for is not None
    if outcome.stands_for == "adj":
        return f"{label('adj')}, the {'adjusted AR' if outcome.details['hc'] else 'exact F'} test"
    if outcome.stands_for == "ujive":
        return f"the test of {label('ujive')}, the unbiased jackknife IV estimator"
    return f"{label(outcome.stands_for)} with {outcome.details['residuals']} residuals"


def effective_df_words(outcome: Outcome) -> str:
    """Write the adjusted test's effective degrees of freedom."""
    return f"{outcome.details['effective_df']:,.1f} effective degrees of freedom"


def recommendations(result: Result, *, for_paper: bool = False) -> list[str]:
    """For the marked row: which test it is, and why. A user is also told to report it."""
    lines = []
    for o in result.outcomes:
        if o.stands_for and not is_left_out(o):
            has_set = o.confidence_set or any(p.test == o.test for p in result.projections)
            noun = "set" if has_set else "test"
            if for_paper:
                claim = f"{chosen_words(o)}, chosen from the design alone"
            else:
                claim = f"the {noun} to report. It is {chosen_words(o)}"
            lines.append(f"{MARK} {label(o.test)} is {claim}. {o.details['reason']}")
    return lines


def references(result: Result) -> list[str]:
    """For a table that has no column for them."""
    each = [
        f"{label(o.test)} {o.evaluation.reference}"
        for o in result.outcomes
        if o.evaluation and o.evaluation.reference
    ]
    return [f"Reference distributions: {'; '.join(each)}."] if each else []


def level_words(level: float) -> str:
    return f"{given_text(level)}%"


def method_words(found: ConfidenceSet) -> str:
    """'exact', 'approximate' or 'grid'."""
    if "grid" in found.method:
        return "grid"
    exact = found.method == "exact" and (found.approximation is None or exact_for_draws(found))
    return "exact" if exact else "approximate"


def error_bound(found: ConfidenceSet) -> float | None:
    """That of a set which is shown as approximate."""
    return None if exact_for_draws(found) else found.error_bound


def is_searched(result: Result) -> bool:
    """Whether its sets rest on a search over other parameters, which no error bound covers."""
    return result.kind == "gmm" and len(result.origin.x) > 1


def null_words(result: Result) -> str:
    """Such as 'the coefficient on educ is 0'."""
    pairs = zip(result.parameters, result.null, strict=True)
    first, *rest = ((name, given_text(value)) for name, value in pairs)
    if result.kind == "gmm":
        return " and ".join(f"{name} is {value}" for name, value in (first, *rest))
    others = "".join(f", on {name} {value}" for name, value in rest)
    return f"the coefficient on {first[0]} is {first[1]}{others}"


def sample_words(result: Result) -> str:
    """N with the rows left out, and k."""
    size = f"k = {counted(result.k, 'moment condition' if result.kind == 'gmm' else 'instrument')}"
    if result.origin.n is None:
        return size
    if result.dynamic:
        return f"N = {result.origin.n:,} stacked rows, {size} beside the controls"
    missing = result.counts.missing
    dropped = f" ({counted(missing, 'row')} dropped for missing values)" if missing else ""
    return f"N = {result.origin.n:,}{dropped}, {size}"


def variance_words(result: Result) -> str:
    origin = result.origin
    null = origin.residuals == "null" and result.kind == "iv"
    return (origin.variance or "as given in Sigma") + (", residuals under the null" if null else "")


def estimator(result: Result) -> str:
    """The name of the conventional estimate."""
    return "Two-step" if result.origin.model else "GMM" if result.dynamic else "2SLS"


def wald_caveat(result: Result) -> str:
    return (
        TWO_STEP_CAVEAT if result.origin.model else WALD_CAVEAT.replace("2SLS", estimator(result))
    )


def heading(result: Result) -> list[str]:
    if result.kind == "gmm":
        title = "GMM inference robust to weak identification"
    else:
        outcome = f", for the outcome {result.origin.y}" if result.origin.y else ""
        title = f"Inference robust to weak instruments{outcome}"
        title += f" (IV {result.origin.model})" if result.origin.model else ""
    joint = "Joint null" if len(result.parameters) > 1 else "Null"
    return [title, f"{joint} hypothesis: {null_words(result)}"]


def footing(result: Result) -> list[str]:
    return [
        *dynamic_words(result),
        sample_words(result),
        f"Variance: {variance_words(result)}",
        *(f"Note: {note}" for note in last_notes(result)),
    ]


def shape_words(
    test: str, found: ConfidenceSet, kind: str, *, powerless: bool, why: str | None = None
) -> str | None:
    """Explain a set that is empty, unbounded or in pieces. `why` is a known cause of the second."""
    found = as_shown(found)
    count = len(found.intervals)
    source = "moments" if kind == "gmm" else "instruments"
    if method_words(found) == "grid":
        # A grid cannot vouch for a shape.
        return "empty: every point of the grid is rejected." if found.is_empty else None
    if in_doubt(found):
        return "in doubt: a piece may be missing or spurious."
    if found.is_empty and registry.test(test).validity:
        return f"empty: every value is rejected, so the {source} may be invalid."
    if found.is_empty:
        return "empty: every value is rejected."
    if powerless and not found.is_bounded:
        pieces = f", in {count} pieces" * (count > 1)
        return f"unbounded{pieces}: the cause is the test's lack of power."
    if why:
        gaps = f" It has {count} pieces: values in the gaps are rejected." * (count > 1)
        return f"unbounded: {why}.{gaps}"
    if count > 1:
        lead = "" if found.is_bounded else "unbounded, "
        return f"{lead}in {count} pieces: values in the gaps are rejected."
    if found.is_bounded:
        return None
    if not registry.test(test).about_value:
        return f"unbounded: it tests the {source}' validity, and says little of the value."
    return f"unbounded: the {source} do not bound the value."


def named_sets(result: Result) -> list[tuple[str, ConfidenceSet]]:
    """Every set of the result, under the name by which notes refer to it."""
    return [(name, found) for name, _, found in _sets(result)]


def _sets(result: Result) -> Iterator[tuple[str, str, ConfidenceSet]]:
    """Each set after its name and its test."""
    for o in result.outcomes:
        if o.confidence_set:
            yield label(o.test), o.stands_for or o.test, o.confidence_set
    for p in result.projections:
        yield f"{label(p.test)} for {p.parameter}", p.test, p.confidence_set


def _first_stage_words(outcome: Outcome) -> str | None:
    """Say that the test behind an unbounded set does not reject a first stage of zero."""
    p = outcome.first_stage_p
    if p is None or p < 1 - outcome.level / 100:
        return None
    if p == 1:
        return "the test's variance is not positive at far values, so it cannot reject them"
    errors = outcome.confidence_set.approximation if outcome.confidence_set else None
    shown = p_text(p, errors.simulation_error if errors else None, 1 - outcome.level / 100)
    return f"the same test does not reject a first stage of zero (p-value {shown})"


def explanations(result: Result) -> list[str]:
    """`shape_words` for each set that needs it, with like sets on one line."""
    powerless = {
        test
        for o in result.outcomes
        for test in (o.test, o.stands_for)
        if any(kind_of(note) is Kind.POWER for note in result.notes_on(o))
    }
    own = {label(o.test): _first_stage_words(o) for o in result.outcomes}
    own |= {
        f"{label(p.test)} for {p.parameter}": NO_JOINT_FIRST_STAGE
        for p in result.projections
        if registry.test(p.test).whole_model and not p.confidence_set.is_bounded
    }
    shapes = (
        (
            name,
            shape_words(test, found, result.kind, powerless=test in powerless, why=own.get(name)),
        )
        for name, test, found in _sets(result)
    )
    return [
        f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} {shape}"
        for shape, names in grouped(shapes).items()
    ]


def accuracy_words(found: ConfidenceSet, *, searched: bool = False) -> str | None:
    """An approximate set's error bound, where it comes from, and how far the ends may be off."""
    errors, bound = found.approximation, error_bound(found)
    if errors is None or bound is None:
        return None
    parts = "interpolation"
    if found.method == "search":
        parts = "convergence" if searched else "search"
    if errors.draws or errors.simulation_error:
        draws = f" with {errors.draws:,} draws" if errors.draws else ""
        parts += (
            f" {error_text(errors.interpolation_error)}, "
            f"simulation {error_text(errors.simulation_error)}{draws}"
        )
    words = f"error bound {error_text(bound)} ({parts}{' only' * searched})"
    words += _ends_words(errors.end_errors)
    return words + ("." if errors.resolved else ". NOT RESOLVED: the pieces are in doubt.")


def _ends_words(pairs: Sequence[tuple[float, float]]) -> str:
    ends = [error for pair in pairs for error in pair if error]
    if len(ends) > END_ERRORS_SHOWN:
        return f"; ends +/- {error_text(max(ends))} at most"
    return f"; ends +/- {', '.join(map(error_text, ends))}" if ends else ""


def _reference_words(outcome: Outcome) -> str | None:
    if is_left_out(outcome):
        return None
    if outcome.details.get("hc"):
        return f"HC{outcome.details['hc']} variance, with {effective_df_words(outcome)}."
    if not outcome.is_bootstrap:
        return None
    count, found = outcome.details["draws"], outcome.confidence_set
    if outcome.details["enumerated"]:
        kind = "sign" if outcome.details["weighttype"] == "rademacher" else "Webb weight"
        return f"all {count:,} {kind} vectors, so no simulation error."
    words = f"{count:,} {str(outcome.details['weighttype']).title()} draws"
    if found is None or found.approximation is None:
        return f"{words}."
    shown = as_shown(found)
    errors = shown.approximation or found.approximation
    ends = _ends_words(errors.end_errors)
    if ends:
        words += f"{ends} (95% range over draws)"
    if any(math.isinf(error) for pair in errors.end_errors for error in pair):
        words += ". Other draws could take an unknown end to infinity, so do not report it"
    gaps = len(found.intervals) - len(shown.intervals)
    if gaps:
        words += f". Shown without {counted(gaps, 'gap')} within that range; JSON and CSV keep all"
    return f"{words}."


def reference_lines(result: Result) -> list[str]:
    """Write a line on each test's degrees of freedom, or on its draws and their error."""
    lines = grouped((label(o.test), _reference_words(o)) for o in result.outcomes)
    return [f"{', '.join(names)}: {line}" for line, names in lines.items()]


def accuracies(result: Result) -> list[str]:
    """`accuracy_words` for each approximate set, then what those and any grid sets are worth."""
    sets, searched = named_sets(result), is_searched(result)
    each = ((name, accuracy_words(found, searched=searched)) for name, found in sets)
    lines = [f"{name}: {words}" for name, words in each if words]
    if lines:
        lines.append(SEARCH_CAVEAT if searched else BOUND_CAVEAT)
    if any(method_words(found) == "grid" for _, found in sets):
        lines.append(GRID_CAVEAT)
    return reference_lines(result) + lines


def brief_accuracies(result: Result) -> list[str]:
    """One line for all the error bounds, unless a set is in doubt."""
    sets = [(name, found) for name, found in named_sets(result) if accuracy_words(found)]
    if not sets or any(in_doubt(found) for _, found in sets):
        return accuracies(result)
    worst = error_text(max(error_bound(found) or 0.0 for _, found in sets))
    names = ", ".join(name for name, _ in sets)
    line = f"{names}: estimated error bound {worst} in the p-value; see {opt.verbose}."
    grids = any(method_words(found) == "grid" for _, found in named_sets(result))
    return [
        *reference_lines(result),
        line,
        *[SEARCH_CAVEAT] * is_searched(result),
        *[GRID_CAVEAT] * grids,
    ]


def is_cautioned(result: Result, outcome: Outcome) -> bool:
    """Whether a caution under the table bears on this outcome."""
    on_model = any(kind_of(note) in (Kind.MODEL, Kind.POWER) for note in result.origin.notes)
    return on_model or bool(_own_cautions(result, outcome))


def _own_cautions(result: Result, outcome: Outcome) -> list[str]:
    """Any doubt about the test to report is among them."""
    kinds = set(Kind) - {Kind.REMARK} if outcome.stands_for else (Kind.LEVEL, Kind.POWER)
    on_set = outcome.confidence_set.notes if outcome.confidence_set else ()
    own = [note for note in result.notes_on(outcome) if kind_of(note) in kinds]
    return own + [note for note in on_set if kind_of(note) is Kind.POWER]


def cautions(result: Result) -> list[str]:
    """The notes on the tests' level and power, which belong directly under the table."""
    kinds = Kind.LEVEL, Kind.MODEL, Kind.POWER
    general = [note for note in result.general_notes if kind_of(note) in kinds]
    own = ((label(o.test), n) for o in result.outcomes for n in _own_cautions(result, o))
    named = [f"{', '.join(names)}: {note}" for note, names in grouped(own).items()]
    return list(dict.fromkeys([*general, *named]))


def advice(result: Result, *, for_paper: bool = False) -> list[str]:
    """What stands directly under the table."""
    warnings = (f"{CAUTION} {note}" for note in cautions(result))
    return [*warnings, *recommendations(result, for_paper=for_paper)]


def notes(result: Result) -> list[str]:
    """Once each: the notes on the data, on the analysis and on the sets, and what is left out."""
    general = result.general_notes
    on_sets = [(label(o.test), note) for o in result.outcomes for note in result.notes_on(o)]
    on_sets += [(name, note) for name, found in named_sets(result) for note in found.notes]
    specific = [
        f"{', '.join(names)}: {note}"
        for note, names in grouped(on_sets).items()
        if note not in general
    ]
    reasons = ((label(o.test), o.unavailable and _absence(o)) for o in result.outcomes)
    absent = [f"{', '.join(names)} {reason}" for reason, names in grouped(reasons).items()]
    return list(dict.fromkeys(cautions(result) + general + specific + absent))


def last_notes(result: Result) -> list[str]:
    """The notes that are not part of the `advice`."""
    return notes(result)[len(cautions(result)) :]


def is_left_out(outcome: Outcome) -> bool:
    """A test may lack only its set, or only its p-value at the null, and is then still reported."""
    return outcome.evaluation is None and outcome.confidence_set is None


def _absence(outcome: Outcome) -> str:
    part = "" if is_left_out(outcome) else "set " if outcome.evaluation else "p-value "
    return f"{part}unavailable: {outcome.unavailable}"


def grouped(pairs: Iterable[tuple[str, str | None]]) -> dict[str, list[str]]:
    """Each sentence with the names to which it applies."""
    groups: dict[str, list[str]] = {}
    for name, sentence in pairs:
        if sentence:
            groups.setdefault(sentence, []).append(name)
    return groups
