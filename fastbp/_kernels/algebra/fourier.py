"""Circular convolution by fast Fourier transforms of a power of two.

The forward transform leaves its frequencies in scrambled order and the backward one takes them
so, which saves the unscrambling. A stage pairs the points that are `half` apart.
"""

from fastbp._kernels.algebra.state import (
    IMAG_2,
    IMAG_4,
    REAL_2,
    REAL_4,
    SIGNS_1,
    SIGNS_2,
    SIGNS_4,
    Complex,
    Cosine,
)
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, remainder, sin_pi
from fastbp._kernels.machine.memory import load_eight, load_parts, store, store_parts
from fastbp._kernels.machine.shuffles import counting, permutation
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula

# Stages within this many points run back to back, while those are in the first-level cache.
CACHED = 512

swap_fours = permutation(lambda lane, lanes: lane ^ 4)
swap_twos = permutation(lambda lane, lanes: lane ^ 2)
swap_ones = permutation(lambda lane, lanes: lane ^ 1)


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


@formula
def forward(ar: Number, ai: Number, br: Number, bi: Number, wr: Number, wi: Number) -> Number:
    """a + b and (a - b) w, each as its real and its imaginary part."""
    return ar + br, ai + bi, *times(ar - br, ai - bi, wr, wi)


@formula
def backward(ar: Number, ai: Number, br: Number, bi: Number, wr: Number, wi: Number) -> Number:
    """The inverse of `forward`, times two."""
    br, bi = times_conjugate(br, bi, wr, wi)
    return ar + br, ai + bi, ar - br, ai - bi


@kernel
def one_stage(
    points: Out[Complex], start: int, size: int, half: int, roots: Complex, back: int
) -> None:
    real, imag, root_real, root_imag = points.real, points.imag, roots.real, roots.imag
    for first in range(start, start + size, 2 * half):
        for k in range(0, half, 8):
            ar, ai = load_parts(real, imag, first + k)
            br, bi = load_parts(real, imag, first + k + half)
            wr, wi = load_parts(root_real, root_imag, half + k)
            if back:
                ar, ai, br, bi = backward(ar, ai, br, bi, wr, wi)
            else:
                ar, ai, br, bi = forward(ar, ai, br, bi, wr, wi)
            store_parts(real, imag, first + k, ar, ai)
            store_parts(real, imag, first + k + half, br, bi)


@kernel
def two_stages(
    points: Out[Complex], start: int, size: int, half: int, roots: Complex, back: int
) -> None:
    """Those of `2 * half` and of `half`, in one pass over the memory."""
    real, imag, root_real, root_imag = points.real, points.imag, roots.real, roots.imag
    for first in range(start, start + size, 4 * half):
        for k in range(0, half, 8):
            i = first + k
            ar, ai = load_parts(real, imag, i)
            br, bi = load_parts(real, imag, i + half)
            cr, ci = load_parts(real, imag, i + 2 * half)
            dr, di = load_parts(real, imag, i + 3 * half)
            wr, wi = load_parts(root_real, root_imag, half + k)
            vr, vi = load_parts(root_real, root_imag, 2 * half + k)
            # The root of b and d is that of a and c, a quarter turn on.
            if back:
                ar, ai, br, bi = backward(ar, ai, br, bi, wr, wi)
                cr, ci, dr, di = backward(cr, ci, dr, di, wr, wi)
                ar, ai, cr, ci = backward(ar, ai, cr, ci, vr, vi)
                br, bi, dr, di = backward(br, bi, dr, di, vi, vr * -1.0)
            else:
                ar, ai, cr, ci = forward(ar, ai, cr, ci, vr, vi)
                br, bi, dr, di = forward(br, bi, dr, di, vi, vr * -1.0)
                ar, ai, br, bi = forward(ar, ai, br, bi, wr, wi)
                cr, ci, dr, di = forward(cr, ci, dr, di, wr, wi)
            store_parts(real, imag, i, ar, ai)
            store_parts(real, imag, i + half, br, bi)
            store_parts(real, imag, i + 2 * half, cr, ci)
            store_parts(real, imag, i + 3 * half, dr, di)


@kernel
def split_stages(points: Out[Complex], start: int, size: int, least: int, roots: Complex) -> None:
    """Forward stages on `size` points from `start`, until runs of `least` are left."""
    run = size
    while run >= 4 * least:
        run >>= 2
        two_stages(points, start, size, run, roots, 0)
    if run > least:
        one_stage(points, start, size, least, roots, 0)


@kernel
def join_stages(points: Out[Complex], start: int, size: int, least: int, roots: Complex) -> None:
    run = least
    while 4 * run <= size:
        two_stages(points, start, size, run, roots, 1)
        run <<= 2
    if run < size:
        one_stage(points, start, size, run, roots, 1)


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
    filter_real, filter_imag = cosine.filter, cosine.filter + cosine.size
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
def find_roots(cosine: Out[Cosine]) -> None:
    """The roots of unity of each stage up to `cosine.size`. Those of a smaller size are kept."""
    inner = cosine.inner
    for lane in range(8):
        inner[SIGNS_4 + lane] = -1.0 if lane & 4 else 1.0
        inner[SIGNS_2 + lane] = -1.0 if lane & 2 else 1.0
        inner[SIGNS_1 + lane] = -1.0 if lane & 1 else 1.0
        inner[REAL_4 + lane], inner[IMAG_4 + lane] = clockwise(lane & 3 if lane & 4 else 0, 4.0)
        inner[REAL_2 + lane], inner[IMAG_2 + lane] = clockwise(lane & 1 if lane & 2 else 0, 2.0)
    half = max(cosine.roots_known, 8)
    while half < cosine.size:
        for k in range(0, half, 8):
            real, imag = clockwise(counting(k), half)
            store(cosine.roots.real, half + k, real)
            store(cosine.roots.imag, half + k, imag)
        half <<= 1
    cosine.roots_known = half


@kernel
def convolve(cosine: Out[Cosine]) -> None:
    points, size, roots = cosine.points, cosine.size, cosine.roots
    run = min(size, CACHED)
    split_stages(points, 0, size, run, roots)
    for first in range(0, size, run):
        split_stages(points, first, run, 8, roots)
        split_vectors(points.real + first, points.imag + first, run, cosine.inner)
        filter_vectors(cosine, first, first + run)
        join_stages(points, first, run, 8, roots)
    join_stages(points, 0, size, run, roots)
