"""The logit formula on choice sets of any size.

Rows are sorted by chooser, and chooser i owns rows ``starts[i]`` to ``starts[i + 1]``.
"""

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints, offsets


def starts_of(chooser: Ints, choosers: int) -> Ints:
    """Row offsets, from each row's chooser code."""
    return offsets(np.bincount(chooser, minlength=choosers))


def spread(by_chooser: Floats, starts: Ints) -> Floats:
    """Each chooser's value, in all of its rows."""
    return np.repeat(by_chooser, np.diff(starts), axis=-1)


def sum_within(values: Floats, starts: Ints) -> Floats:
    return _reduce(np.add, values, starts, 0.0)


def softmax(utility: Floats, starts: Ints, outside: bool = False) -> tuple[Floats, Floats]:
    """Each row's choice probability, and each chooser's log-sum of exponentiated utility.

    With ``outside``, every set also holds an option of utility zero. A utility of minus infinity
    marks an option as unavailable. Nothing overflows.
    """
    top = np.maximum(_reduce(np.maximum, utility, starts, -np.inf), 0.0 if outside else -np.inf)
    top[top == -np.inf] = 0.0
    weight = spread(top, starts)
    np.exp(np.subtract(utility, weight, out=weight), out=weight)
    total = sum_within(weight, starts) + (np.exp(-top) if outside else 0.0)
    weight /= spread(np.where(total > 0, total, 1.0), starts)
    with np.errstate(divide="ignore"):
        return weight, top + np.log(total)


def _reduce(operation: np.ufunc, values: Floats, starts: Ints, empty: float) -> Floats:
    filled = starts[1:] > starts[:-1]
    results = np.full((*values.shape[:-1], len(filled)), empty)
    results[..., filled] = operation.reduceat(values, starts[:-1][filled], axis=-1)
    return results
