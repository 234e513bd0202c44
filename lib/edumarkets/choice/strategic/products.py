"""Products of small or thin matrices.

BLAS copies both matrices into blocks first, which a thin product cannot repay. These loops read
them in place, and keep a tile of the result in registers. Only AVX-512 has enough of those, so
other processors use BLAS.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils

from edumarkets.choice.strategic.lanes import (
    FUSE,
    LANES,
    Lanes,
    bare_kernel,
    compiled,
    load,
    load_part,
    piece,
    repeated,
    store_part,
    total,
)
from edumarkets.numerics.arrays import Floats

_chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
AVX_512 = "+avx512f" in (binding.get_host_cpu_features().flatten() if _chosen is None else _chosen)
ROWS = 6  # In a tile, which is twice `LANES` wide.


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
    if columns > 1 and right.size and not right.strides[2] == out.strides[2] == out.itemsize:
        raise ValueError("The rows of a product and of its right factor must be contiguous.")
    _entry(out.dtype)(left, right, out, add, lower)


@cache
def _entry(dtype: np.dtype) -> Callable[..., None]:
    """One compiled version for all strides, where numba would compile one for each layout."""
    stack = types.Array(numba.from_dtype(dtype), 3, "A")
    loop: Any = _products
    return loop.compile((stack, stack, stack, types.boolean, types.boolean))


@bare_kernel
def _products(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    for n in range(len(out)):
        product(left[n if len(left) > 1 else 0], right[n], out[n], add, lower)


@piece
def product(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """`multiply` or `add_products`, for other kernels."""
    for j in range(0, out.shape[1], 2 * LANES):
        for i in range(j if lower else 0, len(out), ROWS):
            sums = tile(left, right, i, j)
            for n in range(2 * min(ROWS, len(out) - i)):
                row, column, value = i + n // 2, j + n % 2 * LANES, sums[n]
                store_part(value + load_part(out, row, column) if add else value, out, row, column)


@piece
def dots(left: Floats, right: Floats, out: Floats, add: bool, lower: bool) -> None:
    """Like `product`, for ``left @ right.T`` with a few long rows, padded to whole lanes."""
    rows, columns = out.shape
    for i in range(0, rows, 3):
        for j in range(0, min(i + 1, columns) if lower else columns, 3):
            sums = _three_by_three(left, right, i, j)
            for n in range(9):
                row, column = np.uintp(i + n // 3), np.uintp(j + n % 3)
                if row < rows and column < columns:
                    out[row, column] = (out[row, column] if add else 0) + sums[n]


class _Tile:
    """The code for a tile of a product: sums that stay in registers through a loop."""

    def __init__(self, context: Any, builder: Any, signature: Any, given: Any) -> None:
        self.context, self.builder, self.lanes = context, builder, Lanes(signature.args[1].dtype)
        self.left, self.right = zip(signature.args[:2], given[:2], strict=True)
        zero = context.get_value_type(self.lanes)(None)
        self.sums = [cgutils.alloca_once_value(builder, zero) for _ in signature.return_type]

    def shape(self, matrix: Any) -> list[Any]:
        array = self.context.make_array(matrix[0])(self.context, self.builder, matrix[1])
        return cgutils.unpack_tuple(self.builder, array.shape)

    def rows(self, matrix: Any, first: Any, count: int) -> list[Any]:
        """Past the matrix's end, its last row is repeated."""
        builder, last = self.builder, self.builder.sub(self.shape(matrix)[0], first.type(1))
        wanted = [builder.add(first, first.type(n)) for n in range(count)]
        return [builder.select(builder.icmp_signed("<", row, last), row, last) for row in wanted]

    def call(self, function: Any, result: Any, kinds: Any, *given: Any) -> Any:
        return self.context.get_function(function, result(*kinds))(self.builder, given)

    def read(self, how: Any, matrix: Any, row: Any, column: Any) -> Any:
        return self.call(
            how, self.lanes, [matrix[0], types.intp, types.intp], matrix[1], row, column
        )

    def add(self, lefts: Iterable[Any], rights: list[Any]) -> None:
        builder, sums = self.builder, iter(self.sums)
        for left in lefts:
            for right, place in zip(rights, sums, strict=False):
                term = builder.fmul(left, right, "", FUSE)
                builder.store(builder.fadd(builder.load(place), term, "", FUSE), place)


@compiled(lambda left, right, i, j: types.UniTuple(Lanes(right.dtype), 2 * ROWS))
def tile(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``tile(left, right, i, j)`` is two lanes of each of `ROWS` rows of their product."""
    code, (i, j) = _Tile(context, builder, signature, given), given[2:]
    kind, rows = signature.args[0], code.rows(code.left, i, ROWS)
    left, columns = (
        context.make_array(kind)(context, builder, given[0]),
        [j, builder.add(j, j.type(LANES))],
    )
    inner, width = code.shape(code.right)
    inside = builder.icmp_signed("<=", builder.add(j, j.type(2 * LANES)), width)
    with builder.if_else(inside) as branches:
        for branch, how in zip(branches, (load, load_part), strict=True):
            with branch, cgutils.for_range(builder, inner) as loop:
                k = loop.index
                rights = [code.read(how, code.right, k, column) for column in columns]
                places = (
                    cgutils.get_item_pointer(context, builder, kind, left, [row, k]) for row in rows
                )
                code.add((repeated(builder, builder.load(place)) for place in places), rights)
    return cgutils.pack_array(builder, [builder.load(place) for place in code.sums])


@compiled(lambda left, right, i, j: types.UniTuple(right.dtype, 9))
def _three_by_three(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """The dot products of three rows of ``left`` from ``i`` with three of ``right`` from ``j``."""
    code, (i, j) = _Tile(context, builder, signature, given), given[2:]
    own, other = code.rows(code.left, i, 3), code.rows(code.right, j, 3)
    span = i.type(0), code.shape(code.left)[1], i.type(LANES)
    with cgutils.for_range_slice(builder, *span) as (k, _):
        rights = [code.read(load, code.right, row, k) for row in other]
        code.add((code.read(load, code.left, row, k) for row in own), rights)
    lanes = code.lanes
    totals = [code.call(total, lanes.dtype, [lanes], builder.load(place)) for place in code.sums]
    return cgutils.pack_array(builder, totals)
