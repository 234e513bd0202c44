"""Least squares for a small tanh network, in single precision and by scikit-learn's method."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import optimize

from edumarkets.markets.dynamics.arena import SINGLE
from edumarkets.markets.dynamics.layers import Layer, backward, forward
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.lanes import aligned

PENALTY = 0.01
ROWS_IN_A_BLOCK, BLOCKS_AT_ONCE = 480, 6  # So that the hidden layers stay in the cache.


def fit_layers(
    inputs: Floats, target: Floats, hidden: Sequence[int], steps: int, rng: np.random.Generator
) -> list[Layer]:
    """Take a fixed number of L-BFGS ``steps`` from Glorot's random start. Inputs are (F, n)."""
    loss = Loss(inputs, target, hidden)
    start = [
        np.sqrt(6 / (fan_in + fan_out)) * rng.uniform(-1, 1, (fan_in + 1) * fan_out)
        for fan_in, fan_out in pairwise(loss.widths)
    ]
    options = {"maxiter": steps, "ftol": 0.0, "gtol": 0.0}
    found = optimize.minimize(loss, np.concatenate(start), (), "L-BFGS-B", True, options=options)
    return list(_as_layers(found.x.astype(SINGLE), loss.widths))


class Loss:
    """Half the mean squared error, with a ridge on the weights, and its gradient."""

    def __init__(self, inputs: Floats, target: Floats, hidden: Sequence[int]) -> None:
        self.widths, self.rows = [len(inputs), *hidden, 1], len(target)
        size = sum((fan_in + 1) * fan_out for fan_in, fan_out in pairwise(self.widths))
        self.values, self.gradient, self.penalty = np.zeros((3, size), SINGLE)
        self.layers = _as_layers(self.values, self.widths)
        self.slopes = _as_layers(self.gradient, self.widths)
        for weights, _ in _as_layers(self.penalty, self.widths):
            weights[:] = PENALTY
        self.errors = tuple(aligned((width, ROWS_IN_A_BLOCK), SINGLE) for width in self.widths[1:])
        spaces = [aligned((BLOCKS_AT_ONCE, width, ROWS_IN_A_BLOCK), SINGLE) for width in hidden]
        inputs, target, present = map(in_blocks, (inputs, target, np.ones(len(target))))
        self.parts = []
        for first in range(0, len(target), BLOCKS_AT_ONCE):
            some = slice(first, first + BLOCKS_AT_ONCE)
            self.parts.append(((inputs[some], *spaces), target[some], present[some]))

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        self.values[:] = values
        np.multiply(self.penalty, self.values, out=self.gradient)
        squares = float(self.gradient @ self.values)
        for outputs, target, present in self.parts:
            forward(self.layers, outputs)
            squares += backward(self.layers, outputs, target, present, self.errors, self.slopes)
        return squares / (2 * self.rows), self.gradient.astype(float) / self.rows


def in_blocks(values: Floats) -> Floats:
    """From (..., n) to (blocks, ..., `ROWS_IN_A_BLOCK`), with zeros after the last row."""
    firsts = range(0, values.shape[-1], ROWS_IN_A_BLOCK)
    blocks = aligned((len(firsts), *values.shape[:-1], ROWS_IN_A_BLOCK), SINGLE)
    blocks[-1:] = 0
    for block, first in zip(blocks, firsts, strict=True):
        some = values[..., first : first + ROWS_IN_A_BLOCK]
        block[..., : some.shape[-1]] = some
    return blocks


def _as_layers(values: Floats, widths: Sequence[int]) -> tuple[Layer, ...]:
    """Views of one vector."""
    layers, first = [], 0
    for fan_in, fan_out in pairwise(widths):
        middle = first + fan_in * fan_out
        weights, bias = values[first:middle], values[middle : middle + fan_out]
        layers.append((weights.reshape(fan_out, fan_in), bias.reshape(fan_out, 1)))
        first = middle + fan_out
    return tuple(layers)
