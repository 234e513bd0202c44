"""What the twin needs and the paper does not give."""

from dataclasses import dataclass

import pandas as pd

from edumarkets.papers.dataset import assumptions_table

SMALL_SHARE = 1 / 4
COUNTIES = {"A": "48439", "B": "48201"}  # Tarrant and Harris, for their size and vulnerability.
BOARDS_APART = 60.0
SITES_IN_A, KAPPA = 5, 0.01


@dataclass(frozen=True)
class Assumptions:
    """Inputs that no published number pins down."""

    families_slope: float = 2.0
    families_spread: float = 0.5
    supply_follows: float = 0.5
    rating_gap: float = 0.5
    centres_rated: float = 1.0
    urban_mid: float = 1.5


@dataclass(frozen=True)
class Tuned:
    """Inputs that `twin.calibration` solves for. It says which published number each answers to."""

    in_reach: float = 270.0
    clustering: float = 2.8
    outside: float = 0.048
    xi_sd: float = 1.39
    urban_homes: float = 1.14
    urban_nonprofits: float = -0.49
    urban_individuals: float = 0.35
    urban_top: float = 0.21
    individuals_rated: float = -0.72
    companies_rated: float = -0.36
    strength_mid: float = 0.64
    strength_top: float = 0.25
    centre: float = 2.69
    individual: float = 1.08
    company: float = 0.97
    mid: float = -2.15
    top: float = 4.47


ASSUMED, TUNED = Assumptions(), Tuned()


def table() -> pd.DataFrame:
    rows = {
        "Planted model": "The slopes of Table 5, column 3. Its levels are solved so that the "
        f"paper's own two steps return that column on average: four stars are worth {TUNED.top:g}.",
        "Map": "Tracts are scattered over Texas's ZIP codes by population, and take their "
        "vulnerability from them, with noise. Tarrant and Harris stand in for Counties A and B, "
        "which the paper does not name.",
        "Boards": "Each county joins the nearest of the most populous counties that lie "
        f"{BOARDS_APART:g} miles apart.",
        "Families": f"Their log number in a tract rises by {ASSUMED.families_slope:g} from the "
        f"least to the most vulnerable, with noise of SD {ASSUMED.families_spread:g}.",
        "Programmes": f"They follow families with an elasticity of {ASSUMED.supply_follows:g}, so "
        "vulnerable tracts have fewer for each family. Both crowd into large cities as far as "
        "gives Table 3's number in reach, and their mix by size of city gives its other counts.",
        "Outside option": f"Care beyond ten miles. Board effects are solved so that "
        f"{TUNED.outside:.1%} of each board's families take it, which overrides the constant.",
        "Ratings": "A multinomial logit in ownership (solved for Table 2), in being a centre "
        f"({ASSUMED.centres_rated:g}), in the tract's vulnerability ({-ASSUMED.rating_gap:g}), and "
        "in the competitor instruments (solved for Table C.1).",
        "Unobserved quality": "ξ = λ′(rating − its probability) + a normal shock with SD "
        f"{TUNED.xi_sd:g}. λ is solved for the shares of families by rating, and the SD for the "
        "number of programmes that someone chooses.",
        "Households' traits": "Race goes with vulnerability. No trait affects choices.",
        "Counties' picks": f"Drawn from the paper's model at its τ and κ = {KAPPA}, with weights "
        f"that average one. County A picks {SITES_IN_A} tracts.",
        "Size small": f"{SMALL_SHARE:.0%} of the tracts, programmes and families.",
    }
    return assumptions_table(rows)
