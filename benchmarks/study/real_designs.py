"""Designs of the coverage study on real county locations and real shares, and with unequal effects.

The data are south.csv.xz (Messner and others 2000) and adh*.csv (Autor, Dorn and Hanson 2013, as
prepared by Adão, Kolesár and Morales). Only the locations, shares, weights and controls are used.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import sparse, spatial, special

from benchmarks.bench.workloads import ROOT

BETA, ENDOGENEITY = 1.0, 0.8
DATA = ROOT.parent / "shared/data/designs"
# One draw of the instruments serves this many samples, as the design takes most of the time.
SHARED_DESIGN = 5
ADH_CONTROLS = "l_shind_manuf_cbp l_sh_popedu_c l_sh_popfborn l_sh_empl_f l_sh_routine33"


def _endogenous(u, e):
    return ENDOGENEITY * u + np.sqrt(1 - ENDOGENEITY**2) * e


def _noncentrality(k):
    """This gives AR about the same power for every k, with known variances."""
    return 8 + 8 * np.sqrt(k)


@cache
def counties():
    """The 1,412 counties of the South, from west to east."""
    return pd.read_csv(DATA / "south.csv.xz").query("year == 1990").sort_values("lon")


@cache
def commuting_zones():
    """The 722 zones in two periods, their shares in 770 sectors, and each sector's SIC code."""
    long = pd.read_csv(DATA / "adh_shares.csv.xz")
    shares = sparse.csr_array((long.share, (long.row, long.sector)))
    sic = pd.read_csv(DATA / "adh_sectors.csv").sic.to_numpy()
    return pd.read_csv(DATA / "adh.csv.xz"), shares, sic


@dataclass(frozen=True)
class Spatial:
    """Every `step`-th county. Half of each variable's variance is spatially correlated.

    That correlation falls exponentially, to 5% at the cutoff or, under Bartlett's kernel, at half
    of it. With several `periods`, counties have effects, and with `lags` the periods are linked
    only within a county.
    """

    cutoff: float
    k: int = 1
    kernel: str = "uniform"
    step: int = 1
    periods: int = 1
    lags: int = 0
    states: bool = False
    weighted: bool = False

    @property
    def flags(self):
        flags = {"y": "y", "x": "x", "z": "z*", "controls": "w", "conley": "lat lon"}
        flags |= {"cutoff": self.cutoff, "spatial_kernel": self.kernel}
        effects = ["county", "t"] if self.periods > 1 else ["state"] * self.states
        lags = {"bw": self.lags + 1, "panel": "county", "time": "t"} if self.lags else {}
        weight = {"aweight": "weight"} if self.weighted else {}
        return flags | lags | weight | ({"absorb": effects} if effects else {})

    @cached_property
    def _correlation(self):
        phi, lam = np.radians(counties()[:: self.step][["lat", "lon"]].to_numpy().T)
        points = np.column_stack(
            [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
        )
        reach = self.cutoff / (2 if self.kernel == "bartlett" else 1)
        near = np.exp(-3 * 6371 * spatial.distance_matrix(points, points) / reach)
        return (near + np.eye(len(near))) / 2

    def samples(self, rng):
        places, C = counties()[:: self.step], self._correlation
        root, shape = np.linalg.cholesky(C), (self.periods, len(C))
        columns = {"lat": "lat", "lon": "lon", "county": "fips", "state": "state"}
        fixed = {name: np.tile(places[old], self.periods) for name, old in columns.items()}
        fixed["t"] = np.arange(self.periods).repeat(len(C))
        fixed["weight"] = np.tile(np.sqrt(places.population), self.periods)

        def field():
            return (rng.standard_normal(shape) @ root.T).ravel()

        error = np.sqrt(np.square(C).sum(axis=1).mean() * (1 + 1 / self.k) / np.prod(shape))
        while True:
            w, z = field(), {f"z{j}": field() for j in range(self.k)}
            signal = sum(z.values()) * error * np.sqrt(_noncentrality(self.k) / self.k)
            for _ in range(SHARED_DESIGN):
                u = field()
                x = signal + w + _endogenous(u, field())
                y = BETA * x - w + u * np.sqrt((1 + z["z0"] ** 2) / 2)
                yield fixed | z | {"y": y, "x": x, "w": w}


@dataclass(frozen=True)
class ShiftShare:
    """Sectors are added up to `digits` of the SIC code, and clustered by `clustered` digits.

    Half of a shock's variance is its cluster's. The errors have a part from the state, one from the
    zone and, if `sectoral`, one from shocks of their own to the same sectors. The controls are the
    period and the sum of the shares, any of the paper's, and the `effects`.
    """

    digits: int = 4
    clustered: int = 0
    k: int = 1
    weighted: bool = True
    controls: bool = True
    effects: str = "division"
    sectoral: bool = True

    @cached_property
    def _sectors(self):
        """The shares, and each sector's cluster."""
        zones, shares, sic = commuting_zones()
        late = shares[np.flatnonzero(zones.t2)].sum(axis=0) > 0
        keys, codes = np.unique(sic // 10 ** (4 - self.digits) * 2 + late, return_inverse=True)
        clusters = keys // 2 // 10 ** (self.digits - self.clustered) if self.clustered else keys
        added = shares @ sparse.csr_array((np.ones(len(sic)), (np.arange(len(sic)), codes)))
        return added, np.unique(clusters, return_inverse=True)[1]

    @property
    def flags(self):
        shares, clusters = self._sectors
        flags = {"y": "y", "x": "x", "z": "z*", "shares": shares, "sector_clusters": clusters}
        flags["controls"] = f"t2 total {ADH_CONTROLS * self.controls}"
        weight = {"aweight": "weights"} if self.weighted else {}
        return flags | weight | ({"absorb": self.effects} if self.effects else {})

    def samples(self, rng):
        zones, (shares, clusters) = commuting_zones()[0], self._sectors
        fixed = {name: column.to_numpy() for name, column in zones.items()}
        fixed["total"], states = shares.sum(axis=1), pd.factorize(zones.statefip)[0]
        weights = fixed["weights"] if self.weighted else np.ones(len(zones))
        spread = np.sqrt(2 * shares.power(2).sum() / len(zones))

        def shift_share():
            shocks = rng.standard_normal(len(clusters))
            return shares @ (shocks + rng.standard_normal(clusters.max() + 1)[clusters]) / spread

        def error():
            local = rng.standard_normal(len(zones)) + rng.standard_normal(states.max() + 1)[states]
            return (local / np.sqrt(2) + self.sectoral * shift_share()) / np.sqrt(1 + self.sectoral)

        names = self.flags["controls"].split()
        dummies = pd.get_dummies(zones[self.effects]) if self.effects else np.ones(len(zones))
        roots = np.sqrt(weights)[:, None]
        W = np.linalg.qr(np.column_stack([dummies, *(fixed[name] for name in names)]) * roots).Q
        while True:
            z = {f"z{j}": shift_share() for j in range(self.k)}
            index = sum(z.values()) * roots[:, 0]
            index = (index - W @ (W.T @ index)) * roots[:, 0]
            noise = np.sqrt(np.mean([(index @ error()) ** 2 for _ in range(20)]))
            signal = sum(z.values()) * noise / (index @ sum(z.values()))
            for _ in range(SHARED_DESIGN):
                u = error()
                x = signal * np.sqrt(1.5 * _noncentrality(self.k)) + _endogenous(u, error())
                yield fixed | z | {"y": BETA * x + u, "x": x}


@dataclass(frozen=True)
class Leniency:
    """Each of the `courts` has its own judges, who decide `cases` each, in its `periods`.

    A case is treated if its merit is below its judge's leniency. With `unequal` effects, a case's
    effect depends on its merit, and on its court by that standard deviation. The weighted mean of
    the effects, which 2SLS estimates in a large sample, is BETA. Cases come in clusters of `size`,
    which share a judge and half of their errors' variance.
    """

    courts: int
    judges: int
    cases: int
    periods: int = 1
    unequal: float = 0.0
    size: int = 1
    weighted: bool = False
    strength: float = 1.0

    @property
    def flags(self):
        variance = {"cluster": "g"} if self.size > 1 else {"robust": True}
        weight = {"aweight": "weight"} if self.weighted else {}
        return {"y": "y", "x": "x", "z": "i.judge", "absorb": "cell", **variance, **weight}

    def samples(self, rng):
        count = self.courts * self.judges
        rows, k = count * self.cases, count - self.courts
        g = np.arange(rows) // self.size
        judge, court = g % count, g % self.courts
        seat = np.linspace(-1, 1, self.judges)[judge // self.courts]
        noise = (1 + (self.size - 1) / 2) / (1 - self.courts * self.periods / rows)
        gap = np.sqrt(self.strength * _noncentrality(k) * noise / 4 / (seat @ seat))
        leniency = 0.5 + min(gap, 0.45) * seat
        while True:
            cell = court + self.courts * rng.integers(self.periods, size=g.max() + 1)[g]
            weight = np.exp(0.5 * rng.standard_normal(rows)) if self.weighted else np.ones(rows)
            own = leniency - (
                np.bincount(cell, weight * leniency)[cell] / np.bincount(cell, weight)[cell]
            )
            # Courts differ in their effects, and those between two judges average out.
            effect = self.unequal * np.where(court % 2, 1.0, -1.0)
            effect -= (weight * own * leniency) @ effect / ((weight * own) @ leniency)
            for _ in range(SHARED_DESIGN):
                shocks = (
                    rng.standard_normal((2, rows)) + rng.standard_normal((2, g.max() + 1))[:, g]
                )
                merit, e = shocks / np.sqrt(2)
                x = (special.ndtr(merit) < leniency) * 1.0
                y = BETA * x + effect * (x - 0.5) + _endogenous(-merit, e) / 2
                data = {"y": y, "x": x, "judge": judge, "cell": cell, "g": g}
                yield data | {"weight": weight}


TUNING = {
    "353 counties, 120 km": Spatial(120, step=4),
    "353 counties, 250 km": Spatial(250, step=4),
    "353 counties, 450 km": Spatial(450, step=4),
    "353 counties, 200 km, k = 3": Spatial(200, 3, step=4),
    "353 counties, Bartlett 300 km": Spatial(300, kernel="bartlett", step=4),
    "353 counties, Bartlett 700 km, k = 2": Spatial(700, 2, "bartlett", 4),
    "353 counties, 200 km, state effects": Spatial(200, step=4, states=True),
    "177 counties x 3, 250 km": Spatial(250, step=8, periods=3),
    "271 sectors": ShiftShare(3),
    "271 sectors, 20 clusters": ShiftShare(3, 2),
    "271 sectors, 20 clusters, k = 2": ShiftShare(3, 2, 2, sectoral=False),
    "271 sectors, unweighted, no controls, k = 3": ShiftShare(3, 0, 3, False, False, ""),
    "40 sectors, state effects": ShiftShare(2, effects="statefip", sectoral=False),
    "40 sectors, unweighted, no controls": ShiftShare(2, 0, 1, False, False, ""),
    "20 courts of 2 judges": Leniency(20, 2, 8),
    "20 courts of 2 judges, unequal": Leniency(20, 2, 8, unequal=2),
    "2 courts of 15 judges, unequal": Leniency(2, 15, 15, unequal=1),
    "2 courts of 15 judges, very unequal": Leniency(2, 15, 15, unequal=3),
    "10 courts of 4 judges, 30 cases, unequal": Leniency(10, 4, 30, unequal=1),
    "10 courts of 4 judges, 30 cases, very unequal": Leniency(10, 4, 30, unequal=3),
    "2 courts of 10 judges, 160 cells": Leniency(2, 10, 24, 80, strength=3),
    "10 courts of 4 judges, 120 cells": Leniency(10, 4, 15, 12),
    "10 courts of 4 judges, 120 cells, unequal": Leniency(10, 4, 15, 12, unequal=1),
    "6 courts of 5 judges, 60 cells, clustered": Leniency(6, 5, 24, 10, size=3),
}

DESIGNS = {
    "1,412 counties, 50 km": Spatial(50),
    "1,412 counties, 100 km": Spatial(100),
    "1,412 counties, 100 km, weighted, k = 3": Spatial(100, 3, weighted=True),
    "1,412 counties, Bartlett 200 km": Spatial(200, kernel="bartlett"),
    "706 counties, 300 km": Spatial(300, step=2),
    "706 counties, 300 km, k = 2": Spatial(300, 2, step=2),
    "706 counties, Bartlett 600 km": Spatial(600, kernel="bartlett", step=2),
    "706 counties, 150 km, state effects": Spatial(150, step=2, states=True),
    "283 counties x 4, 200 km, 2 lags": Spatial(200, step=5, periods=4, lags=2),
    "770 sectors": ShiftShare(),
    "770 sectors, unweighted, no controls": ShiftShare(4, 0, 1, False, False, ""),
    "770 sectors, 136 clusters": ShiftShare(4, 3),
    "770 sectors, 136 clusters, k = 2": ShiftShare(4, 3, 2),
    "770 sectors, 20 clusters": ShiftShare(4, 2),
    "271 sectors, zone effects": ShiftShare(3, controls=False, effects="czone"),
    "40 sectors": ShiftShare(2),
    "24 courts of 2 judges, 240 cases": Leniency(24, 2, 5),
    "24 courts of 2 judges, 240 cases, unequal": Leniency(24, 2, 5, unequal=2),
    "4 courts of 10 judges, 800 cases, unequal": Leniency(4, 10, 20, unequal=1),
    "20 courts of 5 judges, 200 cells": Leniency(20, 5, 10, 10),
    "20 courts of 5 judges, 200 cells, unequal": Leniency(20, 5, 10, 10, unequal=1),
    "20 courts of 5 judges, 200 cells, weighted": Leniency(20, 5, 10, 10, 1, weighted=True),
    "20 courts of 5 judges, 200 cells, strong": Leniency(20, 5, 10, 10, 1, strength=4),
    "4 courts of 5 judges, 300 cells": Leniency(4, 5, 30, 75, strength=3),
    "8 courts of 5 judges, 80 cells, 320 clusters": Leniency(8, 5, 32, 10, 1, size=4),
}
