"""Sets up a job's scratch memory, as Python has planned it."""

import ctypes

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import N_TOTALS
from fastbp._kernels.fitting.formulas import set_beta
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.workspace import LINE
from fastbp._kernels.statistics.state import Bank

as_job = caster(Job)
as_work = caster(Work)
as_banks = caster(Many[Bank])
WORK_WORDS = ctypes.sizeof(Work) // 8


@kernel
def lay_out(job: Job, scratch: int) -> Out[Work]:
    """Place a `Work` and all of its buffers in the memory at the address `scratch`, and return it.

    Python has planned the layout. `job.memory.pointers` lists a pair for each buffer: the word of
    `Work` that points to it, and its offset in bytes. The fields that stay the same throughout the
    job are then set.
    """
    memory = job.memory
    start = round_up(scratch, LINE)  # the start of a cache line
    fill(as_doubles(start), 0, WORK_WORDS, 0.0)
    for i in range(0, 2 * memory.n_pointers, 2):
        word = memory.pointers[i]
        offset = memory.pointers[i + 1]
        as_ints(start)[word] = start + offset
    work = as_work(start)

    system = work.system
    design = work.design
    system.pitch = memory.system_pitch
    work.clusters.pitch = system.pitch
    # `system.sums` holds the totals, a row for the gradient, one for `mixed`, and then the matrix.
    system.gradient = system.sums + N_TOTALS
    system.mixed = system.gradient + system.pitch
    system.matrix = system.gradient + 2 * system.pitch
    design.x.cancel = memory.cancel
    design.z.cancel = memory.cancel
    work.saddle.design.cancel = memory.cancel
    design.x.team = memory.team
    design.z.team = memory.team
    design.nuisance.team = memory.team
    design.tested.team = memory.team
    work.variance.z.team = memory.team
    fill(design.ones, 0, BLOCK, 1.0)
    fill(work.scores.origins, 0, job.tests.n_scores * CELL, 0.0)
    work.serial.averages.banks = as_banks(memory.banks)
    work.rows.start = -1  # no segment is loaded yet
    work.rows.stop = -1
    work.tuning.tol = job.tol
    work.tuning.max_iter = job.max_iter
    set_beta(work.tuning, job.beta)
    # The test of absorbed units needs a control at β > 0. The variance model does not.
    design.unit_control = work.tuning.beta > 0.0 and not job.reweighted
    return work


@kernel
def open_workspace(job: Job) -> Out[Work]:
    """Lay out the job's workspace and return it.

    A job that fits a variance model gets a second workspace too, whose address goes in `work.base`.
    """
    work = lay_out(job, job.memory.scratch)
    if job.memory.base_scratch:
        work.base = address(lay_out(job, job.memory.base_scratch))
    return work
