"""Puts the rows of each series in date order."""

import difflib
import re
import shlex
from collections.abc import Iterator

import polars as pl

from fastbp._cli.used_columns import NO_ROW, Columns, side_by_side
from fastbp._common import Array
from fastbp._files.cell_forms import TIME_NAMES, YEAR, is_date_name
from fastbp._files.clock_columns import find_clock_column, holds_times_of_day, read_date_and_clock
from fastbp._files.dates import as_text, is_in_order, read_times
from fastbp._files.sheet import Sheet, fold

ORDER_ADVICE = "state the order of the rows with --order oldest-first or --order newest-first"
_NUMBERED_DATES = ["date", "year", "fyear", "yr"]
_COUNTERS = *TIME_NAMES, "t", "week", "quarter"
# With digits, a name that ends in _at is a gene probe's, such as 1007_s_at.
_LIKE_A_TIME_NAME = re.compile(r"date|time|day|week|year|epoch|unix|stamp|^ts$|^\D+_at$|created")
_YEAR_OR_CLOCK = r"(^|\D)(19|20)\d\d(\D|$)|\d:\d\d"
_FEWEST_TIMES = 5


def date_column(sheet: Sheet) -> int | None:
    """Find the file's own dates, or else the numbers that stand for them, such as years."""
    if sheet.dates is not None:
        return sheet.dates
    return min(sheet.header.all_matches(_NUMBERED_DATES), default=None)


def _named_column(sheet: Sheet, name: str) -> int:
    """Find the column that --time names. Dates in an unnamed first column answer to any name."""
    header = sheet.header
    if not header.matches(name) and not header.names[0]:
        mistyped = difflib.get_close_matches(fold(name), map(fold, header.titles), cutoff=0.75)
        if not mistyped and read_times(sheet.without_messages(), 0).dtype.is_temporal():
            sheet.options.messages.add(f"took the unnamed first column as {name!r}")
            return 0
    return header.find(name)


def named_times(sheet: Sheet, names: list[str]) -> pl.Series:
    """Read the one column of --time, or its two, which hold the date and the time of day."""
    first = _named_column(sheet, names[0])
    if holds_times_of_day(sheet, first):
        flag = flag_for_date_and_clock(sheet) or "--time DATE TIME"
        raise ValueError(
            f"{sheet.header.titles[first]!r} holds times of day without their dates; name the "
            f"column of dates before it, as in {flag}"
        )
    if len(names) == 1:
        return read_times(sheet, first)
    return read_date_and_clock(sheet, first, sheet.header.find(names[1]))


def flag_for_date_and_clock(sheet: Sheet) -> str | None:
    """Return the --time that names both columns, if a time of day stands beside the dates."""
    date = date_column(sheet)
    if date is None or (clock := find_clock_column(sheet, date)) is None:
        return None
    return shlex.join(["--time", sheet.header.titles[date], sheet.header.titles[clock]])


def _holds_times(sheet: Sheet, j: int) -> bool:
    """Whether column j holds times. It is an error if only the user can tell."""
    title = sheet.header.titles[j]
    column = sheet.labels(j)
    if column.dtype.is_nested() or column.n_unique() < _FEWEST_TIMES:
        return False
    named = is_date_name(title) or fold(title) in _COUNTERS
    cells = as_text(column.drop_nulls().unique(maintain_order=True))
    numbers = cells.cast(pl.Float64, strict=False).drop_nulls()
    if 2 * len(numbers) < len(cells):
        return cells.str.contains(r"\d" if named else _YEAR_OR_CLOCK).sum() > 0.9 * len(cells)
    unix = (named or is_in_order(numbers)) and read_times(sheet, j).dtype.is_temporal()
    # Amounts of a billion or so look like Unix times too, but do not come in even steps.
    even = 2 * numbers.diff().n_unique() < len(numbers)
    if unix and (named or even or _LIKE_A_TIME_NAME.search(fold(title))):
        return True
    like_times = unix or named or cells.str.contains(f"^{YEAR}").all()
    if like_times and numbers.is_sorted(descending=True):
        raise ValueError(
            f"the values in {title!r} count down; if they are times, add --time {title!r}"
        )
    return False


def _likely_columns(sheet: Sheet) -> Iterator[int]:
    """Yield the first column, and any that is named like a time or starts with a Unix time."""
    first_row = sheet.sample.head(len(sheet.header.names))
    unix = set(first_row.str.contains(r"^1\d{9}(\d{3})*$").arg_true())
    for j, name in enumerate(map(fold, sheet.header.names)):
        if j == 0 or j in unix or name in _COUNTERS or _LIKE_A_TIME_NAME.search(name):
            yield j


def unlabelled_time_column(sheet: Sheet) -> int | None:
    """Find a column of times that are not written like dates, such as Unix times."""
    likely = list(_likely_columns(sheet))
    sheet.load_labels(likely)
    return next((j for j in likely if _holds_times(sheet, j)), None)


def find_times(sheet: Sheet) -> pl.Series | None:
    """Without --time, find the file's times. If they are ambiguous, return only their ranks."""
    try:
        j = date_column(sheet)
        if j is None:
            j = unlabelled_time_column(sheet)
        if j is None:
            return None
        times = read_times(sheet, j, for_order=True).alias(sheet.header.titles[j])
        # Numbers such as 31032021 do not sort as the dates that they may be.
        digits = times.dtype == pl.Int64 and times.is_between(100_000, 31_129_999).any()
        if digits and not is_in_order(times.drop_nulls().unique(maintain_order=True)):
            raise ValueError(
                f"{times.name!r} holds numbers in no order; give their form, as in --date-format "
                f"%d%m%Y, or sort by them with --time {times.name!r}"
            )
    except ValueError as error:
        raise ValueError(
            f"the order of the rows matters, but {error}; otherwise, {ORDER_ADVICE}"
        ) from None
    return times


def repeats(columns: Columns, *others: pl.Series) -> Array:
    """Mark the rows that equal an earlier row of their series in time and in `others`."""
    assert columns.time is not None
    keys = side_by_side([*columns.groups, columns.time, *others])
    seen = ~pl.struct(pl.all()).is_first_distinct() & pl.all_horizontal(pl.all().is_not_null())
    return keys.select(seen).to_series().to_numpy()


def falls_anywhere(columns: Columns) -> bool:
    """Whether any row has an earlier time than the row before it in its series."""
    assert columns.time is not None
    times = columns.time.to_physical().to_numpy()
    previous = columns.previous()
    return bool(((previous != NO_ROW) & (times < times[previous])).any())


def put_in_order(columns: Columns, named: bool, only_reverse: bool) -> None:
    """Sort each series by date.

    `named` is whether --time was given. With `only_reverse`, rows that run from newest to oldest
    are reversed, but rows in no order are left for the library to sort.
    """
    assert columns.time is not None
    name = columns.time.name
    times = columns.time.to_physical().to_numpy()
    previous = columns.previous()
    follows = previous != NO_ROW
    falls = follows & (times < times[previous])
    rises = follows & (times > times[previous])
    columns.is_in_time_order = not falls.any()
    if columns.is_in_time_order or (rises.any() and only_reverse):
        return
    if rises.any() and not named and repeats(columns).any():
        columns.messages.warn(
            f"the dates in {name!r} are out of order, but the rows were not sorted because some "
            "dates repeat; if the file holds one series, name the dates with --time to sort it"
        )
        return
    keys = side_by_side([*columns.groups, columns.time])
    rows = keys.with_row_index("row")
    if not rises.any():
        rows = rows.reverse()  # so that rows of one date are turned round too
    columns.take(rows.sort(keys.columns, maintain_order=True, nulls_last=True)["row"].to_numpy())
    columns.is_in_time_order = True
    found = "are not in order" if rises.any() else "run from newest to oldest"
    columns.messages.add(f"the dates in {name!r} {found}, so the rows were put in date order")
