"""Finds the separator and the header in the first lines of a text."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fastbp._files.aligned import GAPS, SPACES, split_above, split_aligned
from fastbp._files.cell_forms import (
    JUDGED_COLUMNS,
    PADDING,
    count_values,
    find_form,
    form_of,
    is_word,
)
from fastbp._files.sheet import ReadOptions, Wanted, fold

_PUNCTUATION = ",", ";", "\t", "|"
_SEPARATORS = *_PUNCTUATION, SPACES, GAPS
# Two numbers in one cell, with a likelier separator between them.
_UNSPLIT = re.compile(r"\d[;\t|]-?\d")


@dataclass
class Layout:
    separator: str
    rows: list[list[str]]  # the cells of each line
    width: int  # of the rows of data
    header: range  # the header's lines, which are none or several

    @cached_property
    def body(self) -> list[list[str]]:
        """The rows below the header that have the table's width, and a date or a number."""
        below = self.rows[self.header.stop :]
        return [row for row in below if len(row) == self.width and count_values(row)]


def split_line(line: str, separator: str) -> list[str]:
    """Split one line by itself, so that a stray quote in a title cannot swallow the header."""
    if separator in (SPACES, GAPS):
        cells = split_aligned(line, separator)
    elif '"' in line:
        unbroken = line.replace("\r", "").replace("\n", " ")
        cells = next(csv.reader([unbroken], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip(PADDING) for cell in cells]


def extent(cells: list[str]) -> int:
    """Count the cells, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _first_of_data(rows: list[list[str]], table: list[int]) -> int:
    """Find the first of two successive rows with the form of the likely rows in `table`."""
    form = find_form([rows[i] for i in table], [])
    fitting = {
        i for i in table if form.fits(rows[i]) or not (form.dated or is_word(form.cell(rows[i])))
    }
    filled = [i for i, row in enumerate(rows) if any(row)]
    for i, following in itertools.zip_longest(filled, filled[1:]):
        if i in fitting and (following is None or following in fitting):
            return i
    return min(fitting, default=len(rows))


def _numbers_are_names(cells: list[str], below: list[str]) -> bool:
    """Whether a row that has the form of data is a header even so, such as one of years."""
    pairs = list(zip(cells[:JUDGED_COLUMNS], below, strict=False))
    if any(is_word(cell) and form_of(other) for cell, other in pairs):
        return True
    numbers = [cell for cell, _ in pairs if form_of(cell)]
    if len(numbers) < 2 or not all(cell.isdecimal() and len(cell) < 8 for cell in numbers):
        return False
    return all(int(left) < int(right) for left, right in itertools.pairwise(numbers))


class _Merit(NamedTuple):
    """How good a line is as the header. Merits are compared field by field; larger is better."""

    plausible: bool = False
    matches: int = 0
    narrow_enough: bool = False
    named_columns: int = 0
    has_words: bool = False
    near_data: bool = False


def _merit(row: list[str], width: int, names: set[str], near_data: bool) -> _Merit:
    # A title fills the first cell too, so that one counts only if the table has no other.
    named = _filled(row[1:width] if width > 1 else row)
    return _Merit(
        plausible=named > 0 or (len(row), width) == (1, 2),
        matches=len(names.intersection(map(fold, row))),
        narrow_enough=extent(row) <= width,
        named_columns=named,
        has_words=any(map(is_word, row[:JUDGED_COLUMNS])),
        near_data=near_data,
    )


def _header_line(rows: list[list[str]], first: int, width: int, names: set[str]) -> int | None:
    """Find the line above row `first` that has the wanted names, or a name for each column."""
    above = [i for i in range(first) if any(rows[i])]
    paragraphs = [i for i in above if i - 1 not in above] if first < len(rows) else []
    last_paragraph = max(paragraphs, default=0)
    merits = {i: _merit(rows[i], width, names, near_data=i >= last_paragraph) for i in above}
    best = max(merits, key=merits.__getitem__, default=None)
    merit = _Merit() if best is None else merits[best]
    if first < len(rows):
        below = next(filter(any, rows[first + 1 :]), [])
        wanted = _merit(rows[first], width, names, near_data=True).matches > merit.matches
        if wanted or (not merit.plausible and _numbers_are_names(rows[first], below)):
            return first
    return best if merit.plausible or merit.matches else None


def _header_lines(rows: list[list[str]], line: int, first: int, width: int) -> range:
    """Extend the header from `line` to several rows, if pandas wrote it so or its names repeat."""

    def is_level(i: int) -> bool:
        return 0 <= i < first and len(rows[i]) == width and any(rows[i][1:])

    start = line
    stop = line + 1
    while is_level(start - 1):
        start -= 1
    while is_level(stop):
        stop += 1
    # pandas puts the name of the index on a row of its own.
    index_row = stop < first and len(rows[stop]) == width and extent(rows[stop]) == 1
    repeats = len(set(rows[line]) - {""}) < _filled(rows[line])
    if is_level(line) and stop - start > 1 and (index_row or repeats):
        return range(start, stop + 1 if index_row else stop)
    return range(line, line + 1)


def _layout(lines: list[str], separator: str, names: set[str], options: ReadOptions) -> Layout:
    rows = [split_line(line, separator) for line in lines]
    values = [count_values(row) for row in rows]
    # The table's width is the one with the most values or, in a tie, the most rows with text.
    weights: Counter[int] = Counter()
    for row, count in zip(rows, values, strict=True):
        weights[len(row)] += len(rows) * count + 1 if any(row) else 0
    width = max(weights, key=weights.__getitem__)
    table = [i for i, row in enumerate(rows) if len(row) == width and values[i]]
    if not any(map(any, rows)):
        return Layout(separator, rows, width, range(0))
    first = _first_of_data(rows, table)
    if separator in (SPACES, GAPS) and first < len(rows):
        rows[:first] = split_above(lines[:first], lines[first], separator)

    top = next(i for i, row in enumerate(rows) if any(row))
    if options.no_header:
        return Layout(separator, rows, width, range(top, top))
    line = top if options.skip is not None else _header_line(rows, first, width, names)
    if line is None:
        start = first if first < len(rows) else top
        return Layout(separator, rows, width, range(start, start))
    return Layout(separator, rows, width, _header_lines(rows, line, first, width))


class _Score(NamedTuple):
    """How good a table a separator gives. Scores are compared field by field; larger is better."""

    matches: int
    splits_most_rows: bool
    header_fits: bool
    is_punctuation: bool  # spaces are less likely, since they also split titles and labels
    values_per_column: float
    width: int


def _score(layout: Layout, names: set[str], most_rows: int) -> _Score:
    """Score a layout. `most_rows` is the largest number of rows that any separator gives."""
    body = layout.body
    width = layout.width
    header = layout.rows[layout.header.start] if layout.header else []
    is_split = bool(body) and not any(map(_UNSPLIT.search, body[0][:JUDGED_COLUMNS]))
    # A lone name with a comma or a space in it may well be several.
    header_fits = (
        bool(header)
        and width in (len(header), extent(header))
        and (width > 1 or not re.search("[, ]", header[0]))
    )
    return _Score(
        matches=len(names.intersection(map(fold, header))),
        splits_most_rows=is_split and 2 * len(body) > most_rows,
        header_fits=header_fits,
        is_punctuation=layout.separator not in (SPACES, GAPS),
        values_per_column=sum(map(count_values, body)) / max(min(width, JUDGED_COLUMNS), 1),
        width=width,
    )


def find_layout(lines: list[str], wanted: Wanted, options: ReadOptions) -> Layout:
    """Try each separator, and return the layout that makes the best table."""
    csv.field_size_limit(2**31 - 1)  # with a wrong separator, a whole line is one field
    stated = options.separator
    if declared := re.fullmatch(r'"?sep=(?P<separator>[^"\r])"?\s*', lines[0]):
        stated = stated or declared["separator"]
        lines = ["", *lines[1:]]
    text = "".join(lines)
    # One separator that is absent stands for a table of one column.
    absent = [mark for mark in _PUNCTUATION if mark not in text]
    separators = [separator for separator in _SEPARATORS if separator in text] + absent[:1]
    if stated:
        separators = [SPACES, GAPS] if stated == SPACES else [stated]
    names = wanted.folded_names
    layouts = [_layout(lines, separator, names, options) for separator in separators]
    most_rows = max(len(layout.body) for layout in layouts)
    return max(layouts, key=lambda layout: _score(layout, names, most_rows))
