"""A second file, whose rows are matched with the first's by date."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from fastbp._cli.order import date_column
from fastbp._cli.periods import local_days, period_of
from fastbp._cli.prefixes import FACTORS, names_for
from fastbp._cli.used_columns import Columns
from fastbp._common import Array
from fastbp._files.calendars import matching_rows
from fastbp._files.dates import format_advice, read_times
from fastbp._files.formats import open_sheet
from fastbp._files.messages import Messages
from fastbp._files.numerals import NumberReader
from fastbp._files.sheet import ReadOptions, Sheet, Wanted

_MOST_SHOWN = 3
_FOR_BOTH_FILES = {"--na", "--dayfirst", "--monthfirst"}


def _list_days(days: pl.Series) -> str:
    days = days.drop_nulls().unique().sort()
    listed = ", ".join(map(str, days[:_MOST_SHOWN])) or "a missing date"
    if len(days) > _MOST_SHOWN:
        listed += f" and {len(days) - _MOST_SHOWN:,} more, up to {days[-1]}"
    return listed


def _about(source: str, message: str) -> str:
    """Name the file in a message of the reader's, and say where any flag that it names belongs."""
    has_advice = not set(re.findall(r"--\w+", message)) <= _FOR_BOTH_FILES
    where = " (flags for this file go inside --factors-flags='...')" if has_advice else ""
    return f"{source}: {message}{where}"


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(_about(source, str(error))) from None


def _read_days(sheet: Sheet) -> tuple[int, pl.Series]:
    """The column of dates, and each row's day. Given a --date-format, the first column will do."""
    j = date_column(sheet)
    advice = ""
    if j is not None or sheet.options.date_format:
        times = read_times(sheet, j or 0)
        if (days := local_days(times)) is not None:
            return j or 0, days
    else:
        times = sheet.values(0)
    if times.dtype.is_numeric():
        advice = f"; {sheet.header.titles[j or 0]!r} holds numbers, so {format_advice(times)}"
    raise ValueError(f"there is no column of dates by which to match the rows{advice}")


class Factors:
    def __init__(self, source: str, sheet: Sheet, days: pl.Series) -> None:
        """Match the sheet's rows with `days`, which are those of the first file's rows."""
        self.source = source
        self.header = sheet.header
        self._reader = NumberReader(sheet, range(len(sheet.header.names)))
        self._dates, dates = _read_days(sheet)
        self.period = period_of(dates)
        self._starts = self.period.start(dates)
        if (repeated := self._starts.is_duplicated() & dates.is_not_null()).any():
            row = repeated.arg_true()[0]
            raise ValueError(
                f"{sheet.unit} {sheet.places[row]} is one of several for {dates[row]}; factors "
                f"must have one row for each {self.period.name}"
            )
        self._matches = matching_rows(self.period.start(days), self._starts)

    def has(self, name: str) -> bool:
        return bool(self.header.matches(name))

    def is_matched_by(self, name: str) -> bool:
        return self.header.matches(name) == [self._dates]

    def find(self, name: str) -> int:
        with _naming(self.source):
            return self.header.find(name.removeprefix(FACTORS))

    def column(self, j: int) -> Array:
        """The column's numbers, with one for each row of the first file."""
        with _naming(self.source):
            values = self._reader.read(j)
        return pl.Series(values).gather(self._matches).to_numpy()

    def all_but(self, name: str) -> list[Array]:
        """The file's other columns of numbers, which show its units."""
        skipped = {self._dates, *self.header.matches(name.removeprefix(FACTORS))}
        columns = []
        for j in set(range(len(self.header.names))) - skipped:
            with contextlib.suppress(ValueError):
                columns.append(self._reader.read(j))
        return columns

    def drop_unmatched(self, columns: Columns, days: pl.Series) -> None:
        """Leave out the rows that have no match, and report those of both files."""
        used = self.period.start(days)
        unmatched = matching_rows(used, self._starts).is_null().to_numpy()
        if unmatched.all():
            raise ValueError(
                f"no date matches: the rows run from {days.min()!s} to {days.max()!s}, and "
                f"{self.source} from {self._starts.min()!s} to {self._starts.max()!s}"
            )
        columns.messages.add(
            f"matched {np.count_nonzero(~unmatched):,} of {len(days):,} rows with {self.source}, "
            f"by {self.period.name}"
        )
        lacking = _list_days(days.filter(unmatched))
        columns.leave_out(unmatched, f"{self.source} has nothing for {lacking}")
        within = self._starts.filter(self._starts.is_between(used.min(), used.max()))
        if unused := sorted(set(within) - set(used.unique())):
            columns.messages.add(f"only {self.source} has {_list_days(pl.Series(unused))}")


@contextlib.contextmanager
def open_factors(
    source: str, names: list[str], days: pl.Series, options: ReadOptions, messages: Messages
) -> Iterator[Factors]:
    with contextlib.ExitStack() as stack:
        with _naming(source):
            wanted = Wanted(names_for(FACTORS, names), everything=True)
            sheet = stack.enter_context(open_sheet(source, wanted, options))
            factors = Factors(source, sheet, days)
        yield factors
    messages.routine += [_about(source, message) for message in options.messages.routine]
    messages.warnings += [_about(source, message) for message in options.messages.warnings]
