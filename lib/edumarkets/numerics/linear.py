"""Linear algebra that does not depend on units, and names what is collinear."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from edumarkets.errors import InputError, listed
from edumarkets.numerics.arrays import Bools, Floats

COLLINEAR = 1e-11


def independent(gram: Floats, sizes: Floats | None = None) -> Bools:
    """Which columns add something to those before them, given their cross-products X'X.

    ``sizes`` are the columns' sums of squares before any fixed effects were absorbed.
    """
    if not len(gram):
        return np.ones(0, dtype=bool)
    sizes = np.diag(gram) if sizes is None else sizes
    scale = np.sqrt(np.where(sizes > 0, sizes, 1.0))
    rest = gram / np.outer(scale, scale)
    keep = np.diag(rest) > COLLINEAR
    if not keep.any():
        return keep
    factor, failed = linalg.lapack.dpotrf(rest if keep.all() else rest[keep][:, keep], lower=True)
    if not failed and (np.diag(factor) ** 2 > COLLINEAR).all():
        return keep
    for column in range(len(gram)):
        keep[column] = rest[column, column] > COLLINEAR
        if keep[column]:
            below = rest[column + 1 :, column]
            rest[column + 1 :, column + 1 :] -= np.outer(below, below) / rest[column, column]
    return keep


def require_independent(
    gram: Floats, names: Sequence[str], where: str, sizes: Floats | None = None
) -> None:
    """Name the columns that earlier ones, or absorbed effects, already span."""
    keep = independent(gram, sizes)
    if not keep.all():
        absorbed = "" if sizes is None else " or with the fixed effects"
        culprits = listed(name for name, kept in zip(names, keep, strict=True) if not kept)
        raise InputError(
            f"In {where}, {culprits} is collinear with the columns before it{absorbed}. "
            "Drop it, or a column that it duplicates."
        )


def inverse(matrix: Floats) -> Floats:
    """The inverse of a symmetric matrix, rescaled first so that units cost no accuracy."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    outer = np.outer(scale, scale)
    return np.linalg.inv(matrix / outer) / outer
