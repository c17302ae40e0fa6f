"""Running under a limit on address space, as `ulimit -v` sets. Imports nothing heavy."""

import ctypes
import math
import re

from fastbp._host import address_limit

ADVICE = "name fewer columns, split the file, or allow more memory"
# With less, the libraries cannot load, and OpenBLAS may try for ever.
_LEAST_TO_START = 700 * 10**6
_M_ARENA_MAX = -8
_SHORTAGE = re.compile(r"alloc|memory|thread|temporarily unavailable|shared object", re.IGNORECASE)


def check_limit() -> None:
    if (limit := address_limit()) < _LEAST_TO_START:
        raise MemoryError(f"the limit of {limit / 1e6:,.0f} MB is too low for fastbp to start")


def spare_address_space() -> None:
    """Stop the C library from setting 64 MB aside for every thread."""
    if address_limit() < math.inf and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)


def tells_of_shortage(message: str) -> bool:
    return _SHORTAGE.search(message) is not None


def is_shortage(error: BaseException) -> bool:
    """Whether memory ran out. Under a limit, a failure to load or to start a thread counts."""
    if isinstance(error, MemoryError):
        return True
    unforeseen = not isinstance(error, ValueError | TypeError | OSError | ImportError)
    loading = isinstance(error, OSError | ImportError) and tells_of_shortage(str(error))
    return address_limit() < math.inf and (unforeseen or loading)
