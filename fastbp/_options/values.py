"""Checks of single values, which name the argument and return its plain form."""

import numbers
from typing import Any

import numpy as np

from fastbp._spelling import spelled

_REAL = float, int, numbers.Real  # the last covers the others, but is far slower to check


def whole_number(name: str, value: object, least: int = 1, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{spelled(name)} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{spelled(name)} must be {bound}, not {value}")
    return int(value)


def number_between(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise TypeError(f"{spelled(name)} must be a number from {low:g} to {high:g}, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{spelled(name)} must be from {low:g} to {high:g}, not {value}")
    return float(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{spelled(name)} must be one of {', '.join(map(repr, choices))}, not {value!r}"
        )


def flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{spelled(name)} must be True or False, not {value!r}")
    return bool(value)
