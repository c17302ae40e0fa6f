"""The search for the lowest root, from least squares on small subsets of the rows."""

import math

from fastbp._kernels.cholesky import factorise, solve
from fastbp._kernels.columns import fill
from fastbp._kernels.compiler import kernel
from fastbp._kernels.design import narrow_basis
from fastbp._kernels.fit import LEAST_PIVOT, anchor, descend
from fastbp._kernels.layout import HEADER, OK, PAD, SEARCH_ROWS, SEARCH_STARTS, Doubles, Job, Work
from fastbp._kernels.philox import uniforms
from fastbp._kernels.pointers import cancelled
from fastbp._kernels.scale import collapse_scale
from fastbp._kernels.simd import below, like, load_wide, total
from fastbp._kernels.sweep import GRADIENT, sweep
from fastbp._kernels.workspace import as_ints, as_singles, as_work

# Philox keys. They are fixed, so the search is reproducible.
SUBSET_KEY, SAMPLE_KEY = 1, 2
NORMAL_QUARTILE = 0.6745


@kernel
def count_within(work: Work, limit: float) -> float:
    inside = like(load_wide(work.residuals, 0), 0.0)
    for i in range(0, work.padded, PAD):
        inside = inside + below(load_wide(work.residuals, i), limit)
    return total(inside) - (work.padded - work.n)


@kernel
def merit(work: Work) -> float:
    """Rises as the objective H falls; it is log(-H) up to a constant, and exact at tiny beta.

    A root that leaves over half of the rows beyond 2.5 sigma has none.
    """
    anchor(work)
    if 2.0 * count_within(work, 2.5 * work.sigma) < work.n:
        return -math.inf
    deficit = 0.0
    for i in range(work.n):
        u = work.residuals[i] / work.sigma
        deficit += math.expm1(-0.5 * work.beta * u * u)
    return math.log1p(deficit / work.n - work.centre) - work.beta * math.log(work.sigma)


@kernel
def move_to(work: Work, coef: Doubles, factor: float) -> None:
    for j in range(work.rank):
        work.coef[j], work.shift[j] = coef[j] * factor, 0.0
    anchor(work)


@kernel
def start_from_subset(work: Work, number: int, origin: Doubles, factor: float) -> int:
    """Fit a few rows, and take sigma from the median residual. Returns 0 if that is nothing.

    Directions that the subset does not determine stay at `origin`.
    """
    rank, pitch, matrix_pitch = work.rank, work.pitch, work.matrix_pitch
    picks = work.standardised
    uniforms(SUBSET_KEY, 0, number, picks, rank + 1)
    fill(work.matrix, 0, rank * matrix_pitch, 0.0)
    fill(work.gradient, 0, rank, 0.0)
    for pick in range(rank + 1):
        i = int(picks[pick] * work.n)
        row, residual = work.basis + i, work.y[i]
        for j in range(rank):
            residual -= row[j * pitch] * origin[j] * factor
        for j in range(rank):
            work.gradient[j] += row[j * pitch] * residual
            for k in range(j + 1):
                work.matrix[j * matrix_pitch + k] += row[j * pitch] * row[k * pitch]
    factorise(work, rank, LEAST_PIVOT)
    solve(work, rank, work.gradient, work.step)
    for j in range(rank):
        work.step[j] += origin[j] * factor
    move_to(work, work.step, 1.0)

    floor = collapse_scale(work)
    while 2.0 * count_within(work, NORMAL_QUARTILE * work.sigma) >= work.n and work.sigma > floor:
        work.sigma *= 0.25
    while 2.0 * count_within(work, NORMAL_QUARTILE * work.sigma) < work.n and work.sigma < 1e300:
        work.sigma *= 1.25
    return work.sigma > floor


@kernel
def sample_rows(work: Work, free: Doubles) -> Work:
    """A second state on one row from each of SEARCH_ROWS strata. It shares the other buffers."""
    for i in range(HEADER):
        as_ints(free)[i] = as_ints(work)[i]
    sample = as_work(free)
    sample.n = sample.padded = SEARCH_ROWS
    sample.pitch = pitch = SEARCH_ROWS + PAD
    sample.y = free + HEADER
    sample.basis = sample.y + pitch
    sample.basis32 = as_singles(sample.basis + work.rank * pitch)
    stratum = work.n / SEARCH_ROWS
    uniforms(SAMPLE_KEY, 0, 0, sample.y, SEARCH_ROWS)
    for i in range(SEARCH_ROWS):
        row = int((i + sample.y[i]) * stratum)
        sample.y[i] = work.y[row]
        for j in range(work.rank):
            sample.basis[j * pitch + i] = work.basis[j * work.pitch + row] * math.sqrt(stratum)
    narrow_basis(sample)
    return sample


@kernel
def search_roots(job: Job, work: Work) -> int:
    """Replace the root in `work` by the best one found."""
    rank, origin = work.rank, work.search_space
    best, seen = origin + rank, origin + 2 * rank
    best_merit = merit(work)
    origin_sigma = best_sigma = seen[0] = work.sigma
    n_seen, n_iter = 1, work.n_iter
    for j in range(rank):
        origin[j] = best[j] = work.coef[j]
    sampled = work.n > SEARCH_ROWS
    n_starts = SEARCH_STARTS + 8 * rank
    trial = sample_rows(work, seen + ((n_starts + PAD) & -PAD)) if sampled else work
    factor = math.sqrt(trial.n / work.n)

    for number in range(n_starts):
        if cancelled(work.cancel):
            break
        trial.sigma = origin_sigma
        if not start_from_subset(trial, number, origin, factor) or descend(job, trial) != OK:
            continue
        known = False
        for k in range(n_seen):
            known = known or abs(trial.sigma - seen[k]) < (1e-8 + 10.0 * job.tol) * seen[k]
        if known:
            continue
        seen[n_seen] = trial.sigma
        n_seen += 1
        if sampled:
            anchor(trial)
            work.sigma = trial.sigma
            move_to(work, trial.coef, 1.0 / factor)
            if descend(job, work) != OK:
                continue
        candidate = merit(work)
        if candidate > best_merit:
            best_merit, best_sigma = candidate, work.sigma
            for j in range(rank):
                best[j] = work.coef[j]

    work.sigma, work.n_iter = best_sigma, n_iter
    move_to(work, best, 1.0)
    sweep(work, work.basis, work.residuals, 1.0, GRADIENT)
    return OK
