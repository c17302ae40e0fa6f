"""A set of regressions, with one for each segment of rows and each response.

A segment is a range of rows: a group, a window, or all the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels.statistics.catalogue import Z_KINDS
from fastbp._options import Settings
from fastbp._problems.candidates import Candidates

# Columns side by side, left where the user has them. A block is (rows, 1, columns) if all
# responses share it, and else (rows, responses, columns).
Blocks = tuple[Array, ...]


def width(blocks: Blocks) -> int:
    """Return the number of columns that the blocks have together."""
    if len(blocks) < 2:
        return blocks[0].shape[2] if blocks else 0
    return sum(block.shape[2] for block in blocks)


def expanded_width(settings: Settings, columns: int) -> int:
    """Return the most columns that Z can have, when it is built from this many."""
    kind = Z_KINDS[settings.z_kind]
    return kind.width(columns, settings.lags) + (0 if kind.from_fit else columns)


class ModelShape(NamedTuple):
    """What each regression of a problem is made of."""

    n_x: int
    n_z: int  # only the user's own columns
    n_controls: int
    n_units: int
    intercept: bool
    weighted: bool
    several_betas: bool
    n_cluster_keys: int
    n_clusters: int

    def z_width(self, settings: Settings) -> int:
        return expanded_width(settings, self.n_z or self.n_x)


def _cut(values: Array | None, segments: slice) -> Array | None:
    return None if values is None else values[segments]


@dataclass(slots=True)
class Problem:
    """The data of all the regressions of a call, and the rows that each of them uses.

    Segment i is the rows `starts[i]:stops[i]`, or `order[starts[i]:stops[i]]` if there is an order.
    """

    y: Array  # (rows, responses)
    intercept: bool
    x: Blocks = ()
    z: Blocks = ()  # only the user's own columns
    weights: Blocks = ()
    starts: Array | None = None  # None for one segment of all the rows
    stops: Array | None = None
    order: Array | None = None  # the rows that starts and stops count along; None if as given
    betas: Array | None = None  # one for each segment, on a path of beta
    controls: Blocks = ()
    units: Blocks = ()  # the absorbed unit of each row, as a code under `n_units`, or NaN
    n_units: int = 0
    # In a scan, each candidate in turn is Z, and perhaps the last column of x too. A scan's shape
    # is (columns of y, candidates), where that of any other problem is (segments, columns of y).
    candidates: Candidates | None = None
    clusters: Blocks = ()  # one or two keys, as codes under `n_clusters`, like `units`
    n_clusters: int = 0
    frames: Array | None = None  # of rolling windows, (2, segments): see `frames.py`

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Load a stored problem, giving its defaults to the fields that it does not have."""
        _, stored = state
        Problem.__init__(self, **stored)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of segments and of responses."""
        if self.candidates is not None:
            return self.y.shape[1], len(self.candidates.columns)
        n_segments = 1 if self.starts is None else len(self.starts)
        return n_segments, self.y.shape[1]

    def model_shape(self) -> ModelShape:
        n_x = width(self.x)
        n_z = width(self.z)
        if self.candidates is not None:
            n_x = n_x + 1 if self.candidates.in_mean else n_x
            n_z = 1
        return ModelShape(
            n_x,
            n_z,
            width(self.controls),
            self.n_units,
            self.intercept,
            bool(self.weights),
            self.betas is not None,
            len(self.clusters),
            self.n_clusters,
        )

    @property
    def given_z(self) -> Blocks:
        """The columns that Z is built from."""
        return self.z or self.x

    def design_blocks(self) -> Blocks:
        return self.x + self.z + self.controls + self.weights + self.keys

    @property
    def keys(self) -> Blocks:
        """The keys of the absorbed units and the clusters, within which rows may go together."""
        return self.units + self.clusters

    def arrays(self) -> Blocks:
        return self.y, *self.design_blocks()

    @property
    def own_design(self) -> bool:
        """Whether each response has a design of its own."""
        own = any(block.shape[1] > 1 for block in self.design_blocks())
        return own or self.candidates is not None

    def lengths(self) -> Array:
        """Return the number of rows in each segment."""
        if self.starts is None or self.stops is None:
            return np.array([len(self.y)] * self.shape[0])
        return self.stops - self.starts

    def usable(self, omit: bool) -> Array:
        """Return a mask like y of the values that take part in their regression.

        A row of weight 0 never does. With `omit`, neither does a row that has a NaN.
        """
        usable = ~np.isnan(self.y) if omit else np.ones(self.y.shape, dtype=bool)
        for block in self.design_blocks() if omit else ():
            usable &= ~np.isnan(block).any(axis=2)
        for block in self.weights:
            usable &= block[:, :, 0] != 0
        return usable

    def rows_of(self, segment: int) -> slice | Array:
        """Return the rows of a segment, as an index into the arrays."""
        if self.starts is None or self.stops is None:
            return slice(None)
        span = slice(self.starts[segment], self.stops[segment])
        return span if self.order is None else self.order[span]

    def with_arrays(self, change: Callable[[Array], Array]) -> "Problem":
        """Return the same problem, with `change` applied to y and to each block of the design."""
        # Most of these are empty, and `and` passes over those quickly.
        return Problem(
            change(self.y),
            self.intercept,
            self.x and tuple(map(change, self.x)),
            self.z and tuple(map(change, self.z)),
            self.weights and tuple(map(change, self.weights)),
            self.starts,
            self.stops,
            self.order,
            self.betas,
            self.controls and tuple(map(change, self.controls)),
            self.units and tuple(map(change, self.units)),
            self.n_units,
            self.candidates,
            self.clusters and tuple(map(change, self.clusters)),
            self.n_clusters,
            self.frames,
        )

    def with_candidates(self, columns: Array) -> "Problem":
        """Turn a scan into ordinary regressions, one for each of these columns of candidates."""
        assert self.candidates is not None
        block = (columns[:, :, np.newaxis],)
        x = self.x + block if self.candidates.in_mean else self.x
        y = self.y if self.y.shape[1] > 1 else np.broadcast_to(self.y, columns.shape)
        return replace(self, y=y, x=x, z=block, candidates=None)

    def of_columns(self, some: slice | Array) -> "Problem":
        """Return the same problem with only some columns of y."""
        return self.with_arrays(lambda array: array if array.shape[1] == 1 else array[:, some])

    def part(self, segments: slice, responses: slice | Array) -> "Problem":
        """Return some of the regressions. The arrays are views if `responses` is a slice."""
        if self.candidates is not None:
            part = self.of_columns(segments)
            part.candidates = self.candidates.part(responses)
            return part
        part = self.of_columns(responses)
        part.starts = _cut(self.starts, segments)
        part.stops = _cut(self.stops, segments)
        part.betas = _cut(self.betas, segments)
        part.frames = None if self.frames is None else self.frames[:, segments]
        return part

    def selection(self, segments: slice, responses: Array) -> "Problem":
        """Return the same regressions as `part`, for responses that are in rising order.

        Consecutive responses need no copy. Of others, only the rows in use are copied.
        """
        first = int(responses[0])
        stop = int(responses[-1]) + 1
        part = self.part(segments, slice(first, stop))
        if stop - first == len(responses):
            return part
        return part.compact().part(slice(None), responses - first)

    def compact(self) -> "Problem":
        """Return the same regressions on only the rows that they use, to convert or send."""
        compacted, _ = self.compact_with_rows()
        return compacted

    def compact_with_rows(self) -> tuple["Problem", slice | Array]:
        """Return the `compact` problem, and the rows of this problem that it holds."""
        if self.starts is None or self.stops is None:
            return self, slice(None)
        low = self.starts.min()
        high = self.stops.max()
        lengths = self.lengths()
        frames = self.frames
        if frames is not None:
            low = min(low, frames.min())
            high = max(high, frames.max())
            frames = frames - low
        rows: slice | Array = slice(low, high)
        starts = self.starts - low
        if frames is None and lengths.sum() < high - low:
            # The segments lie so far apart that it takes fewer rows to lay them end to end.
            starts = np.cumsum(lengths) - lengths
            rows = np.arange(lengths.sum()) + np.repeat(self.starts - starts, lengths)
        if self.order is not None:
            rows = self.order[rows]
        taken = self.with_arrays(lambda array: array[rows])
        stops = starts + lengths
        return replace(taken, starts=starts, stops=stops, order=None, frames=frames), rows
