"""Timing on a noisy machine, and the figures that show it."""

import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Work = Callable[[], Any]
# The header, and then each row as it is measured.
Table = Iterator[list[str]]

SMOKE = bool(os.environ.get("FASTBP_SMOKE"))
# BLAS threads spin for this many seconds after their work, and would take a core from a rival.
BLAS_SPIN = 0.15
# Rivals take turns for this many seconds, and at least this many turns each.
_SECONDS = 3
_FEWEST_TURNS = 3


def once(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _in_turns(works: list[Work], pause: float) -> np.ndarray:
    """Return the seconds of each work in alternating turns, (turns, works)."""
    turns: list[list[float]] = []
    deadline = time.perf_counter() + _SECONDS
    while len(turns) < _FEWEST_TURNS or time.perf_counter() < deadline:
        turns.append([once(work) for work in works])
        if SMOKE:
            break
        time.sleep(pause)
    return np.array(turns)


def typical(work: Work) -> float:
    """Return the median seconds of some work."""
    return float(np.median(_in_turns([work], pause=0)))


def race(first: Work, second: Work, pause: float = 0) -> tuple[float, float]:
    """Time two rivals in turns, and return their seconds in the turn with the median ratio.

    The machine's speed drifts, so only times from the same turn can be compared. Each turn is
    followed by a `pause`, in seconds.
    """
    turns = _in_turns([first, second], pause)
    by_ratio = np.argsort(turns[:, 0] / turns[:, 1])
    one, other = turns[by_ratio[len(turns) // 2]]
    return one, other


def peak_bytes(work: Work) -> tuple[Any, int]:
    """The result, and the most memory held at once. The kernels take all theirs through NumPy."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds * 1e9)} ns"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def times(ratio: float) -> str:
    return f"**{figure(ratio)}×**"
