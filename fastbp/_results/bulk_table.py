"""The columns of a tidy table. Released ones keep their names and order; new ones go last."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fastbp._results.fields import BulkFields
from fastbp._results.tidy import Labels, TidyColumns, unused_name
from fastbp._status import Status

# The catalogue's variants, by the format version that first had their columns.
_VARIANTS_OF_VERSION_1 = slice(3)
_VARIANTS_OF_VERSION_2 = slice(3, 4)
_LATER_VARIANTS = slice(4, None)
_NamedColumns = Iterator[tuple[str, ArrayLike]]


def _variant_columns(results: BulkFields, which: slice) -> _NamedColumns:
    for name, variant in list(results._variants().items())[which]:
        yield name, variant.statistic
        yield f"{name}_pvalue", variant.pvalue


def _one_for_each(results: BulkFields, field: str, names: tuple[str, ...]) -> _NamedColumns:
    """Split a field along its last axis, into a column for each of `names`."""
    values = getattr(results, field)
    return ((f"{field}_{name}", values[..., j]) for j, name in enumerate(names))


def _version_1(results: BulkFields) -> _NamedColumns:
    """Yield the columns that the first release had, apart from the keys and the status."""
    fields = ["statistic", "pvalue", "df", "nobs"]
    if results._description.detail == "brief":
        yield from ((name, getattr(results, name)) for name in fields)
        return
    fields += ["beta", "sigma2", "n_iter"]
    if results.n_valid is not None:
        fields += ["pvalue_se", "n_valid", "n_failed"]
    yield from ((name, getattr(results, name)) for name in fields)
    yield from _variant_columns(results, _VARIANTS_OF_VERSION_1)
    yield from _one_for_each(results, "coef", results.coef_names)
    yield from _one_for_each(results, "stderr", results.coef_names)


def _added(results: BulkFields) -> _NamedColumns:
    """Yield the columns that later releases added, in the order of their release."""
    yield from _variant_columns(results, _VARIANTS_OF_VERSION_2)
    if getattr(results, "n_outliers", None) is not None:
        yield "n_outliers", results.n_outliers
    if results._estimates is not None:
        yield from _one_for_each(results, "effect", results.z_names)
        yield from _one_for_each(results, "effect_stderr", results.z_names)
        yield from _one_for_each(results, "robust_stderr", results.coef_names)
        yield from _one_for_each(results, "factor", results.z_names)
    description = results._description
    if description.detail != "brief" and (description.method or description.saddlepoint):
        yield "chi2_pvalue", results.chi2_pvalue
    yield from _variant_columns(results, _LATER_VARIANTS)


def _add(named: _NamedColumns, columns: TidyColumns) -> None:
    """Append flat copies of the `named` columns, and rename any whose name is taken."""
    for name, values in named:
        flat = np.asarray(values).flatten()
        if flat.dtype == np.int32:  # as brief results hold their counts
            flat = flat.astype(np.int64)
        columns[unused_name(name, columns)] = flat


def table_columns(results: BulkFields) -> TidyColumns:
    """Return the whole table: the keys, the status, and then the numbers."""
    statuses = np.array([status.name for status in Status], dtype=object)
    columns: TidyColumns = {"status": Labels("status", statuses, results.status.ravel())}
    _add(_version_1(results), columns)
    keys: TidyColumns = {}
    if results._axes.kind == "path":
        keys["beta"] = columns.pop("beta", results.beta.flatten())
    else:
        for key in results._keys(np.arange(results.status.size)):
            keys[unused_name(key.name, keys | columns)] = key
    columns = keys | columns
    _add(_added(results), columns)
    return columns
