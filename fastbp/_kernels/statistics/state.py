"""The scores of a fit, and what the tests and the estimates keep."""

from collections.abc import Callable

from fastbp._kernels.algebra.state import Basis, System, matrix_room
from fastbp._kernels.design.state import Design, Model, Response, unit_room
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.structs import (
    BLOCK,
    CELL,
    PAD,
    Doubles,
    Ints,
    LaneDoubles,
    Many,
    Out,
    Struct,
    buffer,
    inline,
    struct,
)
from fastbp._kernels.sizes import Sizes, padded, triangle
from fastbp._kernels.statistics.catalogue import VARIANTS

# What the solver's error can leave in a score, or in a fitted value in units of sigma.
SOLVER_ERROR = 1e-9
# A row beyond this many sigmas counts as an outlier.
OUTLIER_LIMIT = 3.0
# There are too few clusters if they keep the p-value above this, however strong the effect.
HARDLY_REJECTED = 0.01

# Reasons to doubt a result, as bits, which `_notes/` words. `formulas.fit_flags` sets those of the
# fit, `flags.py` those of the design, and `jobs/variance.py` those of the variance model.
SET_ASIDE, SLIVER, LEVERAGE, FEW_CLUSTERS, DROPPED_X, DROPPED_Z = (1 << bit for bit in range(6))
NO_VARIANCE_FIT = 1 << 6
OVERFITTED = 1 << 7
LONE_ROWS = 1 << 8
# The next six bits hold the effective number of clusters, or 0 if they are ample.
CLUSTER_COUNT = 1 << 9
MOST_COUNTED = 63
# From here up to the 31st, the bits are for the notes to set.
FIRST_FREE_FLAG = 1 << 16


N_VARIANTS = len(VARIANTS)

# A pass over the rows has four sums of the coefficient score psi, and then four of each score.
COEF_TOTAL, COEF_SQUARES, COEF_SLOPES, OUTLIERS = range(4)
TOTAL, SQUARES, TIMES_COEF, SLOPES, SUMS_EACH = range(5)


@struct
class Form(Struct):
    """The numbers that one score is reduced to, from which its statistics follow.

    Each field has a number for each lane. Outside the lanes, those are all the same.
    """

    mean: LaneDoubles
    variance: LaneDoubles
    cross: LaneDoubles  # its covariance with ψ
    slope: LaneDoubles  # λ: how far it follows ψ through the error in the coefficients
    # Over `variance`, these are its statistics. For independent rows the first is S'S.
    explained: LaneDoubles
    skew_explained: LaneDoubles  # with the allowance for skew


def _score_columns(sizes: Sizes) -> int:
    return sizes.n_scores * sizes.rows


@struct
class Scores(Struct):
    """The scores at a root. The first is always the variance score."""

    n: LaneDoubles
    inverse_sigma: LaneDoubles
    origins: Doubles = buffer(lambda sizes: sizes.n_scores * CELL)  # taken from each row's score
    sums: Doubles = buffer(lambda sizes: (1 + sizes.n_scores) * SUMS_EACH * CELL)
    coef_square: LaneDoubles  # the mean of psi**2
    n_outliers: LaneDoubles
    forms: Many[Form] = buffer(lambda sizes: sizes.n_scores)

    # Outside the lanes: a column for each score, as far apart as those of X.
    columns: Doubles = buffer(_score_columns)
    tested: Doubles  # the same, or what the controls leave of the rows that have lags
    partialled: Doubles = buffer(lambda sizes: _score_columns(sizes) * sizes.partialled)
    coef_scores: Doubles = buffer(
        lambda sizes: sizes.rows * bool(sizes.partialled or sizes.saddlepoint or sizes.n_codes)
    )
    along: Doubles = buffer(lambda sizes: sizes.columns)  # U'score
    statistics: Doubles = buffer(lambda sizes: N_VARIANTS * CELL)


# See `scores.score_block`.
ScoreBlock = Callable[[Doubles, int, Tuning, Scores, Out[Doubles], int, Out[Doubles]], None]


@struct
class Tests(Struct):
    """The variants that a job computes, from the catalogue."""

    count: int
    n_scores: int
    score_numbers: Ints = inline(N_VARIANTS)  # which score each variant uses
    variances: Ints = inline(N_VARIANTS)  # and which variance: NORMAL, POOLED or SKEW_ADJUSTED
    has_slope: Ints = inline(N_VARIANTS + 1)  # by score
    serial: int
    independent: int  # the rows are independent and of one variance, as `NORMAL` needs
    score_block: ScoreBlock
    quick_block: ScoreBlock  # see `Score.quick`
    classical_block: ScoreBlock  # for beta = 0


# The shares of 1/f noise that the serial test tries are 0 and the powers of two in this range.
# There are few enough to lie in one cell.
LEAST_POWER = -10
MOST_POWER = 2
N_SHARES = 2 + MOST_POWER - LEAST_POWER
# For each bank of moving averages: the most rows of a series that it serves, and its rates.
MOST_RATES = 48
BANK_SIZES = (256, 16), (8192, 24), (2**20, 32), (2**34, MOST_RATES)
# A series is taken in blocks of this many rows. Ten years of days need only one.
BANK_ROWS = 2560
# The sums of one pass of `averages.py`, at most.
PASS_SUMS = 14
# Responses with gaps have many lengths, and the penalties of this many are kept.
KEPT_PENALTIES = 64


@struct
class Bank(Struct):
    """A set of moving averages, and their mixture for each share. `banks.py` makes them."""

    longest: int  # series that it serves
    size: int  # how many rates it has
    shares: Doubles = inline(CELL)
    rates: Doubles = inline(MOST_RATES)
    mixtures: Doubles = inline(MOST_RATES * CELL)  # a cell for each rate


@struct
class Series(Struct):
    """The columns of one serial test, in time order."""

    n: int
    design: Doubles  # the controls, and then Z
    n_design: int
    design_pitch: int
    scores: Doubles
    n_scores: int
    scores_pitch: int


def bank_count(rows: int) -> int:
    """Return the number of banks that a series of up to `rows` rows can need."""
    return 1 + sum(rows > longest for longest, _ in BANK_SIZES)


def _for_serial(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.serial)


def _serial_width(sizes: Sizes) -> int:
    return sizes.n_controls + sizes.z_width + sizes.n_scores


def _decays_room(sizes: Sizes) -> int:
    banks = BANK_SIZES[: bank_count(sizes.rows)]
    return sum(min(longest, BANK_ROWS, sizes.rows) * size for longest, size in banks)


@struct
class Averages(Struct):
    """The work of `averages.py` on one block of rows."""

    banks: Many[Bank]
    cancel: int
    bank: int  # the number of the one in use
    size: int  # how many rates it has
    n_design: int
    count: int  # of columns, with the scores
    rows: int
    # The decay of each rate in each row. Each bank has its own part of the room, and keeps it.
    decays: Doubles
    decays_room: Doubles = _for_serial(_decays_room)
    decays_known: Ints = inline(len(BANK_SIZES))  # how many rows, by bank
    gains: Doubles = _for_serial(lambda sizes: MOST_RATES)  # k, in the last of those rows
    # Each column's changes from row to row, `pitch` apart.
    changes: Doubles = _for_serial(
        lambda sizes: _serial_width(sizes) * min(sizes.rows, BANK_ROWS + PAD)
    )
    pitch: int
    # Each column's trails at the start of the block, and then those at its end.
    trails: Doubles = _for_serial(lambda sizes: 2 * _serial_width(sizes) * MOST_RATES)
    sums: Doubles = _for_serial(lambda sizes: PASS_SUMS * MOST_RATES)  # of the last pass, by rate
    # The lower triangle of weighted products, in cells. It is factorised in place: see `cells.py`.
    products: Doubles = _for_serial(lambda sizes: triangle(_serial_width(sizes) + 1) * CELL)


@struct
class Serial(Struct):
    """The work of `serial.py`."""

    series: Series
    averages: Averages
    version: int  # of the design whose factors are in `averages.products`; 0 for none
    row: Doubles = _for_serial(lambda sizes: _serial_width(sizes) * CELL)  # being eliminated
    # For a length of series, a cell with each share's geometric mean of gⱼ(a).
    penalties: Doubles = _for_serial(lambda sizes: KEPT_PENALTIES * CELL)
    penalised: Ints = inline(KEPT_PENALTIES)  # the length of series that each cell of those is for
    # For each score and regression in the lanes: the likelihood ratio statistic.
    statistics: Doubles = _for_serial(lambda sizes: sizes.n_scores * CELL)
    # In the lanes: the rows that one lacks, and its series without them.
    gaps: Ints = _for_serial(lambda sizes: sizes.lane_rows)
    closed: Doubles = _for_serial(
        lambda sizes: _serial_width(sizes) * sizes.rows * bool(sizes.lane_rows)
    )


def _cluster_sums_room(sizes: Sizes) -> int:
    width = max(sizes.z_width, sizes.width * sizes.estimates)
    n_keys = min(sizes.absorbed + sizes.n_cluster_keys, 2)
    clusters = n_keys * unit_room(sizes) + sizes.rows * (n_keys == 2)
    return matrix_room(sizes) + width * (BLOCK + clusters) if n_keys else 0


@struct
class SumsLayout(Struct):
    """Where each part of `ClusterSums.room` starts.

    The parts are in one piece because each thread of a team works in a copy of the room, and the
    copies are then added. The first part is a matrix that sums the rows' own outer products.
    """

    matrix_length: int  # of that matrix, and of each one in `ClusterSums.variances`
    terms: int  # for one block of rows, each column times the score
    sums: Ints = inline(3)  # for each grouping: padded columns with a row for each cluster
    length: int  # of the whole


@struct
class ClusterSums(Struct):
    """The variance of the product of some columns with a score, from its sums within clusters."""

    # Each row adds its columns times (score - mean), less `slope` times their part along X and psi.
    score: Doubles
    mean: float
    slope: float
    coef_scores: Doubles
    room: Doubles = buffer(_cluster_sums_room)
    layout: SumsLayout
    sums: Basis  # G, for the grouping that was last selected
    pitch: int  # between the rows of a matrix
    # V by the first key, by the second, and by their pairs.
    variances: Doubles = buffer(lambda sizes: (3 * matrix_room(sizes) + PAD) * bool(sizes.n_codes))


# Signs are drawn four at a time, and four signs have this many patterns.
SIGN_PATTERNS = 16


def _for_signs(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.flips_signs)


@struct
class SignFlips(Struct):
    """The work of `signs.py`. Its columns have a row for each cluster."""

    bases: Basis  # each variant's orthonormal basis B, one after another
    bases_room: Doubles = _for_signs(lambda sizes: N_VARIANTS * sizes.z_width * unit_room(sizes))
    unfinished: Basis  # the one that is being built
    patterns: Doubles = _for_signs(lambda sizes: 4 * SIGN_PATTERNS)
    # Of one replicate: its random draws, its signs ε, and B'ε.
    uniforms: Doubles = _for_signs(unit_room)
    signs: Doubles = _for_signs(unit_room)
    projections: Doubles = _for_signs(lambda sizes: padded(N_VARIANTS * sizes.z_width))


def _for_estimates(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.estimates)


def _z_square(sizes: Sizes) -> int:
    return (sizes.z_width + 1) * padded(sizes.z_width + 1)


def _for_held_fit(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.held_fit)


@struct
class HeldFit(Struct):
    """The work of `held_fit.py`."""

    version: int  # of the design that the next two fields belong to
    basis: Basis  # A: the constant, the controls and U, which stay where the design has them
    inflation: Doubles = _for_held_fit(lambda sizes: sizes.rows)  # 1 / (1 - leverage in A)
    # For each row: u, A θ, w g, and minus what the latest step would add to A θ.
    standardised: Doubles = _for_held_fit(lambda sizes: sizes.rows)
    log_variances: Doubles = _for_held_fit(lambda sizes: sizes.rows)
    slopes: Doubles = _for_held_fit(lambda sizes: sizes.rows)
    moves: Doubles = _for_held_fit(lambda sizes: sizes.rows)
    coef: Doubles = _for_held_fit(lambda sizes: sizes.columns)  # θ
    last_step: Doubles = _for_held_fit(lambda sizes: sizes.columns)


@struct
class EstimatesState(Struct):
    """The work of `estimates.py` and `effects.py`, for one regression."""

    version: int  # of the design that the next fields are of
    # Z's own columns, in the coordinates of the tested basis.
    coordinates: Basis
    coordinates_room: Doubles = _for_estimates(_z_square)
    transform: Doubles = _for_estimates(_z_square)
    zeros: Doubles = _for_estimates(lambda sizes: padded(sizes.z_width + 1))
    # The coefficients of a column on the controls, and of a row of `to_effect` on `coordinates`.
    on_controls: Doubles = _for_estimates(lambda sizes: sizes.columns)
    on_coordinates: Doubles = _for_estimates(lambda sizes: sizes.columns)
    # A row for each column of Z. Its product with `along` is that column's effect.
    to_effect: Doubles = _for_estimates(_z_square)
    z_scales: Doubles = _for_estimates(lambda sizes: sizes.columns)  # NaN for an aliased column
    z_spreads: Doubles = _for_estimates(lambda sizes: sizes.columns)  # standard deviations
    given: Basis  # Z's given columns, centred
    given_room: Doubles = _for_estimates(lambda sizes: max(sizes.n_x, sizes.n_z) * sizes.rows)
    inflation: Doubles = _for_estimates(lambda sizes: sizes.rows)  # 1 / (1 - leverage)
    # 1, or NaN for a coefficient that rests on a row which the fit must pass through.
    knowable: Doubles = _for_estimates(lambda sizes: sizes.columns)

    column: Doubles = _for_estimates(lambda sizes: sizes.rows)  # the column of Z being mapped

    # For each row: w (1 - βu²), ψ times `inflation`, and v.
    curvatures: Doubles = _for_estimates(lambda sizes: sizes.rows)
    coef_scores: Doubles = _for_estimates(lambda sizes: sizes.rows)
    score: Doubles = _for_estimates(lambda sizes: sizes.rows)  # a scan reuses `Scores.columns`
    held: HeldFit
    # The effects in the tested basis. Their standard errors follow from the residuals of a score,
    # from the mean square of those, and from the score's slope in log variance.
    along: Doubles = _for_estimates(lambda sizes: sizes.columns)
    score_residuals: Doubles = _for_estimates(lambda sizes: sizes.rows)
    mean_square: float
    slope: float
    meat: Doubles = _for_estimates(matrix_room)


# As `ZColumn`, for a column that comes from the fit.
FittedColumn = Callable[[Model, Design, Response, Fit, Scores, int, Out[Doubles]], float]
# `independent.skew_form`, which a nested Z does without.
SkewForm = Callable[[Model, Design, float, Doubles, Out[System]], float]


def _model_rows(sizes: Sizes) -> int:
    return sizes.rows * sizes.modelled


def _unknowns(sizes: Sizes) -> int:
    return padded(sizes.width + sizes.model_width + PAD) * sizes.modelled


@struct
class RowDerivatives(Struct):
    """Each row's weight in the blocks of the variance model's Jacobian.

    A name gives the equations, and then the unknowns: `x` is the coefficients, `z` is the log
    spreads, and `scale` is the equation Σv = 0.
    """

    x_by_x: Doubles = buffer(_model_rows)
    x_by_z: Doubles = buffer(_model_rows)
    z_by_x: Doubles = buffer(_model_rows)
    z_by_z: Doubles = buffer(_model_rows)
    scale_by_x: Doubles = buffer(_model_rows)
    scale_by_z: Doubles = buffer(_model_rows)


@struct
class VarianceModel(Struct):
    """Row i has the variance sigma**2 exp(2 log_spreads[i]). `log_spreads` is linear in z."""

    version: int  # of the design that `z` is of
    z: Basis  # a constant, the controls, and perhaps Z
    z_room: Doubles = buffer(lambda sizes: sizes.model_width * sizes.rows)
    column: Doubles = buffer(_model_rows)  # the one that is being added to `z`
    leverages: Doubles = buffer(_model_rows)
    leverage: float  # the highest
    log_spreads: Doubles = buffer(_model_rows)  # centred
    factors: Doubles = buffer(_model_rows)  # their inverse exponentials
    fitted: Doubles = buffer(_model_rows)  # Z, where that is the fitted values of the test

    # The point that Newton's method has reached from a weighted fit: its coefficients, its
    # residuals, and what it has taken from `log_spreads`.
    coef: Doubles = buffer(_unknowns)
    residuals: Doubles = buffer(_model_rows)
    log_factors: Doubles = buffer(_model_rows)
    # There: each row's term of the equations, and what its derivatives are made of.
    coef_scores: Doubles = buffer(_model_rows)
    monotone: Doubles = buffer(_model_rows)
    standardised: Doubles = buffer(_model_rows)
    weights: Doubles = buffer(_model_rows)
    row_factors: Doubles = buffer(_model_rows)  # the exponentials of `log_factors`
    derivatives: RowDerivatives
    weighted_column: Doubles = buffer(_model_rows)  # a column of `z` times one of those
    moves: Doubles = buffer(_model_rows)  # what a step adds to `log_factors`
    slope: float  # of the mean monotone score in log variance
    step: Doubles = buffer(_unknowns)  # first the equations' sums
    jacobian: Doubles = buffer(lambda sizes: _unknowns(sizes) ** 2)


# The saddlepoint replaces chi-squared p-values up to this, which is just not a rejection at 5%.
TAIL_START = 0.05 + 1e-12
# Z lies in the span of X if its basis has less than this sum of squares outside it.
OUTSIDE_X = 1e-6
# The table of `cumulants.py`: its octaves on each side, their steps, and the numbers of a piece.
OCTAVES = 16
STEPS = 4
PIECE = 8


def _for_saddlepoint(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.saddlepoint)


@struct
class Side(Struct):
    """The half of a table of K where θ has one sign."""

    sign: float
    furthest: float  # the score that is furthest out on this side
    octaves: int  # computed so far
    reach: float  # of their last point: |θ| max|score|
    pieces: Doubles
    # exp(θ (score - furthest)) at the first point, of which all the others are powers.
    factors: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)


@struct
class Cumulants(Struct):
    """The cumulant generating function K of a column."""

    scores: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)  # standardised
    shares: Doubles  # of the rows, that each stands for
    count: int
    largest: float  # max|score|
    above: Side
    below: Side
    pieces: Doubles = _for_saddlepoint(lambda sizes: 2 * (OCTAVES * STEPS + 1) * PIECE)
    starts: Ints = _for_saddlepoint(lambda sizes: sizes.rows)  # of the piece for each row's θ
    first_starts: Ints = inline(2 * STEPS)  # of the pieces of the first octave


@struct
class Saddle(Struct):
    """One regression's rows, and the search for its saddlepoint."""

    design: Basis  # A: a constant, and then the tested basis U
    design_room: Doubles = _for_saddlepoint(lambda sizes: (1 + sizes.z_width) * sizes.rows)
    scores: Doubles  # a padded column for each, `scores_pitch` apart
    scores_pitch: int
    coef_scores: Doubles  # psi, if Z lies in the span of X
    # For a regression in the lanes: the rows that it lacks, and its scores and psi in the others.
    lane_gaps: Ints = buffer(lambda sizes: sizes.lane_rows * sizes.lane_saddlepoints)
    lane_columns: Doubles = buffer(
        lambda sizes: (sizes.n_scores + 1) * sizes.rows * sizes.lane_saddlepoints
    )
    leverages: Doubles = buffer(lambda sizes: sizes.rows * sizes.saddlepoint * sizes.serial)  # in A
    adjusted_score: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)  # v - λψ
    equal_shares: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)  # 1 / n
    # If Z is one column of a few values: those, their shares of the rows, and the column.
    z_values: Doubles = inline(PAD)
    z_shares: Doubles = inline(PAD)
    z_column: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)
    table: Cumulants  # of the column that is drawn
    ridge: float  # 0 unless no draw of the scores reaches S
    deviance: float  # L
    steepness: float  # how fast L grows with the statistic
    # For each row: θ = A t, and K' and K'' there.
    thetas: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)
    slopes: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)
    curvatures: Doubles = _for_saddlepoint(lambda sizes: sizes.rows)
    # For each column of A: (0, S), the best t so far, and the t that is being tried.
    observed: Doubles = _for_saddlepoint(lambda sizes: sizes.columns)
    tilt: Doubles = _for_saddlepoint(lambda sizes: sizes.columns)
    trial: Doubles = _for_saddlepoint(lambda sizes: sizes.columns)
    trial_gradient: Doubles = _for_saddlepoint(lambda sizes: sizes.columns)
