"""Plans the replicates of `MonteCarlo` and `Bootstrap`.

Most regressions draw and count their own replicates inside one kernel call. Those that share a
simulation, and the few that must keep several workers busy, have theirs drawn in pieces and
counted here. A replicate's errors depend only on its stream and number, so both ways agree.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._kernels import layout
from fastbp._options import VARIANTS, Bootstrap, Options, Settings
from fastbp._problems.chunks import fit_seconds, plan_chunks
from fastbp._problems.pools import Pool, shared_pools
from fastbp._problems.problem import Problem
from fastbp._results.pvalues import Resampled
from fastbp._run.call import Output, Replicates, new_output
from fastbp._run.progress import Progress
from fastbp._run.tally import HELD, Tally
from fastbp._run.tasks import Runner, Task

# Sharing a simulation must save about this many seconds to pay for its bookkeeping.
_WORTH_SHARING = 1e-3
# Each piece refits the observed data first, so it should have at least this many replicates.
_SHORTEST_PIECE = 16


def draw_key(rng: Any) -> int:
    """The generator's key for one call."""
    source = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    return int.from_bytes(source.bytes(8), "little", signed=True)


class _Resampler:
    def __init__(
        self, problem: Problem, settings: Settings, plan: Replicates, runner: Runner, tests: Output
    ) -> None:
        self.problem, self.settings, self.plan, self.grain = problem, settings, plan, runner.grain
        self.tests = tests
        self.slots = np.arange(problem.shape[0]) if tests.slots is None else tests.slots
        self.out = new_output(problem, resampling=True, slots=tests.slots)
        self.alone = (tests.counts[..., layout.STATUS] == layout.OK)[self.slots]
        self.seconds = fit_seconds(problem, settings)
        self.expected = float(plan.last)
        if 0 < plan.stop_after < plan.last:
            self.expected = plan.stop_after * (1 + math.log(plan.last / plan.stop_after))
        self.null: list[Array] = []

    def find_pools(self) -> list[Pool]:
        """Takes the pooled regressions out of `alone`."""
        pools: list[Pool] = []
        if not self.plan.own_stream:
            costs = self.seconds * self.expected
            for segment in np.flatnonzero((self.alone.sum(axis=1) - 1) * costs > _WORTH_SHARING):
                nobs = self.tests.counts[self.slots[segment], :, layout.NOBS]
                for pool in shared_pools(self.problem, int(segment), self.alone[segment], nobs):
                    if (len(pool.responses) - 1) * costs[segment] > _WORTH_SHARING:
                        pools.append(pool)
                        self.alone[segment, pool.responses] = False
        few = np.count_nonzero(self.alone) < 4 * self.grain.workers
        split = self.alone & (few | (self.seconds * self.expected > 2.0))[:, None]
        pools += [Pool(int(segment), np.array([j])) for segment, j in np.argwhere(split)]
        self.alone &= ~split
        return pools

    def lone_seconds(self) -> Array:
        return np.asarray(self.seconds * self.expected * self.alone.any(axis=1) + 1e-9)

    def lone_tasks(self) -> Iterator[Task]:
        for segments, responses, seconds in plan_chunks(
            self.problem, self.lone_seconds(), self.grain
        ):
            wanted = np.ascontiguousarray(self.alone[segments, responses])
            if wanted.any():
                streams, first = self.plan.streams[segments], responses.start
                plan = self.plan._replace(streams=streams, first_response=first, wanted=wanted)
                out = self.out.part(segments, responses)
                yield Task(self.problem.part(segments, responses), seconds, plan, out)

    def _collect(self, pool: Pool, tally: Tally, first: int, piece: Output) -> None:
        if not tally.finished:
            tally.add(first, piece)
            if tally.finished:
                self.out.values[self.slots[pool.segment], pool.responses] = tally.rows
                self.null += tally.kept or []

    def pooled_tasks(self, pools: list[Pool], remaining: float, keep: bool) -> Iterator[Task]:
        for pool in pools:
            segments, response = slice(pool.segment, pool.segment + 1), int(pool.responses[0])
            part = self.problem.part(segments, slice(response, response + 1))
            observed = self.tests.values[self.slots[pool.segment], pool.responses, :3]
            tally, each = Tally(observed, self.plan, keep), float(self.seconds[pool.segment])
            plan = self.plan._replace(
                streams=self.plan.streams[segments], first_response=response, keep=True
            )
            first = 0
            while first < self.plan.last and not tally.finished:
                count = min(int(self.grain.seconds(remaining) / each), HELD)
                if plan.stop_after:
                    count = min(count, first // 2 + plan.stop_after)
                last = min(first + max(count, _SHORTEST_PIECE), self.plan.last)
                collect = functools.partial(self._collect, pool, tally, first)
                seconds = each * (last - first)
                yield Task(part, seconds, plan._replace(first=first, last=last), collect=collect)
                first, remaining = last, remaining - seconds


def resample(
    problem: Problem,
    settings: Settings,
    options: Options,
    runner: Runner,
    tests: Output,
    streams: Array | None,
    keep_null: bool = False,
) -> Resampled:
    """Resampled p-values for the regressions that `tests` has results for."""
    method = options.method
    assert method is not None
    bootstrap = isinstance(method, Bootstrap)
    plan = Replicates(
        bootstrap=bootstrap,
        key=draw_key(method.rng),
        first=0,
        last=method.n_resamples,
        stop_after=method.stop_after or 0,
        variant=VARIANTS.index(options.variant),
        streams=np.zeros(problem.shape[0], dtype=np.int64) if streams is None else streams,
        own_stream=bootstrap or problem.own_design or settings.z_kind == layout.Z_FITTED,
    )
    runner.prepare(settings, resampling=True)
    resampler = _Resampler(problem, settings, plan, runner, tests)
    pools = resampler.find_pools()
    pooled = sum(float(resampler.seconds[pool.segment]) for pool in pools) * plan.last
    lone = float(resampler.lone_seconds().sum()) * problem.shape[1]
    with Progress(options.progress, "resampling", lone + pooled) as progress:
        # One after the other: an executor's answer overwrites a whole rectangle of tallies.
        if resampler.alone.any():
            runner.run(resampler.lone_tasks(), settings, progress, bounded=not plan.stop_after)
        if pools:
            runner.run(resampler.pooled_tasks(pools, pooled, keep_null), settings, progress)
    null = np.concatenate(resampler.null) if resampler.null else None
    return Resampled.from_tallies(resampler.out.values, method, null)
