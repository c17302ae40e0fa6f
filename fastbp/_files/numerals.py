"""Columns of text as numbers. Nothing that could be misread is guessed at."""

import contextlib
import re
import shlex

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.forms import FLAG, MISSING, MULTIPLE, MULTIPLES, PADDING, UNCOMPUTED
from fastbp._files.sheet import ReadOptions, Sheet


def _pattern(point: str, thousands: str) -> str:
    western = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+"
    groups = rf"{western}|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # or Indian
    return rf"^[-+]?(?:(?:{groups}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?$"


_FROM_FULL_WIDTH = {chr(ord(character) + 0xFEE0): character for character in "0123456789.,+-"}
_MOST_ADVISED = 6
_OTHER = {".": ",", ",": "."}
_PATTERNS = {point: _pattern(point, other) for point, other in _OTHER.items()}


class NotNumeric(ValueError):
    """A column of words, as opposed to a column of numbers with a stray word in it."""


def is_missing(cells: pl.Series, options: ReadOptions) -> pl.Series:
    return cells.str.to_lowercase().is_in(MISSING) | cells.is_in(options.na)


def _plain(cells: pl.Series) -> pl.Series:
    """Without currency signs, brackets and the other formatting of spreadsheets."""
    cells = cells.str.replace_many(_FROM_FULL_WIDTH)
    cells = cells.str.replace(r'^="(.*)"$', "$1").str.replace_all("[\u2212\u2013]", "-")
    cells = cells.str.replace_all("[\u00a0\u202f\u2009]", " ").str.replace_all("\u2019", "'")
    cells = cells.str.replace(r"^([-+(]?)\s*[$€£¥]\s*", "$1").str.replace(r"\s*[€£%](\)?)$", "$1")
    return cells.str.replace(r"^\((\d.*)\)$", "-$1").str.replace(r"^([\d.,]+)-$", "-$1")


def _read_as(cells: pl.Series, point: str) -> Array:
    """NaN where a cell is no number with this decimal mark."""
    digits = cells.str.replace_all(f"[{_OTHER[point]}' ]", "").str.replace(",", ".", literal=True)
    valid = cells.str.contains(_PATTERNS[point]) | cells.str.contains(r"(?i)^[-+]?inf(inity)?$")
    return np.where(valid.to_numpy(), digits.cast(pl.Float64, strict=False).to_numpy(), np.nan)


def _votes(readings: dict[str, Array]) -> dict[str, int]:
    """For each decimal mark, the cells that only it can read."""
    unread = {point: np.isnan(values) for point, values in readings.items()}
    return {point: int(np.sum(unread[_OTHER[point]] & ~unread[point])) for point in unread}


def _point_of(sample: pl.Series) -> str | None:
    """The decimal mark, if some cells need it and none needs the other."""
    plain = _plain(sample.str.replace(f"({MULTIPLE}|{FLAG})$", ""))
    votes = _votes({point: _read_as(plain, point) for point in _OTHER})
    needed = [point for point, count in votes.items() if count]
    return needed[0] if len(needed) == 1 else None


def settled_point(sample: pl.Series, separator: str, options: ReadOptions) -> str | None:
    """The decimal mark with which polars can read plain numbers, if the first rows settle it."""
    if separator == ",":
        return None if options.decimal == "," else "."
    return options.decimal or _point_of(sample)


def _choose_point(sheet: Sheet, j: int, cells: pl.Series, readings: dict[str, Array]) -> str:
    """By the column's own cells, then by the rest of the file."""
    votes = _votes(readings)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    unclear = np.flatnonzero(np.abs(readings["."] - readings[","]) > 0)
    if not len(unclear):
        return "."
    if point := _point_of(sheet.sample):
        return point
    dotted = cells.filter(pl.Series(~np.isnan(readings["."]))).str.contains(".", literal=True)
    commas = cells.str.contains(",", literal=True).any()
    if not commas and (sheet.separator in (",", None) or (sheet.separator != ";" and dotted.all())):
        return "."
    row = int(unclear[0])
    raise ValueError(
        f"{sheet.where(row, j)}: {cells[row]!r} could be {readings['.'][row]:g} or "
        f"{readings[','][row]:g}; settle it with --decimal . or --decimal ,"
    )


def _without_flags(cells: pl.Series, options: ReadOptions) -> tuple[pl.Series, Array]:
    """The cells without what follows their numbers, and the multiple that K or M stands for."""
    for text in options.strip:
        cells = cells.str.strip_prefix(text).str.strip_suffix(text).str.strip_chars(PADDING)
    if cells.str.contains(r"\d ?(k|bn)$").any():  # alone, m may as well be metres
        cells = cells.str.replace(r"(\d ?)m$", "${1}M")
    ending = rf"^(.*[\d:%])({MULTIPLE}|{FLAG})$"
    endings = cells.str.extract(ending, 2).str.strip_chars()
    multiples = endings.replace_strict(MULTIPLES, default=1.0, return_dtype=pl.Float64)
    return cells.str.replace(ending, "$1").str.replace("^: .*", ":"), multiples.to_numpy()


def _advice_on(words: pl.Series) -> str:
    """The flags that deal with words among numbers. A word with a number in it holds data."""
    words = words.unique(maintain_order=True).head(_MOST_ADVISED)
    beside = words.str.replace(r"[-+]?[\d.,]*\d", "").str.strip_chars()
    flagged = words.str.contains(r"^\D+[\d.,]+$|^[-+]?[\d.,]+\D+$")
    advice = []
    if flagged.any():
        texts = beside.filter(flagged).unique(maintain_order=True)
        flags = " ".join(f"--strip={shlex.quote(text)}" for text in texts)
        advice.append(f"if the text beside a number is a flag or the one unit, add {flags}")
    if not flagged.all():
        flags = " ".join(f"--na={shlex.quote(word)}" for word in words.filter(~flagged))
        advice.append(f"if a word marks a missing value, add {flags}")
    return "; ".join(advice)


def _from_percent(sheet: Sheet, j: int, values: Array, marked: Array) -> Array:
    """Among numbers with a percent sign, one without may be in percent or a fraction."""
    unmarked, unit = ~marked & (np.abs(values) > 0), sheet.options.unmarked
    if unmarked.any() and unit is None:
        sizes, others = np.abs(values[unmarked]), np.abs(values[marked])
        around_zero = values[marked].min() <= 0 <= values[marked].max()
        low, high = 0 if around_zero else others.min() / 3, others.max() * 3
        in_percent = {"percent": sizes, "fractions": 100 * sizes}
        fits = [name for name, size in in_percent.items() if low <= min(size) <= max(size) <= high]
        found = f"{sheet.where(int(np.argmax(unmarked)), j)} has no percent sign, as others do"
        if len(fits) != 1:
            raise ValueError(f"{found}; add --unmarked percent or --unmarked fractions")
        (unit,) = fits
        sheet.options.notes.warn(f"{found}; by their size such cells are {unit}; see --unmarked")
    return values / np.where(marked | (unit == "percent"), 100, 1)


def _from_text(sheet: Sheet, j: int, cells: pl.Series) -> Array:
    options = sheet.options
    values = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
    unread = np.flatnonzero(np.isnan(values))
    usual = options.decimal == "." or (options.decimal is None and sheet.separator in (",", None))
    if usual and (not len(unread) or is_missing(cells.gather(unread), options).all()):
        return values
    bare, multiples = _without_flags(cells, options)
    missing = (is_missing(cells, options) | is_missing(bare, options)).to_numpy()
    plain = _plain(bare)
    readings = {point: np.where(missing, np.nan, _read_as(plain, point)) for point in _OTHER}
    is_word = np.isnan(readings["."]) & np.isnan(readings[","]) & ~missing
    if cells.filter(is_word).str.contains(r"^\d+[A-Z]$").any():
        is_word |= cells.str.contains(r"^\d+[A-Z]$").to_numpy()  # beside 1Y, 3M is a term too
    if is_word.any():
        words, numbers = cells.filter(is_word), cells.filter(~is_word & ~missing)
        found = f"{sheet.where(int(np.argmax(is_word)), j)}: {words[0]!r} is not a number"
        if words[0].startswith(UNCOMPUTED):
            raise ValueError(f"{found}; open and save the workbook, which computes it")
        if len(words) <= len(numbers) or words.n_unique() < numbers.n_unique():
            raise ValueError(f"{found}; {_advice_on(words)}")
        advice = f"; {_advice_on(words)}" if re.match(r"[-+<>]?\d+(\.\d+)?\D+$", words[0]) else ""
        raise NotNumeric(f"{found}, nor are most others{advice}")
    point = options.decimal or _choose_point(sheet, j, plain, readings)
    if (stray := np.isnan(readings[point]) & ~missing).any():
        row = int(np.argmax(stray))
        mend = f"try --decimal {_OTHER[point]}" if options.decimal else "mend the cell"
        raise ValueError(
            f"{sheet.where(row, j)}: {cells[row]!r} is not a number; the decimal mark is taken "
            f"to be {point!r}, so {mend}"
        )
    if (multiples != 1).any():
        options.notes.add("K, M, B and T after numbers were read as thousands, millions and so on")
    if ((bare != cells).to_numpy() & (multiples == 1) & ~missing).any() and not options.strip:
        options.notes.add("flags after numbers, such as p for provisional, were ignored")
    values, marked = readings[point] * multiples, bare.str.contains("%").to_numpy() & ~missing
    return _from_percent(sheet, j, values, marked) if marked.any() else values


def read_numbers(sheet: Sheet, j: int) -> Array:
    """Floats, with NaN for what is missing."""
    column = sheet.values(j)
    kind = column.dtype
    if kind == pl.Float64:
        values = column.to_numpy()
    elif kind in (pl.String, pl.Categorical, pl.Enum):
        cells = column.cast(pl.String).fill_null("").str.strip_chars(PADDING)
        truth_values = cells.head(20).str.contains("(?i)^(true|false)$").any()
        if truth_values and not cells.is_in(["0", "1"]).any():
            cells = cells.str.to_lowercase().replace(["true", "false"], ["1", "0"])
        values = _from_text(sheet, j, cells)
    elif kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        values = column.cast(pl.Float64).to_numpy()
    else:
        raise NotNumeric(f"column {sheet.header.titles[j]!r} holds {kind}, not numbers")
    for code in sheet.options.na:
        column_name, _, text = code.rpartition("=")
        if column_name and j not in sheet.header.matches(column_name):
            continue
        with contextlib.suppress(ValueError):
            number = float(text.replace(",", "."))
            stored = float(np.float32(number)) if kind == pl.Float32 else number
            values = np.where(values == stored, np.nan, values)
    return values
