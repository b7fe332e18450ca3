"""auto's rule. It sees the design, and never the outcome or the endogenous regressors.

    1. Judges within many cells, or many instruments with controls that bias JLM: UJIVE.
    2. A large, even design with up to 500 instruments, or shift-share shocks that the controls
       leave alone: AR or CQLR, with null residuals.
    3. Many instruments, in a design that suits the jackknife: JLM.
    4. One-way groups with under 8 effective degrees of freedom: the wild bootstrap.
    5. Any other design: the adjusted AR test.

docs/internals/accuracy.md has the study behind it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from weakcs.core.errors import UnavailableError
from weakcs.core.moments import MAX_INSTRUMENTS
from weakcs.core.spec import LEFT_OUT
from weakcs.statistics import sample_size
from weakcs.statistics.hotelling import Reference
from weakcs.statistics.sample_size import (
    DesignSize,
    JackknifeSize,
    OneTreatedError,
    described,
    rounded,
)

# Past this many instruments JLM has CQLR's power even in a large sample, at a fraction of the work.
VERY_MANY = 500
# Below this many effective degrees of freedom, the bootstrap has clearly more power than Adj.
BOOTSTRAP_BELOW = 8
# With fewer groups than this, sign vectors are too few for a fine p-value.
FEW_GROUPS = 10
# auto takes the most of these draws that keep the bootstrap to a second or two, which is MOST_WORK
# of the products that `_bootstrap` counts. It takes every vector of weights if there are at most
# MOST_VECTORS, of which half are computed.
DRAWS, MOST_WORK, MOST_VECTORS = (9999, 999), 2 * 10**8, 2**16


@dataclass(frozen=True)
class Choice:
    """A test for auto. `reason` is one sentence, and `doubt` says if the level may still be missed.

    The test has `weighttype`, `draws` and `hc` unless the user gives others. A `remark` is a note.
    """

    test: str
    residuals: str
    reason: str
    doubt: str | None = None
    weighttype: str | None = None
    draws: int | None = None
    hc: int | None = None
    remark: str | None = None


def choices(
    size: DesignSize, regressors: int, groups: Callable[[], int], *, untested: bool = False
) -> Iterator[Choice]:
    """Yield the tests for auto, best first. A later one serves if an earlier one is unavailable.

    `groups` counts those that a bootstrap would weight. `untested` says that some coefficients are
    re-estimated at each null.
    """
    if size.covariance.units is None:
        reason = "This variance has no independent groups, and null residuals are the safest."
        doubt = "Nothing is known of this test's level under this variance."
        yield from asymptotic_choices(Choice("ar", "null", reason, doubt), size.k, regressors)
        return
    large, design = sample_size.is_large(size), described(size)
    even = large and not sample_size.is_crowded(size)
    many = regressors == 1 and (not even or size.k > VERY_MANY)
    if regressors == 1 and prefers_ujive(size, many=many):
        yield ujive_choice(size)
    equal_effects = sample_size.EQUAL_EFFECTS if regressors == 1 and size.has_judges else None
    if many and sample_size.suits_jackknife(size):
        reason = f"With {design}, the jackknife holds its level and has the most power."
        yield Choice("jlm", "null", reason, remark=equal_effects)
    if sample_size.suits_akm0(size):
        reason = f"With {design}, this test, AKM0, has more power than the adjusted one."
        yield from asymptotic_choices(Choice("ar", "null", reason), size.k, regressors)
    if even:
        reason = f"With {design}, its usual critical values hold."
        usual = Choice("ar", "null", reason, remark=equal_effects)
        yield from asymptotic_choices(usual, size.k, regressors)
    if large or (size.covariance.by_sector and sample_size.is_crowded(size)):
        design = "controls that fit so much of the sample"
    counts = (
        [size.covariance.rank]
        if size.covariance.by_sector
        else [g.count for g in size.covariance.clusters]
    )
    if not untested and size.k <= MAX_INSTRUMENTS and size.k < max(counts, default=size.k + 1):
        yield from _small_sample_choices(size, regressors, groups, design)
    reason = "No small-sample test serves this model, and null residuals are next best."
    doubt = f"With {design}, this test may miss its level."
    yield from asymptotic_choices(Choice("ar", "null", reason, doubt), size.k, regressors)
    if not untested and sample_size.jackknife_refusal(size) is None:
        yield Choice("jlm", "null", f"With {described(size)}, only the jackknife tests exist.")


def prefers_ujive(size: JackknifeSize, *, many: bool = True) -> bool:
    """Return whether auto takes UJIVE. `many` says that the design is not large and even."""
    if size.has_judges and size.cells >= sample_size.MANY_CELLS:
        return sample_size.has_many_pairs(size)
    return many and sample_size.has_many_pairs(size) and not sample_size.suits_jackknife(size)


def ujive_choice(size: JackknifeSize) -> Choice:
    """Give UJIVE, whose residuals are scaled if the controls hide much of their variance."""
    reason = f"With {described(size)}, no other allows for many cells and unequal effects."
    small_cells = rounded(size.control_leverage) > sample_size.JACKKNIFE_LEVERAGE
    return Choice("ujive", "null", reason, hc=2 if small_cells else None)


def asymptotic_choices(ar: Choice, k: int, regressors: int) -> list[Choice]:
    """Put CQLR before this choice of AR if the model is overidentified."""
    if k <= regressors:
        return [ar]
    reason = f"{ar.reason[:-1]}; CQLR does not exist for this model."
    return [replace(ar, test="cqlr"), replace(ar, reason=reason)]


def _small_sample_choices(
    size: DesignSize, regressors: int, groups: Callable[[], int], design: str
) -> Iterator[Choice]:
    """Yield the adjusted test and the bootstrap, in the order that the degrees of freedom give."""
    # HC3 is too cautious for sectors, and for three instruments or more in independent groups.
    hc = 2 if (size.k >= 3 and size.covariance.independent) or size.covariance.by_sector else 3
    reason = f"With {design}, the usual critical values do not hold."
    # The bootstrap has no projections, and under iid errors the adjusted test is exact.
    resamples = regressors == 1 and size.covariance.independent and not size.covariance.iid
    try:
        reference = size.reference(hc)
    except OneTreatedError:
        raise
    except UnavailableError:
        bootstrap = _bootstrap(groups(), size.k, reason) if resamples else None
        doubt = f"With {design}, even the bootstrap may miss its level."
        yield from [replace(bootstrap, doubt=doubt)] if bootstrap else []
        return
    figure = f"only {reference.effective_df:.1f} effective degrees of freedom"
    preferred = f"With {design}, there are {figure}, and the bootstrap usually has the most power."
    resamples = resamples and _favours_bootstrap(reference)
    bootstrap = _bootstrap(groups(), size.k, preferred) if resamples else None
    if bootstrap:
        few = rounded(reference.effective_df) < sample_size.FEW_EFFECTIVE
        doubt = f"With {figure}, even the bootstrap may miss its level."
        yield replace(bootstrap, doubt=doubt) if few else bootstrap
    yield Choice("adj", "leave-out", reason, hc=None if reference.exact else hc)


def _favours_bootstrap(reference: Reference) -> bool:
    return rounded(reference.effective_df) < BOOTSTRAP_BELOW or reference.denominator_df <= 1


def _bootstrap(groups: int, k: int, reason: str) -> Choice | None:
    """Choose the weights and their number; None if a bootstrap would be slow or singular."""
    weighttype, points = ("webb", 6) if groups < FEW_GROUPS else ("rademacher", 2)
    vectors = points ** min(groups, MOST_VECTORS.bit_length())
    counts = (max(vectors, DRAWS[0]), *DRAWS) if vectors <= MOST_VECTORS else DRAWS
    # Each draw costs the scores' products, and the set's eliminations.
    work = groups * (3 + k) + 4 * k**3
    draws = next((count for count in counts if count * work <= MOST_WORK), None)
    if draws is None or groups <= k + 1:
        return None
    return Choice("wild", LEFT_OUT, reason, weighttype=weighttype, draws=draws)
