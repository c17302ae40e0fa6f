"""From near a root to the root, in double precision.

A lane's *shift* is how far its coefficients on Q are from least squares. Its *stage* says how far
it has come, and a lane that is *handed back* is left to the solver.
"""

from fastbp._kernels.fitting.formulas import (
    SINGLE_DRIFT,
    SINGLE_NOISE,
    error_share,
    flatness,
    is_progress,
    scale_factor,
    step_length,
)
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.state import AT_ROOT, HANDED_BACK, NEAR_ROOT, LaneOptions, Lanes, Tile
from fastbp._kernels.lanes.steps import at, solve_step
from fastbp._kernels.machine.language import *

# Steps in double precision, all with the last matrix, before a lane goes back to the solver.
MOST_EXACT_STEPS = 4
# What the rounding of doubles, and the polynomial for exp, leave of the fit's error.
EXACT_ERROR = 1e-13


@kernel
def set_moves(lanes: Out[Lanes]) -> None:
    """Write `sums.moves` from each lane's current σ and shift, in double precision.

    The first cell is 1 / σ, and the others are the shift of each coefficient over σ. With those,
    `loops.standardise` turns the least-squares residuals into u = (residuals - Q shift) / σ.
    See "The fit" in docs/method.md.
    """
    moves = lanes.sums.moves
    inverse = 1.0 / lanes.sigma
    store(moves, 0, inverse)
    for j in range(0, lanes.sums.rank * CELL, CELL):
        store(moves, CELL + j, load_lanes(lanes.shift, j) * inverse)


@formula
def after_exact_step(stage: Number, stepped: Number, error: Number, tol: Number) -> Number:
    """Return a lane's stage after an attempt at a step in double precision.

    A lane that `stepped` is AT_ROOT if its estimated `error` is within `tol`, and otherwise keeps
    its stage. One that was NEAR_ROOT and could not step is handed back to the solver.
    """
    arrived = where(error <= tol, AT_ROOT, stage)
    return where(stepped, arrived, where(stage == NEAR_ROOT, HANDED_BACK, stage))


@kernel
def take_exact_steps(
    options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]
) -> None:
    """Take Newton's steps in double precision in the NEAR_ROOT lanes, until they are within `tol`.

    Only the gradient is summed anew. The matrix is that of the last step in single precision, whose
    factors are in `tile.iterate`. The steps move `lanes.sigma` and `lanes.shift`, and `lanes.error`
    estimates the error that remains. A lane is handed back if its steps stop shrinking, and stays
    NEAR_ROOT if MOST_EXACT_STEPS are not enough. See "The fit" in docs/method.md.
    """
    iterate = tile.iterate
    step = lanes.step
    shift = lanes.shift
    rank = lanes.sums.rank
    previous = iterate.previous  # the length of the last step
    noise = SINGLE_NOISE  # the rounding error of that length
    drift = previous + SINGLE_DRIFT  # how far the fit has moved since the matrix was summed
    for _ in range(MOST_EXACT_STEPS):
        going = at(iterate.stage, NEAR_ROOT)
        if not lane_bits(going):
            break
        set_moves(lanes)  # so that the pass is at the current σ and shift
        options.exact_step(tile, tuning, lanes.sums)  # sums the gradient
        # This sets `step`, `lanes.decrement` and `lanes.step_squares`.
        solve_step(iterate.factors, lanes)
        log_sigma_step = load_lanes(step, rank * CELL)
        length = step_length(lanes.decrement, iterate.n)
        flat = flatness(lanes.step_squares, log_sigma_step, iterate.n, lanes.decrement)
        stepped = going & is_progress(length, previous, noise, tuning.tol)
        sigma = where(stepped, lanes.sigma * scale_factor(as_double(log_sigma_step)), lanes.sigma)
        lanes.sigma = sigma
        for j in range(0, rank * CELL, CELL):
            old = load_lanes(shift, j)
            store(shift, j, where(stepped, fma(sigma, load_lanes(step, j), old), old))
        # The step leaves a share of its length as error, and `flat` times more if the matrix is
        # flat along it.
        error = length * error_share(length, previous, noise, drift) * flat
        lanes.error = where(stepped, as_double(error) + EXACT_ERROR, lanes.error)
        iterate.n_iter = where(stepped, iterate.n_iter + 1.0, iterate.n_iter)
        iterate.stage = after_exact_step(iterate.stage, stepped, error, tuning.tol)
        previous = length
        noise = 0.0  # the last step is now one in double precision
        drift = drift + length


@formula
def has_root(stage: Number, n_iter: Number, max_iter: Number) -> Number:
    """Return whether a lane reached its root within `max_iter` of Newton's steps."""
    return (stage == AT_ROOT) & (n_iter <= max_iter)


@kernel
def finish_tile(options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> int:
    """Take a tile's fits to their roots in double precision. Return the lanes with a root, as bits.

    At β = 0 the root is least squares, and no step is needed. `lanes.sigma` and `lanes.shift`
    receive the root in units of the least-squares σ, and `sums.moves` is set to match. `tile.coef`
    changes from the least-squares coefficients on Q to those of the root.
    See "The fit" in docs/method.md.
    """
    iterate = tile.iterate
    rank = lanes.sums.rank
    shift = lanes.shift
    for j in range(0, rank * CELL, CELL):
        store(shift, j, load_lanes(iterate.shift, j))  # widened to double precision
    if tuning.beta == 0.0:
        lanes.sigma = tile.classical_sigma
        lanes.error = 0.0
    else:
        lanes.sigma = iterate.sigma
        take_exact_steps(options, tuning, tile, lanes)  # moves `lanes.sigma` and `shift`
    set_moves(lanes)
    unit = tile.least_squares_sigma
    for j in range(0, rank * CELL, CELL):
        store(tile.coef, j, fma(unit, load_lanes(shift, j), load_lanes(tile.coef, j)))
    return lane_bits(has_root(iterate.stage, iterate.n_iter, tuning.max_iter))
