"""A market with so few nurseries that the strategic problem can be solved exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from edumarkets.choice.strategic import values
from edumarkets.choice.strategic.estimation import Specification
from edumarkets.choice.strategic.likelihood import COST, STRATEGIC
from edumarkets.choice.strategic.lists import Lists
from edumarkets.choice.strategic.logit import strategic_logit
from edumarkets.inference.results import estimate_table
from edumarkets.numerics.cache import cached
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching.long import as_tables

NURSERIES, HORIZON, RANKING_COST = 8, 4, 1.5
TASTES = {"travel time": -0.25, "sibling": 2.0}
SHARE = "share strategic"


@dataclass(frozen=True)
class SmallMarket:
    lists: Lists
    utility: np.ndarray
    truth: pd.Series
    strategic: np.ndarray


def simulate(families: int, share: float, seed: int, leak: float = 0.0) -> SmallMarket:
    """Lists written by exact backward induction, by a ``share`` of strategic families.

    ``leak`` is the utility of free seats, which the estimator takes to be zero.
    """
    rng, shape = generator(seed, "small market"), (families, NURSERIES)
    attributes: dict = {
        "travel time": rng.uniform(5, 20, shape),
        "sibling": rng.random(shape) < 0.05,
    }
    effects = np.linspace(2.0, 4.0, NURSERIES)
    utility = effects + sum(TASTES[name] * attributes[name] for name in TASTES)
    # Popular nurseries are hard to enter, free seats vary, and a first choice is favoured.
    free = rng.normal(0, 1, shape)
    hazard, utility = np.exp(1.5 - 0.7 * effects + free), utility + leak * free
    chance = -np.expm1(-hazard[:, None] * np.array([1.0, 0.5])[:, None])
    available, one = np.ones(shape, bool), np.ones((families, 1))
    strategic = rng.random(families) < share
    ranked = values.simulate_lists(
        utility, chance, available, strategic, np.full(families, HORIZON),
        RANKING_COST, HORIZON, rng, "exact",
    )  # fmt: skip
    names = [f"nursery {j + 1}" for j in range(NURSERIES)]
    traits = pd.DataFrame(index=range(families))
    lists = Lists(names, ranked, available, attributes, traits, chance, one, one, HORIZON)
    truth = pd.Series({**TASTES, COST: RANKING_COST, SHARE: share})
    return SmallMarket(lists, utility, truth, strategic)


def estimate(market: SmallMarket, naive: bool = False) -> pd.DataFrame:
    chosen = Specification(list(TASTES), None if naive else ())
    fit = strategic_logit(**as_tables(market.lists, chosen)).mixture
    assert fit is not None
    table = fit.table
    if not naive:
        share = expit(fit.params[[STRATEGIC]]).set_axis([SHARE])
        error = share * (1 - share) * fit.std_errors[STRATEGIC]
        table = pd.concat([table, estimate_table(share, error)])
    return table.reindex(market.truth.index)[["estimate", "std_error"]]


@cached
def compare(families: int, share: float, seed: int) -> pd.DataFrame:
    """The planted values, the CCP estimates, and a fit that takes every list at its word."""
    market = simulate(families, share, seed)
    table = {"planted": market.truth}
    for name, naive in (("mixture", False), ("all naive", True)):
        table[name], table[f"{name} se"] = (c for _, c in estimate(market, naive).items())
    return pd.DataFrame(table)


@cached
def with_leaks(families: int, share: float, leaks: Sequence[float], seed: int) -> pd.DataFrame:
    """The estimated share of strategic families, as the exclusion restriction fails."""
    rows = {leak: estimate(simulate(families, share, seed, leak)).loc[SHARE] for leak in leaks}
    return pd.DataFrame(rows).T.assign(truth=share)


def shortcut_errors(market: SmallMarket) -> pd.DataFrame:
    """How far two shortcuts are from exact induction, in the value and choice of a first rank."""
    utility, chance, left = market.utility, market.lists.chance, market.lists.available
    table = values.exact_values(utility, chance, RANKING_COST, HORIZON)
    exact, by_ccp = values.exact_following(table, left), np.empty_like(utility)
    for j in range(NURSERIES):
        after = left & (np.arange(NURSERIES) != j)
        worth = values.listing_value(utility, chance[:, 1], values.exact_following(table, after))
        stop = softmax(np.column_stack([np.zeros(len(after)), worth[:, after[0]]]), axis=1)[:, 0]
        by_ccp[:, j] = -np.log(stop) - RANKING_COST
    shortcuts = {
        "CCP form, at the true chances of stopping": by_ccp,
        "the twin's approximation": values.approximate_following(
            utility, chance, left, 0, RANKING_COST, HORIZON
        ),
    }

    def first_choice(following: np.ndarray) -> np.ndarray:
        return softmax(values.listing_value(utility, chance[:, 0], following), axis=1)

    rows = {
        name: {
            "mean error in value": np.abs(following - exact).mean(),
            "largest error in value": np.abs(following - exact).max(),
            "largest error in probability": np.abs(
                first_choice(following) - first_choice(exact)
            ).max(),
        }
        for name, following in shortcuts.items()
    }
    return pd.DataFrame(rows).T
