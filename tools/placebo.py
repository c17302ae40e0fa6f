"""Returns whose volatility clusters, tested against a Z that is unrelated to them."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastbp import Arch, Saddlepoint, het_rolling

import returns
import study
from returns import PLACEBOS, RETURNS, YEAR
from study import Array, Row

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


def residuals(sample: returns.Sample) -> Array:
    """Of least squares on the market, so that an effect can be planted in them alone."""
    market = study.standardised(sample.market[..., 0])
    y = sample.y - sample.y.mean(axis=1, keepdims=True)
    return y - market * (market * y).mean(axis=1, keepdims=True)


def plain_and_serial(y: Array, x: Array, **options: Array) -> list[Array]:
    return [study.pvalues(study.batch(y, x, serial=flag, **options)) for flag in (False, True)]


def placebo_row(source: str, n: int, placebo: str, sets: int) -> Row:
    rng = np.random.default_rng(n)
    sample = RETURNS[source](rng, sets, n)
    z = PLACEBOS[placebo](rng, sample)
    null = plain_and_serial(sample.y, sample.market, z=z)
    planted = study.scaled(residuals(sample), z[..., 0], 0.3 * np.sqrt(YEAR / n))
    real = plain_and_serial(planted, sample.market, z=z)
    sizes = (study.size_cell(study.rejected(found)) for found in null)
    strict = study.cell((study.rejected(koenker, STRICT) for koenker, *_ in null), digits=2)
    power = study.cell(study.rejected(koenker) for koenker, *_ in real)
    return source, f"{n:,}", placebo, *sizes, strict, power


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
        yield placebo, f"`{variant}`", *map(study.excess_cell, by_law), study.cell(spoilt)


def control_rows(sets: int) -> Iterator[Row]:
    """Z is persistent, and related to the variance only through the control."""
    rng = np.random.default_rng(0)
    sample = returns.daily_stocks(rng, sets, YEAR)
    made_up, noise = (PLACEBOS["AR(0.98)"](rng, sample) for _ in range(2))
    cases = {
        "the market's volatility": (sample.y, returns.market_volatility(sample.starts, YEAR)),
        "AR(0.98), with a planted effect": (
            study.scaled(residuals(sample), made_up[..., 0], 0.5),
            made_up,
        ),
    }
    for name, (y, control) in cases.items():
        null = plain_and_serial(y, sample.market, z=control + noise, controls=control)
        yield name, *(study.size_cell(study.rejected(found)) for found in null)


def arch_row(n: int, lags: int, sets: int) -> Row:
    rng = np.random.default_rng(n)
    clustered = returns.garch(rng, sets, n)

    def rates(y: Array) -> Array:
        return study.rejected(study.pvalues(study.batch(y, clustered.market, z=Arch(lags))))

    sizes = (study.size_cell(rates(law(rng, (sets, n)))) for law in study.LAWS.values())
    return n, lags, *sizes, study.cell(rates(clustered.y))


def main() -> None:
    sets = study.flags(__doc__, sets=10_000, quick=20).parse_args().sets
    study.silence()
    study.print_table(
        ["returns", "n", "Z", "size, plain", "size, serial", "size at 0.1%", "power"],
        (placebo_row(*case, sets) for case in CASES),
    )
    study.print_table(
        ["returns", "Z", "an episode, plain", "serial", "serial and `Saddlepoint`"],
        (episode_row(*case, sets // 10) for case in EPISODE_CASES),
    )
    study.print_table(
        ["Z", "test", "χ²", "`Saddlepoint`", "% of screens with a discovery"],
        (row for placebo in SCREENED for row in screen_rows(placebo, 1 + sets * 3 // 50)),
    )
    study.print_table(["control", "size, plain", "size, serial"], control_rows(sets))
    study.print_table(
        ["n", "lags", *study.LAWS, "power, GARCH"],
        (arch_row(n, lags, sets) for n, lags in itertools.product([60, YEAR], [1, 4])),
    )


if __name__ == "__main__":
    main()
