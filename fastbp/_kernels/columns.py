"""Operations on zero-padded columns of doubles."""

import math

from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import PAD, Doubles
from fastbp._kernels.simd import (
    add_totals,
    fma,
    fnma,
    lanes,
    like,
    load,
    load_four,
    load_wide,
    store,
    total,
)


@kernel
def fill(target: Doubles, first: int, last: int, value: float) -> None:
    for i in range(first, last):
        target[i] = value


@kernel
def multiply(source: Doubles, factor: float, target: Doubles, padded: int) -> None:
    for i in range(0, padded, PAD):
        store(target, i, load_wide(source, i) * factor)


@kernel
def product(left: Doubles, right: Doubles, factor: float, target: Doubles, padded: int) -> float:
    """target = left * right * factor. Returns its sum of squares."""
    squares = like(load_wide(left, 0), 0.0)
    for i in range(0, padded, PAD):
        value = load_wide(left, i) * factor * load_wide(right, i)
        store(target, i, value)
        squares = fma(value, value, squares)
    return total(squares)


@kernel
def project(
    basis: Doubles, pitch: int, rank: int, column: Doubles, padded: int, out: Doubles
) -> None:
    """out = basis' column. Writes `rank` entries, rounded up to a multiple of four."""
    zero = like(load(column, 0), 0.0)
    for j in range(0, rank, 4):
        # Past the last column, read the first of the four again.
        q0 = basis + j * pitch
        q1 = q0 + pitch * (j + 1 < rank)
        q2 = q0 + 2 * pitch * (j + 2 < rank)
        q3 = q0 + 3 * pitch * (j + 3 < rank)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
        for i in range(0, padded, 2 * lanes(basis)):
            value = load(column, i)
            a0 = fma(load(q0, i), value, a0)
            a1 = fma(load(q1, i), value, a1)
            a2 = fma(load(q2, i), value, a2)
            a3 = fma(load(q3, i), value, a3)
            k = i + lanes(basis)
            value = load(column, k)
            b0 = fma(load(q0, k), value, b0)
            b1 = fma(load(q1, k), value, b1)
            b2 = fma(load(q2, k), value, b2)
            b3 = fma(load(q3, k), value, b3)
        store(out, j, like(load_four(out, j), 0.0))
        add_totals(out + j, a0 + b0, a1 + b1, a2 + b2, a3 + b3)


@kernel
def subtract(
    basis: Doubles,
    pitch: int,
    rank: int,
    coef: Doubles,
    source: Doubles,
    target: Doubles,
    padded: int,
) -> float:
    """target = source - basis coef, for rank > 0. Returns its sum of squares."""
    squares = zero = like(load_wide(source, 0), 0.0)
    # Four columns at a time: more streams than that defeat the prefetcher on tall data.
    for j in range(0, rank, 4):
        q0 = basis + j * pitch
        q1 = q0 + pitch * (j + 1 < rank)
        q2 = q0 + 2 * pitch * (j + 2 < rank)
        q3 = q0 + 3 * pitch * (j + 3 < rank)
        c0 = coef[j]
        c1 = coef[j + 1] if j + 1 < rank else 0.0
        c2 = coef[j + 2] if j + 2 < rank else 0.0
        c3 = coef[j + 3] if j + 3 < rank else 0.0
        squares = zero
        for i in range(0, padded, PAD):
            value = fnma(load_wide(q1, i), c1, fnma(load_wide(q0, i), c0, load_wide(source, i)))
            value = fnma(load_wide(q3, i), c3, fnma(load_wide(q2, i), c2, value))
            store(target, i, value)
            squares = fma(value, value, squares)
        source = target
    return total(squares)


@kernel
def rescale(column: Doubles, n: int, squares: Doubles) -> float:
    """Multiply a column by a power of two if its squares would overflow or underflow.

    Returns that power, or 0 if a value is not finite. Keeps `squares[0]` up to date.
    """
    if 1e-120 < squares[0] < 1e120:
        return 1.0
    largest = 0.0
    for i in range(n):
        size = abs(column[i])
        if not size < math.inf:
            return 0.0
        if size > largest:
            largest = size
    if largest == 0.0:
        return 1.0
    # Aim high, so that the rest stays clear of subnormals beside an outlier of 1e300.
    unit = 1.0
    while largest * unit > 2.0**180:
        unit *= 2.0**-30
    while largest * unit < 2.0**150 and unit < 2.0**960:
        unit *= 2.0**30
    squares[0] = 0.0
    for i in range(n):
        column[i] *= unit
        squares[0] += column[i] * column[i]
    return unit
