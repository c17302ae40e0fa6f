"""The tests that allow for volatility clustering.

A score is taken to be white noise plus a share a of 1/f noise, so that frequency j of its cosine
transform has the variance gⱼ(a). The statistic compares the likelihoods without and with Z, each at
its best share. Here a cell has a number for each share, and the *design* is the controls and U.
"""

import math

from fastbp._kernels.algebra.cells import eliminate_whole_cells
from fastbp._kernels.algebra.columns import copy, fill
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.averages import row_of, sum_weighted_products
from fastbp._kernels.statistics.state import KEPT_PENALTIES, Scores, Serial, Tests

# So many values of g can be multiplied without overflow, for one logarithm.
RUN = 32


@kernel
def find_penalties(n: int, serial: Out[Serial]) -> Doubles:
    """A cell of the geometric means of gⱼ(a). Lₖ is (n - 1) log of the least RSSₖ times these."""
    slot = n % KEPT_PENALTIES
    penalties = serial.penalties + slot * CELL
    if serial.penalised[slot] == n:
        return penalties
    shares = load_wide(serial.averages.banks[0].shares, 0)
    shapes = stack_block(penalties)
    logs = like(shares, 0.0)
    for first in range(1, n, RUN):
        for j in range(0, RUN, 8):
            store(shapes, j, 0.5 / sin_pi(counting(first + j) / (2 * n)))
        run = like(shares, 1.0)
        for j in range(min(RUN, n - first)):
            run = run * fma(shares, shapes[j], 1.0)
        logs = logs + log(run)
    for share in range(CELL):
        penalties[share] = math.exp(in_lane(logs, share) / (n - 1))
    serial.penalised[slot] = n
    return penalties


@kernel
def regress(column: int, serial: Out[Serial]) -> None:
    """Regress a column on the design's columns before it, at every share: see `cells.eliminate`."""
    averages = serial.averages
    earlier = min(column, averages.n_design)
    copy(row_of(column, averages), serial.row, (earlier + 1) * CELL)
    eliminate_whole_cells(averages.products, earlier, serial.row)


@kernel
def likelihood_ratio(n_controls: int, penalties: Doubles, serial: Serial) -> float:
    """(L₀ - L₁)(n - q - 2 - r/2) / (n - 1), for the score that `regress` has just taken."""
    n_design = serial.series.n_design
    factors = load_wide(penalties, 0)
    multipliers = serial.averages.products + triangle(n_design) * CELL
    rss = load_wide(serial.row, n_design * CELL)
    with_z = least_lane(rss * factors)
    for j in range(n_controls * CELL, n_design * CELL, CELL):  # give back what Z explained
        rss = fma(load_wide(serial.row, j), load_wide(multipliers, j), rss)
    without_z = least_lane(rss * factors)
    ratio = without_z / larger(with_z, 1e-16 * without_z)
    df = n_design - n_controls
    return larger(math.log(ratio), 0.0) * (serial.series.n - n_controls - 2 - 0.5 * df)


@kernel
def find_serial_statistics(version: int, n_controls: int, lane: int, serial: Out[Serial]) -> None:
    """Write the statistic of each score of `serial.series` into one lane of `serial.statistics`.

    `version` is that of the design, whose sums are kept while it stays; or 0 to keep none.
    """
    series = serial.series
    is_new = version == 0 or version != serial.version
    sum_weighted_products(series, is_new, serial.averages)
    serial.version = version
    for column in range(series.n_design):
        if is_new and not cancelled(serial.averages.cancel):
            regress(column, serial)
    penalties = find_penalties(series.n, serial)
    for k in range(series.n_scores):
        regress(series.n_design + k, serial)
        serial.statistics[k * CELL + lane] = likelihood_ratio(n_controls, penalties, serial)


@formula
def ratio_or_one(numerator: Number, denominator: Number) -> Number:
    return where(denominator > 0.0, numerator / denominator, 1.0)


@kernel
def rewrite_forms(tests: Tests, serial: Serial, scores: Out[Scores]) -> None:
    """Rewrite the forms so that they give the serial statistics.

    `skew_robust` keeps the ratio to `koenker` that it has for independent rows.
    """
    for k in range(tests.n_scores):
        form = scores.forms[k]
        allowance = ratio_or_one(form.skew_explained, form.explained)
        form.explained = load_lanes(serial.statistics, k * CELL) * form.variance
        form.skew_explained = allowance * form.explained


@kernel
def serial_forms(
    model: Model, tests: Tests, design: Design, scores: Out[Scores], serial: Out[Serial]
) -> None:
    """Make the forms of one regression those of the serial test."""
    series = serial.series
    tested = design.tested
    n_controls = design.nuisance.rank - 1 if model.partialled else 0
    series.n = tested.n
    series.n_design = n_controls + tested.rank
    series.n_scores = tests.n_scores
    series.design = tested.columns + -n_controls * tested.pitch  # the controls lie just before Z
    series.scores = scores.tested
    series.scores_pitch = tested.pitch
    series.design_pitch = tested.pitch
    serial.averages.cancel = design.x.cancel
    find_serial_statistics(design.version, n_controls, 0, serial)
    for k in range(0, tests.n_scores * CELL, CELL):  # from the first lane to all of them
        fill(serial.statistics, k, k + CELL, serial.statistics[k])
    rewrite_forms(tests, serial, scores)
