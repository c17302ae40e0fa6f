"""Finds the notes that follow from a result's own fields."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp._common import Array, shortlist
from fastbp._kernels.statistics import state as flags
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, attached, note, note_of_some
from fastbp._spelling import spelled

# A variant clearly parts from `monotone` if its p-value is this many times as large.
_TIMES_MONOTONE = 15
# Beyond this p-value, `skew_robust` clearly does not reject where `koenker` does.
_CLEAR_OF_KOENKER = 0.1
# A note about something that clean data shows by chance needs more of it than its rate explains.
# These are above the highest rates with normal or t5 errors, from 20 rows up.
_CHANCE = 0.01
_CHANCE_OF_SKEW = 0.0002
# Or, for a disagreement, one p-value this far under a Bonferroni bound.
_DECISIVE = 1e-3
# With this many rows, chance does not make outliers of a large share of them.
_MANY_ROWS = 200
# Chance shows in runs of neighbouring windows, which last about this share of a window.
_RUN = 0.25
# One regression is not adjusted for others, so only a p-value this small is in the doubtful tail.
_TAIL = 0.01
# A statistic is at most n, which χ² hardly reaches once Z has over this many columns to a row.
_WIDE = 0.5
# From this many tests on, a screen is decided in the tail.
_MANY_TESTS = 5
# An inflation factor is far above 1 from here on, beyond chance. Its standard error is the second
# over the root of the number of candidates.
_INFLATED = 1.2
_ERROR_OF_FACTOR = 2.33
_MEDIAN_OF_CHI2 = 0.4549364231195724


def _run_length(result: Any) -> float:
    """How many regressions one accident shows in."""
    if result._axes.kind == "path":
        return float(_RUN * len(result.status))
    geometry = result._axes.geometry
    if geometry is None:
        return 1
    lengths = result.nobs.max() if geometry.lengths is None else geometry.lengths
    return float(_RUN * np.mean(lengths) / max(np.mean(geometry.steps), 1))


class _Counter:
    """Weighs and words a count of regressions, among those that have a result."""

    def __init__(self, result: Any, alone: bool) -> None:
        self.tested = int(np.count_nonzero(~np.isnan(np.asarray(result.pvalue))))
        self.alone = alone
        # A result stored in format version 1 has no flags.
        stored = result._doubts
        self.flags = np.zeros(np.shape(result.df), int) if stored is None else np.asarray(stored)
        self.screen = not alone and result._axes.kind != "path"
        self._run = 1.0 if alone or not self.tested else max(_run_length(result), 1)

    def beyond_chance(self, found: Array, rate: float = _CHANCE) -> bool:
        expected = rate * self.tested / self._run
        runs = np.count_nonzero(found) / self._run
        return bool(runs > expected + 4 * math.sqrt(expected) + 0.5)

    def flagged(self, flag: int) -> Array:
        return np.asarray((self.flags & flag) != 0)

    def note(self, code: str, found: Array, case: str | None = None, **facts: Any) -> Note:
        if self.alone:
            return note(code, case, **facts)
        return note_of_some(code, found, self.flags, self.tested, case, **facts)


def _saddlepoint_helps(result: Any) -> bool:
    """Whether the p-values are those of χ², and the saddlepoint could take their place."""
    return bool(result._description.on_chi2 and result._description.exchangeable)


def _recommended(result: Any) -> str:
    """The recommended call, as far as it would change anything."""
    variant = spelled("variant='monotone'")
    if _saddlepoint_helps(result):
        return f"{spelled('method=Saddlepoint()')} with {variant}"
    return variant


def _disagreements(result: Any, counter: _Counter) -> Iterator[Note]:
    variants = result._variants()
    chosen = np.asarray(result.pvalue)
    facts = {"chosen": result.variant, "recommended": _recommended(result)}
    if "monotone" in variants:
        monotone = np.asarray(variants["monotone"].pvalue)
        clear = np.maximum(_TIMES_MONOTONE * monotone, USUAL_LEVEL)
        blind = (monotone <= USUAL_LEVEL) & (chosen > clear) & (np.asarray(result.beta) > 0)
        if counter.beyond_chance(blind) or (blind & (monotone * counter.tested < _DECISIVE)).any():
            yield counter.note("outliers_follow_z", blind, **facts)
    if "koenker" in variants and result.variant in ("bp", "koenker"):
        skewed = np.asarray(variants["koenker"].pvalue) <= USUAL_LEVEL
        skewed &= np.asarray(variants["skew_robust"].pvalue) > _CLEAR_OF_KOENKER
        if counter.beyond_chance(skewed, _CHANCE_OF_SKEW):
            # Without a constant in the fit, skew reaches the monotone score too.
            centred = result._description.intercept and not result._description.absorbed
            case = "centred" if centred else "uncentred"
            yield counter.note("skewed_errors", skewed, case, **facts)


def _dropped_regressors(result: Any, dropped: Array, counter: _Counter) -> Note:
    which = "A regressor was"
    if result._description.detail != "brief":
        missing = np.isnan(result.coef[dropped]).reshape(-1, len(result.coef_names)).any(axis=0)
        names = [name for name, gone in zip(result.coef_names, missing, strict=True) if gone]
        listed = shortlist(names, 6)
        which = f"The regressors {listed} were" if len(names) > 1 else f"The regressor {listed} was"
    cause = "constant within units" if result._description.absorbed else "constant"
    return counter.note("dropped_x", dropped, regressors=which, cause=cause)


def _outliers(result: Any, counter: _Counter) -> Iterator[Note]:
    sliver = counter.flagged(flags.SLIVER)
    if sliver.any():
        yield counter.note("tiny_sigma", sliver)
    many = counter.flagged(flags.SET_ASIDE) & ~sliver & (np.asarray(result.beta) > 0)
    if counter.beyond_chance(many) or np.any(many & (np.asarray(result.nobs) >= _MANY_ROWS)):
        share = f" ({result.n_outliers / result.nobs:.0%})" if counter.alone else ""
        case = "monotone" if result.variant == "monotone" else "other"
        advice = _recommended(result)
        yield counter.note("many_outliers", many, case, share=share, recommended=advice)


def _limits_of_chi2(result: Any, counter: _Counter, tail_noted: bool) -> Iterator[Note]:
    pvalues = np.asarray(result.pvalue)
    description = result._description
    leverage = counter.flagged(flags.LEVERAGE)
    tail = _TAIL if counter.alone else USUAL_LEVEL / counter.tested
    if np.any(leverage & (pvalues <= tail)) and description.on_chi2 and not tail_noted:
        yield counter.note("high_leverage", leverage, recommended=_recommended(result))
    wide = (np.asarray(result.df) > _WIDE * np.asarray(result.nobs)) & (pvalues > USUAL_LEVEL)
    if counter.beyond_chance(wide):
        case = "screen" if counter.screen else "one"
        if description.serial or not description.exchangeable:
            case = "dependent"
        yield counter.note("wide_z", wide, case)


def _flagged_notes(result: Any, counter: _Counter, noted: set[str]) -> Iterator[Note]:
    """The notes on what the kernels flagged, unless one with a code in `noted` says as much."""
    if (dropped := counter.flagged(flags.DROPPED_X)).any():
        yield _dropped_regressors(result, dropped, counter)
    yield from _outliers(result, counter)
    if result._description.method is None:
        yield from _limits_of_chi2(result, counter, tail_noted="light_tail" in noted)
    if (unfitted := counter.flagged(flags.NO_VARIANCE_FIT)).any():
        yield counter.note("no_variance_fit", unfitted)
    if (overfitted := counter.flagged(flags.OVERFITTED)).any() and "overfit" not in noted:
        yield counter.note("slight_overfit", overfitted)


def inflation_factor(scan: Any) -> float:
    """The median statistic over that of χ², as in genomic control. A candidate has one df."""
    return float(np.median(np.asarray(scan.statistic)[scan.ok]) / _MEDIAN_OF_CHI2)


def _inflation(scan: Any, counter: _Counter) -> Note | None:
    factor = inflation_factor(scan)
    # The median is off for rare candidates, but the mean is 1 for any.
    least = min(factor, float(np.nanmean(scan.statistic)))
    if least < _INFLATED + 4 * _ERROR_OF_FACTOR / math.sqrt(counter.tested):
        return None
    return note("inflation", factor=factor)


def find_notes(result: Any, alone: bool) -> tuple[Note, ...]:
    """The notes of a `HetResult`, which is `alone`, or of a `HetResults`."""
    counter = _Counter(result, alone)
    notes = [attached(remark, None) for remark in result._description.remarks]
    if counter.tested:
        of_strongest = []
        if counter.screen and result._strongest is not None:
            many = _saddlepoint_helps(result) and counter.tested >= _MANY_TESTS
            of_strongest = result._strongest.examine(counter.tested, on_chi2=many)
        noted = {each.code for each in notes + of_strongest}
        notes += [
            *_disagreements(result, counter),
            *_flagged_notes(result, counter, noted),
            *of_strongest,
        ]
        if result._description.scan and (inflation := _inflation(result, counter)):
            notes.append(inflation)
    return tuple(attached(each, counter.flags) for each in notes)
