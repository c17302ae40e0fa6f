"""Which columns the flags name, and what for."""

import argparse
import re

from fastbp._files.sheet import Wanted
from fastbp._options import Z_NUMBERS

# The flags that name columns, besides --y, --x, --z, --controls, --formula and --time. A flag that
# is listed here has its columns read and put in order, and `batch` and `scan` pass them over.
_NUMBER_FLAGS = "candidates", "weights", "prices", "rf"  # these go to `Columns.data`
# And these go to `Columns.keys`, and on to these options.
KEY_FLAGS = {"by": "groups", "absorb": "absorb", "cluster": "cluster"}
# A quoted name, or a bare one that is neither called nor an attribute.
_VARIABLE = re.compile(r"""`([^`]+)`|Q\(['"](.+?)['"]\)|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()""")


def order_matters(arguments: argparse.Namespace) -> bool:
    """Whether the result depends on which row comes before which."""
    lagged = arguments.arch is not None or arguments.returns or arguments.serial
    return arguments.command == "rolling" or bool(lagged)


def _columns_or_formula(name: str, words: list[str]) -> list[str] | str:
    if not any(word.lstrip().startswith("~") for word in words):
        return words
    if len(words) > 1:
        raise ValueError(f'--{name} takes columns or one formula in quotes, such as "~ a + C(g)"')
    return words[0]


def variables(arguments: argparse.Namespace) -> dict[str, list[str] | str]:
    """Return `z` and `controls`, if given, as columns, a one-sided formula or a kind of Z."""
    flags = {"z": arguments.z, "controls": arguments.controls}
    found = {name: _columns_or_formula(name, words) for name, words in flags.items() if words}
    if arguments.z_columns:
        found["z"] = arguments.z_columns
    elif arguments.z and len(arguments.z) == 1 and arguments.z[0] in Z_NUMBERS:
        found["z"] = arguments.z[0]
    return found


def formula_names(formula: str) -> list[str]:
    return list(dict.fromkeys("".join(groups) for groups in _VARIABLE.findall(formula)))


def _listed(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else list(value or [])


class Request:
    """The names of the columns that the flags ask for, sorted by their purpose."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        named = {flag: _listed(getattr(arguments, flag)) for flag in (*_NUMBER_FLAGS, *KEY_FLAGS)}
        self.formula: str = arguments.formula or ""
        self.responses = _listed(arguments.y)  # empty without --y
        self.regressors = _listed(arguments.x)
        self.numbers = [name for flag in _NUMBER_FLAGS for name in named[flag]]
        self.keys = {flag: named[flag] for flag in KEY_FLAGS}
        self.candidates = named["candidates"]
        self.finds_candidates = arguments.command == "scan" and not self.candidates
        self.takes_all_others = "." in re.split(r"[\s+~-]+", self.formula)
        self.variables = list(self.regressors)  # numbers or categories
        self.one_sided: dict[str, str] = {}  # formulas, by flag
        for name, value in variables(arguments).items():
            if isinstance(value, list):
                self.variables += value
            elif value not in Z_NUMBERS:
                self.one_sided[f"--{name}"] = value
        in_formulas = formula_names(" + ".join([self.formula, *self.one_sided.values()]))
        self.finds_responses = not (self.responses or self.formula)
        self.order_matters = order_matters(arguments)
        self.wanted = Wanted(
            numbers=self.responses + self.variables + self.numbers + in_formulas,
            labels=[name for flag in KEY_FLAGS for name in named[flag]] + _listed(arguments.time),
            everything=self.takes_all_others or self.finds_candidates or self.finds_responses,
        )
