"""Starts and finishes a tile of replicates in single precision, which gives *rough* statistics.

A replicate is only asked whether its statistic reaches the observed one, and a few digits nearly
always settle that. Each rough statistic comes with a margin of error, and the solver fits again
any replicate that is within its margin of the observed statistic. See "Counting replicates" in
docs/method.md.

Such a tile has only `single_y`, which holds errors in units of the σ that they were drawn with. It
has no gaps, and all its lanes share one design. It takes the same steps as any other tile.
"""

import math

from fastbp._kernels.algebra.cells import clear_singles
from fastbp._kernels.algebra.columns import find_leverages
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.layouts import shared_project_singles, shared_standardise_singles
from fastbp._kernels.lanes.limits import ALONG_PITCH
from fastbp._kernels.lanes.rough_state import RoughTests
from fastbp._kernels.lanes.state import HANDED_BACK, IDLE, Lanes, RoughScoreBlock, Tile
from fastbp._kernels.lanes.steps import LEAST_SIGMA, at, reset_iterate, set_single_moves
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import NORMAL, SKEW_ADJUSTED
from fastbp._kernels.statistics.formulas import skew_share
from fastbp._kernels.statistics.state import SUMS_EACH, Scores, Tests

# A replicate starts at the root of the errors' own distribution, where b = 0 and σ = 1, if its
# least-squares fit is near that root. Otherwise it could end at another root than the solver does.
# These are the most that its σ may be, and the most that it may move the fitted value of any row.
NEAR_SIGMA = 2.0
NEAR_FITTED_VALUE = 1.5
# Single precision needs least squares to leave this share of a replicate's sum of squares.
LEAST_ROUGH_RESIDUAL_SHARE = 0.1

# After a Newton step of length d, the error of S = U'score is taken to be at most
#     d² √n (ERROR_GROWTH + ERROR_GROWTH_BY_LEVERAGE √h),
# where h is the greatest leverage in X. The two numbers are empirical: they were chosen to cover
# the worst of some millions of real replicates.
ERROR_GROWTH = 2.0
ERROR_GROWTH_BY_LEVERAGE = 10.0
# The steps end once that bound is under this. A lower limit takes more steps, and a higher one
# leaves more replicates to be fitted again.
LAST_ERROR = 0.025
# The rounding error in the square root of a statistic: a fixed part, and a part for each row.
ROUGH_ROUNDING = 1e-4
ROUGH_ROUNDING_PER_ROW = 1e-6
# With a wider margin, the error is no longer small enough to be estimated to first order.
WIDEST_MARGIN = 0.2


@kernel
def prepare_rough(x: Basis, z: Basis, lanes: Out[Lanes]) -> None:
    """Prepare what the rough replicates of one design share, given the bases Q in `x` and U in `z`.

    This copies U to single precision, and finds the greatest leverage in X. From that follow
    `error_growth`, which turns a fit's error into a bound on the error of S, and the length of step
    at which the fits may stop. See "Counting replicates" in docs/method.md.
    """
    rough = lanes.rough
    for j in range(0, z.rank * z.pitch, z.pitch):
        for i in range(j, j + z.padded, PAD):
            store(rough.z_singles, i, load_wide(z.columns, i))  # narrowed to single precision
    rough.root_leverage = math.sqrt(find_leverages(x, rough.leverages))
    growth = ERROR_GROWTH + ERROR_GROWTH_BY_LEVERAGE * rough.root_leverage
    rough.error_growth = growth * math.sqrt(x.n)
    # A step leaves an error of about its squared length, so this brings S within LAST_ERROR.
    lanes.last_single_step = math.sqrt(LAST_ERROR / rough.error_growth)


@formula
def is_near_known_root(sigma: Number, fitted_value: Number, allowed: Number) -> Number:
    """Return whether a replicate should start at b = 0 and σ = 1, and not at least squares.

    `sigma` is its least-squares σ, and `fitted_value` bounds the size of its least-squares fitted
    values. Both are in units of the observed σ. `allowed` is 1 if the design permits that
    start at all, and otherwise 0.
    See "Counting replicates" in docs/method.md.
    """
    return (sigma < NEAR_SIGMA) & (fitted_value < NEAR_FITTED_VALUE) & (allowed > 0.0)


@formula
def suits_single_precision(squares: Number, residual_squares: Number, sigma: Number) -> Number:
    """Return whether single precision keeps enough digits of a replicate's residuals.

    `squares` is the sum of the squares of its errors, and `residual_squares` is what least squares
    leaves of that. `sigma` is the least-squares σ, in units of the observed one.
    See "Counting replicates" in docs/method.md.
    """
    in_range = (sigma > LEAST_SIGMA) & (sigma < 1.0 / LEAST_SIGMA)
    return in_range & (residual_squares > LEAST_ROUGH_RESIDUAL_SHARE * squares)


@kernel
def start_rough(at_known_root: int, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> None:
    """Choose where each replicate starts, or hand it back if single precision cannot serve it.

    The errors are in `tile.single_y`, and stay as they are. The start is stored in `tile.iterate`,
    as σ and the coefficients on Q. It is least squares, which is the root at β = 0. If
    `at_known_root` is set, a lane whose least-squares fit is ordinary starts at b = 0 and σ = 1
    instead, which saves about one step. See "Counting replicates" in docs/method.md.
    """
    iterate = tile.iterate
    sums = lanes.sums
    rank = sums.rank
    y = tile.single_y
    coef = stack_tile(y)  # of least squares, with a cell for each column of Q
    clear_singles(coef, 0, whole_fours(rank))
    shared_project_singles(tile.singles, tile.pitch, rank, sums.constant, tile.rows, y, coef)  # Q'y
    squares = like(iterate.n, 0.0)
    for i in range(tile.rows):
        squares = fma(load_row(y, i), load_row(y, i), squares)
    fitted_squares = like(squares, 0.0)
    for j in range(0, rank * CELL, CELL):
        fitted_squares = fma(load_lanes(coef, j), load_lanes(coef, j), fitted_squares)
    residual_squares = squares - fitted_squares
    sigma = sqrt(residual_squares / tile.rows)

    tile.n_gaps = 0
    iterate.n = tile.rows
    reset_iterate(tuning, rank, tile)  # marks the unused lanes IDLE
    suitable = suits_single_precision(squares, residual_squares, sigma)
    idle = at(iterate.stage, IDLE)
    iterate.stage = where(suitable | idle, iterate.stage, HANDED_BACK)
    largest_fitted_value = sqrt(fitted_squares) * lanes.rough.root_leverage  # by Cauchy-Schwarz
    at_origin = idle | is_near_known_root(sigma, largest_fitted_value, at_known_root)
    iterate.sigma = where(at_origin, 1.0, sigma)
    for j in range(0, rank * CELL, CELL):
        store(iterate.shift, j, where(at_origin, 0.0, load_lanes(coef, j)))
    sums.unmoved = lane_bits(at_origin) == ALL_LANES  # then y is u, and the first pass is shorter


@kernel
def widen_cells(singles: Singles, count: int, out: Out[Doubles]) -> None:
    """Copy `count` cells from single to double precision."""
    for i in range(0, count * CELL, CELL):
        store(out, i, load_lanes(singles, i))


@kernel
def score_roughly(
    score_block: RoughScoreBlock,
    tile: Tile,
    tests: Tests,
    tuning: Tuning,
    scores: Out[Scores],
    lanes: Out[Lanes],
) -> None:
    """Compute a tile's scores and their sums in single precision, at the lanes' current fits.

    This does the work of `passes.score_tile`. `score_block` computes the scores of a block of rows
    from their u. The sums are added up in `lanes.rough`, and are then copied to `scores.sums` and
    `lanes.sums.along` in double precision, where `tile_forms` expects them.
    See "Counting replicates" in docs/method.md.
    """
    sums = lanes.sums
    rough = lanes.rough
    n_sums = (1 + tests.n_scores) * SUMS_EACH  # those of ψ, and then of each score
    clear_singles(rough.sums, 0, n_sums)
    for k in range(tests.n_scores):
        clear_singles(rough.along + k * ALONG_PITCH, 0, whole_fours(sums.df))
    set_single_moves(tile.iterate, sums)  # from each lane's σ and shift
    scores.n = tile.iterate.n
    scores.inverse_sigma = 1.0  # the residuals are standardised below
    pitch = sums.scores_pitch
    residuals = stack_tile(tile.single_y)  # u, for a block of rows
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        errors = tile.single_y + first * LANES
        x_rows = tile.singles + first
        z_rows = rough.z_singles + first
        first_kept = first if sums.keeps_scores else 0  # else each block overwrites the last
        out = as_singles(sums.scores) + first_kept * LANES
        shared_standardise_singles(
            x_rows, tile.pitch, sums, errors, sums.single_moves, count, residuals
        )
        # This writes a column for each score to `out`, and adds their powers to `rough.sums`.
        score_block(residuals, count * LANES, tuning, scores, out, pitch, rough.sums)
        for k in range(tests.n_scores):
            along = rough.along + k * ALONG_PITCH
            score = out + k * pitch
            shared_project_singles(  # adds U'score to `along`
                z_rows, tile.pitch, sums.df, constant=0, count=count, one=score, sums=along
            )
    widen_cells(rough.sums, n_sums, scores.sums)
    for k in range(0, tests.n_scores * ALONG_PITCH, ALONG_PITCH):
        widen_cells(rough.along + k, sums.df, sums.along + k)


@kernel
def find_margins(
    tests: Tests, tuning: Tuning, tile: Tile, scores: Scores, rough: Out[RoughTests]
) -> None:
    """Write each variant's margins of error to `rough`, from the forms for independent rows.

    The square root of a statistic is the length of S = U'score, over the score's standard
    deviation. So its margin is the error of S, from the unfinished fit and from rounding, over that
    deviation. `bp` divides by √κ instead, and the margin of `skew_robust` widens where skew shrinks
    its variance. Only the serial `skew_robust` has a relative margin too.
    See "Counting replicates" in docs/method.md.
    """
    fit_error = as_double(tile.iterate.error) * rough.error_growth
    rounding = ROUGH_ROUNDING + ROUGH_ROUNDING_PER_ROW * tile.rows
    for k in range(tests.count):  # over the variants
        form = scores.forms[tests.score_numbers[k]]
        mean_square = fma(form.mean, form.mean, form.variance)
        deviation = sqrt(form.variance)
        # The fit's error counts for more in a widely spread score. Rounding counts for more if the
        # score's mean is large beside its deviation.
        error = fit_error * larger(deviation, 1.0) + rounding * mean_square / deviation
        margin = error / deviation
        relative_margin = like(margin, 0.0)
        if tests.variances[k] == NORMAL:
            margin = error / math.sqrt(tuning.kappa)
        elif tests.variances[k] == SKEW_ADJUSTED:
            # Skew multiplies the variance of S along X by 1 + share.
            share = skew_share(form.slope, form.cross, scores.coef_square, form.variance)
            margin = margin / smaller(1.0 + share, 1.0)
            if tests.serial:
                # The allowance for skew follows the direction of S, which is vague if S is short.
                share_size = larger(share, 0.0 - share)
                # S is √(explained / variance) deviations long, so its direction is off by the
                # margin over that. A squared length is off by twice as large a share.
                relative_margin = 2.0 * share_size * margin * sqrt(form.variance / form.explained)
        store(rough.margins, k * CELL, margin)
        store(rough.relative_margins, k * CELL, relative_margin)


@formula
def is_clear_of(observed: Number, statistic: Number, margin: Number, relative: Number) -> Number:
    """Return whether the exact statistic must lie on the same side of `observed` as this rough one.

    `margin` bounds the error of the square root of `statistic`, and `relative` is any further error
    as a share of the statistic. See "Counting replicates" in docs/method.md.
    """
    # (√statistic + margin)² exceeds the statistic by at most the first term, since margin < 1.
    error = margin * (1.0 + 2.0 * sqrt(statistic)) + relative * statistic
    return (abs(statistic - observed) > error) & (margin < WIDEST_MARGIN)


@kernel
def settled_lanes(tests: Tests, observed: Doubles, statistics: Doubles, rough: RoughTests) -> int:
    """Return the lanes, as bits, whose rough statistics are all clear of the observed ones.

    Those replicates can be counted without an exact fit. `observed` has a number for each variant,
    which is NaN if the test has no such variant. `statistics` has a cell for each variant, and
    `rough` has the margins from `find_margins`. See "Counting replicates" in docs/method.md.
    """
    settled = ALL_LANES
    for k in range(tests.count):
        if not math.isnan(observed[k]):
            statistic = load_lanes(statistics, k * CELL)
            margin = load_lanes(rough.margins, k * CELL)
            relative_margin = load_lanes(rough.relative_margins, k * CELL)
            settled &= lane_bits(is_clear_of(observed[k], statistic, margin, relative_margin))
    return settled
