"""What every library's reader returns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from fastbp._common import Array
from fastbp._inputs.keys import contains, read_key
from fastbp._inputs.limits import MAX_COLUMNS
from fastbp._inputs.models.refusals import refusal
from fastbp._inputs.numbers import Numbers
from fastbp._inputs.row_pairing import Rows, Sample
from fastbp._inputs.variables import dummies
from fastbp._notes import Note, note
from fastbp._problems.groups import Key
from fastbp._types import TableLike

if TYPE_CHECKING:
    import pandas as pd

# A level of T rows gives them a leverage of 1 / T. The test's level is off if that is large on
# average, or if its squared deviations add up to much.
_MOST_LEVERAGE = 0.1
_MOST_UNEVENNESS = 2


class FittedModel(NamedTuple):
    """A model's data before any weighting or demeaning, on the rows that it used."""

    y: Numbers
    x: Numbers | None  # without a constant; None if y holds the residuals of a time series
    sample: Sample
    intercept: bool = False
    weights: Array | None = None
    table: TableLike | None = (
        None  # where names are looked up; it may hold rows that the model left out
    )
    absorb: Array | None = None  # each row's key, in the set of effects that has most levels
    dummies: tuple[Numbers, ...] = ()  # for the other sets of effects
    cluster: list[Array] | None = None  # each row's keys, if the fit's covariance is clustered
    split: tuple[str, object] | None = None  # the column and value that chose its part of a table
    notes: tuple[Note, ...] = ()

    def with_effects(self, result: object, effects: Sequence[pd.Series | pd.Index | Array]) -> Self:
        """Absorb the set of effects that has most levels, and make dummies of the others.

        Each of `effects` has a key for each row. `result` is the fit, which an error names.
        """
        if not effects:
            return self
        keys = [read_key("y", each, None, Rows(len(each), None), "effect") for each in effects]
        units, *others = sorted(keys, key=lambda key: -len(key.levels))
        others = [key for key in others if not contains(key.row_codes(), units.row_codes())]
        if sum(len(key.levels) for key in others) > MAX_COLUMNS:
            raise refusal(result, "effects")
        notes = [note("short_levels", name=key.name) for key in others if _has_short_levels(key)]
        notes += [note("effects_as_dummies", name=key.name, absorbed=units.name) for key in others]
        columns = tuple(dummies("x", key) for key in others)
        return self._replace(absorb=units.row_codes(), dummies=columns, notes=tuple(notes))

    def with_random_intercept(self, result: object, groups: pd.Series | pd.Index | Array) -> Self:
        """Absorb the groups of a random intercept as fixed effects, and note that."""
        return self.with_effects(result, [groups])._replace(notes=(note("random_intercepts"),))

    def with_clusters(self, keys: npt.ArrayLike | None) -> Self:
        """Add the fit's clusters. `keys` has one or two columns, or is None if they are lost."""
        n = len(self.y.parts[0])
        keys = np.asarray(keys)
        if keys.shape in ((n,), (n, 1), (n, 2)):
            return self._replace(cluster=list(keys.reshape(n, -1).T))
        return self.with_note("lost_clusters")

    def with_note(self, code: str) -> Self:
        return self._replace(notes=(*self.notes, note(code)))


def linear_fit(
    y: npt.ArrayLike,
    y_name: Hashable,
    x: npt.ArrayLike,
    x_names: Iterable[Hashable],
    sample: Sample,
    weights: npt.ArrayLike | None,
    table: TableLike | None,
) -> FittedModel:
    """Describe a linear fit, with its constant taken out of x.

    If there is no `table`, the names in z are looked up among the regressors.
    """
    x = np.asarray(x, dtype=float)
    names = [str(name) for name in x_names]
    ones = np.flatnonzero((x == 1).all(axis=0))
    if len(ones):
        x = np.delete(x, ones[0], axis=1)
        del names[ones[0]]
    return FittedModel(
        y=Numbers([np.ravel(y)], [y_name], sample.index),
        x=Numbers([x], list(names), sample.index),
        sample=sample,
        intercept=bool(len(ones)),
        weights=None if weights is None else np.ravel(weights),
        table=dict(zip(names, x.T, strict=True)) if table is None else table,
    )


def _has_short_levels(key: Key) -> bool:
    leverage = 1 / np.bincount(key.row_codes())[key.row_codes()]
    return bool(leverage.mean() > _MOST_LEVERAGE or key.n * leverage.var() > _MOST_UNEVENNESS)


def series_fit(residuals: pd.Series | Array, name: str) -> FittedModel:
    """Describe a time-series fit by its residuals, without the gaps at their start and end."""
    values = np.asarray(residuals, dtype=float)
    known = ~np.isnan(values)
    started = np.cumsum(known) > 0
    unfinished = np.cumsum(known[::-1])[::-1] > 0
    used = started & unfinished
    index = residuals.index[used] if hasattr(residuals, "index") else None
    return FittedModel(Numbers([values[used]], [name], index), None, Sample(index, used))
