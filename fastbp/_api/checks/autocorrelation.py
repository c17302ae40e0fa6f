"""Whether the errors, or their sizes, are autocorrelated in a way that the call ignores."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastbp._api.arrays import RowNumbers, basis, beyond, evenly, segment_rows
from fastbp._api.checks.finished_call import FinishedCall, Traits, on_samples
from fastbp._api.checks.persistence import has_persistent_z, may_need_serial, series_in_time_order
from fastbp._api.common_fields import describe
from fastbp._api.refit import Refit, extract
from fastbp._common import Array, shortlist
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._options import Z_NUMBERS

# A regression is judged from at most this many of its last rows, and not from fewer than these.
_MOST_ROWS = 5000
_LEAST_ROWS = 20
# A bulk call refits two of its regressions, and one more for each so many, up to the last number.
_REGRESSIONS_PER_REFIT = 500
_MOST_REFITS = 8
# One series often shows no clustering by chance, so that check refits at least this many.
_LEAST_REFITS = 4

# The squares of errors with an autocorrelation of r have one of about r**2, which shifts the root
# of the statistic by r**2 * sqrt(n). This much doubles the rejections of `Arch` on so many rows.
_MATTERS_TO_ARCH = 0.15
_ROWS_FOR_ARCH = 1000
# `serial=True` allows for an AR(1) coefficient up to about this value. On n rows, the estimate of
# so high a coefficient falls short by about the second number over n.
_MATTERS_TO_SERIAL = 0.86
_BIAS = 8
_MOST_LAGS = 24
# An autocorrelation is clear if it is this many standard errors from zero.
_CLEAR = 4
# The errors are clipped at this quantile of their sizes, so that outliers do not decide.
_CLIPPED_AT = 0.9

# The autocorrelations of the errors' sizes at lags 1 to 40 are added up with these weights.
_LAG_WEIGHTS = 0.93 ** np.arange(40)
# The sizes cluster if that sum is this many standard errors, in this share of the refits.
_CLUSTERED = 3.5
_SHARE = 0.25
# A statistic that is this many times too large rejects 9% of true nulls at the 5% level.
_INFLATED = 1.35
# Beyond this many columns of Z, the check would take longer than it is worth.
_WIDEST = 100


def _autocorrelations(values: Array, lags: int) -> Array:
    """The autocorrelations of a centred series at the lags from 1 to `lags`."""
    products = np.correlate(np.concatenate([values, np.zeros(lags)]), values)
    return np.asarray(products[1:] / (products[0] + 1e-300))


def _refit(call: FinishedCall, rows: RowNumbers, response: int) -> Refit:
    """Fit one response on the last of these rows. A scan's is fitted without a candidate."""
    problem = extract(replace(call.problem, candidates=None), rows[-_MOST_ROWS:], response)
    settings = call.settings._replace(serial=False, saddlepoint=False, search=False)
    if call.traits.scan:
        # The kernels need a Z, and any will do.
        trend = np.arange(len(problem.y), dtype=float)
        problem = replace(problem, z=(trend[:, np.newaxis, np.newaxis],), controls=())
        settings = settings._replace(z_kind=Z_NUMBERS["x"], held_variance=False)
    return Refit(problem, settings)


def _refit_count(call: FinishedCall) -> int:
    n_segments, n_responses = call.problem.shape
    return min(2 + n_segments * n_responses // _REGRESSIONS_PER_REFIT, _MOST_REFITS)


def _spread_over_call(
    call: FinishedCall, samples: list[RowNumbers], count: int
) -> Iterator[tuple[RowNumbers, int]]:
    """Yield the rows and the response of up to `count` regressions, from all parts of a call."""
    segments = evenly(np.arange(1 if call.traits.path else len(samples)), count)
    responses = evenly(np.arange(call.problem.y.shape[1]), count)
    for number in range(max(len(segments), len(responses))):
        yield samples[segments[number % len(segments)]], int(responses[number % len(responses)])


def _residuals_to_judge(call: FinishedCall) -> Iterator[tuple[Array, RowNumbers, int]]:
    """Yield some regressions' residuals, rows and responses, from the one that rejects most."""
    if call.residuals is not None:
        rows = range(len(call.residuals))
        yield call.residuals[~np.isnan(call.residuals)][-_MOST_ROWS:], rows, 0
        return
    if not call.samples:
        return
    regressions = list(_spread_over_call(call, call.samples, _refit_count(call) - 1))
    _, pvalues = call.statistics_and_pvalues()
    least = np.fmin.reduce(pvalues, axis=None)
    if least <= USUAL_LEVEL:
        segment, response = call.first(pvalues == least)
        # A scan's segments are its responses.
        response = segment if call.traits.scan else response
        regressions.insert(0, (segment_rows(call.problem, segment), response))
    for rows, response in regressions:
        yield _refit(call, rows, response).errors, rows, response


def _clear_autocorrelation(errors: Array, lags: int, least: float) -> tuple[float, int] | None:
    """The largest autocorrelation and its lag, if it is over `least` and is not due to chance."""
    n = len(errors)
    if n < _LEAST_ROWS:
        return None
    place = int(_CLIPPED_AT * n)
    limit = np.partition(np.abs(errors), place)[place]
    if not 0 < limit < math.inf:
        return None
    clipped = errors.clip(-limit, limit) / limit
    clipped -= clipped.sum() / n
    correlations = _autocorrelations(clipped, min(lags, _MOST_LAGS, n // 4))
    lag = int(np.abs(correlations).argmax()) + 1
    correlation = float(correlations[lag - 1])
    if abs(correlation) < least:
        return None
    # Volatility clustering makes chance autocorrelation larger, which the products' spread shows.
    spread = np.std(clipped[lag:] * clipped[:-lag]) / np.mean(clipped**2)
    standard_error = max(spread, 1) / math.sqrt(n)
    return (correlation, lag) if abs(correlation) > _CLEAR * standard_error else None


def _errors_matter(traits: Traits) -> bool:
    # The block bootstrap keeps the errors' autocorrelation in its replicates.
    return bool(traits.settings.lags or (traits.serial and not traits.resampled))


@check(_errors_matter, unless=("unordered_rows",))
def autocorrelated_errors(call: FinishedCall) -> Note | None:
    """Autocorrelated errors are large for several rows in turn, even at a constant variance."""
    problem = call.problem
    lags = call.settings.lags
    for errors, rows, response in _residuals_to_judge(call):
        least = _MATTERS_TO_SERIAL - _BIAS / max(len(errors), _LEAST_ROWS)
        if lags:
            least = _MATTERS_TO_ARCH * min(_ROWS_FOR_ARCH / len(rows), 1) ** 0.25
        found = _clear_autocorrelation(errors, lags or 1, least)
        if found is None:
            continue
        if not (problem.x or problem.intercept) and errors.min() >= 0:
            continue  # y holds sizes, as one number for each date does
        if not lags and not has_persistent_z(problem, rows, response):
            continue
        correlation, lag = found
        which = "The residuals" if call.traits.alone else "The residuals of some regressions"
        case = "arch" if lags else "serial"
        return note("autocorrelated_errors", case, which=which, correlation=correlation, lag=lag)
    return None


def _clustering(fit: Refit, scan: bool) -> Array | None:
    """How many times too large clustering makes each column's statistic, or None without any."""
    n = len(fit.rows)
    if n < _LEAST_ROWS:
        return None
    z = np.empty((n, 0)) if scan else fit.z_matrix()
    # What Z explains is the effect that is tested for, and no clustering.
    sizes = beyond(basis(np.hstack([z, fit.controls()])), fit.sizes())
    weights = _LAG_WEIGHTS[: n // 4]
    correlations = _autocorrelations(sizes, len(weights))
    if weights @ correlations * math.sqrt(n) < _CLUSTERED * np.linalg.norm(weights):
        return None
    # The long-run variance of the product of two independent series, over its plain variance.
    return np.array(
        [1 + 2 * correlations @ _autocorrelations(column, len(weights)) for column in z.T]
    )


@check(may_need_serial, unless=("unordered_rows", "persistent_z"))
@on_samples
def volatility_clustering(call: FinishedCall) -> Note | None:
    """Point out errors whose size clusters in time, and warn if that plainly inflates the test."""
    samples = series_in_time_order(call)
    if not samples or call.problem.model_shape().z_width(call.settings) > _WIDEST:
        return None
    regressions = _spread_over_call(call, samples, max(_refit_count(call), _LEAST_REFITS))
    fits = [_refit(call, rows, response) for rows, response in regressions]
    found = [_clustering(fit, call.traits.scan) for fit in fits if fit.ok]
    inflations = [each for each in found if each is not None]
    if not inflations or len(inflations) < _SHARE * len(found):
        return None
    inflated = np.flatnonzero(np.mean(inflations, axis=0) > _INFLATED)
    if not len(inflated):
        return note("volatility_clustering")
    names = describe(call.data, call.options).z_names(call.data.x_names)
    return note("persistent_z", names=shortlist([names[j] for j in inflated], 3))
