"""Reads a chunked array by whole columns of chunks, so that each chunk is read about once."""

import bisect
import itertools
import threading
import weakref
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._host import usable_memory

# Narrow chunks are read together, up to this many bytes. Wide ones take at most this share of the
# memory, and beyond it are read again for each part.
_LEAST_BYTES = 2**22
_MOST_SHARE = 1 / 8


def in_memory(block: Any) -> Array:
    """A slice of any array as NumPy's, with NaN for what is masked."""
    if hasattr(block, "compute"):  # by this thread, since the others are as busy
        block = block.compute(scheduler="synchronous")
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(float), np.nan)
    return np.asarray(block)


def _edges(source: Any, widths: int | tuple[int, ...]) -> list[int]:
    """The first column of each band, and the end of the last."""
    n, m = source.shape
    column_bytes = max(n, 1) * source.dtype.itemsize
    most = max(int(min(_MOST_SHARE * usable_memory() / column_bytes, m)), 1)
    ends = itertools.accumulate(widths) if isinstance(widths, tuple) else range(widths, m, widths)
    edges = [0]
    for end in [*ends, m]:
        if end == m or (end - edges[-1]) * column_bytes >= _LEAST_BYTES:
            edges += range(edges[-1] + most, end, most)
            edges.append(end)
    return sorted(set(edges))


class _Band:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.values: Array | None = None


class Store:
    """Is sliced like its source. A band is kept until every thread that read it has moved on."""

    def __init__(self, source: Any, widths: int | tuple[int, ...]) -> None:
        """`widths` is that of every chunk, or of each."""
        self.shape = source.shape
        self.dtype = source.dtype
        self.source = source
        self._edges = _edges(source, widths)
        self._bands: weakref.WeakValueDictionary[int, _Band] = weakref.WeakValueDictionary()
        self._held: dict[int, _Band] = {}
        self._lock = threading.Lock()

    def band_of(self, column: int) -> slice:
        number = bisect.bisect(self._edges, column)
        return slice(self._edges[number - 1], self._edges[number])

    def _band(self, number: int) -> Array:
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
        first, last, _ = columns.indices(self.shape[1])
        parts = []
        first_band = bisect.bisect(self._edges, first) - 1
        for number in range(first_band, bisect.bisect_left(self._edges, last)):
            left = self._edges[number]
            parts.append(self._band(number)[:, max(first - left, 0) : last - left])
        return parts[0] if len(parts) == 1 else np.hstack(parts)
