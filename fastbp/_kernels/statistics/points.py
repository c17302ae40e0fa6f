"""Summarises a column by a few points, which keep its extremes and three moments of the rest."""

import math

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import exceeds, like, where
from fastbp._kernels.machine.memory import lanes, load, load_wide, stack_block, whole_pads
from fastbp._kernels.machine.shuffles import add_totals, lane_bits
from fastbp._kernels.machine.structs import PAD, Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.statistics.state import Points

# A bin whose standard deviation is under this share of its width holds a single value.
LEAST_SPREAD = 1e-5


@kernel
def keep_extreme(column: Doubles, n: int, sign: float, count: int, points: Out[Points]) -> float:
    """Add up to `count` of the highest values, or the lowest. Returns the next, which ties keep."""
    ranked = stack_block(column)
    fill(ranked, 0, count + 1, -math.inf)
    least = -math.inf
    for first in range(0, n, PAD):
        if not lane_bits(exceeds(load_wide(column, first) * sign, least)):
            continue
        for i in range(first, min(first + PAD, n)):
            value, place = sign * column[i], count
            if value > least:
                while place > 0 and ranked[place - 1] < value:
                    ranked[place] = ranked[place - 1]
                    place -= 1
                ranked[place] = value
                least = ranked[count]
    for place in range(count):
        if ranked[place] > least:
            add_point(sign * ranked[place], 1.0, points)
    return sign * least


@kernel
def add_point(value: float, rows: float, points: Out[Points]) -> None:
    last = points.count - 1
    if last >= 0 and points.values[last] == value:
        points.rows[last] += rows
        return
    points.values[points.count], points.rows[points.count] = value, rows
    points.count += 1


@kernel
def add_bin(moments: Doubles, origin: float, width: float, points: Out[Points]) -> None:
    """The two points of Gauss's rule, from the sums of powers 0 to 3 of the places in a bin."""
    rows = moments[0]
    mean, square, cube = moments[1] / rows, moments[2] / rows, moments[3] / rows
    variance = square - mean * mean
    if variance < LEAST_SPREAD * LEAST_SPREAD:
        add_point(origin + width * mean, rows, points)
        return
    lean = 0.5 * (cube - mean * (3.0 * variance + mean * mean)) / variance
    half_gap = math.sqrt(variance + lean * lean)
    upper_share = 0.5 * (1.0 - lean / half_gap)
    add_point(origin + width * (mean + lean - half_gap), rows * (1.0 - upper_share), points)
    add_point(origin + width * (mean + lean + half_gap), rows * upper_share, points)


@formula
def add_powers(
    sums: Number, place: Number, number: Number, value: Number, low: Number, high: Number
) -> Number:
    """Count a value if its place, in widths of a bin, is in the bin of this number."""
    offset = place - number
    inside = (offset >= 0.0) & (offset < 1.0) & (value >= low) & (value <= high)
    offset = where(inside, offset, 0.0)
    square = offset * offset
    rows, first, second, third = sums
    return where(inside, rows + 1.0, rows), first + offset, second + square, third + square * offset


@kernel
def summarise(
    column: Out[Doubles], n: int, n_lowest: int, n_highest: int, n_bins: int, points: Out[Points]
) -> None:
    """An odd number of bins keeps the middle one of three evenly spaced values off their edges."""
    padded, moments = whole_pads(n), stack_block(column)
    points.count = 0
    fill(column, n, padded, math.nan)
    high = keep_extreme(column, n, 1.0, min(n_highest, (n - 1) >> 1), points)
    low = keep_extreme(column, n, -1.0, min(n_lowest, (n - 1) >> 1), points)
    # A little wider, so that the highest value is inside the last bin.
    width = (high - low) * (1.000001 / n_bins) + 1e-100
    zero = like(load(column, 0), 0.0)
    for number in range(n_bins):
        sums = zero, zero, zero, zero
        for i in range(0, padded, lanes(column)):
            value = load(column, i)
            sums = add_powers(sums, (value - low) * (1.0 / width), number, value, low, high)
        fill(moments, 0, 4, 0.0)
        rows, first, second, third = sums
        add_totals(moments, rows, first, second, third)
        if moments[0]:
            add_bin(moments, low + number * width, width, points)
    fill(column, n, padded, 0.0)


@kernel
def standardise_points(n: int, points: Out[Points]) -> None:
    """To mean 0 and variance 1."""
    values, mean, variance = points.values, 0.0, 0.0
    for k in range(points.count):
        mean += points.rows[k] * values[k] / n
    for k in range(points.count):
        values[k] -= mean
        variance += points.rows[k] * values[k] * values[k] / n
    for k in range(points.count):
        values[k] /= math.sqrt(variance)
