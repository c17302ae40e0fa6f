"""A table whose variables are its rows is written out the other way, and then read as any is."""

import io
import re
from dataclasses import replace

import polars as pl

from fastbp._common import shortlist
from fastbp._files.delimited import read_delimited
from fastbp._files.sheet import Sheet, Wanted, fold

# Numbers that describe a row, and would otherwise pass for one more sample.
_ANNOTATION = re.compile(r"(?i)start|end|stop|pos(ition)?|length|chr(om(osome)?)?|(.*[ _.])?id")


def transpose(sheet: Sheet, wanted: Wanted) -> Sheet:
    """The names come from the first column that has a wanted one, or else from the very first."""
    titles, names = sheet.header.names, set(map(fold, wanted.names))
    columns = [sheet.labels(j).cast(pl.String).fill_null("") for j in range(len(titles))]
    first = next((j for j, cells in enumerate(columns[:5]) if names & set(map(fold, cells))), 0)
    kept = [j for j in range(first + 1, len(titles)) if not _ANNOTATION.fullmatch(titles[j])]
    if left_out := [titles[j] for j in range(len(titles)) if j != first and j not in kept]:
        sheet.options.notes.add(f"left out {shortlist(left_out)}: no samples")
    # A column that is left out leaves an empty line, so that a line's number is its column's.
    lines = [""] * len(titles)
    separator = ";" if sheet.separator == ";" else "\t"
    for j in (first, *kept):
        cells = pl.concat([pl.Series([titles[j]]), columns[j]])
        lines[j] = cells.str.replace_all(f'[{separator}"\r\n]', " ").str.join(separator).item()
    decimal = sheet.options.decimal or ("." if sheet.separator is None else None)
    options = replace(sheet.options, separator=separator, decimal=decimal, skip=first)
    options = replace(options, transpose=False, no_header=False, nrows=None)
    return read_delimited(io.BytesIO("\n".join(lines).encode()), wanted, options, "column")
