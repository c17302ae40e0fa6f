"""Every note: its code, its wording, and whether it is a `ValidityWarning` too.

Braces in a wording hold either a fact that the check supplies, or an option in its Python spelling,
which the command line turns into a flag. Each note has a row in docs/notes.md.
"""

from collections.abc import Mapping
from typing import NamedTuple

from fastbp._kernels.statistics import state as flags


class Entry(NamedTuple):
    wording: str
    endings: Mapping[str, str] = {}  # the rest of the wording in each case, if the advice varies
    warning: bool = False
    flag: int = 0  # marks the regressions concerned, unless the note is about the whole call


def _flag(number: int) -> int:
    """Return one of the flags that the kernels leave free. It is set when the note is made."""
    return flags.FIRST_FREE_FLAG * 2**number


USE_SIGNS = " Use {method=Bootstrap()}, which has more power with few clusters."
_ONE_NUMBER = (
    "To do that, pass the mean absolute residual of each as y, with no x, {intercept=False}, "
    "{variant='monotone'} and {method=Saddlepoint()}. If they are dates, add {serial=True}. They "
    "must have similar numbers of rows."
)
_FEW_AND_LONG = {
    "long clusters": "If the clusters differ only in their means, put dummies for them in x in "
    "place of {cluster}, and keep z as it is.",
    "long units": "If the units have many rows each, put dummies for them in x in place of "
    "{absorb}, and keep z as it is.",
    "other key": "Since z hardly differs between those clusters, you need not allow for them, so "
    "use {call}.",
    "other key and controls": "Use {call}, and pass dummies for the {what} as {controls=}.",
    "other key and dummies": "If those clusters differ only in their means, put dummies for them "
    "in x, keep z as it is, and use {call}.",
}
_WITH_FEW_CLUSTERS = _FEW_AND_LONG | {
    "one number each": "You can test one number for each of them. " + _ONE_NUMBER,
    "concentrated": "If the column is skewed, use its ranks or its logarithm. If it marks a rare "
    "level, merge that level with others.",
}

CATALOGUE = {
    # The errors and the fit.
    "outliers_follow_z": Entry(
        "The monotone variant rejects and {chosen} does not. The rows with the largest residuals "
        "may follow z, but {chosen} takes them for outliers. Unless those rows are mistakes in "
        "the data, use {recommended}.",
        flag=_flag(0),
    ),
    "skewed_errors": Entry(
        "The koenker variant rejects and skew_robust clearly does not, as happens when the errors "
        "are skewed.",
        {"centred": "Use {recommended}.", "uncentred": "Use {variant='skew_robust'}."},
        flag=_flag(1),
    ),
    "many_outliers": Entry(
        "A large share of the rows{share} lies more than 3 sigma from the fit. Those rows are "
        "treated as outliers, so the fit describes only the others.",
        {
            "monotone": "A lower beta lets those rows count.",
            "other": "A lower beta, or {recommended}, lets those rows count.",
        },
        flag=_flag(2),
    ),
    "tiny_sigma": Entry(
        "The robust sigma is under a tenth of the least-squares sigma, so the fit describes only "
        "the rows closest to it. Stale prices, a very noisy group or a gross error can cause "
        "this. Look at the rows with the largest residuals, and compare the result with {beta=0}.",
        flag=flags.SLIVER,
    ),
    "thin_coefficient": Entry(
        "About half or more of the rows of {names} are treated as outliers. Such a coefficient "
        "rests on the remaining rows, so it is less certain than its standard errors say. A lower "
        "beta lets all of its rows count."
    ),
    "omitted_mean": Entry(
        "{rejections} once the columns of z and their squares are added to the regressors. The "
        "likely cause is a term that the model of the mean leaves out, and not a changing "
        "variance.",
        {
            "z": "Add those columns and their squares to x, and keep z as it is.",
            "scan": "Use {in_mean=True}. If a candidate still rejects, test it with its square in "
            "x.",
        },
    ),
    # What was left out.
    "dropped_x": Entry(
        "{regressors} dropped as {cause} or collinear with others. The fit uses the "
        "remaining regressors.",
        flag=flags.DROPPED_X,
    ),
    "dropped_z": Entry(
        "These columns were dropped from z because they are constant or collinear with others: "
        "{names}. The test's df counts only the remaining columns.",
        flag=flags.DROPPED_Z,
    ),
    "lone_rows": Entry(
        "Some rows were left out because they are alone in their absorbed unit{rows}.",
        flag=flags.LONE_ROWS,
    ),
    "missing_code": Entry(
        "Some candidates hold {number} among small counts, and it was read as a number. If it "
        "marks a missing value, the p-values of those candidates are wrong, so pass {call}.",
        warning=True,
    ),
    # The p-values.
    "high_leverage": Entry(
        "A few rows have high leverage in z, and at {beta=0} that can make small chi-squared "
        "p-values far too small. Use {beta=0.3} and {recommended}.",
        flag=flags.LEVERAGE,
    ),
    "light_tail": Entry(
        "With so many tests, the discoveries depend on p-values near {level:.0e}. Chi-squared "
        "p-values of that size are likely to be several times too small here, because of the "
        "shape of the errors and the leverage of some rows in z.",
        {
            "method": "Use {method=Saddlepoint()}.",
            "monotone": "Use {method=Saddlepoint()} with {variant='monotone'}.",
            "skew_robust": "Use {method=Saddlepoint()} with {variant='skew_robust'}.",
        },
    ),
    "small_groups": Entry(
        "Some small groups have dummies in both x and z. At a beta near 0, skewed or heavy-tailed "
        "errors can then make even the saddlepoint's p-values many times too small. Use "
        "{beta=0.3} and {method=Saddlepoint()} with {variant='monotone'}."
    ),
    "tiny_groups": Entry(
        "The columns of z mark {count:,} groups of at most {rows} rows. With so many tiny groups, "
        "even the saddlepoint can reject a few times too often.",
        {
            "one": "Merge them into larger groups, or use {method=Bootstrap()}.",
            "screen": "Merge them into larger groups, or use {method=Bootstrap(fdr=0.05)}.",
        },
    ),
    "wide_z": Entry(
        "There are fewer than two rows for each column of z, so the test can hardly reject.",
        {
            "clustered": "Use fewer columns in z.",
            "one": "Use fewer columns in z, or use {method=Bootstrap()}.",
            "screen": "Use fewer columns in z, or use {method=Bootstrap(fdr=0.05)}.",
        },
        flag=_flag(3),
    ),
    "weak_fit": Entry(
        "The regressors explain little and the errors are skewed. The fitted values then consist "
        "largely of the errors, so {z='fitted'} rejects far too often. Use {z='x'}.",
        warning=True,
    ),
    "inflation": Entry(
        "The inflation factor is {factor:.2f}, but it would be near 1 if most candidates had no "
        "effect. The p-values are too small if the rows are related, or if many candidates follow "
        "another variable that drives the variance. Keep one row from each set of related rows, "
        "and pass such variables as {controls=}."
    ),
    "undecided": Entry(
        "The screen reached its limit on replicates before every test was decided, so there may "
        "be more discoveries. Raise {n_resamples}, or leave it out.",
        flag=_flag(4),
    ),
    # The variance model.
    "no_effect": Entry(
        "The effects have no finite estimate, so they are NaN. That happens when z marks only rows "
        "whose residuals are 0, as with a dummy for one row that is in x too. The test itself is "
        "still valid. Leave such columns out of z.",
        flag=_flag(8),
    ),
    "no_variance_fit": Entry(
        "The variance model has no finite fit, or its solver did not converge, so its estimates "
        "are NaN. That happens when z singles out a few rows that the regression can fit exactly. "
        "The test itself is still valid. Use fewer columns in z, or merge its smallest groups.",
        flag=flags.NO_VARIANCE_FIT,
    ),
    "slight_overfit": Entry(
        "The variance model overfits somewhat, because it has few rows for its columns or a row "
        "of high leverage in z. Its 95% intervals cover only about 80 to 90% of the time. Use "
        "robust_stderr, since stderr can be far too small.",
        flag=flags.OVERFITTED,
    ),
    "overfit": Entry(
        "The variance model has under {least} rows for each of its columns, so it overfits. It "
        "finds differences in variance that are not there, and its standard errors are far too "
        "small. The test itself is still valid. Use fewer columns in z, or leave {reweight} out.",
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
        "The rows are in time order, and the size of the errors clusters in time. The test then "
        "rejects too often if any part of z changes slowly. Use {serial=True} to allow for that."
    ),
    "autocorrelated_errors": Entry(
        "{which} are autocorrelated ({correlation:.2f} at lag {lag}). Large errors then come in "
        "runs even if the variance is constant,",
        {
            "arch": "so {Arch} rejects too often. Add lags of y to the regressors.",
            "serial": "and {serial=True} does not allow for runs this long, so the test can "
            "reject too often. Add lags of y and of x to the regressors and keep z as it is, or "
            "use {method=Bootstrap()}.",
        },
        warning=True,
    ),
    "unordered_rows": Entry(
        "{needs} takes the rows as one series in time order,",
        {
            "newest first": "but their dates run from newest to oldest, so the rows that it "
            "treats as the past are in fact the future. {remedy}",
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
        "The rows are a pooled panel, and the sizes of their errors are related within {levels} "
        "of the index, so the test rejects far too often. Use {call}.",
        warning=True,
    ),
    "repeated_z": Entry(
        "{what} has only {count:,} distinct values, and the size of the errors differs among them "
        "far more than z explains. If those values stand for years, dates or firms, the test "
        "rejects far too often. Add that key to {cluster}, or test one number for each. "
        + _ONE_NUMBER,
        warning=True,
    ),
    "persistent_clusters": Entry(
        "Both z ({names}) and the size of the errors are persistent from one cluster to the next. "
        "Clustering does not allow for that, so the test rejects far too often. Test one number "
        "for each date instead. " + _ONE_NUMBER,
        warning=True,
    ),
    "few_clusters": Entry(
        "The column {column!r} of z is spread over only {count:.1f} {what} (the effective "
        "number), so the test has little power, however strongly the variance follows that "
        "column.{signs}",
        _WITH_FEW_CLUSTERS,
        warning=True,
        flag=_flag(6),
    ),
    "capped_statistic": Entry(
        "The column {column!r} of z is spread over only {count:.1f} {what} (the effective "
        "number), and the statistic cannot rise much above that number. The evidence may therefore "
        "be far stronger than the p-value says.{signs}",
        _WITH_FEW_CLUSTERS,
        flag=_flag(7),
    ),
    "too_few_clusters": Entry(
        "There is no test, because {count} {what} are too few for df = {df}.",
        {
            "dummies": "By default z is built from x, so the dummies for them entered z: {names}. "
            "Give a z without those dummies{example}.",
            **_FEW_AND_LONG,
        },
        warning=True,
    ),
    "thin_stderr": Entry(
        "The robust_stderr of {names} rests on as few as {count:.1f} effective clusters, and can "
        "be far too small. Do not use it for a confidence interval or a test of that coefficient."
    ),
    "single_row_levels": Entry(
        "Some columns of z mark one row each ({names}). They add to df but say almost nothing "
        "about the variance, so the test loses power. Leave those rows out, or merge the rare "
        "levels."
    ),
    "short_units": Entry(
        "The regressors include dummies for {count:,} units of as few as {rows} rows. With this "
        "z, such dummies make the test reject far too often. Use {method=Bootstrap()}. If z does "
        "not mark those units, you can instead pass their key as {absorb=} in place of the "
        "dummies.",
        warning=True,
    ),
    "periods_in_z": Entry(
        "There are dummies for periods in z, and the errors are autocorrelated within the "
        "absorbed units. The residuals of the first and last periods then vary more, so the test "
        "rejects far too often. Keep the dummies in x, and give a z without them{example}.",
        warning=True,
    ),
    # Fitted models.
    "random_intercepts": Entry(
        "The fit's random intercepts were absorbed as fixed effects, so the test is of the errors "
        "within groups, and not of the variance between them."
    ),
    "effects_as_dummies": Entry(
        "The fit's effects of {absorbed!r} were absorbed, and its effects of {name!r} became "
        "dummies in x. Those dummies are not in z unless you put them there."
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
        "reject far too often. For one series in time order, pass {serial=True}. For a panel, "
        "pass its units and dates as {cluster=}.",
        warning=True,
    ),
    "ignored_clusters": Entry(
        "The fit's clusters are ignored, so the test may reject far too often. They conflict with "
        "the call: {reason}.",
        warning=True,
    ),
}
