"""What the twin needs and the paper does not give."""

import pandas as pd

from edumarkets.papers.dataset import assumptions_table

SMALL_SHARE = 1 / 4
# The shares of tracts in the largest boards. County B is the core of the first, A of the fourth.
METROS = (0.225, 0.16, 0.09, 0.09, 0.075, 0.04, 0.035)
RURAL_SHARE = {"metro": 0.06, "other": 0.5}
FAMILIES_SLOPE = 2.0
OUTSIDE_SHARE = 0.08
XI_SD = 1.5
INSTRUMENT_STRENGTH = (0.7, 0.45)
SITES_IN_A, KAPPA = 5, 0.01


def table() -> pd.DataFrame:
    rows = {
        "Planted model": "Table 5, column 3.",
        "Map": "An invented state. Each board has a round city and scattered towns. The cities' "
        "spread is solved to give the published mean choice set.",
        "Families": f"Their log number in a tract rises by {FAMILIES_SLOPE:g} from the least to "
        "the most vulnerable. Programmes follow families, with noise.",
        "Outside option": f"Care beyond ten miles. Board effects are solved so that "
        f"{OUTSIDE_SHARE:.0%} of each board's families take it, which overrides the constant.",
        "Ratings": "A multinomial logit in being a centre and in the competitor instruments, "
        f"whose indices have SDs {INSTRUMENT_STRENGTH[0]} (two or three stars) and "
        f"{INSTRUMENT_STRENGTH[1]} (four).",
        "Unobserved quality": f"ξ = λ × (four stars − its probability) + a normal shock with SD "
        f"{XI_SD}. λ is solved so that the published share of families chooses four stars.",
        "Households' traits": "Race goes with vulnerability. No trait affects choices.",
        "Counties' picks": f"Drawn from the paper's model at its τ and κ = {KAPPA}. County A "
        f"picks {SITES_IN_A} tracts.",
        "Size small": f"{SMALL_SHARE:.0%} of the tracts, programmes and families.",
    }
    return assumptions_table(rows)
