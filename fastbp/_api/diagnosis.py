"""The work behind a `HetResult`'s summary and estimates, done only when it is asked for."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array, shortlist
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.statistics.state import OUTLIER_LIMIT
from fastbp._options import VARIANTS, Arch, Settings
from fastbp._problems.problem import Blocks, Problem
from fastbp._results.fields import Estimates
from fastbp._results.single import HetResult
from fastbp._results.single_summary import SHOWN, Diagnosis
from fastbp._run.execute import run_single
from fastbp._status import Status

# Past this many coefficients the search for roots takes seconds.
_WIDEST_SEARCH = 60
# A dummy's coefficient is thinly founded if its rows keep under this share of their weight.
_THIN = 0.55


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
                found[name] = float(along[j, k] / math.sqrt(variances[j, k]))
    return found


class Source(NamedTuple):
    """A private copy of one regression's data, so that later edits to the input do not reach it."""

    problem: Problem
    settings: Settings
    index: Any

    def fitted(self, result: HetResult) -> Array:
        return np.asarray(self.problem.y[:, 0] - result.resid)

    def standardised(self) -> Array:
        """From the kernels, since sigma**2 may overflow where the residuals do not."""
        found = run_single(self.problem, self.settings, standardised=True)
        failed = found.counts[jobs.STATUS] != Status.OK
        return np.where(failed, np.nan, found.rowwise[jobs.STANDARDISED])

    def estimates(self) -> Estimates:
        values = run_single(self.problem, self.settings._replace(detail="full")).values
        n_coef = self.problem.form().n_x + self.problem.intercept
        return Estimates.from_row(values[jobs.COEF + 2 * n_coef :], n_coef)

    def thin_coefficients(self, result: HetResult) -> list[str]:
        """A note on dummies whose rows are mostly set aside, for which `stderr` counts them all."""
        if not (result.n_outliers and result.beta and self.problem.x):
            return []
        kept = ~np.isnan(result.robust_weights)
        weights, thin = result.robust_weights[kept], []
        columns = (column for block in self.problem.x for column in block[:, 0].T)
        for name, column in zip(result.coef_names[self.problem.intercept :], columns, strict=True):
            marked = column[kept] != 0
            rare = 0 < np.count_nonzero(marked) < len(marked) / 2
            if rare and weights[marked].mean() < _THIN:
                thin.append(name)
        return [
            f"About half or more of the rows of {shortlist(thin, 6)} are set aside. Such a "
            "coefficient rests on the others and is less certain than its standard errors say, "
            "unless a lower beta lets those rows count."
        ] * bool(thin)

    def label(self, row: int) -> Any:
        label: Any = row if self.index is None else self.index[row]
        return np.datetime64(label) if hasattr(label, "to_datetime64") and not label.tz else label

    def _drivers(self, result: HetResult, kept: Array | slice, scores: Array) -> dict[str, float]:
        z = result._description.z
        if self.settings.serial or self.problem.controls or self.problem.units:
            return {}  # these z-scores assume independent rows of one variance
        if isinstance(z, Arch):
            lags = range(1, z.lags + 1)
            columns = np.column_stack([scores[z.lags - lag : -lag] for lag in lags])
            return _column_scores(columns, [f"lag {lag}" for lag in lags], scores[z.lags :], z)
        if self.problem.z and (isinstance(z, tuple) or result._description.written_out):
            return _column_scores(_matrix(self.problem.z, kept), list(result.z_names), scores, ())
        if z == "fitted":
            return _column_scores(self.fitted(result)[kept, None], ["fitted values"], scores, z)
        names = list(result.coef_names[self.problem.intercept :])
        return _column_scores(_matrix(self.problem.x, kept), names, scores, z)

    def _better_pvalue(self, result: HetResult, standardised: Array) -> float | None:
        found = run_single(self.problem, self.settings._replace(search=True), standardised=True)
        # Compared in units of sigma, and only where a residual can matter.
        old, new = (np.clip(u, -10, 10) for u in (standardised, found.rowwise[jobs.STANDARDISED]))
        if found.counts[jobs.STATUS] != Status.OK:
            return None
        if np.nanmax(np.abs(new - old)) < 1e-6 + 1000 * self.settings.tol:
            return None
        return float(found.values[jobs.PVALUES + VARIANTS.index(result.variant)])

    def diagnose(self, result: HetResult) -> Diagnosis:
        rows, in_all_rows = np.flatnonzero(~np.isnan(result.resid)), self.standardised()
        kept = rows if len(rows) < len(result.resid) else slice(None)
        standardised, weights = in_all_rows[kept], result.robust_weights[kept]
        sizes = np.minimum(np.abs(standardised), 1e100)
        drivers = self._drivers(result, kept, weights * (sizes**2 - 1))
        worst = np.argpartition(-sizes, min(SHOWN, len(sizes) - 1))[:SHOWN]
        worst = worst[np.argsort(-sizes[worst])]
        settled = self.settings.search or result.beta == 0
        search = not settled and len(result.coef) <= _WIDEST_SEARCH
        return Diagnosis(
            alone=drivers,
            outliers=[(self.label(rows[i]), standardised[i], weights[i]) for i in worst],
            n_outliers=int(np.count_nonzero(sizes > OUTLIER_LIMIT)),
            searched=settled or search,
            better_pvalue=self._better_pvalue(result, in_all_rows) if search else None,
        )
