"""Counts the replicates of regressions whose draws are split among several tasks."""

import numpy as np

from fastbp._common import Array
from fastbp._kernels.jobs.replicate_state import STOPPED_AT
from fastbp._kernels.linking.linker import entry
from fastbp._kernels.table import RECORD_MANY
from fastbp._run.call import Output, Replicates, address
from fastbp._run.thread_pool import in_pieces

# Replicates are counted, and dropped, this many at a time.
HELD = 2**14
# Regressions that one thread counts for at a time.
_MEMBERS = 2048
# For up to this many, it is quicker to count the replicates than to sort them.
_FEW = 8


class Tally:
    """The tallies of one pool of regressions, which all count the same replicates.

    It takes pieces in any order, and counts them in the order of their replicates. `observed` and
    `rows` have a row of statistics and a tally for each regression.
    """

    def __init__(
        self, observed: Array, rows: Array, plan: Replicates, variant: int, threads: int, keep: bool
    ) -> None:
        self.rows = rows
        self.kept: list[Array] | None = [] if keep else None
        self.finished = False
        self._observed = np.ascontiguousarray(observed)
        self._plan = plan
        self._variant = variant
        self._threads = threads
        self._early: dict[int, Array] = {}
        self._held: list[Array] = []
        self._next = plan.first
        self._counted = plan.first

    def add(self, first: int, piece: Output) -> None:
        """Take a piece of replicates, from number `first` on, and count any that are due."""
        self._early[first] = piece.values
        while self._next in self._early:
            self._held.append(self._early.pop(self._next))
            self._next += len(self._held[-1])
        # With early stopping, count each time the total doubles.
        enough = min(HELD, self._counted) if self._plan.stop_after else HELD
        complete = self._next == self._plan.last
        if self._held and (complete or self._next - self._counted >= enough):
            self._count(np.concatenate(self._held))
            self._held = []
            self._counted = self._next
            self.finished = complete or bool(self.rows[:, STOPPED_AT + self._variant].all())

    def _count(self, null: Array) -> None:
        stop_after = self._plan.stop_after
        variant = self._variant
        valid = null.compress(~np.isnan(null[:, variant]), axis=0)
        if self.kept is not None:
            self.kept.append(valid[:, variant].copy())
        ordered = np.sort(np.ascontiguousarray(valid.T)) if len(self.rows) > _FEW else None

        def count_for_some(piece: int) -> None:
            members = slice(piece * _MEMBERS, (piece + 1) * _MEMBERS)
            rows = self.rows[members]
            observed = self._observed[members]
            entry(RECORD_MANY)(
                address(rows), address(observed), len(rows),
                address(null), len(null), address(ordered), len(valid), stop_after, variant,
            )  # fmt: skip

        in_pieces(count_for_some, -(-len(self.rows) // _MEMBERS), self._threads)
