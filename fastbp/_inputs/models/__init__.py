"""The data inside other libraries' fitted models, with one small reader for each library."""

from fastbp._inputs.models import from_linearmodels, from_pyfixest, from_statsmodels
from fastbp._inputs.models.fit import FittedModel, series_fit
from fastbp._inputs.models.pairing import check_pairing, sample_in
from fastbp._inputs.models.refusals import refusal

__all__ = ["FittedModel", "check_pairing", "is_fitted_model", "read_model", "sample_in"]


def _read_arch(result: object) -> FittedModel | None:
    """Read an arch fit's standardised residuals, whose variance is constant if its model holds."""
    return series_fit(result.std_resid, "std_resid") if hasattr(result, "std_resid") else None


_READERS = {
    "statsmodels": from_statsmodels.read,
    "linearmodels": from_linearmodels.read,
    "pyfixest": from_pyfixest.read,
    "arch": _read_arch,
}


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_fitted_model(value: object) -> bool:
    """Return whether a value looks like a model, even one that `read_model` will refuse."""
    kind = type(value)
    return _library(value) in _READERS or hasattr(kind, "predict") or hasattr(kind, "fit")


def read_model(result: object) -> FittedModel:
    """Return the data inside a fitted model, or refuse a fit that cannot be read faithfully."""
    reader = _READERS.get(_library(result))
    if reader is not None and hasattr(type(result), "fit"):
        raise refusal(result, "unfitted")
    fit = None if reader is None else reader(result)
    if fit is None:
        raise refusal(result)
    return fit
