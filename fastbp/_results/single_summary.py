"""The summary of one regression."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastbp._notes import Note
from fastbp._options import Arch
from fastbp._results.chi2 import chi2_pvalues
from fastbp._results.description import VARIANT_BY_NAME
from fastbp._results.fields import SingleFields
from fastbp._results.leading_rows import RowShare, shares_table
from fastbp._results.report import Grid, Summary
from fastbp._spelling import spelled, worded

SHOWN = 4
_MOST_COEFFICIENTS = 12
# An effect of fewer standard errors than this has no clear direction.
_CLEAR = 2
# The replicates show the size of the chi-squared test only if its level is this many of them.
_ENOUGH_REJECTIONS = 10


class Diagnosis(NamedTuple):
    """What a summary shows that needs the data, and not only the fields of the result."""

    z_scores: dict[str, float]  # of each column of Z by itself
    outliers: list[tuple[object, float, float]]  # a row's label, residual in sigmas, and weight
    n_outliers: int
    searched: bool  # whether other roots of the robust fit were looked for, or cannot exist
    better_pvalue: float | None  # without resampling, at a better root than the one reported
    leading_rows: list[RowShare]  # empty unless the test rejects


def summarise(result: SingleFields, alpha: float, notes: Sequence[Note]) -> Summary:
    description = result._description
    head = description.lines(result.variant, result.beta, result.beta, result.nobs)
    if math.isnan(result.pvalue):
        cause = worded("No result: the data has NaN, and {nan_policy} is 'propagate'.")
        return Summary.of(head, [cause])
    if result.n_valid is not None:
        head.append(
            f"{result.n_valid:,} valid replicates, {result.n_failed:,} failed; "
            f"standard error of the p-value {result.pvalue_se:.2g}"
        )
    null = "the null hypothesis" if description.controls else "constant variance"
    rejects = result.pvalue <= alpha
    verdict = "rejected" if rejects else "not rejected"
    head.append(
        f"{result.nobs:,} rows, df = {result.df}: {null} is {verdict} at the {100 * alpha:g}% level"
    )
    diagnosis: Diagnosis = result._source.diagnose(result, rejects)
    effects, meaning = _effects(result, diagnosis)
    monotone_rejects = result.monotone is not None and result.monotone.pvalue <= alpha
    return Summary.of(
        head,
        _variants(result),
        _least_pvalue(result) + _size_of_chi2(result, alpha),
        effects,
        meaning + _variance_model(result, rejects),
        # Only a rejection casts doubt on `stderr`.
        _coefficients(result) if rejects or monotone_rejects or description.reweighted else [],
        shares_table(diagnosis.leading_rows),
        _outliers(result, diagnosis),
        _notes(result, diagnosis, alpha, notes),
    )


def _variants(result: SingleFields) -> Grid:
    """Tabulate each variant, with the errors for which it is valid on this design."""
    rows = []
    description = result._description
    resampled = description.method is not None
    # Without a constant in the fit, skew reaches the monotone score too.
    uncentred = description.absorbed or (description.intercept is False and len(result.coef) > 0)
    for name, found in result._variants().items():
        assumed = VARIANT_BY_NAME[name]
        if name == "koenker" and not result.beta:
            assumed = VARIANT_BY_NAME["skew_robust"]
        elif name == "monotone" and uncentred:
            assumed = VARIANT_BY_NAME["koenker"]
        if not math.isnan(found.statistic):
            marked = f"{name} *" if name == result.variant else name
            statistic = f"{found.statistic:.4f}"
            pvalue = f"{found.pvalue:.4g}"
            rows.append([marked, assumed.valid_for, statistic, pvalue])
            if resampled:
                rows[-1].append(f"{chi2_pvalues(found.statistic, result.df):.4g}")
    header = ["variant", "valid for", "statistic", "p-value"]
    return Grid([*header, "chi2_pvalue"] if resampled else header, rows, labels=2)


def _least_pvalue(result: SingleFields) -> list[str]:
    """Say if the p-value is the smallest that its number of replicates allows."""
    if not result.n_valid or round(result.pvalue * (1 + result.n_valid)) > 1:
        return []
    return ["No replicate reached the statistic, so more replicates might give a smaller p-value."]


def _size_of_chi2(result: SingleFields, alpha: float) -> list[str]:
    """Say how often the chi-squared test rejects the replicates, for which the null is true."""
    replicates = result.null_distribution
    if replicates is None or alpha * (len(replicates) + 1) < _ENOUGH_REJECTIONS:
        return []
    size = np.mean(chi2_pvalues(replicates, result.df) <= alpha)
    error = math.sqrt(size * (1 - size) / len(replicates))
    meaning = "That estimates its real size on this design."
    if result._description.cluster_keys + result._description.absorbed > 1:
        meaning = "The replicates use only one key, so the real size with both may be lower."
    return [
        f"At the {100 * alpha:g}% level, the chi-squared test would reject {100 * size:.3g}% of "
        f"the replicates (standard error {100 * error:.2g}%). {meaning}"
    ]


def _effects(result: SingleFields, diagnosis: Diagnosis) -> tuple[Grid, list[str]]:
    """Tabulate the columns of Z that the variance follows most, and explain the first's effect."""
    estimates = result._estimates
    names = result.z_names
    factors = estimates.factor()
    strengths = estimates.strength()
    known = np.flatnonzero(~np.isnan(strengths))
    shown = known[np.argsort(-strengths[known], kind="stable")[:SHOWN]]
    header = ["column of z", "variance, as it grows", "effect", "effect_stderr", "factor per sd"]
    rows = []
    words = []
    for j in shown:
        trend = "rises" if factors[j] > 1 else "falls"
        if strengths[j] < _CLEAR:
            trend = "no clear trend"
        effect = estimates.effect[j]
        stderr = estimates.effect_stderr[j]
        rows.append([names[j], trend, f"{effect:+.3g}", f"{stderr:.2g}", f"{factors[j]:.3g}"])
        if diagnosis.z_scores:
            rows[-1].append(f"{diagnosis.z_scores.get(names[j], math.nan):+.2f}")
    if diagnosis.z_scores:
        header.append("z-score, alone")
    if len(shown):
        held = ", with the other columns held fixed" if len(known) > 1 else ""
        words.append(
            "An effect is a slope of log variance: one standard deviation more of "
            f"{names[shown[0]]} multiplies the variance by about {factors[shown[0]]:.3g}{held}."
        )
    if result._description.serial:
        words.append("effect_stderr ignores volatility clustering, and is too small if z persists.")
    return Grid(header, rows, labels=2), words


def _variance_model(result: SingleFields, rejects: bool) -> list[str]:
    """Describe the variance that `reweight` has fitted, or else offer it after a rejection."""
    ratio = result._estimates.variance_ratio
    if ratio is None:
        if not rejects or isinstance(result._description.z, Arch):
            return []
        return [worded("{reweight=True} fits the variance on z, and weights the regression by it.")]
    if np.isnan(ratio):
        return []
    option = spelled("reweight=True")
    return [
        f"Effects and coefficients are those of the fitted variance model ({option}).",
        f"The variance ranges from {np.nanmin(result.variance):.3g} to "
        f"{np.nanmax(result.variance):.3g}, and the model accounts for a factor of {ratio:.3g}.",
    ]


def _coefficients(result: SingleFields) -> Grid | list[str]:
    columns = zip(result.coef_names, result.coef, result.stderr, result.robust_stderr, strict=True)
    rows = [(name, *(f"{value:.4g}" for value in values)) for name, *values in columns]
    if len(rows) > _MOST_COEFFICIENTS:
        rows[_MOST_COEFFICIENTS:] = [(f"and {len(rows) - _MOST_COEFFICIENTS:,} more", "", "", "")]
    return Grid(("regressor", "coef", "stderr", "robust_stderr"), rows) if rows else []


def _outliers(result: SingleFields, diagnosis: Diagnosis) -> Grid:
    title = "most down-weighted row" if result.beta else "row with largest residual"
    rows = [(label, f"{u:+.3g}", f"{weight:.2g}") for label, u, weight in diagnosis.outliers]
    return Grid((title, "residual / sigma", "weight"), rows)


def _notes(
    result: SingleFields, diagnosis: Diagnosis, alpha: float, notes: Sequence[Note]
) -> list[str]:
    """Return the closing lines: what the diagnosis has found, and then the result's notes."""
    lines = []
    description = result._description
    search = spelled("start='search'")
    if diagnosis.n_outliers:
        lines.append(f"Rows beyond 3 sigma: {diagnosis.n_outliers:,} of {result.nobs:,}.")
    if (other := diagnosis.better_pvalue) is not None:
        law = "saddlepoint" if description.on_saddlepoint else "chi-squared"
        reverses = (other <= alpha) != (result.pvalue <= alpha)
        lines.append(
            f"Note: a better root exists, with {law} p = {other:.3g}"
            f"{', which reverses the verdict' if reverses else ''}. {search} gives it."
        )
    elif not diagnosis.searched:
        lines.append(f"Other roots were not looked for on so wide a design; try {search}.")
    differ = (result.koenker.pvalue <= alpha) != (result.skew_robust.pvalue <= alpha)
    noted = any(note.code in ("skewed_errors", "outliers_follow_z") for note in notes)
    if differ and result.variant != "monotone" and not noted:
        lines.append("koenker and skew_robust disagree. With skewed errors, trust skew_robust.")
    return lines + [f"Note: {note}" for note in notes]
