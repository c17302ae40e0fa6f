"""A file's table, before its columns are given a meaning."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from fastbp._common import Array, shortlist, suggest


@dataclass
class ReadOptions:
    """What the user has said about the file. None means that it is to be worked out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: int | None = None
    nrows: int | None = None
    sheet: str | None = None
    na: list[str] = field(default_factory=list)
    dayfirst: bool | None = None
    date_format: str | None = None
    note: Callable[[str], None] = print
    encoding_guessed: bool = False


def fold(name: str) -> str:
    """A column name without its case and padding."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def list_places(unit: str, places: Array | list[int]) -> str:
    plural = "s" * (len(places) > 1)
    more = f" and {len(places) - 8:,} more" if len(places) > 8 else ""
    return f"{unit}{plural} {', '.join(map(str, places[:8]))}{more}"


@dataclass
class Sheet:
    names: list[str]  # "" for an unnamed column
    column: Callable[[int], pl.Series]  # text, unless the format has types
    places: Array  # each row's line in the file
    unit: str = "line"
    separator: str | None = None
    sample: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))

    def __post_init__(self) -> None:
        # pandas writes this for a column that was unnamed when it read the file.
        self.names = ["" if name.startswith("Unnamed: ") else name for name in self.names]
        self.titles = [name or f"column{j + 1}" for j, name in enumerate(self.names)]
        self._positions: dict[str, list[int]] = {}
        for j, title in enumerate(self.titles):
            self._positions.setdefault(fold(title), []).append(j)

    def has(self, name: str) -> bool:
        return fold(name) in self._positions

    def find(self, name: str) -> int:
        """The column of this name or, failing that, of this name in another case."""
        alike = self._positions.get(fold(name), [])
        found = [j for j in alike if self.titles[j] == name.strip()] or alike
        if not found:
            raise ValueError(f"there is no column {name!r}; {suggest(name, self.titles)}")
        if len(found) > 1:
            raise ValueError(
                f"{name!r} could be any of the columns {shortlist(j + 1 for j in found)}, which "
                "have the same name; rename all but one"
            )
        return found[0]

    def where(self, row: int, j: int) -> str:
        return f"{self.unit} {self.places[row]}, column {self.titles[j]!r}"
