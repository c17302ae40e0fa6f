"""Columns of text as dates. One format must read the whole column."""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.cell_forms import MONTH, PADDING, YEAR, YEARS
from fastbp._files.cells import is_missing
from fastbp._files.numerals import NumberReader
from fastbp._files.sheet import ReadOptions, Sheet
from fastbp._files.zones import in_fitting_zone

_COMPACT = rf"^{YEAR}{MONTH}(\d\d)?$"
_COMPACT_HOUR = rf"^{YEAR}{MONTH}[0-3]\d[0-2]\d$"
_CLOCKS = "", " %H:%M:%S%.f", " %H:%M", " %I:%M:%S %p", " %I:%M %p"
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_FIELD = re.compile(r"\d+|[^\W\d_]{3,}")  # a number, or the name of a month
_FIRST_COMPACT = 160000
_EXCEL_DAYS_TO_1970 = 25569
_DAYS = "%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%B-%Y", "%B-%d-%Y", "%G-W%V-%u"
_QUARTERS = (1, 1), (2, 4), (3, 7), (4, 10)  # each with its first month
# Each spelling is first brought to numbers or a month's name, with dashes between.
_RESPELLINGS = {
    r"^(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ": "",
    r"^[qQ]([1-4])[- /]?(\d{4})$": "${2}Q${1}",
    **{rf"^(\d{{4}})[- :]?[qQ]{quarter}$": f"${{1}}-{month}" for quarter, month in _QUARTERS},
    rf"^({YEAR})(\d\d)(\d\d)( |$)": "${1}-${2}-${3}${4}",
    rf"^({YEAR})[-/.:mM]?(\d\d?)$": "${1}-${2}-01",
    r"^(\d{4})-?W(\d\d)$": "${1}-W${2}-1",
    r"^(\d\d?|[A-Za-z]{3,9})[-/. ](\d{4})$": "${2}-${1}-01",
    r"^(\d{4})-([A-Za-z]+)-01$": "01-${2}-${1}",
    r"^(\d\d?)[-/. ]*([A-Za-z]{3,9})[-/., ]*(\d{4})": "${1}-${2}-${3}",
    r"^([A-Za-z]{3,9})[-/. ]+(\d\d?)[-/., ]+(\d{4})": "${1}-${2}-${3}",
    r"^(\d+)[-/.] ?(\d\d?)[-/.] ?(\d+)": "${1}-${2}-${3}",
    r"(\d)T(\d)": "${1} ${2}",
    r"^\d\d?-\w+-\d\d?( .*)?$": "no century",
}


def _in_one_century(times: pl.Series) -> pl.Series:
    """Choose the centuries of two-digit years so that they form one run that ends before 2050."""
    years = times.dt.year()
    distinct = years.drop_nulls().unique().sort().to_numpy()
    if not len(distinct):
        return times
    # On a circle of a hundred years, the data end where the widest gap begins.
    last = distinct[np.argmax(np.diff(distinct, append=distinct[0] + 100))]
    # The years after that belong to the century before.
    centuries = (years > last).cast(pl.Int64) + (1 if last >= 2050 else 0)
    return times.dt.offset_by((-100 * centuries).cast(pl.String) + "y")


def _parse(cells: pl.Series, pattern: str) -> pl.Series:
    """Parse by a strftime pattern, which a time of day may follow. Other cells become null."""
    parsed = pl.repeat(None, len(cells), dtype=pl.Datetime("us"), eager=True).alias("")
    has_clock = re.search("%.?[HIkTRXcs+]", pattern)
    for clock in [""] if has_clock else _CLOCKS:
        attempt = cells.str.to_datetime(pattern + clock, time_unit="us", strict=False)
        parsed = parsed.fill_null(attempt.dt.replace_time_zone(None))
        if not parsed.null_count():
            break
    return _in_one_century(parsed) if "%y" in pattern else parsed


def _parse_stated(cells: pl.Series, pattern: str) -> pl.Series:
    # Stored as a number, October 1871 loses the last digit of 1871.10.
    if pattern == "%Y.%m" and cells.str.contains(r"\.0\d$").any():
        cells = cells.str.replace(r"\.1$", ".10")
    try:
        return _parse(cells, pattern)
    except pl.exceptions.PolarsError:
        raise ValueError(
            f"--date-format {pattern!r} is not a date format; write one such as %d/%m/%Y"
        ) from None


def _readings(cells: pl.Series, options: ReadOptions) -> dict[str, pl.Series]:
    """Parse the cells by each likely pattern. A reading is the times that one pattern gives."""
    if options.date_format:
        return {options.date_format: _parse_stated(cells, options.date_format)}
    if cells.str.contains(r"^\d{4}-\d\d-\d\d($|[ T])").all():
        return {"%Y-%m-%d": _parse(cells.str.replace("T", " ", literal=True), "%Y-%m-%d")}
    for spelling, replacement in _RESPELLINGS.items():
        cells = cells.str.replace(spelling, replacement)
    return {pattern: _parse(cells, pattern) for pattern in _DAYS}


def _patterns_like(cell: str) -> Iterator[str]:
    """Yield each --date-format that could have written the cell, with a short or a long year."""
    day = re.sub(r" \d\d?:\d\d.*", "", cell).replace("%", "%%")
    fields = _FIELD.findall(day)
    opening, *separators = _FIELD.split(day)
    for order in ("dmy", "mdy", "ymd", "my", "ym"):
        if len(fields) == len(order):
            pattern = opening
            for letter, field, separator in zip(order, fields, separators, strict=True):
                if letter == "m" and field.isalpha():
                    letter = "b" if len(field) == 3 else "B"
                elif letter == "y" and len(field) == 4:
                    letter = "Y"
                pattern += f"%{letter}{separator}"
            yield pattern


def _complete(
    readings: dict[str, pl.Series], cells: pl.Series, dayfirst: bool | None
) -> dict[str, pl.Series]:
    """Keep the readings that cover every cell, and that agree with `dayfirst`."""
    if dayfirst is None and cells.str.contains(r"^\d\d?\. ?\d\d?\.").all():
        dayfirst = True  # as dates with dots are, wherever they are written
    complete = {pattern: times for pattern, times in readings.items() if not times.null_count()}
    if dayfirst is None:
        return complete
    other_way = r"%m\W+%d" if dayfirst else r"%d\W+%m"
    ruled_out = re.compile(rf"{other_way}|%y\W+%m\W")
    return {pattern: times for pattern, times in complete.items() if not ruled_out.match(pattern)}


def is_in_order(times: pl.Series) -> bool:
    return times.is_sorted() or times.is_sorted(descending=True)


def _in_order(readings: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """Keep the readings that put the rows in order. If none does, keep those that have a day."""
    in_order = {pattern: times for pattern, times in readings.items() if is_in_order(times)}
    whole_dates = {pattern: times for pattern, times in readings.items() if pattern.count("%") > 2}
    return in_order or whole_dates


def _guesses(cells: pl.Series, dayfirst: bool | None) -> dict[str, pl.Series]:
    readings = {pattern: _parse_stated(cells, pattern) for pattern in _patterns_like(cells[0])}
    return _in_order(_complete(readings, cells, dayfirst))


def _advice_on(patterns: Iterable[str]) -> str:
    flags = " or ".join(f"--date-format {shlex.quote(pattern)}" for pattern in patterns)
    return f"add {flags}" if flags else ""


def format_advice(numbers: pl.Series) -> str:
    """Advise the flag that would read these numbers as dates."""
    cells = as_text(numbers.drop_nulls().unique(maintain_order=True))
    if numbers.is_between(*YEARS).all():
        patterns = list(_guesses(cells, None)) if numbers.dtype.is_float() else ["%Y"]
    else:
        patterns = ["excel"] if numbers.is_between(3000, 80_000).all() else []
    return _advice_on(patterns) or "if they are dates, give their form with --date-format"


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        column = column.fill_nan(None)
    text = column.cast(pl.String).fill_null("")
    return text.str.strip_chars(PADDING).str.replace(r"^(\d+)\.0$", "$1")


def days_if_midnight(times: pl.Series) -> pl.Series:
    return times.dt.date() if (times.dt.truncate("1d") == times).all() else times


def holds_compact_dates(values: Array) -> bool:
    """Whether every value reads as 19630701 or 196307."""
    return values[0] > _FIRST_COMPACT and as_text(pl.Series(values)).str.contains(_COMPACT).all()


def _are_numbers(cells: pl.Series) -> bool:
    numbers = cells.str.contains(r"^[-+]?\d*[.,]?\d+([eE][-+]?\d+)?$")
    dated = cells.str.contains(_COMPACT + r"|^\d\d\.\d{4}$")
    return bool(numbers.sum() >= 0.5 * len(cells) and dated.sum() < 0.9 * len(cells))


def _all_alike(columns: list[pl.Series]) -> bool:
    return bool(columns) and all(column.equals(columns[0]) for column in columns)


def _settle(
    cells: pl.Series, place: Callable[[int], str], options: ReadOptions, for_order: bool
) -> pl.Series:
    """Return the only possible reading of the cells, or raise an error that says what is unclear.

    `place` describes a cell for that error, given its position. With `for_order`, several readings
    will do if they put the cells in the same order, and the result is then the cells' ranks.
    """
    attempts = _readings(cells, options)
    nearest = min(attempts.values(), key=pl.Series.null_count)
    if options.date_format and not nearest.null_count():
        return nearest
    readings = _complete(attempts, cells, options.dayfirst)
    if _all_alike(complete := list(readings.values())):
        return complete[0]
    likely = _in_order(readings) or _guesses(cells, options.dayfirst)
    ranks = [times.rank("dense") for times in likely.values()]
    if for_order and _all_alike(ranks):
        return ranks[0]
    if readings:
        cell = place((complete[0] != complete[-1]).arg_true()[0])
        raise ValueError(
            f"{cell} could have the day or the month first; add --dayfirst or --monthfirst"
        )
    raise ValueError(
        f"{place(nearest.is_null().arg_max() or 0)} is not a date with a four-digit year in the "
        f"form of the others; {_advice_on(likely) or 'correct it, or give its --date-format'}"
    )


def _read_dates(
    cells: pl.Series, place: Callable[[int], str], options: ReadOptions, for_order: bool
) -> pl.Series:
    """Read cells that are written as dates. A time with an offset keeps its local day and hour."""
    offsets = cells.str.extract(_OFFSET, 2)
    stated_without_zone = options.date_format and "z" not in options.date_format
    zoned = not stated_without_zone and offsets.null_count() < len(offsets)
    if zoned:
        cells = cells.str.replace(_OFFSET, "$1")
        options = replace(options, date_format=re.sub(" ?%[:#]*z", "", options.date_format or ""))
    times = _settle(cells, place, options, for_order)
    times = days_if_midnight(times) if times.dtype == pl.Datetime else times
    if times.dtype != pl.Datetime or not zoned:
        return times
    if offsets.null_count():
        cell = place(offsets.is_null().arg_true()[0])
        raise ValueError(
            f"{cell} has no time zone, but other times have one; give every time a zone"
        )
    return in_fitting_zone(times, offsets, options.messages)


def _read_counts(sheet: Sheet, j: int, cells: pl.Series) -> pl.Series:
    """Read a column of numbers, and turn Unix times and Excel's serial days into dates."""
    numbers = pl.Series(NumberReader(sheet).read(j)).fill_nan(None)
    pattern = sheet.options.date_format
    if pattern == "excel":
        seconds = ((numbers - _EXCEL_DAYS_TO_1970) * 86400).round()
        return days_if_midnight((seconds * 1e6).cast(pl.Int64).cast(pl.Datetime("us")))
    if ((numbers % 1 == 0) & (numbers.abs() < 2**63)).all():
        exact = as_text(sheet.labels(j)).cast(pl.Int64, strict=False)  # past a float's 16 digits
        numbers = numbers.cast(pl.Int64)
        numbers = exact.zip_with(exact.is_not_null() & numbers.is_not_null(), numbers)
    # Unix times come in seconds, milliseconds, microseconds or nanoseconds.
    latest = float(np.nanmax(numbers.abs().to_numpy(), initial=0))
    per_second = 1
    while latest / per_second > 1e11 and per_second < 10**9:
        per_second *= 1000
    recent = 6e8 < latest / per_second < 4.2e9  # from 1989 to 2103
    unix = recent and not cells.str.contains(_COMPACT_HOUR).all()
    if pattern != "%s" and not unix:
        return numbers
    sheet.options.messages.add(f"{sheet.header.titles[j]!r} was read as Unix times, in UTC")
    if per_second == 10**9:
        return days_if_midnight(numbers.cast(pl.Int64).cast(pl.Datetime("ns")))
    return days_if_midnight((numbers * (10**6 // per_second)).cast(pl.Int64).cast(pl.Datetime))


def are_ranks(times: pl.Series) -> bool:
    """Whether `read_times` gave the ranks of unclear dates in place of the dates."""
    return times.dtype.is_unsigned_integer()


def read_times(sheet: Sheet, j: int, for_order: bool = False) -> pl.Series:
    """Read column j as dates, or as numbers if it only counts the periods.

    With `for_order`, dates that are unclear but in a clear order come as their ranks.
    """
    column = sheet.values(j)
    options = sheet.options
    if column.dtype.is_temporal():
        return column
    if column.dtype.is_nested():
        raise ValueError(f"column {sheet.header.titles[j]!r} holds {column.dtype}, not dates")
    column = sheet.labels(j)
    if column.dtype != pl.String:
        column = as_text(column)
    # A panel has each date many times over.
    distinct = column.drop_nulls().unique(maintain_order=True)
    cells = as_text(distinct)
    present = ~is_missing(cells, options)
    distinct = distinct.filter(present)
    cells = cells.filter(present)
    counted = options.date_format in ("excel", "%s")
    if counted or not len(cells) or (not options.date_format and _are_numbers(cells)):
        return _read_counts(sheet, j, cells)

    def place(position: int) -> str:
        row = (column == distinct[position]).arg_true()[0]
        return f"{sheet.where(row, j)}: {cells[position]!r}"

    times = _read_dates(cells, place, options, for_order and not options.date_format)
    if len(times) == len(column):
        return times
    return times.gather(column.cast(pl.Enum(distinct), strict=False).to_physical())
