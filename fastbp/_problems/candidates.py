"""The candidates of a scan, which are read a block at a time and never whole."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from fastbp._common import Array
from fastbp._problems.gap_codes import codes_among_counts
from fastbp._problems.stores import in_memory

# Scattered columns are picked out of blocks of about this many numbers.
_BLOCK = 2**22
# Of an array in memory, about this many bytes are searched for a code for gaps.
_SEARCHED = 2**23
_FEWEST_SEARCHED_ROWS = 20
# The kernels read float64, float32, int8, uint8, int16 and bool where they lie.
_READABLE_TYPES = "dfbBh?"


def with_means(block: Array, missing: float | None = None) -> Array:
    """Fill each gap with the mean of its column. A column that is all gaps becomes zeros."""
    whole_numbers = block.dtype.kind != "f"
    gaps = np.zeros(block.shape, dtype=bool) if missing is None else block == missing
    if not whole_numbers:
        gaps |= np.isnan(block)
    if not gaps.any():
        return block
    # A sum of floats depends on the layout, so they always lie by columns, however the blocks are
    # cut. Whole numbers add up exactly, and keep the layout that they have.
    order: Literal["C", "F"] = "C" if whole_numbers and block.strides[0] > block.strides[1] else "F"
    filled = block.astype(np.float64, order=order)
    flat = filled.ravel(order)
    flat_gaps = np.flatnonzero(gaps.ravel(order))
    n_rows, n_columns = block.shape
    gap_columns = flat_gaps % n_columns if order == "C" else flat_gaps // n_rows
    flat[flat_gaps] = 0.0
    n_known = np.maximum(n_rows - np.bincount(gap_columns, minlength=n_columns), 1)
    flat[flat_gaps] = (filled.sum(axis=0) / n_known)[gap_columns]
    return filled


@dataclass
class Candidates:
    """Some columns of an array that may be too large for memory, and how to read them."""

    source: Any  # (rows, candidates); `source[:, a:b]` is anything that NumPy can take
    columns: range | Array  # the columns of the source to test, in rising order
    in_mean: bool  # whether a candidate is a regressor as well as Z
    rows: Array | None = None  # the rows of the source to use; None for all
    refuse_nan: bool = False
    missing: float | None = None  # the code that marks a gap
    # Reading collects here any other numbers that look like such a code, unless this is None.
    suspects: set[int] | None = None
    impute: bool = False
    # What each thread has worked out for all blocks. It does not travel to other processes.
    work: dict[int, Any] = field(default_factory=dict)

    @property
    def in_place(self) -> bool:
        """Whether a block is a view that the kernels can read."""
        plain = isinstance(self.source, np.ndarray) and not np.ma.isMaskedArray(self.source)
        whole = self.rows is None and self.missing is None and not self.impute
        return plain and whole and self.source.dtype.char in _READABLE_TYPES

    @property
    def item_bytes(self) -> int:
        """The bytes that one value takes once it has been read."""
        stored = getattr(getattr(self.source, "dtype", None), "itemsize", 8)
        return 8 if self.impute else int(stored)

    def part(self, some: slice | Array) -> "Candidates":
        """Return some of these candidates, by their positions among them. Nothing is read."""
        if isinstance(some, slice):
            return replace(self, columns=self.columns[some])
        if isinstance(self.columns, range):
            return replace(self, columns=self.columns.start + some)
        return replace(self, columns=self.columns[some])

    def _rows_to_search(self, block: Array) -> Array:
        """Thin out the rows of a large array, so that the search for a code costs little."""
        size = self.source.size * block.itemsize if isinstance(self.source, np.ndarray) else 0
        step = min(size // _SEARCHED, len(block) // _FEWEST_SEARCHED_ROWS)
        return block[:: max(step, 1)]

    def _block(self, first: int, stop: int) -> Array:
        """Read consecutive columns of the source, and deal with their gaps."""
        block = in_memory(self.source[:, first:stop])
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
        """Read scattered columns of the source, by way of the block that spans them."""
        first = int(columns[0])
        last = int(columns[-1])
        return self._block(first, last + 1)[:, columns - first]

    def read(self) -> Array:
        """Return the values of these candidates, as (rows, candidates)."""
        columns = self.columns
        if isinstance(columns, range):
            return self._block(columns.start, columns.stop)
        columns_per_block = max(_BLOCK // max(self.source.shape[0], 1), 1)
        block_numbers = columns // columns_per_block
        groups = np.split(columns, np.flatnonzero(np.diff(block_numbers)) + 1)
        return np.hstack([self._picked(group) for group in groups])

    def loaded(self) -> "Candidates":
        """Return these candidates read into memory, so that they can be sent to a worker."""
        block = self.read()
        return Candidates(block, range(block.shape[1]), self.in_mean)
