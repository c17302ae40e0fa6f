"""Counts the replicates that reach an observed statistic, with early stopping."""

import math

from fastbp._kernels.jobs.replicate_state import FAILED, LARGER, N_TALLIES, STOPPED_AT, VALID
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import N_VARIANTS

# Regressions whose binary searches run side by side, so that their waits for memory overlap.
ABREAST = 8


@kernel
def record(
    tally: Out[Doubles], observed: Doubles, null: Doubles, count: int, stop_after: int, variant: int
) -> None:
    """Add `count` replicates to one regression's `tally`, in order, until it stops early.

    `null` has a row for each replicate, and `observed` is one such row, with a statistic for each
    variant. A replicate has failed if its statistic for the chosen `variant` is NaN. When
    `stop_after` replicates have reached a variant's observed statistic, the tally notes how many
    were valid by then. Counting ends when that happens to the chosen variant. `replicate_state.py`
    lays out the tally. See "The bootstrap" in docs/method.md.
    """
    for number in range(count):
        if tally[STOPPED_AT + variant]:  # 0 until that variant has stopped
            return
        replicate = null + N_VARIANTS * number
        if math.isnan(replicate[variant]):
            tally[FAILED] += 1.0
            continue
        tally[VALID] += 1.0
        for k in range(N_VARIANTS):
            reached = replicate[k] >= observed[k]
            tally[LARGER + k] += reached
            if reached & (tally[LARGER + k] == stop_after):
                tally[STOPPED_AT + k] = tally[VALID]


@kernel
def count_smaller(
    observed: Doubles, members: int, ordered: Doubles, valid: int, out: Out[Doubles]
) -> None:
    """Count the replicates that are below each observed statistic of `members` regressions.

    `observed` and `out` have a row for each regression, with a number for each variant. `ordered`
    has a sorted row of `valid` replicates for each variant. The binary searches all advance
    together. Their positions are doubles, since with integers LLVM would branch.
    See "The bootstrap" in docs/method.md.
    """
    for i in range(members * N_VARIANTS):
        out[i] = 0.0
    # Each count is one of the `n_possible` numbers from `out[i]` on. If the replicate `step`
    # further on is still smaller, the count is at least `step` more.
    n_possible = valid + 1
    while n_possible > 1:
        step = half(n_possible)
        for k in range(N_VARIANTS):
            middles = ordered + (k * valid + step - 1)
            for i in range(k, members * N_VARIANTS, N_VARIANTS):
                out[i] += float(step) * (middles[int(out[i])] < observed[i])
        n_possible -= step


@kernel
def record_many(
    tallies: Out[Doubles],
    observed: Doubles,
    members: int,
    null: Doubles,
    count: int,
    ordered: Doubles,
    valid: int,
    stop_after: int,
    variant: int,
) -> None:
    """Add the same `count` replicates to the tallies of `members` regressions.

    `tallies` and `observed` have a row for each regression. `null` has a row of statistics for each
    replicate, in the order drawn. A variant stops once `stop_after` replicates have reached its
    observed statistic, and counting ends when the chosen `variant` stops.

    `ordered` has a sorted row of the `valid` replicates for each variant, so that a binary search
    can count them. A regression goes through the replicates one by one only if `ordered` is null,
    or if it stops early among them. See "The bootstrap" in docs/method.md.
    """
    smaller_counts = stack_block(observed)  # (ABREAST, N_VARIANTS), from `count_smaller`
    for i in range(members):
        tally = tallies + N_TALLIES * i
        statistics = observed + N_VARIANTS * i
        if not address(ordered):
            record(tally, statistics, null, count, stop_after, variant)
            continue
        if i % ABREAST == 0:  # search for this regression and the next few together
            count_smaller(statistics, min(ABREAST, members - i), ordered, valid, smaller_counts)
        if tally[STOPPED_AT + variant]:
            continue
        n_smaller = smaller_counts + N_VARIANTS * (i % ABREAST)
        n_larger = tally + LARGER
        stops = False
        for k in range(N_VARIANTS):
            stops = stops or n_larger[k] < stop_after <= n_larger[k] + (valid - n_smaller[k])
        if stops:
            # A variant stops among these replicates, so their order matters.
            record(tally, statistics, null, count, stop_after, variant)
            continue
        for k in range(N_VARIANTS):
            n_larger[k] += valid - n_smaller[k]
        tally[VALID] += valid
        tally[FAILED] += count - valid
