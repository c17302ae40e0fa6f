"""The method in plain NumPy, written for clarity. It imports nothing from fastbp."""

from itertools import combinations_with_replacement
from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats


class Collapsed(Exception):
    pass


def orthonormal(matrix):
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, lengths > 0] / lengths[lengths > 0]
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > 1e-9]


def centred(matrix):
    varying = matrix[:, np.ptp(matrix, axis=0) > 1e-12 * np.abs(matrix).max(axis=0, initial=0)]
    return varying - varying.mean(axis=0)


def variance_score(u, beta):
    return np.exp(-beta * u**2 / 2) * (u**2 - 1) + beta / (1 + beta) ** 1.5


def kappa(beta):
    return 2 * (2 * beta**2 + 1) / (2 * beta + 1) ** 2.5 - beta**2 / (1 + beta) ** 3


def objective(residuals, sigma, beta):
    weights = np.exp(-beta * (residuals / sigma) ** 2 / 2)
    return sigma**-beta * ((1 + beta) ** -0.5 - (1 + 1 / beta) * weights.mean())


def downhill_scale(residuals, sigma, beta, floor):
    def score(s):
        return variance_score(residuals / s, beta).mean()

    factor = 1.05 if score(sigma) > 0 else 1 / 1.05
    while (score(sigma * factor) > 0) == (factor > 1):
        sigma *= factor
        if sigma < floor:
            raise Collapsed
    return optimize.brentq(score, sigma, sigma * factor, xtol=1e-300, rtol=1e-15)


def fit(y, basis, beta):
    """Alternate weighted least squares and the scale equation, from least squares."""
    residuals = y - basis @ (basis.T @ y)
    sigma = np.sqrt(np.mean(residuals**2))
    floor = 1e-11 * np.median(np.abs(y[y != 0]))
    for _ in range(20_000 if beta else 0):
        root = np.exp(-beta * (residuals / sigma) ** 2 / 4)
        coef = np.linalg.lstsq(basis * root[:, None], y * root, rcond=None)[0]
        before, residuals = residuals, y - basis @ coef
        old, sigma = sigma, downhill_scale(residuals, sigma, beta, floor)
        change = np.sqrt(np.mean((root * (residuals - before)) ** 2)) + abs(sigma - old)
        if change < 1e-14 * (sigma + np.median(np.abs(y))):
            break
    return residuals, sigma


def z_columns(z, x, fitted):
    if not isinstance(z, str):
        return np.asarray(z, float).reshape(len(x), -1)
    if z == "fitted":
        return fitted[:, None]
    x = centred(x)
    pairs = {
        "x": [],
        "squares": [(j, j) for j in range(x.shape[1])],
        "white": combinations_with_replacement(range(x.shape[1]), 2),
    }[z]
    return np.column_stack([x, *(x[:, j] * x[:, k] for j, k in pairs)])


def het(y, x=None, *, z="x", beta=0.3, intercept=True, weights=None, lags=0):
    y = np.asarray(y, float)
    n = len(y)
    x = np.empty((n, 0)) if x is None else np.asarray(x, float).reshape(n, -1)
    root = np.ones(n) if weights is None else np.sqrt(weights)
    design = (np.column_stack([np.ones(n), x]) if intercept else x) * root[:, None]
    basis = orthonormal(design)
    residuals, sigma = fit(y * root, basis, beta)
    u = residuals / sigma
    w = np.exp(-beta * u**2 / 2)
    v, psi = variance_score(u, beta), w * u

    if lags:
        columns = np.column_stack([v[lags - k : n - k] for k in range(1, lags + 1)])
        v = v[lags:] - v[lags:].mean()
    else:
        columns = z_columns(z, x, y - residuals / root)
    z_basis = orthonormal(centred(columns))
    df = z_basis.shape[1]
    score = z_basis.T @ v
    variance = np.mean(v**2) * np.eye(df)
    if not lags:
        slope = np.mean(psi * (2 + beta - beta * u**2)) / np.mean(w * (1 - beta * u**2))
        overlap = z_basis.T @ basis
        variance += (
            (slope**2 * np.mean(psi**2) - 2 * slope * np.mean(v * psi)) * overlap @ overlap.T
        )
    statistics = np.array(
        [
            score @ score / kappa(beta),
            score @ score / np.mean(v**2),
            score @ np.linalg.solve(variance, score),
        ]
    )
    inverse = np.linalg.pinv(design)
    return SimpleNamespace(
        statistics=statistics,
        pvalues=stats.chi2.sf(statistics, df),
        df=df,
        sigma2=sigma**2,
        coef=inverse @ (y * root - residuals),
        stderr=sigma * np.sqrt((1 + beta) ** 3 / (1 + 2 * beta) ** 1.5 * (inverse**2).sum(axis=1)),
        resid=residuals / root,
        robust_weights=w,
    )
