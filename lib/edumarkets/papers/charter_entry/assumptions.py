"""What the twin needs and the paper does not give."""

from dataclasses import dataclass

import pandas as pd

from edumarkets.papers.charter_entry.utility import AFFORDABLE, ROAD, Specification
from edumarkets.papers.dataset import assumptions_table

# The sample's design, and what the paper's text and tables fix.
YEARS = (2003, 2004, 2005, 2006, 2007)
GRADES = {"paper": tuple(range(13)), "small": (1, 4, 7, 10)}
DRAWS = {"black": 56, "hispanic": 20, "white": 24}
LAST_CHILDREN = 79_600
LAST_STAGE_SHARES = {"elementary": 0.535, "middle": 0.165, "high": 0.300}
OUT_OF_SCHOOL = {"elementary": 0.03, "middle": 0.03, "high": 0.10}
RACE_SHARES = {"black": 0.750, "hispanic": 0.086, "white": 0.164}


@dataclass(frozen=True)
class Assumptions:
    """The twin's free inputs. `table` says what each is."""

    affordable: float = AFFORDABLE
    road: float = ROAD
    poor_incomes: tuple[float, float] = (10_000, 38_000)
    nonpoor_income: float = 62_000
    white_income: float = 125_000
    high_school_premium: float = 0.15
    multicampus: float = 0.4
    lacking_a_grade: float = 0.6
    size_sd: float = 0.35
    quality_sd: float = 0.5
    productivity_sd: float = 0.5
    grade_shock_sd: float = 0.25
    year_shock_sd: float = 0.12
    peer_shock_sd: float = 0.015
    shock_correlation: float = 0.5
    from_tract: float = 0.3
    from_neighbour: float = -0.02
    entrant_size: float = 0.65
    move_distance: float = 0.3182
    neighbourhood_errors: tuple[float, float, float] = (0.03, 0.1, 0.2)

    @property
    def specification(self) -> Specification:
        return Specification(affordable=self.affordable, road=self.road)

    def median_income(self, race: str) -> float:
        """Of families that are not poor."""
        return self.white_income if race == "white" else self.nonpoor_income


ASSUMED = Assumptions()


def table(given: Assumptions = ASSUMED) -> pd.DataFrame:
    rows = {
        "The map": "An invented city of Washington's shape and size, the same under every seed. "
        "White families live in the west, and Hispanic ones in a central corridor.",
        "Children": f"{LAST_CHILDREN:,} in 2007. Each grade's numbers change at the rates of "
        f"Appendix A.2. Of a market's 100 draws, {DRAWS['hispanic']} are Hispanic and "
        f"{DRAWS['white']} white, with weights.",
        "Incomes": "Poor families have ${:,} to ${:,}. ".format(*given.poor_incomes)
        + f"Other families' median is ${given.white_income:,} if white, and otherwise "
        f"${given.nonpoor_income:,}.",
        "Affordability": f"A family can pay up to {given.affordable:.0%} of its income in tuition.",
        "Distance": f"Roads are {given.road} times as long as the straight line.",
        "Grades": f"{given.lacking_a_grade:.0%} of older campuses with seven grades or more lack "
        "one of them.",
        "Multi-campus": f"{given.multicampus:.0%} of charters, old and new, belong to a chain.",
        "Campus effects": "Table 8's coefficients on tuition, focus, ward and multi-campus, plus "
        "a shift for each type and level that gives the enrolments of Tables 3 and 4. Older "
        f"campuses' log sizes aim at SD {given.size_sd}, and entrants' quality has SD "
        f"{given.quality_sd}. The least further change then gives Table 9.",
        "Demand shocks": f"SD {given.grade_shock_sd} by grade and {given.year_shock_sd} by campus "
        f"and year. The second has a correlation of {given.shock_correlation} with a shock of SD "
        f"{given.peer_shock_sd} to the share who are not poor, so peers are endogenous.",
        "Composition": "Moved from a first guess toward Tables 3 and 7, so as to leave "
        "the model's errors orthogonal to their instruments, up to sampling noise. "
        "It is not an equilibrium of equation 17.",
        "First stage": f"A mover's composition changes by {given.from_tract} times the change in "
        f"its tract's. Each further school there changes one share by {given.from_neighbour}.",
        "Neighbourhood means": "Measured with errors of SD {} in the charter share, {} miles to "
        "public schools and {} to charters.".format(*given.neighbourhood_errors),
        "Reimbursement": f"Linear over time, and {given.high_school_premium:.0%} higher in high "
        "school.",
        "Charters' history": "Entries, moves and closings follow Table 11, with "
        f"{given.move_distance} for distance. Application rates give Table B1's entries by level, "
        "and charters' test results Table 1's closings. A single campus at a typical entry point "
        f"expects {given.entrant_size:.0%} of Table 4's enrolment. "
        "Systematic sampling keeps each total within one of its expected value.",
        "Proficiency": f"Table 12 in log odds, with productivity of SD {given.productivity_sd}. "
        "The least further change gives Tables 5 and 13. Reading is a noisy copy of maths.",
        "Size small": "The same city, with its children pooled into grades 1, 4, 7 and 10.",
    }
    return assumptions_table(rows)
