"""The adjusted AR test's variance and reference distribution, from the design alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.blocks import Matrix, Rows, blocks, scaled
from weakcs.core.errors import UnavailableError
from weakcs.core.notation import listing
from weakcs.core.sample import Groups
from weakcs.core.spec import Variance
from weakcs.covariance.base import Columns, Covariance, StandIn, VarianceTerm, row_products
from weakcs.models.linear.design.effective_df import AdjustedTerm, ExactTraces, variance_bounds
from weakcs.models.linear.design.hat import HatMatrix, hat_matrix
from weakcs.models.linear.design.leave_out import adjusted_instruments
from weakcs.models.linear.design.orthonormal import OrthonormalColumns
from weakcs.statistics import sample_size
from weakcs.statistics.hotelling import Reference

# Under a kernel, the errors' working covariance is (1 - this) I + this times the kernel's weights.
WORKING_SHARE = 0.25
# A combination of instruments with more of its variation than this in what one unit fits exactly is
# identified by that unit alone. The mean of V has less than this only where V is rounding error.
NEGLIGIBLE = 1e-6
# From this many degrees of freedom for each instrument on, a lower bound serves as well as they do.
PLENTY = 10_000
# Past this many rows it also serves if the two bounds give critical values as close as that.
LONG_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class LeaveOut(Covariance):
    """The `base` estimator with leave-out residuals. Each term has its own weighted instruments."""

    base: Covariance
    adjusted: Sequence[tuple[VarianceTerm, Floats]]

    @classmethod
    def is_asked(cls, variance: Variance) -> bool:
        return False

    def label(self) -> str:
        return self.base.label()

    @property
    def clusters(self) -> tuple[Groups, ...]:
        return self.base.clusters

    def counted(self, groups: Groups) -> str:
        return self.base.counted(groups)

    def tallies(self) -> list[tuple[int, str]]:
        return self.base.tallies()

    @property
    def stand_in(self) -> StandIn:  # type: ignore[override]
        return self.base.stand_in

    def why_indefinite(self) -> str | None:
        return self.base.why_indefinite()

    def conservative(self) -> "LeaveOut | None":
        larger = self.base.conservative()
        if larger is None:
            return None
        pairs = zip(larger.terms(), self.adjusted, strict=True)
        added = [(term, Q) for term, (_, Q) in pairs if term.sign > 0]
        return replace(self, base=larger, adjusted=added)

    def factor(self, regressors: int, *, small: bool, panels: int = 0) -> float:
        return 1.0

    def _sum(self, scores: Matrix) -> Floats:
        return self.base._sum(scores)

    def product_sum(self, columns: Columns, U: Floats, Z: Floats) -> Floats:
        residuals = columns(U)

        def total(term: VarianceTerm, Q: Floats) -> Floats:
            def scores(rows: Rows) -> Floats:
                return row_products(residuals(rows), Q[rows] @ Z[: Q.shape[1]])

            return term.sign * term.sum(scores)

        return np.asarray(sum(total(*pair) for pair in self.adjusted))


@dataclass(frozen=True)
class Adjustment:
    """The `covariance` of the adjusted test's statistic, and the `reference` distribution."""

    covariance: Covariance
    reference: Reference


def adjust(
    covariance: Covariance, columns: OrthonormalColumns, k: int, controls: int, hc: int
) -> Adjustment:
    """Compute the leave-out instruments, the scale and the effective degrees of freedom.

    `controls` counts the degrees of freedom of the controls and the effects.
    """
    free = covariance.n - controls - k
    if covariance.iid:
        exact = replace(covariance, variance=replace(covariance.variance, small=True))
        return Adjustment(exact, Reference(k, free, 1.0, exact=True))
    terms = covariance.terms()
    hat = hat_matrix(columns, terms[0].groups if covariance.independent else None)
    weights = np.ones(covariance.rows) if covariance.weights is None else covariance.weights
    # Without clusters, a frequency weight repeats its row as a unit. Any other weight scales it.
    copies = weights if covariance.repeats and terms[0].groups is None else np.ones(len(weights))
    roots = np.sqrt(weights / copies)
    adjusted = [_adjusted(term, hat, k, roots, copies, hc) for term in terms]
    lone = _lone_combinations(adjusted, columns.instruments, roots, copies, covariance, hc)
    reference = _reference(covariance, hat, roots, copies, adjusted)
    notes: list[str] = [sample_size.lone_units(covariance, lone, k)] if lone else []
    if hat.omitted:
        levels = sum(groups.count for groups in hat.omitted)
        share = levels / (free + levels)
        reference = replace(reference, scale=reference.scale / (1 - share))
        notes.append(sample_size.even_leverage(listing([g.name for g in hat.omitted]), share))
    scores = [(t, a.Q * np.sqrt(weights)[:, None]) for t, a in zip(terms, adjusted, strict=True)]
    common = (covariance.layout, covariance.variance, covariance.n, None, covariance.kernel)
    reference = replace(reference, notes=(*reference.notes, *notes))
    return Adjustment(LeaveOut(*common, covariance, scores), reference)


def _adjusted(
    term: VarianceTerm, hat: HatMatrix, k: int, roots: Floats, copies: Floats, hc: int
) -> AdjustedTerm:
    from scipy import sparse

    Q, MQ = adjusted_instruments(hat, k, roots, term.groups, (hc - 1) / 2)
    if term.pair_weights:
        weights, working = term.pair_weights()
        return AdjustedTerm(term.groups, Q, MQ, term.sign * weights, working)
    own = np.ones(term.groups.count) if term.groups else copies
    return AdjustedTerm(term.groups, Q, MQ, sparse.diags_array(term.sign * own, format="csr"))


def _lone_combinations(
    terms: Sequence[AdjustedTerm],
    instruments: Matrix,
    roots: Floats,
    copies: Floats,
    covariance: Covariance,
    hc: int,
) -> int:
    """Count the combinations of instruments that rest on one unit. Refuse if all of them do.

    The pseudo-inverse leaves out that unit's own errors, which then have no estimated variance.
    """
    count = 0
    for term in terms[:2]:
        # This is Z'M M^-1 Z, or for hc 2 Z'M^-1/2 M M^-1/2 Z: the part of Z'Z in the range of M.
        left = scaled(instruments, roots) if hc == 3 else term.Q.__getitem__
        parts = (scaled(left, copies)(rows).T @ term.MQ[rows] for rows in blocks(len(roots)))
        kept = np.linalg.eigvalsh(sum(parts))
        count = max(count, int(np.count_nonzero(kept < 1 - NEGLIGIBLE)))
        if count == len(kept):
            raise sample_size.one_treated(covariance, term.groups, len(kept))
    return count


def _reference(
    covariance: Covariance,
    hat: HatMatrix,
    roots: Floats,
    copies: Floats,
    terms: Sequence[AdjustedTerm],
) -> Reference:
    first, k = terms[0], terms[0].Q.shape[1]
    share = WORKING_SHARE if len(terms) == 1 and first.working is not None else 0.0
    traces = ExactTraces(hat, roots, terms, share)
    if not covariance.independent:
        if not traces.is_affordable:
            raise UnavailableError(
                "The degrees of freedom of the adjusted test would take too long with so many "
                "linked rows, instruments and controls. Absorb any factors among the controls, or "
                "use AR with null residuals."
            )
        rotation = inverse_root(traces.mean(), covariance)
        scale = np.trace(rotation.T @ traces.moments_covariance() @ rotation) / k
        return Reference(k, k * (k + 1) / traces.variance(rotation), float(scale))
    rotation = inverse_root(first.Q.T @ (first.MQ * copies[:, None]), covariance)
    scale = float(np.square(rotation).sum() / k)
    most, least = (k * (k + 1) / each for each in variance_bounds(first, rotation))
    close = len(roots) > LONG_SAMPLE and k / least - k / most <= 1 / PLENTY
    if close or least >= PLENTY * k:
        return Reference(k, least, scale)
    if not traces.is_affordable:
        return Reference(k, least, scale, notes=(sample_size.bounded_df(least, most),))
    variance = traces.variance(rotation)
    if first.groups is None and covariance.repeats:
        # The traces take a row's copies for one observation, whose errors would all be equal.
        Q, MQ = first.Q @ rotation, first.MQ @ rotation
        squares = np.vecdot(Q, Q)
        variance -= 2 * (copies**2 - copies) @ (squares * (2 * np.vecdot(Q, MQ) - squares))
    return Reference(k, k * (k + 1) / variance, scale)


def inverse_root(mean: Floats, covariance: Covariance) -> Floats:
    """Find a rotation of the instruments under which V has the mean I."""
    values, axes = np.linalg.eigh(mean)
    if values[0] <= NEGLIGIBLE:
        units = covariance.cluster_counts() or "rows"
        raise UnavailableError(
            f"Some combination of the instruments varies in too few of the {units} for its "
            "variance to be estimated. Drop or merge such instruments."
        )
    return axes / np.sqrt(values)
