"""What a result shows of the chi-squared p-value that its method replaced."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fastbp import Bootstrap, MonteCarlo, Saddlepoint, het_batch, het_rolling, het_test

from helpers import sample

METHODS = [None, Saddlepoint(), Bootstrap(19, rng=0), MonteCarlo(19, rng=0)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("detail", ["brief", "standard", "full"])
def test_every_result_has_it_and_tables_end_with_it(method, detail):
    y, x = sample(m=3)
    y[:, 0] *= np.exp(x[:, 0])
    single = het_test(y[:, 0], x, method=method, detail=detail)
    assert type(single.chi2_pvalue) is float
    assert single.chi2_pvalue == pytest.approx(stats.chi2.sf(single.statistic, 3), rel=1e-9)
    rolling = het_rolling(y, x, window=110, method=method, detail=detail)
    for results in (het_batch(y, x, method=method, detail=detail), rolling):
        expected = stats.chi2.sf(results.statistic, 3)
        assert results.chi2_pvalue.shape == expected.shape
        assert_allclose(results.chi2_pvalue, expected, rtol=1e-9)
        table = results.to_pandas()
        if method is None or detail == "brief":
            assert "chi2_pvalue" not in table
        else:
            assert table.columns[-1] == "chi2_pvalue"
            assert_allclose(table["chi2_pvalue"], expected.ravel(), rtol=1e-9)


def test_it_has_the_index_of_the_statistic():
    y, x = sample()
    y = pd.Series(y, pd.bdate_range("2020-01-01", periods=len(y)))
    results = het_rolling(y, x, window=60, step=20, method=Saddlepoint())
    assert results.chi2_pvalue.index.equals(results.statistic.index)


def test_summaries_show_it_beside_the_resampled_pvalue():
    y, x = sample(m=4)
    method = Bootstrap(99, rng=0)
    single = het_test(y[:, 0], x, method=method)
    assert re.search(rf"{single.pvalue:.4g} +{single.chi2_pvalue:.4g}\n", single.summary())
    batch = het_batch(y, x, method=method)
    assert re.search(rf"{batch.pvalue[1]:.3g} +{batch.chi2_pvalue[1]:.3g} ", batch.summary())
    rejected = np.count_nonzero(stats.chi2.sf(batch.statistic, 3) <= 0.5)
    assert f"chi-squared p-values would reject {rejected} " in batch.summary(0.5)


def test_a_summary_gives_the_size_of_chi_squared_if_the_replicates_show_it():
    result = het_test(*sample(), variant="bp", beta=0, method=Bootstrap(999, rng=0))
    for alpha in (0.05, 0.01):
        size = np.mean(result.null_distribution >= stats.chi2.isf(alpha, 3))
        assert size > 3 * alpha
        assert f"would reject {100 * size:.3g}% of" in " ".join(result.summary(alpha).split())
    assert "would reject" not in result.summary(0.001)
    assert "would reject" not in het_test(*sample(), method=Bootstrap(99, rng=0)).summary()
