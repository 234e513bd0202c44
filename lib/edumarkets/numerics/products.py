"""Products of small or thin matrices.

BLAS copies both matrices into blocks first, which a thin product cannot repay. These loops read
them in place, and keep a tile of the result in registers. Only AVX-512 has enough of those to
beat BLAS, so on other processors only kernels, which cannot call it, use these loops.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import AVX_512, bare_kernel, piece
from edumarkets.numerics.lanes import LANES, aligned, load_part, store, whole
from edumarkets.numerics.tiles import EVEN, TALL, TILE_BYTES, even, tall, three_by_three

FEWEST_CELLS, FEWEST_ROWS = 2_000, 200  # Below these, BLAS is as quick.
BLOCK = 64  # Rows that are made at a time, and stay in the cache.


def stacked_product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` for two stacks of matrices, by whichever way is faster at their shapes."""
    alike = len(left) == len(right) and left.dtype == right.dtype
    if not (alike and right.flags.c_contiguous and _suits(right)):
        return left @ right
    out = np.empty((*left.shape[:2], right.shape[2]))
    return multiply(np.ascontiguousarray(left), right, out)


def arranged(right: Floats) -> Floats:
    """``right`` in the order in memory that `stacked_product` reads fastest."""
    return np.ascontiguousarray(right) if _suits(right) else right


def _suits(right: Floats) -> bool:
    inner, columns = right.shape[-2:]
    sized = columns >= LANES and inner * columns >= FEWEST_CELLS
    return AVX_512 and sized and right.ndim == 3 and right.dtype == float


def cross_products(by_type: Floats, by_place: Floats, scale: Floats) -> Floats:
    """X'X, where X has a row ``by_type[g, k] * by_place[g, l] * scale[g, k, l]`` for each cell."""
    (segments, types, places), columns = scale.shape, by_type.shape[-1]
    fits = by_type.shape[:2] == (segments, types) and by_place.shape == (segments, places, columns)
    if not fits or columns <= LANES or scale.size < FEWEST_ROWS:
        rows = (by_type[:, :, None] * by_place[:, None] * scale[..., None]).reshape(-1, columns)
        return rows.T @ rows
    block, sums = aligned((BLOCK, whole(columns))), aligned((whole(columns),) * 2)
    sums[:] = 0
    by_type, by_place, scale = (np.ascontiguousarray(x, float) for x in (by_type, by_place, scale))
    _cross_products(by_type, by_place, scale, block, sums)
    return mirrored(sums[:columns, :columns])


def multiply(left: Floats, right: Floats, out: Floats) -> Floats:
    """``left @ right``, written to ``out``. Rows of the last two must be contiguous.

    They may be stacks of matrices, for which ``left`` is a stack too, or one matrix.
    """
    if not AVX_512:
        return np.matmul(left, right, out=out)
    _run(left, right, out, add=False, lower=False)
    return out


def add_products(left: Floats, right: Floats, out: Floats, lower: bool = False) -> None:
    """Add ``left.T @ right`` to ``out``; if ``lower``, only its lower triangle is sure to be."""
    if AVX_512:
        _run(left.T, right, out, add=True, lower=lower)
    else:
        out += left.T @ right


def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix with this lower triangle."""
    rows = np.arange(len(lower))
    return np.where(rows[:, None] >= rows, lower, lower.T)


def _run(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """The loop checks nothing, so this does."""
    left, right, out = [array[None] if array.ndim == 2 else array for array in (left, right, out)]
    (stacks, rows, inner), columns = left.shape, out.shape[2]
    if (
        right.shape != (len(out), inner, columns)
        or out.shape[1] != rows
        or stacks not in (1, len(out))
    ):
        raise ValueError(f"Shapes {left.shape} and {right.shape} have no product of {out.shape}.")
    if not left.dtype == right.dtype == out.dtype:
        raise ValueError("The matrices of a product must have one precision.")
    strided = not right.strides[2] == out.strides[2] == out.itemsize
    if strided and columns > 1 and right.size and out.size:
        raise ValueError("The rows of a product and of its right factor must be contiguous.")
    in_order = left.flags.c_contiguous and right.flags.c_contiguous and out.flags.c_contiguous
    _entry(out.dtype, in_order and out.dtype == float)(left, right, out, add, lower)


@cache
def _entry(dtype: np.dtype, in_order: bool) -> Callable[..., None]:
    """numba would compile a version for each mix of layouts. Known strides are a fifth faster."""
    stack = types.Array(numba.from_dtype(dtype), 3, "C" if in_order else "A")
    loop: Any = _products
    return loop.compile((stack, stack, stack, types.boolean, types.boolean))


@bare_kernel
def _products(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    rows = out.shape[1]
    for n in range(len(out)):
        if -rows % 8 <= -rows % 9:
            square_product(left[n if len(left) > 1 else 0], right[n], out[n], add, lower)
        else:
            product(left[n if len(left) > 1 else 0], right[n], out[n], add, lower)


@piece
def product(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """`multiply` or `add_products`, for other kernels."""
    for j in range(0, out.shape[1], TILE_BYTES // out.itemsize):
        for i in range(j if lower else 0, len(out), TALL):
            tall(left, right, out, i, j, add)


@piece
def square_product(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """`product`, for rows that come in eights."""
    for j in range(0, out.shape[1], TILE_BYTES // out.itemsize):
        for i in range(j if lower else 0, len(out), EVEN):
            even(left, right, out, i, j, add)


@piece
def dots(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """Like `product`, for ``left @ right.T`` with a few long rows, padded to whole lanes."""
    rows, columns = out.shape
    for i in range(0, rows, 3):
        for j in range(0, min(i + 1, columns) if lower else columns, 3):
            sums = three_by_three(left, right, i, j)
            for n in range(9):
                row, column = np.uintp(i + n // 3), np.uintp(j + n % 3)
                if row < rows and column < columns:
                    out[row, column] = (out[row, column] if add else 0) + sums[n]


@bare_kernel
def add_lower(block: Floats, count: int, sums: Floats) -> None:
    """Adds X'X to the lower triangle of ``sums``, where X is the first ``count`` rows."""
    square_product(block[:count].T, block[:count], sums, True, True)


@bare_kernel
def _cross_products(
    by_type: Floats, by_place: Floats, scale: Floats, block: Floats, sums: Floats
) -> None:
    (segments, types, places), filled = scale.shape, 0
    for g in range(segments):
        for k in range(types):
            for n in range(places):
                for j in range(0, block.shape[1], LANES):
                    both = load_part(by_type, g, k, j) * load_part(by_place, g, n, j)
                    store(both * scale[g, k, n], block, filled, j)
                filled += 1
                if filled == BLOCK:
                    add_lower(block, filled, sums)
                    filled = 0
    add_lower(block, filled, sums)
