"""White's columns for a design with so many dummies that the full expansion is over the limit.

Most of their products are identically zero, or repeat another column. Those are never formed.
"""

import numpy as np

from fastbp._common import Array
from fastbp._host import usable_memory
from fastbp._inputs.limits import check_width
from fastbp._kernels.statistics.catalogue import WHITE
from fastbp._problems.problem import Blocks
from fastbp._spelling import spelled

# A column is taken for a contrast, and left uncentred, if this share of it is zero.
_SPARSE = 0.5
# The size of the expansion is first judged from this many rows.
_SAMPLED = 200
# The work holds about this many copies of x at once.
_COPIES = 6


def _scaled(x: Array) -> tuple[Array, Array]:
    """Return the columns scaled to at most 1, and their scales. Only dense ones are centred."""
    finite = np.where(np.isfinite(x), x, 0.0)
    dense = (finite == 0).mean(axis=0) < _SPARSE
    columns = x - np.where(dense, np.median(finite, axis=0), 0.0)
    sizes = np.abs(np.where(np.isfinite(columns), columns, 0.0)).max(axis=0)
    return np.asarray(columns / np.where(sizes > 0, sizes, 1.0)), sizes


def _check_size(blocks: Blocks) -> None:
    """Refuse too large an expansion, judged from a few rows, before any of it is allocated."""
    n = len(blocks[0])
    few = np.concatenate([block[:: n // _SAMPLED + 1, 0] for block in blocks], axis=1)
    dense = int(np.count_nonzero((few == 0).sum(axis=0) <= _SPARSE * len(few)))
    white = spelled("z='white'")
    check_width(white, dense * (dense + 3) // 2)
    if _COPIES * 8 * n * few.shape[1] > usable_memory():
        plain = spelled("z='x'")
        raise ValueError(f"{white} needs more memory than there is for so large an x; use {plain}")


def _new_products(columns: Array, left: Array, right: Array) -> Array:
    """Return the positions of the pairs (`left[i]`, `right[i]`) whose product is a new column.

    A product is not new if it is zero, or repeats one of `columns` or an earlier product.
    """
    # Equal columns, and in practice only those, have the same sum under random weights.
    weights = np.random.default_rng(0).uniform(1, 2, len(columns))
    known = np.concatenate([[0.0], weights @ columns])
    sums = (columns.T @ (columns * weights[:, None]))[left, right]
    mantissas, exponents = np.frexp(np.abs(np.concatenate([known, sums])))
    rounded = np.ldexp(mantissas.round(12), exponents)  # to 12 significant digits
    _, firsts = np.unique(rounded, return_index=True)
    return np.sort(firsts[firsts >= len(known)]) - len(known)


def distinct_products(
    blocks: Blocks, names: list[str], squares_only: bool = False
) -> tuple[Blocks, list[str]]:
    """Return the regressors and their products, with names. Zero and repeated ones are left out."""
    if not squares_only:
        _check_size(blocks)
    x = np.concatenate([block[:, 0] for block in blocks], axis=1, dtype=float)
    columns, sizes = _scaled(x)
    left, right = np.diag_indices(len(names)) if squares_only else np.triu_indices(len(names))
    new = _new_products(columns[np.isfinite(columns).all(axis=1)], left, right)
    what = spelled("z='white'") + ", without its zero and repeated products,"
    check_width(what, len(names) + len(new))
    left, right = left[new], right[new]
    products = columns[:, left] * columns[:, right] * (sizes[left] * sizes[right])
    further = [WHITE.label(names[i], names[j]) for i, j in zip(left, right, strict=True)]
    return (*blocks, products[:, np.newaxis]), names + further
