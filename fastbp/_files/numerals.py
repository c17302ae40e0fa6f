"""Columns of text as numbers. Nothing that could be misread is guessed at."""

import contextlib
import re
import shlex
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.cell_forms import UNCOMPUTED
from fastbp._files.cells import OTHER_POINT, Cells, count_votes, needed_point
from fastbp._files.sheet import Sheet

_TEXT_TYPES = pl.String, pl.Categorical, pl.Enum
_CELLS_AT_ONCE = 2**16
_MOST_ADVISED = 6
_TEXT_BESIDE_NUMBER = re.compile(r"\D+[\d.,]+|[-+]?[\d.,]+\D+")


class NotNumeric(ValueError):
    """A column of words, as opposed to a column of numbers with a stray word in it."""


def _advice_on(words: pl.Series) -> str:
    """Advise --strip for the words that have a number in them, and --na for the others."""
    strip_flags = []
    na_flags = []
    for word in words.unique(maintain_order=True).head(_MOST_ADVISED):
        if _TEXT_BESIDE_NUMBER.fullmatch(word):
            text = re.sub(r"[-+]?[\d.,]*\d", "", word, count=1).strip()
            strip_flags.append(f"--strip={shlex.quote(text)}")
        else:
            na_flags.append(f"--na={shlex.quote(word)}")
    advice = []
    if strip_flags:
        flags = " ".join(dict.fromkeys(strip_flags))
        advice.append(
            f"if the text beside a number is a footnote mark or the column's only unit, add {flags}"
        )
    if na_flags:
        advice.append(f"if a word marks a missing value, add {' '.join(na_flags)}")
    return "; ".join(advice)


def _error_for_words(place: str, words: pl.Series, numbers: pl.Series) -> ValueError:
    """Make the error for a column with `words` among its `numbers`. The first is at `place`."""
    found = f"{place}: {words[0]!r} is not a number"
    if words[0].startswith(UNCOMPUTED):
        return ValueError(f"{found}; open and save the workbook to compute its formulas")
    if len(words) <= len(numbers) or words.n_unique() < numbers.n_unique():
        return ValueError(f"{found}; {_advice_on(words)}")
    advice = f"; {_advice_on(words)}" if re.match(r"[-+<>]?\d+(\.\d+)?\D+$", words[0]) else ""
    return NotNumeric(f"{found}, and nor are most of the other cells{advice}")


def _from_percent(sheet: Sheet, j: int, values: Array, marked: Array) -> Array:
    """Divide by 100 the values that are `marked` with a percent sign.

    An unmarked value may be a percentage or a fraction. --unmarked or its size says which.
    """
    unmarked = ~marked & (np.abs(values) > 0)
    scale = sheet.options.unmarked
    if unmarked.any() and scale is None:
        sizes = np.abs(values[unmarked])
        others = np.abs(values[marked])
        around_zero = values[marked].min() <= 0 <= values[marked].max()
        low = 0 if around_zero else others.min() / 3
        high = others.max() * 3
        in_percent = {"percent": sizes, "fractions": 100 * sizes}
        fits = [name for name, size in in_percent.items() if low <= min(size) <= max(size) <= high]
        cell = sheet.where(int(np.argmax(unmarked)), j)
        found = f"{cell} has no percent sign, but other cells have one"
        if len(fits) != 1:
            raise ValueError(f"{found}; add --unmarked percent or --unmarked fractions")
        (scale,) = fits
        sheet.options.messages.warn(
            f"{found}; such cells were read as {scale}, because of their size; use --unmarked "
            "to confirm or change that"
        )
    return values / np.where(marked | (scale == "percent"), 100, 1)


class NumberReader:
    """Reads a sheet's columns as numbers. For speed, it parses many `expected` ones at a time."""

    def __init__(self, sheet: Sheet, expected: Iterable[int] = ()) -> None:
        self._sheet = sheet
        self._expected = iter(expected)
        self._seen: set[int] = set()
        self._ready: dict[int, tuple[Cells, int]] = {}  # a column's cells, and its position there

    def read(self, j: int) -> Array:
        """Read column j as floats, with NaN for what is missing."""
        sheet = self._sheet
        column = sheet.values(j)
        dtype = column.dtype
        if dtype == pl.Float64:
            values = column.to_numpy()
        elif dtype in _TEXT_TYPES:
            values = self._from_text(j)
        elif dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
            values = column.cast(pl.Float64).to_numpy()
        else:
            raise NotNumeric(f"column {sheet.header.titles[j]!r} holds {dtype}, not numbers")
        for code in sheet.options.na:
            column_name, _, text = code.rpartition("=")
            if column_name and j not in sheet.header.matches(column_name):
                continue
            with contextlib.suppress(ValueError):
                number = float(text.replace(",", "."))
                stored = float(np.float32(number)) if dtype == pl.Float32 else number
                values = np.where(values == stored, np.nan, values)
        return values

    def _look_ahead(self, j: int) -> None:
        """Get the cells of column j ready, with those of the next columns of text."""
        sheet = self._sheet
        columns = {j: sheet.values(j)}
        most = _CELLS_AT_ONCE // len(sheet.places)
        while len(columns) < most and (other := next(self._expected, None)) is not None:
            if other not in self._seen and (column := sheet.values(other)).dtype in _TEXT_TYPES:
                columns[other] = column
        cells = Cells(list(columns.values()), sheet.point, sheet.options)
        self._seen.update(columns)
        self._ready |= {other: (cells, position) for position, other in enumerate(columns)}

    @cached_property
    def _point_of_sample(self) -> str | None:
        return needed_point(self._sheet.sample)

    def _choose_point(self, j: int, cells: Cells, position: int) -> str:
        """Choose the decimal mark by the column's own cells, or else by the rest of the file."""
        sheet = self._sheet
        formatted = cells.formatted
        readings = {point: values[position] for point, values in formatted.readings.items()}
        votes = count_votes(readings)
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        is_number = ~np.isnan(readings["."])
        unclear = is_number & (readings["."] != readings[","])
        if not unclear.any():
            return "."
        if self._point_of_sample:
            return self._point_of_sample
        all_dotted = formatted.has_dot[position, is_number].all()
        dot_is_likely = sheet.separator in (",", None) or (sheet.separator != ";" and all_dotted)
        if dot_is_likely and not formatted.has_comma[position].any():
            return "."
        row = int(np.argmax(unclear))
        raise ValueError(
            f"{sheet.where(row, j)}: {cells.text(position)[row]!r} could be {readings['.'][row]:g} "
            f"or {readings[','][row]:g}; settle it with --decimal . or --decimal ,"
        )

    def _from_text(self, j: int) -> Array:
        sheet = self._sheet
        options = sheet.options
        if j not in self._ready:
            self._look_ahead(j)
        cells, position = self._ready.pop(j)
        if cells.is_plain[position]:
            return np.asarray(cells.plain_numbers[position])
        text = cells.text(position)
        formatted = cells.formatted
        is_word = formatted.is_word[position]
        present = ~formatted.is_missing[position]
        if is_word.any():
            place = sheet.where(int(np.argmax(is_word)), j)
            raise _error_for_words(place, text.filter(is_word), text.filter(present & ~is_word))
        point = options.decimal or self._choose_point(j, cells, position)
        values = formatted.readings[point][position]
        multiples = formatted.multiples[position]
        if (stray := np.isnan(values) & present).any():
            row = int(np.argmax(stray))
            mend = f"try --decimal {OTHER_POINT[point]}" if options.decimal else "correct the cell"
            raise ValueError(
                f"{sheet.where(row, j)}: {text[row]!r} is not a number; the decimal mark is taken "
                f"to be {point!r}, so {mend}"
            )
        messages = options.messages
        if (multiples != 1).any():
            messages.add("K, M, B and T after numbers were read as thousands, millions and so on")
        if formatted.has_flag[position].any() and not options.strip:
            messages.add("footnote marks after numbers, such as p for provisional, were ignored")
        values = values * multiples
        marked = formatted.has_percent[position]
        return _from_percent(sheet, j, values, marked) if marked.any() else values
