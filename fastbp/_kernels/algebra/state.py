"""A basis, a small system of equations, and the plan of a cosine transform."""

from fastbp._kernels.machine.structs import PAD, Doubles, Singles, Struct, buffer, struct
from fastbp._kernels.sizes import Sizes, four, padded


@struct
class Basis(Struct):
    """Columns of one length, orthonormal once built. Their memory belongs to someone else."""

    columns: Doubles
    singles: Singles  # the same in single precision, for X alone
    constant: Doubles  # of unit length; the first column, unless X has no intercept
    rank: int
    n: int
    padded: int
    pitch: int  # the distance between columns
    first: int  # with `padded`, the range of rows that a pass covers; 0 except in a stripe
    team: int  # see machine/stripes.py; 0 for none
    stripe: int  # the length of the team's stripes; 0 for the usual one
    cancel: int  # the address of a flag that stops the work; 0 for none

    # The share of each column that may be the rounding error of the data.
    rounding: Doubles = buffer(lambda sizes: sizes.columns)
    rank_uncertain: int  # a column was dropped for its rounding alone
    projection: Doubles = buffer(lambda sizes: sizes.columns)  # of the column last offered
    spare: Doubles = buffer(lambda sizes: sizes.columns)


# `System.sums` has this many totals, then a gradient, the mixed derivatives, and the matrix.
N_TOTALS = 8


def matrix_room(sizes: Sizes) -> int:
    """`gram.py` writes four rows at a time."""
    return four(sizes.order + 1) * sizes.order


def _system_room(sizes: Sizes) -> int:
    return N_TOTALS + 2 * sizes.order + matrix_room(sizes)


@struct
class System(Struct):
    """A symmetric matrix, of which the lower triangle is read, and what goes with it."""

    # In one piece, so that the sums of stripes can be added.
    sums: Doubles = buffer(_system_room)
    gradient: Doubles
    mixed: Doubles
    matrix: Doubles
    pitch: int
    inverse_pivots: Doubles = buffer(lambda sizes: sizes.order)
    definite: int  # the size of the leading block that was last found positive definite
    step: Doubles = buffer(lambda sizes: sizes.order + PAD)
    # The factor, transposed, and a row to work in. Both are read a vector at a time.
    upper: Doubles = buffer(lambda sizes: sizes.order * padded(sizes.order))
    spare: Doubles = buffer(lambda sizes: padded(sizes.order))


# Keeps the buffers of a transform, which are a power of two long, out of each other's cache sets.
_STAGGER = 5 * 8
# The least size of a convolution: two squares of eight vectors.
LEAST_SIZE = 128


def transform_room(sizes: Sizes) -> int:
    size = max(1 << (2 * sizes.rows - 1).bit_length(), LEAST_SIZE)
    return size + _STAGGER if sizes.serial else 0


@struct
class Complex(Struct):
    real: Doubles = buffer(transform_room)
    imag: Doubles = buffer(transform_room)


@struct
class Cosine(Struct):
    """The plan and the memory of a cosine transform of `n` points."""

    n: int
    size: int  # of the convolution
    roots_known: int  # up to this size
    roots: Complex  # those of the stage whose pairs are h apart start at h
    points: Complex
    # What depends on n lies wherever `use_tables` says: a real part, and then an imaginary one.
    chirp: Doubles
    finish: Doubles
    filter: Doubles
    half: int  # the distance between the parts of the first two
