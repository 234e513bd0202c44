"""The costs of a centre's moves: the specification of Table 6."""

from functools import partial

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics.approximate_game import Payoffs
from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.dynamics.estimation import SCALE
from edumarkets.markets.dynamics.grid import ACTIONS
from edumarkets.numerics.arrays import Floats
from edumarkets.papers.preschool_competition.assumptions import UNIT

UPGRADES = [(1, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4)]
NAMES = [
    "Fixed cost",
    "Fixed cost above STAR 1",
    "Entry",
    *(f"Upgrade {low} to {high}" for low, high in UPGRADES),
    "Upgrade after an upgrade",
    "Upgrade 1 to 2 × ξ",
    "Upgrade 2 to 3 × ξ",
]


def cost_terms(discount: float, economy: Economy, state: Structure) -> Floats:
    """One term for each name. Exits and downgrades are free, and fixed costs fall due next year."""
    rating, action = state.rating[:, None], np.arange(ACTIONS)
    upgrade = {pair: (rating == pair[0]) & (action == pair[1]) for pair in UPGRADES}
    quality = (state.quality - economy.newcomer[0])[:, None]
    terms = [
        discount * (action > 0),
        discount * (action > 1),
        (rating == 0) & (action > 0),
        *upgrade.values(),
        state.upgraded[:, None] & (action > rating),
        upgrade[1, 2] * quality,
        upgrade[2, 3] * quality,
    ]
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def payoffs(params: pd.Series, discount: float, grant: float = 0.0) -> Payoffs:
    """The game's payoffs, when a ``grant`` pays this share of the entry cost."""
    costs = params[NAMES].to_numpy() * np.where(np.array(NAMES) == "Entry", 1 - grant, 1)
    return Payoffs(partial(cost_terms, discount), costs, params[SCALE], discount, UNIT)
