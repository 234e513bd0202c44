"""Public against charter schools: the cells of Tables 5, 9 and 13, as weights on schools."""

import pandas as pd

from edumarkets.papers.charter_entry.city import exam_group
from edumarkets.papers.charter_entry.schema import STAGES

POORER = ["Outside Ward 3", "Southeast"]


def places(schools: pd.DataFrame) -> dict[str, pd.Series]:
    rich, southeast = schools["ward"] == 3, schools["region"] == "southeast"
    return {
        "Overall": rich | ~rich,
        "Ward 3": rich,
        "Outside Ward 3": ~rich,
        "Southeast": southeast,
    }


def proficiency_cells(panel: pd.DataFrame) -> pd.DataFrame:
    """Table 5. A campus counts at its last address."""
    last = panel.groupby("campus")[["ward", "region"]].transform("last")
    levels = {stage.title(): exam_group(panel["level"]) == stage for stage in STAGES}
    return _cells(panel, places(last), levels)


def quality_cells(campuses: pd.DataFrame) -> pd.DataFrame:
    """Table 9."""
    levels = {"Lower schools": campuses["upper"] == 0, "Upper schools": campuses["upper"] == 1}
    return _cells(campuses, {area: places(campuses)[area] for area in POORER}, levels)


def productivity_cells(campuses: pd.DataFrame) -> pd.DataFrame:
    """Table 13, which has the campuses of the last year."""
    level, still_open = campuses["level"], campuses["year"] == campuses["year"].max()
    levels = {name: level == name.lower() for name in ("Elementary", "Elementary/middle", "Middle")}
    levels["Middle/high and high"] = level.isin(["middle/high", "high"])
    return _cells(campuses, {area: places(campuses)[area] & still_open for area in POORER}, levels)


def _cells(
    schools: pd.DataFrame, areas: dict[str, pd.Series], levels: dict[str, pd.Series]
) -> pd.DataFrame:
    """A row for each table's row and sector, marking its schools."""
    members = {
        (f"{area}: {name}", sector): where & level & (schools[sector.lower()] == 1)
        for area, where in areas.items()
        for name, level in levels.items()
        for sector in ("Public", "Charter")
    }
    return pd.DataFrame(members).T


def weights(cells: pd.DataFrame, pupils: pd.Series) -> pd.DataFrame:
    """Each school's share of a cell's pupils. Cells with none are left out."""
    counts = cells * pupils.reindex(cells.columns).fillna(0)
    return counts.div(counts.sum(axis=1), axis=0).dropna()


def means(cells: pd.DataFrame, pupils: pd.Series, values: pd.Series) -> pd.DataFrame:
    """The table, over the schools that have a value."""
    values = values.reindex(cells.columns)
    found = weights(cells, pupils * values.notna()) @ values.fillna(0)
    rows = cells.index.unique(0)
    return found.unstack().reindex(index=rows, columns=["Public", "Charter"])
