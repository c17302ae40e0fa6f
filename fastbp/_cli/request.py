"""Which columns the flags name, and what for."""

import argparse
import re
from dataclasses import dataclass
from typing import Any

from fastbp._files.sheet import Wanted
from fastbp._options import Z_KINDS

# The flags that name columns, besides --y, --z, --formula and --time. A flag that is listed here
# has its columns read, put in order, and left out of the responses of `batch`.
_NUMBER_FLAGS = "x", "z_columns", "weights", "prices", "rf"  # these go to `Columns.data`
_KEY_FLAGS = ("by",)  # and these to `Columns.keys`
# A quoted name, or a bare one that is neither called nor an attribute.
_VARIABLE = re.compile(r"""`([^`]+)`|Q\(['"](.+?)['"]\)|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()""")


def order_matters(arguments: argparse.Namespace) -> bool:
    """Whether the result depends on which row comes before which."""
    return arguments.command == "rolling" or arguments.arch is not None or bool(arguments.returns)


def is_kind_of_z(z: list[str] | None) -> bool:
    return z is not None and len(z) == 1 and z[0] in Z_KINDS


def formula_names(formula: str) -> list[str]:
    return list(dict.fromkeys("".join(groups) for groups in _VARIABLE.findall(formula)))


def _listed(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or [])


@dataclass
class Request:
    responses: list[str]  # none, if a formula or `batch` is to find them
    numbers: list[str]
    keys: dict[str, list[str]]  # by flag
    formula: str
    time: str | None

    @property
    def dot(self) -> bool:
        """Whether the formula takes in all other columns."""
        return "." in re.split(r"[\s+~-]+", self.formula)

    @property
    def wanted(self) -> Wanted:
        return Wanted(
            numbers=self.responses + self.numbers + formula_names(self.formula),
            labels=[name for names in self.keys.values() for name in names] + _listed(self.time),
            everything=self.dot or not (self.responses or self.formula),
        )


def read_request(arguments: argparse.Namespace) -> Request:
    numbers = [name for flag in _NUMBER_FLAGS for name in _listed(getattr(arguments, flag))]
    if not is_kind_of_z(arguments.z):
        numbers += _listed(arguments.z)
    keys = {flag: _listed(getattr(arguments, flag)) for flag in _KEY_FLAGS}
    return Request(_listed(arguments.y), numbers, keys, arguments.formula or "", arguments.time)
