"""Every input that the paper does not give."""

from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

CHAPTER = "preschool_competition"
YEARS = range(2010, 2019)
DAYS = 180  # The paper's school year.
UNIT = 1000.0  # Dynamic costs are in thousands of dollars a day.
DISCOUNT = 0.9

MINUTES_A_MILE = 3.0
INCOME_NODES = 3
INCOME_BANDS = (2.0, 4.0)
POVERTY_LINE = 25_100.0
TYPICAL_INCOME = 55_000.0

IN_THE_MODEL = {
    "Driving": f"{MINUTES_A_MILE:g} minutes a straight-line mile",
    "Income in the price coefficient": f"yearly dollars over {DAYS}",
    "Income nodes": f"{INCOME_NODES} in each band, cut at 2 and 4 poverty lines",
    "Corners of the family's price": "rounded over $2; never above the list price",
    "Upgrade Prev": "an extra cost of upgrading in the year after an upgrade",
    "Demographics": "the same in every year",
}
IN_THE_TWIN = {
    "Geography": "the real ZIP codes round each market's towns, cut into made-up block groups",
    "Poverty line": f"${POVERTY_LINE:,.0f}, for a family of four in 2018",
    "Centres in 2010": "as many as in 2018",
}
UNTUNED = ""


def _input(default: Any, label: str, tuned_to: str = UNTUNED) -> Any:
    return field(default=default, metadata={"label": label, "tuned to": tuned_to})


@dataclass(frozen=True)
class Assumptions:
    """What `simulate` needs beside the paper's estimates. Game costs are in $1,000 a day."""

    allowance_share: float = _input(0.85, "Allowance, over the market's mean price")
    copay_scale: float = _input(1.0, "Co-payment rate, over that of the paper's one example")
    first_add_on: float = _input(2.0, "STAR 4 add-on in 2010 ($), rising evenly to 2015's")
    star_2_add_on: float = _input(0.1, "STAR 2 add-on, over STAR 4's")
    star_3_add_on: float = _input(0.65, "STAR 3 add-on, over STAR 4's")
    graduate_shift: float = _input(
        0.1, "Mothers' log odds of a degree, less their ZIP code's", "Figure D.1's gap"
    )
    income_gap: float = _input(
        0.2, "Graduates' lead in log income, within a region", "Table 1's private shares"
    )
    first_ratings: tuple[float, ...] = _input(
        (0.625, 0.09, 0.045, 0.24), "Shares of STAR 1 to 4 in 2010", "section E.3's counts"
    )
    first_quality: tuple[float, ...] = _input(
        (0.0, -0.65, 1.1, 0.08), "Their mean ξ, above the market's level", "Table 1's enrolments"
    )
    mean_age: float = _input(9.0, "Their mean age (years)")
    star_1_profit: float = _input(
        290.0, "A STAR 1 centre's profit in 2010 ($ a day)", "Table 9's exits from STAR 1"
    )
    price_drift: float = _input(-0.8, "Mean price in 2018, less 2010's ($)", "section E.3's prices")
    entrant_ratio: float = _input(
        0.48, "Potential entrants a year, for each centre of 2010", "section E.3's counts"
    )
    exit_gradient: float = _input(
        0.8, "Cost of closing, for each log point of local income", "Figure 3's closures"
    )
    upgrade_gradient: float = _input(
        0.55, "Saving on an upgrade, for each log point of it", "Figure 3's upgrades"
    )
    downgrade_cost: float = _input(1.7, "Cost of a downgrade", "North Carolina's downgrades")
    rating_worth: tuple[float, ...] = _input(
        (0.06, 0.054, 0.056),
        "Other yearly gain from the steps to STAR 2, 3, 4",
        "Table 9's upgrades",
    )
    volunteers: float = _input(0.3, "STAR 1 centres with a ξ of their own, which report")
    quality_sd: float = _input(0.4, "Deviation of lasting ξ")
    cost_sd: float = _input(3.0, "Deviation of lasting cost ($)")
    demand_shock_sd: float = _input(0.1, "Deviation of the yearly shock to ξ")
    cost_shock_sd: float = _input(0.75, "Deviation of the yearly shock to cost ($)")
    wage_cost: float = _input(1.0, "Cost of a dollar on the wage ($ a child a day)")
    missed_reports: float = _input(0.03, "Share of reports that are missed")
    private_share_sd: float = _input(0.04, "Error in a reported private share")
    survey_error: float = _input(0.025, "Relative error of the survey's means")


ASSUMED = Assumptions()
LABELS = {each.name: each.metadata["label"] for each in fields(Assumptions)}


def table(assumed: Assumptions = ASSUMED) -> pd.DataFrame:
    """The assumptions, for the page."""
    rows = [(name, text, "model", UNTUNED) for name, text in IN_THE_MODEL.items()]
    rows += [(name, text, "twin", UNTUNED) for name, text in IN_THE_TWIN.items()]
    for each in fields(assumed):
        value = getattr(assumed, each.name)
        text = ", ".join(f"{x:g}" for x in (value if isinstance(value, tuple) else [value]))
        rows.append((each.metadata["label"], text, "twin", each.metadata["tuned to"]))
    found = pd.DataFrame(rows, columns=["Input", "Assumed", "Used in", "Tuned to"])
    found = found.set_index("Input")
    found.loc["Income in the price coefficient", "Tuned to"] = "graduates' values in section 6.1"
    return found
