"""Which columns the flags name, and what for."""

import argparse
import re
from dataclasses import dataclass
from typing import Any

from fastbp._files.sheet import Wanted
from fastbp._options import Z_KINDS

# The flags that name columns, besides --y, --x, --z, --controls, --formula and --time. A flag that
# is listed here has its columns read and put in order, and `batch` and `scan` pass them over.
_NUMBER_FLAGS = "candidates", "weights", "prices", "rf"  # these go to `Columns.data`
KEY_FLAGS = {"by": "groups", "absorb": "absorb"}  # and these to `Columns.keys`, and these options
# A quoted name, or a bare one that is neither called nor an attribute.
_VARIABLE = re.compile(r"""`([^`]+)`|Q\(['"](.+?)['"]\)|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()""")


def order_matters(arguments: argparse.Namespace) -> bool:
    """Whether the result depends on which row comes before which."""
    lagged = arguments.arch is not None or arguments.returns or arguments.serial
    return arguments.command == "rolling" or bool(lagged)


def _columns_or_formula(flag: str, words: list[str]) -> list[str] | str:
    if not any(word.lstrip().startswith("~") for word in words):
        return words
    if len(words) > 1:
        raise ValueError(f'{flag} takes columns or one formula in quotes, such as "~ a + C(g)"')
    return words[0]


def variables(arguments: argparse.Namespace) -> dict[str, list[str] | str]:
    """The options `z` and `controls`, if given: columns, a one-sided formula or a kind of Z."""
    flags = {"z": arguments.z, "controls": arguments.controls}
    found = {
        name: _columns_or_formula(f"--{name}", words) for name, words in flags.items() if words
    }
    if arguments.z_columns:
        found["z"] = arguments.z_columns
    elif arguments.z and len(arguments.z) == 1 and arguments.z[0] in Z_KINDS:
        found["z"] = arguments.z[0]
    return found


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
    regressors: list[str]
    variables: list[str]  # numbers or categories
    one_sided: dict[str, str]  # formulas, by flag
    candidates: list[str] | None  # none, if `scan` is to find them; None in other commands

    @property
    def dot(self) -> bool:
        """Whether the formula takes in all other columns."""
        return "." in re.split(r"[\s+~-]+", self.formula)

    @property
    def wanted(self) -> Wanted:
        in_formulas = formula_names(" + ".join([self.formula, *self.one_sided.values()]))
        return Wanted(
            numbers=self.responses + self.variables + self.numbers + in_formulas,
            labels=[name for names in self.keys.values() for name in names] + _listed(self.time),
            everything=self.dot or self.candidates == [] or not (self.responses or self.formula),
        )


def read_request(arguments: argparse.Namespace) -> Request:
    values = variables(arguments) | {"x": _listed(arguments.x)}
    return Request(
        responses=_listed(arguments.y),
        numbers=[name for flag in _NUMBER_FLAGS for name in _listed(getattr(arguments, flag))],
        keys={flag: _listed(getattr(arguments, flag)) for flag in KEY_FLAGS},
        regressors=_listed(arguments.x),
        formula=arguments.formula or "",
        time=arguments.time,
        variables=[name for value in values.values() if isinstance(value, list) for name in value],
        one_sided={
            f"--{name}": value
            for name, value in values.items()
            if isinstance(value, str) and value not in Z_KINDS
        },
        candidates=_listed(arguments.candidates) if arguments.command == "scan" else None,
    )
