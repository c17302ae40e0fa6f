"""Warnings of values that are probably not what the user takes them for."""

import re
import shlex

import numpy as np

from fastbp._cli.used_columns import Columns
from fastbp._common import Array
from fastbp._files.sheet import list_columns
from fastbp._problems.gap_codes import codes_among_measurements

_IDENTIFIER = re.compile(
    r"(?i)^(perm(no|co)|gvkey|cik|n?cusip|h?sic(cd)?|naics|shrcd|exchcd|(.*[ _])?(id|code|key))$"
)
_PRICE = re.compile(r"(?i)^(adj.?)?(price|prc|close|close/last|open|high|low)$")
_JUDGED_ROWS = 2000
_FEWEST_ROWS = 8
_MOST_ADVISED = 10
_LEVELS = "a price or another level"


def warn_of_codes(columns: Columns, known: float | None) -> None:
    """Point out numbers that may mark gaps. `known` is the code that --missing has declared."""
    numbers = {name: v for name, v in columns.data.items() if isinstance(v, np.ndarray)}
    found: dict[str, list[str]] = {}
    for name, values in numbers.items():
        for code in sorted(codes_among_measurements(values)):
            if float(code) != known or name not in columns.candidates:
                found.setdefault(code, []).append(name)
    for code, names in found.items():
        cells = {name: np.isclose(v, float(code), 1e-7, atol=0) for name, v in numbers.items()}
        places = columns.where(np.any([cells[name] for name in names], axis=0))
        true_elsewhere = any(cells[name].any() for name in cells.keys() - names)
        advice = code
        if true_elsewhere and len(names) <= _MOST_ADVISED:
            advice = shlex.join(f"{name}={code}" for name in names)
        columns.messages.warn(
            f"{code} is in {list_columns(names)}, on {places}; if that means missing, "
            f"add --na {advice}"
        )


def is_level(values: Array) -> bool:
    """Whether the values are positive and each stays near the last, as prices do."""
    if np.fmin.reduce(values) <= 0:
        return False
    values = values[np.isfinite(values)][:_JUDGED_ROWS]
    if len(values) < _FEWEST_ROWS:
        return False
    # For independent values, the mean square step is twice the variance.
    scaled = values / values.max()
    return bool(np.mean(np.diff(scaled) ** 2) < np.var(scaled))


def _looks_like(name: str, values: Array) -> str | None:
    """Say what a response seems to be, if it seems to be a year, an identifier or a price."""
    if not np.fmin.reduce(values) >= 0:
        return None
    known = values[np.isfinite(values)]
    if len(known) and (known % 1 == 0).all():
        if known.min() >= 1800 and known.max() <= 2100:
            return "a year"
        steps = np.diff(known)
        in_runs = known.max() > 1 and np.count_nonzero(steps) < len(steps) / 2
        if _IDENTIFIER.match(name) or in_runs or (steps >= 0).all():
            return "an identifier"
    return _LEVELS if _PRICE.match(name) or is_level(values) else None


def warn_of_odd_responses(columns: Columns) -> None:
    odd: dict[str, list[str]] = {}
    for name in columns.responses:
        if kind := _looks_like(name, columns.data[name]):
            odd.setdefault(kind, []).append(name)
    for kind, names in odd.items():
        advice = "to leave such columns out, name the responses with --y"
        if kind == _LEVELS:
            advice = "to test returns instead, add --returns simple or --returns log"
        verb = "looks" if len(names) == 1 else "each look"
        columns.messages.warn(f"{list_columns(names)} {verb} like {kind}; {advice}")


def warn_of_price_regressors(columns: Columns, names: list[str]) -> None:
    numbers = [name for name in names if isinstance(columns.data[name], np.ndarray)]
    if levels := [name for name in numbers if is_level(columns.data[name])]:
        columns.messages.warn(
            f"no returns were taken of {list_columns(levels)}, although the values look like "
            "prices; to take a regressor's returns, name it with --prices"
        )
