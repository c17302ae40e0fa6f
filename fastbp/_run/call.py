"""Hands one chunk to the kernels. Threads, processes and Dask workers all come through here."""

import ctypes
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._host import usable_memory
from fastbp._kernels.jobs.replicate_state import N_TALLIES, Draws
from fastbp._kernels.jobs.row import RowLayout
from fastbp._kernels.jobs.state import N_ROWWISE, STANDARDISED, Job, Segments
from fastbp._kernels.machine.workspace import Workspace
from fastbp._kernels.statistics.state import N_VARIANTS
from fastbp._options import Settings
from fastbp._problems.problem import ModelShape, Problem
from fastbp._run import routes
from fastbp._run.templates import Template, row_layout, template

_EQUAL_WEIGHTS = (np.broadcast_to(1.0, (2, 1, 1)),)  # every row has the same address
_DOUBLE = np.dtype(np.float64)
_ZERO_AT = Job.segments.offset + Segments.zero.offset  # type: ignore[attr-defined]
_LONGEST_AT = Job.segments.offset + Segments.longest.offset  # type: ignore[attr-defined]
# A workspace under this many bytes is not worth comparing with the memory that there is.
_SMALL_WORKSPACE = 2**26


class Output(NamedTuple):
    """Rows of results, as `jobs/row.py` declares them, in arrays of (segments, responses, row)."""

    values: Array
    counts: Array
    layout: RowLayout | None  # None if `values` holds replicates or their tallies
    slots: Array | None = None  # where each segment's row is; None if in their own order

    def field(self, name: str) -> Array:
        """Return a view of one field of `values`, for every segment and response."""
        assert self.layout is not None
        return self.layout.read(self.values, name)

    @property
    def rows(self) -> Array | slice:
        """The index that puts the rows in the segments' own order."""
        return slice(None) if self.slots is None else self.slots

    def part(self, segments: slice, responses: slice) -> "Output":
        """Return a view of the rows of some segments and responses."""
        if self.slots is None:
            cells = segments, responses
            return Output(self.values[cells], self.counts[cells], self.layout)
        slots = self.slots[segments]
        return Output(self.values[:, responses], self.counts[:, responses], self.layout, slots)

    def assign(self, other: "Output") -> None:
        """Copy in the results of another output, whose segments are in their own order."""
        rows = self.rows
        self.values[rows] = other.values
        self.counts[rows] = other.counts


class Single(NamedTuple):
    """One regression's row of results, and what its fit says of each row of the data."""

    values: Array
    counts: Array
    layout: RowLayout
    rowwise: Array  # (columns, rows)

    def field(self, name: str) -> Array:
        """Return a view of one field of `values`."""
        return self.layout.read(self.values, name)

    def as_output(self) -> Output:
        """Return the row as the output of a call with one segment and one response."""
        only = np.newaxis, np.newaxis
        return Output(self.values[only], self.counts[only], self.layout)


class Replicates(NamedTuple):
    """Which replicates to draw. Most fields are described in `Draws`, which the kernels read."""

    scheme: int
    block_size: int
    key: int
    first: int
    last: int
    stop_after: int
    streams: Array
    separate_streams: bool
    responses: Array | None = None
    wanted: Array | None = None
    observed: Array | None = None
    listed: bool = False  # the result is one regression's replicates, and not their tally
    tallies: Array | None = None  # of the replicates before `first`


def new_output(problem: Problem, settings: Settings, slots: Array | None = None) -> Output:
    """Allocate the rows of results for a problem, without filling them."""
    layout = row_layout(problem.model_shape(), settings)
    whole_numbers = np.int32 if settings.detail == "brief" else np.int64
    counts = np.empty((*problem.shape, layout.n_counts), dtype=whole_numbers)
    return Output(np.empty((*problem.shape, layout.n_values)), counts, layout, slots)


def address(array: Array | None) -> int:
    """Return the address of an array's first element, or 0 for None."""
    if array is None:
        return 0
    try:  # three times as quick, for an array that is contiguous and writable
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return int(array.ctypes.data)


def readable(problem: Problem) -> bool:
    """Return whether the kernels can read the problem's arrays without a copy."""
    for array in problem.arrays():
        if array.dtype != _DOUBLE or not array.flags.aligned:
            return False
    return True


def as_doubles(problem: Problem) -> Problem:
    """Return the problem with aligned arrays of doubles, copying only those that are not."""
    return problem.with_arrays(lambda array: np.require(array, _DOUBLE, "A"))


def new_scratch(workspace: Workspace) -> Array:
    return np.empty(workspace.size, dtype=np.uint8)


def _check_memory(job: Job, needed: int) -> None:
    if needed > (memory := usable_memory()):
        raise ValueError(
            f"a regression of {job.segments.longest:,} rows, with {job.model.n_x:,} columns in x "
            f"and {job.model.z_width:,} in z, needs {1e-9 * needed:,.1f} GB, and this machine has "
            f"{1e-9 * memory:,.1f} GB for this process; use fewer columns or a smaller z"
        )


def _list_columns(problem: Problem, template: Template) -> tuple[bytes, bool]:
    """Return the table for `UserData.columns`, and whether the responses have different designs.

    For each column, the table has its address, and the steps in doubles to its next row and to its
    next response.
    """
    y = problem.y
    z = problem.x if template.z_from_x else problem.z
    weights = problem.weights or (_EQUAL_WEIGHTS if template.modelled else ())
    row_step, response_step = y.strides
    table = [address(y), row_step // 8, response_step // 8]
    own_design = False
    for block in problem.x + z + problem.controls + weights + problem.keys:
        first = address(block)
        row_step, response_step, column_step = block.strides
        _, copies, columns = block.shape
        own_design |= copies > 1
        steps = row_step // 8, response_step // 8 if copies > 1 else 0
        for j in range(columns):
            table += first + j * column_step, *steps
    return struct.pack(f"{len(table)}q", *table), own_design


class Call:
    """One call of an entry point: its `Job`, and everything that the job points to.

    `at` is the job's address. The output is set apart, by `write_to`.
    """

    __slots__ = ("_base_scratch", "_columns", "_problem", "_scratch", "at", "job", "template")

    def __init__(self, problem: Problem, shape: ModelShape, settings: Settings, route: str) -> None:
        starts = problem.starts
        longest = len(problem.y) if starts is None else int(problem.lengths().max())
        frames = problem.frames if route == routes.WINDOW_LANES else None
        if frames is not None:
            frame_starts, frame_stops = frames
            longest = max(longest, int((frame_stops - frame_starts).max()))
        self.template: Template = template(shape, settings, route, longest)
        job = Job.from_buffer_copy(self.template.job)
        self.job = job
        self.at = ctypes.addressof(job)
        self._problem = problem
        data = job.data
        segments = job.segments
        self._columns, data.own_design = _list_columns(problem, self.template)
        data.columns = ctypes.c_void_p.from_buffer(ctypes.c_char_p(self._columns)).value  # type: ignore[assignment]
        segments.count, job.n_responses = problem.shape
        segments.longest = longest
        if starts is None:
            segments.starts = self.at + _ZERO_AT
            segments.stops = self.at + _LONGEST_AT
        else:
            segments.starts = address(starts)
            segments.stops = address(problem.stops)
            data.order = address(problem.order)
            segments.betas = address(problem.betas)
        if frames is not None:
            segments.frame_starts, segments.frame_stops = map(address, frames)
        workspace = self.template.workspace
        if workspace.size > _SMALL_WORKSPACE:
            _check_memory(job, workspace.size * (1 + self.template.modelled))
        self._scratch = new_scratch(workspace)
        job.memory.scratch = address(self._scratch)
        if self.template.modelled:
            self._base_scratch = new_scratch(workspace)
            job.memory.base_scratch = address(self._base_scratch)

    def write_to(self, out: Output, cancel: int) -> None:
        """Point the job at its output, and at the address `cancel` of the flag that stops it."""
        output = self.job.output
        output.values = address(out.values)
        output.counts = address(out.counts)
        output.slots = address(out.slots)
        self.job.memory.cancel = cancel
        output.slot_stride = out.values.strides[0] // (8 * out.values.shape[2])


def compute_single(
    problem: Problem, settings: Settings, standardised: bool, cancel: int = 0, team: int = 0
) -> Single:
    """Test one regression on all the rows, and keep its residuals and weights.

    `standardised` asks for the standardised residuals and the fitted variances too. `cancel` and
    `team` are addresses, as the structure `Memory` describes.
    """
    shape = problem.model_shape()
    layout = row_layout(shape, settings)
    values = np.empty(layout.n_values)
    counts = np.empty(layout.n_counts, dtype=np.int64)
    for route in routes.in_turn(routes.GENERAL, settings):
        call = Call(problem, shape, settings, route)  # first, since it checks the memory
        rowwise = np.empty((N_ROWWISE if standardised else STANDARDISED, len(problem.y)))
        if route == routes.REWEIGHTED:
            rowwise.fill(np.nan)  # in case the model has no fit
        output = call.job.output
        memory = call.job.memory
        output.values = address(values)
        output.counts = address(counts)
        output.rowwise = address(rowwise)
        output.n_rowwise = len(rowwise)
        memory.cancel = cancel
        memory.team = team
        call.template.run(call.at)
    return Single(values, counts, layout, rowwise)


def compute_tests(
    problem: Problem, settings: Settings, in_turn: Iterable[str], out: Output, cancel: int
) -> None:
    """Run each of the entry points `in_turn` on a chunk, which write its results to `out`."""
    for route in in_turn:
        call = Call(problem, problem.model_shape(), settings, route)
        call.write_to(out, cancel)
        call.template.run(call.at)


def compute_replicates(
    problem: Problem, settings: Settings, replicates: Replicates, cancel: int
) -> Output:
    """Draw and test a range of replicates for the regressions of a chunk.

    The result's `values` are their tallies, or the replicates' statistics if `replicates.listed` is
    set.
    """
    call = Call(problem, problem.model_shape(), settings, settings.route)
    earlier = replicates.tallies
    null = None
    tallies = np.zeros((*problem.shape, N_TALLIES)) if earlier is None else earlier.copy()
    out = Output(tallies, np.empty(0), layout=None)
    call.write_to(out, cancel)
    if replicates.listed:
        null = np.full((replicates.last - replicates.first, N_VARIANTS), np.nan)
    fields = replicates._asdict() | {"null": null}
    del fields["tallies"], fields["listed"]
    draws = Draws(**{k: v if isinstance(v, int) else address(v) for k, v in fields.items()})
    call.template.run(call.at, ctypes.addressof(draws))
    return out if null is None else out._replace(values=null)
