"""The bootstrap for time series, in blocks, and for clusters, by signs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastbp import (
    Bootstrap,
    MonteCarlo,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._run.resampling import draw_key

import reference
from helpers import VARIANTS, assert_identical, assert_near_serial, outside_words, pvalues, sample

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.ValidityWarning")

SEED = 7
N = 120
FIRMS, DATES = np.divmod(np.arange(N), 3)
SCHEMES = {"blocks": {"serial": True}, "signs": {"cluster": FIRMS}, "absorbed": {"absorb": FIRMS}}
each_scheme = pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)


def naive_blocks(residuals, size, replicate):
    n = len(residuals)
    circle = np.concatenate([residuals, residuals[::-1]])
    cut, *starts = (outside_words(draw_key(SEED), 0, replicate, 32 * (n // 32 + 2)) + 0.5) / 2**32
    blocks = [np.roll(circle, -int(start * 2 * n))[:size] for start in starts]
    blocks[0] = blocks[0][: 1 + int(cut * size)]
    return np.concatenate(blocks)[:n]


def naive_flip(terms, members, replicate):
    def statistic(sums, signs):
        return signs @ sums @ np.linalg.solve(sums.T @ sums, signs @ sums)

    # The clusters of each key, in the order in which they first appear.
    by_key = [each[:, np.argsort(each.argmax(axis=0))].T @ terms for each in members[:2]]
    sums = min(by_key, key=lambda sums: statistic(sums, np.ones(len(sums))))
    words = outside_words(draw_key(SEED), 0, replicate, 32).astype("<u4")
    bits = np.unpackbits(words.view(np.uint8), bitorder="little")[: len(sums)]
    return statistic(sums, 1 - 2.0 * bits)


def assert_replicates(y, x, expected, observed, block_size=None, **options):
    """`expected` has a row for each replicate, and a column for each variant but `bp`."""
    method = Bootstrap(len(expected), SEED, block_size=block_size)
    for k, variant in enumerate(VARIANTS[1:]):
        result = het_test(y, x, method=method, variant=variant, **options)
        assert_near_serial(result.null_distribution, expected[:, k])
    larger = (expected >= observed.statistics[1:] - 1e-9).sum(axis=0)
    assert_allclose(pvalues(result), [np.nan, *(1 + larger) / (1 + len(expected))])


@pytest.mark.parametrize(
    ("n", "block_size", "options"),
    [
        (61, None, {}),
        (61, 1, {"z": "white"}),
        (61, 61, {"beta": 0}),
        (300, 7, {"weights": np.linspace(1, 2, 300), "intercept": False}),
    ],
)
def test_block_replicates_are_serial_refits_by_the_reference(n, block_size, options):
    y, x = sample(n=n, k=2)
    root = np.sqrt(options.get("weights", 1))
    observed = reference.het(y, x, serial=True, **options)
    pool = observed.resid * root
    pool -= np.average(pool, weights=observed.robust_weights)
    errors = [naive_blocks(pool, block_size or n // 2, replicate) for replicate in range(9)]
    null = [reference.het(each / root, x, serial=True, **options).statistics for each in errors]
    assert_replicates(y, x, np.array(null)[:, 1:], observed, block_size, serial=True, **options)


def test_blocks_under_controls_keep_the_fitted_variances_as_weights():
    y, x = sample(n=80, k=2)
    controls = np.random.default_rng(1).normal(size=(80, 1))
    y = y * np.exp(controls[:, 0] / 3)
    root = np.exp(-reference.fit_variance(y, x, controls, 0.3) / 2)
    held = {"serial": True, "controls": controls, "weights": root**2}
    observed = reference.fixed(y, x, **held)
    pool = observed.resid * root
    pool -= np.average(pool, weights=observed.robust_weights)
    null = [reference.fixed(naive_blocks(pool, 40, k) / root, x, **held) for k in range(5)]
    expected = np.array([each.statistics[1:] for each in null])
    assert_replicates(y, x, expected, observed, serial=True, controls=controls)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": [FIRMS]},
        {"cluster": [np.arange(N) * 7 % 11], "beta": 0},
        {"cluster": [FIRMS, np.arange(N) % 13], "z": "squares"},
        {"cluster": [np.arange(N) % 13, FIRMS], "weights": np.linspace(1, 2, N)},
        {"cluster": [FIRMS], "controls": np.cos(np.arange(N))},
        {"absorb": FIRMS},
        {"absorb": FIRMS, "cluster": [np.arange(N) % 13]},
    ],
)
def test_sign_replicates_are_those_of_numpy(options):
    y, x = sample(n=N, k=2, law="exponential")
    observed = reference.het(y, x, **options)
    expected = [
        [naive_flip(terms, observed.members, replicate) for terms in observed.cluster_terms]
        for replicate in range(39)
    ]
    assert_replicates(y, x, np.array(expected), observed, **options)


def test_signs_of_a_few_clusters_reach_the_exact_pvalue():
    """Two of the 2**6 patterns, all plus and all minus, tie with the statistic."""
    firms = np.arange(N) % 6
    y = np.random.default_rng(0).normal(size=N) * np.where(firms < 3, 1, 4)
    result = het_test(y, z=firms < 3, cluster=firms, method=Bootstrap(99_999, SEED))
    assert result.pvalue == pytest.approx(2 / 2**6, abs=4 * result.pvalue_se)


@each_scheme
@pytest.mark.parametrize("limit", [{}, {"stop_after": 5}, {"fdr": 0.2}])
def test_a_seed_gives_one_answer_however_the_work_is_cut(scheme, limit):
    y, x = sample(n=N, k=2, m=12)
    y[:9, 4:7] = np.nan
    y[:, 1] *= np.exp(x[:, 0])
    options = scheme | {"method": Bootstrap(299, SEED, **limit)}
    expected = het_batch(y, x, workers=1, **options)
    assert len(set(expected.pvalue)) > 5
    with ThreadPoolExecutor(2) as executor:
        for how in ({"workers": 2}, {"workers": 9}, {"executor": executor}):
            results = het_batch(y, x, **how, **options)
            assert_identical(results, expected)
            assert_array_equal(results.n_valid, expected.n_valid)


@each_scheme
def test_every_function_gives_one_pvalue_on_rows_with_gaps(scheme):
    y, x = sample(n=N, k=1)
    y[[3, 4, 5, 60, 61, 62]] = np.nan
    kept = ~np.isnan(y)
    z = np.abs(x)
    options = {"method": Bootstrap(199, SEED), "variant": "monotone"}
    closed_up = {name: key if key is True else key[kept] for name, key in scheme.items()}
    expected = pvalues(het_test(y[kept], x[kept], z=z[kept], **closed_up, **options))
    options |= scheme
    assert_array_equal(pvalues(het_test(y, x, z=z, **options)), expected)
    assert_array_equal(pvalues(het_batch(np.tile(y[:, None], 9), x, z=z, **options))[0], expected)
    assert_array_equal(pvalues(het_path(y, x, z=z, betas=[0, 0.3], **options))[1], expected)
    assert_array_equal(pvalues(het_scan(y, x, candidates=z, in_mean=False, **options))[0], expected)
    # A group and a window have random streams of their own.
    options["method"] = Bootstrap(3999, SEED)
    expected = het_test(y, x, z=z, **options)
    grouped = het_grouped(y, x, z=z, groups=np.zeros(N), **options)
    rolling = het_rolling(y, x, z=z, window=N, min_nobs=100, **options)
    for found in (grouped.pvalue[0], rolling.pvalue[-1]):
        assert found == pytest.approx(expected.pvalue, abs=6 * expected.pvalue_se)


def test_a_short_regression_of_a_bulk_call_uses_its_own_length():
    y, x = sample(n=N, m=2)
    y[50:, 0] = np.nan
    results = het_batch(y, x, serial=True, method=Bootstrap(199, SEED, block_size=100))
    alone = het_test(y[:, 0], x, serial=True, method=Bootstrap(199, SEED, block_size=50))
    assert_array_equal(pvalues(results)[0], pvalues(alone))
    with pytest.raises(ValueError, match="block_size is 100, but the regression has only 50 rows"):
        het_test(y[:, 0], x, serial=True, method=Bootstrap(block_size=100))


@pytest.mark.parametrize("block_size", [0, -3, 2.5, "10", True, np.nan])
def test_a_bad_block_size_is_named(block_size):
    with pytest.raises((TypeError, ValueError), match="block_size must be"):
        Bootstrap(block_size=block_size)


@pytest.mark.parametrize("options", [{}, {"serial": False}, {"cluster": FIRMS}])
def test_a_block_size_needs_a_time_series(options):
    with pytest.raises(ValueError, match="needs serial=True"):
        het_test(*sample(n=N), method=Bootstrap(block_size=10), **options)


@each_scheme
def test_monte_carlo_is_refused_in_favour_of_the_bootstrap(scheme):
    with pytest.raises(ValueError, match=r"MonteCarlo does not go with .*method=Bootstrap\(\)"):
        het_test(*sample(n=N), method=MonteCarlo(), **scheme)


def test_a_fitted_models_clusters_are_kept():
    y, x = sample(n=N)
    fit = sm.OLS(y, sm.add_constant(x)).fit(cov_type="cluster", cov_kwds={"groups": FIRMS})
    method = Bootstrap(199, SEED)
    expected = het_test(y, x, cluster=FIRMS, method=method)
    assert_allclose(het_test(fit, method=method).null_distribution, expected.null_distribution)


@pytest.mark.parametrize(
    ("options", "block_size", "words"),
    [
        ({}, None, "a residual bootstrap"),
        ({"serial": True}, None, "a block bootstrap (serial=True) with blocks of 60 rows"),
        ({"serial": True}, 21, "a block bootstrap (serial=True) with blocks of 21 rows"),
        ({"cluster": FIRMS}, None, "flips the signs of the clusters' sums"),
    ],
)
def test_summaries_name_the_scheme(options, block_size, words):
    y, x = sample(n=N, m=2)
    options = options | {"method": Bootstrap(99, SEED, block_size=block_size)}
    for result in (het_test(y[:, 0], x, **options), het_batch(y, x, **options)):
        assert words in " ".join(result.summary().split())


def test_the_summary_says_when_the_replicates_limit_the_pvalue():
    x, e = np.random.default_rng(0).normal(size=(2, N))
    for slope, limited in ((1, True), (0, False)):
        result = het_test(e * np.exp(slope * x), x, method=Bootstrap(99, SEED))
        assert (result.null_distribution.max() < result.statistic) == limited
        assert ("No replicate reached the statistic" in result.summary()) == limited


def test_blocks_hold_the_level_where_the_volatility_clusters():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(400, 1500))
    z = np.zeros((400, 1500))
    variance = 1
    for day in range(1, 400):
        errors[day] *= np.sqrt(variance)
        variance = 0.02 + 0.08 * errors[day] ** 2 + 0.9 * variance
        z[day] = 0.98 * z[day - 1] + rng.normal(size=1500)
    method = Bootstrap(199, SEED, stop_after=10)
    options = {"z": z[-252:, :, None], "variant": "monotone", "method": method}
    assert 0.035 < np.mean(het_batch(errors[-252:], serial=True, **options).pvalue <= 0.05) < 0.07
    assert np.mean(het_batch(errors[-252:], **options).pvalue <= 0.05) > 0.2


def test_signs_hold_the_level_of_ten_clusters_where_chi_squared_is_too_cautious():
    rng = np.random.default_rng(0)
    firms = np.arange(200) // 20
    y = rng.normal(size=(200, 4000)) * np.exp(rng.normal(0, 0.3, (10, 4000)))[firms]
    z = rng.normal(size=(10, 4000, 1))[firms]
    results = het_batch(y, z=z, cluster=firms, variant="monotone", method=Bootstrap(199, SEED))
    assert 0.035 < np.mean(results.pvalue <= 0.05) < 0.065
    assert np.mean(stats.chi2.sf(results.statistic, 1) <= 0.05) < 0.035
