"""The tests with absorbed units. Rows of a unit share its mean, so their scores are summed."""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import fill, project, subtract
from fastbp._kernels.algebra.gram import ONE_BLOCK, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import OK, TOO_FEW_OBS
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import larger
from fastbp._kernels.machine.memory import four_columns
from fastbp._kernels.machine.shuffles import in_lane
from fastbp._kernels.machine.structs import PAD, Doubles, Out
from fastbp._kernels.statistics.state import Clusters, Scores, Tests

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
def allow_for_skew(
    model: Model, design: Design, slope: float, coef_scores: Doubles, clusters: Out[Clusters]
) -> None:
    """Take from the sums what they owe to the error in the coefficients. That totals 0."""
    x, sums, of_row, minus_along_x = design.x, clusters.sums, design.units.of_row, clusters.column
    for k in range(sums.rank):
        fill(minus_along_x, 0, x.padded, 0.0)
        subtract(x, minus_along_x, minus_along_x, design.overlap + k * model.x_pitch)
        out = sums.columns + k * sums.pitch
        for i in range(x.n):
            out[of_row[i]] += slope * minus_along_x[i] * coef_scores[i]


@kernel
def clustered_forms(
    model: Model,
    tests: Tests,
    design: Design,
    scores: Out[Scores],
    clusters: Out[Clusters],
    system: Out[System],
) -> int:
    tested, along = design.tested, scores.along
    for k in range(tests.n_scores):
        form, score = scores.forms[k], scores.tested + k * design.x.pitch
        project(tested, along, score)
        sum_by_unit(design, tested, score, clusters)
        plain = adjusted = cluster_statistic(design, clusters.sums, along, system)
        if tests.has_slope[k]:
            allow_for_skew(model, design, in_lane(form.slope, 0), scores.coef_scores, clusters)
            adjusted = cluster_statistic(design, clusters.sums, along, system)
        if math.isnan(plain + adjusted):
            return TOO_FEW_OBS
        form.explained, form.skew_explained = plain * form.variance, adjusted * form.variance
    return OK
