"""Regressors with fixed effects that are never spelt out as dummy columns."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from edumarkets.errors import InputError, listed
from edumarkets.limits import require
from edumarkets.numerics.arrays import Bools, Floats, Ints, group_sum
from edumarkets.numerics.compiled import bare_kernel, piece, repays_compiling
from edumarkets.numerics.lanes import aligned, whole
from edumarkets.numerics.linear import independent
from edumarkets.numerics.products import BLOCK, add_lower, mirrored
from edumarkets.numerics.runs import add_multiple, at, dot, put_multiple

BLOCK_ROWS = 2048
REFITS = 8  # These regressions are often bootstrapped, so compiling repays on fewer rows.


@dataclass(frozen=True)
class Regressors:
    """Coefficients are laid out as: each level of each factor, then the dense columns.

    The first factor has the most levels and is absorbed. With no factors it is the intercept.
    ``codes`` holds each row's position among the coefficients, one column for each factor.
    """

    dense: Floats
    codes: Ints
    levels: tuple[int, ...]

    @classmethod
    def of(cls, dense: Floats, factors: Sequence[Ints] = ()) -> "Regressors":
        factors = sorted(factors, key=lambda f: -f.max()) or [np.zeros(len(dense), dtype=int)]
        levels = tuple(int(factor.max()) + 1 for factor in factors)
        require("cells", sum(levels) * (sum(levels[1:]) + dense.shape[1]), "The fixed effects")
        codes = np.column_stack(factors) + np.cumsum([0, *levels[:-1]])
        return cls(np.ascontiguousarray(dense, dtype=float), codes.astype(np.uint32), levels)

    @property
    def effects(self) -> int:
        """How many coefficients come before the dense ones."""
        return sum(self.levels)

    @property
    def size(self) -> int:
        return self.effects + self.dense.shape[1]

    @property
    def large(self) -> bool:
        return repays_compiling(len(self.dense), REFITS)

    def take(self, rows: Ints | slice) -> "Regressors":
        if isinstance(rows, slice):
            return self
        return Regressors(self.dense.take(rows, axis=0), self.codes.take(rows, axis=0), self.levels)

    def with_dense(self, dense: Floats) -> "Regressors":
        return replace(self, dense=np.ascontiguousarray(dense))

    def times(self, coefficients: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Xb, for a vector or a matrix."""
        if coefficients.ndim == 1 and self.large:
            chosen = positions(rows, len(self.dense))
            fitted = np.empty(len(chosen))
            _times(self.dense, self.codes, chosen, np.ascontiguousarray(coefficients), fitted)
            return fitted
        fitted = self.dense[rows] @ coefficients[self.effects :]
        for codes in self.codes[rows].T:
            fitted += coefficients[codes]
        return fitted

    def transposed(self, values: Floats) -> Floats:
        """X'v, for a vector or a matrix."""
        if values.ndim == 2:
            effects = [_sum_effects(column, self.codes, self.effects) for column in values.T]
            return np.vstack([np.column_stack(effects), self.dense.T @ values])
        return np.concatenate([_sum_effects(values, self.codes, self.effects), values @ self.dense])

    def gram(self, weights: Floats) -> "Gram":
        """X'WX, for weights that are not negative."""
        return least_squares(self, np.zeros(len(weights)), weights, solve=False)[1]

    def reporter(self, weights: Floats) -> Floats:
        """The matrix whose columns turn coefficients into the mean effect and the dense ones."""
        width = self.dense.shape[1]
        shares = _sum_effects(weights, self.codes, self.effects) / weights.sum()
        return linalg.block_diag(shares[:, None], np.eye(width))


@dataclass(frozen=True)
class Gram:
    """X'WX in blocks: the absorbed factor's diagonal, its cross-products, and the rest."""

    diagonal: Floats
    cross: Floats
    rest: Floats
    free: Bools
    width: int

    @functools.cached_property
    def _factored(self) -> tuple[Floats, Bools, Floats, tuple[Floats, bool]]:
        reciprocal = np.divide(
            1, self.diagonal, np.zeros(len(self.diagonal)), where=self.diagonal > 0
        )
        within = self.rest - self.cross.T @ (self.cross * reciprocal[:, None])
        keep = self.free & (np.diag(self.rest) > 0)
        keep[keep] = independent(within[np.ix_(keep, keep)], np.diag(self.rest)[keep])
        scale = np.sqrt(np.diag(within)[keep])
        factor = linalg.cho_factor(within[np.ix_(keep, keep)] / np.outer(scale, scale))
        return reciprocal, keep, scale, factor

    @property
    def kept(self) -> Bools:
        """Which coefficients the data identify."""
        return np.concatenate([self.diagonal > 0, self._factored[1]])

    @property
    def kept_dense(self) -> Bools:
        return self._factored[1][len(self.rest) - self.width :]

    def solve(self, target: Floats) -> Floats:
        """(X'WX)⁻¹ target, with zero for coefficients that are not identified."""
        reciprocal, keep, scale, factor = self._factored
        columns = target.reshape(len(target), -1)
        means = columns[: len(reciprocal)] * reciprocal[:, None]
        within = (columns[len(reciprocal) :] - self.cross.T @ means)[keep] / scale[:, None]
        rest = np.zeros((len(keep), columns.shape[1]))
        rest[keep] = linalg.cho_solve(factor, within, check_finite=False) / scale[:, None]
        absorbed = means - reciprocal[:, None] * (self.cross @ rest)
        return np.vstack([absorbed, rest]).reshape(target.shape)

    def report(self, coefficients: Floats) -> Floats:
        """The mean fixed effect, then the dense coefficients."""
        counts = np.append(self.diagonal, np.diag(self.rest)[: len(self.rest) - self.width])
        mean = counts @ coefficients[: len(counts)] / self.diagonal.sum()
        return np.append(mean, coefficients[len(counts) :])

    def full(self) -> Floats:
        return np.block([[np.diag(self.diagonal), self.cross], [self.cross.T, self.rest]])

    def require_independent(self, names: Sequence[str], where: str, advice: str = "") -> None:
        lost = [name for name, kept in zip(names, self.kept_dense, strict=True) if not kept]
        if lost:
            raise InputError(
                f"In {where}, {listed(lost)} is collinear with the columns before it, the constant "
                f"or the fixed effects. {advice or 'Drop it, or a column that it duplicates.'}"
            )


class GramByCluster:
    """Each cluster's X'WX, from which a bootstrap draw's is a weighted sum."""

    def __init__(self, regressors: Regressors, weights: Floats, members: Sequence[Ints]) -> None:
        grams = [regressors.take(rows).gram(weights[rows]) for rows in members]
        self.first = grams[0]
        self.parts = {
            name: np.array([getattr(g, name) for g in grams])
            for name in ("diagonal", "cross", "rest")
        }

    def combine(self, counts: Floats) -> Gram:
        sums: dict[str, Any] = {
            name: np.tensordot(counts, part, 1) for name, part in self.parts.items()
        }
        return replace(self.first, **sums)


def positions(rows: Ints | slice, count: int) -> Ints:
    return np.arange(count)[rows] if isinstance(rows, slice) else rows


def least_squares(
    regressors: Regressors, y: Floats, weights: Floats, solve: bool = True
) -> tuple[Floats, Gram]:
    """The coefficients, or without ``solve`` just X'Wy, and X'WX."""
    dense = regressors.dense
    return streamed_least_squares(
        dense.__getitem__, regressors.codes, regressors.levels, y, weights, solve
    )


class Totals(NamedTuple):
    """Weighted sums over rows: of ones by level and by pair of levels, of the dense columns and y
    by level, and of their products. ``scaled`` holds a few rows, times the root of the weight."""

    counts: Floats
    pairs: Floats
    sums: Floats
    inner: Floats
    scaled: Floats


def streamed_least_squares(
    block: Callable[[slice], Floats],
    codes: Ints,
    levels: tuple[int, ...],
    y: Floats,
    weights: Floats,
    solve: bool = True,
) -> tuple[Floats, Gram]:
    """``block`` builds the dense columns for a few rows, which stay in the processor's cache."""
    first, effects, width = levels[0], sum(levels), block(slice(0, 1)).shape[1]
    counts, pairs = np.zeros(first), np.zeros((effects, effects - first))
    wide, y = whole(width + 1), np.ascontiguousarray(y, dtype=float)  # With room for y.
    space = aligned((effects + wide + BLOCK, wide))
    space[:] = 0
    totals = Totals(counts, pairs, *np.split(space, [effects, effects + wide]))
    add = _accumulate if repays_compiling(len(y), REFITS) else _accumulate_plainly
    for start in range(0, len(y), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        add(np.ascontiguousarray(block(rows), float), y[rows], weights[rows], codes[rows], totals)
    sums, inner = totals.sums[:, : width + 1], mirrored(totals.inner[: width + 1, : width + 1])
    rest = np.block([[pairs[first:], sums[first:, :-1]], [sums[first:, :-1].T, inner[:-1, :-1]]])
    free = np.ones(len(rest), dtype=bool)
    free[np.cumsum([0, *levels[1:]])[:-1]] = False  # Each later factor's base level.
    gram = Gram(counts, np.hstack([pairs[:first], sums[:first, :-1]]), rest, free, width)
    target = np.append(sums[:, -1], inner[:-1, -1])
    return gram.solve(target) if solve else target, gram


@piece
def row_index(dense: Floats, codes: Ints, row: int, coefficients: Floats) -> float:
    """One row's x'b."""
    width = dense.shape[1]
    total: float = dot(at(dense, (row, 0)), at(coefficients, (len(coefficients) - width,)), width)
    for f in range(codes.shape[1]):
        total += coefficients[codes[row, f]]
    return total


@piece
def add_row(dense: Floats, codes: Ints, row: int, scale: float, sums: Floats) -> None:
    """Add a multiple of one row to ``sums``."""
    width = dense.shape[1]
    add_multiple(at(sums, (len(sums) - width,)), scale, at(dense, (row, 0)), width)
    for f in range(codes.shape[1]):
        sums[codes[row, f]] += scale


@bare_kernel
def _times(dense: Floats, codes: Ints, rows: Ints, coefficients: Floats, fitted: Floats) -> None:
    for i in range(len(rows)):
        fitted[i] = row_index(dense, codes, rows[i], coefficients)


def _sum_effects(values: Floats, codes: Ints, effects: int) -> Floats:
    return np.sum([group_sum(values, column, effects) for column in codes.T], axis=0)


def _accumulate_plainly(
    dense: Floats, y: Floats, weights: Floats, codes: Ints, totals: Totals
) -> None:
    counts, pairs, sums, inner, _ = totals
    root, width = np.sqrt(weights)[:, None], dense.shape[1] + 1
    scaled = root * np.column_stack([dense, y])
    inner[:width, :width] += scaled.T @ scaled
    counts += group_sum(weights, codes[:, 0], len(counts))
    for level in codes.T:
        sums[:, :width] += group_sum(root * scaled, level, len(sums))
        for other in codes.T[1:]:
            np.add.at(pairs, (level, other - len(counts)), weights)


@bare_kernel
def _accumulate(dense: Floats, y: Floats, weights: Floats, codes: Ints, totals: Totals) -> None:
    counts, pairs, sums, inner, scaled = totals
    width, first, used = dense.shape[1], len(counts), 0
    for i in range(len(weights)):
        if weights[i] != 0:
            root = math.sqrt(weights[i])
            put_multiple(at(scaled, (used, 0)), root, at(dense, (i, 0)), width)
            scaled[used, width] = root * y[i]
            counts[codes[i, 0]] += weights[i]
            for f in range(codes.shape[1]):
                level = codes[i, f]
                add_multiple(at(sums, (level, 0)), weights[i], at(dense, (i, 0)), width)
                sums[level, width] += weights[i] * y[i]
                for g in range(1, codes.shape[1]):
                    pairs[level, codes[i, g] - first] += weights[i]
            used += 1
        if used == len(scaled) or i == len(weights) - 1:
            add_lower(scaled, used, inner)
            used = 0
