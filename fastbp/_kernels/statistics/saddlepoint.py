"""The tail of a statistic over the orders in which the scores could have fallen on the rows.

With A a constant beside U, S = U'score and K the cumulant generating function of the scores, the
saddlepoint t maximises t'(0, S) - sum(K(A t)). Twice that maximum is the deviance L, which
Skovgaard's correction refers to chi-squared.
"""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import copy, dot, fill, project, subtract
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.fitting.formulas import HALVINGS
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import exp2, fma, larger, like, smaller
from fastbp._kernels.machine.logarithm import logarithms
from fastbp._kernels.machine.memory import cancelled, load_wide, store, whole_pads
from fastbp._kernels.machine.shuffles import total
from fastbp._kernels.machine.structs import PAD, Out
from fastbp._kernels.statistics.chi2 import chi2_tail
from fastbp._kernels.statistics.state import MOST_POINTS, Points, Saddle

# Taking half of this times |t|**2 from the objective gives it a maximum even where no order of the
# scores reaches S. The result is then that of the nearest sum that one does reach.
RIDGE = 1e-4
MOST_EVALUATIONS = 200
# The last step's squared length. With the second, a p-value is within about 1% of the root's; for
# a few points, the first costs little more.
FINE_DECREMENT, COARSE_DECREMENT = 1e-8, 2e-3
# The opposite tail is left out once its deviance is this much higher.
NEGLIGIBLE_DEVIANCE = 20.0
LEAST_PVALUE = 2.0**-1022
LOG2_E = 1.0 / math.log(2.0)


@kernel
def tilt_scores(points: Points, n: int, saddle: Out[Saddle]) -> float:
    """Tilt each row's score by `saddle.trial`. Returns sum(K), and leaves K' and K'' by row."""
    design, values, lowest, highest = saddle.design, points.values, 0.0, 0.0
    for k in range(points.count):
        lowest, highest = smaller(values[k], lowest), larger(values[k], highest)
    fill(saddle.means, 0, design.padded, 0.0)
    subtract(design, saddle.means, saddle.means, saddle.trial)
    shifts = like(load_wide(saddle.means, 0), 0.0)
    for i in range(0, design.padded, PAD):
        rate, counts = load_wide(saddle.means, i) * -LOG2_E, load_wide(saddle.counts, i)
        # The largest exponent is taken out, so that none overflows.
        shift = larger(rate * lowest, rate * highest)
        mass = first = second = like(rate, 0.0)
        for k in range(points.count):
            value, rows = values[k], points.rows[k]
            term = exp2(larger(rate * value - shift, -HALVINGS))
            mass, first = fma(term, rows, mass), fma(term, rows * value, first)
            second = fma(term, rows * value * value, second)
        inverse = 1.0 / mass
        mean = first * inverse
        store(saddle.generating, i, mass * (1.0 / n))
        store(saddle.means, i, counts * mean)
        store(saddle.variances, i, counts * larger(second * inverse - mean * mean, 0.0))
        shifts = fma(counts, shift, shifts)
    logarithms(saddle.generating, design.padded, 8)
    return dot(saddle.generating, saddle.counts, design.padded) + total(shifts) / LOG2_E


@kernel
def factorise_curvature(ridge: float, saddle: Saddle, system: Out[System]) -> int:
    design = saddle.design
    cross_products(design, system.matrix, system.pitch, saddle.variances, WHOLE_COLUMN)
    for j in range(design.rank):
        system.matrix[j * system.pitch + j] += ridge
    return factorise(system, design.rank, 0.0)


@kernel
def find_saddlepoint(
    points: Points, n: int, most_deviance: float, saddle: Out[Saddle], system: Out[System]
) -> float:
    """By Newton's method from 0. Returns the deviance, infinity if it is too high, or NaN."""
    design, observed, tilt, step = saddle.design, saddle.observed, saddle.tilt, system.step
    best, size = 0.0, design.rank
    rounding = 1e-12 * n  # what each row's logarithm can bring
    enough = FINE_DECREMENT + 10.0 * rounding if size == 2 else COARSE_DECREMENT
    for j in range(size):
        tilt[j], step[j] = 0.0, observed[j]
    for _ in range(MOST_EVALUATIONS):
        if cancelled(design.cancel):
            break
        objective = 0.0
        for j in range(size):
            saddle.trial[j] = trial = tilt[j] + step[j]
            objective += trial * (observed[j] - 0.5 * RIDGE * trial)
        objective -= tilt_scores(points, n, saddle)
        if not objective > best - rounding * larger(1.0, 1e-3 * best):
            for j in range(size):
                step[j] *= 0.4
            continue
        best = objective
        if 2.0 * best > most_deviance:
            return math.inf
        project(design, system.gradient, saddle.means)
        for j in range(size):
            tilt[j] = saddle.trial[j]
            system.gradient[j] = observed[j] - system.gradient[j] - RIDGE * tilt[j]
        factorise_curvature(RIDGE, saddle, system)
        decrement = solve(system, size, system.gradient, step)
        if decrement < enough * larger(1.0, 1e-3 * best):
            for j in range(size):
                tilt[j] += step[j]
            return 2.0 * best + decrement
    return math.nan


@kernel
def corrected_tail(statistic: float, deviance: float, saddle: Saddle, system: Out[System]) -> float:
    df, along = saddle.design.rank - 1, 0.0
    for j in range(1 + df):
        along += saddle.tilt[j] * saddle.observed[j]
    # The correction grows without bound toward the most extreme order. For one column, this limit
    # is Chernoff's bound, which is exact there.
    log_gamma = 0.5 * math.sqrt(df) * math.log(2.0 * math.pi * larger(deviance, 1.0))
    if factorise_curvature(0.0, saddle, system):
        found = 0.5 * df * math.log(statistic / deviance) + math.log(deviance / along)
        for j in range(1 + df):
            found += 0.5 * math.log(system.inverse_pivots[j])
        log_gamma = smaller(found, log_gamma)
    share = larger(1.0 - log_gamma / deviance, 0.0)
    return chi2_tail(deviance * share * share, df)


@kernel
def saddlepoint_tail(
    statistic: float, points: Points, n: int, saddle: Out[Saddle], system: Out[System]
) -> float:
    """The mean of the tails in the direction of `saddle.observed` and in the opposite one."""
    observed, size = saddle.observed, saddle.design.rank
    deviance = find_saddlepoint(points, n, math.inf, saddle, system)
    for j in range(size):
        deviance -= RIDGE * saddle.tilt[j] * saddle.tilt[j]
    if math.isnan(deviance):
        return math.nan
    tails = corrected_tail(statistic, deviance, saddle, system)
    for j in range(size):
        observed[j] = -observed[j]
    opposite = find_saddlepoint(points, n, deviance + NEGLIGIBLE_DEVIANCE, saddle, system)
    if math.isnan(opposite):
        return math.nan
    if opposite < math.inf:
        tails += corrected_tail(statistic, opposite, saddle, system)
    return larger(0.5 * tails, LEAST_PVALUE)


@kernel
def use_rows(tested: Basis, saddle: Out[Saddle]) -> None:
    design, n = saddle.design, tested.n
    place(design, saddle.design_room, 1 + tested.rank, n, tested.pitch)
    copy(tested.columns, design.columns + design.pitch, tested.rank * tested.pitch)
    fill(design.columns, 0, design.padded, 1.0 / math.sqrt(n))
    fill(saddle.counts, 0, n, 1.0)
    fill(saddle.counts, n, design.padded, 0.0)


@kernel
def use_points(points: Points, n: int, saddle: Out[Saddle]) -> None:
    """In place of the rows of a single column."""
    design, unit = saddle.design, 1.0 / math.sqrt(n)
    place(design, saddle.design_room, 2, points.count, whole_pads(MOST_POINTS))
    fill(design.columns, 0, 2 * design.pitch, unit)
    fill(saddle.counts, 0, design.padded, 0.0)
    for i in range(points.count):
        design.columns[design.pitch + i], saddle.counts[i] = unit * points.values[i], points.rows[i]
