"""Records what a release does, so that the tests can hold every later one to it.

Run it with that release first on the path, and name the file to write:

    PYTHONPATH=<checkout of the release> python -P tests/released/record.py version1.pickle.gz

A recording is never made again: a new format version gets a new file.
"""

import argparse
import gzip
import inspect
import pickle
import sys
from unittest import mock

import numpy as np
import pandas as pd

import fastbp
from fastbp import Arch, Bootstrap, MonteCarlo
from fastbp._cli.main import parse_arguments


def calls():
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


def plain_fields(result):
    """The public fields, as built-in and NumPy values that need no fastbp to load."""
    fields = {}
    for name, value in vars(result).items():
        if hasattr(value, "statistic"):
            fields[f"{name}.statistic"] = np.asarray(value.statistic)
            fields[f"{name}.pvalue"] = np.asarray(value.pvalue)
        elif not name.startswith("_") and value is not None:
            fields[name] = np.asarray(value)
    return fields


def plain_table(result):
    return result.to_polars().to_dict(as_series=False) if hasattr(result, "status") else None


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
    recording = {
        "signatures": signatures(),
        "flags": flags(),
        "statuses": {status.name: int(status) for status in fastbp.Status},
        "pickles": {name: pickle.dumps(result) for name, result in results.items()},
        "fields": {name: plain_fields(result) for name, result in results.items()},
        "tables": {name: plain_table(result) for name, result in results.items()},
        "summaries": {name: "".join(result.summary()) for name, result in results.items()},
    }
    with gzip.open(path, "wb") as file:
        pickle.dump(recording, file)


if __name__ == "__main__":
    main(sys.argv[1])
