"""Has polars read the columns in use, a block of records at a time."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.limits import check_table
from fastbp._files.records import Records

_BLOCK = 2**24
# polars has a cost for each column of each block.
_BLOCK_PER_COLUMN = 2**13
_MISSING_MARKS = ["NA", "N/A", "n/a", "#N/A", ".", "null", "NULL", "None"]
# With decimal commas, polars takes a point for one too. So points are hidden from it as NUL.
_HIDDEN_POINT = "\0"


def runs_of(marked: Array) -> Array:
    """Return a row of (start, stop) for each run of consecutive marked entries."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


class Fields:
    """Reads and keeps the columns of the records that `chosen` marks. Each has `width` fields."""

    def __init__(self, records: Records, chosen: Array, width: int) -> None:
        self._records = records
        self._chosen = chosen
        self._width = width
        self._columns: dict[int, pl.Series] = {}
        self._unsure: set[int] = set()  # columns in which a null may stand for text
        self._kept: pl.Series | None = None

    def _blocks(self) -> Iterator[bytes]:
        """Yield the chosen records in blocks, each with a header that tells polars the width."""
        records = self._records
        header = (records.separator.join(map(str, range(self._width))) + "\n").encode()
        size = max(_BLOCK, _BLOCK_PER_COLUMN * self._width)
        offsets = np.arange(records.starts[0], records.starts[-1], size)
        cuts = records.starts.searchsorted(offsets)
        for first, stop in itertools.pairwise([*cuts, len(self._chosen)]):
            if len(runs := first + runs_of(self._chosen[first:stop])):
                yield b"".join([header, *itertools.starmap(records.text, runs)])

    def _parse(
        self, block: bytes, columns: list[int], numbers: Collection[int], **options: Any
    ) -> pl.DataFrame:
        number = pl.Float64()
        text = pl.String()
        return pl.read_csv(
            block,
            separator=self._records.separator,
            schema={str(j): number if j in numbers else text for j in range(self._width)},
            columns=None if len(columns) == self._width else columns,
            truncate_ragged_lines=True,
            **options,
        )

    def _store(self, frames: list[pl.DataFrame], columns: list[int]) -> None:
        frame = pl.concat(frames, rechunk=False)
        if len(frame) != np.count_nonzero(self._chosen):
            raise ValueError("the file cannot be split into rows; look for a stray quotation mark")
        self._columns.update(zip(columns, frame.get_columns(), strict=True))
        self._unsure.difference_update(columns)

    def _has_text(self, j: int) -> bool:
        return j in self._columns and j not in self._unsure and self._columns[j].dtype == pl.String

    def load_texts(self, columns: Collection[int]) -> None:
        """Load these columns as text, in one pass over the file, unless that has been done."""
        if unread := sorted(j for j in columns if not self._has_text(j)):
            self._store([self._parse(block, unread, ()) for block in self._blocks()], unread)

    def load(self, numbers: set[int], texts: set[int], point: str, na: list[str]) -> None:
        """Read these columns. One of `numbers` comes as text if it has more than plain numbers."""
        columns = sorted(numbers | texts)
        comma = point == ","
        check_table(int(np.count_nonzero(self._chosen)), len(columns))
        marks = _MISSING_MARKS + na
        if comma:
            marks = [mark.replace(".", _HIDDEN_POINT) for mark in marks]
        options: dict[str, Any] = {"decimal_comma": comma}
        # Each of these is slower, so it is added only when a block fails without it.
        fallbacks: list[dict[str, Any]] = [{"null_values": marks}, {"ignore_errors": True}]
        frames = []
        for block in self._blocks():
            text = block.replace(b".", _HIDDEN_POINT.encode()) if comma else block
            while True:
                try:
                    frames.append(self._parse(text, columns, numbers, **options))
                    break
                except pl.exceptions.ComputeError:
                    if not fallbacks:
                        raise
                    options |= fallbacks.pop(0)
        if comma:
            with_points = pl.col(pl.String).str.replace_all(_HIDDEN_POINT, ".", literal=True)
            frames = [frame.with_columns(with_points) for frame in frames]
        self._store(frames, columns)
        if "null_values" in options:
            unsure = texts | numbers if "ignore_errors" in options else texts
            self._unsure = {j for j in unsure if self._columns[j].null_count()}

    def _kept_rows(self, j: int) -> pl.Series:
        return self._columns[j] if self._kept is None else self._columns[j].filter(self._kept)

    def keep(self, records: Array) -> None:
        """Limit every column to these records, which must be among the chosen ones."""
        if len(records) < np.count_nonzero(self._chosen):
            kept = np.zeros_like(self._chosen)
            kept[records] = True
            self._kept = pl.Series(kept[self._chosen])
        # Text in a row that is left out, such as one of units, need not be read.
        self._unsure = {j for j in self._unsure if self._kept_rows(j).null_count()}
        self.load_texts(self._unsure)

    def values(self, j: int) -> pl.Series:
        if j not in self._columns or j in self._unsure:
            self.load_texts([j])
        return self._kept_rows(j)

    def text(self, j: int) -> pl.Series:
        self.load_texts([j])
        return self._kept_rows(j)
