"""Times whose date is in one column and whose time of day is in another."""

import contextlib
import re
from dataclasses import replace

import polars as pl

from fastbp._files.cells import is_missing
from fastbp._files.dates import as_text, days_if_midnight, format_advice, read_times
from fastbp._files.sheet import Sheet, fold

_CLOCK = (
    r"^(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?"
    r" ?(?P<half>[AaPp][Mm])?$"
)
_CLOCK_NAME = re.compile(r"time|hour|clock|zeit|heure|hora|^hr$|^hhmm(ss)?$")
# The forms of a time of day without colons, by their number of digits.
_DIGIT_FORMS = {2: "hours", 4: "HHMM", 6: "HHMMSS"}
_SECONDS_PER_DAY = 86_400
_JUDGED_CELLS = 20


def _with_colons(cells: pl.Series) -> tuple[pl.Series, str | None]:
    """Write 93000 as 09:30:00, and name the form that it had. The longest cell shows the form."""
    if not cells.str.contains(r"^\d{1,6}$").all() or not cells.count():
        return cells, None
    longest = max(cells.str.len_chars().drop_nulls().unique())
    digits = longest + longest % 2
    with_colons = cells.str.zfill(digits).str.replace_all(r"(\d\d)", "${1}:")
    return with_colons.str.strip_suffix(":"), _DIGIT_FORMS[digits]


def _seconds_of_day(cells: pl.Series) -> pl.Series:
    """Return the seconds since midnight, or null for a cell that is not a time of day."""
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.count() == cells.count() and numbers.is_between(0, 1, closed="left").all():
        return (numbers * _SECONDS_PER_DAY).round()  # Excel stores a time as a fraction of a day
    fields = cells.str.extract_groups(_CLOCK).struct.unnest()
    hour = pl.col("hour").cast(pl.Float64)
    minute = pl.col("minute").cast(pl.Float64).fill_null(0)
    second = pl.col("second").cast(pl.Float64).fill_null(0)
    half = pl.col("half").str.to_lowercase()
    hour = (
        pl.when(half.is_null())
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + pl.when(half == "pm").then(12).otherwise(0))
    )
    seconds = 3600 * hour + 60 * minute + second
    return fields.select(pl.when(seconds <= _SECONDS_PER_DAY).then(seconds)).to_series()


def _read_clock(sheet: Sheet, j: int) -> pl.Series:
    """Read column j as the time since midnight."""
    column = sheet.labels(j)
    title = sheet.header.titles[j]
    if column.dtype == pl.Datetime:  # Stata gives a time of day an arbitrary date
        column = column.dt.time()
    if column.dtype in (pl.Time, pl.Duration):
        return column.cast(pl.Duration("us"))
    if column.dtype.is_nested():
        raise ValueError(f"column {title!r} holds {column.dtype}, not times of day")
    typed = as_text(column)
    cells, digit_form = _with_colons(typed.set(is_missing(typed, sheet.options), None))
    seconds = _seconds_of_day(cells)
    if (unread := seconds.is_null() & cells.is_not_null()).any():
        row = unread.arg_true()[0]
        raise ValueError(
            f"{sheet.where(row, j)}: {typed[row]!r} is not a time of day such as 14:30, 2:30 PM or "
            "143000; for another form, describe both columns with --date-format, as in "
            "--date-format '%Y-%m-%d %H.%M'"
        )
    if digit_form:
        sheet.options.messages.add(f"read the times of day in {title!r} as {digit_form}")
    return (seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))


def _read_as_one_column(sheet: Sheet, date: int, clock: int) -> pl.Series:
    """Join the two cells of each row with a space, for a --date-format that describes both."""
    days = as_text(sheet.labels(date))
    clocks = as_text(sheet.labels(clock))
    missing = is_missing(days, sheet.options) | is_missing(clocks, sheet.options)
    joined = (days + " " + clocks).set(missing, None)
    return read_times(replace(sheet, values=lambda _: joined, labels=lambda _: joined), date)


def read_date_and_clock(sheet: Sheet, date: int, clock: int) -> pl.Series:
    """Read the times whose days are in column `date` and whose times of day are in `clock`."""
    if re.search("%.?[HIkTRX]", sheet.options.date_format or ""):
        return _read_as_one_column(sheet, date, clock)
    days = read_times(sheet, date)
    if days.dtype == pl.Datetime:
        days = days_if_midnight(days)
    if days.dtype != pl.Date:
        found = "times of day"
        if days.dtype.is_numeric():
            found = f"numbers; {format_advice(days)}"
        raise ValueError(
            "the first of the two columns of --time must hold dates alone, but "
            f"{sheet.header.titles[date]!r} holds {found}"
        )
    return days.cast(pl.Datetime("us")) + _read_clock(sheet, clock)


def holds_times_of_day(sheet: Sheet, j: int) -> bool:
    """Whether column j is text such as 14:30, for which no --date-format was given."""
    column = sheet.labels(j)
    if column.dtype != pl.String or sheet.options.date_format:
        return False
    cells = as_text(column.drop_nulls().head(_JUDGED_CELLS))
    return len(cells) > 0 and (cells.str.contains(":") & cells.str.contains(_CLOCK)).all()


def find_clock_column(sheet: Sheet, date: int) -> int | None:
    """Find a column beside the dates that holds the time of day, by its name or by its colons."""
    trial = sheet.without_messages()
    for j in (date + 1, date - 1):
        if not 0 <= j < len(sheet.header.names):
            continue
        with contextlib.suppress(ValueError):
            if read_date_and_clock(trial, date, j).dt.time().n_unique() < 2:
                continue
            column = sheet.labels(j)
            has_colons = column.dtype == pl.Time or as_text(column).str.contains(":").any()
            if has_colons or _CLOCK_NAME.search(fold(sheet.header.names[j])):
                return j
    return None
