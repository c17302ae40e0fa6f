"""The objects that stand for a kind of Z, or for a kind of p-value."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastbp._options.docstrings import Glossary
from fastbp._options.values import number_between, whole_number

# A replicate's number is one 32-bit word of the generator's counter.
MOST_RESAMPLES = 2**32

_ARGUMENTS = Glossary("""
    lags : the number of previous residuals that the variance may depend on.
    n_resamples : the number of replicates. With `fdr`, there is no limit unless you give one.
    rng : a seed, which gives the same draws in every call, or a NumPy Generator, which each call
        advances.
    stop_after : a regression stops drawing once this many replicates are at least as large as its
        statistic. The p-value stays valid, and a regression with no effect finishes early.
    fdr : a false discovery rate, for a call that tests many regressions. The call draws just enough
        replicates for Benjamini and Hochberg's procedure to decide each regression at this rate.
        `stop_after` then has a default of 20.
    block_size : the number of consecutive rows in a block, which needs `serial=True`. By default it
        is half of the regression's rows.
""")


@_ARGUMENTS.documents(see="het_test, compat.het_arch")
@dataclass(frozen=True)
class Arch:
    """Pass this as `z` to test for volatility clustering in a time series.

    The variance is tested against the sizes of the previous `lags` residuals, so the rows must be
    in time order. With `beta=0`, this is Engle's ARCH test.

    >>> spells = np.repeat([1, 3, 1, 3], 50)
    >>> returns = spells * np.random.default_rng(0).normal(size=200)
    >>> fastbp.het_test(returns, z=fastbp.Arch(4)).pvalue < 0.001
    True
    """

    lags: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", whole_number("lags", self.lags))


class _Unstated(int):
    """The default number of replicates, which `fdr` lifts."""


@dataclass(frozen=True)
class Resampling:
    """What `MonteCarlo` and `Bootstrap` have in common."""

    n_resamples: int | None = _Unstated(9999)
    rng: Any = None
    stop_after: int | None = None
    fdr: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        count = None
        if self.fdr is None or not isinstance(self.n_resamples, _Unstated | None):
            count = whole_number("n_resamples", self.n_resamples, most=MOST_RESAMPLES)
        object.__setattr__(self, "n_resamples", count)
        if self.fdr is not None:
            object.__setattr__(self, "fdr", number_between("fdr", self.fdr, 1e-6, 0.5))
            if self.stop_after is None:
                object.__setattr__(self, "stop_after", 20)
        if self.stop_after is not None:
            object.__setattr__(self, "stop_after", whole_number("stop_after", self.stop_after))
        if not isinstance(self.rng, np.random.RandomState | None):
            try:
                np.random.default_rng(self.rng)
            except (TypeError, ValueError) as error:
                raise type(error)(
                    f"rng must be None, a seed of 0 or more, or a NumPy Generator, not {self.rng!r}"
                ) from None


@_ARGUMENTS.documents(see="Bootstrap")
@dataclass(frozen=True)
class MonteCarlo(Resampling):
    """Pass this as `method` for p-values from simulated normal errors.

    The regression is fitted again to each set of simulated errors. The p-value is exact if the
    true errors are normal and independent.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> fastbp.het_test(x + e, x, method=fastbp.MonteCarlo(999, rng=0)).pvalue
    0.514
    """


@_ARGUMENTS.documents(see="MonteCarlo")
@dataclass(frozen=True)
class Bootstrap(Resampling):
    """Pass this as `method` for p-values from a bootstrap.

    The call's other options choose the scheme. For independent rows, the regression is fitted again
    to residuals that are drawn with replacement. With `serial=True`, the residuals are drawn in
    blocks of consecutive rows. With `cluster` or `absorb`, a replicate flips the signs of the
    clusters' sums at random.

    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
    >>> y[:, 7] *= np.exp(x / 2)
    >>> screen = fastbp.het_batch(y, x, method=fastbp.Bootstrap(fdr=0.05, rng=0))
    >>> screen.labels[screen.adjusted_pvalue() <= 0.05].tolist()
    [7]
    """

    block_size: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.block_size is not None:
            object.__setattr__(self, "block_size", whole_number("block_size", self.block_size))


@_ARGUMENTS.documents(see="Bootstrap, MonteCarlo")
@dataclass(frozen=True)
class Saddlepoint:
    """Pass this as `method` for small p-values that are accurate without resampling.

    The p-values come from a saddlepoint approximation to the statistic's permutation distribution.
    It draws no random numbers, and costs little more than the chi-squared approximation. It leaves
    a chi-squared p-value unchanged if it is above 0.05, if it belongs to the variant `bp`, or if
    the call has `cluster` or `absorb`.

    >>> y, group = np.random.default_rng(0).exponential(size=500), np.arange(500) < 5
    >>> y[0] = 9
    >>> for method in (None, fastbp.Saddlepoint()):
    ...     print(f"{fastbp.het_test(y, z=group, beta=0, method=method).pvalue:.0e}")
    8e-10
    3e-03
    """


@dataclass(frozen=True)
class OneSided:
    """A formula as `z`, set apart from the strings that name a kind of Z."""

    formula: str
