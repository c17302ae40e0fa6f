"""Pieces of a problem as plain matrices, for the checks and the diagnosis."""

import math

import numpy as np

from fastbp._common import Array
from fastbp._problems.problem import Blocks, Problem, width

# A check looks at up to this many of a call's regressions.
SAMPLED = 8
# A check that needs only a sample of the rows takes up to this many.
MOST_ROWS = 20_000
# A value repeats if it occurs at least this often.
REPEATS = 5
# The quick search for repeated values reads this many rows.
_GLANCE = 100_000

# Some rows of a problem. Both types have a length and can be sliced, and a range takes no memory.
RowNumbers = range | Array
# Whatever can select rows: their numbers, a slice or a mask.
RowSelector = RowNumbers | slice


def evenly(positions: Array, most: int = SAMPLED) -> Array:
    """Pick up to `most` of the positions, evenly spaced from the first."""
    return positions[:: max(math.ceil(len(positions) / most), 1)]


def segment_rows(problem: Problem, segment: int) -> RowNumbers:
    """Return the rows of a segment, which is a group, a window or the whole input."""
    rows = problem.rows_of(segment)
    return range(len(problem.y))[rows] if isinstance(rows, slice) else rows


def some_rows(rows: RowNumbers) -> RowNumbers:
    """Sample up to `MOST_ROWS` rows, with a fixed seed so that the notes are repeatable."""
    if len(rows) <= MOST_ROWS:
        return rows
    places = np.unique(np.random.default_rng(0).integers(len(rows), size=MOST_ROWS))
    return places + rows.start if isinstance(rows, range) else rows[places]


def as_index(rows: RowSelector) -> slice | Array:
    """Turn a range into a slice, so that NumPy can take a view of the rows."""
    return slice(rows.start, rows.stop) if isinstance(rows, range) else rows


def matrix(blocks: Blocks, rows: RowSelector, response: int = 0) -> Array:
    """Copy some rows of one response's columns into a matrix that is stored by columns."""
    parts = [block[as_index(rows), min(response, block.shape[1] - 1)] for block in blocks]
    by_columns = np.empty((len(parts[0]), width(blocks)), order="F")
    return np.concatenate(parts, axis=1, out=by_columns)


def complete(blocks: Blocks, rows: RowSelector, response: int = 0) -> Array:
    """Like `matrix`, but without the rows that have gaps."""
    values = matrix(blocks, rows, response)
    kept = np.isfinite(values).all(axis=1)
    return values if kept.all() else values.T.compress(kept, axis=1).T


def usable(problem: Problem, blocks: Blocks, rows: RowSelector, response: int = 0) -> Array:
    """Like `complete`, but also without the rows in which the response has a gap."""
    return complete((problem.y[:, :, np.newaxis], *blocks), rows, response)[:, 1:]


def usable_pair(problem: Problem, one: Blocks, other: Blocks, rows: RowSelector) -> list[Array]:
    """Return a matrix for each of two sets of columns, on the rows that are `usable` in both."""
    return np.hsplit(usable(problem, one + other, rows), [width(one)])


def is_dummy(column: Array) -> bool:
    return bool(np.all((column == 0) | (column == 1)))


def may_repeat(blocks: Blocks, rows: RowNumbers) -> bool:
    """Guess whether whole rows repeat, by counting one value of each column.

    That value must repeat in every column, and at least one column must be more than a dummy.
    """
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
    """Sum the columns within each code. The result has a row for each code from 0 up."""
    return np.array([np.bincount(codes, column) for column in columns.T]).T


def share_between(column: Array, codes: Array) -> float:
    """Return the share of a centred column's variance that lies between the codes' groups."""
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
    """Return an orthonormal basis of the columns, which must be of similar size."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-10 * values.max(initial=0)
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def beyond(span: Array, columns: Array) -> Array:
    """Return the residuals of the columns, after a regression on the orthonormal basis `span`."""
    return columns - span @ (span.T @ columns)
