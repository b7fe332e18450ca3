"""Each of several coefficients' own set, by projecting a joint test, and a region for two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from weakcs.core import options as opt
from weakcs.core.errors import NumericalError, UnavailableError, UsageError, suggestion
from weakcs.core.notation import counted, listing
from weakcs.core.notes import caution, on_tests
from weakcs.core.option import Option
from weakcs.core.progress import task
from weakcs.core.results import Projection, Region
from weakcs.core.spec import Inference
from weakcs.core.values import listed
from weakcs.data.expressions.functions import wildcard_match
from weakcs.models.linear.fit import Fit
from weakcs.models.several.ar_sets import projection, region_strips
from weakcs.models.several.hypothesis import Hypothesis
from weakcs.statistics import registry

# Unless errors are homoskedastic, a projection's work grows about tenfold with each regressor.
MAX_SEARCHED = 6
# The most instruments, by the number of regressors, at which those searches are made unasked.
# Together they then take about a second.
QUICK_SEARCHES = {2: 100, 3: 30, 4: 12}
# A dynamic panel nearly always has more, so its searches may take several seconds.
DYNAMIC_SEARCHES = {2: 250, 3: 150, 4: 120, 5: 120, 6: 60}
# The closed forms take as long when m^3 k^2 reaches this, for m regressors and k instruments.
QUICK_CLOSED_FORMS = 1e7
# A region that is not homoskedastic takes some 100,000 factorisations of k x k matrices.
MAX_REGION_INSTRUMENTS = 200


@dataclass(frozen=True)
class Projected:
    """The `sets` of each test in turn, and the first test's `region`."""

    sets: tuple[Projection, ...] = ()
    region: Region | None = None
    notes: tuple[str, ...] = ()


def project(
    hypotheses: Mapping[str, Hypothesis], named: Sequence[int], inference: Inference
) -> Projected:
    """Project each test's hypothesis on the `named` regressors, or by default on all the tested."""
    if not hypotheses:
        cure = f"For each coefficient's set, ask for {opt.test('auto')} or the AR test."
        return Projected(notes=(f"Joint tests have no sets. {cure}",))
    first, hypothesis = next(iter(hypotheses.items()))
    slow = None if named else _too_slow(hypothesis.fit)
    if slow:
        return Projected(notes=(f"No coefficient's set is given, as {slow}",))
    sets, notes = list[Projection](), list[str]()
    for test, each in hypotheses.items():
        try:
            sets += _sets(test, each, named or each.tested, inference)
        except (UnavailableError, NumericalError) as error:
            if named and test == first:
                raise
            note = f"No coefficient's set is given. {error}"
            notes.append(on_tests(note, [test]) if len(hypotheses) > 1 else note)
    notes += _explanations(hypothesis) if sets else []
    if not inference.region:
        return Projected(tuple(sets), None, tuple(notes))
    region = _region(hypothesis, (named[0], named[1]), sets[0], inference)
    if region.method != "exact":
        notes.append(
            caution(
                "The region's slices are exact, but the search for critical values of "
                f"{region.parameters[0]} did not finish, so a small hole or piece may be missing "
                "between two slices."
            )
        )
    return Projected(tuple(sets), region, tuple(notes))


def _sets(
    test: str, hypothesis: Hypothesis, regressors: Sequence[int], inference: Inference
) -> list[Projection]:
    with task("Projection"):
        sets = [projection(hypothesis, j, inference.alpha_of(test)) for j in regressors]
    if inference.method == "exact" and any(each.method != "exact" for each in sets):
        raise UnavailableError(
            f"The projection could not be proved complete. Leave out {opt.method('exact')} to see "
            "it."
        )
    names, level = hypothesis.names(regressors), inference.level_of(test)
    return [Projection(name, test, level, each) for name, each in zip(names, sets, strict=True)]


def _region(
    hypothesis: Hypothesis, pair: tuple[int, int], first: Projection, inference: Inference
) -> Region:
    alpha = inference.alpha_of(first.test)
    if math.isinf(hypothesis.threshold(alpha)) and not hypothesis.fit.iid:
        raise UnavailableError(
            "The test can reject nothing here, so its region is the whole plane."
        )
    with task("Region"):
        cells, exact = region_strips(hypothesis, pair, alpha, first.confidence_set)
    across, up = hypothesis.names(pair)
    return Region((across, up), first.test, first.level, cells, "exact" if exact else "approximate")


def _explanations(hypothesis: Hypothesis) -> list[str]:
    notes = [
        "A projection keeps each value that the joint AR test accepts for some value of the other "
        f"tested coefficients. It is conservative: AR has {counted(hypothesis.df, 'degree')} of "
        "freedom. Any caution about a test's level holds for its projections too."
    ]
    if hypothesis.strong and not hypothesis.fit.iid:
        notes.append(
            f"A projection re-estimates {listing(hypothesis.names(hypothesis.untested))} by "
            "continuously updated GMM, so it holds every value that two-step GMM would accept."
        )
    return notes


def _too_slow(fit: Fit) -> str | None:
    """Say why the projections are not found unasked, if they are not."""
    k, m = len(fit.R), len(fit.origin.x)
    searches = DYNAMIC_SEARCHES if fit.regression.covariance.stacked else QUICK_SEARCHES
    if m**3 * k**2 <= QUICK_CLOSED_FORMS if fit.iid else k <= searches.get(m, 0):
        return None
    cure = f"For the sets that you need, use {opt.project}."
    if not fit.iid and m > MAX_SEARCHED:
        cure = f"If all but one are well identified, name them in {opt.strong}."
    return f"a projection can be slow with {m} regressors and {k} instruments. {cure}"


def named_regressors(option: Option, texts: Sequence[str], names: Sequence[str]) -> tuple[int, ...]:
    """Find the places of the names that the texts list, in order. _all, * and ? match several."""
    places: list[int] = []
    for text in texts:
        for word in listed([text], names) or [text]:
            matches = _matches(word, names) or _matches(_as_printed(word), names)
            if not matches:
                raise UsageError(
                    f"{option} names {word!r}, which is not among the regressors that can be "
                    f"tested: {listing(names)}.{suggestion(word, names)}"
                )
            places += matches
    return tuple(dict.fromkeys(places))


def _matches(pattern: str, names: Sequence[str]) -> list[int]:
    if pattern in names:
        return [names.index(pattern)]
    return [j for j, name in enumerate(names) if wildcard_match(name, pattern)]


def _as_printed(word: str) -> str:
    """A pattern for the names that Stata's _all, i.g or l.x stand for."""
    operators, dot, variable = word.rpartition(".")
    return "*" if word == "_all" else operators.upper().replace("I", "*") + dot + variable


def asked_projections(hypothesis: Hypothesis, inference: Inference) -> tuple[int, ...]:
    """Find the regressors that are named for projection. For a region they are its two axes."""
    tested, fit = hypothesis.tested, hypothesis.fit
    named = tuple(
        tested[j]
        for j in named_regressors(opt.project, inference.project, hypothesis.names(tested))
    )
    if inference.region and len(named) != 2:
        if len(tested) != 2:
            cure = f"Name two of them in {opt.project}." if len(tested) > 2 else "Test two."
            raise UsageError(
                f"{opt.region} is for two coefficients, not {listing(hypothesis.names(tested))}. "
                f"{cure}"
            )
        named = tested
    if not named:
        return ()
    option = f"A region ({opt.region} or {opt.plot})" if inference.region else opt.project
    if len(tested) == 1:
        raise UsageError(
            f"Only {fit.origin.x[tested[0]]} is tested, so its set needs no projection. Leave out "
            f"{opt.project}, or leave out {opt.subset} and {opt.strong}."
        )
    if not inference.sets:
        raise UsageError(f"{option} gives confidence sets, but only tests were asked for.")
    inference.require_among(registry.names(projected=True), option)
    if inference.method not in (None, "exact"):
        raise UsageError(
            f"{option} covers every value of the other coefficients, and uses no grid or "
            f"interpolation. Leave out {opt.method} and the grid options."
        )
    if not fit.iid:
        _require_searchable(fit, inference)
    return named


def _require_searchable(fit: Fit, inference: Inference) -> None:
    """The limits on projections and regions that have no closed form."""
    count = len(fit.origin.x)
    if inference.region and count > 2:
        raise UsageError(
            "With more than two regressors, a region needs homoskedastic errors. Use "
            f"{opt.project}, without {opt.region} or {opt.plot}."
        )
    if inference.region and len(fit.R) > MAX_REGION_INSTRUMENTS:
        raise UsageError(
            f"Unless errors are homoskedastic, a region takes at most {MAX_REGION_INSTRUMENTS} "
            f"instruments, not {len(fit.R)}. Use {opt.project}, without {opt.region} or "
            f"{opt.plot}."
        )
    if count > MAX_SEARCHED:
        raise UsageError(
            f"Unless errors are homoskedastic, {opt.project} takes at most {MAX_SEARCHED} "
            f"regressors, not {count}. If all but one are well identified, name them in "
            f"{opt.strong} instead."
        )
    if count > 2 and inference.method == "exact":
        raise UsageError(
            "With more than two regressors, a projection is exact only under homoskedastic "
            f"errors. Leave out {opt.method('exact')} for a global search."
        )
