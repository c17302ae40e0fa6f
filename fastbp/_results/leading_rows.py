"""The rows that carry most of the evidence for a rejection, as a summary shows them."""

from collections.abc import Sequence
from typing import NamedTuple

from fastbp._results.report import Grid

# A summary names this many rows.
ROWS_NAMED = 3
# A screen's shares are averaged over at most this many discoveries.
MOST_AVERAGED = 20


class RowShare(NamedTuple):
    """A row's share of the evidence. The shares of all the rows of a regression add up to 1."""

    label: str
    share: float

    def as_cells(self) -> tuple[str, str]:
        return self.label, f"{100 * self.share:.3g}%"


class LeadingRows(NamedTuple):
    """The rows with the largest mean shares over some regressions, the largest first."""

    rows: list[RowShare]
    n_regressions: int


def shares_table(rows: Sequence[RowShare], heading: str = "share") -> Grid | list[str]:
    """Return a section of a summary, which is empty if there are no rows."""
    if not rows:
        return []
    return Grid(("row that carries most evidence", heading), [row.as_cells() for row in rows])
