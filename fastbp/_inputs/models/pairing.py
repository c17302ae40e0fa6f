"""Finds a fit's rows in a table, and checks that they are the same rows."""

import re
from collections.abc import Hashable

import numpy as np

from fastbp._common import Array
from fastbp._inputs.keys import read_key
from fastbp._inputs.models.fit import FittedModel
from fastbp._inputs.numbers import NotNumbers, Numbers, read_named
from fastbp._inputs.row_pairing import Rows, Sample
from fastbp._inputs.tables import Table, is_table


def sample_in(fit: FittedModel, table: Table) -> Sample:
    """Return which rows of `table` a fit used.

    A fit of a split sample numbers its rows within its own part, so that part is found first.
    """
    used = fit.sample.used
    name, value = fit.split or ("", None)
    if fit.split is None or used is None or name not in table:
        return fit.sample
    key = read_key("data", name, table, Rows(table.n_rows, None), name)
    wanted = np.full(len(key.levels), True) if value is None else key.levels == value
    part = np.flatnonzero(np.isin(key.row_codes(), np.flatnonzero(wanted)))
    if len(part) != len(used):
        return fit.sample
    return fit.sample._replace(used=np.isin(np.arange(table.n_rows), part[used]))


def _numbers(table: Table, name: Hashable) -> Numbers | None:
    """Return a numeric column of the table, or None if the name gives none."""
    try:
        return read_named("data", [name], table)
    except (NotNumbers, ValueError):
        return None


def _variables(fit: FittedModel) -> dict[Hashable, Array]:
    """Return the fit's y and x, and the columns of its own table that went into them, by name."""
    assert fit.x is not None and fit.x.names is not None and fit.y.names is not None
    found = dict(zip(fit.x.names, fit.x.joined().T, strict=True))
    found[fit.y.names[0]] = fit.y.joined()
    if is_table(fit.table):
        own = Table(fit.table)
        rows = Rows(len(fit.y.joined()), None, fit.sample)
        words = re.findall(r"\w+", " ".join(map(str, found)))
        for name in words:
            if name in own and name not in found and (numbers := _numbers(own, name)):
                found[name] = rows.select(numbers).joined()[:, 0]
    return found


def check_pairing(fit: FittedModel, table: Table, rows: Rows) -> None:
    """Refuse a table whose columns show that its rows are not the fit's, in the fit's order."""
    if fit.x is None:
        return
    variables = _variables(fit)
    named = fit.sample.index is not None or is_table(fit.table)
    if not named:  # a fit of arrays makes its names up, so its y may be any column
        variables = dict.fromkeys(table.names, fit.y.joined())
    by_position = fit.sample.index is None or table.index is None
    strict = named and by_position
    differing = []
    for name, ours in variables.items():
        if name not in table or (numbers := _numbers(table, name)) is None:
            continue
        theirs = rows.select(numbers).joined()[:, 0]
        if theirs.shape != ours.shape:
            return  # another check reports this, if the table is used
        same = np.allclose(theirs, ours, 1e-5, 1e-6 * np.nanstd(ours), equal_nan=True)
        if strict:
            if not same:
                differing.append(name)
        # Otherwise a name may stand for a transformed column, and only distinct values tell.
        elif 2 * len(np.unique(ours)) > len(ours):
            if same:
                return
            if np.isin(ours, numbers.joined()).all():
                differing.append(name)
    if differing:
        raise ValueError(
            f"data: column {differing[0]!r} differs from the fit's, so this table has other "
            "rows or another order; use the table that was fitted, in the same order"
        )
