"""Simulated coverage of the 95% sets in the examples of docs/gmm.md, or in nonlinear models.

Run as: python -m benchmarks.study.gmm [nonlinear] [SAMPLES]
A set covers the true value exactly when the p-value there is 0.05 or more, so that is counted.
"""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np

import weakcs
from benchmarks.study.nonlinear_models import MODELS, Model

MADE = runpy.run_path(str(Path(__file__).resolve().parents[2] / "fixtures" / "make_gmm.py"))
TESTS = ("ar", "lm", "cqlr", "clr")
# CLR is simulated, so it gets one sample in this many.
CLR_EVERY, CLR_DRAWS = 5, 2048

# Each example's true value, its tests, and its arguments to weakcs.moment_conditions.
EXAMPLES = {
    "normal": (MADE["MU"], TESTS, {"parameter": "mu", "moments": ["mu - x", "mu^2 + 1 - x^2"]}),
    "panel": (
        MADE["RHO"],
        TESTS,
        {
            "parameter": "rho",
            "moments": [
                "y1 * (y3 - y2 - rho*(y2 - y1))",
                "y1 * (y4 - y3 - rho*(y3 - y2))",
                "y2 * (y4 - y3 - rho*(y3 - y2))",
                "(y4 - rho*y3) * (y3 - y2 - rho*(y2 - y1))",
            ],
        },
    ),
    "threshold": (
        MADE["THRESHOLD"],
        ("ar",),
        {
            "parameter": "gamma",
            "moments": "y - b*x - d*x*(q <= gamma)",
            "instruments": "i.band i.band#c.z",
            "nuisance": "b d",
            "bounds": {"gamma": (-1, 1)},
        },
    ),
    "euler": (
        MADE["GAMMA"],
        TESTS,
        {
            "parameter": "gamma",
            "moments": "beta * r * growth^(-gamma) - 1",
            "instruments": "L.r L.growth",
            "nuisance": "beta",
            "bounds": {"gamma": (-10, 30)},
            "time": "t",
        },
    ),
}


def coverage(name: str, samples: int) -> dict[str, float]:
    truth, tests, arguments = EXAMPLES[name]
    covered: dict[str, list[bool]] = {test: [] for test in tests}
    for seed in range(samples):
        conditions = weakcs.moment_conditions(MADE[name](np.random.RandomState(seed)), **arguments)
        for test in tests:
            if test != "clr" or seed % CLR_EVERY == 0:
                draws = CLR_DRAWS if test == "clr" else None
                covered[test].append(weakcs.p_value(conditions, test, truth, draws=draws) >= 0.05)
    return {test: 100 * float(np.mean(hits)) for test, hits in covered.items()}


def profiled_coverage(model: Model, samples: int) -> list[float]:
    """Percentages of samples: covered by AR, LM and CQLR, then refused."""
    truth, counts = next(iter(model.truth.values())), np.zeros(4)
    for seed in range(samples):
        try:
            with warnings.catch_warnings(action="ignore", category=weakcs.ValidityWarning):
                conditions = weakcs.moment_conditions(model.data(seed), **model.arguments())
                counts[:3] += [weakcs.p_value(conditions, t, truth) >= 0.05 for t in TESTS[:3]]
        except weakcs.WeakcsError:
            counts[3] += 1
    return list(100 * counts / samples)


def nonlinear(samples: int = 300) -> None:
    print("| model | AR | LM | CQLR | refused |\n" + "| --- " * 5 + "|")
    for name, model in MODELS.items():
        cells = (f"{share:.1f}" for share in profiled_coverage(model, samples))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(samples: int = 1000) -> None:
    print("| example | AR | LM | CQLR | CLR |\n| --- | --- | --- | --- | --- |")
    for name in EXAMPLES:
        found = coverage(name, samples)
        cells = (f"{found[test]:.1f}" if test in found else "n/a" for test in TESTS)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    (nonlinear if "nonlinear" in sys.argv else main)(*map(int, filter(str.isdigit, sys.argv[1:])))
