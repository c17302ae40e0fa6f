"""Whether the tail of χ² is too light at the level where a screen decides.

The statistic is the squared length of the product of the scores with an orthonormal basis of Z.
The Edgeworth expansion of its permutation distribution depends on the scores' skew and kurtosis,
and on the rows' leverage in Z. Far out, that expansion overstates the tail of bounded scores, so
the note is made only if Chernoff's bound agrees with it.
"""

import numpy as np

from fastbp._api.arrays import basis, beyond, evenly, standardised
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.refit import Refit
from fastbp._common import Array, special
from fastbp._kernels.statistics.catalogue import NORMAL, SKEW_ADJUSTED, VARIANTS
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# From this many tests on, a screen is decided in the tail.
_MANY_TESTS = 5
# A regression's tail is too light if it seems this many times off. The check sees the strongest
# regressions, which overstate the error about twofold.
_TIMES = 6
# The note is made if that holds in this share of them.
_SHARE = 0.5
# A variant's variance is too small if the shortfall is over this many times 1 / sqrt(n).
_CHANCE = 3
# Third moments of Z are summed over this many of its directions, and scaled up.
_DIRECTIONS = 20
# The bound is the best at these multiples of the tilt that suits normal scores.
_TILTS = np.geomspace(0.05, 3, 24)


def _cumulants(span: Array, scores: Array) -> tuple[float, float]:
    """Return the coefficients of the expansion's terms in kurtosis, and in squared skew."""
    n, df = span.shape
    skew = np.mean(scores**3)
    kurtosis = np.mean(scores**4) - 3
    leverage = np.sum(span**2, axis=1)
    # What the squared leverages add up to on a normal design.
    normal = df * (df + 2) / n
    fourth = kurtosis * (leverage @ leverage - normal) - 2 * normal
    directions = evenly(span.T, _DIRECTIONS)
    third = sum(np.sum(((span.T * direction) @ span) ** 2) for direction in directions)
    third *= df / len(directions)
    return fourth / 8, skew**2 * (np.sum((leverage @ span) ** 2) / 8 + third / 12)


def _shape_free(chosen: int) -> int:
    """Find a variant with the same score that assumes no shape of the errors, or keep this one."""
    for number, variant in enumerate(VARIANTS):
        if variant.score == VARIANTS[chosen].score and variant.variance == SKEW_ADJUSTED:
            return number
    return chosen


def _variance_shortfall(fits: list[Refit], chosen: int) -> float:
    """Return the factor by which assuming a shape of the errors inflates the statistic."""
    ratios = [fit.statistics[chosen] / fit.statistics[_shape_free(chosen)] for fit in fits]
    ratio = float(np.median(ratios))
    return ratio if ratio > 1 + _CHANCE / np.sqrt(len(fits[0].rows)) else 1.0


def _by_expansion(span: Array, scores: Array, height: float) -> float:
    """Estimate the chance that the statistic exceeds `height`, by the Edgeworth expansion."""
    of_kurtosis, of_skew = _cumulants(span, scores)
    tails = special().chdtrc(span.shape[1] + 2 * np.arange(4), height)
    tail = tails[0] + of_kurtosis * np.diff(tails, 2)[0] + of_skew * np.diff(tails, 3)[0]
    # Where the expansion fails, it falls below its first term.
    return float(max(tail, tails[0]))


def _by_bound(span: Array, scores: Array, height: float) -> float:
    """Estimate the same chance by Chernoff's bound, along the row of highest leverage."""
    row = span[np.sum(span**2, axis=1).argmax()]
    weights = span @ row * np.sqrt(height / (row @ row))
    # The scores' cumulant function over its argument squared is smooth enough to interpolate.
    grid = np.linspace(-1, 1, 64) * _TILTS.max() * np.abs(weights).max()
    cumulants = np.array([special().logsumexp(at * scores, b=1 / len(scores)) for at in grid])

    def exponent(tilt: float) -> float:
        tilted = tilt * weights
        return float(abs(tilt) * height - tilted**2 @ np.interp(tilted, grid, cumulants / grid**2))

    rate = min(max(map(exponent, sign * _TILTS)) for sign in (1, -1))
    return float(special().chdtrc(span.shape[1], height) * np.exp(min(height / 2 - rate, 100)))


def _too_light(fit: Refit, level: float, shortfall: float) -> bool:
    z = fit.z_matrix()
    n = len(z)
    span = basis(beyond(basis(fit.controls()[-len(z) :]), z))
    scores = standardised(fit.scores()[-n:]) * np.sqrt(n)
    height = special().chdtri(span.shape[1], level) / shortfall
    chances = (chance(span, scores, height) for chance in (_by_expansion, _by_bound))
    return height < n and all(chance >= _TIMES * level for chance in chances)


@check(lambda review: review.screen and review.saddlepoint_helps and review.n_tested >= _MANY_TESTS)
def light_tail(kept: KeptData) -> Note | None:
    fits = kept.fits
    if not fits:
        return None
    level = USUAL_LEVEL / kept.review.n_tested
    chosen = fits[0].settings.variant
    shortfall = _variance_shortfall(fits, chosen)
    if np.mean([_too_light(fit, level, shortfall) for fit in fits]) < _SHARE:
        return None
    case = "method"
    if shortfall > 1 or VARIANTS[chosen].variance == NORMAL:
        # Without a constant in the fit, skew reaches the monotone score too.
        case = "monotone" if fits[0].problem.intercept else "skew_robust"
    return note("light_tail", case, level=level)
