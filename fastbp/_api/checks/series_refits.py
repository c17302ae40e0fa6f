"""A few of a call's regressions, fitted again for a look at their errors in time order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastbp._api.arrays import RowNumbers, evenly
from fastbp._api.checks.finished_call import FinishedCall
from fastbp._api.refit import Refit, extract
from fastbp._options import Z_NUMBERS

# A regression is judged from at most this many of its last rows.
LAST_ROWS = 5000
# A bulk call refits two of its regressions, and one more for each so many, up to the last number.
_REGRESSIONS_PER_REFIT = 2500
_MOST_REFITS = 8


def refit_count(call: FinishedCall) -> int:
    """Return how many refits cost little beside the call itself."""
    n_segments, n_responses = call.problem.shape
    return min(2 + n_segments * n_responses // _REGRESSIONS_PER_REFIT, _MOST_REFITS)


def spread_over_call(
    call: FinishedCall, samples: list[RowNumbers], count: int
) -> Iterator[tuple[RowNumbers, int]]:
    """Yield the rows and the response of up to `count` regressions, from all parts of a call."""
    segments = evenly(np.arange(1 if call.traits.path else len(samples)), count)
    responses = evenly(np.arange(call.problem.y.shape[1]), count)
    for number in range(max(len(segments), len(responses))):
        yield samples[segments[number % len(segments)]], int(responses[number % len(responses)])


def refit_series(call: FinishedCall, rows: RowNumbers, response: int) -> Refit:
    """Fit one response on the last of these rows. In a scan, the fit has no candidate."""
    problem = extract(replace(call.problem, candidates=None), rows[-LAST_ROWS:], response)
    settings = call.settings._replace(serial=False, saddlepoint=False, search=False)
    if call.traits.scan:
        # The kernels need a Z, and any will do.
        trend = np.arange(len(problem.y), dtype=float)
        problem = replace(problem, z=(trend[:, np.newaxis, np.newaxis],), controls=())
        settings = settings._replace(z_kind=Z_NUMBERS["x"], held_variance=False)
    return Refit(problem, settings)
