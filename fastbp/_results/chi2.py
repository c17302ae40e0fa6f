"""The chi-squared p-values of a result whose own p-values come from another method."""

import numpy as np
from numpy.typing import ArrayLike

from fastbp._common import Array
from fastbp._kernels.linking.linker import entry
from fastbp._kernels.table import CHI2_TAILS


def chi2_pvalues(statistics: ArrayLike, df: ArrayLike) -> Array:
    """Return the upper tails, in the statistics' shape. NaN stays NaN.

    They come from the tests' own kernel, since SciPy takes longer to import than most calls take.
    """
    values = np.array(statistics, dtype=np.float64, order="C")
    dfs = np.array(np.broadcast_to(df, values.shape), dtype=np.int64, order="C")
    tails = np.empty_like(values)
    entry(CHI2_TAILS)(values.ctypes.data, dfs.ctypes.data, values.size, tails.ctypes.data)
    return tails
