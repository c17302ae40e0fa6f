"""The kernels of the kinds of Z in `catalogue.py`.

Each writes one further column of Z, padded with zeros, and returns its sum of squares, or -1 if
there is no column of that number. Centring, rank and the basis are taken care of elsewhere.
"""

import functools
import math
from collections.abc import Callable

from fastbp._kernels.algebra.basis import ROUNDING
from fastbp._kernels.algebra.columns import copy, dot, fill, multiply, remove
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.design.state import Design, Model, Response
from fastbp._kernels.fitting.state import Fit
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import ZKind
from fastbp._kernels.statistics.state import SOLVER_ERROR, Scores


def computed_column(
    given: Basis,
    number: int,
    out: Out[Doubles],
    *,
    paired: bool,
    z_formula: Callable[[Number, Number], Number],
) -> float:
    """Write further column `number` of Z to `out`, by applying `z_formula` to two given columns.

    If the kind of Z is not `paired`, both are given column `number`. If it is, the pairs are
    numbered (0, 0), (0, 1), and so on, and then (1, 1), (1, 2), and so on. Return the column's sum
    of squares, or -1 if there is no column of that number.
    """
    first = second = number
    if paired:
        first = 0
        # Skip the pairs that start with each earlier column, of which there are `rank - first`.
        while first < given.rank and number >= given.rank - first:
            number -= given.rank - first
            first += 1
        second = first + number
    if first >= given.rank:
        return -1.0
    one = given.columns + first * given.pitch
    other = given.columns + second * given.pitch
    for i in range(0, given.padded, PAD):
        store(out, i, z_formula(load_wide(one, i), load_wide(other, i)))
    fill(out, given.n, given.padded, 0.0)
    return dot(out, out, given.padded)


@functools.cache
def column_kernel(kind: ZKind) -> Callable[..., float]:
    """Make the kernel that computes the further columns of a kind of Z."""
    declared = kind.formula
    assert declared is not None
    z_formula = formula(lambda one, other: declared(one, other))
    return specialise(computed_column, kind.name, paired=kind.paired, z_formula=z_formula)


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
    """Write the fitted values to `out`, as Z's only column, and return their sum of squares.

    They are in the units of y, without the intercept or the prior weights. They are written as
    zeros if they vary by no more than the solver's error. If the variance model is holding Z fixed,
    that column is copied instead. `scores` and `number` are not used, but every `FittedColumn`
    takes them.
    """
    x = design.x
    squares = 0.0
    if address(design.held_z):
        copy(design.held_z, out, x.padded)
        return dot(out, out, x.padded)
    fill(out, 0, x.padded, 0.0)
    # Centring would remove the intercept's part, and some digits with it.
    for j in range(model.intercept, x.rank):
        # Add this column times its coefficient. The last round's sum of squares is the whole's.
        squares = remove(out, -fit.coef[j], x.columns + j * x.pitch, x.padded)
    # What the solver's error, and the rounding of a large intercept, can leave in one row.
    noise = SOLVER_ERROR * fit.sigma + ROUNDING * abs(fit.coef[0]) / math.sqrt(x.n)
    factor = 1.0 / response.unit if squares > x.n * noise * noise else 0.0
    multiply(out, factor, out, x.padded)
    if model.weight_column:
        for i in range(x.n):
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
    """Write the variance score at lag `number + 1` to `out`, and return its sum of squares.

    This is a column of `z=Arch(lags)`, so it covers only the rows that have all of their lags.
    `response` and `fit` are not used, but every `FittedColumn` takes them.
    See "The statistics" in docs/method.md.
    """
    rows = design.nuisance  # only for its length, which leaves out the first `lags` rows
    # The variance score is the first column, and row 0 here is its row `lags`.
    copy(scores.columns + (model.lags - 1 - number), out, rows.padded)
    fill(out, rows.n, rows.padded, 0.0)
    return dot(out, out, rows.padded)
