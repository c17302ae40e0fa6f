"""How the structures that Python and the kernels share are declared. Needs no Numba."""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

# Columns are zero-padded to a multiple of this, so that no loop has a scalar tail.
PAD = 16
# Rows handled at a time, so that the several loops over them stay in the first-level cache.
BLOCK = 256
# Rows handled at a time for regressions in the lanes, where each row is a vector.
TILE_BLOCK = 64
# The elements set aside for one number of each regression in the lanes, on any processor.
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
# Every field takes a whole number of words.
WORD_BYTES = 8
_ITEM_BYTES = {"float64": 8, "int64": 8, "float32": 4, "int32": 4, "uint8": 1}


class Buffer(NamedTuple):
    length: Callable[[Any], int]


class Inline(NamedTuple):
    length: int


def buffer(length: Callable[[Any], int]) -> Any:
    """Declare that a pointer has scratch memory to itself, of `length(sizes)` elements."""
    return Buffer(length)


def inline(length: int) -> Any:
    """Declare that a pointer's elements lie inside the structure."""
    return Inline(length)


def marks(annotation: object) -> tuple[str, ...]:
    """Return the words that an annotation such as `Out[Doubles]` carries."""
    return get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()


def struct_of(annotation: object) -> type[Struct] | None:
    """Return the structure that an annotation refers to, or None if it refers to none."""
    while get_origin(annotation) in (Annotated, list):
        annotation = get_args(annotation)[0]
    return annotation if isinstance(annotation, type) and issubclass(annotation, Struct) else None


def nested_struct(annotation: object) -> type[Struct] | None:
    """Return the structure if a field holds it whole, and None for a pointer or a number."""
    layout = struct_of(annotation)
    return layout if layout is annotation else None


def declarations_of(layout: type[Struct]) -> dict[str, object]:
    """Return what each field was assigned in the class's body, such as a `Buffer`, or None."""
    return vars(layout)["_declared"]


def item_bytes(annotation: object) -> int:
    layout = struct_of(annotation)
    return ctypes.sizeof(layout) if layout else _ITEM_BYTES[marks(annotation)[0]]


def _storage(annotation: object, declared: object) -> type:
    """Return the C type of a field. Pointers and integers are both held as words."""
    if isinstance(declared, Inline):
        return ctypes.c_int64 * (declared.length * item_bytes(annotation) // WORD_BYTES)
    if "lanes" in marks(annotation):
        return ctypes.c_int64 * (CELL * item_bytes(annotation) // WORD_BYTES)
    if layout := nested_struct(annotation):
        return layout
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
