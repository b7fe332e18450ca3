"""The result for UJIVE alone, or for auto where it takes UJIVE, with the factors kept sparse."""

from collections.abc import Iterable
from dataclasses import replace

from weakcs.analysis.advice import idle_options
from weakcs.analysis.linear_model import wald_of
from weakcs.core.errors import UsageError
from weakcs.core.estimates import Counts
from weakcs.core.moments import Origin
from weakcs.core.results import Result
from weakcs.core.sample import Exogenous, Sample, names_of
from weakcs.core.spec import Inference, Variance
from weakcs.models.linear.design.build import DesignOptions, design_rows
from weakcs.models.linear.design.effects import absorbed_degrees, intercepts
from weakcs.models.linear.judges.design import JudgeDesign
from weakcs.models.linear.judges.regression import JudgeRegression
from weakcs.statistics.auto import HasChoices
from weakcs.statistics.choice import Choice, ujive_choice
from weakcs.statistics.outcomes import null_of, outcomes, require_some
from weakcs.statistics.ujive import HasUjive, UjiveFit


class _JudgeModel(HasUjive, HasChoices):
    def __init__(self, regression: JudgeRegression, wald: tuple[float, float]) -> None:
        self._regression, self._wald, self.k = regression, wald, regression.design.k

    @property
    def wald(self) -> tuple[float, float]:
        return self._wald

    def ujive(self, hc: int | None) -> UjiveFit:
        return self._regression.ujive(hc)

    def choices(self) -> Iterable[Choice]:
        return [ujive_choice(self._regression.design)]


def judge_design(exogenous: Exogenous, variance: Variance, options: DesignOptions) -> JudgeDesign:
    """Build the design. Singletons stay for now, to be counted among the rows of leverage 1."""
    rows = design_rows(exogenous, variance, replace(options, keep_singletons=True))
    centred = options.constant or bool(intercepts(rows.exogenous.effects))
    return JudgeDesign(rows.exogenous, rows.covariance, None, centred=centred)


def analyse_judges(
    design: JudgeDesign, sample: Sample, options: DesignOptions, inference: Inference
) -> Result:
    """Run UJIVE. The other estimates, N and k are for the rows that it keeps."""
    for option in inference.joint_options:
        raise UsageError(f"{option} does not go with the jackknife tests. Leave it out.")
    regression, covariance = JudgeRegression(design, sample), design.covariance
    counts, k = _counts(design, sample, options), design.k + design.confined
    panels = design.columns.exogenous.effects[0].groups.count if options.within else 0
    regressors = counts.regressors - k + 1
    factor = covariance.factor(regressors, small=covariance.variance.small, panels=panels)
    estimate, others = regression.estimates(factor)
    origin = Origin(
        y=sample.y.name,
        x=(sample.x[0].name,),
        instruments=tuple(names_of(sample.instruments)),
        n=covariance.n,
        variance=covariance.description,
        residuals=covariance.variance.residuals,
        notes=(*sample.notes, *_on_rank(sample, k)),
    )
    null = null_of(inference, origin.x)
    model = _JudgeModel(regression, wald_of(estimate))
    found, notes = outcomes(model, inference, inference.tests, null)
    require_some(found, null, sets=inference.sets)
    return Result(
        origin=origin,
        parameters=origin.x,
        null=null,
        level=inference.level,
        k=k,
        outcomes=found,
        estimate=estimate,
        first_stage=regression.first_stage(),
        counts=counts,
        notes=(*origin.notes, *notes, *idle_options(found, inference)),
        regressions=others,
    )


def _on_rank(sample: Sample, k: int) -> list[str]:
    given = len(names_of(sample.instruments))
    rest = (
        "The rest are collinear, as a judge of each court is with its cells, or have no row left."
    )
    return [f"{k:,} of the {given:,} instruments count. {rest}"] * (k < given)


def _counts(design: JudgeDesign, sample: Sample, options: DesignOptions) -> Counts:
    """Count the degrees of freedom as a `Design` does, which frees effects within clusters."""
    covariance, effects = design.covariance, design.columns.exogenous.effects
    levels = absorbed_degrees(effects, (), covariance.weights)
    absorbed = absorbed_degrees(effects, covariance.clusters, covariance.weights, options.dof)
    absorbed *= not options.within
    return Counts(
        missing=sample.missing,
        clusters=tuple(groups.count for groups in covariance.named_clusters),
        panels=covariance.layout.panel.count if covariance.layout.panel else None,
        absorbed=absorbed,
        regressors=max(design.full.rank - levels, design.k) + absorbed,
    )
