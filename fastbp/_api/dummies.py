"""Whether dummies for short units throw χ² off, which depends on Z as much as on them.

A dummy ties its unit's residuals together and shrinks them. That does harm only if Z can tell
the units apart, so the classical test is tried on the design itself, with normal errors.
"""

import numpy as np

from fastbp._common import Array, special

# Dummies can do harm only if there are this many, and each marks under one row in this many.
MANY = 5
# Nor can they unless the reciprocals of their units' lengths add up to this.
_LEAST_SHORTNESS = 1
# The trial rejects at this level. More than this share of rejections is far off.
_LEVEL, _FAR_OFF = 0.05, 0.12
_ROUNDS, _AT_ONCE = 4, 50


def could_be_short(n_rows: int, n_columns: int) -> bool:
    """From the shape alone. Units much longer than their number are harmless."""
    return n_columns >= MANY and n_rows <= 200 * n_columns


def short_units(x: Array) -> Array:
    """How many rows each dummy marks, however coded. Empty if the units are too long to matter."""
    # Quicker than a median, and every column with one value in most rows passes.
    x = x[:, np.count_nonzero(x[1:] == x[:-1], axis=0) > len(x) / 2]
    if x.shape[1] < MANY:
        return np.zeros(0)
    lengths = np.count_nonzero(x != np.median(x, axis=0), axis=0)
    lengths = lengths[(lengths > 1) & (lengths < len(x) / MANY)]
    matter = len(lengths) >= MANY and np.sum(1 / lengths) >= _LEAST_SHORTNESS
    return np.asarray(lengths if matter else lengths[:0])


def basis(columns: Array) -> Array:
    """Orthonormal. The columns must be of like size."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-10 * values.max(initial=0)
    return np.asarray(columns @ (vectors[:, kept] / np.sqrt(values[kept])))


def beyond(span: Array, columns: Array) -> Array:
    """What an orthonormal basis leaves of the columns."""
    return np.asarray(columns - span @ (span.T @ columns))


def _classical_statistics(scores: Array, z_span: Array | None) -> Array:
    """Of each column of centred scores."""
    variances = np.mean(scores**2, axis=0)
    if z_span is None:
        return np.asarray(len(scores) * (np.mean(scores[1:] * scores[:-1], 0) / variances) ** 2)
    return np.asarray(np.sum((z_span.T @ scores) ** 2, axis=0) / variances)


def far_off(x_span: Array, z: Array | None, controls: Array) -> bool:
    """`z` and `controls` are centred. A `z` of None is the score of the row before."""
    control_span = basis(controls)
    z_span = None if z is None else basis(beyond(control_span, z))
    df = 1 if z_span is None else z_span.shape[1]
    # One seed, so that a design always gets the same answer.
    rng, rejections = np.random.default_rng(0), 0
    for _ in range(_ROUNDS):
        squares = beyond(x_span, rng.normal(size=(len(x_span), _AT_ONCE))) ** 2
        scores = beyond(control_span, squares - squares.mean(axis=0))
        pvalues = special().chdtrc(df, _classical_statistics(scores, z_span))
        rejections += int(np.count_nonzero(pvalues <= _LEVEL))
    return rejections > _FAR_OFF * _ROUNDS * _AT_ONCE
