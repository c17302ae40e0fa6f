"""Which columns of Z and which rows the kernels left out."""

import numpy as np

from fastbp._api.arrays import beyond, centred, complete
from fastbp._common import shortlist
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.statistics.state import DROPPED_Z
from fastbp._options import Options
from fastbp._run.call import Output


def _least_new(data: Data, segment: int, response: int, count: int) -> list[str]:
    """The names of the `count` columns of the user's z that add least to those before them."""
    problem = data.problem
    blocks = (problem.y[:, :, np.newaxis], *problem.controls, *problem.z)
    columns = centred(complete(blocks, problem.rows_of(segment), response)[:, 1:])
    span, shares = np.empty((len(columns), 0)), []
    for column in columns.T:
        new = beyond(span, column)
        shares.append(np.linalg.norm(new) / (np.linalg.norm(column) + 1e-300))
        if shares[-1] > 1e-6:
            span = np.column_stack([span, new / np.linalg.norm(new)])
    least = np.argsort(shares[len(data.control_names) :], kind="stable")[:count]
    return [data.z_names[j] for j in np.sort(least)]


def remarks(data: Data, options: Options, tests: Output) -> list[str]:
    counts, rows, found = tests.counts, tests.rows, []
    where = "" if counts.size == counts.shape[-1] else " in {:,} regressions"
    own_z = data.problem.z and not isinstance(options.z, str)
    if own_z and (dropped := counts[..., jobs.DOUBTS] & DROPPED_Z).any():
        segment, response = np.argwhere(dropped[rows])[0]
        lost = len(data.z_names) - counts[..., jobs.DF][rows][segment, response]
        names = shortlist(_least_new(data, int(segment), int(response), lost), 6)
        found.append(
            f"Dropped from z{where.format(np.count_nonzero(dropped))} as constant or collinear: "
            f"{names}. df counts only the columns that are left."
        )
    if counts.shape[-1] > jobs.N_ALONE and (alone := counts[..., jobs.N_ALONE]).any():
        found.append(
            f"Left out{where.format(np.count_nonzero(alone))} for being alone in their absorbed "
            f"unit: {'up to ' * bool(where)}{alone.max():,} rows."
        )
    return found
