"""The conventional figures that are shown beside the sets."""

from dataclasses import dataclass

# The usual rule of thumb for a weak first stage.
WEAK_F = 10.0


@dataclass(frozen=True)
class Estimate:
    """One value for each endogenous regressor; `covariance` is that of 2SLS. NaN is undefined."""

    tsls: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    liml: tuple[float, ...] | None = None
    cue: tuple[float, ...] | None = None


@dataclass(frozen=True)
class FirstStage:
    """ivreg2's F; Montiel Olea and Pflueger's effective F and its 5% critical values for 2SLS.

    `critical_values` pairs each worst-case bias, in per cent, with its critical value. `f` is
    Kleibergen and Paap's. `rank_lm` is their LM statistic, if it was computed. Each of several
    regressors has a Sanderson-Windmeijer F, which is None for one that is exogenous.
    """

    f: float | None
    effective_f: float | None = None
    critical_values: tuple[tuple[int, float], ...] = ()
    sanderson_windmeijer: tuple[float | None, ...] = ()
    rank_lm: float | None = None


@dataclass(frozen=True)
class Counts:
    """Rows left out and degrees of freedom used.

    `regressors` is weakiv's L: instruments, controls, constant and `absorbed` together. A
    shift-share variance has `effective_shocks`.
    """

    missing: int = 0
    singletons: int = 0
    clusters: tuple[int, ...] = ()
    panels: int | None = None
    absorbed: int = 0
    regressors: int = 0
    collinear: tuple[str, ...] = ()
    effective_shocks: float | None = None


@dataclass(frozen=True)
class Coefficient:
    """The coefficient on one variable, with its standard error. NaN is undefined."""

    name: str
    b: float
    se: float


@dataclass(frozen=True)
class Overidentification:
    """Sargan's or Hansen's test, which assumes that the instruments are strong."""

    name: str
    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class Regressions:
    """The regressions that a paper shows beside 2SLS, on its rows and with its variance option.

    `ols` has each endogenous regressor. Each of those has one of the `first_stages`, which like the
    `reduced_form` have each instrument that was kept. With very many instruments, or where Sigma is
    not formed, those two are empty and there is no `overidentification`.
    """

    ols: tuple[Coefficient, ...]
    first_stages: tuple[tuple[Coefficient, ...], ...]
    reduced_form: tuple[Coefficient, ...]
    overidentification: Overidentification | None
    outcome_mean: float
