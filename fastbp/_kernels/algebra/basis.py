"""Orthonormal bases by Gram-Schmidt, and the decision of rank.

See "Rank" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.columns import dot, fill, multiply, project, remove, subtract
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.machine.language import *

# A column is aliased when this share of its centred length is all that is new. R's `lm` uses
# the same figure, but on the uncentred length, which makes its rank depend on the origin.
RANK_TOLERANCE = 1e-7
# What rounding alone can leave of a column of doubles, as a share of its uncentred length.
ROUNDING = 2.0**-44
# A column within this factor of either limit might be judged otherwise on only some of the rows.
CLOSE_CALL = 100.0
# A column that keeps less of its sum of squares than this has lost digits to cancellation. Errors
# compound from column to column of a basis, so there the rule is strict.
KEPT_IN_A_BASIS = 0.5
KEPT_ALONE = 1e-4


@kernel
def place(basis: Out[Basis], columns: Doubles, rank: int, n: int, pitch: int) -> None:
    """Make `basis` describe `rank` columns that are already in memory. Nothing is copied.

    The columns start at `columns`, have `n` rows each, and lie `pitch` apart. The first is taken to
    be the constant, and any doubts about the rank of an earlier basis are cleared.
    """
    basis.columns = columns
    basis.constant = columns
    basis.rank = rank
    basis.n = n
    basis.padded = whole_pads(n)
    basis.pitch = pitch
    basis.rank_uncertain = 0
    basis.close_call = 0


@kernel
def start_with_constant(basis: Out[Basis], columns: Doubles, n: int, pitch: int) -> None:
    """Begin a basis whose only column is the constant 1 / √n, padded with zeros.

    `columns` is the memory for this column and for those that `extend` will add, `pitch` apart.
    """
    place(basis, columns, rank=1, n=n, pitch=pitch)
    fill(basis.columns, 0, n, 1.0 / math.sqrt(n))
    fill(basis.columns, n, basis.padded, 0.0)
    basis.rounding[0] = 0.0


@kernel
def orthogonalise(
    basis: Basis,
    source: Doubles,
    target: Out[Doubles],
    repeat_below: float,
    coef: Out[Doubles],
    spare: Out[Doubles],
) -> float:
    """Regress the column `source` on the basis, and return the residual sum of squares.

    The residuals go to the column `target`, which may be `source` itself. The coefficients go to
    `coef`, which has an entry for each column of the basis. `spare` is scratch of the same length.

    A sum of squares under `repeat_below` means that digits have cancelled. The residuals are then
    regressed a second time, which restores those digits.
    """
    # The basis is orthonormal, so the coefficients are just the products with its columns.
    project(basis, coef, source)
    squares = subtract(basis, target, source, coef)
    if squares < repeat_below:
        project(basis, spare, target)
        squares = subtract(basis, target, target, spare)
        for j in range(basis.rank):
            coef[j] += spare[j]
    return squares


@kernel
def extend(basis: Out[Basis], column: Out[Doubles], squares: float, noise: float) -> float:
    """Add to the basis the part of `column` that it does not yet span, scaled to length 1.

    Return the length of that part, or 0 if the column is dropped as collinear. `column` is padded
    and is overwritten. `squares` is its sum of squares, and `noise` is the length of its rounding
    error. Its coefficients on the earlier columns are left in `basis.projection`.

    A column is dropped if its new part is a tiny share of it, or is no longer than its rounding
    error. That error includes what it inherits from the earlier columns, so that a dependence is
    found whichever of its columns comes last. See "Rank" in docs/method.md.
    """
    rank = basis.rank
    padded = basis.padded
    projection = basis.projection
    along_constant = dot(basis.constant, column, padded)
    centred_squares = larger(squares - along_constant * along_constant, 0.0)
    least = RANK_TOLERANCE * math.sqrt(centred_squares) + ROUNDING * math.sqrt(squares)
    # Centring first is cheap, and spares most columns a second round.
    has_constant = rank > 0 and address(basis.constant) == address(basis.columns)
    # `left` is the sum of squares that is left in `column`, as parts are subtracted from it.
    left = remove(column, along_constant, basis.constant, padded) if has_constant else squares
    projection[0] = 0.0
    # Regress it on the basis, unless that is only the constant and centring lost no digits.
    if rank > has_constant or left < KEPT_ALONE * squares:
        repeat_below = KEPT_IN_A_BASIS * left
        left = orthogonalise(basis, column, column, repeat_below, projection, basis.spare)
    if has_constant:
        projection[0] += along_constant
    length = math.sqrt(left)
    rounding = noise * noise  # the squared length of the error, to which the inherited is added
    if least < CLOSE_CALL * length and length < CLOSE_CALL * least:
        basis.close_call = 1
    if not length > least:
        return 0.0
    for j in range(rank):
        inherited = projection[j] * basis.rounding[j]
        rounding += inherited * inherited
    if left < CLOSE_CALL * CLOSE_CALL * rounding:
        basis.close_call = 1
    if not left > rounding:
        basis.rank_uncertain = 1
        return 0.0
    multiply(column, 1.0 / length, basis.columns + rank * basis.pitch, padded)
    basis.rounding[rank] = math.sqrt(rounding) / length
    basis.rank = rank + 1
    return length


@kernel
def record_column(
    basis: Basis, transform: Out[Doubles], pitch: int, source: int, length: float
) -> None:
    """Record how the basis's newest column is made from the columns that were offered to `extend`.

    Row k of the matrix `transform` holds the weights that turn the offered columns into column k of
    the basis, and its rows are `pitch` apart. This writes the row of the newest column, just after
    `extend` has made it from offered column number `source` and has returned `length`.
    """
    newest = basis.rank - 1
    inverse = 1.0 / length
    # Four weights at a time: 1 for `source`, less the rows of the columns that were subtracted.
    for j in range(0, pitch, 4):
        row = unit_vector(load_four(transform, 0), source - j)
        for earlier in range(newest):
            row = fnma(load_four(transform, earlier * pitch + j), basis.projection[earlier], row)
        store(transform, newest * pitch + j, row * inverse)
