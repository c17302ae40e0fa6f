"""Adjusted p-values, tidy tables and summaries."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

from fastbp import Arch, Bootstrap, het_batch, het_grouped, het_path, het_rolling, het_test

from helpers import FACTORS, HOUSE, assert_identical, sample

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")


@pytest.fixture(scope="module")
def screen():
    y, x = sample(m=60)
    y[:, :10] *= np.exp(x[:, :1])
    y[:, [20, 30]] = 1
    return het_batch(y, x)


@pytest.mark.parametrize("method", ["bh", "by", "holm", "bonferroni"])
def test_adjustment_matches_statsmodels_and_leaves_out_failures(screen, method):
    theirs = {"bh": "fdr_bh", "by": "fdr_by"}.get(method, method)
    adjusted = screen.adjusted_pvalue(method)
    assert_allclose(adjusted[screen.ok], multipletests(screen.pvalue[screen.ok], method=theirs)[1])
    assert_array_equal(np.flatnonzero(np.isnan(adjusted)), [20, 30])


def test_the_bulk_summary_counts(screen):
    text = screen.summary()
    before, after = np.sum(screen.pvalue <= 0.05), np.sum(screen.adjusted_pvalue() <= 0.05)
    assert "Tested: 58 of 60" in text
    assert "Failed: 2 (2 PERFECT_FIT)" in text
    assert f"{before} before adjustment, {after} after 'bh'" in text
    assert text.split("  factor\n")[1].split()[0] == str(np.nanargmin(screen.pvalue))


def test_tidy_tables(french):
    results = het_rolling(french[["NoDur", "Enrgy"]], french[FACTORS], window=60)
    table = results.to_pandas()
    assert list(table.columns[:5]) == ["dates", "response", "status", "statistic", "pvalue"]
    row = table.set_index(["dates", "response"]).loc[french.index[99], "Enrgy"]
    single = het_test("Enrgy", FACTORS, data=french[40:100])
    found = row[["pvalue", "coef_SMB", "stderr_intercept", "bp_pvalue", "monotone"]].tolist()
    wanted = single.pvalue, single.coef[2], single.stderr[0], single.bp.pvalue
    assert row.status == "OK"
    assert found == pytest.approx([*wanted, single.monotone.statistic], 1e-8)
    assert table.status[0] == "TOO_FEW_OBS"
    pd.testing.assert_frame_equal(results.to_polars().to_pandas(), table, check_dtype=False)


def test_a_key_or_regressor_with_a_taken_name_loses_nothing():
    y, x = sample()
    data = pd.DataFrame({"y": y, "intercept": x[:, 0], "status": ["a", "b"] * 60})
    results = het_grouped("y", "intercept", groups="status", data=data)
    table = results.to_polars()
    assert table["status_"].to_list() == ["a", "b"]
    assert table["status"].to_list() == ["OK", "OK"]
    assert_array_equal(table.select("coef_intercept", "coef_intercept_"), results.coef)


def test_the_summary_of_the_papers_example(houses):
    text = " ".join(het_test("price", HOUSE, data=houses).summary().split())
    for part in ("koenker *", "beta = 0.3", "z='x'", "chi-squared", "0.02624", "weight 41 +5.87"):
        assert part in text
    assert "a better root exists, with chi-squared p = 0.349, which reverses the verdict" in text
    assert "better root" not in het_test("price", HOUSE, data=houses, start="search").summary()
    assert "better root" not in het_test(*sample(n=5000)).summary()


@pytest.mark.parametrize("z", ["x", "white", "squares", "own"])
def test_the_summary_names_what_drives_the_variance(z):
    errors, x = np.random.default_rng(0).normal(size=2000), sample(n=2000)[1]
    x[:, 2] = x[:, 2] > 0
    result = het_test(errors * np.exp(-0.3 * x[:, 1]), x, z=x[:, 1:] if z == "own" else z)
    lines = result.summary().splitlines()
    first = lines[next(i for i, line in enumerate(lines) if line.startswith("column of z")) + 1]
    assert first.split()[:2] == ["z1" if z == "own" else "x2", "falls"]
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100


def test_a_lone_columns_score_is_the_root_of_the_statistic():
    y, x = sample(k=1)
    for z in ("x", "fitted", Arch(1)):
        result = het_test(y, x, z=z, weights=np.linspace(1, 2, len(y)))
        (score,) = result._source.diagnose(result).z_scores.values()
        assert score**2 == pytest.approx(result.statistic)


def test_the_summary_says_when_koenker_and_skew_robust_disagree():
    y, x = sample(n=252, m=100, law="exponential")
    results = het_batch(y, x)
    differ = (results.koenker.pvalue <= 0.05) != (results.skew_robust.pvalue <= 0.05)
    assert "disagree" in het_test(y[:, np.argmax(differ)], x).summary()
    assert "disagree" not in het_test(y[:, np.argmin(differ)], x).summary()


def test_a_result_outlives_edits_to_its_input_and_a_pickle():
    y, x = sample()
    result = het_test(y, x, method=Bootstrap(99, rng=0))
    before = result.summary()
    assert "residual bootstrap, 99 replicates" in before
    y[:], x[:] = 0, 1
    assert pickle.loads(pickle.dumps(result)).summary() == before
    path = het_path(*sample())
    assert_identical(pickle.loads(pickle.dumps(path)), path)


def test_labels_stay_text():
    y, x = sample()
    name = "<script>alert(1)</script>\x1b[2J"
    frame = pd.DataFrame({name: x[:, 0]}, index=[f"<b>{i}" for i in range(len(y))])
    for result in (het_test(y, frame), het_batch(frame, y)):
        page = result._repr_html_()
        assert "&lt;script&gt;" in page
        assert "<script" not in page
        assert "<b>" not in page
        assert "<script>" in result.summary()
        assert "\x1b" not in result.summary()
