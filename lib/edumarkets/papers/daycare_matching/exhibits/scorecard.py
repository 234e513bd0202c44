"""Every published number of the chapter beside ours, with its role."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.lists import TIMES
from edumarkets.matching import dissimilarity, gini
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.daycare_matching import acceptance, model, tastes
from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.exhibits import tables
from edumarkets.papers.daycare_matching.exhibits.arithmetic import add_arithmetic
from edumarkets.papers.daycare_matching.twin.appeal import TUNED
from edumarkets.papers.published import printed_places
from edumarkets.report.scorecard import Scorecard

# Why a predicted row may miss, by exhibit.
GAPS = {
    "table-2": "Who has a recorded price depends on where the twin's children end up.",
    "table-3": "Who has a recorded price depends on where the twin's children end up.",
    "table-4": "Ranks follow from nursery effects that the paper does not print.",
    "table-5": "Only first choices and averages were tuned, on an invented map.",
    "table-a17": "The paper does not list each channel's terms, and the twin's homes are assumed.",
    "table-a19": "The twin follows column 3; month, year and nursery effects are assumed.",
    "table-a21": "Marginal effects depend on the unpublished nursery effects and cubic in time.",
    "unmatched": "Seats by day, lengths of stay and children outside the sample are assumed.",
    "first choice": "It depends on how demand bunches on nurseries, whose effects are not printed.",
    "envy": "It moves with first choices. We measure it at each rule's own priorities.",
    "parental benefit": "Euros rest on the weakly identified scale, and on assumed days of care.",
    "public cost": "It moves with the days of care that are placed, which are assumed.",
    "dissimilarity": "Segregation is tuned on the platform, and moves with each rule's priorities.",
    "Gini": "Segregation is tuned on the platform, and moves with each rule's priorities.",
}
SMALL_SAMPLE = "The twin was tuned to this, but it is drawn at random or was scaled down."


def _cells(
    card: Scorecard, name: str, ours: pd.DataFrame, tuned: Callable[[str, str], bool], decimals: int
) -> None:
    for column, values in paper(name).items():
        for row, value in values.dropna().items():
            if row in ours.index and pd.notna(estimate := ours.at[row, column]):
                role = "calibrated" if tuned(str(row), str(column)) else "predicted"
                note = GAPS.get(name) or GAPS.get(str(row).split(":")[0], "")
                card.add(
                    name, f"{column}: {row}", role, estimate=estimate, published=value,
                    decimals=decimals, note=SMALL_SAMPLE if role == "calibrated" else note,
                )  # fmt: skip


def _tuned_in_table_5(row: str, column: str) -> bool:
    if column.endswith("first"):
        return row in (*TUNED, "travel time")
    return column.endswith("average") and row != "enrolled children"


def add_descriptions(card: Scorecard, data: Dataset, city: City) -> None:
    parts: dict[str, tuple[pd.DataFrame, Callable[[str, str], bool]]] = {
        "table-1": (tables.providers(data, city, "start"), lambda row, column: True),
        "table-a13": (tables.providers(data, city, "end"), lambda row, column: True),
        "table-2": (
            tables.samples(data, city),
            lambda row, column: row != "price" or column == "ranking count",
        ),
        "table-3": (
            tables.groups(data),
            lambda row, column: row != "price" or "count" not in column,
        ),
        "table-4": (tables.matches(data, city), lambda row, column: "rank" not in row),
        "table-5": (
            tables.ranked_options(city),
            _tuned_in_table_5,
        ),
        "table-6": (tables.take_up(city), lambda row, column: True),
    }
    for name, (ours, tuned) in parts.items():
        _cells(card, name, ours, tuned, 3)
    for name, measure in (("dissimilarity", dissimilarity), ("Gini", gini)):
        card.add(
            "figure-1", name, "calibrated", estimate=measure(*city.children(city.attended)),
            published=paper("text").at[name, "value"], note=SMALL_SAMPLE,
        )  # fmt: skip


def _column(name: str, column: str) -> pd.DataFrame:
    return paper(name)[[column, f"{column} se"]].set_axis(["estimate", "std_error"], axis=1)


def _offers(card: Scorecard, data: Dataset, city: City, fit: model.Fit) -> None:
    for column in (1, 2):
        ours = acceptance.fit(city, acceptance.specification(city, column)).table
        theirs = _column("table-a19", f"({column})")
        card.add_table(
            "table-a19", "predicted", ours, theirs, None, f"({column}) ", GAPS["table-a19"]
        )
    for name in ("table-a19", "table-a20"):
        truth = data.truth.get("acceptance")
        card.add_table(name, "recovered", fit.offers.table, _column(name, "(3)"), truth, "(3) ")
    for group, ours in acceptance.marginal_effects(city, fit.offers).items():
        theirs = _column("table-a21", group)
        card.add_table(
            "table-a21", "predicted", ours, theirs, None, f"{group}: ", GAPS["table-a21"]
        )
    if not data.lacks("options", "points"):
        ours = acceptance.fit_points(city)
        card.add_table("table-a18", "recovered", ours, paper("table-a18"), data.truth.get("points"))


def _preferences(card: Scorecard, data: Dataset, city: City, fit: model.Fit) -> None:
    derived = model.derived(city, fit)
    for g, group in enumerate(GROUPS):
        report, euros = tastes.Report(city, group), tastes.published(group)
        planted = data.truth["preferences"][g] if data.truth else None
        scale = euros.at[tastes.SCALE, "estimate"]
        # The scale is weakly identified, so rows are scored in units of the shock.
        theirs = euros / scale
        theirs.loc[tastes.SCALE] /= scale
        theirs.loc[tastes.SHARES] = euros.loc[tastes.SHARES]
        labels = {row: f"{row} / σ" for row in theirs.index.drop(tastes.SHARES)}
        labels[tastes.SCALE] = "1 / σ"
        ours = derived[group]["scaled"].rename(labels)
        truth = None if planted is None else report.scaled(planted).rename(labels)
        for name in ("table-7", "table-a14", "table-a15"):
            rows = theirs[theirs.index.isin(paper(name).index)].rename(labels)
            card.add_table(name, "recovered", ours, rows, truth, f"{group}: ")
        truth = None if planted is None else report.who_is_strategic(planted)
        ours, theirs = derived[group]["who_is_strategic"], _column("table-a16", group)
        card.add_table("table-a16", "recovered", ours, theirs, truth, f"{group}: strategic{TIMES}")


def scorecard(
    data: Dataset, city: City, fit: model.Fit, counterfactuals: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """``counterfactuals`` holds Tables 8 to 11 and A17, by name."""
    card = Scorecard(printed_places("daycare_matching"))
    add_descriptions(card, data, city)
    _offers(card, data, city, fit)
    _preferences(card, data, city, fit)
    for name, ours in counterfactuals.items():
        _cells(card, name, ours, lambda row, column: False, 2)
    add_arithmetic(card)
    frame = card.frame()
    explained = frame["verdict"].isin(["misses", "erratum"])
    return frame.assign(note=np.where(explained, frame["note"], ""))
