"""The structures and codes that Python and the kernels share. Needs no Numba."""

import ctypes
from typing import Annotated, Any, TypeVar

from fastbp._status import Status

# Raw pointers: an array view would cost reference counting and most of the compile time.
Doubles = Annotated[Any, "float64"]
Singles = Annotated[Any, "float32"]
Floats = Annotated[Any, "either of the two, in a template"]
Ints = Annotated[Any, "int64"]
Bytes = Annotated[Any, "uint8"]

OK = int(Status.OK)
TOO_FEW_OBS = int(Status.TOO_FEW_OBS)
NONFINITE = int(Status.NONFINITE)
PERFECT_FIT = int(Status.PERFECT_FIT)
COLLAPSED = int(Status.COLLAPSED)
CONSTANT_Z = int(Status.CONSTANT_Z)
NOT_CONVERGED = int(Status.NOT_CONVERGED)

Z_COLUMNS, Z_WHITE, Z_SQUARES, Z_FITTED, Z_ARCH = range(5)

# One regression's row of `values`: three statistics, their p-values, the variance, and then
# the coefficients and their standard errors.
PVALUES, SIGMA2, COEF = 3, 6, 7
# Its row of `counts`.
STATUS, DF, NOBS, N_ITER, N_COUNTS = range(5)
# Its row of `values` in a resampling run. For each variant: the replicates at least as large,
# and the number of valid ones when that reached `stop_after`. Then the valid and the failed.
LARGER, STOPPED_AT, VALID, FAILED, N_TALLIES = 0, 3, 6, 7, 8

# Columns are zero-padded to a multiple of this, so that no loop has a scalar tail.
PAD = 16
# Rows handled at a time, so that the several loops over them stay in the first-level cache.
BLOCK = 256
# The search for roots tries its starts on at most this many rows.
SEARCH_ROWS = 2048
SEARCH_STARTS = 100
# The distance between the random streams of neighbouring responses: odd, with no pattern.
STREAM_STEP = 0x2545F4914F6CDD1D

_Struct = TypeVar("_Struct", bound=type[ctypes.Structure])


def _struct(cls: _Struct) -> _Struct:
    """Lay the annotated fields out in order, eight bytes each."""
    cls._fields_ = [
        (name, ctypes.c_double if kind is float else ctypes.c_int64)
        for name, kind in cls.__annotations__.items()
    ]
    return cls


@_struct
class Job(ctypes.Structure):
    """A rectangle of regressions: segments of rows by responses."""

    # (address, row stride, response stride) of y, of x, of z, and of the prior weights if any.
    columns: Ints
    weighted: int
    n_x: int
    n_z: int
    z_kind: int
    z_width: int  # the most columns Z can have once expanded
    lags: int
    intercept: int
    nested: int  # Z's basis starts with X's, so it is built once
    own_design: int  # x, z or the weights differ between responses
    omit: int
    min_nobs: int
    search: int  # the address of the search kernel, or 0
    max_iter: int
    beta: float
    tol: float

    n_segments: int
    n_responses: int
    longest: int
    starts: Ints  # null for a single segment of `longest` rows
    stops: Ints
    order: Ints  # if not null, segments are ranges of this list of rows
    betas: Doubles  # if not null, one per segment

    slots: Ints  # if not null, the output row of each segment
    slot_stride: int
    values: Doubles
    counts: Ints
    rowwise: Doubles  # if not null: residuals, then robust weights, `longest` of each

    scratch: Doubles
    cancel: Ints  # if not null, work stops once this is not 0


@_struct
class Draws(ctypes.Structure):
    """Which replicates to draw for the regressions of a job."""

    bootstrap: int
    key: int
    first: int
    last: int
    stop_after: int
    variant: int
    streams: Ints  # one per segment
    first_response: int
    own_stream: int  # 0 when the responses of a segment draw the same errors
    wanted: Bytes  # if not null, a mask of segments by responses
    null: Doubles  # if not null, receives three statistics per replicate


@_struct
class Work(ctypes.Structure):
    """One thread's state: the current design and the fit of the current response."""

    n: int
    padded: int
    pitch: int  # distance between columns
    start: int
    stop: int
    base_rows: Ints  # the rows that are complete in x, z and the weights
    base_count: int
    picked_rows: Ints  # those of them that the design was built on, when y has gaps
    fresh_rows: Ints
    rows: Ints  # the rows in use; null for all from `start`
    built: int
    design_status: int

    basis: Doubles
    basis32: Singles
    rank: int
    z_space: Doubles  # a constant column, then the basis of centred Z
    df: int
    root_weights: Doubles
    weight_unit: float
    sums: Doubles  # of squares, per gathered column
    units: Doubles  # the power of two that each column of X was multiplied by
    transform: Doubles  # row l gives basis column l in terms of X
    spread: Doubles  # square roots of the diagonal of inv(X'X); NaN for an aliased column
    reach: Doubles  # how much each basis column amplifies the rounding of X
    overlap: Doubles  # U'Q
    overlap_gram: Doubles

    y: Doubles
    y_unit: float
    y_sum: float  # of squares
    y_least: float  # the smallest magnitude above 0; negative until it is needed
    residuals: Doubles  # at `coef`
    residuals32: Singles
    standardised: Doubles
    weights: Doubles
    variance_score: Doubles
    curvature: Doubles
    coef: Doubles
    shift: Doubles  # the Newton steps taken since `residuals` were computed
    shifted: int  # 0 while there are none
    sigma: float
    sigma32: float  # the unit of `residuals32`
    n_iter: int
    moved: float

    matrix: Doubles
    matrix_pitch: int
    inverse_pivots: Doubles
    gradient: Doubles
    mixed: Doubles
    step: Doubles
    small: Doubles
    projection: Doubles
    pass_sums: Doubles
    score_sum: float
    score_slope: float
    weighted_squares: float
    statistics: Doubles

    beta: float
    centre: float  # c
    kappa: float
    limit: float  # standardised residuals are clamped to this
    stderr_factor: float

    pool: Doubles  # residuals to resample
    search_space: Doubles
    cancel: Ints


# The doubles that `Work` itself takes at the start of the scratch array.
HEADER = -(-len(Work.__annotations__) // PAD) * PAD


def scratch_size(job: Job) -> int:
    """The doubles that `open_workspace` divides. A buffer that is never used takes no memory."""
    width = job.n_x + 1
    small = width + job.z_width + job.n_z + 2 * PAD
    columns = 10 + (width + 1) // 2 + (1 if job.nested else 1 + width) + job.z_width
    size = HEADER + BLOCK + 14 * small + (3 * width + 12 + job.z_width) * (width + 4) + 8 * PAD
    if job.search:
        size += HEADER + SEARCH_STARTS + 10 * small + (2 * width + 2) * (SEARCH_ROWS + PAD)
    return int(size + columns * (job.longest + 2 * PAD))
