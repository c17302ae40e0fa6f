"""The kernels of the kinds of Z in `catalogue.py`.

Each writes one further column of Z, padded with zeros, and returns its sum of squares, or -1 if
there is no column of that number. Centring, rank and the basis are taken care of elsewhere.
"""

import math

from fastbp._kernels.algebra.basis import ROUNDING
from fastbp._kernels.algebra.columns import copy, dot, fill, multiply, product, remove
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.design.state import Design, Model, Response
from fastbp._kernels.fitting.state import Fit
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.statistics.state import SOLVER_ERROR, Scores


@kernel
def square_column(factors: Basis, number: int, out: Out[Doubles]) -> float:
    if number >= factors.rank:
        return -1.0
    factor = factors.columns + number * factors.pitch
    return product(factor, factor, out, factors.padded)


@kernel
def product_column(factors: Basis, number: int, out: Out[Doubles]) -> float:
    """The first factor with itself and each later one, then the second, and so on."""
    for first in range(factors.rank):
        partners = factors.rank - first
        if number < partners:
            left = factors.columns + first * factors.pitch
            return product(left, left + number * factors.pitch, out, factors.padded)
        number -= partners
    return -1.0


@kernel
def fitted_column(
    model: Model,
    design: Design,
    response: Response,
    fit: Fit,
    scores: Scores,
    number: int,
    out: Out[Doubles],
) -> float:
    x, squares = design.x, 0.0
    fill(out, 0, x.padded, 0.0)
    # Centring would remove the intercept's part, and some digits with it.
    for j in range(model.intercept, x.rank):
        squares = remove(out, -fit.coef[j], x.columns + j * x.pitch, x.padded)
    noise = SOLVER_ERROR * fit.sigma + ROUNDING * abs(fit.coef[0]) / math.sqrt(x.n)
    multiply(out, 1.0 / response.unit if squares > x.n * noise * noise else 0.0, out, x.padded)
    for i in range(x.n if model.weight_column else 0):
        out[i] /= design.row_scales[i]
    return dot(out, out, x.padded)


@kernel
def lag_column(
    model: Model,
    design: Design,
    response: Response,
    fit: Fit,
    scores: Scores,
    number: int,
    out: Out[Doubles],
) -> float:
    """The variance score, `number + 1` rows before each row that has all its lags."""
    rows = design.nuisance
    copy(scores.variance + (model.lags - 1 - number), out, rows.padded)
    fill(out, rows.n, rows.padded, 0.0)
    return dot(out, out, rows.padded)
