"""From the files to the columns that the library is given, step by step."""

import argparse
import contextlib
import dataclasses

import numpy as np
import polars as pl

from fastbp._cli import checks
from fastbp._cli.excess import make_excess_returns, times_to_match
from fastbp._cli.factors import Factors, open_factors
from fastbp._cli.options import given
from fastbp._cli.order import (
    ORDER_ADVICE,
    date_column,
    falls_anywhere,
    find_times,
    flag_for_date_and_clock,
    named_times,
    put_in_order,
    repeats,
)
from fastbp._cli.prefixes import FACTORS, FIRST, names_for, wanted_from
from fastbp._cli.request import Request, order_matters
from fastbp._cli.selection import Selection
from fastbp._cli.used_columns import Columns
from fastbp._cli.window_dates import keep_dates_as_typed, note_row_numbers
from fastbp._common import Array
from fastbp._files.dates import read_times
from fastbp._files.formats import open_sheet
from fastbp._files.messages import Messages
from fastbp._files.sheet import Header, ReadOptions, Sheet


def _times(sheet: Sheet, arguments: argparse.Namespace) -> pl.Series | None:
    """Read the times that --time names, or else the file's own if the command has use for them."""
    if arguments.time:
        prefix = FIRST if arguments.factors else ""
        names = [name.removeprefix(prefix) for name in arguments.time]
        return named_times(sheet, names).alias(" ".join(arguments.time))
    j = date_column(sheet)
    if arguments.factors and j is not None:
        return read_times(sheet, j).alias(sheet.header.titles[j])
    if not arguments.order and (arguments.factors or order_matters(arguments)):
        return find_times(sheet)
    # Here the dates serve only --rf and the library's notes, so unreadable ones are no error.
    if j is not None and not arguments.order and (arguments.rf or arguments.serial is None):
        with contextlib.suppress(ValueError):
            return read_times(sheet.without_messages(), j, for_order=True)
    return None


def _check_repeats(
    sheet: Sheet, columns: Columns, arguments: argparse.Namespace, is_undated: Array
) -> None:
    """Deal with rows that have the same time as another row of their series."""
    # A row without a date has borrowed its neighbour's, and that is no repeat.
    repeated = repeats(columns, pl.Series(is_undated)) & ~is_undated
    if not repeated.any():
        return
    if arguments.returns and not (arguments.time and arguments.order):
        with_same_values = repeats(columns, *map(pl.Series, columns.data.values()))
        if (with_same_values == repeated).all():
            columns.leave_out(repeated, "the same date and values as an earlier row")
            return
    if arguments.order:
        return
    found = f"an earlier row's time is repeated on {columns.where(repeated)}"
    advice = (
        "if the file holds several series, use grouped or rolling and name their key with --by; "
        f"if one series has several rows to a date, {ORDER_ADVICE}"
    )
    if len(arguments.time) < 2 and (flag := flag_for_date_and_clock(sheet)):
        advice = f"the time of day has a column of its own, so name both columns with {flag}"
    if arguments.returns:
        raise ValueError(f"--returns needs one price for each date, but {found}; {advice}")
    columns.messages.warn(f"{found}; {advice}")


def _order(sheet: Sheet, columns: Columns, arguments: argparse.Namespace) -> None:
    """Put each series in time order, by --order, by --time or by the file's own dates."""
    if arguments.order == "newest-first":
        columns.take(np.arange(len(columns.places))[::-1])
    # Given the times, a rolling test sorts for itself, and has a result for each row of the file.
    self_sorting = arguments.command == "rolling" and bool(arguments.time) and not arguments.returns
    undated_places = columns.places[:0]
    if arguments.returns or (arguments.time and not self_sorting):
        keys = [key for key in (*columns.groups, columns.time) if key is not None]
        rows, cause = columns.gaps({key.name: key for key in keys}, arguments.nan_policy)
        columns.leave_out(rows, cause)
    elif columns.time is not None and not arguments.time:
        undated_places = columns.places[columns.time.is_null().to_numpy()]
        columns.time = columns.time.fill_null(strategy="forward").fill_null(strategy="backward")
    if arguments.time and arguments.order and falls_anywhere(columns):
        raise ValueError(
            f"--order {arguments.order} contradicts the times that --time names; if the file holds "
            "several series, name their key with --by, and otherwise correct or leave out --order"
        )
    if columns.time is not None:
        put_in_order(columns, named=bool(arguments.time), only_reverse=self_sorting)
        _check_repeats(sheet, columns, arguments, np.isin(columns.places, undated_places))
    elif arguments.returns and not arguments.order:
        columns.messages.warn(
            "the file has no dates, so the prices are taken to run from oldest to newest; "
            + ORDER_ADVICE
        )


def _report_gaps(columns: Columns, arguments: argparse.Namespace) -> None:
    """Report missing values. One in a response or candidate affects only its own regression."""
    imputed = set(columns.candidates if arguments.impute else ())
    lists = columns.candidates, columns.responses
    several = {name for names in lists if len(names) > 1 for name in names}
    data = {name: column for name, column in columns.data.items() if name not in imputed}
    separate = {name: column for name, column in data.items() if name in several}
    shared = {name: column for name, column in data.items() if name not in several}
    shared |= {key.name: key for keys in columns.keys.values() for key in keys}
    if arguments.time and arguments.command == "rolling" and columns.time is not None:
        shared[columns.time.name] = columns.time
    wordings = (shared, "left out {}"), (separate, "left {} out of their own regressions")
    for some, wording in wordings:
        rows, cause = columns.gaps(some, arguments.nan_policy)
        if rows.any() and arguments.nan_policy == "propagate":
            columns.messages.add(f"{cause} on {columns.where(rows)}")
        elif rows.any():
            columns.messages.add(f"{wording.format(columns.where(rows))}: {cause}")


def _read_options(arguments: argparse.Namespace, messages: Messages) -> ReadOptions:
    flags = [field.name for field in dataclasses.fields(ReadOptions)]
    return ReadOptions(**given(arguments, *flags), messages=messages)


def _factors_options(arguments: argparse.Namespace, first: Header) -> ReadOptions:
    """Combine --factors-flags with --na and --dayfirst, which apply to both files."""
    options = _read_options(arguments.factors_flags, Messages())
    for code in arguments.na or []:
        column_name, _, _ = code.rpartition("=")
        if not (column_name and first.matches(column_name)):
            options.na.append(code)
    options.na = names_for(FACTORS, options.na)
    if options.dayfirst is None:
        options.dayfirst = arguments.dayfirst
    return options


def _match_rows(sheet: Sheet, times: pl.Series, factors: Factors) -> None:
    if factors.is_intraday and times.dtype != pl.Datetime:
        advice = "name a column of times with --time, or use daily factors"
        if flag := flag_for_date_and_clock(sheet):
            advice = f"name the date and the time of day together, with {flag}"
        raise ValueError(
            f"{factors.source} has several rows to a day, but {times.name!r} in the first file has "
            f"no time of day; {advice}"
        )
    factors.match(times, sheet.options.messages)


def prepare(arguments: argparse.Namespace, messages: Messages) -> Columns:
    """Read the columns that the flags name, put their rows in order, and take any returns."""
    request = Request(arguments)
    wanted = request.wanted
    options = _read_options(arguments, messages)
    if arguments.factors:
        wanted = wanted_from(FIRST, wanted)
        options.na = names_for(FIRST, options.na)
    with contextlib.ExitStack() as files:
        sheet = files.enter_context(open_sheet(arguments.file, wanted, options))
        if sheet.header.remark:
            messages.add(sheet.header.remark)
        columns = Columns(sheet.places, sheet.unit, messages, time=_times(sheet, arguments))
        if arguments.command == "rolling":
            keep_dates_as_typed(sheet, columns)
        factors = None
        if arguments.factors:
            names = request.wanted.numbers
            times = times_to_match(columns)
            options = _factors_options(arguments, sheet.header)
            opening = open_factors(arguments.factors, names, options, messages)
            factors = files.enter_context(opening)
            _match_rows(sheet, times, factors)
        selection = Selection(sheet, wanted, request, columns, factors)
        selection.read()
        selection.check_codes(arguments.na or [])
        checks.warn_of_codes(columns, arguments.missing)
        if order_matters(arguments):
            _order(sheet, columns, arguments)
        screens_columns = arguments.command == "batch" or request.finds_responses
        if not arguments.returns and (screens_columns or factors):
            checks.warn_of_odd_responses(columns)
        if arguments.returns or factors or arguments.rf or arguments.percent:
            make_excess_returns(columns, arguments, factors)
        note_row_numbers(sheet, columns, arguments)
    _report_gaps(columns, arguments)
    return columns
