"""Builds U, the orthonormal basis of Z after its mean and the controls have been removed.

Q is the orthonormal basis of X. Z is *nested* if it is made of the regressors, so that its basis
starts with Q. `extend` appends to a basis what is new in a column, and overwrites that column. It
drops a column whose new part is no longer than `noise`, the length of its rounding error.

See "Controls" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.basis import extend, place, start_with_constant
from fastbp._kernels.algebra.columns import (
    centre,
    copy,
    dot,
    fill,
    project,
    rescale,
)
from fastbp._kernels.codes import NONFINITE, OK, TOO_FEW_OBS
from fastbp._kernels.design.state import Design, Model, ZColumn
from fastbp._kernels.machine.language import *

# One badly rounded column does not disqualify the columns computed from all the others.
MOST_INHERITED_ROUNDING = 1e-2


@kernel
def build_nuisance(model: Model, design: Out[Design]) -> None:
    """Build `design.nuisance`, the orthonormal basis of the constant and the controls.

    With `Arch`, it leaves out the first rows, which lack some lags. With absorbed units of unequal
    size and β > 0, each row's share of its unit is one more control.
    See "Controls" in docs/method.md.
    """
    nuisance = design.nuisance
    lags = model.lags
    n = max(design.x.n - lags, 0)
    start_with_constant(nuisance, design.nuisance_room, n, design.x.pitch)
    for j in range(model.first_control, model.first_control + model.n_controls):
        column = as_doubles(design.addresses[j])
        if lags:
            copy(column + lags, column, nuisance.padded)  # moves it up, over its first rows
            fill(column, nuisance.n, nuisance.padded, 0.0)
        squares = dot(column, column, nuisance.padded)
        extend(nuisance, column, squares, design.precisions[j] * math.sqrt(squares))
    if model.key_column and design.unit_control and not design.units.balanced:
        # The basis's next free column serves as room for a copy that may be overwritten.
        column = nuisance.columns + nuisance.rank * nuisance.pitch
        copy(design.units.shares, column, nuisance.padded)
        # The shares are taken to be exact.
        extend(nuisance, column, dot(column, column, nuisance.padded), noise=0.0)


@kernel
def measure_overlap(model: Model, design: Out[Design]) -> None:
    """Compute U'Q into `design.overlap`, and the lower triangle of Q'UU'Q into `overlap_gram`.

    The variance of `skew_robust` needs both. See "The statistics" in docs/method.md.
    """
    x = design.x
    tested = design.tested
    pitch = model.x_pitch
    gram = design.overlap_gram
    fill(gram, 0, x.rank * pitch, 0.0)
    for k in range(tested.rank):
        if cancelled(x.cancel):
            return
        row = design.overlap + k * pitch
        project(x, row, tested.columns + k * tested.pitch)
        for i in range(x.rank):
            for j in range(i + 1):
                gram[i * pitch + j] += row[i] * row[j]


@kernel
def overlap_of(model: Model, design: Design, tested_column: int, x_column: int) -> float:
    """Return the product of column `tested_column` of U with column `x_column` of Q.

    If Z is nested in X, column k of U is column k + 1 of Q, or else is orthogonal to all of Q.
    """
    if model.nested:
        return 1.0 if x_column == tested_column + 1 else 0.0
    return design.overlap[tested_column * model.x_pitch + x_column]


@kernel
def settle_z(model: Model, design: Out[Design]) -> None:
    """Make `design.tested` the basis U, by removing the constant and the controls from `design.z`.

    With controls, U is built in memory just after their basis, by extending that basis and then
    cutting it back. Without them, U is `design.z` less its first column. This also marks the design
    as changed, and measures U's overlap with X. See "Controls" in docs/method.md.
    """
    z = design.z
    nuisance = design.nuisance
    if model.partialled and nuisance.rank > 1:
        n_nuisance = nuisance.rank
        for k in range(1, z.rank):
            # A column of a basis has a sum of squares of 1.
            extend(nuisance, z.columns + k * z.pitch, squares=1.0, noise=z.rounding[k])
        added = nuisance.columns + n_nuisance * z.pitch
        place(design.tested, added, nuisance.rank - n_nuisance, z.n, z.pitch)
        nuisance.rank = n_nuisance
    else:
        place(design.tested, z.columns + z.pitch, z.rank - 1, z.n, z.pitch)
    design.version += 1
    design.leverage = -1.0  # not yet found
    # A nested Z's overlap is known, and a test of lags makes no allowance for skew.
    if not (model.nested or model.lags):
        measure_overlap(model, design)


@kernel
def keep_given(design: Out[Design], j: int) -> None:
    """Append a centred copy of the gathered column `j` to `design.given`.

    Further columns of Z, such as squares, are computed from these copies. A column that is constant
    except for its rounding error is left out.
    """
    given = design.given
    z = design.z
    column = given.columns + given.rank * given.pitch
    copy(as_doubles(design.addresses[j]), column, z.padded)
    centred_squares = centre(column, z.constant, z.padded)
    noise = design.precisions[j] * math.sqrt(design.squares[j])
    if centred_squares > noise * noise:
        given.rounding[given.rank] = noise / math.sqrt(centred_squares)
        given.rank += 1


@kernel
def add_further_columns(model: Model, z_column: ZColumn, design: Out[Design]) -> int:
    """Extend Z's basis by the columns that are computed from its given ones, such as squares.

    The kernel `z_column` computes each of them from `design.given`. They inherit the rounding error
    of the given columns, which decides whether they are dropped. Return NONFINITE if one overflows,
    and else OK. See "Rank" in docs/method.md.
    """
    z = design.z
    given = design.given
    squares = stack_block(z.columns)  # a single number, which `rescale` updates
    if model.any_basis:
        # Any basis of the given columns gives the same Z, and the orthonormal one is safest.
        place(given, z.columns + z.pitch, z.rank - 1, z.n, z.pitch)
        copy(z.rounding + 1, given.rounding, given.rank)
    # The share of a new column that may be error. A product has the errors of two factors.
    rounding = 0.0
    for k in range(given.rank):
        rounding = larger(rounding, smaller(2.0 * given.rounding[k], MOST_INHERITED_ROUNDING))
    # A product of unit columns has a sum of squares of about 1 / n, unless it is truly 0.
    usual_squares = model.any_basis / z.n  # 0 for columns in their own units
    for number in range(model.z_width):
        column = z.columns + z.rank * z.pitch
        if z.rank >= z.n or cancelled(z.cancel):
            break
        squares[0] = z_column(given, number, column)
        if squares[0] < 0.0:  # there are no more columns
            break
        if rescale(column, z.n, squares) == 0.0:
            return NONFINITE
        extend(z, column, squares[0], rounding * math.sqrt(larger(squares[0], usual_squares)))
    return OK


@kernel
def build_given_z(model: Model, z_column: ZColumn, design: Out[Design]) -> int:
    """Build U for a Z that does not depend on the fit, and return a status.

    Z's given columns are the user's own, or the regressors. `z_column` is the kernel that computes
    further columns from them, or is null if there are none. If Z is nested in X, its basis
    continues Q in place.
    """
    x = design.x
    z = design.z
    expanded = address(z_column) != 0
    if model.nested:
        place(z, x.columns, x.rank, x.n, x.pitch)
        copy(x.rounding, z.rounding, x.rank)
    else:
        start_with_constant(z, design.z_room, x.n, x.pitch)
    place(design.given, design.given_room, rank=0, n=x.n, pitch=x.pitch)
    for j in range(model.first_z, model.first_control):
        if cancelled(z.cancel):
            break
        if expanded and not model.any_basis:
            # Save a centred copy in `design.given`, before `extend` overwrites the column.
            keep_given(design, j)
        squares = design.squares[j]
        noise = design.precisions[j] * math.sqrt(squares)
        extend(z, as_doubles(design.addresses[j]), squares, noise)
    if expanded and add_further_columns(model, z_column, design) != OK:
        return NONFINITE
    settle_z(model, design)  # removes the constant and the controls, which leaves U
    return OK


@kernel
def await_fitted_z(model: Model, z_column: ZColumn, design: Out[Design]) -> int:
    """Stand in for `build_given_z` when Z comes from the fit, and so cannot be built yet.

    This only assumes that Z will keep all of its columns, so that the caller can check the number
    of rows. `z_column` is not used. Return TOO_FEW_OBS if the lags leave too few rows, and else OK.
    """
    n = design.x.n - model.lags
    if model.lags and n <= model.lags + model.n_controls + 1:
        return TOO_FEW_OBS
    design.tested.rank = model.z_width
    return OK
