"""Hands one chunk to the kernels. Threads, processes and Dask workers all come through here."""

import ctypes
import functools
import importlib
import os
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels import layout
from fastbp._options import Settings
from fastbp._problems.problem import Problem, expanded_width, width

_DOUBLE = np.dtype(np.float64)
# A workspace under this many doubles is not worth comparing with the machine's memory.
_SMALL_WORKSPACE = 2**27


class Output(NamedTuple):
    """Rows of results, as `layout` describes them: (segments, responses, fields)."""

    values: Array
    counts: Array
    slots: Array | None = None  # where each segment's row is; None if in their own order

    def part(self, segments: slice, responses: slice) -> "Output":
        if self.slots is None:
            return Output(self.values[segments, responses], self.counts[segments, responses])
        return Output(self.values[:, responses], self.counts[:, responses], self.slots[segments])

    def assign(self, other: "Output") -> None:
        rows = slice(None) if self.slots is None else self.slots
        self.values[rows], self.counts[rows] = other.values, other.counts


class Replicates(NamedTuple):
    """The Python side of `layout.Draws`."""

    bootstrap: bool
    key: int
    first: int
    last: int
    stop_after: int
    variant: int
    streams: Array
    own_stream: bool
    first_response: int = 0
    wanted: Array | None = None
    keep: bool = False  # return the statistics of one regression's replicates, not a tally


def new_output(problem: Problem, resampling: bool = False, slots: Array | None = None) -> Output:
    segments, m = problem.shape
    if resampling:
        return Output(np.zeros((segments, m, layout.N_TALLIES)), np.empty((segments, m, 0)), slots)
    values = np.empty((segments, m, layout.COEF + 2 * problem.n_coef))
    return Output(values, np.empty((segments, m, layout.N_COUNTS), dtype=np.int64), slots)


def _declared(module: str, name: str) -> tuple[Any, Any]:
    # Imported on first use: Numba takes longer to import than all the rest.
    from fastbp._kernels import compiler

    return compiler, getattr(importlib.import_module(f"fastbp._kernels.{module}"), name)


@functools.cache
def entry(module: str, name: str) -> Callable[..., Any]:
    compiler, declared = _declared(module, name)
    return compiler.as_python(declared)


@functools.cache
def _search_address() -> int:
    compiler, declared = _declared("search", "search_roots")
    return int(compiler.link(declared))


def load_kernels(settings: Settings, resampling: bool) -> None:
    """Compile now, on the caller's thread, where Ctrl-C can reach it."""
    entry("regressions", "run_job")
    if settings.search:
        _search_address()
    if resampling:
        entry("resample", "resample_job")
        entry("tally", "record_many")


def address(array: Array | None) -> int:
    return 0 if array is None else array.ctypes.data


def _fresh_address(array: Any) -> int:
    """Three times as quick as `address`, for an array that is contiguous and writable."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def readable(problem: Problem) -> bool:
    """Whether the kernels can read the arrays where they lie."""
    for array in (problem.y, *problem.x, *problem.z, *problem.weights):
        if array.dtype != _DOUBLE or not array.flags.aligned:
            return False
    return True


def as_doubles(problem: Problem) -> Problem:
    return problem.with_arrays(lambda array: np.require(array, _DOUBLE, "A"))


def _scratch(job: layout.Job) -> Array:
    size = layout.scratch_size(job)
    if size > _SMALL_WORKSPACE and hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if 8 * size > memory:
            raise ValueError(
                f"a regression of {job.longest:,} rows, with {job.n_x:,} columns in x and "
                f"{job.z_width:,} in z, needs {8e-9 * size:,.0f} GB, and this machine has "
                f"{1e-9 * memory:,.0f} GB; use fewer columns or a smaller z"
            )
    return np.empty(size)


def _describe(problem: Problem, settings: Settings) -> tuple[layout.Job, bytes]:
    """The job, less its outputs, and the table of columns that it points to."""
    y, x, z, kind = problem.y, problem.x, problem.z, settings.z_kind
    from_x = not z and kind < layout.Z_FITTED
    nested = from_x and problem.intercept and not problem.weights and kind != layout.Z_SQUARES
    if from_x and not nested:
        z = x
    row_step, response_step = y.strides
    table, own_design = [y.ctypes.data, row_step >> 3, response_step >> 3], False
    for block in x + z + problem.weights:
        first, (row_step, response_step, column_step) = block.ctypes.data, block.strides
        _, copies, columns = block.shape
        own_design |= copies > 1
        for j in range(columns):
            table += first + j * column_step, row_step >> 3, response_step >> 3 if copies > 1 else 0
    columns_table = struct.pack(f"{len(table)}q", *table)

    job = layout.Job()
    job.columns = ctypes.c_void_p.from_buffer(ctypes.c_char_p(columns_table)).value
    job.n_x = n_x = width(x)
    job.n_z = n_z = width(z) if z else 0
    job.z_width = expanded_width(settings, n_z or n_x)
    job.weighted, job.intercept = len(problem.weights), problem.intercept
    job.nested, job.own_design = nested, own_design
    job.beta, job.z_kind, job.lags, job.omit, search, job.tol, job.max_iter, job.min_nobs = settings
    if search:
        job.search = _search_address()
    job.n_segments, job.n_responses = problem.shape
    if problem.starts is None:
        job.longest = len(y)
    else:
        job.longest = int(problem.lengths().max())
        job.starts, job.stops = address(problem.starts), address(problem.stops)
        job.order, job.betas = address(problem.order), address(problem.betas)
    return job, columns_table


def compute_single(problem: Problem, settings: Settings, cancel: int = 0) -> tuple[Array, ...]:
    """One regression on all the rows: its values, counts, and residuals over robust weights."""
    job, _columns = _describe(problem, settings)
    scratch = _scratch(job)
    values = np.empty(layout.COEF + 2 * (job.n_x + job.intercept))
    counts = np.empty(layout.N_COUNTS, dtype=np.int64)
    rowwise = np.empty(2 * job.longest + 1)
    job.scratch, job.values = _fresh_address(scratch), _fresh_address(values)
    job.counts, job.rowwise = _fresh_address(counts), _fresh_address(rowwise)
    job.cancel = cancel
    entry("regressions", "run_job")(ctypes.addressof(job))
    return values, counts, rowwise[:-1]


def compute(
    problem: Problem,
    settings: Settings,
    replicates: Replicates | None = None,
    out: Output | None = None,
    cancel: int = 0,
) -> Output:
    """Test, or resample, every regression of a problem."""
    if not readable(problem):
        problem = as_doubles(problem.compact())
    if out is None:
        out = new_output(problem, replicates is not None)
    job, _columns = _describe(problem, settings)
    scratch = _scratch(job)
    job.scratch, job.cancel = _fresh_address(scratch), cancel
    job.values, job.counts, job.slots = address(out.values), address(out.counts), address(out.slots)
    job.slot_stride = out.values.strides[0] // (8 * out.values.shape[2])
    if replicates is None:
        entry("regressions", "run_job")(ctypes.addressof(job))
        return out
    null = np.full((replicates.last - replicates.first, 3), np.nan) if replicates.keep else None
    pointers = {"streams": address(replicates.streams), "wanted": address(replicates.wanted)}
    draws = layout.Draws(**replicates._asdict() | pointers, null=address(null))
    entry("resample", "resample_job")(ctypes.addressof(job), ctypes.addressof(draws))
    return out if null is None else Output(null, out.counts)
