"""Columns of text as dates. One format must read the whole column."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from fastbp._common import Array
from fastbp._files.forms import PADDING
from fastbp._files.numerals import is_missing, read_numbers
from fastbp._files.sheet import ReadOptions, Sheet
from fastbp._files.zones import in_own_zone

_YEAR, _MONTH = r"(1[6-9]|2[0-2])\d\d", "(0[1-9]|1[0-2])"
_COMPACT = rf"^{_YEAR}{_MONTH}(\d\d)?$"
_CLOCKS = " %H:%M:%S%.f", " %H:%M", " %I:%M:%S %p", " %I:%M %p"
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_FIRST_COMPACT = 160000
_EXCEL_DAYS_TO_1970 = 25569
_DAY_FIRST, _MONTH_FIRST = "%d-%m-%Y", "%m-%d-%Y"
_DAYS = "%Y-%m-%d", _DAY_FIRST, _MONTH_FIRST, "%d-%B-%Y", "%B-%d-%Y"
# Each spelling is first brought to numbers or a month's name, with dashes between.
_RESPELLINGS = {
    r"^[qQ]([1-4])[- /]?(\d{4})$": "${2}Q${1}",
    **{rf"^(\d{{4}})[- :]?[qQ]{q + 1}$": f"${{1}}-{3 * q + 1}" for q in range(4)},
    rf"^({_YEAR})(\d\d)(\d\d)( |$)": "${1}-${3}-${4}${5}",
    rf"^({_YEAR})[-/.:mM]?(\d\d?)$": "${1}-${3}-01",
    r"^(\d\d?|[A-Za-z]{3,9})[-/. ](\d{4})$": "${2}-${1}-01",
    r"^(\d{4})-([A-Za-z]+)-01$": "01-${2}-${1}",
    r"^(\d\d?)[-/. ]*([A-Za-z]{3,9})[-/., ]*(\d{4})": "${1}-${2}-${3}",
    r"^([A-Za-z]{3,9})[-/. ]+(\d\d?)[-/., ]+(\d{4})": "${1}-${2}-${3}",
    r"^(\d+)[-/.] ?(\d\d?)[-/.] ?(\d+)": "${1}-${2}-${3}",
    r"(\d)T(\d)": "${1} ${2}",
    r"^\d\d?-\w+-\d\d?( .*)?$": "no century",
}


def _parse(cells: pl.Series, day: str, clocks: tuple[str, ...] = _CLOCKS) -> pl.Series:
    """Null where a cell does not fit."""
    parsed = None
    for clock in ("", *clocks):
        attempt = cells.str.to_datetime(day + clock, time_unit="us", strict=False)
        attempt = attempt.dt.replace_time_zone(None)
        parsed = attempt if parsed is None else parsed.fill_null(attempt)
        if not parsed.null_count():
            break
    assert parsed is not None
    return parsed


def _readings(cells: pl.Series, options: ReadOptions) -> dict[str, pl.Series]:
    if options.date_format:
        try:
            return {"stated": _parse(cells, options.date_format, ())}
        except pl.exceptions.PolarsError:
            raise ValueError(
                f"--date-format: {options.date_format!r} is not a date format"
            ) from None
    if cells.str.contains(r"^\d{4}-\d\d-\d\d($|[ T])").all():
        return {"iso": _parse(cells.str.replace("T", " ", literal=True), "%Y-%m-%d")}
    # Dates with dots are day first wherever they are written.
    dotted = cells.str.contains(r"^\d\d?\. ?\d\d?\.").all()
    dayfirst = True if options.dayfirst is None and dotted else options.dayfirst
    ruled_out = {True: _MONTH_FIRST, False: _DAY_FIRST, None: None}[dayfirst]
    for pattern, replacement in _RESPELLINGS.items():
        cells = cells.str.replace(pattern, replacement)
    return {day: _parse(cells, day) for day in _DAYS if day != ruled_out}


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        column = column.fill_nan(None)
    text = column.cast(pl.String).fill_null("")
    return text.str.strip_chars(PADDING).str.replace(r"^(\d+)\.0$", "$1")


def _at_midnight(times: pl.Series) -> bool:
    return (times.dt.truncate("1d") == times).all()


def holds_compact_dates(values: Array) -> bool:
    """Whether every value reads as 19630701 or 196307."""
    if not values[0] > _FIRST_COMPACT:
        return False
    return _as_text(pl.Series(values)).str.contains(_COMPACT).all()


def _just_count(cells: pl.Series) -> bool:
    counts = cells.str.contains(r"^[-+]?\d*[.,]?\d+([eE][-+]?\d+)?$")
    dated = cells.str.contains(_COMPACT + r"|^\d\d\.\d{4}$")
    return bool(2 * counts.sum() >= len(cells) >= 2 * dated.sum())


def _read_dates(cells: pl.Series, place: Callable[[int], str], options: ReadOptions) -> pl.Series:
    """Times with an offset keep their local day and clock."""
    offsets = cells.str.extract(_OFFSET, 2)
    own_format = options.date_format and "z" not in options.date_format
    zoned = not own_format and offsets.null_count() < len(offsets)
    if zoned and options.date_format:
        options = replace(options, date_format=re.sub(" ?%[:#]*z", "", options.date_format))
    readings = _readings(cells.str.replace(_OFFSET, "$1") if zoned else cells, options)
    best = min(readings.values(), key=pl.Series.null_count)
    if best.null_count():
        raise ValueError(
            f"{place(best.is_null().arg_true()[0])} is not a date with a four-digit year in the "
            "form of the others; mend it, or give the form with --date-format, such as %d/%m/%y"
        )
    for other in readings.values():
        if not other.null_count() and not other.equals(best):
            raise ValueError(
                f"{place((other != best).arg_true()[0])} could be day first or month first; "
                "settle it with --dayfirst or --monthfirst"
            )
    if _at_midnight(best):
        return best.dt.date()
    if zoned and offsets.null_count():
        raise ValueError(f"{place(offsets.is_null().arg_true()[0])} has no time zone, as others do")
    return in_own_zone(best, offsets, options.notes) if zoned else best


def read_times(sheet: Sheet, j: int) -> pl.Series:
    """Dates or, if the column just counts, numbers."""
    column, options = sheet.values(j), sheet.options
    if column.dtype.is_temporal():
        return column
    if column.dtype.is_nested():
        raise ValueError(f"column {sheet.header.titles[j]!r} holds {column.dtype}, not dates")
    if options.date_format == "excel":
        days = pl.Series(read_numbers(sheet, j)).fill_nan(None) - _EXCEL_DAYS_TO_1970
        times = ((days * 86400).round() * 1e6).cast(pl.Int64).cast(pl.Datetime)
        return times.dt.date() if _at_midnight(times) else times
    column = sheet.labels(j)
    if column.dtype != pl.String:
        column = _as_text(column)
    # A panel has each date many times over.
    distinct = column.drop_nulls().unique(maintain_order=True)
    cells = _as_text(distinct)
    present = ~is_missing(cells, options)
    distinct, cells = distinct.filter(present), cells.filter(present)
    if not options.date_format and _just_count(cells):
        numbers = pl.Series(read_numbers(sheet, j)).fill_nan(None)
        return (
            numbers.cast(pl.Int64)
            if ((numbers % 1 == 0) & (numbers.abs() < 2**63)).all()
            else numbers
        )

    def place(position: int) -> str:
        row = (column == distinct[position]).arg_true()[0]
        return f"{sheet.where(row, j)}: {cells[position]!r}"

    times = _read_dates(cells, place, options)
    if len(times) == len(column):
        return times
    return times.gather(column.cast(pl.Enum(distinct), strict=False).to_physical())
