"""Sixteen numbers at a time, inside compiled loops.

The compiler vectorises a long loop well, but one over fifty options runs mostly in its scalar
remainder, and takes long to compile. A kernel can instead step along an array's last axis by
`LANES`, and work on what `load` gives it as on a number::

    for j in range(0, odds.shape[1], LANES):
        store(exp(load(utility, n, j) - top), odds, n, j)

The last axis must be contiguous, and padded to a `whole` number of lanes: nothing is checked.
`load_part` and `store_part` need no padding, and are slower. A plain number takes the precision
of the lanes that it meets.
"""

import ctypes
import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 16
LINE = 64  # Bytes in a line of the cache.
INDEX, FUSE = ir.IntType(32), ["contract"]


def whole(count: int) -> int:
    """The next multiple of `LANES`."""
    return count + -count % LANES


def aligned(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """An empty array that begins a line of the cache: lanes across two take twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.empty(size + LINE, np.uint8)
    return np.ndarray(
        shape, dtype, space, -ctypes.addressof(ctypes.c_char.from_buffer(space.data)) % LINE
    )


def padded(values: np.ndarray, filler: float = 0.0, dtype: Any = float) -> np.ndarray:
    """With the last axis lengthened to whole lanes. An array that needs no change is not copied."""
    count = values.shape[-1]
    if count % LANES == 0:
        return np.ascontiguousarray(values, dtype)
    wider = aligned((*values.shape[:-1], whole(count)), dtype)
    wider[..., :count], wider[..., count:] = values, filler
    return wider


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _operation(
    name: Any, result: Callable[..., Any], build: Callable[..., Any], *kinds: Any
) -> Any:
    """Teach numba a function, from its ``result`` type and the way to ``build`` its code."""

    def generic(self: Any, given: Any, named: Any) -> Any:
        found = result(*given)
        return None if found is None else found(*given)

    template = type("Typing", (AbstractTemplate,), {"key": staticmethod(name), "generic": generic})
    infer_global(name, types.Function(template))
    for accepted in kinds or [[types.VarArg(types.Any)]]:
        lower_builtin(name, *accepted)(build)


def compiled(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """From the builder of a function's code to the name that kernels call."""

    def declare(build: Callable[..., Any]) -> Callable[..., Any]:
        def name(*arguments: Any) -> Any:
            raise TypeError(f"{build.__name__} works only inside a compiled loop.")

        name.__name__, name.__doc__ = build.__name__, build.__doc__
        _operation(name, result, build)
        return name

    return declare


def widest(*kinds: Any) -> Any:
    found = [kind for kind in kinds if isinstance(kind, Lanes)]
    return max(found, key=lambda kind: kind.dtype.bitwidth) if found else None


def _of_array(array: Any, *index: Any) -> Lanes:
    return Lanes(array.dtype)


def repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INDEX, count), None))


def _as(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    if not isinstance(kind, Lanes):
        return repeated(builder, context.cast(builder, value, kind, wanted.dtype))
    if kind == wanted:
        return value
    change = builder.fpext if wanted.dtype == types.float64 else builder.fptrunc
    return change(value, context.get_value_type(wanted))


def _alike(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    pairs = zip(values, kinds, strict=True)
    return [_as(context, builder, value, kind, widest(*kinds)) for value, kind in pairs]


def _llvm(builder: Any, name: str, lanes: Any, returned: Any, *arguments: Any) -> Any:
    name = name.format(f"v{LANES}{lanes.element.intrinsic_name}")
    kind = ir.FunctionType(returned, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments)


def _arithmetic(instruction: str, context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return getattr(builder, instruction)(*_alike(context, builder, signature.args, given), "", FUSE)


def _comparison(sign: str, context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return builder.fcmp_ordered(sign, *_alike(context, builder, signature.args, given))


def _truths(*kinds: Any) -> Any:
    return widest(*kinds) and Lanes(types.boolean)


_PAIRS = (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)
for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _form in (_name, f"i{_name}"):
        _operation(getattr(operator, _form), widest, partial(_arithmetic, _code), *_PAIRS)
for _name, _code in {"lt": "<", "gt": ">", "ge": ">="}.items():
    _operation(getattr(operator, _name), _truths, partial(_comparison, _code), *_PAIRS)


def _address(context: Any, builder: Any, kinds: Any, given: Any) -> tuple[Any, Any]:
    """Where the lanes at an array and an index are, and how much of its row is left there."""
    kind, array = kinds[0], context.make_array(kinds[0])(context, builder, given[0])
    index = [context.cast(builder, *x, types.intp) for x in zip(given[1:], kinds[1:], strict=True)]
    if len(index) != kind.ndim or kind.layout == "F":
        raise TypeError("Lanes need an index for each axis, and a contiguous last axis.")
    row = cgutils.get_item_pointer(context, builder, kind, array, [*index[:-1], index[-1].type(0)])
    vector = context.get_value_type(Lanes(kind.dtype))
    left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])
    return builder.bitcast(builder.gep(row, index[-1:]), vector.as_pointer()), left


@contextmanager
def _at_end(builder: Any, left: Any, otherwise: Callable[[], Any]) -> Iterator[Any]:
    """Build code with a mask, for a row's end only: masked loads stream at a third of the speed."""
    with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as (
        before,
        at_end,
    ):
        with before:
            otherwise()
        with at_end:
            places = ir.Constant(ir.VectorType(INDEX, LANES), list(range(LANES)))
            yield builder.icmp_signed("<", places, repeated(builder, builder.trunc(left, INDEX)))


@compiled(_of_array)
def load(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``load(array, i, j)`` is ``array[i, j : j + LANES]``."""
    return builder.load(_address(context, builder, signature.args, given)[0], align=4)


@compiled(_of_array)
def load_part(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """`load`, with zeros past the end of the row."""
    vector = context.get_value_type(signature.return_type)
    address, left = _address(context, builder, signature.args, given)
    found = cgutils.alloca_once(builder, vector)
    with _at_end(
        builder, left, lambda: builder.store(builder.load(address, align=4), found)
    ) as mask:
        arguments = address, INDEX(4), mask, vector(None)
        builder.store(_llvm(builder, "masked.load.{}.p0", vector, vector, *arguments), found)
    return builder.load(found)


@compiled(lambda *kinds: types.none)
def store(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``store(value, array, i, j)`` sets ``array[i, j : j + LANES]``."""
    value = _as(context, builder, given[0], signature.args[0], _of_array(signature.args[1]))
    builder.store(value, _address(context, builder, signature.args[1:], given[1:])[0], align=4)
    return context.get_dummy_value()


@compiled(lambda *kinds: types.none)
def store_part(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """`store`, as far as the end of the row."""
    value = _as(context, builder, given[0], signature.args[0], _of_array(signature.args[1]))
    address, left = _address(context, builder, signature.args[1:], given[1:])
    with _at_end(builder, left, lambda: builder.store(value, address, align=4)) as mask:
        _llvm(
            builder, "masked.store.{}.p0", value.type, ir.VoidType(), value, address, INDEX(4), mask
        )
    return context.get_dummy_value()


@compiled(_of_array)
def zeros(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``zeros(like)`` has the precision of that array, or of those lanes."""
    return context.get_value_type(signature.return_type)(None)


@compiled(lambda test, *options: widest(*options) or Lanes(types.float64))
def where(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """As `numpy.where`."""
    options = zip(given[1:], signature.args[1:], strict=True)
    wanted = signature.return_type
    return builder.select(given[0], *(_as(context, builder, *pair, wanted) for pair in options))


@compiled(widest)
def at_least(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``at_least(value, floor)``. A value that is not a number stays so."""
    value, floor = _alike(context, builder, signature.args, given)
    return builder.select(builder.fcmp_ordered("<", value, floor), floor, value)


@compiled(widest)
def at_most(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``at_most(value, cap)``. A value that is not a number stays so."""
    value, cap = _alike(context, builder, signature.args, given)
    return builder.select(builder.fcmp_ordered(">", value, cap), cap, value)


@compiled(lambda lanes: lanes.dtype)
def total(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """The sum of the lanes."""
    return _folded(builder, given[0], builder.fadd)


@compiled(lambda lanes: lanes.dtype)
def largest(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """The largest of the lanes."""
    return _folded(
        builder, given[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
    )


def _folded(builder: Any, value: Any, join: Callable[[Any, Any], Any]) -> Any:
    count = LANES
    while count := count // 2:
        halves = (
            ir.Constant(ir.VectorType(INDEX, count), list(range(first, first + count)))
            for first in (0, count)
        )
        value = join(*[builder.shuffle_vector(value, value, half) for half in halves])
    return builder.extract_element(value, INDEX(0))


@compiled(lambda lanes, order, first: lanes)
def shuffled(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """``shuffled(lanes, order, n)`` is ``lanes[order[n]]``, for rows of `LANES` 32-bit integers."""
    kind, vector = signature.args[1], ir.VectorType(INDEX, LANES)
    array = context.make_array(kind)(context, builder, given[1])
    row = cgutils.get_item_pointer(context, builder, kind, array, [given[2], given[2].type(0)])
    order = builder.load(builder.bitcast(row, vector.as_pointer()), align=4)
    found = given[0]
    for lane in map(INDEX, range(LANES)):  # The compiler knows this for one instruction.
        picked = builder.extract_element(given[0], builder.extract_element(order, lane))
        found = builder.insert_element(found, picked, lane)
    return found


@compiled(widest)
def sqrt(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return _llvm(builder, "sqrt.{}", given[0].type, given[0].type, given[0])
