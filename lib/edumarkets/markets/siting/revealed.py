"""Infer a planner's weight on vulnerability from the sites that it chose.

These are equations 17 to 20 of Cunha, Lee and Sethi: a smooth version of "take the top K".
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from edumarkets.errors import InputError
from edumarkets.markets.siting.search import priority_weights
from edumarkets.numerics.arrays import Bools, Floats

TAUS = np.geomspace(0.01, 100, 121)


def pick_chances(
    need: Floats, vulnerability: Floats, sites: int, tau: float, kappa: float
) -> Floats:
    """Each area's chance of being among the sites. ``need`` is families per provider in reach."""
    score, chance = priority_weights(vulnerability, tau) * need, np.zeros(len(need))
    for _ in range(sites):
        chance = chance + special.softmax(score / kappa)
        score = score + np.log(np.maximum(1 - chance, 1e-300))
        score -= score.max()
    return chance.clip(1e-300, 1 - 1e-12)


@dataclass(frozen=True)
class Revealed:
    """``profile`` is the log likelihood over `TAUS`. At an end of that range there is no error."""

    tau: float
    std_error: float
    profile: Floats

    @property
    def interval(self) -> tuple[float, float]:
        """The range of τ that a likelihood-ratio test does not reject at 5%."""
        inside = TAUS[self.profile >= self.profile.max() - 1.92]
        return float(min(inside[0], self.tau)), float(max(inside[-1], self.tau))


def estimate_tau(need: Floats, vulnerability: Floats, picked: Bools, kappa: float) -> Revealed:
    if not 0 < picked.sum() < len(picked):
        raise InputError("To infer τ, some areas must have been picked and some not.")

    def loglik(log_tau: float) -> float:
        chance = pick_chances(need, vulnerability, int(picked.sum()), np.exp(log_tau), kappa)
        return float(np.log(np.where(picked, chance, 1 - chance)).sum())

    grid = np.log(TAUS)
    profile = np.array([loglik(point) for point in grid])
    best = int(profile.argmax())
    if best in (0, len(grid) - 1):
        return Revealed(float(TAUS[best]), np.nan, profile)
    top = optimize.minimize_scalar(lambda t: -loglik(t), bounds=(grid[best - 1], grid[best + 1])).x
    bend = (2 * loglik(top) - loglik(top + 0.01) - loglik(top - 0.01)) / 0.01**2
    return Revealed(
        float(np.exp(top)), float(np.exp(top) / np.sqrt(bend)) if bend > 0 else np.nan, profile
    )
