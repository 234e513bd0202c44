"""The compiled passes through a small tanh network, in single precision.

Rows of data lie along the last axis, in blocks (blocks, units, n) that fit in the cache. Their
length is a whole number of lanes. A layer is its weights (out, in) and its biases (out, 1).
"""

from typing import Any

import numpy as np

from edumarkets.choice.strategic.lanes import (
    LANES,
    at_least,
    at_most,
    bare_kernel,
    load,
    piece,
    store,
    total,
    zeros,
)
from edumarkets.choice.strategic.products import ROWS, dots, tile
from edumarkets.numerics.arrays import Floats

FLAT = 9.0  # From here on, tanh is one.
# Lambert's continued fraction for tanh, cut after seven terms, as a ratio of polynomials.
TOP = tuple(term / 135135 for term in (17325, 378, 1))
BOTTOM = tuple(term / 135135 for term in (62370, 3150, 28))

Layer = tuple[Floats, Floats]


@piece
def tanh(x: Any) -> Any:
    half = 0.5 * at_most(at_least(x, -FLAT), FLAT)
    square = half * half
    top = half * (1 + square * (TOP[0] + square * (TOP[1] + square * TOP[2])))
    bottom = 1 + square * (BOTTOM[0] + square * (BOTTOM[1] + square * BOTTOM[2]))
    return (top + top) * bottom / (top * top + bottom * bottom)  # The double angle.


@bare_kernel
def forward(layers: tuple[Layer, ...], outputs: tuple[Floats, ...]) -> None:
    """From the inputs, which are the first of ``outputs``, fill in each hidden layer's.

    One that is wanted only on the way may have a single block, which is used again.
    """
    for block in range(len(outputs[0])):
        for depth in range(len(outputs) - 1):
            weights, bias = layers[depth]
            inputs = outputs[depth][block % len(outputs[depth])]
            out = outputs[depth + 1][block % len(outputs[depth + 1])]
            for n in range(0, out.shape[1], 2 * LANES):
                for first in range(0, len(out), ROWS):
                    sums = tile(weights, inputs, first, n)
                    for k in range(2 * min(ROWS, len(out) - first)):
                        unit, column = np.uintp(first + k // 2), n + k % 2 * LANES
                        if column < out.shape[1]:
                            store(tanh(sums[k] + bias[unit, 0]), out, unit, column)


@bare_kernel
def backward(
    layers: tuple[Layer, ...], outputs: tuple[Floats, ...], target: Floats, present: Floats,
    errors: tuple[Floats, ...], slopes: tuple[Layer, ...],
) -> float:  # fmt: skip
    """After `forward`, add the gradient of half the squared error to ``slopes``, and return that
    error. Only rows that are ``present`` count. ``errors`` holds a block for each layer."""
    squares, (last_weights, last_bias), last, miss = 0.0, layers[-1], outputs[-1], errors[-1]
    for block in range(len(target)):
        squared = zeros(target)
        for n in range(0, target.shape[1], LANES):
            gap = last_bias[0, 0] - load(target, block, n)
            for unit in range(last.shape[1]):
                gap += last_weights[0, unit] * load(last, block, unit, n)
            gap *= load(present, block, n)
            store(gap, miss, 0, n)
            squared += gap * gap
        squares += total(squared)
        for depth in range(len(layers) - 1, -1, -1):
            error, inputs, (slope, bias_slope) = errors[depth], outputs[depth][block], slopes[depth]
            dots(error, inputs, slope, True, False)
            for unit in range(len(error)):
                summed = zeros(error)
                for n in range(0, error.shape[1], LANES):
                    summed += load(error, unit, n)
                bias_slope[unit, 0] += total(summed)
            if depth:
                _through_tanh(layers[depth][0].T, error, inputs, errors[depth - 1])
    return squares


@piece
def _through_tanh(weights: Floats, error: Floats, output: Floats, earlier: Floats) -> None:
    """Carry errors back to the layer that gave this ``output``."""
    for n in range(0, error.shape[1], 2 * LANES):
        for first in range(0, len(earlier), ROWS):
            sums = tile(weights, error, first, n)
            for k in range(2 * min(ROWS, len(earlier) - first)):
                unit, column = first + k // 2, n + k % 2 * LANES
                if column < earlier.shape[1]:
                    value = load(output, unit, column)
                    store(sums[k] * (1 - value * value), earlier, unit, column)
