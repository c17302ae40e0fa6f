"""What the first lines of a text say about its table."""

import codecs
import itertools
import re
from dataclasses import dataclass
from typing import IO

from fastbp._files.cell_forms import (
    JUDGED_COLUMNS,
    RowForm,
    count_values,
    find_form,
    is_date,
    is_word,
)
from fastbp._files.layout import Layout, extent, find_layout
from fastbp._files.name_placement import TextLine, why_names_are_doubtful
from fastbp._files.sheet import Header, ReadOptions, Wanted, list_places
from fastbp._files.stacked import stacked_header

_HEAD_LINES = 200
# Of very long lines, fewer are enough.
_HEAD_BYTES = 2**20
_FEWEST_HEAD_LINES = 8
_OPENS_A_FIELD = re.compile(rb'(^|[,;\t|])"[^"]*$')
_MOST_LINES_OF_A_NAME = 5
_ROWS_COMPARED_WITH_NAMES = 20
_NAMES_SHOWN = 4


@dataclass
class Head:
    """The layout of a table, and where in the file its body starts."""

    separator: str
    header: Header
    header_cells: list[str]  # of its first row
    header_line: int | None
    form: RowForm
    date_columns: list[int]
    rows: list[list[str]]  # the first rows of data
    body_start: int  # in bytes
    body_line: int


def _first_lines(file: IO[bytes]) -> list[bytes]:
    lines = []
    size = 0
    for line in itertools.islice(file, _HEAD_LINES):
        lines.append(line)
        size += len(line)
        if size > _HEAD_BYTES and len(lines) > _FEWEST_HEAD_LINES:
            break
    return lines


def _whole_records(lines: list[bytes]) -> list[bytes]:
    """Join the lines that belong to one quoted field, as in a header whose names wrap."""
    records = []
    pending = lines[::-1]
    while pending:
        record = pending.pop()
        while record.count(b'"') % 2 and _OPENS_A_FIELD.search(record):
            if not any(b'"' in line for line in pending[-_MOST_LINES_OF_A_NAME:]):
                break
            record += pending.pop()
        records.append(record)
    return records


def _header(layout: Layout) -> Header:
    rows = [list(layout.rows[i]) for i in layout.header]
    if not rows:
        return Header([""] * layout.width)
    top = rows[0]
    bottom = rows[-1]
    if len(rows) > 1:
        if extent(bottom) == 1:  # the name of the index, under those of the levels
            for row in rows[:-1]:
                row[0] = ""
        # The first cell names the level, unless it heads one of several series alike.
        for j in range(1 if bottom[0] in bottom[1:] else 2, len(top)):
            top[j] = top[j] or top[j - 1]  # a merged cell covers the empty ones to its right
        return stacked_header(list(zip(*rows, strict=True)))
    names = [top[0].removeprefix("# "), *top[1:]]
    if layout.width == len(names) + 1 and any(row[-1] for row in layout.body):
        return Header(["", *names])  # R writes no name above its row names
    return Header(names[: max(extent(names), layout.width)])


def _report_layout(
    layout: Layout, line_numbers: list[int], unit: str, options: ReadOptions
) -> None:
    start = layout.header.start
    if above := [line_numbers[i] for i in range(start) if any(layout.rows[i])]:
        below = "header" if layout.header else "table"
        options.messages.add(f"left out {list_places(unit, above)}: above the {below}")
    if options.no_header or options.skip is not None:
        return
    if not layout.header:
        options.messages.warn(
            f"{unit} {line_numbers[start]} is data, so the columns are named column1, column2 and "
            f"so on; if it is the header, add --skip {line_numbers[start] - 1}"
        )
    elif not any(map(is_word, layout.rows[start][:JUDGED_COLUMNS])):
        options.messages.warn(
            f"took {unit} {line_numbers[start]} as the header; if it is data, add --no-header"
        )


def _doubt_about_names(layout: Layout, texts: list[str], form: RowForm) -> str | None:
    """Return the reason to doubt that the names are on the right columns, if there is one."""
    lines = [TextLine(text, cells) for text, cells in zip(texts, layout.rows, strict=True)]
    below = lines[layout.header.stop :]
    data = [line for line in below if len(line.cells) == layout.width and form.fits(line.cells)]
    for i in layout.header:
        doubt = why_names_are_doubtful(lines[i], data[:_ROWS_COMPARED_WITH_NAMES], layout.separator)
        if doubt:
            return doubt
    return None


def _warn_of_doubtful_names(doubt: str, header: Header, line: int, options: ReadOptions) -> None:
    named = [(name, j + 1) for j, name in enumerate(header.names) if name]
    examples = ", ".join(f"{name!r} is column{number}" for name, number in named[:_NAMES_SHOWN])
    options.messages.warn(
        f"the header that ends on line {line} may have been misread, because {doubt}. As it was "
        f"read, {examples}{', and so on' if len(named) > _NAMES_SHOWN else ''}. If that is wrong, "
        f"add --skip {line} --no-header and name the columns column1, column2 and so on"
    )


def read_head(file: IO[bytes], wanted: Wanted, unit: str, options: ReadOptions) -> Head:
    file.seek(0)
    if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
        file.seek(0)
    skipped = sum(1 for _ in itertools.islice(file, options.skip or 0))
    start = file.tell()
    records = _whole_records(_first_lines(file))
    texts = [record.decode().lstrip("\ufeff").rstrip("\r\n") for record in records]
    layout = find_layout(texts or [""], wanted, options)
    if not any(map(any, layout.rows)):
        raise ValueError("the file is empty")
    heights = (text.count("\n") + 1 for text in texts)
    line_numbers = list(itertools.accumulate(heights, initial=skipped + 1))
    _report_layout(layout, line_numbers, unit, options)

    header = _header(layout)
    top = layout.header.start
    below = layout.header.stop
    width = len(header.names)
    padding = [""] * (width - layout.width)
    rows = [row[:width] + padding for row in layout.body]
    form = find_form(rows, header.names, header.all_matches(wanted.labels))
    rows = list(filter(form.fits, rows))
    if doubt := _doubt_about_names(layout, texts, form):
        _warn_of_doubtful_names(doubt, header, line_numbers[below] - 1, options)
    first_row = rows[0] if rows and form.dated else []
    if 0 in header.all_matches(wanted.numbers) and count_values(header.names) > 2 and top:
        options.messages.warn(
            f"{header.names[0]!r} may be the name of a row, since numbers follow it; if the "
            "variables are in rows, add --transpose"
        )
    if wanted.names and not header.all_matches(wanted.names):
        header.advice = "; if the header was misread, use --skip, --no-header or --transpose"
    return Head(
        separator=layout.separator,
        header=header,
        header_cells=layout.rows[top] if layout.header else header.names,
        header_line=line_numbers[top] if layout.header else None,
        form=form,
        date_columns=[j for j, cell in enumerate(first_row) if is_date(cell, header.names[j])],
        rows=rows,
        body_start=start + sum(map(len, records[:below])),
        body_line=line_numbers[below],
    )
