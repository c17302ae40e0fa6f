"""The estimates of the slopes of log variance, in one step, by the held fit, and reweighted."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import fastbp

import study
from study import LAWS, Array, Row

ONE_STEP = [(252, 0.3, slope) for slope in (0, 0.4, 1, 2)] + [(60, 0.3, 0.4), (252, 0, 0.4)]
REWEIGHTED = [
    (n, beta, slope) for n, beta in [(252, 0.3), (60, 0.3), (252, 0)] for slope in (0, 1, 2)
]
# Rows, columns, and the leverage that is given to one row.
CROWDED = [
    *((per * k, k, None) for k, per in itertools.product((1, 3, 9), (7, 10, 15, 20, 25, 50))),
    *((252, 3, leverage) for leverage in (0.1, 0.2, 0.3, 0.4, 0.6, 0.9)),
]
NOTES_READ = 20
# Rows of a group among 252, and the ratio of its variance to that of the others.
GROUPS = [(25, 0.04), (25, 9), (25, 100), (25, 900), (4, 100)]
HELD_LAWS = "normal", "t₃", "exponential"
OVERFIT_CODES = "slight_overfit", "overfit"


def covers(estimate: Array, stderr: Array, truth: float) -> str:
    """How often the 95% interval for the first column does, where there is one."""
    finite = np.isfinite(estimate + stderr)
    return f"{100 * np.mean((np.abs(estimate - truth) <= 1.96 * stderr)[finite]):.0f}"


def slope_cells(results: fastbp.HetResults, slope: float) -> Row:
    effect, stderr = results.effect[:, 0], results.effect_stderr[:, 0]
    return f"{np.nanmean(effect):z.2f}", covers(effect, stderr, slope)


def samples(n: int, slope: float, sets: int) -> Iterator[tuple[str, Array, Array]]:
    """For each law. The variance follows the first regressor, and the true coefficients are 0."""
    rng = np.random.default_rng(n)
    x = rng.normal(size=(sets, n, 3))
    for name, law in LAWS.items():
        yield name, study.scaled(law(rng, (sets, n)), x[..., 0], slope), x


def one_step_rows(n: int, beta: float, slope: float, sets: int) -> Iterator[Row]:
    for law, y, x in samples(n, slope, sets):
        yield n, beta, slope, law, *slope_cells(study.batch(y, x, beta=beta, detail="full"), slope)


def reweighted_rows(n: int, beta: float, slope: float, sets: int) -> Iterator[Row]:
    """The gain is the mean squared error of least squares' coefficients over that of `coef`."""
    for law, y, x in samples(n, slope, sets):
        results = study.batch(y, x, beta=beta, reweight=True)
        coef, least_squares = results.coef[:, 1:], study.batch(y, x, beta=0).coef[:, 1:]
        gain = np.mean(least_squares**2) / np.nanmean(coef**2)
        covered = covers(coef[:, 0], results.robust_stderr[:, 1], 0)
        yield n, beta, slope, law, *slope_cells(results, slope), f"{gain:.1f}", covered


def held_designs(
    errors: Array, rng: np.random.Generator
) -> Iterator[tuple[str, float, Array, Array | None, dict[str, Any]]]:
    """Yield each design's name, its true slope, y, x and the options. `errors` has 252 columns."""
    sets, n = errors.shape
    x = rng.normal(size=(sets, n, 3))
    for slope in (0, 0.4, 2):
        yield "one of three regressors", slope, study.scaled(errors, x[..., 0], slope), x, {}
    short = study.scaled(errors, x[..., 0], 0.4)[:, :60]
    yield "the same, with 60 rows", 0.4, short, x[:, :60], {}
    market = study.market_in_2020()[:n]
    size = study.standardised(np.abs(market))
    yield "the size of 2020's market moves", 1, study.scaled(errors, size, 1), market, {"z": size}
    for rows, ratio in GROUPS:
        group = (np.arange(n) < rows).astype(float)
        name = f"a dummy on {rows} rows, at {ratio:g} times the variance"
        yield name, np.log(ratio), study.scaled(errors, group, np.log(ratio)), None, {"z": group}

    control = rng.normal(size=n)
    z = 0.6 * control + 0.8 * rng.normal(size=n)
    y = study.scaled(study.scaled(errors, control, 0.7), z, 0.4)
    yield "a column that follows a control", 0.4, y, None, {"z": z, "controls": control}

    cluster = np.arange(n) // 4
    z = rng.normal(size=n // 4)[cluster]
    shared_shocks = rng.normal(size=(sets, n // 4))[:, cluster]
    y = study.scaled(study.scaled(errors, shared_shocks, 1), z, 0.4)
    yield "63 clusters that differ in variance", 0.4, y, None, {"z": z, "cluster": cluster}
    yield "the same, without `cluster`", 0.4, y, None, {"z": z}


def held_rows(sets: int) -> Iterator[Row]:
    """For each design: both estimates' medians under t₃ errors, and the held fit's coverage."""
    medians: dict[tuple[str, float], list[str]] = {}
    covered: dict[tuple[str, float], list[str]] = {}
    for law in HELD_LAWS:
        rng = np.random.default_rng(0)
        for name, slope, y, x, options in held_designs(LAWS[law](rng, (sets, 252)), rng):
            held = study.batch(y, x, variant="monotone", detail="full", **options)
            covered.setdefault((name, slope), []).append(slope_cells(held, slope)[1])
            if law == "t₃":
                both = study.batch(y, x, detail="full", **options), held
                medians[name, slope] = [f"{np.nanmedian(each.effect[:, 0]):z.2f}" for each in both]
    for (name, slope), cells in covered.items():
        yield name, f"{slope:.2f}", *medians[name, slope], *cells


def crowded_row(n: int, k: int, leverage: float | None, sets: int) -> Row:
    """The errors are normal and of one variance."""
    rng = np.random.default_rng([n, k])
    y, x = rng.normal(size=(sets, n)), rng.normal(size=(sets, n, k))
    if leverage:
        x[:, 0, 0] = np.sqrt(n * leverage / (1 - leverage))
    results = study.batch(y, x, reweight=True)
    effect, coef = results.effect[:, 0], results.coef[:, 1]
    intervals = [
        covers(effect, results.effect_stderr[:, 0], 0),
        *(covers(coef, stderr[:, 1], 0) for stderr in (results.robust_stderr, results.stderr)),
    ]
    codes = [
        {note.code for note in fastbp.het_test(*sample, reweight=True).notes}
        for sample in zip(y[:NOTES_READ], x[:NOTES_READ], strict=True)
    ]
    told = (100 * np.mean([code in each for each in codes]) for code in OVERFIT_CODES)
    unfitted = f"{100 * np.isnan(effect).mean():.1f}"
    return n, k, leverage or "-", *intervals, unfitted, *study.cells(told)


def main() -> None:
    sets = study.flags(__doc__, sets=5000, quick=5).parse_args().sets
    study.silence()
    labels = ["n", "β", "true slope", "errors"]
    study.print_table(
        [*labels, "mean `effect` in one step", "% covered"],
        (row for case in ONE_STEP for row in one_step_rows(*case, sets)),
    )
    study.print_table(
        [*labels, "mean `effect`", "`effect`, % covered", "gain", "`coef`, % covered"],
        (row for case in REWEIGHTED for row in reweighted_rows(*case, sets)),
    )
    study.print_table(
        ["Z", "true slope", "one step", "held fit", *(f"% covered, {law}" for law in HELD_LAWS)],
        held_rows(sets),
    )
    covered = (f"% covered by `{name}`" for name in ("effect_stderr", "robust_stderr", "stderr"))
    noted = (f"% with `{code}`" for code in OVERFIT_CODES)
    study.print_table(
        ["n", "columns", "leverage", *covered, "% with no fit", *noted],
        (crowded_row(*case, 1 + sets * 2 // 5) for case in CROWDED),
    )


if __name__ == "__main__":
    main()
