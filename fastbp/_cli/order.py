"""Puts the rows of each series in date order."""

import contextlib
from dataclasses import replace

import numpy as np
import polars as pl

from fastbp._cli.columns import NO_ROW, Columns, side_by_side
from fastbp._files.dates import read_times
from fastbp._files.sheet import Sheet

_NUMBERED_DATES = "date", "year", "fyear", "yr"
# Dates that are unclear may still be in a clear order.
_READINGS = [{"dayfirst": True}, {"dayfirst": False}] + [
    {"date_format": form}
    for form in ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%m-%y", "%m-%d-%y", "%d-%b-%y")
]


def date_column(sheet: Sheet) -> int | None:
    """The file's own dates, or else the numbers that stand for them, such as years."""
    if sheet.dates is not None:
        return sheet.dates
    return min(sheet.header.all_matches(list(_NUMBERED_DATES)), default=None)


def own_times(sheet: Sheet) -> pl.Series | None:
    """Without --time: something that orders the rows as the file's dates do."""
    if (j := date_column(sheet)) is None:
        return None
    title = sheet.header.titles[j]
    try:
        return read_times(sheet, j).alias(title)
    except ValueError as error:
        doubt = error
    ranks = []
    for reading in _READINGS:
        with contextlib.suppress(ValueError):
            options = replace(sheet.options, **reading)
            ranks.append(read_times(replace(sheet, options=options), j).rank("dense"))
    if ranks and all(rank.equals(ranks[0]) for rank in ranks):
        return ranks[0].alias(title)
    sheet.options.notes.add(
        f"the rows are taken in the file's order, which was not checked: {doubt}"
    )
    return None


def _directions(columns: Columns) -> tuple[int, int, int]:
    """How many rows are earlier than the one before them, at the same time, and later."""
    assert columns.time is not None
    previous = columns.previous()
    times = columns.time.to_physical().to_numpy()
    follows, before = previous != NO_ROW, times[previous]
    earlier, same, later = (
        int(np.count_nonzero(follows & compare(times, before)))
        for compare in (np.less, np.equal, np.greater)
    )
    return earlier, same, later


def put_in_order(columns: Columns, named: bool, only_turn: bool) -> int:
    """Returns how many rows repeat a time of their series.

    `named` is whether --time was given. With `only_turn`, rows in no order at all stay so.
    """
    if columns.time is None:
        return 0
    earlier, repeats, later = _directions(columns)
    if not earlier:
        return repeats
    name = columns.time.name
    keys = side_by_side([*columns.groups, columns.time])
    repeats = len(placed := keys.drop_nulls()) - placed.n_unique()
    if later and only_turn:
        return repeats
    if later and repeats and not named:
        columns.notes.warn(
            f"the dates in {name!r} are not in order, but repeat; only --time sorts them"
        )
        return repeats
    rows = keys.with_row_index("row")
    if not later:
        rows = rows.reverse()  # so that rows of one date are turned round too
    columns.take(rows.sort(keys.columns, maintain_order=True, nulls_last=True)["row"].to_numpy())
    found = "are not in order" if later else "run from newest to oldest"
    columns.notes.add(f"the dates in {name!r} {found}, so the rows were put in date order")
    return repeats
