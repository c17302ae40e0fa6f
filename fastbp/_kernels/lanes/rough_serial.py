"""The serial statistics of a rough tile, with its sums taken in the lanes.

These are the moving averages of `statistics/averages.py`. There a vector holds the rates of one
regression, and here it holds one rate of many replicates. The replicates share a design and have
no gaps, so the trails of Z's columns are computed once. The factors of Z's own products are those
that the test of the observed data left behind. See "Volatility clustering" in docs/method.md.

A column's *trail* at one rate is a decaying sum of its changes from row to row. A *share* is one of
the strengths a of the 1/f noise. Mixing the rates' sums gives the sums for a share.
"""

import math

from fastbp._kernels.algebra.cells import clear, clear_singles
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.lanes.rough_state import GROUP_SUMS, Z_GROUP, RoughSerial
from fastbp._kernels.lanes.state import Lanes, Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.serial import find_penalties, rewrite_forms
from fastbp._kernels.statistics.state import N_SHARES, Averages, Bank, Scores, Serial, Tests

# In `RoughSerial.sums`: the length of one score's sums for a group and a rate, and of a pair's.
SCORE_PITCH = GROUP_SUMS * CELL
PAIR_PITCH = 2 * SCORE_PITCH


@kernel
def prepare_rough_serial(z: Basis, averages: Averages, state: Out[RoughSerial]) -> None:
    """Tabulate the decays and Z's trails in single precision, after the observed serial test.

    For each rate, a column's trail at a row is the decay times the sum of its last trail and its
    change to the next row. `z` is the orthonormal basis of Z. The series must be short enough for
    `averages.decays` to cover all its rows. See "Volatility clustering" in docs/method.md.
    """
    n_rates = averages.size
    n_changes = z.n - 1
    state.n_rates = n_rates
    state.df = z.rank
    state.pitch = n_changes * n_rates
    for i in range(0, state.pitch, 8):  # the rates come in eights
        store(state.decays, i, load_eight(averages.decays, i))
    for j in range(z.rank):
        column = z.columns + j * z.pitch
        trails = state.z_trails + j * state.pitch
        for rate in range(0, n_rates, 8):
            trail = like(load_eight(averages.decays, 0), 0.0)
            for i in range(n_changes):
                place = i * n_rates + rate
                trail = load_eight(averages.decays, place) * (trail + (column[i + 1] - column[i]))
                store(trails, place, trail)


def sum_block(
    changes: Singles, first_row: int, count: int, group: int, state: Out[RoughSerial], *, width: int
) -> None:
    """Add a block of rows to `state.sums`, for a pair of scores and one `group` of Z's columns.

    `changes` has two vectors for each of `count` rows from `first_row`: each score's next value
    less its own. For each rate, a score's error at a row is its last trail plus its change, and its
    new trail is that error times the decay. The sums are of the error times the score's own trail,
    and times the trail of each of the group's columns, of which there are at most `width`.
    `state.trails` carries the trails from one block to the next.
    See "Volatility clustering" in docs/method.md.
    """
    n_rates = state.n_rates
    first_column = group * Z_GROUP
    zero = like(load_row(changes, 0), 0.0)
    for rate in range(n_rates):
        start = first_row * n_rates + rate
        decays = state.decays + start
        z0, z1, z2, _ = four_columns(state.z_trails + start, state.pitch, first_column, state.df)
        # The names that start with a belong to the first score, and those with b to the second.
        trails = state.trails + 2 * rate * CELL
        a_trail = load_lanes(trails, 0)
        b_trail = load_lanes(trails, CELL)
        a_error = a_trail
        b_error = b_trail
        a_squares = zero
        a0 = a1 = a2 = zero  # the products with the group's three columns
        b_squares = zero
        b0 = b1 = b2 = zero
        decay = like(zero, 1.0)  # the trail that is carried in has decayed already
        for i in range(count):
            # An error comes straight from the last one, so that it waits on just one operation.
            a_error = fma(decay, a_error, load_row(changes, 2 * i))
            b_error = fma(decay, b_error, load_row(changes, 2 * i + 1))
            row = i * n_rates
            decay = like(zero, decays[row])
            a_trail = decay * a_error
            b_trail = decay * b_error
            a_squares = fma(a_trail, a_error, a_squares)
            b_squares = fma(b_trail, b_error, b_squares)
            a0 = fma(a_error, z0[row], a0)
            b0 = fma(b_error, z0[row], b0)
            if width > 1:
                a1 = fma(a_error, z1[row], a1)
                b1 = fma(b_error, z1[row], b1)
                a2 = fma(a_error, z2[row], a2)
                b2 = fma(b_error, z2[row], b2)
        a_sums = state.sums + (group * n_rates + rate) * PAIR_PITCH
        b_sums = a_sums + SCORE_PITCH
        add_to_cells(a_sums, as_double(a_squares), as_double(a0), as_double(a1), as_double(a2))
        add_to_cells(b_sums, as_double(b_squares), as_double(b0), as_double(b1), as_double(b2))
        if first_column + Z_GROUP >= state.df:  # the last group; the others need the old trails
            store(trails, 0, a_trail)
            store(trails, CELL, b_trail)


sum_block_with_one = specialise(sum_block, "one", width=1)
sum_block_with_group = specialise(sum_block, "group", width=Z_GROUP)


@kernel
def sum_pair(score: Singles, other: Singles, n: int, state: Out[RoughSerial]) -> None:
    """Fill `state.sums` with two scores' weighted squares and products with Z, for every rate.

    `score` and `other` each have a vector for each of `n` rows. Their changes from row to row are
    taken a block at a time, and `sum_block` adds each block for each group of Z's columns.
    See "Volatility clustering" in docs/method.md.
    """
    n_groups = (state.df + Z_GROUP - 1) // Z_GROUP
    changes = state.changes
    clear(state.sums, 0, n_groups * state.n_rates * 2 * GROUP_SUMS)  # 2 for the pair
    clear_singles(state.trails, 0, 2 * state.n_rates)
    for first in range(0, n - 1, TILE_BLOCK):
        count = min(TILE_BLOCK, n - 1 - first)
        for i in range(count):
            row = first + i
            store(changes, 2 * i * LANES, load_row(score, row + 1) - load_row(score, row))
            store(changes, (2 * i + 1) * LANES, load_row(other, row + 1) - load_row(other, row))
        for group in range(n_groups):
            if group * Z_GROUP + 1 == state.df:  # the last group has only one column
                sum_block_with_one(changes, first, count, group, state)
            else:
                sum_block_with_group(changes, first, count, group, state)


@kernel
def mix_rates(bank: Bank, share: int, member: int, state: Out[RoughSerial]) -> None:
    """Mix one score's sums over the rates, to give its sums with the weights 1 / gⱼ(a).

    `share` is the number of the share a of 1/f noise, and `bank.mixtures` has each rate's weight
    for it. `member` is 0 or 1, for the first or second score of the pair that `sum_pair` took.
    `state.mixed` gets a cell of the score's weighted squares, and then one of its product with each
    column of Z. See "Volatility clustering" in docs/method.md.
    """
    mixed = state.mixed
    sums = state.sums + member * SCORE_PITCH
    for first in range(0, state.df, Z_GROUP):
        zero = like(load_lanes(sums, 0), 0.0)
        squares = zero
        with_0 = with_1 = with_2 = zero
        for rate in range(state.n_rates):
            weight = bank.mixtures[rate * CELL + share]
            squares = fma(load_lanes(sums, 0), weight, squares)
            with_0 = fma(load_lanes(sums, CELL), weight, with_0)
            with_1 = fma(load_lanes(sums, 2 * CELL), weight, with_1)
            with_2 = fma(load_lanes(sums, 3 * CELL), weight, with_2)
            sums = sums + PAIR_PITCH
        store(mixed, 0, squares)
        store_each(mixed + (1 + first) * CELL, CELL, (with_0, with_1, with_2))


@kernel
def write_likelihood_ratios(
    n: int, member: int, serial: Out[Serial], state: Out[RoughSerial], out: Out[Doubles]
) -> None:
    """Write each lane's serial statistic to the cell `out`, for one score of the pair last summed.

    `member` is 0 or 1 for that score, and `n` is the number of rows. For each share of 1/f noise,
    the score is regressed on Z with the factors that the observed data left. The statistic compares
    the smallest penalised residual sum of squares without Z and with Z, as
    `statistics.serial.likelihood_ratio` does for one regression.
    See "Volatility clustering" in docs/method.md.
    """
    averages = serial.averages
    bank = averages.banks[averages.bank]
    # A share's penalty is the geometric mean of gⱼ(a). Times the residual sum of squares, it gives
    # a number whose logarithm is L / (n - 1).
    penalties = find_penalties(n, serial)
    with_z = state.mixed + CELL
    least_without_z = like(load_lanes(out, 0), math.inf)
    least_with_z = like(load_lanes(out, 0), math.inf)
    for share in range(N_SHARES):
        mix_rates(bank, share, member, state)  # fills `state.mixed`: the squares, then `with_z`
        rss = load_lanes(state.mixed, 0)
        least_without_z = smaller(least_without_z, rss * penalties[share])
        for j in range(state.df):  # take each column of Z out of `rss`, by forward substitution
            # Row j of the factors has its multipliers, and then the inverse of its pivot.
            factors = averages.products + (triangle(j) * CELL + share)
            product = load_lanes(with_z, j * CELL)
            for k in range(0, j * CELL, CELL):
                product = fnma(load_lanes(with_z, k), factors[k], product)
            store(with_z, j * CELL, product)
            rss = fnma(product * factors[j * CELL], product, rss)
        least_with_z = smaller(least_with_z, rss * penalties[share])
    corrected_n = n - 2 - 0.5 * state.df  # in the place of n - 1, for small samples
    store(out, 0, larger(0.0, log(least_without_z / least_with_z)) * corrected_n)


@kernel
def rough_serial_forms(
    tests: Tests, tile: Tile, scores: Out[Scores], serial: Out[Serial], lanes: Out[Lanes]
) -> None:
    """Compute a rough tile's serial statistics, and rewrite its scores' forms to give them.

    `score_roughly` must have left all the rows of the scores in `lanes.sums.scores`, and
    `tile_forms` their forms for independent rows. The scores are taken in pairs.
    See "Volatility clustering" in docs/method.md.
    """
    state = lanes.rough.serial
    columns = as_singles(lanes.sums.scores)
    for first in range(0, tests.n_scores, 2):
        # An odd score at the end is paired with itself.
        score, other, _, _ = four_columns(columns, lanes.sums.scores_pitch, first, tests.n_scores)
        sum_pair(score, other, tile.rows, state)  # fills `state.sums`
        for member in range(min(2, tests.n_scores - first)):
            statistics = serial.statistics + (first + member) * CELL
            write_likelihood_ratios(tile.rows, member, serial, state, statistics)
    rewrite_forms(tests, serial, scores)  # so that each form gives its entry of `serial.statistics`
