"""Cuts a problem into chunks of about equal cost. The cuts never change a result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels import layout
from fastbp._options import Settings
from fastbp._problems.problem import Problem, expanded_width, width

# A regression's fixed cost, in rows.
_OVERHEAD_ROWS = 80
# With many segments, responses go in tiles of this many, whose rows stay in the cache.
_TILE = 128


class Grain(NamedTuple):
    """How finely to cut, in estimated seconds and in bytes."""

    workers: int
    shortest: float
    longest: float
    most_bytes: float

    def seconds(self, remaining: float) -> float:
        """Chunks shrink toward the end, so that the workers finish together."""
        return min(max(remaining / (1.6 * self.workers), self.shortest), self.longest)


class Chunk(NamedTuple):
    segments: slice
    responses: slice
    seconds: float


def row_seconds(problem: Problem, settings: Settings) -> float:
    """A rough cost of one regression, per row."""
    n_x = width(problem.x)
    n_z = expanded_width(settings, width(problem.z) or n_x)
    fit = 8 + 0.6 * n_x + 0.06 * n_x**2 if settings.beta or problem.betas is not None else 1
    if settings.search:
        fit *= 3 * layout.SEARCH_STARTS
    rebuilt = problem.y.shape[1] == 1 or problem.own_design or settings.lags
    design = (n_x + n_z) * (0.5 + 0.04 * (n_x + n_z)) if rebuilt else 0
    return 1e-9 * (fit + 0.2 * (n_x + n_z) + design)


def fit_seconds(problem: Problem, settings: Settings) -> Array:
    """The same for each segment, per response."""
    return (problem.lengths() + _OVERHEAD_ROWS) * row_seconds(problem, settings)


def _bytes_per_response(problem: Problem) -> Array:
    """What each segment adds to a task and its answer: overlapping rows count once."""
    rows = problem.lengths()
    if problem.stops is not None:
        rows = np.minimum(rows, np.abs(np.diff(problem.stops, prepend=0)))
    blocks = problem.x + problem.z + problem.weights
    own = width(tuple(block for block in blocks if block.shape[1] == problem.y.shape[1]))
    return np.asarray(8.0 * (rows * (1 + own) + layout.COEF + layout.N_COUNTS + 2 * problem.n_coef))


def plan_chunks(problem: Problem, seconds: Array, grain: Grain) -> Iterator[Chunk]:
    """`seconds` is each segment's cost per response."""
    n_segments, m = problem.shape
    if grain.most_bytes < np.inf:
        seconds = np.maximum(
            seconds, _bytes_per_response(problem) * grain.longest / grain.most_bytes
        )
    elapsed = np.concatenate([[0.0], np.cumsum(seconds)])
    remaining = float(elapsed[-1]) * m
    tile = max(m if n_segments == 1 else _TILE, 1)
    for left in range(0, m, tile):
        right = min(left + tile, m)
        segment, response = 0, left
        while segment < n_segments:
            target, stop = grain.seconds(remaining), segment
            if response == left:
                reach = elapsed[segment] + target / (right - left)
                stop = int(elapsed.searchsorted(reach, side="right")) - 1
            if stop > segment:
                cost = float(elapsed[stop] - elapsed[segment]) * (right - left)
                yield Chunk(slice(segment, stop), slice(left, right), cost)
                segment = stop
            else:
                each = float(seconds[segment])
                end = min(response + max(int(target / each), 1), right)
                cost = each * (end - response)
                yield Chunk(slice(segment, segment + 1), slice(response, end), cost)
                segment, response = (segment + 1, left) if end == right else (segment, end)
            remaining -= cost
