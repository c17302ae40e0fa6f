"""Writes results to standard output and to files."""

import os
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeVar

import numpy as np
import polars as pl

from fastbp._cli.terminal import print_utf8
from fastbp._common import require
from fastbp._results.episodes import FACTORS_SHOWN
from fastbp._results.report import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Text = TypeVar("_Text", pl.Series, pl.Expr)

_PARQUET = ".parquet", ".pq"
_PICTURES = ".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp"
_SUFFIXES = {"--out": (".csv", *_PARQUET), "--plot": _PICTURES}
_ROWS_AT_ONCE = 10**5
# A longer table is of no use on a screen.
_LONGEST_LISTING = 2000
_FORMATS = {"nobs": "d", "df": "d", "statistic": ".4f", "pvalue": ".4g", "adjusted_pvalue": ".4g"}


def _is_input(target: Path, source: str) -> bool:
    if source != "-":
        given = Path(source).resolve()
        inside = given in target.parents and target.suffix.lower() in _PARQUET
        return inside or (target.exists() and given.exists() and target.samefile(given))
    try:
        return os.path.samestat(target.stat(), os.fstat(sys.stdin.fileno()))
    except (OSError, ValueError):
        return False


def check_targets(source: str, out: str | None, plot: str | None) -> None:
    """Check the names of the output before any work, so that a long run does not end in vain."""
    for flag, name in {"--out": out, "--plot": plot}.items():
        if name is None:
            continue
        target = Path(name).resolve()
        suffixes = _SUFFIXES[flag]
        if _is_input(target, source):
            raise ValueError(f"{flag} {name!r} would overwrite or join the input; choose another")
        if Path(name).suffix.lower() not in suffixes:
            raise ValueError(f"{flag} must end in one of {', '.join(suffixes)}, not {name!r}")
        if target.exists() and not target.is_file():
            raise ValueError(f"{flag}: {name!r} exists and is not a regular file")
        if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
            raise ValueError(f"{flag}: the folder of {name!r} does not exist or is not writable")
    if plot is not None:
        require("matplotlib", "plot")


def _replace(name: str, write: Callable[[IO[bytes]], object]) -> None:
    """Write a file so that, whatever happens, it is either as it was or complete."""
    target = Path(name).resolve()
    draft = target.with_name(f".fastbp-{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise OSError(f"{name!r} could not be written: {error}") from None
    finally:
        draft.unlink(missing_ok=True)


def _kept_as_text(text: _Text) -> _Text:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    return text.str.replace(r"^([=+\-@\t\r])", "'${1}")


def _for_csv(table: pl.DataFrame) -> pl.DataFrame:
    table = table.with_columns(pl.col(pl.Duration).dt.to_string("iso"))
    table = table.with_columns(_kept_as_text(pl.col(pl.String)))
    table.columns = _kept_as_text(pl.Series(table.columns)).to_list()
    return table.fill_nan(None)


def write_table(table: pl.DataFrame, name: str) -> None:
    if Path(name).suffix.lower() == ".csv":
        _replace(name, _for_csv(table).write_csv)
    else:
        _replace(name, table.write_parquet)


def write_picture(draw: Callable[["Axes"], object], name: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    draw(figure.subplots())
    _replace(name, lambda file: figure.savefig(file, format=Path(name).suffix[1:].lower(), dpi=130))


def print_csv(table: pl.DataFrame) -> None:
    table = _for_csv(table)
    for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        print_utf8(table.slice(first, _ROWS_AT_ONCE).write_csv(include_header=first == 0))


def print_json(table: pl.DataFrame) -> None:
    for first in range(0, len(table), _ROWS_AT_ONCE):
        records = table.slice(first, _ROWS_AT_ONCE).fill_nan(None).write_ndjson().rstrip("\n")
        print_utf8((",\n" if first else "[") + records.replace("\n", ",\n"))
    print_utf8("]\n" if len(table) else "[]\n")


def _time_format(table: pl.DataFrame) -> str:
    """Choose a format for the table's times that leaves out the parts that are zero in all."""
    times = table.select(pl.col(pl.Datetime)).get_columns()
    if all((column.dt.truncate("1d") == column).all() for column in times):
        return "%F"
    has_zone = any(getattr(column.dtype, "time_zone", None) for column in times)
    return "%F %T%.f%:z" if has_zone else "%F %T%.f"


def _cells(column: pl.Series, spec: str | None) -> list[str]:
    if column.dtype == pl.Duration:
        column = column.dt.to_string("polars")
    if spec is None or column.dtype == pl.Boolean:
        return column.cast(pl.String).fill_null("").to_list()
    return ["" if np.isnan(value) else format(value, spec) for value in column]


def _print_grid(table: pl.DataFrame, labels: list[str], others: list[str]) -> None:
    if len(table) > _LONGEST_LISTING:
        print(f"{len(table):,} rows are too many to list; --out or --format csv gives them all.")
        return
    table = table.with_columns(pl.col(pl.Datetime).dt.to_string(_time_format(table)))
    columns = [_cells(table[name], None) for name in labels]
    columns += [_cells(table[name], _FORMATS.get(name, ".3g")) for name in others]
    print(Grid(labels + others, list(zip(*columns, strict=True)), len(labels)).text())


def _factors(table: pl.DataFrame, after: str) -> list[str]:
    later = table.columns[table.columns.index(after) :]
    return [name for name in later if name.startswith("factor_")][:FACTORS_SHOWN]


def print_listing(table: pl.DataFrame, verdict: str | None, rolling: bool) -> None:
    """Print each regression's keys and main results. `verdict` names the column of discoveries."""
    labels = table.columns[: table.columns.index("status") + 1]
    others = [name for name in _FORMATS if name in table.columns[len(labels) :]]
    others += _factors(table, after="status")
    if rolling and (short := (table["status"] == "TOO_FEW_OBS")).any():
        print(f"Windows with too few rows, as at the start, are not listed: {short.sum():,}.")
        table = table.filter(~short)
    if verdict is not None:
        others.append(verdict)
        if len(table) > _LONGEST_LISTING and table[verdict].any():
            print("Only the discoveries are listed; --out or --format csv gives every row.")
            table = table.filter(table[verdict])
    _print_grid(table, labels, others)
    print()


def print_episodes(table: pl.DataFrame) -> None:
    if not len(table):
        print("No episodes")
        return
    labels = table.columns[: table.columns.index("statistic")]
    factors = _factors(table, "pvalue")
    _print_grid(table, labels, ["statistic", "pvalue", *factors])
