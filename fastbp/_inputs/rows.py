"""Keeps the rows of every argument paired with those of y."""

from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._inputs.numbers import Numbers


class Sample(NamedTuple):
    """Which rows of its table a fitted model used."""

    index: Any  # their pandas labels, if known
    used: Array | None = None  # a mask over the whole table, if known

    def positions(self, n: int, index: Any) -> Array | None:
        """Where they are among n rows with this index; None if there is nothing to select."""
        labelled = index is not None and self.index is not None
        if labelled and index.equals(self.index):
            return None
        if labelled and index.is_unique and index.nlevels == self.index.nlevels:
            found = np.asarray(index.get_indexer(self.index))
            return found if (found >= 0).all() else None
        if self.used is None or n != len(self.used):
            return None
        if labelled and not index[self.used].equals(self.index):
            return None
        return np.flatnonzero(self.used)


class Rows:
    """Checks that each argument has the same rows as the first."""

    def __init__(self, n: int, index: Any, sample: Sample | None = None) -> None:
        self.n = n
        self.index = index
        self.sample = sample
        # The first labels seen, which may be xarray's coordinates, and the argument that had them.
        self._labels, self._owner = index, "y"

    def among(self, n: int, index: Any) -> Array | None:
        """The positions of y's rows among these, if y is a model that used only some."""
        return None if self.sample is None else self.sample.positions(n, index)

    def select(self, numbers: Numbers) -> Numbers:
        """Just y's rows, if y is a model that used only some."""
        first = numbers.parts[0]
        positions = self.among(len(first), numbers.index) if first.ndim else None
        if positions is None:
            return numbers
        return numbers._replace(parts=[part[positions] for part in numbers.parts], index=None)

    def check(self, argument: str, n: int, index: Any, hint: str = "") -> None:
        if n != self.n:
            raise ValueError(f"{argument} has {n:,} rows but y has {self.n:,}{hint}")
        self.check_labels(argument, index)
        if self.index is None:
            self.index = index

    def check_labels(self, argument: str, labels: Any) -> None:
        if labels is None or labels is self._labels:
            return
        if self._labels is None:
            self._labels, self._owner = labels, argument
        elif not self._labels.equals(labels):
            raise ValueError(
                f"{argument} and {self._owner} have different pandas indexes or xarray "
                "coordinates; align them, for instance with reindex, or pass arrays to pair the "
                "rows by position"
            )
