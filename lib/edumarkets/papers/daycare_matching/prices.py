"""The prices that families may pay, where the platform did not record them (footnote 20)."""

import numpy as np
from scipy.special import softmax

from edumarkets.choice.strategic.estimation import Specification, fit_lists
from edumarkets.choice.strategic.lists import Cases, Lists
from edumarkets.errors import InputError
from edumarkets.inference.selected_levels import fit_selected_levels
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.papers.daycare_matching.assumptions import GROUPS, PRICE_LEVELS
from edumarkets.papers.daycare_matching.city import City

TRAITS = ["low income", "no Dutch", "single parent", "low education", "work or study"]
APPEAL = ["travel time", "bus/car time", "enrolled children", "sibling", "KUL priority"]


def _chance_of_no_record(city: City, mine: Bools) -> Floats:
    """The chance that a family's first choice records no prices, from a conditional logit."""
    one = np.ones((mine.sum(), 1))
    attributes = {name: city.attributes[name][mine] for name in APPEAL}
    terms = [name for name in APPEAL if attributes[name].any()]
    firsts = Lists(
        city.effects, city.ranked[mine, :1], city.available[mine], attributes, city.traits[mine],
        np.ones((len(one), 1, len(city.effects))), one, one, 1,
    )  # fmt: skip
    params = fit_lists(firsts, Specification(terms, None)).params.to_numpy()
    utility = Cases(firsts, terms, 1).utility(params)[:, : len(city.effects)]
    utility = np.where(firsts.available, utility, -np.inf)
    return softmax(utility, axis=1) @ (1.0 - city.nurseries["reports_prices"].to_numpy())


def possible_prices(city: City) -> tuple[Floats, Floats]:
    """Three prices for each family, and their probabilities. A recorded price is certain."""
    price, levels = city.families["price"].to_numpy(float), np.array(PRICE_LEVELS)
    seen, nearest = ~np.isnan(price), np.abs(price[:, None] - levels).argmin(axis=1)
    prices, odds = np.tile(levels, (len(price), 1)), np.zeros((len(price), len(levels)))
    for g, group in enumerate(GROUPS):
        mine = city.group == g
        present = np.unique(nearest[mine & seen])
        if len(present) < 2:
            raise InputError(
                f"families: column price must show {group} families at two or more price levels, "
                f"as the price coefficient rests on it. The levels are {PRICE_LEVELS}."
            )
        if not seen[mine].all():
            x = city.traits.loc[mine, TRAITS].to_numpy()
            z = np.column_stack([np.ones(len(x)), x, _chance_of_no_record(city, mine)])
            level = np.where(seen, np.searchsorted(present, nearest), -1)[mine]
            odds[np.ix_(mine, present)] = fit_selected_levels(level, x, z).probabilities(x)
    prices[seen], odds[seen] = price[seen, None], np.eye(len(levels))[0]
    return prices, odds
