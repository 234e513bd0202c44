"""The chapter's tables, with the published value beside ours."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from edumarkets.inference.results import Estimates
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published, published_column
from edumarkets.papers.universal_care import model
from edumarkets.papers.universal_care.schema import GROUPS, OUTCOMES, QUALITY, TOWN
from edumarkets.papers.universal_care.twin.towns import CHAPTER
from edumarkets.report.tables import side_by_side
from edumarkets.treatment.ordered.roy import OrderedRoyResults

LABELS = {
    **TOWN,
    **{"ate": "ATE", "tt": "TT", "tut": "TUT", "flat": "Flat curve (p-value)"},
    **{"children": "Children", "Intercept": "Constant", "initial_coverage": "Initial coverage"},
    **{
        "z": "Coverage",
        "z2": "Coverage²",
        "age": "Age",
        "age2": "Age²",
        "p": "Score",
        "p^2": "Score²",
    },
    **{"female": "Female", "minority": "Minority", "other": "Other minority"},
    **{"turkish": "Turkish", "soviet": "Former Soviet Union"},
    **{"crowded": "Many children per member of staff", "staff_degree": "Staff with a degree"},
    **{"male_staff_boy": "Male staff (%), boys", "male_staff_girl": "Male staff (%), girls"},
}
Columns = Mapping[str, pd.DataFrame]


def label(term: str) -> str:
    return " × ".join(LABELS.get(part, part) for part in term.split(":"))


def beside(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    return (
        side_by_side(Ours=ours.reindex(paper.index), Paper=paper)
        .rename(index=label)
        .rename_axis("Term")
    )


def stacked(table: str, columns: Columns, names: Mapping[str, str] | None = None) -> pd.DataFrame:
    """A table with several columns in the paper, one under another."""
    parts = {
        (names or {}).get(name, name): beside(ours, published_column(CHAPTER, table, name))
        for name, ours in columns.items()
    }
    return pd.concat(parts, names=["Column"])


def sample_means(dataset: Dataset) -> pd.Series:
    data, main = model.everyone(dataset), model.main_sample(dataset)
    uncentred = dataset["supply"].filter(["municipality", "cohort", *QUALITY])
    main = main.drop(columns=list(QUALITY), errors="ignore").merge(uncentred, how="left")
    columns = {"Attends for 3 years": "early", "Minority": "minority", "Female": "female"}
    columns |= {
        "Age at examination (months)": "months",
        "BMI": "bmi",
        "Male staff (%)": "male_staff",
    }
    columns |= {"Share of staff with a degree": "staff_degree"} | {
        v: k for k, v in OUTCOMES.items()
    }
    means = {row: main[column].mean() for row, column in columns.items() if column in main}
    predicted = model.predicted_readiness(model.main_sample(dataset))
    means["Predicted readiness: minimum"] = predicted.min()
    for percent in (5, 10, 25, 50, 75, 90):
        means[f"Predicted readiness: {percent}th percentile"] = np.percentile(predicted, percent)
    if "child_staff_ratio" in main:
        means["Children per member of staff (median)"] = main["child_staff_ratio"].median()
    schooling = {
        "mother_no_further": "Mother has no further education",
        "mother_degree": "Mother has a degree",
    }
    for group in GROUPS[:3]:
        means[f"Share of minority: {group}"] = (main["group"] == group).sum() / main[
            "minority"
        ].sum()
        for column, label in schooling.items():
            if column in data:
                means[f"{label}: {group}"] = data.loc[data["group"] == group, column].mean()
    return pd.Series(means)


def table_1(dataset: Dataset) -> pd.DataFrame:
    paper = published(CHAPTER, "table-1")["estimate"]
    table = side_by_side(Ours=sample_means(dataset).reindex(paper.index), Paper=paper)
    return table.rename(
        lambda row: row.replace("soviet", "former Soviet Union").replace("turk", "Turk")
    ).rename_axis("Mean")


def table_2(fits: Mapping[str, Estimates]) -> pd.DataFrame:
    return stacked("table-2", {column: fit.table for column, fit in fits.items()})


def table_3(fit: Estimates) -> pd.DataFrame:
    return beside(fit.table, published(CHAPTER, "table-3"))


def table_4(columns: Columns) -> pd.DataFrame:
    names = {
        "(1)": "(1) Attendance",
        "(2)": "(2) Readiness",
        "(3)": "(3) Attendance",
        "(4)": "(4) Readiness",
    }
    return stacked("table-4", columns, names)


def table_5(columns: Columns) -> pd.DataFrame:
    rows = {}
    for name, ours in columns.items():
        for whose, fit in (("Ours", ours), ("Paper", published_column(CHAPTER, "table-5", name))):
            row = {}
            for average in ("ate", "tt", "tut"):
                row[label(average)], row[f"{label(average)} se"] = fit.loc[
                    average, ["estimate", "std_error"]
                ]
            rows[name, whose] = row | {
                label(fact): fit.at[fact, "estimate"] for fact in ("flat", "children")
            }
    return pd.DataFrame(rows).T.rename_axis(["Specification", "Source"]).astype({"Children": int})


def ordered_outcome(fit: OrderedRoyResults) -> pd.DataFrame:
    """The rows of Table 6, from each level's own coefficients."""
    sums = {}
    for trait in ("female", "minority"):
        sums[trait.title()] = {f"1:{trait}": 1}
        sums[f"2 years or more × {trait}"] = {f"2:{trait}": 1, f"1:{trait}": -1}
        sums[f"3 years × {trait}"] = {f"3:{trait}": 1, f"2:{trait}": -1}
    steps = [fit.slopes.rename("Slope: {}".format), fit.effects.rename("ATE: {}".format)]
    return pd.concat([fit.combine(pd.DataFrame(sums).T), *steps])


def ordered_margins(fit: OrderedRoyResults) -> dict[str, pd.DataFrame]:
    """The columns of Table A1. Each shows the coverage rate at the age of entry."""
    margins = fit.first_stage.marginal_effects

    def threshold(level: int, linear: str, square: str) -> pd.DataFrame:
        terms = {"z": linear, "z2": square, "z:minority": f"{linear}:minority"}
        terms |= {"z2:minority": f"{square}:minority", "female": "female", "minority": "minority"}
        return margins.reindex([f">={level}:{term}" for term in terms.values()]).set_axis(
            list(terms)
        )

    return {"3 years": threshold(3, "z", "z2"), "2 years or more": threshold(2, "z4", "z4_2")}


def table_6(fit: OrderedRoyResults) -> pd.DataFrame:
    paper = published(CHAPTER, "table-6")
    return side_by_side(Ours=ordered_outcome(fit).loc[paper.index], Paper=paper).rename_axis("Term")


def table_a1(fit: OrderedRoyResults) -> pd.DataFrame:
    return stacked("table-a1", ordered_margins(fit))


def table_7(columns: Columns) -> pd.DataFrame:
    return stacked("table-7", columns, OUTCOMES)


def table_8() -> pd.DataFrame:
    return published(CHAPTER, "table-8")


def table_9(policies: pd.DataFrame) -> pd.DataFrame:
    paper = published(CHAPTER, "table-9")
    columns = {"Effect": policies, "Effect in the paper": paper}
    columns |= {"Attendance before": policies["before"], "After": policies["after"]}
    columns |= {
        "After, in the paper": paper["after"],
        "Share extrapolated": policies["extrapolated"],
    }
    return side_by_side(**columns).rename_axis("Policy")
