"""How the structures that Python and the kernels share are declared. Needs no Numba."""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

# Columns are zero-padded to a multiple of this, so that no loop has a scalar tail.
PAD = 16
# Rows handled at a time, so that the several loops over them stay in the first-level cache.
BLOCK = 256
# The same for regressions in the lanes, where each row is a vector.
TILE_BLOCK = 64
# The room for one number of each regression in the lanes, however many lanes there are.
CELL = 16

_Kind = TypeVar("_Kind")

# A kernel may write only through the arguments marked so. The compiler checks that.
Out = Annotated[_Kind, "out"]
# An array of structures.
Many = Annotated[list[_Kind], "many"]

# Raw pointers: an array view would cost reference counting and most of the compile time.
Doubles = Annotated[Any, "float64"]
Singles = Annotated[Any, "float32"]
Ints = Annotated[Any, "int64"]
SmallInts = Annotated[Any, "int32"]
Bytes = Annotated[Any, "uint8"]
# In a template, the type that `specialise` is given.
Floats = Annotated[Any, "template"]
# Fields that hold a number for each lane, and are read and written as vectors.
LaneDoubles = Annotated[Any, "float64", "lanes"]
LaneSingles = Annotated[Any, "float32", "lanes"]

Struct = ctypes.Structure
_ITEM_BYTES = {"float64": 8, "int64": 8, "float32": 4, "int32": 4, "uint8": 1}


class Buffer(NamedTuple):
    length: Callable[[Any], int]


class Inline(NamedTuple):
    length: int


def buffer(length: Callable[[Any], int]) -> Any:
    """Declares that a pointer has this many elements of scratch to itself, given the `Sizes`."""
    return Buffer(length)


def inline(length: int) -> Any:
    """Declares that a pointer's elements lie inside the structure."""
    return Inline(length)


def marks(annotation: Any) -> tuple[str, ...]:
    return get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()


def struct_of(annotation: Any) -> Any:
    """The structure that an annotation is about, or None."""
    while get_origin(annotation) in (Annotated, list):
        annotation = get_args(annotation)[0]
    return annotation if isinstance(annotation, type) and issubclass(annotation, Struct) else None


def item_bytes(annotation: Any) -> int:
    layout = struct_of(annotation)
    return ctypes.sizeof(layout) if layout else _ITEM_BYTES[marks(annotation)[0]]


def _storage(annotation: Any, declared: Any) -> Any:
    if isinstance(declared, Inline):
        return ctypes.c_int64 * (declared.length * item_bytes(annotation) // 8)
    if "lanes" in marks(annotation):
        return ctypes.c_int64 * (CELL * item_bytes(annotation) // 8)
    if struct_of(annotation) is annotation:
        return annotation
    return ctypes.c_double if annotation is float else ctypes.c_int64


_Layout = TypeVar("_Layout", bound=type[Struct])


def struct(cls: _Layout) -> _Layout:
    """Lay the annotated fields out in order. A field that is a structure lies inside this one."""
    declared = {name: vars(cls).get(name) for name in cls.__annotations__}
    cls._declared = declared  # type: ignore[attr-defined]
    cls._fields_ = [
        (name, _storage(annotation, declared[name]))
        for name, annotation in cls.__annotations__.items()
    ]
    return cls
