"""Every published number of the chapter, with its role."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics.estimation import SCALE
from edumarkets.markets.dynamics.fit import DynamicFit
from edumarkets.markets.pricing.subsidies import PAID_DAYS, Subsidy
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import accounts, families
from edumarkets.papers.preschool_competition.assumptions import CHAPTER, DAYS, UNIT
from edumarkets.papers.preschool_competition.exhibits import facts, headlines, tables
from edumarkets.papers.preschool_competition.exhibits.implications import implications
from edumarkets.papers.preschool_competition.families import STARS
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.policies import Paths
from edumarkets.papers.published import printed_places, published
from edumarkets.report.scorecard import Scorecard

# Why a row misses: the first pattern that its exhibit and quantity match.
WHY = {
    "table-1 Enrolment": "Free downgrades mix large and small centres across the ratings.",
    "table-1 Share paying": "Depends on the assumed co-payments, and every eligible family claims.",
    "table-1 ": "Ratings come from the game, where free downgrades thin out the top ratings.",
    "table-2 ": "Twin centres that upgrade change their rating alone; real ones may also expand.",
    "table-3 With centre": "The twin sets capacity by the last rating, so it is a bad control.",
    "table-3 ": "The add-ons before 2015 and below STAR 4 are assumed.",
    "table-[45] ": "Some rows miss by chance, and errors from a few dozen markets are noisy.",
    "table-6 ": "Costs are multiples of one scale, so they miss together.",
    "table-7 ": "The paper's markets are not named, and its subsidy schedule is not given.",
    "table-8 .*: low": "With no subsidy few poor children enrol in the twin, so the base is small.",
    "table-8 ": "Depends on the assumed co-payments and allowances.",
    "table-9 ": "One level of profit was tuned to four rates, and cannot match them all.",
    "table-e3 ": "Free downgrades thin out the top ratings; the 2010 structure is assumed.",
    "text Enrolled": "The survey counts any preschool; Table 1's centres hold far fewer children.",
    "text (Price five|Survivors)": "In the twin, many centres soon give STAR 4 up again.",
    "text Bellman": "Our basis is our own, and our profits have no yearly shocks.",
    "text Value of": "One choice, the unit of income, was made for all of graduates' values.",
    "": "Depends on the twin's incomes, geography and shocks, which are assumed.",
}


def scorecard(
    dataset: Dataset, static: StaticFit, dynamic: DynamicFit, paths: Mapping[str, Paths]
) -> pd.DataFrame:
    card, truth = Scorecard(printed_places("preschool_competition")), dataset.truth.get("params")
    for number, fit in ((4, static.fit), (5, static.fit), (6, dynamic)):
        card.add_table(f"table-{number}", "recovered", fit.table, _paper(f"table-{number}"), truth)
    _describe(card, dataset, static, dynamic)
    _predict(card, dataset, static, dynamic, paths)
    _recompute(card)
    frame = card.frame()
    missed = (frame["verdict"] == "misses") & (frame["note"] == "")
    explained = (frame["exhibit"] + " " + frame["quantity"]).map(
        lambda row: next(why for pattern, why in WHY.items() if re.match(pattern, row))
    )
    return frame.assign(note=frame["note"].mask(missed, explained))


def _paper(name: str) -> pd.DataFrame:
    return published(CHAPTER, name)


def _cells(table: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {f"{row}: {column}": table.at[row, column] for row in table.index for column in table}
    ).dropna()


def _describe(card: Scorecard, dataset: Dataset, static: StaticFit, dynamic: DynamicFit) -> None:
    ours, theirs = tables.markets(dataset, static.panel), _paper("table-e3")
    both = ours.index.intersection(theirs.index)
    for column in theirs if len(both) else ():
        role = "predicted" if column in STARS else "calibrated"
        mine, paper = ours.loc[both, column].mean(), theirs.loc[both, column].mean()
        card.add("table-e3", f"{column}, a market", role, estimate=mine, published=paper)
    ours, theirs = tables.centres_by_rating(static.panel), _paper("table-1")
    # Table 1 covers the whole state, so counts are compared as shares.
    ours, theirs = (t.rename({"Centres": "Share of centres"}) for t in (ours, theirs))
    for table in (ours, theirs):
        table.iloc[0] /= table.iloc[0].sum()
    tuned = ours.index.isin(["Licensed capacity", "Accredited", "Enrolment"])
    card.add_table("table-1", "calibrated", _cells(ours[tuned]), _cells(theirs))
    card.add_table("table-1", "predicted", _cells(ours[~tuned]), _cells(theirs))
    for move, row in tables.table_9(dynamic).iterrows():
        role = (
            "predicted"
            if move in ("STAR 2 exits", "STAR 3 exits", "STAR 4 exits")
            else "calibrated"
        )
        card.add(
            "table-9",
            move,
            role,
            estimate=row["Our model"],
            published=row["Paper's model"],
            decimals=2,
        )


def _predict(
    card: Scorecard,
    dataset: Dataset,
    static: StaticFit,
    dynamic: DynamicFit,
    paths: Mapping[str, Paths],
) -> None:
    for effects, name in ((True, "table-2"), (False, "table-2-odd")):
        prefix = "With effects, " if effects else "No effects, "
        card.add_table(
            "table-2",
            "predicted",
            facts.changes(static.panel, effects),
            _paper(name),
            prefix=prefix,
        )
    implied = implications(dataset.tables, static)
    logit = facts.upgrade_logit(
        static.panel, implied.panel["subsidised"].to_numpy(), families.subsidy(dataset.tables)
    )
    card.add_table("table-3", "predicted", logit, _paper("table-3"))
    margins = ["1 to 2", "2 to 3", "3 to 4"]
    card.add_table("table-3", "predicted", _cells(logit[margins]), _cells(_paper("table-3")))
    stated = {"First-stage F": static.first_stage_f, "Bellman R²": dynamic.bellman_fit}
    stated["Negative log likelihood"] = -dynamic.loglik / dynamic.nobs
    tuned = implied.values.index.str.endswith("(college)")
    card.add_table("text", "calibrated", implied.values[tuned], _paper("text")["value"])
    for ours in (
        headlines.stylised(dataset["areas"], static.panel),
        pd.concat([implied.values[~tuned], pd.Series(stated), headlines.policy_effects(paths)]),
    ):
        card.add_table("text", "predicted", ours, _paper("text")["value"])
    for name, (values, errors) in {
        "table-7": accounts.table_7(paths),
        "table-8": accounts.table_8(paths),
    }.items():
        theirs, spread = _cells(_paper(name)), _cells(errors)
        for cell, value in _cells(values).items():
            if value or theirs[cell]:  # A policy with no grants cannot miss their cost.
                card.add(
                    name,
                    str(cell),
                    "predicted",
                    estimate=value,
                    std_error=spread.get(cell, np.nan),
                    published=theirs[cell],
                    decimals=2,
                )
    ours, theirs = (accounts.ratios(t) for t in (accounts.table_7(paths)[0], _paper("table-7")))
    trivial = [f"Pennsylvania: {column}" for column in ours if "÷" in column]
    card.add_table(
        "table-7", "predicted", _cells(ours).drop(trivial, errors="ignore"), _cells(theirs)
    )


def _recompute(card: Scorecard) -> None:
    said, costs = _paper("text")["value"], _paper("table-6")["estimate"]
    seven, one = _paper("table-7"), _paper("table-1")

    def check(name: str, estimate: float, note: str = "", decimals: int | None = None) -> None:
        card.add(
            "text",
            name,
            "arithmetic",
            estimate=estimate,
            published=said[name],
            note=note,
            decimals=decimals,
        )

    copay = said["Example co-payment"] * PAID_DAYS / said["Example income"]
    rules = Subsidy(copay_share=copay, allowance=said["Example allowance"], smoothing=1e-3)
    paid = rules.family_price(45, said["Example income"])[0]
    check(
        "Example revenue",
        paid + said["Example allowance"] + said["STAR 4 add-on in 2018"],
        decimals=2,
    )
    check("Entry cost", costs["Entry"] * UNIT * DAYS)
    check("Yearly cost of a STAR 4 child", 35 * DAYS + costs["Fixed cost"] * UNIT * DAYS / 45)
    check("Shock in dollars", said["Shock scale"] * UNIT * DAYS)
    check(
        "Shock scale",
        costs[SCALE],
        "Section 6.2 says 0.47 and Table 6 says 0.56. We plant the table's.",
    )
    check(
        "Extra children from the demand expansion",
        seven.at["Demand expansion", "Extra children"],
        "The text's 5,048 is Table 7's high-quality gain from the large add-on.",
    )
    check(
        "Surplus lost by high incomes",
        -_paper("table-8").at["Demand expansion", "Surplus: high"],
        "The text says 12% and Table 8 says 13%.",
    )
    check(
        "Price rise over STAR 1 price",
        _paper("table-2").at["Daily price: STAR 4", "estimate"] / one.at["Daily price", "STAR 1"],
        "19.8% is $7.1 over the STAR 2 price.",
    )
    price = np.average(one.loc["Daily price"], weights=one.loc["Centres"])
    check(
        "Cost of STAR 4 over the mean price",
        _paper("table-5").at["Cost: STAR 4", "estimate"] / price,
        "The text says more than a fifth. At Table 1's prices it is under a sixth.",
        decimals=2,
    )
    regressor = np.array([[2.0]])
    card.add(
        "equation-15",
        "Weight when Φ − ρE[Φ] = 2 and the payoff is 1",
        "arithmetic",
        published=(regressor @ np.linalg.inv(regressor) @ regressor.T).item(),
        estimate=np.linalg.lstsq(regressor, np.ones(1))[0].item(),
        note="As printed, the inverse covers one factor. It must cover the product A'A.",
    )
    parts = seven[["Add-ons ($m)", "Subsidies ($m)", "Grants ($m)"]].sum(axis=1)
    for policy, row in seven.iterrows():
        # The parts are rounded, so sums and ratios are checked one digit more loosely.
        for column, value, decimals in [
            ("Cost ($m)", parts[policy], 1),
            ("$ a child", 1e6 * row["Cost ($m)"] / row["Extra children"], -1),
            (
                "$ a child in high quality",
                1e6 * row["Cost ($m)"] / row["Extra in high quality"],
                -2,
            ),
        ]:
            card.add(
                "table-7",
                f"{policy}: {column}",
                "arithmetic",
                estimate=value,
                published=row[column],
                decimals=decimals,
            )
