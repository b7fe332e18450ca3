"""How the methods compare, whether stated errors hold, and how well the tests cover."""

import argparse
import multiprocessing
import os
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.bench.workloads import ROOT
from benchmarks.study import bounds as study_bounds
from benchmarks.study import coverage as study_coverage
from benchmarks.study import methods as study_methods
from benchmarks.study.designs import DESIGNS, TUNING

PARTS = ("methods", "bounds", "coverage")


def print_markdown(rows):
    """Each row as soon as it is known, since the coverage table takes about two CPU hours."""
    for index, row in enumerate(rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
        if index == 0:
            print("|" + " --- |" * len(row))
    print()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data", metavar="FOLDER")
    parser.add_argument("--samples", type=int, default=study_coverage.SAMPLES, metavar="N")
    parser.add_argument("--designs", nargs="+", default=[""], metavar="PART_OF_NAME")
    parser.add_argument("--tuning", action="store_true", help="The designs that chose the rule.")
    tests = list(study_coverage.COLUMNS)
    parser.add_argument("--tests", nargs="+", default=tests, choices=tests, metavar="COLUMN")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="Save the coverage figures.")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, metavar="N")
    options = parser.parse_args()
    parts = [options.only] if options.only else PARTS
    if "methods" in parts and not options.data.is_dir():
        parser.error(f"{options.data} does not exist. Give --data, or choose another part.")
    if options.samples < 1:
        parser.error("--samples must be at least 1.")
    for part in options.designs:
        if not any(part in name for name in (TUNING if options.tuning else DESIGNS)):
            parser.error(f"No design in study/designs.py has {part!r} in its name.")
    with multiprocessing.get_context("spawn").Pool(options.jobs, threadpool_limits, (1,)) as pool:
        tables = {
            "methods": study_methods.table(options.data, pool),
            "bounds": study_bounds.table(pool),
            "coverage": study_coverage.table(options, pool),
        }
        for part in parts:
            print_markdown(tables[part])
