"""The chapter's tables, each with the published values beside ours."""

import numpy as np
import pandas as pd

from edumarkets.papers.published import published, published_column
from edumarkets.papers.site_planning.model import LEVELS, Sample
from edumarkets.papers.site_planning.schema import CHAPTER, OWNERS, traits
from edumarkets.report.tables import side_by_side

WORDS = {
    "mid": "two or three stars",
    "top": "four stars",
    "svi": "SVI",
    "individual": "owned by an individual",
    "company": "owned by a company",
    "black": "Black",
    "hispanic": "Hispanic",
    "income": "income ($1,000)",
}
HOUSEHOLDS = {
    "single_parent": "Single parent",
    "dependants": "Dependants",
    "income": "Monthly income ($)",
    "exempt": "Exempt from co-payment",
    "copay": "Co-payment ($)",
    "days": "Days a month",
    "several": "Uses several programmes",
}
OUTCOMES = {"own": "Share", "miles": "Miles", "svi": "SVI"}


def label(term: str) -> str:
    text = " ".join(WORDS.get(word, word) for word in term.replace(":", " × ").split())
    return text[0].upper() + text[1:]


def _described(columns: dict[str, pd.Series] | pd.DataFrame) -> pd.DataFrame:
    summary = pd.DataFrame(columns).astype(float).agg(["mean", "std", "min", "max"])
    return summary.T.rename(columns={"std": "sd"})


def providers(sample: Sample) -> pd.DataFrame:
    table = sample.providers
    stars = {"Two stars": 2, "Three stars": 3, "Four stars": 4}
    return _described(
        {
            "Centre": table["centre"] == 1,
            "Home": table["centre"] == 0,
            **{f"Owner: {owner}": table["owner"] == owner for owner in OWNERS},
            "No rating": table["rating"] < 2,
            **{name: table["rating"] == count for name, count in stars.items()},
            "Licensed capacity": table["capacity"],
        }
    )


def households(sample: Sample) -> pd.DataFrame:
    people, columns = sample.households, {}
    chosen = sample.providers.iloc[sample.chosen].set_axis(people.index)
    if "race" in people:
        race = people["race"].dropna()
        columns = {name.title(): race == name for name in ("white", "black", "hispanic")}
    return _described(
        {
            **columns,
            **{name: people[column] for column, name in HOUSEHOLDS.items() if column in people},
            "Chose a centre": chosen["centre"] == 1,
            "Chose an individual's": chosen["owner"] == "individual",
            "Chose a company's": chosen["owner"] == "company",
            "Chose two stars": chosen["rating"] == 2,
            "Chose three stars": chosen["rating"] == 3,
            "Chose four stars": chosen["rating"] == 4,
            "Miles travelled": pd.Series(sample.miles, people.index),
        }
    )


def choice_sets(sample: Sample) -> pd.DataFrame:
    """Among the programmes that someone chose, as in the paper's estimation sample."""
    x, pairs = traits(sample.providers) == 1, sample.pairs()
    pairs = pairs.where(sample.enrolled[pairs.destination] > 0)
    kinds = {
        "all": x["centre"] | True,
        "homes": ~x["centre"],
        "centres": x["centre"],
        "government or nonprofit": ~x["individual"] & ~x["company"],
        "individuals'": x["individual"],
        "companies'": x["company"],
        "unrated": ~x["mid"] & ~x["top"],
        "two or three stars": x["mid"],
        "four stars": x["top"],
    }
    counts, nearest = {}, {}
    for name, kind in kinds.items():
        own = pairs.where(kind.to_numpy()[pairs.destination])
        counts[f"Number: {name}"] = np.bincount(own.origin, minlength=len(sample.tracts))
        nearest[f"Miles to nearest: {name}"] = pd.Series(own.cost).groupby(own.origin).min()
    by_tract = pd.DataFrame(counts).join(pd.DataFrame(nearest))
    return _described(by_tract.iloc[sample.home])


def vulnerability(sample: Sample) -> pd.DataFrame:
    svi, groups = sample.tracts["svi"], {}
    if "county" in sample.tracts:
        groups = {f"County {name}": own for name, own in svi.groupby(sample.tracts["county"])}
    columns = pd.DataFrame({"All": svi, **groups})
    return pd.concat([columns.count().rename("tracts"), _described(columns)], axis=1)


def with_paper(ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """A descriptive table, followed by the paper's means and standard deviations."""
    names = {"tracts": "Tracts", "mean": "Mean", "sd": "SD", "min": "Min", "max": "Max"}
    paper = published(CHAPTER, name)[["mean", "sd"]].set_axis(
        ["Paper's mean", "Paper's SD"], axis=1
    )
    return ours.rename(columns=names).join(paper).rename_axis(None)


def estimates(columns: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    """Tables 5, C.1 and D.1."""
    both: dict[str, pd.DataFrame] = {}
    for column, ours in columns.items():
        both |= {column: ours, f"Paper {column}": published_column(CHAPTER, name, column)}
    order = list(dict.fromkeys(row for table in reversed(columns.values()) for row in table.index))
    return side_by_side(**both).loc[order].rename(label)


def selection(columns: dict[str, pd.DataFrame | pd.Series]) -> pd.DataFrame:
    return side_by_side(**columns).loc[LEVELS].rename(label)


def revealed(table: pd.DataFrame) -> pd.DataFrame:
    paper = published(CHAPTER, "table-6").set_index("kappa", append=True).reindex(table.index)
    both = side_by_side(
        **{
            "τ": table,
            "Lowest not rejected": table["lower"],
            "Highest": table["upper"],
            "Miles off": table["miles"],
            "Paper's τ": paper,
            "Paper's miles": paper["miles"],
        }
    )
    return both.rename_axis(["County", "κ"])


def plan_outcomes(plans: pd.DataFrame, action: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our rows of Table 7 or 8, and the paper's."""
    keys = ["tau", "rule", "sites"]
    own = plans[(plans["action"] == action) & plans["rule"].isin(["Planner", "Rule of thumb"])]
    ours = own.set_index(keys)[list(OUTCOMES)]
    paper = published(CHAPTER, "table-7" if action == "Build" else "table-8")
    return ours, paper.reset_index().set_index(keys).reindex(ours.index)


def plan(plans: pd.DataFrame, action: str) -> pd.DataFrame:
    ours, paper = (table.rename(columns=OUTCOMES) for table in plan_outcomes(plans, action))
    return ours.join(paper.add_prefix("Paper: ")).rename_axis(["τ", "Rule", "Sites"])


def rules(plans: pd.DataFrame) -> pd.DataFrame:
    """What each rule's whole plan adds to the four-star share, in points."""
    last = plans[plans["sites"] == plans["sites"].max()]
    last = last.assign(gain=100 * last["objective"])
    table = last.pivot_table("gain", ["action", "tau"], "rule", sort=False)
    return table.rename_axis(index=["Action", "τ"], columns=None)
