"""From gathered columns to the bases of X and Z, once for all responses that share them."""

import math

from fastbp._kernels.basis import (
    RANK_TOLERANCE,
    aliasing_length,
    extend,
    orthogonalise,
    unit_constant,
)
from fastbp._kernels.columns import fill, multiply, product, project, rescale
from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import (
    CONSTANT_Z,
    NONFINITE,
    OK,
    PAD,
    TOO_FEW_OBS,
    Z_ARCH,
    Z_FITTED,
    Z_SQUARES,
    Z_WHITE,
    Job,
    Work,
)
from fastbp._kernels.pointers import cancelled
from fastbp._kernels.simd import load_wide, sqrt, store


@kernel
def record_column(work: Work, width: int, source: int, length: float) -> None:
    """Note how the new basis column derives from X, for coefficients and standard errors."""
    rank, transform = work.rank, work.transform
    row = transform + rank * width
    reach = 0.0
    work.spread[source] = 0.0
    for j in range(width):
        value = 1.0 if j == source else 0.0
        for earlier in range(rank):
            value -= work.projection[earlier] * transform[earlier * width + j]
        value /= length
        row[j] = value
        if j <= source:
            work.spread[j] += value * value
            reach += abs(value) * math.sqrt(work.sums[j])
    work.reach[rank] = reach
    work.rank = rank + 1


@kernel
def build_x(job: Job, work: Work) -> int:
    """Column 0 of `work.basis` is free for the intercept, and x follows it."""
    n, padded, basis, sums = work.n, work.padded, work.basis, work.sums
    width = job.n_x + 1
    # Without an intercept the basis overwrites column 0, so the constant is kept elsewhere.
    constant = basis if job.intercept else work.variance_score
    root_weights = work.root_weights
    if job.weighted:
        unit = rescale(root_weights, n, sums + width + job.n_z)
        if unit == 0.0:
            return NONFINITE
        work.weight_unit = math.sqrt(unit)
        for i in range(0, padded, PAD):
            store(root_weights, i, sqrt(load_wide(root_weights, i)))
        unit_constant(constant, n, padded)
        sums[0] = product(constant, root_weights, math.sqrt(n), constant, padded)
        multiply(constant, 1.0 / math.sqrt(sums[0]), constant, padded)
    else:
        work.weight_unit = 1.0
        unit_constant(constant, n, padded)
        sums[0] = n
    work.rank = 0
    work.units[0] = 1.0
    fill(work.spread, 0, width, math.nan)
    if job.intercept:
        record_column(work, width, 0, math.sqrt(sums[0]))
    for j in range(1, width):
        column = basis + j * work.pitch
        work.units[j] = rescale(column, n, sums + j)
        if work.units[j] == 0.0 or cancelled(work.cancel):
            return NONFINITE
        if job.weighted:
            sums[j] = product(column, root_weights, 1.0, column, padded)
        least = aliasing_length(column, constant, padded, sums[j])
        length = extend(work, basis, work.rank, column, padded, sums[j], least)
        if length > 0.0:
            record_column(work, width, j, length)
    for j in range(width):
        work.spread[j] = math.sqrt(work.spread[j])
    return OK


@kernel
def build_z(job: Job, work: Work) -> int:
    """Products are formed from centred columns of unit length, so units and origin drop out."""
    n, padded, pitch, space = work.n, work.padded, work.pitch, work.z_space
    rank = work.rank
    if not job.nested:
        unit_constant(space, n, padded)
        rank = 1
    n_squares = 0
    for j in range(job.n_z):
        column, squares = space + (1 + j) * pitch, work.sums + (1 + job.n_x + j)
        if rescale(column, n, squares) == 0.0 or cancelled(work.cancel):
            return NONFINITE
        least = aliasing_length(column, space, padded, squares[0])
        if job.z_kind == Z_SQUARES:
            kept = space + (1 + job.n_z + n_squares) * pitch
            centred = orthogonalise(work, space, 1, column, kept, padded, math.inf, work.projection)
            if centred > least * least:
                multiply(kept, 1.0 / math.sqrt(centred), kept, padded)
                n_squares += 1
        rank += extend(work, space, rank, column, padded, squares[0], least) > 0.0
    # White's span is the same from any basis of the regressors; the orthonormal one is safest.
    factors = space + (pitch if job.z_kind == Z_WHITE else (1 + job.n_z) * pitch)
    n_factors = rank - 1 if job.z_kind == Z_WHITE else n_squares
    for j in range(n_factors):
        for k in range(0 if job.z_kind == Z_WHITE else j, j + 1):
            if rank >= n or cancelled(work.cancel):
                break
            column = space + rank * pitch
            size = product(factors + j * pitch, factors + k * pitch, math.sqrt(n), column, padded)
            least = RANK_TOLERANCE * math.sqrt(size if size > 1.0 else 1.0)
            rank += extend(work, space, rank, column, padded, size, least) > 0.0
    work.df = rank - 1
    return OK


@kernel
def measure_overlap(work: Work) -> None:
    """U'Q and its Gram matrix, for the skew-robust variance."""
    rank, pitch, gram = work.rank, work.matrix_pitch, work.overlap_gram
    fill(gram, 0, rank * pitch, 0.0)
    for k in range(work.df):
        if cancelled(work.cancel):
            return
        row = work.overlap + k * pitch
        project(work.basis, work.pitch, rank, work.z_space + (k + 1) * work.pitch, work.padded, row)
        for i in range(rank):
            for j in range(i + 1):
                gram[i * pitch + j] += row[i] * row[j]


@kernel
def narrow_basis(work: Work) -> None:
    """The single-precision copy that the first Newton steps use."""
    for j in range(work.rank):
        source, target = work.basis + j * work.pitch, work.basis32 + j * work.pitch
        for i in range(0, work.padded, PAD):
            store(target, i, load_wide(source, i))


@kernel
def build_design(job: Job, work: Work) -> int:
    work.df = 0
    status = build_x(job, work)
    if status != OK:
        return status
    if job.z_kind == Z_FITTED:
        work.df = 1
    elif job.z_kind == Z_ARCH:
        work.df = job.lags
        if work.n - job.lags <= job.lags + 1:
            return TOO_FEW_OBS
    elif build_z(job, work) != OK:
        return NONFINITE
    if work.n <= work.rank + work.df + 1:
        return TOO_FEW_OBS
    if work.df == 0:
        return CONSTANT_Z
    if not job.nested and job.z_kind < Z_FITTED:
        measure_overlap(work)
    narrow_basis(work)
    return OK
