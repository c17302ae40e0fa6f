"""The square-root-free Cholesky factorisation of a small symmetric matrix.

Elimination runs from the first row down, in the order in which the basis was built. A regressor
that has lost its rows then shows as a small pivot of its own.
"""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import System
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.unrolled import LARGEST, factorise_small, solve_small


@kernel
def factorise(system: Out[System], size: int, least_pivot: float) -> int:
    """Factorise the matrix in place. Returns 1 if it is positive definite.

    `solve` leaves a direction at 0 if its pivot is under `least_pivot`.
    """
    matrix = system.matrix
    pitch = system.pitch
    inverse_pivots = system.inverse_pivots
    if size <= LARGEST:
        system.definite = factorise_small(size, matrix, pitch, inverse_pivots, least_pivot)
        return system.definite == size
    # In the upper triangle, each step runs along rows.
    upper = system.upper
    apart = round_up(size, 8)
    fill(upper, 0, size * apart, 0.0)
    for i in range(size):
        for j in range(i + 1):
            upper[j * apart + i] = matrix[i * pitch + j]
    system.definite = 0
    for j in range(size):
        row = upper + j * apart
        for first in range(round_down(j, 8), size, 8):
            values = load_eight(row, first)
            for k in range(j):
                matrix[j * pitch + k] = entry = upper[k * apart + j]
                values = fnma(
                    load_eight(upper, k * apart + first), entry * inverse_pivots[k], values
                )
            store(row, first, values)
        usable = row[j] > least_pivot
        inverse_pivots[j] = 1.0 / row[j] if usable else 0.0
        system.definite += usable and system.definite == j
    return system.definite == size


@kernel
def solve(system: Out[System], size: int, right: Doubles, out: Out[Doubles]) -> float:
    """Solve the factorised system. Returns right' out."""
    matrix = system.matrix
    pitch = system.pitch
    inverse_pivots = system.inverse_pivots
    if size <= LARGEST:
        return solve_small(size, matrix, pitch, inverse_pivots, right, out)
    apart = round_up(size, 8)
    left = system.spare
    quadratic = 0.0
    for j in range(apart):
        left[j] = right[j] if j < size else 0.0
    for j in range(size):
        out[j] = value = left[j] * inverse_pivots[j]
        quadratic += value * left[j]
        for i in range(round_down(j + 1, 8), size, 8):
            store(
                left, i, fnma(load_eight(system.upper, j * apart + i), value, load_eight(left, i))
            )
    fill(left, 0, apart, 0.0)
    for j in range(size - 1, -1, -1):
        out[j] = value = out[j] - left[j] * inverse_pivots[j]
        for i in range(0, j, 8):
            store(left, i, fma(load_eight(matrix, j * pitch + i), value, load_eight(left, i)))
    return quadratic
