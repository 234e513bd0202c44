"""The measure of each of the paper's conclusions."""

import numpy as np
import pandas as pd

from edumarkets.papers.charter_entry.exhibits.results import Outcomes, net_gains
from edumarkets.papers.claims import Lookup, lookup, verdicts

STAGES = ("Elementary", "Middle", "High")


def claims(card: pd.DataFrame, outcomes: Outcomes, dollars: float) -> pd.DataFrame:
    """``dollars`` turns utility into money."""
    millions = net_gains(outcomes, dollars)["Net gain"] / 1000 if outcomes else pd.Series()

    def net(policy: str) -> float:
        return millions.get(policy, np.nan)

    in_money = {
        "net_gain": -net("No charters"),
        "applicants_beat_approving": net("More applicants") - net("Approve all"),
        "funding_loses": -net("More funding"),
        "closing_loses": -net("Close public"),
    }
    return verdicts("charter_entry", measures(lookup(card)) | in_money)


def measures(value: Lookup) -> dict[str, float]:
    def fall(exhibit: str, stage: str, group: str = "Poor Black") -> float:
        return -value(exhibit, f"No charters: {stage}, {group}")

    elementary, middle, high = (fall("table-16", stage) for stage in STAGES)
    charter, public = (
        value("table-9", f"Southeast: Upper schools, {kind}") for kind in ("Charter", "Public")
    )
    return {
        "southeast_premium": charter - public,
        "poor_black_gain_more": elementary - fall("table-16", "Elementary", "Non-poor white"),
        "middle_school_gains_most": middle - np.maximum(elementary, high),
        "charters_raise_proficiency": np.min([fall("table-15", stage) for stage in STAGES]),
    }
