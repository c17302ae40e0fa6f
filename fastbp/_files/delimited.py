"""Splits delimited text into cells, after finding its separator."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from fastbp._files.grid import HEAD_ROWS, Grid, header_fit
from fastbp._files.sheet import ReadOptions

_SEPARATORS = ",", ";", "\t", "|", " "


def _reader(text: str, separator: str, strict: bool) -> Any:
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _head(lines: list[str], separator: str) -> list[list[str]]:
    # Line by line, so that a stray quote in a title does not swallow the header.
    return [next(_reader(line, separator, strict=False), []) for line in lines]


def _split_plain(text: str, separator: str, first_line: int) -> Grid:
    """Text with no quotes, which polars splits many times faster than `csv`."""
    rows = pl.Series([text]).str.split("\n").explode().fill_null("").str.split(separator)
    widths = rows.list.len().to_numpy().astype(np.int64)
    return Grid(rows.explode().fill_null(""), widths, first_line + np.arange(len(rows)))


def _split_quoted(text: str, separator: str, first_line: int) -> Grid:
    # Padding after a closing quote is harmless, but `csv` takes it for an error.
    if separator != " ":
        text = re.sub(f'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader, places, widths = _reader(text, separator, strict=True), [first_line], []

    def rows() -> Iterator[list[str]]:
        for row in reader:
            places.append(first_line + reader.line_num)
            widths.append(len(row))
            yield row

    cells, pieces = itertools.chain.from_iterable(rows()), [pl.Series(dtype=pl.String)]
    try:
        while piece := list(itertools.islice(cells, 10**6)):
            pieces.append(pl.Series(piece, dtype=pl.String))
    except csv.Error as error:
        raise ValueError(f"line {places[-1]} has a quote that is not closed ({error})") from None
    return Grid(pl.concat(pieces), np.array(widths, dtype=np.int64), np.array(places[:-1]))


def split_text(text: str, wanted: list[str], options: ReadOptions) -> tuple[Grid, str, list[int]]:
    """The cells from the header on, the separator, and the lines of text above the header."""
    skip = options.skip or 0
    lines = text.split("\n", skip + HEAD_ROWS)[skip : skip + HEAD_ROWS]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    stated = options.separator or (declared[1] if declared else None)
    fits = {
        separator: header_fit(_head(lines, separator), wanted, options.skip is not None)
        for separator in ([stated] if stated else _SEPARATORS)
    }
    # Spaces also split titles and labels, so they are the last resort.
    separator = max(
        fits, key=lambda s: (fits[s].matches > 0, s != " " and fits[s].width > 1, fits[s])
    )
    header = fits[separator].row
    above = [skip + i + 1 for i, line in enumerate(lines[:header]) if line.strip(separator + ' "')]
    body = text.split("\n", skip + header)[-1] if lines else ""
    split = _split_quoted if '"' in body or separator == " " else _split_plain
    return split(body, separator, skip + header + 1), separator, above
