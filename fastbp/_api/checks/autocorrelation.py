"""Whether the errors are so autocorrelated that `Arch` or `serial=True` rejects too often.

Autocorrelated errors are large for several rows in turn, even if their variance is constant.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp._api.arrays import RowNumbers, segment_rows
from fastbp._api.checks.finished_call import FinishedCall, Traits
from fastbp._api.checks.persistence import has_persistent_z
from fastbp._api.checks.series_refits import LAST_ROWS, refit_count, refit_series, spread_over_call
from fastbp._common import Array
from fastbp._kernels.jobs.row import NOBS, STATUS
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# A regression with fewer rows is not judged.
_LEAST_ROWS = 20
# The squares of errors with an autocorrelation of r have one of about r**2, which shifts the root
# of the statistic by r**2 * sqrt(n). This much doubles the rejections of `Arch` on so many rows.
_MATTERS_TO_ARCH = 0.15
_ROWS_FOR_ARCH = 1000
# `serial=True` allows for an AR(1) coefficient up to about this value. On n rows, the estimate of
# so high a coefficient falls short by about the second number over n.
_MATTERS_TO_SERIAL = 0.86
_BIAS = 8
# Errors with so high a coefficient change their sign at well under this share of the rows.
_MOST_SIGN_CHANGES = 0.4
_MOST_LAGS = 24
# An autocorrelation is clear if it is this many standard errors from zero.
_STANDARD_ERRORS = 4
# The errors are clipped at this quantile of their sizes, so that outliers do not decide.
_CLIPPED_AT = 0.9


class _Autocorrelation(NamedTuple):
    value: float
    lag: int


def _clear_autocorrelation(errors: Array, lags: int, least: float) -> _Autocorrelation | None:
    """Return the largest autocorrelation, if it is over `least` and is not due to chance."""
    n = len(errors)
    sizes = np.abs(errors)
    place = int(_CLIPPED_AT * n)
    sizes.partition(place)
    limit = sizes.item(place)
    if not 0 < limit < math.inf:
        return None
    clipped = np.copysign(np.minimum(np.abs(errors), limit) / limit, errors)
    clipped -= np.add.reduce(clipped) / n
    squares, *products = np.correlate(clipped, clipped[: -min(lags, _MOST_LAGS, n // 4)]).tolist()
    largest = max(products, key=abs)
    if abs(largest) <= max(least, _STANDARD_ERRORS / math.sqrt(n)) * squares:
        return None
    lag = products.index(largest) + 1
    correlation = float(clipped[lag:] @ clipped[:-lag] / (clipped @ clipped))
    # Volatility clustering makes chance autocorrelation larger, which the products' spread shows.
    spread = np.std(clipped[lag:] * clipped[:-lag]) / np.mean(clipped**2)
    if abs(correlation) <= _STANDARD_ERRORS * max(spread, 1) / math.sqrt(n):
        return None
    return _Autocorrelation(correlation, lag)


def _harm_to_arch(errors: Array, lags: int, n_rows: int) -> _Autocorrelation | None:
    """Return an autocorrelation that would mislead `Arch` in a regression of `n_rows` rows."""
    least = _MATTERS_TO_ARCH * min(_ROWS_FOR_ARCH / n_rows, 1) ** 0.25
    return _clear_autocorrelation(errors, lags, least)


def _harm_to_serial(errors: Array) -> _Autocorrelation | None:
    """Return an autocorrelation that is more than `serial=True` allows for."""
    n = len(errors)
    negative = np.signbit(errors)
    if np.count_nonzero(negative[1:] ^ negative[:-1]) > _MOST_SIGN_CHANGES * n:
        return None
    return _clear_autocorrelation(errors, 1, _MATTERS_TO_SERIAL - _BIAS / n)


def _judge(call: FinishedCall, errors: Array, rows: RowNumbers, response: int) -> Note | None:
    """Look at the last errors of one regression, which is that of `response` on `rows`."""
    if len(errors) < _LEAST_ROWS:
        return None
    lags = call.traits.settings.lags
    found = _harm_to_arch(errors, lags, len(rows)) if lags else _harm_to_serial(errors)
    if found is None:
        return None
    problem = call.problem
    if not (problem.x or problem.intercept) and errors.min() >= 0:
        return None  # y holds sizes, as in a test of one number for each date
    if not lags and not has_persistent_z(problem, rows, response):
        return None
    which = "The residuals" if call.traits.alone else "The residuals of some regressions"
    case = "arch" if lags else "serial"
    return note("autocorrelated_errors", case, which=which, correlation=found.value, lag=found.lag)


def _regressions_to_judge(call: FinishedCall) -> Iterator[tuple[RowNumbers, int]]:
    """Yield the rows and the response of the regression that rejects most, and of a few others."""
    _, pvalues = call.statistics_and_pvalues()
    least = np.fmin.reduce(pvalues, axis=None)
    if least <= USUAL_LEVEL:
        segment, response = call.first(pvalues == least)
        # A scan's segments are its responses.
        yield segment_rows(call.problem, segment), segment if call.traits.scan else response
    yield from spread_over_call(call, call.samples, refit_count(call) - 1)


def _applies(traits: Traits) -> bool:
    # The block bootstrap keeps the errors' autocorrelation in its replicates.
    return bool(traits.settings.lags or (traits.serial and not traits.resampled))


@check(_applies, unless=("unordered_rows",))
def autocorrelated_errors(call: FinishedCall) -> Note | None:
    if (residuals := call.residuals) is not None:
        if call.tests.counts.item(STATUS):
            return None
        rows = range(len(residuals))
        if call.tests.counts.item(NOBS) < len(residuals):
            residuals = residuals[~np.isnan(residuals)]
        return _judge(call, residuals[-LAST_ROWS:], rows, 0)
    if not call.samples:
        return None
    for some, response in _regressions_to_judge(call):
        if found := _judge(call, refit_series(call, some, response).errors, some, response):
            return found
    return None
