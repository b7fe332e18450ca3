"""Every judgement of whether a sample is large enough for a test.

The thresholds come from the coverage study in docs/internals/accuracy.md. Nothing here sees the
outcome or the endogenous regressors.
"""

import math
from typing import Protocol

from weakcs.core import options as opt
from weakcs.core.errors import UnavailableError
from weakcs.core.notation import counted
from weakcs.core.notes import Note, level_caution, power_caution
from weakcs.core.sample import Groups
from weakcs.covariance.base import Covariance
from weakcs.covariance.spatial import Conley
from weakcs.statistics.hotelling import Reference

# Below this many clusters, chi-squared critical values are known to be unreliable.
FEW_CLUSTERS = 30
# With this many effective units in all and for each instrument, tests with null residuals hold
# their level, and CQLR has more power than the adjusted test.
ENOUGH, ENOUGH_FOR_EACH = 30, 8
# Reduced-form residuals need this many for each instrument, and fewer under iid errors.
REDUCED_FORM_FOR_EACH, IID_FOR_EACH = 40, 15
# With fewer units than this for each instrument, their 95% sets cover about 90% or less.
UNITS_FOR_EACH = 20
# Instruments are many when they are at least this number, and this share of the rows or clusters.
MANY_INSTRUMENTS, MANY_SHARE = 5, 0.1
# A variance that is understated by this share costs about a point of coverage.
MOST_LEVERAGE = 0.06
# With G even clusters, null residuals turn a Wald statistic W into about W / (1 + W / G). Up to
# this many clusters for each unit of the critical value, W must be a quarter larger to reject.
CLOSE_CEILING = 5
# The usual rule for binary outcomes: with fewer informative observations than this for each
# coefficient, estimates are biased away from zero.
INFORMATIVE_FOR_EACH = 10

# The jackknife's normal approximation needs this many instruments. With fewer effective units than
# the second number, JAR rejects too often and JLM too seldom.
JACKKNIFE_INSTRUMENTS, JACKKNIFE_UNITS = 10, 20
# A variance that is understated by this share, or a bias of so many standard deviations, takes a 5%
# test to about 7%. JLM is two-sided, and so bears more bias.
JACKKNIFE_LEVERAGE, JACKKNIFE_BIAS = 0.15, {"jar": 0.17, "jlm": 0.4}
# Its sums are differences, which keep too few digits when pairs hold a smaller share than this.
LEAST_PAIRED_SHARE = 1e-8

# Dummies with fewer cases each than this are taken for judges, whose effects are seldom equal.
# Within this many cells, or beside as many controls, UJIVE has nearly the power of JLM.
MOST_CASES, MANY_CELLS = 500, 4
EQUAL_EFFECTS = (
    "This test takes the effect to be the same for everyone. If the instruments are judges and "
    "effects may differ, use ujive."
)
# With this many sectors, or clusters of them, for each instrument, AKM0 has more power than Adj.
SECTORS_FOR_EACH = 10

# Below this many effective degrees of freedom, every test was seen to miss its level.
FEW_EFFECTIVE = 5


class OneTreatedError(UnavailableError):
    """Every instrument rests on one cluster or row, so no test can hold its level."""


class JackknifeSize(Protocol):
    """The figures of a linear design on which the judgements of the jackknife rest."""

    @property
    def covariance(self) -> Covariance:
        """The estimator, whose `units` are the groups of rows that it takes as independent."""

    @property
    def k(self) -> int:
        """The number of instruments."""

    @property
    def effective_units(self) -> float:
        """The units' number, discounted for how unevenly they share the instruments' leverage."""

    @property
    def control_leverage(self) -> float:
        """The share of the moments' variance that fitting the controls and effects hides.

        It is the sum over the units of tr(Z'H Z) / k, for the unit's rows of the orthonormal
        instruments and its block H of the controls' hat matrix.
        """

    @property
    def paired_share(self) -> float:
        """The share of the sum of the squared entries of Z Z' that lies between different units."""

    @property
    def has_judges(self) -> bool:
        """Whether the instruments `could_be_judges`, and are the dummies of one factor."""

    @property
    def cells(self) -> int:
        """The number of controls and levels of effects."""


class DesignSize(JackknifeSize, Protocol):
    """The figures on which all the judgements rest."""

    @property
    def controls(self) -> int:
        """The degrees of freedom that the controls and the effects take."""

    @property
    def crossing_controls(self) -> int:
        """The number of controls and levels of effects, less effects nested in the units."""

    def reference(self, hc: int) -> Reference:
        """Work out the adjusted test's distribution. Raise UnavailableError if there is none."""

    def refuse_one_treated(self) -> None:
        """Raise OneTreatedError if every instrument rests on one unit."""


def rounded(figure: float) -> float:
    """Round a design's figure, so that rounding error cannot take 30 or 0.06 past a threshold."""
    return float(f"{figure:.6g}")


def is_large(size: DesignSize) -> bool:
    """Return whether there are enough effective units for tests with null residuals."""
    return size.effective_units >= max(ENOUGH, ENOUGH_FOR_EACH * size.k)


def is_crowded(size: DesignSize) -> bool:
    """Return whether the controls hide too much of the variance."""
    return rounded(size.control_leverage) > MOST_LEVERAGE


def _plainly_crowded(size: DesignSize) -> bool:
    """Judge the same, without the pass over the rows where the controls are few."""
    few = MOST_LEVERAGE * size.effective_units / 2
    return size.controls > few and size.crossing_controls > few and is_crowded(size)


def suits_akm0(size: DesignSize) -> bool:
    """Return whether a shift-share design suits null residuals, however uneven its sectors are."""
    covariance = size.covariance
    enough = covariance.by_sector and covariance.rank >= SECTORS_FOR_EACH * size.k
    return enough and not is_crowded(size)


def has_many_pairs(size: JackknifeSize) -> bool:
    """Return whether there are enough instruments and independent units for a jackknife."""
    return (
        size.k >= JACKKNIFE_INSTRUMENTS
        and size.effective_units >= JACKKNIFE_UNITS
        and jackknife_refusal(size) is None
    )


def suits_jackknife(size: JackknifeSize) -> bool:
    """Return whether JLM is known to hold its level, and to have the most power."""
    return has_many_pairs(size) and not jackknife_cautions(size, "jlm")


def could_be_judges(covariance: Covariance, k: int) -> bool:
    """Return whether k dummies are as many, and have as few cases each, as judges have."""
    return covariance.independent and k >= JACKKNIFE_INSTRUMENTS and covariance.n < MOST_CASES * k


def described(size: JackknifeSize) -> str:
    """Describe the design, as in '12 clusters and 4 instruments'."""
    covariance, units = size.covariance, size.covariance.units
    assert units is not None
    instruments = counted(size.k, "instrument")
    if covariance.kernel:
        sample = covariance.cluster_counts() or counted(covariance.n, "observation")
        return f"{sample}, a bandwidth of {covariance.kernel.bandwidth:g} and {instruments}"
    if len(covariance.clusters) > 1:
        return f"two-way clusters and {instruments}"
    # Even normal instruments in single rows leave a third of the count.
    uneven = size.effective_units < units.count / 4
    in_effect = _in_effect(size.effective_units) * uneven
    about = "about " * isinstance(covariance, Conley)
    return f"{about}{units.count:,} {units.noun}{in_effect} and {instruments}"


def _in_effect(effective: float) -> str:
    return f" (in effect {effective:,.0f}, by the instruments' leverage)"


def level_in_doubt(size: DesignSize, residuals: str) -> str | None:
    """Say where a chi-squared test with these residuals rejects too often, if it is known to.

    The phrase is such as 'with 12 clusters and 4 instruments'.
    """
    covariance = size.covariance
    if covariance.units is None:
        return None
    enough = IID_FOR_EACH if covariance.iid else REDUCED_FORM_FOR_EACH
    if residuals != "null" and size.effective_units < enough * size.k:
        return f"with {described(size)}"
    # The small-sample factor is exact for the controls under iid errors.
    corrected = covariance.iid and covariance.variance.small
    if not corrected and _plainly_crowded(size):
        return "with controls that fit so much of the sample"
    return None


def doubted_level(where: str, cure: str) -> Note:
    """Word a phrase of `level_in_doubt` as a caution."""
    doubt = f"The stated level may not hold {where}: such tests reject too often. {cure}"
    return level_caution(doubt.strip())


def doubted_choice(doubt: str) -> Note:
    """Make a caution of the doubt that comes with one of auto's choices."""
    return level_caution(doubt)


def saved_cautions(size: DesignSize, residuals: str, *, lone: bool) -> list[Note]:
    """Caution on a reduced form that leaves its rows behind, and so cannot be judged later."""
    covariance = size.covariance
    notes = general_cautions(size, residuals, lone=lone)
    # Under iid errors uneven leverage does little harm, so a simulation is spared that pass.
    if notes or (covariance.iid and size.k + size.controls <= MOST_LEVERAGE * covariance.n):
        return with_advice(notes, covariance)
    where = level_in_doubt(size, residuals)
    return with_advice([doubted_level(where, "")] if where else [], covariance)


def general_cautions(size: DesignSize, residuals: str, *, lone: bool = False) -> list[Note]:
    """Caution on the plain counts of clusters, rows and instruments.

    With `lone`, some instrument varies in one unit only, which has a caution of its own.
    """
    covariance, k = size.covariance, size.k
    notes = few_clusters(covariance)
    counts = [count for count, _ in covariance.tallies()]
    if k >= MANY_INSTRUMENTS and k > MANY_SHARE * min(counts, default=covariance.n - size.controls):
        sample = covariance.cluster_counts() or counted(covariance.n, "observation")
        many = f"{k} instruments are many for {sample}"
        notes.append(level_caution(f"{many}, so the tests may not have their stated level."))
    needed = UNITS_FOR_EACH * k * (covariance.kernel.bandwidth if covariance.kernel else 1)
    exempt = covariance.homoskedastic or residuals == "null" or lone
    if not exempt and min(counts, default=covariance.n) < needed:
        notes.append(
            level_caution(
                "For this many instruments the variance rests on little independent data, and the "
                "sets may be too small."
            )
        )
    return notes


def few_clusters(covariance: Covariance) -> list[Note]:
    """Caution on each way of clustering that has few clusters."""
    return [
        level_caution(f"With only {words}, the tests may not have their stated level.")
        for count, words in covariance.tallies()
        if count < FEW_CLUSTERS
    ]


def with_advice(notes: list[Note], covariance: Covariance) -> list[Note]:
    """Add to the last of these cautions what to do about them."""
    if not notes or covariance.iid:
        return notes
    advice = f"Given the data, {opt.test('auto')} chooses a test for such a design."
    return [*notes[:-1], level_caution(f"{notes[-1]} {advice}")]


def few_effective_units(covariance: Covariance, effective: float, k: int) -> list[Note]:
    """Caution if a centred variance of k moments rests on too few units, however many are named."""
    units = covariance.units
    if covariance.homoskedastic or units is None or effective >= UNITS_FOR_EACH * k:
        return []
    sample = (
        f"{units.count:,} {units.noun}{_in_effect(effective) * (round(effective) < units.count)}"
    )
    moments = counted(k, "moment condition")
    return [level_caution(f"{sample} are few for {moments}, so the sets may be too small.")]


def censored_cautions(size: DesignSize, informative: float) -> list[Note]:
    """Caution on a probit or tobit. `informative` observations differ from the commonest y."""
    notes = general_cautions(size, "reduced-form")
    if not notes and not size.covariance.homoskedastic:
        notes = few_effective_units(size.covariance, size.effective_units, size.k)
    coefficients = size.k + size.controls + 1
    if informative < INFORMATIVE_FOR_EACH * coefficients:
        notes.append(
            level_caution(
                f"Only {informative:,.0f} observations differ from the commonest outcome, for "
                f"{coefficients:,} coefficients, so the tests may not have their stated level."
            )
        )
    return notes


def no_power(covariance: Covariance, critical: float, lead: str, factor: float) -> Note | None:
    """Caution if AR, with an uncentred variance times `factor`, cannot reach its critical value."""
    bound, words = _ceiling(covariance, lead, factor)
    if bound > critical:
        return None
    return power_caution(
        f"{words}. Its critical value is {critical:.2f}, so no data could make it reject."
    )


def little_power(size: DesignSize, critical: float, lead: str, factor: float) -> Note | None:
    """Caution if that AR can only just reach its critical value."""
    bound, words = _ceiling(size.covariance, lead, factor)
    if math.isinf(bound) or size.effective_units >= CLOSE_CEILING * critical:
        return None
    return power_caution(
        f"{words}, and stays well below that if they are uneven. Its critical value is "
        f"{critical:.2f}, which leaves little power however strong the first stage is."
    )


def _ceiling(covariance: Covariance, lead: str, factor: float) -> tuple[float, str]:
    """Compute AR's bound, and say it. A sum of G uncentred squares keeps AR at G or below."""
    if covariance.homoskedastic or not covariance.independent:
        return math.inf, ""
    count = covariance.rank if covariance.clusters else covariance.n
    noun = "clusters" if covariance.clusters else "observations"
    words = f"{lead}, AR cannot exceed the number of {noun}, {count:,}"
    if factor != 1:
        words += f" ({count / factor:.2f} with the small-sample factor)"
    return count / factor, words


def one_treated(covariance: Covariance, groups: Groups | None, k: int) -> OneTreatedError:
    """Say that every instrument rests on one row, or on one of these clusters."""
    unit = "row"
    if groups:
        unit = covariance.counted(groups).split(" ", 1)[1].replace("s in ", " of ", 1)
    cause = f"Only one {unit} is treated: without it, the instrument does not vary"
    if k > 1:
        cause = f"Each instrument rests on one {unit}: without that one, it does not vary"
    return OneTreatedError(
        f"{cause} apart from the controls. Its effect cannot be told from that one's own errors, "
        "so nothing can be learned under this variance."
    )


def lone_units(covariance: Covariance, count: int, k: int) -> Note:
    """Caution that so many combinations of the instruments rest on one unit each."""
    unit = "cluster" if covariance.clusters else "row"
    return level_caution(
        f"Of the {k} instruments, {count} (or as many combinations of them) rest on one {unit} "
        "each, whose own variance cannot be estimated. The test holds its level only if that is "
        "like the others'. Drop or merge such instruments."
    )


def even_leverage(effects: str, share: float) -> str:
    """Say that the leverage of these effects, whose mean is `share`, is taken to be even."""
    note = (
        f"{effects} has too many levels, beside the other effects, for exact leverages. Every row "
        f"is given their mean, {share:.2g}, which is right unless the instruments vary most where "
        "those levels are small."
    )
    return level_caution(note) if share > MOST_LEVERAGE else note


def bounded_df(least: float, most: float) -> str:
    """Say that the effective degrees of freedom are a lower bound."""
    return (
        f"The effective degrees of freedom lie between {least:,.1f} and {most:,.1f}. Finding them "
        "exactly would take too long, so the lower figure is used."
    )


def adjusted_cautions(reference: Reference) -> list[Note]:
    """Caution on the level or the power of the adjusted test."""
    figure, k = f"{reference.effective_df:.1f} effective degrees of freedom", reference.k
    if reference.denominator_df <= 0:
        return [
            power_caution(
                f"{figure} are too few for {counted(k, 'instrument')}, so no data could make it "
                "reject. Use fewer instruments."
            )
        ]
    if not reference.exact and rounded(reference.effective_df) < FEW_EFFECTIVE:
        few = f"under {FEW_EFFECTIVE} effective degrees of freedom"
        return [level_caution(f"With {few}, this test may miss its level.")]
    return []


def allows_jackknife(covariance: Covariance) -> bool:
    """Return whether there are enough independent units to suggest the jackknife tests."""
    return covariance.independent and covariance.rank >= JACKKNIFE_UNITS


def jackknife_refusal(size: JackknifeSize) -> str | None:
    """Say why this design has no jackknife, if it has none."""
    if not size.covariance.independent:
        return "The jackknife tests need independent rows, or clusters in one way. Use auto."
    if size.paired_share < LEAST_PAIRED_SHARE:
        unit = "cluster" if size.covariance.clusters else "row"
        return (
            f"Each instrument varies within one {unit} only, as when judges lie within the "
            "clusters, so the jackknife has no pairs left. Cluster more finely, or use "
            f"instruments that span several {unit}s."
        )
    return None


def partialling_bias(size: JackknifeSize) -> float:
    """Compute the mean that partialling gives the jackknife's standardised sum, under iid errors.

    The sum of P_ij e_i e_j within the units loses tr(P_gg H_gg) for each, where H is the controls'
    hat matrix. The sum over all pairs loses nothing, so the jackknife's sum gains that much.
    """
    return size.control_leverage * math.sqrt(size.k / (2 * size.paired_share))


def jackknife_cautions(size: JackknifeSize, test: str) -> list[Note]:
    """Caution on the level of jar or jlm."""
    doubts, bias, clustered = [], partialling_bias(size), bool(size.covariance.clusters)
    if rounded(bias) > JACKKNIFE_BIAS[test]:
        doubts.append(
            f"Partialling out so many controls biases the jackknife's sum by about {bias:.2f} "
            "standard deviations, so the test may reject too often. Use fewer controls, or cluster "
            "so that the effects lie within the clusters and the instruments do not."
        )
    elif rounded(size.control_leverage) > JACKKNIFE_LEVERAGE:
        doubts.append(
            f"Fitting the controls and effects hides about {size.control_leverage:.0%} of the "
            "variance, so the test may reject too often. Use fewer controls, or cluster so that "
            "any effects lie within the clusters."
        )
    if clustered and size.effective_units < JACKKNIFE_UNITS:
        doubts.append(
            f"It needs many clusters, and these count as {size.effective_units:.0f} by the "
            "instruments' leverage, so it may miss its level."
            + " Use auto."
            * (size.k < size.covariance.rank)
        )
    if test == "jar" and not clustered and size.k < JACKKNIFE_INSTRUMENTS:
        doubts.append(
            "Its normal critical value is for many instruments, and with "
            f"{counted(size.k, 'instrument')} it rejects too often. Use AR or auto."
        )
    return [level_caution(doubt) for doubt in doubts]


def ujive_cautions(size: JackknifeSize, hidden: float) -> list[Note]:
    """Caution if UJIVE's variance rests on too few units, or misses this large a share."""
    doubts = []
    if size.effective_units < JACKKNIFE_UNITS:
        units = "clusters" if size.covariance.clusters else "rows"
        doubts.append(
            f"It needs many {units}, and these count as {size.effective_units:.0f} by the "
            "instruments' leverage, so it may miss its level."
        )
    if hidden > JACKKNIFE_LEVERAGE:
        doubts.append(
            f"Fitting small cells, or judges with few cases, hides about {hidden:.0%} of its "
            f"variance, so it may reject too often. Add {opt.hc('2')}."
        )
    return [level_caution(doubt) for doubt in doubts]
