"""The basis of Z, less its mean and the controls."""

import math

from fastbp._kernels.algebra.basis import extend, place, start_with_constant
from fastbp._kernels.algebra.columns import copy, dot, fill, multiply, project, remove
from fastbp._kernels.codes import OK, TOO_FEW_OBS
from fastbp._kernels.design.state import Design, Model, ZColumn
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import larger, smaller
from fastbp._kernels.machine.memory import as_doubles, cancelled
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.structs import Out

# One badly rounded factor does not disqualify the columns computed from all the others.
MOST_INHERITED_ROUNDING = 1e-2


@kernel
def build_nuisance(model: Model, design: Out[Design]) -> None:
    """The constant and the controls, on the rows that are left after any lags."""
    nuisance, lags = design.nuisance, model.lags
    n = max(design.x.n - lags, 0)
    start_with_constant(nuisance, design.nuisance_room, n, design.x.pitch)
    for j in range(model.first_control, model.first_control + model.n_controls):
        column = as_doubles(design.addresses[j])
        if lags:
            copy(column + lags, column, nuisance.padded)
            fill(column, nuisance.n, nuisance.padded, 0.0)
        squares = dot(column, column, nuisance.padded)
        extend(nuisance, column, squares, design.precisions[j] * math.sqrt(squares))
    if model.key_column and design.unit_control:
        column = nuisance.columns + nuisance.rank * nuisance.pitch
        copy(design.units.shares, column, nuisance.padded)
        extend(nuisance, column, dot(column, column, nuisance.padded), 0.0)


@kernel
def measure_overlap(model: Model, design: Out[Design]) -> None:
    x, tested, pitch, gram = design.x, design.tested, model.x_pitch, design.overlap_gram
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
def settle_z(model: Model, design: Out[Design]) -> None:
    """From the basis of Z to the columns that are tested."""
    z, nuisance = design.z, design.nuisance
    if model.partialled and nuisance.rank > 1:
        known = nuisance.rank
        for k in range(1, z.rank):
            extend(nuisance, z.columns + k * z.pitch, 1.0, z.rounding[k])
        place(
            design.tested, nuisance.columns + known * z.pitch, nuisance.rank - known, z.n, z.pitch
        )
        nuisance.rank = known
    else:
        place(design.tested, z.columns + z.pitch, z.rank - 1, z.n, z.pitch)
    design.version += 1
    design.leverage = -1.0
    if not (model.nested or model.lags):
        measure_overlap(model, design)


@kernel
def keep_factor(design: Out[Design], j: int) -> None:
    """Copy a given column of Z, centred and of unit length, so that units and origin drop out."""
    factors, z = design.factors, design.z
    factor = factors.columns + factors.rank * factors.pitch
    copy(as_doubles(design.addresses[j]), factor, z.padded)
    centred = 0.0
    for _ in range(2):  # the second round restores the digits that a distant origin cancels
        centred = remove(factor, dot(factor, z.constant, z.padded), z.constant, z.padded)
    noise = design.precisions[j] * math.sqrt(design.squares[j])
    if centred > noise * noise:
        multiply(factor, 1.0 / math.sqrt(centred), factor, z.padded)
        factors.rounding[factors.rank] = noise / math.sqrt(centred)
        factors.rank += 1


@kernel
def add_further_columns(model: Model, z_column: ZColumn, design: Out[Design]) -> None:
    z, factors = design.z, design.factors
    if model.any_basis:
        # The orthonormal one is safest.
        place(factors, z.columns + z.pitch, z.rank - 1, z.n, z.pitch)
        copy(z.rounding + 1, factors.rounding, factors.rank)
    rounding = 0.0
    for k in range(factors.rank):
        rounding = larger(rounding, smaller(2.0 * factors.rounding[k], MOST_INHERITED_ROUNDING))
    for number in range(model.z_width):
        column = z.columns + z.rank * z.pitch
        if z.rank >= z.n or cancelled(z.cancel):
            break
        squares = z_column(factors, number, column)
        if squares < 0.0:
            break
        # A product of unit columns has a sum of squares of about 1 / n, unless it is truly 0.
        extend(z, column, squares, rounding * math.sqrt(larger(squares, 1.0 / z.n)))


@kernel
def build_given_z(model: Model, z_column: ZColumn, design: Out[Design]) -> int:
    """Z from the user's columns or the regressors, and from any that are computed from them."""
    x, z, expanded = design.x, design.z, address(z_column) != 0
    if model.nested:
        place(z, x.columns, x.rank, x.n, x.pitch)
        copy(x.rounding, z.rounding, x.rank)
    else:
        start_with_constant(z, design.z_room, x.n, x.pitch)
    place(design.factors, design.factors_room, 0, x.n, x.pitch)
    for j in range(model.first_z, model.first_control):
        if cancelled(z.cancel):
            break
        if expanded and not model.any_basis:
            keep_factor(design, j)
        squares = design.squares[j]
        extend(
            z, as_doubles(design.addresses[j]), squares, design.precisions[j] * math.sqrt(squares)
        )
    if expanded:
        add_further_columns(model, z_column, design)
    settle_z(model, design)
    return OK


@kernel
def await_fitted_z(model: Model, z_column: ZColumn, design: Out[Design]) -> int:
    """Z will come from each fit. Until then it counts as having all its columns."""
    n = design.x.n - model.lags
    if model.lags and n <= model.lags + model.n_controls + 1:
        return TOO_FEW_OBS
    design.tested.rank = model.z_width
    return OK
