"""The line of xtabond2 (Roodman 2009), for difference and system GMM."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from weakcs.core import options as opt
from weakcs.core.dynamic import Dynamic, Equation, InstrumentGroup
from weakcs.core.errors import UsageError
from weakcs.core.spec import Model, Variance
from weakcs.covariance.clustered import STACKED
from weakcs.data.table import shown
from weakcs.stata.choices import refuse
from weakcs.stata.syntax import (
    LineOption,
    abbreviates,
    command_and_options,
    split,
    take,
    take_all,
    whole_number,
    words,
)

OPTIONS = words("Robust Cluster() TWOstep NOConstant NOLeveleq ORthogonal SMall H()")
IDLE = words("ARtests() ARLevels NODiffsargan SVMat SVVar NOMata DPDS2")
REFUSED = dict.fromkeys(("pca", "COMPonents()"), "Use collapse, or fewer lags, in gmm().")
_GROUPS = ("IVstyle()", "GMMstyle()")
_IV = words("Equation() Passthru MZ")
_GMM = words("Equation() Laglimits() Collapse Passthru SPlit")
_EQUATIONS: dict[str, Equation] = {"Diff": "diff", "Level": "level", "Both": "both"}
_TESTED: dict[str, Equation] = {"diff": "diff", "lev": "level", "level": "level", "sys": "both"}
_ROBUST = (
    "The tests are clustered by panel though the line is not robust, as a panel's transformed "
    "errors depend on each other. weakiv would take them as independent."
)


def without_groups(options: list[LineOption]) -> tuple[list[LineOption], list[LineOption]]:
    """Return each iv() and gmm(), which may be repeated, and then the other options."""
    groups = [each for each in options if not take([each], _GROUPS)[1]]
    return [each for each in groups if each.argument], [o for o in options if o not in groups]


def equation(text: str) -> Model:
    """Return the model of `y x1 x2`, whose regressors get their roles from the instruments."""
    y, *regressors = split(text.strip(), r"\s+")
    # A term such as L(0/1).y may stand alone, as it gives the regressors too.
    return Model(y, (" ".join(regressors) or y,), ())


def with_instruments(
    model: Model,
    groups: list[LineOption],
    given: Mapping[str, str],
    spelled: Callable[[str], str],
) -> tuple[Model, list[str]]:
    """Add the instruments and the estimator, and return notes. `spelled` writes a varlist out."""
    system, notes, read = "noleveleq" not in given, [], []
    for group in (each for option in groups for each in _groups(option, spelled, system=system)):
        if system or group.equation != "level":
            read.append(group if system else replace(group, equation="diff"))
        else:
            notes.append("As in xtabond2, noleveleq leaves out the instruments of the levels.")
    if not read:
        raise UsageError("The line has no instruments. Give them in gmm() and iv().")
    h = whole_number("h", given.get("h", "3"))
    if h not in (1, 2, 3):
        raise UsageError(f"h() must be 1, 2 or 3, not {h}.")
    probability = model.weight is not None and model.weight.kind == "pweight"
    twostep, clustered = "twostep" in given, "cluster" in given
    robust = "robust" in given or clustered or (probability and not twostep)
    dynamic = Dynamic(tuple(read), system, "orthogonal" in given, h, twostep, robust, clustered)
    z, constant = tuple(group.varlist for group in read), system and "noconstant" not in given
    notes += [_ROBUST] * (not robust)
    return replace(model, z=z, constant=constant, dynamic=dynamic), notes


def tested_on(model: Model, eq: str | None) -> Model:
    """Return the model with weakiv's eq(), which chooses the rows of the tests."""
    if eq is None:
        return model
    if model.dynamic is None:
        raise UsageError("eq() chooses an equation of xtabond2. Leave it out.")
    if eq not in _TESTED:
        raise UsageError(f"eq() must be diff, lev or sys, not {shown(eq)}.")
    if eq != "diff" and not model.dynamic.system:
        raise UsageError(f"eq({eq}) needs the equation in levels, which noleveleq leaves out.")
    return replace(model, dynamic=replace(model.dynamic, tested=_TESTED[eq]))


def clustered_by_panel(variance: Variance, declared_panel: str | None) -> Variance:
    """Return the tests' variance, which is clustered by panel unless the line has clusters."""
    panel = variance.panel or declared_panel
    if not panel:
        raise UsageError(f"xtabond2 needs the panel's variables: add {opt.panel} and {opt.time}.")
    cluster = variance.cluster or (panel if panel.isidentifier() else f"`{panel}`",)
    return replace(variance, cluster=cluster, further=(*variance.further, (STACKED, True)))


def _groups(
    option: LineOption, spelled: Callable[[str], str], *, system: bool
) -> list[InstrumentGroup]:
    """Read one iv() or gmm(), of which split makes two."""
    is_gmm = abbreviates(option.name, _GROUPS[1])
    varlist, suboptions = command_and_options(option.argument or "")
    name = "gmm()" if is_gmm else "iv()"
    if not varlist:
        raise UsageError(f"{name} names no variable.")
    if is_gmm:
        refuse(
            suboptions, {"Orthogonal": "Backward deviations are not built; leave it out of gmm()."}
        )
    given = take_all(suboptions, _GMM if is_gmm else _IV, name)
    word = given.get("equation", "both")
    equation = next((e for s, e in _EQUATIONS.items() if abbreviates(word, s)), None)
    if equation is None:
        raise UsageError(f"equation() must be diff, level or both, not {shown(word)}.")
    if system and equation == "both" and "passthru" in given:
        raise UsageError(f"As in xtabond2, passthru in {name} needs equation(diff) or (level).")
    lags = _lags(given.get("laglimits", ". .")) if is_gmm else None
    switches = ("collapse" in given, "passthru" in given, "mz" in given)
    group = InstrumentGroup(spelled(varlist), equation, lags, *switches)
    if not (lags and "split" in given and system and equation == "both"):
        return [group]
    in_levels = replace(group, equation="level", lags=(lags[0] - 1, lags[0] - 1))
    return [replace(group, equation="diff"), in_levels]


def _lags(text: str) -> tuple[int, int | None]:
    """Read the first and last lag. As in xtabond2, they may come in either order."""
    if not re.fullmatch(r"(?:-?\d{1,9}|\.)\s+(?:-?\d{1,9}|\.)", text):
        raise UsageError(f"laglimits() takes two lags, as in (2 4) or (2 .), not {shown(text)}.")
    first, last = (None if word == "." else int(word) for word in text.split())
    first = 1 if first is None else first
    return (first, None) if last is None else (min(first, last), max(first, last))
