"""Efficiency, power and influence of the β-score tests, in large samples under normal errors.

Under the alternative, the variance of row i is `sigma2 * h(z[i] @ alpha)`. The function h may be
any smooth one with `h(0) = h'(0) = 1`, such as the exponential.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, stats

from fastbp._common import Array, is_instance
from fastbp._inputs.numbers import read_numbers
from fastbp._inputs.tables import Table, is_table
from fastbp._options import number_between
from fastbp._options.docstrings import Glossary

__all__ = [
    "ModelScore",
    "are",
    "beta_for_are",
    "contaminated_power",
    "gross_error_sensitivity",
    "model_score",
    "power",
    "power_influence",
    "sample_size",
    "score_statistic",
    "second_order_influence",
]

_ARGUMENTS = Glossary("""
    z : the variables that the variance depends on, with shape (n,) or (n, r).
    alpha : the slopes of the variance under the alternative, one for each column of `z`.
    beta : how strongly the test resists outliers, from 0, the classical test, to 1.
    level : the significance level of the test.
    power : the probability of rejecting that you want.
    ratio : the number of rows needed, relative to the classical test.
    u : the value of an error, in units of sigma.
    share : the share of each row's errors that are replaced by `u`.
    y : the response, with shape (n,).
    x : the regressors, including the constant.
    coef : a coefficient for each column of `x`.
    sigma2 : the variance of the errors.
    scores : each row's scores for the p parameters at the restricted estimate, with shape (n, p).
    j : minus the expected derivative of a row's score, with shape (p, p).
    k : the covariance matrix of a row's score, with shape (p, p).
    restrictions : the Jacobian of the r restrictions, with shape (p, r).
""")


def _centre(beta: Any) -> Any:
    """Return the constant that is added to the variance score to give it a mean of 0."""
    return beta / (1 + beta) ** 1.5


def _kappa(beta: Any) -> Any:
    """Return the variance of the variance score, under normal errors."""
    return 2 * (2 * beta**2 + 1) / (2 * beta + 1) ** 2.5 - _centre(beta) ** 2


def _slope(beta: Any) -> Any:
    """Return the derivative of the score's mean with respect to the log of the errors' variance."""
    return (beta**2 + 2) / (2 * (1 + beta) ** 2.5)


def _variance_score(u: Array, beta: float) -> Array:
    """Return the variance score of errors `u`, which are in units of sigma."""
    # Clipping keeps a huge error's score from being 0 times infinity.
    squares = np.clip(u, -1e100, 1e100) ** 2 if beta else u**2
    weights = np.exp(-beta * squares / 2) if beta else 1.0
    return np.asarray(weights * (squares - 1) + _centre(beta))


def _finite(name: str, value: Any) -> Array:
    array = read_numbers(name, value, None).joined().astype(float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; drop the rows with NaN or infinity")
    return array


def _matrix(name: str, value: Any) -> Array:
    array = _finite(name, value)
    if array.ndim not in (1, 2) or not len(array):
        raise ValueError(f"{name} must have shape (n,) or (n, columns), not {array.shape}")
    return array.reshape(len(array), -1)


def _per_row(name: str, value: ArrayLike, n: int) -> Array:
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (n,)) or np.isnan(array).any():
        raise ValueError(f"{name} must be a number, or one number for each of the {n} rows")
    return np.broadcast_to(array, n)


def _centred_basis(z: Any) -> tuple[Array, Array]:
    """Return centred Z, and an orthonormal basis of its columns."""
    z = _matrix("z", z)
    centred = z - z.mean(axis=0)
    sizes = np.abs(centred).max(axis=0)
    varying = sizes > 1e-13 * np.abs(z).max(axis=0)
    if not varying.any():
        raise ValueError("no column of z varies")
    return centred, linalg.orth(centred[:, varying] / sizes[varying], rcond=1e-7)


class _Alternative:
    """The noncentral chi-squared distribution that the statistic has under an alternative."""

    def __init__(self, z: Any, alpha: ArrayLike, beta: float, level: float) -> None:
        self.beta = number_between("beta", beta, 0, 1)
        centred, self.basis = _centred_basis(z)
        if is_instance(alpha, "pandas", "Series") and is_table(z):
            names = Table(z).names
            labels = list(cast(Any, alpha).index)
            if labels not in (names, list(range(len(labels)))):
                raise ValueError(f"alpha is labelled {labels}, but z has {names}; align them")
        effects = np.atleast_1d(_finite("alpha", alpha))
        if effects.shape != centred.shape[1:]:
            raise ValueError(
                f"alpha must have one entry for each of z's {centred.shape[1]} columns, "
                f"not shape {effects.shape}"
            )
        self.n, self.df = self.basis.shape
        self.mean_scores = _slope(self.beta) * centred @ effects
        self.critical = stats.chi2.isf(number_between("level", level, 1e-300, 1), self.df)
        self.noncentrality = float(self.mean_scores @ self.mean_scores / _kappa(self.beta))

    def rejection(self, noncentrality: float, extra_df: int = 0) -> float:
        """Return the chance that the statistic exceeds the critical value."""
        # SciPy's noncentral distribution fails far beyond where the answer is 1.
        return float(stats.ncx2.sf(self.critical, self.df + extra_df, min(noncentrality, 1e9)))


@_ARGUMENTS.documents("float or ndarray", see="beta_for_are")
def are(beta: ArrayLike) -> Any:
    """Return how many times more rows than the classical test are needed for the same power.

    >>> fastbp.theory.are([0, 0.3, 0.6]).round(2)
    array([1.  , 1.17, 1.47])
    """
    betas = np.asarray(beta, dtype=float)
    if not ((betas >= 0) & (betas <= 1)).all():
        raise ValueError(f"beta must be from 0 to 1, not {beta!r}")
    return _kappa(betas) / (2 * _slope(betas) ** 2)


@_ARGUMENTS.documents("float", see="are")
def beta_for_are(ratio: float) -> float:
    """Return the largest beta that needs at most `ratio` times the classical test's rows.

    This is the inverse of `are`.

    >>> round(fastbp.theory.beta_for_are(1.1), 3)
    0.218
    """
    ratio = number_between("ratio", ratio, 1, float(are(1)))
    return float(optimize.brentq(lambda beta: are(beta) - ratio, 0, 1, xtol=1e-14))


@_ARGUMENTS.documents("float", see="sample_size, contaminated_power")
def power(z: Any, alpha: ArrayLike, *, beta: float = 0.3, level: float = 0.05) -> float:
    """Return the probability of rejecting at `level`, under the alternative `alpha`.

    >>> z = np.linspace(-1, 1, 200)
    >>> round(fastbp.theory.power(z, 0.5), 2)
    0.77
    """
    alternative = _Alternative(z, alpha, beta, level)
    return alternative.rejection(alternative.noncentrality)


@_ARGUMENTS.documents("int", see="power")
def sample_size(
    z: Any, alpha: ArrayLike, *, power: float = 0.8, beta: float = 0.3, level: float = 0.05
) -> int:
    """Return the number of rows needed for this `power`, if they are distributed like `z`.

    >>> z = np.linspace(-1, 1, 200)
    >>> fastbp.theory.sample_size(z, 0.5, power=0.9)
    292
    """
    alternative = _Alternative(z, alpha, beta, level)
    if not level < number_between("power", power, 0, 1) < 1:
        raise ValueError(f"power must be above the level, {level}, and below 1, not {power}")
    if alternative.noncentrality == 0:
        raise ValueError("alpha leaves the variance constant, so no number of rows is enough")
    needed = optimize.brentq(lambda size: alternative.rejection(size) - power, 0, 1e5)
    return math.ceil(needed * alternative.n / alternative.noncentrality)


@_ARGUMENTS.documents("float", see="power, power_influence")
def contaminated_power(
    z: Any,
    alpha: ArrayLike,
    u: ArrayLike,
    share: ArrayLike,
    *,
    beta: float = 0.3,
    level: float = 0.05,
) -> float:
    """Return the power when a small `share` of each row's errors are replaced by `u`.

    Both `u` and `share` may be one number, or a number for each row.

    >>> z = np.linspace(-1, 1, 200)
    >>> share = np.where(z < 0, 0.02, 0)  # outliers where the variance is low
    >>> [round(fastbp.theory.contaminated_power(z, 0.5, 5, share, beta=b), 2) for b in (0, 0.3)]
    [0.13, 0.73]
    """
    alternative = _Alternative(z, alpha, beta, level)
    shares = _per_row("share", share, alternative.n)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError("share must be from 0 to 1")
    scores = _variance_score(_per_row("u", u, alternative.n), beta)
    shift = alternative.basis.T @ (alternative.mean_scores + shares * scores)
    return alternative.rejection(shift @ shift / _kappa(beta))


@_ARGUMENTS.documents("float", see="contaminated_power")
def power_influence(
    z: Any, alpha: ArrayLike, u: ArrayLike, *, beta: float = 0.3, level: float = 0.05
) -> float:
    """Return the derivative of `contaminated_power` with respect to `share`, at a share of 0.

    When `alpha` is 0, the power is the level of the test, and this derivative is 0.

    >>> z = np.linspace(-1, 1, 200)
    >>> round(fastbp.theory.power_influence(z, 0.5, np.where(z > 0, 2, 1)), 1)
    3.7
    """
    alternative = _Alternative(z, alpha, beta, level)
    scores = _variance_score(_per_row("u", u, alternative.n), beta)
    size = alternative.noncentrality
    gain = alternative.rejection(size, extra_df=2) - alternative.rejection(size)
    return float(gain * (alternative.mean_scores @ scores) / _kappa(beta))


def _leverages(z: Any) -> Array:
    """Return each row's leverage in centred Z, times the number of rows."""
    _, basis = _centred_basis(z)
    return np.asarray(len(basis) * (basis**2).sum(axis=1))


@_ARGUMENTS.documents("ndarray", see="gross_error_sensitivity")
def second_order_influence(z: Any, u: ArrayLike, *, beta: float = 0.3) -> Array:
    """Return the influence on the statistic of an error `u` in each row.

    The result has the shape `(n, *u.shape)`.

    >>> fastbp.theory.second_order_influence([-1, 0, 1], 3).round(2)
    array([11.3,  0. , 11.3])
    """
    beta = number_between("beta", beta, 0, 1)
    scores = _variance_score(np.asarray(u, dtype=float), beta)
    return np.asarray(np.multiply.outer(_leverages(z), scores**2 / _kappa(beta)))


@_ARGUMENTS.documents("float", see="second_order_influence")
def gross_error_sensitivity(z: Any, *, beta: float = 0.3) -> float:
    """Return the largest second-order influence, over all the rows and all possible errors.

    It is infinite for the classical test.

    >>> [round(fastbp.theory.gross_error_sensitivity([-1, 0, 1], beta=b), 1) for b in (0, 0.3)]
    [inf, 11.7]
    """
    beta = number_between("beta", beta, 0, 1)
    leverage = _leverages(z).max()
    if beta == 0:
        return math.inf
    # The score is lowest at an error of 0, and highest where the squared error is 1 + 2 / beta.
    lowest = _centre(beta) - 1
    highest = 2 / beta * math.exp(-(beta + 2) / 2) + _centre(beta)
    peak = max(-lowest, highest)
    return float(leverage * peak * peak / _kappa(beta))


class ModelScore(NamedTuple):
    """A named tuple of the arguments of `score_statistic`: `scores`, `j`, `k` and `restrictions`.

    In each of them, the parameters are in the order alpha, sigma2 and coef.
    """

    scores: Array
    j: Array
    k: Array
    restrictions: Array


@_ARGUMENTS.documents("ModelScore", see="score_statistic")
def model_score(
    y: Any, x: Any, z: Any, coef: ArrayLike, sigma2: float, *, beta: float = 0.3
) -> ModelScore:
    """Return what `score_statistic` needs to test a regression for heteroscedasticity.

    These are the β-scores, the matrices J and K, and the Jacobian of the restriction alpha = 0.
    `x` must have full rank, and so must `z` with a constant added.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> design = np.column_stack([np.ones(200), x])
    >>> fastbp.theory.model_score(x + e, design, x, coef=[0, 1], sigma2=1).scores.shape
    (200, 4)
    """
    beta = number_between("beta", beta, 0, 1)
    sigma = math.sqrt(number_between("sigma2", sigma2, 1e-300, 1e300))
    y = _finite("y", y)
    x = _matrix("x", x)
    z = _matrix("z", z)
    slopes = _finite("coef", coef)
    if y.shape != (len(x),) or len(z) != len(x) or slopes.shape != x.shape[1:]:
        raise ValueError(
            f"y, x, z and coef have shapes {y.shape}, {x.shape}, {z.shape} and {slopes.shape}; "
            "y, x and z need the same number of rows, and coef needs an entry for each column of "
            "x, including its constant"
        )
    n = len(y)
    u = (y - x @ slopes) / sigma
    density = (2 * math.pi * sigma2) ** (-beta / 2)
    # The gradient of each row's log variance, with respect to alpha and sigma2.
    gradient = np.column_stack([z, np.full(n, 1 / sigma2)])
    variance_part = _variance_score(u, beta)[:, None] * gradient / 2
    coef_part = (np.exp(-beta * u**2 / 2) * u)[:, None] * x / sigma
    variance_moments = gradient.T @ gradient / n
    coef_moments = x.T @ x / (n * sigma2)
    j_blocks = _slope(beta) / 2 * variance_moments, (1 + beta) ** -1.5 * coef_moments
    k_blocks = _kappa(beta) / 4 * variance_moments, (1 + 2 * beta) ** -1.5 * coef_moments
    return ModelScore(
        scores=density * np.column_stack([variance_part, coef_part]),
        j=density * linalg.block_diag(*j_blocks),
        k=density**2 * linalg.block_diag(*k_blocks),
        restrictions=np.eye(gradient.shape[1] + x.shape[1], z.shape[1]),
    )


@_ARGUMENTS.documents("float", see="model_score")
def score_statistic(scores: Any, j: Any, k: Any, restrictions: Any) -> float:
    """Return the β-score statistic of any model.

    Under the null hypothesis, it is chi-squared with one degree of freedom for each restriction.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> fit, design = fastbp.het_test(e, x), np.column_stack([np.ones(200), x])
    >>> parts = fastbp.theory.model_score(e, design, x, fit.coef, fit.sigma2)
    >>> round(fastbp.theory.score_statistic(*parts), 4), round(fit.bp.statistic, 4)
    (0.4406, 0.4406)
    """
    scores = _matrix("scores", scores)
    j = _matrix("j", j)
    k = _matrix("k", k)
    restrictions = _matrix("restrictions", restrictions)
    p = scores.shape[1]
    if j.shape != (p, p) or k.shape != (p, p) or len(restrictions) != p:
        raise ValueError(
            f"for {p} parameters, j and k must have the shape ({p}, {p}), and restrictions must "
            f"have {p} rows"
        )
    # Parameters can differ in scale by many powers of ten.
    scale = np.sqrt(np.abs(np.diag(j)))[:, None]
    if not scale.all() or np.linalg.cond(j / scale / scale.T) > 1e14:
        raise ValueError("j is singular; drop the parameters that the others determine")
    directions = np.linalg.solve(j / scale / scale.T, restrictions / scale) / scale
    projected = directions.T @ scores.mean(axis=0)
    covariance = directions.T @ k @ directions
    return float(len(scores) * projected @ np.linalg.solve(covariance, projected))
