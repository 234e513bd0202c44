"""What the twin needs and the paper does not give."""

import pandas as pd

from edumarkets.papers.dataset import assumptions_table

EXTRA_TOWNS = 12
SMALL_SHARE = 1 / 8
INITIAL_COVERAGE_SD = 0.11
EXPANSION_SD = 0.06
TOWN_EFFECT_SD = 0.42
AGE_SLOPE = 0.07
EARLY_BY_COHORT = (0.41, 0.42, 0.44, 0.46, 0.49, 0.52, 0.56, 0.62, 0.67, 0.69)
OUTCOME_SHOCK = 0.02
CLIPPED_SHARE = 0.01
LOG_BMI_SD = 0.1
# Each background variable's mean, and its change from the lowest resistance to the highest.
BACKGROUND = {
    "checkups": (0.85, -0.2),
    "record": (0.9, -0.15),
    "father_degree": (0.3, -0.3),
    "only_child": (0.2, -0.15),
}
MOTHER_DEGREE_SLOPE = -0.25


def table() -> pd.DataFrame:
    rows = {
        "Planted model": "Table 4, columns 1 and 2. The gaps between minority groups come from "
        "column 4, and the instrument's interactions with minority status from Table A1.",
        "Municipalities": f"Two cities and 78 small towns. {EXTRA_TOWNS} more report initial "
        "coverage only, as column 5 of Table 5 needs.",
        "Expansion": f"Initial coverage has SD {INITIAL_COVERAGE_SD}. Each town builds along an "
        f"S-curve with its own date; the total has a shock with SD {EXPANSION_SD}.",
        "Attendance": f"Town effects have SD {TOWN_EFFECT_SD} and rise with the town's wage. A "
        f"month of age adds {AGE_SLOPE} to the index. Cohort effects follow a convex path.",
        "Observed gains": "The gain in readiness falls with the town's wage, by enough to give "
        "the published TT. For other outcomes the slope in resistance does that.",
        "Level of outcomes": f"The published mean, or the nearest level at which only "
        f"{CLIPPED_SHARE:.0%} of probabilities need clipping to [0, 1].",
        "Outcome shocks": f"Uniform within ±{OUTCOME_SHOCK} by town, and again by town and cohort. "
        f"Log BMI has SD {LOG_BMI_SD} and is drawn apart from overweight.",
        "Treated outcomes": "Flat in resistance, as Figure 7A suggests.",
        "One and two years": "Both give the untreated outcome, so the baseline model is exact.",
        "Family background": "Linear in resistance, falling by 15 to 30 points from end to end. "
        "Only the check-up variables exist before 2001.",
        "Size small": f"The same towns with {SMALL_SHARE:.1%} of the children.",
    }
    return assumptions_table(rows)
