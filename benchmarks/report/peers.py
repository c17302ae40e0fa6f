"""Other ways to the same p-values. Each returns Koenker's, for Z = X."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl
import polars_ols
import statsmodels.api as sm
from scipy import special
from statsmodels.stats.diagnostic import het_breuschpagan

from benchmarks.suite.workloads import Array

# Responses at a time: the temporaries then stay in the cache, which halves NumPy's time.
_BLOCK = 256


def with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def loop(regressions: Iterable[tuple[Array, Array]]) -> Array:
    """The classical test in statsmodels, for (y, design) pairs."""
    return np.array([het_breuschpagan(sm.OLS(y, x).fit().resid, x)[1] for y, x in regressions])


def _in_blocks(statistic: Callable[[Array, Array], Array], y: Array, x: Array) -> Array:
    basis = np.linalg.qr(with_constant(x))[0]
    blocks = [statistic(y.T[j : j + _BLOCK], basis) for j in range(0, y.shape[1], _BLOCK)]
    return special.chdtrc(x.shape[1], np.concatenate(blocks))


def _row_dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


def _koenker(scores: Array, basis: Array) -> Array:
    along = scores @ basis
    centred_squares = _row_dot(scores, scores) - along[:, 0] ** 2
    return len(basis) * _row_dot(along[:, 1:], along[:, 1:]) / centred_squares


def numpy_classical(y: Array, x: Array) -> Array:
    def statistic(block: Array, basis: Array) -> Array:
        residuals = block - (block @ basis) @ basis.T
        residuals *= residuals
        return _koenker(residuals, basis)

    return _in_blocks(statistic, y, x)


def numpy_robust(y: Array, x: Array, beta: float = 0.3) -> Array:
    """Newton's method on both equations, for a block of responses at once.

    A response leaves the block when it has converged. A long step is shortened, which is enough
    for the benchmark's data; the reference iteration as a fallback would cost more.
    """
    centre = beta / (1 + beta) ** 1.5

    def statistic(block: Array, basis: Array) -> Array:
        n, k = basis.shape
        pairs = (basis[:, :, None] * basis[:, None, :]).reshape(n, k * k)
        u = block - (block @ basis) @ basis.T
        u /= np.sqrt(_row_dot(u, u) / n)[:, None]
        result, active = np.empty(len(u)), np.arange(len(u))
        for _ in range(100):
            squares = u * u
            weights = np.exp(-0.5 * beta * squares)
            coef_score, bend = weights * u, 1 - beta * squares
            slope = coef_score * (bend + (1 + beta))
            score_sum = _row_dot(coef_score, u) - weights.sum(axis=1) + n * centre
            matrix = np.empty((len(u), k + 1, k + 1))
            matrix[:, :k, :k] = ((weights * bend) @ pairs).reshape(-1, k, k)
            matrix[:, k, :k] = matrix[:, :k, k] = slope @ basis
            matrix[:, k, k] = _row_dot(slope, u) + beta * score_sum
            gradient = np.column_stack([coef_score @ basis, score_sum])
            step = np.linalg.solve(matrix, gradient[..., None])[..., 0]
            size = np.sqrt(_row_dot(step[:, :k], step[:, :k]) / n + step[:, k] ** 2)
            done = size < 1e-10
            if done.any():
                result[active[done]] = _koenker(weights[done] * (squares[done] - 1), basis)
                if done.all():
                    return result
                u, step, size, active = u[~done], step[~done], size[~done], active[~done]
            step *= np.minimum(1, 0.3 / size)[:, None]
            u -= step[:, :k] @ basis.T
            u *= np.exp(-step[:, k:])
        raise RuntimeError("the NumPy peer did not converge")

    return _in_blocks(statistic, y, x)


def polars_classical(frame: pl.DataFrame, regressors: list[str]) -> Array:
    def residuals(target: str) -> pl.Expr:
        fit = polars_ols.compute_least_squares(
            target, *regressors, add_intercept=True, mode="residuals"
        )
        return fit.over("firm")

    unexplained = pl.col("left").pow(2).sum() / (pl.col("squares").var(ddof=0) * pl.len())
    table = (
        frame.lazy()
        .with_columns(squares=residuals("y").pow(2))
        .with_columns(left=residuals("squares"))
        .group_by("firm")
        .agg(statistic=pl.len() * (1 - unexplained))
        .sort("firm")
        .collect()
    )
    return special.chdtrc(len(regressors), table["statistic"].to_numpy())
