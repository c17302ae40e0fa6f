"""The formats whose columns have types: Parquet, Arrow IPC, JSON Lines and Stata."""

import codecs
import io
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeGuard
from urllib.parse import unquote

import numpy as np
import polars as pl

from fastbp._common import require
from fastbp._files.cell_forms import find_form, is_date_name
from fastbp._files.damage import reading
from fastbp._files.dates import days_if_midnight
from fastbp._files.limits import check_table
from fastbp._files.sheet import Header, ReadOptions, Sheet, Wanted
from fastbp._files.stacked import stacked_header

_SAMPLE_ROWS = 200
_PANDAS_PAIR = re.compile(r"\('(.*)', '(.*)'\)")

# Or else polars 1 would read periods as bare counts.
if pl.get_extension_type("pandas.period") is None:
    pl.register_extension_type("pandas.period", pl.Extension)


def _is_period(dtype: pl.DataType) -> TypeGuard["pl.BaseExtension"]:
    return hasattr(dtype, "ext_name") and dtype.ext_name() == "pandas.period"


def _with_dates_for_periods(column: pl.Series) -> pl.Series:
    """Turn pandas' periods, which are stored as counts, into the dates on which they start."""
    dtype = column.dtype
    if not _is_period(dtype):
        return column
    pandas = require("pandas", "pandas")
    with reading("pandas periods"):
        counts = column.ext.storage().fill_null(pandas.NaT.value).to_numpy()
        frequency = json.loads(dtype.ext_metadata() or "")["freq"]
        periods = pandas.PeriodIndex.from_ordinals(counts, freq=frequency)
        starts = pl.Series(periods.start_time.to_numpy().astype("M8[us]"))
    return days_if_midnight(starts)


def _date_columns(header: Header, head: pl.DataFrame) -> list[int]:
    """Find the columns that have the type of dates, or are named and written like dates."""
    found = []
    for j, (name, dtype) in enumerate(zip(header.names, head.dtypes, strict=True)):
        if dtype in (pl.Date, pl.Datetime) or _is_period(dtype):
            found.append(j)
        elif (dtype == pl.String or dtype.is_integer()) and is_date_name(name):
            cells = head.to_series(j).cast(pl.String).fill_null("")
            if find_form([[cell] for cell in cells], [name]).dated:
                found.append(j)
    return found


def _sheet(source: str, parts: list[pl.LazyFrame], wanted: Wanted, options: ReadOptions) -> Sheet:
    """Load the columns that may be asked for. `source` names the format, for errors."""
    with reading(source):
        scan = pl.concat(parts, how="diagonal_relaxed")
        head = scan.head(_SAMPLE_ROWS).collect()
        # Part by part, since polars would start a thread for each.
        height = sum(part.select(pl.len()).collect().item() for part in parts)
        if options.nrows is not None:
            scan = scan.head(options.nrows)
            height = min(height, options.nrows)
    if not height:
        raise ValueError("the file has no rows")
    header = _header([name.strip() for name in head.columns])
    dated = _date_columns(header, head)
    dates = max(dated, key=lambda j: is_date_name(header.names[j]), default=None)
    loaded = wanted.columns(header)
    check_table(height, len(loaded))
    columns: dict[int, pl.Series] = {}

    def load(positions: list[int]) -> None:
        if not (unread := [j for j in positions if j not in columns]):
            return
        with reading(source):
            chosen = scan if len(unread) == head.width else scan.select(pl.nth(unread))
            frame = chosen.collect()
            if len(frame) != height:
                raise ValueError("its columns do not have the length that it declares")
        columns.update(zip(unread, frame.get_columns(), strict=True))

    def column(j: int) -> pl.Series:
        load([j])
        return _with_dates_for_periods(columns[j])

    load(loaded)
    return Sheet(
        header=header,
        values=column,
        labels=column,
        load_labels=load,
        places=np.arange(1, height + 1),
        unit="row",
        options=options,
        dates=dates,
        date_columns=dated,
        point=options.decimal or ".",
    )


def _header(names: list[str]) -> Header:
    """pandas stores the names of columns with two levels as text, such as "('Close', 'IBM')"."""
    pairs = [_PANDAS_PAIR.fullmatch(name) for name in names]
    if not any(pairs):
        return Header(names)
    levels = [pair.groups() if pair else [name] for name, pair in zip(names, pairs, strict=True)]
    return stacked_header(levels)


def _path_or_bytes(file: IO[bytes]) -> bytes | Path:
    """Return the path if there is one, since polars then reads only the parts that it needs."""
    return file.getvalue() if isinstance(file, io.BytesIO) else Path(file.name).absolute()


def read_parquet(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    return _sheet("Parquet", [pl.scan_parquet(_path_or_bytes(file), glob=False)], wanted, options)


def read_arrow_file(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    return _sheet("Arrow IPC", [pl.scan_ipc(file)], wanted, options)


def read_arrow_stream(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    with reading("Arrow IPC"):
        frame = pl.read_ipc_stream(file.read())
    return _sheet("Arrow IPC", [frame.lazy()], wanted, options)


def read_json_lines(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    # Python writes NaN, which is not JSON.
    text = re.sub(rb'": ?NaN(?=[,}])', b'":null', file.read().removeprefix(codecs.BOM_UTF8))
    with reading("JSON Lines, which has a record on each line"):
        frame = pl.read_ndjson(io.BytesIO(text), infer_schema_length=None)
    return _sheet("JSON Lines", [frame.lazy()], wanted, options)


def read_stata(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    """Read Stata data. A labelled column gives its codes as numbers, and its labels as a key."""
    pandas = require("pandas", "stata")
    with reading("Stata data"), pandas.read_stata(io.BytesIO(file.read()), iterator=True) as reader:
        frame = reader.read(convert_categoricals=False)
        # pandas has no public way from a column to its labels that allows for repeated ones.
        label_sets = [reader.value_labels().get(name) for name in reader._lbllist]
        columns = {
            name: column.to_numpy() if column.dtype.kind in "biuf" else column.tolist()
            for name, column in frame.items()
        }
        for name in frame.select_dtypes("datetime"):
            columns[name] = frame[name].to_numpy().astype("M8[us]")
        scan = pl.LazyFrame(columns, nan_to_null=True)
    sheet = _sheet("Stata data", [scan], wanted, options)

    def labels(j: int) -> pl.Series:
        codes = sheet.values(j)
        known = label_sets[j]
        if not known or not codes.dtype.is_numeric():
            return codes
        present = codes.drop_nulls().unique().sort()
        texts = [known.get(code, f"{code:.15g}") for code in present]
        in_order_of_codes = pl.Enum(list(dict.fromkeys(texts)))
        return codes.replace_strict(present, texts, default=None).cast(in_order_of_codes)

    return replace(sheet, labels=labels)


def _in_natural_order(path: Path) -> list[int | str]:
    """Make a sort key by which part.10 follows part.9, as their rows did when written."""
    return [int(piece) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", str(path))]


def _scan_part(path: Path, folder: Path) -> pl.LazyFrame:
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    # Keys in folder names, as in ticker=007, are read as text so that they stay as typed.
    for part in path.parent.relative_to(folder).parts:
        name, _, value = part.partition("=")
        if value and name not in scan.collect_schema():
            label = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            scan = scan.with_columns(pl.lit(label, pl.String).alias(name))
    return scan


def read_folder(folder: Path, wanted: Wanted, options: ReadOptions) -> Sheet:
    """Read a folder of Parquet files as one table."""

    def is_data(path: Path) -> bool:
        hidden = any(re.fullmatch("[._][^=]*", part) for part in path.relative_to(folder).parts)
        return path.suffix.lower() in (".parquet", ".pq", ".parq") and path.is_file() and not hidden

    files = sorted(filter(is_data, folder.rglob("*")), key=_in_natural_order)
    if not files:
        raise ValueError(f"the folder {str(folder)!r} has no Parquet files")
    with reading("Parquet"):
        scans = [_scan_part(path, folder) for path in files]
    return _sheet("Parquet", scans, wanted, options)
