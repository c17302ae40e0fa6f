"""Puts the rows of each series in date order."""

import re

import polars as pl

from fastbp._cli.columns import NO_ROW, Columns, side_by_side
from fastbp._common import Array
from fastbp._files.dates import as_text, read_times
from fastbp._files.forms import is_date_name
from fastbp._files.sheet import Sheet, fold

_NUMBERED_DATES = ["date", "year", "fyear", "yr"]
_COUNTERS = "t", "time", "period", "day", "week", "month", "quarter", "dates", "years"
_TIME_NAME = re.compile(r"date|time|day|week|year|epoch|unix|^ts$|_at$|created")
_YEAR_OR_CLOCK = r"(^|\D)(19|20)\d\d(\D|$)|\d:\d\d"
_FEWEST_TIMES = 5


def date_column(sheet: Sheet) -> int | None:
    """The file's own dates, or else the numbers that stand for them, such as years."""
    if sheet.dates is not None:
        return sheet.dates
    return min(sheet.header.all_matches(_NUMBERED_DATES), default=None)


def _looks_like_times(sheet: Sheet, j: int) -> bool:
    """Of the first column, or one with a name like a time's. Raises if only the user can tell."""
    name, column = fold(sheet.header.names[j]), sheet.labels(j)
    if column.dtype.is_nested():
        return False
    cells = as_text(column.drop_nulls().unique(maintain_order=True))
    numbers = cells.cast(pl.Float64, strict=False).drop_nulls()
    if len(cells) < _FEWEST_TIMES:
        return False
    if 2 * len(numbers) < len(cells):
        named = is_date_name(name) or name in _COUNTERS
        return cells.str.count_matches(r"\d" if named else _YEAR_OR_CLOCK).quantile(0.1) != 0
    falls = numbers.is_sorted(descending=True)
    if numbers[0] > 1e8 and (falls or numbers.is_sorted() or is_date_name(name)):
        return read_times(sheet, j).dtype.is_temporal() or bool(_TIME_NAME.search(name))
    if falls and (name in _COUNTERS or is_date_name(name)):
        title = sheet.header.titles[j]
        raise ValueError(f"{title!r} counts down; if it is the time, add --time {title!r}")
    return False


def find_times(sheet: Sheet) -> pl.Series | None:
    """Without --time: something that orders the rows as the file's times do, if it has any."""
    names = list(map(fold, sheet.header.names))
    likely = [
        j
        for j, name in enumerate(names)
        if j == 0 or name in _COUNTERS or is_date_name(name) or _TIME_NAME.search(name)
    ]
    try:
        j = date_column(sheet)
        if j is None:
            j = next((j for j in likely if _looks_like_times(sheet, j)), None)
        if j is None:
            return None
        times = read_times(sheet, j, for_order=True).alias(sheet.header.titles[j])
        _check_digits(times)
    except ValueError as error:
        raise ValueError(
            f"the order of the rows matters, but {error}; or state the order, with "
            "--order oldest-first or --order newest-first"
        ) from None
    return times


def _check_digits(times: pl.Series) -> None:
    """Numbers such as 31032021 do not sort as the dates that they may be."""
    if times.dtype == pl.Int64 and times.is_between(10_000, 31_129_999).all():
        distinct = times.drop_nulls().unique(maintain_order=True)
        if (distinct > 10**5).any() and not (distinct.is_sorted() or distinct[::-1].is_sorted()):
            raise ValueError(
                f"{times.name!r} holds numbers in no order; give their form, as in --date-format "
                f"%d%m%Y, or sort by them with --time {times.name!r}"
            )


def repeats(columns: Columns, *others: pl.Series) -> Array:
    """Marks the rows that have the time of an earlier one in their series, and its `others`."""
    assert columns.time is not None
    keys = side_by_side([*columns.groups, columns.time, *others])
    seen = ~pl.struct(pl.all()).is_first_distinct() & pl.all_horizontal(pl.all().is_not_null())
    return keys.select(seen).to_series().to_numpy()


def put_in_order(columns: Columns, named: bool, only_turn: bool) -> None:
    """`named` is whether --time was given. With `only_turn`, rows in no order at all stay so."""
    assert columns.time is not None
    name, times = columns.time.name, columns.time.to_physical().to_numpy()
    previous = columns.previous()
    follows = previous != NO_ROW
    earlier, later = (follows & (times < times[previous])), (follows & (times > times[previous]))
    if not earlier.any() or (later.any() and only_turn):
        return
    if later.any() and not named and repeats(columns).any():
        columns.notes.warn(f"the dates in {name!r} are not in order, but repeat; --time sorts them")
        return
    keys = side_by_side([*columns.groups, columns.time])
    rows = keys.with_row_index("row")
    if not later.any():
        rows = rows.reverse()  # so that rows of one date are turned round too
    columns.take(rows.sort(keys.columns, maintain_order=True, nulls_last=True)["row"].to_numpy())
    found = "are not in order" if later.any() else "run from newest to oldest"
    columns.notes.add(f"the dates in {name!r} {found}, so the rows were put in date order")
