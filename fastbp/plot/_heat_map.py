"""Many rolling series in one picture: a labelled row for each, coloured by p-value."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbp._common import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The size of a row's label, and the height that its row needs, in points.
_LABEL_POINTS = 7
_ROW_POINTS = 9
_POINTS_PER_INCH = 72
# A new figure grows to hold up to this many rows, which is about a page.
_MOST_ROWS = 70
# The share of a figure's height that matplotlib's default margins leave for the axes, at least.
_AXES_SHARE = 0.765
_LONGEST_LABEL = 40
# With more times than this, neighbours share a column and their p-values are averaged.
_MOST_COLUMNS = 1200
# A series is left blank where its windows lie over this many times as far apart as is usual for it.
_WIDEST_GAP = 3
_DARKEST_PVALUE = 1e-4
_EPISODE_COLOUR = "#00b8d4"


class Band(NamedTuple):
    """One row of a heat map."""

    label: str
    times: Array  # of the windows
    pvalues: Array
    episode_starts: Array  # as times
    episode_ends: Array


def inches_needed(n_series: int) -> float:
    """Return the height of a figure that can label these series, or a full page of them."""
    return min(n_series, _MOST_ROWS) * _ROW_POINTS / _POINTS_PER_INCH / _AXES_SHARE


def rows_that_fit(ax: "Axes") -> int:
    """Return the number of rows that the axes have room to label."""
    points = ax.bbox.height / ax.figure.dpi * _POINTS_PER_INCH
    return max(int(points / _ROW_POINTS), 1)


def _shortened(label: str) -> str:
    """Cut out the middle of a label that is so long that it would squeeze the picture."""
    if len(label) <= _LONGEST_LABEL:
        return label
    half = _LONGEST_LABEL // 2
    return f"{label[:half]}…{label[-half:]}"


def _row_of_pvalues(band: Band, column_starts: Array) -> Array:
    """Return the geometric mean of the band's p-values in each column, or NaN without any."""
    n_columns = len(column_starts)
    columns = np.searchsorted(column_starts, band.times, side="right") - 1
    tested = ~np.isnan(band.pvalues)
    sums = np.bincount(columns[tested], np.log(band.pvalues[tested]), n_columns)
    counts = np.bincount(columns[tested], minlength=n_columns)
    row = np.exp(sums / np.where(counts, counts, np.nan))

    # Groups may end their windows on different dates. A column in which only other series have a
    # window takes the value of this series' next one, or the row would be striped.
    occupied = np.unique(columns)
    if len(occupied) < 2:
        return row
    gaps = np.diff(occupied)
    bridged = gaps <= _WIDEST_GAP * np.median(gaps)
    between = np.setdiff1d(np.arange(occupied[0], occupied[-1]), occupied)
    following = np.searchsorted(occupied, between)
    row[between] = np.where(bridged[following - 1], row[occupied[following]], np.nan)
    return row


def _outline_episodes(ax: "Axes", bands: Sequence[Band]) -> None:
    from matplotlib.collections import PolyCollection

    boxes = []
    for row, band in enumerate(bands):
        top, bottom = row - 0.5, row + 0.5
        for episode in zip(band.episode_starts, band.episode_ends, strict=True):
            left, right = ax.convert_xunits(np.array(episode))
            boxes.append([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
    if boxes:
        # Matplotlib draws nothing of a closed path without width, as an episode of one window is.
        outlines = PolyCollection(boxes, closed=False, facecolors="none", zorder=3)
        outlines.set(edgecolor=_EPISODE_COLOUR, linewidth=1.4)
        ax.add_collection(outlines, autolim=False)


def _label_rows(ax: "Axes", bands: Sequence[Band]) -> None:
    rows = np.arange(len(bands))
    labels = [_shortened(band.label) for band in bands]
    ax.set_yticks(rows, labels, parse_math=False, fontsize=_LABEL_POINTS)
    ax.set_ylim(len(bands) - 0.5, -0.5)
    # Lines between the rows lead the eye from a dark stretch back to its label.
    across = np.tile([0, 1, np.nan], len(bands) - 1)
    down = np.repeat(rows[1:] - 0.5, 3)
    transform = ax.get_yaxis_transform()
    ax.plot(across, down, color="white", linewidth=0.8, transform=transform, scalex=False)


def draw_heat_map(ax: "Axes", bands: Sequence[Band], threshold: float | None) -> None:
    """Draw the bands from the top down, and mark the episodes' `threshold` on the colour bar."""
    from matplotlib.colors import LogNorm

    instants = np.unique(np.concatenate([band.times for band in bands]))
    n_columns = min(len(instants), _MOST_COLUMNS)
    column_starts = instants[np.arange(n_columns) * len(instants) // n_columns]
    pvalues = np.array([_row_of_pvalues(band, column_starts) for band in bands])
    darkest = _DARKEST_PVALUE if threshold is None else min(_DARKEST_PVALUE, threshold / 3)
    mesh = ax.pcolormesh(
        column_starts,
        np.arange(len(bands)),
        pvalues,
        norm=LogNorm(darkest, 1),
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    ax.set_facecolor("0.8")
    _label_rows(ax, bands)
    _outline_episodes(ax, bands)
    label = "p-value (grey: none)"
    bar = ax.figure.colorbar(mesh, ax=ax, label=label, extend="min", aspect=max(20, len(bands)))
    if threshold is not None:
        bar.ax.axhline(threshold, color=_EPISODE_COLOUR, linewidth=2)
        bar.set_label("p-value (grey: none; blue: episodes)")
