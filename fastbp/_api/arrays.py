"""Pieces of a problem as plain matrices, for the checks and the diagnosis."""

import math
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._problems.problem import Blocks, Problem, width

# A check looks at so many of a call's regressions, and at so many rows if a sample of them will do.
SAMPLED = 8
MOST_ROWS = 20_000
# A value repeats if it comes this often, which a first look seeks among so many rows.
REPEATS = 5
_GLANCE = 100_000

# Some rows of a problem. Both types have a length and can be sliced, and a range takes no memory.
RowNumbers = range | Array


def evenly(positions: Array, most: int = SAMPLED) -> Array:
    return positions[:: max(math.ceil(len(positions) / most), 1)]


def segment_rows(problem: Problem, segment: int) -> Any:
    """The rows of a segment, as a range or an array, which have a length and can be cut."""
    rows = problem.rows_of(segment)
    return range(len(problem.y))[rows] if isinstance(rows, slice) else rows


def some_rows(rows: Any) -> Any:
    """Sample up to `MOST_ROWS` rows, with one seed, so that a table always gets one answer."""
    if len(rows) <= MOST_ROWS:
        return rows
    places = np.unique(np.random.default_rng(0).integers(len(rows), size=MOST_ROWS))
    return places + rows.start if isinstance(rows, range) else rows[places]


def as_index(rows: Any) -> Any:
    """A range becomes a slice, which NumPy need not list."""
    return slice(rows.start, rows.stop) if isinstance(rows, range) else rows


def matrix(blocks: Blocks, rows: Any, response: int = 0) -> Array:
    """A copy of some rows of one response's columns, each of which lies in one piece."""
    parts = [block[as_index(rows), min(response, block.shape[1] - 1)] for block in blocks]
    by_columns = np.empty((len(parts[0]), width(blocks)), order="F")
    return np.concatenate(parts, axis=1, out=by_columns)


def complete(blocks: Blocks, rows: Any, response: int = 0) -> Array:
    """Like `matrix`, but without the rows that have gaps."""
    values = matrix(blocks, rows, response)
    kept = np.isfinite(values).all(axis=1)
    return values if kept.all() else values.T.compress(kept, axis=1).T


def usable(problem: Problem, blocks: Blocks, rows: Any, response: int = 0) -> Array:
    """Like `complete`, but also without the rows in which the response has a gap."""
    return complete((problem.y[:, :, np.newaxis], *blocks), rows, response)[:, 1:]


def usable_pair(problem: Problem, one: Blocks, other: Blocks, rows: Any) -> list[Array]:
    """Two matrices, on the rows that are `usable` in both."""
    return np.hsplit(usable(problem, one + other, rows), [width(one)])


def is_dummy(column: Array) -> bool:
    return bool(np.all((column == 0) | (column == 1)))


def may_repeat(blocks: Blocks, rows: Any) -> bool:
    """Whether a value of each column recurs, and some column is more than a dummy. It is quick."""
    index = as_index(rows[:_GLANCE])
    rarest = len(rows)
    for block in blocks:
        for j in range(block.shape[2]):
            column = block[index, 0, j]
            value = column[len(column) // 2]
            if np.isnan(value):  # take the first that is not missing
                value = column[np.isnan(column).argmin()]
            count = int(np.count_nonzero(column == value))
            if count < REPEATS:
                return False
            rarest = min(count, rarest)
    # Each of a dummy's two values may well fill a third of the rows.
    return 3 * rarest < min(len(rows), _GLANCE)


def sums_by(codes: Array, columns: Array) -> Array:
    """The sums of the columns within each code, with a row for each code from 0 up."""
    return np.array([np.bincount(codes, column) for column in columns.T]).T


def share_between(column: Array, codes: Array) -> float:
    """How much of a centred column's variance lies between the groups that the codes mark."""
    sums = np.bincount(codes, column)
    sizes = np.maximum(np.bincount(codes), 1)
    return float(np.sum(sums**2 / sizes) / (column @ column + 1e-300))


def centred(columns: Array) -> Array:
    """Centre the columns, after scaling them so that no square overflows. Constants become 0."""
    # On a few hundred rows, the methods `max` and `mean` take twice as long as these reductions.
    columns = columns / np.maximum.reduce(np.abs(columns), axis=0, initial=1e-300)
    columns -= columns[:1].copy()
    columns -= np.add.reduce(columns, axis=0) / max(len(columns), 1)
    return columns


def standardised(columns: Array) -> Array:
    """Centre the columns, and give all but the constant ones a length of 1."""
    columns = centred(columns)
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def basis(columns: Array) -> Array:
    """An orthonormal basis of the columns, which must be of like size."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-10 * values.max(initial=0)
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def beyond(span: Array, columns: Array) -> Array:
    """What an orthonormal basis leaves of the columns."""
    return columns - span @ (span.T @ columns)
