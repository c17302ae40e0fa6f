"""Counts the regressions that have no result."""

from typing import TYPE_CHECKING

import numpy as np

from fastbp._common import Array
from fastbp._status import Status

if TYPE_CHECKING:
    from fastbp._results.bulk import Axes


def failure_counts(status: Array, axes: "Axes") -> tuple[dict[Status, int], int]:
    """How many regressions failed in each way, and apart from those, how many are warming up."""
    failed = status != Status.OK
    warming = 0
    if axes.warming_up is not None:
        early = (status == Status.TOO_FEW_OBS) & axes.warming_up.reshape(
            -1, *[1] * (status.ndim - 1)
        )
        failed, warming = failed & ~early, int(early.sum())
    counts = np.bincount(status[failed])
    return {Status(code): int(count) for code, count in enumerate(counts) if count}, int(warming)


def list_failures(counts: dict[Status, int]) -> str:
    return ", ".join(f"{count:,} {status.name}" for status, count in counts.items())
