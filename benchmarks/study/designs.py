"""The designs of the coverage study. To add one, give it a line in DESIGNS.

auto's rule was chosen on TUNING alone, so that DESIGNS can judge it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.study import dynamic_designs, real_designs
from benchmarks.study.real_designs import BETA, ENDOGENEITY

PERSISTENCE = 0.6
# Of uneven clusters, the largest has about this many times the rows of the smallest.
UNEVEN = 20


@dataclass(frozen=True)
class Design:
    """Instruments, controls and errors all share half their variance within `groups`.

    `groups` holds the clusters in each dimension, or the periods if `bandwidth` is given; shocks
    are then autoregressive. The instruments vary in only `treated` groups, or rows. `strength`
    scales the first stage's noncentrality. Errors are heteroskedastic if `robust`. Instruments are
    `lognormal`, with this standard deviation of their logarithm, if it is given.
    """

    k: int
    groups: tuple[int, ...] = ()
    rows: int = 500
    controls: int = 1
    bandwidth: int = 0
    uneven: bool = False
    skewed: bool = False
    treated: int = 0
    robust: bool = True
    strength: float = 1.0
    lognormal: float = 0.0

    @property
    def flags(self):
        flags = {"y": "y", "x": "x", "z": "z*", "controls": "w*"}
        if self.bandwidth and self.groups:
            panel = {"time": "g0", "panel": "unit", "absorb": "unit"}
            return flags | panel | {"dkraay": self.bandwidth}
        if self.bandwidth:
            return flags | {"robust": True, "bw": self.bandwidth, "time": "t"}
        if self.groups:
            return flags | {"cluster": [f"g{way}" for way in range(len(self.groups))]}
        return flags | {"robust": self.robust}

    @property
    def keys(self):
        row = np.arange(self.rows)
        if not self.groups:
            return []
        first, *second = self.groups
        sizes = np.geomspace(1, UNEVEN if self.uneven else 1, first)
        edges = sizes.cumsum() / sizes.sum() * self.rows
        return [np.searchsorted(edges, row + 0.5), *(row % count for count in second)]

    def sample(self, rng):
        keys, row = self.keys, np.arange(self.rows)
        z, w = self._shocks(rng, self.k, keys), self._shocks(rng, self.controls, keys)
        u, e = self._shocks(rng, 2, keys, self.skewed).T
        if self.lognormal:
            z = np.exp(self.lognormal * z)
            z = (z - z.mean(axis=0)) / z.std(axis=0)
        if self.treated:
            z[(keys[0] if keys else row) >= self.treated] = 0
            z /= np.sqrt(np.mean(z**2))
        v = ENDOGENEITY * u + np.sqrt(1 - ENDOGENEITY**2) * e
        if self.robust:
            # Each error's scale follows another instrument, so Sigma is not a Kronecker product.
            u, v = u * np.sqrt((1 + z[:, 0] ** 2) / 2), v * np.sqrt((1 + z[:, -1] ** 2) / 2)
        # This noncentrality gives AR about the same power for every k, with known variances.
        noncentrality = self.strength * (8 + 8 * np.sqrt(self.k)) * self._inflation(keys)
        x = z.sum(axis=1) * np.sqrt(noncentrality / self.k / self.rows) + w[:, 0] + v
        data = {"y": BETA * x - w[:, 0] + u, "x": x, "t": row}
        for prefix, columns in (("z", z.T), ("w", w.T), ("g", keys)):
            data |= {f"{prefix}{j}": column for j, column in enumerate(columns)}
        return data | {"unit": row % (self.rows // self.groups[0]) if keys else row}

    def _inflation(self, keys):
        """About how many times larger than under independence the moments' variance is."""
        serial = (1 + PERSISTENCE**2) / (1 - PERSISTENCE**2) if self.bandwidth else 1
        shared = sum(np.bincount(key)[key].mean() for key in keys) / (2 * len(keys) or 1) ** 2
        factor = 0.75 + shared * serial if keys else serial
        if self.treated:
            factor *= (keys[0].max() + 1 if keys else self.rows) / self.treated
        return factor * (1 + self.robust / self.k)

    def _shocks(self, rng, columns, keys, skewed=False):
        def draw(count, serial):
            shocks = rng.standard_normal((count + 50, columns))
            if skewed:
                shocks = (shocks**2 - 1) / np.sqrt(2)
            if serial:
                scale = np.sqrt(1 - PERSISTENCE**2)
                shocks = signal.lfilter([scale], [1, -PERSISTENCE], shocks, axis=0)
            return shocks[50:]

        if not keys:
            return draw(self.rows, self.bandwidth)
        shared = sum(draw(key.max() + 1, self.bandwidth)[key] for key in keys) / np.sqrt(len(keys))
        return (shared + draw(self.rows, False)) / np.sqrt(2)


@dataclass(frozen=True)
class Judges:
    """The judges of a court share its cases evenly, and their dummies are the instruments.

    Each court has an effect for each of its `periods`. The cases of a cluster share half their
    errors' variance and a court, and also a judge if `together`, or else a period.
    """

    judges: int
    rows: int
    courts: int = 1
    periods: int = 1
    clusters: int = 0
    together: bool = True

    @property
    def flags(self):
        variance = {"cluster": "g"} if self.clusters else {"robust": True}
        return {"y": "y", "x": "x", "z": "i.judge", "absorb": "cell", **variance}

    def sample(self, rng):
        count, each = self.clusters or self.rows, self.judges // self.courts
        g = np.arange(self.rows) % count
        court, period = g % self.courts, rng.integers(self.periods, size=count)[g]
        seat = g // self.courts % each if self.together else rng.integers(each, size=len(g))
        judge = court + self.courts * seat
        shocks = rng.standard_normal((self.rows, 2)) + rng.standard_normal((count, 2))[g]
        u, e = shocks.T / np.sqrt(2)
        v = ENDOGENEITY * u + np.sqrt(1 - ENDOGENEITY**2) * e
        leniency = np.linspace(-1, 1, self.judges)[judge] * np.sqrt(3)
        inflation = (1 + self.rows / count) / 2 if self.together else 1
        x = leniency * np.sqrt((8 + 8 * np.sqrt(self.judges)) * inflation / self.rows) + v
        y = BETA * x + u * np.sqrt((1 + leniency**2) / 2)
        return {"y": y, "x": x, "judge": judge, "cell": court + self.courts * period, "g": g}


def _autoregressive(shocks, persistence):
    """Filter along the first axis, keeping a variance of 1."""
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)


@dataclass(frozen=True)
class Panel:
    """Units have effects, and with `both` so do periods. Shocks have this `persistence`.

    `variance` is iid, robust, hac or cluster. Weights are lognormal populations, whose logarithm
    has the standard deviation `weighted`. With `treated` units, the instrument is a policy that
    they adopt half way.
    """

    units: int
    periods: int
    variance: str
    k: int = 1
    both: bool = False
    persistence: float = 0.0
    weighted: float = 0.0
    treated: int = 0

    @property
    def flags(self):
        variance = {
            "iid": {},
            "robust": {"robust": True},
            "hac": {"robust": True, "bw": 2, "panel": "g", "time": "t"},
            "cluster": {"cluster": "g"},
        }[self.variance]
        model = {"y": "y", "x": "x", "z": "z*", "controls": "w"}
        weight = {"aweight": "population"} if self.weighted else {}
        return model | {"absorb": "g t" if self.both else "g"} | variance | weight

    def sample(self, rng):
        rows = self.units * self.periods
        t, g = np.divmod(np.arange(rows), self.units)
        shocks = rng.standard_normal((self.periods + 20, self.units, self.k + 3))
        w, u, e, *z = _autoregressive(shocks, self.persistence)[20:].reshape(rows, -1).T
        if self.treated:
            z[0] = ((g < self.treated) & (t >= self.periods / 2)) * 1.0
        weight = np.exp(self.weighted * rng.standard_normal(self.units))[g]
        within = [each - np.bincount(g, each)[g] / self.periods for each in z]
        if self.variance != "iid" and not self.treated:
            u = u * np.sqrt((1 + within[0] ** 2) / 2)
        v = ENDOGENEITY * u + np.sqrt(1 - ENDOGENEITY**2) * e
        index = sum(within)
        error = np.linalg.norm(weight * index) / (weight @ index**2)
        x = index * error * np.sqrt(1.5 * (8 + 8 * np.sqrt(self.k))) + w + v
        effect = rng.standard_normal(self.units)[g]
        data = {"y": BETA * x + effect + u, "x": x + effect, "w": w, "g": g, "t": t}
        return data | {"population": weight} | {f"z{j}": each for j, each in enumerate(z)}


@dataclass(frozen=True)
class LocalProjection:
    """Outcomes sum the errors of `horizon` + 1 periods. Shocks come in a `share` of the periods.

    The controls are four lags of each shock and of the outcome's own series.
    """

    rows: int
    horizon: int
    share: float
    k: int = 1

    @property
    def flags(self):
        variance = {"robust": True, "bw": self.horizon + 2, "time": "t"}
        return {"y": "y", "x": "x", "z": "z*", "controls": "w*", **variance}

    def sample(self, rng):
        lags, span = 4, self.rows + 4 + self.horizon
        z = rng.standard_t(5, (self.k, span)) * (rng.random((self.k, span)) < self.share)
        series = _autoregressive(rng.standard_normal((span + 50, 2)), PERSISTENCE)[50:]
        u, e = (np.convolve(each, np.ones(self.horizon + 1), "valid")[lags:] for each in series.T)
        u, e, now = u / u.std(), e / e.std(), slice(lags, lags + self.rows)
        index = z[:, now].sum(axis=0)
        x = index * np.sqrt(8 + 8 * np.sqrt(self.k)) / np.linalg.norm(index)
        x += ENDOGENEITY * u + np.sqrt(1 - ENDOGENEITY**2) * e
        data = {"y": BETA * x + u, "x": x, "t": np.arange(self.rows)}
        for j, each in enumerate([*z, series[:, 0]]):
            data |= {f"w{j}_{lag}": each[lags - lag :][: self.rows] for lag in range(1, lags + 1)}
        return data | {f"z{j}": each[now] for j, each in enumerate(z)}


TUNING = {
    "5 clusters": Design(1, (5,), 200),
    "8 clusters": Design(1, (8,), 240),
    "8 clusters, k = 2": Design(2, (8,), 240),
    "14 uneven clusters": Design(1, (14,), 280, uneven=True),
    "14 uneven clusters, k = 3": Design(3, (14,), 280, uneven=True),
    "16 clusters, k = 6": Design(6, (16,), 240),
    "24 clusters": Design(1, (24,), 240),
    "25 uneven clusters, 6 controls, k = 2": Design(2, (25,), 300, 6, uneven=True),
    "40 clusters, k = 3": Design(3, (40,), 240),
    "45 uneven clusters, k = 5": Design(5, (45,), 360, uneven=True),
    "40 clusters, k = 8": Design(8, (40,), 240),
    "36 clusters, k = 12": Design(12, (36,), 288),
    "30 clusters, skewed": Design(1, (30,), 240, skewed=True),
    "30 clusters, 3 treated": Design(1, (30,), 240, treated=3),
    "30 clusters, 8 treated": Design(1, (30,), 240, treated=8),
    "robust, 30 rows": Design(1, rows=30),
    "robust, 60 rows, 12 controls": Design(1, rows=60, controls=12),
    "robust, 70 rows, k = 4": Design(4, rows=70),
    "robust, 120 rows, 24 controls, k = 3": Design(3, rows=120, controls=24),
    "lognormal, 60 rows": Design(1, rows=60, lognormal=1),
    "lognormal, 150 rows, k = 2": Design(2, rows=150, lognormal=1),
    "lognormal, 250 rows": Design(1, rows=250, lognormal=0.7),
    "HAC, 80 rows": Design(1, rows=80, bandwidth=5),
    "HAC, 160 rows": Design(1, rows=160, bandwidth=9),
    "HAC, 200 rows, k = 3": Design(3, rows=200, bandwidth=6),
    "Driscoll-Kraay, 30 periods": Design(1, (30,), 240, bandwidth=3),
    "Driscoll-Kraay, 60 periods, k = 2": Design(2, (60,), 300, bandwidth=5),
    "local projection, 160 periods": LocalProjection(160, 6, 0.15),
    "local projection, 200 periods, k = 2": LocalProjection(200, 3, 0.3, 2),
    "two-way, 15 x 14": Design(1, (15, 14), 210),
    "two-way, 12 x 10, k = 2": Design(2, (12, 10), 240),
    "two-way, 22 x 18, k = 3": Design(3, (22, 18), 396),
    "panel, 80 x 2, robust": Panel(80, 2, "robust"),
    "panel, 60 x 4, HAC": Panel(60, 4, "hac"),
    "panel, 60 x 3, robust, k = 3": Panel(60, 3, "robust", 3),
    "weighted panel, 40 x 6": Panel(40, 6, "cluster", 1, True, 0.5, 1.0),
    "homoskedastic, 60 rows, k = 4": Design(4, rows=60, robust=False),
    "robust, 150 rows, 40 controls, k = 20": Design(20, rows=150, controls=40),
    **real_designs.TUNING,
    **dynamic_designs.TUNING,
}

DESIGNS = {
    "6 clusters": Design(1, (6,)),
    "10 clusters": Design(1, (10,)),
    "10 clusters, k = 3": Design(3, (10,)),
    "12 clusters, k = 4": Design(4, (12,)),
    "30 clusters, k = 10": Design(10, (30,)),
    "50 clusters": Design(1, (50,)),
    "50 clusters, k = 4": Design(4, (50,)),
    "100 clusters, k = 4": Design(4, (100,)),
    "100 clusters, k = 10": Design(10, (100,)),
    "200 clusters, k = 2": Design(2, (200,), rows=1000),
    "20 uneven clusters, k = 4": Design(4, (20,), uneven=True),
    "20 uneven clusters, 6 controls, k = 2": Design(2, (20,), uneven=True, controls=6),
    "50 clusters, 20 controls, k = 2": Design(2, (50,), controls=20),
    "100 uneven clusters, 10 controls, k = 2": Design(2, (100,), 1000, 10, uneven=True),
    "20 clusters, skewed, k = 2": Design(2, (20,), skewed=True),
    "100 clusters, skewed, k = 4": Design(4, (100,), skewed=True),
    "40 clusters, 4 treated": Design(1, (40,), treated=4),
    "robust, 50 rows, k = 3": Design(3, rows=50),
    "robust, 100 rows, skewed, k = 3": Design(3, rows=100, skewed=True),
    "robust, 150 rows, 30 controls, k = 2": Design(2, rows=150, controls=30),
    "robust, 500 rows, k = 4": Design(4),
    "robust, 500 rows, very weak, k = 4": Design(4, strength=0.1),
    "HAC, 100 rows, k = 2": Design(2, rows=100, bandwidth=5),
    "HAC, 250 rows": Design(1, rows=250, bandwidth=7),
    "HAC, 500 rows, k = 4": Design(4, bandwidth=8),
    "Driscoll-Kraay, 50 periods": Design(1, (50,), bandwidth=4),
    "Driscoll-Kraay, 50 periods, k = 4": Design(4, (50,), bandwidth=4),
    "two-way, 25 x 20": Design(1, (25, 20)),
    "two-way, 25 x 20, k = 4": Design(4, (25, 20)),
    "homoskedastic, 200 rows, k = 4": Design(4, rows=200, robust=False),
    "homoskedastic, 200 rows, k = 30": Design(30, rows=200, robust=False),
    "homoskedastic, 100 rows, 20 controls, k = 4": Design(4, rows=100, controls=20, robust=False),
    "robust, 500 rows, k = 20": Design(20),
    "robust, 2,000 rows, k = 4": Design(4, rows=2000),
    "60 clusters, k = 20": Design(20, (60,)),
    "200 clusters, k = 66": Design(66, (200,), rows=1000),
    "80 uneven clusters, skewed, k = 15": Design(15, (80,), uneven=True, skewed=True),
    "robust, 500 rows, k = 1": Design(1),
    "robust, 500 rows, very weak, k = 1": Design(1, strength=0.1),
    "40 judges, 800 cases": Judges(40, 800),
    "60 judges, 300 cases": Judges(60, 300),
    "40 judges, 800 cases, 20 effects": Judges(40, 800, 4, 5),
    "40 judges, 800 cases, 60 effects": Judges(40, 800, 4, 15),
    "40 judges, 800 cases, 200 effects": Judges(40, 800, 4, 50),
    "40 judges, 200 clusters": Judges(40, 800, clusters=200),
    "40 judges, 200 clusters, 40 effects": Judges(40, 800, 4, 10, 200),
    "40 judges, 50 crossed clusters": Judges(40, 800, clusters=50, together=False),
    "10 judges, 12 crossed clusters": Judges(10, 480, clusters=12, together=False),
    "panel, 500 x 2, homoskedastic": Panel(500, 2, "iid"),
    "panel, 300 x 2, robust": Panel(300, 2, "robust"),
    "panel, 200 x 3, HAC": Panel(200, 3, "hac"),
    "panel, 100 x 4, both effects, robust, k = 2": Panel(100, 4, "robust", 2, True),
    "weighted states, 50 x 6": Panel(50, 6, "cluster", 1, True, 0.6, 1.0),
    "weighted states, 50 x 10, k = 3": Panel(50, 10, "cluster", 3, True, 0.6, 1.0),
    "weighted states, 50 x 8, 12 treated": Panel(50, 8, "cluster", 1, True, 0.6, 1.0, 12),
    "local projection, 240 periods, horizon 8": LocalProjection(240, 8, 0.1),
    "local projection, 500 periods, horizon 16": LocalProjection(500, 16, 0.2),
    "local projection, 300 periods, horizon 4, k = 2": LocalProjection(300, 4, 0.15, 2),
    "lognormal, 100 rows": Design(1, rows=100, lognormal=1),
    "lognormal, 400 rows": Design(1, rows=400, lognormal=1.5),
    "lognormal, 200 rows, k = 3": Design(3, rows=200, lognormal=1),
    "two-way, 10 x 8": Design(1, (10, 8), 240),
    "two-way, 16 x 12, k = 2": Design(2, (16, 12), 384),
    "two-way, 40 uneven x 15": Design(1, (40, 15), 600, uneven=True),
    "two-way, 50 x 40, k = 2": Design(2, (50, 40), 1000),
    **real_designs.DESIGNS,
    **dynamic_designs.DESIGNS,
}
