"""The tests that allow for volatility clustering.

A score is taken to be white noise plus a share a of 1/f noise, so that frequency j of its cosine
transform has the variance gⱼ(a). The statistic compares the likelihoods without and with Z, each at
its best share. Here a cell has a number for each share, and the *design* is the controls and U.

U is the orthonormal basis of centred Z, of rank r. RSSₖ(a) is a score's residual sum of squares
with the weights 1 / gⱼ(a), without Z for k = 0 and with it for k = 1. Lₖ is the least value over a
of (n - 1) log RSSₖ(a) + Σ log gⱼ(a).

See "Volatility clustering" in docs/method.md.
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
    """Return a cell with the geometric mean of gⱼ(a) over the frequencies, for each share a.

    `n` is the length of the series. The likelihood Lₖ is (n - 1) times the logarithm of the
    smallest product of RSSₖ(a) with this penalty. The cells of recent lengths are cached in
    `serial`. See "Volatility clustering" in docs/method.md.
    """
    slot = n % KEPT_PENALTIES
    penalties = serial.penalties + slot * CELL
    if serial.penalised[slot] == n:
        return penalties
    shares = load_wide(serial.averages.banks[0].shares, 0)
    # gⱼ(a) = 1 + a shapeⱼ, where shapeⱼ = 1 / (2 sin(πj / 2n)). A RUN of them is multiplied
    # together, to save logarithms. `counting(k)` is the vector k, k + 1, …, k + 7.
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
    """Regress one column on the design's earlier columns, with the weights of every share a.

    `column` numbers the design's columns and then the scores, and a score is regressed on the whole
    design. This is one step of a Cholesky factorisation of `averages.products`. It leaves the
    residual sum of squares in the last cell of `serial.row`.
    """
    averages = serial.averages
    earlier = min(column, averages.n_design)
    copy(row_of(column, averages), serial.row, (earlier + 1) * CELL)
    # This also overwrites row `earlier` of the products with the column's multipliers.
    eliminate_whole_cells(averages.products, earlier, serial.row)


@kernel
def likelihood_ratio(n_controls: int, penalties: Doubles, serial: Serial) -> float:
    """Return the serial statistic of the score that `regress` has just regressed on the design.

    That is (L₀ - L₁) (n - q - 2 - r / 2) / (n - 1), where q is `n_controls`. L₁ uses the residual
    sum of squares on the whole design, and L₀ that on the controls alone. Each takes its own best
    share, with the cell of `penalties` from `find_penalties`.
    See "Volatility clustering" in docs/method.md.
    """
    n_design = serial.series.n_design
    penalty = load_wide(penalties, 0)
    # `regress` left the score's multipliers in the row after the design's. Each one, times the same
    # cell of `serial.row`, is the sum of squares that one column explained.
    multipliers = serial.averages.products + triangle(n_design) * CELL
    rss = load_wide(serial.row, n_design * CELL)
    with_z = least_lane(rss * penalty)  # each lane is a share
    for j in range(n_controls * CELL, n_design * CELL, CELL):  # give back what Z explained
        rss = fma(load_wide(serial.row, j), load_wide(multipliers, j), rss)
    without_z = least_lane(rss * penalty)
    ratio = without_z / larger(with_z, 1e-16 * without_z)  # finite even if Z explains all
    df = n_design - n_controls
    return larger(math.log(ratio), 0.0) * (serial.series.n - n_controls - 2 - 0.5 * df)


@kernel
def find_serial_statistics(version: int, n_controls: int, lane: int, serial: Out[Serial]) -> None:
    """Write each score's serial statistic to one `lane` of the cells of `serial.statistics`.

    The first `n_controls` columns of the series' design are controls. `version` identifies that
    design, whose own products and factors are reused for as long as it stays the same. A version of
    0 is never reused. See "Volatility clustering" in docs/method.md.
    """
    series = serial.series
    is_new = version == 0 or version != serial.version
    sum_weighted_products(series, is_new, serial.averages)  # fills `averages.products`
    serial.version = version
    # Factorise the design's products, a column at a time, unless the last call's factors serve.
    for column in range(series.n_design):
        if is_new and not cancelled(serial.averages.cancel):
            regress(column, serial)
    # A share's penalty is the geometric mean of gⱼ(a), which stands for Σ log gⱼ(a) in Lₖ.
    penalties = find_penalties(series.n, serial)
    for k in range(series.n_scores):
        regress(series.n_design + k, serial)  # which leaves its sums in `serial.row`
        serial.statistics[k * CELL + lane] = likelihood_ratio(n_controls, penalties, serial)


@formula
def ratio_or_one(numerator: Number, denominator: Number) -> Number:
    """Return the ratio of two numbers, or 1 if the denominator is not positive."""
    return where(denominator > 0.0, numerator / denominator, 1.0)


@kernel
def rewrite_forms(tests: Tests, serial: Serial, scores: Out[Scores]) -> None:
    """Rewrite each score's form so that it gives the statistic in `serial.statistics`.

    A form's statistic is its explained squares over its variance, so the serial statistic is stored
    times that variance. `skew_robust` keeps the ratio to `koenker` that it has for independent
    rows. See "Volatility clustering" in docs/method.md.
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
    """Compute one regression's serial statistics, and rewrite its scores' forms to give them.

    The forms must already hold the values for independent rows.
    See "Volatility clustering" in docs/method.md.
    """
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
    find_serial_statistics(design.version, n_controls, lane=0, serial=serial)
    for k in range(0, tests.n_scores * CELL, CELL):  # from the first lane to all of them
        fill(serial.statistics, k, k + CELL, serial.statistics[k])
    rewrite_forms(tests, serial, scores)
