"""Values under their options' names, from any door, made into a Specification."""

from dataclasses import replace
from typing import Any

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.options import Given, checked
from weakcs.core.spec import (
    DEFAULT_GRID,
    Grid,
    Inference,
    Limited,
    Model,
    Source,
    Specification,
    Variance,
    weight_of,
)
from weakcs.core.values import listed, texts
from weakcs.statistics import registry

_MODEL = (*opt.MODEL, opt.testexog)
_INFERENCE = (*opt.INFERENCE, *opt.APPROXIMATE, *(o for o in opt.SEVERAL if o not in _MODEL))
# Every option of a request for a linear model.
LINEAR = (*_MODEL, *opt.VARIANCE, *opt.HORIZONS, *_INFERENCE, *opt.GRID, *opt.SOURCE)
_LINEAR_VARIANCE = (opt.small, opt.residuals, opt.shares, opt.sector_clusters)
# Those of moment conditions' sample and variance, and every option of a request for them.
GMM_SAMPLE = (
    *(opt.noconstant, opt.condition, *opt.WEIGHTS),
    *(option for option in opt.VARIANCE if option not in _LINEAR_VARIANCE),
)
GMM = (
    *(*opt.MOMENTS, *GMM_SAMPLE),
    *(opt.test, opt.level, opt.null, opt.method, opt.project, opt.region),
    *(*opt.APPROXIMATE, *opt.SOURCE),
)
# With any other option of the variance, the user has said how the rows depend on each other.
_BESIDE_NEWEY_WEST = (
    *(opt.robust, opt.kernel, opt.time, opt.panel, opt.delta),
    *(opt.small, opt.residuals),
)


def source(data: str, given: Given) -> Source:
    """Collect the file's name and the options for reading it."""
    if not data:
        raise UsageError("The name of the data file is empty.")
    return Source(data, **checked(given, opt.SOURCE))


def model(given: Given) -> Model:
    """Collect the options of a linear, probit or tobit model."""
    values = checked(given, _MODEL)
    absent = [str(option) for option in (opt.y, opt.x, opt.z) if option.name not in values]
    if absent:
        raise UsageError(
            f"Missing {', '.join(absent)}. A model needs the outcome ({opt.y}), the endogenous "
            f"regressor ({opt.x}) and the instruments ({opt.z})."
        )
    weight = weight_of(given)
    if weight:
        del values[weight.kind]
    constant, condition = not values.pop("noconstant", False), values.pop("if", None)
    outcome = Limited(values.pop("model", "linear"), values.pop("ll", None), values.pop("ul", None))
    limited = None if outcome.kind == "linear" else outcome
    return Model(constant=constant, condition=condition, weight=weight, limited=limited, **values)


def variance(given: Given) -> Variance:
    """Collect the options of the covariance estimator."""
    values = checked(given, opt.VARIANCE)
    if opt.shares.name in values:
        # AKM0 is the AR test with these.
        values.setdefault("residuals", "null")
    further = [name for name in values if name not in Variance.__dataclass_fields__]
    pairs = tuple((name, values.pop(name)) for name in further)
    return Variance(**values, further=pairs)


def inference_values(given: Given) -> dict[str, Any]:
    """Collect the fields of an Inference that were given, but for the grid.

    The tests may stand under `test` or `tests`. Any value under `plot` says that one is drawn.
    """
    values = checked(given, _INFERENCE)
    plural = () if given.get("tests") is None else texts("tests", given["tests"])
    if "test" in values and plural:
        raise UsageError("Give the option test or tests, not both.")
    named = values.pop("test", plural)
    tests = listed(text.lower() for text in named)
    if named and not tests:
        raise UsageError(f"{opt.test} names no test. Name some, or leave it out.")
    return values | {"tests": tests, "plotted": bool(given.get("plot"))}


def inference(given: Given, *, compared: bool = False) -> Inference:
    """Collect the tests and the options of their inversion, and refuse any that would be idle."""
    values = inference_values(given)
    if values["tests"] == ("all",):
        values["tests"] = registry.names(main=True) if compared else ()
    limits = checked(given, opt.GRID)
    points, multiple, lower, upper = (limits.get(option.name) for option in opt.GRID)
    grid = Grid(points, multiple, lower, upper) if limits else DEFAULT_GRID
    named = checked(given, [opt.residuals]).get("residuals")
    return registry.checked(
        Inference(grid=grid, compared=compared, named_residuals=named, **values)
    )


def specification(data: str, given: Given, *, compared: bool = False) -> Specification:
    """Build the request for a linear model. With no y, x or z, `data` is a moments file."""
    opt.require_known(given, ["tests", *(option.name for option in (*LINEAR, *opt.OUTPUT))])
    refuse_horizons(given, "a call that gives one result")
    described, wanted = checked(given, _MODEL, opt.VARIANCE), inference(given, compared=compared)
    if described.keys() & {"y", "x", "z"}:
        return Specification(source(data, given), model(given), variance(given), wanted)
    if described:
        raise UsageError(
            f"{opt.BY_NAME[next(iter(described))]} needs a data file with {opt.y}, {opt.x} and "
            f"{opt.z}. A moments file has its model and its variance built in."
        )
    return Specification(source(data, given), inference=wanted)


def refuse_horizons(given: Given, what: object) -> None:
    """Raise UsageError if an option of local projections was given to `what`, which has none."""
    for name in checked(given, opt.HORIZONS):
        raise UsageError(
            f"{opt.BY_NAME[name]} cannot go with {what}. It is for the tests of a linear model "
            f"that is given by {opt.y}, {opt.x} and {opt.z}."
        )


def specifications(data: str, given: Given) -> list[Specification]:
    """Build the request for each horizon of a local projection, or the one that has no horizon."""
    values = checked(given, opt.HORIZONS)
    spec = specification(data, {**given, "horizons": None, "cumulative": None})
    if not values:
        return [spec]
    if "horizons" not in values:
        raise UsageError(f"{opt.cumulative} sums over a horizon: add {opt.horizons}.")
    if not isinstance(spec.model, Model):
        raise UsageError(
            f"{opt.horizons} needs a data file with {opt.y}, {opt.x} and {opt.z}. A moments file "
            "has no rows to take leads of."
        )
    if spec.model.limited:
        refuse_horizons(given, opt.model(spec.model.limited.kind))
    if spec.variance.time is None:
        raise UsageError(
            f"{opt.horizons} needs the time variable: add {opt.time}, and {opt.panel} for a panel."
        )
    newey_west = _takes_newey_west(given)
    return [
        replace(
            spec,
            model=replace(spec.model, horizon=horizon, cumulative="cumulative" in values),
            # Bartlett's weight is zero at the bandwidth, so this gives h + 1 lags.
            variance=replace(spec.variance, bw=horizon + 2) if newey_west else spec.variance,
        )
        for horizon in values["horizons"]
    ]


def _takes_newey_west(given: Given) -> bool:
    """Whether the variance is robust, and leaves the dependence between rows to the default."""
    values = checked(given, opt.VARIANCE, opt.WEIGHTS)
    stated = any(o.name in values for o in opt.VARIANCE if o not in _BESIDE_NEWEY_WEST)
    # Rows that a frequency weight repeats share a period, so no kernel can weight them.
    return bool(values.keys() & {"robust", "pweight"}) and not stated and "fweight" not in values
