"""Whether a rejection comes from the mean.

A mean that X leaves out widens the residuals where it is wrong, and so passes for
heteroscedasticity. Such a rejection vanishes once Z's columns and their squares join X.
"""

from dataclasses import replace

import numpy as np

from fastbp._api.arrays import basis, standardised
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.refit import Refit, extract
from fastbp._common import special
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._options import Z_NUMBERS

# A rejection has vanished if its p-value rises above this,
_VANISHED = 0.2
# and if it rises by at least this factor.
_TIMES = 20
# The new terms must also explain the residuals, with a p-value under this.
_EXPLAINED = 1e-3
# The residuals are clipped at this many sigma, since a term can always fit one outlier.
_CLIP = 2.5
# With fewer rows to a regressor, the larger fit would itself hide heteroscedasticity.
_ROWS_PER_COLUMN = 5
# Beyond this many columns of Z, the larger fit takes seconds.
_WIDEST = 100
# Of several rejections, this share must vanish.
_SHARE = 0.25


def _vanishes(fit: Refit, candidates: int) -> bool:
    """Refit with the new terms. `candidates` is their number in a scan, and otherwise 0."""
    z_width = fit.problem.model_shape().z_width(fit.settings)
    if fit.settings.lags or z_width > _WIDEST:
        return False
    if not (fit.problem.x or fit.problem.intercept) and fit.errors.min() >= 0:
        return False  # y holds sizes, as one number for each date does, and their mean is the point
    z = fit.z_matrix()
    added = basis(np.hstack([z, standardised(z**2)]))
    errors = standardised(np.clip(fit.errors, -_CLIP, _CLIP))
    explained = len(z) * np.sum((errors @ added) ** 2)
    if len(z) < _ROWS_PER_COLUMN * added.shape[1]:
        return False
    # Among many candidates, some follow the mean by chance.
    if special().chdtrc(added.shape[1], explained) > _EXPLAINED / max(candidates, 1):
        return False
    problem = extract(fit.problem, fit.rows)
    larger = replace(problem, x=(*problem.x, added[:, np.newaxis]), z=(z[:, np.newaxis],))
    refit = Refit(larger, fit.settings._replace(z_kind=Z_NUMBERS["x"]))
    return refit.ok and refit.pvalue > max(_VANISHED, _TIMES * fit.pvalue)


@check(lambda review: review.screen or (review.alone and review.result.pvalue <= USUAL_LEVEL))
def omitted_mean(kept: KeptData) -> Note | None:
    review = kept.review
    candidates = review.n_tested if review.description.scan else 0
    # If some pass Bonferroni's bound, look only at those, since the others may be chance.
    fits = [fit for fit in kept.fits if fit.pvalue <= USUAL_LEVEL / review.n_tested] or kept.fits
    rejections = [fit for fit in fits if fit.pvalue <= USUAL_LEVEL]
    count = sum(_vanishes(fit, candidates) for fit in rejections)
    if not count or count < _SHARE * len(rejections):
        return None
    which = "The rejection vanishes"
    if not review.alone:
        which = f"Of {len(rejections)} strong rejections that were checked, {count} would vanish"
    return note("omitted_mean", "scan" if candidates else "z", rejections=which)
