"""How the price of preschool rises with a county's income."""

from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.inference.sandwich import sandwich
from edumarkets.report.binned import binned
from edumarkets.report.findings import Study

FILE = "real/prices/childcare_prices.csv.gz"
STATES = {"Pennsylvania": "PA", "North Carolina": "NC", "Texas": "TX"}
YEAR, DAYS_A_WEEK, BINS = 2018, 5, 5


def elasticity(income: pd.Series, price: pd.Series) -> tuple[float, float]:
    """The slope of log price in log income, and its robust error."""
    x, y = np.column_stack([np.ones(len(income)), np.log(income)]), np.log(price.to_numpy(float))
    beta = np.linalg.lstsq(x, y)[0]
    cov = sandwich(x.T @ x, x * (y - x @ beta)[:, None])
    return float(beta[1]), float(np.sqrt(cov[1, 1]))


def compute(part: str, files: Path) -> pd.DataFrame:
    """The mean daily price in each fifth of a state's counties, by income."""
    rows = pd.read_csv(files / FILE)
    rows = rows[(rows["state_abbreviation"] == STATES[part]) & (rows["study_year"] == YEAR)]
    income, price = rows["mhi_2018"], rows["mc_preschool"] / DAYS_A_WEEK
    slope, error = elasticity(income, price)
    fifths = binned(income, price, BINS).rename(columns={"x": "income", "rows": "counties"})
    kept = fifths[["income", "estimate", "std_error", "counties"]]
    return kept.assign(elasticity=slope, elasticity_error=error)


PRICES = Study(
    "county_prices",
    "US Department of Labor, Women's Bureau, National Database of Childcare Prices",
    list(STATES),
    compute,
    needs=[FILE],
)
