"""Arithmetic on short runs of numbers, for compiled loops.

The compiler vectorises a loop for runs of hundreds, and leaves one of thirty almost scalar. These
take a run in whole vectors and then in halves. A run is named by `at`, and nothing checks its end.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
FUSED = ["contract"]
RUN = types.CPointer(types.float64)


def vector(width: int = LANES) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def spread(builder: Any, value: Any, width: int = LANES) -> Any:
    """One number in every lane."""
    first = builder.insert_element(vector(width)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def load(builder: Any, pointer: Any, width: int = LANES) -> Any:
    return builder.load(builder.bitcast(pointer, vector(width).as_pointer()), align=8)


def store(builder: Any, value: Any, pointer: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=8)


def plus_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=FUSED), flags=FUSED)


def _in_pieces(builder: Any, runs: list[Any], count: Any, piece: Callable[..., None]) -> None:
    """Calls ``piece`` with a width and a pointer into each run, until ``count`` are covered."""

    def from_here(width: int, start: Any) -> None:
        piece(width, *(builder.gep(run, [start]) for run in runs))

    whole = builder.and_(count, count.type(-LANES))
    with cgutils.for_range_slice(builder, count.type(0), whole, count.type(LANES)) as (start, _):
        from_here(LANES, start)
    for width in (width for width in (4, 2, 1) if width < LANES):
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
        widths = [width for width in (8, 4, 2, 1) if width <= LANES]
        sums = {width: cgutils.alloca_once_value(builder, vector(width)(None)) for width in widths}

        def piece(width: int, *pointers: Any) -> None:
            factors = (load(builder, pointer, width) for pointer in pointers)
            builder.store(plus_product(builder, builder.load(sums[width]), *factors), sums[width])

        _in_pieces(builder, arguments[:2], arguments[2], piece)
        total = builder.load(sums[LANES])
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
            factors = spread(builder, scale, width), load(builder, out_of, width)
            if adding:
                store(builder, plus_product(builder, load(builder, into, width), *factors), into)
            else:
                store(builder, builder.fmul(*factors), into)

        _in_pieces(builder, [target, source], count, piece)

    @intrinsic
    def multiple(context: Any, target: Any, scale: Any, source: Any, count: Any) -> Any:
        return types.void(RUN, types.float64, RUN, types.intp), build

    return multiple


at: Any = _at  # at(array, (row, column)): the run that starts there, in a C-ordered array.
dot: Any = _dot  # dot(run, run, count)
put_multiple, add_multiple = _multiple(False), _multiple(True)  # (target, scale, source, count)
