"""A fixed horizon, under which later rows do not change what a monitor has said."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fastbp import MonteCarlo, ResamplingWarning, het_batch, het_rolling

import reference_windows as reference
from helpers import sample


@pytest.fixture(scope="module")
def history():
    """Rows that become denser over time, so that a mean over the series would keep moving."""
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2019", periods=900)
    days = days[rng.random(900) < np.linspace(0.4, 1.1, 900)]
    x = rng.normal(size=len(days))
    y = rng.normal(size=len(days)) * np.exp(x * (np.arange(len(days)) % 200 > 130))
    return pd.DataFrame({"day": days, "x": x, "y": y})


def monitored(table, horizon=50, **options):
    results = het_rolling("y", "x", data=table, time="day", **options)
    adjusted = np.asarray(results.adjusted_pvalue("windows", horizon=horizon))
    return results.to_pandas().assign(adjusted=adjusted).set_index("day").dropna(subset="pvalue")


@pytest.mark.parametrize(
    ("window", "step"),
    [(60, 1), (60, 5), ("120D", 1), ("4M", 1), ("4M", "1W"), ("80B", 5), (60, "1M"), (15, "1Q")],
)
def test_rows_outside_a_window_do_not_change_its_adjusted_pvalue(history, window, step):
    whole = monitored(history, window=window, step=step)
    part = history.iloc[150:560]
    found = monitored(part, window=window, step=step)
    # The first windows of the part lack rows, and its last may end in the middle of a step.
    found = found.iloc[:-1].loc[part.day.iloc[110] :]
    assert len(found) >= 4
    assert_allclose(found.adjusted, whole.adjusted[found.index], rtol=1e-8)


@pytest.mark.parametrize(
    ("window", "step"), [(60, 1), (60, 7), ("120D", 3), ("120D", "1W"), (60, "1M")]
)
def test_a_horizon_agrees_with_the_reference(history, window, step):
    found = monitored(history, window=window, step=step).iloc[::5]
    days = pd.DatetimeIndex(history.day)
    for day, row in found.loc[days[100] :].iterrows():
        if isinstance(window, int):
            inside = days[days <= day][-window:]
        else:
            inside = days[(days <= day) & (days > day - pd.Timedelta(window))]
        stride = step
        if isinstance(step, str):
            last_of_step = ~inside.to_period(step[1:]).duplicated(keep="last")
            stride = np.diff(np.flatnonzero(last_of_step)).mean()
        expected = reference.adjusted([row.pvalue], np.array([1]), len(inside), stride, horizon=50)
        assert row.adjusted == pytest.approx(expected[0], rel=1e-8)


def test_windows_that_share_no_rows_are_adjusted_as_independent(history):
    found = monitored(history, horizon=4, window=15, step="1Q")
    assert_allclose(found.adjusted, 1 - (1 - found.pvalue) ** 4)


def test_a_short_first_window_takes_no_step_from_the_group_before(history):
    options = {"window": 60, "min_nobs": 10, "step": "1W"}
    other = history.iloc[::3].assign(firm="a")
    both = monitored(pd.concat([other, history.assign(firm="b")]), groups="firm", **options)
    assert_allclose(both.adjusted[both.firm == "b"], monitored(history, **options).adjusted, 1e-8)


def test_the_default_horizon_is_the_series_and_the_shortest_adjusts_nothing():
    results = het_rolling(*sample(300), window=100)
    assert_allclose(
        results.adjusted_pvalue("windows", horizon=201), results.adjusted_pvalue("windows")
    )
    assert_allclose(results.adjusted_pvalue("windows", horizon=1), results.pvalue)


def test_episodes_are_made_of_the_windows_that_pass_over_the_horizon(history):
    results = het_rolling("y", "x", data=history, window=60)
    adjusted = results.adjusted_pvalue("windows", horizon=20)
    windows = [set(range(end - 59, end + 1)) for end in range(len(history))]
    expected = reference.episodes(windows, adjusted, 0.05)
    found = results.episodes(horizon=20).to_polars()
    assert found.select("start", "end", "peak").rows() == expected
    assert found["start"][0] < results.episodes().to_polars()["start"][0]


def test_false_alarms_in_a_horizon_are_as_rare_as_claimed():
    rng = np.random.default_rng(0)
    y = rng.standard_t(5, (600, 500))
    x = rng.normal(size=(600, 500, 2))
    results = het_rolling(y, x, window=120, step=5, detail="brief")
    alarms = results.adjusted_pvalue("windows", horizon=24)[24:] <= 0.05
    assert 0.025 < alarms.reshape(4, 24, 500).any(axis=1).mean() < 0.065


def test_the_replicates_that_are_asked_for_suffice_for_the_horizon(history):
    def run(count):
        method = MonteCarlo(count, 0, stop_after=10)
        return het_rolling("y", "x", data=history, window=60, step=20, method=method)

    with pytest.warns(ResamplingWarning, match="in a horizon of 5 windows") as caught:
        assert len(run(19).episodes(horizon=5)) == 0
    needed = int(re.search(r"at least (\d+)", str(caught[0].message))[1])
    assert needed < 100
    assert len(run(needed).episodes(horizon=5)) > 0


def test_a_horizon_that_makes_no_sense_is_refused():
    y, x = sample(m=2)
    results = het_rolling(y, x, window=30)
    with pytest.raises(ValueError, match="horizon must be at least 1"):
        results.episodes(horizon=0)
    for horizon in ("1Y", 2.5, True):
        with pytest.raises(TypeError, match="horizon must be a whole number"):
            results.adjusted_pvalue("windows", horizon=horizon)
    with pytest.raises(ValueError, match="use the method 'windows', or leave horizon out"):
        results.adjusted_pvalue(horizon=10)
    with pytest.raises(ValueError, match="only those of het_rolling"):
        het_batch(y, x).adjusted_pvalue("windows", horizon=10)
