"""Circular convolution by fast Fourier transforms of a power of two.

The forward transform leaves its frequencies in scrambled order and the backward one takes them
so, which saves the unscrambling. A stage pairs the points that are `half` apart.
"""

import math

import numpy as np

from fastbp._kernels.algebra.state import Complex, Cosine
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import remainder, sin_pi
from fastbp._kernels.machine.memory import load_parts, store, store_each, store_parts, tuple_loader
from fastbp._kernels.machine.shuffles import counting, transposed
from fastbp._kernels.machine.structs import Out
from fastbp._kernels.machine.tracing import Number, formula

# Stages within this many points run back to back, while those are in the first-level cache.
CACHED = 512
# The last six stages are done in the registers, on a square of eight vectors of eight points.
SQUARE = 64

load_square = tuple_loader(8, 8, lambda pointer: 8)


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


def _short_transform(points: list[Number]) -> list[Number]:
    """Of up to eight pairs of a real and an imaginary part, with the frequencies in order."""
    count = len(points)
    if count == 1:
        return points
    evens, odds = _short_transform(points[::2]), _short_transform(points[1::2])
    sums, differences = [], []
    for k, ((ar, ai), (br, bi)) in enumerate(zip(evens, odds, strict=True)):
        eighths = 8 * k // count  # of a turn, clockwise
        if eighths & 2:
            br, bi = bi, -br
        if eighths & 1:
            br, bi = (br + bi) * math.sqrt(0.5), (bi - br) * math.sqrt(0.5)
        sums.append((ar + br, ai + bi))
        differences.append((ar - br, ai - bi))
    return sums + differences


@formula
def square_transform(real: Number, imag: Number) -> Number:
    """Down the columns of a square, and then along its rows."""
    rows = _short_transform(list(zip(real, imag, strict=True)))
    for k in range(1, 8):
        roots = np.exp(-2j * math.pi * k * np.arange(8) / SQUARE)
        a, b = rows[k]
        rows[k] = times(a, b, roots.real, roots.imag)
    real, imag = map(transposed, zip(*rows, strict=True))
    return tuple(zip(*_short_transform(list(zip(real, imag, strict=True))), strict=True))


@formula
def times_each(real: Number, imag: Number, by_real: Number, by_imag: Number) -> Number:
    return tuple(zip(*map(times, real, imag, by_real, by_imag), strict=True))


@kernel
def filter_squares(cosine: Out[Cosine], first: int, last: int, planning: int) -> None:
    """Transform, multiply by the filter, and go back. A plan keeps the transform as the filter."""
    for i in range(first, last, SQUARE):
        real, imag = cosine.points.real + i, cosine.points.imag + i
        filter_real, filter_imag = cosine.filter + i, cosine.filter + (cosine.size + i)
        a, b = square_transform(load_square(real), load_square(imag))
        if planning:
            store_each(filter_real, 8, a)
            store_each(filter_imag, 8, b)
            continue
        a, b = times_each(a, b, load_square(filter_real), load_square(filter_imag))
        b, a = square_transform(b, a)  # with the parts swapped, it is its own inverse
        store_each(real, 8, a)
        store_each(imag, 8, b)


@kernel
def find_roots(cosine: Out[Cosine]) -> None:
    """The roots of unity of each stage up to `cosine.size`. Those of a smaller size are kept."""
    half = max(cosine.roots_known, SQUARE)
    while half < cosine.size:
        for k in range(0, half, 8):
            real, imag = clockwise(counting(k), half)
            store(cosine.roots.real, half + k, real)
            store(cosine.roots.imag, half + k, imag)
        half <<= 1
    cosine.roots_known = half


@kernel
def convolve(cosine: Out[Cosine], planning: int) -> None:
    """All but the first forward stage and the last backward one, which the caller takes."""
    points, half, roots = cosine.points, cosine.half, cosine.roots
    run = min(half, CACHED)
    for start in range(0, cosine.size, half):
        split_stages(points, start, half, run, roots)
        for first in range(start, start + half, run):
            split_stages(points, first, run, SQUARE, roots)
            filter_squares(cosine, first, first + run, planning)
            join_stages(points, first, run, SQUARE, roots)
        join_stages(points, start, half, run, roots)
