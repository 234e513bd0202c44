"""Products of a few rows with a large matrix.

BLAS first copies the large matrix into blocks, which a few rows cannot repay. These loops read it
in place, and hold four rows by four in registers.
"""

import numpy as np

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import vector_kernel

MOST_ROWS, FEWEST_CELLS = 32, 20_000


def thin_product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` for two stacks of matrices, by whichever way is faster at their shapes."""
    stacks, rows, inner = left.shape
    suits = 4 <= rows <= MOST_ROWS and right[0].size >= FEWEST_CELLS and len(right) == stacks
    in_order = right.flags.c_contiguous
    if not (suits and right.dtype == float and (in_order or right.mT.flags.c_contiguous)):
        return left @ right
    padded = np.zeros((stacks, rows + -rows % 4, inner + 3))
    padded[:, :rows, :inner] = left
    out = np.zeros((*padded.shape[:2], right.shape[-1]))
    loop, large = (_add_rows, right) if in_order else (_dot_rows, right.mT)
    for stack in range(stacks):
        loop(padded[stack], large[stack], out[stack])
    return out[:, :rows]


@vector_kernel
def _add_rows(left: Floats, large: Floats, out: Floats) -> None:
    """``left @ large``. Past its end the last row is read again, against ``left``'s zeros."""
    last = len(large) - 1
    for k in range(0, last + 1, 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        for i in range(0, len(left), 4):
            a0, a1, a2, a3 = left[i, k : k + 4]
            b0, b1, b2, b3 = left[i + 1, k : k + 4]
            c0, c1, c2, c3 = left[i + 2, k : k + 4]
            d0, d1, d2, d3 = left[i + 3, k : k + 4]
            a, b, c, d = out[i], out[i + 1], out[i + 2], out[i + 3]
            for j in range(large.shape[1]):
                w, x, y, z = large[k, j], large[k1, j], large[k2, j], large[k3, j]
                a[j] += a0 * w + a1 * x + a2 * y + a3 * z
                b[j] += b0 * w + b1 * x + b2 * y + b3 * z
                c[j] += c0 * w + c1 * x + c2 * y + c3 * z
                d[j] += d0 * w + d1 * x + d2 * y + d3 * z


@vector_kernel
def _dot_rows(left: Floats, large: Floats, out: Floats) -> None:
    """``left @ large.T``. Past its end the last row is done again."""
    last = len(large) - 1
    for k in range(0, last + 1, 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        for i in range(0, len(left), 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
            for j in range(large.shape[1]):
                a, b, c, d = left[i, j], left[i + 1, j], left[i + 2, j], left[i + 3, j]
                w, x, y, z = large[k, j], large[k1, j], large[k2, j], large[k3, j]
                a0, a1, a2, a3 = a0 + a * w, a1 + a * x, a2 + a * y, a3 + a * z
                b0, b1, b2, b3 = b0 + b * w, b1 + b * x, b2 + b * y, b3 + b * z
                c0, c1, c2, c3 = c0 + c * w, c1 + c * x, c2 + c * y, c3 + c * z
                d0, d1, d2, d3 = d0 + d * w, d1 + d * x, d2 + d * y, d3 + d * z
            out[i, k], out[i, k1], out[i, k2], out[i, k3] = a0, a1, a2, a3
            out[i + 1, k], out[i + 1, k1], out[i + 1, k2], out[i + 1, k3] = b0, b1, b2, b3
            out[i + 2, k], out[i + 2, k1], out[i + 2, k2], out[i + 2, k3] = c0, c1, c2, c3
            out[i + 3, k], out[i + 3, k1], out[i + 3, k2], out[i + 3, k3] = d0, d1, d2, d3
