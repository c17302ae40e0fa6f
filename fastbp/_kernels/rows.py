"""Chooses the rows of one regression and copies them out of the user's arrays."""

import math

from fastbp._kernels.columns import fill, product, rescale
from fastbp._kernels.compiler import kernel
from fastbp._kernels.design import build_design
from fastbp._kernels.layout import BLOCK, NONFINITE, OK, PAD, TOO_FEW_OBS, Doubles, Ints, Job, Work
from fastbp._kernels.pointers import address, caster, prefetch
from fastbp._kernels.simd import fma, like, load_wide, store, total

as_doubles = caster(Doubles)

# What the design buffers hold.
NOTHING, GATHERED, BUILT_ON_BASE, BUILT_ON_PICKED = range(4)


@kernel
def gather(
    work: Work, column: Ints, response: int, first: int, last: int, target: Doubles
) -> float:
    """Copy `work.rows[first:last]` of a column, and pad it. Returns the sum of squares."""
    stride, rows = column[1], work.rows
    source = as_doubles(column[0]) + response * column[2]
    squares = like(load_wide(target, 0), 0.0)
    if address(rows):
        for i in range(first, last):
            target[i] = source[rows[i] * stride]
    else:
        source = source + work.start * stride
        while stride == 1 and first + PAD <= last:
            value = load_wide(source, first)
            store(target, first, value)
            squares = fma(value, value, squares)
            # What follows in memory is most likely the next response or group.
            prefetch(source + (first + work.n))
            prefetch(source + (first + work.n + 8))
            first += PAD
        for i in range(first, last):
            target[i] = source[i * stride]
        if column[2] == 1:
            # Row-major: each of eight responses asks for an eighth of the next eight's lines.
            for i in range(first + (response & 7), last, 8):
                prefetch(source + (i * stride + 16))
    for i in range(last, (last + PAD - 1) & -PAD):
        target[i] = 0.0
    for i in range(first, last, PAD):
        value = load_wide(target, i)
        squares = fma(value, value, squares)
    return total(squares)


@kernel
def use_rows(work: Work, rows: Ints, n: int) -> None:
    work.rows = rows
    work.n = n
    work.padded = (n + PAD - 1) & -PAD


@kernel
def design_column(job: Job, work: Work, j: int) -> Doubles:
    """Where column j of x, z and the weights, in that order, is gathered."""
    if j < job.n_x:
        return work.basis + (1 + j) * work.pitch
    if j < job.n_x + job.n_z:
        return work.z_space + (1 + j - job.n_x) * work.pitch
    return work.root_weights


@kernel
def gather_design(job: Job, work: Work, response: int) -> None:
    count = job.n_x + job.n_z + job.weighted
    fill(work.sums, 1, count + 1, 0.0)
    # In blocks, so that a row-major matrix is read from memory once.
    for first in range(0, work.n, 4 * BLOCK):
        last = first + 4 * BLOCK if first + 4 * BLOCK < work.n else work.n
        for j in range(count):
            column, target = job.columns + 3 * (1 + j), design_column(job, work, j)
            work.sums[1 + j] += gather(work, column, response, first, last, target)


@kernel
def keep_numbers(work: Work, marks: Doubles, kept: Ints) -> int:
    """List the rows in use whose mark is not NaN, and close up the marks. Returns how many."""
    rows, start, count = work.rows, work.start, 0
    for i in range(work.n):
        mark = marks[i]
        kept[count] = rows[i] if address(rows) else start + i
        marks[count] = mark
        count += mark == mark
    return count


@kernel
def open_segment(job: Job, work: Work, response: int) -> None:
    """Gather the design, and find the rows that it can offer to a response."""
    n = work.stop - work.start
    # An odd number of cache lines apart, so that columns do not compete for the same sets.
    work.pitch = ((n + PAD - 1) & -PAD) | PAD
    work.z_space = work.basis + (0 if job.nested else (1 + job.n_x) * work.pitch)
    use_rows(work, job.order + (work.start if address(job.order) else 0), n)
    gather_design(job, work, response)
    work.built = GATHERED
    work.base_count = n
    marks, marked = work.y, False
    for j in range(job.n_x + job.n_z + job.weighted):
        has_gaps = job.omit and math.isnan(work.sums[1 + j])
        is_weight = j == job.n_x + job.n_z
        if has_gaps or is_weight:
            if not marked:
                fill(marks, 0, n, 0.0)
                marked = True
            column = design_column(job, work, j)
            for i in range(n):
                if (has_gaps and math.isnan(column[i])) or (is_weight and column[i] == 0.0):
                    marks[i] = math.nan
    if marked:
        work.base_count = keep_numbers(work, marks, work.base_rows)
        if work.base_count < n:
            work.built = NOTHING


@kernel
def load_regression(job: Job, work: Work, start: int, stop: int, response: int) -> int:
    """Leave the design and the response of one regression in `work`.

    The design is rebuilt only when its rows change, and always from those rows alone.
    """
    if job.own_design or start != work.start or stop != work.stop:
        work.start, work.stop = start, stop
        open_segment(job, work, response)
    if work.base_count < stop - start:
        use_rows(work, work.base_rows, work.base_count)
    else:
        use_rows(work, job.order + (start if address(job.order) else 0), stop - start)
    y, squares = work.y, work.statistics
    squares[0] = gather(work, job.columns, response, 0, work.n, y)

    wanted = BUILT_ON_BASE
    if job.omit and math.isnan(squares[0]):
        wanted = BUILT_ON_PICKED
        fresh, picked = work.fresh_rows, work.picked_rows
        n = keep_numbers(work, y, fresh)
        fresh[n] = -1
        same = 0
        while work.built == wanted and same <= n and fresh[same] == picked[same]:
            same += 1
        if same <= n:
            work.built = NOTHING
        work.fresh_rows, work.picked_rows = picked, fresh
        use_rows(work, fresh, n)
        squares[0] = gather(work, job.columns, response, 0, n, y)
    if work.n < job.min_nobs:
        return TOO_FEW_OBS

    if work.built != wanted:
        if work.built != GATHERED:
            gather_design(job, work, response)
        work.design_status = build_design(job, work)
        work.built = wanted
    work.y_unit = rescale(y, work.n, squares)
    if work.y_unit == 0.0:
        return NONFINITE
    work.y_sum = squares[0]
    if job.weighted and work.design_status == OK:
        work.y_sum = product(y, work.root_weights, 1.0, y, work.padded)
    return work.design_status
