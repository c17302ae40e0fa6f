"""Decides how many replicates to draw: a fixed number, or rounds until a screen is decided."""

import math

import numpy as np

from fastbp._common import Array
from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.replicate_state import (
    BLOCKS,
    FAILED,
    NORMAL_ERRORS,
    RESIDUALS,
    SIGNS,
    STOPPED_AT,
    VALID,
)
from fastbp._kernels.jobs.row import STATUS
from fastbp._kernels.statistics.catalogue import Z_KINDS
from fastbp._many_tests import adjust
from fastbp._options import Bootstrap, Options, Resampling, Settings
from fastbp._options.kinds import MOST_RESAMPLES
from fastbp._problems.problem import Problem
from fastbp._run import routes
from fastbp._run.call import Output, Replicates
from fastbp._run.progress import Progress
from fastbp._run.resampled import Resampled, anytime_pvalues
from fastbp._run.resampling import Resampler, draw_key
from fastbp._run.tasks import Runner

# The first round draws this many times `stop_after`, which ends three true nulls in four. Each
# later one adds a share of the total so far, which is all that a discovery can draw in vain.
_FIRST_ROUND = 4
_GROWTH = 0.2
# A regression is given up if its replicates fail this many times for each that does not.
_HOPELESS = 100


def _discoveries(tallies: Array, method: Resampling, variant: int) -> Array:
    """Return a mask of the regressions that Benjamini and Hochberg's procedure rejects so far."""
    assert method.fdr is not None and method.stop_after is not None
    pvalues = anytime_pvalues(tallies, method.stop_after, variant)
    # Benjamini and Hochberg reject nothing above their level, so those need no sorting.
    small = np.flatnonzero(pvalues <= method.fdr)
    found = np.zeros(len(pvalues), dtype=bool)
    found[small] = adjust(pvalues[small], "bh", len(pvalues)) <= method.fdr
    return found


def _draw_until_decided(
    resampler: Resampler,
    plan: Replicates,
    method: Resampling,
    variant: int,
    ok: Array,
    progress: Progress,
) -> int:
    """Draw rounds of replicates until each regression in `ok` has stopped or been discovered.

    Return how many were left undecided, because the replicates ran out or nearly all failed.
    See "Screens" in docs/method.md.
    """
    undecided = ok.copy()
    drawn = 0
    given_up = 0
    while undecided.any() and drawn < plan.last:
        count = np.count_nonzero(undecided)
        progress.relabel(f"resampling, {count:,} undecided")
        last = math.ceil(drawn * (1 + _GROWTH)) if drawn else _FIRST_ROUND * plan.stop_after
        last = min(last, plan.last)
        resampler.draw(plan._replace(first=drawn, last=last), undecided, progress)
        tallies = resampler.tallies[ok]
        drawn = last
        going = undecided[ok] & (tallies[:, STOPPED_AT + variant] == 0)
        going &= ~_discoveries(tallies, method, variant)
        hopeless = going & (tallies[:, FAILED] > _HOPELESS * (tallies[:, VALID] + 1))
        undecided[ok] = going & ~hopeless
        given_up = given_up + int(hopeless.sum())
    return int(np.count_nonzero(undecided) + given_up)


def _scheme(problem: Problem, settings: Settings, method: Resampling) -> int:
    """Choose what to draw. A bootstrap keeps together the rows that the test lets depend."""
    if not isinstance(method, Bootstrap):
        return NORMAL_ERRORS
    if problem.keys:
        return SIGNS
    return BLOCKS if settings.serial else RESIDUALS


def resample(
    problem: Problem,
    settings: Settings,
    options: Options,
    runner: Runner,
    tests: Output,
    streams: Array | None,
    keep_null: bool = False,
) -> Resampled:
    """Return resampled p-values for the regressions that `tests` has results for.

    `streams` has each segment's stream of random numbers. `keep_null` keeps the replicates'
    statistics, for a single regression.
    """
    method = options.method
    assert method is not None
    bootstrap = isinstance(method, Bootstrap)
    block_size = method.block_size if isinstance(method, Bootstrap) else None
    own_z = Z_KINDS[settings.z_kind].from_fit and not settings.lags
    plan = Replicates(
        scheme=_scheme(problem, settings, method),
        block_size=block_size or 0,
        key=draw_key(method.rng),
        first=0,
        last=method.n_resamples or MOST_RESAMPLES,
        stop_after=method.stop_after or 0,
        streams=np.zeros(problem.shape[0], dtype=np.int64) if streams is None else streams,
        separate_streams=bootstrap or problem.own_design or own_z or bool(problem.controls),
    )
    ok = (tests.counts[..., STATUS] == OK)[tests.rows]
    if ok.any():
        settings = routes.for_resampling(problem, settings)
        runner.prepare(settings)
    resampler = Resampler(problem, settings, runner, tests, keep_null)
    undecided = 0
    with Progress(options.progress, "resampling", 0) as progress:
        if method.fdr is not None:
            undecided = _draw_until_decided(resampler, plan, method, settings.variant, ok, progress)
        elif ok.any():
            resampler.draw(plan, ok, progress)
    tallies = resampler.tallies
    if tests.slots is not None:
        tallies = np.empty_like(tallies)
        tallies[tests.slots] = resampler.tallies
    null = np.concatenate(resampler.null) if resampler.null else None
    resampled = Resampled.from_tallies(tallies, method, null, undecided)
    # Unless the rows are independent and of one variance, `bp` has no statistic.
    resampled.pvalues[np.isnan(tests.field("statistics"))] = np.nan
    return resampled
