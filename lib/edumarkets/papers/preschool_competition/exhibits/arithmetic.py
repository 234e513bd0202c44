"""The paper's derived numbers, recomputed from its own tables."""

from typing import Any

from edumarkets.markets.dynamics.estimation import SCALE
from edumarkets.markets.pricing.subsidies import PAID_DAYS, Subsidy
from edumarkets.papers.preschool_competition.assumptions import CHAPTER, DAYS, UNIT
from edumarkets.papers.published import published
from edumarkets.report.scorecard import Scorecard

HALF_A_CENT = 0.005  # The rounding of a number with two decimals.


def recompute(card: Scorecard) -> None:
    _in_the_text(card)
    _in_table_7(card)


def _in_the_text(card: Scorecard) -> None:
    said, costs = published(CHAPTER, "text")["value"], published(CHAPTER, "table-6")["estimate"]

    def check(name: str, estimate: float, **options: Any) -> None:
        card.add("text", name, "arithmetic", estimate=estimate, published=said[name], **options)

    copay = said["Example co-payment"] * PAID_DAYS / said["Example income"]
    rules = Subsidy(copay_share=copay, allowance=said["Example allowance"], smoothing=1e-3)
    paid = rules.family_price(45, said["Example income"])[0]
    revenue = paid + said["Example allowance"] + said["STAR 4 add-on in 2018"]
    check("Example revenue", revenue, decimals=2)
    check("Entry cost", costs["Entry"] * UNIT * DAYS)
    check("Yearly cost of a STAR 4 child", 35 * DAYS + costs["Fixed cost"] * UNIT * DAYS / 45)
    check("Shock in dollars", said["Shock scale"] * UNIT * DAYS)
    check(
        "Shock scale",
        costs[SCALE],
        slack=HALF_A_CENT,
        note="Section 6.2 multiplies out 0.47, and Table 6 has 0.56. We plant the table's.",
    )
    check(
        "Extra children from the demand expansion",
        published(CHAPTER, "table-7").at["Demand expansion", "Extra children"],
        note="The text's 5,048 is Table 7's high-quality gain from the large add-on.",
    )
    lost = -published(CHAPTER, "table-8").at["Demand expansion", "Surplus: high"]
    check("Surplus lost by high incomes", lost, slack=HALF_A_CENT)
    rise = published(CHAPTER, "table-2").at["Daily price: STAR 4", "estimate"]
    price = published(CHAPTER, "table-1").at["Daily price", "STAR 1"]
    check(
        "Price rise over STAR 1 price",
        rise / price,
        slack=0.05 * (1 + rise / price) / price,  # Both are quoted to ten cents.
        note="7.138 / 36.7 is 19.4%. The text's 19.8% is 7.1 / 35.87, the STAR 2 price.",
    )


def _in_table_7(card: Scorecard) -> None:
    parts = ["Add-ons ($m)", "Subsidies ($m)", "Grants ($m)"]
    ratios = {"$ a child": "Extra children", "$ a child in high quality": "Extra in high quality"}
    for policy, row in published(CHAPTER, "table-7").iterrows():
        cost = row["Cost ($m)"]
        found = {"Cost ($m)": (row[parts].sum(), len(parts) * HALF_A_CENT, 2)}
        for column, gain in ratios.items():
            each = 1e6 * cost / row[gain]
            found[column] = each, each * (HALF_A_CENT / cost + 0.5 / row[gain]), 0
        for column, (value, slack, decimals) in found.items():
            rounding: dict[str, Any] = {"slack": slack, "decimals": decimals}
            name = f"{policy}: {column}"
            card.add(
                "table-7", name, "arithmetic", estimate=value, published=row[column], **rounding
            )
