"""The candidates of `het_scan`, from a table or from any array that can be sliced."""

import math
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._inputs.data import Data
from fastbp._inputs.numbers import listed_names, read_named, read_numbers
from fastbp._inputs.tables import Table, is_table
from fastbp._problems.candidates import Candidates


class _TableColumns:
    """Some columns of a table, as an array that converts only what is sliced from it."""

    def __init__(self, table: Table, names: list[Any]) -> None:
        self._table, self._names = table, names
        for name in names:
            table.check("candidates", name)
        self.shape = len(table.column("candidates", names[0])) if names else 0, len(names)

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        _, columns = where
        return read_named("candidates", self._names[columns], self._table).joined()


def _source(candidates: Any, data: Data) -> tuple[Any, list[Any] | None, Any]:
    """An array, the names of its columns, and the pandas index of its rows."""
    names = [candidates] if isinstance(candidates, str) else listed_names(candidates)
    if names is not None and data.table is not None:
        return _TableColumns(data.table, names), names, data.table.index
    if is_table(candidates) or isinstance(candidates, dict):
        table = Table(candidates)
        return _TableColumns(table, table.names), table.names, table.index
    kind = getattr(getattr(candidates, "dtype", None), "kind", None)
    numeric = len(getattr(candidates, "shape", ())) == 2 and kind in ("b", "i", "u", "f")
    if numeric and not hasattr(candidates, "toarray"):  # a sparse matrix is refused below
        return candidates, None, None
    numbers = read_numbers("candidates", candidates, None)
    values = numbers.joined()
    if values.ndim not in (1, 2):
        raise ValueError(f"candidates must have shape (rows, candidates), not {values.shape}")
    return values.reshape(len(values), -1), numbers.names, numbers.index


def _usable_rows(data: Data, omit: bool) -> Array:
    problem = data.problem
    usable = ~np.isnan(problem.y[:, 0]) if omit else np.ones(data.rows.n, dtype=bool)
    for block in problem.design_blocks() if omit else ():
        usable &= ~np.isnan(block).any(axis=(1, 2))
    for block in problem.weights:
        usable &= block[:, 0, 0] != 0
    return np.asarray(usable)


def add_candidates(data: Data, candidates: Any, in_mean: bool, nan_policy: str) -> list[Any] | None:
    """Make `data` a scan, on just the rows that every candidate could use. Returns their names."""
    source, names, index = _source(candidates, data)
    n, m = source.shape
    if math.isnan(n + m):  # a Dask array after a filter
        raise ValueError("candidates has an unknown shape; call its compute_chunk_sizes() first")
    if not m:
        raise ValueError("candidates has no columns; give it at least one")
    rows = data.rows.among(n, index)
    if rows is None:
        hint = "; observations run down axis 0, so pass candidates.T" * (m == data.rows.n)
        data.rows.check("candidates", n, index, hint)
    usable = _usable_rows(data, nan_policy != "propagate")
    problem = data.problem.with_arrays(lambda array: np.asarray(array, dtype=float))
    if not usable.all():
        problem = problem.with_arrays(lambda array: array[usable])
        rows = np.flatnonzero(usable) if rows is None else rows[usable]
    problem.candidates = Candidates(source, range(m), in_mean, rows, nan_policy == "raise")
    data.problem = problem
    return names
