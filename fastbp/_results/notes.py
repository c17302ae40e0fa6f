"""What to doubt in a result, and what to do about it, in plain sentences."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp._common import Array, shortlist
from fastbp._kernels.statistics.state import (
    DROPPED_X,
    FEW_UNITS,
    LEVERAGE,
    NO_VARIANCE_FIT,
    OVERFITTED,
    SET_ASIDE,
    SLIVER,
)

_LEVEL = 0.05
# A variant clearly parts from `monotone` if its p-value is this many times as large.
_TIMES_MONOTONE = 15
# Beyond this p-value, `skew_robust` clearly does not reject where `koenker` does.
_CLEAR_OF_KOENKER = 0.1
# A note about something that clean data shows by chance needs more of it than its rate explains.
# These are above the highest rates with normal or t5 errors, from 20 rows up.
_CHANCE, _CHANCE_OF_SKEW = 0.01, 0.0002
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
_INFLATED, _ERROR_OF_FACTOR = 1.2, 2.33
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
    """Words a count of regressions, among those that have a result."""

    def __init__(self, result: Any, alone: bool) -> None:
        self.tested = int(np.count_nonzero(~np.isnan(np.asarray(result.pvalue))))
        self.alone = alone
        self.screen = not alone and result._axes.kind != "path"
        self._run = 1.0 if alone or not self.tested else max(_run_length(result), 1)

    def beyond_chance(self, found: Array, rate: float = _CHANCE) -> bool:
        expected, runs = rate * self.tested / self._run, np.count_nonzero(found) / self._run
        return bool(runs > expected + 4 * math.sqrt(expected) + 0.5)

    def opening(self, found: Array, sentence: str) -> str:
        if self.alone:
            return sentence
        share = f"{np.count_nonzero(found):,} of {self.tested:,}"
        return f"In {share} regressions, {sentence[:1].lower()}{sentence[1:]}"


def _saddlepoint_fits(result: Any) -> bool:
    """Whether the p-values are those of χ², and the saddlepoint could take their place."""
    return bool(result._description.on_chi2 and result._description.exchangeable)


def _recommended(result: Any) -> str:
    """The recommended call, as far as the other options allow it."""
    return "method=Saddlepoint() with " * _saddlepoint_fits(result) + "variant='monotone'"


def _disagreements(result: Any, counter: _Counter) -> Iterator[str]:
    variants, chosen = result._variants(), np.asarray(result.pvalue)
    if "monotone" in variants:
        monotone = np.asarray(variants["monotone"].pvalue)
        clear = np.maximum(_TIMES_MONOTONE * monotone, _LEVEL)
        blind = (monotone <= _LEVEL) & (chosen > clear) & (np.asarray(result.beta) > 0)
        if counter.beyond_chance(blind) or (blind & (monotone * counter.tested < _DECISIVE)).any():
            yield counter.opening(
                blind,
                f"The monotone variant rejects and {result.variant} does not, so the rows with the "
                f"largest residuals, which {result.variant} takes for outliers, may follow z. "
                f"Unless they are errors in the data, use {_recommended(result)}.",
            )
    if "koenker" in variants and result.variant in ("bp", "koenker"):
        skewed = np.asarray(variants["koenker"].pvalue) <= _LEVEL
        skewed &= np.asarray(variants["skew_robust"].pvalue) > _CLEAR_OF_KOENKER
        if counter.beyond_chance(skewed, _CHANCE_OF_SKEW):
            # Without a constant in the fit, skew reaches the monotone score too.
            centred = result._description.intercept and not result._description.absorbed
            remedy = _recommended(result) if centred else "variant='skew_robust'"
            yield counter.opening(
                skewed,
                "The koenker variant rejects and skew_robust clearly does not, as happens when the "
                f"errors are skewed. Use {remedy}.",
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
        "The fit is that of the remaining regressors.",
    )


def _outliers(result: Any, doubts: Array, counter: _Counter) -> Iterator[str]:
    sliver = doubts & SLIVER > 0
    if sliver.any():
        yield counter.opening(
            sliver,
            "The robust sigma is under a tenth of that of least squares, so the fit describes only "
            "the rows closest to it, as with stale prices, a very noisy group or a gross error. "
            "Look at the rows with the largest residuals, and compare beta=0.",
        )
    many = (doubts & SET_ASIDE > 0) & ~sliver & (np.asarray(result.beta) > 0)
    if counter.beyond_chance(many) or np.any(many & (np.asarray(result.nobs) >= _MANY_ROWS)):
        share = f" ({result.n_outliers / result.nobs:.0%})" if counter.alone else ""
        remedy = "A lower beta" + f", or {_recommended(result)}," * (result.variant != "monotone")
        yield counter.opening(
            many,
            f"A large share of the rows{share} lies beyond 3 sigma and is treated as outliers, "
            f"so the fit describes the others. {remedy} lets those rows count.",
        )


def _limits_of_chi2(result: Any, counter: _Counter, tail_noted: bool) -> Iterator[str]:
    pvalues, leverage = np.asarray(result.pvalue), np.asarray(result._doubts) & LEVERAGE > 0
    description = result._description
    can_resample = description.exchangeable and not description.serial
    or_resample = f", or use method=Bootstrap({'fdr=0.05' * counter.screen})" * can_resample
    tail = _TAIL if counter.alone else _LEVEL / counter.tested
    if np.any(leverage & (pvalues <= tail)) and description.on_chi2 and not tail_noted:
        yield counter.opening(
            leverage,
            "A few rows have high leverage in z, and at beta=0 that can make small chi-squared "
            f"p-values far too small. Use beta=0.3 and {_recommended(result)}.",
        )
    wide = (np.asarray(result.df) > _WIDE * np.asarray(result.nobs)) & (pvalues > _LEVEL)
    if counter.beyond_chance(wide):
        yield counter.opening(
            wide,
            "There are under two rows for each column of z, so chi-squared p-values can hardly "
            f"reject. Choose a narrower z{or_resample}.",
        )


def _variance_model(result: Any, doubts: Array, counter: _Counter) -> Iterator[str]:
    if (unfitted := doubts & NO_VARIANCE_FIT).any():
        yield counter.opening(
            unfitted,
            "The variance model has no finite fit, or none that it settles on, so its estimates "
            "are NaN. That happens when z singles out one row, or a few that the regression can "
            "pass through. The test stands. Use a narrower z, or merge its smallest groups.",
        )
    warned = any("overfits" in text for text in result._description.remarks)
    if (overfitted := doubts & OVERFITTED).any() and not warned:
        yield counter.opening(
            overfitted,
            "The variance model has few rows for its columns, or a row of high leverage in z, so "
            "it overfits somewhat: its 95% intervals cover only about 80 to 90% of the time. "
            "Use robust_stderr, since stderr can be far too small.",
        )


def _doubts(result: Any, counter: _Counter, tail_noted: bool) -> Iterator[str]:
    doubts = np.asarray(result._doubts)
    if (dropped := doubts & DROPPED_X > 0).any():
        yield _dropped_regressors(result, dropped, counter)
    yield from _outliers(result, doubts, counter)
    if result._description.method is None:
        yield from _limits_of_chi2(result, counter, tail_noted)
    yield from _variance_model(result, doubts, counter)
    few = doubts & FEW_UNITS
    if few.any() and not any("cannot exceed" in text for text in result._description.remarks):
        what, remedy = "clusters", "."
        if not result._description.cluster_keys:
            what = "absorbed units"
            remedy = " or, if the units are long, dummies in x in place of absorb."
        yield counter.opening(
            few,
            f"There are under ten {what} for each column of z, so the test seldom rejects. "
            f"Use a narrower z{remedy}",
        )


def inflation_factor(scan: Any) -> float:
    """The median statistic over that of χ², as in genomic control. A candidate has one df."""
    return float(np.median(np.asarray(scan.statistic)[scan.ok]) / _MEDIAN_OF_CHI2)


def _inflation(scan: Any, counter: _Counter) -> str | None:
    factor = inflation_factor(scan)
    # The median is off for rare candidates, but the mean is 1 for any.
    least = min(factor, float(np.nanmean(scan.statistic)))
    if least < _INFLATED + 4 * _ERROR_OF_FACTOR / math.sqrt(counter.tested):
        return None
    return (
        f"The inflation factor is {factor:.2f}, where it would be near 1 if most candidates had no "
        "effect. Related rows, or a driver of the variance that the candidates follow, make "
        "p-values too small. Keep one of each set of relatives, and pass such drivers as controls=."
    )


def find_notes(result: Any, alone: bool) -> tuple[str, ...]:
    """For a `HetResult`, which is alone, or a `HetResults`."""
    counter = _Counter(result, alone)
    if not counter.tested:
        return tuple(result._description.remarks)
    notes = [*result._description.remarks, *_disagreements(result, counter)]
    of_mean = of_tail = None
    if not alone and result._strongest is not None:
        many = counter.screen and _saddlepoint_fits(result) and counter.tested >= _MANY_TESTS
        of_mean, of_tail = result._strongest.examine(counter.tested, on_chi2=many)
    if result._doubts is not None:
        notes += _doubts(result, counter, tail_noted=of_tail is not None)
    inflation = _inflation(result, counter) if result._description.scan else None
    return tuple(note for note in (*notes, of_mean, of_tail, inflation) if note)
