"""Small helpers that every layer uses."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import Any, TypeGuard

from numpy.typing import NDArray

Array = NDArray[Any]


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is needed for this; install fastbp with its "
            f"'{extra}' extra, fastbp[{extra}]"
        ) from error


def special() -> ModuleType:
    """Import `scipy.special` on first use, since it takes longer to import than all of fastbp."""
    return importlib.import_module("scipy.special")


def is_instance(value: object, module: str, *classes: str) -> TypeGuard[Any]:
    """`isinstance` against a library that need not be imported, or even installed.

    A type checker cannot follow a class's name, so it then lets the value have any attribute.
    """
    loaded = sys.modules.get(module)
    if loaded is None:
        return False
    return isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))


def suggest(name: object, known: Iterable[object]) -> str:
    """Return the end of an error message: the nearest known name, or else the first few."""
    folded = {str(option).casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"did you mean {shortlist([folded[close[0]]])}?"
    return f"choose from {shortlist(folded.values())}"


def plain_label(name: object) -> object:
    """Convert NumPy's numbers and text to Python's, which print without their type."""
    if type(name) is tuple:
        return tuple(map(plain_label, name))
    return name.item() if is_instance(name, "numpy", "number", "str_", "bool_") else name


def shortlist(names: Iterable[object], most: int = 10) -> str:
    """List the first few names for a message, and count the rest."""
    listed = [repr(plain_label(name)) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside fastbp, and how far up the stack it is."""
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "fastbp":
        frame = frame.f_back
        depth += 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line."""
    _, depth = caller()
    warnings.warn(message, category, stacklevel=depth)
