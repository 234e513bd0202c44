"""The paper's derived numbers, recomputed from its own tables."""

import numpy as np

from edumarkets.papers.charter_entry.schema import CHAPTER
from edumarkets.papers.published import published
from edumarkets.report.scorecard import Scorecard

# What the text rounds to tens or more.
DECIMALS = {
    "White family pays for 10 points white": -2,
    "Hispanic family pays for 10 points Hispanic": -2,
    "Pays for charter quality, outside Ward 3": -2,
    "Pays for charter quality, Southeast": -2,
    "Benefit per entrant from funding": -4,
    "Net gain per entrant from more applicants": -3,
    "Net gain per entrant from approving all": -3,
    "Least net loss per public school closed": -3,
    "Most net loss per public school closed": -3,
}
# The text gives these as "about" or "at least" a round number, and may cut where we would round.
CUT = [
    "Net loss without charters ($ million)",
    "Benefit per entrant from funding",
    "Least net loss per public school closed",
]
NOTES = {
    "Distance × private in Appendix F": "The appendix has 1.129 and Table 8 has 1.229. The "
    "appendix's own sum, −1.114 + 1.229 = 0.115, needs the second.",
    "Mean move (miles)": "Among sites spread over a plane the mean move is 2/β = 2/3.182 miles, "
    "and a city's edge only shortens it. A tenth of the published β fits the moves.",
}


def _percent(log_odds: float) -> float:
    return 100 * np.expm1(log_odds)


def recomputed() -> dict[str, tuple[str, float]]:
    """Each number of the text, with the table that it comes from and what that table gives."""
    text, u, q, supply = (
        published(CHAPTER, name)["estimate"] for name in ("text", "table-8", "table-12", "table-11")
    )
    dollars, white = 1000 / text["Tuition coefficient in the text"], u["peer_white"]
    utility = {
        "Odds from $1,000 less tuition (%)": _percent(-u["tuition"]),
        **{
            f"Odds from 10 points white, {race} child (%)": _percent(
                (white + u.get(f"{race.lower()}:peer_white", 0)) / 10
            )
            for race in ("Black", "white", "Hispanic")
        },
        "White family pays for 10 points white": dollars * (white + u["white:peer_white"]) / 10,
        "Hispanic family pays for 10 points Hispanic": dollars
        * (u["peer_hispanic"] + u["hispanic:peer_hispanic"])
        / 10,
        "Distance to a charter": u["distance"] + u["distance:charter"],
        "Distance to a private school": u["distance"] + u["distance:private"],
        "Distance × private in Appendix F": u["distance:private"],
    }
    quality, gaps = {}, published(CHAPTER, "table-9").eval("Charter - Public")
    for area in ("outside Ward 3", "Southeast"):
        for level in ("lower", "upper"):
            gap = gaps[f"{area[0].upper()}{area[1:]}: {level.title()} schools"]
            quality[f"Charter odds, {area}, {level} (%)"] = _percent(gap)
        quality[f"Pays for charter quality, {area}"] = -1000 * gap / u["tuition"]
    passing = {
        f"Odds of passing, {kind}, {level} (%)": _percent(
            q["charter"] + multi * q["multicampus"] + upper * q["charter_upper"]
        )
        for multi, kind in enumerate(["single campus", "multi-campus"])
        for upper, level in enumerate(["lower", "upper"])
    }
    money, counts = published(CHAPTER, "table-17"), published(CHAPTER, "table-14")
    net = money["Benefits"] - money["Costs I"]
    more = counts.loc["Entrants"] - counts.at["Entrants", "Baseline"]
    closed, shut = counts.at["Public closings", "Close public"], money.loc["Close public"]
    welfare = {
        "Net loss without charters ($ million)": -net["No charters"] / 1e6,
        "Benefit per entrant from funding": (money["Benefits"] / more)["More funding"],
        "Net gain per entrant from more applicants": (net / more)["More applicants"],
        "Net gain per entrant from approving all": (net / more)["Approve all"],
        "Least net loss per public school closed": (shut["Costs II"] - shut["Benefits"]) / closed,
        "Most net loss per public school closed": -net["Close public"] / closed,
    }
    entry = {
        "Application rate": text["Applications"] / text["Entry points"],
        "Mean move (miles)": 2 / supply["move_distance"],
    }
    groups = {"table-8": utility, "table-9": quality, "table-11": entry}
    groups |= {"table-12": passing, "table-17": welfare}
    return {name: (table, v) for table, rows in groups.items() for name, v in rows.items()}


def add(card: Scorecard) -> None:
    text = published(CHAPTER, "text")["estimate"]
    for name, (table, value) in recomputed().items():
        decimals = DECIMALS.get(name)
        slack = 0.5 * 10.0 ** -(decimals or 0) * (name in CUT)
        numbers = {"estimate": value, "published": text[name], "decimals": decimals, "slack": slack}
        card.add(table, name, "arithmetic", note=NOTES.get(name, ""), **numbers)
