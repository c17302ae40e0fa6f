"""Divides one scratch array among the buffers of `Work`, so that nothing else is allocated."""

from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import BLOCK, HEADER, PAD, Doubles, Ints, Job, Singles, Work
from fastbp._kernels.pointers import address, caster

as_doubles, as_singles, as_ints, as_work = map(caster, (Doubles, Singles, Ints, Work))


@kernel
def open_workspace(job: Job) -> Work:
    """Lay out `job.scratch`, which has `layout.scratch_size` doubles."""
    free = as_doubles((address(job.scratch) + 63) & -64)
    work = as_work(free)
    free = free + HEADER
    width = job.n_x + 1
    small = (width + job.z_width + job.n_z + 2 * PAD) & -PAD
    pitch = (width + 4) & -4
    square = ((width + 4) * pitch + 2 * PAD) & -PAD
    rows = (job.longest + 2 * PAD) & -PAD

    work.matrix_pitch = pitch
    work.sums, work.units, work.spread = free, free + small, free + 2 * small
    work.reach, work.coef, work.shift = free + 3 * small, free + 4 * small, free + 5 * small
    work.gradient, work.mixed, work.step = free + 6 * small, free + 7 * small, free + 8 * small
    work.small, work.projection = free + 9 * small, free + 10 * small
    work.inverse_pivots, work.pass_sums = free + 11 * small, free + 12 * small
    work.statistics, work.curvature = free + 13 * small, free + 14 * small
    free = work.curvature + BLOCK
    work.matrix, work.transform, work.overlap_gram = free, free + square, free + 2 * square
    free = free + 3 * square
    work.y, work.residuals, work.standardised = free, free + rows, free + 2 * rows
    work.weights, work.variance_score = free + 3 * rows, free + 4 * rows
    # Single precision is over by the time that the scores are written.
    work.residuals32 = as_singles(work.variance_score)
    work.basis32 = as_singles(free + 5 * rows)
    work.basis = free + (5 + (width + 1) // 2) * rows
    free = work.basis + ((1 if job.nested else 1 + width) + job.z_width) * rows
    work.root_weights, work.pool = free, free + rows
    work.base_rows, work.picked_rows = as_ints(free + 2 * rows), as_ints(free + 3 * rows)
    work.fresh_rows = as_ints(free + 4 * rows)
    work.overlap = free + 5 * rows
    work.search_space = work.overlap + ((job.z_width * pitch + PAD) & -PAD)

    work.start = work.stop = -1
    work.cancel = job.cancel
    return work
