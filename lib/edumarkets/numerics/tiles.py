"""Products of a few rows with a large matrix, a tile of registers at a time.

BLAS first copies the large matrix into blocks, which a few rows cannot repay. This reads it in
place. The compiler will not keep a whole tile of sums in registers by itself, so the innermost
loop is written in its own vector types.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from edumarkets.choice.strategic import lanes
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import kernel
from edumarkets.numerics.runs import LANES, load, plus_product, spread, store, vector

# A tile fills three quarters of the processor's vector registers.
HEIGHT, WIDTH = LANES, 3 * LANES
FEWEST_CELLS, FEWEST_ROWS, BLOCK = 2_000, 200, 64


def _tile(height: int, width: int = WIDTH, adding: bool = False) -> Any:
    """Puts some rows and columns of ``left @ right`` into ``out``, or adds them.

    The rows of ``right`` and ``out`` must be contiguous, and nothing checks the bounds.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, out = (
            (kind, context.make_array(kind)(context, builder, value))
            for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
        )
        row, column = arguments[3:]
        rows = [builder.add(row, row.type(n)) for n in range(height)]
        columns = [builder.add(column, column.type(n)) for n in range(0, width, LANES)]
        sums = [[cgutils.alloca_once_value(builder, vector()(None)) for _ in columns] for _ in rows]

        def cell(array: Any, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, array[0], array[1], index)

        with cgutils.for_range(builder, builder.extract_value(left[1].shape, 1)) as loop:
            shared = [load(builder, cell(right, loop.index, n)) for n in columns]
            for line, totals in zip(rows, sums, strict=True):
                factor = spread(builder, builder.load(cell(left, line, loop.index)))
                for values, total in zip(shared, totals, strict=True):
                    builder.store(plus_product(builder, builder.load(total), factor, values), total)
        for line, totals in zip(rows, sums, strict=True):
            for n, total in zip(columns, totals, strict=True):
                value, target = builder.load(total), cell(out, line, n)
                value = builder.fadd(value, load(builder, target)) if adding else value
                store(builder, value, target)

    @intrinsic
    def tile(context: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
        return types.void(left, right, out, types.intp, types.intp), build

    return tile


_taller, _tall, _short, _single = map(_tile, (HEIGHT + 1, HEIGHT, 3, 1))
_add_wide, _add_square = _tile(HEIGHT, adding=True), _tile(HEIGHT, LANES, adding=True)


def padded(columns: int) -> int:
    """The next width that `add_upper` takes."""
    return columns + -columns % LANES


def mirrored(upper: Floats) -> Floats:
    rows = np.arange(len(upper), dtype=np.int32)
    return np.where(rows[:, None] > rows, upper.T, upper)


@kernel
def add_upper(block: Floats, count: int, total: Floats) -> None:
    """Adds X'X to ``total`` on and above its diagonal, where X is the first ``count`` rows."""
    rows = block[:count]
    turned = rows.T
    for row in range(0, len(total), HEIGHT):
        column = row
        while column + WIDTH <= len(total):
            _add_wide(turned, rows, total, row, column)
            column += WIDTH
        while column < len(total):
            _add_square(turned, rows, total, row, column)
            column += LANES


def product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` for two stacks of matrices, by whichever way is faster at their shapes."""
    fits = left.shape[::2] == right.shape[:2] and left.dtype == float
    if not (fits and _suits(right) and right.flags.c_contiguous):
        return left @ right
    out = np.empty((*left.shape[:2], right.shape[2]))
    _multiply(np.ascontiguousarray(left), right, out)
    return out


def arranged(right: Floats) -> Floats:
    """``right`` in the order in memory that `product` reads fastest."""
    return np.ascontiguousarray(right) if _suits(right) else right


def _suits(right: Floats) -> bool:
    inner, columns = right.shape[-2:]
    sized = columns >= WIDTH and inner * columns >= FEWEST_CELLS
    return sized and right.ndim == 3 and right.dtype == float


@kernel
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """For stacks of C-ordered matrices with at least WIDTH columns in ``right``."""
    rows, columns = out.shape[1:]
    for stack in range(len(out)):
        a, b, c = left[stack], right[stack], out[stack]
        for first in range(0, columns, WIDTH):
            # The last tile overlaps the one before it.
            row, column = 0, first if first + WIDTH <= columns else columns - WIDTH
            while row + HEIGHT <= rows:
                # A row left by itself is slow, and the registers hold one more.
                if (rows - row) % HEIGHT:
                    _taller(a, b, c, row, column)
                    row += 1
                else:
                    _tall(a, b, c, row, column)
                row += HEIGHT
            while row + 3 <= rows:
                _short(a, b, c, row, column)
                row += 3
            while row < rows:
                _single(a, b, c, row, column)
                row += 1


def cross_products(by_type: Floats, by_place: Floats, scale: Floats) -> Floats:
    """X'X, where X has a row ``by_type[g, k] * by_place[g, l] * scale[g, k, l]`` for each cell."""
    columns = by_type.shape[-1]
    fits = (*by_type.shape[:2], *by_place.shape[1:]) == (*scale.shape, columns)
    if not fits or len(by_place) != len(scale) or columns < WIDTH or scale.size < FEWEST_ROWS:
        rows = by_type[:, :, None] * by_place[:, None] * scale[..., None]
        return rows.reshape(-1, columns).T @ rows.reshape(-1, columns)
    block, total = np.zeros((BLOCK, padded(columns))), np.zeros((padded(columns),) * 2)
    by_type, by_place, scale = map(np.ascontiguousarray, (by_type, by_place, scale))
    _cross_products(by_type, by_place, scale, block, total)
    return mirrored(total[:columns, :columns])


@kernel
def _cross_products(
    by_type: Floats, by_place: Floats, scale: Floats, block: Floats, total: Floats
) -> None:
    """X is made a block at a time, which stays in the cache."""
    segments, types, places = scale.shape
    filled, left = 0, scale.size
    for g in range(segments):
        for k in range(types):
            for place in range(places):
                factor = scale[g, k, place]
                for j in range(0, by_type.shape[2], lanes.LANES):
                    own = lanes.load_part(by_type, g, k, j) * lanes.load_part(by_place, g, place, j)
                    lanes.store_part(own * factor, block, filled, j)
                filled, left = filled + 1, left - 1
                if filled == BLOCK or not left:
                    add_upper(block, filled, total)
                    filled = 0
