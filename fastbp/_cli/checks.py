"""Notes on values that are probably not what the user takes them for."""

import re
import shlex

import numpy as np

from fastbp._cli.columns import Columns
from fastbp._common import Array
from fastbp._files.sheet import list_columns

# Codes for "missing" are numbers unless --na says otherwise. Those in French's files and in
# CRSP's are pointed out wherever they are, and others if they stand apart from the rest.
_KNOWN_CODES = -66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -9999.0
_LIKE_A_CODE = re.compile(r"-[1-9]|-?(9+(\.9+)?|9+[5-8]|77+|88+|999\.25|3276[78]|.*e\+[23]\d)")
_IDENTIFIER = re.compile(
    r"(?i)^(perm(no|co)|gvkey|cik|n?cusip|h?sic(cd)?|naics|shrcd|exchcd|(.*[ _])?(id|code|key))$"
)
_PRICE = re.compile(r"(?i)^(adj.?)?(price|prc|close|close/last|open|high|low)$")
_JUDGED_ROWS = 2000
_FEWEST_ROWS = 8
_MOST_ADVISED = 10


def _stands_apart(code: float, values: Array) -> bool:
    """Whether a column's lowest or highest value differs from the rest in sign, size or form."""
    others = values[np.isfinite(values) & (values != code)]
    if len(others) < _FEWEST_ROWS:
        return False
    spread, gap = np.ptp(others), np.abs(others - code).min()
    repeated = np.count_nonzero(values == code) > 1
    fractional = np.mean(others % 1 > 0) > 0.8
    if code < 0 <= others.min() and spread > 1 and (repeated or fractional):
        return True
    if -9 < code < 0:  # these are too common as values to be judged by their size
        return False
    return bool(gap > spread / 2 or (repeated and fractional and code % 1 == 0))


def _codes_in(values: Array) -> set[str]:
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    codes = set()
    if lowest <= max(_KNOWN_CODES):
        low = values[values <= max(_KNOWN_CODES)]
        codes = {f"{code:g}" for code in _KNOWN_CODES if (abs(low / code - 1) < 1e-7).any()}
    for extreme in (lowest, highest):
        if np.isinf(extreme):
            codes.add(str(extreme))
        elif _LIKE_A_CODE.fullmatch(f"{extreme:.7g}") and _stands_apart(extreme, values):
            codes.add(f"{extreme:.7g}" if abs(extreme) < 1e7 else str(extreme))
    return codes


def warn_of_codes(columns: Columns, known: float | None) -> None:
    """`known` is the code of --missing."""
    numbers = {name: v for name, v in columns.data.items() if isinstance(v, np.ndarray)}
    found: dict[str, list[str]] = {}
    for name, values in numbers.items():
        for code in sorted(_codes_in(values)):
            if float(code) != known or name not in columns.candidates:
                found.setdefault(code, []).append(name)
    for code, names in found.items():
        cells = {name: np.isclose(v, float(code), 1e-7, atol=0) for name, v in numbers.items()}
        places = columns.where(np.any([cells[name] for name in names], axis=0))
        true_elsewhere = any(cells[name].any() for name in cells.keys() - names)
        advice = code
        if true_elsewhere and len(names) <= _MOST_ADVISED:
            advice = shlex.join(f"{name}={code}" for name in names)
        columns.notes.warn(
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
    return "a price or another level" if _PRICE.match(name) or is_level(values) else None


def warn_of_odd_responses(columns: Columns) -> None:
    odd: dict[str, list[str]] = {}
    for name in columns.responses:
        if kind := _looks_like(name, columns.data[name]):
            odd.setdefault(kind, []).append(name)
    for kind, names in odd.items():
        advice = "--returns tests its returns" if "price" in kind else "--y names the responses"
        verb = "looks" if len(names) == 1 else "each look"
        columns.notes.warn(f"{list_columns(names)} {verb} like {kind}; {advice}")


def warn_of_price_regressors(columns: Columns, names: list[str]) -> None:
    numbers = [name for name in names if isinstance(columns.data[name], np.ndarray)]
    if levels := [name for name in numbers if is_level(columns.data[name])]:
        columns.notes.warn(
            f"no returns were taken of {list_columns(levels)}; for a price, see --prices"
        )
