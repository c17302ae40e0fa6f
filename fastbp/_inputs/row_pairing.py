"""Keeps the rows of every argument paired with those of y."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._inputs.numbers import Numbers
from fastbp._inputs.tables import is_pandas

if TYPE_CHECKING:
    import pandas as pd

# At most this many columns of an argument are compared with a fit's own table.
_COMPARED = 8


class Sample(NamedTuple):
    """Which rows of its table a fitted model used."""

    index: Any  # their labels as a pandas index, or None if those are not known
    used: Array | None = None  # a mask over the whole table, if known
    table: pd.DataFrame | None = None  # those rows as a pandas table, if their labels are lost

    def positions(self, n: int, index: pd.Index | None) -> Array | None:
        """Return the positions of the fit's rows among n rows that have this index.

        Return None if the rows need no selection, or if the fit's rows cannot be found among them.
        """
        if self.index is None:
            index = None  # there is nothing to compare it with
        if index is not None:
            if index.equals(self.index):
                return None
            if index.is_unique and index.nlevels == self.index.nlevels:
                found = np.asarray(index.get_indexer(self.index))
                return found if (found >= 0).all() else None
        if self.used is None or n != len(self.used):
            return None
        if index is not None and not index[self.used].equals(self.index):
            return None
        return np.flatnonzero(self.used)


class Rows:
    """Checks that each argument has the same rows as the first."""

    def __init__(self, n: int, index: pd.Index | None, sample: Sample | None = None) -> None:
        self.n = n
        self.index: Any = index
        self.sample = sample
        # The first labels seen, which may be xarray's coordinates, and the argument that had them.
        self._labels = index
        self._owner = "y"

    def among(self, n: int, index: pd.Index | None) -> Array | None:
        """Return the positions of y's rows among n others, if y is a model that used only some."""
        return None if self.sample is None else self.sample.positions(n, index)

    def select(self, numbers: Numbers) -> Numbers:
        """Keep just y's rows, if y is a model that used only some."""
        if self.sample is None or not (first := numbers.parts[0]).ndim:
            return numbers
        positions = self.sample.positions(len(first), numbers.index)
        if positions is None:
            return numbers
        return numbers._replace(parts=[part[positions] for part in numbers.parts], index=None)

    def check_order(self, argument: str, value: object) -> None:
        """Refuse pandas columns that the fit's own table has too, but in another order.

        This is needed only for a fit that has lost the labels of its rows.
        """
        if self.sample is None or self.sample.table is None or not is_pandas(value):
            return
        own = self.sample.table
        frame = value.to_frame() if value.ndim == 1 else value
        positions = self.among(len(frame), None)
        paired = frame if positions is None else frame.iloc[positions]
        if len(paired) != len(own) or not frame.columns.is_unique:
            return
        for name in frame.columns.intersection(own.columns)[:_COMPARED]:
            ours = own[name].astype(object)
            theirs = paired[name].astype(object)
            if ours.isin(frame[name]).all() and not ours.equals(theirs.set_axis(ours.index)):
                raise ValueError(
                    f"{argument}: column {name!r} is in another order than in the fit, whose rows "
                    "are paired by position; put it in the order that was fitted, or pass an array"
                )

    def check(self, argument: str, n: int, index: pd.Index | None, hint: str = "") -> None:
        """Refuse an argument whose number of rows, or whose index, differs from that of y."""
        if n != self.n:
            if not hint and index is not None and self._labels is not None:
                hint = "; give them the same index, for instance with reindex"
            raise ValueError(f"{argument} has {n:,} rows but y has {self.n:,}{hint}")
        if index is not None:
            self.check_labels(argument, index)
            self.index = index if self.index is None else self.index

    def check_labels(self, argument: str, labels: pd.Index | None) -> None:
        if labels is None or labels is self._labels:
            return
        if self._labels is None:
            self._labels = labels
            self._owner = argument
        elif not self._labels.equals(labels):
            raise ValueError(
                f"{argument} and {self._owner} have different pandas indexes or xarray "
                "coordinates; align them, for instance with reindex, or pass arrays to pair the "
                "rows by position"
            )
