"""Groups neighbouring windows, so that they can share one design in the lanes.

A frame is the rows that a run of consecutive windows span together. The runs start at fixed places
in each series, so a window has the same frame however the work is cut into chunks.
"""

import numpy as np

from fastbp._common import Array
from fastbp._kernels.machine.structs import CELL
from fastbp._problems.windows import Step, Window, Windows

# Each lane goes through all the rows of its frame. That pays while those are at most this many
# times the rows of its window, and the frame has at least this many windows.
_MOST_OVERHEAD = 1.6
_FEWEST_WINDOWS = 5


def _are_close(windows: Windows, window: Window, step: Step) -> bool:
    """Whether a frame is little longer than a window. Spans of time are judged by their median."""
    if window is None:  # expanding
        return True
    length = window if isinstance(window, int) else np.median(windows.stops - windows.starts)
    apart = step if isinstance(step, int) else np.median(np.diff(windows.stops))
    return bool(length + (CELL - 1) * apart <= _MOST_OVERHEAD * length)


def _first_of_each_run(series_starts: Array, count: int) -> Array:
    """Cut each series into runs of one tile's worth of windows, and return where each begins.

    The series have `count` windows in all, and `series_starts` has the first window of each.
    """
    n_runs = (np.diff(series_starts, append=count) + CELL - 1) // CELL
    earlier_runs = np.cumsum(n_runs) - n_runs
    place_in_series = np.arange(n_runs.sum()) - np.repeat(earlier_runs, n_runs)
    return np.asarray(np.repeat(series_starts, n_runs) + CELL * place_in_series)


def plan_frames(windows: Windows, window: Window, step: Step, min_nobs: int) -> Array | None:
    """Return each window's frame, or None if sharing designs would not save time.

    The result is (2, windows), with the frames' starts and then their stops. A window that is too
    short to be tested, or that has too few neighbours, has an empty frame.
    """
    tested = np.flatnonzero(windows.stops - windows.starts >= max(min_nobs, 1))
    if len(tested) < _FEWEST_WINDOWS or not _are_close(windows, window, step):
        return None
    series_starts = np.searchsorted(tested, np.append(0, windows.heads))
    firsts = _first_of_each_run(series_starts, len(tested))
    run_lengths = np.diff(firsts, append=len(tested))
    starts = np.minimum.reduceat(windows.starts[tested], firsts)
    stops = np.maximum.reduceat(windows.stops[tested], firsts)
    stops = np.where(run_lengths < _FEWEST_WINDOWS, starts, stops)
    frames = np.array([windows.stops, windows.stops])
    frame_starts, frame_stops = frames
    frame_starts[tested] = np.repeat(starts, run_lengths)
    frame_stops[tested] = np.repeat(stops, run_lengths)
    return frames
