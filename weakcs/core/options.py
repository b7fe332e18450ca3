"""The table of options. Flags, help, batch keys and Python keywords all follow from it.

A message names an option as in f"Add {opt.time}.", and the user's door then spells it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from weakcs.core import shares as share_values
from weakcs.core.errors import UsageError, suggestion
from weakcs.core.horizons import MAX_HORIZON, horizon_list
from weakcs.core.option import Option, Section
from weakcs.core.values import (
    bandwidth,
    codes,
    expressions,
    optional_texts,
    ranges,
    real,
    reals,
    switch,
    text,
    texts,
    whole,
)

# Values under their options' names. None, False and an empty list count as not given.
Given = Mapping[str, object]
GRID_POINTS_RANGE = (2, 100_000)

MODEL = Section("Model")
y = MODEL.add("y", text, "VAR", "The outcome.", stata="the outcome")
x = MODEL.add(
    "x", texts, "VARLIST", "The endogenous regressor, or several.", stata="the endogenous list"
)
z = MODEL.add("z", texts, "VARLIST", "The excluded instruments.", stata="the instrument list")
controls = MODEL.add(
    "controls", optional_texts, "VARLIST", "Exogenous regressors.", stata="the exogenous list"
)
noconstant = MODEL.add("noconstant", switch, "", "Leave out the constant.")
absorb = MODEL.add("absorb", texts, "VARLIST", "Fixed effects to absorb, as in reghdfe.")
condition = MODEL.add(
    "if",
    text,
    "EXPR",
    "Use the rows where this Stata expression is true.",
    python="condition",
    stata="if",
)
aweight = MODEL.add("aweight", text, "VAR", "Analytic weights.", stata="[aweight]")
pweight = MODEL.add(
    "pweight", text, "VAR", "Probability weights; they imply --robust.", stata="[pweight]"
)
fweight = MODEL.add("fweight", text, "VAR", "Frequency weights.", stata="[fweight]")
model = MODEL.add(
    "model",
    text,
    "NAME",
    "linear (default), probit or tobit.",
    choices=("linear", "probit", "tobit"),
    stata="the command ivprobit or ivtobit",
    stata_values={"probit": "ivprobit", "tobit": "ivtobit"},
)
ll = MODEL.add("ll", real, "VALUE", "A tobit's lower limit.")
ul = MODEL.add("ul", real, "VALUE", "A tobit's upper limit.")

HORIZONS = Section("Local projections", stata="not available")
horizons = HORIZONS.add(
    "horizons",
    horizon_list,
    "NUMLIST",
    f"Take y at t + h for each h, as in 0/20 or 0(4)20; up to {MAX_HORIZON}. Needs --time.",
)
cumulative = HORIZONS.add("cumulative", switch, "", "Sum y and x over t to t + h.")

MOMENTS = Section("Moment conditions")
parameter = MOMENTS.add(
    "parameter", texts, "NAMES", "The parameter to test, or several for a joint test."
)
moment = MOMENTS.add(
    "moment", expressions, "EXPR", "An expression of mean zero; repeat for each.", python="moments"
)
instruments = MOMENTS.add(
    "instruments", texts, "VARLIST", "Multiply each moment by these and a constant."
)
nuisance = MOMENTS.add(
    "nuisance", texts, "NAMES", "Parameters to profile out; those in braces need no naming."
)
bounds = MOMENTS.add(
    "bounds", ranges, "NAME=LOW:HIGH", "A parameter's range; an end may be left blank."
)
start = MOMENTS.add(
    "start", ranges, "NAME=VALUE", "Starting values, for a model with nuisance parameters."
)
center = MOMENTS.add("center", switch, "", "Subtract the moments' mean in their variance.")

VARIANCE = Section("Variance (homoskedastic by default)")
robust = VARIANCE.add("robust", switch, "", "Robust to heteroskedasticity.")
cluster = VARIANCE.add("cluster", texts, "VAR [VAR]", "Cluster in one or two ways.")
bw = VARIANCE.add("bw", bandwidth, "N|auto", "Kernel bandwidth; HAC with --robust. Needs --time.")
kernel = VARIANCE.add("kernel", text, "NAME", "One of ivreg2's kernels (default: Bartlett).")
dkraay = VARIANCE.add("dkraay", whole, "N", "Driscoll-Kraay, with this bandwidth.")
time = VARIANCE.add(
    "time", text, "VAR", "The time variable, for lags and kernels.", stata="tsset", beside_line=True
)
panel = VARIANCE.add("panel", text, "VAR", "The panel identifier.", stata="xtset", beside_line=True)
delta = VARIANCE.add(
    "delta",
    real,
    "STEP",
    "The step of --time from one period to the next.",
    stata="tsset's delta()",
    beside_line=True,
)
conley = VARIANCE.add(
    "conley", texts, "LAT LON", "Conley's spatial variance, from degrees.", beside_line=True
)
cutoff = VARIANCE.add(
    "cutoff", real, "KM", "The distance past which rows are independent.", beside_line=True
)
spatial_kernel = VARIANCE.add(
    "spatial_kernel",
    text,
    "NAME",
    "The weight within the cutoff: uniform (default) or bartlett.",
    choices=("uniform", "bartlett"),
    beside_line=True,
)
distance = VARIANCE.add(
    "distance",
    text,
    "NAME",
    "haversine (default), or the formula of acreg or fixest.",
    choices=("haversine", "acreg", "fixest"),
    beside_line=True,
)
shares = VARIANCE.add(
    "shares",
    share_values.shares,
    "VARLIST",
    "A shift-share instrument's shares, for the AKM variance.",
    beside_line=True,
)
sector_clusters = VARIANCE.add(
    "sector_clusters",
    share_values.sector_clusters,
    "FILE",
    "Two columns: each share's name, and its cluster.",
    beside_line=True,
)
small = VARIANCE.add("small", switch, "", "Apply ivreg2's small-sample factor.")
residuals = VARIANCE.add(
    "residuals",
    text,
    "KIND",
    "reduced-form (default; weakiv's md), null (its lm; default with shares), or for wild "
    "leave-cluster-out.",
    choices=("reduced-form", "null", "leave-cluster-out"),
    stata="the option md or lm",
    stata_values={"null": "the option lm", "reduced-form": "the option md"},
)

INFERENCE = Section("Inference")
test = INFERENCE.add(
    "test",
    texts,
    "TESTS",
    "The tests to give.",
    batch="tests",
    python="tests",
    stata="the tests",
    stata_values={"auto": "the option auto"},
)
level = INFERENCE.add("level", real, "PERCENT", "The confidence level (default: 95).")
null = INFERENCE.add("null", reals, "VALUES", "The value of each tested coefficient (default: 0).")
method = INFERENCE.add(
    "method",
    text,
    "NAME",
    "exact, chebyshev or grid (default: exact if possible).",
    choices=("exact", "chebyshev", "grid"),
    beside_line=True,
)
kwt = INFERENCE.add("kwt", real, "SHARE", "LM's share of the K-J test's size (default: 0.8).")
gammalevel = INFERENCE.add(
    "gammalevel", real, "PERCENT", "LC's least coverage distortion (default: 5).", limits=(0, 50)
)
lcweight = INFERENCE.add(
    "lcweight",
    text,
    "NAME",
    "The weight in LC's score: 2sls (default) or efficient.",
    choices=("2sls", "efficient"),
)
hc = INFERENCE.add(
    "hc", whole, "N", "Scale residuals for leverage: in adj (default: 3) and ujive.", limits=(2, 3)
)
weighttype = INFERENCE.add(
    "weighttype",
    text,
    "NAME",
    "The bootstrap's weights: rademacher (default), webb or mammen.",
    choices=("rademacher", "webb", "mammen"),
)

APPROXIMATE = Section("Approximate sets")
tolerance = APPROXIMATE.add(
    "tolerance",
    real,
    "ERROR",
    "The error to aim for, in p-value (default: 0.003).",
    limits=(1e-10, 0.05),
    beside_line=True,
)
draws = APPROXIMATE.add("draws", whole, "N", "The number of simulation draws.", limits=(256, 2**22))
seed = APPROXIMATE.add(
    "seed", whole, "N", "The seed of the draws; every run uses the same default.", limits=(0, 2**64)
)
degree = APPROXIMATE.add(
    "degree",
    whole,
    "N",
    "Fit one Chebyshev polynomial of this degree.",
    limits=(4, 5000),
    beside_line=True,
)

GRID = Section("Grid (a baseline, as in weakiv)")
gridpoints = GRID.add(
    "gridpoints", whole, "N", "The number of points (default: 100).", limits=GRID_POINTS_RANGE
)
gridmult = GRID.add("gridmult", real, "FACTOR", "Its width, in Wald intervals (default: 2).")
gridmin = GRID.add("gridmin", real, "VALUE", "Its lowest point.")
gridmax = GRID.add("gridmax", real, "VALUE", "Its highest point.")

SEVERAL = Section("Several coefficients")
project = SEVERAL.add("project", texts, "VARLIST", "AR sets for these by projection; any variance.")
subset = SEVERAL.add("subset", texts, "VARLIST", "Subset AR test of these; homoskedastic only.")
conditional = SEVERAL.add("conditional", switch, "", "Sharper critical values for the subset test.")
strong = SEVERAL.add("strong", texts, "VARLIST", "Take these as strongly identified.")
testexog = SEVERAL.add("testexog", texts, "VARLIST", "Exogenous regressors that join the null.")
region = SEVERAL.add(
    "region", switch, "", "Find the joint region of two coefficients.", beside_line=True
)

SOURCE = Section("Reading DATA (only if it is ambiguous)", beside_line=True)
delimiter = SOURCE.add(
    "delimiter", text, "CHAR", "A character, or comma, tab, semicolon, pipe or space."
)
decimal = SOURCE.add("decimal", text, "CHAR", "The decimal mark.")
encoding = SOURCE.add("encoding", text, "NAME", "The text encoding, such as utf-8 or latin-1.")
sheet = SOURCE.add("sheet", text, "NAME", "The sheet of a workbook, or data frame of an R file.")
headings = SOURCE.add(
    "headings", whole, "N", "Rows under the names that are not observations.", limits=(0, 50)
)
summaries = SOURCE.add(
    "summaries", whole, "N", "Rows of sums or means that end the data.", limits=(0, 100)
)
missing = SOURCE.add("missing", codes, "TEXT", "Texts or codes that stand for a missing value.")

OUTPUT = Section("Output", beside_line=True)
format = OUTPUT.add(
    "format",
    text,
    "NAME",
    "table (default), json, csv, latex, markdown or html.",
    python="to_dict() or to_frame() or to_latex()",
)
output = OUTPUT.add("output", text, "FILE", "Write to FILE, whose extension may choose the format.")
plot = OUTPUT.add(
    "plot",
    text,
    "FILE",
    "Draw the p-values and sets: .png, .pdf or .svg.",
    python="plot()",
    stata="graph()",
)
verbose = OUTPUT.add(
    "verbose",
    switch,
    "",
    "Give each error bound in full, as the other formats always do.",
    python="to_dict()",
    stata="ereturn list",
)

SECTIONS = (
    *(MODEL, MOMENTS, VARIANCE, HORIZONS),
    *(INFERENCE, APPROXIMATE, GRID, SEVERAL, SOURCE, OUTPUT),
)
BY_NAME = {option.name: option for section in SECTIONS for option in section}
WEIGHTS = (aweight, pweight, fweight)


def require_known(names: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            raise UsageError(f"There is no option {name!r:.60}." + suggestion(str(name), choices))


def checked(given: Given, *groups: Iterable[Option]) -> dict[str, Any]:
    """Those of these options that were given, each checked and converted."""
    present = [option for group in groups for option in group if given.get(option.name) is not None]
    values = {option.name: option.kind(option, given[option.name]) for option in present}
    return {name: value for name, value in values.items() if value is not False and value != ()}
