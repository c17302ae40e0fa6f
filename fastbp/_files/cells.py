"""What each cell of text could mean as a number, before its column is judged as a whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastbp._common import Array
from fastbp._files.cell_forms import FLAG, MISSING, MULTIPLE, MULTIPLES, PADDING
from fastbp._files.sheet import ReadOptions

OTHER_POINT = {".": ",", ",": "."}
_FROM_FULL_WIDTH = {chr(ord(character) + 0xFEE0): character for character in "0123456789.,+-"}
_ROWS_FOR_TRUTH_VALUES = 20


def is_missing(cells: pl.Series, options: ReadOptions) -> pl.Series:
    return cells.str.to_lowercase().is_in(MISSING) | cells.is_in(options.na)


def plain_numbers(cells: pl.Series, point: str | None) -> pl.Series:
    """Read the cells that have only a sign, digits, an exponent and `point`. Others become null."""
    if point != ".":
        cells = cells.set(cells.str.contains(".", literal=True), None)
    if point == ",":
        cells = cells.str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


def _unformatted(cells: pl.Series) -> pl.Series:
    """Remove currency signs, brackets and the other formatting of spreadsheets."""
    cells = cells.str.replace_many(_FROM_FULL_WIDTH)
    cells = cells.str.replace(r'^="(.*)"$', "$1").str.replace_all("[\u2212\u2013]", "-")
    cells = cells.str.replace_all("[\u00a0\u202f\u2009]", " ").str.replace_all("\u2019", "'")
    cells = cells.str.replace(r"^([-+(]?)\s*[$€£¥]\s*", "$1").str.replace(r"\s*[€£%](\)?)$", "$1")
    return cells.str.replace(r"^\((\d.*)\)$", "-$1").str.replace(r"^([\d.,]+)-$", "-$1")


def _read_as(cells: pl.Series, point: str) -> Array:
    """Read the cells with `point` as the decimal mark. A cell that is no number becomes NaN."""
    thousands = OTHER_POINT[point]
    western = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    digits = rf"(?:{western}|{indian}|\d+)(?:[{point}]\d*)?|[{point}]\d+"
    valid = cells.str.contains(rf"^[-+]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity))$")
    ungrouped = cells.str.replace_all(f"[{thousands}' ]", "")
    return np.where(valid.to_numpy(), plain_numbers(ungrouped, point).to_numpy(), np.nan)


def count_votes(readings: dict[str, Array]) -> dict[str, int]:
    """For each decimal mark, count the cells that only it can read."""
    unread = {point: np.isnan(values) for point, values in readings.items()}
    return {point: int(np.sum(unread[OTHER_POINT[point]] & ~unread[point])) for point in unread}


def needed_point(sample: pl.Series) -> str | None:
    """Return the decimal mark, if some cells need it and none needs the other mark."""
    cells = _unformatted(sample.str.replace(f"({MULTIPLE}|{FLAG})$", ""))
    votes = count_votes({point: _read_as(cells, point) for point in OTHER_POINT})
    needed = [point for point, count in votes.items() if count]
    return needed[0] if len(needed) == 1 else None


@dataclass
class Formatted:
    """Cells read with their formatting. Each array has a row for each column of the file."""

    readings: dict[str, Array]  # the numbers by each decimal mark, or NaN
    multiples: Array  # what a K or an M after the number stands for, or 1
    is_word: Array
    is_missing: Array
    has_flag: Array
    has_percent: Array
    has_dot: Array
    has_comma: Array


class Cells:
    """Columns of text laid end to end, since each call of polars costs as much as many cells."""

    def __init__(self, columns: list[pl.Series], point: str | None, options: ReadOptions) -> None:
        """Read the plain numbers. `point` is the file's decimal mark, if that is settled."""
        self._options = options
        self._height = len(columns[0])
        text = pl.concat([column.cast(pl.String) for column in columns], rechunk=True)
        self._text = self._with_truth_values(text.fill_null("").str.strip_chars(PADDING))
        self.plain_numbers = self._by_column(plain_numbers(self._text, point))
        unread = np.isnan(self.plain_numbers)
        unread[unread] = ~is_missing(self._text.filter(unread.ravel()), options).to_numpy()
        # For each column, whether it has only plain numbers and gaps.
        self.is_plain: Array = np.logical_not(unread.any(axis=1))

    def text(self, position: int) -> pl.Series:
        return self._text.slice(position * self._height, self._height)

    def _by_column(self, cells: pl.Series) -> Array:
        return cells.to_numpy(writable=True).reshape(-1, self._height)

    def _contain(self, cells: pl.Series, pattern: str) -> Array:
        return self._by_column(cells.str.contains(pattern))

    def _in_columns(self, chosen: ArrayLike) -> pl.Series:
        """Mark every cell of the chosen columns."""
        return pl.Series(np.repeat(chosen, self._height))

    def _with_truth_values(self, text: pl.Series) -> pl.Series:
        """True and false become 1 and 0, in columns that open with them and have no 1 or 0."""
        starts = np.arange(0, len(text), self._height)
        first_rows = np.add.outer(starts, np.arange(min(self._height, _ROWS_FOR_TRUTH_VALUES)))
        found = text.gather(first_rows.ravel()).str.contains("(?i)^(true|false)$")
        chosen = found.to_numpy().reshape(first_rows.shape).any(axis=1)
        if not chosen.any():
            return text
        chosen &= ~self._by_column(text.is_in(["0", "1"])).any(axis=1)
        digits = text.str.to_lowercase().replace(["true", "false"], ["1", "0"])
        return digits.zip_with(self._in_columns(chosen), text)

    def _without_endings(self) -> tuple[pl.Series, Array]:
        """Remove the text after each number, and return the multiple that a K or M there means."""
        cells = self._text
        for text in self._options.strip:
            cells = cells.str.strip_prefix(text).str.strip_suffix(text).str.strip_chars(PADDING)
        # Without k or bn in its column, m may as well be metres.
        in_millions = self._in_columns(self._contain(cells, r"\d ?(k|bn)$").any(axis=1))
        if in_millions.any():
            cells = cells.str.replace(r"(\d ?)m$", "${1}M").zip_with(in_millions, cells)
        with_ending = rf"^(.*[\d:%])({MULTIPLE}|{FLAG})$"
        endings = cells.str.extract(with_ending, 2).str.strip_chars()
        multiples = endings.replace_strict(MULTIPLES, default=1.0, return_dtype=pl.Float64)
        bare = cells.str.replace(with_ending, "$1").str.replace("^: .*", ":")
        return bare, self._by_column(multiples)

    @cached_property
    def formatted(self) -> Formatted:
        text = self._text
        options = self._options
        bare, multiples = self._without_endings()
        missing = self._by_column(is_missing(text, options) | is_missing(bare, options))
        unformatted = _unformatted(bare)
        readings = {
            point: np.where(missing, np.nan, _read_as(unformatted, point).reshape(missing.shape))
            for point in OTHER_POINT
        }
        is_word = np.isnan(readings["."]) & np.isnan(readings[","]) & ~missing
        # In a column that has the term 1Y, 3M means three months and not three million.
        like_term = self._contain(text, r"^\d+[A-Z]$")
        is_word |= like_term & (like_term & is_word).any(axis=1, keepdims=True)
        return Formatted(
            readings=readings,
            multiples=multiples,
            is_word=is_word,
            is_missing=missing,
            has_flag=self._by_column(bare != text) & (multiples == 1) & ~missing,
            has_percent=self._contain(bare, "%") & ~missing,
            has_dot=self._contain(unformatted, r"\."),
            has_comma=self._contain(unformatted, ","),
        )
