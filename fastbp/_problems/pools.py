"""Finds the regressions that can share one Monte Carlo simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._problems.problem import Problem

# Responses whose gaps are looked for at a time, which bounds the temporary arrays.
_SCAN = 1024


class Pool(NamedTuple):
    """Responses of one segment whose replicates are the same."""

    segment: int
    responses: Array


def _gap_patterns(problem: Problem, segment: int, responses: Array) -> Array:
    """A number for each response, equal where the rows that they use are."""
    rows = problem.rows_of(segment)
    y = problem.y[rows]
    usable = np.ones(len(y), dtype=bool)
    for block in problem.x + problem.z:
        usable &= ~np.isnan(block[rows]).any(axis=(1, 2))
    for block in problem.weights:
        usable &= block[rows][:, 0, 0] > 0
    numbers: dict[bytes, int] = {}
    patterns = []
    for first in range(0, len(responses), _SCAN):
        gaps = np.packbits(np.isnan(y[:, responses[first : first + _SCAN]][usable]).T, axis=1)
        patterns += [numbers.setdefault(row.tobytes(), len(numbers)) for row in gaps]
    return np.array(patterns)


def shared_pools(problem: Problem, segment: int, ok: Array, nobs: Array) -> Iterator[Pool]:
    """Pools of two or more in a segment with a shared design. `ok` and `nobs` are per response."""
    responses = np.flatnonzero(ok)
    patterns = np.zeros(len(responses), dtype=np.int64)
    rows = problem.rows_of(segment)
    length = len(problem.y[rows]) if isinstance(rows, slice) else len(rows)
    gappy = nobs[responses] < length
    if gappy.any():
        patterns[gappy] = 1 + _gap_patterns(problem, segment, responses[gappy])
    order = np.argsort(patterns, kind="stable")
    for members in np.split(responses[order], np.flatnonzero(np.diff(patterns[order])) + 1):
        if len(members) > 1:
            yield Pool(segment, members)
