"""Returns whose volatility clusters, tested against a Z that is unrelated to them."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp import Arch, Saddlepoint, Status, het_rolling

import returns
import study
from returns import PLACEBOS, RETURNS, YEAR
from study import STUDENTISED_NAMES, Array, Row

CASES = [
    *itertools.product(["daily stocks"], [YEAR, 5 * YEAR], PLACEBOS),
    *itertools.product(["monthly portfolios"], [240], ["independent", "AR(0.98)", "three AR"]),
    *itertools.product(["GARCH"], [YEAR], ["independent", "AR(0.98)", "three AR"]),
    ("independent t₅", YEAR, "AR(0.98)"),
]
EPISODE_CASES = [
    *itertools.product(["daily stocks"], ["independent", "AR(0.98)", "other years", "other moves"]),
    ("GARCH", "AR(0.98)"),
    ("independent t₅", "AR(0.98)"),
]
STRICT = 0.001
SCREENED = ["independent", "AR(0.98)", "other years", "other moves"]
SCREEN = 500
CANDIDATES = "skew_robust", "monotone"
# The days in a row that a dummy marks, and how many times the usual data sets each case gets.
RUNS, RUN_BATCHES = (2, 5, 10, 21, 63), 20
RUN_CASES = [
    *itertools.product(["daily stocks"], [YEAR, 5 * YEAR], RUNS),
    *itertools.product(["independent t₅"], [YEAR], RUNS),
]


def plain_and_serial(y: Array, x: Array, **options: Array) -> list[Array]:
    """The saddlepoint's p-values, (variants, data sets), without `serial` and with it."""
    return [
        study.pvalues(study.batch(y, x, serial=flag, method=Saddlepoint(), **options))
        for flag in (False, True)
    ]


def placebo_rows(source: str, n: int, placebo: str, sets: int) -> Iterator[Row]:
    rng = np.random.default_rng(n)
    sample = RETURNS[source](rng, sets, n)
    z = PLACEBOS[placebo](rng, sample)
    null = plain_and_serial(sample.y, sample.market, z=z)
    planted = study.scaled(returns.residuals(sample), z[..., 0], 0.3 * np.sqrt(YEAR / n))
    real = plain_and_serial(planted, sample.market, z=z)
    columns = [study.size_cells(study.rejected(found)) for found in null]
    columns += [study.cells(study.rejected(found, STRICT), digits=2) for found in null]
    columns += [study.cells(study.rejected(found)) for found in real]
    return study.rows_by_test((source, f"{n:,}", placebo), STUDENTISED_NAMES, columns)


def run_row(source: str, n: int, days: int, sets: int) -> Row:
    """Z marks a run of days that begins at random."""
    rng, found, unconverged = np.random.default_rng(days), [], 0
    options = {"serial": True, "variant": "monotone", "method": Saddlepoint(), "detail": "brief"}
    for _ in range(RUN_BATCHES):
        sample = RETURNS[source](rng, sets, n)
        since = np.arange(n) - rng.integers(n - days + 1, size=(sets, 1))
        z = (since >= 0) & (since < days)
        results = study.batch(sample.y, sample.market, z=z[..., np.newaxis], **options)
        found.append(results.pvalue[results.ok])
        unconverged += np.sum(results.status == Status.NOT_CONVERGED)
    pvalues = np.concatenate(found)
    size, tail = study.rejected(pvalues), study.cells(study.multiples(pvalues), digits=1)
    return source, f"{n:,}", days, study.size_cell(size), *tail, unconverged


def episode_row(source: str, placebo: str, series: int) -> Row:
    rng = np.random.default_rng(0)
    sample = RETURNS[source](rng, series, 10 * YEAR)
    y, x, z = (part.swapaxes(0, 1) for part in (*sample[:2], PLACEBOS[placebo](rng, sample)))

    def flagged(**options: Any) -> str:
        common = {"window": YEAR, "step": 5, "detail": "brief", "workers": 1, "progress": False}
        episodes = het_rolling(y, x, z=z, variant="monotone", **common, **options).episodes()
        return f"{100 * episodes.to_polars()['response'].n_unique() / series:.1f}"

    serial = (flagged(serial=True, method=method) for method in (None, Saddlepoint()))
    return source, placebo, flagged(serial=False), *serial


def screen_rows(placebo: str, screens: int) -> Iterator[Row]:
    """A screen is of years of daily stocks, each with its own placebo, under `serial=True`."""
    rng = np.random.default_rng(0)
    found: dict[str, list[Array]] = {variant: [] for variant in CANDIDATES}
    for _ in range(screens):
        sample = returns.daily_stocks(rng, SCREEN, YEAR)
        options = {"z": PLACEBOS[placebo](rng, sample), "serial": True}
        for variant, so_far in found.items():
            so_far.append(study.both_laws(sample.y, sample.market, variant=variant, **options))
    for variant, so_far in found.items():
        by_law = np.stack(so_far, axis=1)
        spoilt = 100 * study.discoveries(by_law).any(axis=-1).mean(axis=-1)
        yield placebo, f"`{variant}`", *study.tail_cells(by_law), *study.cells(spoilt)


def control_rows(sets: int) -> Iterator[Row]:
    """Z is persistent, and related to the variance only through the control."""
    rng = np.random.default_rng(0)
    sample = returns.daily_stocks(rng, sets, YEAR)
    made_up, noise = (PLACEBOS["AR(0.98)"](rng, sample) for _ in range(2))
    cases = {
        "the market's volatility": (sample.y, returns.market_volatility(sample.starts, YEAR)),
        "AR(0.98), with a planted effect": (
            study.scaled(returns.residuals(sample), made_up[..., 0], 0.5),
            made_up,
        ),
    }
    for name, (y, control) in cases.items():
        null = plain_and_serial(y, sample.market, z=control + noise, controls=control)
        columns = (study.size_cells(study.rejected(found)) for found in null)
        yield from study.rows_by_test([name], STUDENTISED_NAMES, columns)


def arch_rows(n: int, lags: int, sets: int) -> Iterator[Row]:
    rng = np.random.default_rng(n)
    clustered = returns.garch(rng, sets, n)

    def rates(y: Array) -> Array:
        return study.rejected(study.pvalues(study.batch(y, clustered.market, z=Arch(lags))))

    columns = [study.size_cells(rates(law(rng, (sets, n)))) for law in study.LAWS.values()]
    columns.append(study.cells(rates(clustered.y)))
    return study.rows_by_test((n, lags), STUDENTISED_NAMES, columns)


def main() -> None:
    sets = study.flags(__doc__, sets=10_000, quick=20).parse_args().sets
    study.silence()
    figures = itertools.product(["size", "size at 0.1%", "power"], ["plain", "serial"])
    study.print_table(
        ["returns", "n", "Z", "test", *map(", ".join, figures)],
        (row for case in CASES for row in placebo_rows(*case, sets)),
    )
    multiples = (f"multiple at {level}" for level in study.TAIL_LEVELS)
    study.print_table(
        ["returns", "n", "days in the run", "size", *multiples, "`NOT_CONVERGED`"],
        (run_row(*case, sets) for case in RUN_CASES),
    )
    study.print_table(
        ["returns", "Z", "plain, χ²", "serial, χ²", "serial, saddlepoint"],
        (episode_row(*case, sets // 10) for case in EPISODE_CASES),
    )
    spoilt = (f"{law}, % with a discovery" for law in study.BOTH_LAWS)
    study.print_table(
        ["Z", "test", *study.TAIL_COLUMNS, *spoilt],
        (row for placebo in SCREENED for row in screen_rows(placebo, 1 + sets * 3 // 50)),
    )
    study.print_table(["control", "test", "size, plain", "size, serial"], control_rows(sets))
    arch_cases = itertools.product([60, YEAR], [1, 4])
    study.print_table(
        ["n", "lags", "test", *study.LAWS, "power, GARCH"],
        (row for case in arch_cases for row in arch_rows(*case, sets)),
    )


if __name__ == "__main__":
    main()
