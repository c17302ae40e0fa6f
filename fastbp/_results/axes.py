"""What the rows and columns of a bulk result stand for, and how many have no result."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._results.tidy import Labels
from fastbp._status import Status


class Geometry(NamedTuple):
    """Where the windows lie. They are listed group by group, in order of time."""

    slots: Array | None  # the row of the result for each window; None if they are in order
    heads: Array  # the first window of each group; any before those have no key or no time
    lengths: Array | int | None  # in rows; None for expanding windows
    steps: Array | int  # the number of rows since the end of the window before
    response: object  # the first response's name, for a result that has no axis of responses


class Axes(NamedTuple):
    """What the rows and the columns of a result stand for."""

    kind: str  # "batch", "grouped", "rolling" or "path"
    rows: list[Labels]  # group keys first, and any time last
    responses: Labels | None = None
    n_group_keys: int = 0
    warming_up: Array | None = None  # a mask of the rows whose series has only just begun
    geometry: Geometry | None = None
    # By status, the windows that have no result because their series begins later or has ended.
    unlisted: Mapping[int, int] = {}


class Untested(NamedTuple):
    """How many regressions have no result, and why."""

    failed: dict[Status, int]
    warming_up: int
    unlisted: int


def failure_counts(status: Array, axes: Axes) -> Untested:
    """Count the regressions without a result, and set apart those that are no failures."""
    failed = status != Status.OK
    warming = 0
    if axes.warming_up is not None:
        by_row = axes.warming_up if status.ndim == 1 else axes.warming_up[:, np.newaxis]
        early = (status == Status.TOO_FEW_OBS) & by_row
        failed = failed & ~early
        warming = int(early.sum())
    counts = np.bincount(status[failed], minlength=len(Status))
    for code, count in axes.unlisted.items():
        counts[code] -= count
    by_status = {Status(code): int(count) for code, count in enumerate(counts) if count}
    return Untested(by_status, warming, sum(axes.unlisted.values()))


def list_failures(counts: dict[Status, int]) -> str:
    return ", ".join(f"{count:,} {status.name}" for status, count in counts.items())
