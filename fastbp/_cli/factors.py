"""A second file, whose rows are matched with the first's by date or by exact time."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np
import polars as pl

from fastbp._cli.order import date_column, unlabelled_time_column
from fastbp._cli.periods import (
    bar_length,
    has_several_times_a_day,
    intraday_period,
    local_days,
    period_of,
)
from fastbp._cli.prefixes import FACTORS, names_for
from fastbp._cli.used_columns import Columns
from fastbp._common import Array
from fastbp._files.calendars import matching_rows
from fastbp._files.clock_columns import find_clock_column, read_date_and_clock
from fastbp._files.dates import format_advice, read_times
from fastbp._files.formats import open_sheet
from fastbp._files.messages import Messages
from fastbp._files.numerals import NumberReader
from fastbp._files.sheet import ReadOptions, Sheet, Wanted

_MOST_SHOWN = 3
_FOR_BOTH_FILES = {"--na", "--dayfirst", "--monthfirst"}


def _list_times(times: pl.Series) -> str:
    times = times.drop_nulls().unique().sort()
    listed = ", ".join(map(str, times[:_MOST_SHOWN])) or "a missing date"
    if len(times) > _MOST_SHOWN:
        listed += f" and {len(times) - _MOST_SHOWN:,} more, up to {times[-1]}"
    return listed


def _lie_within(times: pl.Series, others: pl.Series) -> pl.Series:
    """Mark the times that lie between the earliest and the latest of the others."""
    limits = others.to_physical()
    return times.to_physical().is_between(pl.lit(limits.min()), pl.lit(limits.max()))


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


def _read_times(sheet: Sheet) -> tuple[list[int], pl.Series]:
    """Find and read the columns that date the rows. Given a --date-format, the first will do."""
    date = date_column(sheet)
    times = sheet.values(0)  # for the advice below, before the search has it read again as text
    if date is None and sheet.options.date_format:
        date = 0
    if date is None:
        with contextlib.suppress(ValueError):
            date = unlabelled_time_column(sheet)
    if date is not None:
        times = read_times(sheet, date)
        if times.drop_nulls().is_duplicated().any():
            clock = find_clock_column(sheet, date)
            if clock is not None:
                return [date, clock], read_date_and_clock(sheet, date, clock)
        if (days := local_days(times)) is not None:
            return [date], times if has_several_times_a_day(times) else days
    advice = ""
    if times.dtype.is_numeric():
        advice = f"; {sheet.header.titles[date or 0]!r} holds numbers, so {format_advice(times)}"
    raise ValueError(f"there is no column of dates by which to match the rows{advice}")


def _zone_of(times: pl.Series) -> str | None:
    return times.dtype.time_zone if isinstance(times.dtype, pl.Datetime) else None


class Factors:
    """The second file.

    Each row of both files has a key, and rows with equal keys match. The key is the exact time if
    this file has several rows to a day, and otherwise the first day of the row's period.
    """

    def __init__(self, source: str, sheet: Sheet) -> None:
        self.source = source
        self.header = sheet.header
        self._reader = NumberReader(sheet, range(len(sheet.header.names)))
        self._time_columns, times = _read_times(sheet)
        self.is_intraday = times.dtype == pl.Datetime
        if self.is_intraday:
            self.period = intraday_period(times)
            self._keys = times.dt.cast_time_unit("ns")
        else:
            self.period = period_of(times)
            self._keys = self.period.start(times)
        self._matches = pl.Series(dtype=pl.UInt32)  # for each row of the first file, its row here
        if (repeated := self._keys.is_duplicated() & times.is_not_null()).any():
            row = repeated.arg_true()[0]
            advice = "" if self.is_intraday else ", or the time of day in the column after the date"
            raise ValueError(
                f"{sheet.unit} {sheet.places[row]} is one of several for {times[row]}; factors "
                f"must have one row for each {self.period.name}{advice}"
            )

    def _keys_of(self, times: pl.Series) -> pl.Series:
        """Return the keys of the first file's rows, given their times."""
        if not self.is_intraday:
            return self.period.start(times.dt.date())
        times = times.dt.cast_time_unit("ns")
        zone = _zone_of(self._keys)
        return times.dt.convert_time_zone(zone) if zone else times.dt.replace_time_zone(None)

    def match(self, times: pl.Series, messages: Messages) -> None:
        """Find the row of this file for each of the first file's `times`."""
        if self.is_intraday and bool(_zone_of(times)) != bool(_zone_of(self._keys)):
            messages.warn(
                "only one of the two files gives the time zone of its times, so the other was "
                f"taken to be in {_zone_of(times) or _zone_of(self._keys)} too; if it is not, "
                "write the zone in both files"
            )
            self._keys = self._keys.dt.replace_time_zone(None)
        self._matches = self._rows_for(self._keys_of(times))

    def _rows_for(self, keys: pl.Series) -> pl.Series:
        return matching_rows(keys.to_physical(), self._keys.to_physical())

    def bar_lengths(
        self, times: pl.Series, groups: Sequence[pl.Series]
    ) -> tuple[timedelta | None, timedelta | None]:
        """Return the usual time between rows in the first file and in this one, where they meet."""
        keys = self._keys_of(times)
        inside = _lie_within(keys, self._keys)
        in_first = bar_length(keys.filter(inside), [group.filter(inside) for group in groups])
        return in_first, bar_length(self._keys.filter(_lie_within(self._keys, keys)))

    def has(self, name: str) -> bool:
        return bool(self.header.matches(name))

    def is_matched_by(self, name: str) -> bool:
        return self.header.matches(name) in ([j] for j in self._time_columns)

    def find(self, name: str) -> int:
        with _naming(self.source):
            return self.header.find(name.removeprefix(FACTORS))

    def column(self, j: int) -> Array:
        """Read column j, with one number for each row of the first file."""
        with _naming(self.source):
            values = self._reader.read(j)
        return pl.Series(values).gather(self._matches).to_numpy()

    def all_but(self, name: str) -> list[Array]:
        """Read all the columns of numbers except `name`, to judge the file's units by them."""
        skipped = {*self._time_columns, *self.header.matches(name.removeprefix(FACTORS))}
        columns = []
        for j in set(range(len(self.header.names))) - skipped:
            with contextlib.suppress(ValueError):
                columns.append(self._reader.read(j))
        return columns

    def drop_unmatched(self, columns: Columns, times: pl.Series) -> None:
        """Leave out the rows that have no match, and report those of both files."""
        keys = self._keys_of(times)
        shown = times if self.is_intraday else times.dt.date()
        unmatched = self._rows_for(keys).is_null().to_numpy()
        if unmatched.all():
            raise ValueError(
                f"no {'time' if self.is_intraday else 'date'} matches: the rows run from "
                f"{shown.min()!s} to {shown.max()!s}, and "
                f"{self.source} from {self._keys.min()!s} to {self._keys.max()!s}"
            )
        columns.messages.add(
            f"matched {np.count_nonzero(~unmatched):,} of {len(keys):,} rows with {self.source}, "
            f"by {self.period.name}"
        )
        lacking = _list_times(shown.filter(unmatched))
        columns.leave_out(unmatched, f"{self.source} has nothing for {lacking}")
        is_used = self._keys.to_physical().is_in(keys.to_physical().implode())
        if len(unused := self._keys.filter(_lie_within(self._keys, keys) & ~is_used)):
            columns.messages.add(f"only {self.source} has {_list_times(unused)}")


@contextlib.contextmanager
def open_factors(
    source: str, names: list[str], options: ReadOptions, messages: Messages
) -> Iterator[Factors]:
    with contextlib.ExitStack() as stack:
        with _naming(source):
            wanted = Wanted(names_for(FACTORS, names), everything=True)
            sheet = stack.enter_context(open_sheet(source, wanted, options))
            factors = Factors(source, sheet)
        yield factors
    messages.routine += [_about(source, message) for message in options.messages.routine]
    messages.warnings += [_about(source, message) for message in options.messages.warnings]
