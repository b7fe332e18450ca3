"""A request in weakiv's terms: its specification, and its result as weakiv would scope it."""

from dataclasses import dataclass, replace
from typing import Any

from weakcs import analysis
from weakcs.core.doors import current_door
from weakcs.core.errors import UsageError
from weakcs.core.results import Result
from weakcs.core.spec import Model, Source, Specification, Variance
from weakcs.covariance.estimator import estimator_class
from weakcs.data.table import Table
from weakcs.stata.choices import GRID, J_OPTIONS, Choices, named
from weakcs.stata.xtabond2 import tested_on
from weakcs.statistics import registry

_FORM_NOTES = {
    ("null", False): "As in weakiv, the tests have the lm form. Add the option md for "
    "reduced-form residuals, which the other weakcs commands use by default.",
    ("reduced-form", False): "The tests have the md form. Leave out md for weakiv's default, lm.",
    ("reduced-form", True): "Tests and sets have the md form, as weakiv's closed-form sets do. "
    "Add the option lm for weakiv's AR, K and J statistics, and the sets that go with them.",
    ("null", True): "Tests and sets have the lm form. Leave out lm for weakiv's sets, which "
    "are md.",
}
_SUBSET_NOTES = {
    "lm": "As in weakiv, the subset test is Basmann's statistic, which has the small-sample "
    "factor. Add the option md for Sargan's.",
    "md": "As in weakiv, md makes the subset test Sargan's statistic. Leave it out for Basmann's.",
}


@dataclass(frozen=True)
class Job:
    """`model` and `variance` are the estimator's; `choices` holds weakiv's own options."""

    model: Model
    variance: Variance
    choices: Choices
    notes: tuple[str, ...] = ()

    @property
    def iid(self) -> bool:
        """Whether the errors are taken as independent and homoskedastic."""
        weight = self.model.weight
        return estimator_class(self.variance, weight.kind if weight else None).iid

    @property
    def closed_form(self) -> bool:
        """Whether md is the default form. A probit or tobit has no other."""
        return self.iid or self.model.limited is not None

    def specification(self, source: Source, **beside: Any) -> Specification:
        """Build the request. `beside` holds fields of the Inference from outside the line."""
        model = tested_on(self.model, self.choices.given.get("eqxtabond2"))
        return Specification(
            source,
            replace(model, testexog=self.choices.varlist("testexog")),
            replace(self.variance, residuals=self.choices.residuals(iid=self.closed_form)),
            self.choices.inference(**beside),
        )

    def run(self, spec: Specification, table: Table) -> Result:
        """Run the request, and keep the tests and add the notes that weakiv's user expects."""
        form = self.choices.form(iid=self.closed_form)
        basmann = spec.inference.subset and form == "lm"
        result = _basmann(spec, table) if basmann else analysis.run(spec, table)
        if "cuepoint" in self.choices.given and self.cue(result) is None:
            raise UsageError(
                "With several endogenous regressors, cuepoint needs iid errors. Leave it out: "
                "exact sets need no centre for a grid, and ivreg2's option cue gives the estimate."
            )
        asked, regressors = spec.inference.tests, len(result.origin.x)
        # Another test must not stand in for one of these under its name in e().
        scalar = [test for test in asked if registry.listing(test).scalar]
        if regressors > 1 and scalar:
            raise UsageError(
                f"{registry.spelled(scalar[0])} needs a single endogenous regressor. Leave it out."
            )
        outcomes, weakiv = result.outcomes, registry.names(weakiv=True)
        if result.k == regressors and set(weakiv) <= set(asked):
            # weakiv then gives AR alone, as its other tests are AR again or are undefined.
            outcomes = tuple(o for o in outcomes if o.test == "ar" or o.test not in weakiv)
        tests = {outcome.test for outcome in outcomes}
        notes = [*result.notes, *self.notes, *self.choices.notes()]
        idle = named(self.choices.given, J_OPTIONS)
        if idle and "j" not in tests:
            notes.append(f"There is no J or K-J test here, so these change nothing: {idle}.")
        # In Stata the grid options have a use, in e(citable).
        gridless = spec.inference.method != "grid" and current_door().host != "stata"
        idle = named(self.choices.given, GRID)
        if gridless and idle:
            notes.append(f"No grid is needed, so these options change nothing: {idle}.")
        if "cqlr" in tests and self.choices.weakiv:
            notes.append("LM is weakiv's K, and CQLR is weakiv's CLR.")
        usual = _FORM_NOTES[spec.variance.residuals, self.iid]
        has_forms = self.choices.weakiv and not self.model.limited
        if has_forms and any(registry.test(test).needs != "scores" for test in tests):
            notes.append(_SUBSET_NOTES[form] if spec.inference.subset else usual)
        return replace(result, outcomes=outcomes, notes=tuple(notes))

    def cue(self, result: Result) -> tuple[float, ...] | None:
        """Return the CUE, which is LIML under iid errors, and in an exactly identified model."""
        assert result.estimate is not None
        if result.dynamic:
            return result.estimate.cue
        like_liml = self.iid or result.k == len(result.origin.x)
        return result.estimate.liml if like_liml and not self.model.limited else result.estimate.cue


def _basmann(spec: Specification, table: Table) -> Result:
    """Run the subset test with the small-sample factor, whether or not the Wald test has it."""
    from weakcs.analysis.several_regressors import JointModel, analyse_joint
    from weakcs.analysis.terms import with_terms
    from weakcs.models.linear.companions import companions

    assert isinstance(spec.model, Model)
    regression = analysis.regress_model(table, spec.model, spec.variance)
    own = regression.covariance
    small = regression.design.with_covariance(
        replace(own, variance=replace(own.variance, small=True))
    )
    model = JointModel(replace(regression, design=small), spec.inference)
    model.estimate = regression.estimate()[0]
    result = with_terms(analyse_joint(model, spec.inference), spec.model, table)
    return replace(result, regressions=companions(regression, by_instrument=True))
