"""Whether the estimates that go with a test rest on too few rows."""

import numpy as np

from fastbp._api.checks.finished_call import FinishedCall
from fastbp._api.checks.kept_data import KeptData
from fastbp._common import shortlist
from fastbp._kernels.jobs.row import DF, NOBS
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._results.fields import SingleFields

# With fewer rows for each column, the 95% intervals of `reweight` cover under 85% of the time.
_LEAST_ROWS_PER_COLUMN = 15
# A dummy's coefficient is in doubt if its rows keep under this share of their weight.
_THIN = 0.55


@check(lambda traits: traits.settings.reweight)
def overfit(call: FinishedCall) -> Note | None:
    df = call.tests.counts[..., DF]
    nobs = call.tests.counts[..., NOBS]
    crowded = (df > 0) & (_LEAST_ROWS_PER_COLUMN * (df + len(call.data.control_names)) > nobs)
    if not crowded.any():
        return None
    return call.regressions.note("overfit", crowded, least=_LEAST_ROWS_PER_COLUMN)


@check(lambda review: review.alone and review.result.n_outliers and review.result.beta)
def thin_coefficient(kept: KeptData) -> Note | None:
    """Name the dummies whose rows are mostly outliers, although `stderr` counts them all."""
    result = kept.review.result
    assert isinstance(result, SingleFields) and kept.problem is not None
    used = ~np.isnan(result.robust_weights)
    weights = result.robust_weights[used]
    thin = []
    columns = (column for block in kept.problem.x for column in block[:, 0].T)
    for name, column in zip(kept.x_names, columns, strict=True):
        marked = column[used] != 0
        rare = 0 < np.count_nonzero(marked) < len(marked) / 2
        if rare and weights[marked].mean() < _THIN:
            thin.append(name)
    return note("thin_coefficient", names=shortlist(thin, 6)) if thin else None
