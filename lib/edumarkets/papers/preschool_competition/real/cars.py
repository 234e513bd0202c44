"""What a merger does to prices. No public file has preschools' prices, so the products are cars."""

from pathlib import Path
from typing import Any

import pandas as pd

from edumarkets.choice.aggregate.demand import demand
from edumarkets.choice.aggregate.options import Average
from edumarkets.choice.aggregate.results import DemandResults
from edumarkets.report.findings import Study

FOLDER = "reference/blp_petrin"
TRAITS = "hpwt + space + air + mpd + fwd + mi + sw + su + pv + pgnp + trend + trend2"
CLASSES = ["low", "mid", "high"]
SURVEYED = 29_125
LOGIT, BY_INCOME = "Plain logit", "Price tastes by income"
# Firms by their rank in the last year's sales.
MERGERS = {"1st with 2nd": (1, 2), "2nd with 3rd": (2, 3), "4th with 5th": (4, 5)}


def _by_income(folder: Path) -> dict[str, Any]:
    """Three classes of household, told apart by how often a survey finds each buying a car."""
    agents = pd.read_csv(folder / "agents.csv.gz")
    bought = pd.read_csv(folder / "micro_values.csv", index_col=0).iloc[:, 0]
    return {
        "households": agents.groupby(["market_ids", *CLASSES], as_index=False)["weights"].sum(),
        "weight": "weights",
        "tastes": [f"{name}:prices" for name in CLASSES[1:]],
        "micro": [
            Average("inside", among=name, observed=bought[f"E[new | {name}]"], sample=SURVEYED)
            for name in CLASSES[1:]
        ],
    }


def _merger(
    fit: DemandResults, cars: pd.DataFrame, costs: pd.Series, ranks: tuple[int, int]
) -> pd.Series:
    """The last year's changes. Means are weighted by sales before the merger."""
    last = cars[cars["market_ids"] == cars["market_ids"].max()]
    by_sales = last.groupby("firm_ids")["shares"].sum().sort_values(ascending=False)
    buyer, bought = (by_sales.index[rank - 1] for rank in ranks)
    prices = fit.prices(costs, owner=cars["firm_ids"].replace(bought, buyer))
    merging = last["firm_ids"].isin([buyer, bought])
    rise = (prices[last.index] / last["prices"] - 1) * last["shares"]
    rises = rise.groupby(merging).sum() / last["shares"].groupby(merging).sum()
    found = {
        "Their share of sales (%)": by_sales[[buyer, bought]].sum() / by_sales.sum(),
        "Their prices (%)": rises[True],
        "Rivals' prices (%)": rises[False],
        "Buyers' surplus (%)": (fit.surplus(prices=prices) / fit.surplus()).iloc[-1] - 1,
    }
    return 100 * pd.Series(found)


def compute(part: str, files: Path) -> pd.DataFrame:
    cars = pd.read_csv(files / FOLDER / "products.csv.gz")
    fit = demand(
        cars,
        f"shares ~ prices + {TRAITS}",
        market="market_ids",
        price="prices",
        endogenous="prices",
        instruments=list(cars.filter(like="demand_instruments")),
        cluster="clustering_ids",
        **(_by_income(files / FOLDER) if part == BY_INCOME else {}),
    )
    costs, year = fit.costs(owner="firm_ids"), cars["market_ids"].max()
    last, own = cars["market_ids"] == year, fit.elasticities(year).to_numpy().diagonal()
    implied = {
        "Median own-price elasticity": pd.Series(own).median(),
        "Median margin (% of price)": 100 * (1 - costs / cars["prices"])[last].median(),
        "Negative costs (% of models)": 100 * (costs[last] < 0).mean(),
    }
    tables = {
        "demand": fit.table.filter(like="prices", axis=0)[["estimate", "std_error"]],
        "implied": pd.Series(implied).to_frame("estimate"),
    }
    for name, ranks in MERGERS.items():
        tables[name] = _merger(fit, cars, costs, ranks).to_frame("estimate")
    return pd.concat(tables, names=["group", "measure"]).reset_index()


MERGER = Study(
    "car_mergers",
    "US cars, 1981 to 1993, from Petrin (2002), as distributed with Conlon and Gortmaker's PyBLP",
    [LOGIT, BY_INCOME],
    compute,
    needs=[FOLDER],
)
