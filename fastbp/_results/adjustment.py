"""A result's p-values adjusted for the number of tests, and what is wrong with them if anything."""

import numpy as np

from fastbp._common import Array
from fastbp._many_tests import ADJUSTMENTS, adjust, strictest_multiplier
from fastbp._options import one_of
from fastbp._results.episodes import too_few_replicates
from fastbp._results.fields import BulkFields
from fastbp._results.series import WindowSeries
from fastbp._spelling import spelled


def beyond_screen(results: BulkFields, method: str, alpha: float) -> str | None:
    """Says so if a screen's replicates stopped too early for this adjustment."""
    resampling = results._description.method
    if resampling is None or resampling.fdr is None:
        return None
    if method == "bh" and alpha >= resampling.fdr:
        return None
    return (
        f"the replicates stopped once 'bh' at {resampling.fdr:g} was decided, so the smallest "
        f"p-values are only upper bounds, and {method!r} at {alpha:g} will miss real effects; "
        f"that needs a new run, with a lower {spelled('fdr')} or with "
        f"{spelled('n_resamples')} alone"
    )


def adjusted_windows(series: WindowSeries, alpha: float) -> tuple[Array, str | None]:
    adjusted = np.full(series.results.status.shape, np.nan)
    cells = series.cells()
    adjusted.flat[cells.flat] = series.adjusted(cells)
    problem = beyond_screen(series.results, "windows", alpha)
    return adjusted, problem or too_few_replicates(series, alpha)


def adjusted_pvalues(
    results: BulkFields, method: str, alpha: float, horizon: int | None = None
) -> tuple[Array, str | None]:
    one_of("method", method, (*ADJUSTMENTS, "windows"))
    if method == "windows":
        return adjusted_windows(WindowSeries(results, horizon), alpha)
    if horizon is not None:
        raise ValueError(
            f"horizon counts the windows of one rolling series, but {method!r} adjusts for all the "
            "tests of the result; use the method 'windows', or leave horizon out"
        )
    ok = results.ok
    resampling = results._description.method
    adjusted = np.full(ok.shape, np.nan)
    adjusted[ok] = tested = adjust(np.asarray(results.pvalue)[ok], method)
    if resampling is None or resampling.fdr or not len(tested) or tested.min() <= alpha:
        return adjusted, beyond_screen(results, method, alpha)
    assert resampling.n_resamples is not None
    needed = int(np.ceil(strictest_multiplier(method, len(tested)) / alpha - 1e-9)) - 1
    if resampling.n_resamples >= needed:
        return adjusted, None
    return adjusted, (
        f"{spelled(f'n_resamples={resampling.n_resamples}')} is too small: among {len(tested):,} "
        f"tests, none could pass the {method!r} adjustment at {alpha:g} on its own, however "
        f"strong; use at least {needed:,}, with {spelled('stop_after')} to keep that cheap"
    )
