"""Our tables with the paper's numbers beside them."""

from collections.abc import Mapping

import pandas as pd

from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.schema import CHAPTER, TYPES
from edumarkets.papers.published import published
from edumarkets.report.tables import side_by_side

LABELS = {
    **TYPES,
    "white": "White child",
    "hispanic": "Hispanic child",
    "nonpoor": "Non-poor child",
    "peer_white": "Share white",
    "peer_hispanic": "Share Hispanic",
    "peer_nonpoor": "Share non-poor",
    "distance": "Distance (miles)",
    "tuition": "Tuition ($1,000)",
    "upper": "Upper school",
    "charter_upper": "Charter × upper school",
    "private_upper": "Private × upper school",
    "multicampus": "Charter × multi-campus",
    "mixed": "Mixed levels",
    "high": "Teaches high school",
    "fee": "Entry fee ($1,000)",
    "scale": "Scale of profit shocks ($1,000)",
    "move": "Moves: intensity",
    "move_distance": "Moves: aversion to a mile",
    "close": "Closings: intensity",
    "close_score": "Closings: a point of proficiency",
    "close_eligible": "Closings: five years old",
}


def label(name: str) -> str:
    parts = name.split(":")
    return " × ".join(LABELS.get(part, part.replace("_", " ").capitalize()) for part in parts)


def grouped(table: pd.DataFrame) -> pd.DataFrame:
    """Rows named "group: row", as two levels."""
    if not all(": " in name for name in table.index):
        return table.rename_axis(None)
    return table.set_axis(pd.MultiIndex.from_tuples([tuple(n.split(": ")) for n in table.index]))


def beside(ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """The paper's value next to each of ours."""
    paper = published(CHAPTER, name).reindex(ours.index)
    columns: dict[str, pd.Series] = {}
    for column in ours:
        columns |= {column: ours[column], f"{column}, paper": paper[column]}
    return grouped(pd.DataFrame(columns))


def stacked(versions: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each row of the first table, and under it the same row of the others."""
    first = next(iter(versions.values()))
    parts = {key: grouped(table.reindex_like(first)) for key, table in versions.items()}
    both = pd.concat(parts)
    order = [part * len(first) + row for row in range(len(first)) for part in range(len(parts))]
    levels = [*range(1, both.index.nlevels), 0]
    return both.iloc[order].reorder_levels(levels).dropna(how="all")


def above(ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """The paper's row under each of ours, for tables too wide for `beside`."""
    return stacked({"ours": ours, "paper": published(CHAPTER, name)})


def fit(observed: pd.DataFrame, predicted: pd.DataFrame, seen: str, fitted: str) -> pd.DataFrame:
    paper = {
        "paper, observed": published(CHAPTER, seen),
        "paper, predicted": published(CHAPTER, fitted),
    }
    return stacked({"observed": observed, "predicted": predicted, **paper})


def estimates(ours: pd.DataFrame, name: str, truth: pd.Series | None = None) -> pd.DataFrame:
    """Coefficients, with the paper's and any that were planted."""
    columns = {"Estimate": ours, "Paper": published(CHAPTER, name).reindex(ours.index)}
    if truth is not None:
        columns["Planted"] = truth.reindex(ours.index)
    return side_by_side(**columns).rename(label)


def utility(demand: Demand, name: str, truth: pd.Series | None = None) -> pd.DataFrame:
    """Table 8, or for ``table-b2`` the wards."""
    ours = demand.table[demand.table.index.str.startswith("ward") == (name == "table-b2")]
    wider = demand.fixed.population_errors.reindex(ours.index).rename(label)
    return estimates(ours, name, truth).assign(**{"Error across campuses": wider})


def table_17(ours: pd.DataFrame) -> pd.DataFrame:
    table = above(ours, "table-17")
    totals = {name: f"{name} ($ million)" for name in table.columns[:3]}
    table[list(totals)] /= 1e6
    return table.rename(columns=totals)
