"""A dynamic panel as xtabond2 describes it, and the figures of its own GMM estimator."""

from dataclasses import dataclass
from typing import Literal

from weakcs.core.estimates import Coefficient, Overidentification

Equation = Literal["diff", "level", "both"]


@dataclass(frozen=True)
class InstrumentGroup:
    """One iv(), or with `lags` one gmm(). A last lag of None is the deepest that the data have.

    `passthru` leaves a variable as it is, and `mz` takes a missing value for zero.
    """

    varlist: str
    equation: Equation = "both"
    lags: tuple[int, int | None] | None = None
    collapse: bool = False
    passthru: bool = False
    mz: bool = False


@dataclass(frozen=True)
class Dynamic:
    """The instruments and the estimator of a dynamic panel.

    A `system` has the equation in levels beside the transformed one. `tested` is weakiv's eq():
    the equations whose rows the tests use. `h`, `twostep`, `robust` and `clustered` bear only on
    the line's own estimate.
    """

    groups: tuple[InstrumentGroup, ...]
    system: bool = True
    orthogonal: bool = False
    h: int = 3
    twostep: bool = False
    robust: bool = False
    clustered: bool = False
    tested: Equation = "both"


@dataclass(frozen=True)
class DynamicFit:
    """What xtabond2 prints: the `estimator` in words, counts, coefficients and Hansen's test.

    `only_tested` names the equation to which eq() confines the robust tests.
    """

    estimator: str
    observations: int
    panels: int
    instruments: int
    coefficients: tuple[Coefficient, ...]
    covariance: tuple[tuple[float, ...], ...]
    hansen: Overidentification | None
    robust: bool
    only_tested: str | None
