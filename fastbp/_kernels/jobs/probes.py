"""The entry point for a plain scan with one fit, where a candidate costs a few dot products."""

import math

from fastbp._kernels.algebra.basis import orthogonalise, place
from fastbp._kernels.algebra.columns import LEAST_SQUARES, MOST_SQUARES, copy, fill
from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.regressions import write_result
from fastbp._kernels.jobs.scan import run_candidates, run_scan
from fastbp._kernels.jobs.state import PROBED, Candidates, Job, Work
from fastbp._kernels.lanes.layouts import shared_project
from fastbp._kernels.lanes.state import ONE, TILE_BLOCK
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, larger, smaller
from fastbp._kernels.machine.memory import (
    as_doubles,
    cancelled,
    load_lanes,
    load_row,
    prefetch,
    stack,
    store,
)
from fastbp._kernels.machine.structs import CELL, Doubles, Out
from fastbp._kernels.machine.vectors import LANES
from fastbp._kernels.statistics.catalogue import N_VARIANTS
from fastbp._kernels.statistics.formulas import all_statistics, skew_variance

# The probes, in order. The constant and the controls follow, and then the rest of X.
VARIANCE, MONOTONE, NUISANCE = range(3)
# The cells of a candidate's sum of squares, and of its extremes.
SQUARES, LOWEST, HIGHEST = range(3)
# A candidate that keeps less of its squares than this, after centring and the controls, has lost
# too many digits for these sums, and is tested through its own basis.
LEAST_KEPT = 1e-4

stack_tile = stack(TILE_BLOCK * LANES)


@kernel
def make_probes(job: Job, work: Out[Work]) -> None:
    design, probes = work.design, work.scan.probes
    x, nuisance = design.x, design.nuisance if job.model.partialled else design.z
    known = nuisance.rank = nuisance.rank if job.model.partialled else 1
    # Without weights, X's constant is the one that has been taken out.
    skipped = job.model.intercept and not job.model.weight_column
    place(probes, work.scan.probes_room, NUISANCE + known + x.rank - skipped, x.n, x.pitch)
    for k in range(probes.rank):
        probe = probes.columns + k * x.pitch
        if NUISANCE <= k < NUISANCE + known:
            copy(nuisance.columns + (k - NUISANCE) * x.pitch, probe, x.padded)
            continue
        source = x.columns + (k - NUISANCE - known + skipped) * x.pitch
        if k < NUISANCE:
            source = work.scores.tested_monotone if k == MONOTONE else work.scores.tested_variance
        orthogonalise(nuisance, source, probe, math.inf, probes.projection, probes.spare)
    work.scan.n_nuisance = known


@kernel
def note_extremes(tile: Doubles, rows: int, first: int, cells: Out[Doubles]) -> None:
    """For the doubt about leverage, which only beta = 0 has."""
    lowest = load_row(tile, 0) if first else load_lanes(cells, LOWEST * CELL)
    highest = load_row(tile, 0) if first else load_lanes(cells, HIGHEST * CELL)
    for i in range(rows):
        lowest, highest = smaller(load_row(tile, i), lowest), larger(load_row(tile, i), highest)
    store(cells, LOWEST * CELL, lowest)
    store(cells, HIGHEST * CELL, highest)


@kernel
def sum_products(candidates: Candidates, first: int, last: int, gap: int, work: Out[Work]) -> None:
    """The cells of some groups of lanes, which lie `gap` apart."""
    probes, tile = work.scan.probes, stack_tile(work.scan.cells)
    fill(tile, 0, TILE_BLOCK * LANES, 0.0)
    fill(work.scan.cells, 0, PROBED * gap, 0.0)
    for row in range(0, probes.n, TILE_BLOCK):
        rows, cells = TILE_BLOCK if row + TILE_BLOCK < probes.n else probes.n - row, work.scan.cells
        for group in range(first, last, LANES):
            offset = row * candidates.row_step + group * candidates.column_step
            start, count = candidates.values + offset * candidates.item_bytes, last - group
            count = LANES if count > LANES else count
            candidates.copy(
                start, candidates.row_step, candidates.column_step, rows, count, tile, LANES
            )
            squares = load_lanes(cells, SQUARES * CELL)
            # In row-major order the next block's rows lie too far apart to be foreseen.
            down = candidates.row_step * candidates.item_bytes
            for i in range(rows):
                prefetch(as_doubles(start + (TILE_BLOCK + i) * down))
                squares = fma(load_row(tile, i), load_row(tile, i), squares)
            store(cells, SQUARES * CELL, squares)
            if work.tuning.beta == 0.0:
                note_extremes(tile, rows, row == 0, cells)
            shared_project(probes.columns + row, probes.pitch, probes.rank, tile, tile, rows, cells)
            cells = cells + gap


@kernel
def test_from_products(job: Job, cells: Doubles, work: Out[Work]) -> int:
    """The statistics of one lane. Returns 0 if the sums will not do."""
    scan, scores, products = work.scan, work.scores, cells + ONE * CELL
    left, along_x = cells[SQUARES * CELL], 0.0
    for k in range(NUISANCE, scan.probes.rank):
        square = products[k * CELL] * products[k * CELL]
        if k < NUISANCE + scan.n_nuisance:
            left -= square
        else:
            along_x += square
    added = skew_variance(scores.slope, scores.coef_square, scores.cross) * along_x / left
    squares, variance = cells[SQUARES * CELL], scores.mean_square
    if not (LEAST_SQUARES < squares < MOST_SQUARES and left > LEAST_KEPT * squares):
        return 0
    mean = products[NUISANCE * CELL] / math.sqrt(scan.probes.n)
    furthest = larger(cells[HIGHEST * CELL] - mean, mean - cells[LOWEST * CELL])
    work.design.leverage = furthest * furthest / left
    explained = products[VARIANCE * CELL] * products[VARIANCE * CELL] / left
    rising = products[MONOTONE * CELL] * products[MONOTONE * CELL] / left
    kappa = math.nan if job.model.n_controls else work.tuning.kappa
    statistics = all_statistics(
        explained, variance, kappa, explained / (variance + added), rising, scores.monotone_variance
    )
    for k in range(N_VARIANTS):
        work.test.found[k] = statistics[k]
    return variance + added > LEAST_KEPT * variance


@kernel
def run_probes(job: Job, candidates: Candidates, work: Out[Work]) -> int:
    scan, design, pending = work.scan, work.design, 0
    # Each candidate's own path knows what to say when there is no fit, or barely enough rows.
    if scan.status != OK or design.x.n <= design.x.rank + job.model.n_controls + 2:
        return run_scan(job, candidates, work)
    if scan.probes.rank == 0:
        make_probes(job, work)
    gap = (ONE + ((scan.probes.rank + 3) & -4)) * CELL
    for first in range(0, job.n_responses, PROBED * LANES):
        if cancelled(job.memory.cancel):
            return 0
        last = (
            first + PROBED * LANES if first + PROBED * LANES < job.n_responses else job.n_responses
        )
        sum_products(candidates, first, last, gap, work)
        for number in range(last - first):
            if test_from_products(job, scan.cells + (number // LANES * gap + number % LANES), work):
                design.tested.rank = 1
                write_result(job, work, 0, first + number, OK)
            else:
                pending += run_candidates(job, candidates, first + number, first + number + 1, work)
    return pending
