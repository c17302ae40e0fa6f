"""Chooses the entry point for a problem.

The choice is made once for a whole call, from its shape and options, so that how it is cut into
chunks cannot change a bit.
"""

import math

from fastbp._kernels.fitting.state import LEAST_SINGLE_BETA
from fastbp._kernels.lanes import limits
from fastbp._kernels.machine.structs import CELL
from fastbp._kernels.statistics.catalogue import Z_KINDS, depends_on_basis
from fastbp._kernels.table import (
    GENERAL,
    OPEN_SCAN,
    OWN_LANES,
    PRODUCTS,
    RESAMPLE,
    RESAMPLE_IN_LANES,
    RESAMPLE_SIGNS,
    REWEIGHTED,
    SCAN,
    SCAN_IN_LANES,
    SHARED_LANES,
    WINDOW_LANES,
)
from fastbp._options import Settings
from fastbp._problems.problem import ModelShape, Problem

SCANS = SCAN, SCAN_IN_LANES, PRODUCTS
# What Python calls beside an entry point, and so is compiled with it.
COMPANIONS = dict.fromkeys(SCANS, (OPEN_SCAN,))
IN_LANES = SHARED_LANES, WINDOW_LANES, OWN_LANES, RESAMPLE_IN_LANES, SCAN_IN_LANES

# How many of a call's regressions share a design.
NONE, SOME, ALL = range(3)

# With fewer responses to a segment than this, too many lanes of a shared design would be idle.
_ENOUGH_TO_SHARE = 6
# Responses that fill this share of their tiles do better in those than beside other windows.
_FULL_ENOUGH = 0.8
# With fewer rows, most candidates of a scan move the fit too far. With more, tiles are too large.
_LEAST_SCANNED = 400
_MOST_SCANNED = 2**17
# With a lower `max_iter`, replicates fail for lack of steps, which only their exact fits can show.
_AMPLE_STEPS = 100


def fits_controls(shape: ModelShape, settings: Settings) -> bool:
    """Return whether each regression has its own variance model under the null."""
    return bool(shape.n_controls) and not settings.held_variance


def is_nested(shape: ModelShape, settings: Settings) -> bool:
    """Return whether Z's basis can start with X's, and so be built once."""
    kind = Z_KINDS[settings.z_kind]
    plain = shape.intercept and not (shape.weighted or shape.n_controls or shape.n_units)
    return plain and not (shape.n_z or kind.from_fit or depends_on_basis(kind))


def lanes_can_test(shape: ModelShape, settings: Settings) -> bool:
    """Return whether the lanes can compute the statistics, and not just find the roots."""
    adjusted = shape.weighted or shape.n_controls or shape.n_units or shape.n_clusters
    narrow = shape.z_width(settings) <= limits.MOST_DF
    return shape.intercept and narrow and not (adjusted or Z_KINDS[settings.z_kind].from_fit)


def counts_roughly(shape: ModelShape, settings: Settings) -> bool:
    """Return whether replicates that are only counted may be tested in single precision."""
    return lanes_can_test(shape, settings) and settings.max_iter >= _AMPLE_STEPS


def lanes_take_gaps(shape: ModelShape, settings: Settings) -> bool:
    """Return whether a lane may lack some rows of a shared design."""
    # Without its gaps a response has other means, on which a kind of Z may depend.
    kind = Z_KINDS[settings.z_kind]
    same_z = not depends_on_basis(kind)
    # So may the effects, which are slopes at the means.
    estimates = settings.detail == "full" and not settings.reweight
    same_effects = not (estimates and kind.formula)
    return lanes_can_test(shape, settings) and settings.omit and same_z and same_effects


def longest_in_lanes(shape: ModelShape, settings: Settings) -> int:
    """Return the most rows of a regression that goes to the lanes, or 0 if none does."""
    if settings.search or shape.n_units or not 0 < shape.n_x + shape.intercept < limits.ORDER:
        return 0
    tested = lanes_can_test(shape, settings)
    if settings.beta <= LEAST_SINGLE_BETA and not (tested and settings.beta == 0):
        return 0
    if tested and (settings.sharing == ALL or settings.route == WINDOW_LANES):
        return limits.MOST_ROWS_SHARED
    most = limits.MOST_ROWS_ALONE if settings.sharing == NONE else limits.MOST_ROWS
    return min(most, limits.MOST_NUMBERS // (1 + shape.z_width(settings))) if tested else most


def _is_short(problem: Problem, settings: Settings) -> bool:
    """Return whether any segment is short enough for the lanes."""
    longest = longest_in_lanes(problem.model_shape(), settings)
    return bool(longest) and bool(problem.lengths().min() <= longest)


def _shares_frames(problem: Problem, settings: Settings) -> bool:
    """Return whether neighbouring windows are to share a tile."""
    if problem.frames is None or not lanes_take_gaps(problem.model_shape(), settings):
        return False
    if settings.beta == 0:  # the note on leverage needs the basis of each window's own rows
        return False
    responses = problem.shape[1]
    fills_tiles = responses >= _FULL_ENOUGH * CELL * math.ceil(responses / CELL)
    if settings.sharing == SOME and fills_tiles and problem.lengths().max() <= limits.MOST_ROWS:
        return False
    return _is_short(problem, settings._replace(route=WINDOW_LANES))


def _entry_point(problem: Problem, settings: Settings) -> str:
    shape = problem.model_shape()
    if problem.candidates is not None:
        if shape.n_units:
            return GENERAL
        if settings.serial or settings.detail == "full" or shape.n_clusters:
            return SCAN
        if not problem.candidates.in_mean:
            return PRODUCTS
        in_lanes = longest_in_lanes(shape, settings) and lanes_can_test(shape, settings)
        sized = _LEAST_SCANNED <= len(problem.y) <= _MOST_SCANNED
        return SCAN_IN_LANES if in_lanes and sized and settings.beta else SCAN
    if problem.betas is not None or fits_controls(shape, settings):
        return GENERAL
    if _shares_frames(problem, settings):
        return WINDOW_LANES
    if not _is_short(problem, settings):
        return GENERAL
    if settings.sharing == ALL:
        return SHARED_LANES
    if not (lanes_can_test(shape, settings) and settings.beta):
        # The work on each design would outweigh what the lanes save.
        return GENERAL
    if settings.sharing == SOME and problem.shape[1] >= _ENOUGH_TO_SHARE:
        return SHARED_LANES
    return OWN_LANES if is_nested(shape, settings) and not settings.serial else GENERAL


def for_testing(problem: Problem, settings: Settings) -> Settings:
    """Return the settings with the route that tests the observed data."""
    sharing = ALL if problem.starts is None else SOME if problem.shape[1] > 1 else NONE
    settings = settings._replace(sharing=NONE if problem.own_design else sharing)
    return settings._replace(route=_entry_point(problem, settings))


def for_resampling(problem: Problem, settings: Settings) -> Settings:
    """Return the settings with the route that draws and tests the replicates."""
    settings = settings._replace(sharing=ALL)
    if problem.keys:
        route = RESAMPLE_SIGNS
    elif _is_short(problem, settings):
        route = RESAMPLE_IN_LANES
    else:
        route = RESAMPLE
    return settings._replace(route=route, detail="standard", reweight=False)


def in_turn(route: str, settings: Settings) -> tuple[str, ...]:
    """Return the entry point that tests, and then any that adds to its results."""
    return (route, REWEIGHTED) if settings.reweight else (route,)
