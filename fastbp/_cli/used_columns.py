"""The columns in use, as they pass from the file to the library."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastbp._common import Array, shortlist
from fastbp._files.messages import Messages
from fastbp._files.sheet import list_places

NO_ROW = -1


def side_by_side(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """Make a frame whose columns are named by position, since one may be in use twice."""
    return pl.DataFrame({str(j): column for j, column in enumerate(columns)})


class Origin(NamedTuple):
    """Where a column was read."""

    in_factors: bool
    position: int


@dataclass
class Columns:
    """The columns in use. All of them keep the same rows, in the same order."""

    places: Array  # each row's line in the file
    unit: str  # what `places` count: "line", "row" or "column"
    messages: Messages
    data: dict[str, Any] = field(default_factory=dict)  # under the names that the user typed
    origins: dict[str, Origin] = field(default_factory=dict)  # of the data that flags name
    responses: list[str] = field(default_factory=list)
    candidates: list[str] = field(default_factory=list)
    # By flag. They are apart from the data, since a column can be both a regressor and a key.
    keys: dict[str, list[pl.Series]] = field(default_factory=dict)
    time: pl.Series | None = None  # that of --time, or else the file's own dates
    # The file's dates as they were typed, if `time` has only their ranks.
    time_as_typed: pl.Series | None = None
    is_in_time_order: bool = False  # whether each series is known to be in the order of `time`

    @property
    def groups(self) -> list[pl.Series]:
        return self.keys["by"]

    @property
    def from_factors(self) -> list[str]:
        return [name for name, origin in self.origins.items() if origin.in_factors]

    def all_names_of(self, names: list[str]) -> list[str]:
        """List every name that these columns go by, since two flags may spell one differently."""
        origins = {self.origins[name] for name in names}
        return [name for name, origin in self.origins.items() if origin in origins]

    def where(self, rows: Array) -> str:
        return list_places(self.unit, self.places[rows])

    def take(self, rows: Array) -> None:
        """Keep these rows, in this order."""
        self.places = self.places[rows]
        self.data = {name: column[rows] for name, column in self.data.items()}
        self.keys = {flag: [key[rows] for key in keys] for flag, keys in self.keys.items()}
        self.time = None if self.time is None else self.time[rows]
        self.time_as_typed = None if self.time_as_typed is None else self.time_as_typed[rows]

    def leave_out(self, unwanted: Array, why: str) -> None:
        if unwanted.all():
            raise ValueError(f"every row was left out: {why}")
        if unwanted.any():
            self.messages.add(f"left out {self.where(unwanted)}: {why}")
            self.take(np.flatnonzero(~unwanted))

    def previous(self) -> Array:
        """Return the row before each row in its series, or NO_ROW for the first."""
        if not self.groups:
            return np.arange(len(self.places)) - 1
        keys = side_by_side(self.groups)
        before = pl.int_range(len(keys), eager=True).alias("row")
        shifted = pl.col("row").shift(fill_value=NO_ROW).over(keys.columns)
        return keys.with_columns(before).select(shifted).to_series().to_numpy()

    def gaps(
        self, columns: Mapping[str, Array | pl.Series], nan_policy: str | None
    ) -> tuple[Array, str]:
        """Mark the rows in which any of the columns is missing, and describe the cause."""
        rows = np.zeros(len(self.places), dtype=bool)
        names = []
        for name, column in columns.items():
            gaps = (
                np.isnan(column) if isinstance(column, np.ndarray) else column.is_null().to_numpy()
            )
            if gaps.any():
                rows |= gaps
                names.append(name)
        cause = f"missing values in {shortlist(names)}"
        if names and nan_policy == "raise":
            raise ValueError(
                f"there are {cause} on {self.where(rows)}, which --nan-policy raise forbids"
            )
        return rows, cause
