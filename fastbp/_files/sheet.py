"""A file's table, before its columns are given a meaning."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from fastbp._common import Array, shortlist, suggest
from fastbp._files.messages import Messages

_MOST_LISTED = 8


@dataclass
class ReadOptions:
    """What the user has said about the file. None means that it is to be worked out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: int | None = None
    no_header: bool = False
    nrows: int | None = None
    sheet: str | None = None
    na: list[str] = field(default_factory=list)
    strip: list[str] = field(default_factory=list)
    unmarked: str | None = None
    transpose: bool = False
    pair_by: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    messages: Messages = field(default_factory=Messages)
    encoding_guessed: bool = False


@dataclass
class Wanted:
    """The columns that will be asked for. Their names also point to the header."""

    numbers: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    everything: bool = False

    @property
    def names(self) -> list[str]:
        return self.numbers + self.labels

    @property
    def folded_names(self) -> set[str]:
        return set(map(fold, self.names))

    def columns(self, header: "Header") -> list[int]:
        everything = range(len(header.names))
        return sorted(everything if self.everything else header.all_matches(self.names))


def fold(name: str) -> str:
    """Remove the case and the padding from a column's name, so that names can be compared."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def list_columns(names: list[str]) -> str:
    return f"{'columns' if len(names) > 1 else 'column'} {shortlist(names)}"


def list_places(unit: str, places: Array | list[int]) -> str:
    """List lines or rows for a message, as in "lines 1, 2, 7-30"."""
    places = np.sort(places)
    breaks = 1 + np.flatnonzero(np.diff(places) > 1)
    runs = np.split(places, breaks[:_MOST_LISTED])
    more = f" and {len(runs.pop()):,} more" if len(runs) > _MOST_LISTED else ""
    listed: list[str] = []
    for run in runs:
        listed += [f"{run.min()}-{run.max()}"] if len(run) > 2 else map(str, run)
    return f"{unit + 's' if len(places) > 1 else unit} {', '.join(listed)}{more}"


class Header:
    """The names of the columns. `aliases` are further names, each with its column."""

    def __init__(self, names: list[str], aliases: list[tuple[str, int]] | None = None) -> None:
        # pandas writes these for a column or an index without a name.
        unnamed = "Unnamed: ", "__index_level_"
        self.names = ["" if name.startswith(unnamed) else name for name in names]
        self.titles = [name or f"column{j + 1}" for j, name in enumerate(self.names)]
        self.passed_over: dict[int, str] = {}  # columns that are read only by name, and why
        self.advice = ""  # for when a name is not found
        self.remark = ""  # what the user should know about the names
        self._columns: dict[str, list[int]] = {}
        self._aliases: dict[str, list[int]] = {}
        for j, title in enumerate(self.titles):
            self._columns.setdefault(fold(title), []).append(j)
        for alias, j in aliases or []:
            self._aliases.setdefault(fold(alias), []).append(j)

    def matches(self, name: str) -> list[int]:
        """Find the columns that have this name, or else those that have it in another case."""
        folded = fold(name)
        alike = self._columns.get(folded) or self._aliases.get(folded, [])
        if not alike and re.fullmatch(r"column[1-9]\d*", folded):
            number = int(folded.removeprefix("column"))
            return [number - 1] if number <= len(self.names) else []
        alike = [j for j in alike if j not in self.passed_over] or alike
        return [j for j in alike if self.titles[j] == name.strip()] or alike

    def all_matches(self, names: list[str]) -> set[int]:
        return {j for name in names for j in self.matches(name)}

    def find(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise ValueError(
                f"there is no column {name!r}; {suggest(name, self.titles)}{self.advice}"
            )
        if len(found) == 1:
            return found[0]
        titles = [self.titles[j] for j in found]
        if len(set(titles)) == len(titles):
            raise ValueError(f"{name!r} could be any of {shortlist(titles)}; name one of them")
        positions = shortlist(f"column{j + 1}" for j in found)
        raise ValueError(f"several columns have the same name, {name!r}; name one of {positions}")


@dataclass
class Sheet:
    """A table in any format. Its columns are asked for by position, and may be read only then."""

    header: Header
    values: Callable[[int], pl.Series]  # a column as numbers if it plainly holds them
    labels: Callable[[int], pl.Series]  # a column as it was typed, or as Stata shows it
    places: Array  # each row's line in the file
    unit: str  # what `places` count: "line", "row" or, if transposed, "column"
    options: ReadOptions
    load_labels: Callable[[list[int]], None]  # reads many columns for `labels` in one pass
    dates: int | None = None  # the column that dates the rows
    date_columns: list[int] = field(default_factory=list)
    moved: dict[int, pl.Series] = field(default_factory=dict)  # rows of columns matched by date
    separator: str | None = None
    point: str | None = None  # the decimal mark of plain numbers, if it is settled
    # The cells of the first rows of a text file, row after row.
    sample: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))

    def without_messages(self) -> "Sheet":
        """Make a copy for a trial reading, whose messages the user will not see."""
        return replace(self, options=replace(self.options, messages=Messages()))

    def where(self, row: int, j: int) -> str:
        row = self.moved[j][row] if j in self.moved else row
        across = "row" if self.unit == "column" else "column"
        return f"{self.unit} {self.places[row]}, {across} {self.header.titles[j]!r}"
