"""Windows, their adjustment and their episodes, written naively. Imports nothing from fastbp."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, stats


def rate(u, df, length, step):
    """The expected crossings of u in one step."""
    x = np.sqrt(2 * u * min(step, length) / length) / 2
    nu = (stats.norm.cdf(x) - 0.5) / (x * (x * stats.norm.cdf(x) + stats.norm.pdf(x)))
    return (step / length) * 2 * u * stats.chi2.pdf(u, df) * np.maximum(1 - (df - 1) / u, 0) * nu


@cache
def busiest(df, length, step):
    return optimize.minimize_scalar(
        lambda u: -rate(u, df, length, step), bounds=(df - 1, 3 * df + 3), options={"xatol": 1e-9}
    ).x


def adjusted(pvalues, dfs, length, step, horizon=None):
    """For the tested windows of one series."""
    count = horizon or len(pvalues)
    log_accepted = np.log1p(-np.minimum(pvalues, 1 - 1e-16))
    u = np.maximum(stats.chi2.isf(pvalues, dfs), [busiest(int(df), length, step) for df in dfs])
    crossing = -np.expm1(log_accepted - (count - 1) * rate(u, dfs, length, step))
    return np.minimum(crossing, -np.expm1(count * log_accepted))


def episodes(windows, pvalues, alpha):
    """The first, last and strongest window of each episode. A window is a set of rows."""
    found = []
    for i in np.flatnonzero(pvalues <= alpha):
        if found and any(windows[i] & windows[j] for j in found[-1][::-1]):
            found[-1].append(i)
        else:
            found.append([i])
    return [(run[0], run[-1], min(run, key=lambda i: pvalues[i])) for run in found]


def month_window(dates, i, months, whole):
    """The rows of one sorted series that are in the window that ends at row i."""
    past = dates[: i + 1]
    if whole:
        periods = past.to_period("M")
        return np.flatnonzero(periods > periods[-1] - months)
    return np.flatnonzero(past > past[-1] - pd.DateOffset(months=months))
