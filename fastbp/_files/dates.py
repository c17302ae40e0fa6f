"""Columns of text as dates. One format must read the whole column."""

import numpy as np
import polars as pl

from fastbp._files.numerals import is_missing, read_numbers
from fastbp._files.sheet import ReadOptions, Sheet

_YEAR, _MONTH = r"(1[6-9]|2[0-2])\d\d", "(0[1-9]|1[0-2])"
_COMPACT = rf"^{_YEAR}{_MONTH}(\d\d)?$"
_CLOCKS = " %H:%M:%S%.f", " %H:%M", " %I:%M:%S %p", " %I:%M %p", " %H:%M:%S%.f%#z"
_EXCEL_DAYS_TO_1970 = 25569
_DAY_FIRST, _MONTH_FIRST = "%d-%m-%Y", "%m-%d-%Y"
_DAYS = "%Y-%m-%d", _DAY_FIRST, _MONTH_FIRST, "%d-%B-%Y", "%B-%d-%Y"
# Each spelling is first brought to numbers or a month's name, with dashes between.
_RESPELLINGS = {
    rf"^({_YEAR})(\d\d)(\d\d)$": "${1}-${3}-${4}",
    rf"^({_YEAR})[-/.mM]?(\d\d?)$": "${1}-${3}-01",
    r"^(\d\d?|[A-Za-z]{3,9})[-/. ](\d{4})$": "${2}-${1}-01",
    r"^(\d{4})-([A-Za-z]+)-01$": "01-${2}-${1}",
    r"^(\d\d?)[-/. ]*([A-Za-z]{3,9})[-/., ]*(\d{4})": "${1}-${2}-${3}",
    r"^([A-Za-z]{3,9})[-/. ]+(\d\d?)[-/., ]+(\d{4})": "${1}-${2}-${3}",
    r"^(\d+)[-/.] ?(\d\d?)[-/.] ?(\d+)": "${1}-${2}-${3}",
    r"(\d)T(\d)": "${1} ${2}",
    r"^\d\d?-\w+-\d\d?( .*)?$": "no century",
}


def _parse(cells: pl.Series, day: str, clocks: tuple[str, ...] = _CLOCKS) -> pl.Series:
    """Null where a cell does not fit. Times with an offset become UTC."""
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
    return column.cast(pl.String).fill_null("").str.strip_chars().str.replace(r"^(\d+)\.0$", "$1")


def _without_midnight(times: pl.Series) -> pl.Series:
    return times.dt.date() if (times.dt.truncate("1d") == times).all() else times


def holds_compact_dates(sheet: Sheet, j: int) -> bool:
    """Whether every value reads as 19630701 or 196307."""
    column = sheet.column(j)
    if column.dtype.is_nested() or not len(column):
        return False
    return all(_as_text(part).str.contains(_COMPACT).all() for part in (column[:1], column))


def read_times(sheet: Sheet, j: int, options: ReadOptions) -> pl.Series:
    """Dates or, if the column just counts, numbers."""
    column = sheet.column(j)
    if column.dtype.is_temporal():
        return column
    if options.date_format == "excel":
        days = pl.Series(read_numbers(sheet, j, options)).fill_nan(None) - _EXCEL_DAYS_TO_1970
        return _without_midnight(((days * 86400).round() * 1e6).cast(pl.Int64).cast(pl.Datetime))
    cells = _as_text(column)
    distinct = cells.unique(maintain_order=True)
    distinct = distinct.filter(~is_missing(distinct, options))
    counts = distinct.str.contains(r"^[-+]?\d*[.,]?\d+([eE][-+]?\d+)?$")
    dated = distinct.str.contains(_COMPACT + r"|^\d\d\.\d{4}$")
    if not options.date_format and 2 * counts.sum() >= len(distinct) >= 2 * dated.sum():
        numbers = pl.Series(read_numbers(sheet, j, options)).fill_nan(None)
        return numbers.cast(pl.Int64) if (numbers % 1 == 0).all() else numbers

    def place(position: int) -> str:
        row = int(np.argmax((cells == distinct[position]).to_numpy()))
        return f"{sheet.where(row, j)}: {distinct[position]!r}"

    readings = _readings(distinct, options)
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
    best = _without_midnight(best)
    return cells.replace_strict(distinct, best, default=None, return_dtype=best.dtype)
