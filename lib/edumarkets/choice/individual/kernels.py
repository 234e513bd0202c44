"""The logit formula on choice sets of any size.

Rows are sorted by chooser, and chooser i owns rows ``starts[i]`` to ``starts[i + 1]``.
"""

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints, offsets
from edumarkets.numerics.compiled import kernel, vector_kernel


def starts_of(chooser: Ints, choosers: int) -> Ints:
    """Row offsets, from each row's chooser code."""
    return offsets(np.bincount(chooser, minlength=choosers))


def softmax(utility: Floats, starts: Ints, outside: bool = False) -> tuple[Floats, Floats]:
    """Each row's choice probability, and each chooser's log-sum of exponentiated utility.

    With ``outside``, every set also holds an option of utility zero. A utility of minus infinity
    marks an option as unavailable. Nothing overflows.
    """
    weight, top = _subtract_top(utility, starts, outside)
    np.exp(weight, out=weight)  # NumPy vectorises the exponential; numba does not.
    total = _normalise(weight, starts, np.exp(-top) if outside else np.zeros(len(top)))
    with np.errstate(divide="ignore"):
        return weight, top + np.log(total)


@kernel
def _subtract_top(utility: Floats, starts: Ints, outside: bool) -> tuple[Floats, Floats]:
    shifted, tops = np.empty(len(utility)), np.empty(len(starts) - 1)
    for i in range(len(tops)):
        own, out = utility[starts[i] : starts[i + 1]], shifted[starts[i] : starts[i + 1]]
        top = 0.0 if outside else -np.inf
        for k in range(len(own)):
            top = max(top, own[k])
        tops[i] = top = top if top > -np.inf else 0.0
        for k in range(len(own)):
            out[k] = own[k] - top
    return shifted, tops


@vector_kernel
def _normalise(weight: Floats, starts: Ints, outside: Floats) -> Floats:
    totals = np.empty(len(outside))
    for i in range(len(totals)):
        own = weight[starts[i] : starts[i + 1]]
        total = outside[i]
        for k in range(len(own)):
            total += own[k]
        totals[i] = total
        scale = 1.0 / total if total > 0 else 0.0
        for k in range(len(own)):
            own[k] *= scale
    return totals
