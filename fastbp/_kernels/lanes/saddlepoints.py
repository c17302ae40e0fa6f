"""Hands a regression in the lanes to the saddlepoint, without fitting it again."""

from fastbp._kernels.algebra.basis import extend, start_with_constant
from fastbp._kernels.algebra.columns import dot
from fastbp._kernels.algebra.state import System
from fastbp._kernels.fitting.formulas import robust_weight
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.gaps import close_gaps, list_gaps
from fastbp._kernels.lanes.limits import GRAM_PITCH
from fastbp._kernels.lanes.serial import staged_scores
from fastbp._kernels.lanes.state import LaneOptions, Lanes, Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.small_pvalues import replace_small_pvalues
from fastbp._kernels.statistics.state import OUTSIDE_X, Saddle, Scores, Tests


@kernel
def lane_spanned_by_x(nested: int, lane: int, lanes: Lanes) -> int:
    """Return whether Z lies in the span of X on one lane's own rows, just after `tile_forms`.

    If Z's basis is `nested`, which means that it starts with X's, it does unless it has further
    columns. Otherwise the shares of Z's columns that X does not explain must add up to almost
    nothing. See "The saddlepoint" in docs/method.md.
    """
    df = lanes.sums.df
    overlap = lanes.overlap
    outside = 0.0
    if nested:
        return df < lanes.sums.rank  # X has rank - 1 columns besides the constant
    for k in range(df):
        entry = k * GRAM_PITCH + k * CELL + lane  # on the diagonal
        outside += 1.0 - overlap.gram_in_x[entry] / overlap.gram[entry]
    return outside < OUTSIDE_X


@kernel
def lane_saddlepoints(
    options: LaneOptions,
    tests: Tests,
    tuning: Tuning,
    tile: Tile,
    lane: int,
    lanes: Lanes,
    scores: Scores,
    statistics: Doubles,
    pvalues: Out[Doubles],
    saddle: Out[Saddle],
    system: Out[System],
) -> None:
    """Replace the small χ² p-values of one `lane` of the tile last scored by saddlepoint p-values.

    `statistics` and `pvalues` have a number for each variant. The saddlepoint takes one regression
    at a time, so this copies the lane's own rows to `saddle`: an orthonormal basis A of the
    constant and Z, each score, and ψ if Z lies in the span of X. `replace_small_pvalues` does the
    rest. See "The saddlepoint" in docs/method.md.
    """
    design = saddle.design
    sums = lanes.sums
    gaps = saddle.lane_gaps
    n = int(in_lane(tile.iterate.n, lane))
    n_gaps = list_gaps(tile, lane, gaps)  # fills `gaps`, which `close_gaps` leaves out of each copy
    pitch = column_pitch(n)
    start_with_constant(design, saddle.design_room, n, pitch)
    z_columns = tile.z_columns
    z_step = 1
    if options.own_designs:
        z_columns = tile.z_columns + lane
        z_step = LANES
    for k in range(sums.df):
        column = design.columns + design.rank * pitch  # the basis's next free column
        close_gaps(z_columns + k * tile.pitch, z_step, gaps, n, column)
        if n_gaps:
            extend(design, column, dot(column, column, n), noise=0.0)  # orthonormalises it
        else:  # on all of its rows, U is orthonormal already
            design.rank += 1

    columns = saddle.lane_columns
    of_lane = sums.scores + lane
    saddle.scores = columns
    saddle.scores_pitch = pitch
    first_score = of_lane
    step = LANES
    if options.serial:  # `serial_lanes` has put each lane's rows side by side
        first_score = staged_scores(lanes, lane)
        step = 1
    for k in range(tests.n_scores):
        close_gaps(first_score + k * sums.scores_pitch, step, gaps, n, columns + k * pitch)
    # With Z in the span of X, `skew_robust` uses the score v - λψ. At β = 0 it needs no ψ.
    z_in_x = tuning.beta > 0.0 and lane_spanned_by_x(options.nested, lane, lanes)
    if z_in_x:
        # The column after the scores has u, which becomes ψ in place.
        standardised = of_lane + tests.n_scores * sums.scores_pitch
        psi = columns + tests.n_scores * pitch
        saddle.coef_scores = psi
        close_gaps(standardised, LANES, gaps, n, psi)
        for i in range(0, n, PAD):
            u = clamp(load_wide(psi, i), tuning.limit)
            store(psi, i, robust_weight(u * u, tuning.beta) * u)
    replace_small_pvalues(tests, scores, lane, z_in_x, statistics, pvalues, saddle, system)
