"""Which columns of Z and which rows the kernels left out."""

from collections.abc import Iterator

import numpy as np

from fastbp._api.arrays import beyond, centred, usable
from fastbp._api.checks.counted import counted, first, flagged
from fastbp._common import shortlist
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.statistics.state import DROPPED_Z, LONE_ROWS
from fastbp._notes import Note
from fastbp._options import Options
from fastbp._run.call import Output


def _least_new(data: Data, segment: int, response: int, count: int) -> list[str]:
    """The names of the `count` columns of the user's z that add least to those before them."""
    problem = data.problem
    blocks = problem.controls + problem.z
    columns = centred(usable(problem, blocks, problem.rows_of(segment), response))
    span = np.empty((len(columns), 0))
    shares = []
    for column in columns.T:
        new = beyond(span, column)
        shares.append(np.linalg.norm(new) / (np.linalg.norm(column) + 1e-300))
        if shares[-1] > 1e-6:
            span = np.column_stack([span, new / np.linalg.norm(new)])
    least = np.argsort(shares[len(data.control_names) :], kind="stable")[:count]
    return [data.z_names[j] for j in np.sort(least)]


def remarks(data: Data, options: Options, tests: Output) -> Iterator[Note]:
    users_z = data.problem.z and not isinstance(options.z, str)
    if users_z and (dropped := flagged(tests, DROPPED_Z)).any():
        segment, response = first(tests, dropped)
        lost = len(data.z_names) - tests.counts[..., jobs.DF][tests.rows][segment, response]
        names = shortlist(_least_new(data, segment, response, lost), 6)
        yield counted("dropped_z", tests, dropped, names=names)
    if data.problem.units and (lone := flagged(tests, LONE_ROWS)).any():
        rows = ""
        if tests.counts.shape[-1] > jobs.N_ALONE:  # which brief output leaves out
            most = tests.counts[..., jobs.N_ALONE][lone].max()
            rows = f": {most:,} rows" if lone.size == 1 else f": up to {most:,} rows"
        yield counted("lone_rows", tests, lone, rows=rows)
