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
    """One of the user's columns, where it lies in memory. Its steps are counted in doubles."""

    values: Doubles
    row_step: int
    response_step: int  # 0 if the responses share it


@struct
class Model(Struct):
    """The shape of every regression in a job. Columns are numbered as in `UserData.columns`."""

    n_x: int  # regressors, without the constant
    n_z: int  # columns of Z that are gathered apart from x
    n_controls: int
    first_z: int  # 1 + n_x, and so also the number of coefficients with an intercept
    first_control: int
    weight_column: int  # 0 for none
    key_column: int  # of the absorbed units, as codes from 0; 0 for none
    first_cluster: int  # the keys of clusters come last
    n_columns: int
    n_codes: int  # the most levels that a key of units or clusters has; 0 if there is no key
    intercept: int
    nested: int  # Z's basis starts with X's, so it is built once
    partialled: int  # the scores are regressed on controls, or centred again after lags
    any_basis: int  # Z's further columns have the same span for any basis of its given ones
    lags: int  # of `Arch`; 0 for any other Z
    z_width: int  # the columns of Z, including those that are computed
    x_pitch: int  # between the rows of a small matrix that has a column for each regressor


Y_COLUMN = 0
FIRST_X = 1


@struct
class UserData(Struct):
    """The user's columns, and the rules that choose a regression's rows among them."""

    columns: Many[StridedColumn]  # y, x, z, the controls, the prior weights and the keys
    order: Ints  # if not null, segments are ranges of this list of rows
    own_design: int  # a column other than y differs between responses
    omit: int  # rows with gaps are left out
    min_nobs: int  # a regression with fewer rows is not tested


# What the buffers of a `Design` hold: nothing of use, the gathered columns, or the bases that were
# built on the base rows or on the picked rows.
NOTHING, GATHERED, BUILT_ON_BASE, BUILT_ON_PICKED = range(4)


@struct
class RowsInUse(Struct):
    """The segment that is loaded, and which of its rows the current regression uses."""

    start: int
    stop: int
    n: int  # in use
    listed: Ints  # the rows in use; null for all from `start`
    base: Ints = buffer(lambda sizes: sizes.rows)  # the rows that are complete, apart from y
    n_base: int
    # When y has gaps: the rows that the design was last built on, and room for the next such list.
    picked: Ints = buffer(lambda sizes: sizes.rows)
    fresh: Ints = buffer(lambda sizes: sizes.rows)
    built: int  # what the design's buffers hold, from NOTHING to BUILT_ON_PICKED
    # For a frame of windows: how many of its rows in use come before each of its positions.
    n_before: Ints = buffer(lambda sizes: sizes.lane_rows)


@struct
class Response(Struct):
    """The response of the loaded regression, as a padded column."""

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
    """Return the memory for a padded column that has an entry for each unit or cluster."""
    return min(sizes.rows, column_room(sizes.n_codes)) if sizes.n_codes else 0


@struct
class Units(Struct):
    """The units whose fixed effects are absorbed."""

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
    """One way to group the rows: the number of clusters, and the cluster of each row."""

    count: int
    of_row: SmallInts


@struct
class Clusters(Struct):
    """The keys of the clusters, and the groupings that the scores are summed by."""

    first: NumberedKey
    second: NumberedKey
    pairs: NumberedKey
    # What the scores are summed by: one key, or two and their pairs unless each pair is one row.
    n_groupings: int
    groupings: Many[Grouping] = buffer(lambda sizes: 3)
    fewest: int  # the smallest number of clusters in a grouping
    squares: Doubles = buffer(unit_room)  # of one column of Z, in each cluster
    flags: int  # from `cluster_flags`
    version: int  # of the design that those flags belong to


def _x_room(sizes: Sizes) -> int:
    return (1 + sizes.z_width if sizes.nested else sizes.width) * sizes.rows


def _nuisance_room(sizes: Sizes) -> int:
    return (sizes.nuisance + sizes.z_width) * sizes.rows * sizes.partialled


@struct
class Design(Struct):
    """The bases of X and Z on the rows in use, and the way back to the user's columns.

    A field whose name ends in `room` is the memory of the basis that it is named after.
    """

    status: int  # from building it
    version: int  # changes whenever `tested` does
    close_call: int  # the rank of X or Z might differ on a subset of these rows

    x: Basis  # Q
    z: Basis  # a constant, then Z
    nuisance: Basis  # a constant, then the controls
    tested: Basis  # U: what those leave of Z. Its rank is the degrees of freedom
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
    precisions: Doubles = buffer(lambda sizes: sizes.columns)  # its relative rounding error
    scales: Doubles = buffer(lambda sizes: sizes.columns)  # its factor; NaN if it was dropped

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

    # Row k holds the weights that make column k of Q from the scaled regressors.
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
