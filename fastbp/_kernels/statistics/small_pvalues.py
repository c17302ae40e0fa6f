"""Replaces the small χ² p-values of a regression by those of the saddlepoint.

The saddlepoint treats one column as *drawn* at random, and holds A = [1/√n, U] fixed. The drawn
column is usually the score. If Z is one column with few values, the two exchange roles.
See "The saddlepoint" in docs/method.md.

U is the orthonormal basis of centred Z, and K is the drawn column's cumulant generating function. v
is the variance score, ψ is the coefficient score, and λ is how far v follows ψ.
"""

import math

from fastbp._kernels.algebra.basis import start_with_constant
from fastbp._kernels.algebra.columns import copy, fill, find_leverages, multiply, project, remove
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import NORMAL, SKEW_ADJUSTED
from fastbp._kernels.statistics.chi2 import chi2_tail
from fastbp._kernels.statistics.cumulants import standardise, start_table
from fastbp._kernels.statistics.saddlepoint import inner, saddlepoint_tail
from fastbp._kernels.statistics.state import TAIL_START, Saddle, Scores, Tests

# The approximation draws scores with replacement, and so lets an outlier fall on several rows. One
# column of Z with this few values is drawn in their place, which for a dummy is the exact law.
FEW_VALUES = 4
# Entries of a basis that differ by less than this are one value.
SAME_VALUE = 1e-11
# At beta = 0 a score's slope in the coefficients is rounding error, and under this.
NO_SLOPE = 1e-12
# Two variants of one score share a search if their deviances are this close, and so their p-values
# within 0.1%. That is usual for `koenker` and `skew_robust` when Z is outside X.
SAME_DEVIANCE = 2e-3
# A serial statistic can exceed S'S. Where one row has more leverage in Z than this, that row alone
# limits how long S can be, and the excess would pass for an order that is all but impossible. The
# floor at χ² is no help there, since χ² itself gives true nulls p-values of 1e-100.
MOST_SERIAL_LEVERAGE = 0.2 + 1e-9


@kernel
def is_small(tests: Tests, pvalues: Doubles, variant: int) -> int:
    """Return whether the saddlepoint is to replace the p-value of variant number `variant`.

    It does so for any χ² p-value up to 0.05, except that of `bp`. `pvalues` has an entry for each
    variant.
    """
    return pvalues[variant] <= TAIL_START and tests.variances[variant] != NORMAL


@formula
def is_same(values: Number, value: Number) -> Number:
    """Return, for each lane of `values`, whether it equals `value` apart from rounding."""
    return abs(values - value) < SAME_VALUE


@kernel
def count_values(column: Doubles, n: int, values: Out[Doubles], shares: Out[Doubles]) -> int:
    """List the distinct values among a column's `n` rows, and the share of the rows that has each.

    `values` and `shares` each get PAD entries, of which the unused ones are 0. Return the number of
    distinct values, or 0 if there are more than FEW_VALUES.
    """
    fill(values, 0, PAD, 0.0)
    fill(shares, 0, PAD, 0.0)
    count = 0
    for i in range(0, n, PAD):
        entries = load_wide(column, i)
        number = 0
        # A bit for each of these rows, without the padding. Each known value in turn clears the
        # bits of its rows, and a row that is still left brings a new value.
        uncounted = lane_bits(before(entries, n - i))
        while uncounted:
            if number == FEW_VALUES:
                return 0
            if number == count:
                values[count] = column[i + lowest_bit(uncounted)]
                count += 1
            same = uncounted & lane_bits(is_same(entries, values[number]))
            shares[number] += count_bits(same)
            uncounted ^= same
            number += 1
    multiply(shares, 1.0 / n, shares, PAD)
    return count


@kernel
def choose_to_draw_z(saddle: Out[Saddle]) -> int:
    """Decide whether Z is drawn at random in place of the scores, and return 1 if it is.

    That is so if Z is a single column with few values, unless it is a dummy for one row. The table
    of K then becomes that of Z's values, and `saddle.z_column` gets Z with variance 1.
    See "The saddlepoint" in docs/method.md.
    """
    design = saddle.design
    shares = saddle.z_shares
    column = design.columns + design.pitch
    n = design.n
    count = count_values(column, n, saddle.z_values, shares) if design.rank == 2 else 0
    # `count` is 0 if there are many values. A dummy on one row (under 1.5, for rounding) cannot be
    # given an outlier twice in any case.
    if count < 2 or (count == 2 and smaller(shares[0], shares[1]) * n < 1.5):
        return 0
    start_table(saddle.z_values, shares, count, saddle.table)
    multiply(column, math.sqrt(n), saddle.z_column, design.padded)  # to variance 1
    return 1


@kernel
def chance_of_one_order(shares: Doubles, n: int) -> float:
    """Return the probability of any one arrangement of Z's few values over the `n` rows.

    `shares` has the share of the rows that has each value. The result is one over a multinomial
    coefficient, by Stirling's formula. No permutation p-value can be smaller.
    """
    log_chance = -0.5 * math.log(2.0 * math.pi * n)
    for number in range(FEW_VALUES):
        if shares[number] > 0.0:
            rows = shares[number] * n
            log_chance += rows * math.log(shares[number]) + 0.5 * math.log(2.0 * math.pi * rows)
    return math.exp(log_chance)


@kernel
def set_design(tested: Basis, saddle: Out[Saddle]) -> None:
    """Copy A = [1/√n, U] into `saddle.design`, where U is the basis `tested`."""
    design = saddle.design
    start_with_constant(design, saddle.design_room, tested.n, tested.pitch)
    copy(tested.columns, design.columns + design.pitch, tested.rank * tested.pitch)
    design.rank += tested.rank


@kernel
def tail_of_statistic(
    drawn: Doubles, statistic: float, limit_length: int, saddle: Out[Saddle], system: Out[System]
) -> float:
    """Return the saddlepoint p-value of `statistic`.

    S is the product of U with the column `drawn`. It keeps its observed direction, and is rescaled
    so that S'S equals the statistic. With `limit_length`, S is never made longer than it is, so a
    serial test can then reject only if the test for independent rows does too.
    See "The saddlepoint" in docs/method.md.
    """
    observed = saddle.observed
    size = saddle.design.rank
    # `observed` becomes (0, S). Its first entry belongs to the constant.
    project(saddle.design, observed, drawn)
    observed[0] = 0.0
    observed[1] += 1e-100  # so that there is a direction even if all are 0
    squares = inner(observed, observed, size)
    saddle.steepness = 1.0  # that of χ², in case no search sets it
    if limit_length and squares < statistic:
        statistic = squares
        by_chi2 = chi2_tail(squares, size - 1)
        if by_chi2 > TAIL_START:  # it is no longer small enough to need the saddlepoint
            return by_chi2
    factor = math.sqrt(statistic / squares)
    for j in range(size):
        observed[j] *= factor
    return saddlepoint_tail(statistic, saddle, system)


@kernel
def replace_small_pvalues(
    tests: Tests,
    scores: Scores,
    lane: int,
    z_in_x: int,
    statistics: Doubles,
    pvalues: Out[Doubles],
    saddle: Out[Saddle],
    system: Out[System],
) -> None:
    """Replace each small χ² p-value of one regression by its saddlepoint p-value.

    `statistics` and `pvalues` have an entry for each variant. The caller has put A and the score
    columns in `saddle`, and `lane` is the regression's lane in the forms of `scores`. If `z_in_x`
    is true, Z lies in the span of X, and `skew_robust` uses the score v - λψ. With several columns
    of Z, or under `serial`, a p-value is never made smaller.
    See "The saddlepoint" in docs/method.md.
    """
    design = saddle.design
    table = saddle.table
    n = design.n
    shares = saddle.equal_shares
    limit_length = 0
    if tests.serial:
        # Where one row dominates Z, S may not be stretched to match a serial statistic. The
        # constant's part of a leverage is 1 / n.
        limit_length = find_leverages(design, saddle.leverages) - 1.0 / n > MOST_SERIAL_LEVERAGE
    draws_z = choose_to_draw_z(saddle)  # if so, this has begun the table of K for Z
    drawn = saddle.z_column if draws_z else table.scores
    multiply(design.constant, design.constant[0], shares, design.padded)  # 1 / n, then padding
    # Variants with the same score share a table, and a search too if their statistics are close.
    last_number = -1
    last_slope = 0.0
    searched = tail = 0.0  # the statistic of the last search, and what it found
    for k in range(tests.count):
        if not is_small(tests, pvalues, k):
            continue
        number = tests.score_numbers[k]
        slope = 0.0  # λ
        if tests.variances[k] == SKEW_ADJUSTED and z_in_x:
            slope = in_lane(scores.forms[number].slope, lane)
        if abs(slope) < NO_SLOPE:
            slope = 0.0
        is_new = number != last_number or slope != last_slope
        if is_new:
            score = saddle.scores + number * saddle.scores_pitch
            if slope != 0.0:
                copy(score, saddle.adjusted_score, design.padded)
                remove(saddle.adjusted_score, slope, saddle.coef_scores, design.padded)
                score = saddle.adjusted_score
            if draws_z:  # the scores take Z's place in A
                standardise(score, shares, n, variance=1.0 / n, out=design.columns + design.pitch)
            else:
                start_table(score, shares, n, table)  # this writes `table.scores`, which is `drawn`
        last_number = number
        last_slope = slope
        # The last search's steepness turns a difference of statistics into one of deviances.
        if is_new or abs(statistics[k] - searched) * saddle.steepness > SAME_DEVIANCE:
            searched = statistics[k]
            tail = tail_of_statistic(drawn, searched, limit_length, saddle, system)
        least = chance_of_one_order(saddle.z_shares, n) if draws_z else 0.0
        # The residuals of groups whose means are fitted are not exchangeable, and a serial
        # statistic can exceed what any order of the scores gives. So there χ² is a floor.
        if design.rank > 2 or tests.serial:
            least = larger(pvalues[k], least)
        pvalues[k] = larger(tail, least)
