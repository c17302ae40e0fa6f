"""Gaussian elimination, for a small matrix that is not symmetric."""

from fastbp._kernels.machine.language import *


@kernel
def triangulate(matrix: Out[Doubles], pitch: int, size: int, cancel: int) -> int:
    """Factorise in place, without exchanging rows. Returns 1 if every pivot is positive."""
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
    """Solve the factorised system, in place."""
    for i in range(size):
        row = matrix + i * pitch
        value = vector[i]
        for j in range(i):
            value -= row[j] * vector[j]
        vector[i] = value
    for i in range(size - 1, -1, -1):
        row = matrix + i * pitch
        value = vector[i]
        for j in range(size - 1, i, -1):
            value -= row[j] * vector[j]
        vector[i] = value * row[i]
