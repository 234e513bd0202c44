"""The measure of each of the paper's conclusions."""

import numpy as np
import pandas as pd

from edumarkets.papers.claims import Lookup, lookup, verdicts

LARGE, GRANTS = "Large add-on", "Start-up grants"
POLICIES = ["Pennsylvania", "Small add-on", "Medium add-on", LARGE, "Demand expansion", GRANTS]
PLANTED = ["quality_follows_income", "add_ons_raise_upgrades"]


def claims(card: pd.DataFrame) -> pd.DataFrame:
    return verdicts("preschool_competition", measures(lookup(card)))


def measures(value: Lookup) -> dict[str, float]:
    def by_policy(row: str) -> pd.Series:
        return pd.Series({policy: value("table-7", f"{policy}: {row}") for policy in POLICIES})

    cost = by_policy("$ a child in high quality")
    enrolled, in_good_care = by_policy("Extra children"), by_policy("Extra in high quality")
    more = enrolled[GRANTS] - enrolled["Pennsylvania"]
    fewer = in_good_care["Pennsylvania"] - in_good_care[GRANTS]
    rich, poor = (value("text", f"Survivors at STAR 4, {e} fifth") for e in ("richest", "poorest"))
    return {
        "quality_follows_income": rich - poor,
        "add_ons_raise_upgrades": value("table-3", "With centre controls"),
        "add_on_cheapest": cost.drop(LARGE).min() - cost[LARGE],
        "grants_dearest": cost[GRANTS] - cost.drop(GRANTS).max(),
        "grants_trade_quality": np.minimum(more, fewer),
        "add_on_builds_supply": value("text", f"More STAR 3 and 4 centres (%): {LARGE}"),
        "add_on_spills_over": value("table-8", f"{LARGE}: Surplus: high"),
        "expansion_hurts_high_incomes": -value("table-8", "Demand expansion: Surplus: high"),
    }
