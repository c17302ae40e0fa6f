"""The DCT-II of two columns at once, of any length, in time n log n.

Makhoul's reordering makes it a Fourier transform of the same length, and Bluestein's chirp makes
that a convolution, which transforms of a power of two compute. One column is the real part and
the other the imaginary. The forward transform leaves its frequencies in scrambled order and the
backward one takes them so, which saves the unscrambling.
"""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import Complex, Cosine
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, remainder, sin_pi, where
from fastbp._kernels.machine.memory import load_eight, store
from fastbp._kernels.machine.shuffles import before, counting, permutation
from fastbp._kernels.machine.structs import PAD, Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula

# Stages within this many points run back to back, while those are in the first-level cache.
CACHED = 1024
# For the stages inside a vector, `Cosine.inner` has eight numbers at each of these places.
SIGNS_4, SIGNS_2, SIGNS_1, REAL_4, IMAG_4, REAL_2, IMAG_2 = range(0, 56, 8)

swap_fours = permutation(lambda lane, lanes: lane ^ 4)
swap_twos = permutation(lambda lane, lanes: lane ^ 2)
swap_ones = permutation(lambda lane, lanes: lane ^ 1)
reverse = permutation(lambda lane, lanes: lanes - 1 - lane)


@formula
def times(real: Number, imag: Number, by_real: Number, by_imag: Number) -> Number:
    return real * by_real - imag * by_imag, real * by_imag + imag * by_real


@formula
def times_conjugate(real: Number, imag: Number, by_real: Number, by_imag: Number) -> Number:
    return times(real, imag, by_real, -by_imag)


@formula
def clockwise(numerator: Number, denominator: Number) -> Number:
    """exp(-i pi numerator / denominator), for whole numbers of any size."""
    half_turns = remainder(numerator, 2.0 * denominator) / denominator
    return sin_pi(half_turns + 0.5), -sin_pi(half_turns)


@kernel
def split(real: Out[Doubles], imag: Out[Doubles], size: int, half: int, roots: Complex) -> None:
    """One forward stage, on pairs of points that are `half` apart."""
    root_real, root_imag = roots.real + half, roots.imag + half
    for first in range(0, size, 2 * half):
        for k in range(0, half, 8):
            i, j = first + k, first + half + k
            a, b, c, d = (
                load_eight(real, i),
                load_eight(imag, i),
                load_eight(real, j),
                load_eight(imag, j),
            )
            store(real, i, a + c)
            store(imag, i, b + d)
            c, d = times(a - c, b - d, load_eight(root_real, k), load_eight(root_imag, k))
            store(real, j, c)
            store(imag, j, d)


@kernel
def join(real: Out[Doubles], imag: Out[Doubles], size: int, half: int, roots: Complex) -> None:
    """The inverse of `split`, times two."""
    root_real, root_imag = roots.real + half, roots.imag + half
    for first in range(0, size, 2 * half):
        for k in range(0, half, 8):
            i, j = first + k, first + half + k
            a, b, c, d = (
                load_eight(real, i),
                load_eight(imag, i),
                load_eight(real, j),
                load_eight(imag, j),
            )
            c, d = times_conjugate(c, d, load_eight(root_real, k), load_eight(root_imag, k))
            store(real, i, a + c)
            store(imag, i, b + d)
            store(real, j, a - c)
            store(imag, j, b - d)


@kernel
def split_vectors(real: Out[Doubles], imag: Out[Doubles], size: int, inner: Doubles) -> None:
    """The last three forward stages, whose pairs lie within a vector."""
    for i in range(0, size, 8):
        a, b, signs = load_eight(real, i), load_eight(imag, i), load_eight(inner, SIGNS_4)
        a, b = fma(a, signs, swap_fours(a)), fma(b, signs, swap_fours(b))
        a, b = times(a, b, load_eight(inner, REAL_4), load_eight(inner, IMAG_4))
        signs = load_eight(inner, SIGNS_2)
        a, b = fma(a, signs, swap_twos(a)), fma(b, signs, swap_twos(b))
        a, b = times(a, b, load_eight(inner, REAL_2), load_eight(inner, IMAG_2))
        signs = load_eight(inner, SIGNS_1)
        store(real, i, fma(a, signs, swap_ones(a)))
        store(imag, i, fma(b, signs, swap_ones(b)))


@kernel
def filter_vectors(cosine: Out[Cosine], first: int, last: int) -> None:
    """Multiply by the filter, and undo `split_vectors`."""
    real, imag, inner = cosine.points.real, cosine.points.imag, cosine.inner
    filter_real, filter_imag = cosine.filter.real, cosine.filter.imag
    for i in range(first, last, 8):
        a, b, signs = load_eight(real, i), load_eight(imag, i), load_eight(inner, SIGNS_1)
        a, b = times(a, b, load_eight(filter_real, i), load_eight(filter_imag, i))
        a, b = fma(a, signs, swap_ones(a)), fma(b, signs, swap_ones(b))
        a, b = times_conjugate(a, b, load_eight(inner, REAL_2), load_eight(inner, IMAG_2))
        signs = load_eight(inner, SIGNS_2)
        a, b = fma(a, signs, swap_twos(a)), fma(b, signs, swap_twos(b))
        a, b = times_conjugate(a, b, load_eight(inner, REAL_4), load_eight(inner, IMAG_4))
        signs = load_eight(inner, SIGNS_4)
        store(real, i, fma(a, signs, swap_fours(a)))
        store(imag, i, fma(b, signs, swap_fours(b)))


@kernel
def split_stages(points: Out[Complex], first: int, size: int, least: int, roots: Complex) -> None:
    """Forward stages on `size` points from `first`, until runs of `least` are left."""
    half = size >> 1
    while half >= least:
        split(points.real + first, points.imag + first, size, half, roots)
        half >>= 1


@kernel
def join_stages(points: Out[Complex], first: int, size: int, least: int, roots: Complex) -> None:
    half = least
    while half < size:
        join(points.real + first, points.imag + first, size, half, roots)
        half <<= 1


@kernel
def find_roots(cosine: Out[Cosine]) -> None:
    """The roots of unity of each stage up to `cosine.size`. Those of a smaller size are kept."""
    inner = cosine.inner
    for lane in range(8):
        inner[SIGNS_4 + lane] = -1.0 if lane & 4 else 1.0
        inner[SIGNS_2 + lane] = -1.0 if lane & 2 else 1.0
        inner[SIGNS_1 + lane] = -1.0 if lane & 1 else 1.0
        inner[REAL_4 + lane], inner[IMAG_4 + lane] = clockwise(lane & 3 if lane & 4 else 0, 4.0)
        inner[REAL_2 + lane], inner[IMAG_2 + lane] = clockwise(lane & 1 if lane & 2 else 0, 2.0)
    half = cosine.roots_known if cosine.roots_known else 8
    while half < cosine.size:
        for k in range(0, half, 8):
            real, imag = clockwise(counting(k), half)
            store(cosine.roots.real, half + k, real)
            store(cosine.roots.imag, half + k, imag)
        half <<= 1
    cosine.roots_known = half


@kernel
def plan_cosine(cosine: Out[Cosine], n: int) -> None:
    size = 2 * PAD
    while size < 2 * n:
        size <<= 1
    cosine.n, cosine.size = n, size
    if cosine.roots_known < size:
        find_roots(cosine)
    for i in range(0, n, 8):
        k = counting(i)
        real, imag = clockwise(k * k, n)
        store(cosine.chirp.real, i, real)
        store(cosine.chirp.imag, i, imag)
        real, imag = clockwise(fma(k + k, k, k), 2 * n)
        store(cosine.finish.real, i, real)
        store(cosine.finish.imag, i, imag)
    filter_real, filter_imag = cosine.filter.real, cosine.filter.imag
    fill(filter_real, n, size, 0.0)
    fill(filter_imag, n, size, 0.0)
    for i in range(n):
        mirror = (size - i) & (size - 1)
        filter_real[i] = filter_real[mirror] = cosine.chirp.real[i]
        filter_imag[i] = filter_imag[mirror] = -cosine.chirp.imag[i]
    split_stages(cosine.filter, 0, size, 8, cosine.roots)
    split_vectors(filter_real, filter_imag, size, cosine.inner)


@kernel
def convolve(cosine: Out[Cosine]) -> None:
    points, size, roots = cosine.points, cosine.size, cosine.roots
    run = size if size < CACHED else CACHED
    split_stages(points, 0, size, run, roots)
    for first in range(0, size, run):
        split_stages(points, first, run, 8, roots)
        split_vectors(points.real + first, points.imag + first, run, cosine.inner)
        filter_vectors(cosine, first, first + run)
        join_stages(points, first, run, 8, roots)
    join_stages(points, 0, size, run, roots)


@kernel
def turn(points: Out[Complex], by: Complex, n: int, offset: int) -> None:
    """Multiply the first n points, and write them `offset` further on."""
    real, imag, by_real, by_imag = points.real, points.imag, by.real, by.imag
    for i in range(0, n, 8):
        a, b = load_eight(real, i), load_eight(imag, i)
        a, b = times(a, b, load_eight(by_real, i), load_eight(by_imag, i))
        store(real, offset + i, a)
        store(imag, offset + i, b)


@kernel
def cosine_transform(
    cosine: Out[Cosine], one: Doubles, other: Doubles, out: Out[Doubles], other_out: Out[Doubles]
) -> None:
    """Frequencies 1 to n - 1 of two columns, zero-padded, and times a factor that is left open."""
    n, size, real, imag = cosine.n, cosine.size, cosine.points.real, cosine.points.imag
    for i in range((n + 1) >> 1):
        real[i], imag[i] = one[2 * i], other[2 * i]
    for i in range(n >> 1):
        real[n - 1 - i], imag[n - 1 - i] = one[2 * i + 1], other[2 * i + 1]
    fill(real, n, size, 0.0)
    fill(imag, n, size, 0.0)
    turn(cosine.points, cosine.chirp, n, 0)
    convolve(cosine)
    # Into the upper half, so that reading backwards past the start stays inside the buffer.
    turn(cosine.points, cosine.finish, n, size >> 1)
    real, imag = real + (size >> 1), imag + (size >> 1)
    for i in range(0, (n + PAD - 2) & -PAD, 8):
        a, b = load_eight(real, i + 1), load_eight(imag, i + 1)
        c, d = reverse(load_eight(real, n - 8 - i)), reverse(load_eight(imag, n - 8 - i))
        inside = before(a, n - 1 - i)
        store(out, i, where(inside, a - d, 0.0))
        store(other_out, i, where(inside, b + c, 0.0))
