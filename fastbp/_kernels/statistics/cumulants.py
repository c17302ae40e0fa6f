"""K(θ) = log mean(exp(θ score)), the cumulant generating function of a column, from a table.

The *reach* of θ is |θ| max|score|. On each side of 0, the table has points at the reaches 0, 1, 2,
3, 4, then 6, 8, 10, 12, then 16, 20, 24, 28 and so on. Four equal steps are an *octave*, in which
one multiplication takes exp(θ score) to the next point. It is computed only when a θ falls in it.

A *piece* lies between two points, and is the quintic that has K, K' and K'' right at both. Past the
last point, K goes on in a straight line.

A piece is stored as PIECE numbers, which VALUE to ORIGIN index. The two sides' pieces alternate in
memory, so those of one side lie NEXT_PIECE apart. An octave has STEPS points.

See "The saddlepoint" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.columns import dot, fill, multiply
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import OCTAVES, PIECE, STEPS, Cumulants, Side

# A piece of the table: the quintic's coefficients, of which the first three are K, K' and K'' / 2
# at the end that is nearer to 0, and then θ there.
VALUE, SLOPE, HALF_CURVATURE, CUBIC, QUARTIC, QUINTIC, ORIGIN = range(7)
# The pieces for θ above and below 0 take turns.
NEXT_PIECE = 2 * PIECE
PIECE_BITS = int(math.log2(PIECE))  # to divide a vector of whole numbers by `PIECE`

# With `STEPS` added, the points are the doubles that have two bits of mantissa. So the leading bits
# of a double are the number of its piece.
TRAILING_BITS = 50
SIGN_BIT = 63
LEADING_BITS_OF_FOUR = 0x4010000000000000 >> TRAILING_BITS
LAST_POINT = STEPS * (2.0**OCTAVES - 1.0)
# Most rows fall in the first octave. With AVX-512 a register holds a field of all its pieces, on
# both sides, and picking from that takes half the time of gathering from memory.
OCTAVE_FITS_REGISTER = 2 * STEPS == SQUARE
# No exponent is let below this, since subnormal numbers are slow.
LEAST_EXPONENT = -300.0
LOG2_E = 1.0 / math.log(2.0)


@kernel
def standardise(
    source: Doubles, shares: Doubles, count: int, variance: float, out: Out[Doubles]
) -> None:
    """Write the values in `source` to `out`, shifted and scaled to mean 0 and this `variance`.

    There are `count` values. Each stands for the share of the rows that `shares` gives it, and the
    padding has shares of 0 and becomes 0. `out` may be `source` itself.
    """
    mean = dot(source, shares, count)
    squares = like(load_wide(source, 0), 0.0)
    for i in range(0, count, PAD):
        share = load_wide(shares, i)
        centred = where(exceeds(share, 0.0), load_wide(source, i) - mean, 0.0)
        store(out, i, centred)
        squares = fma(centred * share, centred, squares)
    multiply(out, math.sqrt(variance / total(squares)), out, count)


@kernel
def start_side(sign: float, furthest: float, pieces: Out[Doubles], side: Out[Side]) -> None:
    """Begin one side of the table with its point at θ = 0, where K = 0, K' = 0 and K'' = 1.

    `sign` is the sign of θ on this side, and `furthest` is the most extreme score of that sign.
    `pieces` is where the side's first piece lies.
    """
    side.sign = sign
    side.furthest = furthest
    side.octaves = 0
    side.reach = 0.0
    side.pieces = pieces
    fill(pieces, 0, PIECE, 0.0)
    pieces[HALF_CURVATURE] = 0.5


@kernel
def start_table(source: Doubles, shares: Doubles, count: int, table: Out[Cumulants]) -> None:
    """Begin the table of K for `count` values, each of which stands for its share of the rows.

    The values in `source` are standardised into `table.scores`, with the weights in `shares`. Only
    the point θ = 0 is filled in, since `find_pieces` adds octaves when they are needed.
    See "The saddlepoint" in docs/method.md.
    """
    standardise(source, shares, count, variance=1.0, out=table.scores)
    lowest = highest = like(load_wide(source, 0), 0.0)
    for i in range(0, count, PAD):
        score = load_wide(table.scores, i)
        lowest, highest = smaller(score, lowest), larger(score, highest)
    start_side(sign=1.0, furthest=greatest_lane(highest), pieces=table.pieces, side=table.above)
    start_side(
        sign=-1.0, furthest=least_lane(lowest), pieces=table.pieces + PIECE, side=table.below
    )
    # The first octave's pieces, of both sides, come first in the table.
    for number in range(2 * STEPS):
        table.first_starts[number] = number * PIECE
    table.shares = shares
    table.count = count
    table.largest = larger(table.above.furthest, -table.below.furthest)


@formula
def add_moments(moments: Number, term: Number, distance: Number) -> Number:
    """Return three running sums with one more row added: those of e, e d and e d².

    `moments` holds the sums so far. `distance` is the row's d, and `term` is its e, which is exp(θ
    d) times its share of the rows.
    """
    mass, first, second = moments
    return mass + term, first + term * distance, second + term * (distance * distance)


@kernel
def sum_octave(table: Cumulants, side: Out[Side], out: Out[Doubles]) -> None:
    """Compute the means that give K, K' and K'' at the four points of a side's next octave.

    Let d be a score less `side.furthest`, so that exp(θ d) cannot overflow. `out` gets twelve
    numbers: the mean of exp(θ d) at each point, then that of d exp(θ d), and then that of d² exp(θ
    d). Only the first octave takes exponentials. Every later point uses powers of them.
    """
    scores = table.scores
    furthest = side.furthest
    factors = side.factors
    if side.octaves == 0:
        # `factors` gets exp(θ d) at the reach 1. At the reach k, it is the kth power of that.
        rate = side.sign * LOG2_E / table.largest
        for i in range(0, table.count, PAD):
            store(factors, i, exp2((load_wide(scores, i) - furthest) * rate))
    last_reach = 2.0 * side.reach + STEPS  # at the end of this octave
    # No factor is let below this, so that its highest power is not subnormal.
    least = math.exp(LEAST_EXPONENT / last_reach)
    zero = like(load(scores, 0), 0.0)
    first = second = third = fourth = zero, zero, zero  # three sums for each of the four points
    for i in range(0, table.count, lanes(scores)):
        distance = load(scores, i) - furthest
        factor = larger(load(factors, i), least)
        term = load(table.shares, i)
        for _ in range(side.octaves):  # take `term` to the octave's start, and `factor` to its step
            factor = factor * factor
            term = term * (factor * factor)
        term = term * factor
        square = factor * factor
        first = add_moments(first, term, distance)
        second = add_moments(second, term * factor, distance)
        third = add_moments(third, term * square, distance)
        fourth = add_moments(fourth, term * square * factor, distance)
    fill(out, 0, 3 * STEPS, 0.0)
    for power in range(3):
        add_totals(out + power * STEPS, first[power], second[power], third[power], fourth[power])


@kernel
def fit_quintic(piece: Out[Doubles], following: Doubles) -> None:
    """Fill in the three highest coefficients of a piece's quintic, so that it joins the next piece.

    `piece` and `following` each hold θ, K, K' and K'' / 2 at their own start. The quintic then
    matches those three values at both of its ends.
    """
    width = following[ORIGIN] - piece[ORIGIN]
    half_curvature = piece[HALF_CURVATURE]
    inverse = 1.0 / width
    # What the quadratic leaves of each condition at the far end, in units of the curvature.
    mean_slope = (following[VALUE] - piece[VALUE]) * inverse
    in_value = (mean_slope - piece[SLOPE]) * inverse - half_curvature
    in_slope = (following[SLOPE] - piece[SLOPE]) * inverse - 2.0 * half_curvature
    in_curvature = following[HALF_CURVATURE] - half_curvature
    # These solve the three conditions, as in Hermite interpolation.
    piece[CUBIC] = (10.0 * in_value - 4.0 * in_slope + in_curvature) * inverse
    piece[QUARTIC] = (7.0 * in_slope - 15.0 * in_value - 2.0 * in_curvature) * inverse * inverse
    piece[QUINTIC] = (6.0 * in_value - 3.0 * in_slope + in_curvature) * inverse * inverse * inverse


@kernel
def extend_side(table: Cumulants, reach: float, side: Out[Side]) -> None:
    """Add octaves to one side of the table, until it covers `reach` or has all of its octaves.

    `reach` is |θ| max|score|. Each new point gets K, K' and K'' from `sum_octave`, and the piece
    that ends at it gets its quintic. See "The saddlepoint" in docs/method.md.
    """
    sums = stack_block(side.pieces)
    # The 1e-9 allows for rounding in a reach that falls on the last point.
    while side.reach <= reach + 1e-9 and side.octaves < OCTAVES:
        # With d = score - furthest, `sums` gets the means of exp(θ d), d exp(θ d) and d² exp(θ d),
        # each at STEPS points.
        sum_octave(table, side, sums)
        step = side.reach / STEPS + 1.0  # 1, 2, 4 and so on
        for point in range(STEPS):
            piece = side.pieces + (side.octaves * STEPS + point) * NEXT_PIECE
            following = piece + NEXT_PIECE  # the other side's piece lies between them
            # K is the logarithm of `mass`, and K' and K'' are the mean and the variance of d under
            # the weights exp(θ d). `furthest` is then added back.
            mass = sums[point]
            mean = sums[STEPS + point] / mass
            mean_square = sums[2 * STEPS + point] / mass
            side.reach += step
            fill(following, 0, PIECE, 0.0)
            theta = side.sign * side.reach / table.largest
            following[ORIGIN] = theta
            following[VALUE] = theta * side.furthest + math.log(mass)
            following[SLOPE] = side.furthest + mean
            following[HALF_CURVATURE] = 0.5 * (mean_square - mean * mean)
            fit_quintic(piece, following)
        side.octaves += 1
        if side.octaves == OCTAVES:  # the straight line past the last point
            side.pieces[OCTAVES * STEPS * NEXT_PIECE + HALF_CURVATURE] = 0.0


@formula
def place_in_table(theta: Number, largest: Number) -> Number:
    """Return the double whose leading bits number the piece that θ falls in.

    `largest` is the greatest size of a score.
    """
    # With STEPS added to the reach, each octave runs from one power of two to the next.
    return smaller(abs(theta) * largest, LAST_POINT) + STEPS


@formula
def is_past_first_octave(theta: Number, largest: Number) -> Number:
    """Return whether θ lies beyond the first octave. `largest` is the greatest size of a score."""
    # That octave ends at the reach STEPS. The 1e-9 allows for rounding there.
    return abs(theta) * largest > STEPS - 1e-9


@kernel
def find_pieces(thetas: Doubles, padded: int, table: Out[Cumulants], out: Out[Ints]) -> None:
    """Write to `out`, for each θ in a column, the index of its piece in `table.pieces`.

    The column has `padded` entries. The table is extended on either side if some θ lies beyond it.
    """
    lowest = highest = like(load_wide(thetas, 0), 0.0)
    for i in range(0, padded, PAD):
        theta = load_wide(thetas, i)
        lowest, highest = smaller(theta, lowest), larger(theta, highest)
        # The reach plus 4, as a double, has its octave in its exponent, and its step in the first
        # two bits of its mantissa. So those bits, less those of 4, count the pieces from 0.
        leading_bits = to_bits(place_in_table(theta, table.largest)) >> TRAILING_BITS
        is_negative = to_bits(theta) >> SIGN_BIT
        store(out, i, (leading_bits - LEADING_BITS_OF_FOUR) * NEXT_PIECE + is_negative * PIECE)
    if least_lane(lowest) < 0.0:
        extend_side(table, -least_lane(lowest) * table.largest, table.below)
    extend_side(table, greatest_lane(highest) * table.largest, table.above)


@formula
def evaluate_piece(piece: Number, theta: Number) -> Number:
    """Return K, K' and K'' at θ from the quintic of its piece, by Horner's rule."""
    offset = theta - piece[ORIGIN]
    # The three recurrences run together, and each derivative takes in the one below it.
    slope = half_curvature = piece[QUINTIC]
    value = slope * offset + piece[QUARTIC]
    slope = slope * offset + value
    value = value * offset + piece[CUBIC]
    for coefficient in (piece[HALF_CURVATURE], piece[SLOPE], piece[VALUE]):
        half_curvature = half_curvature * offset + slope
        slope = slope * offset + value
        value = value * offset + coefficient
    return value, slope, larger(half_curvature + half_curvature, 0.0)


@kernel
def look_up(
    thetas: Doubles,
    padded: int,
    table: Out[Cumulants],
    slopes: Out[Doubles],
    curvatures: Out[Doubles],
) -> float:
    """Evaluate K at each of the `padded` entries of `thetas`, and return the sum of those values.

    K' goes to the column `slopes`, and K'' to the column `curvatures`. The table is extended as far
    as is needed. See "The saddlepoint" in docs/method.md.
    """
    starts = table.starts
    pieces = table.pieces
    largest = table.largest
    # `starts` gets the index in `pieces` of each row's piece.
    find_pieces(thetas, padded, table, starts)
    # `gather_records` reads a piece for each lane, as a vector for each of its numbers. For the
    # first octave, picking the pieces from registers is quicker than gathering from memory.
    first_octave = gather_records(pieces, table.first_starts)
    sums = like(load(thetas, 0), 0.0)
    for i in range(0, padded, lanes(thetas)):
        theta = load(thetas, i)
        if OCTAVE_FITS_REGISTER and not lane_bits(is_past_first_octave(theta, largest)):
            piece = pick_records(first_octave, load(starts, i) >> PIECE_BITS)  # index / PIECE
        else:
            piece = gather_records(pieces, starts + i)
        value, slope, curvature = evaluate_piece(piece, theta)
        store(slopes, i, slope)
        store(curvatures, i, curvature)
        sums = sums + value
    return total(sums)
