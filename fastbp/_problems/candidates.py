"""The candidates of a scan, which are read a block at a time and never whole."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._problems.gap_codes import codes_among_counts
from fastbp._problems.stores import in_memory

# Scattered columns are picked out of blocks of about this many numbers.
_BLOCK = 2**22
# Of an array in memory, about this many bytes are searched for a code for gaps.
_SEARCHED = 2**23
_FEWEST_SEARCHED_ROWS = 20


def with_means(block: Array, missing: float | None = None) -> Array:
    """Each gap takes the mean of its column. A column that is all gaps becomes a constant."""
    whole_numbers = block.dtype.kind != "f"
    gaps = np.zeros(block.shape, dtype=bool) if missing is None else block == missing
    if not whole_numbers:
        gaps |= np.isnan(block)
    if not gaps.any():
        return block
    # Whole numbers add up alike in any order. Others lie by columns, however the blocks are cut.
    order: Any = "C" if whole_numbers and block.strides[0] > block.strides[1] else "F"
    filled = block.astype(np.float64, order=order)
    flat = filled.ravel(order)
    places = np.flatnonzero(gaps.ravel(order))
    n, m = block.shape
    columns = places % m if order == "C" else places // n
    flat[places] = 0.0
    known = np.maximum(n - np.bincount(columns, minlength=m), 1)
    flat[places] = (filled.sum(axis=0) / known)[columns]
    return filled


@dataclass
class Candidates:
    source: Any  # (rows, candidates); `source[:, a:b]` is anything that NumPy can take
    columns: range | Array  # those that are meant, in rising order
    in_mean: bool
    rows: Array | None = None  # those that are meant; None for all
    refuse_nan: bool = False
    missing: float | None = None  # the code that marks a gap
    # Other numbers that look like such a code, as the blocks show them; None if none are sought.
    suspects: set[int] | None = None
    impute: bool = False
    # What each thread has worked out for all blocks. It does not travel to other processes.
    work: dict[int, Any] = field(default_factory=dict)

    @property
    def in_place(self) -> bool:
        """Whether a block is a view that the kernels can read."""
        plain = isinstance(self.source, np.ndarray) and not np.ma.isMaskedArray(self.source)
        whole = self.rows is None and self.missing is None and not self.impute
        return plain and whole and self.source.dtype.char in "dfbBh?"

    @property
    def item_bytes(self) -> int:
        stored = getattr(getattr(self.source, "dtype", None), "itemsize", 8)
        return 8 if self.impute else int(stored)

    def part(self, some: slice | Array) -> "Candidates":
        columns: Any = self.columns
        if isinstance(self.columns, range) and not isinstance(some, slice):
            return replace(self, columns=columns.start + some)
        return replace(self, columns=columns[some])

    def _rows_to_search(self, block: Array) -> Array:
        size = self.source.size * block.itemsize if isinstance(self.source, np.ndarray) else 0
        step = min(size // _SEARCHED, len(block) // _FEWEST_SEARCHED_ROWS)
        return block[:: max(step, 1)]

    def _block(self, first: int, last: int) -> Array:
        block = in_memory(self.source[:, first:last])
        if self.impute:
            block = with_means(block, self.missing)
        elif self.missing is not None and (gaps := block == self.missing).any():
            block = block.astype(np.result_type(block, np.float32))
            np.putmask(block, gaps, np.nan)
        if self.suspects is not None and not self.suspects:
            self.suspects.update(codes_among_counts(self._rows_to_search(block)))
        if self.refuse_nan and block.dtype.kind == "f" and np.isnan(block).any():
            column, row = np.argwhere(np.isnan(block.T))[0]
            raise ValueError(
                f"candidate {first + column} has a missing value (NaN) in row {row}, both counting "
                "from 0, and the policy for NaN is 'raise'; use 'omit' to leave such rows out"
            )
        return block if self.rows is None else block[self.rows]

    def _picked(self, columns: Array) -> Array:
        first, last = int(columns[0]), int(columns[-1])
        return self._block(first, last + 1)[:, columns - first]

    def read(self) -> Array:
        columns = self.columns
        if isinstance(columns, range):
            return self._block(columns.start, columns.stop)
        blocks = columns // max(_BLOCK // max(self.source.shape[0], 1), 1)
        groups = np.split(columns, np.flatnonzero(np.diff(blocks)) + 1)
        return np.hstack([self._picked(group) for group in groups])

    def loaded(self) -> "Candidates":
        """These candidates read into memory, to be sent to a worker."""
        block = self.read()
        return Candidates(block, range(block.shape[1]), self.in_mean)
