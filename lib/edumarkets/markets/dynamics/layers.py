"""The compiled passes through a small tanh network, in single precision.

Rows of data lie along the last axis, in blocks (blocks, units, n) that fit in the cache. Their
length is a whole number of lanes. A layer is its weights (out, in) and its biases (out, 1).
"""

from typing import Any

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import bare_kernel, piece
from edumarkets.numerics.lanes import LANES, at_least, at_most, load, store, total, zeros
from edumarkets.numerics.products import dots, product

FLAT = 9.0  # From here on, tanh is one.
# Lambert's continued fraction for tanh(x / 2), cut after seven terms, as a ratio of polynomials.
TOP = tuple(term / 135135 / 2 / 4**k for k, term in enumerate((135135, 17325, 378, 1)))
BOTTOM = tuple(term / 135135 / 4**k for k, term in enumerate((62370, 3150, 28), 1))

Layer = tuple[Floats, Floats]


@piece
def tanh(x: Any) -> Any:
    x = at_most(at_least(x, -FLAT), FLAT)
    square = x * x
    top = x * (TOP[0] + square * (TOP[1] + square * (TOP[2] + square * TOP[3])))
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
            product(weights, inputs, out, False, False)
            for unit in range(len(out)):
                shift = bias[unit, 0]
                for n in range(0, out.shape[1], LANES):
                    store(tanh(load(out, unit, n) + shift), out, unit, n)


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
            error, (slope, bias_slope) = errors[depth], slopes[depth]
            output = outputs[min(depth + 1, len(outputs) - 1)]
            for unit in range(len(error)):
                summed = zeros(error)
                for n in range(0, error.shape[1], LANES):
                    own = load(error, unit, n)
                    if depth + 1 < len(layers):  # Back through the layer's tanh.
                        value = load(output, block, unit, n)
                        own *= 1 - value * value
                        store(own, error, unit, n)
                    summed += own
                bias_slope[unit, 0] += total(summed)
            dots(error, outputs[depth][block], slope, True, False)
            if depth:
                product(layers[depth][0].T, error, errors[depth - 1], False, False)
    return squares
