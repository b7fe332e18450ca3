"""What a dynamic panel adds to the linear model's result: the line's own estimate, and advice."""

import re
from dataclasses import replace

from weakcs.core.estimates import Estimate
from weakcs.core.notes import Kind, caution, kind_of, on_tests
from weakcs.core.results import Result, Terms
from weakcs.core.sample import names_of
from weakcs.core.spec import Model
from weakcs.models.dynamic.sample import DynamicSample
from weakcs.models.dynamic.stack import CONSTANT, FEWER
from weakcs.statistics import sample_size
from weakcs.statistics.auto import REJECTED_INSTRUMENTS

_EMPTY = (
    "An empty set is evidence against the moment conditions, and not a precise estimate. The "
    "errors may be serially correlated, so that the nearest lags are invalid: start them later."
)
_STATIONARY = " The equation in levels also needs the differences to be unrelated to the effects."


def with_own_estimate(result: Result, found: DynamicSample, model: Model) -> Result:
    """Put the line's GMM estimate in the place of 2SLS on the stacked rows, and add the advice."""
    fit, assumed = found.fit, result.estimate
    places = [[each.name for each in fit.coefficients].index(name) for name in result.origin.x]
    estimate = Estimate(
        tuple(fit.coefficients[j].b for j in places),
        tuple(tuple(fit.covariance[i][j] for j in places) for i in places),
        cue=assumed.cue if assumed else None,
    )
    others = result.regressions and replace(
        result.regressions, overidentification=fit.hansen, outcome_mean=found.outcome_mean
    )
    # A factor's dummies are one term, as in any other model.
    controls = [re.sub(r"^\d+\.(?=\w+$)", "i.", name) for name in names_of(found.sample.controls)]
    terms = Terms(
        tuple(dict.fromkeys(name for name in controls if name != CONSTANT)), (), result.terms.labels
    )
    result = replace(result, estimate=estimate, regressions=others, dynamic=fit, terms=terms)
    confined = [
        f"The robust tests and the first stage use only {fit.only_tested}. The GMM estimate, its "
        "Wald test and Hansen's J are those of the whole line."
    ] * bool(fit.only_tested)
    return result.noted(
        [*confined, *_on_empty_sets(result, model), *_on_many_instruments(result, model)]
    )


def _sets(result: Result) -> list[tuple[str, bool, bool]]:
    """List each set's test, and whether the set is empty and whether it is bounded."""
    sets = [(each.test, each.confidence_set) for each in result.outcomes]
    sets += [(each.test, each.confidence_set) for each in result.projections]
    return [(test, found.is_empty, found.is_bounded) for test, found in sets if found]


def _on_empty_sets(result: Result, model: Model) -> list[str]:
    assert model.dynamic is not None
    empty = [test for test, is_empty, _ in _sets(result) if is_empty]
    levels = model.dynamic.system and model.dynamic.tested != "diff"
    notes: list[str] = [on_tests(caution(_EMPTY + _STATIONARY * levels), empty)] * bool(empty)
    jackknifed = [o.test for o in result.outcomes if o.stands_for in ("jlm", "ujive")]
    if "ar" in empty and jackknifed:
        notes.append(on_tests(REJECTED_INSTRUMENTS, jackknifed))
    return notes


def _on_many_instruments(result: Result, model: Model) -> list[str]:
    """Suggest fewer instruments if they are many for the panels, and a set or a test is lacking."""
    assert model.dynamic is not None and result.dynamic is not None
    lags = [group for group in model.dynamic.groups if group.lags]
    can_shrink = any(not g.collapse or (g.lags and g.lags[1] is None) for g in lags)
    unbounded = any(not bounded for test, _, bounded in _sets(result) if test in ("ar", "auto"))
    lacking = any(each.unavailable for each in result.outcomes) or not _sets(result)
    powerless = any(kind_of(note) is Kind.POWER for note in result.notes)
    many = result.k * sample_size.ENOUGH_FOR_EACH > result.counts.clusters[0]
    if not (can_shrink and many and (unbounded or lacking or powerless)):
        return []
    counts = f"{result.dynamic.instruments:,} instruments for {result.dynamic.panels:,} panels"
    return [f"With {counts}, the tests have little power. {FEWER}"]
