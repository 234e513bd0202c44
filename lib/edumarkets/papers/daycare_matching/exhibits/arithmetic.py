"""Numbers in the paper's prose, recomputed from its own tables."""

import numpy as np
import pandas as pd

from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.report.scorecard import Scorecard


def errata(card: pd.DataFrame) -> pd.DataFrame:
    rows = card[card["verdict"] == "erratum"].set_index("quantity")
    rows = rows[["exhibit", "published", "estimate", "note"]]
    return rows.rename(columns={"published": "stated", "estimate": "from the table"})


def add_arithmetic(card: Scorecard) -> None:
    said = paper("text")["value"]

    def check(
        name: str, exhibit: str, value: float, decimals: int, note: str = "", slack: float = 0.0
    ) -> None:
        card.add(
            exhibit, f"text: {name}", "arithmetic", estimate=value, published=said[name],
            decimals=decimals, note=note or "The prose and the table differ.", slack=slack,
        )  # fmt: skip

    main, quota, hazard = paper("table-7"), paper("table-10")["quota 30%"], paper("table-a19")
    sizes = [said[f"ranking families: {group}"] for group in GROUPS]
    for group in GROUPS:
        check(
            f"sibling effect: {group}",
            "table-7",
            main.at["sibling", group],
            0,
            "The prose seems to quote the KUL row below it.",
        )
        check(f"shock sd: {group}", "table-7", main.at["scale", group] * np.pi / 6**0.5, 0)
        check(
            f"ten points of free share: {group}",
            "table-a21",
            10 * paper("table-a21").at["free share", group],
            1,
            "The gap is beyond rounding, and changes nothing.",
            slack=0.005,
        )
    check(
        "share strategic",
        "table-7",
        np.average(main.loc["share strategic", list(GROUPS)], weights=sizes),
        2,
    )
    check(
        "low income: disadvantaged",
        "table-3",
        paper("table-3").at["low income", "disadvantaged mean"],
        2,
        "The prose seems to quote the 30% group's row above it.",
    )
    check(
        "cost of free care",
        "table-11",
        1000 * paper("table-11").at["public cost", "free"],
        -2,
        "The prose quotes parents' benefit, not the public cost.",
    )
    check("KTTC gain", "table-9", 1000 * paper("table-9").at["parental benefit", "KTTC"], -2)
    check(
        "quota gain: disadvantaged", "table-10", 1000 * quota["parental benefit: disadvantaged"], -2
    )
    check("quota loss: advantaged", "table-10", -1000 * quota["parental benefit: advantaged"], -2)
    check("hazard ratio: disadvantaged", "table-a19", np.exp(hazard.at["disadvantaged", "(1)"]), 2)
    check("hazard ratio: rank 2", "table-a19", np.exp(hazard.at["rank 2", "(2)"]), 2)
    column = paper("table-8")["acceptance chances"]
    card.add(
        "table-8", "most families that can have their first choice", "arithmetic",
        estimate=min(column["first choice"], 1 - column["unmatched"]),
        published=column["first choice"], decimals=2,
        note="Headed as a share of families, but it exceeds the share matched. We read it as a "
        "share of matched families.",
    )  # fmt: skip
