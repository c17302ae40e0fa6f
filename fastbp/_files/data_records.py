"""Which records are data: those that have the table's form, and lie within the table."""

from dataclasses import dataclass

import numpy as np

from fastbp._common import Array
from fastbp._files.cell_forms import is_summary, is_word
from fastbp._files.column_reading import runs_of
from fastbp._files.head import Head
from fastbp._files.layout import extent
from fastbp._files.record_kinds import RecordKind, kind_of
from fastbp._files.records import Records
from fastbp._files.sheet import ReadOptions, list_places

_LEFT_OUT = {
    RecordKind.BLANK: "blank",
    RecordKind.HEADER: "the header again",
    RecordKind.COMMENT: "not data",
}
_END_OR_MEND = "end the table above it with --nrows {}, or correct the row"
_FEWEST_ROWS = 2
_MOST_SUMMARIES = 12
# A label such as Total marks no summary if it also stands in one of this many earlier rows.
_LOOK_BACK = 5000


def _keep_long_runs(kinds: Array) -> None:
    """Mark a run of incomplete rows as data if it is too long to be totals and averages."""
    for first, stop in runs_of(kinds == RecordKind.INCOMPLETE):
        if stop - first > _MOST_SUMMARIES:
            kinds[first:stop] = RecordKind.DATA


@dataclass
class RowFinder:
    """Finds the records that are data, and reports the others."""

    records: Records
    head: Head
    key_in_use: bool  # the column that has the table's form is wanted as numbers
    unit: str
    options: ReadOptions

    def _leave_out(self, records: Array, why: str) -> None:
        if len(records):
            places = list_places(self.unit, self.records.lines[records])
            self.options.messages.add(f"left out {places}: {why}")

    def _starts_a_table(self, gap: Array, kinds: Array) -> bool:
        """Whether the records between two rows of data end in a header that is set apart."""
        *earlier, last = gap[kinds[gap] <= RecordKind.HEADER]
        if kinds[last] == RecordKind.HEADER:
            return any(kinds[i] != RecordKind.HEADER for i in earlier)
        names = sum(map(is_word, self.records.cells(last)))
        below = self.records.cells(gap[-1] + 1)
        titled = bool(earlier) and extent(self.records.cells(earlier[-1])) == 1
        apart = titled or (kinds[gap] == RecordKind.BLANK).any()
        return bool(apart and names >= max(2, extent(below) - 1))

    def _stray_error(self, i: int, rows_above: int) -> ValueError:
        cells = self.records.cells(i)
        place = f"{self.unit} {self.records.lines[i]}"
        found = f"{place} is not a row of data"
        if self.head.form.column is not None and (key := self.head.form.cell(cells)):
            what = "date" if self.head.form.dated else "number"
            title = self.head.header.titles[self.head.form.column]
            found = (
                f"{place}, column {title!r}: {key[:60]!r} is not a {what} in the form of the others"
            )
        advice = _END_OR_MEND.format(rows_above)
        if len(cells) > 1 and all(map(is_word, cells)):
            advice = f"if it is the header, add --skip {self.records.lines[i] - 1}, or {advice}"
        return ValueError(f"{found}, yet it lies inside the table; {advice}")

    def _last_of_table(self, data: Array, kinds: Array) -> int:
        """Find the last row of data before another table starts. Refuse any stray row above it."""
        between = kinds[data[0] : data[-1]]
        others = data[0] + np.flatnonzero(
            (between > RecordKind.DATA) & (between <= RecordKind.HEADER)
        )
        for rows_above in np.unique(data.searchsorted(others)).tolist():
            above = data[rows_above - 1]
            below = data[rows_above]
            gap = np.arange(above + 1, below)
            if self._starts_a_table(gap, kinds):
                return int(above)
            if len(strays := gap[kinds[gap] == RecordKind.STRAY]):
                raise self._stray_error(strays[0], rows_above)
        return int(data[-1])

    def _has_named_fields(self) -> Array:
        names = self.head.header.names
        return self.records.widths >= (extent(names) or len(names))

    def _check_widths(self, data: Array) -> None:
        """Refuse a row that lacks a named field, or that has a value beyond the last one."""
        records = self.records
        line = self.head.header_line
        width = len(self.head.header.names)
        ragged = ~self._has_named_fields()[data]
        long = (records.widths > np.where(records.ends_empty, width + 1, width))[data]
        ragged[long] = [extent(records.cells(i)) > width for i in data[long]]
        if ragged.any():
            rows_above = np.argmax(ragged)
            i = data[rows_above]
            advice = _END_OR_MEND.format(rows_above)
            if not rows_above:
                advice = (
                    f"if the data starts here, add --skip {records.lines[i] - 1} --no-header and "
                    "name the columns column1, column2 and so on; if the fields were split "
                    "wrongly, give the separator with --sep"
                )
            model = "the first row" if line is None else f"the header on {self.unit} {line}"
            raise ValueError(
                f"{self.unit} {records.lines[i]} has {records.widths[i]} fields, but {model} has "
                f"{width}; {advice}"
            )

    def wide_enough(self) -> Array:
        """Mark the records that have enough fields to be data."""
        wide = self._has_named_fields() & ~self.records.blank
        if not wide.any():
            self._check_widths(np.flatnonzero(~self.records.blank))
            raise ValueError("the file has a header but no rows")
        return wide

    def select(self, fitting: Array) -> Array:
        """Return the records that are data. `fitting` marks those known to have its form."""
        records = self.records
        kinds = np.where(records.blank, np.int8(RecordKind.BLANK), np.int8(RecordKind.DATA))
        for i in np.flatnonzero(~records.blank & (records.starts_with_hash | ~fitting)).tolist():
            kinds[i] = kind_of(records.cells(i), self.head, self.key_in_use, self.options.na)
        if self.options.transpose:  # a row of words is then a variable like any other
            kinds[self._has_named_fields() & (kinds <= RecordKind.STRAY)] = RecordKind.DATA
        if self.head.form.dates != 0:  # unless the first column dates the rows
            _keep_long_runs(kinds)
        data = np.flatnonzero(kinds == RecordKind.DATA)
        cut = self.options.nrows is not None and self.options.nrows < len(data)
        data = data[: self.options.nrows]
        if not len(data):
            raise ValueError("the file has a header but no rows of dates or numbers")
        first = data[0]
        last = self._last_of_table(data, kinds)
        below = "past --nrows" if cut else "below the table"
        if last < data[-1]:
            below = "another table"
        if not self.head.form.dated and self.options.nrows is None:
            last = self._above_summaries(data[data <= last])

        self._report_other_rows(kinds, first, last, below)
        data = first + np.flatnonzero(kinds[first : last + 1] <= RecordKind.INCOMPLETE)
        self._check_widths(data)
        return data

    def _report_other_rows(self, kinds: Array, first: int, last: int, below: str) -> None:
        """Report what is not data. The table spans `first` to `last`; `below` explains the rest."""
        inside = kinds[first : last + 1]
        filled = np.flatnonzero(kinds != RecordKind.BLANK)
        self._leave_out(filled[filled < first], "between the header and the data")
        for kind, why in _LEFT_OUT.items():
            # A transposed table has a blank in place of each column that it has already named.
            if kind != RecordKind.BLANK or self.unit != "column":
                self._leave_out(first + np.flatnonzero(inside == kind), why)
        self._leave_out(filled[filled > last], below)
        undated = first + np.flatnonzero(inside == RecordKind.INCOMPLETE)
        if self.head.form.dated and len(undated):
            self.options.messages.add(
                f"there is no date on {list_places(self.unit, self.records.lines[undated])}"
            )

    def _above_summaries(self, data: Array) -> int:
        """Find the last record above any totals and averages, which are known by their labels."""
        tail = [self.records.cells(i) for i in data[_FEWEST_ROWS:][-_MOST_SUMMARIES:]]
        summaries = list(map(is_summary, tail))
        for first, cells in enumerate(tail):
            count = len(tail) - first
            if not summaries[first] or 2 * sum(summaries[first:]) < count:
                continue
            label = next(filter(None, cells))
            others = np.delete(data, len(data) - count)[-_LOOK_BACK:]
            is_ticker = label.isupper() and len(label) < 4  # such as MAX
            if not is_ticker and not any(label in self.records.cells(i) for i in others):
                return int(data[-count - 1])
        return int(data[-1])
