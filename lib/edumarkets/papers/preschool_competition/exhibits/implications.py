"""What the static estimates imply: profits, elasticities, diversion and pass-through."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.numerics.cache import cached
from edumarkets.papers.preschool_competition import families, game
from edumarkets.papers.preschool_competition.assumptions import DAYS
from edumarkets.papers.preschool_competition.families import EDUCATION, Tables
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.panel import market_years


@dataclass(frozen=True)
class Implications:
    """The ``panel`` with the model's predictions, and families' willingness to pay."""

    panel: pd.DataFrame
    values: pd.Series


@cached
def implications(tables: Tables, static: StaticFit) -> Implications:
    """Diversion, pass-through and the best deviation in price are for the last year only."""
    people, rules, params = families.families(tables), families.subsidy(tables), static.fit.params
    data, parts, users = static.panel, [], 0.0
    for (market, year), rows in market_years(data).items():
        centres = data.iloc[rows].assign(site=range(len(rows)))
        economy = families.economy(people[market], centres, params, rules)
        pricing, cost, _ = economy.pricing([game.structure(centres, lasting=False)])
        pricing = replace(
            pricing, base=pricing.base[0], add_on=rules.rates(year)[centres["rating"] - 1]
        )
        price, cost = centres["price"].to_numpy(), cost[0]
        choices = pricing.choices(price)
        enrolment, users = choices.shares, users + choices.flows.sum(axis=2)
        slopes = pricing.slopes(price)
        own = (slopes * (choices.flows - choices.squares)).sum(axis=(0, 1))
        part = {
            "predicted": enrolment,
            "subsidised": choices.flows[:, economy.schedule.eligible].sum(axis=(0, 1)),
            "profit": DAYS * (choices.flows * pricing.margins(price - cost)).sum(axis=(0, 1)),
            "markup": price - cost,
            "elasticity": own * price / enrolment,
        }
        if year == data["year"].max():
            part["diversion"] = pricing.diversion(price)
            part["pass_through"] = (pricing.prices(cost + 0.1, price, 1e-6) - price) / 0.1
            part["regret"] = pricing.best_deviation(price, cost, np.arange(-15.0, 16.0, 3.0))
        parts.append(pd.DataFrame(part, centres.index))
    # Each value is a median over the users who pay the list price.
    values, paying = {}, ~economy.schedule.eligible
    for n, group in enumerate(EDUCATION):
        weights = np.asarray(users)[n, paying]
        below = (weights.cumsum() - weights / 2) / weights.sum()
        alpha = -np.interp(0.5, below, economy.alpha[n, paying])
        values[f"Value of a minute ({group})"] = -params[f"Travel ({group})"] / alpha
        for r in (3, 4):
            values[f"Value of STAR {r} ({group})"] = (
                economy.taste[n, r - 1] - economy.taste[n, 0]
            ) / alpha
    return Implications(data.join(pd.concat(parts)), pd.Series(values))
