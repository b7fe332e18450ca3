"""Draws the coverage and power in docs/internals/coverage.csv, for docs/which-test.md."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.bench.workloads import ROOT
from benchmarks.study.coverage import COLUMNS

# A design belongs to the first kind whose pattern its name matches.
KINDS = {
    "Dynamic panels": "GMM",
    "Judges": "judges",
    "Shift-share": "sectors",
    "Spatial": "counties",
    "Autocorrelation": "HAC|Driscoll|local projection",
    "Panels": "panel|states",
    "Two-way clusters": "two-way",
    "Many instruments": r"k = \d\d",
    "Few or uneven clusters": r"^(?:\d|[1-4]\d) clusters|uneven",
    "50 clusters or more": "clusters",
    "Independent rows": "",
}
# With fewer samples in all, a point would be mostly noise.
LEAST_SAMPLES = 70


def pooled(study):
    kinds = pd.Series(None, index=study.index, dtype=object)
    for kind, pattern in KINDS.items():
        kinds[kinds.isna() & study.design.str.contains(pattern)] = kind
    study = study.assign(kind=kinds).dropna(subset="coverage")
    totals = study[["coverage", "power"]].mul(study.samples, axis=0).assign(n=study.samples)
    totals = totals.groupby([study.kind, study.test], sort=False).sum()
    return totals.div(totals.n, axis=0)[totals.n >= LEAST_SAMPLES]


def main():
    study = pd.read_csv(ROOT / "docs/internals/coverage.csv")
    found = pooled(study)
    tests = [test for test in COLUMNS if test in found.index.get_level_values("test")]
    kinds = [kind for kind in reversed(KINDS) if kind in found.index]
    across = (len(kinds) + 1) // 2
    figure = Figure(figsize=(1.6 * across + 1, 0.42 * len(tests) + 1.6), layout="constrained")
    axes = figure.subplots(2, across, sharey=True).ravel()
    for spare in axes[len(kinds) :]:
        spare.remove()
    for axis, kind in zip(axes, kinds, strict=False):
        own = found.loc[kind].reindex(tests)
        axis.axvline(95, color="0.6", linewidth=0.8)
        axis.plot(own.coverage, tests, "o", color="#1f4e79", label="Coverage (the line is 95%)")
        axis.plot(own.power, tests, "x", color="#c55a11", label="Power")
        axis.set(xlim=(0, 104), xticks=(0, 50, 100), ylim=(len(tests) - 0.5, -0.5))
        axis.set_title(kind, fontsize=9)
        axis.grid(axis="y", color="0.92")
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(ROOT / "docs/images/coverage.png", dpi=100)


if __name__ == "__main__":
    main()
