"""Products of small or thin matrices.

BLAS copies both matrices into blocks first, which a thin product cannot repay. These loops read
them in place, and keep a tile of the result in registers. Only AVX-512 has enough of those, so
other processors use BLAS.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from edumarkets.choice.strategic.lanes import (
    AVX_512,
    LANES,
    load,
    load_part,
    piece,
    store_part,
    total,
    zeros,
)
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import kernel

ROWS = 6  # In a tile, which is twice `LANES` wide.


def multiply(left: Floats, right: Floats, out: Floats) -> Floats:
    """``left @ right``, written to ``out``. Rows of the last two must be contiguous."""
    if not AVX_512:
        return np.matmul(left, right, out=out)
    _check(left, right, out)
    _entry(out.dtype)(left, right, out, False, False)
    return out


def add_products(left: Floats, right: Floats, out: Floats, lower: bool = False) -> None:
    """Add ``left.T @ right`` to ``out``; if ``lower``, only its lower triangle is sure to be."""
    if not AVX_512:
        out += left.T @ right
        return
    _check(left.T, right, out)
    _entry(out.dtype)(left.T, right, out, True, lower)


def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix with this lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).T


def _check(left: Floats, right: Floats, out: Floats) -> None:
    """The loop checks nothing."""
    if left.shape[1] != len(right) or out.shape != (len(left), right.shape[1]):
        raise ValueError(f"Shapes {left.shape} and {right.shape} have no product of {out.shape}.")
    if not left.dtype == right.dtype == out.dtype:
        raise ValueError("The matrices of a product must have one precision.")
    for array in (right, out):
        if array.strides[1] != array.itemsize and array.shape[1] > 1 and len(array):
            raise ValueError("The rows of this matrix must be contiguous.")


@cache
def _entry(dtype: np.dtype) -> Callable[..., None]:
    """One compiled version for all strides, where numba would compile one for each layout."""
    matrix = numba.types.Array(numba.from_dtype(dtype), 2, "A")
    loop: Any = _product
    return loop.compile((matrix, matrix, matrix, numba.boolean, numba.boolean))


@piece
def tile(left: Floats, right: Floats, i: int, j: int) -> tuple[Any, ...]:
    """Two lanes of each of `ROWS` rows of a product. Past its end, the last row is repeated."""
    last = len(left) - 1
    i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
    i4, i5 = min(i + 4, last), min(i + 5, last)
    a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = zeros(right)
    for k in range(len(right)):
        a, b = load_part(right, k, j), load_part(right, k, j + LANES)
        x0, x1, x2 = left[np.uintp(i), k], left[np.uintp(i1), k], left[np.uintp(i2), k]
        x3, x4, x5 = left[np.uintp(i3), k], left[np.uintp(i4), k], left[np.uintp(i5), k]
        a0, a1, a2, b0, b1, b2 = (
            a0 + x0 * a,
            a1 + x1 * a,
            a2 + x2 * a,
            b0 + x0 * b,
            b1 + x1 * b,
            b2 + x2 * b,
        )
        a3, a4, a5, b3, b4, b5 = (
            a3 + x3 * a,
            a4 + x4 * a,
            a5 + x5 * a,
            b3 + x3 * b,
            b4 + x4 * b,
            b5 + x5 * b,
        )
    return (a0, b0), (a1, b1), (a2, b2), (a3, b3), (a4, b4), (a5, b5)


@piece
def product(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """`multiply` or `add_products`, for other kernels."""
    for j in range(0, out.shape[1], 2 * LANES):
        for i in range(j if lower else 0, len(out), ROWS):
            sums = tile(left, right, i, j)
            for row in range(min(ROWS, len(out) - i)):
                first, second = sums[row]
                if add:
                    first, second = (
                        first + load_part(out, i + row, j),
                        second + load_part(out, i + row, j + LANES),
                    )
                store_part(first, out, i + row, j)
                store_part(second, out, i + row, j + LANES)


@kernel
def _product(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    product(left, right, out, add, lower)


@piece
def dots(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """Like `product`, for ``left @ right.T`` with a few long rows, padded to whole lanes.

    It takes three rows by three at a time. Past their ends, the last rows are repeated.
    """
    rows, columns = out.shape
    for i in range(0, rows, 3):
        i1, i2 = min(i + 1, rows - 1), min(i + 2, rows - 1)
        for j in range(0, min(i + 1, columns) if lower else columns, 3):
            j1, j2 = min(j + 1, columns - 1), min(j + 2, columns - 1)
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = zeros(out)
            for k in range(0, left.shape[1], LANES):
                a, b, c = load(left, i, k), load(left, i1, k), load(left, i2, k)
                x, y, z = load(right, j, k), load(right, j1, k), load(right, j2, k)
                a0, a1, a2 = a0 + a * x, a1 + a * y, a2 + a * z
                b0, b1, b2 = b0 + b * x, b1 + b * y, b2 + b * z
                c0, c1, c2 = c0 + c * x, c1 + c * y, c2 + c * z
            sums = (
                (total(a0), total(a1), total(a2)),
                (total(b0), total(b1), total(b2)),
                (total(c0), total(c1), total(c2)),
            )
            for row in range(min(3, rows - i)):
                for column in range(min(3, columns - j)):
                    before = out[i + row, j + column] if add else 0
                    out[i + row, j + column] = before + sums[row][column]
