"""The square-root-free Cholesky factorisation of a small symmetric matrix.

Elimination runs from the first row down, in the order in which the basis was built. A regressor
that has lost its rows then shows as a small pivot of its own.
"""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import System
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.unrolled import LARGEST, factorise_small, solve_small

# The `least_pivot` of a caller that accepts every positive pivot.
ANY_POSITIVE = 0.0


@kernel
def factorise(system: Out[System], size: int, least_pivot: float) -> int:
    """Factorise the leading `size` rows of `system.matrix` as L D L', in place.

    Return whether the matrix is positive definite, which means that every pivot exceeds
    `least_pivot`. The inverse of any smaller pivot is stored as 0, so `solve` leaves that unknown
    at 0. `system.definite` becomes the number of pivots before the first such one. The matrix is
    left with L D below its diagonal, and `system.inverse_pivots` with the inverse of D.
    """
    matrix = system.matrix
    pitch = system.pitch
    inverse_pivots = system.inverse_pivots
    # Small sizes have unrolled code, which returns the number of leading pivots that passed.
    if size <= LARGEST:
        system.definite = factorise_small(size, matrix, pitch, inverse_pivots, least_pivot)
        return system.definite == size
    # In the upper triangle, each step runs along rows, eight entries at a time.
    upper = system.upper
    upper_pitch = round_up(size, 8)
    fill(upper, 0, size * upper_pitch, 0.0)
    for i in range(size):
        for j in range(i + 1):
            upper[j * upper_pitch + i] = matrix[i * pitch + j]
    system.definite = 0
    for j in range(size):
        row = upper + j * upper_pitch
        # Subtract the earlier rows from row j, starting at the eight that hold its diagonal.
        for first in range(round_down(j, 8), size, 8):
            values = load_eight(row, first)
            for k in range(j):
                entry = upper[k * upper_pitch + j]
                matrix[j * pitch + k] = entry  # L D, copied back to the lower triangle
                values = fnma(
                    load_eight(upper, k * upper_pitch + first), entry * inverse_pivots[k], values
                )
            store(row, first, values)
        usable = row[j] > least_pivot
        inverse_pivots[j] = 1.0 / row[j] if usable else 0.0
        system.definite += usable and system.definite == j
    return system.definite == size


@kernel
def solve(system: Out[System], size: int, right: Doubles, out: Out[Doubles]) -> float:
    """Solve the system that `factorise` has prepared, for the right side `right`, into `out`.

    Both vectors have `size` entries. Return their product, which is the quadratic form right'
    inv(matrix) right.
    """
    matrix = system.matrix
    pitch = system.pitch
    inverse_pivots = system.inverse_pivots
    # Small sizes have unrolled code.
    if size <= LARGEST:
        return solve_small(size, matrix, pitch, inverse_pivots, right, out)
    # The rows of `system.upper` are the columns of L D, and those of `matrix` are its rows.
    upper_pitch = round_up(size, 8)
    left = system.spare
    quadratic = 0.0
    for j in range(upper_pitch):
        left[j] = right[j] if j < size else 0.0
    # Forward substitution. `left` is what the unknowns so far leave of the right side.
    for j in range(size):
        value = left[j] * inverse_pivots[j]
        out[j] = value
        quadratic += value * left[j]
        for i in range(round_down(j + 1, 8), size, 8):
            factors = load_eight(system.upper, j * upper_pitch + i)
            store(left, i, fnma(factors, value, load_eight(left, i)))
    # Back substitution. `left` now sums what the later unknowns contribute to each equation.
    fill(left, 0, upper_pitch, 0.0)
    for j in range(size - 1, -1, -1):
        value = out[j] - left[j] * inverse_pivots[j]
        out[j] = value
        for i in range(0, j, 8):
            store(left, i, fma(load_eight(matrix, j * pitch + i), value, load_eight(left, i)))
    return quadratic
