"""The work behind a `HetResult`'s summary and estimates, done only when it is asked for."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastbp._api.arrays import standardised
from fastbp._api.checks import clusters, mean
from fastbp._api.refit import Refit, find_estimates
from fastbp._common import Array, shortlist
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.statistics.catalogue import VARIANCE_SCORE
from fastbp._kernels.statistics.state import OUTLIER_LIMIT
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._options import VARIANT_NAMES, Settings
from fastbp._problems.problem import Problem
from fastbp._results.fields import Estimates
from fastbp._results.single import HetResult
from fastbp._results.single_summary import SHOWN, Diagnosis
from fastbp._run.execute import run_single

# Past this many coefficients the search for roots takes seconds.
_WIDEST_SEARCH = 60
# A dummy's coefficient is thinly founded if its rows keep under this share of their weight.
_THIN = 0.55


def _z_scores(fit: Refit, names: tuple[str, ...]) -> dict[str, float]:
    """The correlation of the variance score with each column of Z, times sqrt(n)."""
    if fit.settings.serial or fit.problem.controls or fit.problem.keys:
        return {}  # these z-scores assume independent rows of one variance
    scores = standardised(fit.scores(VARIANCE_SCORE)[fit.settings.lags :])
    pairs = zip(names, fit.z_columns(), strict=False)
    return {name: float(scores @ column) * math.sqrt(len(scores)) for name, column in pairs}


def _better_pvalue(fit: Refit) -> float | None:
    best = Refit(fit.problem, fit.settings._replace(search=True))
    if not best.ok:
        return None
    # Compared in units of sigma, and only where a residual can matter.
    moves = np.clip(best.errors, -10, 10) - np.clip(fit.errors, -10, 10)
    return best.pvalue if np.abs(moves).max() >= 1e-6 + 1000 * fit.settings.tol else None


class Source(NamedTuple):
    """A private copy of one regression's data, so that later edits to the input do not reach it."""

    problem: Problem
    settings: Settings
    index: Any

    def estimates(self) -> Estimates:
        return find_estimates(self.problem, self.settings)

    def variance(self) -> Array:
        found = run_single(self.problem, self.settings, standardised=True)
        return np.where(found.counts[jobs.STATUS], np.nan, found.rowwise[jobs.VARIANCES])

    def refit(self, result: HetResult) -> Refit:
        # Results stored in format version 1 have no variant among their settings.
        return Refit(
            self.problem, self.settings._replace(variant=VARIANT_NAMES.index(result.variant))
        )

    def notes(self, result: HetResult) -> list[Note]:
        names = result.coef_names[1:] if self.problem.intercept else result.coef_names
        found = [self._thin_coefficients(result, names), clusters.thin_stderrs(self.problem, names)]
        if result.pvalue <= USUAL_LEVEL:
            found.append(mean.check([self.refit(result)], alone=True))
        return [each for each in found if each]

    def _thin_coefficients(self, result: HetResult, names: tuple[str, ...]) -> Note | None:
        """A note on dummies whose rows are mostly outliers, for which `stderr` counts them all."""
        if not (result.n_outliers and result.beta and self.problem.x):
            return None
        kept = ~np.isnan(result.robust_weights)
        weights = result.robust_weights[kept]
        thin = []
        columns = (column for block in self.problem.x for column in block[:, 0].T)
        for name, column in zip(names, columns, strict=True):
            marked = column[kept] != 0
            rare = 0 < np.count_nonzero(marked) < len(marked) / 2
            if rare and weights[marked].mean() < _THIN:
                thin.append(name)
        return note("thin_coefficient", names=shortlist(thin, 6)) if thin else None

    def label(self, row: int) -> Any:
        return row if self.index is None else self.index[row]

    def diagnose(self, result: HetResult) -> Diagnosis:
        fit = self.refit(result)
        sizes = np.abs(fit.errors)
        worst = np.argpartition(-sizes, min(SHOWN, len(sizes) - 1))[:SHOWN]
        worst = worst[np.argsort(-sizes[worst])]
        settled = self.settings.search or result.beta == 0
        search = not settled and len(result.coef) <= _WIDEST_SEARCH
        return Diagnosis(
            z_scores=_z_scores(fit, result.z_names),
            outliers=[(self.label(fit.rows[i]), fit.errors[i], fit.weights[i]) for i in worst],
            n_outliers=int(np.count_nonzero(sizes > OUTLIER_LIMIT)),
            searched=settled or search,
            better_pvalue=_better_pvalue(fit) if search else None,
        )
