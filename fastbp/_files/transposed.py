"""A table whose variables are its rows is written out the other way, and then read as any is."""

import io
import re
from dataclasses import replace

import polars as pl

from fastbp._common import shortlist
from fastbp._files.cell_forms import MISSING, PADDING, is_word
from fastbp._files.delimited import read_delimited
from fastbp._files.sheet import Sheet, Wanted, fold

# Numbers that describe a row, and would otherwise pass for one more sample.
_ANNOTATION = re.compile(r"(?i)start|end|stop|pos(ition)?|length|chr(om(osome)?)?|(.*[ _.])?id")
_MOST_COLUMNS_OF_NAMES = 5
# This many of a column's cells are judged. It is no sample if more than this share are words.
_JUDGED_CELLS = 200
_MOST_WORDS = 0.8


def _column_of_names(columns: list[pl.Series], wanted: Wanted) -> int:
    """Find the first column that holds a wanted name. If none does, take column 0."""
    for j, cells in enumerate(columns[:_MOST_COLUMNS_OF_NAMES]):
        if wanted.folded_names.intersection(map(fold, cells)):
            return j
    return 0


def _is_sample(title: str, column: pl.Series) -> bool:
    """Whether a column holds measurements, and not annotations such as the symbols of genes."""
    if _ANNOTATION.fullmatch(title):
        return False
    cells = column.str.strip_chars(PADDING)
    cells = cells.filter(~cells.str.to_lowercase().is_in(MISSING))
    judged = cells.gather_every(1 + len(cells) // _JUDGED_CELLS)
    return sum(map(is_word, judged)) <= _MOST_WORDS * len(judged)


def transpose(sheet: Sheet, wanted: Wanted) -> Sheet:
    titles = sheet.header.names
    columns = [sheet.labels(j).cast(pl.String).fill_null("") for j in range(len(titles))]
    first = _column_of_names(columns, wanted)
    separator = ";" if sheet.separator == ";" else "\t"
    lines = []
    left_out = []
    for j, (title, column) in enumerate(zip(titles, columns, strict=True)):
        if j == first or (j > first and _is_sample(title, column)):
            cells = pl.concat([pl.Series([title]), column])
            cells = cells.str.replace_all(f'[{separator}"\r\n]', " ")
            lines.append(cells.str.join(separator).item())
        else:
            lines.append("")  # so that a line's number is still its column's
            left_out.append(title)
    if left_out:
        sheet.options.messages.add(f"left out {shortlist(left_out)}: annotations, not samples")
    decimal = sheet.options.decimal or ("." if sheet.separator is None else None)
    options = replace(sheet.options, separator=separator, decimal=decimal, skip=first)
    options = replace(options, transpose=False, no_header=False, nrows=None)
    return read_delimited(io.BytesIO("\n".join(lines).encode()), wanted, options, "column")
