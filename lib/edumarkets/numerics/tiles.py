"""Tiles of a matrix product, for compiled loops.

The compiler will not keep so many sums in registers by itself, so their code is built here.
"""

import itertools
from collections.abc import Iterable
from typing import Any

from numba import types
from numba.core import cgutils

from edumarkets.numerics.compiled import AVX_512
from edumarkets.numerics.lanes import (
    FUSE,
    LANES,
    Lanes,
    compiled,
    load,
    load_part,
    repeated,
    store,
    store_part,
    total,
)

# A tile is so many bytes across, and its rows then fill over half of the vector registers.
TILE_BYTES = 128
TALL, EVEN = (9, 8) if AVX_512 else (3, 3)
INDICES = types.intp, types.intp

Matrix = tuple[Any, Any]  # While it is compiled: its type and its value.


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


def _tile(height: int, context: Any, builder: Any, signature: Any, given: Any) -> Any:
    left, right, out, (_, i), (_, j), (_, add) = zip(signature.args, given, strict=True)
    across = 8 * TILE_BYTES // out[0].dtype.bitwidth
    columns = [builder.add(j, j.type(step)) for step in range(0, across, LANES)]
    code = _Code(context, builder, out[0].dtype, height * len(columns))
    rows = code.rows(out, i, height)
    cells = list(zip(code.sums, itertools.product(rows, columns), strict=True))
    inner, width = code.shape(right)
    with builder.if_then(add):
        for place, cell in cells:
            builder.store(code.read(load_part, out, *cell), place)
    inside = builder.icmp_signed("<=", builder.add(j, j.type(across)), width)
    with builder.if_else(inside) as branches:
        for branch, how in zip(branches, [(load, store), (load_part, store_part)], strict=True):
            with branch:
                with cgutils.for_range(builder, inner) as loop:
                    rights = [code.read(how[0], right, loop.index, column) for column in columns]
                    code.add((code.entry(left, row, loop.index) for row in rows), rights)
                for place, cell in cells:
                    code.write(how[1], place, out, *cell)
    return context.get_dummy_value()


@compiled(lambda *kinds: types.none)
def tall(*building: Any) -> Any:
    """``tall(left, right, out, i, j, add)`` is `TALL` rows of their product, from i and j."""
    return _tile(TALL, *building)


@compiled(lambda *kinds: types.none)
def even(*building: Any) -> Any:
    """Likewise, `EVEN` rows."""
    return _tile(EVEN, *building)


@compiled(lambda left, right, i, j: types.UniTuple(right.dtype, 9))
def three_by_three(context: Any, builder: Any, signature: Any, given: Any) -> Any:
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
