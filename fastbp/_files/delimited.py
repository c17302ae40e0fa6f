"""Reads a table from UTF-8 text.

The first lines give the layout, and the form that the rows of data share. polars then reads the
columns in use, and only the records that break the form are looked at one by one.
"""

import io
from typing import IO

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.aligned import GAPS, SPACES, with_tabs
from fastbp._files.cell_forms import FORMS, RowForm
from fastbp._files.cells import is_missing, needed_point, plain_numbers
from fastbp._files.column_reading import Fields
from fastbp._files.data_records import RowFinder
from fastbp._files.head import Head, read_head
from fastbp._files.records import Records
from fastbp._files.sheet import ReadOptions, Sheet, Wanted

_SAMPLE_CELLS = 50_000
_UNIT_SEPARATOR = "\x1f"


def _records(file: IO[bytes], head: Head) -> Records:
    """Find the records below the header, giving them the one-byte separator that polars needs."""
    file.seek(head.body_start)
    if head.separator in (SPACES, GAPS):
        return Records(with_tabs(file, head.separator), "\t", head.body_line)
    if not head.separator.isascii():
        text = file.read().replace(head.separator.encode(), _UNIT_SEPARATOR.encode())
        return Records(io.BytesIO(text), _UNIT_SEPARATOR, head.body_line)
    return Records(file, head.separator, head.body_line)


def _settled_point(sample: pl.Series, separator: str, options: ReadOptions) -> str | None:
    """Return the decimal mark of plain numbers, or None if the first rows do not show it."""
    if options.transpose:  # the cells are needed as they were typed
        return None
    if separator == ",":
        return None if options.decimal == "," else "."
    return options.decimal or needed_point(sample)


def _plain_columns(sample: pl.Series, width: int, point: str, options: ReadOptions) -> set[int]:
    """Find the columns whose first rows hold only gaps and numbers that polars can read."""
    plain = plain_numbers(sample, point).is_not_null() | is_missing(sample, options)
    return set(np.flatnonzero(plain.to_numpy().reshape(-1, width).all(axis=0)).tolist())


def _has_form(column: pl.Series, form: RowForm) -> Array:
    if column.dtype == pl.Float64:
        return column.is_not_null().to_numpy()
    distinct = column.unique().drop_nulls()
    misfits = distinct.filter(~distinct.str.contains(rf"^\s*(?:{FORMS[form.name]})\s*$"))
    fits = ~column.is_in(misfits.to_list()) if len(misfits) else column.is_not_null()
    return fits.fill_null(False).to_numpy()


def read_delimited(
    file: IO[bytes], wanted: Wanted, options: ReadOptions, unit: str = "line"
) -> Sheet:
    head = read_head(file, wanted, unit, options)
    header = head.header
    form = head.form
    width = len(header.names)
    records = _records(file, head)
    key_in_use = form.column in header.all_matches(wanted.numbers)
    rows = RowFinder(records, head, key_in_use, unit, options)
    wide = rows.wide_enough()

    first_rows = head.rows[: 1 + _SAMPLE_CELLS // width]
    sample = pl.Series([cell for row in first_rows for cell in row], dtype=pl.String)
    point = _settled_point(sample, head.separator, options)
    used = set(wanted.columns(header)) | {form.column or 0}
    numbers = used & _plain_columns(sample, width, point, options) if point else set()
    numbers -= header.all_matches(wanted.labels) | {form.dates, *head.date_columns}
    fields = Fields(records, wide, width)
    fields.load(numbers, used - numbers, point or ".", options.na)

    fitting = np.zeros_like(wide)
    if form.column is not None:
        fitting[wide] = _has_form(fields.values(form.column), form)
    data = rows.select(fitting)
    fields.keep(data)
    return Sheet(
        header=header,
        values=fields.values,
        labels=fields.text,
        load_labels=fields.load_texts,
        places=records.lines[data],
        unit=unit,
        options=options,
        dates=form.dates,
        date_columns=head.date_columns,
        separator=head.separator,
        point=point,
        sample=sample,
    )
