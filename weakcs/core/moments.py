"""The reduced form of a linear IV model: all that the tests need from the data."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError

MAX_INSTRUMENTS = 1000
# Allows a symmetric matrix whose halves were printed to about seven digits.
SYMMETRY_TOLERANCE = 1e-6
# Eigenvalues of a correlation matrix below this share of the largest are rounding error.
RANK_TOLERANCE = 1e-14
# A variance much smaller is stored with few digits, and its reciprocal overflows.
SMALLEST_VARIANCE = 1e-300


@dataclass(frozen=True)
class Origin:
    """What is known of the model behind the numbers. `model` is probit or tobit, if not linear."""

    y: str | None = None
    x: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    n: int | None = None
    variance: str | None = None
    residuals: str | None = None
    notes: tuple[str, ...] = ()
    model: str | None = None


@dataclass(frozen=True)
class Qualifiers:
    """What the tests must know about R and Sigma, beside their entries.

    With `shift`, the first column of R belongs to y - shift * x, which keeps digits when y is
    almost a multiple of x. With `rescale`, AR, LM and J are divided by 1 + AR / rescale: weakiv's
    `lm` form under iid errors. `defect` says in the user's terms why Sigma is not positive
    definite; the tests that need no inverse of it are then still given. With `keeps_negative`, a
    null at which the variance is negative is not rejected.
    """

    shift: float = 0.0
    rescale: float | None = None
    defect: str | None = None
    keeps_negative: bool = False


@dataclass(frozen=True)
class QualifiedOrigin(Qualifiers, Origin):
    """Users' programs may read both from a public `origin`, and pass that on to new Moments."""


@dataclass(frozen=True, eq=False, init=False)
class Moments:
    """The reduced form of a linear IV model with one endogenous regressor and k instruments.

    Parameters
    ----------
    R : array of shape (k, 2)
        The instruments' coefficients in the reduced form (first column) and the first stage.
    Sigma : array of shape (2k, 2k)
        The covariance of R's first column stacked on its second.

    Examples
    --------
    >>> moments = weakcs.Moments([[1.96, 5.0]], [[1.0, 0.0], [0.0, 1.0]])
    >>> round(weakcs.p_value(moments, "ar", 0), 3)
    0.05
    """

    R: Floats
    Sigma: Floats
    origin: Origin = field(repr=False)
    qualifiers: Qualifiers = field(repr=False)
    # The same R with a larger Sigma that is never negative, for use where this one fails. Its
    # notes say so, and are among this origin's.
    _conservative: "Moments | None" = field(repr=False)
    # Of Sigma as a correlation matrix, if it has no defect.
    _condition: float = field(repr=False)

    def __init__(
        self,
        R: ArrayLike,
        Sigma: ArrayLike,
        *,
        origin: Origin | None = None,
        qualifiers: Qualifiers | None = None,
        _conservative: "Moments | None" = None,
    ) -> None:
        known = vars(origin or Origin()) | (vars(qualifiers) if qualifiers else {})
        origin = QualifiedOrigin(**known)
        qualifiers = Qualifiers(origin.shift, origin.rescale, origin.defect, origin.keeps_negative)
        R, Sigma = _matrix("R", R), _matrix("Sigma", Sigma)
        k = len(R)
        if R.shape[1] != 2 or k == 0:
            raise DataError(
                "R must have a row for each instrument and 2 columns, the outcome's first; "
                f"its shape is {k} x {R.shape[1]}."
            )
        if k > MAX_INSTRUMENTS:
            raise DataError(f"{k} instruments are past the limit of {MAX_INSTRUMENTS}.")
        if Sigma.shape != (2 * k, 2 * k):
            raise DataError(
                f"With {k} rows in R, Sigma must be {2 * k} x {2 * k}; "
                f"its shape is {Sigma.shape[0]} x {Sigma.shape[1]}."
            )
        spread = np.sqrt(np.abs(np.diag(Sigma)))
        if ((spread > 0) & (spread < SMALLEST_VARIANCE**0.5)).any():
            raise DataError(
                f"Sigma has a variance below {SMALLEST_VARIANCE:g}. Rescale the variables."
            )
        if (np.abs(Sigma - Sigma.T) > SYMMETRY_TOLERANCE * spread * spread[:, None]).any():
            raise DataError("Sigma is not symmetric. Give the whole covariance matrix.")
        Sigma = Sigma / 2 + Sigma.T / 2
        ratio = reciprocal_condition(Sigma) if qualifiers.defect is None else 1.0
        if ratio <= RANK_TOLERANCE:
            raise DataError(
                f"Sigma is not positive definite (it is {definiteness(Sigma)}). Check that it is "
                "the covariance of R's first column followed by its second, saved with all its "
                "digits."
            )
        R.flags.writeable = Sigma.flags.writeable = False
        vars(self).update(_conservative=_conservative)
        vars(self).update(
            R=R, Sigma=Sigma, origin=origin, qualifiers=qualifiers, _condition=1 / ratio
        )

    @property
    def k(self) -> int:
        """The number of instruments."""
        return len(self.R)


def reciprocal_condition(covariance: Floats) -> float:
    """Smallest over largest eigenvalue, free of units; negative for an indefinite matrix."""
    spread = np.sqrt(np.abs(np.diag(covariance)))
    spread[spread == 0] = 1.0
    eigenvalues = np.linalg.eigvalsh(covariance / spread / spread[:, None])
    largest = np.abs(eigenvalues).max()
    return float(eigenvalues[0] / largest) if largest > 0 else 0.0


def definiteness(covariance: Floats) -> str:
    """'definite', 'singular' or 'indefinite'."""
    ratio = reciprocal_condition(covariance)
    if ratio > RANK_TOLERANCE:
        return "definite"
    return "singular" if ratio > -np.sqrt(RANK_TOLERANCE) else "indefinite"


def _matrix(name: str, value: ArrayLike) -> Floats:
    wrong_shape = DataError(f"{name} has the wrong shape: give rows of numbers, all one length.")
    try:
        matrix = np.asarray(value)
    except ValueError:
        raise wrong_shape from None
    if matrix.ndim != 2:
        raise wrong_shape
    if matrix.dtype.kind not in "fiu":
        raise DataError(f"{name} must hold only real numbers, with none missing.")
    if not np.isfinite(matrix).all():
        raise DataError(f"{name} holds a missing or infinite value.")
    return matrix.astype(np.float64)
