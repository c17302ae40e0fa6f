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
    ordered: Doubles,
    valid: int,
    stop_after: int,
    variant: int,
) -> None:
    """`record` for many. `ordered` has the `valid` replicates of each variant in turn, sorted."""
    first, second, third = ordered, ordered + valid, ordered + 2 * valid
    for i in range(members):
        tally, own = tallies + N_TALLIES * i, observed + 3 * i
        if tally[STOPPED_AT + variant]:
            continue
        # Three binary searches side by side. With integer positions, LLVM would branch.
        a = b = c = 0.0
        left = valid + 1
        while left > 1:
            half = left >> 1
            a += float(half) * (first[int(a) + half - 1] < own[0])
            b += float(half) * (second[int(b) + half - 1] < own[1])
            c += float(half) * (third[int(c) + half - 1] < own[2])
            left -= half
        larger = tally + LARGER
        if (
            larger[0] < stop_after <= larger[0] + (valid - a)
            or larger[1] < stop_after <= larger[1] + (valid - b)
            or larger[2] < stop_after <= larger[2] + (valid - c)
        ):
            # A variant stops among these replicates, so their order matters.
            record(tally, own, null, count, stop_after, variant)
            continue
        larger[0] += valid - a
        larger[1] += valid - b
        larger[2] += valid - c
        tally[VALID] += valid
        tally[FAILED] += count - valid
