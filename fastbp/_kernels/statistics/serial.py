"""The tests that allow for volatility clustering.

A score is taken to be white noise plus a share of 1/f noise, which the cosine transform makes
nearly diagonal. The statistic compares the likelihoods without and with Z, each at its best share.
"""

import math

from fastbp._kernels.algebra.cells import eliminate_whole_cells
from fastbp._kernels.algebra.columns import fill, product
from fastbp._kernels.algebra.cosine import cosine_transform, fill_tables, use_tables
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, larger, like, log, sin_pi, where
from fastbp._kernels.machine.memory import (
    cancelled,
    four_columns,
    load_lanes,
    load_wide,
    stack_block,
    store,
    store_each,
)
from fastbp._kernels.machine.shuffles import counting, in_lane, least_lane
from fastbp._kernels.machine.structs import CELL, PAD, Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.statistics.state import (
    AT_ONCE,
    LEAST_POWER,
    MOST_POWER,
    Scores,
    Spectrum,
    Tests,
)

# So many values of the spectrum can be multiplied without overflow, for one logarithm.
RUN = 24


@kernel
def find_weights(spectrum: Out[Spectrum], n: int) -> None:
    """Each frequency's weight, and the factor that a share puts on the sum of squares."""
    scratch, shapes, penalties = stack_block(spectrum.row), spectrum.products, spectrum.penalties
    for lane in range(PAD):
        power = LEAST_POWER + lane
        scratch[lane] = math.pow(2.0, power) if power <= MOST_POWER else 0.0
    shares = load_wide(scratch, 0)
    for j in range(0, n - 1, 8):
        store(shapes, j, 0.5 / sin_pi(counting(j + 1) / (2 * n)))
    logs = like(shares, 0.0)
    for first in range(0, n - 1, RUN):
        run = like(shares, 1.0)
        for j in range(first, min(first + RUN, n - 1)):
            variance = fma(shares, shapes[j], 1.0)
            store(spectrum.weights, j * PAD, 1.0 / variance)
            run = run * variance
        logs = logs + log(run)
    for lane in range(PAD):
        penalties[lane] = math.exp(in_lane(logs, lane) / (n - 1))


@kernel
def plan_spectrum(spectrum: Out[Spectrum], n: int) -> None:
    slot = n & (spectrum.n_plans - 1)
    spectrum.penalties = spectrum.plans + slot * spectrum.plan_length
    spectrum.weights = spectrum.penalties + CELL
    use_tables(spectrum.cosine, n, spectrum.weights + n * CELL)
    if spectrum.planned[slot] != n:
        spectrum.planned[slot] = n
        fill_tables(spectrum.cosine)
        find_weights(spectrum, n)


@kernel
def regress(spectrum: Out[Spectrum], column: Doubles, count: int) -> None:
    """Regress a column on the first `count`, at every share. See `cells.eliminate`."""
    length, pitch, weights, row = (
        spectrum.cosine.n - 1,
        spectrum.pitch,
        spectrum.weights,
        spectrum.row,
    )
    for first in range(0, count + 1, AT_ONCE):
        partners = min(AT_ONCE, count + 1 - first)
        for k in range(partners):
            partner = spectrum.columns + (first + k) * pitch if first + k < count else column
            product(column, partner, spectrum.products + k * pitch, length)
        p0, p1, p2, p3 = four_columns(spectrum.products, pitch, 0, partners)
        a0 = a1 = a2 = a3 = like(load_wide(weights, 0), 0.0)
        if partners > 2:
            for j in range(length):
                weight = load_wide(weights, j * PAD)
                a0, a1 = fma(weight, p0[j], a0), fma(weight, p1[j], a1)
                a2, a3 = fma(weight, p2[j], a2), fma(weight, p3[j], a3)
        else:
            for j in range(length):
                weight = load_wide(weights, j * PAD)
                a0, a1 = fma(weight, p0[j], a0), fma(weight, p1[j], a1)
        store_each(row + first * CELL, CELL, (a0, a1, a2, a3))
    eliminate_whole_cells(spectrum.factors, count, row)


@kernel
def transform(source: Doubles, pitch: int, count: int, first: int, spectrum: Out[Spectrum]) -> None:
    """Some columns, two at a time, into `spectrum.columns` from the place `first` on."""
    for k in range(0, count, 2):
        one, other, _, _ = four_columns(source, pitch, k, count)
        out = spectrum.columns + (first + k) * spectrum.pitch
        cosine_transform(spectrum.cosine, one, other, out, out + spectrum.pitch)


@kernel
def transform_design(
    columns: Doubles, pitch: int, count: int, n: int, cancel: int, spectrum: Out[Spectrum]
) -> None:
    """The controls and then Z."""
    plan_spectrum(spectrum, n)
    spectrum.count, spectrum.pitch = count, pitch
    transform(columns, pitch, count, 0, spectrum)
    for k in range(count):
        if not cancelled(cancel):
            regress(spectrum, spectrum.columns + k * pitch, k)


@kernel
def likelihood_ratio(spectrum: Out[Spectrum], score: Doubles, n_controls: int) -> float:
    count, penalties = spectrum.count, load_wide(spectrum.penalties, 0)
    regress(spectrum, score, count)
    multipliers = spectrum.factors + CELL * (count * (count + 1) >> 1)
    left = load_wide(spectrum.row, count * CELL)
    with_z = least_lane(left * penalties)
    for j in range(n_controls * CELL, count * CELL, CELL):
        left = fma(load_wide(spectrum.row, j), load_wide(multipliers, j), left)
    without_z = least_lane(left * penalties)
    ratio, df = without_z / larger(with_z, 1e-16 * without_z), count - n_controls
    return larger(math.log(ratio), 0.0) * (spectrum.cosine.n - n_controls - 2 - 0.5 * df)


@kernel
def find_ratios(
    scores: Doubles, pitch: int, n_scores: int, n_controls: int, lane: int, spectrum: Out[Spectrum]
) -> None:
    """After `transform_design`, into one lane of `spectrum.ratios`."""
    transform(scores, pitch, n_scores, spectrum.count, spectrum)
    for k in range(n_scores):
        score = spectrum.columns + (spectrum.count + k) * spectrum.pitch
        spectrum.ratios[k * CELL + lane] = likelihood_ratio(spectrum, score, n_controls)


@formula
def ratio_or_one(numerator: Number, denominator: Number) -> Number:
    return where(denominator > 0.0, numerator / denominator, 1.0)


@kernel
def apply_ratios(tests: Tests, spectrum: Spectrum, scores: Out[Scores]) -> None:
    """Replace the forms for independent rows, whose allowance for skew is kept as a factor."""
    for k in range(tests.n_scores):
        form = scores.forms[k]
        allowance = ratio_or_one(form.skew_explained, form.explained)
        form.explained = load_lanes(spectrum.ratios, k * CELL) * form.variance
        form.skew_explained = allowance * form.explained


@kernel
def serial_forms(
    model: Model, tests: Tests, design: Design, scores: Out[Scores], spectrum: Out[Spectrum]
) -> None:
    tested, n_controls = design.tested, design.nuisance.rank - 1 if model.partialled else 0
    if spectrum.version != design.version:
        # The controls lie just before the tested columns.
        columns, count = tested.columns + -n_controls * tested.pitch, n_controls + tested.rank
        transform_design(columns, tested.pitch, count, tested.n, design.x.cancel, spectrum)
        spectrum.version = design.version
    find_ratios(scores.tested, tested.pitch, tests.n_scores, n_controls, 0, spectrum)
    for k in range(0, tests.n_scores * CELL, CELL):
        fill(spectrum.ratios, k, k + CELL, spectrum.ratios[k])
    apply_ratios(tests, spectrum, scores)
