"""Leaves the design and the response of one regression ready to fit.

The design is rebuilt only when its rows change, and always from those rows alone.

Q and U are the orthonormal bases of X and of centred Z. To *gather* a column is to copy the rows in
use from the user's array. A segment's *base rows* have no gap, except perhaps in y. The *picked
rows* are those of them that one response can use. A *unit* is a level of the absorbed key.
"""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.columns import dot, fill, product, rescale
from fastbp._kernels.algebra.state import System
from fastbp._kernels.codes import CONSTANT_Z, NONFINITE, OK, TOO_FEW_OBS
from fastbp._kernels.design.precision import SINGLE_ROUNDING, measure_precision
from fastbp._kernels.design.regressors import build_x, map_coefficients, scale_columns
from fastbp._kernels.design.rows import gather, keep_numbers, open_segment, regather, use_base_rows
from fastbp._kernels.design.state import (
    BUILT_ON_BASE,
    BUILT_ON_PICKED,
    FIRST_X,
    GATHERED,
    NOTHING,
    Y_COLUMN,
    Design,
    DesignSteps,
    Model,
    Response,
    RowsInUse,
    UserData,
)
from fastbp._kernels.machine.language import *


@kernel
def finish_design(model: Model, steps: DesignSteps, design: Out[Design]) -> int:
    """Build the basis of Z, once that of X is built, and return a status.

    The status is TOO_FEW_OBS if there are too few rows, clusters or rows within units for a test,
    and CONSTANT_Z if Z has no column left. If `steps.build_z` is null, Z is just the regressors, so
    U is Q without its constant.
    """
    x = design.x
    tested = design.tested
    map_coefficients(model, design)  # fills `design.to_coef`
    if not address(steps.build_z):
        place(tested, x.columns + x.pitch, x.rank - 1, x.n, x.pitch)
        design.version += 1
        design.leverage = -1.0  # not yet found
    else:
        status = steps.build_z(model, steps.z_column, design)  # this sets `tested`
        if status != OK:
            return status
    n_controls = design.nuisance.rank - 1 if model.partialled else 0
    # The rows, the clusters and the rows within units must each exceed what is estimated from them
    # by at least 2.
    if x.n <= x.rank + tested.rank + n_controls + 1:
        return TOO_FEW_OBS
    if model.n_codes and design.clusters.fewest <= tested.rank + 1:
        return TOO_FEW_OBS
    if model.key_column and x.n - design.units.key.count <= x.rank + 1:
        return TOO_FEW_OBS
    return OK if tested.rank else CONSTANT_Z


@kernel
def build_design(
    model: Model,
    steps: DesignSteps,
    data: UserData,
    rows: RowsInUse,
    response: int,
    design: Out[Design],
    system: Out[System],
) -> int:
    """Build the bases of X and Z from the gathered columns, and return a status.

    `response` is the number of the response, which matters if each has columns of its own.

    The columns are first taken to be rounded to single precision, which seldom changes the rank. If
    it does cause a column to be dropped, the true precision of each column is measured, and the
    design is built a second time. See "Rank" in docs/method.md.
    """
    design.precisions[0] = 0.0  # the constant is exact
    fill(design.precisions, FIRST_X, model.n_columns, SINGLE_ROUNDING)
    status = OK
    for measured in range(2):
        if measured:
            regather(data, rows, response, design)  # the first round overwrote the columns
            for j in range(FIRST_X, model.n_columns):
                design.precisions[j] = measure_precision(as_doubles(design.addresses[j]), rows.n)
        if scale_columns(model, design) != OK:
            return NONFINITE
        if model.key_column:  # there are units to absorb
            steps.absorb_design(model, design)
        if model.n_codes:  # there are units or clusters
            steps.find_clusters(model, design)
        build_x(model, design, system)
        if model.partialled:  # the constant and the controls need a basis of their own
            steps.build_nuisance(model, design)
        status = finish_design(model, steps, design)
        design.close_call = measured or design.x.close_call or design.z.close_call
        if not (
            design.x.rank_uncertain or design.z.rank_uncertain or design.nuisance.rank_uncertain
        ):
            break
    if model.key_column and status == OK:
        steps.absorb_spreads(model, design, system)  # corrects the coefficients' standard errors
    return status


@kernel
def load_shared_design(
    model: Model,
    steps: DesignSteps,
    data: UserData,
    start: int,
    stop: int,
    number: int,
    rows: Out[RowsInUse],
    design: Out[Design],
    response: Out[Response],
    system: Out[System],
) -> int:
    """Build the design of the rows from `start` to `stop` for the lanes, and return a status.

    It uses every row that is complete in X and Z, whatever gaps y has, so that many responses can
    share it. `number` is the response whose columns to use, if each has its own. `response` and
    `system` are scratch.
    """
    rows.start, rows.stop = start, stop
    # This gathers the columns and finds the base rows. If it leaves some rows out, `rows.built` is
    # not GATHERED, and the columns must be gathered again without them.
    open_segment(model, data, number, rows, design, response.y)
    use_base_rows(data, rows)
    if rows.n < data.min_nobs:
        return TOO_FEW_OBS
    if rows.built != GATHERED:
        regather(data, rows, number, design)
    design.status = build_design(model, steps, data, rows, number, design, system)
    rows.built = BUILT_ON_BASE
    return design.status


@kernel
def pick_rows(rows: Out[RowsInUse], y: Out[Doubles]) -> float:
    """Narrow the rows in use to those where `y` is not NaN, and return y's sum of squares on them.

    `y` is closed up and padded in place. The new list of rows is compared with the list that the
    design was last built on, and the design is marked as out of date only if they differ. Both
    lists end with -1, and their two buffers take turns.
    """
    fresh = rows.fresh
    picked = rows.picked
    n = keep_numbers(rows, y, fresh)  # closes up y, and lists its rows in `fresh`
    fresh[n] = -1
    same = 0  # how many leading entries agree; n + 1 if the lists are equal
    while rows.built == BUILT_ON_PICKED and same <= n and fresh[same] == picked[same]:
        same += 1
    if same <= n:
        rows.built = NOTHING
    rows.fresh = picked
    rows.picked = fresh
    rows.listed = fresh
    rows.n = n
    fill(y, n, whole_pads(n), 0.0)
    return dot(y, y, n)


@kernel
def load_regression(
    model: Model,
    steps: DesignSteps,
    data: UserData,
    start: int,
    stop: int,
    number: int,
    rows: Out[RowsInUse],
    design: Out[Design],
    response: Out[Response],
    system: Out[System],
) -> int:
    """Gather response `number` on the rows from `start` to `stop`, and make its design ready.

    Rows with gaps are left out if `data.omit` is set, and so are rows that are alone in their unit.
    The design is built only if the one in memory is for other rows. y is left in `response`,
    rescaled to a safe range, and weighted or demeaned as X is. Return a status.
    """
    y = response.y
    source = data.columns[Y_COLUMN]
    squares = stack_block(y)  # a single number, which `rescale` updates
    if data.own_design or start != rows.start or stop != rows.stop:
        rows.start, rows.stop = start, stop
        # This gathers the design's columns and finds the base rows, with y as scratch.
        open_segment(model, data, number, rows, design, y)
    use_base_rows(data, rows)
    squares[0] = gather(rows, source, number, first=0, last=rows.n, target=y)
    gaps = math.isnan(squares[0])
    alone = 0
    # A gap that may not be omitted has to stay in y, so that it is reported as NONFINITE.
    if model.key_column and (data.omit or not gaps):
        alone = steps.mark_singletons(model, data, rows, design, y)  # their y becomes NaN
        pick = gaps or alone > 0
    else:
        pick = gaps and data.omit > 0
    if pick:
        squares[0] = pick_rows(rows, y)  # drops the NaNs, and lowers `rows.n`
    if rows.n + alone < data.min_nobs:  # a row that is alone in its unit is no gap in a window
        return TOO_FEW_OBS
    response.unit = rescale(y, rows.n, squares)  # 0 if some value is not finite
    response.squares = squares[0]

    wanted = BUILT_ON_PICKED if pick else BUILT_ON_BASE
    if rows.built != wanted:
        if rows.built != GATHERED:
            regather(data, rows, number, design)
        design.status = build_design(model, steps, data, rows, number, design, system)
        rows.built = wanted
    if response.unit == 0.0:
        return NONFINITE
    # A scan starts from a constant Z, and needs its response all the same.
    usable = design.status == OK or design.status == CONSTANT_Z
    if usable and model.key_column:
        steps.absorb_response(design, response)
    elif usable and model.weight_column:
        # Multiply y in place by the roots of the prior weights.
        response.squares = product(y, design.row_scales, y, design.x.padded)
    return design.status
