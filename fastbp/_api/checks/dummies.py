"""Whether dummies for short units throw χ² off, which depends on Z as much as on them.

A dummy ties its unit's residuals together and shrinks them. That does harm only if Z can tell
the units apart, so the classical test is tried on the design itself, with normal errors.
"""

from dataclasses import replace

import numpy as np

from fastbp._api.arrays import usable
from fastbp._api.checks.finished_call import FinishedCall, Traits, on_samples
from fastbp._api.refit import Refit, extract
from fastbp._common import Array
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._options import VARIANT_NAMES, Options, Settings
from fastbp._problems.problem import Problem, width
from fastbp._run.execute import run_many

# Dummies can do harm only if there are this many, and each marks under one row in this many.
_MANY = 5
# The reciprocals of their units' lengths must also add up to at least this.
_LEAST_SHORTNESS = 1
# The level is far off if the test rejects more than this share of the simulated responses.
_FAR_OFF = 0.1
_TRIALS = 200
# Units of more rows than this, on average, are harmless.
_LONG = 200


def _unit_lengths(x: Array) -> Array:
    """Count the rows that each dummy marks. The array is empty if the units are harmless."""
    # Skip the columns that seldom repeat a value, since a median of each would be slow.
    x = x[:, np.count_nonzero(x[1:] == x[:-1], axis=0) > len(x) / 2]
    if x.shape[1] < _MANY:
        return np.zeros(0)
    lengths = np.count_nonzero(x != np.median(x, axis=0), axis=0)
    lengths = lengths[(lengths > 1) & (lengths < len(x) / _MANY)]
    matter = len(lengths) >= _MANY and np.sum(1 / lengths) >= _LEAST_SHORTNESS
    return lengths if matter else lengths[:0]


def _far_off(problem: Problem, settings: Settings) -> bool:
    """Simulate normal errors on this design, and say whether the test rejects far too often."""
    settings = settings._replace(serial=False, search=False, reweight=False)
    # The classical test is the quickest to simulate, but the saddlepoint and `monotone` often hold
    # their level where it does not.
    if not (settings.saddlepoint or VARIANT_NAMES[settings.variant] == "monotone"):
        settings = settings._replace(beta=0.0, variant=VARIANT_NAMES.index("koenker"))
    fit = Refit(problem, settings)
    if not fit.ok:
        return False
    used = extract(problem, fit.rows)
    # One seed, so that a design always gets the same answer.
    errors = np.random.default_rng(0).normal(size=(len(fit.rows), _TRIALS))
    errors *= np.abs(used.y[:, 0] - fit.fitted).mean()
    if used.weights:
        (weights,) = used.weights
        errors *= np.sqrt(weights.mean() / weights[:, 0])
    trials = replace(used, y=fit.fitted[:, np.newaxis] + errors)
    out, _ = run_many(trials, settings._replace(detail="brief"), Options(workers=1, progress=False))
    return bool(np.mean(out.field("pvalues") <= USUAL_LEVEL) > _FAR_OFF)


def _applies(traits: Traits) -> bool:
    return traits.n_x >= _MANY and not (traits.resampled or traits.keyed or traits.scan)


@check(_applies)
@on_samples
def short_units(call: FinishedCall) -> Note | None:
    rows = call.longest
    if len(rows) > _LONG * call.traits.n_x:
        return None
    problem = extract(call.problem, rows)
    x = usable(problem, problem.design_blocks(), slice(None))[:, : width(problem.x)]
    lengths = _unit_lengths(x)
    if not len(lengths) or not _far_off(problem, call.settings):
        return None
    return note("short_units", count=len(lengths), rows=lengths.min())
