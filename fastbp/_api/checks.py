"""Looks at a few of a call's regressions for what makes their p-values invalid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp._api import dummies, weak_fit
from fastbp._common import Array, is_instance, shortlist
from fastbp._inputs.data import Data
from fastbp._options import Arch, Options
from fastbp._problems.problem import Blocks, Problem, width

# So many segments are looked at, and so many rows of each.
_SAMPLED, _MOST_ROWS = 8, 20_000
# A column is persistent from this lag-1 autocorrelation on, if that is this many standard errors.
# Daily and monthly factor returns stay under 0.3.
_PERSISTENT, _STANDARD_ERRORS = 0.6, 4
# So is a noisy column with slow swings, such as the size of the market's move. Its sums over this
# many rows vary this many times as much as those of independent rows. Factor returns stay under.
_SWING_ROWS, _SWINGING = 20, 3
# Of a scan's candidates, a block of about this many numbers is looked at.
_MOST_NUMBERS = 2**19


def _evenly(positions: Array) -> Array:
    return positions[:: -(-len(positions) // _SAMPLED) or 1]


def _sampled_rows(problem: Problem, tested: Array) -> Iterator[Any]:
    """The rows of a few of the segments that have a result."""
    for segment in _evenly(np.flatnonzero(tested)):
        rows = problem.rows_of(int(segment))
        yield range(len(problem.y))[rows] if isinstance(rows, slice) else rows


def _matrix(blocks: Blocks, rows: Any, response: int = 0) -> Array:
    """The complete ones among some rows."""
    rows = slice(rows.start, rows.stop) if isinstance(rows, range) else rows
    parts = [block[rows, min(response, block.shape[1] - 1)] for block in blocks]
    matrix = np.concatenate(parts, axis=1, dtype=float)
    return np.asarray(matrix[np.isfinite(matrix).all(axis=1)])


def _centred(matrix: Array) -> Array:
    matrix = matrix / np.maximum(np.abs(matrix).max(axis=0, initial=0), 1e-300)
    return np.asarray(matrix - matrix[:1] - (matrix - matrix[:1]).mean(axis=0))


def _squares(matrix: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))


def _swings(centred: Array) -> Array:
    """By a variance ratio, whose null has a long tail and so needs twice the standard errors."""
    totals = np.cumsum(np.pad(centred, ((_SWING_ROWS, _SWING_ROWS - 1), (0, 0))), axis=0)
    sums = totals[_SWING_ROWS:] - totals[:-_SWING_ROWS]
    standard_error = np.sqrt(4 * _SWING_ROWS / (3 * len(centred)))
    least = max(_SWINGING, 1 + 2 * _STANDARD_ERRORS * standard_error)
    return np.asarray(_squares(sums) > least * _SWING_ROWS * _squares(centred))


def _persistent(matrix: Array) -> Array:
    if len(matrix) < _STANDARD_ERRORS**2:
        return np.zeros(matrix.shape[1], dtype=bool)
    centred = _centred(matrix)
    lagged = np.einsum("ij,ij->j", centred[1:], centred[:-1])
    least = max(_PERSISTENT, _STANDARD_ERRORS / np.sqrt(len(matrix)))
    return np.asarray(lagged > least * _squares(centred)) | _swings(centred)


def _times(data: Data) -> Any:
    """The dates of the rows, if their pandas index or their table has them."""
    index = data.rows.index
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    dated = [at for at in levels if is_instance(at, "pandas", "DatetimeIndex", "PeriodIndex")]
    times = dated[0].asi8 if dated else getattr(data.table, "times", None)
    scan = data.problem.candidates
    if times is None or scan is None or scan.rows is None:
        return times
    return times[scan.rows] if len(times) == scan.source.shape[0] else None


def _in_time_order(times: Array, rows: Any) -> bool:
    steps = np.diff(times[rows[:_MOST_ROWS]])
    return bool((steps > 0).all() or (steps < 0).all())


def _some_candidates(problem: Problem) -> Array:
    """The middle ones, with gaps filled by the mean, since each has gaps of its own."""
    assert problem.candidates is not None
    count = max(_MOST_NUMBERS // len(problem.y), _SAMPLED)
    first = max((problem.shape[1] - count) // 2, 0)
    block = problem.candidates.part(slice(first, first + count)).read().astype(float)
    known = np.isfinite(block)
    shares = known / np.maximum(known.sum(axis=0), 1)
    return np.where(known, block, np.sum(np.where(known, block, 0) * shares, axis=0))


def _clustering(data: Data, options: Options, samples: list[Any], rolling: bool) -> str | None:
    problem, times = data.problem, None if rolling else _times(data)
    if times is None and not rolling:
        return None
    ordered = [rows for rows in samples if times is None or _in_time_order(times, rows)]
    if options.serial:
        return None if len(ordered) == len(samples) else (
            "serial=True takes the rows in the order given, but their dates are out of order or "
            "repeat. Sort them by time, and test each series by itself."
        )  # fmt: skip
    if not ordered:
        return None
    blocks, names = (problem.z, data.z_names) if problem.z else (problem.x, data.x_names)
    if problem.candidates is not None:
        blocks = (_some_candidates(problem)[:, np.newaxis],)
    flags = [_persistent(_matrix(blocks, rows[:_MOST_ROWS])) for rows in ordered]
    if 3 * sum(flagged.any() for flagged in flags) < len(samples):
        return None
    found = np.flatnonzero(np.any(flags, axis=0))
    which = "candidates" if problem.candidates else shortlist((names[j] for j in found), 3)
    return (
        f"The rows are in time order and z is persistent ({which}), so if volatility clusters, as "
        "that of returns does, the test rejects far too often. serial=True allows for that"
        f"{', with chi-squared p-values' * bool(options.method)}, and serial=False says that "
        "there is no clustering."
    )


def _on_fitted(options: Options) -> bool:
    return isinstance(options.z, str) and options.z == "fitted"


def _complete_parts(problem: Problem, rows: Any) -> list[Array]:
    """The first response's y, x, z and controls."""
    parts = (problem.y[:, :, np.newaxis],), problem.x, problem.z, problem.controls
    edges = np.cumsum([width(part) for part in parts[:-1]])
    return np.split(_matrix(sum(parts, ()), rows), edges, axis=1)


def _short_units(problem: Problem, options: Options, rows: Any) -> str | None:
    if not dummies.could_be_short(len(rows), width(problem.x)):
        return None
    y, x, z, controls = _complete_parts(problem, rows)
    lengths = dummies.short_units(x)
    if not len(lengths):
        return None
    y, x, z, controls = map(_centred, (y, x, z, controls))
    x_span = dummies.basis(np.column_stack([np.ones(len(x)), x]))
    if not problem.z:  # the dummies' squares and products add nothing to what they do in x
        z = y - dummies.beyond(x_span, y) if _on_fitted(options) else x
    if not dummies.far_off(x_span, None if isinstance(options.z, Arch) else z, controls):
        return None
    return (
        f"x has dummies for {len(lengths):,} units of as few as {lengths.min()} rows, and with "
        "this z they put chi-squared p-values far off. Pass the units' key as absorb= in place of "
        "the dummies, or use method=Bootstrap()."
    )


def _skew_in_fitted(problem: Problem, samples: list[Any]) -> str | None:
    responses = _evenly(np.arange(problem.y.shape[1]))
    blocks, flags = (problem.y[:, :, np.newaxis], *problem.x), []
    for number in range(max(len(samples), len(responses))):
        matrix = _matrix(blocks, samples[number % len(samples)], responses[number % len(responses)])
        flags.append(len(matrix) > 0 and weak_fit.far_off(*np.hsplit(_centred(matrix), [1])))
    if 3 * sum(flags) < len(flags):
        return None
    return (
        "The regressors explain little and the errors are skewed, so the fitted values are largely "
        "made of the errors and z='fitted' rejects far too often. Use z='x'."
    )


def needs_checking(data: Data, options: Options, rolling: bool) -> bool:
    """Quick, since most calls do not."""
    dated = data.rows.index is not None or getattr(data.table, "times", None) is not None
    least = weak_fit.LEAST_REGRESSORS if _on_fitted(options) else dummies.MANY
    return rolling or dated or len(data.x_names) >= least


def threats(data: Data, options: Options, df: Array, rolling: bool = False) -> list[str]:
    """Sentences for a `ValidityWarning`. `df` is by segment, and 0 where there is no result."""
    samples, found = list(_sampled_rows(data.problem, df > 0)), []
    if not samples:
        return []
    one_series = not (data.problem.units or isinstance(options.z, Arch))
    if one_series and options.serial is not False:
        found.append(_clustering(data, options, samples, rolling))
    if options.method is None and not data.problem.units and data.problem.candidates is None:
        found.append(_short_units(data.problem, options, max(samples, key=len)))
        if _on_fitted(options):
            found.append(_skew_in_fitted(data.problem, samples))
    return [sentence for sentence in found if sentence]


def dropped_from_z(data: Data, segment: int, response: int, count: int) -> list[str]:
    """The names of the `count` columns of the user's z that add least to those before them."""
    problem = data.problem
    rows = problem.rows_of(segment)
    y = (problem.y[:, :, np.newaxis],)
    matrix = _centred(_matrix(y + problem.controls + problem.z, rows, response)[:, 1:])
    basis, shares = np.empty((len(matrix), 0)), []
    for column in matrix.T:
        new = dummies.beyond(basis, column)
        shares.append(np.linalg.norm(new) / (np.linalg.norm(column) + 1e-300))
        if shares[-1] > 1e-6:
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    least = np.argsort(shares[len(data.control_names) :], kind="stable")[:count]
    return [data.z_names[j] for j in np.sort(least)]
