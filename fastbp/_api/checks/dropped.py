"""Which columns of Z and which rows the kernels left out."""

import numpy as np

from fastbp._api.arrays import beyond, centred, usable
from fastbp._api.checks.finished_call import FinishedCall
from fastbp._common import shortlist
from fastbp._inputs.data import Data
from fastbp._kernels.jobs.row import DF, N_ALONE
from fastbp._kernels.statistics.state import DROPPED_Z, LONE_ROWS
from fastbp._notes import Note
from fastbp._notes.checking import check


def _least_new(data: Data, segment: int, response: int, count: int) -> list[str]:
    """Name the `count` columns of the user's z that add least to those before them."""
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


@check(lambda traits: traits.n_z and not traits.scan)
def dropped_z(call: FinishedCall) -> Note | None:
    data = call.data
    # The columns that a kind of Z such as White's drops are not the user's own.
    if data.written_out or not call.has_flag(DROPPED_Z):
        return None
    dropped = call.regressions.flagged(DROPPED_Z)
    segment, response = call.first(dropped)
    df = call.tests.counts[..., DF][call.tests.rows][segment, response]
    names = _least_new(data, segment, response, len(data.z_names) - df)
    return call.regressions.note("dropped_z", dropped, names=shortlist(names, 6))


@check(lambda traits: traits.absorbed)
def lone_rows(call: FinishedCall) -> Note | None:
    if not call.has_flag(LONE_ROWS):
        return None
    lone = call.regressions.flagged(LONE_ROWS)
    counts = call.tests.counts
    rows = ""
    if counts.shape[-1] > N_ALONE:  # which brief output leaves out
        most = counts[..., N_ALONE][lone].max()
        rows = f": {most:,} rows" if lone.size == 1 else f": up to {most:,} rows"
    return call.regressions.note("lone_rows", lone, rows=rows)
