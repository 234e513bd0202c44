"""What the twin needs and the paper does not give."""

import pandas as pd

from edumarkets.papers.charter_entry.utility import AFFORDABLE, ROAD
from edumarkets.papers.dataset import assumptions_table

YEARS = (2003, 2004, 2005, 2006, 2007)
GRADES = {"paper": tuple(range(13)), "small": (1, 4, 7, 10)}
DRAWS = {"black": 56, "hispanic": 20, "white": 24}
CHILDREN = (85_500, 79_600)
STAGE_SHARES = {"elementary": 0.555, "middle": 0.170, "high": 0.275}
OUT_OF_SCHOOL = {"elementary": 0.03, "middle": 0.03, "high": 0.10}
RACE_SHARES = {"black": 0.750, "hispanic": 0.086, "white": 0.164}
NONPOOR_INCOME = {"black": 62_000, "hispanic": 66_000, "white": 125_000}
HIGH_SCHOOL_PREMIUM = 0.15
QUALITY_SD, SIZE_SD, PRODUCTIVITY_SD = 0.5, 0.35, 0.5
GRADE_SHOCK_SD, YEAR_SHOCK_SD = 0.25, 0.12
PEER_SHOCK_SD, SHOCK_CORRELATION = 0.015, 0.5
FROM_TRACT, FROM_NEIGHBOUR = 0.3, -0.02
ENTRANT_SIZE = 0.9
NEIGHBOURHOOD_ERRORS = {"charter_share": 0.03, "public_miles": 0.1, "charter_miles": 0.2}
MOVE_DISTANCE = 0.3182
TRIMMED = 0.6


def table() -> pd.DataFrame:
    rows = {
        "The map": "An invented city of Washington's shape and size, the same under every seed. "
        "White families live in the west, and Hispanic ones in a central corridor.",
        "Children": f"{CHILDREN[0]:,} in 2003, falling to {CHILDREN[1]:,}. Of each market's 100 "
        f"draws, {DRAWS['hispanic']} are Hispanic and {DRAWS['white']} white, with weights.",
        "Affordability": f"A family can pay up to {AFFORDABLE:.0%} of its income in tuition.",
        "Distance": f"Roads are {ROAD} times as long as the straight line.",
        "Grades": f"{TRIMMED:.0%} of older campuses with seven grades or more lack one of them.",
        "Campus effects": "Table 8's coefficients on tuition, focus, ward and multi-campus, plus "
        "a shift for each type and level that gives the enrolments of Tables 3 and 4. "
        f"Older campuses' log sizes aim at SD {SIZE_SD}; entrants' quality has SD {QUALITY_SD}.",
        "Demand shocks": f"SD {GRADE_SHOCK_SD} by grade and {YEAR_SHOCK_SD} by campus and year. "
        f"The second has a correlation of {SHOCK_CORRELATION} with a shock to the share who are "
        "not poor, so peers are endogenous.",
        "Composition": "Moved from a first guess toward Tables 3 and 7, so as to leave "
        "the model's errors orthogonal to their instruments, up to sampling noise. "
        "It is not an equilibrium of equation 17.",
        "First stage": f"A mover's composition changes by {FROM_TRACT} times the change in its "
        f"tract's. Each further school in the tract changes one share by {FROM_NEIGHBOUR}.",
        "Neighbourhood means": "Measured with errors of SD {charter_share} in the charter share, "
        "{public_miles} miles to public schools and {charter_miles} to charters.".format(
            **NEIGHBOURHOOD_ERRORS
        ),
        "Reimbursement": f"Linear over time, and {HIGH_SCHOOL_PREMIUM:.0%} higher in high school.",
        "Charters' history": "Entries, moves and closings follow Table 11, with "
        f"{MOVE_DISTANCE} for distance. Application rates give Table B1's entries by level. "
        f"A typical entry point has {ENTRANT_SIZE:.0%} of Table 4's enrolment. "
        "Systematic sampling keeps each total within one of its expected value.",
        "Proficiency": f"Table 12 in log odds, with productivity of SD {PRODUCTIVITY_SD} and "
        "shifts that give Table 5. Reading is a noisy copy of maths.",
        "Size small": "The same city, with its children pooled into grades 1, 4, 7 and 10.",
    }
    return assumptions_table(rows)
