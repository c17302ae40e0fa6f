"""Cuts a problem into chunks of about equal cost. The cuts never change a result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels.fitting.state import SEARCH_STARTS
from fastbp._kernels.jobs.row import standard_row_bytes
from fastbp._kernels.machine.structs import CELL
from fastbp._options import Settings
from fastbp._problems.problem import Problem, width

# A regression has a fixed cost, which equals that of this many rows.
_OVERHEAD_ROWS = 80
# In the vector lanes the fixed cost is less, and a row takes only this share of its usual time.
_LANE_OVERHEAD_ROWS = 20
_LANE_SHARE = 0.5
# With many segments, this many responses are taken at a time, so that their rows stay in the cache.
_RESPONSES_AT_ONCE = 128
# A block of a scan is sized as if no candidate had more bytes than this.
_LONGEST_CANDIDATE = 2**16
# A chunk that is resampled spans at most this many regressions, or else one segment.
_MOST_RESAMPLED = 2**14


class Grain(NamedTuple):
    """The limits on the size of a chunk."""

    workers: int
    shortest: float  # the least and the most seconds that a chunk should take
    longest: float
    most_bytes: float  # that a chunk may send to a worker and back

    def seconds(self, remaining: float) -> float:
        """Return the time for the next chunk. It shrinks so that the workers finish together."""
        return min(max(remaining / (1.6 * self.workers), self.shortest), self.longest)


class Chunk(NamedTuple):
    """A rectangle of regressions, and an estimate of the time that it takes."""

    segments: slice
    responses: slice
    seconds: float


def row_seconds(problem: Problem, settings: Settings, replicate: bool = False) -> float:
    """Estimate the time that one regression, or one replicate, takes for each row."""
    shape = problem.model_shape()
    scan = problem.candidates
    n_x = shape.n_x
    n_z = shape.z_width(settings) + shape.n_controls
    columns = n_x + n_z
    # Each term is in nanoseconds.
    variance = 15 * shape.n_cluster_keys + (12 + n_z if settings.serial else 0)
    if scan is not None and not (scan.in_mean or replicate or shape.n_units or settings.reweight):
        # One fit serves all the candidates, so each costs only a few dot products.
        estimates = 4 if settings.detail == "full" else 0
        return 1e-9 * (0.1 + 0.04 * columns + 2 * variance + estimates)
    fit = 8 + 0.6 * n_x + 0.06 * n_x**2 if settings.beta or problem.betas is not None else 1
    if settings.search:
        fit *= 3 * SEARCH_STARTS
    variance_models = [settings.reweight, shape.n_controls > 0 and scan is None].count(True)
    if variance_models and not replicate:
        fit += variance_models * (30 + 2 * fit + 0.5 * columns**2)
    # Responses that share a design also share the cost of its basis.
    rebuilt = settings.lags or (not replicate and (problem.y.shape[1] == 1 or problem.own_design))
    design = columns * (0.5 + 0.04 * columns) if rebuilt else 0
    absorbing = 30 if shape.n_units else 0
    return 1e-9 * (fit + 0.2 * columns + design + variance + absorbing)


def fit_seconds(
    problem: Problem, settings: Settings, in_lanes: bool, replicate: bool = False
) -> Array:
    """Estimate the time of one regression, or of one replicate, in each segment."""
    overhead = _LANE_OVERHEAD_ROWS if in_lanes else _OVERHEAD_ROWS
    share = _LANE_SHARE if in_lanes else 1
    return (problem.lengths() + overhead) * (share * row_seconds(problem, settings, replicate))


def flip_seconds(problem: Problem, settings: Settings) -> Array:
    """Estimate the time, in each segment, of one replicate that flips the clusters' signs."""
    shape = problem.model_shape()
    n_clusters = np.minimum(max(shape.n_units, shape.n_clusters), problem.lengths())
    return 1e-9 * (80 + n_clusters * (0.3 + 0.3 * shape.z_width(settings)))


def _bytes_per_response(problem: Problem) -> Array:
    """Estimate the bytes that each segment adds to a task and its answer.

    The rows that overlapping windows share count only once.
    """
    rows = problem.lengths()
    answer = standard_row_bytes(n_coef=problem.model_shape().n_x + 1)
    if problem.candidates is not None:
        # Smaller blocks would use only part of each cache line, or of each chunk of a store.
        block = np.minimum(rows * problem.candidates.item_bytes, _LONGEST_CANDIDATE)
        return block / len(rows) + answer
    if problem.stops is not None:
        rows = np.minimum(rows, np.abs(np.diff(problem.stops, prepend=0)))
    unshared = (block for block in problem.design_blocks() if block.shape[1] == problem.y.shape[1])
    return 8.0 * rows * (1 + width(tuple(unshared))) + answer


def _with_bytes(problem: Problem, seconds: Array, grain: Grain) -> Array:
    """Raise each segment's cost where needed, so that no chunk exceeds `grain.most_bytes`."""
    if grain.most_bytes == np.inf:
        return seconds
    return np.maximum(seconds, _bytes_per_response(problem) * grain.longest / grain.most_bytes)


def _whole_tiles(count: int) -> int:
    """Round a number of responses down to whole tiles, so that no lanes are idle."""
    return count - count % CELL if count > CELL else max(count, 1)


def _running_total(seconds: Array) -> Array:
    """Return the time that has passed before each item, and after the last."""
    return np.concatenate([[0.0], np.cumsum(seconds)])


def plan_chunks(problem: Problem, seconds: Array, grain: Grain) -> Iterator[Chunk]:
    """Cut a problem into chunks. `seconds` is each segment's cost per response."""
    n_segments, n_responses = problem.shape
    seconds = _with_bytes(problem, seconds, grain)
    if problem.candidates is not None and n_segments > 1:
        together = seconds.sum(keepdims=True)  # so that a block is read once for all responses
        for chunk in plan_chunks(problem.of_columns(slice(1)), together, grain):
            yield chunk._replace(segments=slice(None))
        return
    elapsed = _running_total(seconds)
    remaining = float(elapsed[-1]) * n_responses
    at_once = max(n_responses if n_segments == 1 else _RESPONSES_AT_ONCE, 1)
    for left in range(0, n_responses, at_once):
        right = min(left + at_once, n_responses)
        # The next chunk begins at this segment and this response.
        segment = 0
        response = left
        while segment < n_segments:
            target = grain.seconds(remaining)
            stop = segment
            if response == left:
                until = elapsed[segment] + target / (right - left)
                stop = int(elapsed.searchsorted(until, side="right")) - 1
            if stop > segment:  # whole segments fit the target
                cost = float(elapsed[stop] - elapsed[segment]) * (right - left)
                yield Chunk(slice(segment, stop), slice(left, right), cost)
                segment = stop
            else:  # one segment is cut between its responses
                each = float(seconds[segment])
                end = min(response + _whole_tiles(int(target / each)), right)
                cost = each * (end - response)
                yield Chunk(slice(segment, segment + 1), slice(response, end), cost)
                response = end
                if end == right:
                    segment += 1
                    response = left
            remaining -= cost


class ScatteredChunk(NamedTuple):
    """Some of the regressions in a rectangle."""

    segments: slice
    responses: Array
    wanted: Array  # a mask of those segments by those responses
    seconds: float


def plan_cells(
    problem: Problem, wanted: Array, seconds: Array, grain: Grain
) -> Iterator[ScatteredChunk]:
    """Cut into chunks only the regressions that are `wanted`, however they are scattered.

    `wanted` is a mask in the problem's shape. `seconds` is each segment's cost per response.
    """
    segments, responses = np.nonzero(wanted)
    elapsed = _running_total(seconds[segments])
    with_bytes = _running_total(_with_bytes(problem, seconds, grain)[segments])
    most_segments = max(_MOST_RESAMPLED // wanted.shape[1], 1) if problem.candidates is None else 1
    # Each chunk takes the wanted regressions from `first` up to `stop`.
    first = 0
    while first < len(segments):
        until = with_bytes[first] + grain.seconds(with_bytes[-1] - with_bytes[first])
        stop = max(int(with_bytes.searchsorted(until, side="right")) - 1, first + 1)
        stop = min(stop, int(segments.searchsorted(segments[first] + most_segments)))
        mask_rows = segments[first:stop] - segments[first]
        own_responses, mask_columns = np.unique(responses[first:stop], return_inverse=True)
        mask = np.zeros((mask_rows[-1] + 1, len(own_responses)), dtype=bool)
        mask[mask_rows, mask_columns] = True
        own_segments = slice(int(segments[first]), int(segments[stop - 1]) + 1)
        cost = float(elapsed[stop] - elapsed[first])
        yield ScatteredChunk(own_segments, own_responses, mask, cost)
        first = stop
