"""Conley's and AKM's variances and UJIVE from their definitions, with n x n matrices."""

import numpy as np
import pandas as pd

from tests.support.adjusted import inverse_power


def partialled(columns, controls):
    return columns - controls @ np.linalg.lstsq(controls, columns)[0]


def dummies(*keys):
    return np.hstack([pd.get_dummies(key).to_numpy(float) for key in keys])


def anderson_rubin(R, Sigma, null):
    """R is k x 2, and Sigma stacks its columns. NaN where the variance is not positive."""
    b = np.kron([1.0, -null], np.eye(len(R)))
    m, V = R @ [1.0, -null], b @ Sigma @ b.T
    return m @ np.linalg.solve(V, m) if np.linalg.eigvalsh(V)[0] > 0 else np.nan


def distances(lat, lon, formula):
    """In km. acreg's are at the row's own latitude, and so are not symmetric."""
    phi, lam = np.radians(np.asarray(lat))[:, None], np.radians(np.asarray(lon))[:, None]
    north, east = phi - phi.T, np.angle(np.exp(1j * (lam - lam.T)))
    if formula == "haversine":
        h = np.sin(north / 2) ** 2 + np.cos(phi) * np.cos(phi.T) * np.sin(east / 2) ** 2
        return 2 * 6371 * np.arcsin(np.sqrt(h))
    if formula == "acreg":
        return 111 * np.degrees(np.hypot(north, np.cos(phi) * east))
    return 111 * 180 / 3.14159 * np.hypot(north, np.cos((phi + phi.T) / 2) * east)


def spatial_weights(data, cutoff, kernel="uniform", formula="haversine"):
    d = distances(data.lat, data.lon, formula)
    K = (d <= cutoff) * (1 - d / cutoff if kernel == "bartlett" else 1.0)
    return (K + K.T) / 2


def panel_weights(data, spatial, lags, between=0, *, tapered):
    gap = np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2))

    def in_time(last):
        return (gap <= last) * (1 - gap / (last + 1) if tapered else 1.0)

    same = np.equal.outer(*[data.id.to_numpy()] * 2)
    return np.where(same, in_time(lags), spatial * in_time(between))


def _weighted(Y, Z, W, weights):
    roots = np.sqrt(np.ones(len(Y)) if weights is None else np.asarray(weights))[:, None]
    return *(np.asarray(each, float) * roots for each in (Y, Z, W)), roots


def pairwise_form(Y, Z, W, K, weights=None, *, null):
    """R and Sigma, for the weight K of each pair of rows."""
    Y, Z, W, _ = _weighted(Y, Z, W, weights)
    Y, Z = partialled(Y, W), partialled(Z, W)
    U = Y if null else partialled(Y, Z)
    scores = np.hstack([Z * u[:, None] for u in U.T])
    return Z.T @ Y, scores.T @ K @ scores


def shift_share_form(Y, Z, W, shares, clusters, weights=None):
    """AKM0's R and Sigma. The shocks are those of least norm."""
    Y, Z, W, roots = _weighted(Y, Z, W, weights)
    Y, Z, S = partialled(Y, W), partialled(Z, W), shares * roots
    shocks = np.linalg.lstsq(S, Z)[0]
    scores = dummies(clusters).T @ np.hstack([shocks * e[:, None] for e in (S.T @ Y).T])
    return Z.T @ Y, scores.T @ scores


def _residual_maker(X):
    left, values, _ = np.linalg.svd(X, full_matrices=False)
    basis = left[:, values > 1e-10]
    return np.eye(len(X)) - basis @ basis.T


def ujive_form(Y, Z, W, clusters=None, weights=None, hc=None):
    """R, Sigma, the rows kept and G. A direction that one cluster fits exactly is a control."""
    weights = np.ones(len(Y)) if weights is None else np.asarray(weights)
    _, Z, W, roots = _weighted(Y, Z, W, weights)
    kept = np.diag(_residual_maker(np.hstack([Z, W]))) > 1e-8
    Y, Z, W = np.asarray(Y, float)[kept], Z[kept], W[kept]
    Y = (Y - np.average(Y, axis=0, weights=weights[kept])) * roots[kept]
    units = dummies(np.arange(len(Y)) if clusters is None else np.asarray(clusters)[kept])
    within, M = units @ units.T, _residual_maker(np.hstack([Z, W]))
    values, axes = np.linalg.eigh(M * within)
    M_W = _residual_maker(np.hstack([W, axes[:, values < 1e-8]]))
    G = M_W - (M_W * within) @ np.linalg.pinv(M * within, 1e-8, hermitian=True) @ M
    x = Y[:, 1:]
    A, B = (inverse_power(m * within, (hc - 1) / 2) @ m if hc else m for m in (M_W, M))
    scores = units.T @ (G @ x * (A @ Y) + B @ x * (G.T @ Y))
    return (G @ x).T @ Y, scores.T @ scores, kept, G
