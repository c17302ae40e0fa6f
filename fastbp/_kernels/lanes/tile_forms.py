"""The forms of a finished tile's scores: `statistics/independent.py`, in the lanes.

A score's *form* is its moments and its sum of squares along Z. S is U'score. With skewed errors,
the error in b multiplies the variance of S along X by 1 + `share`, which `skew_share` computes.
"""

import math

from fastbp._kernels.algebra.cells import clear, eliminate
from fastbp._kernels.algebra.columns import copy
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.design.z_basis import overlap_of
from fastbp._kernels.lanes.gaps import if_well_kept, lane_gram_row, subtract_gaps
from fastbp._kernels.lanes.limits import (
    ALONG_PITCH,
    GRAM_PITCH,
    IN_X_PITCH,
)
from fastbp._kernels.lanes.state import Lanes, Tile, ZOverlap
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.forms import find_moments
from fastbp._kernels.statistics.formulas import is_well_centred, nested_skew_form, skew_share
from fastbp._kernels.statistics.state import Form, Scores, Tests

# A lane goes back to the solver if a score varies less than this, or if skew takes away all but
# this share of its variance.
LEAST_VARIANCE = 1e-4
LEAST_SKEW_SHARE = 1e-2
MORE_THAN_ANY_LANE = 2**30  # a number of rows


@formula
def is_regular(mean: Number, variance: Number, share: Number) -> Number:
    """Return whether the lanes can test a score with this `mean` and `variance` accurately.

    The score must vary enough, and be nearly centred. `share`, from `skew_share`, is the relative
    change that skew makes to its variance along X, and must leave some of that variance.
    See "The statistics" in docs/method.md.
    """
    varying = (variance > LEAST_VARIANCE) & is_well_centred(mean, variance)
    return varying & (1.0 + share > LEAST_SKEW_SHARE)


@kernel
def measure_lane_overlap(model: Model, design: Design, tile: Out[Tile], lanes: Out[Lanes]) -> None:
    """Fill `lanes.overlap` with Z's centred Gram matrix, and the part of it that X explains.

    Both are taken on each lane's own rows, and only their lower triangles are written. Without gaps
    they are the identity and U'QQ'U. With gaps, the missing rows' products are subtracted, and Z's
    coordinates in `overlap.in_x` are changed to a basis of X that is orthonormal on the lane's
    rows. See "The statistics" in docs/method.md.
    """
    overlap = lanes.overlap
    rank = lanes.sums.rank
    one = like(lanes.sigma, 1.0)
    for k in range(lanes.sums.df):
        in_x = overlap.in_x + k * IN_X_PITCH
        clear(in_x, rank, whole_fours(rank + 1))
        for j in range(rank):
            # This is the product of column k of U with column j of Q, over all the rows.
            store(in_x, j * CELL, one * overlap_of(model, design, k, j))
        if tile.n_gaps:
            subtract_gaps(tile, tile.z_columns + k * tile.pitch, tile.columns, rank, in_x)
            # Eliminating by the factors of Q'Q gives the products with orthogonal columns, and the
            # roots of the pivots are those columns' lengths.
            eliminate(tile.gap_factors, rank, in_x)
            for j in range(rank):
                inverse_pivot = load_lanes(tile.gap_factors, diagonal(j) * CELL)
                store(in_x, j * CELL, load_lanes(in_x, j * CELL) * sqrt(inverse_pivot))
        gram = overlap.gram + k * GRAM_PITCH
        gram_in_x = overlap.gram_in_x + k * GRAM_PITCH
        lane_gram_row(tile, tile.z_columns, k, gram)  # row k of U'U, on each lane's own rows
        for i in range(k + 1):
            other = overlap.in_x + i * IN_X_PITCH
            explained = 0.0 * one
            # X's first column is the constant, so taking out its part centres Z.
            centred = fnma(load_lanes(in_x, 0), load_lanes(other, 0), load_lanes(gram, i * CELL))
            for j in range(CELL, rank * CELL, CELL):
                explained = fma(load_lanes(in_x, j), load_lanes(other, j), explained)
            store(gram, i * CELL, centred)
            store(gram_in_x, i * CELL, explained)


@kernel
def quadratic_form(df: int, along: Doubles, share: Doubles, overlap: Out[ZOverlap]) -> None:
    """Put S' inv(V) S in `overlap.explained`, where V = gram + share * gram_in_x.

    `along` has a cell of S for each of Z's `df` columns. `share` is one cell: 0, or the value of
    `skew_share`. V is factorised a row at a time, and its smallest pivot goes to
    `overlap.least_pivot`. See "The statistics" in docs/method.md.
    """
    row = stack_tile(along)  # the row of V that is being factorised, and at last S
    least = like(overlap.least_pivot, math.inf)
    for k in range(df):
        gram = overlap.gram + k * GRAM_PITCH
        gram_in_x = overlap.gram_in_x + k * GRAM_PITCH
        for i in range(0, (k + 1) * CELL, CELL):
            store(row, i, fma(load_lanes(gram_in_x, i), load_lanes(share, 0), load_lanes(gram, i)))
        eliminate(overlap.factors, k, row)  # factorises row k, and leaves its pivot in cell k
        least = smaller(least, load_lanes(row, k * CELL))
    # Eliminating S, followed by 0, as one more row turns that 0 into -S' inv(V) S.
    copy(along, row, df * CELL)
    clear(row, df, df + 1)
    eliminate(overlap.factors, df, row)
    overlap.least_pivot = least
    overlap.explained = 0.0 - load_lanes(row, df * CELL)


@kernel
def general_form(
    along: Out[Doubles],
    has_slope: int,
    below_rows: int,
    scores: Scores,
    form: Out[Form],
    lanes: Out[Lanes],
) -> None:
    """Fill a score's form where U is not orthonormal on a lane's rows, or is not nested in Q.

    `along` has a cell of U'score for each column of Z, and is centred here. `form.explained`
    becomes the score's sum of squares along Z. If the score `has_slope`, so that it needs an
    allowance for skew, `form.skew_explained` becomes the same with that allowance. Only the lanes
    with fewer than `below_rows` rows change. They get NaN where Z loses its rank.
    See "The statistics" in docs/method.md.
    """
    df = lanes.sums.df
    overlap = lanes.overlap
    share = stack_block(along)  # one cell: 0 at first, and then the share for skew
    chosen = exceeds(below_rows, scores.n)
    mean_along = form.mean * sqrt(scores.n)  # the score's product with the constant 1 / √n
    for k in range(df):
        constant_part = load_lanes(overlap.in_x, k * IN_X_PITCH)
        store(along, k * CELL, fnma(mean_along, constant_part, load_lanes(along, k * CELL)))
    clear(share, 0, 1)
    quadratic_form(df, along, share, overlap)  # sets `overlap.explained` and `least_pivot`
    explained = if_well_kept(overlap.least_pivot, overlap.explained)
    form.explained = where(chosen, explained, form.explained)
    if has_slope:
        store(share, 0, skew_share(form.slope, form.cross, scores.coef_square, form.variance))
        quadratic_form(df, along, share, overlap)
        form.skew_explained = where(chosen, overlap.explained, form.skew_explained)


@kernel
def tile_forms(
    model: Model,
    nested: int,
    design: Design,
    tests: Tests,
    tile: Out[Tile],
    scores: Out[Scores],
    lanes: Out[Lanes],
) -> int:
    """Fill each score's form from the sums of `score_tile`. Return the regular lanes, as bits.

    A form has the score's moments and its sum of squares along Z, without and with the allowance
    for skew. If Z's basis is `nested`, which means that it starts with X's, a complete lane needs
    only sums of the squares of S. Every other lane goes through `general_form`. A lane is regular
    if all its scores can be tested here, and otherwise needs the solver.
    See "The statistics" in docs/method.md.
    """
    sums = lanes.sums
    regular = ALL_LANES
    zero = like(lanes.sigma, 0.0)
    find_moments(tests, scores)  # fills in each form's mean, variance, slope and cross
    general = tile.n_gaps or not nested
    if general:
        measure_lane_overlap(model, design, tile, lanes)  # for `general_form`
    for number in range(tests.n_scores):
        form = scores.forms[number]
        along = sums.along + number * ALONG_PITCH
        # What the error in b adds to the variance of S along X, as a share of that variance.
        share = zero
        if tests.has_slope[number]:
            share = skew_share(form.slope, form.cross, scores.coef_square, form.variance)
        explained = zero
        along_x = zero
        for k in range(sums.df):
            explained = fma(load_lanes(along, k * CELL), load_lanes(along, k * CELL), explained)
            if k < sums.rank - 1:  # a nested U starts with Q's columns, less the constant
                along_x = explained
        form.explained = explained
        form.skew_explained = nested_skew_form(explained, along_x, share)
        if general:
            # The forms are replaced in the lanes with under `below_rows` rows. With a nested Z,
            # those are just the lanes with gaps, so that a lane's bits ignore its neighbours.
            below_rows = tile.rows if nested else MORE_THAN_ANY_LANE
            general_form(along, tests.has_slope[number], below_rows, scores, form, lanes)
        keeps_rank = is_number(form.explained)
        regular &= lane_bits(is_regular(form.mean, form.variance, share) & keeps_rank)
    return regular
