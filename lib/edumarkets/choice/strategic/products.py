"""Products of small or thin matrices.

BLAS copies both matrices into blocks first, which a thin product cannot repay. These loops read
them in place, and keep a tile of the result in registers. Only AVX-512 has enough of those, so
other processors use BLAS.
"""

import itertools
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
    store,
    store_part,
    total,
)
from edumarkets.numerics.arrays import Floats

_chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
AVX_512 = "+avx512f" in (binding.get_host_cpu_features().flatten() if _chosen is None else _chosen)
ROWS = 6  # In a tile, which is twice `LANES` wide.
INDICES = types.intp, types.intp

Matrix = tuple[Any, Any]  # While it is compiled: its type and its value.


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
            _tile(left, right, out, i, j, add)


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


class _Code:
    """Helps to build a loop whose ``count`` sums stay in registers."""

    def __init__(self, context: Any, builder: Any, dtype: Any, count: int) -> None:
        self.context, self.builder, self.lanes = context, builder, Lanes(dtype)
        zero = context.get_value_type(self.lanes)(None)
        self.sums = [cgutils.alloca_once_value(builder, zero) for _ in range(count)]

    def array(self, matrix: Matrix) -> Any:
        return self.context.make_array(matrix[0])(self.context, self.builder, matrix[1])

    def shape(self, matrix: Matrix) -> list[Any]:
        return cgutils.unpack_tuple(self.builder, self.array(matrix).shape)

    def rows(self, matrix: Matrix, first: Any, count: int) -> list[Any]:
        """Past the matrix's end, its last row is repeated."""
        builder, last = self.builder, self.builder.sub(self.shape(matrix)[0], first.type(1))
        wanted = [builder.add(first, first.type(n)) for n in range(count)]
        return [builder.select(builder.icmp_signed("<", row, last), row, last) for row in wanted]

    def call(self, function: Any, result: Any, kinds: Any, *given: Any) -> Any:
        return self.context.get_function(function, result(*kinds))(self.builder, given)

    def entry(self, matrix: Matrix, *index: Any) -> Any:
        """One number, in every lane."""
        place = cgutils.get_item_pointer(
            self.context, self.builder, matrix[0], self.array(matrix), index
        )
        return repeated(self.builder, self.builder.load(place))

    def read(self, how: Any, matrix: Matrix, *index: Any) -> Any:
        return self.call(how, self.lanes, [matrix[0], *INDICES], matrix[1], *index)

    def write(self, how: Any, place: Any, matrix: Matrix, *index: Any) -> None:
        kinds = [self.lanes, matrix[0], *INDICES]
        self.call(how, types.none, kinds, self.builder.load(place), matrix[1], *index)

    def add(self, lefts: Iterable[Any], rights: list[Any]) -> None:
        builder, sums = self.builder, iter(self.sums)
        for left in lefts:
            for right, place in zip(rights, sums, strict=False):
                term = builder.fmul(left, right, "", FUSE)
                builder.store(builder.fadd(builder.load(place), term, "", FUSE), place)


@compiled(lambda *kinds: types.none)
def _tile(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """Two lanes of each of `ROWS` rows of a product, from row i and column j."""
    left, right, out, (_, i), (_, j), (_, add) = zip(signature.args, given, strict=True)
    code = _Code(context, builder, out[0].dtype, 2 * ROWS)
    rows, columns = code.rows(out, i, ROWS), [j, builder.add(j, j.type(LANES))]
    cells = list(zip(code.sums, itertools.product(rows, columns), strict=True))
    inner, width = code.shape(right)
    with builder.if_then(add):
        for place, cell in cells:
            builder.store(code.read(load_part, out, *cell), place)
    inside = builder.icmp_signed("<=", builder.add(j, j.type(2 * LANES)), width)
    with builder.if_else(inside) as branches:
        for branch, how in zip(branches, [(load, store), (load_part, store_part)], strict=True):
            with branch:
                with cgutils.for_range(builder, inner) as loop:
                    rights = [code.read(how[0], right, loop.index, column) for column in columns]
                    code.add((code.entry(left, row, loop.index) for row in rows), rights)
                for place, cell in cells:
                    code.write(how[1], place, out, *cell)
    return context.get_dummy_value()


@compiled(lambda left, right, i, j: types.UniTuple(right.dtype, 9))
def _three_by_three(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """The dot products of three rows of ``left`` from ``i`` with three of ``right`` from ``j``."""
    left, right, (_, i), (_, j) = zip(signature.args, given, strict=True)
    code = _Code(context, builder, right[0].dtype, 9)
    own, other = code.rows(left, i, 3), code.rows(right, j, 3)
    with cgutils.for_range_slice(builder, i.type(0), code.shape(left)[1], i.type(LANES)) as (k, _):
        rights = [code.read(load, right, row, k) for row in other]
        code.add((code.read(load, left, row, k) for row in own), rights)
    lanes = code.lanes
    totals = [code.call(total, lanes.dtype, [lanes], builder.load(place)) for place in code.sums]
    return cgutils.pack_array(builder, totals)
