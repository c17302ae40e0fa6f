"""Shares the passes of one very long regression among threads. See `machine/stripes.py`."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.linking.linker import entry
from fastbp._kernels.shared_passes import PASSES
from fastbp._run.thread_pool import in_pieces

# The rows of a stripe: a few hundred microseconds of most passes, so that Python's share is small.
STRIPE = 2**16
# A regression is cut into stripes from this many rows on, whatever the number of threads.
LEAST_ROWS = 2 * STRIPE

_Callback = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 8)


class Team:
    """The threads that share a regression's passes.

    `address` is that of the function that the kernels call. An error in it is kept for `check`.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._errors: list[BaseException] = []
        self._callback = _Callback(self._guarded)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def _guarded(self, *arguments: int) -> float:
        try:
            return self._share(*arguments)
        except BaseException as error:  # it cannot pass through a kernel
            self._errors.append(error)
            return np.nan

    def _share(self, number: int, basis_at: int, sums_at: int, count: int, *others: int) -> float:
        """Run pass `number` on each stripe of the rows, and return the sum of what those return.

        `basis_at` is the address of the basis. The stripes' `count` sums are added up and written
        at the address `sums_at`. `others` are the pass's further arguments.
        """
        kernel: Any = entry(PASSES[number])
        whole = Basis.from_address(basis_at)
        others = others[: len(kernel.argtypes) - 2]
        length = whole.stripe or STRIPE
        firsts = range(0, whole.padded, length)
        # A pass may write some rows past its last sum.
        sums = np.zeros((len(firsts), 3 * count + 64))
        returned = np.zeros(len(firsts))

        def run_stripe(i: int) -> None:
            stripe = Basis.from_buffer_copy(whole)
            stripe.team = 0
            stripe.first = firsts[i]
            stripe.padded = min(firsts[i] + length, whole.padded)
            out = sums[i].ctypes.data if count else sums_at
            returned[i] = kernel(ctypes.addressof(stripe), out, *others)

        in_pieces(run_stripe, len(firsts), self._threads)
        with np.errstate(all="ignore"):
            if count:
                ctypes.memmove(sums_at, sums[:, :count].sum(axis=0).tobytes(), 8 * count)
            return float(returned.sum())

    def check(self) -> None:
        """Release the callback, and raise the first error that a pass met."""
        self._callback = None  # type: ignore[assignment]
        if self._errors:
            raise self._errors[0]


def copier(threads: int) -> Callable[[Array], Array]:
    """Return a function that copies a long array on several threads, a stripe at a time.

    Most of a copy's time goes to touching fresh pages of memory, which threads can do together.
    """

    def copy(array: Array) -> Array:
        copied = np.empty_like(array)

        def copy_stripe(i: int) -> None:
            copied[i * STRIPE : (i + 1) * STRIPE] = array[i * STRIPE : (i + 1) * STRIPE]

        in_pieces(copy_stripe, -(-len(array) // STRIPE), threads)
        return copied

    return copy
