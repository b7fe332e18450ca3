"""The result without Sigma: for the jackknife tests, and for auto where Sigma does not exist."""

from functools import cached_property

from weakcs.analysis.advice import idle_options
from weakcs.analysis.linear_model import LinearModel
from weakcs.core.errors import UsageError
from weakcs.core.estimates import Estimate, Regressions
from weakcs.core.moments import MAX_INSTRUMENTS
from weakcs.core.results import Result
from weakcs.core.spec import Inference
from weakcs.models.linear.companions import companions
from weakcs.models.linear.regression import Regression
from weakcs.statistics import sample_size
from weakcs.statistics.choice import VERY_MANY
from weakcs.statistics.outcomes import null_of, outcomes, refuse_unused, require_some

SPARED_NOTE = (
    f"With over {VERY_MANY} instruments, the CUE and the effective F's critical values are slow, "
    "and are left out. To have them, ask for the AR test too."
)


class _RowsModel(LinearModel):
    @cached_property
    def estimate(self) -> Estimate:
        return self.regression.estimate()[0]

    def regressions(self) -> Regressions:
        return companions(self.regression, by_instrument=False)


def spares_sigma(regression: Regression) -> bool:
    """Return whether auto takes the jackknife with so many instruments that Sigma is slow."""
    if not VERY_MANY < regression.k <= MAX_INSTRUMENTS or len(regression.sample.x) > 1:
        return False
    return sample_size.has_many_pairs(regression.design.leverage)


def analyse_rows(regression: Regression, inference: Inference, *, with_f: bool = False) -> Result:
    """Run tests that work from the rows. `with_f` adds the first stage's F statistics."""
    for option in inference.joint_options:
        raise UsageError(f"{option} does not go with the jackknife tests. Leave it out.")
    model = _RowsModel(regression, inference)
    origin = regression.origin(model.residuals)
    null = null_of(inference, origin.x)
    found, notes = outcomes(model, inference, inference.tests, null)
    require_some(found, null, sets=inference.sets and model.tested == 1)
    if model.tested > 1:
        refuse_unused(inference, found)
    return Result(
        origin=origin,
        parameters=origin.x,
        null=null,
        level=inference.level,
        k=model.k,
        outcomes=found,
        estimate=model.estimate,
        first_stage=regression.first_stage_f() if with_f else None,
        counts=regression.counts,
        notes=(*origin.notes, *notes, *idle_options(found, inference), *[SPARED_NOTE] * with_f),
        regressions=model.regressions(),
    )
