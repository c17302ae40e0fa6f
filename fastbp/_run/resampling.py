"""Draws a range of replicates for some of a problem's regressions, and keeps their tallies.

Most regressions draw and count their own replicates inside one kernel call. Those that share a
simulation, and the few that must keep several workers busy, have theirs drawn in pieces and
counted here. A replicate's errors depend only on its stream and number, so both ways agree.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from fastbp._common import Array
from fastbp._kernels.jobs.replicate_state import N_TALLIES
from fastbp._kernels.jobs.row import NOBS
from fastbp._options import Settings
from fastbp._problems.chunks import fit_seconds, flip_seconds, plan_cells
from fastbp._problems.pools import Pool, shared_pools
from fastbp._problems.problem import Problem
from fastbp._run import routes
from fastbp._run.call import Output, Replicates
from fastbp._run.progress import Progress
from fastbp._run.tally import HELD, Tally
from fastbp._run.tasks import Runner, Task

# Sharing a simulation must save about this many seconds to pay for its bookkeeping.
_WORTH_SHARING = 1e-3
# Each piece refits the observed data first. So it has at least this many replicates, and enough of
# them to take this many times as long as that fit.
_SHORTEST_PIECE = 32
_TIMES_THE_FIT = 4
# A regression is split among the workers if each has fewer than this many, or it takes this long.
_FEW = 4
_LONG_SECONDS = 2.0
# Two statistics tie if they agree to within `tol`, taken between these limits.
_LEAST_TIE_SLACK = 1e-8
_MOST_TIE_SLACK = 1e-4


def _least_to_count(statistics: Array, tol: float) -> Array:
    """Return what a replicate must reach to count as at least as large as each statistic.

    Discrete data gives replicates that equal the statistic. Rounding, or the solver's error under a
    loose `tol`, must not decide whether those count.
    """
    slack = min(max(tol, _LEAST_TIE_SLACK), _MOST_TIE_SLACK)
    return statistics - slack * (1 + statistics)


def draw_key(rng: int | np.random.Generator | np.random.RandomState | None) -> int:
    """Draw the key of the counter-based generator for one call, from the user's `rng`."""
    source = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    return int.from_bytes(source.bytes(8), "little", signed=True)


def _expected_draws(plan: Replicates) -> float:
    """Return how many of the plan's replicates a true null is expected to draw before it stops.

    The regression is taken not to have stopped before `plan.first`.
    """
    start = max(plan.first, plan.stop_after)
    if not plan.stop_after or plan.last <= start:
        return plan.last - plan.first
    return start - plan.first + start * math.log(plan.last / start)


class Resampler:
    """Draws the replicates of a problem's regressions, and keeps their tallies between rounds.

    Its arrays have the shape (segments, responses, ...), with the segments in their own order.
    """

    def __init__(
        self, problem: Problem, settings: Settings, runner: Runner, tests: Output, keep_null: bool
    ) -> None:
        self.tallies = np.zeros((*problem.shape, N_TALLIES))
        self.null: list[Array] = []
        self._problem = problem
        self._runner = runner
        self._keep_null = keep_null
        self._settings = settings
        self._observed = _least_to_count(tests.field("statistics")[tests.rows], settings.tol)
        self._nobs = tests.counts[..., NOBS][tests.rows]
        # For each segment, the cost of one replicate, and that of the fit which comes first.
        if settings.route == routes.RESAMPLE_SIGNS:
            self._seconds = flip_seconds(problem, settings)
        else:
            in_lanes = settings.route in routes.IN_LANES
            self._seconds = fit_seconds(problem, settings, in_lanes, replicate=True)
        self._fit_seconds = fit_seconds(problem, settings, in_lanes=False)

    def _find_pools(self, plan: Replicates, alone: Array, costs: Array) -> list[Pool]:
        """Return the pools whose replicates are drawn in pieces, and clear their cells in `alone`.

        A pool is either the regressions that share one simulation, or one regression that is split
        among the workers. `costs` has the seconds that one regression of each segment takes.
        """
        pools: list[Pool] = []
        if not plan.separate_streams:
            for segment in np.flatnonzero((alone.sum(axis=1) - 1) * costs > _WORTH_SHARING):
                nobs = self._nobs[segment]
                for pool in shared_pools(self._problem, int(segment), alone[segment], nobs):
                    if (len(pool.responses) - 1) * costs[segment] > _WORTH_SHARING:
                        pools.append(pool)
                        alone[segment, pool.responses] = False
        few = np.count_nonzero(alone) < _FEW * self._runner.grain.workers
        split = alone & (few | (costs > _LONG_SECONDS))[:, None]
        pools += [Pool(int(segment), np.array([j])) for segment, j in np.argwhere(split)]
        alone &= ~split
        return pools

    def _store(self, segments: slice, responses: Array, wanted: Array, found: Output) -> None:
        rows, columns = np.nonzero(wanted)
        self.tallies[segments.start + rows, responses[columns]] = found.values[rows, columns]

    def _lone_tasks(self, plan: Replicates, alone: Array, costs: Array) -> Iterator[Task]:
        """Yield tasks for the regressions in the mask `alone`, which count their own replicates."""
        grain = self._runner.grain
        for segments, responses, wanted, seconds in plan_cells(self._problem, alone, costs, grain):
            own = plan._replace(
                streams=plan.streams[segments],
                responses=responses,
                wanted=wanted,
                observed=np.ascontiguousarray(self._observed[segments, responses]),
                tallies=self.tallies[segments, responses] if plan.first else None,
            )
            store = functools.partial(self._store, segments, responses, wanted)
            yield Task(self._problem.selection(segments, responses), seconds, own, collect=store)

    def _collect(self, pool: Pool, tally: Tally, first: int, piece: Output) -> None:
        if not tally.finished:
            tally.add(first, piece)
            if tally.finished:
                self.tallies[pool.segment, pool.responses] = tally.rows
                self.null += tally.kept or []

    def _pooled_tasks(self, plan: Replicates, pools: list[Pool], left: float) -> Iterator[Task]:
        """Yield a task for each piece of each pool's replicates, until the pool has enough.

        `left` is the seconds that the pools are expected to take. The pieces shrink as it runs out.
        """
        variant = self._settings.variant
        runner = self._runner
        for pool in pools:
            segments = slice(pool.segment, pool.segment + 1)
            leader = pool.responses[:1]
            part = self._problem.selection(segments, leader)
            each = float(self._seconds[pool.segment])
            observed = self._observed[pool.segment, pool.responses]
            rows = self.tallies[pool.segment, pool.responses]
            tally = Tally(observed, rows, plan, variant, runner.threads, self._keep_null)
            own = plan._replace(streams=plan.streams[segments], responses=leader, listed=True)
            if len(pool.responses) == 1 and not self._keep_null:
                # The replicates are then tested just as they would be if they were not split.
                own = own._replace(observed=observed)
            fewest = min(int(_TIMES_THE_FIT * self._fit_seconds[pool.segment] / each), HELD)
            first = plan.first
            while first < plan.last and not tally.finished:
                count = min(int(runner.grain.seconds(left) / each), HELD)
                if plan.stop_after:
                    count = min(count, first // 2 + plan.stop_after)
                count = max(count, fewest)
                last = min(first + max(count - count % _SHORTEST_PIECE, _SHORTEST_PIECE), plan.last)
                collect = functools.partial(self._collect, pool, tally, first)
                seconds = each * (last - first)
                yield Task(part, seconds, own._replace(first=first, last=last), collect=collect)
                first = last
                left = left - seconds

    def draw(self, plan: Replicates, wanted: Array, progress: Progress) -> None:
        """Tally the replicates from `plan.first` to `plan.last`, for the mask `wanted`."""
        alone = wanted.copy()
        costs = self._fit_seconds + self._seconds * _expected_draws(plan)
        pools = self._find_pools(plan, alone, costs)
        count = plan.last - plan.first
        pooled = sum(float(self._seconds[pool.segment]) for pool in pools) * count
        seconds = pooled + float(costs @ alone.sum(axis=1))
        progress.expect(seconds)
        tasks = itertools.chain(
            self._lone_tasks(plan, alone, costs), self._pooled_tasks(plan, pools, pooled)
        )
        # A real effect never stops early, and may draw far more than a true null is expected to.
        highest_costs = self._fit_seconds + self._seconds * count
        at_most = pooled + float(highest_costs @ alone.sum(axis=1))
        self._runner.run(tasks, self._settings, progress, at_most)
