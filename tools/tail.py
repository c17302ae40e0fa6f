"""Rejections of true nulls at 0.001 and 0.0001, as multiples of those levels."""

from collections.abc import Iterator

import numpy as np

from fastbp import Bootstrap

import study
from study import Array, Row

LEVELS = 0.001, 0.0001
# Stopping at the 2nd larger replicate decides both levels as all 19,999 would.
REPLICATES, STOP_AFTER = 19_999, 2
# The data sets come in so many batches, each on one design. The first few are also resampled.
BATCHES, RESAMPLED = 50, 5
TESTS = [(0, "koenker"), *((0.3, variant) for variant in study.STUDENTISED)]
CASES = [
    ("normal", 30, "exponential"),
    ("normal", 252, "exponential"),
    ("2020", 253, "t₃"),
]


def batches(design: str, n: int, law: str, sets: int) -> Iterator[tuple[Array, Array]]:
    rng = np.random.default_rng([n, list(study.LAWS).index(law)])
    for _ in range(BATCHES):
        x = study.market_in_2020()[:, np.newaxis] if design == "2020" else rng.normal(size=(n, 3))
        yield study.LAWS[law](rng, (sets // BATCHES, n)), x


def excess(found: list[Array]) -> str:
    pvalues = np.concatenate(found)
    return study.cell((study.rejected(pvalues, level) / 100 / level for level in LEVELS), digits=1)


def case_rows(design: str, n: int, law: str, sets: int) -> Iterator[Row]:
    plain, resampled = {test: [] for test in TESTS}, {test: [] for test in TESTS}
    z = "white" if design == "2020" else "x"
    for number, (y, x) in enumerate(batches(design, n, law, sets)):
        by_beta = {beta: study.batch(y, x, z=z, beta=beta) for beta in dict(TESTS)}
        for beta, variant in TESTS:
            plain[beta, variant].extend(study.pvalues(by_beta[beta], [variant]))
            if number < RESAMPLED:
                method = Bootstrap(REPLICATES, rng=number, stop_after=STOP_AFTER)
                results = study.batch(y, x, z=z, beta=beta, variant=variant, method=method)
                resampled[beta, variant].extend(study.pvalues(results, [variant]))
    for beta, variant in TESTS:
        cells = excess(plain[beta, variant]), excess(resampled[beta, variant])
        yield design, n, law, beta, f"`{variant}`", *cells


def main() -> None:
    sets = study.flags(__doc__, sets=500_000, quick=100).parse_args().sets
    study.silence()
    study.print_table(
        ["X", "n", "errors", "β", "variant", "χ²", "Bootstrap"],
        (row for case in CASES for row in case_rows(*case, sets)),
    )


if __name__ == "__main__":
    main()
