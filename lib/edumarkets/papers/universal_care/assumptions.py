"""What the twin needs and the paper does not give."""

from dataclasses import dataclass

import pandas as pd

from edumarkets.papers.dataset import assumptions_table

EXTRA_TOWNS = 12
SMALL_SHARE = 1 / 8
EARLY_BY_COHORT = (0.41, 0.42, 0.44, 0.46, 0.49, 0.52, 0.56, 0.62, 0.67, 0.69)
LOG_BMI_SD = 0.1
# Each background variable's mean, and its change from the lowest resistance to the highest.
BACKGROUND = {
    "checkups": (0.85, -0.2),
    "record": (0.9, -0.15),
    "father_degree": (0.3, -0.3),
    "only_child": (0.2, -0.15),
}
MOTHER_DEGREE_SLOPE = -0.25


@dataclass(frozen=True)
class Assumptions:
    initial_coverage_sd: float = 0.11
    expansion_sd: float = 0.06
    town_effect_sd: float = 0.42
    age_slope: float = 0.07
    outcome_shock: float = 0.02
    clipped_share: float = 0.01


ASSUMED = Assumptions()


def table() -> pd.DataFrame:
    rows = {
        "Planted model": "Table 4, columns 1 and 2. The gaps between minority groups come from "
        "column 4.",
        "Minorities and coverage": "Their extra slope is Table A1's. Their extra curvature is "
        "solved so that full coverage draws no more of them in, as the paper's text reports.",
        "Municipalities": f"Two cities and 78 small towns. {EXTRA_TOWNS} more report initial "
        "coverage only, as column 5 of Table 5 needs.",
        "Expansion": f"Initial coverage has SD {ASSUMED.initial_coverage_sd}. Each town builds "
        f"along an S-curve with its own date; the total has a shock of SD {ASSUMED.expansion_sd}.",
        "Attendance": f"Town effects have SD {ASSUMED.town_effect_sd} and rise with the town's "
        f"wage. A month of age adds {ASSUMED.age_slope} to the index. Cohort effects are convex.",
        "Observed gains": "The gain in readiness falls with the town's wage, by enough to give "
        "the published TT. For other outcomes the slope in resistance does that.",
        "Level of outcomes": f"The published mean, or the nearest level at which only "
        f"{ASSUMED.clipped_share:.0%} of probabilities need clipping to [0, 1].",
        "Outcome shocks": f"Uniform within ±{ASSUMED.outcome_shock} by town, and again by town and "
        f"cohort. Log BMI has SD {LOG_BMI_SD} and is drawn apart from overweight.",
        "Treated outcomes": "Flat in resistance, as Figure 7A suggests.",
        "One and two years": "Both give the untreated outcome, so the baseline model is exact.",
        "Family background": "Linear in resistance, falling by 15 to 30 points from end to end. "
        "Only the check-up variables exist before 2001.",
        "Size small": f"The same towns with {SMALL_SHARE:.1%} of the children.",
    }
    return assumptions_table(rows)
