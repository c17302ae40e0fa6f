"""A set of regressions: segments of rows, by responses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._kernels import layout
from fastbp._options import Settings

# Columns side by side, left where the user has them. A block is (rows, 1, columns) if all
# responses share it, and else (rows, responses, columns).
Blocks = tuple[Array, ...]


def width(blocks: Blocks) -> int:
    return blocks[0].shape[2] if len(blocks) == 1 else sum(block.shape[2] for block in blocks)


def expanded_width(settings: Settings, columns: int) -> int:
    """The most columns that Z can have, when it is built from this many."""
    kind = settings.z_kind
    if kind == layout.Z_COLUMNS:
        return columns
    if kind == layout.Z_WHITE:
        return columns * (columns + 3) // 2
    if kind == layout.Z_SQUARES:
        return 2 * columns
    return 1 if kind == layout.Z_FITTED else settings.lags


def _cut(values: Array | None, segments: slice) -> Array | None:
    return None if values is None else values[segments]


@dataclass(slots=True)
class Problem:
    y: Array  # (rows, responses)
    intercept: bool
    x: Blocks = ()
    z: Blocks = ()  # only the user's own columns
    weights: Blocks = ()
    starts: Array | None = None  # None for one segment of all the rows
    stops: Array | None = None
    order: Array | None = None  # the rows that starts and stops count along; None if as given
    betas: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return 1 if self.starts is None else len(self.starts), self.y.shape[1]

    @property
    def n_coef(self) -> int:
        return width(self.x) + self.intercept

    @property
    def own_design(self) -> bool:
        return any(block.shape[1] > 1 for block in self.x + self.z + self.weights)

    def lengths(self) -> Array:
        if self.starts is None or self.stops is None:
            return np.array([len(self.y)])
        return np.asarray(self.stops - self.starts)

    def rows_of(self, segment: int) -> Any:
        if self.starts is None or self.stops is None:
            return slice(None)
        span = slice(self.starts[segment], self.stops[segment])
        return span if self.order is None else self.order[span]

    def with_arrays(self, change: Callable[[Array], Array]) -> "Problem":
        x, z, weights = (tuple(map(change, blocks)) for blocks in (self.x, self.z, self.weights))
        rest = self.starts, self.stops, self.order, self.betas
        return Problem(change(self.y), self.intercept, x, z, weights, *rest)

    def part(self, segments: slice, responses: slice) -> "Problem":
        """Some of the regressions, as views."""
        part = self.with_arrays(lambda a: a if a.shape[1] == 1 else a[:, responses])
        part.starts, part.stops = _cut(self.starts, segments), _cut(self.stops, segments)
        part.betas = _cut(self.betas, segments)
        return part

    def compact(self) -> "Problem":
        """The same regressions on just the rows that they use, to convert or to send away."""
        if self.starts is None or self.stops is None:
            return self
        low, high, lengths = self.starts.min(), self.stops.max(), self.lengths()
        rows: Any = slice(low, high)
        starts = self.starts - low
        if lengths.sum() < high - low:
            starts = np.cumsum(lengths) - lengths
            rows = np.arange(lengths.sum()) + np.repeat(self.starts - starts, lengths)
        if self.order is not None:
            rows = self.order[rows]
        taken = self.with_arrays(lambda array: array[rows])
        return replace(taken, starts=starts, stops=starts + lengths, order=None)
