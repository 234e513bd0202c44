"""Every published number of the chapter, with its role."""

import pandas as pd

from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import printed_places, published, published_column
from edumarkets.papers.universal_care import model, policies
from edumarkets.papers.universal_care.exhibits import tables
from edumarkets.papers.universal_care.schema import OUTCOMES
from edumarkets.papers.universal_care.twin.towns import CHAPTER
from edumarkets.report.scorecard import Scorecard

LEVEL = "No binary outcome has both the published mean and the published effects."
RIVAL = "The twin plants no gain from the second year, and a curve linear in u rather than in V."


def scorecard(
    dataset: Dataset, spec: model.Specification, target: float, extra_coverage: float
) -> pd.DataFrame:
    card, children = Scorecard(printed_places("universal_care")), model.main_sample(dataset)
    _descriptives(card, dataset, children, spec)
    _estimates(card, dataset, children, spec)
    if not dataset.lacks("supply", "coverage_at_4"):
        fit = model.ordered(children, spec)
        card.add_table(
            "table-6",
            "predicted",
            tables.ordered_outcome(fit),
            published(CHAPTER, "table-6"),
            note=RIVAL,
        )
        for level, (name, ours) in zip((3, 2), tables.ordered_margins(fit).items(), strict=True):
            _column(card, "table-a1", name, ours, dataset.truth.get("first stage", {}).get(level))
    ours, paper = (
        policies.four_policies(children, spec, target, extra_coverage),
        published(CHAPTER, "table-9"),
    )
    card.add_table("table-9", "predicted", ours, paper)
    for role, rows in (("calibrated", ours.index[:2]), ("predicted", ours.index[2:])):
        after = ours.loc[rows, "after"]
        card.add_table("table-9", role, after, paper["after"], prefix="Attendance after: ")
    _arithmetic(card)
    return card.frame()


def _column(
    card: Scorecard,
    table: str,
    name: str,
    ours: pd.DataFrame,
    truth: pd.Series | None,
    planted: bool = True,
) -> None:
    """Planted rows are recovered. A test's p-value and a count of children are not estimates."""
    paper = published_column(CHAPTER, table, name).drop(["flat", "children"], errors="ignore")
    paper = paper.rename(tables.label)
    truth = None if truth is None else truth.rename(tables.label)
    role, prefix = "recovered" if planted else "predicted", f"{OUTCOMES.get(name, name)}: "
    card.add_table(table, role, ours.rename(tables.label), paper, truth, prefix)


def _descriptives(
    card: Scorecard, dataset: Dataset, children: pd.DataFrame, spec: model.Specification
) -> None:
    ours, paper = tables.sample_means(dataset), published(CHAPTER, "table-1")["estimate"]
    limited = paper.index.str.contains("eadiness|Motor|sport|Overweight")
    card.add_table("table-1", "calibrated", ours, paper[~limited])
    card.add_table("table-1", "predicted", ours, paper[limited], note=LEVEL)
    facts = {"Children": len(children), "Municipalities": children["municipality"].nunique()}
    facts["Mean coverage"] = children["coverage"].mean()
    for year, cohort in ((1994, children["cohort"].min()), (2002, children["cohort"].max())):
        own = children[children["cohort"] == cohort]
        facts[f"Coverage in {year}"] = own["coverage"].mean()
        facts[f"Attends 3 years in {year}"] = own["early"].mean()
        facts[f"Attends 1 year in {year}"] = (own["level"] == 1).mean()
    text = published(CHAPTER, "text")["estimate"]
    card.add_table("figure-1", "calibrated", pd.Series(facts), text)
    growth = model.expansion(children, spec.draws, spec.seed)
    planted = published_column(CHAPTER, "table-2", "(1)")["estimate"] if dataset.truth else None
    _column(card, "table-2", "(1)", growth["(1)"].table, planted)
    _column(card, "table-2", "(2)", growth["(2)"].table, None, planted=False)
    paper = published(CHAPTER, "table-3").rename(tables.label)
    balance = model.balance(children, spec.draws, spec.seed).table.rename(tables.label)
    card.add_table(
        "table-3", "recovered", balance, paper, 0 * paper["estimate"] if dataset.truth else None
    )


def _estimates(
    card: Scorecard, dataset: Dataset, children: pd.DataFrame, spec: model.Specification
) -> None:
    fit, ready = model.estimate(children, spec), dataset.truth.get("ready")
    margins = dataset.truth.get("first stage", {}).get(3)
    by_group = None
    if margins is not None:
        by_group = pd.concat(
            [margins, pd.Series(margins["minority"], ["turkish", "soviet", "other"])]
        )
    split = model.by_minority_group(children, spec)
    columns = [fit.first_stage.marginal_effects, fit.table, *split]
    for number, (ours, truth) in enumerate(
        zip(columns, [margins, ready, by_group, ready], strict=True), 1
    ):
        if spec.degree > 2 and number % 2 == 0:  # Then p² is one term of another polynomial.
            ours = ours.drop(["p", "p^2"])
        _column(card, "table-4", f"({number})", ours, truth)
    for name, ours in model.robustness(dataset, spec).items():
        _column(
            card, "table-5", name, ours, ready if name == "Baseline" else None, name == "Baseline"
        )
        rejects = published_column(CHAPTER, "table-5", name).at["flat", "estimate"] < 0.05
        card.add(
            "table-5",
            f"{name}: a flat curve is rejected at 5%",
            "predicted",
            estimate=ours.at["flat", "estimate"] < 0.05,
            published=rejects,
            decimals=2,
            note="1 is yes. With a true slope of two standard errors, the test is a coin toss.",
        )
    for name in [outcome for outcome in OUTCOMES if outcome in children]:
        ours = model.other_outcome(children, spec, name)
        repeated = ["p", *["ate", "tt", "tut"] * (name == "ready")]
        _column(card, "table-7", name, ours.drop(repeated), dataset.truth.get(name))
    text, iv = published(CHAPTER, "text")["estimate"], model.instrumental(children, spec)
    iv = iv.rename({"iv": "IV estimate", "iv_from_mte": "IV estimate from the MTE"})
    card.add_table("figure-4", "predicted", iv, text)
    strength = pd.Series({"Instruments: chi-squared": fit.first_stage.instrument_test.stat})
    card.add_table(
        "table-4", "predicted", strength, text, note="It rests on the assumed expansion."
    )
    support = pd.Series(fit.support, ["Lowest score", "Highest score"])
    card.add_table(
        "figure-3", "predicted", support, text, note="It rests on assumed town and age effects."
    )


def _arithmetic(card: Scorecard) -> None:
    text = published(CHAPTER, "text")["estimate"]
    first = published_column(CHAPTER, "table-4", "(1)")["estimate"]
    averages = published_column(CHAPTER, "table-5", "Baseline")["estimate"]
    treated = published(CHAPTER, "table-1").at["Attends for 3 years", "estimate"]
    rows = [
        ("table-4", "Turning point above mean coverage", -first["z"] / (2 * first["z2"])),
        (
            "figure-1",
            "Rise in early attendance",
            text["Attends 3 years in 2002"] / text["Attends 3 years in 1994"] - 1,
        ),
    ]
    for exhibit, quantity, value in rows:
        card.add(exhibit, quantity, "arithmetic", estimate=value, published=text[quantity])
    mixed = treated * averages["tt"] + (1 - treated) * averages["tut"]
    card.add(
        "table-5",
        "ATE as the mean of TT and TUT",
        "arithmetic",
        estimate=mixed,
        published=averages["ate"],
        slack=0.005 * (averages["tut"] - averages["tt"]) + 0.0005,
    )
