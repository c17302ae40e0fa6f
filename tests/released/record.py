"""Records what a release does, so that the tests can hold every later one to it.

Run it with that release first on the path, and name the file to write:

    PYTHONPATH=<checkout of the release> python -P tests/released/record.py version4.pickle.gz

A recording is never made again: a new format version gets a new file. Version 1 is that of
0.1.0. Version 2 is that of 0.2.0, without `controls=` and `effect_stderr`, which it got wrong.
Version 3 is that of 0.3.0, without the saddlepoint's p-values, for the same reason.
Version 4 is that of 0.4.0, without the effects of `monotone` and the p-values of the serial
saddlepoint. Its data is continuous, so that no replicate ties with a statistic.
"""

import argparse
import gzip
import inspect
import pickle
import sys
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

import fastbp
from fastbp import Arch, Bootstrap, MonteCarlo, Saddlepoint
from fastbp._cli.main import parse_arguments


def calls():
    return calls_of_version_1() | calls_of_version_2() | calls_of_version_3() | calls_of_version_4()


def calls_of_version_1():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(80, 2)), rng.standard_t(4, (80, 6))
    y[5, 1] = np.nan
    table = pd.DataFrame({"y": y[:, 0], "a": x[:, 0], "b": x[:, 1], "w": rng.uniform(1, 2, 80)})
    table["firm"] = np.resize(["p", "q"], 80)
    table["day"] = pd.date_range("2020-01-01", periods=80)
    dated = table.set_index("day")
    test, batch, rolling = fastbp.het_test, fastbp.het_batch, fastbp.het_rolling
    return {
        "test": lambda: test(y[:, 1], x),
        "white": lambda: test(y[:, 0], x, z="white", beta=0, variant="bp"),
        "squares": lambda: test(y[:, 0], x, z="squares", intercept=False),
        "fitted": lambda: test(y[:, 0], x, z="fitted", start="search"),
        "arch": lambda: test(y[:, 0], z=Arch(2), variant="skew_robust"),
        "formula": lambda: test("y ~ a + C(firm)", data=dated, z=["b"], weights="w"),
        "bootstrap": lambda: test(y[:, 0], x, method=Bootstrap(199, 1)),
        "batch": lambda: batch(y, x, tol=1e-12, max_iter=99, workers=1, progress=False),
        "batch by rows": lambda: batch(y.T, x, axis=1, method=Bootstrap(99, 2, 5)),
        "monte carlo": lambda: batch(y, x, method=MonteCarlo(999, rng=3, stop_after=30)),
        "grouped": lambda: fastbp.het_grouped(
            "y", ["a"], data=table, groups="firm", method=Bootstrap(99, rng=4)
        ),
        "rolling": lambda: rolling(y[:, 2:4], x, window=70, method=MonteCarlo(49, rng=5)),
        "stepped": lambda: rolling(dated.y, dated.a, window="50D", step=7, min_nobs=40),
        "panel": lambda: rolling("y", "a", data=table, groups="firm", time="day", window=35),
        "path": lambda: fastbp.het_path(y[:, 0], x, betas=[0, 0.2], method=Bootstrap(99, 6)),
    }


def calls_of_version_2():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(600, 2)), rng.standard_t(6, (600, 3))
    y[250:400, 0] *= np.exp(x[250:400, 0])
    counts = rng.integers(3, size=(600, 5), dtype=np.int8)
    table = pd.DataFrame({"y": y[:, 0], "a": x[:, 0], "b": x[:, 1], "unit": np.arange(600) // 6})
    table["zone"] = np.resize(["p", "q", "r"], 600)
    table["day"] = pd.bdate_range("2020-01-01", periods=600)
    test, batch, scan = fastbp.het_test, fastbp.het_batch, fastbp.het_scan
    rolling = partial(fastbp.het_rolling, "y", "a", data=table, time="day")
    return {
        "monotone": lambda: test(y[:, 0], x, variant="monotone"),
        "serial": lambda: test(y[:, 0], x, serial=True),
        "absorb": lambda: test("y", ["a", "b"], data=table, absorb="unit"),
        "categories": lambda: test("y ~ a", data=table, z=["zone", "b"]),
        "one-sided": lambda: test("y ~ a", data=table, z="~ np.abs(b) + C(zone)"),
        "brief": lambda: batch(y, x, detail="brief"),
        "full": lambda: batch(y, x, detail="full"),
        "screen": lambda: batch(y, x, method=Bootstrap(rng=7, fdr=0.1)),
        "scan": lambda: scan(y[:, 1], x, candidates=counts, detail="full"),
        "scan of names": lambda: scan("y", "a", data=table, candidates=["a", "b"], in_mean=False),
        "resampled scan": lambda: scan(y[:, 1], candidates=counts, method=Bootstrap(99, 8)),
        "months": lambda: rolling(window="6M", step="1M"),
        "business days": lambda: rolling(window="90B", step="W-FRI", serial=True),
        "episodes": lambda: rolling(window=60, step=5, groups="zone"),
    }


def calls_of_version_3():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(600, 2)), rng.standard_t(6, (600, 3))
    y[200:450, 0] *= np.exp(x[200:450, 0])
    y[[7, 300], 1] = np.nan
    counts = rng.integers(3, size=(600, 5), dtype=np.int8)
    counts[rng.random(counts.shape) < 0.02] = -1
    table = pd.DataFrame({"y": y[:, 0], "a": x[:, 0], "b": x[:, 1], "firm": np.arange(600) // 20})
    table["year"], table["day"] = np.arange(600) % 20, pd.bdate_range("2020-01-01", periods=600)
    test, batch, scan = fastbp.het_test, fastbp.het_batch, fastbp.het_scan
    pooled = partial(test, "y ~ a + b", data=table, z=["a"])
    rolling = partial(fastbp.het_rolling, "y", "a", data=table, time="day", window=100, step=4)
    recommended = {"variant": "monotone", "method": Saddlepoint()}
    return {
        "controls": lambda: test(y[:, 0], x, z=x[:, 0], controls=x[:, 1]),
        "reweight": lambda: test(y[:, 0], x, reweight=True),
        "reweighted batch": lambda: batch(y, x, reweight=True),
        "resampled controls": lambda: test(y[:, 2], x, controls=y[:, 0], method=Bootstrap(99, 9)),
        "cluster": lambda: pooled(cluster="firm"),
        "two keys": lambda: pooled(cluster=["firm", "year"]),
        "absorb and cluster": lambda: pooled(absorb="firm", cluster="year"),
        "serial with gaps": lambda: batch(y, x, z=np.abs(x[:, 0]), serial=True, detail="full"),
        "scan of responses": lambda: scan(y, x, candidates=counts, missing=-1, in_mean=False),
        "imputed scan": lambda: scan(y[:, 0], x, candidates=counts, missing=-1, impute=True),
        "full episodes": lambda: rolling(detail="full"),
        "saddlepoint": lambda: test(y[:, 0], x, **recommended),
        "saddlepoint batch": lambda: batch(y, x, **recommended),
    }


def calls_of_version_4():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(500, 2)), rng.standard_t(4, (500, 12))
    y[150:400, :2] *= np.exp(x[150:400, :1])
    y[:40, 2] = y[[60, 61], 3] = np.nan
    stocks = pd.DataFrame(y, pd.bdate_range("2020-01-01", periods=500), list("abcdefghijkl"))
    zones = np.eye(5)[np.arange(500) % 5, 1:]
    size = np.abs(x[:, 0])
    test, batch = fastbp.het_test, fastbp.het_batch
    rolling = partial(fastbp.het_rolling, stocks.iloc[:, :3], x[:, 0], window=120, step=5)
    recommended = {"variant": "monotone", "method": Saddlepoint()}
    return {
        "recommended": lambda: test(y[:, 0], x, **recommended),
        "recommended on groups": lambda: batch(y, x, z=np.c_[zones, x[:, 0]], **recommended),
        "recommended in full": lambda: batch(y, x, detail="full", **recommended),
        "recommended reweight": lambda: batch(y[:, :3], x, reweight=True, **recommended),
        "recommended episodes": lambda: rolling(detail="full", **recommended),
        "saddlepoint serial": lambda: batch(stocks, x, z=size, serial=True, **recommended),
        "skew-robust factors": lambda: batch(y, x, variant="skew_robust", detail="full"),
        "notes that say where": lambda: batch(y, np.c_[x, x[:, 0]]),
        "long bootstrap": lambda: batch(y, x, method=Bootstrap(499, 10)),
        "classical bootstrap": lambda: batch(y[:90], x[:90], beta=0, method=Bootstrap(499, 11)),
        "resampled episodes": lambda: rolling(method=Bootstrap(999, 12, stop_after=10)),
        "brief screen": lambda: batch(y, x, detail="brief", method=Bootstrap(rng=13, fdr=0.1)),
    }


# The cases that ask for `monotone` and do not reweight.
MONOTONE_CASES = (
    "monotone",
    "saddlepoint",
    "saddlepoint batch",
    "saddlepoint serial",
    "recommended",
    "recommended on groups",
    "recommended in full",
    "recommended episodes",
)


def is_recorded(case, name):
    """Whether a field or a column is held to its values, which it is not if they were wrong."""
    if case in MONOTONE_CASES and name.startswith(("effect", "factor")):
        return False
    return not (case.startswith("saddlepoint") and "pvalue" in name)


def plain_fields(result, case=""):
    """The public fields, as built-in and NumPy values that need no fastbp to load."""
    fields = {}
    for name, value in vars(result).items():
        if hasattr(value, "statistic"):
            fields[f"{name}.statistic"] = np.asarray(value.statistic)
            fields[f"{name}.pvalue"] = np.asarray(value.pvalue)
        elif not name.startswith("_") and value is not None:
            fields[name] = np.asarray(value)
    # Properties, which not all results have.
    for name in ("effect", "effect_stderr", "robust_stderr", "z_names", "variance", "factor"):
        if (value := getattr(result, name, None)) is not None:
            fields[name] = np.asarray(value)
    return {name: value for name, value in fields.items() if is_recorded(case, name)}


def plain_table(result, case=""):
    """A column whose values are not recorded keeps its place, and holds None."""
    if not hasattr(result, "to_polars"):
        return None
    table = result.to_polars().to_dict(as_series=False)
    return {name: values if is_recorded(case, name) else None for name, values in table.items()}


def signatures():
    """For each public callable, its parameters' kinds and defaults."""
    found = {}
    for module in (fastbp, fastbp.compat, fastbp.plot, fastbp.theory):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = value
            if inspect.isclass(value) and name != "Status":
                methods = inspect.getmembers(value, inspect.isfunction)
                found |= {f"{name}.{key}": method for key, method in methods if key[0] != "_"}
    described = {}
    for name, value in found.items():
        plain = inspect.isfunction(value) or name.endswith(("Arch", "Bootstrap", "MonteCarlo"))
        parameters = inspect.signature(value).parameters.values() if plain else []
        described[name] = {p.name: (p.kind.name, repr(p.default)) for p in parameters}
    return described


def flags():
    """For each command, its flags and the choices of each."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        try:
            parse_arguments([])
        except SystemExit:
            parser = parse.call_args.args[0]
    commands = parser._subparsers._group_actions[0].choices
    return {
        command: {flag: set(a.choices or ()) for flag, a in sub._option_string_actions.items()}
        for command, sub in commands.items()
    }


def main(path):
    results = {name: call() for name, call in calls().items()}
    rolling = ["months", "business days", *(name for name in results if "episodes" in name)]
    episodes = {name: results[name].episodes() for name in rolling}
    recording = {
        "signatures": signatures(),
        "flags": flags(),
        "statuses": {status.name: int(status) for status in fastbp.Status},
        "pickles": {name: pickle.dumps(result) for name, result in results.items()},
        "fields": {name: plain_fields(result, name) for name, result in results.items()},
        "tables": {name: plain_table(result, name) for name, result in results.items()},
        "summaries": {name: result.summary().split("\n\n")[0] for name, result in results.items()},
        "notes": {name: list(map(str, result.notes)) for name, result in results.items()},
        "note codes": {name: [note.code for note in each.notes] for name, each in results.items()},
        "episodes": {name: plain_table(found, name) for name, found in episodes.items()},
        "pickled episodes": {name: pickle.dumps(found) for name, found in episodes.items()},
    }
    with gzip.open(path, "wb") as file:
        pickle.dump(recording, file)


if __name__ == "__main__":
    main(sys.argv[1])
