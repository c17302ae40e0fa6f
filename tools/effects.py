"""The mean of `effect`, and how often `effect` ± 1.96 `effect_stderr` covers the true slope."""

import numpy as np

import study
from study import LAWS, Row

CASES = [(252, 0.3, slope) for slope in (0, 0.4, 1, 2)] + [(60, 0.3, 0.4), (252, 0, 0.4)]


def effect_row(n: int, beta: float, slope: float, sets: int) -> Row:
    rng, cells = np.random.default_rng(n), []
    x = rng.normal(size=(sets, n, 3))
    for law in LAWS.values():
        y = study.scaled(law(rng, (sets, n)), x[..., 0], slope)
        results = study.batch(y, x, beta=beta, detail="full")
        effect, stderr = results.effect[results.ok, 0], results.effect_stderr[results.ok, 0]
        covered = np.abs(effect - slope) <= 1.96 * stderr
        cells.append(f"{effect.mean():z.2f} ({covered.mean():.0%})")
    return n, beta, slope, *cells


def main() -> None:
    sets = study.flags(__doc__, sets=5000, quick=20).parse_args().sets
    study.silence()
    study.print_table(["n", "β", "true slope", *LAWS], (effect_row(*case, sets) for case in CASES))


if __name__ == "__main__":
    main()
