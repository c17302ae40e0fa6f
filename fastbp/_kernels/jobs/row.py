"""The layout of one regression's row of output, for the kernels that write it and for Python.

A regression has a row of `values`, which are doubles, and a row of `counts`, which are integers.
No other file works out where a field lies. See "Adding a field to the results" in
docs/contributing.md.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fastbp._kernels.machine.structs import Struct, declarations_of, struct
from fastbp._kernels.statistics.state import N_VARIANTS

# The row of `counts`. Brief output has only the fields up to FLAGS, in 32 bits each.
STATUS = 0
DF = 1
NOBS = 2
FLAGS = 3  # the bits of `statistics/state.py`
N_ITER = 4
N_OUTLIERS = 5
N_ALONE = 6  # rows left out for being alone in their unit; present only with absorbed units

# The offset of a field that a call does not compute.
ABSENT = -1


class RowShape(NamedTuple):
    """What decides which fields a call's rows have, and their lengths."""

    n_variants: int
    n_coef: int
    z_width: int
    has_fit: bool  # false for brief output
    has_estimates: bool = False
    reweighted: bool = False
    absorbed: bool = False


class RowField(NamedTuple):
    """How to find one field of `values`, given the shape of the row."""

    present: Callable[[RowShape], bool]
    length: Callable[[RowShape], int] | None  # None for a single number


def number(when: Callable[[RowShape], bool]) -> Any:
    """Declare a field that is a single number."""
    return RowField(when, None)


def numbers(length: Callable[[RowShape], int], when: Callable[[RowShape], bool]) -> Any:
    """Declare a field that is a run of numbers, which Python reads as a last axis."""
    return RowField(when, length)


def _always(shape: RowShape) -> bool:
    return True


def _with_fit(shape: RowShape) -> bool:
    return shape.has_fit


def _with_estimates(shape: RowShape) -> bool:
    return shape.has_estimates


@struct
class ValueOffsets(Struct):
    """The fields of `values`. A kernel finds `coef` at `row + offsets.coef`, and so on."""

    statistics: int = numbers(lambda shape: shape.n_variants, when=_always)
    pvalues: int = numbers(lambda shape: shape.n_variants, when=_always)
    sigma2: int = number(when=_with_fit)
    coef: int = numbers(lambda shape: shape.n_coef, when=_with_fit)
    stderr: int = numbers(lambda shape: shape.n_coef, when=_with_fit)
    robust_stderr: int = numbers(lambda shape: shape.n_coef, when=_with_estimates)
    effect: int = numbers(lambda shape: shape.z_width, when=_with_estimates)
    effect_stderr: int = numbers(lambda shape: shape.z_width, when=_with_estimates)
    z_spreads: int = numbers(lambda shape: shape.z_width, when=_with_estimates)
    variance_ratio: int = number(when=lambda shape: shape.reweighted)


VALUE_FIELDS = cast("dict[str, RowField]", declarations_of(ValueOffsets))


class RowLayout(NamedTuple):
    """Where each field lies in the rows of one call."""

    places: dict[str, int | slice]  # of the fields of `values` that are present
    n_values: int
    n_counts: int

    def read(self, values: NDArray[np.float64], name: str) -> NDArray[np.float64]:
        """Return a view of one field of `values`, whose last axis runs along a row."""
        return values[..., self.places[name]]

    def offsets(self) -> ValueOffsets:
        """Return the layout in the form that the kernels read."""
        starts = dict.fromkeys(VALUE_FIELDS, ABSENT)
        for name, place in self.places.items():
            starts[name] = place.start if isinstance(place, slice) else place
        return ValueOffsets(**starts)


def _last_count(shape: RowShape) -> int:
    if not shape.has_fit:
        return FLAGS
    return N_ALONE if shape.absorbed else N_OUTLIERS


def lay_out_row(shape: RowShape) -> RowLayout:
    """Place the fields that rows of this shape have, one after another."""
    places: dict[str, int | slice] = {}
    n_values = 0
    for name, field in VALUE_FIELDS.items():
        if not field.present(shape):
            continue
        if field.length is None:
            places[name] = n_values
            n_values += 1
        else:
            places[name] = slice(n_values, n_values + field.length(shape))
            n_values += field.length(shape)
    return RowLayout(places, n_values, _last_count(shape) + 1)


def standard_row_bytes(n_coef: int) -> int:
    """Return the size of a regression's two rows at the standard level of detail."""
    shape = RowShape(N_VARIANTS, n_coef, z_width=0, has_fit=True)
    layout = lay_out_row(shape)
    return 8 * (layout.n_values + layout.n_counts)
