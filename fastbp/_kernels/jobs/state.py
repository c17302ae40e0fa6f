"""What Python hands to the kernels. `row.py` lays out what they hand back."""

from collections.abc import Callable

from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.design.state import Design, DesignSteps, Model, Response, RowsInUse, UserData
from fastbp._kernels.fitting.state import Fit, Search, Tuning
from fastbp._kernels.jobs.replicate_state import ResidualPool
from fastbp._kernels.jobs.row import ValueOffsets
from fastbp._kernels.lanes.estimate_state import TileEstimates
from fastbp._kernels.lanes.limits import GROUPS
from fastbp._kernels.lanes.state import LaneOptions, Lanes, RoughSerialSteps, Tile
from fastbp._kernels.machine.structs import (
    CELL,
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
from fastbp._kernels.sizes import Sizes, four
from fastbp._kernels.statistics.state import (
    N_VARIANTS,
    ClusterSums,
    EstimatesState,
    FittedColumn,
    Saddle,
    Scores,
    Serial,
    SignFlips,
    SkewForm,
    Tests,
    VarianceModel,
)

# The columns of `OutputRows.rowwise`.
RESIDUALS, WEIGHTS, STANDARDISED, VARIANCES, N_ROWWISE = range(5)

# A scan converts this many candidates at a time.
STAGED = 8
# Whether a scan's fast route has its columns, or has found that the fit is no place to start from.
UNPREPARED, PREPARED, UNSUITABLE = range(3)


def _product_count(sizes: Sizes) -> int:
    """How many columns a candidate is multiplied by: X's basis, and some that the route adds."""
    added = 3 + sizes.width if sizes.bordered else sizes.n_scores * sizes.scan + sizes.nuisance
    return four(sizes.width + added) if sizes.scan else 0


@struct
class CandidateSums(Struct):
    """What is known of each candidate in one group, with a candidate to a lane."""

    squares: LaneDoubles
    lowest: LaneDoubles
    highest: LaneDoubles
    # In the mean: a candidate's own mean, what then scales it to length 1, the share of it that X
    # leaves, and its entry on the diagonal of Newton's matrix.
    mean: LaneDoubles
    factor: LaneDoubles
    new: LaneDoubles
    curvature: LaneDoubles


@struct
class KeptFit(Struct):
    """What a candidate's test needs of a response's fit, beside its scores."""

    status: int
    flags: int
    n_iter: int
    n_outliers: int
    unfinished: int  # some candidates of the block need more than the products
    variances: Doubles = inline(N_VARIANTS + 1)  # by score
    skew_shares: Doubles = inline(N_VARIANTS + 1)


@struct
class Scan(Struct):
    """What the candidates of a scan share."""

    readiness: int  # UNPREPARED, PREPARED or UNSUITABLE
    response: int  # the one that is loaded
    status: int  # of its fit without a candidate
    rank: int  # of X without the candidate
    staged: Doubles = buffer(lambda sizes: STAGED * sizes.rows * bool(sizes.scan))
    # With one fit, a candidate's test needs only its products with these columns: each response's
    # scores, the constant and the controls, and what those leave of X's basis.
    columns: Basis
    n_nuisance: int
    columns_room: Doubles = buffer(lambda sizes: _product_count(sizes) * sizes.rows)
    # With the candidate in the mean: each row's w (1 - βu²) at the root without a candidate.
    curvatures: Doubles = buffer(lambda sizes: sizes.rows * sizes.bordered)
    sums: Many[CandidateSums] = buffer(lambda sizes: GROUPS * bool(sizes.scan))
    products: Doubles = buffer(lambda sizes: GROUPS * _product_count(sizes) * CELL)
    fits: Many[KeptFit] = buffer(lambda sizes: sizes.scan)
    # For each response, a row of `values` in which only the fields of the fit are filled in.
    fit_rows: Doubles = buffer(lambda sizes: sizes.scan * sizes.n_values)


def _tile_cells(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * CELL * bool(sizes.lane_rows or sizes.scan))


@struct
class Work(Struct):
    """One thread's scratch. Only the kernels in this folder see the whole of it."""

    rows: RowsInUse
    design: Design
    response: Response
    tuning: Tuning
    fit: Fit
    system: System
    scores: Scores
    search: Search
    serial: Serial
    clusters: ClusterSums
    estimates: EstimatesState
    variance: VarianceModel
    base: int  # the address of a second workspace: see `variance.py`
    saddle: Saddle
    lanes: Lanes
    tile_estimates: TileEstimates
    pool: ResidualPool
    flips: SignFlips
    scan: Scan
    # Each variant's statistic: for one regression, and as cells for a tile.
    found: Doubles = buffer(lambda sizes: N_VARIANTS)
    tile_found: Doubles = _tile_cells(lambda sizes: N_VARIANTS)
    tile_rows: Doubles = _tile_cells(lambda sizes: sizes.n_values)  # a tile's `values`, as cells


LaneSaddlepoints = Callable[
    [
        LaneOptions,
        Tests,
        Tuning,
        Tile,
        int,
        Lanes,
        Scores,
        Doubles,
        Out[Doubles],
        Out[Saddle],
        Out[System],
    ],
    None,
]


@struct
class TestSteps(Struct):
    """The kernels that only some jobs need once the design is built. The others are null."""

    search: Callable[[Basis, Doubles, Doubles, Tuning, Out[Fit], Out[System], Out[Search]], None]
    fitted_column: FittedColumn
    build_fitted_z: Callable[[Model, FittedColumn, Response, Fit, Scores, Out[Design]], None]
    partial_out: Callable[[Model, Tests, Tuning, Fit, Out[Design], Out[Scores]], None]
    skew_form: SkewForm
    serial_forms: Callable[[Model, Tests, Design, Out[Scores], Out[Serial]], None]
    serial_lanes: Callable[[Tests, Design, Tile, int, Out[Scores], Out[Serial], Out[Lanes]], None]
    clustered_forms: Callable[
        [Model, Tests, Design, Out[Scores], Out[ClusterSums], Out[System]], int
    ]
    lane_saddlepoints: LaneSaddlepoints
    take_held_effects: Callable[
        [Model, Design, Tuning, Fit, Out[EstimatesState], Out[System]], None
    ]
    # These take the address of the job first.
    fit_under_controls: Callable[[int, Out[Work], int, int], int]
    write_saddlepoints: Callable[[int, int, Out[Work]], None]
    write_estimates: Callable[[int, int, Out[Work], Out[Doubles]], None]
    add_tile_estimates: Callable[[int, Tile, int, Out[Work]], int]


@struct
class Segments(Struct):
    """The ranges of rows that a job tests, such as groups or windows."""

    count: int
    longest: int  # the most rows that one has
    starts: Ints
    stops: Ints
    frame_starts: Ints  # of each window's frame: see `window_lanes.py`
    frame_stops: Ints
    zero: int  # holds 0, so that `starts` can point here if the only segment is all the rows
    betas: Doubles  # if not null, one per segment


@struct
class OutputRows(Struct):
    """Where a job writes its results. `row.py` lays out each row of `values` and of `counts`."""

    values: Out[Doubles]
    counts: Out[Ints]
    offsets: ValueOffsets
    n_values: int
    n_counts: int
    slots: Ints  # if not null, the output row of each segment
    slot_stride: int  # how many rows of output each segment has
    brief: int
    variant: int  # the one that early stopping follows
    rowwise: Out[Doubles]  # if not null, `n_rowwise` columns of `Segments.longest` rows
    n_rowwise: int


@struct
class Memory(Struct):
    """A job's scratch memory, and the addresses of what it shares with Python."""

    scratch: int
    base_scratch: int  # 0 for none
    pointers: Ints  # see `Workspace.pointers`
    n_pointers: int
    system_pitch: int
    banks: int  # the address of the serial test's banks of moving averages
    cancel: int  # the address of a flag that stops the work; 0 for none
    team: int  # the address of the function that shares a pass among threads; 0 for none


@struct
class Job(Struct):
    """A rectangle of regressions: segments of rows by responses."""

    model: Model
    data: UserData
    design_steps: DesignSteps
    steps: TestSteps
    tests: Tests
    beta: float
    tol: float
    max_iter: int
    reweighted: int  # the job is the second of a call with `reweight`
    segments: Segments
    n_responses: int
    lanes: LaneOptions
    rough_serial: RoughSerialSteps
    output: OutputRows
    memory: Memory


@struct
class CandidateColumns(Struct):
    """The columns of a scan, where they lie. The steps count elements."""

    values: int  # the address of the first
    count: int
    row_step: int
    column_step: int
    item_bytes: int
    in_mean: int  # each candidate is a regressor too
    place: Out[Doubles]  # the job's own column for the candidate, which the estimates read
    copy: Callable[[int, int, int, int, int, Out[Doubles], int], None]  # see `copy_rectangle`
