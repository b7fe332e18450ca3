"""Seeded dynamic panels, and the moments of difference and system GMM by a loop over the panels."""

import numpy as np
import pandas as pd


def dynamic_panel(seed=0, panels=80, periods=7, gaps=0.06):
    """x is endogenous and w exogenous. Some rows are absent, and some panels start late."""
    rng = np.random.default_rng(seed)
    effect, (y, x, w, v) = rng.normal(size=panels), np.zeros((4, periods + 10, panels))
    for t in range(1, periods + 10):
        e, w[t], v[t] = rng.normal(size=(3, panels))
        x[t] = 0.6 * x[t - 1] + 0.3 * (effect + e) + rng.normal(size=panels)
        y[t] = 0.5 * y[t - 1] + 0.3 * x[t] + 0.5 * w[t] + effect + e
    t, unit = np.indices((periods, panels)).reshape(2, -1)
    columns = {name: each[10:].ravel() for name, each in zip("yxwv", (y, x, w, v), strict=True)}
    data = pd.DataFrame({"id": unit, "year": 2000 + t, "region": unit % 40, **columns})
    data["size"] = 1 + unit % 3
    late = (unit % 7 == 0) & (t < 2) & (gaps > 0)
    return data[(rng.random(len(data)) >= gaps) & ~late].reset_index(drop=True)


def stacked_rows(data, lags, *, collapse=False, equations=("diff",), orthogonal=False):
    """The rows of `y L.y w, gmm(y, lag(first last)) iv(w)`: panel, y, L.y, controls, instruments.

    Beside the equation in levels there is a constant.
    """
    rows = []
    for unit, own in data.groupby("id"):
        y, w = (own.set_index("year")[name].to_dict() for name in "yw")
        levels = {t: np.array([y[t], y[t - 1], w[t]]) for t in sorted(y) if t - 1 in y}
        for t, values in _transformed(levels, orthogonal) if "diff" in equations else ():
            lagged = {lag: y[t - lag] for lag in range(lags[0], lags[1] + 1) if t - lag in y}
            keys = {f"diff {lag} {0 if collapse else t}": value for lag, value in lagged.items()}
            rows.append((unit, *values, 0.0, keys))
        for t, values in levels.items() if "level" in equations else ():
            then = t - lags[0] + 1
            change = y[then] - y[then - 1] if then in y and then - 1 in y else 0.0
            rows.append((unit, *values, 1.0, {f"level {0 if collapse else t}": change}))
    *columns, keys = zip(*rows, strict=True)
    unit, y, x, w, constant = map(np.array, columns)
    Z = pd.DataFrame(keys).fillna(0.0).to_numpy()
    W = np.column_stack([w, constant] if "level" in equations else [w])
    return unit, y, x, W, Z[:, Z.any(axis=0)]


def _transformed(levels, orthogonal):
    for t, values in levels.items():
        later = [each for period, each in levels.items() if period > t]
        if orthogonal and later:
            scale = np.sqrt(len(later) / (len(later) + 1))
            yield t + 1, scale * (values - np.mean(later, axis=0))
        elif not orthogonal and t - 1 in levels:
            yield t, values - levels[t - 1]


def anderson_rubin(rows, null):
    """With residuals under the null, clustered by the rows' first column."""
    unit, y, x, W, Z = rows
    u, Z = (each - W @ np.linalg.lstsq(W, each)[0] for each in (y - null * x, Z))
    scores = np.array([Z[unit == each].T @ u[unit == each] for each in np.unique(unit)])
    return scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
