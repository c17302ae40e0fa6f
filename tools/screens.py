"""False discoveries and power in screens of 20,000 responses, by χ² and by Bootstrap(fdr=0.05)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp import Bootstrap

import study
from study import Array, Row

ROWS, FDR = 100, 0.05
SHARES = 0, 0.01, 0.2
# A real effect multiplies the variance by exp(SLOPE × the first regressor).
SLOPE, STRONG_SLOPE = 1.6, 2.5
CASES = [
    ("normal", "exponential", 0, "koenker"),
    *(("normal", "exponential", 0.3, variant) for variant in study.VARIANTS),
    *(("2020", "t₃", 0.3, variant) for variant in ("skew_robust", "monotone")),
]


class Screen(NamedTuple):
    y: Array
    x: Array
    z: str
    real: Array


class Outcome(NamedTuple):
    false: int
    true: int
    replicates: float  # for each regression


def make_screen(design: str, law: str, count: int, n_real: int, slope: float, seed: int) -> Screen:
    rng = np.random.default_rng([seed, n_real])
    if design == "2020":
        x, z = study.standardised(study.market_in_2020()[:ROWS])[:, np.newaxis], "white"
    else:
        x, z = rng.normal(size=(ROWS, 3)), "x"
    y, real = study.LAWS[law](rng, (count, ROWS)), np.arange(count) < n_real
    y[real] = study.scaled(y[real], x[:, 0], slope)
    return Screen(y, x, z, real)


def decide(screen: Screen, beta: float, variant: str, method: Bootstrap | None) -> Outcome:
    results = study.batch(screen.y, screen.x, z=screen.z, beta=beta, variant=variant, method=method)
    found = results.adjusted_pvalue("bh") <= FDR
    replicates = 0 if method is None else np.mean(results.n_valid + results.n_failed)
    return Outcome(np.sum(found & ~screen.real), np.sum(found & screen.real), replicates)


def outcome_cell(outcome: Outcome, n_real: int) -> str:
    """Without real effects the rate is 0 or 100%, so the count says more."""
    if not n_real:
        return f"{outcome.false:,}"
    false_share = 100 * outcome.false / max(outcome.false + outcome.true, 1)
    return f"{false_share:.1f} ({100 * outcome.true / n_real:.0f})"


def screen_rows(count: int, seed: int) -> Iterator[Row]:
    counts = [round(share * count) for share in SHARES]
    for design, law, beta, variant in CASES:
        screens = [make_screen(design, law, count, n_real, SLOPE, seed) for n_real in counts]
        plain, resampled = (
            [decide(screen, beta, variant, method) for screen in screens]
            for method in (None, Bootstrap(rng=seed, fdr=FDR))
        )
        cells = [" / ".join(map(outcome_cell, found, counts)) for found in (plain, resampled)]
        replicates = study.cell(outcome.replicates for outcome in resampled)
        yield design, law, beta, f"`{variant}`", *cells, replicates


def lone_rows(count: int, seed: int) -> Iterator[Row]:
    screen = make_screen("normal", "t₃", count, 1, STRONG_SLOPE, seed)
    outcome = decide(screen, 0.3, "monotone", Bootstrap(rng=seed, fdr=FDR))
    yield "`monotone`", "yes" if outcome.true else "no", outcome.false, f"{outcome.replicates:.0f}"


def main() -> None:
    parser = study.flags(__doc__, sets=20_000, quick=100)
    parser.add_argument("--seed", type=int, default=0, help="another gives other screens")
    arguments = parser.parse_args()
    study.silence()
    study.print_table(
        ["X", "errors", "β", "variant", "χ²", "Bootstrap", "replicates"],
        screen_rows(arguments.sets, arguments.seed),
    )
    study.print_table(
        ["variant", "the one effect is found", "false discoveries", "replicates"],
        lone_rows(arguments.sets, arguments.seed),
    )


if __name__ == "__main__":
    main()
