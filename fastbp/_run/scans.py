"""Hands one block of a scan's candidates to the kernels."""

import ctypes
import functools
import operator
import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastbp._common import Array
from fastbp._kernels.codes import PENDING
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.jobs.row import STATUS
from fastbp._kernels.linking.linker import entry, link
from fastbp._kernels.table import COPIES, OPEN_SCAN
from fastbp._options import Settings
from fastbp._problems.pools import by_usable_rows
from fastbp._problems.problem import Problem
from fastbp._run import routes
from fastbp._run.call import Call, Output, address, compute_tests

# The types that a kernel reads as they are. Others are converted a block at a time.
_READ = {np.dtype(element): kernel for element, kernel in COPIES.items()}
# Candidates that take the general path are converted to doubles, up to this many numbers at once.
_CONVERTED = 2**19
# Responses go through the candidates together while they have no more numbers than this.
_TOGETHER = 2**22


def scan_parts(
    problem: Problem, settings: Settings, out: Output
) -> Iterator[tuple[Problem, Output]]:
    """Yield each set of responses that can be scanned together, with its part of the output.

    The responses of a set have the same usable rows, and its problem holds only those rows.
    """
    scan = problem.candidates
    n, count = problem.y.shape
    assert scan is not None
    if count == 1:
        yield problem, out
        return
    shared = all(block.shape[1] == 1 for block in problem.design_blocks())
    most = max(_TOGETHER // max(n, 1), 1) if shared and settings.route == routes.PRODUCTS else 1
    for alike in by_usable_rows(problem, np.arange(count), settings.omit):
        kept = np.flatnonzero(problem.of_columns(alike[:1]).usable(settings.omit))
        for first in range(0, len(alike), most):
            some = alike[first : first + most]
            part = problem.of_columns(some)
            rows = scan.rows
            if len(kept) < n:
                part = part.with_arrays(operator.itemgetter(kept))
                rows = kept if rows is None else rows[kept]
            part.candidates = replace(scan, rows=rows, work={})
            yield part, out._replace(slots=some)


def _readable(block: Array) -> Array:
    if block.dtype == bool:
        return block.view(np.uint8)
    return block if block.dtype in _READ and block.flags.aligned else block.astype(np.float64)


class _SharedFits:
    """The fits on x, which each thread makes once for all its blocks."""

    def __init__(self, problem: Problem, settings: Settings, in_mean: bool) -> None:
        self._place = np.zeros((len(problem.y), 1))
        blank = problem.with_candidates(self._place)
        settings = settings._replace(scanned=problem.y.shape[1])
        self._call = Call(blank, blank.model_shape(), settings, settings.route)
        self._candidates = jobs.CandidateColumns(in_mean=in_mean, place=address(self._place))
        self._work = entry(OPEN_SCAN)(self._call.at, ctypes.addressof(self._candidates))

    def test(self, block: Array, out: Output, cancel: int) -> int:
        """Test a block of candidates, and return how many are left pending for the general path."""
        call = self._call
        candidates = self._candidates
        candidates.values = address(block)
        candidates.item_bytes = block.itemsize
        candidates.row_step, candidates.column_step = (s // block.itemsize for s in block.strides)
        candidates.copy = _copy_kernel(block.dtype)  # type: ignore[assignment]
        candidates.count = block.shape[1]
        call.write_to(out, cancel)
        return int(call.template.run(call.at, ctypes.addressof(candidates), self._work))


@functools.cache
def _copy_kernel(dtype: np.dtype) -> int:
    """Return the address of the kernel that converts candidates of this type to doubles."""
    return link(_READ[dtype])[0]


def _run_in_general(
    problem: Problem,
    settings: Settings,
    route: str,
    block: Array,
    columns: Array,
    out: Output,
    cancel: int,
) -> None:
    """Test the given `columns` of a block of candidates as ordinary regressions."""
    width = max(_CONVERTED // max(len(block), 1), 1)
    for first in range(0, len(columns), width):
        some = columns[first : first + width]
        ordinary = problem.with_candidates(np.asfortranarray(block[:, some], dtype=np.float64))
        found = Output(out.values.take(some, axis=1), out.counts.take(some, axis=1), out.layout)
        compute_tests(ordinary, settings, [route], found, cancel)
        out.values[:, some] = found.values
        out.counts[:, some] = found.counts


def compute_scan(problem: Problem, settings: Settings, out: Output, cancel: int) -> None:
    """Test a block of candidates by the scan's route, and then any that it leaves pending."""
    assert problem.candidates is not None
    block = _readable(problem.candidates.read())
    every = np.arange(block.shape[1])
    shares_fit = settings.route != routes.GENERAL
    if shares_fit:
        kept = problem.candidates.work
        thread = threading.get_ident()
        if thread not in kept:
            kept[thread] = _SharedFits(problem, settings, problem.candidates.in_mean)
        n_pending = kept[thread].test(block, out, cancel)
        if not (n_pending or settings.reweight):
            return
    for k in range(problem.y.shape[1]):
        slot = k if out.slots is None else out.slots[k]
        one = problem.of_columns(slice(k, k + 1))
        own = Output(out.values[slot : slot + 1], out.counts[slot : slot + 1], out.layout)
        pending = np.flatnonzero(own.counts[0, :, STATUS] == PENDING) if shares_fit else every
        _run_in_general(one, settings, routes.GENERAL, block, pending, own, cancel)
        if settings.reweight:
            _run_in_general(one, settings, routes.REWEIGHTED, block, every, own, cancel)
