"""The options of Stata's IV commands, and what they mean for the variance."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.spec import Model, Variance
from weakcs.data.table import shown
from weakcs.stata import acreg, censored, ivreg_ss, reghdfe, xtabond2
from weakcs.stata.choices import known_signatures, named, refuse
from weakcs.stata.syntax import (
    LineOption,
    abbreviates,
    number,
    split,
    take,
    unknown,
    whole_number,
    words,
)

# Those whose results in e() can be read, and those that a line at the shell may name.
ESTIMATORS = (
    "ivregress",
    "ivreg2",
    "ivreghdfe",
    "xtivreg",
    "xtivreg2",
    *censored.KINDS,
    "xtabond2",
)
LINE_ESTIMATORS = (*ESTIMATORS, "ivreg", "regress", "reghdfe", "acreg", "ivreg_ss")
OFFICIAL = ("ivregress", "ivreg", "regress", "xtivreg", *censored.KINDS)
_ABSORBING = ("ivreghdfe", "reghdfe")
IVREGRESS_METHODS = ("2sls", "liml", "gmm")

# Options that shape the model or its variance.
_COMMON = words("Robust CLuster() vce() SMall NOConstant")
_IVREG2 = words("bw() KERnel() dkraay() Tvar() Ivar()")
_MODEL: dict[str, Sequence[str]] = {
    "ivregress": [*_COMMON, "Hasconstant", "Absorb()"],
    "ivreg2": [*_COMMON, *_IVREG2],
    **dict.fromkeys(_ABSORBING, (*_COMMON, *_IVREG2, "Absorb()", "NOAbsorb", *reghdfe.COUNTS)),
    **dict.fromkeys(("ivreg", "regress"), (*_COMMON, "Hasconstant")),
    "xtivreg": [*_COMMON, "fe", "fd", "Ivar()", "Tvar()"],
    "xtivreg2": [*_COMMON, *_IVREG2, "fe", "fd"],
    **censored.OPTIONS,
    "acreg": acreg.OPTIONS,
    "ivreg_ss": ivreg_ss.OPTIONS,
    "xtabond2": xtabond2.OPTIONS,
}
# Options that choose the point estimate, on which no robust test depends.
_IVREGRESS_ESTIMATE = words("WMATrix() Center Igmm eps() weps() ITERate() log nolog")
_IVREG2_ESTIMATE = words("liml gmm gmm2s cue coviv fuller() Kclass() wmatrix()")
# Options that change only what Stata prints, saves or checks.
_OUTPUT = words(
    "first NOHEader DEPname() EForm() COEFLegend NOOMITted omitted vsquish NOEMPTYcells "
    "BASElevels ALLBASElevels NOPValues NOFVLABel cformat() pformat() sformat() nolstretch PERfect "
    "lstretch EMPTYcells NOBASElevels NOALLBASElevels FVLABel fvwrap() fvwrapon()"
)
_IVREG2_OUTPUT = words(
    "ffirst sfirst rf savefirst saverf savesfirst SAVEFPrefix() SAVERFPrefix() SAVESFPrefix() "
    "orthog() ENDOGtest() REDundant() noid NOFOoter NOOUTput plus title() subtitle() bvclean "
    "nocollin skipcoll useqr RESiduals RESiduals() TOLerance() ITERate() POOLsize() "
    "partial() fwl() dropfirst droprf dropsfirst"
)
_OWN_OUTPUT = {
    "ivregress": words("TOLerance() ITERate() SAVEfe RESiduals RESiduals()"),
    "ivreg": words("Beta plus PSCore()"),
    "regress": words("Beta plus tsscons NOTABle"),
    **dict.fromkeys(_ABSORBING, reghdfe.IDLE),
    **censored.IDLE,
    "acreg": acreg.IDLE,
    "ivreg_ss": ivreg_ss.IDLE,
    "xtabond2": xtabond2.IDLE,
}

_REFUSED_XTIVREG = dict.fromkeys(("re", "be", "EC2sls", "nosa", "REGress"), "Use fe or fd.")
_REFUSED_IVREG2 = {
    "center": "The tests never centre the moments; leave it out.",
    "sw": "Cluster by the panel variable instead.",
    "kiefer": "Cluster by the panel variable instead.",
    **dict.fromkeys(("psd0", "psda"), "Use the Bartlett kernel, or cluster in one way."),
    "smatrix()": "Give weakcs a moments file with your own covariance.",
    "b0()": "Put the value to test in null().",
    **dict.fromkeys(("dofminus()", "sdofminus()"), "Use xtivreg2 or ivreghdfe, which count."),
    "nopartialsmall": "Partialled-out regressors always count; leave it out.",
    **dict.fromkeys(("fvall", "fvsep"), "Choose base levels with ib#. instead."),
    "cache()": "Give the model and the data as they were before they were cached.",
}
# ivregress has its own shortest forms.
_KERNELS = {
    "BArtlett": "bartlett",
    "NWest": "bartlett",
    "PArzen": "parzen",
    "GAllant": "parzen",
    "QUadraticspectral": "qs",
    "ANdrews": "qs",
}


def refuse_unsupported(estimator: str, options: list[LineOption]) -> None:
    """Raise UsageError at any option of this estimator that the tests cannot follow."""
    if estimator in censored.KINDS:
        refuse(options, censored.REFUSED)
    elif estimator in ("acreg", "xtabond2"):
        refuse(options, acreg.REFUSED if estimator == "acreg" else xtabond2.REFUSED)
    elif estimator not in ("ivregress", "ivreg", "regress", "ivreg_ss"):
        refuse(options, _REFUSED_XTIVREG if estimator == "xtivreg" else _REFUSED_IVREG2)


def implied_estimator(options: list[LineOption]) -> str:
    """Return the command that a line without one stands for."""
    if take(options, ("Absorb()", "NOAbsorb"))[0]:
        return "ivreghdfe"
    return "xtivreg2" if take(options, ("fe", "fd"))[0] else "ivreg2"


def read_options(
    estimator: str, method: str | None, options: list[LineOption]
) -> tuple[dict[str, str], list[str]]:
    """Return the options that bear on the tests, by full name, and notes on the rest."""
    refuse_unsupported(estimator, options)
    official = estimator in (*OFFICIAL, "acreg", "ivreg_ss", "xtabond2")
    estimate = _IVREGRESS_ESTIMATE if method == "gmm" else () if official else _IVREG2_ESTIMATE
    if estimator == "reghdfe":
        estimate += ("ESTimator()",)
    output = _OUTPUT + (() if official else _IVREG2_OUTPUT) + _OWN_OUTPUT.get(estimator, ())
    known = [*_MODEL[estimator], *estimate, *output]
    given, others = take(options, known)
    if others:
        owner = f"weakcs or {estimator}" + (f" {method}" if method else "")
        raise unknown(others[0], [*known, *known_signatures()], owner)
    # These values are not used, but are checked: k(qs), meant as kernel(qs), reads as kclass().

    for name in ("kclass", "fuller"):
        if name in given:
            number(name, given[name])
    notes = []
    chosen = (method if method != "2sls" else None) or named(given, estimate)
    if chosen:
        notes.append(f"The tests do not depend on the estimator ({chosen}); Wald is that of 2SLS.")
    idle = named(given, [s for s in output if s not in estimate])
    if idle:
        notes.append(f"Accepted, but these bear only on Stata's own output: {idle}.")
    if estimator in censored.KINDS and given.get("vce") in censored.MODEL_BASED:
        if given["vce"] == "opg":
            notes.append("The tests use the observed information, and not vce(opg).")
        given["vce"] = "conventional"
    if method == "gmm" and not given.keys() & {"vce", "robust", "cluster"}:
        given["vce"] = given.get("wmatrix", "robust")
    if "gmm" in given and not given.keys() & {"vce", "robust", "cluster", "bw", "dkraay"}:
        given["robust"] = ""
        notes.append("As in old releases of ivreg2, the option gmm implies robust.")
    return given, notes


def variance_of(given: Mapping[str, str]) -> Variance:
    """Return the variance that the options ask for, given as `read_options` returns them."""
    automatic = given.get("bw") == "auto"
    bw = number("bw", given["bw"]) if "bw" in given and not automatic else None
    dkraay = whole_number("dkraay", given["dkraay"]) if "dkraay" in given else None
    variance = Variance(
        robust="robust" in given,
        cluster=tuple(given.get("cluster", "").split()),
        # dkraay() is a bandwidth, so the same one again adds nothing.
        bw="auto" if automatic else None if bw == dkraay else bw,
        kernel=given.get("kernel"),
        time=given.get("tvar"),
        panel=given.get("ivar"),
        dkraay=dkraay,
        small="small" in given,
    )
    return with_vce(variance, given["vce"]) if "vce" in given else variance


def with_vce(variance: Variance, vce: str) -> Variance:
    """Return the variance with what the official commands' vce() asks for."""
    kind, *rest = vce.replace(",", " ").split() or [""]
    if abbreviates(kind, "Robust") and not rest:
        return replace(variance, robust=True)
    if abbreviates(kind, "CLuster") and rest and variance.cluster in ((), tuple(rest)):
        return replace(variance, cluster=tuple(rest))
    if kind == "hac" and variance.bw is None and variance.kernel is None:
        kernel = next((k for s, k in _KERNELS.items() if rest and abbreviates(rest[0], s)), None)
        if kernel is None or len(rest) != 2 or not rest[1].isdecimal():
            raise UsageError(
                f"vce({vce:.60}) is not supported here. Give a kernel and a number of lags, as in "
                "vce(hac bartlett 4)."
            )
        return replace(variance, robust=True, kernel=kernel, bw=whole_number("vce", rest[1]) + 1)
    if any(abbreviates(kind, s) for s in ("UNadjusted", "CONVentional", "ols")) and not rest:
        if not (variance.robust or variance.cluster):
            return variance
    elif not (abbreviates(kind, "CLuster") and rest) and kind != "hac":
        raise UsageError(
            f"vce({shown(vce)[1:-1]}) is not supported. Use vce(unadjusted), vce(robust), "
            "vce(cluster VAR) or vce(hac KERNEL LAGS)."
        )
    raise UsageError(f"vce({vce:.60}) contradicts another option on the variance. Keep one.")


def with_effects(
    estimator: str, model: Model, variance: Variance, declared_panel: str | None
) -> tuple[Model, Variance, list[str]]:
    """Return the model and variance with the estimator's own defaults, and notes on them."""
    notes = []
    absorbs = estimator in _ABSORBING and model.absorb
    if absorbs:
        # Slopes alone do not bring back the constant that absorb() takes away.
        terms = split(" ".join(model.absorb), r"\s+")
        intercepts = any("##" in term or not re.search(r"\bc\.", term) for term in terms)
        model = replace(model, constant=model.constant and intercepts)
    if absorbs or estimator in ("ivreg", "regress", "reghdfe", "xtivreg"):
        variance = replace(variance, small=True)
    if estimator == "xtabond2":
        variance = xtabond2.clustered_by_panel(variance, declared_panel)
    if estimator == "xtivreg":
        if variance.robust and not variance.cluster:
            panel = variance.panel or declared_panel
            if not panel:
                raise UsageError(f"xtivreg's vce(robust) clusters by the panel: add {opt.panel}.")
            variance = replace(variance, cluster=(panel,))
        if variance.cluster:
            notes.append("The tests follow xtivreg's vce(), which weakiv would ignore.")
    return model, variance, notes


def bears_on_tests(estimator: str, option: LineOption) -> bool:
    """Return whether an option's argument is used. That of title(), for one, is not."""
    idle = (*_OUTPUT, *_IVREG2_OUTPUT, *_OWN_OUTPUT.get(estimator, ()))
    return not take([option], (s for s in idle if s not in ("partial()", "fwl()")))[0]
