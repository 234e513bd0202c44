"""Every published number of the chapter, with its role."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import printed_places, published, published_column
from edumarkets.papers.site_planning import assumptions, model, policies
from edumarkets.papers.site_planning.exhibits import tables
from edumarkets.papers.site_planning.planner import ACTIONS, Setting
from edumarkets.papers.site_planning.schema import CHAPTER, trip_utility
from edumarkets.papers.site_planning.twin import calibration
from edumarkets.report.scorecard import Scorecard

MAP = "It depends on where the twin's families and programmes stand within their ZIP codes."
DRAWN = "It is solved for on average over twins. This one differs by the luck of its draw."
UNREACHED = (
    "Table 3 has far more of these in reach than Table 1's share implies. They would have to "
    "stand almost only in the largest cities, which Table 2's choices rule out."
)
LEVELS = "The twin's levels are solved so that the paper's two steps return these on average."
CONSTANT = "It is not planted: the paper does not name its base board or its outside option."
RIVAL = "The twin plants column 3 of Table 5, and this rival's bias depends on the assumed ξ."
FIRST_STAGE = "The t statistics are matched. The printed F is about half of what they imply."
TUNED_ROWS = {*calibration.MIXES.values(), *(row for row, _ in calibration.TARGETS.values())}


def scorecard(
    dataset: Dataset, county: str, size: str, seed: int, spec: model.Specification | None = None
) -> pd.DataFrame:
    """Every ``size`` has the same rows."""
    spec = spec or model.Specification()
    card, sample = Scorecard(printed_places("site_planning")), model.Sample.of(dataset)
    _descriptives(card, sample)
    _estimates(card, dataset, sample, spec)
    _picks(card, dataset, sample)
    setting = policies.Demand.of(sample, spec).setting(county, seed=seed)
    _policies(card, setting, policies.PAPER_TAUS)
    _arithmetic(card)
    return card.frame()


def conclusions(
    dataset: Dataset,
    seed: int,
    county: str = "A",
    quality: float = 0.9,
    vulnerable: float = policies.VULNERABLE,
) -> pd.DataFrame:
    """Only the rows that the claims rest on."""
    card, sample = Scorecard(), model.Sample.of(dataset)
    demand = policies.Demand.of(sample)
    column = pd.concat([demand.slopes.params, demand.levels.params])
    paper = published_column(CHAPTER, "table-5", "(3)").rename(tables.label)
    card.add_table("table-5", "recovered", column.rename(tables.label), paper, prefix="(3): ")
    _picks(card, dataset, sample)
    _policies(card, demand.setting(county, quality, seed), policies.PAPER_TAUS[:1], vulnerable)
    return card.frame()


def _picks(card: Scorecard, dataset: Dataset, sample: model.Sample) -> None:
    if dataset.lacks("picks") or dataset.lacks("tracts", "county"):
        return
    ours = policies.revealed(sample, dataset["picks"])[0]
    paper = published(CHAPTER, "table-6").set_index("kappa", append=True)
    for county, kappa in ours.index.intersection(paper.index, sort=False):
        found, planted = ours.loc[county, kappa], kappa == assumptions.KAPPA
        card.add(
            "table-6",
            f"τ, County {county}, κ = {kappa:g}",
            "recovered" if planted else "predicted",
            estimate=found["estimate"],
            std_error=found["std_error"] if planted else np.nan,
            published=paper.at[(county, kappa), "estimate"],
            published_se=paper.at[(county, kappa), "std_error"],
            truth=dataset.truth.get("tau", {}).get(county) if planted else None,
            note="A few picks, with a rugged likelihood: read the profile, and not the error.",
        )


def _descriptives(card: Scorecard, sample: model.Sample) -> None:
    for name, ours, tuned in (
        ("table-1", tables.providers(sample), ""),
        ("table-2", tables.households(sample), "(?!Chose a centre)"),
        ("table-3", tables.choice_sets(sample), "Number: centres"),
        ("table-4", tables.vulnerability(sample), ""),
    ):
        paper = published(CHAPTER, name)["mean"]
        for row in ours.index.intersection(paper.index, sort=False):
            is_tuned = row in TUNED_ROWS or re.match(tuned, row)
            note = UNREACHED if row == "Number: two or three stars" else MAP
            card.add(
                name,
                row,
                "calibrated" if is_tuned else "predicted",
                estimate=ours.at[row, "mean"],
                published=paper[row],
                decimals=2,
                note=DRAWN if is_tuned else note,
            )
    sizes = {
        "Households": len(sample.home),
        "Programmes": len(sample.providers),
        "Programmes that someone chose": (sample.enrolled > 0).sum(),
    }
    card.add_table("text", "calibrated", pd.Series(sizes), published(CHAPTER, "text"))


def _estimates(
    card: Scorecard, dataset: Dataset, sample: model.Sample, main: model.Specification
) -> None:
    truth = dataset.truth.get("demand")
    returned = None if truth is None else published_column(CHAPTER, "table-5", "(3)")["estimate"]

    def add(
        table: str,
        column: str,
        ours: pd.DataFrame,
        target: pd.Series | None = None,
        role: str = "recovered",
        variant: str = "",
        note: str = "",
    ) -> None:
        # The twin plants no effect of race or income.
        target = None if target is None else target.reindex(ours.index, fill_value=0.0)
        card.add_table(
            table,
            role,
            ours.rename(tables.label),
            published_column(CHAPTER, table, column).rename(tables.label),
            None if target is None else target.rename(tables.label),
            prefix=f"{column}{variant}: ",
            note=note,
        )

    specs, levels = {"table-5": main}, model.LEVELS[1:]
    if not dataset.lacks("households", "race", "income"):
        specs["table-d1"] = replace(main, by_household=True)
    for table, spec in specs.items():
        *rivals, (column, ours) = model.columns(sample, spec).items()
        for name, rival in rivals:
            add(table, name, rival, role="predicted", note=RIVAL)
        add(table, column, ours.drop(model.LEVELS), truth)
        if spec.by_household:
            add(table, column, ours.loc[levels], role="predicted", note=RIVAL)
        else:
            add(table, column, ours.loc[levels], returned, note=LEVELS)
        add(table, column, ours.loc[["constant"]], role="predicted", note=CONSTANT)

    bernoulli = model.first_step(sample, replace(main, likelihood="bernoulli"))
    add("table-5", "(3)", bernoulli.table, truth, variant=", Bernoulli")
    slopes = model.first_step(sample, main)
    whole = model.whole_second_step(sample, slopes).table.loc[levels]
    add("table-5", "(3)", whole, truth, variant=", every programme kept")
    if truth is not None:
        known = model.second_step(sample, dataset.truth["effects"]).table.loc[levels]
        add("table-5", "(3)", known, truth, variant=", on the true δ")
    for column, ours in model.first_stage(sample, slopes.effects).items():
        add("table-c1", column, ours, role="predicted", note=FIRST_STAGE)


def _policies(
    card: Scorecard,
    setting: Setting,
    taus: tuple[float, ...],
    vulnerable: float = policies.VULNERABLE,
) -> None:
    plans, text = policies.plans(setting, taus, 5), published(CHAPTER, "text")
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
    remedies = policies.split_gap(setting, vulnerable=vulnerable)
    card.add_table("text", "predicted", remedies, text, note=MAP)


def _examples(beta: pd.Series) -> pd.Series:
    """Section 5.1's examples: a company's centres, in the base board, with the outside option."""
    levels = beta[["constant", "centre", "company"]].sum() + np.array([0, beta["mid"], beta["top"]])

    def gap(svi: float, *options: tuple[int, float]) -> float:
        """The first option's chance less the second's, in points. Each is a tier and miles."""
        weights = [
            np.exp(levels[tier] + trip_utility(beta, np.array(miles), np.array(svi))[tier])
            for tier, miles in options
        ]
        return 100 * (weights[0] - weights[1]) / (1 + sum(weights))

    even = (beta["top"] + beta["top:svi"] - 4 * beta["miles"]) / -beta[["miles", "top:miles"]].sum()
    return pd.Series(
        {
            "Four miles against five (points)": gap(1, (0, 4), (0, 5)),
            "Four stars against unrated (points)": gap(1, (2, 5), (0, 5), (1, 5)),
            "Four stars against two or three (points)": gap(1, (2, 5), (1, 5), (0, 5)),
            "Four stars against unrated at SVI 1 (points)": gap(1, (2, 5), (0, 5)),
            "Four stars against unrated at SVI 0 (points)": gap(0, (2, 5), (0, 5)),
            "Extra miles worth four stars": even - 4,
        }
    )


def _arithmetic(card: Scorecard) -> None:
    column, text = published_column(CHAPTER, "table-5", "(3)"), published(CHAPTER, "text")
    beta, text = column["estimate"], text["estimate"]
    found = _examples(beta)
    # Each coefficient is rounded. The examples' board is not named, which moves the constant.
    reach = pd.Series(0.005, beta.index).mask(beta.index == "constant", column["std_error"])
    moved = pd.DataFrame([_examples(beta + reach * (beta.index == n)) for n in beta.index])
    slack = (moved - found).abs().sum()
    rows = {name: (value, slack[name], "") for name, value in found.items()}
    rows["Extra miles worth four stars"] = (
        *rows["Extra miles worth four stars"][:2],
        "Column 3 gives (4.36 − 0.22 + 4 × 0.58) / 0.56 − 4. Column 2 gives the text's one mile, "
        "while its other examples come from column 3.",
    )
    rows["Share choosing a company's programme in Table 2"] = (
        published(CHAPTER, "table-2").at["Chose a company's", "mean"],
        0.0,
        "Table 2 and its text give the shares of companies and individuals the other way round.",
    )
    top = 100 * published(CHAPTER, "table-1").at["Four stars", "mean"]
    rows["Four-star programmes in the text (%)"] = (top, 0.5, "")
    for name, (value, room, note) in rows.items():
        card.add(
            "text", name, "arithmetic", estimate=value, published=text[name], slack=room, note=note
        )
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
