"""The chapter's tables. Each has the rows and columns of the paper's."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from edumarkets.inference.results import Estimates
from edumarkets.numerics.arrays import Floats
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.daycare_matching import tastes
from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.schema import PLACES, TRAITS
from edumarkets.report.tables import side_by_side

NURSERY_TRAITS = {
    "income_based": "income-based",
    "kul": "KUL",
    **PLACES,
    "opening_hours": "opening hours",
}


def beside(name: str, ours: pd.DataFrame) -> pd.DataFrame:
    """Each of our columns, followed by the paper's."""
    theirs, columns = paper(name).reindex(ours.index), {}
    for column in ours.columns[~ours.columns.str.endswith(("sd", " se"))]:
        for table, label in ((ours, column), (theirs, f"{column}, paper")):
            if column in table:
                columns[label] = table[column]
                if f"{column} se" in table:
                    columns[f"{label} se"] = table[f"{column} se"]
        spread = column.removesuffix("mean") + "sd"
        if column.endswith("mean") and spread in ours:
            columns |= {spread: ours[spread], f"{spread}, paper": theirs[spread]}
    return pd.DataFrame(columns).rename_axis(None)


def stacked(name: str, ours: pd.DataFrame) -> pd.DataFrame:
    """Each of our rows, with the paper's under it: for tables with many columns."""
    both = pd.concat({"ours": ours, "paper": paper(name).reindex_like(ours)}).swaplevel()
    return both.loc[ours.index].rename_axis([None, None])


def _spread(values: pd.Series, weights: Floats) -> list[float]:
    mean = np.average(values, weights=weights)
    return [weights.sum(), mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))]


def providers(data: Dataset, city: City, when: str) -> pd.DataFrame:
    """Table 1 (``start``) or Table A13 (``end``)."""
    seats = city.rolls["capacity"][city.month("start").min() if when == "start" else -1]
    nurseries = city.nurseries.rename(columns=NURSERY_TRAITS).assign(capacity=seats, nursery=1)
    parts = [("", nurseries, ["capacity", *NURSERY_TRAITS.values()])]
    if not data.lacks("childminders"):
        minders = data["childminders"].rename(
            columns={**NURSERY_TRAITS, f"capacity_{when}": "capacity"}
        )
        everyone = pd.concat([nurseries, minders.assign(nursery=0)])
        parts.insert(0, ("all: ", everyone, ["capacity", "income-based", "nursery"]))
    rows = {}
    for prefix, table, names in parts:
        seats = table["capacity"].to_numpy(float)
        for name in names:
            rows[prefix + name] = _spread(table[name], 1.0 * (seats > 0)) + _spread(
                table[name], seats
            )
    return pd.DataFrame(rows, paper("table-1").columns).T


def _describe(samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    columns: dict = {}
    for name, sample in samples.items():
        values = sample[[*TRAITS, "price"]].rename(columns=TRAITS).astype(float)
        columns |= {f"{name} count": values.count(), f"{name} mean": values.mean()}
        columns[f"{name} sd"] = values.std().where(values.columns == "price")
    return pd.DataFrame(columns)


def samples(data: Dataset, city: City) -> pd.DataFrame:
    """Table 2."""
    return _describe({"matching": data["families"], "ranking": city.families})


def groups(data: Dataset) -> pd.DataFrame:
    """Table 3."""
    families = data["families"]
    return _describe(
        {name: families[families["disadvantaged"] == g] for g, name in enumerate(GROUPS)}
    )


def _shares(rows: dict, group: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame(rows).astype(float)
    parts = {name: table[group.to_numpy() == g].mean() for g, name in enumerate(GROUPS)}
    return pd.DataFrame({"all": table.mean(), **parts})


def _among(mask: ArrayLike, rows: dict, prefix: str = "") -> dict:
    return {prefix + name: np.where(mask, values, np.nan) for name, values in rows.items()}


def matches(data: Dataset, city: City) -> pd.DataFrame:
    """Table 4."""
    families = data["families"]
    nursery, minder = families["nursery_id"].notna(), families["childminder"] == 1
    rows = {"matched": nursery | minder, "with a nursery": nursery, "with a childminder": minder}
    ranks = {
        f"rank {r + 1}": city.ranked[:, r] == city.attended for r in range(city.ranked.shape[1])[:5]
    }
    by_rank = _shares(_among(city.attended >= 0, ranks), city.families["disadvantaged"])
    return pd.concat([_shares(rows, families["disadvantaged"]), by_rank])


def ranked_options(city: City) -> pd.DataFrame:
    """Table 5."""
    known = {**city.attributes, "KUL": city.nurseries["kul"].to_numpy()[None]}
    place = np.arange(len(city.nurseries))
    cells = {
        n: (city.ranked[:, r : r + 1, None] == place).any(axis=1)
        for n, r in (("first", 0), ("fifth", 4))
    }
    columns = {}
    for g, group in enumerate(GROUPS):
        for name, mask in {**cells, "average": city.available}.items():
            mask = mask & (city.group == g)[:, None]
            columns[f"{group} {name}"] = {
                row: (known[row] * mask).sum() / mask.sum() if mask.any() else np.nan
                for row in paper("table-5").index
            }
    return pd.DataFrame(columns)


def take_up(city: City) -> pd.DataFrame:
    """Table 6."""
    nursery, minder = city.attended >= 0, city.families["childminder"].to_numpy(bool)
    taken, offer = city.offered & (city.ranked == city.attended[:, None]), city.offered.any(axis=1)
    highest = taken[np.arange(len(taken)), city.offered.argmax(axis=1)]
    rest = {
        "other nursery": nursery & ~taken.any(axis=1),
        "childminder": minder,
        "leaves": ~nursery & ~minder,
    }
    rows = {
        **{"final: nursery": nursery, "final: childminder": minder, "final: none": rest["leaves"]},
        **_among(
            offer,
            {"highest offer": highest, "lower offer": taken.any(axis=1) & ~highest, **rest},
            "offer: ",
        ),
        **_among(~offer, rest, "no offer: "),
    }
    return _shares(rows, city.families["disadvantaged"])


def hazards(name: str, fits: dict[str, Estimates]) -> pd.DataFrame:
    """Table A19 or A20, from fits named as its columns."""
    ours = side_by_side(**{column: fit.table for column, fit in fits.items()})
    return beside(name, ours.reindex(paper(name).index))


def by_group(name: str, estimates: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Table A16 or A21."""
    return beside(name, side_by_side(**estimates).reindex(paper(name).index).dropna(how="all"))


def preferences(name: str, derived: dict, resampled: pd.DataFrame | None) -> pd.DataFrame:
    """Table 7, A14 or A15 in euros, with the paper's kind of bootstrap errors if there are any."""
    estimates = {group: derived[group]["euros"] for group in GROUPS}
    if resampled is not None:
        estimates = {g: own.assign(std_error=resampled[g, "euros"]) for g, own in estimates.items()}
    return by_group(name, estimates)


def two_errors(derived: dict, resampled: pd.DataFrame) -> pd.DataFrame:
    """Errors of the main coefficients, in euros, by both methods."""
    rows = ["travel time", "travel time × type B", "sibling", tastes.SCALE, tastes.MINUS_COST]
    columns = {}
    for group in GROUPS:
        columns[f"{group}: paper"] = tastes.published(group)["std_error"]
        columns[f"{group}: bootstrap"] = resampled[group, "euros"]
        columns[f"{group}: likelihood"] = derived[group]["euros"]["std_error"]
    return pd.DataFrame(columns).reindex(rows).rename_axis(None)


def readings(ours: pd.DataFrame, name: str, columns: list[str]) -> pd.DataFrame:
    """A policy read in several ways, beside some columns of the paper's table."""
    theirs = paper(name)[columns].add_suffix(", paper")
    rows = ours.index.str.match("unmatched:|parental benefit:|Gini")
    return ours[rows].join(theirs)
