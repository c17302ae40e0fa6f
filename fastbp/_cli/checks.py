"""Notes on values that are probably not what the user takes them for."""

import re

import numpy as np

from fastbp._cli.columns import Columns
from fastbp._common import Array, shortlist

# Codes for "missing" in French's files and in CRSP's. They are numbers unless --na says otherwise.
_LIKELY_CODES = -66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -9999.0
_IDENTIFIER = re.compile(
    r"(?i)^(perm(no|co)|gvkey|cik|n?cusip|h?sic(cd)?|naics|shrcd|exchcd|(.*[ _])?(id|code|key))$"
)
_PRICE = re.compile(r"(?i)^(adj.?)?(price|prc|close|close/last|open|high|low)$")
_JUDGED_ROWS = 2000
_FEWEST_ROWS = 8


def _columns(names: list[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {shortlist(names)}"


def warn_of_codes(columns: Columns) -> None:
    found: dict[float, dict[str, int]] = {}
    infinite: dict[str, Array] = {}
    for name, values in columns.data.items():
        if not isinstance(values, np.ndarray):
            continue
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        if lowest == -np.inf or highest == np.inf:
            infinite[name] = np.isinf(values)
        if lowest <= max(_LIKELY_CODES):
            low = values[values <= max(_LIKELY_CODES)]
            for code in _LIKELY_CODES:
                if count := int(np.count_nonzero(np.abs(low - code) < 1e-5)):
                    found.setdefault(code, {})[name] = count
    if infinite:
        places = columns.where(np.logical_or.reduce(list(infinite.values())))
        columns.notes.warn(
            f"infinite values in {_columns(list(infinite))} on {places}; --na inf would drop them"
        )
    for code, counts in found.items():
        cells = sum(counts.values())
        columns.notes.warn(
            f"{_columns(list(counts))} hold{'s' * (len(counts) == 1)} {code:g} in "
            f"{cells:,} cell{'s' * (cells > 1)}; if that means missing, add --na {code:g}"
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
        columns.notes.warn(f"{_columns(names)} {verb} like {kind}; {advice}")


def warn_of_price_regressors(columns: Columns, names: list[str]) -> None:
    numbers = [name for name in names if isinstance(columns.data[name], np.ndarray)]
    if levels := [name for name in numbers if is_level(columns.data[name])]:
        columns.notes.warn(
            f"no returns were taken of {_columns(levels)}; for a price, see --prices"
        )
