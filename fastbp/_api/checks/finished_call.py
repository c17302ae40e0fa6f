"""What a check is given while a call still has its data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import NamedTuple

import numpy as np

from fastbp._api.arrays import RowNumbers, evenly, may_repeat, segment_rows
from fastbp._api.checks.row_times import RowTimes, row_times, runs_one_way
from fastbp._common import Array
from fastbp._inputs.data import Data
from fastbp._kernels.jobs.row import DF, FLAGS
from fastbp._kernels.statistics.catalogue import Z_KINDS
from fastbp._notes import Regressions
from fastbp._notes.checking import Found
from fastbp._options import Options, Settings
from fastbp._problems.calendar import Clock
from fastbp._problems.problem import Problem
from fastbp._problems.windows import Windows
from fastbp._run.call import Output
from fastbp._run.resampled import Resampled

# From this many rows on, a look for repeated values costs little beside the fit.
MANY_ROWS = 2000
# From this many columns on, a look for dummies costs little beside the fit.
_MANY_COLUMNS = 5
# Below this beta, an outlier can move the fitted mean of a small group.
ROBUST_BETA = 0.15
# Whether a segment has a result is judged from its first responses.
_RESPONSES = 16


class Traits(NamedTuple):
    """The facts that decide which checks apply to a call.

    They hold none of the data, so the choice is made once for all calls with the same traits.
    """

    settings: Settings
    serial: bool | None  # as it was given, since False silences some checks
    resampled: bool  # the method is `Bootstrap` or `MonteCarlo`
    alone: bool  # the call is `het_test`
    rolling: bool
    path: bool
    scan: bool
    fitted_model: bool  # y is a model that another library has fitted
    labelled: bool  # the rows have an index, or dates from a file
    absorbed: bool
    clustered: bool
    n_x: int
    n_z: int  # 0 if Z is built from x or from the fit
    many_rows: bool

    @property
    def keyed(self) -> bool:
        return self.absorbed or self.clustered

    @property
    def may_need_serial(self) -> bool:
        """Whether the rows may be a time series, about whose volatility the call says nothing."""
        undeclared = self.serial is None and not (self.keyed or self.settings.lags)
        return undeclared and (self.rolling or self.labelled)

    @property
    def z_from_fit(self) -> bool:
        return Z_KINDS[self.settings.z_kind].from_fit

    @property
    def elaborate(self) -> bool:
        """Whether the call takes so long that a look at Z's values adds little to it."""
        wide = max(self.n_x, self.n_z) >= _MANY_COLUMNS
        low_beta = self.path or self.settings.beta < ROBUST_BETA
        classical_saddlepoint = self.settings.saddlepoint and low_beta
        return self.rolling or self.labelled or self.keyed or wide or classical_saddlepoint

    @property
    def may_have_groups(self) -> bool:
        """Whether it is worth asking if the columns of Z mark groups of rows."""
        return bool(self.elaborate or self.many_rows or self.n_z) and not self.z_from_fit


@dataclass
class FinishedCall:
    """A call whose tests have been run."""

    traits: Traits
    data: Data
    options: Options
    tests: Output  # the counts have an axis for the segments and one for the responses
    resampled: Resampled | None
    residuals: Array | None  # those of `het_test`, with NaN for a row that was left out
    windows: Windows | None
    clock: Clock | None  # the times that the windows follow, if they do not take the rows as given

    @property
    def problem(self) -> Problem:
        return self.data.problem

    @property
    def settings(self) -> Settings:
        """The call's settings, for a refit of some rows, which `min_nobs` must not refuse."""
        settings = self.traits.settings
        return settings._replace(min_nobs=0) if settings.min_nobs else settings

    @cached_property
    def regressions(self) -> Regressions:
        counts = self.tests.counts
        n_tested = int(np.count_nonzero(counts[..., DF]))
        return Regressions(counts[..., FLAGS], n_tested, self.traits.alone)

    def has_flag(self, flag: int) -> bool:
        """Whether the kernels gave any regression this flag. For `het_test`, this is quick."""
        if self.traits.alone:
            return bool(self.tests.counts.item(FLAGS) & flag)
        return bool(self.regressions.flagged(flag).any())

    @cached_property
    def samples(self) -> list[RowNumbers]:
        """The rows of a few segments that have a result."""
        tests = self.tests
        if self.traits.alone:
            return [range(len(self.problem.y))] if tests.counts.item(DF) else []
        df = tests.counts[:, :_RESPONSES, DF].max(axis=1, initial=0)[tests.rows]
        return [segment_rows(self.problem, int(segment)) for segment in evenly(np.flatnonzero(df))]

    @property
    def longest(self) -> RowNumbers:
        """The rows of the longest of the `samples`."""
        return max(self.samples, key=len)

    @cached_property
    def times(self) -> RowTimes | None:
        return row_times(self.data)

    @cached_property
    def series_in_time_order(self) -> list[RowNumbers]:
        """Those of the `samples` that are known to run through time, in either direction."""
        if self.traits.rolling:
            return self.samples
        if self.times is None:
            return []
        return [rows for rows in self.samples if runs_one_way(self.times.values, rows)]

    @cached_property
    def z_is_worth_a_look(self) -> bool:
        """Whether to look for groups in Z. A plain call does so only if Z's values repeat."""
        n = self.data.rows.n
        return self.traits.elaborate or (n > 0 and may_repeat(self.problem.given_z, range(n)))

    def statistics_and_pvalues(self) -> tuple[Array, Array]:
        """Return the statistics and p-values of the chosen variant, before any resampling."""
        tests = self.tests
        variant = 0 if self.settings.detail == "brief" else self.settings.variant
        return tests.field("statistics")[..., variant], tests.field("pvalues")[..., variant]

    def first(self, found: Array) -> tuple[int, int]:
        """Return the segment and the response of the first regression in a mask."""
        in_order = found[self.tests.rows]
        return divmod(int(in_order.argmax()), in_order.shape[1])


def on_samples(find: Callable[[FinishedCall], Found]) -> Callable[[FinishedCall], Found]:
    """Skip a check that reads `samples` or `longest` if no regression has a result."""
    return wraps(find)(lambda call: find(call) if call.samples else None)
