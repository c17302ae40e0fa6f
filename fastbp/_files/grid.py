"""Finds the table among the cells of a text file or a worksheet."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl

from fastbp._common import Array
from fastbp._files.sheet import ReadOptions, Sheet, fold, list_places

# The header is looked for in this many rows.
HEAD_ROWS = 200
_PADDING = " \t\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
_NUMERIC = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean)\s*:?", re.IGNORECASE)


class Grid(NamedTuple):
    cells: pl.Series  # row after row
    widths: Array
    places: Array


class HeaderFit(NamedTuple):
    """How good a row is as the header. Larger is better."""

    matches: int
    usual: bool
    width: int
    earliness: int

    @property
    def row(self) -> int:
        return -self.earliness


def header_fit(rows: list[list[str]], wanted: list[str], first: bool) -> HeaderFit:
    """The row with the most of the wanted names or, if `first`, the first that is not blank."""
    names = {fold(name) for name in wanted}
    filled = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
    counts = {i: sum(bool(cell.strip()) for cell in rows[i]) for i in filled}
    usual = Counter(counts.values()).most_common(1)[0][0] if filled else 0
    best = HeaderFit(0, False, 0, 0)
    for i in filled[: 1 if first else None]:
        cells = {fold(cell.strip(_PADDING)) for cell in rows[i]}
        fit = HeaderFit(len(names & cells), counts[i] >= max(usual - 1, 2), len(rows[i]), -i)
        if fit[:2] > best[:2] or not best.width:
            best = fit
        if best.matches == len(names) and best.usual:
            break
    return best


class _Rows:
    def __init__(self, grid: Grid) -> None:
        self.cells = grid.cells.rechunk().str.strip_chars(_PADDING)
        self.widths, self.places = grid.widths, grid.places
        self.offsets = np.cumsum(grid.widths) - grid.widths
        self._filled = np.concatenate([[0], np.cumsum((self.cells != "").to_numpy())])

    def row(self, i: int) -> list[str]:
        return self.cells.slice(int(self.offsets[i]), int(self.widths[i])).to_list()

    def filled(self, start: int = 0) -> Array:
        """The cells of each row that are not empty, from column `start` on."""
        first = self.offsets + np.minimum(start, self.widths)
        return np.asarray(self._filled[self.offsets + self.widths] - self._filled[first])


def _repeats_of_header(rows: _Rows, body: Array, header: list[str]) -> Array:
    j = max(j for j, name in enumerate(header) if name)
    long = body[rows.widths[body] > j]
    alike = long[(rows.cells.gather(rows.offsets[long] + j) == header[j]).to_numpy()]
    return np.array([i for i in alike if rows.row(i)[: j + 1] == header[: j + 1]], dtype=int)


def _is_remark(rows: _Rows, i: int, width: int) -> bool:
    """Whether a row is text about the table, and no part of it."""
    cells = rows.row(i)
    if cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) < width):
        return True
    texts = [cell for cell in cells if cell]
    prose = not any(map(_NUMERIC.fullmatch, texts)) and " " in texts[0]
    return bool(cells[0]) and (prose or (len(cells) == 1 and not _NUMERIC.fullmatch(cells[0])))


def _is_total(rows: _Rows, body: Array) -> bool:
    """Whether the last row is labelled as a total, in a way that the rest are not."""
    cells = rows.row(body[-1])
    j = next(j for j, cell in enumerate(cells) if cell)
    if len(body) < 3 or not _TOTAL.fullmatch(cells[j]) or rows.widths[body].min() <= j:
        return False
    return (rows.cells.gather(rows.offsets[body] + j) == cells[j]).sum() == 1


def _data_rows(rows: _Rows, header: list[str], unit: str, options: ReadOptions) -> Array:
    def leave_out(which: Array | list[int], why: str) -> None:
        if len(which):
            options.note(f"left out {list_places(unit, rows.places[which])}: {why}")

    filled, width = rows.filled(), len(header)
    body = np.flatnonzero(filled)[1:]
    if (blank := np.flatnonzero(filled[: body[-1] if len(body) else 0] == 0)).size:
        leave_out(blank, "blank")
    if options.nrows is not None:
        leave_out(body[options.nrows :], "past --nrows")
        body = body[: options.nrows]
    repeats = _repeats_of_header(rows, body, header)
    for repeat in repeats:
        # A title and then the header again: the annual table of a factor file, for instance.
        before = body[body < repeat]
        if len(before) > 1 and filled[before[-1]] == 1 and _is_remark(rows, before[-1], width):
            leave_out(body[len(before) - 1 :], "another table")
            body = before[:-1]
            break
    leave_out(np.intersect1d(repeats, body), "the header again")
    body = np.setdiff1d(body, repeats, assume_unique=True)
    if width == 1 or not len(body):
        return body

    comments = body[rows.cells.gather(rows.offsets[body]).str.starts_with("# ").to_numpy()]
    footer = itertools.takewhile(
        lambda i: (filled[i] == 1 or rows.widths[i] != width) and _is_remark(rows, i, width),
        body[::-1],
    )
    remarks = np.union1d(comments, np.array(list(footer), dtype=int))
    leave_out(remarks, "not data")
    body = np.setdiff1d(body, remarks, assume_unique=True)
    if len(body) and options.nrows is None and _is_total(rows, body):
        leave_out(body[-1:], "a total (--nrows would keep it)")
        body = body[:-1]
    return body


def to_sheet(grid: Grid, unit: str, separator: str | None, options: ReadOptions) -> Sheet:
    """`grid` starts at the header."""
    rows = _Rows(grid)
    if not len(rows.widths) or not rows.filled()[0]:
        raise ValueError("the file is empty")
    header = rows.row(0)
    header[0] = header[0].removeprefix("# ")
    body = _data_rows(rows, header, unit, options)
    if not len(body):
        raise ValueError("the file has a header but no rows")
    if (rows.widths[body] == len(header) + 1).all() and rows.filled(len(header))[body].any():
        header = ["", *header]  # R writes no name above its row names
    while not header[-1] and not rows.filled(len(header) - 1)[body].any():
        header.pop()
    ragged = body[(rows.widths[body] < len(header)) | (rows.filled(len(header))[body] > 0)]
    if len(ragged):
        i = ragged[0]
        raise ValueError(
            f"{unit} {rows.places[i]} has {rows.widths[i]} fields, but the header on {unit} "
            f"{rows.places[0]} has {len(header)}; mend it, or see --sep, --skip and --nrows"
        )
    offsets = rows.offsets[body]
    sample = rows.cells.gather((offsets[:200, None] + np.arange(min(len(header), 200))).ravel())
    return Sheet(
        header, lambda j: rows.cells.gather(offsets + j), rows.places[body], unit, separator, sample
    )
