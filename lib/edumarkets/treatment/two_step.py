"""Errors for a regression on estimated scores, without the bootstrap."""

from collections.abc import Callable, Sequence

from edumarkets.inference.regressors import Gram, Regressors
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment.sample import Sample


def two_step_covariance(
    sample: Sample,
    weights: Floats,
    regressors: Regressors,
    coefficients: Floats,
    gram: Gram,
    slopes: Sequence[Floats],
    first_stage: Callable[..., Floats],
) -> Floats:
    """The covariance of the mean fixed effect and the dense coefficients.

    ``slopes`` holds the dense columns' derivatives in each first-stage quantity, and
    ``first_stage`` turns each row's sensitivity to those into its influence through that fit.
    """
    residual = (sample.y - regressors.times(coefficients))[:, None]
    pull = gram.solve(regressors.reporter(weights))
    lever, dense = regressors.times(pull), slice(regressors.effects, None)
    sensitivities = [
        weights[:, None]
        * (residual * (s @ pull[dense]) - lever * (s @ coefficients[dense])[:, None])
        for s in slopes
    ]
    influence = weights[:, None] * residual * lever + first_stage(*sensitivities)
    return score_covariance(influence, sample.clusters if sample.clustered else None)
