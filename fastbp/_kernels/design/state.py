"""Where the user's data lies, which rows are in use, and the design that is built on them."""

from collections.abc import Callable

from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.machine.structs import (
    BLOCK,
    Doubles,
    Ints,
    Many,
    Out,
    Singles,
    SmallInts,
    Struct,
    buffer,
    struct,
)
from fastbp._kernels.sizes import Sizes, column_room


@struct
class StridedColumn(Struct):
    """A column of the user's, where it lies. The steps count doubles."""

    values: Doubles
    row_step: int
    response_step: int  # 0 if the responses share it


@struct
class Model(Struct):
    """The shape of every regression in a job. Columns are numbered as in `UserData.columns`."""

    n_x: int
    n_z: int
    n_controls: int
    first_z: int
    first_control: int
    weight_column: int  # 0 for none
    key_column: int  # of the absorbed units, as codes from 0; 0 for none
    first_cluster: int  # the keys of clusters come last
    n_columns: int
    n_codes: int  # see `Sizes`
    intercept: int
    nested: int  # Z's basis starts with X's, so it is built once
    partialled: int  # see `Sizes`
    any_basis: int  # Z's further columns span the same from any basis of its given ones
    lags: int
    z_width: int
    x_pitch: int  # see `Sizes`


Y_COLUMN = 0
FIRST_X = 1


@struct
class UserData(Struct):
    columns: Many[StridedColumn]  # y, x, z, the controls, the prior weights and the keys
    order: Ints  # if not null, segments are ranges of this list of rows
    own_design: int  # a column other than y differs between responses
    omit: int
    min_nobs: int


# What the buffers of a `Design` hold.
NOTHING, GATHERED, BUILT_ON_BASE, BUILT_ON_PICKED = range(4)


@struct
class RowsInUse(Struct):
    start: int
    stop: int
    n: int  # in use
    listed: Ints  # the rows in use; null for all from `start`
    base: Ints = buffer(lambda sizes: sizes.rows)  # those that are complete, apart from y
    n_base: int
    # Those of them that the design was built on when y had gaps, and those of the next response.
    picked: Ints = buffer(lambda sizes: sizes.rows)
    fresh: Ints = buffer(lambda sizes: sizes.rows)
    built: int  # what the design's buffers hold, from NOTHING to BUILT_ON_PICKED
    # For a frame of windows: how many of its rows in use come before each of its positions.
    n_before: Ints = buffer(lambda sizes: sizes.lane_rows)


@struct
class Response(Struct):
    y: Doubles = buffer(lambda sizes: sizes.rows)
    unit: float  # the power of two that it was multiplied by
    squares: float


def _key_rows(sizes: Sizes) -> int:
    return sizes.rows * bool(sizes.n_codes)


@struct
class NumberedKey(Struct):
    """Absorbed units or clusters, numbered as they first appear among the rows in use."""

    count: int
    codes: Doubles = buffer(_key_rows)  # as they were gathered
    of_row: SmallInts = buffer(_key_rows)


def unit_room(sizes: Sizes) -> int:
    return min(sizes.rows, column_room(sizes.n_codes)) if sizes.n_codes else 0


@struct
class Units(Struct):
    key: NumberedKey
    n_alone: int  # rows left out for being the only one of their unit
    typical_scale: float  # the root mean square of `Design.row_scales`
    # Each row's share of its unit's weight, which is 1 / T without prior weights.
    shares: Doubles = buffer(lambda sizes: sizes.rows * sizes.absorbed)
    balanced: int  # whether those shares are all the same
    inflation: Doubles = buffer(lambda sizes: sizes.rows * sizes.absorbed)  # 1 / (1 - share)
    weights: Doubles = buffer(lambda sizes: unit_room(sizes) * sizes.absorbed)  # of each unit
    # The units' means of y, and then of each regressor.
    means: Doubles = buffer(lambda sizes: unit_room(sizes) * sizes.width * sizes.absorbed)
    columns: Basis  # stands for the columns of X, so that threads can share them


@struct
class Grouping(Struct):
    count: int
    of_row: SmallInts


@struct
class Clusters(Struct):
    first: NumberedKey
    second: NumberedKey
    pairs: NumberedKey
    # What the scores are summed by: one key, or two and their pairs unless each pair is one row.
    n_groupings: int
    groupings: Many[Grouping] = buffer(lambda sizes: 3)
    fewest: int  # clusters of a key
    squares: Doubles = buffer(unit_room)  # of one column of Z, in each cluster
    flags: int  # what the effective number of clusters gave, at this version of the design
    version: int


def _x_room(sizes: Sizes) -> int:
    return (1 + sizes.z_width if sizes.nested else sizes.width) * sizes.rows


def _nuisance_room(sizes: Sizes) -> int:
    return (sizes.nuisance + sizes.z_width) * sizes.rows * sizes.partialled


@struct
class Design(Struct):
    status: int
    version: int  # changes whenever `tested` does
    close_call: int  # the rank of X or Z might be another on only some of these rows

    x: Basis
    z: Basis  # a constant, then Z
    nuisance: Basis  # a constant, then the controls
    tested: Basis  # what is left of Z without those; its rank is the degrees of freedom
    given: Basis  # the columns that Z's further ones are computed from
    x_room: Doubles = buffer(_x_room)
    singles_room: Singles = buffer(lambda sizes: sizes.width * sizes.rows)
    z_room: Doubles = buffer(lambda sizes: (1 + sizes.z_width) * sizes.rows * (not sizes.nested))
    nuisance_room: Doubles = buffer(_nuisance_room)
    given_room: Doubles = buffer(lambda sizes: sizes.n_z * sizes.rows * sizes.expanded)
    ones: Doubles = buffer(lambda sizes: BLOCK)

    # For each column of the data, with the constant in the place of y.
    addresses: Ints = buffer(lambda sizes: sizes.columns)  # the address that it is gathered to
    squares: Doubles = buffer(lambda sizes: sizes.columns)
    precisions: Doubles = buffer(lambda sizes: sizes.columns)  # its rounding, as a share of it
    scales: Doubles = buffer(lambda sizes: sizes.columns)  # what it was multiplied by; or NaN

    # What each row of y and X is multiplied by, and what its prior weight was multiplied by.
    row_scales: Doubles = buffer(lambda sizes: sizes.rows * (sizes.weighted or sizes.absorbed))
    weight_unit: float
    held_z: Doubles  # if not null, the fitted values that Z stays at
    variance_factors: Doubles  # if not null, the rows' scales are multiplied by these
    units: Units
    clusters: Clusters
    by_code: SmallInts = buffer(lambda sizes: sizes.n_codes)  # a look-up table for one key
    latest_pairs: SmallInts = buffer(lambda sizes: sizes.n_codes)  # see `number_pairs`
    unit_control: int  # `Units.shares` is a control, since at beta > 0 the errors' shape matters

    # Row l gives column l of X's basis in terms of the scaled regressors.
    transform: Doubles = buffer(lambda sizes: sizes.width * sizes.x_pitch)
    # How many times each such row amplifies rounding errors.
    amplification: Doubles = buffer(lambda sizes: sizes.columns)
    # In the user's units: the roots of the diagonal of inv(X'X), and then `transform`.
    to_coef: Doubles = buffer(lambda sizes: (1 + sizes.width) * sizes.x_pitch)

    # U'Q and its Gram matrix, for the skew-robust variance.
    overlap: Doubles = buffer(lambda sizes: sizes.z_width * sizes.x_pitch * (not sizes.nested))
    overlap_gram: Doubles = buffer(lambda sizes: sizes.width * sizes.x_pitch * (not sizes.nested))
    leverages: Doubles = buffer(lambda sizes: sizes.rows)
    leverage: float  # the highest of a row in `tested`; negative until it is needed


# Writes a further column of Z, by its number. Returns its sum of squares, or -1 past the last.
ZColumn = Callable[[Basis, int, Out[Doubles]], float]


@struct
class DesignSteps(Struct):
    """The kernels that only some models need, and so only those compile. The others are null."""

    build_nuisance: Callable[[Model, Out[Design]], None]
    build_z: Callable[[Model, ZColumn, Out[Design]], int]
    z_column: ZColumn
    mark_singletons: Callable[[Model, UserData, RowsInUse, Out[Design], Out[Doubles]], int]
    find_clusters: Callable[[Model, Out[Design]], None]
    absorb_design: Callable[[Model, Out[Design]], None]
    absorb_response: Callable[[Out[Design], Out[Response]], None]
    absorb_spreads: Callable[[Model, Out[Design], Out[System]], None]
