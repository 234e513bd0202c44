"""The exponential and the logarithm of lanes. The C library's take one number at a time."""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from edumarkets.numerics.lanes import FUSE, LANES, compiled, widest


class _Format:
    """The floating-point format of some lanes, for code that works on their bits."""

    def __init__(self, builder: Any, signature: Any, lanes: Any) -> None:
        self.builder, self.vector = builder, lanes.type
        info = np.finfo(str(signature.return_type.dtype))
        self.fraction, self.bias, self.double = info.nmant, info.maxexp - 1, info.bits == 64
        self.integers = ir.VectorType(ir.IntType(info.bits), LANES)

    def number(self, value: float) -> Any:
        return self.vector([float(value)] * LANES)

    def integer(self, value: int) -> Any:
        return self.integers([value] * LANES)

    def times_plus(self, left: Any, right: Any, plus: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(left, right, "", FUSE), plus, "", FUSE)

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        """From the constant up. Estrin's scheme has a shorter chain of steps than Horner's."""
        terms = [self.number(value) for value in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd = terms[-1:] * (len(terms) % 2)
            terms = [self.times_plus(high, x, low) for low, high in pairs] + odd
            x = self.builder.fmul(x, x)
        return terms[0]


@compiled(widest)
def exp(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """Good to the last digits. Near underflow it is zero, and near overflow infinite."""
    x, form = given[0], _Format(builder, signature, given[0])
    number, limit = form.number, 700 if form.double else 87
    # Adding this rounds to a whole number, and leaves its biased exponent in the low bits.
    shift = number(1.5 * 2.0**form.fraction + form.bias)
    shifted = form.times_plus(x, number(math.log2(math.e)), shift)
    power, rest = builder.fsub(shifted, shift), x
    for part in (355 / 512, -2.1219444005469057e-4):  # ln 2, of which the first part is exact.
        rest = form.times_plus(power, number(-part), rest)
    series = form.polynomial(rest, [1 / math.factorial(k) for k in range(13 if form.double else 8)])
    scale = builder.shl(builder.bitcast(shifted, form.integers), form.integer(form.fraction))
    found = builder.fmul(series, builder.bitcast(scale, form.vector))
    found = builder.select(builder.fcmp_ordered("<", x, number(-limit)), number(0), found)
    return builder.select(builder.fcmp_ordered(">", x, number(limit)), number(math.inf), found)


@compiled(widest)
def log(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """For positive numbers. At zero it is finite, at about the log of the smallest number."""
    x, form = given[0], _Format(builder, signature, given[0])
    number, places = form.number, form.integer(form.fraction)
    # x is a power of two times a number between √½ and √2.
    bits, lowest = (builder.bitcast(y, form.integers) for y in (x, number(math.sqrt(0.5))))
    power = builder.ashr(builder.sub(bits, lowest), places)
    near = builder.bitcast(builder.sub(bits, builder.shl(power, places)), form.vector)
    ratio = builder.fdiv(builder.fsub(near, number(1)), builder.fadd(near, number(1)))
    terms = [2 / (2 * k + 1) for k in range(10 if form.double else 5)]
    series = form.polynomial(builder.fmul(ratio, ratio), terms)
    found = form.times_plus(ratio, series, builder.fsub(x, x))  # Not a number, if x is not finite.
    return form.times_plus(builder.sitofp(power, form.vector), number(math.log(2)), found)
