"""The options of the test functions: one definition and one check of each."""

import inspect
import numbers
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar

import numpy as np

from fastbp._common import is_instance, suggest
from fastbp._kernels.statistics import catalogue

VARIANTS = tuple(variant.name for variant in catalogue.VARIANTS)
_Z_NUMBERS = {kind.name: number for number, kind in enumerate(catalogue.Z_KINDS)}
# The kinds that are asked for by name. The user's own columns are of the same kind as "x".
Z_KINDS = {name: number for name, number in _Z_NUMBERS.items() if name != "Arch"}
DETAILS = ("brief", "standard", "full")
# A replicate's number is one 32-bit word of the generator's counter.
MOST_RESAMPLES = 2**32


def whole_number(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {bound}, not {value}")
    return int(value)


def number_between(name: str, value: Any, low: float, high: float) -> float:
    if type(value) is not float and (
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise TypeError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value}")
    return float(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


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


@dataclass(frozen=True)
class MonteCarlo(Resampling):
    """As `method`: p-values from refits on normal errors. Exact if the errors are normal.

    `rng` is a seed, which gives the same draws in every call, or a NumPy Generator, which each
    call advances. With `stop_after=h`, a regression stops at its h-th replicate at least as
    large as the observed statistic. With `fdr=0.05`, a bulk call draws until Benjamini and
    Hochberg's procedure at that rate has decided every regression: then `stop_after` is 20
    unless given, and `n_resamples` is a cap only if it is given.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> fastbp.het_test(x + e, x, method=fastbp.MonteCarlo(999, rng=0)).pvalue
    0.514
    """


@dataclass(frozen=True)
class Bootstrap(Resampling):
    """As `method`: p-values from refits on the residuals, drawn with replacement.

    The arguments are those of `MonteCarlo`.

    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
    >>> y[:, 7] *= np.exp(x / 2)
    >>> screen = fastbp.het_batch(y, x, method=fastbp.Bootstrap(fdr=0.05, rng=0))
    >>> screen.labels[screen.adjusted_pvalue() <= 0.05].tolist()
    [7]
    """


class Keywords(TypedDict, total=False):
    """The options as a type checker sees them. Their defaults are in `Options`."""

    data: Any
    z: Any
    variant: Literal["bp", "koenker", "skew_robust", "monotone"]
    intercept: bool
    weights: Any
    start: Literal["ols", "search"]
    nan_policy: Literal["omit", "propagate", "raise"]
    method: MonteCarlo | Bootstrap | None
    tol: float
    max_iter: int
    workers: int | None
    executor: Any
    progress: bool | None
    serial: bool | None
    controls: Any
    absorb: Any
    detail: Literal["brief", "standard", "full"]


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
    # Once they are chosen: the entry point, and how widely designs are shared.
    route: str = ""
    sharing: int = 0


@dataclass
class Options:
    data: Any = None
    z: Any = "x"
    beta: float = 0.3
    variant: str = "koenker"
    intercept: bool = True
    weights: Any = None
    start: str = "ols"
    nan_policy: str = "omit"
    method: Resampling | None = None
    tol: float = 1e-11
    max_iter: int = 1000
    workers: int | None = None
    executor: Any = None
    progress: bool | None = None
    serial: bool | None = None
    controls: Any = None
    absorb: Any = None
    detail: str = "standard"

    def settings(self, min_nobs: int = 0) -> Settings:
        kind, lags = Z_KINDS["x"], 0
        if isinstance(self.z, str):
            kind = Z_KINDS[self.z]
        elif isinstance(self.z, Arch):
            kind, lags = _Z_NUMBERS["Arch"], self.z.lags
        omit, search = self.nan_policy != "propagate", self.start == "search"
        # Resampling compares every variant's statistic, so there brief results are cut out later.
        detail = "standard" if self.detail == "brief" and self.method else self.detail
        return Settings(
            self.beta, kind, lags, omit, search, self.tol, self.max_iter, min_nobs,
            bool(self.serial), detail, VARIANTS.index(self.variant),
        )  # fmt: skip


@dataclass(frozen=True)
class OneSided:
    """A formula as `z`, set apart from the strings that name a kind of Z."""

    formula: str


def _check_z(name: str, z: Any) -> OneSided | None:
    if isinstance(z, str) and z.lstrip().startswith("~"):
        return OneSided(z)
    if z is None or z is Arch or (isinstance(z, str) and z not in Z_KINDS):
        column = isinstance(z, str) and "~" not in z
        raise ValueError(
            "z must be 'x', 'white', 'squares', 'fitted', Arch(lags), an array, a list of column "
            f"names or a formula such as '~ a + C(g)', not {z!r}"
            + f"; for a column, write z=[{z!r}]"
            * column
        )
    return None


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _check_method(name: str, method: Any) -> None:
    if not isinstance(method, MonteCarlo | Bootstrap):
        raise TypeError(f"method must be None, MonteCarlo(...) or Bootstrap(...), not {method!r}")


def _check_executor(name: str, executor: Any) -> None:
    if is_instance(executor, "distributed", "Client"):
        if executor.status == "closed":
            raise ValueError("executor is a Dask Client that has been closed; open a new one")
    elif not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
        )


# A check returns the value in its plain form, or None to keep it as it is.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "z": _check_z,
    "beta": lambda name, value: number_between(name, value, 0, 1),
    "variant": lambda name, value: one_of(name, value, VARIANTS),
    "intercept": flag,
    "start": lambda name, value: one_of(name, value, ("ols", "search")),
    "nan_policy": lambda name, value: one_of(name, value, ("omit", "propagate", "raise")),
    "method": _check_method,
    # Under 1e-14 the stopping rule would be asking for less than rounding error.
    "tol": lambda name, value: max(number_between(name, value, 1e-300, 0.1), 1e-14),
    "max_iter": whole_number,
    "workers": lambda name, value: value if value == -1 else whole_number(name, value),
    "executor": _check_executor,
    "progress": flag,
    "serial": flag,
    "detail": lambda name, value: one_of(name, value, DETAILS),
}
_DEFAULTS = {field.name: field.default for field in fields(Options)}


def _conflict(options: Options) -> str | None:
    """Why the options do not go together, if they do not."""
    arch, resampled = isinstance(options.z, Arch), options.method is not None
    controlled, absorbed = options.controls is not None, options.absorb is not None
    if options.serial and arch:
        return "serial=True allows for clustering, which is what Arch tests for; leave one out"
    if options.serial and resampled:
        return "serial=True does not go with resampling, whose replicates have no clustering"
    if options.serial and absorbed:
        return "serial=True needs one series in time order, and absorb pools units; use groups"
    if resampled and controlled:
        return "resampling does not go with controls: its replicates' variance cannot follow them"
    if resampled and absorbed:
        return "resampling does not go with absorb: its replicates would lose the units' ties"
    if absorbed and arch:
        return (
            "Arch does not go with absorb, since lags would cross from unit to unit; pass the "
            "residuals to het_grouped, with the units as groups"
        )
    if absorbed and isinstance(options.z, str) and options.z == "fitted":
        return "z='fitted' does not go with absorb: a short unit's fitted mean holds its errors"
    if options.variant == "bp" and (options.serial or controlled or absorbed):
        return (
            "variant='bp' needs independent normal errors of one variance, so it is not defined "
            "with serial, controls or absorb; use another variant"
        )
    return None


def check_together(options: Options) -> None:
    if reason := _conflict(options):
        raise ValueError(reason)


def read_options(function: str, given: Any) -> Options:
    options = Options()
    for name, value in given.items():
        if name not in _DEFAULTS:
            raise TypeError(f"{function}() has no option {name!r}; {suggest(name, _DEFAULTS)}")
        if name in _CHECKS and (value is not None or _DEFAULTS[name] is not None):
            plain = _CHECKS[name](name, value)
            value = value if plain is None else plain
        setattr(options, name, value)
    if given:
        check_together(options)
    return options


_HELP = """
    Options
    -------
    data : pandas, polars or Arrow table. Other arguments may then name its columns, and `y` may
        be a formula such as "price ~ sqrft + C(zone)".
    z : what the variance may depend on: "x", "white", "squares", "fitted", Arch(lags), an
        array, a list of column names, or a formula such as "~ size + C(zone)". Categories and
        text become dummies.
    beta : from 0, the classical test, to 1. Larger values resist outliers and cost power.
    variant : "bp", "koenker", "skew_robust" or "monotone"; it fills `statistic` and `pvalue`.
    serial : True allows for volatility clustering, with the rows in time order. None does not,
        but warns where that matters; False is silent.
    controls : variables that the variance may follow under the null: an array, column names or a
        one-sided formula.
    absorb : the key of fixed effects to remove, as a column or its name.
    detail : in bulk calls, "brief" keeps only statistic, pvalue, df, nobs and status, and
        "full" adds the effects and robust standard errors.
    intercept : add a constant to `x`.
    weights : prior weights, as in weighted least squares. A row of weight 0 is dropped.
    start : "ols" for the root reached from least squares, or "search" for the best one found.
    nan_policy : "omit", "propagate" or "raise", applied to each regression on its own.
    method : None for chi-squared p-values, or MonteCarlo(...) or Bootstrap(...).
    tol, max_iter : the solver's error, in units of sigma, and its most steps.
    workers : threads; None or -1 for every usable core.
    executor : a concurrent.futures.Executor or a Dask Client to run on instead.
    progress : show a bar on standard error; None for long work in a terminal or notebook.
"""

# An option that a function does not take, since it has this argument instead.
_REPLACED_BY = {"beta": "betas", "z": "candidates"}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_options(function: _Function) -> _Function:
    """Spell out `**options` in a function's signature and docstring."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in _DEFAULTS.items()
        if _REPLACED_BY.get(name) not in signature.parameters
    ]
    function.__dict__["__signature__"] = signature.replace(parameters=own + shared)
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n\n" + inspect.cleandoc(_HELP)
    return function
