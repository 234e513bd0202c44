"""An exponential that vectorises inside compiled loops, as the library's own does not."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from edumarkets.numerics.compiled import inlined

LOG2_E, LN2 = math.log2(math.e), math.log(2)
SHIFT = 2.0**52 + 1023  # Adding this leaves a whole number's biased exponent in the low bits.
C2, C3, C4, C5, C6, C7, C8, C9, C10, C11, C12 = (1 / math.factorial(k) for k in range(2, 13))


@intrinsic
def _into_exponent(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), build


@intrinsic
def _rounded(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nearest = builder.module.declare_intrinsic("llvm.rint", [arguments[0].type])
        return builder.call(nearest, arguments)

    return types.float64(types.float64), build


@inlined
def exp(x: float) -> float:
    """Good to 1e-15 near zero and 1e-13 at worst, for x up to 700. It stays above 1e-304."""
    x = x if x > -700.0 else -700.0
    power: float = _rounded(x * LOG2_E)  # type: ignore[call-arg]
    r = x - power * LN2
    square = r * r
    odd = 1 + square * (C3 + square * (C5 + square * (C7 + square * (C9 + square * C11))))
    even = C2 + square * (C4 + square * (C6 + square * (C8 + square * (C10 + square * C12))))
    return (1 + r * odd + square * even) * _into_exponent(power + SHIFT)  # type: ignore[call-arg]
