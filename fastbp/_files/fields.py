"""Has polars read the columns in use, a block of records at a time."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.limits import check_table
from fastbp._files.records import Records

_BLOCK = 2**24
# polars has a cost for each column of each block.
_BLOCK_PER_COLUMN = 2**13
_MARKS = ["NA", "N/A", "n/a", "#N/A", ".", "null", "NULL", "None"]
# With decimal commas, polars takes a point for one too. So points are hidden from it as NUL.
_HIDDEN_POINT = "\0"


class _Block(NamedTuple):
    text: bytes
    has_header: bool


class _Way(NamedTuple):
    """A way to have polars read a block."""

    options: dict[str, Any]
    blurred: set[int]  # the columns in which a null may then stand for some text


class Fields:
    """The columns of the records that `chosen` marks."""

    def __init__(self, records: Records, chosen: Array, width: int) -> None:
        self._records, self._chosen = records, chosen
        self._names = list(map(str, range(width)))
        self._columns: dict[int, pl.Series] = {}
        self._kept: pl.Series | None = None

    def _blocks(self) -> Iterator[_Block]:
        records, width = self._records, len(self._names)
        header = (records.separator.join(self._names) + "\n").encode()
        size = max(_BLOCK, _BLOCK_PER_COLUMN * width)
        cuts = records.starts.searchsorted(np.arange(records.starts[0], records.starts[-1], size))
        for first, stop in itertools.pairwise([*cuts, len(self._chosen)]):
            changes = np.diff(self._chosen[first:stop], prepend=False, append=False)
            edges = first + np.flatnonzero(changes)
            if len(edges):
                runs = itertools.starmap(records.text, edges.reshape(-1, 2))
                # polars takes the number of columns from the first line.
                headed = bool(records.widths[edges[0]] != width)
                yield _Block(b"".join([header, *runs] if headed else runs), headed)

    def _parse(
        self, block: _Block, columns: list[int], numbers: Collection[int], **how: Any
    ) -> pl.DataFrame:
        number, text = pl.Float64(), pl.String()
        return pl.read_csv(
            block.text,
            has_header=block.has_header,
            separator=self._records.separator,
            schema={name: number if j in numbers else text for j, name in enumerate(self._names)},
            columns=None if len(columns) == len(self._names) else columns,
            truncate_ragged_lines=True,
            **how,
        )

    def _store(self, frames: list[pl.DataFrame], columns: list[int]) -> None:
        frame = pl.concat(frames, rechunk=False)
        if len(frame) != np.count_nonzero(self._chosen):
            raise ValueError("the file's rows cannot be told apart; look for a stray quote")
        self._columns.update(zip(columns, frame.get_columns(), strict=True))

    def _load_texts(self, columns: list[int]) -> None:
        self._store([self._parse(block, columns, ()) for block in self._blocks()], columns)

    def load(self, numbers: set[int], texts: set[int], point: str, na: list[str]) -> None:
        """Those of `numbers` with anything but plain numbers and gaps come as text too."""
        columns, comma = sorted(numbers | texts), point == ","
        check_table(int(np.count_nonzero(self._chosen)), len(columns))
        marks = [mark.replace(".", _HIDDEN_POINT) if comma else mark for mark in _MARKS + na]
        # From the quickest to one that cannot fail.
        way, *slower = (
            _Way({}, set()),
            _Way({"null_values": marks}, texts),
            _Way({"null_values": marks, "ignore_errors": True}, texts | numbers),
        )
        frames = []
        for block in self._blocks():
            if comma:
                block = block._replace(text=block.text.replace(b".", _HIDDEN_POINT.encode()))
            while True:
                try:
                    frame = self._parse(block, columns, numbers, decimal_comma=comma, **way.options)
                    break
                except pl.exceptions.ComputeError:
                    if not slower:
                        raise
                    way, *slower = slower
            frames.append(frame)
        self._store(frames, columns)
        if comma:
            for j in texts:
                self._columns[j] = self._columns[j].str.replace_all(
                    _HIDDEN_POINT, ".", literal=True
                )
        if again := [j for j in sorted(way.blurred) if self._columns[j].null_count()]:
            self._load_texts(again)

    def keep(self, records: Array) -> None:
        """From now on, the columns have only these of the chosen records."""
        if len(records) < np.count_nonzero(self._chosen):
            kept = np.zeros_like(self._chosen)
            kept[records] = True
            self._kept = pl.Series(kept[self._chosen])

    def values(self, j: int) -> pl.Series:
        if j not in self._columns:
            self._load_texts([j])
        return self._columns[j] if self._kept is None else self._columns[j].filter(self._kept)

    def text(self, j: int) -> pl.Series:
        if j in self._columns and self._columns[j].dtype != pl.String:
            del self._columns[j]
        return self.values(j)
