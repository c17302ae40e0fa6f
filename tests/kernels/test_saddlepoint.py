"""Saddlepoint p-values, against the exact permutation law, the naive formula and their level."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastbp import (
    Arch,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)

import reference
from helpers import LAWS, pvalues, sample, small_groups, statistics

TAIL = {"method": Saddlepoint()}
SKEWED = np.exp(0.5 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))


def dummies_of_rising_sum(score, size, count=40):
    """From random rows to those with the highest scores, by ever stronger tilts."""
    rng = np.random.default_rng(size)
    keys = np.linspace(0, 25, count)[:, None] ** 2 / size * stats.rankdata(score) / len(score)
    keys = keys + np.linspace(0, 2, count)[:, None] * score / score.std() / np.sqrt(size)
    return np.argsort(keys + rng.gumbel(size=keys.shape))[:, -size:]


def scan_dummies(y, chosen, **options):
    dummies = np.zeros((len(y), len(chosen)), np.int8)
    dummies[chosen, np.arange(len(chosen))[:, None]] = 1
    return het_scan(y, candidates=dummies, in_mean=False, **TAIL, **options)


@pytest.mark.parametrize(("size", "beta"), [(4, 0.3), (10, 0.3), (40, 0.3), (20, 0)])
def test_a_dummy_is_near_its_exact_permutation_law(size, beta):
    score = reference.het(SKEWED, z=np.arange(1000), beta=beta).monotone_score
    chosen, tail = dummies_of_rising_sum(score, size, 300), reference.permutation_tail(score, size)
    exact = np.array([tail(rows) for rows in chosen])
    found = scan_dummies(SKEWED, chosen, beta=beta, variant="monotone")
    within = (exact >= 5e-8) & (stats.chi2.sf(found.statistic, 1) < 0.05)
    ratios = found.pvalue[within] / exact[within]
    assert exact[within].min() < 5e-7
    assert ratios.min() > 1 / 1.5
    assert ratios.max() < 1.5
    rising = np.argsort(score[chosen].sum(axis=1))
    rising = rising[score[chosen].mean(axis=1)[rising] > score.mean()]
    rising = rising[stats.chi2.sf(found.statistic[rising], 1) < 0.05]
    assert np.all(np.diff(np.log(found.pvalue[rising])) < 1e-6)


def test_a_quiet_group_is_near_its_exact_permutation_law():
    score = reference.het(SKEWED, z=np.arange(1000), beta=0.3).monotone_score
    chosen, tail = dummies_of_rising_sum(-score, 60, 300), reference.permutation_tail(score, 60)
    exact = np.array([tail(rows) for rows in chosen])
    found = scan_dummies(SKEWED, chosen, variant="monotone")
    within = (exact >= 5e-8) & (stats.chi2.sf(found.statistic, 1) < 0.05)
    assert exact[within].min() < 1e-5
    assert_allclose(np.log(found.pvalue[within]), np.log(exact[within]), atol=np.log(1.5))


@pytest.mark.parametrize("beta", [0, 0.3])
@pytest.mark.parametrize(
    ("shape", "in_x", "law"),
    [
        ((20, 5, 300), False, "normal"),
        ((20, 5, 300), True, "exponential"),
        ((8, 4, 252), False, "t3"),
        ((5, 10, 60), True, "t3"),
    ],
    ids=str,
)
def test_small_groups_against_the_exact_cumulants(shape, in_x, law, beta):
    z, rng = small_groups(*shape), np.random.default_rng(1)
    y = LAWS[law](rng, (len(z), 60)) * np.exp(z[:, :1] * np.linspace(0, 2, 60))
    x = z if in_x else None
    with warnings.catch_warnings(action="ignore"):
        found = het_batch(y, x, z=z, beta=beta, variant="monotone", **TAIL)
    replaced = np.flatnonzero(stats.chi2.sf(found.statistic, found.df) < 0.05)
    assert len(replaced) >= 4
    for j in replaced[:: len(replaced) // 4]:
        expected = reference.het(y[:, j], x, z=z, beta=beta)
        wanted = reference.saddlepoint_pvalue(
            found.statistic[j], expected.monotone_score, expected.z_basis
        )
        assert found.pvalue[j] == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(("law", "beta"), [("normal", 0.3), ("t3", 0.3), ("t3", 0)])
def test_small_groups_hold_the_level_in_the_tail_and_at_ten_percent(law, beta):
    y, z = LAWS[law](np.random.default_rng(0), (10_000, 300)), small_groups(20, 5, n=300)
    options = {"axis": 1, "beta": beta, "variant": "monotone", "detail": "brief"}
    found = het_batch(y, z=z, **options, **TAIL).pvalue
    assert np.mean(found <= 1e-3) < 2e-3
    assert np.mean(found <= 0.1) < 0.12
    assert not np.isclose(found, 0.05, rtol=1e-9).any()


def test_a_group_that_grows_noisier_stays_rejected():
    rng, z = np.random.default_rng(7), small_groups(8, 4, n=252)
    x, errors = rng.standard_t(3, (252, 3)), rng.normal(size=(252, 1))
    y = errors * np.where(z[:, :1], [5, 8, 11, 30, 100], 1)
    assert het_batch(y, x, z=z, beta=0, **TAIL).pvalue.max() < 0.01


@pytest.mark.parametrize("beta", [0, 0.3])
@pytest.mark.parametrize("days", [2, 3, 5])
def test_a_statistic_beyond_every_order_gets_the_chance_of_the_most_extreme(days, beta):
    rng, event = np.random.default_rng(0), np.isin(np.arange(252), range(100, 100 + days))
    y = rng.standard_t(4, (252, 3000)) * np.exp(rng.uniform(0, 5, 3000) * event[:, None])
    found = het_batch(y, z=event, serial=True, beta=beta, variant="monotone", **TAIL)
    one_order = 1 / math.comb(252, days)
    assert found.ok.all()
    assert found.pvalue.min() == pytest.approx(one_order, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": 0},
        {"z": "white"},
        {"z": "fitted"},
        {"serial": True},
        {"controls": 1},
        {"lags": 2},
    ],
    ids=str,
)
def test_against_the_formula_on_all_the_scores(options):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    y = x[:, 0] + LAWS["exponential"](rng, 200) * np.exp(x[:, 0] / 2)
    if "controls" in options:
        options = {"controls": x[:, 1] ** 2}
    if "lags" in options:
        y = rng.normal(size=200) * np.repeat([1, 3, 1, 3], 50)
    expected = reference.het(y, x, **options)
    result = het_test(y, x, **TAIL, **({"z": Arch(2)} if "lags" in options else options))
    variance, unskewed, monotone = expected.scores
    in_span = not {"controls", "lags"} & set(options) and options.get("z") != "white"
    for k, score in enumerate([variance, unskewed if in_span else variance, monotone], start=1):
        wanted = expected.pvalues[k]
        if wanted <= 0.05:
            wanted = reference.saddlepoint_pvalue(expected.statistics[k], score, expected.z_basis)
        if expected.serial:
            wanted = max(wanted, expected.pvalues[k])
        assert pvalues(result)[k] == pytest.approx(wanted, rel=0.05)
    assert np.nanmin(expected.pvalues[1:]) < 0.05
    assert_allclose(result.bp.pvalue, expected.pvalues[0], rtol=1e-7)


def test_variants_that_share_a_search_each_match_the_formula():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=300), rng.exponential(size=300)
    y = rng.normal(size=(300, 12)) * np.exp(z / 4)[:, None]
    result = het_batch(y, x, z=z, **TAIL)
    shared = np.flatnonzero(result.koenker.pvalue == result.skew_robust.pvalue)
    assert 0 < len(shared) < 12
    for j in shared:
        expected = reference.het(y[:, j], x[:, None], z=z[:, None])
        statistic, (variance, *_) = expected.statistics[2], expected.scores
        wanted = reference.saddlepoint_pvalue(statistic, variance, expected.z_basis)
        assert result.skew_robust.pvalue[j] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"beta": 0}, {"serial": True}], ids=str)
def test_every_function_gives_the_same_pvalues_and_keeps_its_statistics(options):
    y, x = sample(120, 2, m=40)
    y[:, :20] *= np.exp(x[:, :1] / 2)
    y[7, 1] = np.nan
    batch = het_batch(y, x, **TAIL, **options)
    plain = het_batch(y, x, **options)
    assert_array_equal(statistics(batch), statistics(plain))
    assert_array_equal(batch.pvalue[plain.pvalue > 0.05], plain.pvalue[plain.pvalue > 0.05])
    assert np.all(batch.pvalue >= plain.pvalue)  # since Z has several columns
    by_one, replaced = (het_batch(y, x, z=x[:, 0], **law, **options) for law in ({}, TAIL))
    if "serial" in options:
        assert np.all(replaced.pvalue >= by_one.pvalue)
    else:
        assert_array_equal(replaced.pvalue != by_one.pvalue, by_one.pvalue <= 0.05)
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(
            pvalues(het_batch(y, x, executor=executor, **TAIL, **options)), pvalues(batch)
        )
    brief = het_batch(y, x, detail="brief", **TAIL, **options)
    assert_allclose(brief.pvalue, batch.pvalue, rtol=1e-8)
    options = TAIL | options
    betas = [options.pop("beta", 0.3)]
    assert_allclose(
        pvalues(het_path(y[:, 0], x, betas=betas, **options))[0], pvalues(batch)[0], rtol=1e-8
    )
    options["beta"] = betas[0]
    for j in range(3):
        found = [
            pvalues(het_test(y[:, j], x, **options)),
            pvalues(het_grouped(y[:, j], x, groups=np.zeros(120), **options))[0],
            pvalues(het_rolling(y, x, window=120, min_nobs=119, step=119, **options))[1, j],
        ]
        assert_allclose(found, [pvalues(batch)[j]] * 3, rtol=1e-8)
    for in_mean in (True, False):
        scan = het_scan(y[:, 0], x[:, 1], candidates=x[:, :1], in_mean=in_mean, **options)
        alone = het_test(y[:, 0], x[:, ::-1] if in_mean else x[:, 1], z=x[:, 0], **options)
        assert_allclose(pvalues(scan)[0], pvalues(alone), rtol=1e-8)


@pytest.mark.parametrize(("law", "beta"), [("t3", 0), ("t3", 0.3), ("exponential", 0.3)])
def test_the_tail_holds_where_that_of_chi2_does_not(law, beta):
    rng = np.random.default_rng(0)
    y, dummy = LAWS[law](rng, (100_000, 150)), np.arange(150) < 6
    found = het_batch(y, z=dummy, axis=1, beta=beta, variant="monotone", detail="brief", **TAIL)
    assert np.mean(stats.chi2.sf(found.statistic, 1) < 1e-3) > 2.5e-3
    assert 3e-4 < np.mean(found.pvalue < 1e-3) < 1.6e-3


@pytest.mark.parametrize("beta", [0, 0.3])
@pytest.mark.parametrize("k", [1, 3])
def test_a_huge_effect_has_a_tiny_pvalue(beta, k):
    _, x = sample(3000, k, law="normal")
    y = np.random.default_rng(1).normal(size=(3000, 1)) * np.exp(x[:, :1] * np.linspace(0.2, 3, 12))
    found = het_batch(y, x, beta=beta, variant="monotone", **TAIL)
    assert 0 < found.pvalue.min() < 1e-40
    assert found.pvalue.max() < 1e-6


@pytest.mark.parametrize(("n", "spread", "beta"), [(64, 1.5, 0), (64, 3, 0.3), (250, 2, 0)])
def test_the_serial_test_holds_its_level_when_a_row_dominates_z(n, spread, beta):
    rng = np.random.default_rng(1)
    z, y = (
        np.exp(spread * stats.norm.ppf(rng.permutation(n) / n + 0.9 / n)),
        rng.standard_t(3, (30_000, n)),
    )
    options = {"z": z, "axis": 1, "beta": beta, "variant": "monotone", "detail": "brief", **TAIL}
    found, plain = (het_batch(y, serial=serial, **options).pvalue for serial in (True, False))
    assert found.min() > 1e-6
    assert np.mean(found < 1e-3) < 2e-3
    assert np.mean(found < 0.01) > 0.5 * np.mean(plain < 0.01)


def test_the_serial_test_is_never_under_chi2_for_a_before_and_after_dummy():
    y, after = np.random.default_rng(0).standard_t(3, (30_000, 252)), np.arange(252) >= 126
    found = het_batch(y, z=after, axis=1, beta=0, serial=True, detail="brief", **TAIL)
    assert np.all(found.pvalue >= stats.chi2.sf(found.statistic, 1) * (1 - 1e-9))
    assert found.pvalue.min() > 1e-8


def test_the_serial_pvalue_does_not_jump_up_as_the_statistic_rises():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, z, errors = rng.normal(size=30), rng.random(30) < 0.4, rng.standard_t(3, 30)
        y = errors[:, None] * np.exp(z[:, None] * np.linspace(0, 3, 1000))
        found = het_batch(y, x, z=z, serial=True, variant="monotone", detail="brief", **TAIL)
        rises = np.diff(found.statistic)
        slight = (rises > 0) & (rises < 0.006 * found.statistic[1:]) & (found.pvalue[:-1] < 0.01)
        assert np.all(found.pvalue[1:][slight] < 5 * found.pvalue[:-1][slight])


def test_a_singleton_at_the_highest_score_has_the_chance_of_one_row():
    for variant in ("skew_robust", "monotone"):
        found = scan_dummies(SKEWED, np.array([[999]]), beta=0, variant=variant)
        assert 0.4e-3 < found.pvalue[0] < 2e-3
        assert found.statistic[0] > 100


def test_scores_of_two_values():
    y = np.tile([1.0, -1, 1, -1, 1, -1, 3, -3], 50)
    large = np.flatnonzero(np.abs(y) > 1)
    counts = [12, 16, 19, 20]
    chosen = np.array(
        [np.r_[large[:count], np.flatnonzero(np.abs(y) < 2)[: 20 - count]] for count in counts]
    )
    exact = stats.hypergeom.sf(np.array(counts) - 1, 400, 100, 20)
    found = scan_dummies(y, chosen, beta=0).pvalue
    assert np.all(np.diff(found) < 0)
    assert_allclose(np.log(found), np.log(exact), atol=1.5)


def test_hundreds_of_columns():
    _, x = sample(1500, 200)
    z = np.random.default_rng(1).normal(size=1500) * np.exp(x[:, :40].sum(axis=1) / 12)
    assert 0 < het_test(z, z=x, variant="monotone", **TAIL).pvalue < 1e-6


def test_what_it_is_refused_with():
    with pytest.raises(ValueError, match="Saddlepoint does not go with"):
        het_test(*sample(), **TAIL, variant="bp")


def test_the_summary_says_what_stays_at_chi2():
    assert (
        "saddlepoint (chi-squared above 0.05, and for bp)" in het_test(*sample(), **TAIL).summary()
    )
