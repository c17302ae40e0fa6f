"""Places a structure and all its declared buffers in one scratch array. Needs no Numba."""

import ctypes
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels.machine.structs import (
    WORD_BYTES,
    Buffer,
    Struct,
    declarations_of,
    item_bytes,
    nested_struct,
)

LINE = 64  # bytes; every buffer starts on a cache line


class Place(NamedTuple):
    """Where a buffer's pointer is, and where it starts and stops, in bytes from the structure."""

    name: str
    pointer: int
    start: int
    stop: int


class Workspace(NamedTuple):
    places: list[Place]
    pointers: Array  # a row for each buffer: where its pointer is, in words, and its start
    size: int  # in bytes, with room to move the whole to a cache line


def _buffers(
    layout: type[Struct], sizes: object, path: str, origin: int
) -> Iterator[tuple[str, int, int]]:
    """Yield the name of each buffer, the offset of its pointer, and its length in bytes."""
    for name, annotation in layout.__annotations__.items():
        declared = declarations_of(layout)[name]
        offset = origin + getattr(layout, name).offset
        if isinstance(declared, Buffer):
            yield path + name, offset, declared.length(sizes) * item_bytes(annotation)
        elif nested := nested_struct(annotation):
            yield from _buffers(nested, sizes, f"{path}{name}.", offset)


def _next_line(offset: int) -> int:
    return (offset + LINE - 1) // LINE * LINE


def plan_workspace(layout: type[Struct], sizes: object, gap: int = 0) -> Workspace:
    """Place the buffers of a structure after it, for a job of these `Sizes`.

    `gap` bytes are left before each buffer and after the last, so that a test can see an overrun.
    """
    places = []
    free = ctypes.sizeof(layout)
    for name, pointer, length in _buffers(layout, sizes, "", 0):
        start = _next_line(free + gap)
        free = start + length
        places.append(Place(name, pointer, start, free))
    rows = [(place.pointer // WORD_BYTES, place.start) for place in places]
    pointers = np.array(rows, dtype=np.int64)
    return Workspace(places, pointers, free + gap + LINE)
