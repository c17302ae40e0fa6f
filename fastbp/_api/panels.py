"""Groups and windows of a table in memory."""

import numpy as np

from fastbp._api.bulk import bulk_results
from fastbp._api.shares import RowLabels
from fastbp._common import Array, is_instance
from fastbp._inputs.clock import read_time
from fastbp._inputs.column_kinds import objects
from fastbp._inputs.data import Data, read_data
from fastbp._inputs.formula.row_dependence import refuse_row_order
from fastbp._inputs.keys import read_groups, read_key
from fastbp._inputs.times import read_step, read_window
from fastbp._options import Options, whole_number
from fastbp._problems.frames import plan_frames
from fastbp._problems.groups import Key, combine, group_segments, group_streams
from fastbp._problems.windows import Step, Window, Windows, is_every_row, plan_windows
from fastbp._results.axes import Axes, Geometry
from fastbp._results.bulk import HetResults
from fastbp._results.tidy import Labels
from fastbp._spelling import spelled
from fastbp._types import ColumnsLike, ResponseLike, SpanLike


def response_labels(data: Data) -> Labels:
    positions = np.arange(data.problem.y.shape[1])
    names = positions if data.y_names is None else objects(data.y_names)
    return Labels("response", names, positions)


def _labels(key: Key) -> Labels:
    return Labels(key.name, key.levels, key.row_codes())


class _Times:
    """Labels each row of the input by its time."""

    def __init__(self, key: Key) -> None:
        self._key = key

    def __getitem__(self, row: int) -> object:
        return self._key.levels[self._key.row_codes()[row]]


def _row_labels(data: Data, keys: list[Key], time_key: Key | None = None) -> RowLabels:
    """Label the rows for a summary: by time, or else by the index, or else by position."""
    if time_key is not None:
        return _Times(time_key)
    index = data.rows.index
    if index is None or index.name in [key.name for key in keys]:
        return range(data.rows.n)
    return index


def _refuse_unplaced(unplaced: int, arguments: str, options: Options) -> None:
    if unplaced and options.nan_policy == "raise":
        raise ValueError(
            f"{arguments} is missing in {unplaced:,} rows, and {spelled('nan_policy')} is 'raise'; "
            "use 'omit' to leave such rows out"
        )


def _check_formulas(data: Data) -> None:
    for formula, table in data.formulas:
        refuse_row_order(formula, table)


def run_grouped(
    y: ResponseLike, x: ColumnsLike | None, groups: ColumnsLike, options: Options
) -> tuple[HetResults, int]:
    """Return the results, and the number of rows that belong to no group."""
    data = read_data(y, x, options)
    _check_formulas(data)
    joint, labels = combine(read_groups(groups, data.table, data.rows))
    problem = data.problem
    problem.starts, problem.stops, problem.order = group_segments(joint)
    unplaced = data.rows.n - int(problem.lengths().sum())
    _refuse_unplaced(unplaced, spelled("groups"), options)
    responses = response_labels(data) if data.many else None
    axes = Axes("grouped", [_labels(key) for key in labels], responses, n_group_keys=len(labels))
    streams = None if options.method is None else group_streams(labels)
    row_labels = _row_labels(data, labels)
    return bulk_results(data, options, axes, streams=streams, row_labels=row_labels), unplaced


def _window_labels(data: Data, rows: Array | slice, taken: list[str]) -> list[Labels]:
    """Without `time`, a window is labelled by its last row: its index, or else its number."""
    index = data.rows.index
    if is_instance(index, "pandas", "MultiIndex"):
        free = [j for j, name in enumerate(index.names) if name not in taken]
        levels = map(index.get_level_values, free)
        keys = [read_key("index", level, data.table, data.rows, "row") for level in levels]
        if keys:
            return [_labels(key.take(rows)) for key in keys]
    positions = np.arange(data.rows.n)
    if index is None or index.nlevels > 1 or index.name in taken:
        return [Labels("row", positions, positions[rows])]
    dated = is_instance(index, "pandas", "DatetimeIndex", "PeriodIndex")
    default = "time" if dated else "row"
    name = default if index.name is None else str(index.name)
    return [Labels(name, index.to_numpy(), positions[rows])]


def _narrow(counts: Array) -> Array:
    """Convert the counts to the smallest type that holds them."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))


def _geometry(windows: Windows, window: Window, step: Step, data: Data) -> Geometry:
    """Describe the windows. That takes arrays only if they vary or are out of the input's order."""
    lengths = window if isinstance(window, int | None) else _narrow(windows.stops - windows.starts)
    steps = step if isinstance(step, int) else _narrow(np.diff(windows.stops, prepend=0))
    slots = None if windows.slots is None else _narrow(windows.slots)
    response = data.y_names[0] if data.y_names else 0
    return Geometry(slots, windows.heads, lengths, steps, response)


def _read_min_nobs(min_nobs: int | None, window: Window) -> int:
    """By default a window of rows must be full, and any other window may have few rows."""
    if min_nobs is None:
        return window if isinstance(window, int) else 0
    min_nobs = whole_number("min_nobs", min_nobs, 0)
    if isinstance(window, int) and min_nobs > window:
        raise ValueError(
            f"{spelled('min_nobs')} is {min_nobs}, more than the window of {window} can hold"
        )
    return min_nobs


def run_rolling(
    y: ResponseLike,
    x: ColumnsLike | None,
    given_window: SpanLike | None,
    given_step: SpanLike,
    min_nobs: int | None,
    groups: ColumnsLike | None,
    time: ColumnsLike | None,
    options: Options,
) -> tuple[HetResults, int]:
    """Return the results, and the number of rows that have no group or no time."""
    window = read_window(given_window)
    step = read_step(given_step)
    min_nobs = _read_min_nobs(min_nobs, window)
    data = read_data(y, x, options)
    keys = [] if groups is None else read_groups(groups, data.table, data.rows)
    time_key, clock = read_time(time, window, step, data, bool(keys)) or (None, None)

    codes = None
    streams = None
    if keys:
        joint, labels = combine(keys)
        codes = joint.row_codes()
    if options.method is not None:
        streams = group_streams(labels) if keys else np.zeros(1, dtype=np.int64)
    windows = plan_windows(data.rows.n, window, step, codes, clock, streams)
    _refuse_unplaced(windows.unplaced, f"{spelled('groups')} or {spelled('time')}", options)
    if keys or windows.order is not None:
        _check_formulas(data)
    problem = data.problem
    rows = windows.rows
    problem.starts = windows.starts
    problem.stops = windows.stops
    problem.order = windows.order

    window_labels = [_labels(key.take(rows)) for key in keys]
    if time_key is None:
        window_labels += _window_labels(data, rows, [key.name for key in keys])
    else:
        window_labels.append(_labels(time_key.take(rows)))
    responses = response_labels(data) if data.many else None
    axes = Axes(
        kind="rolling",
        rows=window_labels,
        responses=responses,
        n_group_keys=len(keys),
        warming_up=windows.warming_up,
        geometry=_geometry(windows, window, step, data),
    )
    # With a step the results are fewer than the rows, and only an index can line them up.
    indexed = not is_every_row(step) and data.rows.index is not None and not data.many
    results = bulk_results(
        data,
        options,
        axes,
        min_nobs=min_nobs,
        windows=windows,
        clock=clock,
        frames=plan_frames(windows, window, step, min_nobs),
        streams=windows.streams,
        index=data.rows.index[rows] if indexed else None,
        row_labels=_row_labels(data, keys, time_key),
    )
    return results, windows.unplaced
