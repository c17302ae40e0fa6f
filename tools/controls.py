"""False rejections at the 5% level with `controls` and with `absorb`."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit

from fastbp import Bootstrap, MonteCarlo

import study
from study import LAWS, Array, Row

# The errors' standard deviation, from a normal variable c. In the groups, the control is c > 0.
DEVIATIONS: dict[str, Callable[[Array], Array]] = {
    "two groups, 1 and 1.5": lambda c: 1 + 0.5 * (c > 0),
    "two groups, 1 and 3": lambda c: 1 + 2.0 * (c > 0),
    "exp(0.35·c)": lambda c: np.exp(0.35 * c),
    "1 + 0.3·c": lambda c: np.maximum(1 + 0.3 * c, 0.1),
}
CONTROLLED = list(zip(DEVIATIONS, [2000, 200, 2000, 2000], strict=True))
RESAMPLED = [("two groups, 1 and 3", 60), ("two groups, 1 and 3", 200), ("exp(0.35·c)", 200)]
# Stopping at the 5th larger replicate decides the 5% level as all 99 would.
REPLICATES, STOP_AFTER = 99, 5
UNITS = 100
LENGTHS = {"2": [2], "3": [3], "10": [10], "2 to 10": [2, 3, 5, 10]}
PANELS = [
    *((length, "varies within units", False) for length in LENGTHS),
    ("2 to 10", "follows the unit's length", False),
    *((length, "varies within units", True) for length in ("3", "2 to 10")),
    *((length, "follows the weights", True) for length in ("3", "10")),
]


def by_law(rng: np.random.Generator, shape: tuple[int, int], test: Callable) -> Iterator[str]:
    for law in LAWS.values():
        yield study.size_cell(study.rejected(study.pvalues(test(law(rng, shape)))))


def controlled(follows: str, n: int, law: str, sets: int) -> tuple[Array, Array, dict]:
    """Z is a genotype whose frequency follows the control, which is in the mean too."""
    rng = np.random.default_rng(n)
    c = rng.normal(size=n)
    control = (c > 0).astype(float) if follows.startswith("two groups") else c
    frequency = expit(study.standardised(control) - 1.5)
    z = rng.binomial(2, frequency, (sets, n))[..., np.newaxis]
    y = LAWS[law](rng, (sets, n)) * DEVIATIONS[follows](c)
    return y, control[:, np.newaxis], {"z": z, "controls": control}


def control_row(follows: str, n: int, law: str, sets: int) -> Row:
    y, x, options = controlled(follows, n, law, sets)
    classical = [study.rejected(study.brief(y, x, beta=0, **options))]
    robust = (study.pvalues(study.batch(y, x, serial=flag, **options)) for flag in (False, True))
    return follows, f"{n:,}", law, *map(study.size_cell, [classical, *map(study.rejected, robust)])


def resampled_row(follows: str, n: int, law: str, sets: int) -> Row:
    y, x, options = controlled(follows, n, law, sets)
    methods = (kind(REPLICATES, rng=0, stop_after=STOP_AFTER) for kind in (Bootstrap, MonteCarlo))
    found = (study.pvalues(study.batch(y, x, method=method, **options)) for method in methods)
    return follows, n, law, *(study.size_cell(study.rejected(each)) for each in found)


def panel_row(length: str, driver: str, weighted: bool, sets: int) -> Row:
    rng = np.random.default_rng(0)
    lengths = np.resize(LENGTHS[length], UNITS)
    units = np.repeat(np.arange(UNITS), lengths)
    x = rng.normal(size=(sets, len(units), 2))
    weights = rng.lognormal(sigma=0.7, size=len(units)) if weighted else np.ones(len(units))
    z = {
        "varies within units": x,
        "follows the unit's length": x[..., :1] + lengths[units, np.newaxis],
        "follows the weights": np.log(weights),
    }[driver]
    effects = rng.normal(size=(sets, UNITS))[:, units]

    def test(errors: Array) -> object:
        y = effects + errors / np.sqrt(weights)
        return study.batch(y, x, z=z, absorb=units, weights=weights if weighted else None)

    return length, driver, "yes" if weighted else "no", *by_law(rng, x.shape[:2], test)


def dummy_row(beta: float, sets: int) -> Row:
    """Units of three rows, as dummies in place of `absorb`."""
    rng = np.random.default_rng(0)
    dummies = np.repeat(np.eye(UNITS), 3, axis=0)[:, 1:]
    x, y = rng.normal(size=(len(dummies), 2)), rng.normal(size=(sets, len(dummies)))
    found = (study.batch(y, np.hstack([x, dummies]), z=z, beta=beta) for z in ("x", x))
    return beta, *(study.size_cell(study.rejected(study.pvalues(results))) for results in found)


def main() -> None:
    sets = study.flags(__doc__, sets=5000, quick=10).parse_args().sets
    study.silence()
    study.print_table(
        ["standard deviation", "n", "errors", "β = 0", "β = 0.3", "with `serial=True`"],
        (control_row(*case, law, sets) for case in CONTROLLED for law in LAWS),
    )
    study.print_table(
        ["standard deviation", "n", "errors", "`Bootstrap`", "`MonteCarlo`"],
        (
            resampled_row(*case, law, sets)
            for case in RESAMPLED
            for law in ("normal", "exponential")
        ),
    )
    study.print_table(
        ["rows in a unit", "Z", "`weights`", *LAWS], (panel_row(*case, sets) for case in PANELS)
    )
    study.print_table(
        ["β", "Z has the dummies", "Z has not"], (dummy_row(beta, sets // 5) for beta in (0, 0.3))
    )


if __name__ == "__main__":
    main()
