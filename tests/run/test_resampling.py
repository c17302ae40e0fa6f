"""Monte Carlo and bootstrap p-values."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.report.timing import peak_bytes
from fastbp import (
    Arch,
    Bootstrap,
    MonteCarlo,
    ResamplingWarning,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_test,
)
from fastbp._kernels.linking.linker import entry
from fastbp._run import resampling

import reference
from helpers import LAWS, VARIANTS, assert_agrees, assert_identical, outside_words, pvalues, sample

METHODS = [MonteCarlo, Bootstrap]


def kernel_words(key, stream, replicate, count):
    out = np.empty(count)
    entry("machine.philox.uniforms")(key, stream, replicate, out.ctypes.data, count)
    return (out * 2**32 - 0.5).astype(np.uint64)


def test_philox_gives_its_published_output():
    assert list(kernel_words(0, 0, 0, 32)[::8]) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]


@pytest.mark.parametrize("state", [(1, 2, 3), (-1, -1, 2**32 - 1), (-(2**62) - 7, 2**61 + 5, 9)])
def test_philox_matches_another_implementation(state):
    assert_array_equal(kernel_words(*state, 320), outside_words(*state, 320))


def box_muller(uniforms):
    first, second = uniforms.reshape(-1, 2, 8).transpose(1, 0, 2)
    radius, angle = np.sqrt(-2 * np.log(first)), 2 * np.pi * (second - 0.5)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1).ravel()


def test_normal_draws():
    draws = (kernel_words(5, 6, 7, 320_000) + 0.5) / 2**32
    draws[:2] = 2.0**-33, 1 - 2.0**-33
    expected = box_muller(draws)
    entry("machine.philox.to_normal")(draws.ctypes.data, len(draws))
    assert_allclose(draws, expected, rtol=0, atol=1e-10)
    assert stats.kstest(draws, "norm").pvalue > 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("z", ["x", "white", "fitted", "arch"])
@pytest.mark.parametrize("plain", [True, False], ids=["plain", "weights, no intercept"])
def test_replicates_are_refits_by_the_reference(method, z, plain):
    y, x = sample(n=50, k=2)
    options = {} if plain else {"intercept": False, "weights": np.linspace(1, 2, 50)}
    root = np.sqrt(options.get("weights", 1))
    observed = reference.het(y, x, **({"lags": 2} if z == "arch" else {"z": z}), **options)
    pool = observed.resid * root
    pool -= np.average(pool, weights=observed.robust_weights)
    held = {"arch": {"lags": 2}, "fitted": {"z": y - observed.resid}}.get(z, {"z": z})
    null = []
    for replicate in range(19):
        uniforms = (outside_words(resampling.draw_key(7), 0, replicate, 64) + 0.5) / 2**32
        errors = pool[(uniforms * 50).astype(int)] if method is Bootstrap else box_muller(uniforms)
        null.append(reference.het(errors[:50] / root, x, **held, **options).statistics)
    for k, variant in enumerate(VARIANTS):
        result = het_test(
            y, x, z=Arch(2) if z == "arch" else z, method=method(19, 7), variant=variant, **options
        )
        assert_allclose(result.null_distribution, np.array(null)[:, k], rtol=1e-7)
        assert_allclose(pvalues(result), (1 + (null >= observed.statistics).sum(axis=0)) / 20)
    assert (result.n_valid, result.n_failed) == (19, 0)
    assert result.pvalue_se == pytest.approx(np.sqrt(result.pvalue * (1 - result.pvalue) / 19))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop_after", [None, 5])
def test_a_seed_gives_one_answer_however_the_work_is_cut(method, stop_after, monkeypatch):
    y, x = sample(n=60, m=24)
    y[:9, 4:12] = y[50:, 20] = np.nan
    options = {"method": method(599, rng=3, stop_after=stop_after)}
    expected = het_batch(y, x, workers=1, **options)
    assert len(set(expected.pvalue)) > 10
    for workers, worth in [(2, 0), (9, 0), (2, np.inf), (9, np.inf)]:
        monkeypatch.setattr(resampling, "_WORTH_SHARING", worth)
        results = het_batch(y, x, workers=workers, **options)
        assert_identical(results, expected)
        assert_array_equal(results.n_valid, expected.n_valid)
    assert_agrees(expected, het_test(y[:, 0], x, **options), 0)
    assert_agrees(expected, het_path(y[:, 0], x, betas=[0, 0.3], **options), 0, 1)


def test_responses_share_a_simulation_but_not_a_bootstrap():
    y, x = sample()
    copies = np.tile(y[:, None], 40)
    assert len(set(het_batch(copies, x, method=MonteCarlo(999, rng=0)).pvalue)) == 1
    assert len(set(het_batch(copies, x, method=Bootstrap(999, rng=0)).pvalue)) > 10


@pytest.mark.parametrize("method", METHODS)
def test_a_groups_draws_do_not_depend_on_other_groups(method):
    y, x = sample(n=200, k=1, m=2)
    groups, options = np.array(list("abcd") * 50), {"method": method(199, rng=1)}
    kept = groups != "b"
    whole = het_grouped(y, x, groups=groups, **options)
    assert_identical(
        whole, het_grouped(y[kept], x[kept], groups=groups[kept], **options), [0, 2, 3]
    )
    whole = het_rolling(y, x, groups=groups, window=45, **options)
    part = het_rolling(y[kept], x[kept], groups=groups[kept], window=45, **options)
    assert_identical(whole, part, kept)
    assert_array_equal(whole.n_valid, 199 * whole.ok)


def test_rng_follows_scipy():
    y, x = sample()

    def null(method):
        return het_test(y, x, method=method).null_distribution

    seeded, advancing = Bootstrap(9, rng=5), Bootstrap(9, rng=np.random.default_rng(5))
    assert_array_equal(null(seeded), null(seeded))
    assert_array_equal(null(seeded), null(advancing))
    assert (null(seeded) != null(advancing)).all()
    assert (null(Bootstrap(9)) != null(Bootstrap(9))).all()


@pytest.mark.parametrize("method", METHODS)
def test_early_stopping(method):
    y, x = sample()
    full = het_test(y, x, method=method(999, rng=2))
    early = het_test(y, x, method=method(999, rng=2, stop_after=10))
    drawn = np.flatnonzero(full.null_distribution >= full.statistic)[9] + 1
    assert (early.n_valid, early.pvalue) == (drawn, 10 / drawn)
    assert_array_equal(early.null_distribution, full.null_distribution[:drawn])
    strong = het_test(y * np.exp(2 * x[:, 0]), x, method=method(999, rng=2, stop_after=10))
    assert (strong.n_valid, strong.pvalue) == (999, 0.001)


def test_failed_replicates_are_counted_and_warned_of():
    y, x = sample(n=12, k=4, law="normal", seed=2)
    with pytest.warns(ResamplingWarning, match="of the replicates failed"):
        result = het_test(y, x, beta=0.5, method=Bootstrap(499, rng=0))
    assert result.n_failed > 25
    assert result.n_valid + result.n_failed == 499
    larger = np.sum(result.null_distribution >= result.statistic)
    assert result.pvalue == (1 + larger) / (1 + result.n_valid)


@pytest.mark.parametrize("adjustment", ["bh", "by", "holm", "bonferroni"])
def test_too_few_replicates_for_the_adjustment(adjustment):
    y, x = sample(m=50, law="normal")
    with pytest.warns(ResamplingWarning, match="n_resamples=99 is too small"):
        het_batch(y, x, method=MonteCarlo(99, rng=0)).adjusted_pvalue(adjustment)
    assert het_batch(y, x, method=MonteCarlo(4999, rng=0)).adjusted_pvalue(adjustment).min() > 0


@pytest.mark.parametrize("method", METHODS)
def test_memory_does_not_grow_with_the_replicates(method):
    y, x = sample(n=20, k=1, m=2)
    run = partial(het_batch, y, x, beta=0, workers=1)
    peaks = [peak_bytes(partial(run, method=method(b, rng=0)))[1] for b in (50_000, 500_000)]
    assert peaks[1] < 1.5 * peaks[0]


def rejection_rates(n, law, method, count=4000):
    rng = np.random.default_rng(2024)
    results = het_batch(LAWS[law](rng, (n, count)), rng.normal(size=(n, count, 3)), method=method)
    return (pvalues(results) <= 0.05).mean(axis=0)


@pytest.mark.filterwarnings("ignore::fastbp.ResamplingWarning")
def test_monte_carlo_holds_its_level():
    error = np.sqrt(0.05 * 0.95 / 4000)
    assert_allclose(rejection_rates(20, "normal", MonteCarlo(99, rng=1)), 0.05, atol=3 * error)


@pytest.mark.parametrize("law", ["normal", "t3", "outliers"])
def test_the_bootstrap_holds_its_level(law):
    rates = rejection_rates(60, law, Bootstrap(99, rng=1))
    assert ((rates > 0.038) & (rates < 0.065)).all()


def test_under_skew_the_bootstrap_holds_skew_robust_and_mends_most_of_the_others():
    *others, skew_robust, monotone = rejection_rates(60, "exponential", Bootstrap(99, rng=1))
    assert 0.038 < skew_robust < 0.065
    assert 0.038 < monotone < 0.065
    # Over 200,000 data sets, bp rejects 0.061 and koenker 0.065: residuals understate the skew.
    assert_allclose(others, [0.061, 0.065], atol=3 * np.sqrt(0.065 * 0.935 / 4000))
    assert (others < rejection_rates(60, "exponential", None)[:2] - 0.02).all()


def test_skew_robust_holds_its_level_where_koenker_does_not():
    _, koenker, skew_robust, monotone = rejection_rates(252, "exponential", None)
    assert 0.04 < skew_robust < 0.06
    assert 0.04 < monotone < 0.06
    assert koenker > 0.08


UNITS = [(0.1, 0), (2.54, 0), (1.8, 32)]


def test_replicates_of_rows_that_lie_on_the_fit_fail_in_any_units():
    y = np.array([3, 3, 2, 1, 3, 1, 2, 1, 1, 2, 2, 3, 2, 2, 2, 2])
    group = np.arange(16) // 8
    expected = het_test(y, group, method=Bootstrap(1999, rng=0))
    assert expected.n_failed > 0
    for scale, shift in UNITS:
        converted = het_test(scale * y + shift, group, method=Bootstrap(1999, rng=0))
        assert converted.n_failed == expected.n_failed
        assert converted.pvalue == expected.pvalue


@pytest.mark.filterwarnings("ignore::fastbp.ResamplingWarning")
@pytest.mark.parametrize("beta", [0, 0.3])
def test_replicates_that_tie_with_the_statistic_count_in_any_units(beta):
    group = np.arange(10) // 5
    y = np.outer([1, 3, 1, 3, 2, 2, 2, 1, 3, 2], np.ones(9))
    method = Bootstrap(1999, rng=0)
    single = het_test(y[:, 0], group, beta=beta, method=method)
    tied = np.isclose(single.null_distribution, single.statistic, rtol=1e-9)
    larger = tied | (single.null_distribution > single.statistic)
    assert tied.any()
    assert single.pvalue == (1 + larger.sum()) / (1 + single.n_valid)
    expected = pvalues(het_batch(y, group, beta=beta, method=method))
    for scale, shift in UNITS:
        converted = scale * y + shift
        assert het_test(converted[:, 0], group, beta=beta, method=method).pvalue == single.pvalue
        assert_array_equal(pvalues(het_batch(converted, group, beta=beta, method=method)), expected)
