"""The DCT-II of two columns at once, of any length, in time n log n.

Makhoul's reordering makes it a Fourier transform of the same length, and Bluestein's chirp makes
that a convolution. One column is the real part, and the other the imaginary.
"""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.fourier import (
    clockwise,
    convolve,
    find_roots,
    one_stage,
    times,
    times_conjugate,
)
from fastbp._kernels.algebra.state import LEAST_SIZE, Cosine
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, where
from fastbp._kernels.machine.memory import (
    load_eight,
    load_parts,
    load_wide,
    store,
    store_parts,
    whole_pads,
)
from fastbp._kernels.machine.shuffles import before, counting, permutation
from fastbp._kernels.machine.structs import PAD, Doubles, Out

reverse = permutation(lambda lane, lanes: lanes - 1 - lane)
evens = permutation(lambda lane, lanes: 2 * lane, PAD // 2)
odds_reversed = permutation(lambda lane, lanes: PAD - 1 - 2 * lane, PAD // 2)


@kernel
def use_tables(cosine: Out[Cosine], n: int, tables: Doubles) -> None:
    """`tables` has room for four times the size of the convolution."""
    size = LEAST_SIZE
    while size < 2 * n:
        size <<= 1
    cosine.n, cosine.size, cosine.half = n, size, size >> 1
    cosine.chirp, cosine.finish, cosine.filter = tables, tables + size, tables + 2 * size


@kernel
def fill_tables(cosine: Out[Cosine]) -> None:
    n, size, half, chirp, finish = cosine.n, cosine.size, cosine.half, cosine.chirp, cosine.finish
    if cosine.roots_known < size:
        find_roots(cosine)
    for i in range(0, half, 8):
        k = counting(i)
        real, imag = clockwise(k * k, n)
        store_parts(chirp, chirp + half, i, real, imag)
        real, imag = clockwise(fma(k + k, k, k), 2 * n)
        store_parts(finish, finish + half, i, real, imag)
    filter_real, filter_imag = cosine.points.real, cosine.points.imag
    fill(filter_real, n, size, 0.0)
    fill(filter_imag, n, size, 0.0)
    for i in range(n):
        mirror = (size - i) & (size - 1)
        filter_real[i] = filter_real[mirror] = chirp[i]
        filter_imag[i] = filter_imag[mirror] = -chirp[half + i]
    one_stage(cosine.points, 0, size, half, cosine.roots, 0)
    convolve(cosine, 1)


@kernel
def reorder(column: Doubles, n: int, size: int, out: Out[Doubles]) -> None:
    """The even rows, then the odd ones from last to first, then zeros."""
    whole = n & -PAD
    for i in range(0, whole, PAD):
        store(out, i >> 1, evens(load_wide(column, i)))
        store(out, n - ((i + PAD) >> 1), odds_reversed(load_wide(column, i)))
    for i in range(whole, n):
        out[n - 1 - (i >> 1) if i & 1 else i >> 1] = column[i]
    fill(out, n, size, 0.0)


@kernel
def cosine_transform(
    cosine: Out[Cosine], one: Doubles, other: Doubles, out: Out[Doubles], other_out: Out[Doubles]
) -> None:
    """Frequencies 1 to n - 1 of two columns, zero-padded, and times a factor that is left open."""
    n, half, real, imag = cosine.n, cosine.half, cosine.points.real, cosine.points.imag
    reorder(one, n, half, real)
    reorder(other, n, half, imag)
    chirp, finish, root_real, root_imag = (
        cosine.chirp, cosine.finish, cosine.roots.real + half, cosine.roots.imag + half
    )  # fmt: skip
    # The upper half is all zeros on the way in, and is not wanted on the way out.
    for i in range(0, half, 8):
        a, b = load_parts(real, imag, i)
        a, b = times(a, b, load_eight(chirp, i), load_eight(chirp, half + i))
        store_parts(real, imag, i, a, b)
        a, b = times(a, b, load_eight(root_real, i), load_eight(root_imag, i))
        store_parts(real, imag, half + i, a, b)
    convolve(cosine, 0)
    for i in range(0, n, 8):
        a, b = load_parts(real, imag, half + i)
        a, b = times_conjugate(a, b, load_eight(root_real, i), load_eight(root_imag, i))
        a, b = a + load_eight(real, i), b + load_eight(imag, i)
        a, b = times(a, b, load_eight(finish, i), load_eight(finish, half + i))
        # Into the upper half, so that reading backwards past the start stays inside the buffer.
        store_parts(real, imag, half + i, a, b)
    real, imag = real + half, imag + half
    for i in range(0, whole_pads(n - 1), 8):
        a, b = load_eight(real, i + 1), load_eight(imag, i + 1)
        c, d = reverse(load_eight(real, n - 8 - i)), reverse(load_eight(imag, n - 8 - i))
        inside = before(a, n - 1 - i)
        store(out, i, where(inside, a - d, 0.0))
        store(other_out, i, where(inside, b + c, 0.0))
