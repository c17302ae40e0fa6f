"""The forms of a finished tile's scores: `statistics/independent.py`, in the lanes."""

from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.state import MOST_DF, LaneOptions, Lanes, Tile
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, like
from fastbp._kernels.machine.memory import load_lanes
from fastbp._kernels.machine.shuffles import lane_bits
from fastbp._kernels.machine.structs import CELL, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.machine.vectors import ALL_LANES
from fastbp._kernels.statistics.forms import find_moments
from fastbp._kernels.statistics.formulas import is_well_centred, nested_skew_form, skew_share
from fastbp._kernels.statistics.state import Scores, Tests

# A lane goes back to the solver if a score varies less than this, or if skew takes away all but
# this share of its variance.
LEAST_VARIANCE, LEAST_SKEW_SHARE = 1e-4, 1e-2


@formula
def is_regular(mean: Number, variance: Number, share: Number) -> Number:
    varying = (variance > LEAST_VARIANCE) & is_well_centred(mean, variance)
    return varying & (1.0 + share > LEAST_SKEW_SHARE)


@kernel
def tile_forms(
    options: LaneOptions,
    tests: Tests,
    tuning: Tuning,
    tile: Tile,
    scores: Out[Scores],
    lanes: Out[Lanes],
) -> int:
    """Returns the regular lanes, as bits."""
    sums, regular, zero = lanes.sums, ALL_LANES, like(lanes.sigma, 0.0)
    options.score_tile(tile, tests, tuning, scores, sums)
    find_moments(tests, scores)
    for number in range(tests.n_scores):
        form, along, share = scores.forms[number], sums.along + number * MOST_DF * CELL, zero
        if tests.has_slope[number]:
            share = skew_share(form.slope, form.cross, scores.coef_square, form.variance)
        explained = along_x = zero
        for k in range(sums.df):
            explained = fma(load_lanes(along, k * CELL), load_lanes(along, k * CELL), explained)
            if k < sums.rank - 1:
                along_x = explained
        form.explained, form.skew_explained = explained, nested_skew_form(explained, along_x, share)
        regular &= lane_bits(is_regular(form.mean, form.variance, share))
    return regular
