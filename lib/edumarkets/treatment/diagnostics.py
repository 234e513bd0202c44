"""Warnings about a selection equation: weak instruments, and covariates that it leaves out."""

import warnings

import numpy as np
from scipy import special

from edumarkets.errors import DataWarning, listed
from edumarkets.inference.instruments import warn_if_weak
from edumarkets.inference.sandwich import score_covariance
from edumarkets.treatment.binary import BinaryFit, fit_binary
from edumarkets.treatment.sample import Sample

SURE = 0.001  # The chance of a false alarm, over all the covariates that are left out.


def check_selection(sample: Sample, fit: BinaryFit | None = None) -> float:
    """Warn of what is wrong, and return the instruments' F statistic.

    Without a ``fit``, it uses a probit for passing each threshold.
    """
    passed = [1 * (sample.state > level) for level in range(len(sample.states) - 1)]
    fits = [fit] if fit else [fit_binary(sample.z, d, sample.weights, "probit") for d in passed]
    culprits = dict.fromkeys(name for own in fits for name in _predictive(sample, own))
    if culprits:
        warnings.warn(
            f"{listed(culprits)} is in the outcome equation but not in selection, and it predicts "
            f"{sample.treatment!r}. The scores, and so the effects, are biased without it: add it "
            "to selection.",
            DataWarning,
            stacklevel=4,
        )
    strength = max(_strength(sample, own) for own in fits)
    warn_if_weak(strength, sample.treatment, sample.instruments)
    return strength


def _strength(sample: Sample, fit: BinaryFit) -> float:
    """The robust Wald statistic, for each instrument."""
    z = sample.z
    places = z.effects + np.flatnonzero(sample.excluded)
    picks = np.zeros((z.size, len(places)))
    picks[places, np.arange(len(places))] = 1.0
    influence = fit.scores[:, None] * z.times(fit.information.solve(picks))
    cov = score_covariance(influence, sample.ways)
    errors = np.sqrt(np.diag(cov)) + 1e-300
    scores = fit.coefficients[places] / errors
    return float(scores @ np.linalg.pinv(cov / errors / errors[:, None]) @ scores / len(places))


def _predictive(sample: Sample, fit: BinaryFit) -> list[str]:
    """The outcome's terms that fail a score test of staying out of selection."""
    inside = set(sample.selection.design.terms)
    absent = [
        (term.name, block.values[:, k])
        for block in sample.x
        for k, term in enumerate(block.design.terms)
        if term not in inside
    ]
    found = []
    for name, column in absent:
        target = sample.z.transposed(fit.curvature * column)
        rest = column - sample.z.times(fit.information.solve(target))
        if rest @ rest > 1e-10 * (column @ column):
            scores = fit.scores * rest
            spread = score_covariance((scores - scores.mean())[:, None], sample.ways)[0, 0]
            if special.chdtrc(1, scores.sum() ** 2 / spread) < SURE / len(absent):
                found.append(name)
    return found
