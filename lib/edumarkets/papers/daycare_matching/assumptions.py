"""Inputs that the paper does not give, and the few that it gives only in its text."""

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
PAST_FIVE = (0.27, 0.22, 0.18, 0.14, 0.106)
HOME_SPREAD, POOR_DISTRICTS, POOR_SPREAD, IN_POOR_DISTRICTS = (
    2.4,
    ((0.2, -0.5), (-0.9, 0.6)),
    0.6,
    0.5,
)
TRAVEL_POWER, NEIGHBOURHOOD_KM = 0.7, 1.5
SIBLINGS, KUL_STAFF, FULL_TIME = (0.10, 0.075), (0.35, 0.15), (0.55, 0.70)
PRICE_SHIFTS = {"low_income": -1.0, "single_parent": -0.4, "low_education": -0.3, "works": 0.3}
FIXED_PRICE_PENALTY, SIZE_APPEAL = 1.5, 0.7
URGENCY = {"months left": -0.5, "months left²": 0.042, "months left³": -0.0013}
POINT_USERS, POINT_NOISE = 24, 0.66
EARLIER_FILL, EARLIER_MIX, EARLIER_MONTHS = 1.15, 0.75, 23


def paper(name: str) -> pd.DataFrame:
    """One of the paper's tables."""
    return published("daycare_matching", name)


def table() -> pd.DataFrame:
    rows = {
        "Planted model": "Tables 7, A14 to A16 and A18, and column 3 of Tables A19 and A20.",
        "Nurseries": "Sites, seats and hours are fitted to Tables 1 and A13. One opens and five "
        "close. Seats move in a straight line between the two dates.",
        "Homes": f"Normal around the centre, with a spread of {HOME_SPREAD} km, but "
        f"{IN_POOR_DISTRICTS:.0%} of disadvantaged families live in two inner districts. "
        f"Neighbourhoods are squares of {NEIGHBOURHOOD_KM} km.",
        "Travel": f"Five minutes plus a multiple of km to the power {TRAVEL_POWER}, with noise, "
        "scaled to each group's averages in Table 5.",
        "Siblings and staff": f"{SIBLINGS[0]:.0%} of advantaged and {SIBLINGS[1]:.1%} of "
        f"disadvantaged families have a sibling in care; {KUL_STAFF[0]:.0%} and "
        f"{KUL_STAFF[1]:.0%} work for the university.",
        "Dates and days": "Starts are spread evenly. Lead times, ages and days follow the means "
        f"in Table A21; {FULL_TIME[0]:.0%} and {FULL_TIME[1]:.0%} ask for all five days outright. "
        f"A child stays as long as asked, or until the age of {PRESCHOOL_AGE} weeks.",
        "Prices": "Exactly the three price types, in shares that match Table 3, ordered by income "
        "and schooling. Utility uses the price after the tax credit. A price is seen if the child "
        "attends a nursery that records prices.",
        "Nursery effects in utility": f"The published second stage, plus a residual: {SIZE_APPEAL} "
        f"times log seats, less {FIXED_PRICE_PENALTY} for a fixed price (in units of the shock), "
        "made orthogonal to the second stage's regressors.",
        "Who is strategic": "A logit whose slopes are Table A16's marginal effects over λ(1 − λ).",
        "Lists": f"Strategic families plan for {HORIZON} ranks. An unforeseen cap gives lists the "
        "lengths in Table A21. The outside option is recorded when chosen, and never comes first.",
        "Acceptance": "Nursery effects keep enrolment near capacity. Their level, and the "
        "coefficient on disadvantaged, give each group the share with an offer that Table 6 "
        "implies. Month and year effects are zero. A cubic in months left favours urgent "
        "requests. Waits are censored at the start date.",
        "Points": f"{POINT_USERS} nurseries use Table A18's weights, without the rank terms, plus "
        f"noise with a spread of {POINT_NOISE}.",
        "Earlier children": f"They start at {EARLIER_FILL} per seat and leave over "
        f"{EARLIER_MONTHS} months. Their disadvantaged share is {EARLIER_MIX} of the later one. "
        "No reform is planted.",
        "Take-up": "Table 6's shares, at random within each group.",
    }
    return assumptions_table(rows)
