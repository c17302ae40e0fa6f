"""The candidates of `het_scan`, from a table or from any array that can be sliced."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.data import Data
from fastbp._inputs.numbers import column_names, read_named, read_numbers
from fastbp._inputs.tables import Table, coordinates, is_table
from fastbp._problems.candidates import Candidates
from fastbp._problems.stores import Store
from fastbp._types import ArrayLike, CandidatesLike

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd
    import xarray as xr


class _Source(NamedTuple):
    array: Any  # of any library; it has a shape, and can be sliced by rows and columns
    names: list[Hashable] | None = None  # of the columns
    row_labels: pd.Index | None = None


class _TableColumns:
    """Some columns of a table, as an array that converts only what is sliced from it."""

    def __init__(self, table: Table, names: Sequence[Hashable]) -> None:
        self._table = table
        self._names = names
        for name in names:
            table.check("candidates", name)
        n_rows = len(table.column("candidates", names[0])) if names else 0
        self.shape = n_rows, len(names)

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        _, columns = where
        return read_named("candidates", self._names[columns], self._table).joined()


def _chunk_widths(array: object) -> int | tuple[int, ...] | None:
    """Return the columns in each chunk of a Dask, Zarr, HDF5 or xarray array, if it has chunks."""
    chunks = getattr(array, "chunks", None)
    if chunks is None and is_instance(array, "xarray", "Variable"):
        return array.encoding.get("preferred_chunks", {}).get(array.dims[1])
    return chunks[1] if isinstance(chunks, tuple) else None


def _from_xarray(array: xr.DataArray) -> _Source:
    names = coordinates(array, 1)
    variable = array.variable
    # Asking for the data of a file that is not yet read would load all of it.
    unread = variable.chunks is None and not variable._in_memory
    source = variable if unread else variable.data
    return _Source(source, None if names is None else list(names), coordinates(array))


def _loaded(lazy: dd.DataFrame | dd.Series) -> pd.DataFrame | pd.Series | dict[Hashable, ArrayLike]:
    """Load a Dask table. Its index is dropped if it repeats, as when partitions count from 0."""
    loaded = lazy.compute()
    if loaded.index.is_unique:
        return loaded
    frame = loaded.to_frame() if loaded.ndim == 1 else loaded
    return {name: column.array for name, column in frame.items()}


def _source(candidates: CandidatesLike, data: Data) -> _Source:
    """Return the candidates as a two-dimensional array that can be sliced, with its labels."""
    names = column_names(candidates)
    if names is not None and data.table is not None:
        return _Source(_TableColumns(data.table, names), list(names), data.table.index)
    if is_instance(candidates, "dask.dataframe", "DataFrame", "Series"):
        # Its partitions are rows, so no candidate is whole before all of them are read.
        candidates = _loaded(candidates)
    if is_table(candidates) or isinstance(candidates, dict):
        table = Table(candidates)
        return _Source(_TableColumns(table, table.names), table.names, table.index)
    kind = getattr(getattr(candidates, "dtype", None), "kind", None)
    numeric = len(getattr(candidates, "shape", ())) == 2 and kind in ("b", "i", "u", "f")
    if numeric and is_instance(candidates, "xarray", "DataArray"):
        return _from_xarray(candidates)
    if numeric and not hasattr(candidates, "toarray"):  # a sparse matrix is refused below
        return _Source(candidates)
    read = read_numbers("candidates", cast(ArrayLike, candidates), None)
    values = read.joined()
    if values.ndim not in (1, 2):
        raise ValueError(f"candidates must have shape (rows, candidates), not {values.shape}")
    index = coordinates(candidates) if read.index is None else read.index
    return _Source(values.reshape(len(values), -1), read.names, index)


def _read_code(missing: float | None, dtype: np.dtype | None) -> float | None:
    """Check the code that marks a gap, and return it as one of Python's own numbers.

    NumPy compares such a number in the candidates' type, without converting the candidates.
    """
    if isinstance(missing, bool) or not isinstance(missing, numbers.Real | None):
        raise TypeError(f"missing must be the number that marks a gap, or None, not {missing!r}")
    if missing is not None and getattr(dtype, "kind", None) in ("i", "u"):
        limits = np.iinfo(dtype)
        code = float(missing)
        if code < limits.min or code > limits.max:
            raise ValueError(
                f"missing is {missing}, which candidates of dtype {dtype} cannot hold; give the "
                "code that marks a gap in them"
            )
    return missing.item() if isinstance(missing, np.generic) else missing


def add_candidates(
    data: Data,
    candidates: CandidatesLike,
    in_mean: bool,
    missing: float | None,
    impute: bool,
    nan_policy: str,
) -> list[Any] | None:
    """Make `data` a scan of the rows that some response can use. Return the candidates' names."""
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
