"""Whole processes for spatial, shift-share and judge designs, and for dynamic panels."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.bench.lines import GIB, WEAKCS, Line, duration, memory
from benchmarks.bench.timing import Work, process
from benchmarks.bench.workloads import scratch
from tests.support.panels import dynamic_panel

FOLDER = "designs"
ADH_CONTROLS = (
    "t2 l_shind_manuf_cbp l_sh_popedu_c l_sh_popfborn l_sh_empl_f l_sh_routine33 l_task_outsource "
    "i.division"
)
_AKM0_FROM_PYTHON = f"""
import sys, pandas, scipy.sparse, weakcs
frame, shares = pandas.read_csv(sys.argv[1]), scipy.sparse.load_npz(sys.argv[2])
weakcs.iv(frame, y="d_sh_empl", x="shock", z="IV", controls="{ADH_CONTROLS}", aweight="weights",
          shares=shares, tests="ar")
"""


def _line(name: str, work: Work, most: float | None) -> Line:
    cost = work()
    met = "" if most is None else "yes" if cost.seconds <= most and cost.peak <= 2 * GIB else "no"
    target = "none" if most is None else f"{most:g} s and 2 GiB"
    return name, duration(cost.seconds), "none", f"{memory(cost.peak)}, one run", target, met


def conley(data: Path) -> Iterator[Line]:
    """The points are spread evenly over a box the size of the contiguous United States."""
    for rows, most in ((100_000, 5), (1_000_000, None)):
        rng, path = np.random.default_rng(rows), scratch() / "points.dta"
        z, w, u, v = rng.standard_normal((4, rows))
        where = {"lat": rng.uniform(25, 49, rows), "lon": rng.uniform(-125, -67, rows)}
        pd.DataFrame({"y": u + v, "x": z / 10 + v, "z": z, "w": w, **where}).to_stata(path)
        model = "--y y --x x --z z --controls w --conley lat lon --cutoff 100"
        for test in ("ar", "auto"):
            work = process(WEAKCS, test, path, *model.split())
            yield _line(f"Conley, {rows:,} points, 100 km: `{test}`", work, most)


def akm0(data: Path) -> Iterator[Line]:
    frame, long = (pd.read_csv(data / FOLDER / f"adh{end}.csv.xz") for end in ("", "_shares"))
    shares, folder = sparse.csr_array((long.share, (long.row, long.sector))), scratch()
    frame.join(pd.DataFrame(shares.toarray()).add_prefix("share")).to_stata(folder / "adh.dta")
    sic = pd.read_csv(data / FOLDER / "adh_sectors.csv").sic
    (sic // 10).rename(lambda j: f"share{j}").to_csv(folder / "sectors.csv", index_label="name")
    model = ["--y", "d_sh_empl", "--x", "shock", "--z", "IV", "--controls", ADH_CONTROLS]
    model += ["--aweight", "weights", "--shares", "share*"]
    model += ["--sector-clusters", str(folder / "sectors.csv")]
    work = process(WEAKCS, "ar", folder / "adh.dta", *model)
    yield _line("AKM0, Autor-Dorn-Hanson, 1,444 rows and 770 sectors", work, 2)
    pd.concat([frame] * 10).to_csv(folder / "adh.csv")
    sparse.save_npz(folder / "shares.npz", sparse.block_diag([shares] * 10, "csr"))
    files = folder / "adh.csv", folder / "shares.npz"
    work = process(sys.executable, "-W", "ignore", "-c", _AKM0_FROM_PYTHON, *files)
    yield _line("the same, with ten times the rows and the sectors, from Python", work, None)


def examiners(data: Path) -> Iterator[Line]:
    frame, larger = pd.read_csv(data / FOLDER / "fhl.csv.xz"), scratch() / "fhl.dta"
    keys = ["examiner", "ind_year"]
    copies = [frame.assign(**(frame[keys] + 10_000 * copy)) for copy in range(10)]
    pd.concat(copies).to_stata(larger, write_index=False)
    model = "--y ln_total_patents_appl --x dallowed --z i.examiner --absorb ind_year --robust"
    files = {"5,915": (data / FOLDER / "fhl.csv.xz", 12), "59,150": (larger, None)}
    for count, (path, most) in files.items():
        for test in ("ujive", "auto"):
            work = process(WEAKCS, test, path, *model.split())
            yield _line(f"{count} patent examiners: `{test}`", work, most)


def dynamic(data: Path) -> Iterator[Line]:
    path = scratch() / "panels.dta"
    dynamic_panel(panels=10_000, periods=15, gaps=0).to_stata(path, write_index=False)
    lines = {
        "difference GMM, 92 instruments": "y L.y w, gmm(L.y) iv(w) noleveleq robust",
        "system GMM, 119, `auto`": "y L.y w i.year, gmm(L.y) iv(w i.year) twostep robust auto",
        "two regressors, 223": "y L.y x w i.year, gmm(L.(y x)) iv(w i.year) robust",
    }
    for name, line in lines.items():
        work = process(WEAKCS, "iv", path, f"xtabond2 {line}", "--panel", "id", "--time", "year")
        yield _line(f"10,000 panels of 15 periods: {name}", work, 10)
