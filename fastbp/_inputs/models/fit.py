"""What every library's reader returns."""

from typing import Any, NamedTuple, Self

import numpy as np

from fastbp._common import Array
from fastbp._inputs.keys import contains, read_key
from fastbp._inputs.limits import MAX_COLUMNS
from fastbp._inputs.models.refusals import refusal
from fastbp._inputs.numbers import Numbers
from fastbp._inputs.row_pairing import Rows, Sample
from fastbp._inputs.variables import dummies
from fastbp._notes import Note, note
from fastbp._problems.groups import Key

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
    table: Any = None  # where names are looked up; it may hold rows that the model left out
    absorb: Array | None = None  # each row's key, in the set of effects that has most levels
    dummies: tuple[Numbers, ...] = ()  # for the other sets of effects
    cluster: list[Array] | None = None  # each row's keys, if the fit's covariance is clustered
    split: tuple[str, Any] | None = None  # the column and value that chose its part of a table
    notes: tuple[Note, ...] = ()

    def with_effects(self, result: Any, effects: list[Any]) -> Self:
        """Absorbs the set of effects that has most levels, and makes dummies of the others."""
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

    def with_random_intercept(self, result: Any, groups: Any) -> Self:
        return self.with_effects(result, [groups])._replace(notes=(note("random_intercepts"),))

    def with_clusters(self, keys: Any) -> Self:
        """Add the fit's clusters. `keys` has one or two columns, or is None if they are lost."""
        n = len(self.y.parts[0])
        keys = np.asarray(keys)
        if keys.shape in ((n,), (n, 1), (n, 2)):
            return self._replace(cluster=list(keys.reshape(n, -1).T))
        return self.with_note("lost_clusters")

    def with_note(self, code: str) -> Self:
        return self._replace(notes=(*self.notes, note(code)))


def linear_fit(
    y: Any, y_name: Any, x: Any, x_names: Any, sample: Sample, weights: Any, table: Any
) -> FittedModel:
    """Takes the constant out of x. Without a table, names are those of the regressors."""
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


def series_fit(residuals: Any, name: str) -> FittedModel:
    """A time series' residuals, from the first to the last that the model computed."""
    values = np.asarray(residuals, dtype=float)
    known = ~np.isnan(values)
    started = np.cumsum(known) > 0
    unfinished = np.cumsum(known[::-1])[::-1] > 0
    used = started & unfinished
    index = residuals.index[used] if hasattr(residuals, "index") else None
    return FittedModel(Numbers([values[used]], [name], index), None, Sample(index, used))
