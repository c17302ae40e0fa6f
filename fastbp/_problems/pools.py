"""Finds the regressions that can share one Monte Carlo simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._problems.problem import Problem

# Gaps are looked for in this many responses at a time, which bounds the temporary arrays.
_RESPONSES_AT_ONCE = 1024


class Pool(NamedTuple):
    """Responses of one segment whose replicates are the same."""

    segment: int
    responses: Array


def by_usable_rows(problem: Problem, responses: Array, omit: bool) -> list[Array]:
    """Split some columns of y into sets whose regressions use the same rows."""
    sets: dict[bytes, list[int]] = {}
    for first in range(0, len(responses), _RESPONSES_AT_ONCE):
        some = responses[first : first + _RESPONSES_AT_ONCE]
        patterns = np.packbits(problem.of_columns(some).usable(omit).T, axis=1)
        for response, pattern in zip(some, patterns, strict=True):
            sets.setdefault(pattern.tobytes(), []).append(response)
    return [np.array(members) for members in sets.values()]


def shared_pools(problem: Problem, segment: int, ok: Array, nobs: Array) -> Iterator[Pool]:
    """Yield the pools of two or more responses in a segment whose design they share.

    `ok` and `nobs` have an entry for each response.
    """
    responses = np.flatnonzero(ok)
    rows = problem.rows_of(segment)
    n_rows = len(problem.y[rows]) if isinstance(rows, slice) else len(rows)
    has_gaps = nobs[responses] < n_rows
    sets = [responses[~has_gaps]]
    if has_gaps.any():
        within = problem.with_arrays(lambda array: array[rows])
        sets += by_usable_rows(within, responses[has_gaps], omit=True)
    return (Pool(segment, members) for members in sets if len(members) > 1)
