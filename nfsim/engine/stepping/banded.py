"""Gaussian elimination with row exchanges, for a complex matrix whose entries lie in a band.

Complex numbers are pairs of floats. With a half-width b, row i keeps the columns from i - b to i + 2b, since
exchanges widen the band above the diagonal. Factoring takes about 2 n b^2 products, and solving 3 n b.
"""

import numpy as np

from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.records import Floats, Integers, Record, floats


class BandMatrix(Record):
    size: int
    half_width: int
    #: After `factor`: the multipliers below the diagonal, the upper factor above, and 1 / pivot on it.
    entries: Floats
    #: The row with which each was exchanged.
    exchanges: Integers


def new_band_matrix(size: int, half_width: int) -> BandMatrix:
    return BandMatrix(
        size=size,
        half_width=half_width,
        entries=floats(2 * size * (3 * half_width + 1)),
        exchanges=np.zeros(size, dtype=np.int64),
    )


@inline
def read(pairs: Floats, index: int) -> complex:
    return complex(pairs[2 * index], pairs[2 * index + 1])


@inline
def write(pairs: Floats, index: int, value: complex) -> None:
    pairs[2 * index], pairs[2 * index + 1] = value.real, value.imag


@inline
def place(half_width: int, row: int, column: int) -> int:
    return row * 3 * half_width + column + half_width


@inline
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@inline
def factor(matrix: BandMatrix) -> None:
    """In place. A singular matrix leaves numbers that are not finite."""
    n, b, a = matrix.size, matrix.half_width, matrix.entries
    for k in range(n):
        rows_end, columns_end, best = min(n, k + b + 1), min(n, k + 2 * b + 1), k
        for i in range(k + 1, rows_end):
            if _size(read(a, place(b, i, k))) > _size(read(a, place(b, best, k))):
                best = i
        matrix.exchanges[k] = best
        if best != k:
            for j in range(k, columns_end):
                upper = read(a, place(b, k, j))
                write(a, place(b, k, j), read(a, place(b, best, j)))
                write(a, place(b, best, j), upper)
        pivot = read(a, place(b, k, k))
        scale = 1.0 / _size(pivot)  # so that no square overflows
        real, imaginary = pivot.real * scale, pivot.imag * scale
        inverse = complex(real, -imaginary) * (scale / (real * real + imaginary * imaginary))
        write(a, place(b, k, k), inverse)
        for i in range(k + 1, rows_end):
            multiplier = read(a, place(b, i, k)) * inverse
            write(a, place(b, i, k), multiplier)
            if _size(multiplier) != 0.0:
                for j in range(k + 1, columns_end):
                    write(a, place(b, i, j), read(a, place(b, i, j)) - multiplier * read(a, place(b, k, j)))


@inline
def solve(matrix: BandMatrix, x: Floats) -> None:
    """With a factored matrix: `x` holds the right side, and then the solution."""
    n, b, a = matrix.size, matrix.half_width, matrix.entries
    for k in range(n):
        value = read(x, matrix.exchanges[k])
        write(x, matrix.exchanges[k], read(x, k))
        write(x, k, value)
        for i in range(k + 1, min(n, k + b + 1)):
            write(x, i, read(x, i) - read(a, place(b, i, k)) * value)
    for k in range(n - 1, -1, -1):
        value = read(x, k)
        for j in range(k + 1, min(n, k + 2 * b + 1)):
            value -= read(a, place(b, k, j)) * read(x, j)
        write(x, k, value * read(a, place(b, k, k)))
