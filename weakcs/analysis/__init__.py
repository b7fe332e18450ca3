"""The one path from a specification to its result."""

from contextlib import suppress
from dataclasses import replace

from weakcs.analysis.linear_model import LinearModel
from weakcs.analysis.many_instruments import analyse_rows, spares_sigma
from weakcs.analysis.one_regressor import analyse_form, analyse_regression, reduced_form_of
from weakcs.analysis.terms import with_terms
from weakcs.core import options as opt
from weakcs.core.doors import current_door
from weakcs.core.errors import DataError, NumericalError, UnavailableError, UsageError
from weakcs.core.moments import MAX_INSTRUMENTS
from weakcs.core.results import Comparison, Outcome, Result
from weakcs.core.sample import Sample, names_of
from weakcs.core.spec import LEFT_OUT, Inference, Model, MomentModel, Specification, Variance
from weakcs.covariance.estimator import estimator_class
from weakcs.data.files import open_table, read_json_bytes
from weakcs.data.moments_file import ReducedForm, read_moments
from weakcs.data.selection.select import select_sample
from weakcs.data.selection.variables import complete_variance
from weakcs.data.table import Table
from weakcs.models.linear.companions import companions
from weakcs.models.linear.design.build import DesignCache, DesignOptions
from weakcs.models.linear.design.columns import MAX_COLUMNS
from weakcs.models.linear.fit import Fit, fit, regress_sample, with_level_cautions
from weakcs.models.linear.regression import Regression
from weakcs.statistics import registry
from weakcs.statistics.choice import prefers_ujive


def run(
    spec: Specification, table: Table | None = None, designs: DesignCache | None = None
) -> Result:
    """Compute the tests and sets of a request.

    `table` is the source's, if that is already open. `designs` may hold this model's design.
    """
    if isinstance(spec.model, MomentModel):
        from weakcs.analysis.moment_models import analyse_gmm

        return analyse_gmm(spec, table or open_table(spec.source))
    source = table or _opened(spec)
    if isinstance(spec.model, Model) and spec.model.dynamic and isinstance(source, Table):
        from weakcs.analysis.dynamic_panel import with_own_estimate
        from weakcs.models.dynamic.sample import dynamic_sample

        stacked = dynamic_sample(source, spec.model, spec.variance)
        result = _analyse_or_jackknife(spec, stacked.sample, designs)
        return with_own_estimate(with_terms(result, spec.model, source), stacked, spec.model)
    result = _analyse_or_jackknife(spec, source, designs)
    if isinstance(source, Table) and isinstance(spec.model, Model):
        return with_terms(result, spec.model, source)
    return result


def _analyse_or_jackknife(
    spec: Specification, source: Table | ReducedForm | Sample, designs: DesignCache | None
) -> Result:
    try:
        return _analyse(spec, source, designs)
    except DataError as error:
        return _jackknife_alone(spec, source, designs, error)


def _jackknife_alone(
    spec: Specification,
    source: Table | ReducedForm | Sample,
    designs: DesignCache | None,
    error: DataError,
) -> Result:
    """Give UJIVE if it was named beside tests that cannot be run, as a Stata line must name it.

    A dynamic panel is always a line, so there the same goes for auto and any jackknife test.
    """
    inference, dynamic = spec.inference, isinstance(source, Sample)
    served = ("auto", *(registry.names(many=True) if dynamic else ["ujive"]))
    own = tuple(test for test in inference.tests if test in served)
    named = bool(own) if dynamic else "ujive" in own
    # Stata's own results are for all the rows, and could not be checked against UJIVE's.
    if not named or own == inference.tests or current_door().host == "stata":
        raise error
    try:
        result = _analyse(replace(spec, inference=replace(inference, tests=own)), source, designs)
    except DataError:
        raise error from None
    others = (test for test in inference.tests if test not in own)
    absent = (Outcome(test, inference.level_of(test), unavailable=str(error)) for test in others)
    return replace(result, outcomes=(*result.outcomes, *absent))


def _analyse(
    spec: Specification, source: Table | ReducedForm | Sample, designs: DesignCache | None
) -> Result:
    inference = spec.inference
    tests, jackknives = set(inference.tests), set(registry.names(many=True))
    many = bool(tests) and tests <= jackknives
    # auto may turn to the jackknife, so the limits on Sigma must not stop it first.
    independent = len(spec.variance.cluster) < 2 and estimator_class(spec.variance).separable
    from_rows = many or (independent and tests - jackknives == {"auto"})
    sparse = tests == {"ujive"} or (from_rows and tests <= {"ujive", "auto"})
    _require_bootstrap(spec)
    found: Result | Regression | ReducedForm
    if sparse and isinstance(source, Table) and _is_linear(spec):
        found = _by_judges(spec, source, designs)
    elif isinstance(source, Sample):
        found = regress_sample(source, spec.variance, DesignOptions(False, many=from_rows), designs)
    else:
        found = _estimated(spec, source, designs, many=from_rows)
    if isinstance(found, Result):
        return found
    if inference.testid and (many or isinstance(found, ReducedForm)):
        raise UsageError("testid needs a linear model and a test such as AR. Leave it out.")
    if isinstance(found, ReducedForm):
        _refuse_joint_options(found, inference)
        return analyse_form(found, inference)
    if many:
        return analyse_rows(found, inference)
    from_rows &= not (inference.testid or inference.joint_options)
    if from_rows and spares_sigma(found):
        return analyse_rows(found, inference, with_f=True)
    try:
        return _analyse_linear(found, inference)
    except (DataError, NumericalError):
        # If only one cluster is treated, that is the cause to name.
        found.design.leverage.refuse_one_treated()
        if not from_rows:
            raise
        with suppress(DataError):
            return analyse_rows(found, inference)
        raise


def _analyse_linear(regression: Regression, inference: Inference) -> Result:
    if len(regression.sample.x) > 1:
        from weakcs.analysis.several_regressors import JointModel, analyse_joint

        return analyse_joint(JointModel(regression, inference), inference)
    _refuse_joint_options(regression, inference)
    return analyse_regression(LinearModel(regression, inference), inference)


def reduce(spec: Specification, *, regressions: bool = False) -> ReducedForm:
    """Compute the reduced form alone. A moments file also holds the other `regressions`."""
    found = _estimated(spec, _opened(spec))
    _refuse_joint_options(found, spec.inference)
    if isinstance(found, ReducedForm):
        return found
    fitted = fit(found, spec.variance.residuals, estimates=True)
    form = reduced_form_of(with_level_cautions(fitted))
    if not regressions:
        return form
    return replace(form, regressions=companions(fitted.regression, by_instrument=True))


def compare(spec: Specification) -> Comparison:
    """Compute each test's set by every method."""
    from weakcs.analysis.comparison import compare_methods

    found = _estimated(spec, _opened(spec))
    _refuse_joint_options(found, spec.inference)
    return compare_methods(found, spec.inference)


def regress_model(
    table: Table,
    model: Model,
    variance: Variance,
    designs: DesignCache | None = None,
    *,
    many: bool = False,
) -> Regression:
    """Select a linear model's sample, build its design, and project y and x on that."""
    if model.limited:
        raise UsageError(f"A {model.limited.kind} has no tests of several coefficients here.")
    if model.dynamic:
        from weakcs.models.dynamic.sample import dynamic_sample

        sample = dynamic_sample(table, model, variance).sample
        return regress_sample(sample, variance, DesignOptions(False, many=many), designs)
    sample, variance = select_sample(table, model, variance), complete_variance(table, variance)
    return regress_sample(sample, variance, _design_options(model, many=many), designs)


def _design_options(model: Model, *, many: bool) -> DesignOptions:
    return DesignOptions(model.constant, model.within, model.keep_singletons, model.dof, many)


def _by_judges(
    spec: Specification, table: Table, designs: DesignCache | None
) -> Result | Regression:
    """Give UJIVE's result without a dense design, unless auto may take another test."""
    assert isinstance(spec.model, Model)
    sample = select_sample(table, spec.model, spec.variance, judges=True)
    variance = complete_variance(table, spec.variance)
    options, inference = _design_options(spec.model, many=True), spec.inference
    named, columns = "auto" not in inference.tests, len(names_of(sample.instruments))
    if len(sample.x) == 1 and not inference.testid and (named or columns > MAX_INSTRUMENTS):
        from weakcs.analysis.judges import analyse_judges, judge_design

        try:
            design = (designs or DesignCache()).built(
                judge_design, sample.exogenous, variance, options
            )
        except UnavailableError:
            if named or columns >= MAX_COLUMNS:
                raise
        else:
            too_many = design.k > MAX_INSTRUMENTS and prefers_ujive(design)
            if named or too_many or columns >= MAX_COLUMNS:
                return analyse_judges(design, sample, options, inference)
    return regress_sample(sample, variance, options, designs)


def fit_model(table: Table, model: Model, variance: Variance, *, estimates: bool = True) -> Fit:
    """Compute a linear model's reduced form, with the residuals that the variance names."""
    return fit(regress_model(table, model, variance), variance.residuals, estimates=estimates)


def _opened(spec: Specification) -> Table | ReducedForm:
    """Open the source, which is a data file or a moments file."""
    document = read_json_bytes(spec.source)
    if document is None:
        return open_table(spec.source)
    if spec.model is not None or spec.variance != Variance():
        raise UsageError(
            f"{spec.source.path} is a moments file, in which the model and the variance are "
            "already fixed. Leave out the options that describe them."
        )
    return read_moments(document, spec.source.path)


def _is_linear(spec: Specification) -> bool:
    return isinstance(spec.model, Model) and not spec.model.limited


def _require_bootstrap(spec: Specification) -> None:
    """Refuse the bootstrap's residuals if any other test is asked for."""
    bootstraps = all(opt.weighttype in registry.listing(t).reads for t in spec.inference.tests)
    if spec.variance.residuals == LEFT_OUT and not (spec.inference.tests and bootstraps):
        raise UsageError(f"{opt.residuals(LEFT_OUT)} is for the bootstrap alone: ask for wild.")


def _estimated(
    spec: Specification,
    table: Table | ReducedForm,
    designs: DesignCache | None = None,
    *,
    many: bool = False,
) -> Regression | ReducedForm:
    _require_bootstrap(spec)
    if isinstance(table, ReducedForm):
        return table
    if not isinstance(spec.model, Model):
        raise UsageError(
            f"{table.label} holds data, so name the model: give {opt.y}, {opt.x} and {opt.z}."
        )
    if spec.model.limited:
        from weakcs.models.censored.fit import fit_censored

        if estimator_class(spec.variance).by_sector:
            raise UsageError(f"{opt.shares} is for a linear model. Leave it out.")
        sample = select_sample(table, spec.model, spec.variance)
        return fit_censored(sample, spec.model, complete_variance(table, spec.variance))
    return regress_model(table, spec.model, spec.variance, designs, many=many)


def _refuse_joint_options(found: Regression | ReducedForm, inference: Inference) -> None:
    x = (
        [c.name for c in found.sample.x]
        if isinstance(found, Regression)
        else found.moments.origin.x
    )
    for option in inference.joint_options:
        raise UsageError(
            f"{option} needs several endogenous regressors, and {(*x, 'x')[0]} is the only one. "
            "Leave it out."
        )
