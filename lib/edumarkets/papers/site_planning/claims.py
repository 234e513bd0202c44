"""The measure of each of the paper's conclusions."""

import numpy as np
import pandas as pd

from edumarkets.papers.claims import Lookup, lookup, verdicts


def claims(card: pd.DataFrame) -> pd.DataFrame:
    return verdicts("site_planning", measures(lookup(card)))


def measures(value: Lookup) -> dict[str, float]:
    def gap(exhibit: str, row: str, first: str, second: str) -> float:
        return value(exhibit, row.format(first)) - value(exhibit, row.format(second))

    miles, stars = (value("table-5", f"(3): {term}") for term in ("Miles", "Four stars"))
    rules = "planner", "rule of thumb"
    served = "SVI: {}, τ = 0.45, 5 site(s)"
    remedies = "four new programmes", "no difference in taste"
    return {
        "near_and_good": np.minimum(-miles, stars),
        "county_a_favours_vulnerable": gap("table-6", "τ, County {}, κ = 0.01", "B", "A"),
        "planner_builds_better": gap("figure-5", "Rise from building, {}, τ = 0.45 (%)", *rules),
        "planner_upgrades_better": gap("figure-5", "Rise from upgrading, {}, τ = 0.45 (%)", *rules),
        "planner_reaches_vulnerable": gap("table-7", served, "Planner", "Rule of thumb"),
        "supply_beats_taste": gap("text", "Vulnerable tracts, with {}", *remedies),
    }
