"""Tune the nurseries' effects in utility to Table 5's first choices and to Figure 1.

The paper prints only the effects' regression on hours, places and clusters. Each step here is the
shortest that closes the gaps and leaves that regression as it is.
"""

import numpy as np
from scipy import linalg
from scipy.special import softmax

from edumarkets.matching.segregation import gini
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.optimise import jacobian
from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.schema import PLACES

TUNED = ["income-based", "KUL", *PLACES.values(), "opening hours", "enrolled children"]
DAMPING, LONGEST_STEP, STEPS = 5e-4, 0.6, 2


def shifts(city: City, utility: Floats, ranks: Bools, wanted: float) -> Floats:
    """By group and nursery. First choices' Gini index is to be ``wanted``."""
    # Rolls answer to tastes, so seats stand in for them.
    seats = city.rolls["capacity"][city.month("applied")]
    seats *= (
        paper("table-5").at["enrolled children", "advantaged average"]
        / seats[city.available].mean()
    )
    known = {**city.attributes, "KUL": city.nurseries["kul"].to_numpy(), "enrolled children": seats}
    values = np.stack([np.broadcast_to(known[name], utility.shape) for name in TUNED], axis=1)
    members = [ranks & (city.group == g) for g in range(len(GROUPS))]
    own = [(np.where(city.available, utility, -np.inf)[mine], values[mine]) for mine in members]
    targets = [paper("table-5").loc[TUNED, f"{group} first"].to_numpy() for group in GROUPS]
    free = linalg.block_diag(*[linalg.null_space(city.fixed.to_numpy().T)] * len(GROUPS))
    shift = np.zeros((len(GROUPS), utility.shape[1]))
    for _ in range(STEPS):
        found = [_first_choices(u + s, x) for (u, x), s in zip(own, shift, strict=True)]
        shares, responses, means, slopes = map(np.array, zip(*found, strict=True))
        gaps = np.append(1 - means / targets, 1 - _gini(shares) / wanted)
        in_gini = jacobian(_gini, shares.ravel(), 1e-8) @ linalg.block_diag(*responses) / wanted
        in_means = linalg.block_diag(*(slopes / np.array(targets)[:, :, None]))
        slope = np.vstack([in_means, in_gini]) @ free
        move = free @ slope.T @ np.linalg.solve(slope @ slope.T + DAMPING * np.eye(len(gaps)), gaps)
        shift += move.reshape(shift.shape) * min(1.0, LONGEST_STEP / np.abs(move).max())
    return shift


def _gini(shares: Floats) -> float:
    return gini(*np.abs(shares).reshape(len(GROUPS), -1)[::-1])


def _first_choices(utility: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Nurseries' shares and the chosen ones' mean traits, each with its slopes in the effects."""
    chance = softmax(utility, axis=1)
    shares, means = chance.mean(axis=0), np.einsum("ikj,ij->ik", values, chance)
    responses = np.diag(shares) - chance.T @ chance / len(chance)
    slopes = (np.einsum("ikj,ij->kj", values, chance) - means.T @ chance) / len(chance)
    return shares, responses, means.mean(axis=0), slopes
