"""Maps slopes on the basis U back to slopes on Z's own columns, in their own units.

Each centred column of Z is expressed by its *coordinates*, which are its products with the columns
of U. Those short vectors are orthogonalised in turn, which finds the columns that were dropped and
inverts the map. See "Estimates" in docs/method.md.

U is the orthonormal basis of centred Z, which is `design.tested`. Z is *nested* if it is made of
the regressors, and then shares X's constant.
"""

import math

from fastbp._kernels.algebra.basis import ROUNDING, extend, place, record_column
from fastbp._kernels.algebra.columns import (
    centre,
    copy,
    dot,
    fill,
    project,
    rescale,
    subtract,
)
from fastbp._kernels.design.rows import gather
from fastbp._kernels.design.state import (
    FIRST_X,
    Design,
    Model,
    Response,
    RowsInUse,
    UserData,
    ZColumn,
)
from fastbp._kernels.fitting.state import Fit
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import EstimatesState, FittedColumn, Scores

# What of a column lies outside the tested basis was judged to be rounding error, and up to this
# many times as much of that error may lie inside.
INSIDE_PER_OUTSIDE = 10.0


@kernel
def centre_z(model: Model, design: Design, column: Out[Doubles]) -> float:
    """Subtract the mean from a column of Z in place, and return the sum of squares that is left."""
    constant = design.x.constant if model.nested else design.z.constant
    return centre(column, constant, design.tested.padded)


@kernel
def add_column(
    model: Model, design: Design, number: int, scale: float, estimates: Out[EstimatesState]
) -> None:
    """Add column `number` of Z to the map from U to Z's columns, and record its standard deviation.

    `estimates.column` holds that column times `scale`, and is overwritten. It is centred, freed of
    the controls, and projected on U, and those coordinates extend `estimates.coordinates`. If they
    add nothing new, the column was dropped from Z, and its entry in `estimates.z_scales` becomes
    NaN.
    """
    tested = design.tested
    coordinates = estimates.coordinates
    column = estimates.column
    squares = stack_block(column)  # a single number, which `rescale` updates
    squares[0] = dot(column, column, tested.padded)
    scale *= rescale(column, tested.n, squares)
    noise = ROUNDING * math.sqrt(squares[0])
    estimates.z_spreads[number] = math.sqrt(centre_z(model, design, column) / tested.n) / scale
    if model.partialled:
        # Replace the column by its residuals on the controls.
        project(design.nuisance, estimates.on_controls, column)
        subtract(design.nuisance, column, column, estimates.on_controls)
    # Its coordinates are written to the next free column of their basis.
    in_basis = coordinates.columns + coordinates.rank * coordinates.pitch
    project(tested, in_basis, column)
    fill(in_basis, tested.rank, coordinates.padded, 0.0)
    # What U leaves of the column is rounding error, and shows how much the coordinates may hold.
    noise += INSIDE_PER_OUTSIDE * math.sqrt(subtract(tested, column, column, in_basis))
    # This returns the length of their new part, or 0 if that is no more than the noise.
    length = extend(coordinates, in_basis, dot(in_basis, in_basis, coordinates.padded), noise)
    estimates.z_scales[number] = scale if length > 0.0 else math.nan
    if length > 0.0:
        record_column(coordinates, estimates.transform, coordinates.pitch, number, length)


@kernel
def start_columns(model: Model, design: Design, estimates: Out[EstimatesState]) -> None:
    """Begin the map from U to Z's columns, by emptying `estimates.coordinates`.

    That basis has a row for each column of U, and `add_column` will extend it.
    """
    coordinates = estimates.coordinates
    pitch = whole_pads(model.z_width + 1)
    place(coordinates, estimates.coordinates_room, rank=0, n=design.tested.rank, pitch=pitch)
    # These coordinates have no constant to be centred by.
    fill(estimates.zeros, 0, pitch, 0.0)
    coordinates.constant = estimates.zeros


@kernel
def finish_columns(model: Model, estimates: Out[EstimatesState]) -> None:
    """Fill `estimates.to_effect`, once `add_column` has taken every column of Z.

    It has a row for each column of Z. The product of that row with the coefficients of a regression
    on U is the regression's slope on that column. See "Estimates" in docs/method.md.
    """
    coordinates = estimates.coordinates
    pitch = estimates.coordinates.pitch
    for number in range(model.z_width):
        # The row is the basis `coordinates` times column `number` of the transform. That column is
        # negated, because `subtract` takes the product from a column of zeros.
        for k in range(coordinates.rank):
            estimates.on_coordinates[k] = -estimates.transform[k * pitch + number]
        row = estimates.to_effect + number * pitch
        subtract(coordinates, row, estimates.zeros, estimates.on_coordinates)


@kernel
def map_given_z(
    model: Model,
    z_column: ZColumn,
    data: UserData,
    rows: RowsInUse,
    response: int,
    design: Design,
    estimates: Out[EstimatesState],
) -> None:
    """Write the map from U to Z's columns into `estimates.to_effect`, for a Z that is not fitted.

    The given columns are gathered again, because building U overwrote them. `response` says whose
    columns to gather, if each response has its own. The kernel `z_column` computes any further
    columns from the centred given ones, so a linear term's slope is its slope at the means.
    See "Estimates" in docs/method.md.
    """
    given = estimates.given
    squares = stack_block(estimates.column)  # a single number, which `rescale` updates
    in_range = True  # no given column has needed rescaling
    first = FIRST_X if model.nested else model.first_z
    count = model.n_x if model.nested else model.n_z
    place(given, estimates.given_room, count, design.x.n, design.x.pitch)
    start_columns(model, design, estimates)
    for number in range(model.z_width):
        if cancelled(design.x.cancel):
            return
        if number < count:
            column = given.columns + number * given.pitch
            squares[0] = gather(
                rows, data.columns[first + number], response, first=0, last=rows.n, target=column
            )
            scale = rescale(column, rows.n, squares)
            in_range = in_range and scale == 1.0
            # `add_column` overwrites its copy. The original is centred, for `z_column` to read.
            copy(column, estimates.column, given.padded)
            centre_z(model, design, column)
        else:
            z_column(given, number - count, estimates.column)
            # If a given column was rescaled, the units of a column computed from it are unknown.
            scale = 1.0 if in_range else math.nan
        # This keeps the coordinates of `estimates.column`, or marks it as dropped.
        add_column(model, design, number, scale, estimates)
    finish_columns(model, estimates)  # inverts those coordinates, which gives the map


@kernel
def map_fitted_z(
    model: Model,
    z_column: FittedColumn,
    design: Design,
    response: Response,
    fit: Fit,
    scores: Scores,
    estimates: Out[EstimatesState],
) -> None:
    """Build the map from U to Z's columns, which the kernel `z_column` computes from the fit.

    See "Estimates" in docs/method.md.
    """
    start_columns(model, design, estimates)
    for number in range(model.z_width):
        z_column(model, design, response, fit, scores, number, estimates.column)
        add_column(model, design, number, scale=1.0, estimates=estimates)
    finish_columns(model, estimates)
