"""The ordered probit, whose coefficients may differ from one threshold to the next.

Threshold k has the index z'γₖ, and a person passes it when resistance V is below that.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from edumarkets.inference.regressors import Regressors, add_row, positions, row_index
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel, piece
from edumarkets.numerics.linear import independent, inverse
from edumarkets.numerics.normal import cdf_and_density
from edumarkets.numerics.optimise import Optimum, maximise
from edumarkets.treatment.binary import BLOCK, DRAW_TOLERANCE
from edumarkets.treatment.sample import Sample

FAR = 37.0  # As good as infinity for a normal variable.


@dataclass(frozen=True)
class Interval:
    """Each person's V lies between ``low`` and ``high``, which has probability ``mass``."""

    low: Floats
    high: Floats
    mass: Floats
    low_ratio: Floats
    high_ratio: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats) -> "Interval":
        found = np.empty((3, len(low)))
        _interval(low, high, found)
        return cls(low, high, *found)

    @classmethod
    def of(cls, indices: Floats, state: Ints) -> "Interval":
        """``indices`` has a row for each threshold."""
        edges = np.vstack([np.full(len(state), FAR), indices, np.full(len(state), -FAR)])
        people = np.arange(len(state))
        return cls.between(edges[state + 1, people], edges[state, people])

    @property
    def mean(self) -> Floats:
        """E[V | state]: Heckman's correction term."""
        return self.low_ratio - self.high_ratio

    def scores(self, state: Ints, thresholds: int) -> Floats:
        """The log likelihood's derivative in each threshold's index."""
        above, below = self.high_ratio, self.low_ratio
        return np.array(
            [above * (state == k + 1) - below * (state == k) for k in range(thresholds)]
        )


def indices(z: Regressors, coefficients: Floats, rows: Ints | slice = slice(None)) -> Floats:
    return np.array([z.times(row, rows) for row in coefficients])


@dataclass(frozen=True)
class OrderedFit:
    """``coefficients`` has a row for each threshold; ``spread`` maps the free ones on to it."""

    coefficients: Floats
    spread: Floats
    optimum: Optimum

    def solve(self, target: Floats) -> Floats:
        """The inverse information, applied to a stack of all thresholds' coefficients."""
        return self.spread @ inverse(self.optimum.information) @ (self.spread.T @ target)


def fit_ordered(z: Regressors, state: Ints, weights: Floats, generalised: bool) -> OrderedFit:
    """Without ``generalised``, thresholds differ by a constant alone."""
    thresholds = int(state.max())
    free = np.eye(z.size)[:, z.gram(weights).kept]
    constant = (np.arange(z.size) < z.levels[0]).astype(float)
    if generalised:
        spread = linalg.block_diag(*[free] * thresholds)
    else:
        cuts = np.kron(np.eye(thresholds)[:, 1:], constant[:, None])
        spread = np.hstack([np.vstack([free] * thresholds), cuts])
    passed = [np.average(state > k, weights=weights) for k in range(thresholds)]
    start = np.outer(special.ndtri(passed), constant)
    return _search(z, state, weights, slice(None), start, spread, None, 1e-14)


class OrderedDraws:
    """Refits for bootstrap draws, from the full-sample fit and each cluster's Hessian."""

    def __init__(self, sample: Sample, fit: OrderedFit) -> None:
        self.sample, self.fit = sample, fit
        z, spread = sample.z, fit.spread
        members = sample.members(spread.shape[1] ** 2) or []
        parts = [
            information(z.take(rows), sample.state[rows], sample.weights[rows], fit.coefficients)
            for rows in members
        ]
        self.parts = np.array([spread.T @ part @ spread for part in parts])

    def refit(self, counts: Floats, rows: Ints | slice, weights: Floats) -> OrderedFit:
        z, state, (start, spread) = (
            self.sample.z,
            self.sample.state,
            (self.fit.coefficients, self.fit.spread),
        )
        if len(self.parts):
            held = np.tensordot(counts, self.parts, 1)
        else:
            held = spread.T @ information(z.take(rows), state[rows], weights, start) @ spread
        keep = independent(held)  # Groups that were not drawn keep their effects.
        held = held[np.ix_(keep, keep)]
        return _search(z, state, weights, rows, start, spread[:, keep], held, 100 * DRAW_TOLERANCE)


def _search(
    z: Regressors,
    state: Ints,
    weights: Floats,
    rows: Ints | slice,
    start: Floats,
    spread: Floats,
    held: Floats | None,
    tolerance: float,
) -> OrderedFit:
    """Near the full-sample estimate the Hessian ``held`` serves for several steps."""
    chosen, calls, every = (
        positions(rows, len(state)),
        itertools.count(1),
        1 if held is None else 10,
    )

    def objective(step: Floats) -> tuple[float, Floats, Floats]:
        nonlocal held
        coefficients = start + (spread @ step).reshape(start.shape)
        loglik, gradient = _gradient(z.dense, z.codes, chosen, state, weights, coefficients)
        if not np.isfinite(loglik):
            return -np.inf, step, np.eye(len(step))
        if next(calls) % every == 0 or held is None:
            held = spread.T @ information(z.take(rows), state[rows], weights, coefficients) @ spread
        return loglik, gradient.ravel() @ spread, held

    optimum = maximise(objective, np.zeros(spread.shape[1]), tolerance=tolerance)
    return OrderedFit(start + (spread @ optimum.x).reshape(start.shape), spread, optimum)


def information(z: Regressors, state: Ints, weights: Floats, coefficients: Floats) -> Floats:
    """Minus the Hessian, for all thresholds' coefficients stacked."""
    span, count = Interval.of(indices(z, coefficients), state), len(coefficients)
    high = np.maximum(span.high_ratio * (span.high_ratio + span.high), 0)
    low = np.maximum(span.low_ratio * (span.low_ratio - span.low), 0)
    blocks = np.zeros((count, z.size, count, z.size))
    for k in range(count):
        blocks[k, :, k] = z.gram(weights * (high * (state == k + 1) + low * (state == k))).full()
        if k:
            both = weights * span.high_ratio * span.low_ratio * (state == k)
            blocks[k, :, k - 1] = blocks[k - 1, :, k] = -z.gram(both).full()
    return blocks.reshape(count * z.size, -1)


@piece
def _between(low: float, high: float) -> tuple[float, float, float]:
    """The normal mass between two values, and the density at each over that mass."""
    side = -1.0 if low > 0 else 1.0  # Upper tails are accurate only when mirrored.
    top, above = ((1 + side) / 2, 0.0) if high == FAR else cdf_and_density(side * high)
    bottom, below = (0.0, 0.0) if low == -FAR else cdf_and_density(side * low)
    mass = side * (top - bottom)
    return mass, below / mass, above / mass


@bare_kernel
def _interval(low: Floats, high: Floats, out: Floats) -> None:
    for i in range(len(low)):
        out[0, i], out[1, i], out[2, i] = _between(low[i], high[i])


def _gradient(
    dense: Floats, codes: Ints, rows: Ints, state: Ints, weights: Floats, coefficients: Floats
) -> tuple[float, Floats]:
    gradient, ends = np.zeros(coefficients.shape), np.empty((2, BLOCK))
    return _add_gradient(dense, codes, rows, state, weights, coefficients, ends, gradient), gradient


@bare_kernel
def _add_gradient(
    dense: Floats, codes: Ints, rows: Ints, state: Ints, weights: Floats, coefficients: Floats,
    ends: Floats, gradient: Floats,
) -> float:  # fmt: skip
    last, loglik = len(coefficients) - 1, 0.0
    # The outer states have one threshold. It stands in for the other, whose density is zero.
    for start in range(0, len(rows), BLOCK):
        block = range(start, min(start + BLOCK, len(rows)))
        for i in block:
            k = state[rows[i]]
            high = row_index(dense, codes, rows[i], coefficients[max(k - 1, 0)])
            low = row_index(dense, codes, rows[i], coefficients[min(k, last)])
            ends[0, i - start], ends[1, i - start] = high if k else FAR, low if k <= last else -FAR
        for i in block:
            mass, below, above = _between(ends[1, i - start], ends[0, i - start])
            loglik += weights[i] * math.log(mass) if mass > 0 else -np.inf
            ends[0, i - start], ends[1, i - start] = weights[i] * above, -weights[i] * below
        for i in block:
            k = state[rows[i]]
            add_row(dense, codes, rows[i], ends[0, i - start], gradient[max(k - 1, 0)])
            add_row(dense, codes, rows[i], ends[1, i - start], gradient[min(k, last)])
    return loglik
