"""Log-normal incomes in small areas, and quadrature over them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.quadrature import uniform_nodes


def impute_log_incomes(
    prior: Floats, prior_cov: Floats, sd: Floats, mix: Floats, mean: Floats, sample: Floats
) -> Floats:
    """Each group's mean log income in each area, given only the area's overall ``mean``.

    ``prior`` and ``sd`` are the groups' means and deviations in the surrounding region, and
    ``mix`` their shares of the area (areas by groups). This is the posterior mean of Bodéré's
    Appendix E.1, in a form that allows a singular ``prior_cov``.
    """
    gain = mix @ prior_cov
    noise = ((mix * sd) ** 2).sum(axis=1) / sample
    surprise = mean - (mix * prior).sum(axis=1)
    return prior + gain * (surprise / ((gain * mix).sum(axis=1) + noise))[:, None]


def income_nodes(
    log_mean: Floats, log_sd: Floats, cuts: Sequence[float], nodes: int = 3
) -> tuple[Floats, Floats]:
    """Gauss-Legendre incomes (K), and weights with a last axis K, in the bands between ``cuts``.

    Demand jumps at an eligibility threshold, so no band may straddle one. The incomes are the
    same for every area, which lets the exponential factor. Each band's weights are scaled to its
    exact probability.
    """
    place, size = uniform_nodes(nodes)
    mean, sd = log_mean[..., None], log_sd[..., None]
    incomes, weights = [], []
    income: Floats
    width: Floats
    for low, high in pairwise([0.0, *sorted(set(cuts)), np.inf]):
        if low == 0:
            income, width = high * place, size / place
        elif high == np.inf:
            income, width = low / place[::-1], (size / place)[::-1]
        else:
            income, width = low * (high / low) ** place, size
        density = special.softmax(np.log(width) - ((np.log(income) - mean) / sd) ** 2 / 2, axis=-1)
        with np.errstate(divide="ignore"):
            mass = np.diff(special.ndtr((np.log([low, high]) - mean) / sd), axis=-1)
        incomes.append(income)
        weights.append(density * mass)
    return np.concatenate(incomes), np.concatenate(weights, axis=-1)
