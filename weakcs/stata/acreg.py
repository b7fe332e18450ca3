"""The options of acreg (Colella, Lalive, Sakalli and Thoenig), for dependence in space and time."""

from collections.abc import Mapping
from dataclasses import replace

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.spec import Model, Variance
from weakcs.covariance.spatial import SPATIAL_LAGS
from weakcs.stata.abbreviations import FullNames
from weakcs.stata.syntax import number, whole_number, words

OPTIONS = words(
    "spatial latitude() longitude() DISTcutoff() bartlett id() time() LAGcutoff() "
    "LAGDISTcutoff() hac pfe1() pfe2() dropsingletons cluster()"
)
IDLE = words("storeweights storedistances correctr2 nbclust()")
REFUSED = {
    **dict.fromkeys(
        ("network", "links_mat()", "dist_mat()", "weights()"),
        "Only coordinates or clusters can say which rows are linked.",
    ),
    **dict.fromkeys(
        ("small", "ak0", "partial", "correction"),
        "acreg's help does not define it. For a small sample, add the option auto.",
    ),
}
# Each option needs these others.
_NEEDS = {
    "spatial": ("latitude", "longitude", "distcutoff"),
    **dict.fromkeys(("latitude", "longitude", "distcutoff", "bartlett"), ("spatial",)),
    "id": ("time",),
    "time": ("id",),
    "lagcutoff": ("id",),
    "lagdistcutoff": ("id", "spatial"),
    "hac": ("lagcutoff",),
}


def with_effects(model: Model, given: Mapping[str, str]) -> Model:
    """Absorb pfe1() and pfe2(). acreg keeps singletons unless it is told to drop them."""
    absorb = tuple(given[name] for name in ("pfe1", "pfe2") if name in given)
    if "dropsingletons" in given and not absorb:
        raise UsageError("dropsingletons needs the effects in pfe1(). Add it, or leave it out.")
    return replace(model, absorb=absorb, keep_singletons="dropsingletons" not in given)


def variance_of(given: Mapping[str, str], names: FullNames) -> Variance:
    """Return the variance that acreg's options ask for. It is always at least robust."""
    for name in (each for each in given if each in _NEEDS):
        absent = [other for other in _NEEDS[name] if other not in given]
        if absent:
            raise UsageError(f"The option {name} needs {' and '.join(absent)}.")
    if "cluster" in given and given.keys() & {"spatial", "time"}:
        raise UsageError("As in acreg, cluster() cannot go with spatial or time(). Choose one.")
    variance = Variance(robust=True, cluster=words(given.get("cluster", "")))
    own, between = (_lags(given, name) for name in ("lagcutoff", "lagdistcutoff"))
    tapered = "hac" in given
    if "time" in given:
        # acreg counts lags in the time variable's own units, whatever tsset says.
        variance = replace(variance, time=given["time"], panel=given["id"], delta=1.0, bw=own + 1)
    if own and not tapered:
        variance = replace(variance, bw=own, kernel="truncated")
    if "spatial" not in given:
        return variance
    spatial = {
        opt.conley.name: tuple(names.varlist(given[name]) for name in ("latitude", "longitude")),
        opt.cutoff.name: number("distcutoff", given["distcutoff"]),
        opt.spatial_kernel.name: "bartlett" if "bartlett" in given else "uniform",
        opt.distance.name: "acreg",
        SPATIAL_LAGS: (between, tapered),
    }
    return replace(variance, further=tuple(spatial.items()))


def _lags(given: Mapping[str, str], name: str) -> int:
    lags = whole_number(name, given.get(name, "0"))
    if not 0 <= lags < 2**52:
        raise UsageError(f"{name}() must be a number of periods from 0, not {lags}.")
    return lags
