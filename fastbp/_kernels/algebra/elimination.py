"""Gaussian elimination, for a small matrix that is not symmetric."""

from fastbp._kernels.machine.language import *


@kernel
def triangulate(matrix: Out[Doubles], pitch: int, size: int, cancel: int) -> int:
    """Replace a square matrix by its LU factors, without exchanging rows.

    The matrix has `size` rows, `pitch` apart. Its diagonal is left holding the inverses of the
    pivots. Return 1 on success, or 0 if a pivot is not positive or the flag at the address `cancel`
    is raised.
    """
    for j in range(size):
        row = matrix + j * pitch
        if not row[j] > 0.0 or cancelled(cancel):
            return 0
        row[j] = 1.0 / row[j]
        for i in range(j + 1, size):
            below = matrix + i * pitch
            multiplier = below[j] * row[j]
            below[j] = multiplier
            for k in range(j + 1, size):
                below[k] -= multiplier * row[k]
    return 1


@kernel
def substitute(matrix: Doubles, pitch: int, size: int, vector: Out[Doubles]) -> None:
    """Solve the system that `triangulate` has factorised.

    `vector` has `size` entries. It holds the right side on entry, and the solution on return.
    """
    # Forward through L, which lies below the diagonal and has 1 on it.
    for i in range(size):
        row = matrix + i * pitch
        value = vector[i]
        for j in range(i):
            value -= row[j] * vector[j]
        vector[i] = value
    # Back through U, whose diagonal is stored inverted.
    for i in range(size - 1, -1, -1):
        row = matrix + i * pitch
        value = vector[i]
        for j in range(size - 1, i, -1):
            value -= row[j] * vector[j]
        vector[i] = value * row[i]
