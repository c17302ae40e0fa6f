"""From parsed flags to a call of the library, and on to the output."""

import argparse
import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastbp import _api
from fastbp._api.assemble import as_bulk
from fastbp._cli import output
from fastbp._cli.columns import Columns
from fastbp._cli.prepare import prepare
from fastbp._cli.request import is_kind_of_z
from fastbp._common import require, shortlist
from fastbp._inputs.times import read_window
from fastbp._options import Arch, Bootstrap, MonteCarlo, read_options
from fastbp._results.bulk import HetResults
from fastbp._results.single import HetResult

_PASSED_ON = "beta variant intercept weights start nan_policy tol max_iter workers progress"


def _given(arguments: argparse.Namespace, names: Any) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _check_model(arguments: argparse.Namespace) -> None:
    command = arguments.command
    if arguments.formula and (arguments.y or arguments.x):
        raise ValueError("--formula takes the place of --y and --x; give one or the other")
    if not (arguments.formula or arguments.y or command == "batch"):
        raise ValueError("name the response with --y, or give --formula")
    if command in ("test", "path") and len(arguments.y or []) > 1:
        raise ValueError(f"{command} takes one --y; the batch command takes many")
    if not (arguments.formula or arguments.x or arguments.z or arguments.z_columns) and (
        arguments.arch is None
    ):
        raise ValueError("name the regressors with --x, or give --formula, --z or --arch")
    if arguments.prices and not arguments.returns:
        raise ValueError("--prices needs --returns, which says what kind of returns to take")
    if arguments.returns and arguments.percent in ("responses", "both"):
        raise ValueError("--returns gives fractions, so --percent can only be factors or neither")


def _library_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = _given(arguments, _PASSED_ON.split())
    if arguments.arch is not None:
        options["z"] = Arch(arguments.arch)
    elif is_kind_of_z(arguments.z):
        options["z"] = arguments.z[0]
    elif arguments.z or arguments.z_columns:
        options["z"] = arguments.z or arguments.z_columns
    resampling = _given(arguments, ("n_resamples", "rng", "stop_after"))
    if arguments.method in ("bootstrap", "montecarlo"):
        options["method"] = (Bootstrap if arguments.method == "bootstrap" else MonteCarlo)(
            **resampling
        )
    elif resampling:
        raise ValueError(
            "--n-resamples, --seed and --stop-after need --method bootstrap or montecarlo"
        )
    read_options(arguments.command, options)
    return options


def _window(text: str) -> Any:
    return int(text) if text.lstrip("-").isdecimal() else text


def _is_calendar(text: str) -> bool:
    return not isinstance(read_window(_window(text)), int | None)


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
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


@contextlib.contextmanager
def _unforeseen_values() -> Iterator[None]:
    """A damaged file can hold what polars loads but cannot work with, such as a year of 10**9."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OverflowError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise ValueError(f"the file's values cannot be used: {reason}") from None


def _call(arguments: argparse.Namespace, columns: Columns, options: dict[str, Any]) -> Any:
    command, names = arguments.command, columns.responses
    y = arguments.formula or (names if command == "batch" or len(names) > 1 else names[0])
    options = options | {"data": columns.data} | _given(arguments, ("betas", "step", "min_nobs"))
    if columns.groups:
        options["groups"] = columns.groups
    if command == "rolling":
        time = columns.time if arguments.time else None
        if _is_calendar(arguments.window) and time is not None and time.dtype.is_numeric():
            raise ValueError(
                f"--window {arguments.window} needs dates, but {arguments.time!r} holds numbers; "
                "see --date-format, which takes excel for serial days"
            )
        options |= {"window": _window(arguments.window), "time": time}
    return getattr(_api, f"het_{command}")(y, arguments.x, **options)


def _drawing(command: str, result: Any) -> Callable[[Any], Any]:
    from fastbp import plot

    if command == "test":
        return partial(plot.residuals if result.n_valid is None else plot.null_distribution, result)
    return partial(getattr(plot, command if command in ("path", "rolling") else "pvalues"), result)


def _note_aliased(results: HetResults, note: Callable[[str], None]) -> None:
    counts = np.isnan(results.coef[results.ok]).sum(axis=0)
    if names := [name for name, count in zip(results.coef_names, counts, strict=True) if count]:
        scope = f" in up to {counts.max():,} regressions" * (results.status.size > 1)
        note(f"left out {shortlist(names)}{scope}: constant, or collinear with earlier regressors")


class _Places:
    """Labels a row by where it is in the file."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns

    def __getitem__(self, row: int) -> str:
        return f"{self._columns.unit} {self._columns.places[row]}"


def run_command(arguments: argparse.Namespace, note: Callable[[str], None]) -> None:
    _check_model(arguments)
    options = _library_options(arguments)
    if arguments.command == "rolling" and _is_calendar(arguments.window) and not arguments.time:
        raise ValueError(f"--window {arguments.window} needs dates; name them with --time")
    for source in filter(None, [arguments.file, arguments.factors]):
        output.check_targets(source, arguments.out, arguments.plot)
    with _unforeseen_values():
        columns = prepare(arguments, note)
    with _cluster(arguments.scheduler) as client:
        result = results = _call(arguments, columns, options | {"executor": client})
    if isinstance(result, HetResult):
        results = as_bulk(result, columns.responses[0])
        result = dataclasses.replace(
            result, _source=result._source._replace(index=_Places(columns))
        )
    _note_aliased(results, note)

    table = results.to_polars()
    if arguments.adjust:
        adjusted = pl.Series("adjusted_pvalue", results.adjusted_pvalue(arguments.adjust).ravel())
        table.insert_column(table.columns.index("pvalue") + 1, adjusted)
    if arguments.out:
        output.write_table(table, arguments.out)
    if arguments.plot:
        output.write_picture(_drawing(arguments.command, result), arguments.plot)
    if arguments.format == "csv":
        output.print_csv(table)
    elif arguments.format == "json":
        output.print_json(table)
    elif isinstance(result, HetResult):
        print(result.summary())
    else:
        listed = arguments.command != "path" or len(table) > 16
        if listed and (arguments.format or not arguments.out):
            output.print_listing(table)
        print(results.summary(method=arguments.adjust or "bh"))
