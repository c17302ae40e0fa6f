"""The candidates of a scan, which are read a block at a time and never whole."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastbp._common import Array

# Scattered columns are picked out of blocks of about this many numbers.
_BLOCK = 2**22


@dataclass
class Candidates:
    source: Any  # (rows, candidates); `source[:, a:b]` is anything that NumPy can take
    columns: range | Array  # those that are meant, in rising order
    in_mean: bool
    rows: Array | None = None  # those that are meant; None for all
    refuse_nan: bool = False
    # What each thread has worked out for all blocks. It does not travel to other processes.
    work: dict[int, Any] = field(default_factory=dict)

    @property
    def in_place(self) -> bool:
        """Whether a block is a view that the kernels can read."""
        plain = isinstance(self.source, np.ndarray) and not np.ma.isMaskedArray(self.source)
        return plain and self.rows is None and self.source.dtype.char in "dfbBh?"

    @property
    def item_bytes(self) -> int:
        return int(getattr(getattr(self.source, "dtype", None), "itemsize", 8))

    def part(self, some: slice | Array) -> "Candidates":
        columns: Any = self.columns
        if isinstance(self.columns, range) and not isinstance(some, slice):
            return replace(self, columns=columns.start + some)
        return replace(self, columns=columns[some])

    def _block(self, first: int, last: int) -> Array:
        block = self.source[:, first:last]
        if hasattr(block, "compute"):  # by this thread, since the others are as busy
            block = block.compute(scheduler="synchronous")
        if np.ma.isMaskedArray(block):
            block = np.ma.filled(block.astype(float), np.nan)
        block = np.asarray(block)
        if self.refuse_nan and block.dtype.kind == "f" and np.isnan(block).any():
            column, row = np.argwhere(np.isnan(block.T))[0]
            raise ValueError(
                f"candidate {first + column} has a missing value (NaN) in row {row}, both counting "
                "from 0, and nan_policy is 'raise'; use 'omit' to leave such rows out"
            )
        return block if self.rows is None else block[self.rows]

    def read(self) -> Array:
        columns = self.columns
        if isinstance(columns, range):
            return self._block(columns.start, columns.stop)
        blocks = columns // max(_BLOCK // max(self.source.shape[0], 1), 1)
        groups = np.split(columns, np.flatnonzero(np.diff(blocks)) + 1)
        return np.hstack([self._block(int(g[0]), int(g[-1]) + 1)[:, g - g[0]] for g in groups])

    def loaded(self) -> "Candidates":
        """The same in memory, to be sent to a worker."""
        block = self.read()
        return Candidates(block, range(block.shape[1]), self.in_mean)
