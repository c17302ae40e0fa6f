"""Says in words which test was run."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from fastbp._common import shortlist
from fastbp._kernels.statistics import catalogue
from fastbp._options import Arch, Bootstrap, Resampling

_Value = TypeVar("_Value")

VARIANT_BY_NAME = {variant.name: variant for variant in catalogue.VARIANTS}
_KIND_BY_NAME = {kind.name: kind for kind in catalogue.Z_KINDS}


@dataclass(frozen=True, init=False)
class VariantResult(Generic[_Value]):
    """The statistic and p-value of one of the variants."""

    statistic: _Value
    pvalue: _Value

    def __init__(self, statistic: _Value, pvalue: _Value) -> None:
        # The generated one would take a twentieth of a small test's time.
        fields = self.__dict__
        fields["statistic"] = statistic
        fields["pvalue"] = pvalue


class Description(NamedTuple):
    """The options of a call, as far as its summary, notes and tables need them."""

    z: str | Arch | tuple[str, ...]  # a tuple names the user's own columns
    beta: float
    method: Resampling | None
    start: str
    weighted: bool
    serial: bool = False
    controls: tuple[str, ...] = ()
    absorbed: bool = False
    detail: str = "standard"
    remarks: tuple[str, ...] = ()  # notes that only the call itself could make
    written_out: tuple[str, ...] = ()  # the names of White's columns, if some were never formed
    scan: bool = False
    intercept: bool | None = None  # not known of a result stored in format version 1
    reweighted: bool = False
    saddlepoint: bool = False  # asked for; with units or clusters the p-values stay on χ²
    cluster_keys: int = 0
    undeclared_series: bool = False  # the rows are in time order, and `serial` was not given

    @property
    def exchangeable(self) -> bool:
        """Whether no units or clusters tie rows together, as the other laws than χ² require."""
        return not (self.absorbed or self.cluster_keys)

    @property
    def on_saddlepoint(self) -> bool:
        return self.saddlepoint and self.exchangeable

    @property
    def on_chi2(self) -> bool:
        return self.method is None and not self.on_saddlepoint

    def z_names(self, regressors: list[str]) -> tuple[str, ...]:
        """Return the names of the columns of Z, given those of the regressors."""
        if self.written_out:
            return self.written_out
        if isinstance(self.z, tuple):
            return self.z
        kind = _KIND_BY_NAME["Arch" if isinstance(self.z, Arch) else self.z]
        lags = self.z.lags if isinstance(self.z, Arch) else 0
        return (*([] if kind.from_fit else regressors), *kind.names(regressors, lags))

    def _z_words(self) -> str:
        if isinstance(self.z, str):
            return f"z={self.z!r}, {_KIND_BY_NAME[self.z].words}"
        if isinstance(self.z, Arch):
            return f"z=Arch({self.z.lags}), {_KIND_BY_NAME['Arch'].words} {self.z.lags}"
        return "each candidate in turn" if self.scan else f"z = the columns {shortlist(self.z, 6)}"

    def _resampling_words(self, nobs: int | None) -> str:
        """Name the scheme. `nobs` is the regressions' number of rows, if they have the same."""
        if not isinstance(self.method, Bootstrap):
            return "Monte Carlo (normal errors)"
        if not self.exchangeable:
            return "a bootstrap that flips the signs of the clusters' sums"
        if not self.serial:
            return "a residual bootstrap"
        size = self.method.block_size
        if nobs is not None:
            size = min(size or nobs // 2, nobs)
        length = "half of each regression's rows"
        if size is not None:
            length = "1 row" if size == 1 else f"{size:,} rows"
        return f"a block bootstrap (serial=True) with blocks of {length}"

    def _method_words(self, nobs: int | None) -> str:
        method = self.method
        if method is None:
            clustering = ", allowing for volatility clustering (serial=True)" if self.serial else ""
            if self.saddlepoint and self.on_chi2:
                return "the chi-squared distribution, since clustered sums need no saddlepoint"
            if self.saddlepoint:
                return f"a saddlepoint (chi-squared above 0.05, and for bp){clustering}"
            return f"the chi-squared distribution{clustering}"
        name = self._resampling_words(nobs)
        early = f", stopping after {method.stop_after} as large" if method.stop_after else ""
        if method.fdr is None:
            return f"{name}, {method.n_resamples:,} replicates{early}"
        cap = f" or {method.n_resamples:,} replicates" if method.n_resamples else ""
        return f"{name}, until decided at a false discovery rate of {method.fdr:g}{cap}{early}"

    def lines(self, variant: str, low: float, high: float, nobs: int | None) -> list[str]:
        """Return the head of a summary, for beta from `low` to `high`.

        `nobs` is the number of rows of each regression, or None if that varies.
        """
        beta = f"beta = {low:g}" if low == high else f"beta from {low:g} to {high:g}"
        kind = " (outlier-robust)" if low > 0 else ""
        if high == 0:
            kind = " (classical)"
        asides = {
            "prior weights": self.weighted,
            "start='search'": self.start == "search",
            "fixed effects absorbed": self.absorbed,
            "clustered by one key": self.cluster_keys == 1,
            "clustered by two keys": self.cluster_keys == 2,
        }
        extras = "".join(f", {words}" for words, applies in asides.items() if applies)
        null = f"depends only on {shortlist(self.controls, 6)}" if self.controls else "is constant"
        depends = "also depends" if self.controls else "depends"
        title = VARIANT_BY_NAME[variant].title
        return [
            f"{title} for heteroscedasticity: variant={variant!r}, {beta}{kind}{extras}",
            f"Null hypothesis: the error variance {null}",
            f"Alternative: it {depends} on {self._z_words()}",
            f"P-values from {self._method_words(nobs)}",
        ]
