"""The normal distribution for compiled loops, where erfc and exp would take most of the time."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import special

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import vector_kernel

# Taylor series of this degree, round points this close, are good to 13 digits even in the tails.
REACH, POINTS_A_UNIT, DEGREE = 6, 64, 7


def _series() -> Floats:
    t = np.linspace(-REACH, REACH, 2 * REACH * POINTS_A_UNIT + 1)
    slopes = hermevander(-t, DEGREE - 1) * np.exp(-t * t / 2)[:, None] / math.sqrt(2 * math.pi)
    terms = np.column_stack([special.ndtr(t), slopes]) / special.factorial(np.arange(DEGREE + 1))
    return np.ascontiguousarray(terms)


SERIES = _series()


@vector_kernel
def cdf_and_density(t: float) -> tuple[float, float]:
    if not abs(t) < REACH:
        return 0.5 * math.erfc(-t * math.sqrt(0.5)), math.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    point = np.uintp((t + REACH) * POINTS_A_UNIT + 0.5)
    gap = t - (point / POINTS_A_UNIT - REACH)
    cdf, density = SERIES[point, DEGREE], 0.0
    for power in range(DEGREE - 1, -1, -1):
        density = density * gap + cdf
        cdf = cdf * gap + SERIES[point, power]
    return cdf, density
