"""The checks that need only a result's own fields. They run when its notes are first read."""

import math
from typing import Any

import numpy as np

from fastbp._common import Array, shortlist
from fastbp._kernels.statistics import state as flags
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, Regressions, attached, note
from fastbp._notes.catalogue import CATALOGUE
from fastbp._notes.checking import Check, always, applicable, check, run_checks
from fastbp._results.fields import BulkFields, SingleFields
from fastbp._spelling import spelled

# A variant clearly parts from `monotone` if its p-value is this many times as large.
_TIMES_MONOTONE = 15
# Beyond this p-value, `skew_robust` clearly does not reject where `koenker` does.
_CLEAR_OF_KOENKER = 0.1
# A note about something that clean data shows by chance needs more of it than its rate explains.
# These are above the highest rates with normal or t5 errors, from 20 rows up.
_CHANCE = 0.01
_CHANCE_OF_SKEW = 0.0002
# One disagreement is enough if its p-value is below this even after a Bonferroni adjustment.
_DECISIVE = 1e-3
# With this many rows, chance does not make outliers of a large share of them.
_MANY_ROWS = 200
# Chance shows in runs of neighbouring windows, which last about this share of a window.
_RUN = 0.25
# One regression is not adjusted for others, so only a p-value this small is in the doubtful tail.
_TAIL = 0.01
# A statistic is at most n, which χ² hardly reaches once Z has over this many columns to a row.
_WIDE = 0.5
# An inflation factor gets a note if it exceeds this by more than chance explains.
_INFLATED = 1.2
# The factor's standard error is this over the square root of the number of candidates.
_ERROR_OF_FACTOR = 2.33
_MEDIAN_OF_CHI2 = 0.4549364231195724

AnyResult = SingleFields | BulkFields


def _run_length(result: BulkFields) -> float:
    """Return the number of neighbouring regressions that one chance event shows in."""
    if result._axes.kind == "path":
        return float(_RUN * len(result.status))
    geometry = result._axes.geometry
    if geometry is None:
        return 1
    lengths = result.nobs.max() if geometry.lengths is None else geometry.lengths
    return float(_RUN * np.mean(lengths) / max(np.mean(geometry.steps), 1))


class Review(Regressions):
    """A result whose notes are being made."""

    def __init__(self, result: AnyResult) -> None:
        self.result = result
        self.description = result._description
        self.pvalues = np.asarray(result.pvalue)
        # A result stored in format version 1 has no flags.
        stored = result._doubts
        super().__init__(
            flags=np.zeros(np.shape(result.df), int) if stored is None else np.asarray(stored),
            n_tested=int(np.count_nonzero(~np.isnan(self.pvalues))),
            alone=isinstance(result, SingleFields),
        )
        self.screen = isinstance(result, BulkFields) and result._axes.kind != "path"
        self._run = 1.0
        if isinstance(result, BulkFields) and self.n_tested:
            self._run = max(_run_length(result), 1)

    def beyond_chance(self, found: Array, rate: float = _CHANCE) -> bool:
        """Whether a mask has more regressions than clean data would give it at this rate."""
        expected = rate * self.n_tested / self._run
        runs = np.count_nonzero(found) / self._run
        return bool(runs > expected + 4 * math.sqrt(expected) + 0.5)

    @property
    def saddlepoint_helps(self) -> bool:
        """Whether the p-values are those of χ², and the saddlepoint could take their place."""
        return self.description.on_chi2 and self.description.exchangeable

    @property
    def recommended(self) -> str:
        """The recommended call, as far as it would change anything."""
        variant = spelled("variant='monotone'")
        if self.saddlepoint_helps:
            return f"{spelled('method=Saddlepoint()')} with {variant}"
        return variant


@check(lambda review: "monotone" in review.result._variants())
def outliers_follow_z(review: Review) -> Note | None:
    result = review.result
    monotone = np.asarray(result.monotone.pvalue)
    clear = np.maximum(_TIMES_MONOTONE * monotone, USUAL_LEVEL)
    blind = (monotone <= USUAL_LEVEL) & (review.pvalues > clear) & (np.asarray(result.beta) > 0)
    decisive = blind & (monotone * review.n_tested < _DECISIVE)
    if not (review.beyond_chance(blind) or decisive.any()):
        return None
    facts = {"chosen": result.variant, "recommended": review.recommended}
    return review.note("outliers_follow_z", blind, **facts)


@check(lambda review: review.result.variant in ("bp", "koenker") and review.result._variants())
def skewed_errors(review: Review) -> Note | None:
    result = review.result
    skewed = np.asarray(result.koenker.pvalue) <= USUAL_LEVEL
    skewed &= np.asarray(result.skew_robust.pvalue) > _CLEAR_OF_KOENKER
    if not review.beyond_chance(skewed, _CHANCE_OF_SKEW):
        return None
    # Without a constant in the fit, skew reaches the monotone score too.
    centred = review.description.intercept and not review.description.absorbed
    case = "centred" if centred else "uncentred"
    return review.note("skewed_errors", skewed, case, recommended=review.recommended)


@check(always)
def dropped_x(review: Review) -> Note | None:
    result = review.result
    dropped = review.flagged(flags.DROPPED_X)
    if not dropped.any():
        return None
    which = "A regressor was"
    if review.description.detail != "brief":
        missing = np.isnan(result.coef[dropped]).reshape(-1, len(result.coef_names))
        names = [result.coef_names[j] for j in np.flatnonzero(missing.any(axis=0))]
        listed = shortlist(names, 6)
        which = f"The regressors {listed} were" if len(names) > 1 else f"The regressor {listed} was"
    cause = "constant within units" if review.description.absorbed else "constant"
    return review.note("dropped_x", dropped, regressors=which, cause=cause)


def _note_if_flagged(review: Review, code: str) -> Note | None:
    """Make a note about the regressions that the kernels have given its flag, if there are any."""
    found = review.flagged(CATALOGUE[code].flag)
    return review.note(code, found) if found.any() else None


@check(always)
def tiny_sigma(review: Review) -> Note | None:
    return _note_if_flagged(review, "tiny_sigma")


@check(always)
def many_outliers(review: Review) -> Note | None:
    result = review.result
    many = review.flagged(flags.SET_ASIDE) & ~review.flagged(flags.SLIVER)
    many &= np.asarray(result.beta) > 0
    if not (review.beyond_chance(many) or np.any(many & (np.asarray(result.nobs) >= _MANY_ROWS))):
        return None
    share = f" ({result.n_outliers / result.nobs:.0%})" if review.alone else ""
    case = "monotone" if result.variant == "monotone" else "other"
    return review.note("many_outliers", many, case, share=share, recommended=review.recommended)


@check(lambda review: review.description.on_chi2, unless=("light_tail",))
def high_leverage(review: Review) -> Note | None:
    leverage = review.flagged(flags.LEVERAGE)
    tail = _TAIL if review.alone else USUAL_LEVEL / review.n_tested
    if not np.any(leverage & (review.pvalues <= tail)):
        return None
    return review.note("high_leverage", leverage, recommended=review.recommended)


@check(lambda review: review.description.method is None)
def wide_z(review: Review) -> Note | None:
    result = review.result
    wide = np.asarray(result.df) > _WIDE * np.asarray(result.nobs)
    wide &= review.pvalues > USUAL_LEVEL
    if not review.beyond_chance(wide):
        return None
    case = "screen" if review.screen else "one"
    if not review.description.exchangeable:
        case = "clustered"  # flipping signs gains no power here
    return review.note("wide_z", wide, case)


@check(lambda review: review.result.variant == "monotone" and not review.description.reweighted)
def no_effect(review: Review) -> Note | None:
    estimates = review.result._estimates
    if estimates is None:
        return None
    missing = np.isnan(estimates.effect).all(axis=-1) & ~np.isnan(review.pvalues)
    return review.note("no_effect", missing) if missing.any() else None


@check(always)
def no_variance_fit(review: Review) -> Note | None:
    return _note_if_flagged(review, "no_variance_fit")


@check(always, unless=("overfit",))
def slight_overfit(review: Review) -> Note | None:
    return _note_if_flagged(review, "slight_overfit")


def inflation_factor(scan: BulkFields) -> float:
    """Return the median statistic over the median of χ²(1), as in genomic control."""
    return float(np.median(np.asarray(scan.statistic)[scan.ok]) / _MEDIAN_OF_CHI2)


@check(lambda review: review.description.scan)
def inflation(review: Review) -> Note | None:
    scan = review.result
    assert isinstance(scan, BulkFields)
    factor = inflation_factor(scan)
    # The median is off for rare candidates, but the mean is 1 for any.
    least = min(factor, float(np.nanmean(scan.statistic)))
    if least < _INFLATED + 4 * _ERROR_OF_FACTOR / math.sqrt(review.n_tested):
        return None
    return note("inflation", factor=factor)


# Each condition is given the `Review` too, but mypy cannot infer that for a lambda in a decorator.
RESULT_CHECKS: tuple[Check[Any, Review], ...] = (
    outliers_follow_z,
    skewed_errors,
    dropped_x,
    tiny_sigma,
    many_outliers,
    high_leverage,
    wide_z,
    no_effect,
    no_variance_fit,
    slight_overfit,
    inflation,
)


def _notes_of_kept_data(review: Review) -> list[Note]:
    """Ask the object that holds the result's copy of the data, if it has one."""
    result = review.result
    if isinstance(result, SingleFields):
        return result._source.notes(review)
    if review.n_tested and result._strongest is not None:
        return result._strongest.notes(review)
    return []


def find_notes(result: AnyResult) -> tuple[Note, ...]:
    """Gather a result's notes: from its call, from its fields, and from the data that it kept."""
    review = Review(result)
    of_call = [attached(remark, None) for remark in review.description.remarks]
    of_data = _notes_of_kept_data(review)
    checks = applicable(RESULT_CHECKS, review) if review.n_tested else ()
    of_fields = run_checks(checks, review, earlier=of_call + of_data)
    for late in of_fields + of_data:
        # The call is over, so it is too late to warn.
        warns = late.code in CATALOGUE and CATALOGUE[late.code].warning
        assert not warns, f"the warning {late.code} must come from CALL_CHECKS"
    return tuple(attached(each, review.flags) for each in of_call + of_fields + of_data)
