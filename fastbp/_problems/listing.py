"""Counts the windows that fail only because their series begins later or has ended.

Such a window reaches before the series' first usable row or past its last, as happens when a
stock is listed or delisted. It is called unlisted, and is not reported as a failure.
"""

import numpy as np

from fastbp._common import Array
from fastbp._problems.problem import Problem
from fastbp._problems.windows import Windows
from fastbp._status import Status


def _listed_rows(usable: Array, group_starts: Array) -> tuple[Array, Array]:
    """Return each series' first usable row and the end of its last, each as (groups, responses).

    A series without a usable row spans all the rows, so that its windows count as failures.
    """
    # Only the ends of runs of usable rows are looked at, since those are few.
    edges = usable.copy()
    inner_starts = group_starts[group_starts < len(usable)]
    edges[1:-1] &= ~(usable[:-2] & usable[2:])
    for at in (inner_starts, inner_starts - 1):
        edges[at] = usable[at]
    rows, responses = np.divmod(np.flatnonzero(edges), usable.shape[1])
    groups = np.searchsorted(group_starts, rows, "right") - 1
    shape = len(group_starts), usable.shape[1]
    firsts = np.full(shape, len(usable))
    ends = np.zeros(shape, dtype=int)
    np.minimum.at(firsts, (groups, responses), rows)
    np.maximum.at(ends, (groups, responses), rows + 1)
    empty = ends == 0
    return np.where(empty, 0, firsts), np.where(empty, len(usable), ends)


def count_unlisted(problem: Problem, windows: Windows, status: Array, omit: bool) -> dict[int, int]:
    """Count the unlisted windows by their status, which is given as (results, responses)."""
    warming_up = (status == Status.TOO_FEW_OBS) & windows.warming_up[:, np.newaxis]
    failed = (status != Status.OK) & ~warming_up
    if not failed.any():
        return {}
    usable = problem.usable(omit=True)
    usable = usable if windows.order is None else usable[windows.order]
    usable[: windows.unplaced] = False
    firsts, ends = _listed_rows(usable, windows.group_starts)
    groups = np.searchsorted(windows.group_starts, windows.stops - 1, "right") - 1
    if len(firsts) == 1:
        groups = groups[-1:]  # to broadcast, in place of a copy of the bounds for each window
    outside = windows.starts[:, np.newaxis] < firsts[groups]
    outside |= windows.stops[:, np.newaxis] > ends[groups]
    if windows.slots is not None:
        outside[windows.slots] = outside.copy()
    outside &= failed
    causes = [Status.TOO_FEW_OBS.value]
    if not omit:  # otherwise that status means an infinity, which is a failure anywhere
        causes.append(Status.NONFINITE.value)
    return {cause: int(np.count_nonzero(outside & (status == cause))) for cause in causes}
