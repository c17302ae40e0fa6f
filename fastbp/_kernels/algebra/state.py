"""A basis, and a small system of equations."""

from fastbp._kernels.machine.structs import PAD, Doubles, Singles, Struct, buffer, struct
from fastbp._kernels.sizes import Sizes, four, padded


@struct
class Basis(Struct):
    """Columns of one length, orthonormal once built. Their memory belongs to someone else."""

    columns: Doubles
    singles: Singles  # the same in single precision, for X alone
    constant: Doubles  # of unit length; the first column, unless X has no intercept
    rank: int  # the number of columns
    n: int  # the number of rows
    padded: int  # and that number with the padding
    pitch: int  # the distance between columns
    first: int  # with `padded`, the range of rows that a pass covers; 0 except in a stripe
    team: int  # see machine/stripes.py; 0 for none
    stripe: int  # the length of the team's stripes; 0 for the usual one
    cancel: int  # the address of a flag that stops the work; 0 for none

    # The share of each column that may be the rounding error of the data.
    rounding: Doubles = buffer(lambda sizes: sizes.columns)
    rank_uncertain: int  # a column was dropped for its rounding alone
    close_call: int  # a column was barely kept, or barely dropped
    projection: Doubles = buffer(lambda sizes: sizes.columns)  # see `basis.extend`
    spare: Doubles = buffer(lambda sizes: sizes.columns)  # scratch for `basis.orthogonalise`


# `System.sums` has this many totals, then a gradient, the mixed derivatives, and the matrix.
N_TOTALS = 8


def matrix_room(sizes: Sizes) -> int:
    """Return the length of the largest small matrix, whose rows `gram.py` writes in fours."""
    return four(sizes.order + 1) * sizes.order


def _system_room(sizes: Sizes) -> int:
    return N_TOTALS + 2 * sizes.order + matrix_room(sizes)


@struct
class System(Struct):
    """A symmetric system of equations, of which only the lower triangle is read.

    `gradient` is its right side and `step` its solution. The fit's Newton steps gave them those
    names, and every other small system is solved in the same buffers.
    """

    # In one piece, so that the sums of stripes can be added.
    sums: Doubles = buffer(_system_room)
    gradient: Doubles
    mixed: Doubles  # in the fit, the derivatives of Σv in the coefficients
    matrix: Doubles
    pitch: int
    inverse_pivots: Doubles = buffer(lambda sizes: sizes.order)
    definite: int  # the size of the leading block that was last found positive definite
    step: Doubles = buffer(lambda sizes: sizes.order + PAD)
    # The factor, transposed, and a row to work in. Both are read a vector at a time.
    upper: Doubles = buffer(lambda sizes: sizes.order * padded(sizes.order))
    spare: Doubles = buffer(lambda sizes: padded(sizes.order))
