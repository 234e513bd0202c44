"""Arithmetic on short runs of numbers that are not padded, for compiled loops.

Whole lanes would need a mask at a run's end, which on thirty numbers is a third slower or worse.
These take a run in whole vectors and then in halves. Nothing checks where it ends.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from edumarkets.numerics.compiled import AVX_512
from edumarkets.numerics.lanes import FUSE, repeated

WIDEST = 8 if AVX_512 else 4
RUN = types.CPointer(types.float64)


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def _load(builder: Any, pointer: Any, width: int) -> Any:
    return builder.load(builder.bitcast(pointer, _vector(width).as_pointer()), align=8)


def _store(builder: Any, value: Any, pointer: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=8)


def _plus_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=FUSE), flags=FUSE)


def _in_pieces(builder: Any, runs: list[Any], count: Any, piece: Callable[..., None]) -> None:
    """Calls ``piece`` with a width and a pointer into each run, until ``count`` are covered."""

    def from_here(width: int, start: Any) -> None:
        piece(width, *(builder.gep(run, [start]) for run in runs))

    whole = builder.and_(count, count.type(-WIDEST))
    with cgutils.for_range_slice(builder, count.type(0), whole, count.type(WIDEST)) as (start, _):
        from_here(WIDEST, start)
    for width in (width for width in (4, 2, 1) if width < WIDEST):
        with builder.if_then(cgutils.is_true(builder, builder.and_(count, count.type(width)))):
            from_here(width, builder.and_(count, count.type(-2 * width)))


@intrinsic
def _at(context: Any, array: Any, index: Any) -> Any:
    if array.dtype != types.float64 or array.layout != "C" or len(index) != array.ndim:
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = context.make_array(array)(context, builder, arguments[0])
        given = zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
        where = [context.cast(builder, value, kind, types.intp) for value, kind in given]
        return cgutils.get_item_pointer(context, builder, array, values, where)

    return RUN(array, index), build


@intrinsic
def _dot(context: Any, left: Any, right: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        widths = [width for width in (8, 4, 2, 1) if width <= WIDEST]
        sums = {width: cgutils.alloca_once_value(builder, _vector(width)(None)) for width in widths}

        def piece(width: int, *pointers: Any) -> None:
            factors = (_load(builder, pointer, width) for pointer in pointers)
            builder.store(_plus_product(builder, builder.load(sums[width]), *factors), sums[width])

        _in_pieces(builder, arguments[:2], arguments[2], piece)
        total = builder.load(sums[WIDEST])
        for width in widths[1:]:
            halves = (
                ir.VectorType(ir.IntType(32), width)([*range(n, n + width)]) for n in (0, width)
            )
            low, high = (builder.shuffle_vector(total, total, half) for half in halves)
            total = builder.fadd(builder.fadd(low, high), builder.load(sums[width]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(RUN, RUN, types.intp), build


def _multiple(adding: bool) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, scale, source, count = arguments

        def piece(width: int, into: Any, out_of: Any) -> None:
            factors = repeated(builder, scale, width), _load(builder, out_of, width)
            if adding:
                _store(builder, _plus_product(builder, _load(builder, into, width), *factors), into)
            else:
                _store(builder, builder.fmul(*factors), into)

        _in_pieces(builder, [target, source], count, piece)

    @intrinsic
    def multiple(context: Any, target: Any, scale: Any, source: Any, count: Any) -> Any:
        return types.void(RUN, types.float64, RUN, types.intp), build

    return multiple


at: Any = _at  # at(array, (row, column)): the run that starts there, in a C-ordered array.
dot: Any = _dot  # dot(run, run, count)
put_multiple, add_multiple = _multiple(False), _multiple(True)  # (target, scale, source, count)
