"""Each row's share of the evidence: see "Which rows carry the evidence" in docs/method.md."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fastbp._api.arrays import basis, beyond, centred, matrix, standardised
from fastbp._api.refit import Refit
from fastbp._common import Array
from fastbp._results.leading_rows import ROWS_NAMED, RowShare
from fastbp._results.report import printable


class RowLabels(Protocol):
    """The labels of the input's rows, such as a pandas index."""

    def __getitem__(self, row: int, /) -> object: ...


class Shares(NamedTuple):
    rows: Array  # positions in the input
    values: Array


def _controls(fit: Refit) -> Array:
    """Return the columns that the test takes out of Z and the scores, standardised."""
    columns = fit.controls()
    if fit.problem.units and fit.settings.beta:
        # The shape of a unit's errors depends on its number of rows, and the test allows for that.
        units = matrix(fit.problem.units, fit.rows)[:, 0].astype(np.int64)
        columns = np.column_stack([columns, 1 / np.bincount(units)[units]])
    return standardised(columns[fit.settings.lags :])


def find_shares(fit: Refit) -> Shares:
    """Split the sum of squares that Z explains in the chosen variant's scores among the rows.

    The rows that only supply lags have no share, nor has any row if Z explains nothing.
    """
    nothing = Shares(fit.rows[:0], np.empty(0))
    if not fit.ok:
        return nothing
    lags = fit.settings.lags
    scores = centred(fit.scores()[lags:])
    z = fit.z_matrix()
    controls = basis(_controls(fit))
    if controls.size:
        scores = beyond(controls, scores)
        z = beyond(controls, z)
    z_basis = basis(z)
    explained = z_basis @ (z_basis.T @ scores)
    total = explained @ scores
    return Shares(fit.rows[lags:], explained * scores / total) if total > 0 else nothing


def mean_shares(regressions: Sequence[Shares]) -> Shares:
    """Average over the regressions. A row has a share of 0 in one that did not use it."""
    if len(regressions) == 1:
        return regressions[0]
    rows, places = np.unique(
        np.concatenate([shares.rows for shares in regressions]), return_inverse=True
    )
    totals = np.bincount(places, np.concatenate([shares.values for shares in regressions]))
    return Shares(rows, totals / len(regressions))


def largest_shares(shares: Shares, labels: RowLabels | None) -> list[RowShare]:
    """List the few rows with the largest shares, by their labels or else by their positions."""
    count = min(ROWS_NAMED, len(shares.values))
    if not count:
        return []
    leading = np.sort(np.argpartition(-shares.values, count - 1)[:count])
    leading = leading[np.argsort(-shares.values[leading], kind="stable")]
    return [
        RowShare(printable(row if labels is None else labels[row]), share)
        for row, share in zip(
            shares.rows[leading].tolist(), shares.values[leading].tolist(), strict=True
        )
    ]
