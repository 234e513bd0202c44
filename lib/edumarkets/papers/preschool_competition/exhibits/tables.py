"""The chapter's tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from edumarkets.inference.results import Estimates
from edumarkets.markets.dynamics.fit import DynamicFit
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import families
from edumarkets.papers.preschool_competition.assumptions import CHAPTER
from edumarkets.papers.preschool_competition.exhibits import facts
from edumarkets.papers.preschool_competition.exhibits.implications import Implications
from edumarkets.papers.preschool_competition.families import STARS
from edumarkets.papers.published import published
from edumarkets.report.tables import side_by_side


def beside_paper(ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """Each of our rows, with the paper's under it where there is one."""
    theirs = published(CHAPTER, name).reindex(columns=ours.columns)
    rows = {}
    for label, row in ours.iterrows():
        rows[label, "ours"] = row
        if label in theirs.index:
            rows[label, "paper"] = theirs.loc[label]
    return pd.DataFrame(rows).T.rename_axis([theirs.index.name, ""])


def with_errors(values: pd.DataFrame, errors: pd.DataFrame, name: str) -> pd.DataFrame:
    """`beside_paper`, with our standard errors."""
    return beside_paper(values.join(errors.add_suffix(" se")), name)


def centres_by_rating(panel: pd.DataFrame) -> pd.DataFrame:
    """Table 1, for the last year."""
    last = facts.latest(panel)
    last = last.assign(private=last["private_enrolment"] / last["enrolment"])
    columns = {"price": "Daily price", "capacity": "Licensed capacity", "accredited": "Accredited"}
    columns |= {"enrolment": "Enrolment", "private": "Share paying privately"}
    groups = last.groupby("rating")
    means = groups[[name for name in columns if name in last]].mean().rename(columns=columns)
    means.insert(0, "Centres", groups.size())
    return means.reindex(range(1, 5)).set_axis(STARS).T.astype(float)


def markets(dataset: Dataset, panel: pd.DataFrame) -> pd.DataFrame:
    """The table of section E.3, for the last year."""
    areas, last = dataset["areas"], facts.latest(panel)
    mean, sd = families.log_incomes(dataset.tables)
    income = (families.education(areas) * np.exp(mean + sd**2 / 2)).sum(axis=1)
    rules, rows = families.subsidy(dataset.tables), {}
    for name, own in families.families(dataset.tables).items():
        centres, children = last[last["market"] == name], own.children.sum()
        eligible = own.children[:, rules.schedule(own.incomes, name).eligible].sum()
        rows[name] = {
            "Preschoolers": children,
            "Subsidised": eligible,
            "Not subsidised": children - eligible,
            "Mean income": income[own.areas.index] @ own.areas["preschoolers"] / children,
            "Mean price": centres["price"].mean(),
            **{star: (centres["rating"] == n + 1).sum() for n, star in enumerate(STARS)},
            "Block groups": len(own.areas),
        }
    return pd.DataFrame(rows).T


def table_2(panel: pd.DataFrame) -> pd.DataFrame:
    with_effects = facts.changes(panel, market_effects=True)
    columns = {
        "Ours, no effects": facts.changes(panel, market_effects=False),
        "Ours, market effects": with_effects,
        "Paper, columns 1, 3, 5": published(CHAPTER, "table-2-odd"),
        "Paper, columns 2, 4, 6": published(CHAPTER, "table-2"),
    }
    return side_by_side(**columns).assign(Centres=with_effects["centres"])


def table_3(logit: pd.DataFrame) -> pd.DataFrame:
    names = {"estimate": "Add-on revenue ($100)", "std_error": "Add-on revenue ($100) se"}
    return beside_paper(logit.drop(columns="rows"), "table-3").rename(columns=names)


def coefficients(fit: Estimates, number: int) -> pd.DataFrame:
    """Table 4, 5 or 6."""
    theirs = published(CHAPTER, f"table-{number}")
    ours = fit.table[fit.params.index.str.startswith("Cost: ") == (number == 5)]
    table = side_by_side(Paper=theirs, Ours=ours)
    if isinstance(fit, DynamicFit):
        table["Our error, last logit only"] = fit.inner_errors
    names = {
        "log_age": "Log(1 + age)",
        "infant_share": "Share under 3",
        "log_density": "Log density",
        "wage": "Wage",
    }
    return table.rename(
        lambda name: names.get(name.removeprefix("Cost: "), name.removeprefix("Cost: "))
    )


def competition(implied: Implications) -> pd.DataFrame:
    names = {"elasticity": "Own-price elasticity", "diversion": "Lost children who go to a rival"}
    names |= {"markup": "Markup ($ a day)", "pass_through": "Pass-through of a common cost"}
    medians = facts.latest(implied.panel).groupby("rating")[list(names)].median()
    return medians.rename(columns=names, index=lambda rating: STARS[rating - 1]).T.rename_axis(
        columns=None
    )


def table_9(fit: DynamicFit) -> pd.DataFrame:
    theirs = published(CHAPTER, "table-9")
    columns = {
        "Our data": facts.move_rates(fit.rating, np.eye(5)[fit.actions]),
        "Our model": facts.move_rates(fit.rating, fit.chances),
    }
    return pd.DataFrame(
        {**columns, "Paper's data": theirs["Data"], "Paper's model": theirs["Model"]}
    )


def accuracy(outcomes: pd.DataFrame, chances: pd.DataFrame) -> pd.DataFrame:
    """The small market's outcomes, as changes from the first policy's, by both methods."""
    first = outcomes.index[0][0]
    table = outcomes.sub(outcomes.loc[first].reindex(outcomes.index, level=1))
    table.loc[first] = outcomes.loc[first].to_numpy()
    gaps = (chances["exact"] - chances["approximate"]).abs().groupby(chances["policy"])
    blind = (chances["exact"] - chances["ignoring rivals"]).abs().groupby(chances["policy"])
    measures = {"Mean gap in chances": gaps.mean(), "Largest gap": gaps.max()}
    measures |= {"Mean gap, ignoring rivals": blind.mean(), "Largest, ignoring rivals": blind.max()}
    for name, gap in measures.items():
        table[name] = [gap[policy] if how != "exact" else np.nan for policy, how in table.index]
    labels: Mapping[str, str] = {
        name: f"{name} ({'level' if name == first else 'change'})" for name in gaps.groups
    }
    return table.rename(index=labels, level=0).rename_axis(["Policy", "Solution"])
