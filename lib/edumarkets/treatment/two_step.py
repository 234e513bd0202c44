"""Errors for a regression on estimated scores, without the bootstrap."""

from collections.abc import Callable, Sequence

import numpy as np

from edumarkets.inference.regressors import Gram, Regressors
from edumarkets.numerics.arrays import Floats

BLOCK_COLUMNS = 12  # Bounds the working arrays, which have a row for each person.


def two_step_influence(
    y: Floats,
    weights: Floats,
    regressors: Regressors,
    coefficients: Floats,
    gram: Gram,
    slopes: Sequence[Floats],
    first_stage: Callable[..., Floats],
) -> Floats:
    """Each row's influence on the mean fixed effect and the dense coefficients.

    ``slopes`` holds the dense columns' derivatives in each first-stage quantity, and
    ``first_stage`` turns each row's sensitivity to those into its influence through that fit.
    """
    residual = (weights * (y - regressors.times(coefficients)))[:, None]
    pulls, dense = gram.solve(regressors.reporter(weights)), slice(regressors.effects, None)
    shifts = [(weights * (slope @ coefficients[dense]))[:, None] for slope in slopes]
    influence = np.empty((len(weights), pulls.shape[1]))
    for start in range(0, pulls.shape[1], BLOCK_COLUMNS):
        pull = pulls[:, start : start + BLOCK_COLUMNS]
        lever = regressors.times(pull)
        sensitivities = [
            residual * (slope @ pull[dense]) - lever * shift
            for slope, shift in zip(slopes, shifts, strict=True)
        ]
        influence[:, start : start + BLOCK_COLUMNS] = residual * lever + first_stage(*sensitivities)
    return influence
