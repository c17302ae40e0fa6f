"""Whether fitted values as Z throw χ² off.

Where the regressors explain little, the fitted values are made of the errors. Skewed errors are
correlated with their own squares, which then shifts the root of the statistic away from zero.
"""

import numpy as np

from fastbp._api.arrays import basis, beyond, centred, complete, evenly
from fastbp._api.checks.finished_call import FinishedCall, Traits, on_samples
from fastbp._common import Array
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._options import Z_NUMBERS

# With fewer regressors the direction of the fitted values is too constrained to matter.
_LEAST_REGRESSORS = 3
# A shift of this many standard deviations doubles the rejections at the 5% level.
_FAR_OFF = 0.7
# Residuals are clipped at this many sigma, so that one outlier does not pass for skew.
_CLIP = 3
# With symmetric errors, chance keeps the correlation under this over the root of n.
_CHANCE = 5.5


def _far_off(y: Array, x: Array) -> bool:
    """Whether skew shifts the statistic far, for one centred column `y` on a centred `x`."""
    span = basis(x)
    n = len(y)
    k = span.shape[1]
    if k < _LEAST_REGRESSORS or n < 2 * k:
        return False
    residuals = beyond(span, y)[:, 0]
    sigma = np.sqrt(residuals @ residuals / (n - k - 1))
    if sigma < 1e-9:
        return False
    errors = np.clip(residuals / sigma, -_CLIP, _CLIP)
    errors -= errors.mean()
    squares = errors**2 - np.mean(errors**2)
    skew = abs(errors @ squares) / (np.linalg.norm(errors) * np.linalg.norm(squares) + 1e-300)
    # What the regressors explain, in sigmas, less what noise alone could well give.
    signal = max(np.linalg.norm(span.T @ y) / sigma - np.sqrt(k) - 1, 0)
    shift = skew * (k - 1) / np.sqrt(k + signal**2)
    return bool(skew > _CHANCE / np.sqrt(n) and shift > _FAR_OFF)


def _applies(traits: Traits) -> bool:
    fitted_z = traits.settings.z_kind == Z_NUMBERS["fitted"]
    # Replicates that are fitted again have the same shift. Those that flip signs do not.
    refitted = traits.resampled and not traits.keyed
    return fitted_z and traits.n_x >= _LEAST_REGRESSORS and not refitted


@check(_applies)
@on_samples
def weak_fit(call: FinishedCall) -> Note | None:
    problem = call.problem
    samples = call.samples
    responses = evenly(np.arange(problem.y.shape[1]))
    blocks = (problem.y[:, :, np.newaxis], *problem.x)
    far_off = []
    for number in range(max(len(samples), len(responses))):
        rows = samples[number % len(samples)]
        response = responses[number % len(responses)]
        columns = complete(blocks, rows, response)
        far_off.append(len(columns) > 0 and _far_off(*np.hsplit(centred(columns), [1])))
    return note("weak_fit") if 3 * sum(far_off) >= len(far_off) else None
