"""Each option's name, type and default, and the settings that the kernels read."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypedDict

from fastbp._kernels.statistics import catalogue
from fastbp._options.kinds import Arch, Bootstrap, MonteCarlo, Resampling, Saddlepoint

VARIANTS = tuple(variant.name for variant in catalogue.VARIANTS)
_Z_NUMBERS = {kind.name: number for number, kind in enumerate(catalogue.Z_KINDS)}
# The kinds that are asked for by name. The user's own columns are of the same kind as "x".
Z_KINDS = {name: number for name, number in _Z_NUMBERS.items() if name != "Arch"}
DETAILS = ("brief", "standard", "full")


class Keywords(TypedDict, total=False):
    """The options as a type checker sees them. Their defaults are in `Options`."""

    data: Any
    z: Any
    variant: Literal["bp", "koenker", "skew_robust", "monotone"]
    intercept: bool
    weights: Any
    start: Literal["ols", "search"]
    nan_policy: Literal["omit", "propagate", "raise"]
    method: Saddlepoint | MonteCarlo | Bootstrap | None
    tol: float
    max_iter: int
    workers: int | None
    executor: Any
    progress: bool | None
    serial: bool | None
    controls: Any
    absorb: Any
    detail: Literal["brief", "standard", "full"]
    reweight: bool
    cluster: Any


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
    reweight: bool = False
    held_variance: bool = False  # the controls' variance model is already in the weights
    saddlepoint: bool = False
    scanned: int = 1  # the responses that a scan takes through its candidates together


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
    reweight: bool = False
    cluster: Any = None
    # What `method=Saddlepoint()` becomes, so that `method` always means resampling.
    saddlepoint: bool = field(default=False, repr=False)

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
            bool(self.serial), detail, VARIANTS.index(self.variant), reweight=self.reweight,
            saddlepoint=self.saddlepoint,
        )  # fmt: skip


DEFAULTS = {option.name: option.default for option in fields(Options) if option.repr}
