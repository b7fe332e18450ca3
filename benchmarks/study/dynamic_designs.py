"""Dynamic panels for the coverage study, after Blundell and Bond (1998)."""

from dataclasses import dataclass
from itertools import product

import numpy as np

# Power is against the true coefficient less this.
DISTANCE = 0.3


@dataclass(frozen=True)
class Autoregression:
    """y = rho L.y + (1 - rho) mean + e, from a stationary start, with `panels` in `periods`.

    The panels' means have a variance of 1. So have the errors on average, but their own variance
    differs between panels and grows over time. The Wald test is that of two-step GMM, with
    Windmeijer's correction.
    """

    rho: float
    panels: int
    collapse: bool
    system: bool
    periods: int = 8

    @property
    def line(self):
        instruments = "gmm(L.y, collapse)" if self.collapse else "gmm(L.y)"
        return f"xtabond2 y L.y, {instruments} twostep robust" + " noleveleq" * (not self.system)

    @property
    def nulls(self):
        return np.array([self.rho, self.rho - DISTANCE, np.inf])

    def sample(self, rng):
        spreads = np.sqrt(rng.uniform(0.5, 1.5, self.panels))
        y = spreads * rng.standard_normal((self.periods, self.panels))
        y *= np.sqrt(np.linspace(0.7, 1.3, self.periods))[:, None]
        y[0] /= np.sqrt(1 - self.rho**2)
        for t in range(1, self.periods):
            y[t] += self.rho * y[t - 1]
        t, unit = np.indices(y.shape).reshape(2, -1)
        return {"y": (y + rng.standard_normal(self.panels)).ravel(), "id": unit, "t": t}


def _family(rhos, sizes):
    found = {}
    for system, rho, (panels, periods), collapse in product(
        (False, True), rhos, sizes, (False, True)
    ):
        name = f"{'system' if system else 'difference'} GMM, {rho}, {panels} x {periods}"
        found[name + ", collapsed" * collapse] = Autoregression(
            rho, panels, collapse, system, periods
        )
    return found


TUNING = _family([0.7], [(40, 6), (70, 10), (200, 10)])
DESIGNS = _family([0.5, 0.9, 0.99], [(100, 8), (500, 8)])
