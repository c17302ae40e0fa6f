"""What a record is, if it does not plainly have the form of data."""

import re
from enum import IntEnum

from fastbp._files.cell_forms import UNCOMPUTED, count_values, form_of, is_gap, is_summary, is_word
from fastbp._files.head import Head
from fastbp._files.layout import extent

# Codes such as 03783A10 mix with numbers in a column of identifiers. Words and spans do not.
_NO_CODE = re.compile(r"^\D*$|[^\W\d]{3}|^\d{4} ?[-\u2013] ?\d{4}$")


class RecordKind(IntEnum):
    """What a record can be, in order from the most like data to the least."""

    DATA = 0
    INCOMPLETE = 1  # it lacks its date or first number, so it is data only inside the table
    STRAY = 2  # an error within the table
    HEADER = 3
    COMMENT = 4
    BLANK = 5


def _unspaced(cells: list[str]) -> str:
    return "".join(cells).replace(" ", "")


def _among_numbers(cells: list[str], head: Head, key_in_use: bool) -> RecordKind:
    """Judge a record that has text where a table without dates has its first numbers."""
    form = head.form
    if not _NO_CODE.search(form.cell(cells)):
        return RecordKind.DATA
    labelled = any(cells[: form.column])
    most_words = 2 if labelled else 1
    if not count_values(cells) and sum(map(is_word, cells)) > most_words:
        return RecordKind.STRAY
    # A word among measurements is for the reader of numbers, if the column is in use at all.
    if labelled:
        return RecordKind.DATA
    return RecordKind.STRAY if form.is_index and not key_in_use else RecordKind.INCOMPLETE


def kind_of(cells: list[str], head: Head, key_in_use: bool, na: list[str]) -> RecordKind:
    """Judge a record. `key_in_use` is whether the column with the form is wanted as numbers."""
    form = head.form
    short = len(cells) < extent(head.header_cells)
    if not any(cells):
        return RecordKind.BLANK
    if _unspaced(cells) == _unspaced(head.header_cells):
        return RecordKind.HEADER
    if cells[0].startswith("# ") or (cells[0].startswith("#") and short):
        return RecordKind.COMMENT
    if form.fits(cells) or form.cell(cells).startswith(UNCOMPUTED):
        return RecordKind.DATA
    key = form.cell(cells)
    values = count_values(cells)
    if is_summary(cells) or (short and not values):
        return RecordKind.STRAY
    if form.column is None or (key and (key in na or is_gap(key))):
        return RecordKind.DATA
    if not key and any(form_of(cells[j]) for j in head.date_columns if j < len(cells)):
        return RecordKind.DATA  # of a longer series beside the first
    if not key:
        return (
            RecordKind.DATA
            if values and not (form.dated or form.is_index)
            else RecordKind.INCOMPLETE
        )
    return RecordKind.STRAY if form.dated else _among_numbers(cells, head, key_in_use)
