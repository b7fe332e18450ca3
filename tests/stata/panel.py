"""The data of weakcs_certify.do, and textbook calculations on them."""

import struct

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tests.support.cli import run_json

PRIME = 1_000_003


def panel():
    """Row for row what the do-file generates."""
    row = np.arange(1, 401)
    r = {
        j: ndtri(((row + 1000 * j) ** 3 % PRIME * 7901 % PRIME + 0.5) / PRIME) for j in range(1, 8)
    }
    data = pd.DataFrame({"id": (row + 7) // 8, "t": (row - 1) % 8 + 1})
    data = data.assign(g=row % 3 + 1, n=row % 4 + 1, z1=r[1], z2=r[2], z3=r[3], w=r[4])
    data["x"] = 0.3 * r[1] + 0.2 * r[2] + 0.3 * r[4] + r[5] + data.id / 50
    data["x2"] = 0.8 * r[3] + 0.3 * r[2] + 0.5 * r[5] + r[6]
    data["y"] = 0.5 * data.x + r[4] + 0.6 * r[5] + r[7] * (1 + abs(r[1]) / 2) + data.id / 25
    return data


def save(frame, path, **characteristics):
    """As a .dta file, with characteristics such as those that xtset writes."""
    frame.to_stata(path, write_index=False, version=114)
    content, width = path.read_bytes(), frame.shape[1]
    place = 109 + width * (1 + 33 + 49 + 33 + 81) + 2 * (width + 1)
    fields = b""
    for name, value in characteristics.items():
        body = struct.pack("33s33s", b"_dta", name.encode()) + value.encode() + b"\0"
        fields += struct.pack("<bi", 1, len(body)) + body
    path.write_bytes(content[:place] + fields + content[place:])
    return path


def save_xtset(frame, path):
    return save(frame, path, _TSpanel="id", _TStvar="t", _TSdelta="+1.0000000000000X+000")


def residual(values, controls):
    return values - controls @ np.linalg.lstsq(controls, values)[0]


def tsls(y, X, Z):
    """The coefficients, and their homoskedastic covariance with no small-sample factor."""
    fitted = X - residual(X, Z)
    b = np.linalg.solve(fitted.T @ X, fitted.T @ y)
    return b, np.mean((y - X @ b) ** 2) * np.linalg.inv(fitted.T @ fitted)


def anderson_rubin(y, Z, W, df):
    """At 0, as k times the F statistic of the instruments, with `df` in its denominator."""
    restricted, full = (np.sum(residual(y, M) ** 2) for M in (W, np.hstack([W, Z])))
    return (restricted - full) / (full / df)


def columns(frame, names, *, constant=False):
    return np.column_stack(
        [frame[names.split()].to_numpy(float), np.ones((len(frame), int(constant)))]
    )


def dummies(frame, name):
    return pd.get_dummies(frame[name]).to_numpy(float)


def certified(path, line):
    """Results of `weakcs iv`, under the Stata expressions that stand for them."""
    found = run_json("iv", path, line)
    dynamic = found.get("dynamic_panel")
    values = {"e(N)": dynamic["observations"] if dynamic else found["n"]}
    sets = {f"p{j}_ar": each for j, each in enumerate(found.get("projections", ()), 1)}
    for name, test in {"ar": "ar", "k": "lm", "clr": "cqlr"}.items():
        if entry := found["tests"].get(test):
            values[f"e({name}_{'stat' if name == 'clr' else 'chi2'})"] = entry["statistic"]
            sets[name] = entry
    for name in found["tests"].keys() - {"ar", "lm", "cqlr"}:
        sets[name] = found["tests"][name]
        values |= {f"e({name}_{key.removesuffix('_value')})": v for key, v in sets[name].items()}
    for name, entry in sets.items():
        for side, end in enumerate(next(iter(entry.get("intervals", ())), ()), 1):
            values[f"el(e({name}_ends),1,{side})"] = end
    return values
