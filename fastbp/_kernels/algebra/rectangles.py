"""Copies a rectangle of numbers, of any type and memory order, into rows of doubles."""

from collections.abc import Callable
from typing import Annotated, Any

from fastbp._kernels.machine.language import *


def copy_rectangle(
    start: int,
    down: int,
    across: int,
    rows: int,
    columns: int,
    target: Out[Doubles],
    pitch: int,
    *,
    as_elements: Callable[[int], Floats],
) -> None:
    """Copy a rectangle of `rows` by `columns` numbers into `target`, converting them to doubles.

    The source starts at the address `start`, and its element (i, j) lies `i * down + j * across`
    elements further on. That element goes to `target[i * pitch + j]`. `as_elements` casts the
    address to a pointer of the source's type. Row-major and column-major sources have faster loops
    of their own.
    """
    source = as_elements(start)
    # Where the size is no multiple of a vector, the last one overlaps the one before it.
    if across == 1 and columns >= 8:
        for i in range(rows):
            for j in range(0, columns - 8, 8):
                store(target, i * pitch + j, load_eight(source, i * down + j))
            store(target, i * pitch + columns - 8, load_eight(source, i * down + columns - 8))
    elif down == 1 and rows >= SQUARE and columns >= SQUARE:
        # Column-major: transpose squares of SQUARE by SQUARE numbers, which fit the registers.
        for left in range(0, columns, SQUARE):
            j = left if left + SQUARE <= columns else columns - SQUARE
            for top in range(0, rows, SQUARE):
                i = top if top + SQUARE <= rows else rows - SQUARE
                transpose(source + (j * across + i), across, target + (i * pitch + j), pitch)
    else:
        for j in range(columns):
            for i in range(rows):
                target[i * pitch + j] = source[i * down + j * across]


def _for(element: str) -> Callable[..., None]:
    """Make the kernel that copies from a source whose NumPy type is named `element`."""
    return specialise(copy_rectangle, element, as_elements=caster(Annotated[Any, element]))


copy_float64 = _for("float64")
copy_float32 = _for("float32")
copy_int8 = _for("int8")
copy_uint8 = _for("uint8")
copy_int16 = _for("int16")
