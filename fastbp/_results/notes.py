"""What to doubt in a result, and what to do about it, in plain sentences."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp._common import Array, shortlist
from fastbp._kernels.statistics.state import DROPPED_X, FEW_UNITS, LEVERAGE, SET_ASIDE, SLIVER

_LEVEL = 0.05
# Beyond these p-values, a variant clearly does not reject where `monotone`, or `koenker`, does.
_CLEAR_OF_MONOTONE, _CLEAR_OF_KOENKER = 0.2, 0.1
# A note about something that clean data shows by chance needs more of it than this rate explains.
_CHANCE = 0.005
# Or, for a disagreement, one p-value this far under a Bonferroni bound.
_DECISIVE = 1e-3
# One regression is not adjusted for others, so only a p-value this small is in the doubtful tail.
_TAIL = 0.01


class _Counter:
    """Words a count of regressions, among those that have a result."""

    def __init__(self, tested: int, alone: bool) -> None:
        self.tested, self.alone = tested, alone

    def beyond_chance(self, found: Array) -> bool:
        expected = _CHANCE * self.tested
        return bool(np.count_nonzero(found) > expected + 4 * math.sqrt(expected) + 0.5)

    def opening(self, found: Array, sentence: str) -> str:
        if self.alone:
            return sentence
        share = f"{np.count_nonzero(found):,} of {self.tested:,}"
        return f"In {share} regressions, {sentence[:1].lower()}{sentence[1:]}"


def _disagreements(result: Any, counter: _Counter) -> Iterator[str]:
    variants, chosen = result._variants(), np.asarray(result.pvalue)
    if "monotone" in variants:
        monotone = np.asarray(variants["monotone"].pvalue)
        blind = (monotone <= _LEVEL) & (chosen > _CLEAR_OF_MONOTONE) & (np.asarray(result.beta) > 0)
        if counter.beyond_chance(blind) or (blind & (monotone * counter.tested < _DECISIVE)).any():
            yield counter.opening(
                blind,
                f"The monotone variant rejects and {result.variant} clearly does not, so the rows "
                "that it sets aside may follow z. Unless those are errors, use variant='monotone'.",
            )
    if "koenker" in variants and result.variant in ("bp", "koenker"):
        skewed = np.asarray(variants["koenker"].pvalue) <= _LEVEL
        skewed &= np.asarray(variants["skew_robust"].pvalue) > _CLEAR_OF_KOENKER
        if counter.beyond_chance(skewed):
            yield counter.opening(
                skewed,
                "The koenker variant rejects and skew_robust clearly does not, as happens when the "
                "errors are skewed. Use variant='skew_robust' or 'monotone'.",
            )


def _dropped_regressors(result: Any, dropped: Array, counter: _Counter) -> str:
    which = "A regressor was"
    if result._description.detail != "brief":
        missing = np.isnan(result.coef[dropped]).reshape(-1, len(result.coef_names)).any(axis=0)
        names = [name for name, gone in zip(result.coef_names, missing, strict=True) if gone]
        which = f"The regressor{'s' * (len(names) > 1)} {shortlist(names, 6)} "
        which += "were" if len(names) > 1 else "was"
    cause = "constant within units" if result._description.absorbed else "constant"
    return counter.opening(
        dropped,
        f"{which} dropped as {cause} or collinear with others. "
        "Leaving that out of x gives the same fit.",
    )


def _doubts(result: Any, counter: _Counter) -> Iterator[str]:
    doubts, description = np.asarray(result._doubts), result._description
    sliver, set_aside = doubts & SLIVER > 0, doubts & (SET_ASIDE | SLIVER) == SET_ASIDE
    if (dropped := doubts & DROPPED_X > 0).any():
        yield _dropped_regressors(result, dropped, counter)
    if sliver.any():
        yield counter.opening(
            sliver,
            "The robust sigma is under a tenth of that of least squares, so the test describes "
            "only a tight core of the rows, as with stale prices or a gross error. Look at the "
            "rows set aside, and compare beta=0.",
        )
    if counter.beyond_chance(set_aside):
        share = f" ({result.n_outliers / result.nobs:.0%})" if counter.alone else ""
        yield counter.opening(
            set_aside,
            f"A large share of the rows{share} lies beyond 3 sigma and is set aside, so the "
            "test is about the others. variant='monotone' or a lower beta lets those rows count.",
        )
    in_the_tail = result.pvalue <= _TAIL if counter.alone else True
    if description.method is None and in_the_tail and counter.beyond_chance(doubts & LEVERAGE):
        yield counter.opening(
            doubts & LEVERAGE,
            "A few rows have high leverage in z, and at beta=0 that makes small chi-squared "
            "p-values far too small, adjusted ones above all. Use beta=0.3, or method=Bootstrap"
            + ("()." if counter.alone else "(fdr=0.05)."),
        )
    if (few := doubts & FEW_UNITS).any():
        yield counter.opening(
            few,
            "There are under ten absorbed units for each column of z, so the test seldom rejects. "
            "Use a narrower z or, if the units are long, dummies in x in place of absorb.",
        )


def find_notes(result: Any, alone: bool) -> tuple[str, ...]:
    """For a `HetResult`, which is alone, or a `HetResults`."""
    counter = _Counter(int(np.count_nonzero(~np.isnan(np.asarray(result.pvalue)))), alone)
    if not counter.tested:
        return ()
    doubts = () if result._doubts is None else _doubts(result, counter)
    return *result._description.remarks, *_disagreements(result, counter), *doubts
