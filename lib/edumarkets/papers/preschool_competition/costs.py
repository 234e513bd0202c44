"""The costs of a centre's moves in the paper's Table 6, and in the twin."""

from collections.abc import Mapping

import pandas as pd

from edumarkets.markets.dynamics.approximate_game import Payoffs
from edumarkets.markets.dynamics.estimation import Model
from edumarkets.markets.dynamics.terms import Costs
from edumarkets.papers.preschool_competition.assumptions import UNIT

RATINGS = (1, 2, 3, 4)
# Exits and downgrades are free, and fixed costs fall due next year.
PAPERS_TERMS = {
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
# With those alone, centres often give up a rating, and those in rich areas gain least from one.
TERMS = PAPERS_TERMS | {
    "Fixed cost above STAR 2": "discount * (next_rating > 2)",
    "Fixed cost above STAR 3": "discount * (next_rating > 3)",
    "Downgrade": "downgrades",
    "Exit × income": "exits * affluence",
    "Upgrade × income": "upgrades * affluence",
}


def with_grant(params: pd.Series, grant: float) -> pd.Series:
    """The costs that remain when a ``grant`` pays this share of the cost of entry."""
    return params.mask(params.index == "Entry", (1 - grant) * params)


def model(discount: float, terms: Mapping[str, str] = TERMS) -> Model:
    return Model([], list(terms), Costs(terms, "rating", RATINGS, discount), discount, UNIT)


def payoffs(params: pd.Series, discount: float, terms: Mapping[str, str] = TERMS) -> Payoffs:
    return model(discount, terms).payoffs(params)
