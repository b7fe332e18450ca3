"""The data on which speed is measured: two published sets, and a simulated one of any length."""

import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
CANADA = "yogo2004/CANQ.txt"
CENSUS = "applications/ak91_1930_39.csv.xz"

INSTRUMENTS = [f"z{j}" for j in range(1, 6)]
CONTROLS = [f"w{j}" for j in range(1, 13)]
ROWS_PER_FIRM, ROWS_PER_CITY = 20, 1000
YEARS = 30

# Nonlinear models, as arguments of `weakcs gmm`. Their files are in this folder, beside --data.
GMM_FOLDER = "../cases/gmm"
_INDEX = "a + b*x + g1*c1 + g2*c2 + g3*c3"
_THREE_CONTROLS = "--parameter b --nuisance a g1 g2 g3 --instruments z1-z3 c1-c3"
_RATIO = "--parameter r --nuisance m --moment 'cost - r*m' --moment 'qaly - m'"
GMM_CASES = {
    "Poisson, multiplicative error, 3 controls": (
        f"counts.csv {_THREE_CONTROLS} --moment 'y*exp(-({_INDEX})) - 1'"
    ),
    "the same, 1 control": (
        "counts.csv --parameter b --nuisance a g3 --instruments z1-z3 c3 "
        "--moment 'y*exp(-(a + b*x + g3*c3)) - 1'"
    ),
    "Poisson, additive error, 3 controls": (
        f"counts.csv {_THREE_CONTROLS} --moment 'y - exp({_INDEX})'"
    ),
    "Logit, 6 controls": (
        "binary.csv --parameter b --nuisance a g1 g2 g3 g4 g5 g6 --instruments z1-z3 c1-c6 "
        f"--moment 'yb - invlogit({_INDEX} + g4*c4 + g5*c5 + g6*c6)'"
    ),
    "Ratio of means": f"ratio.csv {_RATIO}",
    "the same, weakly identified": f"weak-ratio.csv {_RATIO}",
    "Cobb-Douglas production": (
        "production.csv --parameter al --nuisance A be --instruments z1-z3 "
        "--moment 'Ycd - A*K^al*L^be' --bounds al=0:1 be=0:1"
    ),
    "Euler equation, two assets": (
        "euler.csv --parameter be --nuisance ga --instruments L.g L.rf L.z --time t --null 1 "
        "--moment 'be*rf*g^(-ga) - 1' --moment 'be*rs*g^(-ga) - 1' --bounds be=0.5:1.5 ga=-20:100"
    ),
    "Median regression, projected (AR alone)": (
        "median.csv --parameter b a --project b --instruments z1 z2 "
        "--moment '(y <= a + b*x) - 0.5' --test ar"
    ),
}


def census_dummies(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Angrist and Krueger's data with 30 instruments and 9 controls as columns, and their names."""
    years = sorted(frame.yob.unique())
    z = {f"q{q}y{t}": (frame.qob == q) & (frame.yob == t) for q in (2, 3, 4) for t in years}
    controls = {f"y{t}": frame.yob == t for t in years[1:]}
    columns = {"lwage": frame.lwage, "education": frame.education, **z, **controls}
    return pd.DataFrame(columns).astype(float), list(z), list(controls)


def simulated(rows: int) -> pd.DataFrame:
    """22 doubles: y, x, the instruments and controls, two unsorted groupings, and the time t."""
    rng = np.random.default_rng(rows)
    data = {name: rng.standard_normal(rows) for name in INSTRUMENTS + CONTROLS}
    shared = np.zeros(rows)
    for name, size in (("firm", ROWS_PER_FIRM), ("city", ROWS_PER_CITY)):
        codes = rng.integers(rows // size, size=rows)
        shared += rng.standard_normal(rows // size)[codes]
        data[name] = codes.astype(float)
    error = rng.standard_normal(rows) * (1 + np.abs(data["z1"]))
    # The first stage stays equally strong at any length.
    first = sum(data[name] for name in INSTRUMENTS) * 10 / np.sqrt(rows)
    x = first + data["w1"] + shared + error / 2 + rng.standard_normal(rows)
    y = x / 2 - data["w2"] + shared + error
    return pd.DataFrame({"y": y, "x": x, **data, "t": np.arange(float(rows))}, copy=False)


def clustered(rows: int, clusters: int) -> pd.DataFrame:
    """The simulated data, with its firms shared out among `clusters` states."""
    frame = simulated(rows)
    return frame.assign(state=frame.firm % clusters)


def county_panel(counties: int) -> pd.DataFrame:
    """The simulated data as a panel of YEARS years, from which a tenth of the rows are missing."""
    county, year = np.divmod(np.arange(counties * YEARS), YEARS)
    frame = simulated(len(county)).assign(county=county, year=1990 + year)
    return frame.sample(frac=0.9, random_state=0).sort_index()


def poisson(rows: int, controls: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Counts with an endogenous x and one control in natural units; and `weakcs.gmm`'s model."""
    rng = np.random.default_rng(0)
    z, c, v = (rng.standard_normal(shape) for shape in ((rows, 3), (rows, controls), rows))
    x = 0.3 * z.sum(axis=1) + 0.7 * v
    y = rng.poisson(np.exp(0.5 + 0.5 * x + 0.05 * c.sum(axis=1) + 0.3 * v))
    c[:, 0] = 40 + 10 * c[:, 0]
    names = ["y", "x", "z1", "z2", "z3", *(f"c{j}" for j in range(controls))]
    index = " + ".join(["a", "b*x", *(f"g{j}*c{j}" for j in range(controls))])
    model = {
        "parameter": "b",
        "nuisance": ["a", *(f"g{j}" for j in range(controls))],
        "moments": f"y*exp(-({index})) - 1",
        "instruments": "z* c*",
    }
    return pd.DataFrame(np.column_stack([y, x, z, c]), columns=names), model


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="weakcs-bench-")


def scratch() -> Path:
    """A folder that is removed when Python exits."""
    return Path(_scratch().name)


@cache
def simulated_file(rows: int) -> Path:
    """A Stata file, which is removed when Python exits. It takes 176 bytes a row."""
    path = scratch() / f"{rows}.dta"
    simulated(rows).to_stata(path, write_index=False, version=118)
    return path


def outcome_batches(rows: int, outcomes: int) -> tuple[Path, Path]:
    """Write two batch files on one design with absorbed effects: for one outcome, and for all."""
    frame, rng = simulated(rows), np.random.default_rng(outcomes)
    columns = {f"y{j}": frame.y + rng.standard_normal(rows) for j in range(outcomes)}
    folder = scratch()
    frame.assign(**columns).to_stata(folder / "outcomes.dta", write_index=False, version=118)
    defaults = {
        "data": "outcomes.dta",
        "x": "x",
        "z": " ".join(INSTRUMENTS),
        "controls": " ".join(CONTROLS),
        "absorb": "firm city",
        "cluster": "firm",
        "tests": "ar lm cqlr",
    }
    head = "[defaults]\n" + "".join(f'{key} = "{value}"\n' for key, value in defaults.items())
    specs = [f'[[spec]]\ny = "{name}"\n' for name in columns]
    one, every = folder / "one.toml", folder / "every.toml"
    one.write_text(head + specs[0])
    every.write_text(head + "".join(specs))
    return one, every


def workers_and_firms(workers: int = 9000, firms: int = 900, years: int = 5) -> pd.DataFrame:
    """The simulated data as a panel in which a worker changes firm in one year of five."""
    rng, rows = np.random.default_rng(workers), np.arange(workers * years)
    moves = (rows % years == 0) | (rng.random(len(rows)) < 0.2)
    firm = rng.integers(firms, size=len(rows))[np.maximum.accumulate(rows * moves)]
    return simulated(len(rows)).assign(worker=rows // years, firm=firm)


def judges(count: int = 800, cases: int = 20_000, courts: int = 40) -> pd.DataFrame:
    """Cases that are assigned at random to the judges of their court."""
    rng = np.random.default_rng(count)
    judge, (u, e) = rng.integers(count, size=cases), rng.standard_normal((2, cases))
    x = rng.standard_normal(count)[judge] / 5 + u / 2 + e
    return pd.DataFrame({"y": x / 2 + u, "x": x, "judge": judge, "court": judge % courts})
