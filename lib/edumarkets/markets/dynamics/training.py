"""Least squares for a small tanh network, in single precision.

scikit-learn fits the same loss by the same method, and takes four times as long.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import optimize

from edumarkets.markets.dynamics.arena import SINGLE
from edumarkets.markets.dynamics.kernels import activate, through_tanh
from edumarkets.numerics.arrays import Floats

PENALTY = 0.01
ROWS_AT_ONCE = 1000  # So that the hidden layers stay in the cache.

Layers = list[tuple[Floats, Floats]]  # Weights (out, in) and biases (out, 1).


def fit_layers(
    inputs: Floats, target: Floats, hidden: Sequence[int], steps: int, rng: np.random.Generator
) -> Layers:
    """Take a fixed number of L-BFGS ``steps`` from Glorot's random start. Inputs are (F, n)."""
    widths = [len(inputs), *hidden, 1]
    parts = [
        (inputs[:, first : first + ROWS_AT_ONCE].copy(), target[first : first + ROWS_AT_ONCE])
        for first in range(0, len(target), ROWS_AT_ONCE)
    ]
    start = [
        np.sqrt(6 / (fan_in + fan_out)) * rng.uniform(-1, 1, (fan_in + 1) * fan_out)
        for fan_in, fan_out in pairwise(widths)
    ]
    options = {"maxiter": steps, "ftol": 0.0, "gtol": 0.0}
    found = optimize.minimize(
        loss, np.concatenate(start), (widths, parts), "L-BFGS-B", jac=True, options=options
    )
    return _as_layers(found.x.astype(SINGLE), widths)


def loss(
    values: Floats, widths: Sequence[int], parts: Sequence[tuple[Floats, Floats]]
) -> tuple[float, Floats]:
    """Half the mean squared error, with a ridge on the weights, and its gradient."""
    layers, gradient = _as_layers(values.astype(SINGLE), widths), np.zeros(len(values), SINGLE)
    slopes, squares = _as_layers(gradient, widths), 0.0
    for inputs, target in parts:
        squares += _add_slopes(layers, inputs, target, slopes)
    for (weights, _), (slope, _) in zip(layers, slopes, strict=True):
        squares += PENALTY * float(np.vdot(weights, weights))
        slope += PENALTY * weights
    rows = sum(len(target) for _, target in parts)
    return squares / (2 * rows), gradient.astype(float) / rows


def _add_slopes(layers: Layers, inputs: Floats, target: Floats, slopes: Layers) -> float:
    """Back-propagate some rows, and return their squared error."""
    outputs = [inputs]
    for weights, bias in layers[:-1]:
        outputs.append(weights @ outputs[-1])
        activate(outputs[-1], bias)
    weights, bias = layers[-1]
    error = weights @ outputs[-1] + bias - target
    squares = float(np.vdot(error, error))
    slopes[-1][1][:] += error.sum()
    for depth in reversed(range(len(layers))):
        slopes[depth][0][:] += error @ outputs[depth].T
        if depth:
            error = np.dot(layers[depth][0].T, error)
            through_tanh(error, outputs[depth], slopes[depth - 1][1])
    return squares


def _as_layers(values: Floats, widths: Sequence[int]) -> Layers:
    """Views of one vector."""
    layers, first = [], 0
    for fan_in, fan_out in pairwise(widths):
        middle = first + fan_in * fan_out
        weights, bias = values[first:middle], values[middle : middle + fan_out]
        layers.append((weights.reshape(fan_out, fan_in), bias.reshape(fan_out, 1)))
        first = middle + fan_out
    return layers
