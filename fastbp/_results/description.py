"""Says in words which test was run."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from fastbp._common import shortlist
from fastbp._options import Arch, Bootstrap, Resampling

_Value = TypeVar("_Value")

_TITLES = {
    "bp": "Breusch-Pagan test",
    "koenker": "Koenker test",
    "skew_robust": "Skew-robust score test",
}
ASSUMPTIONS = {
    "bp": "normal errors",
    "koenker": "symmetric errors",
    "skew_robust": "errors of any shape",
}
_Z_WORDS = {
    "x": "the regressors",
    "white": "the regressors, their squares and cross products (White)",
    "squares": "the regressors and their squares",
    "fitted": "the fitted values",
}


@dataclass(frozen=True)
class VariantResult(Generic[_Value]):
    """The statistic and p-value of one of the three variants."""

    statistic: _Value
    pvalue: _Value


class Description(NamedTuple):
    z: str | Arch | tuple[str, ...]  # a tuple names the user's own columns
    beta: float
    method: Resampling | None
    start: str
    weighted: bool

    def _z_words(self) -> str:
        if isinstance(self.z, str):
            return f"z={self.z!r}, {_Z_WORDS[self.z]}"
        if isinstance(self.z, Arch):
            return f"z=Arch({self.z.lags}), the variance score up to lag {self.z.lags}"
        return f"z = the columns {shortlist(self.z, 6)}"

    def _method_words(self) -> str:
        method = self.method
        if method is None:
            return "the chi-squared distribution"
        name = (
            "a residual bootstrap"
            if isinstance(method, Bootstrap)
            else "Monte Carlo (normal errors)"
        )
        early = f", stopping after {method.stop_after} as large" if method.stop_after else ""
        return f"{name}, {method.n_resamples:,} replicates{early}"

    def lines(self, variant: str, low: float, high: float) -> list[str]:
        """The head of a summary, for beta from `low` to `high`."""
        beta = f"beta = {low:g}" if low == high else f"beta from {low:g} to {high:g}"
        kind = " (classical)" if high == 0 else " (outlier-robust)" if low > 0 else ""
        extras = ", prior weights" * self.weighted + ", start='search'" * (self.start == "search")
        return [
            f"{_TITLES[variant]} for heteroscedasticity: variant={variant!r}, {beta}{kind}{extras}",
            "Null hypothesis: the error variance is constant",
            f"Alternative: it depends on {self._z_words()}",
            f"P-values from {self._method_words()}",
        ]
