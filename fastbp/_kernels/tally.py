"""Counts the replicates that reach an observed statistic, with early stopping."""

import math

from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import FAILED, LARGER, N_TALLIES, STOPPED_AT, VALID, Doubles


@kernel
def record(
    tally: Doubles, observed: Doubles, null: Doubles, count: int, stop_after: int, variant: int
) -> None:
    """Add `count` replicates of three statistics each, until `variant` has seen enough."""
    for number in range(count):
        if tally[STOPPED_AT + variant]:
            return
        if math.isnan(null[3 * number]):
            tally[FAILED] += 1.0
            continue
        tally[VALID] += 1.0
        for k in range(3):
            larger = null[3 * number + k] >= observed[k]
            tally[LARGER + k] += larger
            if larger & (tally[LARGER + k] == stop_after):
                tally[STOPPED_AT + k] = tally[VALID]


@kernel
def record_many(
    tallies: Doubles,
    observed: Doubles,
    members: int,
    null: Doubles,
    count: int,
    stop_after: int,
    variant: int,
) -> None:
    for i in range(members):
        record(tallies + N_TALLIES * i, observed + 3 * i, null, count, stop_after, variant)
