"""The candidates of `het_scan`, from a table or from any array that can be sliced."""

import math
import numbers
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.data import Data
from fastbp._inputs.numbers import column_names, read_named, read_numbers
from fastbp._inputs.tables import Table, coordinates, is_table
from fastbp._problems.candidates import Candidates
from fastbp._problems.stores import Store


class _TableColumns:
    """Some columns of a table, as an array that converts only what is sliced from it."""

    def __init__(self, table: Table, names: list[Any]) -> None:
        self._table = table
        self._names = names
        for name in names:
            table.check("candidates", name)
        self.shape = len(table.column("candidates", names[0])) if names else 0, len(names)

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        _, columns = where
        return read_named("candidates", self._names[columns], self._table).joined()


def _chunk_widths(array: Any) -> int | tuple[int, ...] | None:
    """The columns in each chunk of a Dask, Zarr or HDF5 array, or of a file opened by xarray."""
    chunks = getattr(array, "chunks", None)
    if chunks is None and is_instance(array, "xarray", "Variable"):
        return array.encoding.get("preferred_chunks", {}).get(array.dims[1])
    return chunks[1] if isinstance(chunks, tuple) else None


def _from_xarray(array: Any) -> tuple[Any, list[Any] | None, Any]:
    names = coordinates(array, 1)
    variable = array.variable
    # Asking for the data of a file that is not yet read would load all of it.
    unread = variable.chunks is None and not variable._in_memory
    source = variable if unread else variable.data
    return source, None if names is None else list(names), coordinates(array)


def _source(candidates: Any, data: Data) -> tuple[Any, list[Any] | None, Any]:
    """An array, the names of its columns, and the pandas index of its rows."""
    names = column_names(candidates)
    if names is not None and data.table is not None:
        return _TableColumns(data.table, names), names, data.table.index
    if is_instance(candidates, "dask.dataframe", "DataFrame", "Series"):
        # Its partitions are rows, so no candidate is whole before all of them are read.
        candidates = candidates.compute()
        if not candidates.index.is_unique:  # partitions of a file each count from 0
            frame = candidates if is_table(candidates) else candidates.to_frame()
            candidates = {name: column.array for name, column in frame.items()}
    if is_table(candidates) or isinstance(candidates, dict):
        table = Table(candidates)
        return _TableColumns(table, table.names), table.names, table.index
    kind = getattr(getattr(candidates, "dtype", None), "kind", None)
    numeric = len(getattr(candidates, "shape", ())) == 2 and kind in ("b", "i", "u", "f")
    if numeric and is_instance(candidates, "xarray", "DataArray"):
        return _from_xarray(candidates)
    if numeric and not hasattr(candidates, "toarray"):  # a sparse matrix is refused below
        return candidates, None, None
    read = read_numbers("candidates", candidates, None)
    values = read.joined()
    if values.ndim not in (1, 2):
        raise ValueError(f"candidates must have shape (rows, candidates), not {values.shape}")
    index = coordinates(candidates) if read.index is None else read.index
    return values.reshape(len(values), -1), read.names, index


def _read_code(missing: Any, dtype: Any) -> Any:
    """The code for gaps as Python's own number, which NumPy compares in the candidates' type."""
    if isinstance(missing, bool) or not isinstance(missing, numbers.Real | None):
        raise TypeError(f"missing must be the number that marks a gap, or None, not {missing!r}")
    if missing is not None and getattr(dtype, "kind", None) in ("i", "u"):
        limits = np.iinfo(dtype)
        code = float(missing)
        if code < limits.min or code > limits.max:
            raise ValueError(f"missing is {missing}, which candidates of dtype {dtype} cannot hold")
    return missing.item() if isinstance(missing, np.generic) else missing


def add_candidates(
    data: Data, candidates: Any, in_mean: bool, missing: Any, impute: bool, nan_policy: str
) -> list[Any] | None:
    """Make `data` a scan, on just the rows that some response can use. Returns their names."""
    data.rows.check_order("candidates", candidates)
    source, names, index = _source(candidates, data)
    n, m = source.shape
    if math.isnan(n + m):  # a Dask array after a filter
        raise ValueError("candidates has an unknown shape; call its compute_chunk_sizes() first")
    if not m:
        raise ValueError("candidates has no columns; give it at least one")
    if widths := _chunk_widths(source):
        source = Store(source, widths)
    rows = data.rows.among(n, index)
    if rows is None:
        hint = "; observations run down axis 0, so pass candidates.T" if m == data.rows.n else ""
        data.rows.check("candidates", n, index, hint)
    usable = data.problem.usable(omit=nan_policy != "propagate")
    problem = data.problem.with_arrays(lambda array: np.asarray(array, dtype=float))
    if not usable.all():
        kept = usable.any(axis=1)
        problem = problem.with_arrays(lambda array: array[kept])
        rows = np.flatnonzero(kept) if rows is None else rows[kept]
    problem.candidates = Candidates(
        source=source,
        columns=range(m),
        in_mean=in_mean,
        rows=rows,
        refuse_nan=nan_policy == "raise",
        missing=_read_code(missing, getattr(source, "dtype", None)),
        suspects=set(),
        impute=impute,
    )
    data.problem = problem
    return names
