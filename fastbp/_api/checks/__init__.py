"""Looks at a few of a call's regressions for what makes their p-values invalid."""

import numpy as np

from fastbp._api.arrays import evenly, segment_rows
from fastbp._api.checks import dropped, dummies, persistence, weak_fit
from fastbp._common import warn
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import state as jobs
from fastbp._options import Arch, Options
from fastbp._run.call import Output
from fastbp._status import ValidityWarning

# Whether a segment has a result is judged from its first responses.
_RESPONSES = 16


def _on_fitted(options: Options) -> bool:
    return isinstance(options.z, str) and options.z == "fitted"


def needs_checking(data: Data, options: Options, rolling: bool) -> bool:
    """Quick, since most calls do not."""
    dated = data.rows.index is not None or getattr(data.table, "times", None) is not None
    least = weak_fit.LEAST_REGRESSORS if _on_fitted(options) else dummies.MANY
    return rolling or dated or bool(data.problem.units) or len(data.x_names) >= least


def _threats(data: Data, options: Options, tests: Output, rolling: bool) -> list[str | None]:
    problem, found = data.problem, []
    df = tests.counts[:, :_RESPONSES, jobs.DF].max(axis=1)[tests.rows]
    samples = [segment_rows(problem, int(segment)) for segment in evenly(np.flatnonzero(df))]
    if not samples or problem.units:
        return []
    if options.serial is not False and not isinstance(options.z, Arch):
        found.append(persistence.check(data, options, samples, rolling))
    if options.method is None and problem.candidates is None:
        found.append(dummies.check(problem, data.settings(options), max(samples, key=len)))
        if _on_fitted(options):
            found.append(weak_fit.check(problem, samples))
    return found


def remarks(data: Data, options: Options, tests: Output, rolling: bool) -> list[str]:
    """The notes that need the data. Those that void the p-values are a warning too."""
    threats = []
    if tests.counts.size and needs_checking(data, options, rolling):
        threats = [threat for threat in _threats(data, options, tests, rolling) if threat]
    threats += data.threats()
    if threats:
        warn(" ".join(threats), ValidityWarning)
    return threats + list(data.notes()) + dropped.remarks(data, options, tests)
