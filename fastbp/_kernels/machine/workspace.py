"""Places a structure and all its declared buffers in one scratch array. Needs no Numba."""

import ctypes
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._kernels.machine.structs import Buffer, item_bytes, struct_of

LINE = 64  # bytes; every buffer starts on a cache line


class Place(NamedTuple):
    """All in bytes from the start of the structure."""

    name: str
    pointer: int
    start: int
    stop: int


class Workspace(NamedTuple):
    places: list[Place]
    pointers: Array  # a row for each buffer: where its pointer is, in words, and its start
    size: int  # in bytes, with room to move the whole to a cache line


def _buffers(layout: Any, sizes: Any, path: str, origin: int) -> Iterator[tuple[str, int, int]]:
    """The name of each buffer, where its pointer is, and its bytes."""
    for name, annotation in layout.__annotations__.items():
        declared = layout._declared[name]
        offset = origin + getattr(layout, name).offset
        if isinstance(declared, Buffer):
            yield path + name, offset, declared.length(sizes) * item_bytes(annotation)
        elif struct_of(annotation) is annotation:
            yield from _buffers(annotation, sizes, f"{path}{name}.", offset)


def plan_workspace(layout: Any, sizes: Any, gap: int = 0) -> Workspace:
    """`gap` bytes are left before each buffer and after the last, for a test to watch."""
    places = []
    free = ctypes.sizeof(layout)
    for name, pointer, length in _buffers(layout, sizes, "", 0):
        start = (free + gap + LINE - 1) & -LINE
        free = start + length
        places.append(Place(name, pointer, start, free))
    pointers = np.array([(place.pointer // 8, place.start) for place in places], dtype=np.int64)
    return Workspace(places, pointers, free + gap + LINE)
