"""Coverage, power and the share of unbounded sets of each 95% test, in samples of raw data.

They need no set: they are the p-values at the truth, at one alternative and at infinity.
"""

import csv
import zlib
from dataclasses import dataclass
from functools import partial
from itertools import count, islice, repeat

import numpy as np
from scipy import special

from benchmarks.study.designs import BETA, DESIGNS, TUNING
from weakcs import analysis, request
from weakcs.analysis.linear_model import LinearModel
from weakcs.core.errors import WeakcsError
from weakcs.core.spec import LEFT_OUT, Inference, Variance
from weakcs.data.table import frame_table
from weakcs.models.dynamic.sample import dynamic_sample
from weakcs.models.linear.design.build import DesignCache, DesignOptions
from weakcs.models.linear.fit import regress_sample
from weakcs.stata.line import read_line
from weakcs.statistics import registry

SAMPLES, ALPHA = 1000, 0.05
NULLS = np.array([BETA, BETA + 0.5, np.inf])
FIELDS = ("design", "test", "samples", "refused", "coverage", "power", "unbounded")


@dataclass(frozen=True)
class Column:
    """A test is run on one sample in `every`, so that the time goes to auto, which has a target.

    The error of a simulated p-value only blurs the level, so few `draws` are enough here. A
    test whose set costs less than its p-value is judged `by_set`. A slow test is run only with
    the numbers of `instruments` that it is meant for.
    """

    test: str
    residuals: str = "reduced-form"
    draws: int | None = None
    every: int = 4
    by_set: bool = False
    hc: int | None = None
    instruments: range = range(1, 10**6)


def _both(test, **options):
    label = registry.test(test).label
    return {label: Column(test, **options), f"{label} null": Column(test, "null", **options)}


FEW, MANY = range(1, 20), range(10, 10**6)
# To add a test, give it a line here.
COLUMNS = {
    "Wald": None,
    **_both("ar"),
    **_both("lm"),
    **_both("cqlr"),
    **_both("kj"),
    **_both("clr", draws=256, every=20),
    **_both("cil", draws=256, every=20),
    "Adj hc2": Column("adj", hc=2, instruments=FEW),
    "Adj hc3": Column("adj", hc=3, instruments=FEW),
    "Wild": Column("wild", draws=299, instruments=FEW),
    "Wild left out": Column("wild", LEFT_OUT, draws=299, instruments=FEW),
    "JAR": Column("jar", every=1),
    "JLM": Column("jlm", every=1),
    "UJIVE": Column("ujive", instruments=MANY),
    "tF": Column("tf", every=1, by_set=True),
    "LC": Column("lc", every=1),
    "Auto": Column("auto", draws=299, every=1),
}


def p_values(regression, columns, index, nulls=NULLS, wald=None):
    """Columns x nulls. NaN for a test that is refused, and -1 for one that skips this sample.

    `wald` is an estimate and its standard error, in the place of those of 2SLS.
    """
    found = np.full((len(columns), len(nulls)), np.nan)
    model = LinearModel(regression, Inference())
    for place, column in enumerate(columns):
        if column is None:
            estimate, error = wald or model.wald
            found[place] = 2 * special.ndtr(-np.abs((estimate - nulls) / error))
        elif index % column.every or regression.k not in column.instruments:
            found[place] = -1
        else:
            # Each sample has its own draws, so that their error averages out.
            inference = Inference(draws=column.draws, seed=index, hc=column.hc, sets=False)
            test = registry.test(column.test)
            try:
                procedure = test.prepare(model.for_test(test, column.residuals), inference, ALPHA)
                if column.by_set:
                    kept = procedure.invert()
                    found[place] = [*(null in kept for null in nulls[:2]), not kept.is_bounded]
                else:
                    found[place] = procedure.p_values(nulls)
            except WeakcsError:
                continue
    return found


def simulated(name, seed, labels):
    """`p_values` of one sample after another."""
    design, columns = (DESIGNS | TUNING)[name], [COLUMNS[label] for label in labels]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if hasattr(design, "line"):
        yield from _dynamic(design, columns, rng)
    model, variance = request.model(design.flags), request.variance(design.flags)
    samples = design.samples(rng) if hasattr(design, "samples") else map(design.sample, repeat(rng))
    designs = DesignCache()
    for index, sample in enumerate(samples):
        regression = analysis.regress_model(frame_table(sample), model, variance, designs)
        yield p_values(regression, columns, index)


def _dynamic(design, columns, rng):
    for index in count():
        table = frame_table(design.sample(rng))
        job = read_line(design.line, Variance(panel="id", time="t"), table)
        stacked = dynamic_sample(table, job.model, job.variance)
        regression = regress_sample(stacked.sample, job.variance, DesignOptions(False))
        own = stacked.fit.coefficients[-1]
        yield p_values(regression, columns, index, design.nulls, (own.b, own.se))


def figures(name, samples, seed, labels):
    return summary(name, labels, list(islice(simulated(name, seed, labels), samples)))


def summary(name, labels, samples):
    """A record of FIELDS for each test that was run. Shares are per cent of those it answered."""
    found = np.stack(samples, axis=1)
    records = []
    for label, p in zip(labels, found, strict=True):
        tried = p[p[:, 0] != -1]
        if not len(tried):
            continue
        given = tried[np.isfinite(tried).all(axis=1)]
        truth, alternative, infinity = (given >= ALPHA).sum(axis=0) / (len(given) or np.nan)
        shares = (1 - len(given) / len(tried), truth, 1 - alternative, infinity)
        values = (name, label, len(tried), *(round(100 * float(s), 1) for s in shares))
        records.append(dict(zip(FIELDS, values, strict=True)))
    return records


def table(options, pool):
    """Each cell is coverage (power, unbounded)."""
    family = TUNING if options.tuning else DESIGNS
    names = [name for name in family if any(part in name for part in options.designs)]
    run = partial(figures, samples=options.samples, seed=options.seed, labels=options.tests)
    yield ["design", *options.tests]
    records = []
    for name, found in zip(names, pool.imap(run, names), strict=True):
        records += found
        cells = {record["test"]: _cell(record) for record in found}
        yield [name, *(cells.get(label, "not run") for label in options.tests)]
    if options.csv:
        with options.csv.open("w", newline="") as file:
            writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
            writer.writeheader()
            writer.writerows(records)


def _cell(record):
    if np.isnan(record["coverage"]):
        return "refused"
    refused = f", {record['refused']}% refused" if record["refused"] else ""
    return f"{record['coverage']} ({record['power']:.0f}, {record['unbounded']:.0f}){refused}"
