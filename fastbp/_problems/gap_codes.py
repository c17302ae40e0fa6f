"""Finds a number that stands for a gap among small counts, as −127 does among genotypes."""

import numpy as np

from fastbp._common import Array

# The usual codes, each with the largest count among which it stands out. Beside counts that stop
# at 1, −1 is more likely a count that was centred.
_CODES = dict.fromkeys([-32768, -9999, -999, -128, -127, -99, -9, 99, 127, 255, 999, 9999], 10)
_CODES |= {-1: 2, 9: 2}


def _stands_out(block: Array, code: int) -> bool:
    """Whether most columns that hold the code hold nothing else but small counts."""
    columns = block[:, (block == code).any(axis=0)]
    others = np.where(columns == code, 0, columns)
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    counts = (low >= 0) & (high <= _CODES[code])
    if code == -1:
        counts &= high > 1
    return bool(2 * counts.sum() > len(counts))


def find_codes(block: Array) -> list[int]:
    if not block.size:
        return []
    head = block[:2]
    if block.dtype.kind == "f" and (head != head.round()).all() and ((head < 0) | (head > 2)).any():
        return []  # measurements, and neither counts nor dosages
    if block.dtype.itemsize == 1 and block.view(np.uint8).max() <= 2:
        return []  # one quick pass clears genotypes
    extremes = {*np.fmin.reduce(block).tolist(), *np.fmax.reduce(block).tolist()}
    return [code for code in _CODES if code in extremes and _stands_out(block, code)]
