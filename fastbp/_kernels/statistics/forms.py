"""From the sums of the scores to their moments, and from their forms to the statistics.

The general solver, the lanes and the scans all come through here. Between the two steps, a kernel
for the variance fills in each form's `explained` and `skew_explained`.

A *cell* has a number for each lane, and each lane is a regression. ψ is the coefficient score.

See "The statistics" in docs/method.md.
"""

import math

from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import NORMAL, POOLED
from fastbp._kernels.statistics.state import (
    COEF_SLOPES,
    COEF_SQUARES,
    COEF_TOTAL,
    OUTLIERS,
    SLOPES,
    SQUARES,
    SUMS_EACH,
    TIMES_COEF,
    TOTAL,
    Scores,
    Tests,
)


@kernel
def find_moments(tests: Tests, scores: Out[Scores]) -> None:
    """Turn the sums in `scores.sums` into the mean and the variance of each score, in every lane.

    A score that `skew_robust` uses also gets its covariance with ψ, and λ, which is the ratio of
    its mean derivative in u to that of ψ. These go to the score's form. The mean of ψ² and the
    number of outliers go to `scores`. See "The statistics" in docs/method.md.
    """
    sums = scores.sums
    per_row = 1.0 / scores.n
    coef_mean = load_lanes(sums, COEF_TOTAL * CELL) * per_row
    scores.coef_square = load_lanes(sums, COEF_SQUARES * CELL) * per_row
    scores.n_outliers = load_lanes(sums, OUTLIERS * CELL)
    for k in range(tests.n_scores):
        form = scores.forms[k]
        # `sums` has SUMS_EACH cells for ψ, and then as many for each score.
        of_score = sums + (1 + k) * SUMS_EACH * CELL
        mean = load_lanes(of_score, TOTAL * CELL) * per_row
        form.mean = mean
        form.variance = load_lanes(of_score, SQUARES * CELL) * per_row - mean * mean
        if tests.has_slope[k]:
            form.cross = load_lanes(of_score, TIMES_COEF * CELL) * per_row - mean * coef_mean
            form.slope = load_lanes(of_score, SLOPES * CELL) / load_lanes(sums, COEF_SLOPES * CELL)


@kernel
def find_statistics(tests: Tests, tuning: Tuning, scores: Scores, out: Out[Doubles]) -> None:
    """Write a cell of `out` for each variant, with its statistic in every lane.

    A statistic is the explained squares of the variant's score, divided by a variance. `bp` divides
    by κ, and is NaN unless the rows are independent. The others divide by the score's own variance,
    and `skew_robust` takes the explained squares that allow for skew.
    See "The statistics" in docs/method.md.
    """
    for k in range(tests.count):
        form = scores.forms[tests.score_numbers[k]]
        if tests.variances[k] == NORMAL:
            statistic = form.explained * (1.0 / tuning.kappa if tests.independent else math.nan)
        elif tests.variances[k] == POOLED:
            statistic = form.explained / form.variance
        else:
            statistic = form.skew_explained / form.variance
        store(out, k * CELL, statistic)
