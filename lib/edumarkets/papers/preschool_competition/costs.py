"""The costs of a centre's moves as the paper has them, which the twin plants: Table 6."""

from collections.abc import Mapping

import pandas as pd

from edumarkets.markets.dynamics.approximate_game import Payoffs
from edumarkets.markets.dynamics.estimation import Model
from edumarkets.markets.dynamics.terms import Costs
from edumarkets.papers.preschool_competition.assumptions import UNIT

RATINGS = (1, 2, 3, 4)
# Exits and downgrades are free, and fixed costs fall due next year.
TERMS = {
    "Fixed cost": "discount * operates",
    "Fixed cost above STAR 1": "discount * (next_rating > 1)",
    "Entry": "enters",
    **{
        f"Upgrade {low} to {high}": f"rating == {low} and next_rating == {high}"
        for low in RATINGS
        for high in RATINGS[low:]
    },
    "Upgrade after an upgrade": "upgraded and upgrades",
    "Upgrade 1 to 2 × ξ": "quality * (rating == 1 and next_rating == 2)",
    "Upgrade 2 to 3 × ξ": "quality * (rating == 2 and next_rating == 3)",
}


def with_grant(params: pd.Series, grant: float) -> pd.Series:
    """The costs that remain when a ``grant`` pays this share of the cost of entry."""
    return params.mask(params.index == "Entry", (1 - grant) * params)


def payoffs(params: pd.Series, discount: float, terms: Mapping[str, str] = TERMS) -> Payoffs:
    costs = Costs(terms, "rating", RATINGS, discount)
    return Model([], list(terms), costs, discount, UNIT).payoffs(params)
