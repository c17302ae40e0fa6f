"""The estimates of a tile that has just been tested, and whose lanes share their design."""

from fastbp._kernels.jobs.estimates import describe_design
from fastbp._kernels.jobs.scratch import as_job
from fastbp._kernels.jobs.state import Work
from fastbp._kernels.lanes.estimate_state import TileEstimates
from fastbp._kernels.lanes.estimates import (
    find_first_step,
    find_standardised,
    keep_first_step,
    sum_effects_meat,
    weigh_tile,
    write_robust_stderrs,
    write_tile_effects,
    write_z_spreads,
)
from fastbp._kernels.lanes.held_fit import solve_held_lanes
from fastbp._kernels.lanes.limits import ALONG_PITCH
from fastbp._kernels.lanes.regressing import measure_basis
from fastbp._kernels.lanes.state import Sums, Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import MONOTONE_VARIANT

# A lane with gaps goes to the solver if a row has more leverage than this. Whether the fit passes
# through that row must be judged in a basis of the lane's own rows.
MOST_LEVERAGE = 1.0 - 1e-4


@kernel
def measure_bases(
    tile: Tile, sums: Sums, version: int, held: int, state: Out[TileEstimates]
) -> int:
    """Set up Q and A = [constant, U] on each lane's own rows, with their factors and leverages.

    `version` is that of the design, and a `held` fit also needs A in single precision. Return a bit
    for each lane that can use them. A lane cannot if it has gaps and a row of extreme leverage.
    """
    x = state.x
    z = state.z
    x.columns = tile.columns
    x.size = sums.rank
    z.columns = tile.z_columns + -tile.pitch  # the constant lies just before U
    z.size = 1 + sums.df
    if held and z.version != version:  # else the single copy is already that of this design
        for k in range(0, z.size * tile.pitch, tile.pitch):
            for i in range(k, k + tile.rows, PAD):
                store(state.held.single_basis, i, load_wide(z.columns, i))
    measure_basis(tile, version, x)  # sets its factors, column sums and leverages
    measure_basis(tile, version, z)
    has_gaps = exceeds(tile.rows, as_double(tile.iterate.n))
    is_extreme = exceeds(larger(x.highest_leverage, z.highest_leverage), MOST_LEVERAGE)
    return ALL_LANES ^ lane_bits(has_gaps & is_extreme)


@kernel
def add_tile_estimates(job_address: int, tile: Tile, wanted: int, work: Out[Work]) -> int:
    """Put a tile's robust standard errors and effects in `work.tile_rows`, as cells.

    `wanted` has a bit for each lane that has a test. Return those of them that now have their
    estimates too. The others need the solver.

    The effects are the slopes θ of the log variance on Z. A *held* fit solves for them with the
    score s and the residuals held fixed. Otherwise they are one step from 0, with the score v.
    See "Estimates" in docs/method.md.
    """
    job = as_job(job_address)
    model = job.model
    offsets = job.output.offsets
    design = work.design
    estimates = work.estimates
    state = work.tile_estimates
    sums = work.lanes.sums
    rows = work.tile_rows
    held = address(job.steps.take_held_effects) != 0
    describe_design(job, tile.responses[0], work)  # fills `estimates` for this design
    done = wanted & measure_bases(tile, sums, design.version, held, state)
    monotone_number = job.tests.score_numbers[MONOTONE_VARIANT]
    monotone = sums.scores + monotone_number * sums.scores_pitch
    standardised = find_standardised(tile, job.tests.n_scores, work.tuning.beta, sums)
    # `state` gets the matrices of the coefficients' sandwich, and the slope of the score.
    weigh_tile(tile, standardised, monotone, held, work.tuning, state)

    sigma = stack_block(rows)  # one cell
    store(sigma, 0, tile.least_squares_sigma * work.lanes.sigma)
    coef_stderrs = rows + offsets.robust_stderr * CELL
    write_robust_stderrs(model, design, estimates.knowable, sigma, state, coef_stderrs)

    score_number = monotone_number if held else 0  # score 0 is v
    state.mean_score = work.scores.forms[score_number].mean
    # Either branch turns this step into θ, and leaves the scores at θ in `state`.
    find_first_step(sums.along + score_number * ALONG_PITCH, state)
    if held:
        if work.tuning.beta == 0.0:  # the test's score is then u² - 1, where s(g) is g
            state.mean_score = state.mean_score + 1.0
        done = solve_held_lanes(tile, done, work.tuning, state)
    else:
        keep_first_step(tile, sums.scores, state)
    sum_effects_meat(tile, held, state)  # the middle matrix of the effects' sandwich
    effects = rows + offsets.effect * CELL
    effect_stderrs = rows + offsets.effect_stderr * CELL
    write_tile_effects(model.z_width, estimates, state, effects, effect_stderrs)
    write_z_spreads(model.z_width, estimates, tile, rows + offsets.z_spreads * CELL)
    return done
