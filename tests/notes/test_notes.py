"""Each note comes when it should, and none comes on clean data."""

import copy
import pickle
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from skfolio.datasets import load_sp500_index

from fastbp import (
    Arch,
    Bootstrap,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._notes.catalogue import CATALOGUE

from helpers import LAWS, codes, note, small_groups

N = 252
KINDS_OF_Z = ["x", "white", "squares", "fitted", Arch(2)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def noisy_tenth(rng, responses):
    group = (np.arange(N) < N // 10).astype(float)
    return rng.normal(size=(N, responses)) * (1 + 99 * group[:, None]), group


def test_a_group_taken_for_outliers_is_pointed_out(rng):
    y, group = noisy_tenth(rng, 100)
    results = het_batch(y, group)
    missed = np.flatnonzero(results.pvalue > 0.05)
    assert len(missed) > 80
    assert note(results, "outliers_follow_z").startswith(f"In {len(missed)} of 100 regressions")
    assert_array_equal(np.flatnonzero(note(results, "outliers_follow_z").where), missed)
    alone = het_test(y[:, missed[0]], group)
    assert "outliers_follow_z" in codes(alone)
    assert "'x1'" in note(alone, "thin_coefficient")
    assert not note(het_test(y[:, 0], group, variant="monotone"), "outliers_follow_z")
    assert not het_test(y[:, 0], group, beta=0).notes


def test_one_such_regression_among_many_is_enough(rng):
    y, group = noisy_tenth(rng, 1)
    results = het_batch(np.hstack([y, rng.normal(size=(N, 999))]), group)
    assert np.flatnonzero(note(results, "outliers_follow_z").where).tolist() == [0]


def test_skew_is_pointed_out_unless_the_variant_allows_for_it(rng):
    y, x = rng.exponential(size=(N, 2000)), rng.normal(size=(N, 3))
    results = het_batch(y, x)
    parted = (results.pvalue <= 0.05) & (results.skew_robust.pvalue > 0.1)
    assert_array_equal(note(results, "skewed_errors").where, parted)
    assert note(results, "skewed_errors").endswith(
        "Use method=Saddlepoint() with variant='monotone'."
    )
    mended = het_batch(y, x, variant="monotone", method=Saddlepoint())
    assert np.mean(mended.pvalue <= 0.05) < 0.06
    assert not note(mended, "skewed_errors")
    uncentred = het_batch(y - 1, x + 1, intercept=False)
    assert note(uncentred, "skewed_errors").endswith("Use variant='skew_robust'.")
    assert note(het_test(y[:, parted.argmax()], x), "skewed_errors")
    assert not note(het_batch(y, x, variant="skew_robust"), "skewed_errors")


@pytest.mark.parametrize("detail", ["brief", "standard"])
def test_stale_prices_less_a_rate(rng, detail):
    rate = 1e-4 + 1e-6 * rng.normal(size=(N, 1)).cumsum(axis=0)
    y = 0.02 * rng.normal(size=(N, 20)) * (rng.random((N, 20)) < 0.2) - rate
    x = rng.normal(size=N)
    results = het_batch(y, x, z=Arch(4), detail=detail)
    assert (results.pvalue < 0.05).all()
    assert note(results, "tiny_sigma").where.all()
    assert note(het_test(y[:, 0], x, z=Arch(4)), "tiny_sigma")


def test_a_large_share_of_outliers(rng):
    y, x = rng.normal(size=(N, 50)), rng.normal(size=N)
    y[::7, 0] = 15 * rng.choice([-1, 1], size=36)
    alone = het_test(y[:, 0], x)
    share = np.mean(alone.resid**2 > 9 * alone.sigma2)
    assert share >= 36 / N
    assert f"({share:.0%})" in note(alone, "many_outliers")
    assert np.flatnonzero(note(het_batch(y, x), "many_outliers").where).tolist() == [0]
    assert "monotone" not in note(het_test(y[:, 0], x, variant="monotone"), "many_outliers")


def test_at_beta_0_nothing_is_an_outlier(rng):
    y = np.where(np.arange(N) < 23, 1.0, 0.0)
    result = het_test(y, rng.normal(size=N), beta=0)
    assert result.n_outliers == 23
    assert not note(result, "many_outliers")


def test_leverage_in_2020(rng):
    market = market_in_2020()
    y = rng.standard_t(5, (len(market), 2000))
    results = het_batch(y, market, z="white", beta=0)
    assert (results.adjusted_pvalue("bh") <= 0.05).sum() > 10
    assert "Saddlepoint()" in note(results, "light_tail")
    least, most = y[:, results.pvalue.argmin()], y[:, results.pvalue.argmax()]
    advice = "Use beta=0.3 and method=Saddlepoint() with variant='monotone'."
    assert advice in note(het_test(least, market, z="white", beta=0), "high_leverage")
    assert advice in note(het_path(least, market, z="white"), "high_leverage")
    mended = het_batch(y, market, z="white", beta=0.3, variant="monotone", method=Saddlepoint())
    assert mended.adjusted_pvalue("bh").min() > 0.05
    assert not het_test(most, market, z="white", beta=0).notes
    assert not note(het_batch(y, market), "high_leverage")
    assert not het_test(least, market, z="white", beta=0, method=Bootstrap(19, rng=0)).notes


def market_in_2020():
    return load_sp500_index()["SP500"].pct_change().loc["2020"].to_numpy()


DESIGNS = {
    "2020": lambda rng: (market_in_2020(), "white"),
    "size of moves": lambda rng: (np.abs(market_in_2020()), "x"),
    "dummy": lambda rng: (np.arange(300) < 20, "x"),
    "normal": lambda rng: (rng.normal(size=(N, 3)), "x"),
    "short": lambda rng: (rng.normal(size=(30, 3)), "x"),
}


@pytest.mark.parametrize(
    ("design", "law", "beta", "variant", "advice"),
    [
        ("2020", "t3", 0, "koenker", "Saddlepoint()."),
        ("2020", "t3", 0.3, "monotone", "Saddlepoint()."),
        ("size of moves", "t3", 0.3, "monotone", "Saddlepoint()."),
        ("dummy", "t3", 0, "koenker", "Saddlepoint()."),
        ("normal", "exponential", 0.3, "koenker", "Saddlepoint() with variant='monotone'."),
        ("normal", "t3", 0, "bp", "Saddlepoint() with variant='monotone'."),
        ("dummy", "t3", 0.3, "koenker", None),
        ("normal", "exponential", 0.3, "monotone", None),
        ("normal", "normal", 0, "koenker", None),
        ("short", "normal", 0.3, "monotone", None),
    ],
)
def test_the_tail_has_a_note_where_it_is_too_light(rng, design, law, beta, variant, advice):
    x, z = DESIGNS[design](rng)
    y = LAWS[law](rng, (len(x), 30_000))
    test = partial(het_batch, x=x, z=z, beta=beta, variant=variant, detail="brief")
    times_too_many, results = np.mean(test(y).pvalue <= 3e-4) / 3e-4, test(y[:, :1000])
    found = note(results, "light_tail")
    if advice is None:
        assert times_too_many < 2
        assert found is None
    else:
        assert times_too_many > 2.5
        assert found.endswith(advice)
        variant = "monotone" if "monotone" in advice else variant
        mended = test(y, variant=variant, method=Saddlepoint())
        # At beta = 0 an outlier moves its group's mean, and so a little of the excess remains.
        most = times_too_many / 10 if design == "dummy" else 2
        assert np.mean(mended.pvalue <= 3e-4) / 3e-4 < most
        assert not note(mended, "light_tail")
    assert not note(results, "omitted_mean")


def test_a_scan_of_rare_candidates_is_not_sent_to_monotone_on_chi2(rng):
    rare, trait = np.zeros((500, 20_000), np.int8), np.exp(rng.normal(size=500) / 2)
    rare[rng.integers(500, size=(4, 20_000)), np.arange(20_000)] = 1
    default = het_scan(trait, candidates=rare, in_mean=False)
    assert "use method=Saddlepoint() with variant='monotone'" in note(default, "outliers_follow_z")
    scan = het_scan(trait, candidates=rare, in_mean=False, variant="monotone")
    assert np.mean(scan.pvalue < 1e-4) > 1e-3
    assert note(scan, "light_tail")
    mended = het_scan(
        trait, candidates=rare, in_mean=False, variant="monotone", method=Saddlepoint()
    )
    assert np.sum(mended.pvalue < 1e-4) <= 6
    assert mended.adjusted_pvalue("holm").min() > 0.05
    common = rng.integers(3, size=rare.shape, dtype=np.int8)
    assert not het_scan(trait, candidates=common, in_mean=False, variant="monotone").notes


@pytest.mark.parametrize(("count", "rows", "law"), [(20, 5, "exponential"), (8, 4, "t3")])
def test_small_fitted_groups_at_beta_0_are_sent_to_the_recommended_call(rng, count, rows, law):
    y, groups = LAWS[law](rng, (300, 10_000)), small_groups(count, rows)
    test = partial(het_batch, y, groups, method=Saddlepoint(), detail="brief")
    classical = test(beta=0)
    assert np.mean(classical.pvalue <= 1e-3) > 3e-3
    advice = "Use beta=0.3 and method=Saddlepoint() with variant='monotone'."
    assert note(classical, "small_groups").endswith(advice)
    advised = test(beta=0.3, variant="monotone")
    assert np.mean(advised.pvalue <= 1e-3) <= 1e-3
    assert "small_groups" not in codes(advised)


def test_small_groups_have_that_note_only_if_their_means_are_fitted(rng):
    y, few, classical = (
        rng.normal(size=300),
        small_groups(2, 5),
        {"beta": 0, "method": Saddlepoint()},
    )
    for noted in (
        het_test(y, few, **classical),
        het_test(y, 1 - few[:, 0], **classical),
        het_path(y, few, method=Saddlepoint()),
        het_scan(y, candidates=few, **classical),
    ):
        assert "small_groups" in codes(noted)
    for quiet in (
        het_test(y, rng.normal(size=300), z=few, **classical),
        het_test(y, small_groups(5, 30), **classical),
        het_test(y[:12], rng.normal(size=12), **classical),
        het_scan(y, candidates=few, in_mean=False, **classical),
    ):
        assert "small_groups" not in codes(quiet)


def test_many_pairs_outside_x_are_sent_to_the_bootstrap(rng):
    y, pairs = rng.exponential(size=(300, 1500)), small_groups(40, 2)
    test = partial(het_batch, y, variant="monotone", method=Saddlepoint())
    noted = test(z=pairs)
    assert np.mean(noted.pvalue <= 0.1) > 0.12
    assert "Bootstrap" in note(noted, "tiny_groups")
    for advised in (
        test(z=pairs, method=Bootstrap(19, rng=0)),
        test(z=small_groups(10, 8)),
        test(z=small_groups(20, 5)),
    ):
        assert np.mean(advised.pvalue <= 0.1) < 0.12
        assert "tiny_groups" not in codes(advised)
    assert "tiny_groups" not in codes(test(x=small_groups(12, 2), z=small_groups(12, 2)))


@pytest.mark.parametrize("method", [None, Saddlepoint()], ids=["chi2", "saddlepoint"])
def test_monotone_on_nothing_but_small_groups_is_sound_and_silent(rng, method):
    y, groups = rng.exponential(size=(105, 1000)), small_groups(20, 5, n=105)
    results = het_batch(y, groups, variant="monotone", method=method)
    assert np.mean(results.pvalue <= 0.05) < 0.05
    assert "short_units" not in codes(results)


def test_the_inflation_factor_of_a_scan(rng):
    population = rng.integers(2, size=1000)
    genotypes = rng.binomial(2, rng.uniform(0.2, 0.5, (2, 1000))[population])
    trait = rng.normal(size=1000) * (1 + population)
    scan = het_scan(trait, population, candidates=genotypes)
    factor = np.median(stats.chi2.isf(scan.pvalue, 1)) / stats.chi2.median(1)
    assert factor > 2
    assert f"is {factor:.2f}" in note(scan, "inflation")
    assert f"over its null value): {factor:.2f}" in scan.summary()
    mended = het_scan(trait, population, candidates=genotypes, controls=population)
    assert np.mean(mended.pvalue <= 0.05) < 0.07
    assert not note(mended, "inflation")


MEAN = "omitted_mean"


@pytest.mark.parametrize("responses", [50, 3000])
def test_groups_that_differ_only_in_mean(rng, responses):
    group = np.repeat(["a", "b", "c"], 20)
    y = rng.normal(size=(60, responses)) + 3 * (group == "c")[:, None]
    mended = het_batch(y, group, z=group)
    assert np.mean(mended.pvalue <= 0.05) < 0.1
    assert not note(mended, MEAN)
    results, stored = het_batch(y, z=group), het_batch(y, z=group)
    assert np.mean(results.pvalue <= 0.05) > 0.9
    y[:] = 0
    assert note(results, MEAN)
    pickled = pickle.dumps(stored)
    assert pickle.loads(pickled).notes == results.notes
    assert b"Problem" not in pickled


def test_a_curve_in_the_mean_in_every_function(rng):
    x = rng.exponential(size=1000)
    y, curved = x**2 + rng.normal(size=1000), np.column_stack([x, x**2])
    for call in (
        het_test,
        partial(het_grouped, groups=np.arange(1000) % 8),
        partial(het_rolling, window=500, step=100, time=rng.permutation(1000)),
    ):
        assert note(call(y, z=x, beta=0), MEAN)
        assert not note(call(y, curved, z=x, beta=0), MEAN)
    candidates = rng.binomial(2, 0.2, (1000, 400))
    trait = 2 * candidates[:, 7] + rng.normal(size=1000)
    assert "in_mean=True" in note(het_scan(trait, candidates=candidates, in_mean=False), MEAN)
    assert het_scan(trait, candidates=candidates, in_mean=True).pvalue[7] > 0.05


@pytest.mark.parametrize("law", ["normal", "t3", "exponential"])
def test_real_heteroscedasticity_is_not_put_down_to_the_mean(rng, law):
    x = rng.normal(size=(60, 2))
    y = LAWS[law](rng, (60, 200)) * np.exp(x[:, :1] / 2)
    results = het_batch(y, x, z="white")
    assert np.mean(results.pvalue <= 0.05) > 0.3
    assert not note(results, MEAN)
    assert sum(bool(note(het_test(column, x, z="white"), MEAN)) for column in y.T) <= 1


def test_a_z_too_wide_to_reject(rng):
    x = rng.normal(size=(30, 5))
    y = rng.normal(size=(30, 200)) * np.exp(x[:, :1] / 2)
    results = het_batch(y, x, z="white", beta=0)
    assert (results.pvalue <= 0.05).mean() < 0.02
    assert note(results, "wide_z")


@pytest.mark.parametrize("serial", [False, True])
def test_the_bootstrap_can_reject_with_a_wide_z(rng, serial):
    x = rng.normal(size=(30, 5))
    y = rng.normal(size=(30, 200)) * np.exp(x[:, :1])
    test = partial(het_batch, y, x, z="white", variant="monotone", serial=serial)
    noted = test(method=Saddlepoint())
    assert "Bootstrap" in note(noted, "wide_z")
    assert np.mean(noted.pvalue <= 0.05) < 0.02
    assert np.mean(test(method=Bootstrap(39, rng=0, stop_after=2)).pvalue <= 0.05) > 0.05


def test_dropped_columns_are_named(rng):
    data = dict(zip("yab", rng.normal(size=(3, N)), strict=True))
    data["twice"] = 2 * data["a"]
    assert "'twice'" in note(het_test("y", ["a", "b", "twice"], data=data), "dropped_x")
    assert "'twice'" in note(het_test("y", "b", z=["a", "twice"], data=data), "dropped_z")


def stale_windows(rng, **options):
    """Windows of shuffled rows, in which one of three stocks has a spell of stale prices."""
    table = pd.DataFrame(rng.normal(size=(600, 4)), columns=["A", "<B>", "C", "x"])
    table.loc[200:400, "<B>"] *= np.where(np.arange(201) % 5, 1e-3, 1)
    table = table.assign(day=pd.date_range("2020", periods=600)).sample(frac=1, random_state=0)
    stocks = ["A", "<B>", "C"]
    return het_rolling(stocks, "x", data=table, time="day", window=100, serial=False, **options)


def test_a_note_finds_its_windows_and_the_summary_names_them(rng):
    results = stale_windows(copy.deepcopy(rng))
    where = note(results, "tiny_sigma").where
    assert where.shape == results.pvalue.shape
    assert where[results.sigma2 < 1e-4].all()
    assert not where[:, [0, 2]].any()
    assert_array_equal(note(stale_windows(rng, detail="brief"), "tiny_sigma").where, where)
    first = str(results.labels[where[:, 1]][0])[:10]
    assert f"Which: {first}, <B>;" in " ".join(results.summary().split())
    assert "<B>" not in results._repr_html_()


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))]
)
def test_a_note_is_text_that_keeps_its_code_and_its_place(rng, clone):
    results = stale_windows(rng)
    original = note(results, "tiny_sigma")
    for found in (clone(original), note(clone(results), "tiny_sigma")):
        assert {str(original): 1}[found] == 1
        assert found.code == "tiny_sigma"
        assert_array_equal(found.where, original.where)


def test_notes_add_no_mask_to_a_result(rng):
    y, group = noisy_tenth(rng, 20_000)
    results = het_batch(y, group)
    assert sum(each.where is not None for each in results.notes) >= 2
    without = results.__getstate__() | {"notes": ()}
    assert len(pickle.dumps(results)) - len(pickle.dumps(without)) < 2000


def test_a_note_of_one_regression_or_of_the_whole_call_has_no_mask(rng):
    y, group = noisy_tenth(rng, 1)
    assert {each.where for each in het_test(y[:, 0], group).notes} == {None}
    y = rng.normal(size=(N, 50)) + 3 * group[:, None]
    assert note(het_batch(y, z=group, beta=0), MEAN).where is None


def test_rows_alone_in_their_unit_are_found_in_each_group(rng):
    unit, group = np.arange(600) // 3, np.arange(600) // 300
    unit[-1] = -1
    for detail in ("brief", "standard"):
        results = het_grouped(*rng.normal(size=(2, 600)), groups=group, absorb=unit, detail=detail)
        assert note(results, "lone_rows").where.tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::fastbp.ResamplingWarning")
def test_a_capped_screen_says_which_are_undecided(rng):
    x, y = rng.normal(size=N), rng.normal(size=(N, 300))
    y[:, 7] *= np.exp(x)
    results = het_batch(y, x, method=Bootstrap(400, rng=0, fdr=0.05))
    where = note(results, "undecided").where
    assert where[7]
    assert_array_equal(where, (results.n_valid == 400) & (results.pvalue < 0.05))


def test_the_manual_has_a_row_for_every_note_and_marks_the_warnings():
    text = (Path(__file__).parents[2] / "docs/notes.md").read_text("utf-8")
    rows = re.findall(r"^\| `([a-z_]+)` \| (yes|no) \| .+\. \| .+\. \|$", text, re.MULTILINE)
    listed = [(code, warns == "yes") for code, warns in rows]
    assert sorted(listed) == sorted((code, entry.warning) for code, entry in CATALOGUE.items())


def test_no_two_notes_share_a_flag():
    flags = [entry.flag for entry in CATALOGUE.values() if entry.flag]
    assert len(set(flags)) == len(flags)
    assert max(flags) < 2**31


def clean(rng, n, responses):
    x = rng.normal(size=(n, 2))
    return x.sum(axis=1, keepdims=True) + rng.normal(size=(n, responses)), x


@pytest.mark.parametrize("z", KINDS_OF_Z, ids=str)
@pytest.mark.parametrize(("n", "responses"), [(20, 5000), (60, 20), (252, 500), (2000, 3)])
def test_a_clean_batch_has_no_note(rng, n, responses, z):
    assert not het_batch(*clean(rng, n, responses), z=z).notes


@pytest.mark.parametrize("beta", [0, 0.3])
@pytest.mark.parametrize("n", [20, 60, 252])
def test_clean_single_regressions_seldom_have_one(rng, n, beta):
    samples = [clean(rng, n, 1) for _ in range(200)]
    noted = [bool(het_test(y[:, 0], x, z="white", beta=beta).notes) for y, x in samples]
    assert np.mean(noted) <= 0.05


@pytest.mark.parametrize("beta", [0, 0.3])
@pytest.mark.parametrize("window", [30, 252, "expanding"])
def test_clean_windows_have_no_note(rng, window, beta):
    assert not het_rolling(*clean(rng, 1000, 3), window=window, min_nobs=30, beta=beta).notes
