"""Operations on padded columns of doubles. An argument `padded` is their padded length.

A loop that steps by PAD rounds its length up to a multiple of PAD, so short vectors with that much
room may be passed too. With a `team`, a pass hands stripes of rows to threads, which run the same
kernel without the team on the rows from `basis.first` to `basis.padded`.
"""

import math

from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import NO_SUMS, PROJECT, SUBTRACT

# Between these sums of squares, nothing that is computed from a column can overflow or underflow.
LEAST_SQUARES = 1e-120
MOST_SQUARES = 1e120
# `rescale` brings a column's largest value into this range, by a factor that must stay finite.
LEAST_RESCALED = 2.0**150
MOST_RESCALED = 2.0**180
RESCALING_STEP = 2.0**30
LARGEST_UNIT = 2.0**960


@kernel
def fill(target: Out[Doubles], first: int, last: int, value: float) -> None:
    """Set the entries of `target` from `first` up to, but not including, `last` to `value`."""
    if first + 8 > last:
        for i in range(first, last):
            target[i] = value
        return
    values = like(load_eight(target, first), value)
    for i in range(first, last - 8, 8):
        store(target, i, values)
    store(target, last - 8, values)  # this may overlap the eight before it


@kernel
def multiply(source: Doubles, factor: float, target: Out[Doubles], padded: int) -> None:
    """Write `factor` times the column `source` to `target`, which may be the same column."""
    for i in range(0, padded, PAD):
        store(target, i, load_wide(source, i) * factor)


@kernel
def copy(source: Doubles, target: Out[Doubles], padded: int) -> None:
    """Copy the column `source`, with its padding, to `target`."""
    multiply(source, factor=1.0, target=target, padded=padded)


@kernel
def dot(left: Doubles, right: Doubles, padded: int) -> float:
    """Return the sum of the products of two columns, of which at least one is padded with zeros."""
    sums = like(load_wide(left, 0), 0.0)
    for i in range(0, padded, PAD):
        sums = fma(load_wide(left, i), load_wide(right, i), sums)
    return total(sums)


@kernel
def product(left: Doubles, right: Doubles, target: Out[Doubles], padded: int) -> float:
    """Write the row-by-row product of two columns to `target`, and return its sum of squares."""
    squares = like(load_wide(left, 0), 0.0)
    for i in range(0, padded, PAD):
        value = load_wide(left, i) * load_wide(right, i)
        store(target, i, value)
        squares = fma(value, value, squares)
    return total(squares)


@kernel
def remove(target: Out[Doubles], factor: float, column: Doubles, padded: int) -> float:
    """Subtract `factor` times `column` from `target`, and return the result's sum of squares."""
    squares = like(load_wide(target, 0), 0.0)
    for i in range(0, padded, PAD):
        value = fnma(load_wide(column, i), factor, load_wide(target, i))
        store(target, i, value)
        squares = fma(value, value, squares)
    return total(squares)


@kernel
def centre(column: Out[Doubles], constant: Doubles, padded: int) -> float:
    """Subtract a column's mean from it in place, and return the sum of squares that is left.

    `constant` is the constant column of length 1. The mean is subtracted twice, because the second
    round restores the digits that cancel when the mean is large.
    """
    remove(column, dot(column, constant, padded), constant, padded)
    return remove(column, dot(column, constant, padded), constant, padded)


@formula
def larger_size(value: Number, largest: Number) -> Number:
    """Return the larger of `largest` and the absolute value of `value`."""
    return larger(abs(value), largest)


@kernel
def largest_size(column: Doubles, padded: int) -> float:
    """Return the largest absolute value in a padded column."""
    largest = like(load_wide(column, 0), 0.0)
    for i in range(0, padded, PAD):
        largest = larger_size(load_wide(column, i), largest)
    return greatest_lane(largest)


@kernel
def find_leverages(basis: Basis, out: Out[Doubles]) -> float:
    """Write each row's leverage to the column `out`, and return the highest.

    In an orthonormal basis, a row's leverage is the sum of the squares of its entries.
    """
    for i in range(0, basis.padded, PAD):
        leverage = like(load_wide(out, i), 0.0)
        for k in range(basis.rank):
            value = load_wide(basis.columns, k * basis.pitch + i)
            leverage = fma(value, value, leverage)
        store(out, i, leverage)
    return largest_size(out, basis.padded)


@kernel
def project(basis: Basis, out: Out[Doubles], column: Doubles) -> float:
    """Write the product of `column` with each column of the basis to the vector `out`.

    `out` needs room for the rank rounded up to a multiple of four, because four columns are taken
    at a time. The return value is always 0: a pass that a team can share must return a number.
    """
    if basis.team:
        # The threads' products are added up, in the first `basis.rank` entries of `out`.
        return by_team(basis.team, PROJECT, basis, out, basis.rank, column)
    zero = like(load(column, 0), 0.0)
    for j in range(0, basis.rank, 4):
        # Past the rank these repeat column j, whose products land in the spare room of `out`.
        q0, q1, q2, q3 = four_columns(basis.columns, basis.pitch, j, basis.rank)
        # Two sets of sums, a and b, take turns, so that an addition need not wait for the last.
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
        for i in range(basis.first, basis.padded, 2 * lanes(column)):
            value = load(column, i)
            a0 = fma(load(q0, i), value, a0)
            a1 = fma(load(q1, i), value, a1)
            a2 = fma(load(q2, i), value, a2)
            a3 = fma(load(q3, i), value, a3)
            k = i + lanes(column)
            value = load(column, k)
            b0 = fma(load(q0, k), value, b0)
            b1 = fma(load(q1, k), value, b1)
            b2 = fma(load(q2, k), value, b2)
            b3 = fma(load(q3, k), value, b3)
        # Clear four entries of `out`, and add the total of one column to each.
        store(out, j, like(load_four(out, j), 0.0))
        add_totals(out + j, a0 + b0, a1 + b1, a2 + b2, a3 + b3)
    return 0.0


@kernel
def subtract(basis: Basis, target: Out[Doubles], source: Doubles, coef: Doubles) -> float:
    """Write `source` minus the basis times `coef` to `target`, and return its sum of squares.

    `source` and `target` are padded columns, and may be the same. `coef` has an entry for each
    column of the basis.
    """
    if basis.team:
        return by_team(basis.team, SUBTRACT, basis, target, NO_SUMS, source, coef)
    rank = basis.rank
    if rank == 0:
        copy(source + basis.first, target + basis.first, basis.padded - basis.first)
        return dot(target + basis.first, target + basis.first, basis.padded - basis.first)
    squares = zero = like(load_wide(source, 0), 0.0)
    # Four columns at a time: more streams than that defeat the prefetcher on tall data.
    for j in range(0, rank, 4):
        q0, q1, q2, q3 = four_columns(basis.columns, basis.pitch, j, rank)
        # Past the rank, the pointers repeat column j, so their coefficients must be 0.
        c0 = coef[j]
        c1 = coef[j + 1] if j + 1 < rank else 0.0
        c2 = coef[j + 2] if j + 2 < rank else 0.0
        c3 = coef[j + 3] if j + 3 < rank else 0.0
        squares = zero  # only those of the last round are returned
        for i in range(basis.first, basis.padded, PAD):
            value = fnma(load_wide(q1, i), c1, fnma(load_wide(q0, i), c0, load_wide(source, i)))
            value = fnma(load_wide(q3, i), c3, fnma(load_wide(q2, i), c2, value))
            store(target, i, value)
            squares = fma(value, value, squares)
        source = target  # the next four columns are subtracted from this result
    return total(squares)


@kernel
def rescale(column: Out[Doubles], n: int, squares: Out[Doubles]) -> float:
    """Multiply a column by a power of two, if its squares could otherwise overflow or underflow.

    The column has `n` rows. `squares[0]` holds its sum of squares, and is updated with it. Return
    the power of two, which is 1 for ordinary data, or 0 if some value is not finite.
    """
    if LEAST_SQUARES < squares[0] < MOST_SQUARES:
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
    while largest * unit > MOST_RESCALED:
        unit *= 1.0 / RESCALING_STEP
    while largest * unit < LEAST_RESCALED and unit < LARGEST_UNIT:
        unit *= RESCALING_STEP
    squares[0] = 0.0
    for i in range(n):
        column[i] *= unit
        squares[0] += column[i] * column[i]
    return unit
