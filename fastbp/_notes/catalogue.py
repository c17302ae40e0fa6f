"""Every note: its code, its wording, and whether it is a `ValidityWarning` too.

Braces in a wording hold a fact of the call, or else an option as Python spells it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from fastbp._kernels.statistics import state as flags


class Entry(NamedTuple):
    wording: str
    endings: Mapping[str, str] = {}  # the advice in each case, if that differs
    warning: bool = False
    flag: int = 0  # marks the regressions concerned, unless the note is about the whole call


def _flag(number: int) -> int:
    """A flag that the kernels leave free. It is set when the note is made."""
    return flags.FIRST_FREE_FLAG * 2**number


USE_SIGNS = " Use {method=Bootstrap()}, which has more power with so few."
_ONE_NUMBER = (
    "take the mean absolute residual of each as y, with no x, {intercept=False}, "
    "{variant='monotone'} and {method=Saddlepoint()}, and for dates {serial=True}. They must have "
    "like numbers of rows."
)
_FEW_AND_LONG = {
    "long clusters": "If they differ only in their means, put dummies for them in x in place of "
    "{cluster}, with the same z.",
    "long units": "If the units are long, put dummies for them in x in place of {absorb}, with the "
    "same z.",
    "other key": "There is little in z that differs between them, so use {call}.",
    "other key and controls": "Use {call}, and pass dummies for the {what} as {controls=}.",
    "other key and dummies": "If they differ only in their means, have dummies for them in x, keep "
    "the same z, and use {call}.",
}
_WITH_FEW_CLUSTERS = _FEW_AND_LONG | {
    "one number each": "You can test one number for each of them instead: " + _ONE_NUMBER,
    "concentrated": "If the column is skewed, use its ranks or its logarithm; if it marks a rare "
    "level, merge that with others.",
}

CATALOGUE = {
    # The errors and the fit.
    "outliers_follow_z": Entry(
        "The monotone variant rejects and {chosen} does not, so the rows with the largest "
        "residuals, which {chosen} takes for outliers, may follow z. Unless they are errors in the "
        "data, use {recommended}.",
        flag=_flag(0),
    ),
    "skewed_errors": Entry(
        "The koenker variant rejects and skew_robust clearly does not, as happens when the errors "
        "are skewed.",
        {"centred": "Use {recommended}.", "uncentred": "Use {variant='skew_robust'}."},
        flag=_flag(1),
    ),
    "many_outliers": Entry(
        "A large share of the rows{share} lies beyond 3 sigma and is treated as outliers, so the "
        "fit describes the others.",
        {
            "monotone": "A lower beta lets those rows count.",
            "other": "A lower beta, or {recommended}, lets those rows count.",
        },
        flag=_flag(2),
    ),
    "tiny_sigma": Entry(
        "The robust sigma is under a tenth of that of least squares, so the fit describes only the "
        "rows closest to it, as with stale prices, a very noisy group or a gross error. Look at "
        "the rows with the largest residuals, and compare {beta=0}.",
        flag=flags.SLIVER,
    ),
    "thin_coefficient": Entry(
        "About half or more of the rows of {names} are treated as outliers. Such a coefficient "
        "rests on the others and is less certain than its standard errors say, unless a lower beta "
        "lets those rows count."
    ),
    "omitted_mean": Entry(
        "{rejections} once the columns of z and their squares are in the model of the mean, so the "
        "likely cause is a mean that x leaves out.",
        {
            "z": "Add them to x, and keep z as it is.",
            "scan": "Use {in_mean=True}, and test any that remain with their squares in x.",
        },
    ),
    # What was left out.
    "dropped_x": Entry(
        "{regressors} dropped as {cause} or collinear with others. The fit is that of the "
        "remaining regressors.",
        flag=flags.DROPPED_X,
    ),
    "dropped_z": Entry(
        "Columns were dropped from z as constant or collinear: {names}. df counts only the columns "
        "that are left.",
        flag=flags.DROPPED_Z,
    ),
    "lone_rows": Entry(
        "Rows were left out for being alone in their absorbed unit{rows}.", flag=flags.LONE_ROWS
    ),
    "missing_code": Entry(
        "Some candidates hold {number} among small counts, and it was taken for a number. If it "
        "marks a gap, their p-values are wrong: pass {call}.",
        warning=True,
    ),
    # The p-values.
    "high_leverage": Entry(
        "A few rows have high leverage in z, and at {beta=0} that can make small chi-squared "
        "p-values far too small. Use {beta=0.3} and {recommended}.",
        flag=flags.LEVERAGE,
    ),
    "light_tail": Entry(
        "Chi-squared p-values near {level:.0e}, where so many tests are decided, are likely to be "
        "several times too small, from the shape of the errors and the leverage of some rows in z.",
        {
            "method": "Use {method=Saddlepoint()}.",
            "monotone": "Use {method=Saddlepoint()} with {variant='monotone'}.",
            "skew_robust": "Use {method=Saddlepoint()} with {variant='skew_robust'}.",
        },
    ),
    "small_groups": Entry(
        "z marks small groups whose means x fits. At a beta near 0, skew or heavy tails can then "
        "make even the saddlepoint's p-values many times too small. Use {beta=0.3} and "
        "{method=Saddlepoint()} with {variant='monotone'}."
    ),
    "tiny_groups": Entry(
        "z marks {count:,} groups of at most {rows} rows. With so many, even the saddlepoint can "
        "reject a few times too often.",
        {
            "one": "Merge them into larger groups, or use {method=Bootstrap()}.",
            "screen": "Merge them into larger groups, or use {method=Bootstrap(fdr=0.05)}.",
        },
    ),
    "wide_z": Entry(
        "There are under two rows for each column of z, so chi-squared p-values can hardly reject.",
        {
            "clustered": "Choose a narrower z.",
            "one": "Choose a narrower z, or use {method=Bootstrap()}.",
            "screen": "Choose a narrower z, or use {method=Bootstrap(fdr=0.05)}.",
        },
        flag=_flag(3),
    ),
    "weak_fit": Entry(
        "The regressors explain little and the errors are skewed, so the fitted values are largely "
        "made of the errors and {z='fitted'} rejects far too often. Use {z='x'}.",
        warning=True,
    ),
    "inflation": Entry(
        "The inflation factor is {factor:.2f}, where it would be near 1 if most candidates had no "
        "effect. Related rows, or a driver of the variance that the candidates follow, make "
        "p-values too small. Keep one of each set of relatives, and pass such drivers as "
        "{controls=}."
    ),
    "undecided": Entry(
        "The cap on replicates left the screen undecided, so there may be more discoveries. Raise "
        "{n_resamples}, or leave it out.",
        flag=_flag(4),
    ),
    # The variance model.
    "no_effect": Entry(
        "The effects have no finite estimate, so they are NaN. That happens when z marks only rows "
        "whose residuals are 0, as with a dummy for one row that is in x too. The test stands. "
        "Leave such columns out of z.",
        flag=_flag(8),
    ),
    "no_variance_fit": Entry(
        "The variance model has no finite fit, or none that it settles on, so its estimates are "
        "NaN. That happens when z singles out one row, or a few that the regression can pass "
        "through. The test stands. Use a narrower z, or merge its smallest groups.",
        flag=flags.NO_VARIANCE_FIT,
    ),
    "slight_overfit": Entry(
        "The variance model has few rows for its columns, or a row of high leverage in z, so it "
        "overfits somewhat: its 95% intervals cover only about 80 to 90% of the time. Use "
        "robust_stderr, since stderr can be far too small.",
        flag=flags.OVERFITTED,
    ),
    "overfit": Entry(
        "The variance model has under {least} rows for each of its columns, so it overfits: it "
        "finds variances that are not there, and its standard errors are far too small. The test "
        "still holds. Use a narrower z, or leave {reweight} out.",
        warning=True,
        flag=_flag(5),
    ),
    # Time series.
    "persistent_z": Entry(
        "The rows are in time order and z is persistent ({names}). If volatility clusters, as it "
        "does in returns, the test then rejects far too often. {serial=True} allows for that, "
        "and {serial=False} states that there is no clustering.",
        warning=True,
    ),
    "volatility_clustering": Entry(
        "The size of the errors clusters in time. The test then rejects too often if z changes "
        "slowly, even if z is noisy too. Use {serial=True} to allow for that."
    ),
    "autocorrelated_errors": Entry(
        "{which} are autocorrelated ({correlation:.2f} at lag {lag}). Large errors then come in "
        "runs even if the variance is constant,",
        {
            "arch": "so {Arch} rejects too often. Add lags of y to the regressors.",
            "serial": "by more than {serial=True} allows for, so the test rejects too often. Add "
            "lags of y and of x to the regressors and keep z as it is, or use "
            "{method=Bootstrap()}.",
        },
        warning=True,
    ),
    "unordered_rows": Entry(
        "{needs} takes the rows as one series in time order,",
        {
            "newest first": "but their dates run from newest to oldest, so the rows before a date "
            "are its future. {remedy}",
            "unsorted": "but their dates are out of order. {remedy}",
            "several series": "but their dates repeat or start again, so several series seem to "
            "be mixed. Tell them apart with {key}, or remove the repeated dates.",
            "several series in one test": "but their dates repeat or start again, so several "
            "series seem to be mixed. Test each by itself, with {het_grouped} and {key}, or "
            "remove the repeated dates.",
        },
        warning=True,
    ),
    # Panels.
    "pooled_panel": Entry(
        "The rows are a pooled panel, and the sizes of their errors are related within {levels} of "
        "the index, so the test rejects far too often. Use {call}.",
        warning=True,
    ),
    "repeated_z": Entry(
        "{what} has only {count:,} distinct values, and the errors' size differs among them far "
        "more than z explains. If they stand for years, dates or firms, the test rejects far too "
        "often. Add that key to {cluster}, or test one number for each: " + _ONE_NUMBER,
        warning=True,
    ),
    "persistent_clusters": Entry(
        "Both z ({names}) and the errors' size are persistent from one cluster to the next, so the "
        "test rejects far too often. Test one number for each date instead: " + _ONE_NUMBER,
        warning=True,
    ),
    "few_clusters": Entry(
        "The column {column!r} of z is spread over only {count:.1f} {what} in effect, so the test "
        "can hardly reject, however strongly the variance follows it.{signs}",
        _WITH_FEW_CLUSTERS,
        warning=True,
        flag=_flag(6),
    ),
    "capped_statistic": Entry(
        "The column {column!r} of z is spread over only {count:.1f} {what} in effect, which holds "
        "the statistic down: the evidence may be far stronger than the p-value says.{signs}",
        _WITH_FEW_CLUSTERS,
        flag=_flag(7),
    ),
    "too_few_clusters": Entry(
        "There is no test: df = {df} is too high for the number of {what}, {count}.",
        {
            "dummies": "z is built from x, and so the dummies for them entered it: {names}. Give a "
            "z without them{example}.",
            **_FEW_AND_LONG,
        },
        warning=True,
    ),
    "thin_stderr": Entry(
        "The robust_stderr of {names} rests on as few as {count:.1f} clusters in effect, and can "
        "be far too small. Draw no conclusion from it."
    ),
    "single_row_levels": Entry(
        "Some columns of z mark one row each ({names}). They count in df and say next to nothing "
        "of the variance, so the test loses power. Leave those rows out, or merge the rare levels."
    ),
    "short_units": Entry(
        "x has dummies for {count:,} units of as few as {rows} rows, and with this z they put "
        "the p-values far off. Use {method=Bootstrap()}; or, unless z marks those units too, pass "
        "their key as {absorb=} in place of the dummies.",
        warning=True,
    ),
    "periods_in_z": Entry(
        "z has dummies for periods, and the errors are autocorrelated within the absorbed units, "
        "so the residuals of the first and last periods vary more and the test rejects far too "
        "often. Keep the dummies in x, and give a z without them{example}.",
        warning=True,
    ),
    # Fitted models.
    "random_intercepts": Entry(
        "The fit's random intercepts were absorbed as fixed effects, so the test is of the errors "
        "within groups, and not of the variance between them."
    ),
    "effects_as_dummies": Entry(
        "The fit's effects of {name!r} are dummies in x, and are not in z unless you put them "
        "there; those of {absorbed!r} are absorbed."
    ),
    "short_levels": Entry(
        "Many levels of {name!r} have few rows, so their residuals differ in variance and the test "
        "may reject far too often. Leave out the levels of under 10 rows.",
        warning=True,
    ),
    "lost_clusters": Entry(
        "The fit has clustered errors, but its clusters cannot be read, so the test takes the rows "
        "to be independent and may reject far too often. Pass the clusters as {cluster=}.",
        warning=True,
    ),
    "dependent_panel": Entry(
        "The fit has Newey-West or Driscoll-Kraay errors, but its units cannot be read, so the "
        "test takes the rows to be independent and may reject far too often. Pass the units and "
        "the dates as {cluster=}.",
        warning=True,
    ),
    "dependent_series": Entry(
        "The fit has Newey-West errors, but the test takes the rows to be independent and may "
        "reject far too often. For one series in time order pass {serial=True}, and for a panel "
        "its units and dates as {cluster=}.",
        warning=True,
    ),
    "ignored_clusters": Entry(
        "The fit's clusters are ignored, so the test may reject far too often: {reason}.",
        warning=True,
    ),
}
