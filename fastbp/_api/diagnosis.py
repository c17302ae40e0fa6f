"""The work behind `HetResult.summary()`, done only when it is asked for."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels import layout
from fastbp._options import VARIANTS, Arch, Settings
from fastbp._problems.problem import Blocks, Problem
from fastbp._results.single import Diagnosis, HetResult
from fastbp._run.execute import run_single

_SHOWN = 4
# Past this many coefficients the search for roots takes seconds.
_WIDEST_SEARCH = 60


def _matrix(blocks: Blocks, kept: Array | slice) -> Array:
    return np.concatenate([block[kept, 0] for block in blocks], axis=1, dtype=float)


def _standardise(columns: Array) -> Array:
    """In place. A constant column becomes zeros."""
    columns -= columns[0].copy()
    columns /= np.maximum(np.maximum(columns.max(axis=0), -columns.min(axis=0)), 1e-300)
    columns -= columns.mean(axis=0)
    lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
    columns /= np.where(lengths > 0, lengths, 1)
    return columns


def _column_scores(columns: Array, names: list[str], scores: Array, z: Any) -> dict[str, float]:
    """The correlation of the variance score with each column of Z, times sqrt(n)."""
    n, columns = len(scores), _standardise(columns)
    scores = _standardise(scores[:, None].copy())[:, 0] / math.sqrt(n)
    varying = np.flatnonzero(columns.any(axis=0))
    along = scores @ columns
    found = {names[j]: float(along[j]) for j in varying}
    if z in ("white", "squares"):
        # Through matrix products, so that the columns of products are never formed.
        along, squares = columns.T @ (columns * scores[:, None]), columns**2
        variances = squares.T @ squares / n - (columns.T @ columns / n) ** 2
        skews = np.einsum("ij,ij->j", squares, columns) / n
        for j, k in zip(*np.triu_indices(len(names)), strict=True):
            repeats = j == k and variances[j, j] - skews[j] ** 2 < 1e-9  # a dummy's square
            if (z == "white" or j == k) and variances[j, k] > 1e-9 and not repeats:
                name = f"{names[j]}^2" if j == k else f"{names[j]} * {names[k]}"
                found[f"{name} (centred)"] = float(along[j, k] / math.sqrt(variances[j, k]))
    return found


class Source(NamedTuple):
    """A private copy of one regression's data, so that later edits to the input do not reach it."""

    problem: Problem
    settings: Settings
    index: Any

    def fitted(self, result: HetResult) -> Array:
        return np.asarray(self.problem.y[:, 0] - result.resid)

    def standardised(self, result: HetResult) -> Array:
        weights = self.problem.weights
        root = np.sqrt(weights[0][:, 0, 0], dtype=float) if weights else 1.0
        return np.asarray(result.resid * root / math.sqrt(result.sigma2))

    def label(self, row: int) -> Any:
        label: Any = row if self.index is None else self.index[row]
        return np.datetime64(label) if hasattr(label, "to_datetime64") and not label.tz else label

    def _drivers(self, result: HetResult, kept: Array | slice, scores: Array) -> dict[str, float]:
        z = result._description.z
        if isinstance(z, Arch):
            lags = range(1, z.lags + 1)
            columns = np.column_stack([scores[z.lags - lag : -lag] for lag in lags])
            return _column_scores(columns, [f"lag {lag}" for lag in lags], scores[z.lags :], z)
        if isinstance(z, tuple):
            return _column_scores(_matrix(self.problem.z, kept), list(z), scores, z)
        if z == "fitted":
            return _column_scores(self.fitted(result)[kept, None], ["fitted values"], scores, z)
        names = list(result.coef_names[self.problem.intercept :])
        return _column_scores(_matrix(self.problem.x, kept), names, scores, z)

    def _better_pvalue(self, result: HetResult) -> float | None:
        values, counts, _ = run_single(self.problem, self.settings._replace(search=True))
        moved = abs(values[layout.SIGMA2] / result.sigma2 - 1) > 1e-7 + 100 * self.settings.tol
        if counts[layout.STATUS] != layout.OK or not moved:
            return None
        return float(values[layout.PVALUES + VARIANTS.index(result.variant)])

    def diagnose(self, result: HetResult) -> Diagnosis:
        rows = np.flatnonzero(~np.isnan(result.resid))
        kept = rows if len(rows) < len(result.resid) else slice(None)
        standardised, weights = self.standardised(result)[kept], result.robust_weights[kept]
        sizes = np.minimum(np.abs(standardised), 1e100)
        drivers = self._drivers(result, kept, weights * (sizes**2 - 1))
        worst = np.argpartition(-sizes, min(_SHOWN, len(sizes) - 1))[:_SHOWN]
        worst = worst[np.argsort(-sizes[worst])]
        settled = self.settings.search or result.beta == 0
        search = not settled and len(result.coef) <= _WIDEST_SEARCH
        return Diagnosis(
            drivers=sorted(drivers.items(), key=lambda item: -abs(item[1]))[:_SHOWN],
            outliers=[(self.label(rows[i]), standardised[i], weights[i]) for i in worst],
            n_outliers=int(np.count_nonzero(sizes > 3)),
            searched=settled or search,
            better_pvalue=self._better_pvalue(result) if search else None,
        )
