"""Which way the variance moves and how far, in results, tables, episodes and summaries."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fastbp import Bootstrap, het_batch, het_grouped, het_path, het_rolling, het_scan, het_test


def effects(n, m):
    """The variance of every response halves for one standard deviation of the second column."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2)) * [1, 0.01]
    return rng.normal(size=(n, m)) * 0.5 ** (50 * x[:, 1:]), x


def test_the_factor_is_that_of_the_variance_for_one_standard_deviation():
    y, x = effects(20_000, 2)
    result, results = het_test(y[:, 0], x), het_batch(y, x, detail="full")
    assert_allclose(result.factor, [1, 0.5], rtol=0.1)
    assert_allclose(result.factor, np.exp(result.effect * x.std(axis=0)))
    assert_allclose(results.factor[0], result.factor, rtol=1e-8)
    columns = ["factor_x1", "factor_x2"]
    assert_allclose(results.to_pandas()[columns], results.factor)
    assert_allclose(results.to_polars().select(columns).to_numpy(), results.factor)
    with pytest.raises(AttributeError, match="detail='full'"):
        het_batch(y, x).factor  # noqa: B018


def test_an_episode_has_the_factor_of_its_peak():
    y, x = effects(1000, 3)
    table = het_rolling(y, x, window=200, step=10, detail="full").episodes().to_pandas()
    assert len(table) >= 3
    for _, episode in table.iterrows():
        rows = slice(int(episode["peak"]) - 199, int(episode["peak"]) + 1)
        peak = het_test(y[rows, int(episode["response"])], x[rows])
        assert_allclose(episode[["factor_x1", "factor_x2"]].astype(float), peak.factor, rtol=1e-7)


def calls(y, x):
    n, rng = len(y), np.random.default_rng(1)
    time, groups = rng.permutation(n), np.arange(n) % 3
    candidates = np.column_stack([x, rng.normal(size=(n, 30))])
    screen = Bootstrap(fdr=0.05, rng=0)
    return {
        "batch": lambda **more: het_batch(y, x, **more),
        "screen": lambda **more: het_batch(y, x, method=screen, **more),
        "grouped": lambda **more: het_grouped(y, x, groups=groups, **more),
        "rolling": lambda **more: het_rolling(y, x, window=100, step=20, **more),
        "shuffled": lambda **more: het_rolling(
            y, x, window=100, step=20, time=time, groups=groups, **more
        ),
        "expanding": lambda **more: het_rolling(y, x, window="expanding", step=200, **more),
        "path": lambda **more: het_path(y[:, 0], x, betas=[0, 0.2, 0.4], **more),
        "scan": lambda **more: het_scan(y[:, :3], candidates=candidates, **more),
    }


def table_in(summary):
    (table,) = (part for part in summary.split("\n\n") if re.search("column of z +factor", part))
    return table


@pytest.mark.parametrize("responses", [6, 250], ids=["all rows kept", "some kept"])
@pytest.mark.parametrize("name", calls(*effects(9, 3)))
def test_a_summary_shows_the_same_factors_whatever_the_detail(name, responses):
    y, x = effects(600, responses)
    call = calls(y, x)[name]
    expected = table_in(call(detail="full").summary())
    results, stored, brief = call(), call(), call(detail="brief")
    y[:] = x[:] = 0
    assert table_in(results.summary()) == expected
    assert table_in(pickle.loads(pickle.dumps(stored)).summary()) == expected
    assert re.search(r"(x2|candidate) +0\.\d+( |$)", expected.splitlines()[1])
    assert "detail='full'" in results.summary()
    assert "detail='full'" in brief.summary()
    assert "reweight" not in results.summary()


class Chunked:
    """Stands for a store on disk."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.chunks = (
            values,
            values.shape,
            values.dtype,
            (600, 4),
        )

    def __getitem__(self, index):
        if self.values is None:
            raise OSError("closed")
        return self.values[index]


def test_a_store_of_candidates_is_read_for_the_summary_unless_it_has_been_closed():
    y, x = effects(600, 1)
    candidates = np.column_stack([x, np.random.default_rng(1).normal(size=(600, 30))])
    store = Chunked(candidates)
    early, late = (het_scan(y, candidates=store) for _ in range(2))
    shown = table_in(early.summary())
    store.values = None
    assert shown == table_in(het_scan(y, candidates=candidates, detail="full").summary())
    assert "Tested: 32 of 32" in late.summary()


def test_durations_and_tuples_print_plainly():
    y, x = effects(600, 1)
    lags = pd.to_timedelta(np.arange(600) // 300 + 1, "D")
    assert "\n1 days " in het_grouped(y[:, 0], x, groups=lags).summary()
    names = [(np.int64(1992 + j), "a") for j in range(x.shape[1])]
    assert het_test(y[:, 0], pd.DataFrame(x, columns=names)).z_names[0] == "(1992, 'a')"


def test_labels_print_as_they_were_written():
    y, x = effects(600, 1)
    index = pd.MultiIndex.from_product([["a", "b"], np.arange(1700, 2000)], names=["firm", "year"])
    table = pd.DataFrame({"y": y[:, 0], "x": x[:, 1], "one": 1}, index)
    grouped = het_grouped("y", "x", data=table, groups=["one", "firm"])
    episodes = het_rolling("y", "x", data=table, window=100).episodes()
    assert re.search(r"\n\([ab], 1\d{3}\) ", het_test("y", "x", data=table).summary())
    for shown in (grouped.labels, episodes, episodes.to_pandas(), episodes.to_polars()["peak"][0]):
        assert "np." not in str(shown)
