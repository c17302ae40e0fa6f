"""Columns of text as labels: group keys and categories."""

from collections.abc import Collection

import polars as pl

from fastbp._common import shortlist
from fastbp._files.cell_forms import PADDING
from fastbp._files.decoding import check_guess
from fastbp._files.messages import Messages
from fastbp._files.sheet import Sheet


def _tidy(labels: pl.Series) -> pl.Series:
    """Remove the differences that nobody can see."""
    labels = labels.str.normalize("NFC").str.strip_chars(PADDING).str.replace(r'^="(.*)"$', "$1")
    return labels.str.replace_all("[\u200b\ufeff]", "").str.replace_all(r"[^\S\n]+", " ")


def _warn_of_near_twins(labels: pl.Series, title: str, messages: Messages) -> None:
    labels = labels.drop_nulls().unique().sort()
    # A sign at the end is no punctuation: the ratings AA, AA+ and AA- differ.
    stems = labels.str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".,;:!?* ")
    if len(repeated := stems.filter(stems.is_duplicated())):
        twins = shortlist(labels.filter(stems == repeated[0]))
        messages.warn(
            f"labels in {title!r} that differ only in case or final punctuation, such as {twins}, "
            "are kept apart; if they mean the same, give them one spelling in the file"
        )


def read_labels(sheet: Sheet, j: int, missing: Collection[str] = ()) -> pl.Series:
    """Read column j as labels, so that NA is one. They become integers if that loses nothing."""
    column = sheet.labels(j)
    if column.dtype not in (pl.String, pl.Categorical):
        return column
    column = column.cast(pl.String)
    check_guess(column, lambda row: sheet.where(row, j), sheet.options)
    typed = column.unique().drop_nulls()
    labels = _tidy(typed)
    title = sheet.header.titles[j]
    messages = sheet.options.messages
    if labels.n_unique() < typed.str.strip_chars(PADDING).n_unique():
        messages.add(f"merged the labels in {title!r} that differ only in spaces or Unicode form")
    _warn_of_near_twins(labels, title, messages)
    labels = labels.set(labels.is_in(["", "#N/A", *missing]), None)
    integers = labels.cast(pl.Int64, strict=False)
    if integers.cast(pl.String).equals(labels):
        labels = integers
    if labels.equals(typed, check_dtypes=True):
        return column
    return labels.gather(column.cast(pl.Enum(typed)).to_physical())
