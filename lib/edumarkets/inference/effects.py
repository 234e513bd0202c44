"""Fixed effects, absorbed exactly."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from edumarkets import limits
from edumarkets.numerics.arrays import Floats, Ints, indicator
from edumarkets.numerics.linear import COLLINEAR


class FixedEffects:
    """Least squares on any number of sets of dummies, each given as a code for every row.

    The largest set is swept out by group means, and the others by one small dense solve.
    """

    def __init__(self, codes: Sequence[Ints]) -> None:
        self.codes = list(codes)
        sums = [indicator(column) for column in codes]
        self._main = int(np.argmax([matrix.shape[0] for matrix in sums]))
        self._sum = sums.pop(self._main)
        self._means = sparse.diags_array(1 / self._sum.sum(axis=1).clip(1)) @ self._sum
        self._sizes = [matrix.shape[0] for matrix in sums]
        limits.require("cells", sum(self._sizes) ** 2, "The absorbed effects", "Absorb fewer.")
        if sums:
            self._rest = sparse.vstack(sums, format="csr")
            swept = (self._rest @ self._sum.T) @ (self._means @ self._rest.T)
            self._inverse = linalg.pinvh((self._rest @ self._rest.T - swept).toarray(), rtol=1e-11)

    def effects(self, values: Floats) -> list[Floats]:
        """Each set's effects. The largest set carries the constant."""
        if not self._sizes:
            return [self._means @ values]
        within = values - (self._means @ values)[self.codes[self._main]]
        rest = self._inverse @ (self._rest @ within)
        found = np.split(rest, np.cumsum(self._sizes)[:-1])
        found.insert(self._main, self._means @ (values - self._rest.T @ rest))
        return found

    def absorbs(self, column: Floats) -> bool:
        rest = self.residual(column)
        return bool(rest @ rest <= COLLINEAR * (column @ column))

    def residual(self, values: Floats) -> Floats:
        values = np.asarray(values)
        pairs = zip(self.effects(values), self.codes, strict=True)
        return values - sum(effect[codes] for effect, codes in pairs)
