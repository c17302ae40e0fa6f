"""The real returns that the report's calls are timed on."""

import numpy as np

from benchmarks.suite.workloads import Array


def daily_returns() -> tuple[Array, Array]:
    """Of 20 stocks, and of the S&P 500 and two factor funds net of it, from 2014 to 2020."""
    from skfolio.datasets import load_factors_dataset, load_sp500_dataset, load_sp500_index

    prices = [load_sp500_index(), load_factors_dataset()[["SIZE", "VLUE"]], load_sp500_dataset()]
    joined = prices[0].join(prices[1:], how="inner").loc[:"2020"]
    returns = joined.pct_change().iloc[1:].to_numpy(copy=True)
    returns[:, 1:3] -= returns[:, :1]
    return returns[:, 3:], returns[:, :3]


def portfolios(stocks: Array, m: int) -> Array:
    """The returns of m portfolios, column-major. Each holds two stocks, and keeps their tails."""
    rng = np.random.default_rng(0)
    first, second = stocks.T[rng.integers(stocks.shape[1], size=(2, m))]
    share = rng.random((m, 1))
    return (share * first + (1 - share) * second).T
