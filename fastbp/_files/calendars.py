"""Series that lie side by side, each with its own dates, are matched by those dates."""

import bisect
import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from fastbp._files.cell_forms import TIME_NAMES
from fastbp._files.dates import is_in_order, read_times
from fastbp._files.sheet import Header, Sheet, Wanted, fold


def matching_rows(times: pl.Series, among: pl.Series) -> pl.Series:
    """Return the row of `among` that holds each of the times, or null if none does."""
    rows = among.is_not_null().arg_true()
    return times.replace_strict(among[rows], rows, default=None)


def _date_columns(sheet: Sheet) -> list[int]:
    """Find the columns that are written as dates, or that share a name such as Year."""
    found = set(sheet.date_columns)
    for name in TIME_NAMES:
        alike = sheet.header.all_matches([name, f"{name}.1", f"{name}.2"])  # as pandas numbers them
        if len(alike) > 1:
            found |= alike
    return sorted(found)


def _starts_a_series(header: Header, first: int, j: int) -> bool:
    """Whether the dates in column j belong to another series than those in column `first`.

    They do if they follow an empty column, or if the two names differ only by a number.
    """
    stems = {re.sub(r"[\W\d_]", "", fold(header.names[k])) for k in (first, j)}
    return len(stems) == 1 or not header.names[j - 1] or {first, j} <= set(header.matches("date"))


def _dates_of(j: int, date_columns: list[int]) -> int:
    """Return the nearest column of dates to the left of column j, or else the first one."""
    return date_columns[max(bisect.bisect_right(date_columns, j) - 1, 0)]


def _warn_if_they_differ(sheet: Sheet, date_columns: set[int]) -> None:
    """Only warn, since one row can have two dates, such as those of an order and its delivery."""
    first, *others = (sheet.labels(j) for j in sorted(date_columns))
    if first.drop_nulls().is_unique().all() and not all(map(first.equals, others)):
        titles = " and ".join(repr(sheet.header.titles[j]) for j in sorted(date_columns))
        sheet.options.messages.warn(
            f"the dates in {titles} differ; if each column of dates belongs to the columns after "
            "it, add --pair-by date, and otherwise add --pair-by row"
        )


def _rows_by_date(sheet: Sheet, base: int, j: int) -> pl.Series:
    """For each date in column `base`, find the row in which column j has the same date."""
    times = read_times(sheet, base)
    others = read_times(sheet, j).cast(times.dtype)
    known = others.drop_nulls()
    is_series = (is_in_order(known) or sheet.options.pair_by) and known.is_unique().all()
    rows = matching_rows(times, others) if is_series else None
    if rows is None or not rows.count():
        raise ValueError(
            f"columns {base + 1} and {j + 1} hold different dates, and cannot be matched because "
            "the dates repeat, are out of order or never agree; if the cells of each row belong "
            "together, add --pair-by row"
        )
    sheet.options.messages.add(
        f"matched the series that starts in column {j + 1} by its own dates, which include "
        f"{rows.count():,} of the {times.count():,} dates in column {base + 1}"
    )
    return rows


def match_series(sheet: Sheet, wanted: Wanted) -> Sheet:
    """Line up every series with the dates of the one that holds the first wanted column."""
    header = sheet.header
    pair_by = sheet.options.pair_by
    dates = _date_columns(sheet)
    everything = range(len(header.names))
    used = [j for name in wanted.numbers for j in header.matches(name)]
    if wanted.everything:
        used += everything
    used = [j for j in used if j not in dates]
    if len(dates) < 2 or not used:
        return sheet
    first, *others = dates
    starts = [first, *(j for j in others if pair_by or _starts_a_series(header, first, j))]
    in_use = {_dates_of(j, dates) for j in used}
    if len(in_use) > 1 and not in_use <= set(starts):
        _warn_if_they_differ(sheet, in_use)
    base = _dates_of(used[0], starts)
    header.passed_over |= {j: "dates" for j in starts if j != base}
    if len(starts) == 1 or pair_by == "row":
        return sheet
    rows = {
        j: _rows_by_date(sheet, base, j)
        for j in sorted({_dates_of(j, starts) for j in used})
        if not sheet.labels(j).equals(sheet.labels(base))
    }
    moved = {j: rows[_dates_of(j, starts)] for j in everything if _dates_of(j, starts) in rows}

    def matched(read: Callable[[int], pl.Series]) -> Callable[[int], pl.Series]:
        return lambda j: read(j).gather(moved[j]) if j in moved else read(j)

    values = matched(sheet.values)
    labels = matched(sheet.labels)
    return replace(sheet, values=values, labels=labels, dates=base, moved=moved)
