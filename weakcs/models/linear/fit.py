"""From a sample to the reduced form and its covariance, for one kind of residuals."""

from dataclasses import dataclass, field, replace

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.errors import UsageError
from weakcs.core.estimates import Counts, Estimate
from weakcs.core.moments import Moments, Origin, Qualifiers, definiteness
from weakcs.core.notation import listing
from weakcs.core.notes import caution
from weakcs.core.sample import Sample
from weakcs.core.spec import Variance
from weakcs.models.linear import two_way
from weakcs.models.linear.bandwidth_choice import with_chosen_bandwidth
from weakcs.models.linear.defects import find_defect, lone_instruments
from weakcs.models.linear.design.build import DesignCache, DesignOptions, build_design
from weakcs.models.linear.design.capacity import require_capacity
from weakcs.models.linear.regression import Regression, regress
from weakcs.statistics import sample_size
from weakcs.statistics.indefinite import conservative_note


@dataclass(frozen=True, eq=False)
class Fit:
    """R is k x (1 + m), outcome first, for orthonormal instruments; Sigma stacks its columns.

    `iid` says that Sigma is Omega (x) I, and `conservative` stands in where Sigma is negative.
    `lone` names any instruments that vary in one unit only. `estimate` has 2SLS and LIML, if they
    were asked for.
    """

    R: Floats
    Sigma: Floats
    origin: Origin
    qualifiers: Qualifiers
    iid: bool
    regression: Regression = field(repr=False)
    lone: str | None = None
    estimate: Estimate | None = field(default=None, repr=False)
    conservative: "Fit | None" = field(default=None, repr=False)

    @property
    def counts(self) -> Counts:
        """The rows left out and the degrees of freedom used."""
        return self.regression.counts

    def moments(self) -> Moments:
        """Return R and Sigma without the rows, for one endogenous regressor."""
        if len(self.origin.x) != 1:
            raise UsageError(
                f"Moments hold one endogenous regressor, not {listing(self.origin.x)}."
            )
        return Moments(
            self.R,
            self.Sigma,
            origin=self.origin,
            qualifiers=self.qualifiers,
            _conservative=self.conservative.moments() if self.conservative else None,
        )


def regress_sample(
    sample: Sample, variance: Variance, options: DesignOptions, designs: DesignCache | None = None
) -> Regression:
    """Build the sample's design, unless `designs` has it, and project y and x on that."""
    design = (designs.design if designs else build_design)(sample.exogenous, variance, options)
    regression = regress(design, sample)
    if not options.many:
        require_capacity(design.covariance, design.k)
    return with_chosen_bandwidth(regression) if variance.bw == "auto" else regression


def fit(
    regression: Regression, residuals: str, *, estimates: bool = False, tested: bool = True
) -> Fit:
    """Compute R and Sigma, and say why Sigma is not positive definite if it is not.

    Unless it is to be `tested`, the notes on its tests are left out.
    """
    require_capacity(regression.covariance, regression.k)
    # With iid errors, `Qualifiers.rescale` turns the tests into those with null residuals.
    null = residuals == "null" and not regression.covariance.iid
    regression = regression.shifted(null=null)
    lone = lone_instruments(regression.design)
    found = _reduced_form(regression, residuals, lone, null=null)
    larger = regression.conservative if found.qualifiers.defect else None
    # A kernel that is negative by itself can leave even the conservative sum negative.
    if larger and definiteness(larger.score_sum(null=null)) != "indefinite":
        found = replace(found, conservative=_reduced_form(larger, residuals, lone, null=null))
    if tested and lone and not null and residuals != "leave-out" and not found.qualifiers.defect:
        cure = " Drop or merge such instruments." * (regression.k > 1)
        note = caution(
            f"{lone}, so the variance is understated and the tests reject too often.{cure}"
        )
        found = replace(found, origin=replace(found.origin, notes=(*found.origin.notes, note)))
    estimate, mended = regression.estimate() if estimates else (None, [])
    return _with_conservative_note(replace(found, estimate=estimate), mended, tested=tested)


def with_level_cautions(fitted: Fit) -> Fit:
    """Add the cautions on the tests' level to a fit that is to leave its rows behind."""
    origin, size = fitted.origin, fitted.regression.design.leverage
    notes = sample_size.saved_cautions(size, str(origin.residuals), lone=bool(fitted.lone))
    if not notes:
        return fitted
    # A moments file keeps the note on a conservative Sigma apart, and reads it back last.
    last = fitted.conservative.origin.notes if fitted.conservative else ()
    first = (note for note in origin.notes if note not in last)
    return replace(fitted, origin=replace(origin, notes=(*first, *notes, *last)))


def _reduced_form(regression: Regression, residuals: str, lone: str | None, *, null: bool) -> Fit:
    covariance, k = regression.covariance, regression.k
    M = regression.score_sum(null=null)
    defect = find_defect(
        M,
        np.linalg.norm(regression.residuals(null=null), axis=0) / np.sqrt(covariance.n),
        covariance,
        rank=len(M) if covariance.homoskedastic else covariance.rank - (not null),
        lone=lone,
        exact=() if null else regression.exact,
    )
    factor = regression.design.factor(k, small=covariance.variance.small)
    rescale = covariance.n / factor if covariance.iid and residuals == "null" else None
    keeps = bool(defect) and covariance.stand_in.keeps_negative
    qualifiers = Qualifiers(regression.shift, rescale, defect, keeps)
    origin = regression.origin(residuals, covariance.notes)
    return Fit(regression.Y[:k], factor * M, origin, qualifiers, covariance.iid, regression, lone)


def _with_conservative_note(found: Fit, mended: list[int], *, tested: bool) -> Fit:
    """Say what takes the conservative Sigma. `mended` lists the 2SLS standard errors that do."""
    origin, stand_in = found.origin, found.conservative
    uses, kept = list[str](), ""
    if stand_in is not None and tested:
        one = len(origin.x) == 1
        uses, kept = two_way.uses(found.moments()) if one else (two_way.JOINT_USES[:], "")
    if mended:
        uses.append(f"the 2SLS standard error of {listing([origin.x[j] for j in mended])}")
    if not (uses or kept):
        return found if stand_in is None or not tested else replace(found, conservative=None)
    note = conservative_note(found.regression.covariance, uses, origin.residuals, kept)
    if stand_in is not None:
        stand_in = replace(stand_in, origin=replace(origin, notes=(note,)))
    origin = replace(origin, notes=(*origin.notes, note))
    return replace(found, origin=origin, conservative=stand_in)
