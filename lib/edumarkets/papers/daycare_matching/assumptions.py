"""Inputs that the paper does not give, and the few that it gives only in its text."""

from dataclasses import dataclass

import pandas as pd

from edumarkets.papers.dataset import assumptions_table
from edumarkets.papers.published import published

GROUPS = ("advantaged", "disadvantaged")
SCALE = {"paper": 1.0, "small": 0.3}

# From the paper's text.
FIRST_START, LAST_START, REFORM = "2013-06-24", "2016-12-31", "2014-04-01"
PRICE_LEVELS = (5.0, 16.0, 23.0)
TAX_CREDIT, CREDIT_CAP = 0.45, 11.2
SEAT_COST, FIXED_PRICE_SUBSIDY, FLAT_PRICE, SURCHARGE = 60.0, 3.4, 10.5, 2.75
PERIODS, REPORTED_PERIODS, PRESCHOOL_AGE = 20, 12, 130

# Ours.
HORIZON = 10
NEIGHBOURHOOD_KM = 1.5
POOR_DISTRICTS = ((0.2, -0.5), (-0.9, 0.6))
PRICE_SHIFTS = {"low_income": -1.0, "single_parent": -0.4, "low_education": -0.3, "works": 0.3}


@dataclass(frozen=True)
class Assumptions:
    """The twin's free inputs. `table` says what each is. A pair has a value for each group."""

    other_map: bool = False
    home_spread: float = 3.0
    poor_home_spread: float = 2.7
    in_poor_districts: float = 0.2
    district_spread: float = 0.6
    travel_power: float = 0.7
    siblings: tuple[float, float] = (0.16, 0.125)
    kul_staff: tuple[float, float] = (0.35, 0.15)
    full_time: tuple[float, float] = (0.55, 0.70)
    size_appeal: float = 0.7
    fixed_price_penalty: float = 1.5
    past_five: tuple[float, ...] = (0.27, 0.22, 0.18, 0.14, 0.106)
    urgency: tuple[float, float, float] = (-0.5, 0.042, -0.0013)
    even_gaps: bool = True
    point_users: int = 24
    point_noise: float = 0.66
    earlier_fill: float = 1.15
    earlier_months: float = 23


ASSUMED = Assumptions()


def paper(name: str) -> pd.DataFrame:
    """One of the paper's tables."""
    return published("daycare_matching", name)


def table(given: Assumptions = ASSUMED) -> pd.DataFrame:
    rows = {
        "Planted model": "Tables 7, A14 to A16 and A18, and column 3 of Tables A19 and A20.",
        "Nurseries": "Sites, seats and hours are fitted to Tables 1 and A13, and are the same "
        "under every seed. One opens and five close. Seats move in a straight line "
        "between the two dates.",
        "Homes": f"Normal around the centre, with a spread of {given.home_spread} km, or "
        f"{given.poor_home_spread} km if disadvantaged. Of those families, "
        f"{given.in_poor_districts:.0%} live in two inner districts, each with a spread of "
        f"{given.district_spread} km. These are set by Table 5's travel times. Neighbourhoods are "
        f"squares of {NEIGHBOURHOOD_KM} km.",
        "Travel": f"Five minutes plus a multiple of km to the power {given.travel_power}, with "
        "noise, scaled to each group's averages in Table 5.",
        "Siblings and staff": "{:.0%} of advantaged and {:.1%} of disadvantaged families have a "
        "sibling in care; {:.0%} and {:.0%} work for the university. Both are set by the means in "
        "Table A21.".format(*given.siblings, *given.kul_staff),
        "Dates and days": "Starts are spread evenly. Lead times, ages and days follow the means "
        "in Table A21; {:.0%} and {:.0%} ask for all five days outright. ".format(*given.full_time)
        + f"A child stays as long as asked, or until the age of {PRESCHOOL_AGE} weeks.",
        "Prices": "Exactly the three price types, in shares that match Table 3, ordered by income "
        "and schooling. Utility uses the price after the tax credit. A price is seen if the child "
        "attends a nursery that records prices.",
        "Nursery effects in utility": "The published second stage, plus a residual orthogonal to "
        f"it. That starts as {given.size_appeal} times log seats, less {given.fixed_price_penalty} "
        "for a fixed price, in units of the shock. It is then moved as little as will give "
        "Table 5's first choices and Figure 1's Gini index.",
        "Who is strategic": "A logit whose slopes are Table A16's marginal effects over λ(1 − λ).",
        "Lists": f"Strategic families plan for {HORIZON} ranks. An unforeseen cap gives lists the "
        "lengths in Table A21. The outside option is recorded when chosen, and never comes first.",
        "Acceptance": "Nursery effects keep enrolment near capacity. Their level, and the "
        "coefficient on disadvantaged, give each group the share with an offer that Table 6 "
        "implies. Month and year effects are zero. A cubic in months left, with coefficients "
        "{}, {} and {}, favours urgent requests. ".format(*given.urgency)
        + "Waits are censored at the start date.",
        "Gaps between the groups": "Table A20 has group terms for four of the five distances. "
        "The fifth, to the centre, is set so that nurseries differ least in how they treat the "
        "groups, as in Figure 6 none favours the disadvantaged.",
        "Points": f"{given.point_users} nurseries use Table A18's weights, without the rank "
        f"terms, plus noise with a spread of {given.point_noise}.",
        "Earlier children": f"They start at {given.earlier_fill} per seat and leave over "
        f"{given.earlier_months} months. Their disadvantaged share is a multiple of the later "
        "one, solved for Table 5's average. No reform is planted.",
        "Take-up": "Table 6's shares, at random within each group.",
    }
    return assumptions_table(rows)
