"""No kernel writes outside its buffers, or depends on what was in them."""

import contextlib
import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastbp import (
    Arch,
    Bootstrap,
    MonteCarlo,
    RegressionError,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._kernels.machine.workspace import LINE, plan_workspace
from fastbp._run import call, templates

FUNCTIONS = het_test, het_batch, het_batch, het_grouped, het_scan, het_rolling
GAP = 256
TAIL = 2**18  # after the last buffer, so that a long overrun is named and does not abort
GUARD = 0xFF  # a NaN in either precision, and -1 as an integer


def random_call(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pick(0, 3, 16, 17, 31, 32, 33, 48, 64, 65, 255, 256, 257, 400, 401, 2049)
    k, m = pick(1, 2, 3, 4, 7, 13, 22, 25), pick(1, 2, 17, 40) if n < 500 else 2
    x, y = rng.normal(size=(n, k)), rng.standard_t(3, (n, m))
    y[rng.random(y.shape) < pick(0, 0, 0.02)] = np.nan
    x[:, -1] = pick(x[:, -1], x[:, -1], x[:, 0], np.arange(n) < 2)
    options = {"beta": pick(0, 1e-4, 0.3, 0.3, 0.3, 0.8), "intercept": pick(True, True, False)}
    options["weights"] = pick(None, None, None, rng.integers(0, 9, n))
    options["z"] = z = pick(
        "x", "x", "x", "white", "squares", "fitted", Arch(pick(1, 5, 20)), x[:, :2] ** 2
    )
    full = {"detail": "full", "variant": "monotone" if n % 2 else "koenker"}
    options |= pick({}, {}, full, {"detail": "brief", "tol": 1e-5})
    controls = {"controls": rng.normal(size=(n, pick(1, 4)))}
    choices = [
        {},
        {},
        controls,
        {"method": Saddlepoint()} | pick({}, controls),
        {"method": pick(Bootstrap, MonteCarlo)(pick(1, 40), 0, pick(None, 3))},
    ]
    if k < 8:
        choices.append({"start": "search", "max_iter": 20})
    if not isinstance(z, Arch):
        choices += [{"serial": True} | more for more in ({}, controls, {"method": Saddlepoint()})]
        if not (isinstance(z, str) and z == "fitted"):
            choices.append(
                {"absorb": rng.integers(0, n // pick(1, 2, 9) + 1, n)} | pick({}, controls)
            )
        keys = [rng.integers(0, n // pick(1, 2, 9) + 1, n) for _ in range(pick(1, 2))]
        if n:
            choices.append({"cluster": keys} | pick({}, controls))
        if options.get("detail") != "brief":
            options["reweight"] = pick(False, False, True)
    options |= pick(*choices)
    if options.keys() & {"serial", "absorb", "cluster"} and pick(True, False, False):
        block_size = pick(None, 1, 3) if "serial" in options else None
        options["method"] = Bootstrap(pick(1, 40), 0, pick(None, 3), block_size=block_size)
    if "absorb" in options and n:
        options["cluster"] = pick(None, keys[0])
    if (function := pick(*FUNCTIONS)) is het_scan:
        del options["z"]
        candidates = rng.integers(0, 3, (n, pick(1, 9, 150))).astype(
            pick("i1", "f8"), pick("C", "F")
        )
        options |= {"candidates": candidates, "in_mean": pick(True, False)}
    if function is het_grouped:
        options["groups"] = rng.integers(0, pick(1, 3, 20), n)
    if function is het_rolling:
        window = max(n - pick(0, 5, 17, 40), 1)
        options |= {"window": window, "min_nobs": max(window - pick(0, 20), 1)}
        y = y[:, :2]
    return functools.partial(
        function, y[:, 0] if function in (het_test, het_scan) else y, x, **options
    )


def outcome(run):
    with warnings.catch_warnings(action="ignore"):
        try:
            result = run()
        except RegressionError as error:
            return [error.status]
    return [getattr(result, name, 0) for name in ("statistic", "pvalue", "coef", "effect_stderr")]


@pytest.fixture
def guarded(monkeypatch):
    """A context that puts guards around every buffer, and lists the scratch that is used."""
    used = []

    def new_scratch(workspace):
        used.append((workspace, np.full(workspace.size + TAIL, GUARD, dtype=np.uint8)))
        return used[-1][1]

    @contextlib.contextmanager
    def guards():
        with monkeypatch.context() as patch:
            patch.setattr(templates, "plan_workspace", functools.partial(plan_workspace, gap=GAP))
            patch.setattr(call, "new_scratch", new_scratch)
            templates._template.cache_clear()
            try:
                yield used
            finally:
                templates._template.cache_clear()

    return guards


def overrun(workspace, scratch):
    """The buffers that have a damaged guard beside them."""
    memory = scratch[-scratch.ctypes.data % LINE :]
    return [
        place.name
        for place in workspace.places
        if (memory[place.stop : place.stop + GAP] != GUARD).any()
        or (memory[place.start - GAP : place.start] != GUARD).any()
    ]


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_guards_between_the_buffers_stay_whole(first, guarded):
    runs = {seed: random_call(seed) for seed in range(first, first + 100)}
    found = {}
    with guarded() as used:  # first, since without the guards an overrun could abort
        for seed, run in runs.items():
            found[seed] = outcome(run)
            assert [name for pair in used for name in overrun(*pair)] == [], seed
            used.clear()
    for seed, run in runs.items():
        for mine, theirs in zip(found[seed], outcome(run), strict=True):
            assert_array_equal(mine, theirs, err_msg=str(seed))


def test_the_guards_catch_a_buffer_that_is_too_short(guarded, monkeypatch):
    from fastbp._kernels.fitting.state import Fit
    from fastbp._kernels.machine.structs import buffer

    monkeypatch.setitem(Fit._declared, "weights", buffer(lambda sizes: 60))
    with guarded() as used:
        het_test(*np.random.default_rng(0).normal(size=(2, 64)))
    assert "fit.weights" in overrun(*used[0])
