"""Every input that the paper does not give."""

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
ALLOWANCE_SHARE = 0.85
EARLY_ADD_ONS = (2.0, 2.0, 2.5, 3.0, 4.0)
ADD_ON_SHARES = (0.0, 0.1, 0.65, 1.0)

FIRST_RATINGS = (0.66, 0.18, 0.09, 0.07)
FIRST_QUALITY = (0.0, 0.1, 0.5, 0.6)
MEAN_AGE = 9.0
ENTRANT_RATIO = 0.3
STAR_1_PROFIT = 255.0
VOLUNTEERS = 0.3
QUALITY_SD, COST_SD = 0.4, 3.0
DEMAND_SHOCK_SD, COST_SHOCK_SD = 0.1, 0.75
WAGE_COST = 1.0
MISSED_REPORTS = 0.03
PRIVATE_SHARE_SD = 0.04
SURVEY_ERROR = 0.025


def _listed(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def table() -> pd.DataFrame:
    """The assumptions, for the page."""
    model, twin = "model", "twin only"
    rows = [
        ("Driving", f"{MINUTES_A_MILE:g} minutes a straight-line mile", model),
        (
            "Income in the price coefficient",
            f"yearly dollars over {DAYS}; chosen to give graduates' stated values",
            model,
        ),
        ("Income nodes", f"{INCOME_NODES} in each band, cut at 2 and 4 poverty lines", model),
        ("Corners of the family's price", "rounded over $2; never above the list price", model),
        ("Upgrade Prev", "an extra cost of upgrading in the year after an upgrade", model),
        ("Demographics", "the same in every year", model),
        ("Poverty line", f"${POVERTY_LINE:,.0f}, for a family of four in 2018", twin),
        ("Co-payment", "proportional to income, through the paper's one example", twin),
        ("Allowance", f"{ALLOWANCE_SHARE:.0%} of the market's mean price, in every year", twin),
        ("STAR 4 add-on, 2010 to 2014", f"{_listed(EARLY_ADD_ONS)} dollars", twin),
        ("Add-ons at STAR 1 to 4", f"{_listed(ADD_ON_SHARES)} times the STAR 4 rate", twin),
        ("Geography", "round towns with smooth patches of education and income", twin),
        (
            "Centres in 2010",
            f"as many as in 2018, with rating shares {_listed(FIRST_RATINGS)}",
            twin,
        ),
        ("Their age", f"exponential, with a mean of {MEAN_AGE:g} years", twin),
        (
            "Their mean ξ, by rating",
            f"{_listed(FIRST_QUALITY)} above the market's level; tuned to Table 1's enrolments",
            twin,
        ),
        ("Potential entrants", f"{ENTRANT_RATIO:g} a year for each centre of 2010", twin),
        (
            "Level of demand",
            f"a STAR 1 centre earns ${STAR_1_PROFIT:g} a day in 2010; tuned to Table 9",
            twin,
        ),
        ("Level of cost", "set in each market to give section E.3's mean price in 2010", twin),
        (
            "STAR 1 centres that report",
            f"{VOLUNTEERS:.0%}, and those that upgrade; the rest share one ξ",
            twin,
        ),
        ("Lasting ξ and cost", f"deviations of {QUALITY_SD:g} and ${COST_SD:g}", twin),
        (
            "Yearly shocks to them",
            f"deviations of {DEMAND_SHOCK_SD:g} and ${COST_SHOCK_SD:g}",
            twin,
        ),
        ("Cost of a dollar on the wage", f"${WAGE_COST:g} a child a day", twin),
        (
            "Reports",
            f"{MISSED_REPORTS:.0%} missed; private share off by {PRIVATE_SHARE_SD:g}",
            twin,
        ),
        ("Survey means", f"the model's, with a standard error of {SURVEY_ERROR:.1%}", twin),
    ]
    return pd.DataFrame(rows, columns=["Input", "Assumed", "Used in"]).set_index("Input")
