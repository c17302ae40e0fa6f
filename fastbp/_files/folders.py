"""A folder of Parquet files as one table."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from fastbp._files.damage import reading


def scan_folder(folder: Path) -> list[pl.LazyFrame]:
    def natural(path: Path) -> list[Any]:
        # part.10 follows part.9, as the rows did when they were written.
        pieces = re.split(r"(\d+)", str(path))
        return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]

    def is_data(path: Path) -> bool:
        hidden = any(re.fullmatch("[._][^=]*", part) for part in path.relative_to(folder).parts)
        return path.suffix.lower() in (".parquet", ".pq", ".parq") and path.is_file() and not hidden

    files = sorted(filter(is_data, folder.rglob("*")), key=natural)
    if not files:
        raise ValueError(f"the folder {str(folder)!r} has no Parquet files")
    scans = []
    with reading("Parquet"):
        for path in files:
            scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            # Keys in folder names, as in ticker=007, are read as text so that they stay as typed.
            for part in path.parent.relative_to(folder).parts:
                name, _, value = part.partition("=")
                if value and name not in scan.collect_schema():
                    label = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
                    scan = scan.with_columns(pl.lit(label, pl.String).alias(name))
            scans.append(scan)
    return scans
