"""One sentence for a paper's methods section: the test, its variance, its reference and sources."""

from weakcs.core.results import Outcome, Result
from weakcs.report import words
from weakcs.statistics import registry


def methods_sentence(result: Result) -> str | None:
    """Describe the test to report: auto's if it is among the tests, and else Adj or UJIVE."""
    suited = [o for o in result.outcomes if _is_recommended(o) and o.evaluation]
    if not suited:
        return None
    outcome = max(suited, key=lambda each: each.stands_for is not None)
    test = registry.test(outcome.stands_for or outcome.test)
    level = words.level_words(outcome.level)
    lead, close = "The p-value is from", ""
    if outcome.confidence_set:
        lead = f"The {level} confidence set inverts"
    elif any(p.test == outcome.test for p in result.projections):
        joint = "the Anderson-Rubin test with the same variance" if test.name == "cqlr" else "it"
        close = f", and each coefficient's {level} confidence set is a projection of {joint}"
    how = f"with {_variance(result, outcome)} and {_reference(outcome)}"
    # Under homoskedasticity the adjusted test is the original one, and owes nothing to its sources.
    sources = "" if test.name == "adj" and not outcome.details.get("hc") else f" ({test.sources})"
    return f"{lead} {test.cited}, {how}{sources}{close}."


def _is_recommended(outcome: Outcome) -> bool:
    return registry.test(outcome.test).whole_model or outcome.test == "ujive"


def _variance(result: Result, outcome: Outcome) -> str:
    # The description goes in brackets, so it loses its own.
    described = result.origin.variance or "as given"
    details, kind = outcome.details, described.replace(" (", ", ").replace(")", "")
    if registry.listing(outcome.stands_for or outcome.test).many:
        unit = "rows" if not result.counts.clusters else f"clusters ({kind})"
        if "se" in details:
            robust = kind if result.counts.clusters else "robust to heteroskedasticity"
            robust += f", HC{details['scaled_as_hc']}" * bool(details["scaled_as_hc"])
            return f"a variance that allows for unequal effects ({robust})"
        return f"a variance from pairs of different {unit}"
    if details.get("hc"):
        return f"an HC{details['hc']} leave-out variance ({kind})"
    residuals = "residuals under the null" if details["residuals"] == "null" else None
    return f"a variance from {residuals or 'reduced-form residuals'} ({kind})"


def _reference(outcome: Outcome) -> str:
    details, at = outcome.details, outcome.evaluation
    assert at is not None
    if outcome.is_bootstrap:
        weights = f"{details['draws']:,} {str(details['weighttype']).title()}"
        draws = f"all {weights} vectors" if details["enumerated"] else f"{weights} draws"
        return f"a restricted wild bootstrap of leave-out residuals with {draws}"
    if details.get("hc"):
        figure = words.effective_df_words(outcome)
        return f"a scaled F distribution with {figure}"
    if (outcome.stands_for or outcome.test) == "adj":
        return f"the exact {at.reference} distribution"
    if at.df is None and at.rank is not None:
        return "critical values that condition on the strength of the first stage"
    return f"the {at.reference} distribution"
