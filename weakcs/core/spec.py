"""What the user asks for. Flags, Stata lines, batch entries and Python calls all become this."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from weakcs.core import options as opt
from weakcs.core.dynamic import Dynamic
from weakcs.core.errors import UsageError
from weakcs.core.option import Option
from weakcs.core.values import require_choice, require_range

WEIGHTS = tuple(option.name for option in opt.WEIGHTS)
# Stata's lower limit, which also catches 0.95 and 5 typed for 95.
LEVEL_RANGE = (10.0, 99.9999)
# The residuals from a fit to all the other clusters, for the bootstrap.
LEFT_OUT = "leave-cluster-out"


def require_level(level: float, what: object = opt.level) -> None:
    """Refuse a confidence level that is not in per cent, or is out of range."""
    if 0 < level < 1:
        meant = 100 * max(level, 1 - level)
        raise UsageError(f"{what} is in per cent: write {meant:g}, not {level:g}.")
    require_range(f"{what}, in per cent,", level, LEVEL_RANGE)


class _Declared:
    """A field that has an option's name keeps to that option's choices and limits."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and name in opt.BY_NAME:
                opt.BY_NAME[name].require(value)


@dataclass(frozen=True)
class Source(_Declared):
    """A data file, and the choices that settle an ambiguous one. The path '-' is standard input.

    `missing` lists further texts that stand for a missing value. `headings` and `summaries` count
    the rows above and below the observations; None leaves that to the reader.
    """

    path: str
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    headings: int | None = None
    summaries: int | None = None


@dataclass(frozen=True)
class Weight:
    """`expression` is a variable or, as Stata allows, an expression."""

    kind: str
    expression: str

    def __post_init__(self) -> None:
        require_choice("The kind of weight", self.kind, WEIGHTS)


def weight_of(given: opt.Given) -> Weight | None:
    """Return the one weight among the options, if any."""
    values = opt.checked(given, opt.WEIGHTS)
    kinds = [option for option in opt.WEIGHTS if option.name in values]
    if len(kinds) > 1:
        raise UsageError(f"Give {kinds[0]} or {kinds[1]}, not both.")
    return Weight(kinds[0].name, values[kinds[0].name]) if kinds else None


@dataclass(frozen=True)
class Limited:
    """A probit or tobit outcome. An "observed" limit is the sample's least or greatest value.

    With `nonzero_is_one`, a probit reads its outcome as Stata does.
    """

    kind: str
    lower: float | Literal["observed"] | None = None
    upper: float | Literal["observed"] | None = None
    nonzero_is_one: bool = False

    def __post_init__(self) -> None:
        opt.model.require(self.kind)
        limits = [limit for limit in (self.lower, self.upper) if limit is not None]
        numbers = [limit for limit in limits if limit != "observed"]
        if limits and self.kind != "tobit":
            raise UsageError(f"{opt.ll} and {opt.ul} apply only to {opt.model('tobit')}.")
        if self.kind == "tobit" and not limits:
            raise UsageError(f"A tobit needs its limit: give {opt.ll}, {opt.ul} or both.")
        if not all(map(math.isfinite, numbers)):
            raise UsageError(f"{opt.ll} and {opt.ul} must be finite. Leave out one that is not.")
        if len(numbers) == 2 and numbers[0] >= numbers[1]:
            raise UsageError(f"{opt.ll} must be below {opt.ul}.")


@dataclass(frozen=True)
class Model(_Declared):
    """An IV model. Each varlist is a tuple of texts, and a text may hold several terms.

    `rows` is Stata's `in`: first and last row, from 1, negative from the end. `within` is
    xtivreg's fe: the panel's effects are removed and counted as ivreg2's dofminus. `testexog`
    names exogenous regressors that join both the null and the instruments. `differenced` is
    xtivreg's fd. `keep_singletons` and `dof` are reghdfe's keepsingletons and dofadjustments(),
    the latter by full names, or empty for its default. It is linear unless `limited` is given.
    At a `horizon` h the outcome is y at t + h; if `cumulative`, y and x are summed over t to t + h.
    A `dynamic` panel has all its regressors in `x`, and all its instruments' variables in `z`.
    """

    y: str
    x: tuple[str, ...]
    z: tuple[str, ...]
    controls: tuple[str, ...] = ()
    constant: bool = True
    absorb: tuple[str, ...] = ()
    condition: str | None = None
    rows: tuple[int, int] | None = None
    weight: Weight | None = None
    within: bool = False
    testexog: tuple[str, ...] = ()
    differenced: bool = False
    keep_singletons: bool = False
    dof: tuple[str, ...] = ()
    limited: Limited | None = None
    horizon: int | None = None
    cumulative: bool = False
    dynamic: Dynamic | None = None


@dataclass(frozen=True)
class MomentModel(_Declared):
    """General moment conditions: expressions in the data, `parameters` and `nuisance`.

    Each of `bounds` is a parameter's name with its lower and upper limit, which may be infinite.
    The moments may declare further nuisance parameters, in braces.
    """

    parameters: tuple[str, ...]
    moments: tuple[str, ...]
    instruments: tuple[str, ...] = ()
    nuisance: tuple[str, ...] = ()
    bounds: tuple[tuple[str, float, float], ...] = ()
    center: bool = False
    condition: str | None = None
    constant: bool = True
    start: tuple[tuple[str, float], ...] = ()
    weight: Weight | None = None


@dataclass(frozen=True)
class Variance(_Declared):
    """The options of the covariance estimator, with ivreg2's meanings.

    `delta` is the step of `time`. `further` pairs the name of any option that has no field here
    with its value, so that a new estimator needs none.
    """

    robust: bool = False
    cluster: tuple[str, ...] = ()
    bw: float | Literal["auto"] | None = None
    kernel: str | None = None
    time: str | None = None
    panel: str | None = None
    delta: float | None = None
    dkraay: int | None = None
    small: bool = False
    residuals: str = "reduced-form"
    further: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in self.further:
            if name in opt.BY_NAME:
                opt.BY_NAME[name].require(value)

    def value(self, option: Option) -> Any:
        """Return the value of one of the variance's options, or None if it was not given."""
        return getattr(self, option.name, dict(self.further).get(option.name))

    @property
    def has_kernel(self) -> bool:
        """Whether a bandwidth was given."""
        return self.bw is not None or self.dkraay is not None

    @property
    def sums_periods(self) -> bool:
        """Whether the kernel weights the periods' totals, and not the rows of a panel."""
        return self.has_kernel and (bool(self.cluster) or self.dkraay is not None)


@dataclass(frozen=True)
class Grid:
    """weakiv's grid options. None leaves its default; `values` lists the points outright."""

    points: int | None = None
    multiple: float | None = None
    lower: float | None = None
    upper: float | None = None
    values: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        opt.gridpoints.require(self.points)
        if self.values:
            require_range("The number of grid values", len(self.values), opt.GRID_POINTS_RANGE)
            if (self.points, self.multiple, self.lower, self.upper) != (None,) * 4:
                raise UsageError("A list of grid points leaves no use for other grid options.")
        numbers = (self.multiple, self.lower, self.upper, *self.values)
        if not all(math.isfinite(number) for number in numbers if number is not None):
            raise UsageError("The grid options must be finite numbers.")
        if self.multiple is not None and self.multiple <= 0:
            raise UsageError(f"{opt.gridmult} must be positive.")
        if (self.lower is None) != (self.upper is None):
            raise UsageError(f"Give both {opt.gridmin} and {opt.gridmax}, or neither.")
        if self.lower is not None and self.upper is not None:
            if self.lower >= self.upper:
                raise UsageError(f"{opt.gridmin} must be below {opt.gridmax}.")
            if self.multiple is not None:
                raise UsageError(
                    f"Give {opt.gridmult} or {opt.gridmin} and {opt.gridmax}, not both."
                )


DEFAULT_GRID = Grid()


@dataclass(frozen=True)
class Inference(_Declared):
    """Which tests, and how to invert them.

    No `tests` means every main test that the data allow. `null` has one value for each tested
    coefficient, or none for zeros. `levels` overrides `level` for the tests it names. Without
    `sets` only the tests are computed. `region` asks for the joint region of two parameters,
    and `plotted` does so if two are tested. With `compared`, every method is run, so the options
    of each have a use. `by_default` says that the user did not name the `tests`.
    `testid` asks for the underidentification test even with one regressor. `named_residuals` are
    those that the user asked for, if any. With `data_order`, a bootstrap's result depends on
    neither the order of the rows nor the labels of the clusters.
    """

    tests: tuple[str, ...] = ()
    level: float = 95.0
    levels: tuple[tuple[str, float], ...] = ()
    null: tuple[float, ...] = ()
    method: str | None = None
    seed: int | None = None
    draws: int | None = None
    degree: int | None = None
    tolerance: float | None = None
    kwt: float | None = None
    weighttype: str | None = None
    hc: int | None = None
    gammalevel: float | None = None
    lcweight: str | None = None
    grid: Grid = DEFAULT_GRID
    sets: bool = True
    project: tuple[str, ...] = ()
    subset: tuple[str, ...] = ()
    strong: tuple[str, ...] = ()
    region: bool = False
    plotted: bool = False
    compared: bool = False
    by_default: bool = False
    data_order: bool = False
    conditional: bool = False
    testid: bool = False
    named_residuals: str | None = None

    def __post_init__(self) -> None:
        require_level(self.level)
        for test, level in self.levels:
            require_level(level, f"The level of {test}")
        if not all(math.isfinite(value) for value in self.null):
            raise UsageError(f"{opt.null} must be a finite number.")
        super().__post_init__()
        if self.kwt is not None and not 0 < self.kwt < 1:
            raise UsageError(f"{opt.kwt} must lie strictly between 0 and 1, not {self.kwt:g}.")
        if self.conditional and not self.subset:
            raise UsageError(
                f"{opt.conditional} is for the subset AR test. Name the tested regressors in "
                f"{opt.subset}, or leave it out."
            )
        if self.grid != DEFAULT_GRID and self.method != "grid" and not self.compared:
            raise UsageError(f"The grid options apply only to {opt.method('grid')}.")

    @property
    def joint_options(self) -> list[Option]:
        """The options given that need a model with several coefficients."""
        options = (opt.project, opt.subset, opt.strong, opt.region)
        return [option for option in options if getattr(self, option.name)]

    def testing(self, count: int) -> "Inference":
        """Adapt the options to this many tested parameters. The plot of two is their region."""
        return replace(self, region=True) if self.plotted and count == 2 else self

    def require_among(self, projected: Iterable[str], what: object) -> None:
        """Refuse a projection or a region unless one of these forms of AR is among the tests."""
        if self.tests and set(self.tests).isdisjoint(projected):
            raise UsageError(f"{what} inverts only the AR test. Ask for ar, or for all the tests.")

    def level_of(self, test: str) -> float:
        """Return a test's confidence level, in per cent."""
        return dict(self.levels).get(test, self.level)

    def alpha_of(self, test: str) -> float:
        """Return a test's size."""
        return (100 - self.level_of(test)) / 100


@dataclass(frozen=True)
class Specification:
    """One whole request. A moments file has no `model`."""

    source: Source
    model: Model | MomentModel | None = None
    variance: Variance = field(default_factory=Variance)
    inference: Inference = field(default_factory=Inference)
