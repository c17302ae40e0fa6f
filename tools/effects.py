"""The estimates of the slopes of log variance, in one step and with `reweight=True`."""

import itertools
from collections.abc import Iterator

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


def covers(estimate: Array, stderr: Array, truth: float) -> str:
    """How often the 95% interval for the first column does, where there is one."""
    finite = np.isfinite(estimate + stderr)
    return f"{100 * np.mean((np.abs(estimate - truth) <= 1.96 * stderr)[finite]):.0f}"


def slope_cell(results: fastbp.HetResults, slope: float) -> str:
    effect, stderr = results.effect[:, 0], results.effect_stderr[:, 0]
    return f"{np.nanmean(effect):z.2f} ({covers(effect, stderr, slope)}%)"


def samples(n: int, slope: float, sets: int) -> Iterator[tuple[Array, Array]]:
    """For each law. The variance follows the first regressor, and the true coefficients are 0."""
    rng = np.random.default_rng(n)
    x = rng.normal(size=(sets, n, 3))
    for law in LAWS.values():
        yield study.scaled(law(rng, (sets, n)), x[..., 0], slope), x


def one_step_row(n: int, beta: float, slope: float, sets: int) -> Row:
    found = (study.batch(y, x, beta=beta, detail="full") for y, x in samples(n, slope, sets))
    return n, beta, slope, *(slope_cell(results, slope) for results in found)


def reweighted_rows(n: int, beta: float, slope: float, sets: int) -> tuple[Row, Row]:
    """One for the slope of log variance, and one for the coefficients."""
    slopes, gains = [], []
    for y, x in samples(n, slope, sets):
        results = study.batch(y, x, beta=beta, reweight=True)
        coef, least_squares = results.coef[:, 1:], study.batch(y, x, beta=0).coef[:, 1:]
        gain = np.mean(least_squares**2) / np.nanmean(coef**2)
        slopes.append(slope_cell(results, slope))
        gains.append(f"{gain:.1f} ({covers(coef[:, 0], results.robust_stderr[:, 1], 0)}%)")
    return (n, beta, slope, *slopes), (n, beta, slope, *gains)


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
    notes = [
        " ".join(fastbp.het_test(*sample, reweight=True).notes)
        for sample in zip(y[:NOTES_READ], x[:NOTES_READ], strict=True)
    ]
    told = (100 * np.mean([text in each for each in notes]) for text in ("somewhat", "not there"))
    unfitted = f"{100 * np.isnan(effect).mean():.1f}"
    return n, k, leverage or "-", " / ".join(intervals), unfitted, study.cell(told)


def main() -> None:
    sets = study.flags(__doc__, sets=5000, quick=5).parse_args().sets
    study.silence()
    study.print_table(
        ["n", "β", "slope, in one step", *LAWS], (one_step_row(*case, sets) for case in ONE_STEP)
    )
    slopes, gains = zip(*(reweighted_rows(*case, sets) for case in REWEIGHTED), strict=True)
    study.print_table(["n", "β", "true slope", *LAWS], slopes)
    study.print_table(["n", "β", "true slope", *(f"gain, {law}" for law in LAWS)], gains)
    intervals = "covered: `effect` / `coef` by `robust_stderr` / by `stderr`"
    study.print_table(
        ["n", "columns", "leverage", intervals, "no fit", "note / warning"],
        (crowded_row(*case, 1 + sets * 2 // 5) for case in CROWDED),
    )


if __name__ == "__main__":
    main()
