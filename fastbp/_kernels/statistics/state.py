"""The scores of a fit, and what the tests and the estimates keep."""

from collections.abc import Callable

from fastbp._kernels.algebra.state import Basis, Cosine, System
from fastbp._kernels.design.state import Design, Model, Response, unit_room
from fastbp._kernels.fitting.state import Fit
from fastbp._kernels.machine.structs import PAD, Doubles, Out, Struct, buffer, struct
from fastbp._kernels.sizes import Sizes
from fastbp._kernels.statistics.catalogue import N_VARIANTS

# What the solver's error can leave in a score, or in a fitted value in units of sigma.
SOLVER_ERROR = 1e-9
# A row beyond this many sigmas counts as an outlier.
OUTLIER_LIMIT = 3.0

# Reasons to doubt a result, as bits. `flags.py` sets them, and `_results/notes.py` words them.
SET_ASIDE, SLIVER, LEVERAGE, FEW_UNITS, DROPPED_X, DROPPED_Z = (1 << bit for bit in range(6))


@struct
class Scores(Struct):
    variance: Doubles = buffer(lambda sizes: sizes.rows)  # v
    monotone: Doubles = buffer(lambda sizes: sizes.rows)  # s, up to its origin, sign and scale
    # The two as they are tested: the same, or without the controls and the rows that lack lags.
    tested_variance: Doubles
    tested_monotone: Doubles
    partialled: Doubles = buffer(lambda sizes: 2 * sizes.rows * sizes.partialled)
    sums: Doubles = buffer(lambda sizes: 8)

    mean_square: float  # of v
    monotone_variance: float
    # With psi the coefficient score: the means of v psi and psi**2, and how far v follows psi
    # through the error in the coefficients.
    cross: float
    coef_square: float
    slope: float
    n_outliers: int


@struct
class Test(Struct):
    """The fields of `catalogue.Forms`, and what comes before and after them."""

    along: Doubles = buffer(lambda sizes: 2 * sizes.columns)  # U'v, and then U's
    explained: float
    variance: float
    normal_variance: float
    skew_adjusted: float
    monotone_explained: float
    monotone_variance: float
    # The statistics, their p-values and sigma**2.
    found: Doubles = buffer(lambda sizes: 2 * N_VARIANTS + 1)


# The shares of 1/f noise that the serial test tries are 0 and the powers of two in this range.
# There are few enough to lie in the lanes of one vector.
LEAST_POWER, MOST_POWER = -10, 2


def _serial_width(sizes: Sizes) -> int:
    """The controls, Z and a score."""
    return (sizes.n_controls + sizes.z_width + 1) * sizes.serial


@struct
class Spectrum(Struct):
    """The serial test in the frequency domain. A cell has a number for each share of 1/f noise."""

    cosine: Cosine
    version: int  # of the design that `columns` and `factors` are of
    weights: Doubles = buffer(lambda sizes: PAD * sizes.rows * sizes.serial)  # a cell a frequency
    penalties: Doubles = buffer(lambda sizes: PAD * sizes.serial)
    # The transforms of the controls and Z, and then of the two scores.
    columns: Doubles = buffer(lambda sizes: (_serial_width(sizes) + sizes.serial) * sizes.rows)
    products: Doubles = buffer(lambda sizes: 4 * sizes.rows * sizes.serial)
    # Their weighted Gram matrix as it is eliminated, in a packed triangle of cells.
    factors: Doubles = buffer(lambda sizes: PAD * (_serial_width(sizes) + 2) ** 2 // 2)
    inverse_pivots: Doubles = buffer(lambda sizes: PAD * _serial_width(sizes))


def _summed_width(sizes: Sizes) -> int:
    return max(sizes.z_width, sizes.width * sizes.estimates)


@struct
class Clusters(Struct):
    """Columns of scores summed within each absorbed unit."""

    sums: Basis
    room: Doubles = buffer(lambda sizes: _summed_width(sizes) * unit_room(sizes))
    column: Doubles = buffer(lambda sizes: sizes.rows * bool(sizes.n_units))
    coef_scores: Doubles = buffer(lambda sizes: sizes.rows * bool(sizes.n_units))


def _for_estimates(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.estimates)


def _z_square(sizes: Sizes) -> int:
    return (sizes.z_width + 1) * ((sizes.z_width + PAD) & -PAD)


@struct
class Estimates(Struct):
    version: int  # of the design that the next fields are of
    # Z's own columns, in the coordinates of the tested basis.
    coordinates: Basis
    coordinates_room: Doubles = _for_estimates(_z_square)
    transform: Doubles = _for_estimates(_z_square)
    to_effect: Doubles = _for_estimates(_z_square)  # a row for each column: times U'v, its slope
    z_scales: Doubles = _for_estimates(lambda sizes: sizes.columns)  # NaN for an aliased column
    z_spreads: Doubles = _for_estimates(lambda sizes: sizes.columns)  # standard deviations
    given: Basis  # Z's given columns, centred
    given_room: Doubles = _for_estimates(lambda sizes: max(sizes.n_x, sizes.n_z) * sizes.rows)
    inflation: Doubles = _for_estimates(lambda sizes: sizes.rows)  # 1 / (1 - leverage)
    # 1, or NaN for a coefficient that rests on a row which the fit must pass through.
    knowable: Doubles = _for_estimates(lambda sizes: sizes.columns)

    column: Doubles = _for_estimates(lambda sizes: sizes.rows)
    other_column: Doubles = _for_estimates(lambda sizes: sizes.rows)
    meat: Doubles = _for_estimates(lambda sizes: (sizes.order + 2) * sizes.order)


# As `ZColumn`, for a column that comes from the fit.
FittedColumn = Callable[[Model, Design, Response, Fit, Scores, int, Out[Doubles]], float]
# `plain.skew_form`, which a nested Z does without.
SkewForm = Callable[[Model, Design, float, Test, Out[System]], float]
