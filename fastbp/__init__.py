"""Fast, outlier-robust tests for heteroscedasticity: Breusch-Pagan, Koenker and White."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastbp import compat, plot, theory
    from fastbp._api import het_batch, het_grouped, het_path, het_rolling, het_scan, het_test
    from fastbp._options.kinds import Arch, Bootstrap, MonteCarlo, Saddlepoint
    from fastbp._results.bulk import HetResults
    from fastbp._results.single import HetResult
    from fastbp._status import (
        RegressionError,
        RegressionWarning,
        ResamplingWarning,
        Status,
        ValidityWarning,
    )

__version__ = "0.5.0"

__all__ = [
    "Arch",
    "Bootstrap",
    "HetResult",
    "HetResults",
    "MonteCarlo",
    "RegressionError",
    "RegressionWarning",
    "ResamplingWarning",
    "Saddlepoint",
    "Status",
    "ValidityWarning",
    "compat",
    "het_batch",
    "het_grouped",
    "het_path",
    "het_rolling",
    "het_scan",
    "het_test",
    "plot",
    "theory",
]

_HOMES = ("_status", "_options", "_results.single", "_results.bulk", "_api")


def _load(name: str) -> Any:
    # Loaded on first use, so that `fastbp --help` need not wait even for NumPy.
    if name in ("compat", "plot", "theory"):
        return importlib.import_module(f"fastbp.{name}")
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := importlib.import_module(f"fastbp.{home}"), name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'fastbp' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take it to vouch for any name
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
