"""The square-root-free Cholesky factorisation of a small symmetric matrix.

Only the lower triangle is read. Elimination runs from the last row up, so that each update is
a contiguous run from the start of a row.
"""

from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import Doubles, Work
from fastbp._kernels.simd import fnma, load_four, store
from fastbp._kernels.unrolled import LARGEST, factorise_small, solve_small


@kernel
def factorise(work: Work, size: int, least_pivot: float) -> int:
    """Factorise `work.matrix` in place. Returns 1 if it is positive definite.

    `solve` leaves a direction at 0 if its pivot is under `least_pivot`.
    """
    matrix, pitch, inverse_pivots = work.matrix, work.matrix_pitch, work.inverse_pivots
    if size <= LARGEST:
        return factorise_small(size, matrix, pitch, inverse_pivots, least_pivot)
    definite = 1
    for j in range(size - 1, -1, -1):
        pivot_row = matrix + j * pitch
        if not pivot_row[j] > least_pivot:
            definite = 0
            inverse_pivots[j] = 0.0
            continue
        inverse = 1.0 / pivot_row[j]
        inverse_pivots[j] = inverse
        for i in range(j - 1, -1, -1):
            row = matrix + i * pitch
            factor = pivot_row[i] * inverse
            k = 0
            while k <= i:
                store(row, k, fnma(load_four(pivot_row, k), factor, load_four(row, k)))
                k += 4
    return definite


@kernel
def solve(work: Work, size: int, right: Doubles, out: Doubles) -> float:
    """Solve the factorised system. Returns right' out."""
    matrix, pitch, inverse_pivots = work.matrix, work.matrix_pitch, work.inverse_pivots
    if size <= LARGEST:
        return solve_small(size, matrix, pitch, inverse_pivots, right, out)
    quadratic = 0.0
    for j in range(size - 1, -1, -1):
        value = right[j]
        for i in range(size - 1, j, -1):
            value -= matrix[i * pitch + j] * out[i]
        out[j] = value * inverse_pivots[j]
        quadratic += value * out[j]
    for j in range(1, size):
        value = 0.0
        for i in range(j):
            value += matrix[j * pitch + i] * out[i]
        out[j] -= value * inverse_pivots[j]
    return quadratic
