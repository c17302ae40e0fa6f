"""Chooses the rows of a segment, and copies columns out of the user's arrays.

A *segment* is a range of rows: a group, a window, or all of them. Its *base rows* have no gap,
except perhaps in y. To *gather* a column is to copy the rows in use into a padded column.
"""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.columns import dot, fill
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.design.state import (
    FIRST_X,
    GATHERED,
    NOTHING,
    Design,
    Model,
    RowsInUse,
    StridedColumn,
    UserData,
)
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import GATHER

# The doubles in a cache line.
LINE = 8


@kernel
def copy_run(source: Doubles, first: int, last: int, ahead: int, target: Out[Doubles]) -> float:
    """Copy the rows from `first` to `last` of a contiguous column, and return their sum of squares.

    `target` is padded with zeros after row `last`, which must be at least PAD. The memory that lies
    `ahead` elements further on is prefetched.
    """
    squares = zero = like(load_wide(source, 0), 0.0)
    whole = round_down(last, PAD)
    for i in range(first, whole, PAD):
        value = load_wide(source, i)
        store(target, i, value)
        squares = fma(value, value, squares)
        # What follows in memory is most likely the next response or group.
        prefetch(source + (i + ahead))
        prefetch(source + (i + ahead + LINE))
    if whole < last:
        # The last vector overlaps the one before it.
        value = load_wide(source, last - PAD)
        store(target, whole, zero)  # the padding
        store(target, last - PAD, value)
        n_counted = whole + PAD - last  # so many of its first lanes are already in the sum
        squares = where(before(value, n_counted), squares, fma(value, value, squares))
    return total(squares)


@kernel
def gather(
    rows: RowsInUse,
    column: StridedColumn,
    response: int,
    first: int,
    last: int,
    target: Out[Doubles],
) -> float:
    """Copy part of one of the user's columns to `target`, and return that part's sum of squares.

    `first` and `last` are positions among the rows in use, and `target` is indexed in the same way
    and padded with zeros. `response` says which response's column to read, if each has its own. The
    sum is NaN if a value is NaN, which is how callers find gaps.
    """
    stride = column.row_step
    listed = rows.listed
    source = column.values + response * column.response_step
    if address(listed):  # otherwise the rows are consecutive
        # In pairs, since the loop itself costs as much as a row.
        for i in range(first, last - 1, 2):
            target[i] = source[listed[i] * stride]
            target[i + 1] = source[listed[i + 1] * stride]
        if first < last:
            target[last - 1] = source[listed[last - 1] * stride]
    else:
        source = source + rows.start * stride
        if stride == 1 and last >= PAD:
            return copy_run(source, first, last, ahead=rows.n, target=target)
        for i in range(first, last):
            target[i] = source[i * stride]
        if column.response_step == 1:
            # Row-major, so LINE responses share each cache line. They take turns by row to prefetch
            # the lines that later responses will need.
            for i in range(first + response % LINE, last, LINE):
                prefetch(source + (i * stride + 2 * LINE))
    fill(target, last, whole_pads(last), 0.0)
    return dot(target + first, target + first, last - first)


@kernel
def gather_design(
    x: Basis, squares: Out[Doubles], data: UserData, rows: RowsInUse, addresses: Ints, response: int
) -> float:
    """Gather every column of the data except y, on the rows in use.

    Column j goes to the address `addresses[j]`, and its sum of squares to `squares[j]`. That list
    of addresses ends with 0. `x` gives only the range of rows and the team. `response` says whose
    columns to read, if each response has its own. The return value is always 0.
    """
    count = FIRST_X
    while addresses[count]:
        count += 1
    if x.team:
        # Threads run this kernel on stripes of the rows, and their `squares` are added up.
        return by_team(x.team, GATHER, x, squares, count, data, rows, addresses, response)
    fill(squares, 0, count, 0.0)
    stop = min(x.padded, rows.n)
    # In blocks, so that a row-major matrix is read from memory once.
    for first in range(x.first, stop, 4 * BLOCK):
        last = min(first + 4 * BLOCK, stop)
        for j in range(FIRST_X, count):
            squares[j] += gather(
                rows, data.columns[j], response, first, last, as_doubles(addresses[j])
            )
    return 0.0


@kernel
def regather(data: UserData, rows: RowsInUse, response: int, design: Out[Design]) -> None:
    """Gather the design's columns afresh on the rows now in use, and empty the basis of X."""
    place(design.x, design.x_room, rank=0, n=rows.n, pitch=design.x.pitch)
    gather_design(design.x, design.squares, data, rows, design.addresses, response)


@kernel
def keep_numbers(rows: RowsInUse, marks: Out[Doubles], kept: Out[Ints]) -> int:
    """List in `kept` the rows in use whose entry in `marks` is not NaN, and return their number.

    `marks` has an entry for each row in use. Its NaNs are removed in place, so that it matches the
    new list. `kept` receives row numbers of the user's arrays.
    """
    listed = rows.listed
    start = rows.start
    count = 0
    for i in range(rows.n):
        mark = marks[i]
        kept[count] = listed[i] if address(listed) else start + i
        marks[count] = mark
        count += mark == mark  # a NaN is not counted, so the next row overwrites it
    return count


@kernel
def use_base_rows(data: UserData, rows: Out[RowsInUse]) -> None:
    """Make the rows in use the segment's *base rows*: those that have no gap, except perhaps in y.

    `rows.listed` becomes their list. It is null if they are simply the consecutive rows from
    `rows.start`.
    """
    rows.n = rows.n_base
    if rows.n_base < rows.stop - rows.start:
        rows.listed = rows.base
    else:
        # No row is left out. Without an order, this leaves the pointer null.
        rows.listed = data.order + (rows.start if address(data.order) else 0)


@kernel
def place_columns(model: Model, design: Out[Design], n: int) -> None:
    """Choose the address that each of the user's columns is gathered to, for a segment of `n` rows.

    A column of X, of Z or of the controls goes where its basis will be built, after a place for the
    constant. The addresses go to `design.addresses`, followed by 0.
    """
    pitch = column_pitch(n)
    design.x.pitch = pitch
    addresses = design.addresses
    for j in range(FIRST_X, model.n_columns):
        if j == model.weight_column:
            addresses[j] = address(design.row_scales)
        elif j == model.key_column:
            addresses[j] = address(design.units.key.codes)
        elif j >= model.first_cluster:
            key = design.clusters.first if j == model.first_cluster else design.clusters.second
            addresses[j] = address(key.codes)
        elif j >= model.first_control:
            addresses[j] = address(design.nuisance_room + (1 + j - model.first_control) * pitch)
        elif j >= model.first_z:
            addresses[j] = address(design.z_room + (1 + j - model.first_z) * pitch)
        else:
            addresses[j] = address(design.x_room + j * pitch)
    addresses[model.n_columns] = 0


@kernel
def open_segment(
    model: Model,
    data: UserData,
    response: int,
    rows: Out[RowsInUse],
    design: Out[Design],
    marks: Out[Doubles],
) -> None:
    """Gather the design on the rows from `rows.start` to `rows.stop`, and find its base rows.

    The base rows are those with a weight other than 0 and, if gaps are omitted, with no gap in any
    column but y. If some rows are left out, the gathered columns are marked as out of date.
    `response` is the number of the response, and `marks` is a column of scratch.
    """
    n = rows.stop - rows.start
    # Gather all the rows first. A column with a gap then has NaN for its sum of squares.
    rows.n_base = n
    use_base_rows(data, rows)
    place_columns(model, design, n)
    regather(data, rows, response, design)
    rows.built = GATHERED
    marked = False  # whether `marks` is in use yet; it gets NaN for each row to leave out
    for j in range(FIRST_X, model.n_columns):
        has_gaps = data.omit and math.isnan(design.squares[j])
        is_weight = j == model.weight_column
        if has_gaps or is_weight:
            if not marked:
                fill(marks, 0, n, 0.0)
                marked = True
            column = as_doubles(design.addresses[j])
            for i in range(n):
                if (has_gaps and math.isnan(column[i])) or (is_weight and column[i] == 0.0):
                    marks[i] = math.nan
    if marked:
        rows.n_base = keep_numbers(rows, marks, rows.base)  # lists the others in `rows.base`
        if rows.n_base < n:
            rows.built = NOTHING
