"""Columns of text as labels: group keys and categories."""

from collections.abc import Collection

import polars as pl

from fastbp._files.decoding import check_guess
from fastbp._files.forms import PADDING
from fastbp._files.sheet import Sheet


def _tidy(labels: pl.Series) -> pl.Series:
    """Without the differences that nobody can see."""
    labels = labels.str.strip_chars(PADDING).str.replace(r'^="(.*)"$', "$1")
    return labels.str.replace_all("[\u200b\ufeff]", "").str.replace_all(r"[^\S\n]+", " ")


def read_labels(sheet: Sheet, j: int, missing: Collection[str] = ()) -> pl.Series:
    """Text as it was typed, so NA is a label. Whole numbers become integers if nothing is lost."""
    column = sheet.labels(j)
    if column.dtype != pl.String:
        return column
    check_guess(column, lambda row: sheet.where(row, j), sheet.options)
    typed = column.unique().drop_nulls()
    labels = _tidy(typed)
    if labels.n_unique() < typed.str.strip_chars(PADDING).n_unique():
        title = sheet.header.titles[j]
        sheet.options.notes.add(
            f"labels in {title!r} that differ only in their spaces are taken as one"
        )
    labels = labels.set(labels.is_in(["", "#N/A", *missing]), None)
    integers = labels.cast(pl.Int64, strict=False)
    if integers.cast(pl.String).equals(labels):
        labels = integers
    if labels.equals(typed, check_dtypes=True):
        return column
    return labels.gather(column.cast(pl.Enum(typed)).to_physical())
