"""Simulates how often each test rejects at the 5% level: the table and figure of docs/advice.md.

Every data set has its own three normal regressors, and Z = X. It takes some minutes.
"""

import argparse
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np

from fastbp import Bootstrap, MonteCarlo, RegressionWarning, ResamplingWarning, het_batch

SIZES, BETAS = (30, 60, 252), (0, 0.15, 0.3, 0.6)
VARIANTS = ("bp", "koenker", "skew_robust")
LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t₃": lambda rng, shape: rng.standard_t(3, shape),
    "outliers": lambda rng, shape: rng.normal(size=shape) * (1 + 9 * (rng.random(shape) < 0.05)),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}
# With 199 replicates, 5% is a level that a p-value can reach exactly.
METHODS = {"χ²": None, "MonteCarlo": MonteCarlo(199, rng=1), "Bootstrap": Bootstrap(199, rng=2)}
POWER = "power, Bootstrap"
# Sizes outside this range, in percent, are marked.
SOUND = 3.8, 6.5


def simulate(n: int, law: str, beta: float, sets: int) -> dict[str, np.ndarray]:
    """Percent rejected by each variant, among the data sets that have a result."""
    rng = np.random.default_rng([n, list(LAWS).index(law)])
    x, errors = rng.normal(size=(sets, n, 3)), LAWS[law](rng, (sets, n))

    def rates(y: np.ndarray, method: object) -> np.ndarray:
        results = het_batch(y, x, axis=1, beta=beta, method=method, progress=False)
        pvalues = np.array([getattr(results, name).pvalue[results.ok] for name in VARIANTS])
        return 100 * (pvalues <= 0.05).mean(axis=1)

    found = {f"size, {name}": rates(errors, method) for name, method in METHODS.items()}
    # The variance is exp(a x1), with a = 0.4 at n = 252 and the same noncentrality at each n.
    found[POWER] = rates(errors * np.exp(0.2 * np.sqrt(252 / n) * x[..., 0]), METHODS["Bootstrap"])
    return found


def cell(column: str, rates: np.ndarray) -> str:
    if column == POWER:
        return " / ".join(f"{rate:.0f}" for rate in rates)
    sound = (SOUND[0] <= rates.round(1)) & (rates.round(1) <= SOUND[1])
    return " / ".join(
        f"{r:.1f}" if ok else f"**{r:.1f}**" for r, ok in zip(rates, sound, strict=True)
    )


def draw(study: dict, path: str) -> None:
    figure, axes = plt.subplots(
        3, 4, figsize=(10, 7), sharex=True, sharey="row", layout="constrained"
    )
    rows = ("size, χ²", "size, Bootstrap", POWER)
    for (i, column), (j, law) in itertools.product(enumerate(rows), enumerate(LAWS)):
        ax = axes[i, j]
        for (k, variant), (n, style) in itertools.product(
            enumerate(VARIANTS), [(252, "-o"), (60, ":.")]
        ):
            rates = [study[n, law, beta][column][k] for beta in BETAS]
            ax.plot(BETAS, rates, style, color=f"C{k}", markersize=4, label=f"{variant}, n = {n}")
        if column != POWER:
            ax.axhspan(*SOUND, color="0.9")
            ax.set(yscale="log", ylim=(2, 100 if i == 0 else 10))
            ticks = [2, 5, 10, 20, 50, 100] if i == 0 else [2, 3, 5, 7, 10]
            ax.set_yticks(ticks, ticks)
            ax.minorticks_off()
        ax.set(title=law if i == 0 else "", ylabel=f"{column} (%)" if j == 0 else "")
        ax.set(xlabel="β" if i == 2 else "", xticks=BETAS)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000, help="data sets in each cell")
    parser.add_argument("--figure", metavar="FILE", help="where to draw the figure")
    arguments = parser.parse_args()
    for category in (RegressionWarning, ResamplingWarning):
        warnings.simplefilter("ignore", category)
    study = {}
    for case in itertools.product(SIZES, LAWS, BETAS):
        study[case] = found = simulate(*case, arguments.sets)
        if len(study) == 1:
            print("| " + " | ".join(["n", "errors", "β", *found]) + " |\n" + "|---" * 7 + "|")
        cells = [*map(str, case), *itertools.starmap(cell, found.items())]
        print("| " + " | ".join(cells) + " |", flush=True)
    exact = simulate(20, "normal", 0.3, arguments.sets)["size, MonteCarlo"]
    print(f"\nMonteCarlo at n = 20, normal errors, β = 0.3: {cell('size', exact)}")
    if arguments.figure:
        draw(study, arguments.figure)


if __name__ == "__main__":
    main()
