"""The objects that stand for a kind of Z, or for a kind of p-value."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastbp._options.docstrings import Glossary
from fastbp._options.values import number_between, whole_number

# A replicate's number is one 32-bit word of the generator's counter.
MOST_RESAMPLES = 2**32

_ARGUMENTS = Glossary("""
    lags : how many earlier rows the variance may depend on.
    n_resamples : the number of replicates. With `fdr` it is a cap, and only if it is given.
    rng : a seed, which gives the same draws in every call, or a NumPy Generator, which each call
        advances.
    stop_after : a regression stops when so many replicates are at least as large as its statistic.
    fdr : a bulk call draws until Benjamini and Hochberg's procedure at this rate has decided every
        regression. `stop_after` is then 20, unless it is given.
    block_size : the number of consecutive rows in a block, which needs `serial=True`. By default it
        is half of the regression's rows.
""")


@_ARGUMENTS.documents(see="het_test, compat.het_arch")
@dataclass(frozen=True)
class Arch:
    """As `z`: test whether the variance depends on the last `lags` rows (Engle's test at β = 0).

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
    """As `method`: p-values from refits on normal errors. Exact if the errors are normal.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> fastbp.het_test(x + e, x, method=fastbp.MonteCarlo(999, rng=0)).pvalue
    0.514
    """


@_ARGUMENTS.documents(see="MonteCarlo")
@dataclass(frozen=True)
class Bootstrap(Resampling):
    """As `method`: p-values from a bootstrap, whose scheme follows from the call's other options.

    For independent rows, the regression is fitted again to residuals that are drawn with
    replacement. With `serial=True`, the residuals are drawn in blocks of consecutive rows. With
    `cluster` or `absorb`, a replicate flips the signs of the clusters' sums at random.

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
    """As `method`: p-values that hold far into the tail, at nearly the cost of chi-squared.

    They approximate the law of the statistic over every order of the scores among the rows, and
    need no random draws. Above 0.05, and for the variant `bp`, the chi-squared p-values stand.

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
