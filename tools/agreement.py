"""Saves a small set of results on one platform, and compares them with those of another.

python tools/agreement.py save results.npz
python tools/agreement.py compare results.npz
"""

import argparse
import platform
import sys
import warnings

import numpy as np

import fastbp

# What the functions promise each other, so the least that two platforms must keep to.
TOLERANCE = 1e-8
PLATFORM = f"{platform.system()} on {platform.machine()}"


def results() -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(252, 3)), rng.standard_t(5, (252, 40))
    many = x.sum(axis=1, keepdims=True) + noise * np.exp(0.2 * x[:, :1])
    y, keys = many[:, 0], np.arange(252) % 6
    calls = {
        "single": fastbp.het_test(y, x),
        "white": fastbp.het_test(y, x, z="white"),
        "serial": fastbp.het_test(y, x, serial=True),
        "absorbed": fastbp.het_test(y, x, absorb=keys),
        "bootstrap": fastbp.het_test(y, x, method=fastbp.Bootstrap(99, rng=1)),
        "blocks": fastbp.het_batch(many, x, serial=True, method=fastbp.Bootstrap(99, rng=1)),
        "signs": fastbp.het_batch(
            many, x, cluster=np.arange(252) // 4, method=fastbp.Bootstrap(99, rng=1)
        ),
        "batch": fastbp.het_batch(many, x),
        "groups": fastbp.het_grouped(y, x, groups=keys),
        "windows": fastbp.het_rolling(y, x, window=120, step=12),
        "scan": fastbp.het_scan(y, x, candidates=rng.normal(size=(252, 20))),
    }
    return {name: np.append(found.statistic, found.pvalue) for name, found in calls.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file")
    parser.add_argument("--precompiled", action="store_true", help="fail if Numba is needed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastbp.ValidityWarning)
    if arguments.precompiled:
        sys.modules["numba"] = None
    if arguments.action == "save":
        np.savez(arguments.file, machine=PLATFORM, **results())
        return
    saved = np.load(arguments.file)
    print(f"Largest relative differences between {saved['machine']} and {PLATFORM}:")
    differences = []
    for name, values in results().items():
        tested = ~(np.isnan(saved[name]) & np.isnan(values))  # the first windows are not full
        differences.append(np.max(np.abs(saved[name] / values - 1)[tested]))
        print(f"{name:10} {differences[-1]:.1e}")
    if not np.max(differences) <= TOLERANCE:
        sys.exit(f"The platforms differ by more than {TOLERANCE}.")


if __name__ == "__main__":
    main()
