"""From parsed flags to a call of the library, and on to the output."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import polars as pl

from fastbp import _api
from fastbp._cli import output
from fastbp._cli.options import calendar_flag, given, library_options
from fastbp._cli.prepare import prepare
from fastbp._cli.report import Result, report
from fastbp._cli.request import KEY_FLAGS
from fastbp._cli.terminal import say_routine
from fastbp._cli.used_columns import Columns
from fastbp._common import require
from fastbp._files.dates import format_advice
from fastbp._files.messages import Messages, first_line
from fastbp._inputs.tables import Table
from fastbp._spelling import naming_flags

if TYPE_CHECKING:
    from distributed import Client

# Flags that pass unchanged to the one function that has them.
_OF_ONE_COMMAND = "betas", "window", "step", "min_nobs", "in_mean", "missing", "impute"


@contextlib.contextmanager
def _dask_client(address: str | None) -> Iterator["Client | None"]:
    """Connect to the Dask scheduler of --scheduler, if there is one."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler: no Dask scheduler answers at {address!r} ({error})") from None
    with client:
        if not client.nthreads():
            raise OSError(f"--scheduler: the cluster at {address!r} has no workers")
        yield client


def _table(columns: Columns, arguments: argparse.Namespace) -> Table:
    table = Table(columns.data)
    table.key_names = tuple(key.name for keys in columns.keys.values() for key in keys)
    if columns.time is not None:
        table.times = columns.time.to_physical().to_numpy()
    return table


def _window_times(columns: Columns, arguments: argparse.Namespace) -> pl.Series | None:
    time = columns.time if arguments.time else None
    if (flag := calendar_flag(arguments)) and time is not None and time.dtype.is_numeric():
        advice = format_advice(time)
        raise ValueError(f"{flag} needs dates, but {time.name!r} holds numbers; {advice}")
    return time


def _call(arguments: argparse.Namespace, columns: Columns, options: dict[str, Any]) -> Result:
    command = arguments.command
    names = columns.responses
    has_one_response = command != "batch" and len(arguments.y or []) == 1
    y = arguments.formula or (names[0] if has_one_response else names)
    options = options | given(arguments, *_OF_ONE_COMMAND)
    options["data"] = _table(columns, arguments)
    options |= {KEY_FLAGS[flag]: keys for flag, keys in columns.keys.items() if keys}
    if command == "scan":
        options["candidates"] = columns.candidates
    if command == "rolling":
        options["time"] = _window_times(columns, arguments)
    function: Callable[..., Result] = getattr(_api, f"het_{command}")
    return function(y, arguments.x, **options)


@naming_flags()
def run_command(arguments: argparse.Namespace, messages: Messages) -> None:
    options = library_options(arguments)
    for source in filter(None, [arguments.file, arguments.factors]):
        output.check_targets(source, arguments.out, arguments.plot)
    try:
        columns = prepare(arguments, messages)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OverflowError) as error:
        # A damaged file can hold what polars loads but cannot use, such as a year of 10**9.
        raise ValueError(f"the file's values cannot be used: {first_line(error)}") from None
    say_routine(messages)
    with _dask_client(arguments.scheduler) as client:
        result = _call(arguments, columns, options | {"executor": client})
    report(result, arguments, columns)
