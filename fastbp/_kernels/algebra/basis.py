"""Orthonormal bases by Gram-Schmidt, and the decision of rank."""

import math

from fastbp._kernels.algebra.columns import dot, fill, multiply, project, remove, subtract
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.machine.language import *

# A column is aliased when this share of its centred length is all that is new. R's `lm` uses
# the same figure, but on the uncentred length, which makes its rank depend on the origin.
RANK_TOLERANCE = 1e-7
# What rounding alone can leave of a column of doubles, as a share of its uncentred length.
ROUNDING = 2.0**-44
# A column within this factor of either limit might be judged otherwise on only some of the rows.
CLOSE_CALL = 100.0
# A column that keeps less of its sum of squares than this has lost digits to cancellation. Errors
# compound from column to column of a basis, so there the rule is strict.
KEPT_IN_A_BASIS = 0.5
KEPT_ALONE = 1e-4


@kernel
def place(basis: Out[Basis], columns: Doubles, rank: int, n: int, pitch: int) -> None:
    """Make `basis` stand for `rank` columns of `n` rows, `pitch` apart. Nothing is copied."""
    basis.columns = columns
    basis.constant = columns
    basis.rank = rank
    basis.n = n
    basis.padded = whole_pads(n)
    basis.pitch = pitch
    basis.rank_uncertain = 0
    basis.close_call = 0


@kernel
def start_with_constant(basis: Out[Basis], columns: Doubles, n: int, pitch: int) -> None:
    """Begin a basis in `columns` with the constant 1 / √n."""
    place(basis, columns, 1, n, pitch)
    fill(basis.columns, 0, n, 1.0 / math.sqrt(n))
    fill(basis.columns, n, basis.padded, 0.0)
    basis.rounding[0] = 0.0


@kernel
def orthogonalise(
    basis: Basis,
    source: Doubles,
    target: Out[Doubles],
    repeat_below: float,
    coef: Out[Doubles],
    spare: Out[Doubles],
) -> float:
    """target = source less its projection, which goes in `coef`. Returns its sum of squares.

    A sum under `repeat_below` means that digits cancelled, and a second round restores them.
    """
    project(basis, coef, source)
    squares = subtract(basis, target, source, coef)
    if squares < repeat_below:
        project(basis, spare, target)
        squares = subtract(basis, target, target, spare)
        for j in range(basis.rank):
            coef[j] += spare[j]
    return squares


@kernel
def extend(basis: Out[Basis], column: Out[Doubles], squares: float, noise: float) -> float:
    """Make what is new in `column` the next column of the basis. Returns its length, or 0.

    `noise` is the length of the column's own rounding error. What the earlier columns bring of
    theirs is added, so that a dependence is found whichever of its columns comes last.
    """
    rank = basis.rank
    padded = basis.padded
    projection = basis.projection
    mean = dot(basis.constant, column, padded)
    centred = larger(squares - mean * mean, 0.0)
    least = RANK_TOLERANCE * math.sqrt(centred) + ROUNDING * math.sqrt(squares)
    # Centring first is cheap, and spares most columns a second round.
    centre = rank > 0 and address(basis.constant) == address(basis.columns)
    left = remove(column, mean, basis.constant, padded) if centre else squares
    projection[0] = 0.0
    if rank > centre or left < KEPT_ALONE * squares:
        repeat_below = KEPT_IN_A_BASIS * left
        left = orthogonalise(basis, column, column, repeat_below, projection, basis.spare)
    if centre:
        projection[0] += mean
    length = math.sqrt(left)
    rounding = noise * noise
    if least < CLOSE_CALL * length and length < CLOSE_CALL * least:
        basis.close_call = 1
    if not length > least:
        return 0.0
    for j in range(rank):
        inherited = projection[j] * basis.rounding[j]
        rounding += inherited * inherited
    if left < CLOSE_CALL * CLOSE_CALL * rounding:
        basis.close_call = 1
    if not left > rounding:
        basis.rank_uncertain = 1
        return 0.0
    multiply(column, 1.0 / length, basis.columns + rank * basis.pitch, padded)
    basis.rounding[rank] = math.sqrt(rounding) / length
    basis.rank = rank + 1
    return length


@kernel
def record_column(
    basis: Basis, transform: Out[Doubles], pitch: int, source: int, length: float
) -> None:
    """Write the row of `transform` that gives the newest column in terms of those offered.

    It was offered as number `source`, and had this length left.
    """
    newest = basis.rank - 1
    inverse = 1.0 / length
    for j in range(0, pitch, 4):
        row = unit_vector(load_four(transform, 0), source - j)
        for earlier in range(newest):
            row = fnma(load_four(transform, earlier * pitch + j), basis.projection[earlier], row)
        store(transform, newest * pitch + j, row * inverse)
