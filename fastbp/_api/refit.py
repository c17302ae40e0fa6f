"""One regression of a call, fitted again for a closer look at its rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastbp._api.arrays import RowSelector, as_index, matrix, standardised
from fastbp._common import Array
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.jobs.row import STATUS
from fastbp._kernels.statistics.catalogue import VARIANCE_SCORE, VARIANTS, Z_KINDS, Score, ZInputs
from fastbp._kernels.statistics.state import OUTLIER_LIMIT
from fastbp._options import Settings
from fastbp._problems.problem import Problem
from fastbp._results.fields import Estimates
from fastbp._run.execute import run_single
from fastbp._status import Status


def extract(problem: Problem, rows: RowSelector, response: int = 0) -> Problem:
    """Make a regression of some rows of one response. It may share memory with the problem."""
    one = problem.part(slice(None), slice(response, response + 1))
    alone = one.with_arrays(lambda array: array[as_index(rows)])
    return replace(alone, starts=None, stops=None, order=None, betas=None)


def isolate(problem: Problem, segment: int, responses: list[int]) -> Problem:
    """Copy one segment of some responses. A scan's candidates become ordinary columns."""
    if problem.candidates is not None:
        columns = [problem.candidates.part(slice(j, j + 1)).read() for j in responses]
        alone = problem.of_columns(slice(segment, segment + 1)).with_arrays(np.copy)
        return alone.with_candidates(np.hstack(columns, dtype=float))
    rows = problem.rows_of(segment)

    def take(array: Array) -> Array:
        if array.shape[1] == 1:
            return np.array(array[rows])
        return np.stack([array[rows, response] for response in responses], axis=1)

    return replace(problem.with_arrays(take), starts=None, stops=None, order=None, betas=None)


def find_estimates(problem: Problem, settings: Settings) -> Estimates:
    found = run_single(problem, settings._replace(detail="full"))
    return Estimates.from_row(found.layout, found.values)


class Refit:
    """A fit and its test. `rows` lists the rows that it used, and each array follows that list."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings._replace(detail="standard", reweight=False)
        found = run_single(problem, self.settings, workers=1, standardised=True)
        self.ok = bool(found.counts[STATUS] == Status.OK)
        self.statistics = found.field("statistics")
        self.pvalue = float(found.field("pvalues")[settings.variant])
        self.rows = np.flatnonzero(~np.isnan(found.rowwise[jobs.RESIDUALS]) & self.ok)
        self.fitted = problem.y[self.rows, 0] - found.rowwise[jobs.RESIDUALS, self.rows]
        self.weights = found.rowwise[jobs.WEIGHTS, self.rows]
        # In units of sigma, from the kernels, since sigma**2 may overflow where these do not.
        self.errors = found.rowwise[jobs.STANDARDISED, self.rows]

    def scores(self, score: Score | None = None) -> Array:
        """Return each row's score. The default is the score of the chosen variant."""
        score = score or VARIANTS[self.settings.variant].score
        beta = self.settings.beta
        if beta == 0:
            score = score.classical or score
        return np.asarray(score.value(np.clip(self.errors, -1e50, 1e50), self.weights, beta))

    def sizes(self) -> Array:
        """Return the errors' sizes, capped so that no outlier dominates, and standardised."""
        return standardised(np.minimum(np.abs(self.errors), OUTLIER_LIMIT))

    def controls(self) -> Array:
        if not self.problem.controls:
            return np.empty((len(self.rows), 0))
        return standardised(matrix(self.problem.controls, self.rows))

    def z_columns(self) -> Iterator[Array]:
        """Yield the standardised columns of Z. Those of `Arch` lack the first `lags` rows."""
        kind = Z_KINDS[self.settings.z_kind]
        given = []
        if not kind.from_fit:
            columns = matrix(self.problem.given_z, self.rows)
            yield from standardised(columns).T
            # As in the kernels, only extreme units are changed.
            sizes = np.abs(columns).max(axis=0)
            extreme = (sizes > 1e60) | ((sizes > 0) & (sizes < 1e-60))
            columns = columns / np.where(extreme, sizes, 1)
            given = list((columns - columns.mean(axis=0)).T)
        inputs = ZInputs(given, self.fitted, self.scores(VARIANCE_SCORE), self.settings.lags)
        yield from map(standardised, kind.values(inputs))

    def z_matrix(self) -> Array:
        return np.column_stack(list(self.z_columns()))
