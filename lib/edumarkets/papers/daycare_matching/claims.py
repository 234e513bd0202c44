"""The measure of each of the paper's conclusions."""

from functools import partial

import numpy as np
import pandas as pd

from edumarkets.papers.claims import Lookup, lookup, verdicts

# The columns of each table that the measures read. Money is measured from the first.
COMPARED = {
    "table-8": ["acceptance chances", "points, travel time"],
    "table-9": ["KDA", "KTTC"],
    "table-10": ["base", "quota 30%", "quota 30%, more seats"],
    "table-11": ["base", "free", "more seats"],
}


def claims(card: pd.DataFrame) -> pd.DataFrame:
    return verdicts("daycare_matching", measures(lookup(card)))


def measures(value: Lookup) -> dict[str, float]:
    quotas, prices = partial(value, "table-10"), partial(value, "table-11")

    def change(row: str) -> float:
        return quotas(f"quota 30%: {row}") - quotas(f"base: {row}")

    gain = quotas("quota 30%: parental benefit: disadvantaged")
    loss = -quotas("quota 30%: parental benefit: advantaged")
    return {
        "quota_places_disadvantaged": -change("unmatched: disadvantaged"),
        "quota_is_a_transfer": np.minimum(gain, loss),
        "quota_raises_segregation": change("Gini"),
        "seats_compensate": quotas("quota 30%, more seats: parental benefit: advantaged"),
        "trading_beats_deferring": value("table-9", "KTTC: parental benefit"),
        "travel_priority_helps": value(
            "table-8", "points, travel time: parental benefit: disadvantaged"
        ),
        "seats_beat_free_care": prices("free: unmatched") - prices("more seats: unmatched"),
    }
