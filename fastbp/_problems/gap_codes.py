"""Finds numbers that stand for gaps, as −127 does among genotypes and −99.99 among returns."""

import re

import numpy as np

from fastbp._common import Array

# The usual codes, each with the largest count among which it stands out. Beside counts that stop
# at 1, −1 is more likely a count that was centred.
_CODES = dict.fromkeys([-32768, -9999, -999, -128, -127, -99, -9, 99, 127, 255, 999, 9999], 10)
_CODES |= {-1: 2, 9: 2}
# Among measurements, these codes of Kenneth French's files and of CRSP are always reported. A
# number that only looks like a code is reported if it stands apart from the rest of its column.
_KNOWN_CODES = -66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -9999.0
_LIKE_A_CODE = re.compile(r"-[1-9]|-?(9+(\.9+)?|9+[5-8]|77+|88+|999\.25|3276[78]|.*e\+[23]\d)")
_FEWEST_ROWS = 8


def _stands_out(block: Array, code: int) -> bool:
    """Whether most columns that hold the code hold nothing else but small counts."""
    columns = block[:, (block == code).any(axis=0)]
    others = np.where(columns == code, 0, columns)
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    holds_counts = (low >= 0) & (high <= _CODES[code])
    if code == -1:
        holds_counts &= high > 1
    return bool(2 * holds_counts.sum() > len(holds_counts))


def codes_among_counts(block: Array) -> list[int]:
    """Return the likely codes in a block whose columns hold small counts, such as genotypes."""
    if not block.size:
        return []
    head = block[:2]
    if block.dtype.kind == "f" and (head != head.round()).all() and ((head < 0) | (head > 2)).any():
        return []  # measurements, and neither counts nor dosages
    if block.dtype.itemsize == 1 and block.view(np.uint8).max() <= 2:
        return []  # one quick pass clears genotypes
    extremes = {*np.fmin.reduce(block).tolist(), *np.fmax.reduce(block).tolist()}
    return [code for code in _CODES if code in extremes and _stands_out(block, code)]


def _stands_apart(code: float, values: Array) -> bool:
    """Whether a column's lowest or highest value differs from the rest in sign, size or form."""
    others = values[np.isfinite(values) & (values != code)]
    if len(others) < _FEWEST_ROWS:
        return False
    spread = np.ptp(others)
    distance = np.abs(others - code).min()
    repeated = np.count_nonzero(values == code) > 1
    fractional = np.mean(others % 1 > 0) > 0.8
    if code < 0 <= others.min() and spread > 1 and (repeated or fractional):
        return True
    if -9 < code < 0:  # these are too common as values to be judged by their size
        return False
    return bool(distance > spread / 2 or (repeated and fractional and code % 1 == 0))


def codes_among_measurements(values: Array) -> set[str]:
    """Return the likely codes in one column of measurements, as text for a message."""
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
