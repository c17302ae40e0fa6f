"""What a command shows of its result: a table, a picture, a summary and notes."""

import argparse
import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

import polars as pl

from fastbp._api.single import as_bulk
from fastbp._cli import output
from fastbp._cli.options import given, is_for_a_program
from fastbp._cli.used_columns import Columns
from fastbp._cli.window_dates import dates_for_windows, labelled_by_date
from fastbp._inputs.keys import read_key
from fastbp._inputs.row_pairing import Rows
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note
from fastbp._notes.catalogue import CATALOGUE
from fastbp._results import bulk_summary, single_summary
from fastbp._results.bulk import HetResults
from fastbp._results.single import HetResult
from fastbp._results.tidy import unused_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Result = HetResult | HetResults

# The summary of a path shows this many values of beta itself.
_SHORT_PATH = 16
_NEWER_THAN_DISCOVERY = "factor_", "chi2_pvalue"


class _Places:
    """Labels a row by where it is in the file."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns

    def __getitem__(self, row: int) -> str:
        return f"{self._columns.unit} {self._columns.places[row]}"


class _Dates:
    """Labels a row by its date, or by its place in the file if it has none."""

    def __init__(self, columns: Columns) -> None:
        self._dates = columns.time if columns.time_as_typed is None else columns.time_as_typed
        self._places = _Places(columns)

    def __getitem__(self, row: int) -> object:
        if self._dates is None or self._dates[row] is None:
            return self._places[row]
        # Read as a key, a date is shown as it is in the tables.
        return read_key("time", self._dates[row : row + 1], None, Rows(1, None), "time").levels[0]


def _single_table(result: HetResult, response: str, detail: str | None) -> pl.DataFrame:
    table: pl.DataFrame = as_bulk(result, response, estimates=detail == "full").to_polars()
    return table[:, : table.columns.index("nobs") + 1] if detail == "brief" else table


def _place_of_discovery(names: list[str]) -> int:
    """Return the position of `discovery`, which stays ahead of the columns released after it."""
    after_keys = range(names.index("status"), len(names))
    newer = (j for j in after_keys if names[j].startswith(_NEWER_THAN_DISCOVERY))
    return next(newer, len(names))


def _bulk_table(results: HetResults, arguments: argparse.Namespace) -> pl.DataFrame:
    table: pl.DataFrame = results.to_polars()
    if not (arguments.adjust or arguments.fdr):
        return table
    method = arguments.adjust or "bh"
    adjusted = results.adjusted_pvalue(method, **given(arguments, "alpha", "horizon"))
    column = pl.Series(unused_name("adjusted_pvalue", table.columns), adjusted.ravel())
    table.insert_column(table.columns.index("pvalue") + 1, column)
    if arguments.fdr:
        found = column.to_numpy() <= arguments.fdr
        column = pl.Series(unused_name("discovery", table.columns), found)
        table.insert_column(_place_of_discovery(table.columns), column)
    return table


def _across(arguments: argparse.Namespace) -> str | None:
    """Return the adjustment of the episodes for the number of series, if there is one."""
    # Episodes allow for the windows of their series in any case.
    return arguments.adjust if arguments.episodes and arguments.adjust != "windows" else None


def _table(result: Result, arguments: argparse.Namespace, columns: Columns) -> pl.DataFrame:
    if isinstance(result, HetResult):
        return _single_table(result, columns.responses[0], arguments.detail)
    if not arguments.episodes:
        return _bulk_table(result, arguments)
    options = given(arguments, "alpha", "horizon")
    return result.episodes(across=_across(arguments), **options).to_polars()


def _draw_rolling(results: HetResults, arguments: argparse.Namespace, ax: "Axes") -> None:
    """Mark the episodes of the table, in a figure that is tall enough to label its series."""
    from fastbp.plot._rolling import figure_height, rolling

    figure = cast("Figure", ax.figure)
    figure.set_figheight(max(figure.get_figheight(), figure_height(results)))
    level = arguments.alpha or USUAL_LEVEL
    rolling(results, ax, level=level, across=_across(arguments), horizon=arguments.horizon)


def _drawing(result: Result, arguments: argparse.Namespace) -> Callable[["Axes"], object]:
    from fastbp import plot

    command = arguments.command
    if isinstance(result, HetResult):
        return partial(plot.residuals if result.n_valid is None else plot.null_distribution, result)
    if command == "path":
        return partial(plot.path, result, level=arguments.alpha or USUAL_LEVEL)
    if command == "rolling":
        return partial(_draw_rolling, result, arguments)
    return partial(plot.qq if command == "scan" else plot.pvalues, result)


def _say_notes(
    result: Result, shown: Result, arguments: argparse.Namespace, columns: Columns
) -> Sequence[Note]:
    """Send the notes to standard error if a program is to read the output, or else return them."""
    # The warnings among them have gone to standard error already.
    notes = [note for note in result.notes if not CATALOGUE[note.code].warning]
    if not (is_for_a_program(arguments) or arguments.episodes):
        return notes
    for note in notes:
        columns.messages.warn(
            bulk_summary.with_examples(shown, note) if isinstance(shown, HetResults) else note
        )
    return []


def _print_for_reading(
    result: Result, table: pl.DataFrame, arguments: argparse.Namespace, notes: Sequence[Note]
) -> None:
    if arguments.episodes:
        output.print_episodes(table)
        return
    alpha = arguments.alpha or arguments.fdr or USUAL_LEVEL
    if isinstance(result, HetResult):
        print(single_summary.summarise(result, alpha, notes))
        return
    listed = arguments.command != "path" or len(table) > _SHORT_PATH
    if listed and (arguments.format or not arguments.out):
        verdicts = [name for name, dtype in table.schema.items() if dtype == pl.Boolean]
        verdict = verdicts[-1] if arguments.fdr else None
        output.print_listing(table, verdict, arguments.command == "rolling")
    print(bulk_summary.summarise(result, alpha, arguments.adjust or "bh", notes, arguments.horizon))


def report(result: Result, arguments: argparse.Namespace, columns: Columns) -> None:
    """Write the files that the flags ask for, and print the table or the summary."""
    if isinstance(result, HetResult):
        source = result._source._replace(index=_Places(columns))
        result = dataclasses.replace(result, _source=source)
    else:
        result._strongest.labels = _Dates(columns)
    dates = dates_for_windows(arguments, columns)
    shown = result
    if dates is not None and isinstance(result, HetResults):
        shown = labelled_by_date(result, dates)
    table = _table(result if is_for_a_program(arguments) else shown, arguments, columns)
    notes = _say_notes(result, shown, arguments, columns)
    if arguments.out:
        output.write_table(table, arguments.out)
    if arguments.plot:
        # Ambiguous dates are only text, which has no place on an axis of time.
        drawn = shown if columns.time_as_typed is None else result
        output.write_picture(_drawing(drawn, arguments), arguments.plot)
    if arguments.format == "csv":
        output.print_csv(table)
    elif arguments.format == "json":
        output.print_json(table)
    else:
        if dates is not None and arguments.out and (arguments.episodes or arguments.format):
            table = _table(shown, arguments, columns)
        _print_for_reading(shown, table, arguments, notes)
