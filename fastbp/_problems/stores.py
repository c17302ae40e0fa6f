"""Reads a chunked array, such as Zarr's or HDF5's, so that each chunk is read about once.

The array is read in bands. A band is a range of columns, with all their rows, that ends where the
chunks do.
"""

import bisect
import itertools
import threading
import weakref
from typing import Any, Protocol

import numpy as np

from fastbp._common import Array
from fastbp._host import usable_memory

# Narrow chunks are read together, up to this many bytes. Wide ones take at most this share of the
# memory, and beyond it are read again for each part.
_LEAST_BYTES = 2**22
_MOST_SHARE = 1 / 8


class ChunkedArray(Protocol):
    """An array of Zarr, HDF5 or Dask, as far as it is used here."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, where: tuple[slice, slice], /) -> object: ...


def in_memory(block: Any) -> Array:
    """Convert a slice of any kind of array to NumPy, with NaN for what is masked."""
    if hasattr(block, "compute"):  # by this thread, since the others are as busy
        block = block.compute(scheduler="synchronous")
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(float), np.nan)
    return np.asarray(block)


def _edges(source: ChunkedArray, widths: int | tuple[int, ...]) -> list[int]:
    """Return the first column of each band, and the end of the last."""
    n_rows, n_columns = source.shape
    column_bytes = max(n_rows, 1) * source.dtype.itemsize
    widest = max(int(min(_MOST_SHARE * usable_memory() / column_bytes, n_columns)), 1)
    if isinstance(widths, tuple):
        chunk_ends = list(itertools.accumulate(widths))
    else:
        chunk_ends = list(range(widths, n_columns, widths))
    edges = [0]
    for end in [*chunk_ends, n_columns]:
        if end == n_columns or (end - edges[-1]) * column_bytes >= _LEAST_BYTES:
            edges += range(edges[-1] + widest, end, widest)
            edges.append(end)
    return sorted(set(edges))


class _Band:
    """The values of one band, which the first thread to need them reads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.values: Array | None = None


class Store:
    """Can be sliced like its source. It keeps a band until all its readers have moved on."""

    def __init__(self, source: ChunkedArray, widths: int | tuple[int, ...]) -> None:
        """`widths` is the number of columns in every chunk, or a tuple with that of each."""
        self.shape = source.shape
        self.dtype = source.dtype
        self.source = source
        self._edges = _edges(source, widths)
        self._bands: weakref.WeakValueDictionary[int, _Band] = weakref.WeakValueDictionary()
        self._held: dict[int, _Band] = {}
        self._lock = threading.Lock()

    def band_of(self, column: int) -> slice:
        """Return the columns of the band that holds this column."""
        number = bisect.bisect(self._edges, column)
        return slice(self._edges[number - 1], self._edges[number])

    def _band(self, number: int) -> Array:
        """Return a band's values. This thread then holds on to it, in place of its last one."""
        with self._lock:
            band = self._bands.setdefault(number, _Band())
            self._held[threading.get_ident()] = band
        with band.lock:
            if band.values is None:
                left, right = self._edges[number : number + 2]
                band.values = in_memory(self.source[:, left:right])
            return band.values

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        _, columns = where
        first, stop, _ = columns.indices(self.shape[1])
        parts = []
        first_band = bisect.bisect(self._edges, first) - 1
        for number in range(first_band, bisect.bisect_left(self._edges, stop)):
            left = self._edges[number]
            parts.append(self._band(number)[:, max(first - left, 0) : stop - left])
        return parts[0] if len(parts) == 1 else np.hstack(parts)
