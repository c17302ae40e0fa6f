"""How often series of constant variance have an episode, or an alarm within a horizon, at 5%."""

from typing import Any

import numpy as np

from fastbp import Arch, Saddlepoint, het_rolling

import study
from returns import PLACEBOS, RETURNS, YEAR

DAYS = 10 * YEAR
DATES = np.busday_offset("2010-01-01", np.arange(DAYS))
SERIES_AT_ONCE = 100
# The options of each case, and the share of its responses that are missing.
CASES: list[tuple[dict[str, Any], float]] = [
    ({"window": 252}, 0),
    ({"window": 60}, 0),
    ({"window": 252, "step": 21, "z": "white"}, 0),
    ({"window": 252, "step": 5, "z": Arch(2)}, 0),
    ({"window": "12M"}, 0),
    ({"window": "12M", "step": "1M"}, 0),
    ({"window": 252}, 0.005),
]
# A monitor's returns, its placebo for Z, its windows, and how many of those there are in a year.
MONITORS: list[tuple[str, str, dict[str, Any], int]] = [
    ("independent t₅", "independent", {"window": 252}, 252),
    ("independent t₅", "independent", {"window": "12M", "step": "1W"}, 52),
    ("independent t₅", "independent", {"window": 60, "step": "1M"}, 12),
    ("daily stocks", "other moves", {"window": 252}, 252),
    ("daily stocks", "other years", {"window": 252}, 252),
    ("GARCH", "AR(0.98)", {"window": 252}, 252),
]
HORIZONS_IN_YEARS = {"a quarter": 0.25, "a year": 1, "four years": 4}
MONITORING_TEST = {"serial": True, "variant": "monotone", "method": Saddlepoint()}


def as_call(options: dict[str, Any]) -> str:
    call = ", ".join(f"{name}={value!r}" for name, value in options.items()).replace("'", '"')
    return f"`{call}`"


def shares(options: dict[str, Any], missing: float, count: int) -> tuple[float, float]:
    """The shares of series with a window that rejects, and of series with an episode."""
    rng = np.random.default_rng(0)
    rejecting = 0
    flagged = 0
    for first in range(0, count, SERIES_AT_ONCE):
        shape = DAYS, min(SERIES_AT_ONCE, count - first)
        y = rng.standard_t(5, shape)
        x = rng.normal(size=(*shape, 3))
        y[rng.random(shape) < missing] = np.nan
        results = het_rolling(y, x, time=DATES, **options)
        rejecting += int((results.pvalue <= study.LEVEL).any(axis=0).sum())
        flagged += results.episodes().to_polars()["response"].n_unique()
    return rejecting / count, flagged / count


def case_row(options: dict[str, Any], missing: float, count: int) -> study.Row:
    gaps = f", with {missing:.1%} of the rows missing" if missing else ""
    rejecting, flagged = shares(options, missing, count)
    return as_call(options) + gaps, f"{100 * rejecting:.0f}", f"{100 * flagged:.1f}"


def monitor_row(
    source: str, placebo: str, windows: dict[str, Any], per_year: int, count: int
) -> study.Row:
    """Cut each series into whole horizons after its first year, and count those with an alarm."""
    rng = np.random.default_rng(0)
    sample = RETURNS[source](rng, count, DAYS)
    z = PLACEBOS[placebo](rng, sample)
    y, x, z = (part.swapaxes(0, 1) for part in (sample.y, sample.market, z))
    results = het_rolling(y, x, z=z, time=DATES, detail="brief", **windows, **MONITORING_TEST)
    percents = []
    for years in HORIZONS_IN_YEARS.values():
        horizon = round(years * per_year)
        adjusted = results.adjusted_pvalue("windows", horizon=horizon)[per_year + 1 :]
        n_horizons = len(adjusted) // horizon
        by_horizon = adjusted[: n_horizons * horizon].reshape(n_horizons, horizon, count)
        percents.append(100 * (by_horizon <= study.LEVEL).any(axis=1).mean())
    return source, placebo, as_call(windows), *study.size_cells(percents)


def print_monitors(count: int) -> None:
    study.print_table(
        ["returns", "Z", "windows", *HORIZONS_IN_YEARS],
        (monitor_row(*monitor, count) for monitor in MONITORS),
    )


def main() -> None:
    count = study.flags(__doc__, sets=2000, quick=2).parse_args().sets
    study.silence()
    study.print_table(
        ["call", "% with a window that rejects", "% with an episode"],
        (case_row(*case, count) for case in CASES),
    )
    # These have several horizons in each series, and so need fewer series.
    print_monitors(max(count // 5, 1))


if __name__ == "__main__":
    main()
