"""The tests with absorbed units. Rows of a unit share its mean, so their scores are summed."""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import fill, project, subtract
from fastbp._kernels.algebra.gram import ONE_BLOCK, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import OK, TOO_FEW_OBS
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import larger
from fastbp._kernels.machine.memory import four_columns
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.structs import PAD, Doubles, Out
from fastbp._kernels.statistics.controls import coefficient_scores
from fastbp._kernels.statistics.state import Clusters, Scores, Test

# Under this share of the largest, a pivot means that too few units inform some direction of Z.
LEAST_PIVOT_SHARE = 1e-12


@kernel
def sum_by_unit(design: Design, columns: Basis, score: Doubles, clusters: Out[Clusters]) -> None:
    """Make `clusters.sums` the sums within each unit of each column times the score."""
    sums, of_row, count = clusters.sums, design.units.of_row, design.units.count
    place(sums, clusters.room, columns.rank, count, (count + PAD - 1) & -PAD)
    fill(sums.columns, 0, sums.rank * sums.pitch, 0.0)
    # Three columns at a time: in sorted rows, each sum waits for the one before.
    for k in range(0, columns.rank, 3):
        c0, c1, c2, _ = four_columns(columns.columns, columns.pitch, k, columns.rank)
        s0, s1, s2, _ = four_columns(sums.columns, sums.pitch, k, columns.rank)
        for i in range(columns.n):
            unit, value = of_row[i], score[i]
            sum0, sum1, sum2 = (
                s0[unit] + c0[i] * value,
                s1[unit] + c1[i] * value,
                s2[unit] + c2[i] * value,
            )
            s0[unit], s1[unit], s2[unit] = sum0, sum1, sum2


@kernel
def cluster_statistic(design: Design, sums: Basis, along: Doubles, system: Out[System]) -> float:
    """along' inv(sums' sums) along, or NaN."""
    cross_products(sums, system.matrix, system.pitch, design.ones, ONE_BLOCK)
    largest = 0.0
    for k in range(sums.rank):
        largest = larger(system.matrix[k * system.pitch + k], largest)
    if not factorise(system, sums.rank, LEAST_PIVOT_SHARE * largest):
        return math.nan
    return solve(system, sums.rank, along, system.step)


@kernel
def allow_for_skew(model: Model, design: Design, slope: float, clusters: Out[Clusters]) -> None:
    """Take from the sums what they owe to the error in the coefficients. That totals 0."""
    x, sums, of_row = design.x, clusters.sums, design.units.of_row
    minus_along_x, coef_scores = clusters.column, clusters.coef_scores
    for k in range(sums.rank):
        fill(minus_along_x, 0, x.padded, 0.0)
        subtract(x, minus_along_x, minus_along_x, design.overlap + k * model.x_pitch)
        out = sums.columns + k * sums.pitch
        for i in range(x.n):
            out[of_row[i]] += slope * minus_along_x[i] * coef_scores[i]


@kernel
def clustered_test(
    model: Model,
    design: Design,
    tuning: Tuning,
    fit: Fit,
    scores: Scores,
    clusters: Out[Clusters],
    test: Out[Test],
    system: Out[System],
) -> int:
    tested, along = design.tested, test.along
    test.variance = test.monotone_variance = 1.0
    project(tested, along, scores.tested_variance)
    sum_by_unit(design, tested, scores.tested_variance, clusters)
    test.explained = test.monotone_explained = cluster_statistic(
        design, clusters.sums, along, system
    )
    coefficient_scores(design.x, tuning, fit, clusters.coef_scores)
    allow_for_skew(model, design, scores.slope, clusters)
    test.skew_adjusted = cluster_statistic(design, clusters.sums, along, system)
    if address(scores.tested_monotone) != address(scores.tested_variance):
        along = along + ((tested.rank + 3) & -4)
        project(tested, along, scores.tested_monotone)
        sum_by_unit(design, tested, scores.tested_monotone, clusters)
        test.monotone_explained = cluster_statistic(design, clusters.sums, along, system)
    singular = math.isnan(test.explained + test.skew_adjusted + test.monotone_explained)
    return TOO_FEW_OBS if singular else OK
