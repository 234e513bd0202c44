"""Every published number of the chapter, with its role."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics.fit import DynamicFit
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import accounts, families
from edumarkets.papers.preschool_competition.assumptions import CHAPTER
from edumarkets.papers.preschool_competition.exhibits import arithmetic, facts, headlines, tables
from edumarkets.papers.preschool_competition.exhibits.implications import implications
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.policies import Paths
from edumarkets.papers.published import printed_places, published
from edumarkets.report.scorecard import Scorecard

UNTUNED_MOVES = ("STAR 2 exits", "STAR 3 exits", "STAR 4 exits")
# Each is one of section 3.1's figures less another, with the decimals to which it gives them.
TUNED_GAPS = {
    "Enrolled, most educated areas less least": (
        "Enrolled, where over half have a degree",
        "Enrolled, where under a quarter have a degree",
        1,
    ),
    "Closures, poorest fifth less richest": (
        "STAR 1 centres that close, poorest fifth",
        "STAR 1 centres that close, richest fifth",
        1,
    ),
    "At STAR 4, richest fifth less poorest": (
        "Survivors at STAR 4, richest fifth",
        "Survivors at STAR 4, poorest fifth",
        2,
    ),
}
# Why a row misses: the first pattern that its exhibit and quantity match.
WHY = {
    "table-1 Enrolment": "Table 4 gives STAR 3 no more appeal than STAR 2 at its price, and Table "
    "6 sorts centres little by ξ. So the gap in size between the two cannot last.",
    "table-1 Daily price": "Table 5's cost falls with age, and the twin's top centres are old.",
    "table-1 ": "Ratings are where eight years of the game lead, so they vary by seed.",
    "table-2 ": "Twin centres that upgrade change their rating alone; real ones may also expand.",
    "table-3 ": "The add-ons before 2015 and below STAR 4 are assumed.",
    "table-[45] ": "Some rows miss by chance, and errors from a few dozen markets are noisy.",
    "table-6 ": "Costs are multiples of one scale, so they miss together.",
    "table-7 ": "The paper's markets are not named, and its subsidy schedule is not given.",
    "table-8 .*: low": "With no subsidy few poor children enrol in the twin, so the base is small.",
    "table-8 ": "The twin's subsidy keeps more centres open, which every family gains from.",
    "table-9 STAR [234] exits": "The twin's downgrades are costly, so some centres leave instead.",
    "table-9 ": "A rate is estimated from one history, with an error of about 0.01.",
    "table-e3 ": "Ratings are where eight years of the game lead, so they vary by seed.",
    "text At STAR 4": "The gap rests on a few dozen centres, and has an error of about 0.02.",
    "text Enrolled": "The survey counts any preschool; Table 1's centres hold far fewer children.",
    "text Bellman": "Our basis is our own, and our profits have no yearly shocks.",
    "text Negative log": "The twin's potential entrants and costly downgrades are its own.",
    "text Value of": "By Table 4, $1.20 a minute needs a price coefficient of −0.117, and $4 for "
    "STAR 4 needs −0.098. One family cannot have both.",
    "": "Depends on the twin's incomes, geography and shocks, which are assumed.",
}


def scorecard(
    dataset: Dataset, static: StaticFit, dynamic: DynamicFit, paths: Mapping[str, Paths]
) -> pd.DataFrame:
    card, truth = Scorecard(printed_places("preschool_competition")), dataset.truth.get("params")
    for number, fit in ((4, static.fit), (5, static.fit), (6, dynamic)):
        card.add_table(f"table-{number}", "recovered", fit.table, _paper(f"table-{number}"), truth)
    _describe(card, dataset, static, dynamic)
    _imply(card, dataset, static, dynamic)
    add_responses(card, dataset, static)
    add_policies(card, paths)
    arithmetic.recompute(card)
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
    if len(both):
        means = (table.loc[both].mean().add_suffix(", a market") for table in (ours, theirs))
        card.add_table("table-e3", "calibrated", *means)
    # Table 1 counts the whole state, so section E.3's counts are scored in place of its own.
    ours, theirs = tables.centres_by_rating(static.panel).drop("Centres"), _cells(_paper("table-1"))
    card.add_table("table-1", "calibrated", _cells(ours.drop("Daily price")), theirs)
    card.add_table("table-1", "predicted", _cells(ours.loc[["Daily price"]]), theirs)
    rates, paper = tables.table_9(dynamic)["Our model"], _paper("table-9")["Model"]
    for move, published_rate in paper.items():
        role = "predicted" if move in UNTUNED_MOVES else "calibrated"
        card.add(
            "table-9", str(move), role, estimate=rates[move], published=published_rate, decimals=2
        )


def _imply(card: Scorecard, dataset: Dataset, static: StaticFit, dynamic: DynamicFit) -> None:
    values, said = implications(dataset.tables, static).values, _paper("text")["value"]
    tuned = values.index.str.endswith("(college)")
    card.add_table("text", "calibrated", values[tuned], said)
    stated = {"First-stage F": static.first_stage_f, "Bellman R²": dynamic.bellman_fit}
    stated["Negative log likelihood"] = -dynamic.loglik / dynamic.nobs
    card.add_table("text", "predicted", pd.concat([values[~tuned], pd.Series(stated)]), said)


def _margins(logit: pd.DataFrame) -> pd.DataFrame:
    """Table 3's marginal effects. Each is a multiple of the coefficient, and so is its error."""
    effects = logit[["1 to 2", "2 to 3", "3 to 4"]]
    errors = effects.mul(logit["std_error"] / logit["estimate"], axis=0)
    return pd.DataFrame({"estimate": _cells(effects), "std_error": _cells(errors)})


def add_responses(card: Scorecard, dataset: Dataset, static: StaticFit) -> None:
    """Section 3's evidence."""
    for effects, name in ((True, "table-2"), (False, "table-2-odd")):
        prefix = "With effects, " if effects else "No effects, "
        changes = facts.changes(static.panel, effects)
        card.add_table("table-2", "predicted", changes, _paper(name), prefix=prefix)
    subsidised = implications(dataset.tables, static).panel["subsidised"].to_numpy()
    logit = facts.upgrade_logit(static.panel, subsidised, families.subsidy(dataset.tables))
    card.add_table("table-3", "predicted", logit, _paper("table-3"))
    card.add_table("table-3", "predicted", _margins(logit), _margins(_paper("table-3")))

    stylised, said = headlines.stylised(dataset["areas"], static.panel), _paper("text")["value"]
    card.add_table("text", "predicted", stylised, said)
    ours = stylised["estimate"]
    for name, (high, low, decimals) in TUNED_GAPS.items():
        if {high, low} <= set(ours.index):
            gaps = {"estimate": ours[high] - ours[low], "published": said[high] - said[low]}
            card.add("text", name, "calibrated", **gaps, decimals=decimals)


def add_policies(card: Scorecard, paths: Mapping[str, Paths]) -> None:
    """Section 7. Table 7's totals depend on the markets chosen, so only its ratios are scored."""
    card.add_table("text", "predicted", headlines.policy_effects(paths), _paper("text")["value"])
    effects = accounts.table_7(paths)
    for name, (values, errors) in {"table-7": effects, "table-8": accounts.table_8(paths)}.items():
        theirs, spread = _cells(_paper(name)), _cells(errors)
        for cell, value in _cells(values).items():
            is_total = name == "table-7" and ": $ a " not in str(cell)
            card.add(
                name,
                str(cell),
                "predicted",
                estimate=value,
                std_error=spread.get(cell, np.nan),
                published=np.nan if is_total else theirs[cell],
                decimals=2,
            )
    ours, theirs = (accounts.ratios(table) for table in (effects[0], _paper("table-7")))
    trivial = [f"Pennsylvania: {column}" for column in ours if "÷" in column]
    card.add_table(
        "table-7", "predicted", _cells(ours).drop(trivial, errors="ignore"), _cells(theirs)
    )
