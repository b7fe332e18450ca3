"""The line of ivreg_ss (Adão, Kolesár and Morales), which has its whole model in options."""

import os
import re
from collections.abc import Mapping
from decimal import Decimal

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.notes import caution
from weakcs.core.shares import SectorFile
from weakcs.core.spec import Variance
from weakcs.stata.abbreviations import FullNames
from weakcs.stata.syntax import LineOption, number, take, words

OPTIONS = words("share_varlist() path_cluster() cluster_var() akmtype()")
IDLE = ("firststage()",)
_MODEL = words("endogenous_var() shiftshare_iv() control_varlist() weight_var() alpha() beta0()")
_BOTH_TYPES = "AR with the lm form is ivreg_ss's AKM0, and Wald is its AKM, whatever akmtype() is."


def as_equation(command: str, options: list[LineOption]) -> tuple[str, list[LineOption]]:
    """Write the model as `y w (x = z) [aw=v]`, and alpha() and beta0() as weakiv's options."""
    given, others = take(options, _MODEL)
    y, *qualifiers = command.split(None, 1) or [""]
    named = given.keys() | take(others, OPTIONS)[0].keys()
    for name in ("endogenous_var", "shiftshare_iv", "share_varlist"):
        if name not in named:
            raise UsageError(f"As in ivreg_ss, the line needs the option {name}().")
    if qualifiers and not re.match(r"if\b|in\b|\[", qualifiers[0]):
        raise UsageError("ivreg_ss takes one outcome. Put the controls in control_varlist().")
    if "alpha" in given:
        if not 0 < number("alpha", given["alpha"]) <= 0.5:
            raise UsageError(f"alpha() is the test's size, such as 0.05, not {given['alpha']}.")
        others.append(LineOption("level", f"{100 - 100 * Decimal(given['alpha']):f}"))
    if "beta0" in given:
        others.append(LineOption("null", given["beta0"]))
    lists = (
        f"{given.get('control_varlist', '')} ({given['endogenous_var']} = {given['shiftshare_iv']})"
    )
    weight = [f"[aweight={given['weight_var']}]"] if "weight_var" in given else []
    return " ".join([y, lists, *qualifiers, *weight]), others


def variance_of(
    given: Mapping[str, str], names: FullNames, folder: str
) -> tuple[Variance, list[str]]:
    """Return the shift-share variance, and notes on it. A relative path starts from `folder`."""
    if given.get("akmtype", "0") not in ("0", "1"):
        raise UsageError("akmtype() must be 0 or 1.")
    further: dict[str, object] = {opt.shares.name: (names.varlist(given["share_varlist"]),)}
    notes = [_BOTH_TYPES]
    if "path_cluster" in given:
        if "cluster_var" not in given:
            raise UsageError("path_cluster() needs cluster_var(), the clusters' variable there.")
        path = _path(given["path_cluster"], folder)
        further[opt.sector_clusters.name] = SectorFile(path, given["cluster_var"])
    elif "cluster_var" in given:
        notes.append(caution("As in ivreg_ss, cluster_var() does nothing without path_cluster()."))
    return Variance(further=tuple(further.items())), notes


def files_in(line: str | None, folder: str = "") -> list[str]:
    """List the files that a line's path_cluster() names. No output may replace them."""
    found = re.finditer(r'path_cluster\s*\(\s*(`?"[^"]*"\'?|[^()]*)', line or "")
    return [_path(each[1], folder) for each in found]


def _path(text: str, folder: str) -> str:
    """Like Stata's use, supply the extension .dta."""
    path = text.strip().removeprefix("`").removesuffix("'").strip('"').replace("\\", "/")
    path += ".dta" * (not os.path.splitext(path)[1])
    return os.path.join(folder, os.path.expanduser(path))
