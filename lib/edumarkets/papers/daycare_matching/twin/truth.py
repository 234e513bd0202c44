"""The parameters planted in the twin."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import logit

from edumarkets.choice.strategic.likelihood import COST, SHARE_B, STRATEGIC
from edumarkets.choice.strategic.lists import TIMES
from edumarkets.papers.daycare_matching import assumptions as given
from edumarkets.papers.daycare_matching import tastes
from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.papers.daycare_matching.city import City


def preferences(city: City, group: str) -> pd.Series:
    """The published estimates, in units of the shock."""
    euros = tastes.published(group)["estimate"]
    scaled, x = euros / euros[tastes.SCALE], city.fixed
    appeal = given.SIZE_APPEAL * np.log(city.nurseries["children"])
    appeal -= given.FIXED_PRICE_PENALTY * ~city.income_based
    effects = x @ (scaled[x.columns] - np.linalg.lstsq(x, appeal, rcond=None)[0]) + appeal
    share_b, strategic = euros[tastes.SHARES]
    slopes = paper("table-a16")[group].dropna() / (strategic * (1 - strategic))
    params = pd.Series(
        {
            **dict(zip(city.effects, effects, strict=True)),
            tastes.PAID: -1 / euros[tastes.SCALE],
            **scaled[tastes.terms(group, city.fixed.columns)[1:]],
            COST: -scaled[tastes.MINUS_COST],
            SHARE_B: logit(share_b),
            STRATEGIC: 0.0,
            **slopes.add_prefix(STRATEGIC + TIMES),
        }
    )
    traits = city.traits[city.group == GROUPS.index(group)]

    def excess(intercept: float) -> float:
        params[STRATEGIC] = intercept
        a, b = (tastes.strategic_chance(params, traits, kind).mean() for kind in (0, 1))
        return a + share_b * (b - a) - strategic

    params[STRATEGIC] = brentq(excess, -10, 10)
    return params


def acceptance(city: City) -> pd.Series:
    """Column 3 of Tables A19 and A20. The twin goes on to calibrate the nursery effects."""
    known = pd.concat([paper("table-a19")["(3)"], paper("table-a20")["(3)"]]).dropna()
    return pd.Series({**dict.fromkeys(city.effects, -1.5), **given.URGENCY, **known})


def points() -> pd.Series:
    weights = paper("table-a18")["estimate"]
    return weights.mask(weights.index.str.startswith("rank"), 0.0)
