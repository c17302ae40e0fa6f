"""How often each variant rejects at the 5% level, by sample size, law of errors and β.

Every data set has its own three normal regressors, and Z = X.
"""

import itertools
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np

from fastbp import Bootstrap, MonteCarlo

import study
from study import LAWS, VARIANTS, Array, Row

SIZES, BETAS = (30, 60, 252), (0, 0.15, 0.3, 0.6)
# With 99 replicates, 5% is a level that a p-value can reach exactly.
METHODS = {"χ²": None, "MonteCarlo": MonteCarlo(99, rng=1), "Bootstrap": Bootstrap(99, rng=2)}
POWER = "power, Bootstrap"
COLUMNS = [*(f"size, {name}" for name in METHODS), POWER]
Rates = dict[str, Array]


def slope(n: int) -> float:
    """Of log variance: 0.4 at n = 252, and the same noncentrality at each n."""
    return 0.4 * np.sqrt(252 / n)


def rates(y: Array, x: Array, **options: object) -> Array:
    return study.rejected(study.pvalues(study.batch(y, x, **options), VARIANTS))


def simulate(n: int, law: str, beta: float, sets: int) -> Rates:
    rng = np.random.default_rng([n, list(LAWS).index(law)])
    x, errors = rng.normal(size=(sets, n, 3)), LAWS[law](rng, (sets, n))
    found = {
        f"size, {name}": rates(errors, x, beta=beta, method=method)
        for name, method in METHODS.items()
    }
    # Power is shown in whole percent, for which fewer data sets will do.
    x, errors = x[: sets // 4], errors[: sets // 4]
    y = study.scaled(errors, x[..., 0], slope(n))
    found[POWER] = rates(y, x, beta=beta, method=METHODS["Bootstrap"])
    return found


def grid_rows(grid: dict[tuple, Rates]) -> Iterator[Row]:
    for case, found in grid.items():
        *sizes, power = found.values()
        yield *case, *map(study.size_cell, sizes), study.cell(power)


def contrast_rows(sets: int) -> Iterator[Row]:
    """Where `monotone` and the other variants part, with χ² p-values."""

    def row(case: str, y: Array, x: Array) -> Row:
        classical = rates(y, x, beta=0)[VARIANTS.index("koenker")]
        return case, y.shape[1], f"{classical:.0f}", study.cell(rates(y, x))

    rng = np.random.default_rng(0)
    for n in SIZES:
        x, errors = rng.normal(size=(sets, n, 3)), rng.normal(size=(sets, n))
        yield row("variance exp(a·x₁)", study.scaled(errors, x[..., 0], slope(n)), x)
    heavy = LAWS["outliers"](rng, (sets, n))
    yield row("the same, with outliers", study.scaled(heavy, x[..., 0], slope(n)), x)
    grouped, noisy = x.copy(), np.arange(n) < n / 10
    grouped[..., 0] = noisy
    for factor in (10, 30, 100):
        y = errors * np.where(noisy, factor, 1)
        yield row(f"x₁ marks a tenth of the rows, with {factor} times the spread", y, grouped)
    planted = errors.copy()
    np.put_along_axis(planted, np.argsort(x[..., 0])[:, -3:], 10, axis=1)
    yield row("constant variance, but errors of 10σ at the three largest x₁", planted, x)
    grouped[..., 0] = second = np.arange(n) < n / 2
    shapes = np.where(second, rng.standard_t(5, (sets, n)) * np.sqrt(3 / 5), errors)
    yield row("constant variance, but x₁ marks a half with t₅ errors", shapes, grouped)


def draw(grid: dict[tuple, Rates], path: str) -> None:
    figure, axes = plt.subplots(
        3, 4, figsize=(10, 7), sharex=True, sharey="row", layout="constrained"
    )
    rows = ("size, χ²", "size, Bootstrap", POWER)
    for (i, column), (j, law) in itertools.product(enumerate(rows), enumerate(LAWS)):
        ax = axes[i, j]
        for (k, variant), (n, style) in itertools.product(
            enumerate(VARIANTS), [(252, "-o"), (60, ":.")]
        ):
            found = [grid[n, law, beta][column][k] for beta in BETAS]
            ax.plot(BETAS, found, style, color=f"C{k}", markersize=4, label=f"{variant}, n = {n}")
        if column != POWER:
            ax.axhspan(*study.SOUND, color="0.9")
            ticks = [2, 5, 10, 20, 50, 100] if i == 0 else [2, 3, 5, 7, 10, 15]
            ax.set(yscale="log", ylim=(ticks[0], ticks[-1]))
            ax.set_yticks(ticks, ticks)
            ax.minorticks_off()
        ax.set(title=law if i == 0 else "", ylabel=f"{column} (%)" if j == 0 else "")
        ax.set(xlabel="β" if i == 2 else "", xticks=BETAS)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main() -> None:
    parser = study.flags(__doc__, sets=10_000, quick=20)
    parser.add_argument("--figure", metavar="FILE", help="where to draw the figure")
    arguments = parser.parse_args()
    study.silence()
    study.print_table(["case", "n", "`koenker`, β = 0", "β = 0.3"], contrast_rows(arguments.sets))
    cases = [(20, "normal", 0.3), *itertools.product(SIZES, LAWS, BETAS)]
    grid = {case: simulate(*case, arguments.sets) for case in cases}
    study.print_table(["n", "errors", "β", *COLUMNS], grid_rows(grid))
    if arguments.figure:
        draw(grid, arguments.figure)


if __name__ == "__main__":
    main()
