"""From a sample to the reduced form of an IV probit or tobit (Finlay and Magnusson 2009).

R holds delta, from the second stage, and pi, from the first. An error in pi moves v, and so moves
delta by rho times as much. The rest of delta's error is the likelihood's own.
"""

import math
from dataclasses import replace

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.blocks import Rows, threads_for
from weakcs.core.doors import current_door
from weakcs.core.errors import UsageError
from weakcs.core.estimates import Estimate
from weakcs.core.moments import Moments, Qualifiers, definiteness
from weakcs.core.notation import listing
from weakcs.core.notes import caution, model_caution
from weakcs.core.sample import Column, Sample, names_of
from weakcs.core.spec import Limited, Model, Variance
from weakcs.covariance.base import Covariance
from weakcs.covariance.estimator import covariance_estimator
from weakcs.data.moments_file import ReducedForm
from weakcs.models.censored.control_function import SecondStage, second_stage
from weakcs.models.censored.outcome import read_outcome
from weakcs.models.linear.defects import find_defect, lone_instruments
from weakcs.models.linear.design.capacity import refuse_excess_instruments, require_capacity
from weakcs.models.linear.design.design import DesignRows, factorise
from weakcs.models.linear.design.dummies import Swept
from weakcs.models.linear.regression import Regression, regress
from weakcs.statistics import sample_size
from weakcs.statistics.indefinite import conservative_note

# Every step of the likelihood costs the rows times the square of this.
MAX_COLUMNS = 2000


def fit_censored(sample: Sample, model: Model, variance: Variance) -> ReducedForm:
    """Fit both stages, and return the reduced form with the two-step estimate."""
    assert model.limited is not None
    kind, exogenous = model.limited.kind, sample.exogenous
    _refuse_unsupported(sample, model, model.limited, variance)
    covariance, notes = _covariance(sample, variance, kind)
    frequencies = covariance.weights if covariance.repeats else None
    outcome = read_outcome(sample.y, model.limited, frequencies)
    on_model = (*outcome.notes, *_binary_regressor(sample.x[0], model, kind), *sample.notes)
    # A likelihood needs each dummy's own coefficient, so no factor term is swept out.
    rows, controls = DesignRows(exogenous, covariance), Swept(exogenous.controls, ())
    with threads_for(covariance.rows, len(names_of((*exogenous.controls, *exogenous.instruments)))):
        refuse_excess_instruments(rows, controls, constant=model.constant)
        design = factorise(rows, controls, constant=model.constant)
        first, k = regress(design, replace(sample, y=outcome.y, notes=on_model)), design.k
        require_capacity(covariance, k, linear=False)
        second = second_stage(first, np.eye(k), outcome.side, kind)
        Sigma = _Sigma(first, second)
        if definiteness(Sigma) == "indefinite" and first.conservative:
            first = first.conservative
            Sigma = _Sigma(first, second)
            notes.append(conservative_note(covariance, ["every test, at all nulls"]))
        estimate = _two_step(first, second, Sigma, outcome.side, kind)
        # The critical values bound the bias of 2SLS, which is not this model's estimator.
        strength = replace(first.first_stage(), critical_values=())

    lone = lone_instruments(design)
    deviations = np.sqrt(np.diag(_model_based(first, second)).reshape(2, k).mean(axis=1))
    rank = 2 * k if covariance.iid else covariance.rank - 1
    defect = find_defect(Sigma, deviations, covariance, rank=rank, lone=lone, exact=())
    informative = covariance.n - _commonest(outcome.side, frequencies)
    notes += [*covariance.notes, *sample_size.censored_cautions(design.leverage, informative)]
    if lone:
        notes.append(caution(f"{lone}, so the variance is understated. Drop such instruments."))
    origin = first.origin("reduced-form")
    variance_name = "model-based" if covariance.iid else origin.variance
    origin = replace(origin, variance=variance_name, notes=(*origin.notes, *notes), model=kind)
    R = np.column_stack([second.delta, first.Y[:k, 1]])
    moments = Moments(R, Sigma, origin=origin, qualifiers=Qualifiers(defect=defect))
    return ReducedForm(moments, estimate, strength, first.counts)


def _refuse_unsupported(sample: Sample, model: Model, limited: Limited, variance: Variance) -> None:
    kind = limited.kind
    if sample.effects or model.within or model.differenced:
        raise UsageError(
            f"A {kind} has no way to absorb effects. Leave out {opt.absorb}; a factor with many "
            "rows in each level can be a control, as in i.region."
        )
    if len(sample.x) > 1:
        names = listing([column.name for column in sample.x])
        raise UsageError(f"A {kind} takes one endogenous or tested regressor here, not {names}.")
    if variance.residuals != "reduced-form":
        raise UsageError(
            f"A {kind} is not fitted again under each null. Leave out "
            f"{opt.residuals(variance.residuals)}."
        )
    if variance.bw == "auto":
        raise UsageError(f"{opt.bw('auto')} is for linear models. Give the bandwidth as a number.")
    count = len(names_of((*sample.controls, *sample.instruments)))
    if count > MAX_COLUMNS:
        raise UsageError(
            f"The {kind} has {count:,} instruments and controls, past the limit of "
            f"{MAX_COLUMNS:,}. Use fewer."
        )


def _binary_regressor(x: Column, model: Model, kind: str) -> list[str]:
    """A caution if x takes two values, as its first-stage error is then far from normal."""
    if not np.isin(x.values, (x.values.min(), x.values.max())).all():
        return []
    if current_door().line:
        terms = (model.y, *model.controls, f"({x.name} = {' '.join(model.z)})")
        linear = f"ivregress 2sls {' '.join(terms)}, vce(robust)"
    else:
        linear = f"{opt.robust}, and without {opt.model}"
    return [
        model_caution(
            f"{x.name} takes two values, but an IV {kind} needs a continuous endogenous regressor, "
            f"so this set may be wrong. A linear model allows any regressor: run it with {linear}."
        )
    ]


def _covariance(sample: Sample, variance: Variance, kind: str) -> tuple[Covariance, list[str]]:
    covariance, notes = covariance_estimator(sample.layout, variance), []
    if covariance.homoskedastic and covariance.kernel:
        raise UsageError(f"In a {kind}, {opt.bw} needs {opt.robust}. Add it.")
    if covariance.iid and sample.layout.weight_kind == "aweight":
        covariance = covariance_estimator(sample.layout, replace(variance, robust=True))
        notes.append(
            "A weighted likelihood's information is not its variance, so analytic weights are "
            "taken as probability weights, and the variance is robust."
        )
    if not covariance.iid:
        notes.append(
            "The variance comes from both stages' scores. The coefficient still rests on a latent "
            "error that is normal with constant variance, given the first-stage error."
        )
    elif variance.small:
        notes.append(f"This variance always has its small-sample factors: {opt.small} adds none.")
    return covariance, notes


def _Sigma(first: Regression, second: SecondStage) -> Floats:
    covariance, k = first.covariance, first.k
    if covariance.iid:
        return _model_based(first, second)
    both = first.columns(np.column_stack([np.eye(k + 2, k), first.residuals(null=False)[:, 1]]))

    def influence(rows: Rows) -> Floats:
        block = both(rows)
        on_pi = block[:, :k] * block[:, k:]
        return np.hstack([second.influence(rows) + second.rho * on_pi, on_pi])

    return first.design.factor(k, small=covariance.variance.small) * covariance.sum(influence)


def _model_based(first: Regression, second: SecondStage) -> Floats:
    """With weakiv's degrees of freedom in both stages."""
    k = first.k
    free, loadings = first.covariance.n - k - first.design.controls, np.array([second.rho, 1.0])
    Sigma = np.kron(np.outer(loadings, loadings), _first_stage_variance(first) * np.eye(k))
    Sigma[:k, :k] += second.variance * (free - 1) / free
    return np.asarray(Sigma, dtype=float)


def _first_stage_variance(first: Regression) -> float:
    free = first.covariance.n - first.k - first.design.controls
    return float(np.sum(first.Y[first.k :, 1] ** 2) / free)


def _two_step(
    first: Regression, second: SecondStage, Sigma: Floats, side: Floats, kind: str
) -> Estimate:
    """Newey's (1987) minimum chi-squared estimate, which is Stata's twostep.

    It is the GLS fit of delta on pi, with weights from a first estimate that puts x's fitted value
    in place of the instruments. The weights are the model's, whichever variance is asked for.
    """
    covariance, k = first.covariance, first.k
    pi = first.Y[:k, 1]
    length = np.linalg.norm(pi)
    if not length:
        return Estimate((math.nan,), ((math.nan,),))
    initial = second_stage(first, pi[:, None] / length, side, kind).delta[0] / length
    added = (second.rho - initial) ** 2 * _first_stage_variance(first)
    weights = np.linalg.solve(second.variance + added * np.eye(k), pi)
    precision = weights @ pi
    beta = float(weights @ second.delta / precision)
    stacked = np.r_[weights, -beta * weights] / precision
    variance = float(1 / precision if covariance.iid else stacked @ Sigma @ stacked)
    return Estimate((beta,), ((variance if variance > 0 else math.nan,),))


def _commonest(side: Floats, frequencies: Floats | None) -> float:
    """Count the observations at the commoner of the two limits."""
    weights = 1.0 if frequencies is None else frequencies
    return float(max(np.sum((side == sign) * weights) for sign in (-1, 1)))
