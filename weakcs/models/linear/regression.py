"""The outcome and the regressors on a design, from which any Sigma follows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from weakcs.core.arrays import Floats
from weakcs.core.blocks import Matrix, Rows, threads_for
from weakcs.core.errors import DataError
from weakcs.core.estimates import Counts, Estimate, FirstStage
from weakcs.core.moments import Origin
from weakcs.core.notation import counted, listing
from weakcs.core.sample import Column, Sample
from weakcs.covariance.base import Covariance
from weakcs.models.linear import k_class
from weakcs.models.linear.design.basis import COLLINEAR, orthonormalise
from weakcs.models.linear.design.columns import ColumnMatrix
from weakcs.models.linear.design.design import Design
from weakcs.models.linear.first_stage import BIASES, first_stage_from, rank_statistic

# The outcome is fitted exactly below this share of its spread. It is far below COLLINEAR because
# y may be almost a multiple of x; the second allows for the iterations that absorb effects.
EXACT_FIT, EXACT_FIT_ABSORBED = 1e-12, 1e-9
# When 1 - correlation^2 of the two residuals is below this, Sigma would lose as many digits.
SHIFT_BELOW = 1e-6
# Up to this many instruments, their scores at 2SLS cost less than another pass over the rows.
FEW_INSTRUMENTS = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """`Y` holds the coordinates of y - `shift` x and each x, less the controls and effects.

    Their basis is `matrix` times `coefficients`: the k instruments, then 1 + m residuals. So the
    first k rows of `Y` are R. `exact` names the regressors that have no residual of their own.
    """

    design: Design
    sample: Sample
    matrix: ColumnMatrix
    coefficients: Floats
    Y: Floats
    exact: tuple[str, ...]
    shift: float = 0.0
    _sums: dict[bool, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def k(self) -> int:
        """The number of instruments."""
        return self.design.k

    @property
    def covariance(self) -> Covariance:
        """The covariance estimator."""
        return self.design.covariance

    @cached_property
    def conservative(self) -> "Regression | None":
        """The same with the covariance that stands in where this one is negative."""
        covariance = self.covariance.conservative()
        return replace(self, design=self.design.with_covariance(covariance)) if covariance else None

    @property
    def counts(self) -> Counts:
        """The rows left out and the degrees of freedom used."""
        return self.design.counts(self.sample.missing)

    def origin(self, residuals: str, notes: Sequence[str] = ()) -> Origin:
        """Describe the model, with the notes on its sample and its design before these."""
        design, sample = self.design, self.sample
        return Origin(
            y=sample.y.name,
            x=tuple(column.name for column in sample.x),
            instruments=design.instruments,
            n=self.covariance.n,
            variance=self.covariance.description,
            residuals=residuals,
            notes=(*sample.notes, *design.dropped_notes(), *design.notes, *notes),
        )

    def columns(self, coordinates: Floats) -> Matrix:
        """Return the columns that have these coordinates."""
        basis = self._formed_basis
        if basis is None:
            return self.matrix.times(self.coefficients @ coordinates)
        return lambda rows: (coordinates.T @ basis[rows].T).T

    @cached_property
    def _formed_basis(self) -> Floats | None:
        with threads_for(self.matrix.rows, len(self.matrix.names)):
            return self.matrix.formed(self.coefficients)

    def residuals(self, *, null: bool) -> Floats:
        """Return the coordinates of y and x less the controls and, unless `null`, instruments."""
        return self.Y if null else np.vstack([np.zeros_like(self.Y[: self.k]), self.Y[self.k :]])

    def shifted(self, *, null: bool) -> "Regression":
        """Take a multiple of x from y if their residuals are almost collinear, to keep digits."""
        if len(self.sample.x) > 1:
            return self
        y, x = (self.Y if null else self.Y[self.k :]).T
        slope = float(y @ x / (x @ x))
        if np.sum((y - slope * x) ** 2) >= SHIFT_BELOW * (y @ y):
            return self
        sample = self.sample
        outcome = Column(sample.y.name, sample.y.values - slope * sample.x[0].values)
        return replace(regress(self.design, replace(sample, y=outcome)), shift=slope)

    def score_sum(self, *, null: bool) -> Floats:
        """Compute weakiv's M, which is Sigma without its factor."""
        if null not in self._sums:
            U = self.residuals(null=null)
            self._sums[null] = self._product_sum(U, np.eye(len(U), self.k))
        return self._sums[null]

    def _product_sum(self, U: Floats, Z: Floats) -> Floats:
        with threads_for(self.matrix.rows, len(self.matrix.names)):
            return self.covariance.product_sum(self.columns, U, Z)

    def _paired_sums(self, pairs: Sequence[tuple[Floats, Floats]]) -> list[Floats]:
        """Compute `_product_sum` for each pair of one residual and its weights, in one pass."""
        if self.covariance.homoskedastic or self.covariance.by_sector:
            return [self._product_sum(*pair) for pair in pairs]
        both = self.columns(np.hstack([u for u, _ in pairs] + [Z for _, Z in pairs]))
        ends = np.cumsum([0, *(Z.shape[1] for _, Z in pairs)]).tolist()
        places = [slice(*each) for each in pairwise(ends)]

        def scores(rows: Rows) -> Floats:
            block = both(rows)
            products = block[:, len(pairs) :]
            for j, place in enumerate(places):
                products[:, place] *= block[:, j, None]
            return products

        with threads_for(self.matrix.rows, len(self.matrix.names)):
            total = self.covariance.sum(scores)
        return [total[place, place] for place in places]

    @cached_property
    def ols(self) -> k_class.Slopes:
        """Least squares of y - `shift` x on x."""
        return k_class.ols(self.Y)

    @cached_property
    def tsls(self) -> k_class.Slopes | None:
        """2SLS of y - `shift` x on x, or None if the first stage lacks full rank."""
        return k_class.tsls(self.Y, self.k)

    @cached_property
    def slope_sums(self) -> list[Floats]:
        """The variances of OLS and any 2SLS without their factor, then any `tsls_score_sum`."""
        pairs = [(each.residual, each.weights) for each in (self.ols, self.tsls) if each]
        if self.tsls and len(self.sample.x) < self.k <= FEW_INSTRUMENTS:
            pairs.append((self.tsls.residual, np.eye(len(self.Y), self.k)))
        return self._paired_sums(pairs)

    def tsls_score_sum(self) -> Floats:
        """Compute the instruments' M from the residuals of 2SLS, in an over-identified model."""
        assert self.tsls is not None
        if self.k <= FEW_INSTRUMENTS:
            return self.slope_sums[2]
        return self._product_sum(self.tsls.residual, np.eye(len(self.Y), self.k))

    def Sigma(self, *, null: bool, small: bool) -> Floats:
        """Compute the covariance of R, from null or reduced-form residuals."""
        return self.design.factor(self.k, small=small) * self.score_sum(null=null)

    def first_stage(self, *, testid: bool = False) -> FirstStage:
        """Compute the first stage's strength, with reduced-form residuals and ivreg2's factor.

        The LM statistic can take another pass over the rows, so one regressor has it on request.
        """
        R, X = self.Y[: self.k], self.Y[:, 1:]
        found = first_stage_from(R, self.Sigma(null=False, small=True), X.T @ X)
        if X.shape[1] == 1 and not testid:
            return found
        lm = rank_statistic(R, self.Sigma(null=True, small=False), X.T @ X)
        return replace(found, rank_lm=lm)

    def first_stage_f(self) -> FirstStage:
        """Compute one regressor's F and effective F, from its own block of Sigma."""
        U, k = self.residuals(null=False), self.k
        own = self.design.factor(k, small=True) * self._product_sum(U[:, 1:], np.eye(len(U), k))
        found = first_stage_from(self.Y[:k], np.pad(own, (k, 0)))
        return replace(found, critical_values=tuple((bias, np.nan) for bias, _ in BIASES))

    def estimate(self) -> tuple[Estimate, list[int]]:
        """Compute 2SLS and LIML, and list the regressors whose variance is the conservative one."""
        own = self._estimate()
        variance = np.array(own.covariance)
        negative = np.flatnonzero(np.isnan(np.diag(variance)))
        if not len(negative) or self.conservative is None:
            return own, []
        larger = np.diag(self.conservative._estimate().covariance)
        mended = negative[np.isfinite(larger[negative])]
        variance[mended, mended] = larger[mended]
        return replace(own, covariance=tuple(map(tuple, variance.tolist()))), mended.tolist()

    def _estimate(self) -> Estimate:
        Y, k, m = self.Y, self.k, len(self.sample.x)
        tsls, variance = np.full(m, np.nan), np.full((m, m), np.nan)
        if self.tsls is not None:
            tsls, M = self.tsls.coefficients, self.slope_sums[1]
            variance = self.design.factor(m, small=self.covariance.variance.small) * M
            # Two-way clusters and some kernels can give a negative variance, which is no variance.
            negative = np.diag(variance) <= 0
            variance[negative] = variance[:, negative] = np.nan
        return Estimate(
            tsls=tuple((tsls + self.shift).tolist()),
            covariance=tuple(map(tuple, variance.tolist())),
            liml=tuple((k_class.liml(Y, k) + self.shift).tolist()),
        )


def regress(design: Design, sample: Sample) -> Regression:
    """Project the sample's y and x on its design. Refuse a model that leaves nothing to test."""
    m, old = len(sample.x), len(design.matrix.names)
    tolerances = np.full(m + 1, COLLINEAR)
    tolerances[-1] = EXACT_FIT_ABSORBED if design.solver else EXACT_FIT
    with threads_for(design.matrix.rows, old):
        outcomes, own = design.outcome_matrix([*sample.x, sample.y])
        matrix = design.matrix.beside(outcomes)
        formed = outcomes.formed(np.eye(m + 1))
        crossed = design.matrix.cross(outcomes.whole() if formed is None else formed.__getitem__)
        products = np.vstack([crossed, own])
        basis = orthonormalise(matrix, products, tolerances, design.basis)
    places = design.instrument_places
    Y = basis.coordinates[[*places.tolist(), *range(old, old + m + 1)]][:, [m, *range(m)]]
    residuals = Y[design.k :, 1:]
    residuals[:, np.linalg.norm(residuals, axis=0) <= basis.floor[:-1]] = 0
    coefficients = np.zeros((old + m + 1, len(Y)))
    coefficients[:old, : design.k] = design.basis.coefficients[:, places]
    coefficients[:, design.k :] = basis.coefficients
    exact = tuple(x.name for x, kept in zip(sample.x, basis.kept, strict=False) if not kept)
    regression = Regression(design, sample, matrix, coefficients, Y, exact)
    design.require_rows(m)
    _require_regressors(regression, basis.floor[:-1])
    _require_instruments(design, m)
    _require_errors(regression, outcome_varies=bool(basis.kept[-1]))
    return regression


def _others(design: Design) -> str:
    return "the controls and absorbed effects" if design.rows.exogenous.effects else "the controls"


def _constant(column: Column, design: Design) -> bool:
    kept = design.rows.kept
    values = column.values if kept is None else column.values[kept]
    return bool(values.min() == values.max())


def _require_regressors(regression: Regression, floors: Floats) -> None:
    X, design = regression.Y[:, 1:], regression.design
    own = np.abs(np.diag(np.linalg.qr(X, mode="r"))) if regression.exact else np.inf
    for j in np.flatnonzero(own <= floors)[:1]:
        x = regression.sample.x[j]
        if _constant(x, design):
            raise DataError(
                f"{x.name} is constant in the sample, so it has no coefficient to test. "
                "Check the variable and the rows chosen."
            )
        alone = np.linalg.norm(X[:, j]) <= floors[j]
        others = _others(design) if alone else "the other endogenous regressors and the controls"
        raise DataError(
            f"{x.name} is collinear with {others}, so it has no coefficient to test. "
            "Remove the terms that determine it."
        )


def _require_instruments(design: Design, m: int) -> None:
    k, dropped = design.k, design.collinear_instruments
    if k == 0 and dropped:
        raise DataError(
            f"No instrument is left: {listing(dropped)} {'is' if len(dropped) == 1 else 'are'} "
            f"constant or collinear with {_others(design)}. Give one that varies apart from them."
        )
    if k < m:
        after = f" after dropping {listing(dropped)} as collinear" if dropped else ""
        raise DataError(
            f"The model has {counted(m, 'endogenous regressor')} but {counted(k, 'instrument')}"
            f"{after}. Give at least as many instruments as endogenous regressors."
        )


def _require_errors(regression: Regression, *, outcome_varies: bool) -> None:
    sample, design = regression.sample, regression.design
    y, x = sample.y.name, [column.name for column in sample.x]
    if len(regression.exact) == len(x):
        raise DataError(
            f"The instruments and {_others(design)} fit {listing(x)} exactly, so the first stage "
            "has no error. Remove what duplicates it from the instruments, or use least squares."
        )
    if outcome_varies:
        return
    if _constant(sample.y, design):
        raise DataError(f"{y} is constant in the sample. Check the variable and the rows chosen.")
    raise DataError(
        f"{y} is fitted exactly by {listing(x)}, the instruments and {_others(design)}, so its "
        "variance vanishes. Check that the model is not an identity."
    )
