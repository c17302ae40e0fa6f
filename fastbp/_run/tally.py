"""Counts, for regressions whose replicates are drawn elsewhere in pieces."""

import numpy as np

from fastbp._common import Array
from fastbp._kernels.layout import N_TALLIES, STOPPED_AT
from fastbp._run.call import Output, Replicates, address, entry

# Replicates are counted, and dropped, this many at a time.
HELD = 2**14


class Tally:
    """Takes pieces in any order, and counts them in the order of their replicates."""

    def __init__(self, observed: Array, plan: Replicates, keep: bool) -> None:
        self.rows = np.zeros((len(observed), N_TALLIES))
        self.kept: list[Array] | None = [] if keep else None
        self.finished = False
        self._observed, self._plan = np.ascontiguousarray(observed), plan
        self._early: dict[int, Array] = {}
        self._held: list[Array] = []
        self._next = self._counted = 0

    def add(self, first: int, piece: Output) -> None:
        self._early[first] = piece.values
        while self._next in self._early:
            self._held.append(self._early.pop(self._next))
            self._next += len(self._held[-1])
        # With early stopping, count each time the total doubles.
        enough = min(HELD, self._counted) if self._plan.stop_after else HELD
        complete = self._next == self._plan.last
        if self._held and (complete or self._next - self._counted >= enough):
            self._count(np.concatenate(self._held))
            self._held, self._counted = [], self._next
            self.finished = complete or bool(self.rows[:, STOPPED_AT + self._plan.variant].all())

    def _count(self, null: Array) -> None:
        stop_after, variant = self._plan.stop_after, self._plan.variant
        valid = null.compress(~np.isnan(null[:, 0]), axis=0)
        if self.kept is not None:
            self.kept.append(valid[:, variant].copy())
        ordered = np.sort(np.ascontiguousarray(valid.T))
        entry("tally", "record_many")(
            address(self.rows), address(self._observed), len(self.rows),
            address(null), len(null), address(ordered), len(valid), stop_after, variant,
        )  # fmt: skip
