"""The square-root-free Cholesky factorisation of a small symmetric matrix.

Elimination runs from the first row down, in the order in which the basis was built. A regressor
that has lost its rows then shows as a small pivot of its own.
"""

from fastbp._kernels.algebra.state import System
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fnma
from fastbp._kernels.machine.memory import load_four, store
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.machine.unrolled import LARGEST, factorise_small, solve_small


@kernel
def factorise(system: Out[System], size: int, least_pivot: float) -> int:
    """Factorise the matrix in place. Returns 1 if it is positive definite.

    `solve` leaves a direction at 0 if its pivot is under `least_pivot`.
    """
    matrix, pitch, inverse_pivots = system.matrix, system.pitch, system.inverse_pivots
    if size <= LARGEST:
        system.definite = factorise_small(size, matrix, pitch, inverse_pivots, least_pivot)
        return system.definite == size
    column, system.definite = system.spare, 0
    for j in range(size):
        pivot = matrix[j * pitch + j]
        column[j] = inverse_pivots[j] = 0.0
        if not pivot > least_pivot:
            continue
        system.definite += system.definite == j
        inverse_pivots[j] = inverse = 1.0 / pivot
        for i in range(j + 1, (size + 3) & -4):
            column[i] = matrix[i * pitch + j] if i < size else 0.0
        for i in range(j + 1, size):
            row, factor = matrix + i * pitch, column[i] * inverse
            for k in range((j + 1) & -4, i + 1, 4):
                store(row, k, fnma(load_four(column, k), factor, load_four(row, k)))
    return system.definite == size


@kernel
def solve(system: System, size: int, right: Doubles, out: Out[Doubles]) -> float:
    """Solve the factorised system. Returns right' out."""
    matrix, pitch, inverse_pivots = system.matrix, system.pitch, system.inverse_pivots
    if size <= LARGEST:
        return solve_small(size, matrix, pitch, inverse_pivots, right, out)
    quadratic = 0.0
    for j in range(size):
        value = right[j]
        for i in range(j):
            value -= matrix[j * pitch + i] * out[i]
        out[j] = value * inverse_pivots[j]
        quadratic += value * out[j]
    for j in range(size - 2, -1, -1):
        value = 0.0
        for i in range(size - 1, j, -1):
            value += matrix[i * pitch + j] * out[i]
        out[j] -= value * inverse_pivots[j]
    return quadratic
