"""The tests that allow for volatility clustering.

A score is taken to be white noise plus a share of 1/f noise, which the cosine transform makes
nearly diagonal. The statistic compares the likelihoods without and with Z, each at its best share.
"""

import math

from fastbp._kernels.algebra.cells import eliminate_whole_cells
from fastbp._kernels.algebra.columns import product
from fastbp._kernels.algebra.cosine import cosine_transform, plan_cosine
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, larger, like, sin_pi, smaller, where
from fastbp._kernels.machine.memory import cancelled, four_columns, load_wide, stack_block, store
from fastbp._kernels.machine.shuffles import counting
from fastbp._kernels.machine.structs import CELL, PAD, Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.statistics.state import LEAST_POWER, MOST_POWER, Scores, Spectrum, Tests

# So many values of the spectrum can be multiplied without overflow, for one logarithm.
RUN = 24


@kernel
def plan_spectrum(spectrum: Out[Spectrum], n: int) -> None:
    """Each frequency's weight, and the factor that a share puts on the sum of squares."""
    plan_cosine(spectrum.cosine, n)
    scratch, shapes, penalties = (
        stack_block(spectrum.weights),
        spectrum.products,
        spectrum.penalties,
    )
    for lane in range(PAD):
        power = LEAST_POWER + lane
        scratch[lane] = math.pow(2.0, power) if power <= MOST_POWER else 0.0
        penalties[lane] = 0.0
    shares = load_wide(scratch, 0)
    for j in range(0, n - 1, 8):
        store(shapes, j, 0.5 / sin_pi(counting(j + 1) / (2 * n)))
    for first in range(0, n - 1, RUN):
        run = like(shares, 1.0)
        for j in range(first, min(first + RUN, n - 1)):
            variance = fma(shares, shapes[j], 1.0)
            store(spectrum.weights, j * PAD, 1.0 / variance)
            run = run * variance
        store(scratch, 0, run)
        for lane in range(PAD):
            penalties[lane] += math.log(scratch[lane])
    for lane in range(PAD):
        penalties[lane] = math.exp(penalties[lane] / (n - 1))


@kernel
def weighted_products(
    spectrum: Out[Spectrum], column: Doubles, pitch: int, row: int, out: Out[Doubles]
) -> None:
    """A cell for `column` with each of the first `row` columns, and with itself."""
    count, products, weights = spectrum.cosine.n - 1, spectrum.products, spectrum.weights
    for first in range(0, row + 1, 4):
        partners = min(4, row + 1 - first)
        for k in range(partners):
            partner = spectrum.columns + (first + k) * pitch if first + k < row else column
            product(column, partner, products + k * pitch, count)
        p0, p1, p2, p3 = four_columns(products, pitch, 0, partners)
        a0 = a1 = a2 = a3 = like(load_wide(weights, 0), 0.0)
        for j in range(count):
            weight = load_wide(weights, j * PAD)
            a0, a1 = fma(weight, p0[j], a0), fma(weight, p1[j], a1)
            a2, a3 = fma(weight, p2[j], a2), fma(weight, p3[j], a3)
        store(out, first * PAD, a0)
        store(out, (first + 1) * PAD, a1)
        store(out, (first + 2) * PAD, a2)
        store(out, (first + 3) * PAD, a3)


@kernel
def regress(spectrum: Out[Spectrum], column: Doubles, pitch: int, count: int) -> None:
    """Regress a column on the first `count`, at every share. See `cells.eliminate`."""
    weighted_products(spectrum, column, pitch, count, spectrum.row)
    eliminate_whole_cells(spectrum.factors, count, spectrum.row)


@kernel
def transform_design(design: Design, n_controls: int, spectrum: Out[Spectrum]) -> None:
    """Once for all the responses that share Z. The controls lie just before the tested columns."""
    pitch, count = design.tested.pitch, n_controls + design.tested.rank
    given, columns = design.tested.columns + -n_controls * pitch, spectrum.columns
    if spectrum.cosine.n != design.x.n:
        plan_spectrum(spectrum, design.x.n)
    for k in range(0, count, 2):
        one, other, _, _ = four_columns(given, pitch, k, count)
        cosine_transform(
            spectrum.cosine, one, other, columns + k * pitch, columns + (k + 1) * pitch
        )
    for k in range(count):
        if cancelled(design.x.cancel):
            return
        regress(spectrum, columns + k * pitch, pitch, k)
    spectrum.version = design.version


@kernel
def likelihood_ratio(
    spectrum: Out[Spectrum], score: Doubles, pitch: int, n_controls: int, df: int
) -> float:
    count, squares = n_controls + df, stack_block(score)
    regress(spectrum, score, pitch, count)
    multipliers, penalties = (
        spectrum.factors + CELL * (count * (count + 1) >> 1),
        spectrum.penalties,
    )
    left = load_wide(spectrum.row, count * CELL)
    store(squares, PAD, left * load_wide(penalties, 0))
    for j in range(n_controls * CELL, count * CELL, CELL):
        left = fma(load_wide(spectrum.row, j), load_wide(multipliers, j), left)
    store(squares, 0, left * load_wide(penalties, 0))
    without_z = with_z = math.inf
    for lane in range(PAD):
        without_z, with_z = smaller(squares[lane], without_z), smaller(squares[PAD + lane], with_z)
    ratio = without_z / larger(with_z, 1e-16 * without_z)
    return larger(math.log(ratio), 0.0) * (spectrum.cosine.n - n_controls - 2 - 0.5 * df)


@formula
def ratio_or_one(numerator: Number, denominator: Number) -> Number:
    return where(denominator > 0.0, numerator / denominator, 1.0)


@kernel
def serial_forms(
    model: Model, tests: Tests, design: Design, scores: Out[Scores], spectrum: Out[Spectrum]
) -> None:
    """Replace the forms for independent rows, whose allowance for skew is kept as a ratio."""
    df, pitch = design.tested.rank, design.tested.pitch
    n_controls = design.nuisance.rank - 1 if model.partialled else 0
    if spectrum.version != design.version:
        transform_design(design, n_controls, spectrum)
    columns = spectrum.columns + (n_controls + df) * pitch
    for k in range(0, tests.n_scores, 2):
        one, other, _, _ = four_columns(scores.tested, pitch, k, tests.n_scores)
        cosine_transform(
            spectrum.cosine, one, other, columns + k * pitch, columns + (k + 1) * pitch
        )
    for k in range(tests.n_scores):
        form = scores.forms[k]
        ratio = likelihood_ratio(spectrum, columns + k * pitch, pitch, n_controls, df)
        allowance = ratio_or_one(form.skew_explained, form.explained)
        form.explained = ratio * form.variance
        form.skew_explained = allowance * form.explained
