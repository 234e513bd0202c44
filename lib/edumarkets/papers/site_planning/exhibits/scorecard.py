"""Every published number of the chapter, with its role."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import printed_places, published, published_column
from edumarkets.papers.site_planning import model, policies, recovery
from edumarkets.papers.site_planning.exhibits import tables
from edumarkets.papers.site_planning.planner import ACTIONS
from edumarkets.papers.site_planning.schema import CHAPTER, trip_utility
from edumarkets.report.scorecard import Scorecard

MAP = "It depends on the twin's invented map, and on who lives where."
SELECTION = "Dropping programmes that nobody chose selects on ξ, which shrinks this estimate."
CONSTANT = "It is not planted: the paper does not name its base board or its outside option."
RIVAL = "The twin plants column 3 of Table 5, and this rival's bias depends on the assumed ξ."
ROUNDING = "Table 5's two decimals and the unstated board effect move this by a point or two."


def scorecard(
    dataset: Dataset, county: str, size: str, seed: int, spec: model.Specification | None = None
) -> pd.DataFrame:
    spec = spec or model.Specification()
    card, sample = Scorecard(printed_places("site_planning")), model.Sample.of(dataset)
    _descriptives(card, sample)
    _estimates(card, dataset, sample, spec, size, seed)
    if not dataset.lacks("picks") and not dataset.lacks("tracts", "county"):
        ours, paper = policies.revealed(sample, dataset["picks"])[0], published(CHAPTER, "table-6")
        ours, paper = (
            table.set_axis([f"τ, County {c}, κ = {k:g}" for c, k in table.index])
            for table in (ours, paper.set_index("kappa", append=True))
        )
        note = "So few picks leave the likelihood flat in τ."
        card.add_table("table-6", "predicted", ours["estimate"], paper, note=note)
    _policies(card, policies.Demand.of(sample, spec), county, seed)
    _arithmetic(card)
    return card.frame()


def _descriptives(card: Scorecard, sample: model.Sample) -> None:
    def add(name: str, ours: pd.DataFrame, tuned: pd.Series) -> None:
        paper = published(CHAPTER, name)["mean"]
        for row, mean in ours["mean"].items():
            role, note = ("calibrated", "") if tuned[row] else ("predicted", MAP)
            if row in paper:
                card.add(
                    name, str(row), role, estimate=mean, published=paper[row], decimals=2, note=note
                )

    for name, ours, untuned in (
        ("table-1", tables.providers(sample), "^$"),
        ("table-2", tables.households(sample), "Miles|Chose (?!four)"),
        ("table-3", tables.choice_sets(sample), "(?!Number: all)"),
        ("table-4", tables.vulnerability(sample), "^$"),
    ):
        add(name, ours, pd.Series(~ours.index.str.match(untuned), ours.index))
    text = published(CHAPTER, "text")
    sizes = {"Households": len(sample.home), "Programmes": len(sample.providers)}
    card.add_table("text", "calibrated", pd.Series(sizes), text)
    chosen = pd.Series({"Programmes that someone chose": (sample.enrolled > 0).sum()})
    card.add_table("text", "predicted", chosen, text, note=MAP)


def _estimates(
    card: Scorecard,
    dataset: Dataset,
    sample: model.Sample,
    main: model.Specification,
    size: str,
    seed: int,
) -> None:
    truth = dataset.truth.get("demand")

    def add(table: str, column: str, role: str, ours: pd.DataFrame, prefix: str, note: str) -> None:
        # The twin plants no effect of race or income.
        planted = None if truth is None else truth.reindex(ours.index, fill_value=0.0)
        card.add_table(
            table,
            role,
            ours.rename(tables.label),
            published_column(CHAPTER, table, column).rename(tables.label),
            None if planted is None or role != "recovered" else planted.rename(tables.label),
            prefix=f"{column}{prefix}: ",
            note=note,
        )

    specs = {"table-5": main}
    if not dataset.lacks("households", "race", "income"):
        specs["table-d1"] = replace(main, by_household=True)
    for table, spec in specs.items():
        for column, ours in model.columns(sample, spec).items():
            if column != "(3)":
                add(table, column, "predicted", ours, "", RIVAL)
                continue
            add(table, column, "recovered", ours.drop(model.LEVELS), "", "")
            role = "predicted" if spec.by_household else "recovered"
            add(table, column, role, ours.loc[model.LEVELS[1:]], "", SELECTION)
            add(table, column, "predicted", ours.loc[["constant"]], "", CONSTANT)
    bernoulli = model.first_step(sample, replace(main, likelihood="bernoulli"))
    add("table-5", "(3)", "recovered", bernoulli.table, ", Bernoulli", "")
    if truth is not None:
        whole = model.second_step(sample, dataset.truth["effects"]).table.loc[model.LEVELS[1:]]
        add("table-5", "(3)", "recovered", whole, ", on the true δ", "")
        crowded = recovery.enlarged(size, seed).drop("constant")
        add(
            "table-5",
            "(3)",
            "recovered",
            crowded,
            f", with {recovery.CROWD} times the families",
            "",
        )
    effects = model.first_step(sample, specs["table-5"]).effects
    for column, ours in model.first_stage(sample, effects).items():
        add("table-c1", column, "predicted", ours, "", "The instruments' strength is assumed.")


def _policies(card: Scorecard, demand: policies.Demand, county: str, seed: int) -> None:
    setting = demand.setting(county, seed=seed)
    plans, text = policies.plans(setting, policies.PAPER_TAUS, 5), published(CHAPTER, "text")
    for action, table in zip(ACTIONS, ("table-7", "table-8"), strict=True):
        ours, paper = tables.plan_outcomes(plans, action)
        names = [f"{rule}, τ = {tau:g}, {sites} site(s)" for tau, rule, sites in ours.index]
        for outcome, word in tables.OUTCOMES.items():
            mine, theirs = (both[outcome].set_axis(names) for both in (ours, paper))
            card.add_table(table, "predicted", mine, theirs, prefix=f"{word}: ", note=MAP)
    last = plans[plans["sites"] == 5]
    verbs = {"Build": "building", "Upgrade": "upgrading"}
    found = {
        f"Rise from {verbs[row.action]}, {row.rule.lower()}, τ = {row.tau:g} (%)": 100
        * (row.top / row.before - 1)
        for row in last.itertuples()
    }
    found["Four-star share before (%)"] = 100 * last["before"].iloc[0]
    found["Four-star share after building (%)"] = 100 * last["top"].iloc[0]
    card.add_table("figure-5", "predicted", pd.Series(found), text, note=MAP)
    card.add_table("text", "predicted", policies.split_gap(setting), text, note=MAP)


def _arithmetic(card: Scorecard) -> None:
    """Section 5.1's examples: a company's centres, in the base board, with the outside option."""
    beta = published_column(CHAPTER, "table-5", "(3)")["estimate"]
    levels = beta[["constant", "centre", "company"]].sum() + np.array([0, beta["mid"], beta["top"]])

    def gap(svi: float, *options: tuple[int, float]) -> float:
        """The first option's chance less the second's, in points. Each is a tier and miles."""
        weights = [
            np.exp(levels[tier] + trip_utility(beta, np.array(miles), np.array(svi))[tier])
            for tier, miles in options
        ]
        return 100 * (weights[0] - weights[1]) / (1 + sum(weights))

    even = (beta["top"] + beta["top:svi"] - 4 * beta["miles"]) / -beta[["miles", "top:miles"]].sum()
    rows = {
        "Four miles against five (points)": (gap(1, (0, 4), (0, 5)), ROUNDING),
        "Four stars against unrated (points)": (gap(1, (2, 5), (0, 5), (1, 5)), ROUNDING),
        "Four stars against two or three (points)": (gap(1, (2, 5), (1, 5), (0, 5)), ROUNDING),
        "Four stars against unrated at SVI 1 (points)": (gap(1, (2, 5), (0, 5)), ROUNDING),
        "Four stars against unrated at SVI 0 (points)": (gap(0, (2, 5), (0, 5)), ROUNDING),
        "Extra miles worth four stars": (
            even - 4,
            "The text's one mile comes from column 2, and its other examples from column 3.",
        ),
        "Share choosing a company's programme in Table 2": (
            published(CHAPTER, "table-2").at["Chose a company's", "mean"],
            "Table 2 swaps the labels of companies and individuals, as its text shows.",
        ),
        "Four-star programmes in the text (%)": (
            100 * published(CHAPTER, "table-1").at["Four stars", "mean"],
            "Table 1 and its text round this share differently.",
        ),
    }
    text = published(CHAPTER, "text")["estimate"]
    for name, (value, note) in rows.items():
        card.add("text", name, "arithmetic", estimate=value, published=text[name], note=note)
    rise = text["Four-star share after building (%)"] / text["Four-star share before (%)"] - 1
    name = "Rise from building, planner, τ = 0.45 (%)"
    card.add("figure-5", name, "arithmetic", estimate=100 * rise, published=text[name])
    taus = published(CHAPTER, "table-6").query("kappa == 0.01")["estimate"]
    card.add(
        "table-6",
        "τ of the county that weighs vulnerability more",
        "arithmetic",
        estimate=taus.min(),
        published=taus["B"],
        note="The text names County B. By equation 2 it is the county with the lower τ, A.",
    )
