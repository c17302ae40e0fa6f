"""The serial test of a tile. Its vectors hold moving averages, so the lanes go one at a time.

A *gap* is a row that a lane lacks. `close_gaps` copies a column without those rows.
"""

from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.design.state import Design
from fastbp._kernels.lanes.gaps import close_gaps, list_gaps
from fastbp._kernels.lanes.state import Lanes, Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.serial import find_serial_statistics, rewrite_forms
from fastbp._kernels.statistics.state import Scores, Serial, Tests


@kernel
def staged_scores(lanes: Lanes, lane: int) -> Doubles:
    """Return one lane's first score, as `serial_lanes` has copied it with its rows side by side.

    The lane's further scores follow at intervals of `lanes.sums.scores_pitch`.
    """
    return lanes.lane_scores + lane * (lanes.sums.scores_pitch // LANES)


@kernel
def drop_gaps(n_gaps: int, serial: Out[Serial]) -> None:
    """Make `serial.series` describe only the rows that a lane has, as one unbroken series.

    `serial.gaps` lists the `n_gaps` missing rows, as `list_gaps` does. If they all lie at the two
    ends, the pointers are just moved on. Otherwise Z and the scores are copied to `serial.closed`
    without those rows. Z need not stay orthonormal. See "Volatility clustering" in docs/method.md.
    """
    series = serial.series
    closed = serial.closed
    pitch = serial.series.design_pitch
    series.n -= n_gaps
    leading = 0  # the gaps before the lane's first row
    while leading < n_gaps and serial.gaps[leading] == leading:
        leading += 1
    if serial.gaps[leading] == leading + series.n:  # as in a window, the rows lie side by side
        series.design = series.design + leading
        series.scores = series.scores + leading
        return
    scores = closed + series.n_design * pitch  # in `closed`, the scores follow Z's columns
    for k in range(series.n_design):
        column = series.design + k * pitch
        close_gaps(column, step=1, gaps=serial.gaps, n=series.n, out=closed + k * pitch)
    for k in range(series.n_scores):
        score = series.scores + k * series.scores_pitch
        close_gaps(score, step=1, gaps=serial.gaps, n=series.n, out=scores + k * pitch)
    series.design = closed
    series.scores = scores
    series.scores_pitch = pitch


@kernel
def serial_lanes(
    tests: Tests,
    design: Design,
    tile: Tile,
    wanted: int,
    scores: Out[Scores],
    serial: Out[Serial],
    lanes: Out[Lanes],
) -> None:
    """Compute the serial statistics of the lanes with a bit in `wanted`, and rewrite their forms.

    The tile must have been scored, with all its rows kept. Each lane's scores are copied to
    consecutive rows, its gaps are closed, and the test for one regression is run on them. Lanes
    without gaps share the products of Z. See "Volatility clustering" in docs/method.md.
    """
    series = serial.series
    pitch = lanes.sums.scores_pitch
    room = pitch // LANES  # for one lane's rows
    for k in range(tests.n_scores):  # transpose each score, so that a lane's rows lie side by side
        score = lanes.sums.scores + k * pitch
        out = lanes.lane_scores + k * pitch
        copy_float64(
            address(score), down=1, across=LANES, rows=tile.count, columns=tile.rows,
            target=out, pitch=room,
        )  # fmt: skip
    series.n_design = design.tested.rank
    series.n_scores = tests.n_scores
    series.design_pitch = tile.pitch
    serial.averages.cancel = design.x.cancel
    for lane in range(tile.count):
        if has_bit(wanted, lane):
            series.n = tile.rows
            series.design = tile.z_columns
            series.scores = staged_scores(lanes, lane)
            series.scores_pitch = pitch
            n_gaps = list_gaps(tile, lane, serial.gaps)
            if n_gaps:
                drop_gaps(n_gaps, serial)  # points `series` at the remaining rows
            # Z's products are reused while the version stays the same, but never for version 0.
            version = 0 if n_gaps else design.version
            find_serial_statistics(version, n_controls=0, lane=lane, serial=serial)
    rewrite_forms(tests, serial, scores)  # so that each form gives the statistic just found
