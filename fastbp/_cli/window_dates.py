"""The dates that label rolling windows when there is no --time.

The printed table and the plot show the file's own dates. CSV, JSON and Parquet keep the row numbers
that programs rely on.
"""

import argparse
import dataclasses
import shlex

import polars as pl

from fastbp._cli.options import is_for_a_program
from fastbp._cli.order import flag_for_date_and_clock
from fastbp._cli.used_columns import Columns
from fastbp._files.dates import are_ranks, as_text, read_times
from fastbp._files.sheet import Sheet
from fastbp._inputs.keys import read_key
from fastbp._inputs.row_pairing import Rows
from fastbp._results.bulk import HetResults
from fastbp._results.tidy import Labels


def keep_dates_as_typed(sheet: Sheet, columns: Columns) -> None:
    """Keep the text of dates that are ambiguous, and so were read only as their ranks."""
    if columns.time is not None and are_ranks(columns.time):
        title = columns.time.name
        columns.time_as_typed = as_text(sheet.labels(sheet.header.titles.index(title))).alias(title)


def dates_for_windows(arguments: argparse.Namespace, columns: Columns) -> pl.Series | None:
    """Return the file's own dates, if they ordered the rows of a rolling test without --time."""
    if arguments.command != "rolling" or arguments.time or not columns.is_in_time_order:
        return None
    return columns.time if columns.time_as_typed is None else columns.time_as_typed


def _why_ambiguous(sheet: Sheet, title: str) -> str | None:
    """Say why the dates cannot be read, and which flag settles them."""
    try:
        read_times(sheet.without_messages(), sheet.header.titles.index(title))
    except ValueError as error:
        return str(error)
    return None


def note_row_numbers(sheet: Sheet, columns: Columns, arguments: argparse.Namespace) -> None:
    """Tell the user which output has row numbers in place of dates, and how to change that."""
    dates = dates_for_windows(arguments, columns)
    if dates is None:
        return
    ambiguity = None if columns.time_as_typed is None else _why_ambiguous(sheet, dates.name)
    if is_for_a_program(arguments):
        flag = flag_for_date_and_clock(sheet) or shlex.join(["--time", dates.name])
        also = f", and settle their form ({ambiguity})" if ambiguity else ""
        columns.messages.add(
            "CSV, JSON and Parquet label each window by the number of its last row, counted from 0 "
            f"in date order; for dates, add {flag}{also}"
        )
    if arguments.plot and ambiguity:
        columns.messages.add(f"the plot shows row numbers in place of dates, because {ambiguity}")


def labelled_by_date(results: HetResults, dates: pl.Series) -> HetResults:
    """Copy a rolling result, replacing each window's row number with that row's date."""
    *group_keys, row_numbers = results._axes.rows
    key = read_key("time", dates, None, Rows(len(dates), None), "time")
    labels = Labels(key.name, key.levels, key.row_codes()[row_numbers.values()])
    return dataclasses.replace(results, _axes=results._axes._replace(rows=[*group_keys, labels]))
