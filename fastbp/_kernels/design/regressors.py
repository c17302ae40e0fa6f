"""From gathered columns to the basis of X, and the way back to coefficients.

Q is the orthonormal basis of X. Column 0 of the data stands for the constant, and the regressors
follow it up to `model.first_z`. An *amplification* says how many times a column of Q magnifies the
regressors' rounding errors.
"""

import math

from fastbp._kernels.algebra.basis import extend, place, record_column, start_with_constant
from fastbp._kernels.algebra.cholesky import ANY_POSITIVE, factorise
from fastbp._kernels.algebra.columns import multiply, product, rescale
from fastbp._kernels.algebra.gram import ONE_BLOCK, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import NONFINITE, OK
from fastbp._kernels.design.state import FIRST_X, Design, Model
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import NO_SUMS, TRANSFORM

# A basis from cross products is off by the square of its amplification, in rounding errors.
# Beyond this it is built by Gram-Schmidt, which needs a pass over the rows for each column.
MOST_AMPLIFICATION = 60.0
# Wider than this, the arithmetic outweighs the passes.
WIDEST_QUICK = 64
# If this share of a column of Q may be rounding error, Gram-Schmidt must decide whether to keep it.
MOST_ROUNDING = 0.5


@kernel
def scale_columns(model: Model, design: Out[Design]) -> int:
    """Bring every gathered column into a safe range, and apply the prior weights to X.

    Each column's factor goes to `design.scales`. This also writes X's constant column, and replaces
    the prior weights in `design.row_scales` by their square roots. Return NONFINITE if some value
    is not finite, and else OK. See "The fit" in docs/method.md.
    """
    x = design.x
    squares = design.squares
    scales = design.scales
    for j in range(FIRST_X, model.n_columns):
        # This updates `squares[j]` too, and returns 0 for a value that is not finite.
        scales[j] = rescale(as_doubles(design.addresses[j]), x.n, squares + j)
        if scales[j] == 0.0:
            return NONFINITE
    start_with_constant(x, design.x_room, x.n, x.pitch)
    # Entry 0 is for the constant, which is a column of ones times 1 / √n.
    squares[0] = 1.0
    scales[0] = x.constant[0]
    design.weight_unit = 1.0
    if model.weight_column:
        roots = design.row_scales
        # The weights were rescaled like any column, so their roots carry the root of that factor.
        design.weight_unit = math.sqrt(scales[model.weight_column])
        for i in range(0, x.padded, PAD):
            store(roots, i, sqrt(load_wide(roots, i)))
        # A variance model multiplies the roots, in place, by its own factor for each row.
        if address(design.variance_factors):
            product(roots, design.variance_factors, roots, x.padded)
    # Absorbing applies the weights after it has taken out the means.
    if model.weight_column and not model.key_column:
        roots = design.row_scales
        # `product` multiplies a column by the roots in place, and returns its sum of squares.
        length = math.sqrt(product(x.constant, roots, x.constant, x.padded))
        multiply(x.constant, 1.0 / length, x.constant, x.padded)
        scales[0] /= length
        for j in range(FIRST_X, model.first_z):
            column = as_doubles(design.addresses[j])
            squares[j] = product(column, roots, column, x.padded)
    return OK


@kernel
def note_regressor(model: Model, design: Out[Design], j: int, length: float) -> None:
    """Record how the newest column of Q is made from the regressors, and how it amplifies errors.

    That column came from regressor `j`, of which the earlier columns left a part of this `length`.
    Its amplification is the sum, over the regressors, of each one's length times the size of its
    weight. It is large when the regressors are nearly collinear.
    """
    # This writes the newest row of `design.transform`, which holds those weights.
    record_column(design.x, design.transform, model.x_pitch, j, length)
    newest = design.x.rank - 1
    row = design.transform + newest * model.x_pitch
    amplification = 0.0
    for k in range(j + 1):
        amplification += abs(row[k]) * math.sqrt(design.squares[k])
    design.amplification[newest] = amplification


@kernel
def apply_transform(x: Basis, columns: Out[Doubles], transform: Doubles, pitch: int) -> float:
    """Replace the regressors by their orthonormal basis Q, and copy Q to single precision.

    `columns` is the memory of the basis `x`. Row j of `transform` holds the weights that make
    column j of Q from the regressors up to j, and its rows are `pitch` apart. The last columns are
    done first, so that no regressor is overwritten while it is still needed. The return value is
    always 0.
    """
    if x.team:
        return by_team(x.team, TRANSFORM, x, columns, NO_SUMS, transform, pitch)
    singles = as_singles(x.singles)
    apart = x.pitch
    for first in range(x.first, x.padded, BLOCK):
        last = min(first + BLOCK, x.padded)
        for j in range(round_down(x.rank - 1, 4), -1, -4):
            # Four rows of weights, and their columns in double and in single precision. Past the
            # rank they repeat number j, which is then just written again.
            t0, t1, t2, t3 = four_columns(transform, pitch, j, x.rank)
            q0, q1, q2, q3 = four_columns(columns, apart, j, x.rank)
            s0, s1, s2, s3 = four_columns(singles, apart, j, x.rank)
            for i in range(first, last, PAD):
                a0 = a1 = a2 = a3 = like(load_wide(columns, i), 0.0)
                for k in range(min(j + 4, x.rank)):
                    value = load_wide(columns, k * apart + i)
                    a0 = fma(value, t0[k], a0)
                    a1 = fma(value, t1[k], a1)
                    a2 = fma(value, t2[k], a2)
                    a3 = fma(value, t3[k], a3)
                store(q0, i, a0)
                store(s0, i, a0)
                store(q1, i, a1)
                store(s1, i, a1)
                store(q2, i, a2)
                store(s2, i, a2)
                store(q3, i, a3)
                store(s3, i, a3)
    return 0.0


@formula
def add_size(amplification: Number, entry: Number, length: Number) -> Number:
    """Return `amplification` plus one regressor's part: the size of its weight times its length."""
    return abs(entry) * length + amplification


@kernel
def build_from_cross_products(model: Model, design: Out[Design], system: Out[System]) -> int:
    """Build Q from the Cholesky factor of X'X, which takes only two passes over the rows.

    This also fills `design.transform` and `design.amplification`. Return 1 on success. Return 0,
    with the regressors untouched, if X is too near collinear for this method to be accurate.
    """
    x = design.x
    width = model.first_z
    pitch = model.x_pitch
    transform = design.transform
    x.rank = width  # for now, the basis's columns are the constant and the regressors themselves
    # X'X is the cross products with weights of 1. Factorising it as L D L' leaves L D below the
    # diagonal of `system.matrix`.
    cross_products(x, system.matrix, system.pitch, design.ones, ONE_BLOCK)
    if not factorise(system, width, least_pivot=ANY_POSITIVE):
        return 0
    precision = 0.0  # the largest relative rounding error of the regressors so far
    # The length of each regressor, and one over the length of what the earlier ones leave of it.
    lengths = stack_block(transform)
    inverse_lengths = stack_block(transform)
    for j in range(0, width, 4):
        store(lengths, j, sqrt(load_four(design.squares, j)))
        store(inverse_lengths, j, sqrt(load_four(system.inverse_pivots, j)))
    # Row j of `transform` is unit vector j, less the earlier rows' parts, scaled to length 1.
    for j in range(width):
        amplification = like(load_four(lengths, 0), 0.0)
        products = system.matrix + j * system.pitch
        for first in range(0, pitch, 4):
            # Entries `first` to `first + 3` of unit vector j. `amplification` gives only the type.
            row = unit_vector(amplification, j - first)
            for k in range(j):
                row = fnma(
                    load_four(transform, k * pitch + first), products[k] * inverse_lengths[k], row
                )
            row = row * inverse_lengths[j]
            store(transform, j * pitch + first, row)
            # Only the regressors up to j have a weight in this row.
            amplification = where(
                before(row, j + 1 - first),
                add_size(amplification, row, load_four(lengths, first)),
                amplification,
            )
        design.amplification[j] = total(amplification)
        precision = larger(design.precisions[j], precision)
        # The share of column j of Q that may be rounding error. The constant has none.
        x.rounding[j] = precision * design.amplification[j] if j else 0.0
        if not (design.amplification[j] < MOST_AMPLIFICATION and x.rounding[j] < MOST_ROUNDING):
            return 0
    apply_transform(x, x.columns, design.transform, pitch)  # overwrites the regressors with Q
    return 1


@kernel
def add_regressor(model: Model, design: Out[Design], j: int) -> None:
    """Extend Q by the gathered column `j`, in both precisions.

    If that column is collinear with the earlier ones, its entry in `design.scales` becomes NaN
    instead, and so will its coefficient. See "Rank" in docs/method.md.
    """
    x = design.x
    squares = design.squares[j]
    noise = design.precisions[j] * math.sqrt(squares)
    # This appends the column's new part to Q and returns its length, or 0 if it is collinear.
    length = extend(x, as_doubles(design.addresses[j]), squares, noise)
    if length == 0.0:
        design.scales[j] = math.nan
        return
    note_regressor(model, design, j, length)
    newest = (x.rank - 1) * x.pitch
    for i in range(newest, newest + x.padded, PAD):
        store(x.singles, i, load_wide(x.columns, i))


@kernel
def build_x(model: Model, design: Out[Design], system: Out[System]) -> None:
    """Build Q, the orthonormal basis of X, in both precisions.

    A narrow, well-conditioned X with an intercept is done from its cross products. Any other is
    done by Gram-Schmidt, a column at a time, which also finds the collinear columns.
    """
    x = design.x
    x.singles = design.singles_room
    if not model.intercept:
        # Q starts empty, after the constant, which is kept only to judge the columns' rank.
        place(x, design.x_room + x.pitch, rank=0, n=x.n, pitch=x.pitch)
        x.constant = design.x_room
    elif model.n_x < WIDEST_QUICK and build_from_cross_products(model, design, system):
        return
    else:
        # Start again from the constant alone. Transforming it only copies it to single precision.
        x.rank = 1
        note_regressor(model, design, j=0, length=1.0)  # the constant, whose length is 1
        apply_transform(x, x.columns, design.transform, model.x_pitch)
    for j in range(FIRST_X, model.first_z):
        if cancelled(x.cancel):
            return
        add_regressor(model, design, j)


@kernel
def map_coefficients(model: Model, design: Out[Design]) -> None:
    """Fill `design.to_coef`, which turns coefficients on Q into those of the user's regressors.

    It has a column for each regressor. Row 0 holds the standard errors for σ = 1, and row 1 + k
    holds the weights of Q's column k. The scale of a dropped regressor is NaN, and so is its whole
    column.
    """
    pitch = model.x_pitch
    for j in range(0, model.first_z, 4):
        scales = load_four(design.scales, j)
        # Q is orthonormal, so a coefficient's variance is the sum of its squared weights.
        squares = like(scales, 0.0)
        for k in range(design.x.rank):
            row = load_four(design.transform, k * pitch + j)
            squares = fma(row, row, squares)
            store(design.to_coef, (1 + k) * pitch + j, row * scales)
        store(design.to_coef, j, sqrt(squares) * scales)
