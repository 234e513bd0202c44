"""The tables that describe the data, and how well the model fits them.

Rows and columns carry the labels of the published files, so that the two can be set side by side.
"""

import numpy as np
import pandas as pd

from edumarkets.papers.charter_entry import comparisons
from edumarkets.papers.charter_entry.city import PEERS, City, entry_group
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.schema import (
    ENTRY_GROUPS,
    FOCUSES,
    LEVELS,
    REGIONS,
    SECTORS,
    TRAITS,
    TYPES,
)

GROUPS = ["All", "White", "Black", "Hispanic", "Non-poor", "Low income"]


def frame(rows: dict, columns: list[str] | None = None) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, "index", columns=columns).astype(float)


def weighted(rows: pd.DataFrame, column: str) -> float:
    """A mean over pupils."""
    rows = rows.dropna(subset=column)
    return np.average(rows[column], weights=rows["pupils"]) if len(rows) else np.nan


def table_1(city: City) -> pd.DataFrame:
    panel, years = city.panel, city.years
    rows: dict[str, pd.Series] = {}
    by_campus = panel.groupby("campus")
    before = by_campus[["lat", "lon"]].shift()
    first = before["lat"].isna()
    events = pd.DataFrame(
        {
            "Total": True,
            "Opened": first & ((panel["year"] > years[0]) | (panel["opened"] >= years[0])),
            "Closed": by_campus["year"].shift(-1).isna(),
            "Moved": ~first & (before != panel[["lat", "lon"]]).any(axis=1),
        }
    )
    for sector in SECTORS:
        counts = events[panel["sector"] == sector].groupby(panel["year"]).sum()
        counts = counts.reindex(years, fill_value=0)
        counts["Closed"] = counts["Closed"].shift(fill_value=0)
        rows |= {f"{sector.title()}: {year}": row for year, row in counts.iterrows()}
    return frame(rows)


def table_2(city: City) -> pd.DataFrame:
    panel, rows = city.panel, {}
    white, hispanic, nonpoor = (100 * panel[name] for name in PEERS)
    measures = {
        "White (%)": white,
        "Black (%)": 100 - white - hispanic,
        "Hispanic (%)": hispanic,
        "Low income (%)": 100 - nonpoor,
        **{f"{n.title()} proficiency (%)": panel[n] for n in ("reading", "maths") if n in panel},
        "Tract income ($)": panel["tract_income"],
    }
    for sector in ("all", *SECTORS):
        for name, values in measures.items():
            own = values.notna() & ((panel["sector"] == sector) | (sector == "all"))
            if own.any():
                x, weights = values[own].to_numpy(), panel.loc[own, "pupils"].to_numpy()
                ends = np.quantile(x, [0.1, 0.9], weights=weights, method="inverted_cdf")
                rows[f"{sector.title()}: {name}"] = [np.average(x, weights=weights), *ends]
    return frame(rows, ["Mean", "10th percentile", "90th percentile"])


def _by_group(shares: np.ndarray) -> np.ndarray:
    white, hispanic, nonpoor = shares.T
    everyone = np.ones(len(white))
    return np.column_stack([everyone, white, 1 - white - hispanic, hispanic, nonpoor, 1 - nonpoor])


def observed_pupils(city: City) -> pd.DataFrame:
    """Pupils of each group by school and grade, taking a school's grades to be alike."""
    schools = city.panel.iloc[city.rows["unit"]].reset_index(drop=True)
    counts = _by_group(schools[list(PEERS)].to_numpy()) * city.rows[["pupils"]].to_numpy()
    labels = schools[["type", "focus"]].assign(young=city.rows["grade"] < 7)
    return labels.join(pd.DataFrame(counts, columns=GROUPS))


def predicted_pupils(demand: Demand) -> pd.DataFrame:
    """The same from the model, at observed composition."""
    parts = []
    for year in demand.city.years:
        people, chances = demand.people(year), demand.sorting(year, 0.0).probabilities()
        members = _by_group(people[list(TRAITS)].to_numpy()) * people[["children"]].to_numpy()
        labels = demand.open_in(year)[["type", "focus"]].reset_index(drop=True)
        for young in (True, False):
            counts = chances @ (members * ((people[["grade"]].to_numpy() < 7) == young))
            parts.append(labels.assign(young=young).join(pd.DataFrame(counts, columns=GROUPS)))
    return pd.concat(parts)


def _percent(pupils: pd.DataFrame, by: str, labels: dict[str, str]) -> pd.DataFrame:
    sums = pupils.groupby(by)[GROUPS].sum().reindex(list(labels), fill_value=0)
    return (100 * sums / sums.sum()).T.rename(columns=labels)


def by_type(pupils: pd.DataFrame) -> pd.DataFrame:
    """Tables 3 and B3."""
    bands = {
        "All grades": pupils,
        "K to 6": pupils[pupils["young"]],
        "7 to 12": pupils[~pupils["young"]],
    }
    parts = [
        _percent(rows, "type", TYPES).add_prefix(f"{b}: ", axis=0) for b, rows in bands.items()
    ]
    return pd.concat(parts)


def by_focus(pupils: pd.DataFrame) -> pd.DataFrame:
    """Tables 7 and B4."""
    return _percent(pupils, "focus", {focus: focus.title() for focus in FOCUSES})


def table_4(city: City) -> pd.DataFrame:
    rows = {}
    for sector in SECTORS:
        schools = city.panel[city.panel["sector"] == sector]
        for level in LEVELS:
            if len(own := schools.loc[schools["level"] == level, "pupils"]):
                shares = 100 * len(own) / len(schools), 100 * own.sum() / schools["pupils"].sum()
                rows[f"{sector.title()}: {level.capitalize()}"] = [*shares, own.mean()]
    return frame(rows, ["Campuses (%)", "Pupils (%)", "Mean enrolment"])


def table_5(city: City) -> pd.DataFrame:
    panel = city.panel
    return comparisons.means(comparisons.proficiency_cells(panel), panel["pupils"], panel["maths"])


def table_6(city: City) -> pd.DataFrame:
    shares = pd.crosstab(city.panel["focus"], city.panel["sector"], normalize="columns")
    shares = shares.reindex(index=FOCUSES, columns=SECTORS, fill_value=0)
    return 100 * shares.rename(index=str.title, columns=str.title)


def table_b1(city: City) -> pd.DataFrame:
    new, rows = city.entrants, {}
    for region in REGIONS:
        for group in ENTRY_GROUPS:
            own = new.loc[(new["region"] == region) & (entry_group(new["level"]) == group), "focus"]
            rows[f"{region.title()}: {group.title()}"] = [
                (own == "core").sum(),
                (own != "core").sum(),
            ]
    return frame(rows, ["Core", "Other focus"])


def facts(city: City) -> pd.Series:
    """Numbers from the paper's text."""
    panel, areas = city.panel, city.areas
    found = {
        "Campuses": len(city.campuses),
        "Campus-years": len(panel),
        "School-grade-years": len(city.rows),
        "Markets": city.rows.groupby(["year", "grade"]).ngroups,
        "Neighbourhood-years": len(city.tables["neighbourhoods"]),
        "Block groups": len(areas),
        "Tracts": areas["tract"].nunique(),
        "Clusters": len(city.sites),
    }
    for region, children in areas.groupby("region")["children"].sum().items():
        found[f"Children in the {region.title()} (%)"] = 100 * children / areas["children"].sum()
    for kind, label in list(TYPES.items())[2:]:
        found[f"{label} tuition"] = panel.loc[panel["type"] == kind, "fee"].mean()
    for year, rows in panel.groupby("year"):
        found[f"Charter share in {year} (%)"] = 100 * weighted(rows, "charter")
    shares = _by_group(panel[list(PEERS)].to_numpy())
    for column, race in enumerate(["white", "Black", "Hispanic"], 1):
        pupils = shares[:, column] * panel["pupils"]
        name = f"{race.title()} share of a {race} child's school (%)"
        found[name] = 100 * pupils @ shares[:, column] / pupils.sum()
    return pd.Series(found)
