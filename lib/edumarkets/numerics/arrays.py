"""Array types, and sums by group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def indicator(codes: Ints, groups: int | None = None) -> sparse.csr_array:
    """A sparse groups-by-rows matrix of ones: multiplying by it sums rows within groups."""
    rows = len(codes)
    groups = int(codes.max(initial=-1)) + 1 if groups is None else groups
    return sparse.csr_array((np.ones(rows), (codes, np.arange(rows))), shape=(groups, rows))


def group_sum(values: Floats, codes: Ints, groups: int | None = None) -> Floats:
    """Sum the rows of a vector or matrix within groups coded 0, 1, ..."""
    if values.ndim == 1:
        return np.bincount(codes, values, minlength=groups or 0).astype(float, copy=False)
    if groups == 1:
        return values.sum(axis=0, keepdims=True)
    return indicator(codes, groups) @ values


def offsets(lengths: Ints) -> Ints:
    """Where each of some runs starts when they are laid end to end, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64, copy=False)
