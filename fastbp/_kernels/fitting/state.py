"""The constants of one β, and the fit of one response."""

from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.machine.structs import PAD, Doubles, Singles, Struct, buffer, struct
from fastbp._kernels.sizes import Sizes, column_room


@struct
class Tuning(Struct):
    """β, the constants that follow from it, and the solver's limits."""

    beta: float
    centre: float  # c, which gives the variance score a mean of 0
    kappa: float  # its variance under normal errors
    limit: float  # standardised residuals are clamped to this
    stderr_factor: float  # by which β widens the coefficients' standard errors
    tol: float
    max_iter: int


@struct
class Fit(Struct):
    """A point on the way to a root. Coefficients are those of the orthonormal basis."""

    coef: Doubles = buffer(lambda sizes: sizes.columns)
    residuals: Doubles = buffer(lambda sizes: sizes.rows)  # at `coef`
    # The Newton steps taken since those were computed, and zeros up to a multiple of four.
    shift: Doubles = buffer(lambda sizes: sizes.columns)
    shifted: int  # 0 while there are none
    sigma: float
    least_squares_sigma: float
    n_iter: int
    moved: float  # the distance, in units of σ, in the last round of the reference iteration
    flatness: float  # of the last Newton step: see `formulas.flatness`
    least_y: float  # the smallest |y| above 0; negative until it is needed

    # For the first steps: the residuals in single precision, and their unit.
    single_residuals: Singles = buffer(lambda sizes: sizes.rows)
    single_unit: float
    # As of the last pass over the rows.
    standardised: Doubles = buffer(lambda sizes: sizes.rows)
    weights: Doubles = buffer(lambda sizes: sizes.rows)
    # For `ties.py`: 1 for a row near the fit and else 0, and what a move would do to the residuals.
    is_near: Doubles = buffer(lambda sizes: sizes.rows)
    changes: Doubles = buffer(lambda sizes: sizes.rows)


# Under this, no weight differs from 1 and beta is as good as 0.
LEAST_BETA = 1e-100
# Under this beta, single precision cannot tell the weights from 1.
LEAST_SINGLE_BETA = 1e-3

# The totals of a pass over the rows, in `System.sums`.
WEIGHT_SUM, WEIGHTED_SQUARES, SCALE_SLOPE = range(3)

# The search for roots tries its starts on at most this many rows.
SEARCH_ROWS = 2048
SEARCH_STARTS = 100
STARTS_PER_COLUMN = 8


def _sample_room(sizes: Sizes) -> int:
    return (SEARCH_ROWS + PAD) * (sizes.search and sizes.rows > SEARCH_ROWS)


def _roots_room(sizes: Sizes) -> int:
    return (1 + SEARCH_STARTS + STARTS_PER_COLUMN * sizes.width) * sizes.search


@struct
class Search(Struct):
    """The work of `search.py`."""

    winner: int  # the number of the start that led to the best root; -1 for least squares
    only_winner: int  # no other start is to be tried
    # The coefficients of the first root, and of the best one so far.
    origin: Doubles = buffer(lambda sizes: sizes.columns * sizes.search)
    best: Doubles = buffer(lambda sizes: sizes.columns * sizes.search)
    seen: Doubles = buffer(_roots_room)  # the σ of each root that has been found
    # A uniform random number for each row of a subset.
    picks: Doubles = buffer(lambda sizes: column_room(sizes.width + 1) * sizes.search)
    # A sample of the rows, if there are many.
    x: Basis
    x_room: Doubles = buffer(lambda sizes: sizes.width * _sample_room(sizes))
    singles_room: Singles = buffer(lambda sizes: sizes.width * _sample_room(sizes))
    y: Doubles = buffer(_sample_room)
    places: Doubles = buffer(_sample_room)  # where each row lies in its stratum, from 0 to 1
