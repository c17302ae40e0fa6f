"""The serial test of a tile. The lanes differ in length, so each is transformed by itself."""

from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.design.state import Design
from fastbp._kernels.lanes.gaps import close_gaps, list_gaps
from fastbp._kernels.lanes.state import Lanes, Tile
from fastbp._kernels.lanes.steps import at
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import where
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.shuffles import greatest_lane, lane_bits, lowest_bit
from fastbp._kernels.machine.structs import Out
from fastbp._kernels.machine.vectors import LANES
from fastbp._kernels.statistics.serial import apply_ratios, find_ratios, transform_design
from fastbp._kernels.statistics.state import Scores, Spectrum, Tests


@kernel
def lane_ratios(
    tests: Tests,
    design: Design,
    tile: Tile,
    lane: int,
    room: int,
    spectrum: Out[Spectrum],
    lanes: Lanes,
) -> None:
    df, pitch, scores = design.tested.rank, design.tested.pitch, lanes.staged + lane * room
    gaps, apart = spectrum.gaps, LANES * room
    n_gaps = list_gaps(tile, lane, gaps)
    if n_gaps:
        # The transform drops the mean, and the test does not need Z to be orthonormal.
        columns, spectrum.version = spectrum.columns, 0
        for k in range(df):
            close_gaps(tile.z_columns + k * pitch, gaps, n_gaps, columns + k * pitch)
        transform_design(columns, pitch, df, tile.rows - n_gaps, design.x.cancel, spectrum)
        for k in range(tests.n_scores):
            close_gaps(scores + k * apart, gaps, n_gaps, columns + (df + k) * pitch)
        find_ratios(columns + df * pitch, pitch, tests.n_scores, 0, lane, spectrum)
        return
    if spectrum.version != design.version:
        transform_design(tile.z_columns, pitch, df, tile.rows, design.x.cancel, spectrum)
        spectrum.version = design.version
    find_ratios(scores, apart, tests.n_scores, 0, lane, spectrum)


@kernel
def serial_lanes(
    tests: Tests,
    design: Design,
    tile: Tile,
    wanted: int,
    scores: Out[Scores],
    spectrum: Out[Spectrum],
    lanes: Out[Lanes],
) -> None:
    """`serial_forms` for the lanes of some bits."""
    room = lanes.sums.scores_apart // LANES
    for k in range(tests.n_scores):
        source, out = lanes.sums.scores + k * LANES * room, lanes.staged + k * LANES * room
        copy_float64(address(source), 1, LANES, tile.count, tile.rows, out, room)
    # From the longest down, so that lanes of one length follow each other and share what they can.
    lengths = tile.iterate.n
    while wanted:
        chosen = lane_bits(at(lengths, greatest_lane(lengths)))
        lengths = where(at(lengths, greatest_lane(lengths)), -1.0, lengths)
        chosen &= wanted
        wanted ^= chosen
        while chosen:
            lane_ratios(tests, design, tile, lowest_bit(chosen), room, spectrum, lanes)
            chosen &= chosen - 1
    apply_ratios(tests, spectrum, scores)
