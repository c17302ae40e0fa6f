"""False rejections at the 5% level with `controls` and with `absorb`, at β = 0.3."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

import study
from study import LAWS, Array, Row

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


def control_row(n: int, controlled: bool, sets: int) -> Row:
    """A dummy quadruples the variance, and Z is that dummy plus noise."""
    rng = np.random.default_rng(n)
    x, group = rng.normal(size=(sets, n, 2)), rng.integers(2, size=(sets, n, 1)).astype(float)
    options = {"z": group + rng.normal(size=group.shape), "controls": group if controlled else None}
    spread = 1 + group[..., 0]
    cells = by_law(rng, (sets, n), lambda errors: study.batch(errors * spread, x, **options))
    return n, "yes" if controlled else "no", *cells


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
        ["n", "`controls`", *LAWS],
        (control_row(*case, sets) for case in itertools.product([60, 252], [False, True])),
    )
    study.print_table(
        ["rows in a unit", "Z", "`weights`", *LAWS], (panel_row(*case, sets) for case in PANELS)
    )
    study.print_table(
        ["β", "Z has the dummies", "Z has not"], (dummy_row(beta, sets // 5) for beta in (0, 0.3))
    )


if __name__ == "__main__":
    main()
