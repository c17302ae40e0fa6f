"""Looks at a few of a call's regressions for what makes their p-values invalid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance, shortlist
from fastbp._inputs.data import Data
from fastbp._options import Arch, Options
from fastbp._problems.problem import Blocks, Problem

# So many segments, or candidates, are looked at, and so many rows of each.
_SAMPLED, _MOST_ROWS = 8, 20_000
# A column is persistent from this lag-1 autocorrelation on, if that is this many standard errors.
# Daily and monthly factor returns stay under 0.3.
_PERSISTENT, _STANDARD_ERRORS = 0.6, 4
# Dummies can do harm only if there are this many.
_MANY_DUMMIES = 5
# Short units that shift the statistic by this many standard deviations take a 5% test past 12%.
_HARMFUL_SHIFT = 0.5
# When Z is not made of the dummies, it takes this share of the rows in units this short.
_HARMFUL_SHARE, _SHORT = 0.3, 4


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


def _persistent(matrix: Array) -> Array:
    if len(matrix) < _STANDARD_ERRORS**2:
        return np.zeros(matrix.shape[1], dtype=bool)
    centred = _centred(matrix)
    lagged = np.einsum("ij,ij->j", centred[1:], centred[:-1])
    least = max(_PERSISTENT, _STANDARD_ERRORS / np.sqrt(len(matrix)))
    return np.asarray(lagged > least * np.einsum("ij,ij->j", centred, centred))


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
    blocks, names = (problem.z, data.z_names) if problem.z else (problem.x, data.x_names)
    if problem.candidates is not None:
        count = problem.shape[1]
        middle = slice(count // 2, count // 2 + _SAMPLED)
        blocks = (problem.candidates.part(middle).read()[:, np.newaxis],)
    flags = [_persistent(_matrix(blocks, rows[:_MOST_ROWS])) for rows in ordered]
    if not flags or 3 * sum(flagged.any() for flagged in flags) < len(samples):
        return None
    found = np.flatnonzero(np.any(flags, axis=0))
    which = "candidates" if problem.candidates else shortlist((names[j] for j in found), 3)
    return (
        f"The rows are in time order and z is persistent ({which}), so if volatility clusters, as "
        "that of returns does, the test rejects far too often. serial=True allows for that"
        f"{', with chi-squared p-values' * bool(options.method)}, and serial=False says that "
        "there is no clustering."
    )


def _short_units(data: Data, options: Options, rows: Any, df: int) -> str | None:
    """A unit's residuals are tied by its dummy, which χ² takes no account of."""
    if len(rows) > _MOST_ROWS * len(data.x_names) // 100:  # too few dummies to be short
        return None
    x = _matrix(data.problem.x, rows)
    sizes = np.count_nonzero(x, axis=0)[((x == 0) | (x == 1)).all(axis=0)]
    sizes = sizes[(sizes > 1) & (sizes < len(x) / _MANY_DUMMIES)]
    if isinstance(options.z, str) and options.z != "fitted":
        harmful = np.sum(1 / (sizes - 1)) > _HARMFUL_SHIFT * np.sqrt(2 * df)
    else:
        harmful = sizes[sizes <= _SHORT].sum() > _HARMFUL_SHARE * len(x)
    if len(sizes) < _MANY_DUMMIES or not harmful:
        return None
    return (
        f"x has dummies for {len(sizes):,} units of about {np.median(sizes):.0f} rows, and with "
        "those chi-squared p-values are far too small. Pass the units' key as absorb= in place of "
        "the dummies, or use method=Bootstrap()."
    )


def needs_checking(data: Data, options: Options, rolling: bool) -> bool:
    """Quick, since most calls do not."""
    dated = data.rows.index is not None or getattr(data.table, "times", None) is not None
    return rolling or dated or len(data.x_names) >= _MANY_DUMMIES


def threats(data: Data, options: Options, df: Array, rolling: bool = False) -> list[str]:
    """Sentences for a `ValidityWarning`. `df` is by segment, and 0 where there is no result."""
    samples, found = list(_sampled_rows(data.problem, df > 0)), []
    if not samples:
        return []
    one_series = not (data.problem.units or isinstance(options.z, Arch))
    if one_series and options.serial is not False:
        found.append(_clustering(data, options, samples, rolling))
    if options.method is None and len(data.x_names) >= _MANY_DUMMIES:
        found.append(_short_units(data, options, max(samples, key=len), int(df.max())))
    return [sentence for sentence in found if sentence]


def dropped_from_z(data: Data, segment: int, response: int, count: int) -> list[str]:
    """The names of the `count` columns of the user's z that add least to those before them."""
    problem = data.problem
    rows = problem.rows_of(segment)
    y = (problem.y[:, :, np.newaxis],)
    matrix = _centred(_matrix(y + problem.controls + problem.z, rows, response)[:, 1:])
    basis, shares = np.empty((len(matrix), 0)), []
    for column in matrix.T:
        new = column - basis @ (basis.T @ column)
        shares.append(np.linalg.norm(new) / (np.linalg.norm(column) + 1e-300))
        if shares[-1] > 1e-6:
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    least = np.argsort(shares[len(data.control_names) :], kind="stable")[:count]
    return [data.z_names[j] for j in np.sort(least)]
