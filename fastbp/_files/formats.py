"""Opens a file of any supported format, which is told by its first bytes."""

import datetime
import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import polars as pl

from fastbp._common import require, suggest
from fastbp._files.decoding import decode, decompress
from fastbp._files.delimited import split_text
from fastbp._files.grid import HEAD_ROWS, Grid, header_fit, to_sheet
from fastbp._files.sheet import ReadOptions, Sheet, fold, list_places

_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Readers have errors of their own for a damaged file."""
    try:
        yield
    except (Exception, pl.exceptions.PanicException) as error:
        reason = (str(error) or type(error).__name__).splitlines()[0]
        raise ValueError(f"the file cannot be read as {kind}: {reason}") from None


def _typed(frame: pl.DataFrame, options: ReadOptions) -> Sheet:
    frame = frame[: options.nrows]
    names = ["" if name.startswith("__index_level_") else name.strip() for name in frame.columns]
    return Sheet(names, frame.to_series, np.arange(1, len(frame) + 1), "row")


def _parquet(
    scan: pl.LazyFrame, wanted: list[str], everything: bool, options: ReadOptions
) -> Sheet:
    """Loads only the wanted columns, if they can be told by name."""
    with _reading("Parquet"):
        names, folded = scan.collect_schema().names(), {fold(name) for name in wanted}
        if not everything and folded <= set(map(fold, names)):
            scan = scan.select(pl.nth([j for j, name in enumerate(names) if fold(name) in folded]))
        return _typed(scan.collect(), options)


def _scan_folder(folder: Path) -> pl.LazyFrame:
    def natural(path: Path) -> list[Any]:
        # part.10 follows part.9, as the rows did when they were written.
        pieces = re.split(r"(\d+)", str(path))
        return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]

    files = [
        path
        for path in sorted(folder.rglob("*"), key=natural)
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        and path.is_file()
        and not any(
            part.startswith((".", "_")) and "=" not in part
            for part in path.relative_to(folder).parts
        )
    ]
    if not files:
        raise ValueError(f"the folder {str(folder)!r} has no Parquet files")
    scans = []
    with _reading("Parquet"):
        for path in files:
            scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            # Keys in folder names, as in ticker=007, are read as text so that they stay as typed.
            for name, _, value in (
                part.partition("=") for part in path.relative_to(folder).parts[:-1]
            ):
                if value and name not in scan.collect_schema():
                    label = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
                    scan = scan.with_columns(pl.lit(label, pl.String).alias(name))
            scans.append(scan)
        return pl.concat(scans, how="diagonal_relaxed")


def _stata(raw: bytes, options: ReadOptions) -> Sheet:
    pandas = require("pandas", "stata")
    with _reading("Stata data"):
        frame = pandas.read_stata(io.BytesIO(raw), convert_categoricals=False)
    columns = {
        name: column.to_numpy() if column.dtype.kind in "biuf" else column.tolist()
        for name, column in frame.items()
    }
    for name in frame.select_dtypes("datetime"):
        columns[name] = frame[name].to_numpy().astype("M8[us]")
    return _typed(pl.DataFrame(columns), options)


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _note_titles(unit: str, places: list[int], options: ReadOptions) -> None:
    if places:
        options.note(f"left out {list_places(unit, places)}: above the header")


def _workbook(raw: bytes, wanted: list[str], options: ReadOptions) -> Sheet:
    calamine = require("python_calamine", "excel")
    with _reading("an Excel workbook"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    name = options.sheet or book.sheet_names[0]
    if name not in book.sheet_names:
        raise ValueError(f"--sheet: there is no sheet {name!r}; {suggest(name, book.sheet_names)}")
    if options.sheet is None and len(book.sheet_names) > 1:
        options.note(f"read the first of {len(book.sheet_names)} sheets, {name!r}; see --sheet")
    with _reading("an Excel workbook"):
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    options.decimal, skip = options.decimal or ".", options.skip or 0
    rows = [[_cell_text(value, options.decimal) for value in row] for row in values]
    first = skip + header_fit(rows[skip : skip + HEAD_ROWS], wanted, options.skip is not None).row
    _note_titles("row", [i + 1 for i in range(skip, first) if any(rows[i])], options)
    cells = pl.Series([cell for row in rows[first:] for cell in row], dtype=pl.String)
    widths = np.array([len(row) for row in rows[first:]], dtype=np.int64)
    return to_sheet(Grid(cells, widths, first + 1 + np.arange(len(widths))), "row", None, options)


def read_sheet(source: str, wanted: list[str], everything: bool, options: ReadOptions) -> Sheet:
    """`source` is a path, or "-". `wanted` are names that help to find the header."""
    if source == "-":
        raw = sys.stdin.buffer.read()
    elif Path(source).is_dir():
        return _parquet(_scan_folder(Path(source)), wanted, everything, options)
    else:
        with open(source, "rb") as file:
            if file.peek(4)[:4] == b"PAR1" and file.seekable():
                scan = pl.scan_parquet(Path(source).absolute(), glob=False)
                return _parquet(scan, wanted, everything, options)
            raw = file.read()
    raw = decompress(raw)
    if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
        return _parquet(pl.scan_parquet(io.BytesIO(raw)), wanted, everything, options)
    if raw.startswith(_WORKBOOKS):
        if source.lower().endswith(".zip"):
            raise ValueError("this is a zip archive; unzip it first")
        return _workbook(raw, wanted, options)
    if _STATA.match(raw):
        return _stata(raw, options)
    grid, separator, above = split_text(decode(raw, options), wanted, options)
    _note_titles("line", above, options)
    return to_sheet(grid, "line", separator, options)
