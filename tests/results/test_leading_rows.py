"""The rows that a summary names as carrying a rejection."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

from fastbp import Arch, het_batch, het_grouped, het_rolling, het_scan, het_test
from fastbp._api import strongest

import reference

DAYS = pd.bdate_range("2020", periods=250)
CRASH = "2020-03-11"


def naive_shares(y, x, z, beta=0.3, variant="monotone"):
    """Each row's fitted score times its score, over their sum, by least squares."""
    design = np.column_stack([np.ones(len(y)), x])
    residuals, sigma, *_ = reference.fit(np.asarray(y), reference.orthonormal(design), beta)
    squares = (residuals / sigma) ** 2
    weights = np.exp(-beta * squares / 2)
    scores = -weights if variant == "monotone" else weights * (squares - 1)
    if isinstance(z, Arch):
        return np.append(0, split(scores[1:], scores[:-1]))
    return split(scores, z)


def split(scores, z, controls=()):
    others = np.column_stack([np.ones(len(scores)), *controls])
    scores = reference.remainder(scores, others)
    z = reference.remainder(np.column_stack([z]), others)
    fitted = z @ np.linalg.lstsq(z, scores)[0]
    return fitted * scores / (fitted @ fitted)


def named(summary):
    """The labels and shares in the summary's table of leading rows."""
    (table,) = [part for part in summary.split("\n\n") if part.startswith("row that carries")]
    return [tuple(re.split(r"  +", line)) for line in table.splitlines()[1:]]


def expected(shares, labels, count=3):
    return [(str(labels[i]), f"{100 * shares[i]:.3g}%") for i in np.argsort(-shares)[:count]]


def crash(m, seed=0):
    """A market with one wild day, on which every stock's error is large."""
    rng = np.random.default_rng(seed)
    market = pd.Series(rng.normal(size=len(DAYS)), DAYS, name="market")
    market[CRASH] = -12
    stocks = pd.DataFrame(rng.normal(size=(len(DAYS), m)), DAYS)
    stocks.loc[CRASH] = 12 * rng.choice([-1, 1], m)
    return stocks, market


@pytest.mark.parametrize(
    "options", [{"variant": "monotone"}, {"variant": "koenker"}, {"variant": "bp", "beta": 0}]
)
@pytest.mark.parametrize("z", ["x", "white", "arch"])
def test_one_regression_names_its_leading_rows_by_label(options, z):
    rng = np.random.default_rng(0)
    x = np.sort(rng.normal(size=(250, 2)), axis=0) + rng.normal(size=(250, 2)) / 5
    y = pd.Series(rng.normal(size=250) * np.exp(x[:, 0] / 2), DAYS)
    y.iloc[[3, 100]] = np.nan
    if z == "arch" and options["variant"] == "monotone":
        options = {"variant": "skew_robust"}
    z = Arch(1) if z == "arch" else z
    summary = het_test(y, x, z=z, serial=False, **options).summary(0.5)
    x = x[y.notna()]
    columns = z if isinstance(z, Arch) else reference.z_columns(z, x, None)
    shares = naive_shares(y.dropna(), x, columns, **options)
    assert named(summary) == expected(shares, y.dropna().index.date)


def test_controls_are_taken_out_of_the_shares():
    rng = np.random.default_rng(0)
    control, noise, errors = rng.normal(size=(3, 300))
    z = control + noise
    result = het_test(errors * np.exp(z / 2), z=z, controls=control, variant="monotone")
    assert named(result.summary()) == expected(
        split(-result.robust_weights, z, [control]), range(300)
    )


def test_no_rows_are_named_without_a_rejection():
    y, x = np.random.default_rng(0).normal(size=(2, 200, 3))
    assert "carries" not in het_test(y[:, 0], x).summary()
    assert "carries" not in het_batch(y, x).summary(1e-6)


@pytest.mark.parametrize("detail", ["brief", "standard", "full"])
@pytest.mark.parametrize("m", [30, 600])
def test_a_screen_names_the_day_that_made_its_discoveries(m, detail):
    stocks, market = crash(m)
    stocks.iloc[:9, ::2] = np.nan
    z = market.abs()
    results = het_batch(stocks, market, z=z, variant="monotone", serial=False, detail=detail)
    shares = np.zeros(len(DAYS))
    for column in np.argsort(results.pvalue)[:20]:
        used = stocks[column].notna()
        shares[used] += naive_shares(stocks[column][used], market[used], z[used]) / 20
    stocks.iloc[:] = 0  # the result has its own copy
    for each in (pickle.loads(pickle.dumps(results)), results):
        assert "mean share in the 20 strongest discoveries" in each.summary()
        assert named(each.summary()) == expected(shares, DAYS.date)
    assert named(results.summary())[0][0] == CRASH


def test_a_scan_averages_over_its_discoveries_alone():
    rng = np.random.default_rng(0)
    candidates = rng.normal(size=(400, 30))
    y = rng.normal(size=400) * np.exp((candidates[:, 4] + candidates[:, 9]) / 3)
    results = het_scan(y, candidates=candidates, in_mean=False, variant="monotone")
    assert list(np.flatnonzero(results.adjusted_pvalue() <= 0.001)) == [4, 9]
    shares = [naive_shares(y, np.empty((400, 0)), candidates[:, j]) for j in (4, 9)]
    assert named(results.summary(0.001)) == expected(np.mean(shares, axis=0), range(400))


@pytest.fixture(scope="module", params=[3, 200], ids=["kept whole", "kept in part"])
def shuffled(request):
    """A long table in which only the first three firms feel the crash."""
    stocks, market = crash(request.param)
    stocks.iloc[:, 3:] = np.random.default_rng(1).uniform(-1, 1, (len(DAYS), request.param - 3))
    table = stocks.assign(market=market).rename_axis("day").reset_index()
    table = table.melt(["day", "market"], var_name="firm", value_name="y")
    return table.assign(z=table.market.abs()).sample(frac=1, random_state=0)


def listed(summary):
    """The summary's table of regressions, as a dictionary for each."""
    (table,) = [part for part in summary.split("\n\n") if "  leading row" in part]
    header, *rows = (re.split(r"  +", line) for line in table.splitlines())
    return [dict(zip(header, row, strict=False)) for row in rows]


@pytest.mark.parametrize("detail", ["brief", "full"])
def test_each_listed_episode_names_the_leading_row_of_its_peak(shuffled, detail):
    options = {"z": ["z"], "variant": "monotone", "serial": False, "detail": detail}
    results = het_rolling(
        "y", "market", data=shuffled, groups="firm", time="day", window=100, step=10, **options
    )
    episodes = listed(pickle.loads(pickle.dumps(results)).summary())
    assert len(episodes) >= 3
    for episode in episodes:
        own = shuffled[(shuffled.firm == int(episode["firm"])) & (shuffled.day <= episode["peak"])]
        own = own.sort_values("day").tail(100)
        shares = naive_shares(own.y, own.market, own.z)
        found = episode["leading row"], episode["share"]
        assert [found] == expected(shares, list(own.day.dt.date), 1)


@pytest.mark.parametrize("index", ["day", "firm"])
def test_each_group_that_is_a_discovery_names_its_leading_row(shuffled, index):
    options = {"z": ["z"], "variant": "monotone", "serial": False}
    results = het_grouped("y", "market", data=shuffled.set_index(index), groups="firm", **options)
    groups = listed(results.summary())
    crashed = [group for group in groups if int(group["firm"]) < 3]
    assert len(crashed) >= 2
    for group in crashed:
        (row,) = np.flatnonzero((shuffled.firm == int(group["firm"])) & (shuffled.day == CRASH))
        assert group["leading row"] == (CRASH if index == "day" else str(row))
    assert all(("share" in group) == (float(group["adjusted"]) <= 0.05) for group in groups)


def test_no_share_is_computed_before_a_summary(monkeypatch):
    monkeypatch.setattr(strongest, "find_shares", None)
    stocks, market = crash(5)
    results = het_batch(stocks, market, z=market.abs(), variant="monotone", serial=False)
    assert len(results.to_pandas()) == 5
    with pytest.raises(TypeError, match="not callable"):
        results.summary()


def test_a_label_stays_text_in_html():
    stocks, market = crash(1)
    y = stocks[0].set_axis([f"<b>{i}" for i in range(len(DAYS))])
    html = het_batch(y.to_frame(), market.abs().to_numpy(), variant="monotone")._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
