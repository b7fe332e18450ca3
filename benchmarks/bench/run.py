"""Time weakcs beside its peers, and print the results as Markdown tables.

    python -m benchmarks.bench [ROW ...] [--data FOLDER]

This needs the `bench` extra, and Linux or macOS. The rows `dta` and `growth` need about 8 GB of
memory and 2 GB in TMPDIR.
"""

import argparse
import io
import os
import platform
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import weakcs
from benchmarks.bench import designs, workloads
from benchmarks.bench import wild_grid as bench_wild
from benchmarks.bench.lines import GIB, MB, WEAKCS, Line, duration, memory, sized, timed, within
from benchmarks.bench.timing import Work, call, cpu_time, measure, process
from benchmarks.bench.workloads import CANADA, CENSUS, CONTROLS, GMM_FOLDER, INSTRUMENTS, ROOT
from tests.support.references import assert_same_pieces, further_case
from weakcs.cli.main import main as run_command

MILLION = 10**6
THREE = ("ar", "lm", "cqlr")
JACKKNIFE = ("jar", "jlm")
PACKAGES = ("weakcs", "numpy", "scipy", "pandas", "statspai", "ivmodels", "pyfixest")

YOGO = {"y": "dc", "x": "rrf", "z": ["z1", "z2", "z3", "z4"]}
SCHOOLING = {"y": "lwage", "x": "education", "robust": True}
SIMULATED = ["--y", "y", "--x", "x", "--z", *INSTRUMENTS, "--controls", *CONTROLS]
GROWTH = {
    "robust": "--robust",
    "clustered": "--cluster firm",
    "two absorbed effects, clustered": "--absorb firm city --cluster firm",
    "HAC, quadratic spectral kernel": "--robust --bw 20 --kernel qs --time t",
}


def sets(frame: pd.DataFrame, tests: Sequence[str], **model: Any) -> Work:
    """From the data frame each time, so that nothing is kept from an earlier run."""

    def work() -> object:
        moments = weakcs.reduced_form(frame, **model)
        return [weakcs.confidence_set(moments, test) for test in tests]

    return call(work)


def command(path: Path, *options: str) -> Work:
    return process(WEAKCS, "all", path, *options, "--test", *THREE)


def statspai_sets(
    frame: pd.DataFrame, y: str, x: str, z: list[str], controls: list[str] | None = None
) -> Work:
    from statspai import weakrobust

    return call(lambda: weakrobust(frame, y, x, z, controls, test_vcov="robust"))


def canada_robust(data: Path) -> Iterator[Line]:
    frame = pd.read_csv(data / CANADA)
    ours, theirs = measure([sets(frame, THREE, **YOGO, robust=True), statspai_sets(frame, **YOGO)])
    yield timed("Canada, robust: AR, LM and CQLR", ours, "statspai", theirs, 1 / 30)


def canada_iid(data: Path) -> Iterator[Line]:
    from ivmodels import tests

    frame = pd.read_csv(data / CANADA)
    arrays = [frame[names].to_numpy() for names in (YOGO["z"], [YOGO["x"]], YOGO["y"])]
    inversions = (
        tests.inverse_anderson_rubin_test,
        tests.inverse_lagrange_multiplier_test,
        tests.inverse_conditional_likelihood_ratio_test,
    )
    peer = call(lambda: [invert(*arrays) for invert in inversions])
    ours, theirs = measure([sets(frame, THREE, **YOGO), peer])
    yield timed("Canada, homoskedastic: AR, LM and CQLR", ours, "ivmodels", theirs, 1 / 20)


def canada_simulated(data: Path) -> Iterator[Line]:
    frame = pd.read_csv(data / CANADA)
    works = [sets(frame, [test], **YOGO, robust=True) for test in ("clr", "cil")]
    *ours, theirs = measure([*works, statspai_sets(frame, **YOGO)])
    for test, cost in zip(("CLR", "CIL"), ours, strict=True):
        yield timed(f"Canada, robust: {test}", cost, "statspai's three sets", theirs, 1)


def startup(data: Path) -> Iterator[Line]:
    model = ["--y", "lwage", "--x", "educ", "--z", "z1", "z2", "z3", "--controls", "exper"]
    imports = "import pandas, scipy.linalg, scipy.special"
    whole, usage, theirs = measure(
        [
            process(WEAKCS, "ar", ROOT / "fixtures/wages.dta", *model, "--robust"),
            process(WEAKCS, "--help"),
            process(sys.executable, "-c", imports),
        ]
    )
    yield timed("`weakcs ar` on a small file, whole process", whole, f"`{imports}`", theirs, 1.25)
    yield timed("`weakcs --help`", usage, "the same", theirs, 0.3)


def census_30(data: Path) -> Iterator[Line]:
    frame = pd.read_csv(data / CENSUS)
    dummies, z, controls = workloads.census_dummies(frame)
    factors = {**SCHOOLING, "z": "i.qob#i.yob", "controls": "i.yob"}
    works = {
        "AR, LM and CQLR": (sets(frame, THREE, **factors), 0.1),
        "the same from dummy columns": (
            sets(dummies, THREE, **SCHOOLING, z=z, controls=controls),
            0.1,
        ),
        "CLR": (sets(frame, ["clr"], **factors), 3),
        "CIL": (sets(frame, ["cil"], **factors), 3),
    }
    peer = statspai_sets(dummies, "lwage", "education", z, controls)
    *ours, theirs = measure([*(work for work, _ in works.values()), peer])
    for (name, (_, most)), cost in zip(works.items(), ours, strict=True):
        work = f"Angrist-Krueger, 30 instruments, robust: {name}"
        yield timed(work, cost, "statspai's three sets", theirs, most)


def census_180(data: Path) -> Iterator[Line]:
    frame = pd.read_csv(data / CENSUS)
    z, controls = "i.qob#i.yob i.qob#i.sob", "i.yob i.sob"
    matrix = np.random.default_rng(0).standard_normal((len(frame), 240))
    works = [sets(frame, THREE, **SCHOOLING, z=z, controls=controls)]
    ours, theirs = measure([*works, call(lambda: np.linalg.qr(matrix))])
    work = "Angrist-Krueger, 180 instruments, robust: AR, LM and CQLR"
    yield timed(work, ours, f"`numpy.linalg.qr`, {len(frame):,} x 240", theirs, 1)
    model = ["--y", "lwage", "--x", "education", "--z", z, "--controls", controls, "--robust"]
    yield sized(command(data / CENSUS, *model)(), "1 GiB", GIB)


def long_file(data: Path) -> Iterator[Line]:
    rows = 10 * MILLION
    path = workloads.simulated_file(rows)
    # With city and t among the controls, all 22 columns are in use.
    whole = command(path, *SIMULATED, "city", "t", "--cluster", "firm")
    ours, theirs = measure([whole, call(lambda: pd.read_stata(path))])
    work = "10 million rows of 22 doubles in a .dta, clustered, whole process"
    yield timed(work, ours, "`pandas.read_stata`", theirs, 3)
    yield sized(ours, "1.5 times the columns plus 300 MB", 1.5 * rows * 22 * 8 + 300 * MB)


def absorbed(data: Path) -> Iterator[Line]:
    from pyfixest import feols

    frame = workloads.simulated(MILLION).astype({"firm": int, "city": int})
    model = {"y": "y", "x": "x", "z": INSTRUMENTS, "controls": CONTROLS}
    formula = f"y ~ {' + '.join(CONTROLS)} | firm + city | x ~ {' + '.join(INSTRUMENTS)}"
    ours, theirs = measure(
        [
            sets(frame, THREE, **model, absorb="firm city", cluster="firm"),
            call(lambda: feols(formula, frame, vcov={"CRV1": "firm"})),
        ]
    )
    work = "1 million rows, two absorbed effects, clustered: AR, LM and CQLR"
    yield timed(work, ours, "pyfixest's `feols`", theirs, 1)


def many_outcomes(data: Path) -> Iterator[Line]:
    """The target is for the command. The second line leaves out the start-up that both share."""

    def in_process(path: Path) -> None:
        with redirect_stdout(io.StringIO()):
            assert not run_command(["batch", str(path), "--format", "csv"])

    for rows in (20_000, 200_000):
        paths = workloads.outcome_batches(rows, 50)
        works = [process(WEAKCS, "batch", path, "--format", "csv") for path in paths]
        works += [call(partial(in_process, path)) for path in paths]
        one, every, one_started, every_started = measure([cpu_time(work) for work in works])
        work = f"A batch of 50 outcomes, {rows:,} rows, two absorbed effects, whole process, CPU"
        yield timed(work, every, "one outcome", one, 5)
        started = timed("the same, without start-up", every_started, "one outcome", one_started, 5)
        yield *started[:4], "none", ""


def many_dummies(data: Path) -> Iterator[Line]:
    model = {"y": "y", "x": "x", "z": INSTRUMENTS, "cluster": "county"}
    for levels in (3000, 20_000):
        frame = workloads.county_panel(levels)
        ours, theirs = measure(
            [
                sets(frame, THREE, **model, controls="w1 w2 i.county i.year"),
                sets(frame, THREE, **model, controls="w1 w2", absorb="county year"),
            ]
        )
        work = f"`i.county i.year` as controls, {levels:,} counties in {workloads.YEARS} years"
        yield timed(work, ours, "`--absorb county year`", theirs, 1.5)


def wild_bootstrap(data: Path) -> Iterator[Line]:
    frame, grid = workloads.clustered(5000, 50), np.linspace(-2, 3, 100)
    for k in (1, 4):
        z, controls = INSTRUMENTS[:k], CONTROLS[:3]
        model = {"y": "y", "x": "x", "z": z, "controls": controls, "cluster": "state"}
        given = frame, z, controls, "state", 9999, grid
        ours, plain, reduced = measure(
            [
                call(partial(weakcs.iv, frame, tests=["wild"], draws=9999, **model)),
                call(partial(bench_wild.by_scores, *given)),
                call(partial(bench_wild.by_quadratics, *given)),
            ]
        )
        work = f"Wild bootstrap's exact set, 9,999 draws, 50 clusters, k = {k}"
        yield timed(work, ours, "numpy on a 100-point grid", plain, 1)
        untargeted = timed("the same", ours, "that grid, from quadratic terms", reduced, 1)[:4]
        yield *untargeted, "none", ""


def census_simulated(data: Path) -> Iterator[Line]:
    frame = pd.read_csv(data / CENSUS)
    z, controls = "i.qob#i.yob i.qob#i.sob", "black smsa married i.division i.yob i.sob"
    for test in ("clr", "cil"):
        start = time.process_time()
        weakcs.iv(frame, **SCHOOLING, z=z, controls=controls, tests=[test])
        yield within(f"Angrist-Krueger, 180 instruments, robust: {test.upper()}", start, 60)


def jackknife(data: Path) -> Iterator[Line]:
    """The sets with 180 instruments are checked against a dense evaluation of the formulas."""
    frame = pd.read_csv(data / CENSUS)
    z, controls = "i.qob#i.yob i.qob#i.sob", "black smsa married i.division i.yob i.sob"
    start = time.process_time()
    found = weakcs.iv(frame, **SCHOOLING, z=z, controls=controls, tests=JACKKNIFE)
    yield within("Angrist-Krueger, 180 instruments: JAR and JLM", start, 60)
    expected = further_case(data.parent, "jar_ak91_180")["computed"]
    for test, key in zip(JACKKNIFE, ("jar_cset", "jlm_plain_cset"), strict=True):
        assert_same_pieces(found[test].confidence_set.intervals, expected[key])
    model = ["--y", "lwage", "--x", "education", "--z", z, "--controls", controls, "--robust"]
    whole = process(WEAKCS, "all", data / CENSUS, *model, "--test", *JACKKNIFE)
    yield sized(whole(), "2 GiB", 2 * GIB)


def jackknife_large(data: Path) -> Iterator[Line]:
    frame = pd.read_csv(data / CENSUS)
    model = {"z": "i.qob#i.yob#i.sob", "controls": "i.yob#i.sob"}
    start = time.process_time()
    found = weakcs.iv(frame, **SCHOOLING, **model, tests=JACKKNIFE)
    yield within(f"Angrist-Krueger, {found.to_dict()['k']:,} instruments: JAR and JLM", start, None)


def set_to_report(data: Path) -> Iterator[Line]:
    panel = {"z": INSTRUMENTS, "controls": CONTROLS, "absorb": "worker firm"}
    cases = {
        "45,000 rows, worker and firm effects": (workloads.workers_and_firms(), panel),
        "800 judges, 20,000 cases": (workloads.judges(), {"z": "i.judge", "absorb": "court"}),
    }
    for name, (frame, model) in cases.items():
        start = time.process_time()
        weakcs.iv(frame, y="y", x="x", **model, robust=True, tests="auto")
        yield within(f"auto, robust: {name}", start, 5)
    frame = workloads.simulated(MILLION)
    model = {"y": "y", "x": "x", "z": INSTRUMENTS, "controls": CONTROLS, "cluster": "firm"}
    works = [call(partial(weakcs.iv, frame, **model, tests=test)) for test in ("adj", "ar")]
    adjusted, plain = measure(works)
    yield timed("1 million rows, clustered: Adj", adjusted, "AR", plain, 3)


def gmm_cases(data: Path) -> Iterator[Line]:
    for name, line in workloads.GMM_CASES.items():
        file, *options = shlex.split(line)
        tests = [] if "--test" in options else ["--test", *THREE]
        start = time.process_time()
        with redirect_stdout(io.StringIO()):
            failed = run_command(["gmm", str(data / GMM_FOLDER / file), *options, *tests])
        yield (name, "", "", "failed", "5 s", "no") if failed else within(name, start, 5)


def gmm_large(data: Path) -> Iterator[Line]:
    for rows, controls, most in ((5000, 49, None), (100_000, 20, 60)):
        frame, model = workloads.poisson(rows, controls)
        start = time.process_time()
        weakcs.gmm(frame, **model, tests=THREE)
        yield within(f"Poisson, {rows:,} rows, a constant and {controls} controls", start, most)


def growth() -> Iterator[Line]:
    paths = [workloads.simulated_file(rows) for rows in (MILLION, 10 * MILLION)]
    for name, options in GROWTH.items():
        short, long = measure([command(path, *SIMULATED, *options.split()) for path in paths])
        times = duration(short.seconds), duration(long.seconds)
        peaks = memory(short.peak), memory(long.peak)
        ratios = f"{long.seconds / short.seconds:.1f}", f"{long.peak / short.peak:.1f}"
        yield name, *times, ratios[0], *peaks, ratios[1]


# Each row's work, and the file that it needs from --data.
ROWS: dict[str, tuple[Callable[[Path], Iterator[Line]], str | None]] = {
    "canada-robust": (canada_robust, CANADA),
    "canada-iid": (canada_iid, CANADA),
    "canada-simulated": (canada_simulated, CANADA),
    "startup": (startup, None),
    "ak30": (census_30, CENSUS),
    "ak180": (census_180, CENSUS),
    "ak180-simulated": (census_simulated, CENSUS),
    "dta": (long_file, None),
    "absorb": (absorbed, None),
    "outcomes": (many_outcomes, None),
    "dummies": (many_dummies, None),
    "wild": (wild_bootstrap, None),
    "jackknife": (jackknife, CENSUS),
    "jackknife-large": (jackknife_large, CENSUS),
    "auto": (set_to_report, None),
    "conley": (designs.conley, None),
    "akm0": (designs.akm0, designs.FOLDER),
    "examiners": (designs.examiners, designs.FOLDER),
    "dynamic": (designs.dynamic, None),
    "gmm": (gmm_cases, GMM_FOLDER),
    "gmm-large": (gmm_large, None),
}
NAMES = (*ROWS, "growth")


def compared(names: Iterable[str], data: Path) -> Iterator[Line]:
    for name in names:
        row, file = ROWS[name]
        if file and not (data / file).exists():
            yield name, "", "", f"not run: --data lacks {file}", "", ""
        else:
            yield from row(data)


def print_table(head: Line, lines: Iterable[Line]) -> None:
    print(f"\n| {' | '.join(head)} |\n|{' --- |' * len(head)}")
    for line in lines:
        print(f"| {' | '.join(line)} |", flush=True)


def installed(package: str) -> str:
    """Rows that have no peer run without the peers."""
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(NAMES)}")
    parser.add_argument(
        "--data",
        type=Path,
        default=ROOT.parent / "shared/data",
        metavar="FOLDER",
        help=f"where {CANADA} and {CENSUS} are",
    )
    arguments = parser.parse_args()
    names = arguments.rows or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"There is no row {unknown[0]}. Choose from {', '.join(NAMES)}.")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    packages = ", ".join(f"{name} {installed(name)}" for name in PACKAGES)
    print(f"{machine}; Python {platform.python_version()}, {packages}. Times are medians.")
    if chosen := [name for name in names if name in ROWS]:
        head = ("Work", "weakcs", "Yardstick", "Result", "Target", "Met")
        print_table(head, compared(chosen, arguments.data))
    if "growth" in names:
        times = ("Time, 1 million rows", "10 million", "Ratio")
        peaks = ("Peak memory, 1 million", "10 million", "Ratio")
        print_table(("Whole process, from a .dta", *times, *peaks), growth())
