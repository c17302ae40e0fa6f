"""Executors, and a real Dask cluster of processes on loopback."""

import json
import multiprocessing
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client, LocalCluster

from fastbp import (
    Arch,
    Bootstrap,
    MonteCarlo,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._cli.main import main
from fastbp._kernels.linking import store
from fastbp._run import executors

from helpers import assert_identical, run_python, sample

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")


def two_workers(**options):
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


@pytest.fixture(scope="module")
def client():
    with two_workers() as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


def panel(firms=40, months=70):
    y, x = sample(n=firms * months, k=2)
    frame = pd.DataFrame({"ret": y, "mkt": x[:, 0], "smb": x[:, 1]})
    frame["firm"] = [f"f{i % firms}" for i in range(len(y))]
    frame["month"] = pd.date_range("2000", periods=months, freq="MS").repeat(firms)
    frame.loc[::97, "ret"] = np.nan
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)


Y, X = sample(n=252, m=20_000)
PANEL = panel()
BY_FIRM = {"y": "ret", "x": ["mkt", "smb"], "groups": "firm"}
WINDOWS = BY_FIRM | {"window": 40, "min_nobs": 30}
JOBS = {
    "batch": lambda **o: het_batch(Y, X, weights=np.linspace(1, 2, 252), **o),
    "own designs": lambda **o: het_batch(Y[:, :900], Y[:, 900:2700].reshape(252, 900, 2), **o),
    "monte carlo": lambda **o: het_batch(Y[:, :500], X, method=MonteCarlo(rng=1), **o),
    "long bootstrap": lambda **o: het_test(Y[:, 0], X, method=Bootstrap(29_999, rng=1), **o),
    "blocks": lambda **o: het_batch(
        Y[:, :40], X, serial=True, method=Bootstrap(999, 1, block_size=50), **o
    ),
    "signs": lambda **o: het_batch(
        Y[:, :40], X, cluster=np.arange(252) // 4, method=Bootstrap(rng=1, fdr=0.1), **o
    ),
    "path": lambda **o: het_path(Y[:, 0], X, start="search", **o),
    "grouped": lambda **o: het_grouped(**BY_FIRM, data=PANEL, method=Bootstrap(999, 1, 50), **o),
    "wide windows": lambda **o: het_rolling(Y[:, :200], X, window=60, z=Arch(1), **o),
    "long windows": lambda **o: het_rolling(
        **WINDOWS, data=PANEL, time="month", step=3, method=Bootstrap(99, rng=1), **o
    ),
}


def test_workers_on_an_empty_cache_leave_it_sound(tmp_path):
    y, x = sample(n=252, m=20_000)
    expected, cache = het_batch(y, x), str(tmp_path)
    with (
        two_workers(env={"NUMBA_CACHE_DIR": cache}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert_identical(het_batch(y, x, executor=client), expected)
    assert os.listdir(cache) or store.read_shipped(store.shipped_name())
    code = (
        "import helpers, fastbp; print(fastbp.het_batch(*helpers.sample(252, m=20_000)).pvalue[0])"
    )
    done = run_python(
        code, cwd=Path(__file__).parents[1], env=os.environ | {"NUMBA_CACHE_DIR": cache}
    )
    assert (float(done.stdout), done.stderr) == (expected.pvalue[0], "")


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("executor", ["client", "processes"])
def test_results_are_those_of_threads(job, executor, request):
    assert_identical(JOBS[job](executor=request.getfixturevalue(executor)), JOBS[job]())


UNEVEN = Y[:, :300] * np.exp(0.5 * X[:, :1] * (np.arange(300) < 30))
PANEL_FIT = BY_FIRM | {"data": PANEL.assign(year=PANEL.month.dt.year)}
GENOTYPES = np.random.default_rng(0).integers(0, 3, (252, 3000), dtype=np.int8)
TABLES = {
    "serial": lambda **o: het_batch(Y[:, :3000], X, serial=True, variant="monotone", **o),
    "controls": lambda **o: het_grouped(**PANEL_FIT, z=["mkt"], controls="~ abs(smb)", **o),
    "absorb": lambda **o: het_batch(Y[:, :3000], X, absorb=np.arange(252) // 4, **o),
    "absorb in windows": lambda **o: het_rolling(**PANEL_FIT, window=60, absorb="year", **o),
    "brief": lambda **o: het_rolling(Y[:, :50], X, window=60, detail="brief", **o),
    "full": lambda **o: het_batch(Y[:, :3000], X, detail="full", **o),
    "screen": lambda **o: het_batch(UNEVEN, X, method=Bootstrap(rng=1, fdr=0.1), **o),
    "cluster": lambda **o: het_grouped(**PANEL_FIT, cluster="month", reweight=True, **o),
    "saddlepoint": lambda **o: het_batch(UNEVEN, X, method=Saddlepoint(), **o),
    "scan with gaps": lambda **o: het_scan(
        Y[:, :3], X, candidates=GENOTYPES, missing=2, impute=True, **o
    ),
    "scan": lambda **o: het_scan(Y[:, 0], X, candidates=GENOTYPES, controls=X[:, 0], **o),
}


@pytest.mark.parametrize("job", TABLES)
@pytest.mark.filterwarnings("ignore:.*absorbed units:fastbp.ValidityWarning")
def test_every_option_travels(job, client, processes):
    expected = TABLES[job]()
    for executor in (client, processes):
        results = TABLES[job](executor=executor)
        assert results.to_pandas().equals(expected.to_pandas())
        assert results.notes == expected.notes


@pytest.mark.parametrize("in_mean", [True, False])
def test_candidates_that_are_not_in_memory(in_mean, client, processes, tmp_path):
    np.save(tmp_path / "genotypes.npy", GENOTYPES)
    mapped = np.load(tmp_path / "genotypes.npy", mmap_mode="r")
    expected = het_scan(Y[:, 0], X, candidates=GENOTYPES, in_mean=in_mean)
    stored = zarr.create_array(tmp_path / "genotypes.zarr", data=GENOTYPES, chunks=(252, 700))
    for candidates in (mapped, stored, da.from_array(GENOTYPES, chunks=(100, 700))):
        for executor in (client, processes):
            results = het_scan(
                Y[:, 0], X, candidates=candidates, in_mean=in_mean, executor=executor
            )
            assert_identical(results, expected)


class Watched(ThreadPoolExecutor):
    """Records what is sent, and can be interrupted at a given task."""

    def __init__(self, interrupt_at=None):
        super().__init__(2)
        self.sent, self.futures, self.most_pending = 0, [], 0
        self.interrupt_at, self.gate = interrupt_at, threading.Event()
        if interrupt_at is None:
            self.gate.set()

    def submit(self, function, *arguments):
        if len(self.futures) == self.interrupt_at:
            raise KeyboardInterrupt
        self.sent += len(pickle.dumps(arguments))
        self.futures.append(super().submit(lambda: self.gate.wait() and function(*arguments)))
        self.most_pending = max(self.most_pending, sum(not f.done() for f in self.futures))
        return self.futures[-1]


def test_a_task_gets_its_own_slice_and_shared_arrays_go_once_per_worker(capsys):
    y, x = sample(n=4000, k=30, m=600)
    with Watched() as pool:
        het_batch(y, x, executor=pool, progress=True)
    assert len(pool.futures) > 12
    assert pool.most_pending <= 6
    assert pool.sent < y.nbytes + 2.1 * x.nbytes
    assert "100%" in capsys.readouterr().err


def test_a_worker_that_lacks_the_shared_arrays_is_sent_them(monkeypatch):
    monkeypatch.setattr(executors, "_KEPT", 0)
    monkeypatch.setattr(executors, "_kept", {})
    with Watched() as pool:
        assert_identical(het_batch(Y, X, executor=pool), het_batch(Y, X))


def test_an_interrupt_cancels_what_is_pending():
    with Watched(interrupt_at=5) as pool:
        with pytest.raises(KeyboardInterrupt):
            het_batch(Y, X, executor=pool)
        pool.gate.set()
    assert sum(future.cancelled() for future in pool.futures) >= 3


def while_busy(client, action):
    def watch():
        for _ in range(2000):
            if busy := [worker for worker, tasks in client.processing().items() if len(tasks) > 1]:
                return action(busy[0])
            time.sleep(0.01)

    thread = threading.Thread(target=watch)
    thread.start()
    return thread


def test_ctrl_c_empties_the_cluster(client):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = while_busy(client, lambda _: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        het_batch(Y[:, :3000], X, method=Bootstrap(), executor=client)
    thread.join()
    signal.signal(signal.SIGINT, previous)
    for _ in range(600):
        if not any(client.processing().values()):
            break
        time.sleep(0.05)
    assert not any(client.processing().values())


def test_a_worker_killed_in_mid_run_loses_nothing(client):
    pids, killed = client.run(os.getpid), []
    thread = while_busy(client, lambda worker: killed.append(os.kill(pids[worker], signal.SIGKILL)))
    options = {"method": Bootstrap(999, rng=0)}
    results = het_batch(Y[:, :600], X, executor=client, **options)
    thread.join()
    assert killed
    assert_identical(results, het_batch(Y[:, :600], X, **options))
    client.wait_for_workers(2)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (het_grouped, BY_FIRM | {"z": Arch(2)}),
        (het_grouped, BY_FIRM | {"method": Bootstrap(99, rng=4), "z": ["smb"]}),
        (het_grouped, {"y": "ret ~ np.sin(mkt) + I(smb**2)", "groups": ["month"]}),
        (het_grouped, BY_FIRM | {"method": Bootstrap(99, rng=4), "cluster": "month"}),
        (het_rolling, WINDOWS | {"time": "month", "method": Bootstrap(99, rng=4), "serial": True}),
        (het_rolling, WINDOWS),
        (het_rolling, WINDOWS | {"time": "month", "step": 5, "method": MonteCarlo(99, rng=4)}),
        (het_rolling, BY_FIRM | {"time": "month", "window": "1500D"}),
    ],
)
def test_a_dask_dataframe_gives_the_same_table_lazily(client, function, options):
    def explode(partition):
        raise AssertionError("computed too early")

    frame = dd.from_pandas(PANEL, npartitions=7)
    function(data=frame.map_partitions(explode, meta=frame._meta), **options)
    lazy = function(data=frame, **options)
    expected = function(data=PANEL, **options).to_pandas()
    assert isinstance(lazy, dd.DataFrame)
    assert lazy.npartitions == 7
    keys = list(expected.columns[: expected.columns.get_loc("status")])
    tables = [t.sort_values(keys).reset_index(drop=True) for t in (lazy.compute(), expected)]
    pd.testing.assert_frame_equal(*tables, check_dtype=False, check_exact=True)


def test_a_formula_takes_the_callers_variables_to_the_workers(client):
    cut = 0.2
    table = het_grouped(
        "ret ~ abs(mkt) + C(smb > cut)", data=dd.from_pandas(PANEL, 3), groups="firm"
    ).compute()
    expected = het_grouped(PANEL.ret, np.c_[PANEL.mkt.abs(), PANEL.smb > cut], groups=PANEL.firm)
    assert list(table.sort_values("firm").pvalue) == list(expected.pvalue)


def test_a_closed_client(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(ValueError, match="has been closed"):
        het_batch(Y, X, executor=closed)


def test_the_command_line_on_a_cluster_and_a_folder(client, tmp_path, capsys):
    dd.from_pandas(PANEL, npartitions=12).to_parquet(tmp_path)
    flags = f"--y ret --x mkt smb --by firm --format json --scheduler {client.scheduler.address}"
    assert main(["grouped", str(tmp_path), *flags.split()]) == 0
    records = json.loads(capsys.readouterr().out)
    assert [record["pvalue"] for record in records] == list(
        het_grouped(**BY_FIRM, data=PANEL).pvalue
    )
