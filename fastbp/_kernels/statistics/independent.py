"""The variance of a score over independent rows.

Q and U are the orthonormal bases of X and of centred Z, and S = U'score has the variance V. Z is
*nested* if it is made of the regressors. The *allowance for skew* is what the error in the
coefficients adds to V.

See "The statistics" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import project
from fastbp._kernels.algebra.state import System
from fastbp._kernels.codes import OK, PERFECT_FIT
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.formulas import LEAST_SKEW_VARIANCE, nested_skew_form, skew_share
from fastbp._kernels.statistics.state import Scores, SkewForm, Tests


@kernel
def skew_form(
    model: Model, design: Design, share: float, along: Doubles, system: Out[System]
) -> float:
    """Return the amount by which the allowance for skew reduces S'S, or NaN if V is singular.

    `along` is S, and `share` is from `skew_share`. Up to the score's variance, V is I + share
    U'QQ'U. Woodbury's identity turns its inverse into a system as small as X, since Z can be far
    wider. See "The statistics" in docs/method.md.
    """
    rank = design.x.rank
    pitch = model.x_pitch
    along_x = system.gradient
    # Build the matrix I + share Q'UU'Q, and the right side a = Q'US.
    for i in range(rank):
        row = system.matrix + i * system.pitch
        overlaps = design.overlap_gram + i * pitch
        for j in range(i + 1):
            row[j] = (i == j) + share * overlaps[j]
        value = 0.0
        for k in range(design.tested.rank):
            value += design.overlap[k * pitch + i] * along[k]
        along_x[i] = value
    if not factorise(system, rank, LEAST_SKEW_VARIANCE):
        return math.nan
    # `solve` returns a' inv(matrix) a.
    return share * solve(system, rank, along_x, system.step)


@kernel
def independent_forms(
    model: Model,
    general_skew_form: SkewForm,
    tests: Tests,
    design: Design,
    scores: Out[Scores],
    system: Out[System],
) -> int:
    """Fill each score's form with S'S, where S = U'score, and with its value allowing for skew.

    `general_skew_form` is the kernel `skew_form`, which is null if Z is nested in X, because a
    closed formula then serves. Return PERFECT_FIT if the allowance leaves the score no variance,
    and else OK. See "The statistics" in docs/method.md.
    """
    tested = design.tested
    along = scores.along
    for number in range(tests.n_scores):
        form = scores.forms[number]
        project(tested, along, scores.tested + number * design.x.pitch)
        explained = along_x = 0.0
        for k in range(tested.rank):
            explained += along[k] * along[k]
            if k < design.x.rank - 1:  # a nested U starts with Q's columns, less the constant
                along_x = explained
        form.explained = explained
        form.skew_explained = explained
        # Only a score of `skew_robust` needs the allowance, and a test of lags never does.
        if not tests.has_slope[number] or model.lags:
            continue
        # The allowance, as a share of the score's variance. Every lane of a form is the same here.
        share = in_lane(skew_share(form.slope, form.cross, scores.coef_square, form.variance), 0)
        if 1.0 + share == 1.0:  # it is too small to matter
            continue
        if not model.nested:
            form.skew_explained = explained - general_skew_form(model, design, share, along, system)
        elif 1.0 + share > LEAST_SKEW_VARIANCE:
            form.skew_explained = nested_skew_form(explained, along_x, share)
        else:
            return PERFECT_FIT
        if math.isnan(in_lane(form.skew_explained, 0)):
            return PERFECT_FIT
    return OK
