"""Project choosers and alternatives' effects out of a logit's regressors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edumarkets.errors import IterationLimitError
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel

# Up to this many columns, the kernels vectorise down a column; with more, along a row.
NARROW = 3


@dataclass(frozen=True)
class Choices:
    """Rows sorted by chooser. ``chosen`` is a weighted count, and ``effect`` a code or None."""

    x: Floats
    chosen: Floats
    starts: Ints
    effect: Ints | None

    @property
    def totals(self) -> Floats:
        return np.add.reduceat(self.chosen, self.starts[:-1])

    @cached_property
    def counts(self) -> Floats:
        assert self.effect is not None
        return np.bincount(self.effect, self.chosen).astype(float)


class Projector:
    """Removes from columns what each chooser's mean and the alternatives' effects explain."""

    def __init__(self, choices: Choices, totals: Floats, p: Floats) -> None:
        self.choices, self.totals, self.p = choices, totals, p

    def effects(self, x: Floats, start: Floats | None, tolerance: float) -> Floats:
        """Each column's regression on the effects, by conjugate gradients. One row for each."""
        effect, starts, count = self.choices.effect, self.choices.starts, len(self.choices.counts)
        assert effect is not None
        target, diagonal, size = _cross(x, effect, starts, self.totals, self.p, count)
        scale = np.divide(1, diagonal, out=np.zeros(count), where=diagonal > 1e-300)[:, None]
        solution = np.zeros_like(target) if start is None else start.copy()
        residual = (
            target
            if start is None
            else target - _hessian_times(solution, effect, starts, self.totals, self.p)
        )
        direction, product = np.zeros_like(target), np.ones(x.shape[1])
        for _ in range(20 * count + 200):
            previous, product = product, (residual**2 * scale).sum(axis=0)
            active = product > tolerance**2 * size
            if not active.any():
                return solution
            direction = residual * scale + direction * np.where(
                active, product / np.maximum(previous, 1e-300), 0
            )
            image = _hessian_times(direction, effect, starts, self.totals, self.p)
            length = np.where(
                active, product / np.maximum((direction * image).sum(axis=0), 1e-300), 0
            )
            solution, residual = solution + length * direction, residual - length * image
        raise IterationLimitError("The effects are too weakly linked to be told from the slopes.")

    def residuals(self, x: Floats, effects: Floats | None, out: Floats) -> Floats:
        """Written into ``out``: fresh memory of this size costs more than the arithmetic."""
        codes = self.choices.effect
        if effects is None or codes is None:
            effects, codes = np.zeros((1, x.shape[1])), np.zeros(len(x), np.uint32)
        _demean(x, effects, codes, self.choices.starts, self.p, out)
        return out

    def information(self, left: Floats, right: Floats) -> Floats:
        if left.shape[1] <= NARROW:  # BLAS is slow on so thin a product.
            return _products(left, right, self.choices.starts, self.totals, self.p)
        expected = self.p * np.repeat(self.totals, np.diff(self.choices.starts))
        blocks = [slice(start, start + 8192) for start in range(0, len(expected), 8192)]
        return np.sum([(left[b].T * expected[b]) @ right[b] for b in blocks], axis=0)


@vector_kernel
def _demean(x: Floats, effects: Floats, effect: Ints, starts: Ints, p: Floats, out: Floats) -> None:
    width, means = x.shape[1], np.empty(x.shape[1])
    for i in range(len(starts) - 1):
        first, last = np.uintp(starts[i]), np.uintp(starts[i + 1])
        if width <= NARROW:
            for c in range(width):
                mean = 0.0
                for row in range(first, last):
                    out[row, c] = x[row, c] - effects[effect[row], c]
                    mean += p[row] * out[row, c]
                for row in range(first, last):
                    out[row, c] -= mean
            continue
        means[:] = 0.0
        for row in range(first, last):
            code, chance = effect[row], p[row]
            for c in range(width):
                out[row, c] = x[row, c] - effects[code, c]
                means[c] += chance * out[row, c]
        for row in range(first, last):
            for c in range(width):
                out[row, c] -= means[c]


@vector_kernel
def _products(left: Floats, right: Floats, starts: Ints, totals: Floats, p: Floats) -> Floats:
    out = np.zeros((left.shape[1], right.shape[1]))
    for i in range(len(totals)):
        for a in range(left.shape[1]):
            for b in range(right.shape[1]):
                total = 0.0
                for row in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                    total += p[row] * left[row, a] * right[row, b]
                out[a, b] += totals[i] * total
    return out


@vector_kernel
def _cross(
    x: Floats, effect: Ints, starts: Ints, totals: Floats, p: Floats, count: int
) -> tuple[Floats, Floats, Floats]:
    """The Hessian's effects-by-slopes block, the effects' predicted counts, and x's variation."""
    cross, diagonal, size = np.zeros((count, x.shape[1])), np.zeros(count), np.zeros(x.shape[1])
    for i in range(len(totals)):
        first, last = np.uintp(starts[i]), np.uintp(starts[i + 1])
        for row in range(first, last):
            diagonal[effect[row]] += totals[i] * p[row]
        for c in range(x.shape[1]):
            mean, spread = 0.0, 0.0
            for row in range(first, last):
                mean += p[row] * x[row, c]
            for row in range(first, last):
                weighted = totals[i] * p[row] * (x[row, c] - mean)
                cross[effect[row], c] += weighted
                spread += weighted * (x[row, c] - mean)
            size[c] += spread
    return cross, diagonal, size


@vector_kernel
def _hessian_times(v: Floats, effect: Ints, starts: Ints, totals: Floats, p: Floats) -> Floats:
    """The effects' block of the Hessian, times some columns, without ever forming it."""
    out, width, means = np.zeros_like(v), v.shape[1], np.empty(v.shape[1])
    for i in range(len(totals)):
        own, codes = p[starts[i] : starts[i + 1]], effect[starts[i] : starts[i + 1]]
        if width <= NARROW:
            for c in range(width):
                mean = 0.0
                for k in range(len(own)):
                    mean += own[k] * v[codes[k], c]
                for k in range(len(own)):
                    out[codes[k], c] += totals[i] * own[k] * (v[codes[k], c] - mean)
            continue
        means[:] = 0.0
        for k in range(len(own)):
            code, chance = codes[k], own[k]
            for c in range(width):
                means[c] += chance * v[code, c]
        for k in range(len(own)):
            code, people = codes[k], totals[i] * own[k]
            for c in range(width):
                out[code, c] += people * (v[code, c] - means[c])
    return out
