"""Each option's one definition, in `Options`, and the settings that the kernels read.

The signatures, the docstrings, the checks and what the command line passes on all follow from it.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypedDict, get_args

from fastbp._common import is_instance
from fastbp._kernels.statistics import catalogue
from fastbp._options.kinds import Arch, Bootstrap, MonteCarlo, OneSided, Resampling, Saddlepoint
from fastbp._options.values import flag, number_between, one_of, whole_number
from fastbp._types import ColumnsLike, TableLike

VARIANT_NAMES = tuple(variant.name for variant in catalogue.VARIANTS)
# The place in the catalogue of each kind of Z that is asked for by name. The user's own columns are
# of the same kind as "x".
Z_NUMBERS = {kind.name: number for number, kind in enumerate(catalogue.Z_KINDS)}
_ARCH_NUMBER = Z_NUMBERS.pop("Arch")

_Start = Literal["ols", "search"]
_NanPolicy = Literal["omit", "propagate", "raise"]
_Detail = Literal["brief", "standard", "full"]


class Keywords(TypedDict, total=False):
    """The options as a type checker sees them, since it cannot take them from `Options`."""

    data: TableLike | None
    z: ColumnsLike | Arch
    variant: Literal["bp", "koenker", "skew_robust", "monotone"]
    intercept: bool
    weights: ColumnsLike | None
    start: _Start
    nan_policy: _NanPolicy
    method: Saddlepoint | MonteCarlo | Bootstrap | None
    tol: float
    max_iter: int
    workers: int | None
    executor: Any
    progress: bool | None
    serial: bool | None
    controls: ColumnsLike | None
    absorb: ColumnsLike | None
    detail: _Detail
    reweight: bool
    cluster: ColumnsLike | None


class KeywordsWithBeta(Keywords, total=False):
    beta: float


class Settings(NamedTuple):
    """The options that the kernels read. Unlike the rest, they travel to other processes."""

    beta: float
    z_kind: int
    lags: int
    omit: bool
    search: bool
    tol: float
    max_iter: int
    min_nobs: int = 0
    serial: bool = False
    detail: str = "standard"
    variant: int = 0
    # These two are filled in later. They are the entry point, and how widely designs are shared.
    route: str = ""
    sharing: int = 0
    reweight: bool = False
    held_variance: bool = False  # the controls' variance model is already in the weights
    saddlepoint: bool = False
    scanned: int = 1  # the responses that a scan takes through its candidates together


def _check_z(name: str, z: object) -> OneSided | None:
    if isinstance(z, str) and z.lstrip().startswith("~"):
        return OneSided(z)
    if z is None or z is Arch or (isinstance(z, str) and z not in Z_NUMBERS):
        hint = f"; for a column, write z=[{z!r}]" if isinstance(z, str) and "~" not in z else ""
        raise ValueError(
            "z must be 'x', 'white', 'squares', 'fitted', Arch(lags), an array, a list of column "
            f"names or a formula such as '~ a + C(g)', not {z!r}{hint}"
        )
    return None


def _check_method(name: str, method: object) -> None:
    if isinstance(method, type) and issubclass(method, Saddlepoint | MonteCarlo | Bootstrap):
        raise TypeError(f"method must be an instance; write {method.__name__}(), with parentheses")
    if not isinstance(method, Saddlepoint | MonteCarlo | Bootstrap):
        raise TypeError(
            f"method must be None, Saddlepoint(), MonteCarlo(...) or Bootstrap(...), not {method!r}"
        )


def _check_executor(name: str, executor: Any) -> None:
    if is_instance(executor, "distributed", "Client"):
        if executor.status == "closed":
            raise ValueError("executor is a Dask Client that has been closed; open a new one")
    elif not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
        )


def _check_tol(name: str, tol: object) -> float:
    # Under 1e-14 the stopping rule would be asking for less than rounding error.
    return max(number_between(name, tol, 1e-300, 0.1), 1e-14)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _option(default: Any, about: str, check: Callable[[str, Any], Any] | None = None) -> Any:
    """Define an option. `check(name, value)` returns the value's plain form, or None to keep it."""
    return field(default=default, metadata={"about": about, "check": check})


def _choice(default: str, choices: tuple[str, ...], about: str) -> Any:
    return _option(default, about, lambda name, value: one_of(name, value, choices))


@dataclass
class Options:
    """The options of one call, each with its default, its description and its check."""

    # ruff: noqa: RUF009 (these calls return fields)
    data: Any = _option(
        None,
        "a pandas, polars or Arrow table. Other arguments may then name its columns, and `y` may "
        'be a formula such as "price ~ sqrft + C(zone)".',
    )
    z: Any = _option(
        "x",
        f"the variables that the variance is tested against. Give one of {_quoted(Z_NUMBERS)} and "
        "Arch(lags), or give your own columns as an array, a list of names or a formula such as "
        '"~ size + C(zone)". Categories and text become dummies.',
        _check_z,
    )
    beta: float = _option(
        0.3,
        "how strongly the test resists outliers, from 0 to 1. At 0 it is the classical test. "
        "Larger values cost some power.",
        lambda name, value: number_between(name, value, 0, 1),
    )
    variant: str = _choice(
        "koenker",
        VARIANT_NAMES,
        f"the variant that fills `statistic` and `pvalue`, out of {_quoted(VARIANT_NAMES)}.",
    )
    intercept: bool = _option(True, "whether to add a constant to `x`.", flag)
    weights: Any = _option(
        None, "prior weights, as in weighted least squares. A row of weight 0 is dropped."
    )
    start: str = _choice(
        "ols",
        get_args(_Start),
        'where the robust fit starts. "ols" starts from least squares, and "search" tries many '
        "starts and keeps the best solution.",
    )
    nan_policy: str = _choice(
        "omit",
        get_args(_NanPolicy),
        'what to do about missing values. With "omit", each regression leaves out its own missing '
        'rows. "propagate" gives NaN for that regression, and "raise" raises an error.',
    )
    method: Resampling | None = _option(
        None,
        "how the p-values are computed. None uses the chi-squared distribution, Saddlepoint() "
        "makes small p-values accurate, and Bootstrap() or MonteCarlo() resamples.",
        _check_method,
    )
    tol: float = _option(1e-11, "the error allowed in the fit, in units of sigma.", _check_tol)
    max_iter: int = _option(
        1000, "the largest number of steps that the solver takes.", whole_number
    )
    workers: int | None = _option(
        None,
        "the number of threads. None or -1 uses every available core.",
        lambda name, value: value if value == -1 else whole_number(name, value),
    )
    executor: Any = _option(
        None,
        "a concurrent.futures.Executor or a Dask Client to run on, in place of threads.",
        _check_executor,
    )
    progress: bool | None = _option(
        None,
        "whether to show a progress bar on standard error. By default, it appears for long calls "
        "in a terminal or notebook.",
        flag,
    )
    serial: bool | None = _option(
        None,
        "whether to allow for volatility clustering, which needs the rows in time order. None does "
        "not allow for it, but warns if that seems to be needed. False silences the warning.",
        flag,
    )
    controls: Any = _option(
        None,
        "variables that the variance may depend on under the null hypothesis, as an array, column "
        "names or a one-sided formula.",
    )
    absorb: Any = _option(
        None, "the column whose values define the fixed effects to remove, or its name."
    )
    detail: str = _choice(
        "standard",
        get_args(_Detail),
        'which results to keep for many regressions. "brief" keeps only statistic, pvalue, df, '
        'nobs and status. "full" adds the effects and robust standard errors to the standard ones.',
    )
    reweight: bool = _option(
        False,
        "whether to model the variance as a function of `z`, and report the estimates of the "
        "regression that is weighted by it. The test does not change.",
        flag,
    )
    cluster: Any = _option(
        None,
        "the column whose values define clusters, or a list of two such columns. The errors may "
        "be dependent within a cluster.",
    )
    # This is not an option. `read_options` sets it in place of `method=Saddlepoint()`, so that
    # `method` always means resampling.
    saddlepoint: bool = False

    def z_is(self, kind: str) -> bool:
        """Whether z names this kind. A bare `==` would compare each entry of an array."""
        return isinstance(self.z, str) and self.z == kind

    def settings(self, min_nobs: int = 0) -> Settings:
        """Return the part of these options that the kernels read."""
        z_kind = Z_NUMBERS["x"]
        lags = 0
        if isinstance(self.z, str):
            z_kind = Z_NUMBERS[self.z]
        elif isinstance(self.z, Arch):
            z_kind = _ARCH_NUMBER
            lags = self.z.lags
        return Settings(
            beta=self.beta,
            z_kind=z_kind,
            lags=lags,
            omit=self.nan_policy != "propagate",
            search=self.start == "search",
            tol=self.tol,
            max_iter=self.max_iter,
            min_nobs=min_nobs,
            serial=bool(self.serial),
            # Resampling compares every variant's statistic, so its brief results are cut out later.
            detail="standard" if self.detail == "brief" and self.method else self.detail,
            variant=VARIANT_NAMES.index(self.variant),
            reweight=self.reweight,
            saddlepoint=self.saddlepoint,
        )


OPTIONS = {option.name: option for option in fields(Options) if option.metadata}
