"""The weighted Gram matrix of a basis, in tiles that fit the registers."""

from fastbp._kernels.compiler import specialise
from fastbp._kernels.layout import Doubles, Floats, Singles, Work
from fastbp._kernels.simd import add_totals, fma, lanes, like, load


def _add_gram(work: Work, basis: Floats, weights: Floats, count: int) -> None:
    """Add the lower triangle of basis' diag(weights) basis to `work.matrix`."""
    rank, pitch, matrix_pitch = work.rank, work.pitch, work.matrix_pitch
    zero = like(load(weights, 0), 0.0)
    for j in range(0, rank, 4):
        q0 = basis + j * pitch
        q1 = q0 + pitch * (j + 1 < rank)
        q2 = q0 + 2 * pitch * (j + 2 < rank)
        q3 = q0 + 3 * pitch * (j + 3 < rank)
        below = j
        if j + 2 < rank:
            below = j + 4
            a0 = b0 = b1 = c0 = c1 = c2 = d0 = d1 = d2 = d3 = zero
            for i in range(0, count, lanes(basis)):
                weight, x0, x1, x2 = load(weights, i), load(q0, i), load(q1, i), load(q2, i)
                a0 = fma(weight * x0, x0, a0)
                left = weight * x1
                b0, b1 = fma(left, x0, b0), fma(left, x1, b1)
                left = weight * x2
                c0, c1, c2 = fma(left, x0, c0), fma(left, x1, c1), fma(left, x2, c2)
                x3 = load(q3, i)
                left = weight * x3
                d0, d1 = fma(left, x0, d0), fma(left, x1, d1)
                d2, d3 = fma(left, x2, d2), fma(left, x3, d3)
            out = work.matrix + (j * matrix_pitch + j)
            add_totals(out, a0, zero, zero, zero)
            add_totals(out + matrix_pitch, b0, b1, zero, zero)
            add_totals(out + 2 * matrix_pitch, c0, c1, c2, zero)
            add_totals(out + 3 * matrix_pitch, d0, d1, d2, d3)
        for k in range(below, rank, 2):
            upper = basis + k * pitch
            lower = upper + pitch * (k + 1 < rank)
            c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = zero
            for i in range(0, count, lanes(basis)):
                weight = load(weights, i)
                left, right = weight * load(upper, i), weight * load(lower, i)
                x0, x1, x2, x3 = load(q0, i), load(q1, i), load(q2, i), load(q3, i)
                c0, d0 = fma(left, x0, c0), fma(right, x0, d0)
                c1, d1 = fma(left, x1, c1), fma(right, x1, d1)
                c2, d2 = fma(left, x2, c2), fma(right, x2, d2)
                c3, d3 = fma(left, x3, c3), fma(right, x3, d3)
            out = work.matrix + (k * matrix_pitch + j)
            add_totals(out, c0, c1, c2, c3)
            add_totals(out + matrix_pitch, d0, d1, d2, d3)


add_gram = specialise(_add_gram, "64", Doubles)
add_gram32 = specialise(_add_gram, "32", Singles)
