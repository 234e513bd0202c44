"""The parameters planted in the twin."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import logit

from edumarkets.choice.strategic.likelihood import COST, SHARE_B, STRATEGIC
from edumarkets.choice.strategic.lists import TIMES
from edumarkets.papers.daycare_matching import tastes
from edumarkets.papers.daycare_matching.acceptance import BY_GROUP, CENTRE, timing
from edumarkets.papers.daycare_matching.assumptions import GROUPS, Assumptions, paper
from edumarkets.papers.daycare_matching.city import City


def preferences(city: City, group: str, given: Assumptions) -> pd.Series:
    """The published estimates, in units of the shock."""
    euros = tastes.published(group)["estimate"]
    scaled, x = euros / euros[tastes.SCALE], city.fixed
    appeal = given.size_appeal * np.log(city.nurseries["children"])
    appeal -= given.fixed_price_penalty * ~city.income_based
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


def acceptance(city: City, given: Assumptions) -> pd.Series:
    """Column 3 of Tables A19 and A20. The twin goes on to calibrate the nursery effects."""
    known = pd.concat([paper("table-a19")["(3)"], paper("table-a20")["(3)"]]).dropna()
    urgency = dict(zip(timing(np.ones(1)), given.urgency, strict=True))
    traits = city.fixed.assign(**{"income-based": 1.0 * city.income_based})
    gap = traits @ known.reindex(traits.columns + BY_GROUP, fill_value=0.0).to_numpy()
    known[CENTRE] = -np.polyfit(traits["km to centre"], gap, 1)[0] * given.even_gaps
    return pd.Series({**dict.fromkeys(city.effects, -1.5), **urgency, **known})


def points() -> pd.Series:
    weights = paper("table-a18")["estimate"]
    return weights.mask(weights.index.str.startswith("rank"), 0.0)
