"""The method in plain NumPy, written for clarity. It imports nothing from fastbp."""

from itertools import combinations_with_replacement
from types import SimpleNamespace

import numpy as np
from scipy import fft, optimize, special, stats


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


def remainder(columns, others):
    """What least squares on `others` leaves of the columns."""
    basis = orthonormal(others)
    return columns - basis @ (basis.T @ columns)


def fit_variance(y, x, columns, beta, weights=None, **options):
    """Each row's log variance, centred, by alternating weighted fits and scoring steps."""
    prior, log_variance = np.ones(len(y)) if weights is None else weights, np.zeros(len(y))
    basis = orthonormal(centred(columns))
    for _ in range(2000):
        found = fixed(y, x, z=columns, beta=beta, weights=prior / np.exp(log_variance), **options)
        step = basis @ (basis.T @ found.monotone_score) / found.monotone_slope
        if np.abs(step).max() < 1e-12:
            return log_variance
        log_variance += step / max(np.abs(step).max() / 2, 1)
    raise Collapsed


def het(y, x=None, *, controls=None, weights=None, **options):
    """`fixed`, under the variance that the controls give."""
    if controls is not None:
        y, controls = np.asarray(y, float), np.asarray(controls, float).reshape(len(y), -1)
        shared = {name: options[name] for name in ("intercept", "absorb") if name in options}
        log_variance = fit_variance(y, x, controls, options.get("beta", 0.3), weights, **shared)
        weights = (1 if weights is None else np.asarray(weights)) / np.exp(log_variance)
    return fixed(y, x, controls=controls, weights=weights, **options)


def reweighted(y, x, z="x", beta=0.3, weights=None, controls=None, **options):
    """The estimates of the variance model, with each row's `variance`."""
    test = het(y, x, z=z, beta=beta, weights=weights, controls=controls, **options)
    z = z_columns(z, x, y - test.resid)
    columns = z if controls is None else np.column_stack([z, controls])
    log_variance = fit_variance(y, x, columns, beta, weights, **options)
    weights = (1 if weights is None else weights) / np.exp(log_variance)
    found = fixed(y, x, z=z, beta=beta, weights=weights, **options)
    inverse = np.linalg.pinv(centred(columns))[: z.shape[1]]
    score = found.monotone_score - found.monotone_score.mean()
    leverage = 1 / len(y) + (orthonormal(centred(columns)) ** 2).sum(axis=1)
    robust = found.sandwich(np.eye(z.shape[1]), inverse.T * (score / (1 - leverage))[:, None])
    ordinary = np.sqrt((inverse**2).sum(axis=1) * (score @ score) / (len(y) - leverage.sum()))
    found.effect, found.variance = inverse @ log_variance, found.sigma2 / weights
    found.effect_stderr = np.maximum(robust, ordinary) / found.monotone_slope
    found.n_outliers = test.n_outliers
    return found


def held_fit(u, columns, beta):
    """The slopes of log variance on `columns` that give the monotone score no trend in them.

    Also the scores' residuals there, their slope in log variance, and the rows' leverages.
    """
    design = np.column_stack([np.ones(len(u)), columns])
    basis = orthonormal(design)

    def score(g):
        return -2 / beta * np.expm1(-beta * g / 2) if beta else g

    log_variance = np.zeros(len(u))
    for _ in range(5000):
        g = u**2 * np.exp(-log_variance)
        residuals, slopes = score(g) - score(u**2).mean(), np.exp(-beta * g / 2) * g
        matrix = basis.T @ (basis * slopes[:, None]) + 1e-12 * np.eye(basis.shape[1])
        step = basis @ np.linalg.solve(matrix, basis.T @ residuals)
        if np.abs(step).max() < 1e-11:
            effect = (np.linalg.pinv(design) @ log_variance)[1:]
            return effect, residuals, slopes.mean(), (basis**2).sum(axis=1)
        log_variance += step / max(np.abs(step).max() / 0.25, 1)
    raise Collapsed


def serial_statistic(score, z_basis, controls):
    n, df, q = len(score), z_basis.shape[1], controls.shape[1]
    score, null, full = (
        fft.dct(columns, norm="ortho", axis=0)[1:]
        for columns in (score, controls, np.column_stack([controls, z_basis]))
    )
    shape = 1 / (2 * np.sin(np.pi * np.arange(1, n) / (2 * n)))

    def least(columns):
        found = []
        for share in [0, *2.0 ** np.arange(-10, 3)]:
            root = 1 / np.sqrt(1 + share * shape)
            left = remainder(score * root, columns * root[:, None])
            found.append((n - 1) * np.log(left @ left) + np.log(1 + share * shape).sum())
        return min(found)

    return (least(null) - least(full)) * (n - q - 2 - df / 2) / (n - 1)


def saddlepoint_pvalue(statistic, score, z_basis):
    """From every score and every row, with the exact cumulant generating function."""
    n, df = z_basis.shape
    score = (score - score.mean()) / score.std()
    rows, along = np.column_stack([z_basis, np.full(n, n**-0.5)]), z_basis.T @ score

    def tail(sums):
        def tilted(t):
            exponents = np.outer(rows @ t, score)
            return special.logsumexp(exponents, axis=1, b=1 / n), special.softmax(exponents, axis=1)

        def objective(t):
            cumulants, shares = tilted(t)
            return cumulants.sum() - t @ sums, rows.T @ (shares @ score) - sums

        def hessian(t):
            shares = tilted(t)[1]
            return rows.T @ (rows * (shares @ score**2 - (shares @ score) ** 2)[:, None])

        found = optimize.minimize(
            objective,
            0 * sums,
            jac=True,
            hess=hessian,
            method="trust-exact",
            options={"maxiter": 30},
        )
        if np.abs(found.jac).max() > 1e-3:
            return 0
        deviance, t = -2 * found.fun, found.x
        log_gamma = df / 2 * np.log(statistic) - (df / 2 - 1) * np.log(deviance) - np.log(t @ sums)
        log_gamma -= np.linalg.slogdet(hessian(t))[1] / 2
        log_gamma = min(log_gamma, np.log(2 * np.pi * max(deviance, 1)) / 2)
        return stats.chi2.sf(deviance * max(1 - log_gamma / deviance, 0) ** 2, df)

    sums = np.append(along * np.sqrt(statistic / (along @ along)), 0)
    floor = stats.chi2.sf(statistic, df) if df > 1 else 0
    return max((tail(sums) + tail(-sums)) / 2, floor)


def permutation_tail(score, size, grid=0.01):
    """The exact two-sided tail of the sum of `size` scores, as a function of which rows they are.

    By a recursion over the rows, on scores that are rounded to a grid of standard deviations.
    """
    steps = np.round((score - score.min()) / (grid * score.std())).astype(int)
    ways = np.zeros((size + 1, np.sort(steps)[-size:].sum() + 1))
    ways[0, 0] = 1
    for step in steps:
        ways[1:, step:] += ways[:-1, : ways.shape[1] - step].copy()
    distances = np.abs(np.arange(ways.shape[1]) - size * steps.mean())
    return lambda rows: ways[-1, distances >= distances[steps[rows].sum()]].sum() / ways[-1].sum()


def indicators(*keys):
    numbered = [np.unique(key, return_inverse=True)[1] for key in keys]
    codes = np.unique(np.column_stack(numbered), axis=0, return_inverse=True)[1].ravel()
    return np.eye(codes.max() + 1)[codes]


def groupings(absorb, cluster):
    """The indicators of each key, and then of the pairs of two."""
    keys = list(cluster or [])
    if absorb is not None:
        n_units = len(np.unique(absorb))
        if all(indicators(key, absorb).shape[1] > n_units for key in keys):
            keys.append(absorb)
    return [indicators(key) for key in keys] + ([indicators(*keys)] if len(keys) == 2 else [])


def cluster_statistic(rows, members):
    variances = [(rows.T @ each) @ (each.T @ rows) for each in members]
    if len(members) > 1:
        both = variances[0] + variances[1] - variances.pop()
        variances += [both] if np.linalg.eigvalsh(both).min() > 0 else []
    return min(rows.sum(axis=0) @ np.linalg.solve(each, rows.sum(axis=0)) for each in variances)


def sandwich(bread, scores, members, n_fitted=None):
    """With `n_fitted`, each grouping gets Stata's factor."""
    variances, n = [], len(scores)
    if not members:
        return np.sqrt(np.diag(bread @ (scores.T @ scores) @ bread.T))
    for each in members:
        count, sums = each.shape[1], each.T @ scores
        factor = count / (count - 1) * (n - 1) / (n - n_fitted) if n_fitted else 1
        variances.append(factor * np.diag(bread @ (sums.T @ sums) @ bread.T))
    if len(variances) == 1:
        return np.sqrt(variances[0])
    one, other, pairs = variances
    return np.sqrt(np.where(one + other > pairs, one + other - pairs, np.maximum(one, other)))


def fixed(
    y,
    x=None,
    *,
    z="x",
    beta=0.3,
    intercept=True,
    weights=None,
    lags=0,
    serial=False,
    controls=None,
    absorb=None,
    cluster=None,
    score=None,
    variant="koenker",
):
    """The test under given weights. Rows must be complete, and absorbed units have two.

    `score` is a function of u to take the place of the monotone score. `variant` matters only to
    the effects.
    """
    y = np.asarray(y, float)
    n = len(y)
    x = np.empty((n, 0)) if x is None else np.asarray(x, float).reshape(n, -1)
    nuisance = np.empty((n, 0)) if controls is None else np.asarray(controls, float).reshape(n, -1)
    prior = np.ones(n) if weights is None else np.asarray(weights, float)
    root, members, freedom = np.sqrt(prior), groupings(absorb, cluster), np.ones(n)
    stata = bool(cluster) and absorb is None
    design = np.column_stack([np.ones(n), x]) if intercept else x
    if absorb is not None:
        units = indicators(absorb)
        means = units @ (units * prior[:, None] / (prior @ units)).T
        y, design, freedom = y - means @ y, x - means @ x, 1 - np.diag(means)
        design[:, np.abs(design).max(axis=0) < 1e-12] = 0
        root = root / np.sqrt(freedom)
        nuisance = np.column_stack([nuisance, np.diag(means)]) if beta else nuisance
    design = design * root[:, None]
    basis = orthonormal(design)
    residuals, sigma = fit(y * root, basis, beta)
    u = residuals / sigma
    w = np.exp(-beta * u**2 / 2)
    v, psi = variance_score(u, beta), w * u
    s = -2 / beta * np.expm1(-beta * u**2 / 2) if beta > 1e-100 else u**2
    monotone_score, s = s, s if score is None else score(u)

    if lags:
        columns = np.column_stack([v[lags - k : n - k] for k in range(1, lags + 1)])
    else:
        columns = z_columns(z, x, y - residuals / root)
    nuisance = orthonormal(centred(nuisance[lags:]))
    columns = remainder(centred(columns), nuisance)
    columns[:, np.abs(columns).max(axis=0) < 1e-12 * bool(nuisance.size)] = 0
    v, s = (remainder(each[lags:] - each[lags:].mean(), nuisance) for each in (v, s))
    z_basis = orthonormal(columns)
    df, rows = z_basis.shape[1], len(v) - nuisance.shape[1]
    along, mean_square = z_basis.T @ v, v @ v / rows
    variance = mean_square * np.eye(df)
    slope = np.mean(psi * (2 + beta - beta * u**2)) / np.mean(w * (1 - beta * u**2))
    if not lags:
        overlap = z_basis.T @ basis
        added = slope**2 * np.mean(psi**2) - 2 * slope * np.mean(v * psi)
        variance += added * overlap @ overlap.T
    bp, koenker = along @ along / kappa(beta), along @ along / mean_square
    skew_robust = along @ np.linalg.solve(variance, along)
    monotone = np.sum((z_basis.T @ s) ** 2) / (s @ s / rows)
    if serial:
        ratio = skew_robust / koenker
        koenker, monotone = (serial_statistic(each, z_basis, nuisance) for each in (v, s))
        skew_robust = koenker * ratio
    cluster_terms = None
    if members:
        corrected = z_basis * v[:, None] - slope * basis @ overlap.T * psi[:, None]
        koenker, monotone = (cluster_statistic(z_basis * e[:, None], members) for e in (v, s))
        skew_robust = cluster_statistic(corrected, members)
        cluster_terms = z_basis * v[:, None], corrected, z_basis * s[:, None]
    if serial or controls is not None or members:
        bp = np.nan
    statistics = np.array([bp, koenker, skew_robust, monotone])

    inverse, z_inverse = np.linalg.pinv(design), np.linalg.pinv(columns)
    d = np.mean(psi * u * (2 + beta - beta * u**2)) / 2
    unexplained = remainder(v, z_basis)
    robust = sandwich(
        z_inverse @ z_inverse.T, columns * unexplained[:, None], members, stata * (df + 1)
    )
    ordinary = np.sqrt((z_inverse**2).sum(axis=1) * (unexplained @ unexplained) / (rows - df - 1))
    effect = z_inverse @ v / d
    if variant == "monotone":
        effect, left, d, leverage = held_fit(u[lags:], np.column_stack([columns, nuisance]), beta)
        effect = effect[: columns.shape[1]]
        hc3 = np.where(leverage < 1 - 1e-9, left / np.maximum(1 - leverage, 1e-9), 0)
        robust = sandwich(
            z_inverse @ z_inverse.T, columns * hc3[:, None], members, stata * (df + 1)
        )
        ordinary = np.sqrt((z_inverse**2).sum(axis=1) * (left @ left) / (rows - df - 1))
    bread = np.linalg.pinv(design.T @ (design * (w * (1 - beta * u**2))[:, None]))
    inflated = psi if stata else psi / np.maximum(1 - (basis**2).sum(axis=1), 1e-300)
    efficiency = (1 + beta) ** 3 / (1 + 2 * beta) ** 1.5
    return SimpleNamespace(
        serial=serial,
        statistics=statistics,
        pvalues=stats.chi2.sf(statistics, df),
        df=df,
        sigma2=sigma**2,
        coef=inverse @ (y * root - residuals),
        stderr=sigma * np.sqrt(efficiency * (inverse**2 / freedom).sum(axis=1)),
        resid=residuals / root,
        robust_weights=w,
        n_outliers=np.count_nonzero(np.abs(u) > 3),
        effect=effect,
        effect_stderr=np.maximum(robust, ordinary) / d,
        z_basis=z_basis,
        members=members,
        cluster_terms=cluster_terms,
        scores=(v, v - slope * psi[lags:], s),
        monotone_score=monotone_score,
        monotone_slope=np.mean(w * u**2),
        sandwich=lambda bread, scores: sandwich(bread, scores, members, stata * (df + 1)),
        robust_stderr=sigma
        * sandwich(bread, design * inflated[:, None], members, stata * basis.shape[1]),
    )
