"""Computes the scores of each row at a root, and their sums.

A row has the standardised residual u, the robust weight w and the coefficient score ψ = w u. A
*cell* has a number for each lane. A score's *origin* is subtracted from it before it is summed, and
is 0 unless the score is nearly constant.

See "The statistics" in docs/method.md.
"""

import functools
import math
from collections.abc import Callable

from fastbp._kernels.algebra.columns import fill, subtract
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.fitting.formulas import SINGLE_LIMIT_SHARE, bend, robust_weight
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.fitting.steps import fold_shift
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import COEF_SCORES, NO_SUMS, SCORE
from fastbp._kernels.statistics.catalogue import LEAST_QUICK_BETA, Score
from fastbp._kernels.statistics.forms import find_moments
from fastbp._kernels.statistics.formulas import is_well_centred
from fastbp._kernels.statistics.state import OUTLIER_LIMIT, SUMS_EACH, Scores, Tests


def score_block(
    residuals: Floats,
    count: int,
    tuning: Tuning,
    scores: Scores,
    out: Out[Floats],
    pitch: int,
    sums: Out[Floats],
    *,
    robust: bool,
    limit_share: float,
    add_row: Callable[..., Number],
    load_origins: Callable[..., Number],
    load_sums: Callable[..., Number],
) -> None:
    """Compute every score of `count` residuals, and add their terms to the totals in `sums`.

    `out` gets a column for each score, `pitch` apart. `sums` has SUMS_EACH cells for ψ, and as many
    for each score. A residual of NaN stands for a missing row, whose scores are 0. Each lane has
    its own totals, whether it holds a regression or some of the rows of one.

    `score_kernel` makes the keyword arguments from the catalogue. `robust` says whether β > 0,
    `limit_share` tightens the clamp on u in single precision, and `add_row` is the formula for one
    row. See "The statistics" in docs/method.md.
    """
    weights = stack_tile(out)
    beta = tuning.beta
    limit = tuning.limit * limit_share
    # The weights have a loop of their own. At β = 0, `add_row` ignores them.
    if robust:
        factor = scores.inverse_sigma
        for i in range(0, count, LANES):
            u = load_lanes(residuals, i) * factor
            store(weights, i, robust_weight(smaller(u * u, limit * limit), beta))
    # Each lane's 1 / σ goes through memory, so that it can be read a register at a time.
    factors = stack_block(out)
    store(factors, 0, scores.inverse_sigma)
    # A register at a time, since there are too many sums to hold more.
    for first in range(0, LANES, lanes(out)):
        # Tuples of vectors, with one from each cell. `store_each` writes such a tuple back.
        origins = load_origins(scores.origins + first)
        totals = load_sums(sums + first)
        inverse_sigma = load(factors, first)
        for i in range(first, count, LANES):
            residual = load(residuals, i) * inverse_sigma
            values, totals = add_row(totals, origins, residual, load(weights, i), beta, limit)
            store_each(out + i, pitch, values)
        store_each(sums + first, CELL, totals)


@functools.cache
def score_kernel(
    declared: tuple[Score, ...], robust: bool, rough: bool = False
) -> Callable[..., None]:
    """Make `score_block` for some scores of the catalogue. Unless it is `robust`, β is 0.

    A `rough` kernel works in single precision, on residuals without gaps, and ignores the origins.
    """

    def if_present(u: Number, value: Number, otherwise: Number) -> Number:
        return value if rough else where(is_number(u), value, otherwise)

    @formula
    def add_row(
        totals: Number, origins: Number, given: Number, weight: Number, beta: Number, limit: Number
    ) -> Number:
        u = if_present(given, clamp(given, limit) if robust else given, 0.0)
        if not robust:
            weight = 1.0
            beta = 0.0
        psi = weight * u
        square = u * u
        # `given` is u before clamping, and NaN in a missing row. The totals are Σψ, Σψ², Σdψ/du and
        # the outliers, and then each score's sum, squares, product with ψ, and derivative.
        coef_total, coef_squares, coef_slopes, outliers, *of_scores = totals
        added = [
            coef_total + psi,
            coef_squares + psi * psi,
            if_present(given, coef_slopes + weight * bend(square, beta), coef_slopes),
            where(square > OUTLIER_LIMIT**2, outliers + 1.0, outliers),
        ]
        values = []
        for number, (score, origin) in enumerate(zip(declared, origins, strict=True)):
            if not robust and score.classical:
                score = score.classical
            value = score.value(u, weight, beta)
            value = if_present(given, value if rough else value - origin, 0.0)
            values.append(value)
            first = number * SUMS_EACH
            sum_, squares, times_coef, slopes = of_scores[first : first + SUMS_EACH]
            if score.slope is not None:
                times_coef = times_coef + value * psi
                slopes = if_present(given, slopes + score.slope(u, weight, beta), slopes)
            added += [sum_ + value, squares + value * value, times_coef, slopes]
        return tuple(values), tuple(added)

    return specialise(
        score_block,
        ("rough_" if rough else "") + ("robust" if robust else "classical"),
        "float32" if rough else "float64",
        robust=robust,
        limit_share=SINGLE_LIMIT_SHARE if rough else 1.0,
        add_row=add_row,
        load_origins=tuple_loader(len(declared), CELL),
        load_sums=tuple_loader((1 + len(declared)) * SUMS_EACH, CELL),
    )


@kernel
def run_score_block(
    tests: Tests,
    residuals: Doubles,
    count: int,
    tuning: Tuning,
    scores: Scores,
    out: Out[Doubles],
    pitch: int,
    sums: Out[Doubles],
) -> None:
    """Compute the scores of `count` residuals, by the version of `score_block` that suits this β.

    `tests` holds those versions, and the other arguments are passed on. `out` gets a column for
    each score, `pitch` apart, and the rows' totals are added to the cells of `sums`.
    """
    block = tests.score_block if tuning.beta else tests.classical_block
    # From this β up, 1 - w keeps enough digits, so the monotone score needs no series.
    if tuning.beta >= LEAST_QUICK_BETA:
        block = tests.quick_block
    block(residuals, count, tuning, scores, out, pitch, sums)


@kernel
def sum_scores(
    x: Basis, sums: Out[Doubles], tests: Tests, tuning: Tuning, fit: Fit, scores: Out[Scores]
) -> float:
    """Write each score of one regression's rows to `scores.columns`, and their totals to `sums`.

    `sums` gets SUMS_EACH cells for ψ, and as many for each score. Each lane of a cell holds the
    total of some of the rows, so the caller must add up the lanes. `x` gives the range of rows. The
    return value is always 0.
    """
    n_sums = (1 + tests.n_scores) * SUMS_EACH * CELL
    if x.team:
        # Threads run this kernel on stripes of the rows, and their sums are added up.
        return by_team(x.team, SCORE, x, sums, n_sums, tests, tuning, fit, scores)
    fill(sums, 0, n_sums, 0.0)
    for first in range(x.first, x.padded, TILE_BLOCK * LANES):
        count = min(TILE_BLOCK * LANES, x.padded - first)
        out = scores.columns + first
        run_score_block(tests, fit.residuals + first, count, tuning, scores, out, x.pitch, sums)
    return 0.0


@kernel
def score_rows(x: Basis, tests: Tests, tuning: Tuning, fit: Out[Fit], scores: Out[Scores]) -> None:
    """Compute one regression's scores at its root, and the mean and the variance of each.

    The residuals are first brought up to date with any pending Newton steps. If a score is so
    nearly constant that its variance has lost digits, all are computed again around their means.
    See "The statistics" in docs/method.md.
    """
    if fit.shifted:
        # Only Newton's short steps are in the shift, so adding them up loses no digits.
        subtract(x, fit.residuals, fit.residuals, fit.shift)
        fold_shift(x.rank, fit)
    sums = scores.sums
    centred = False
    scores.n = x.n
    scores.inverse_sigma = 1.0 / fit.sigma
    scores.tested = scores.columns
    fill(fit.residuals, x.n, x.padded, math.nan)  # so that the padding counts as missing rows
    while True:
        sum_scores(x, sums, tests, tuning, fit, scores)
        for i in range(0, (1 + tests.n_scores) * SUMS_EACH * CELL, CELL):  # add up the lanes
            cell = load_lanes(sums, i)
            store(sums, i, like(cell, total(cell)))
        find_moments(tests, scores)  # writes each form's mean and variance
        accurate = ALL_LANES  # a bit for each lane; here they all agree
        for k in range(tests.n_scores):
            accurate &= lane_bits(is_well_centred(scores.forms[k].mean, scores.forms[k].variance))
        if accurate or centred:
            break
        # The residuals are all of nearly one size, so sum the scores again around their means.
        for k in range(tests.n_scores):
            store(scores.origins, k * CELL, scores.forms[k].mean)
        centred = True
    if centred:
        fill(scores.origins, 0, tests.n_scores * CELL, 0.0)
    fill(fit.residuals, x.n, x.padded, 0.0)


@kernel
def coefficient_scores(x: Basis, out: Out[Doubles], tuning: Tuning, fit: Fit) -> float:
    """Write the coefficient score ψ = w u of each row to the column `out`.

    `x` gives the range of rows. The return value is always 0.
    """
    if x.team:
        return by_team(x.team, COEF_SCORES, x, out, NO_SUMS, tuning, fit)
    inverse_sigma = 1.0 / fit.sigma
    beta = tuning.beta
    limit = tuning.limit
    for i in range(x.first, x.padded, PAD):
        u = clamp(load_wide(fit.residuals, i) * inverse_sigma, limit)
        store(out, i, robust_weight(u * u, beta) * u)
    return 0.0
