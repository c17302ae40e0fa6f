"""The work behind a `HetResult`'s summary and estimates, done only when it is asked for."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fastbp._api import checks
from fastbp._api.arrays import standardised
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.refit import Refit, find_estimates
from fastbp._api.shares import find_shares, largest_shares
from fastbp._common import Array
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.jobs.row import STATUS
from fastbp._kernels.statistics.catalogue import VARIANCE_SCORE
from fastbp._kernels.statistics.state import OUTLIER_LIMIT
from fastbp._notes import Note
from fastbp._options import VARIANT_NAMES, Settings
from fastbp._problems.problem import Problem
from fastbp._results.fields import Estimates
from fastbp._results.notes import AnyResult, Review
from fastbp._results.single import HetResult
from fastbp._results.single_summary import SHOWN, Diagnosis
from fastbp._run.execute import run_single

# Past this many coefficients the search for roots takes seconds.
_WIDEST_SEARCH = 60


def _z_scores(fit: Refit, names: tuple[str, ...]) -> dict[str, float]:
    """Return the correlation of the variance score with each column of Z, times sqrt(n)."""
    if fit.settings.serial or fit.problem.controls or fit.problem.keys:
        return {}  # these z-scores assume independent rows of one variance
    scores = standardised(fit.scores(VARIANCE_SCORE)[fit.settings.lags :])
    pairs = zip(names, fit.z_columns(), strict=False)
    return {name: float(scores @ column) * math.sqrt(len(scores)) for name, column in pairs}


def _better_pvalue(fit: Refit) -> float | None:
    """Search for a better root, and return its p-value if it differs from the fit's root."""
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
    index: Any  # a pandas index or None; a type would clash with the tuple's method of this name

    def estimates(self) -> Estimates:
        return find_estimates(self.problem, self.settings)

    def variance(self) -> Array:
        found = run_single(self.problem, self.settings, standardised=True)
        return np.where(found.counts[STATUS], np.nan, found.rowwise[jobs.VARIANCES])

    def refit(self, result: AnyResult) -> Refit:
        # Results stored in format version 1 have no variant among their settings.
        return Refit(
            self.problem, self.settings._replace(variant=VARIANT_NAMES.index(result.variant))
        )

    def notes(self, review: Review) -> list[Note]:
        """Run the checks that need the data."""
        refit = functools.cache(lambda: [self.refit(review.result)])
        return checks.notes_of_kept_data(KeptData(review, refit, refit, self.problem))

    def label(self, row: int) -> object:
        return row if self.index is None else self.index[row]

    def diagnose(self, result: HetResult, rejects: bool = False) -> Diagnosis:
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
            leading_rows=largest_shares(find_shares(fit), self.index) if rejects else [],
        )
