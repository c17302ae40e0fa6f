"""The tests for independent rows."""

import math

from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import project, project_pair
from fastbp._kernels.algebra.state import System
from fastbp._kernels.codes import OK, PERFECT_FIT
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.structs import Out
from fastbp._kernels.statistics.formulas import (
    LEAST_SKEW_VARIANCE,
    nested_skew_form,
    skew_variance,
)
from fastbp._kernels.statistics.state import Scores, SkewForm, Test


@kernel
def skew_form(model: Model, design: Design, added: float, test: Test, system: Out[System]) -> float:
    """S' inv(V) S by Woodbury's identity, since Z can be far wider than X. NaN if V is singular."""
    rank, pitch, along_x, ratio = (
        design.x.rank,
        model.x_pitch,
        system.gradient,
        added / test.variance,
    )
    for i in range(rank):
        for j in range(i + 1):
            system.matrix[i * system.pitch + j] = (i == j) + ratio * design.overlap_gram[
                i * pitch + j
            ]
        value = 0.0
        for k in range(design.tested.rank):
            value += design.overlap[k * pitch + i] * test.along[k]
        along_x[i] = value
    if not factorise(system, rank, LEAST_SKEW_VARIANCE):
        return math.nan
    return (test.explained - ratio * solve(system, rank, along_x, system.step)) / test.variance


@kernel
def plain_test(
    model: Model,
    general_skew_form: SkewForm,
    design: Design,
    scores: Scores,
    monotone: int,
    test: Out[Test],
    system: Out[System],
) -> int:
    """Fill the forms but for `normal_variance`. The monotone score is skipped unless wanted."""
    tested, along, df = design.tested, test.along, design.tested.rank
    gap = 0
    if monotone and address(scores.tested_monotone) != address(scores.tested_variance):
        gap = (df + 3) & -4
        project_pair(tested, along, scores.tested_variance, scores.tested_monotone, gap)
    else:
        project(tested, along, scores.tested_variance)
    explained = along_x = rising = 0.0
    for k in range(df):
        explained += along[k] * along[k]
        rising += along[gap + k] * along[gap + k]
        if k < design.x.rank - 1:
            along_x = explained
    test.explained, test.variance = explained, scores.mean_square
    test.monotone_explained, test.monotone_variance = rising, scores.monotone_variance

    variance, added = test.variance, skew_variance(scores.slope, scores.coef_square, scores.cross)
    if model.lags or variance + added == variance:
        test.skew_adjusted = explained / variance
    elif not model.nested:
        test.skew_adjusted = general_skew_form(model, design, added, test, system)
    elif variance + added > LEAST_SKEW_VARIANCE * variance:
        test.skew_adjusted = nested_skew_form(along_x, explained - along_x, variance, added)
    else:
        return PERFECT_FIT
    return PERFECT_FIT if math.isnan(test.skew_adjusted) else OK
