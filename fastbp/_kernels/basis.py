"""Orthonormal bases by Gram-Schmidt, and the decision of rank."""

import math

from fastbp._kernels.columns import fill, multiply, project, subtract
from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import PAD, Doubles, Work
from fastbp._kernels.simd import fma, fnma, like, load_wide, total

# A column is aliased when this share of its centred length is all that is new. R's `lm` uses
# the same figure, but on the uncentred length, which makes its rank depend on the origin.
RANK_TOLERANCE = 1e-7
# What rounding alone can leave of a column, as a share of its uncentred length.
ROUNDING = 2.0**-44


@kernel
def orthogonalise(
    work: Work,
    basis: Doubles,
    rank: int,
    source: Doubles,
    target: Doubles,
    padded: int,
    repeat_below: float,
    coef: Doubles,
) -> float:
    """target = source less its projection, for rank > 0. Returns its sum of squares.

    A sum under `repeat_below` means that digits cancelled, and a second round restores them.
    """
    project(basis, work.pitch, rank, source, padded, coef)
    squares = subtract(basis, work.pitch, rank, coef, source, target, padded)
    if squares < repeat_below:
        extra = work.small
        project(basis, work.pitch, rank, target, padded, extra)
        squares = subtract(basis, work.pitch, rank, extra, target, target, padded)
        for j in range(rank):
            coef[j] += extra[j]
    return squares


@kernel
def extend(
    work: Work,
    basis: Doubles,
    rank: int,
    column: Doubles,
    padded: int,
    squares: float,
    least: float,
) -> float:
    """Make what is new in `column` the next basis column, if it is longer than `least`.

    Returns that length, or 0. `column` is overwritten; its projection is in `work.projection`.
    """
    if rank > 0:
        squares = orthogonalise(
            work, basis, rank, column, column, padded, 0.5 * squares, work.projection
        )
    length = math.sqrt(squares)
    if not length > least:
        return 0.0
    multiply(column, 1.0 / length, basis + rank * work.pitch, padded)
    return length


@kernel
def aliasing_length(column: Doubles, constant: Doubles, padded: int, squares: float) -> float:
    """The length under which what is new in a column of data counts as nothing.

    `constant` is the intercept's column, of unit length.
    """
    along = centred = like(load_wide(column, 0), 0.0)
    for i in range(0, padded, PAD):
        along = fma(load_wide(column, i), load_wide(constant, i), along)
    mean = total(along)
    for i in range(0, padded, PAD):
        value = fnma(load_wide(constant, i), mean, load_wide(column, i))
        centred = fma(value, value, centred)
    return RANK_TOLERANCE * math.sqrt(total(centred)) + ROUNDING * math.sqrt(squares)


@kernel
def unit_constant(column: Doubles, n: int, padded: int) -> None:
    fill(column, 0, n, 1.0 / math.sqrt(n))
    fill(column, n, padded, 0.0)
