"""Do North Carolina's centres climb, fall and leave as the model says?"""

from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics.fit import dynamic_game
from edumarkets.report.findings import Study
from edumarkets.treatment.events import event_study

FILE = "real/north_carolina/providers_october_2006_2018.csv.gz"
SOURCES = (
    "North Carolina Division of Child Development and Early Education, Child Care Statistical "
    "Reports, 2006 to 2018, as parsed in github.com/forsythfuture/child-care-pdf-scraper"
)
STATES = ["unrated", "1", "2", "3", "4", "5"]
EXIT, LAST_FITTED, MOST_CENTRES = "exit", 2014, 40
PROFIT = "C(stars) + log1p(rivals) + log(size)"
FREQUENCIES = "Earlier years' table of moves"


def _move(before: str, after: str) -> str:
    return f"stars == '{before}' and next_stars == '{after}'"


_PAIRS = [(low, high) for n, low in enumerate(STATES) for high in STATES[n + 1 :]]
_PAPERS = {f"enter at {state}": f"enters and next_stars == '{state}'" for state in STATES}
_PAPERS |= {f"{low} to {high}": _move(low, high) for low, high in _PAIRS}
_PAPERS["upgrade again"] = "upgraded and upgrades"
COSTS = {
    "Free downgrades, as in the paper": _PAPERS,
    "One cost of a downgrade": _PAPERS | {"downgrade": "downgrades"},
}


def centres(files: Path) -> pd.DataFrame:
    """A row for each centre and October, with the state that it moves ``to``.

    Yancey County is missing for a year, which would fake exits. ``step`` is a move's sign.
    """
    rows = pd.read_csv(files / FILE).query("type == 'centre' and county != 'Yancey'")
    rows = rows.assign(stars=rows["stars"].map("{:.0f}".format).replace("nan", STATES[0]))
    keys = ["provider", "county", "year"]
    later = rows.assign(year=rows["year"] - 1).set_index(keys)["stars"]
    rows = rows.join(later.rename("to"), on=keys)
    rows["to"] = rows["to"].fillna(EXIT).where(rows["year"] < rows["year"].max())
    rank = {state: number for number, state in enumerate(STATES)}
    step = np.sign(rows["to"].map(rank) - rows["stars"].map(rank))
    return rows.assign(step=step).sort_values(["provider", "year"], ignore_index=True)


def _rates(rows: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    """The yearly share that climb, that fall to a lower star, and that leave."""
    rows = rows.dropna(subset="to")
    falls = (rows["step"] < 0) & (rows["to"] != STATES[0])
    moved = pd.DataFrame({"climb": rows["step"] > 0, "fall": falls, "leave": rows["to"] == EXIT})
    groups = moved.groupby(by)
    parts = {"estimate": groups.mean().stack(), "std_error": groups.sem().stack()}
    return pd.DataFrame(parts).rename_axis(["group", "measure"]).reset_index()


def _around_five_stars(rated: pd.DataFrame) -> pd.DataFrame:
    """Children aged 3 and 4, by years since a rated centre first rose to five stars."""
    rows = rated[rated.groupby("provider")["stars"].transform("first") != "5"]
    reached = rows["year"].where(rows["stars"] == "5").groupby(rows["provider"]).transform("min")
    rows = rows.assign(cohort=reached, children=rows["num_three"] + rows["num_four"])
    table = event_study(rows, "children", "provider", "year", "cohort").table.loc[-5:5]
    found = table[["estimate", "std_error"]].rename_axis("group").reset_index()
    return found.assign(measure="children")


def describe(part: str, files: Path) -> pd.DataFrame:
    rows = centres(files)
    rated = rows[rows["stars"] != STATES[0]]
    if part == "by stars":
        return _rates(rows, rows["stars"])
    if part == "around five stars":
        return _around_five_stars(rated)
    # Only these can both climb and fall.
    middle = rated[rated["stars"].isin(["3", "4"]) & (rated["num_total"] > 0)]
    fifth = pd.qcut(middle["num_total"], 5, labels=False)
    return _rates(middle, middle["num_total"].groupby(fifth).transform("median").astype(int))


def forecast(part: str, files: Path) -> pd.DataFrame:
    """Fit the years to 2014 in the smaller counties, and foretell each later decision."""
    rows = centres(files)
    first = rows[rows["year"] == rows["year"].min()]
    rows["size"] = rows["county"].map(first["county"].value_counts())
    rows = rows[rows["size"] <= MOST_CENTRES]
    held_out, found = rows[rows["year"] >= LAST_FITTED].dropna(subset="to"), {}
    if part == FREQUENCIES:
        past = rows[rows["year"] < LAST_FITTED]
        table = pd.crosstab(past["stars"], past["to"], normalize="index")
        chances = table.loc[held_out["stars"]].set_axis(held_out.index)
    else:
        fit = dynamic_game(
            rows[rows["year"] <= LAST_FITTED], PROFIT, COSTS[part], discount=0.9, market="county",
            state="stars", states=STATES, gaps="fill", draws=10, bootstrap=0,
        )  # fmt: skip
        chances = fit.predict(rows).loc[held_out.index]
        found["Cost of a downgrade"] = fit.params.get("downgrade", 0.0), np.nan
    chances = chances[[EXIT, *STATES]].to_numpy()
    made = (held_out[["to"]].to_numpy() == np.array([EXIT, *STATES])).astype(float)
    now, action = held_out[["stars"]].map(STATES.index).to_numpy() + 1, np.arange(len(STATES) + 1)
    kinds = {"Climbs": action > now, "Falls": (action < now) & (action > 0), "Exits": action == 0}
    for name, kind in kinds.items():
        found[name] = (chances * kind).sum(), (made * kind).sum()
    found["Mean log likelihood"] = np.log((chances * made).sum(axis=1)).mean(), np.nan
    found["Decisions"] = len(held_out), len(held_out)
    table = pd.DataFrame.from_dict(found, "index", columns=["estimate", "observed"])
    return table.rename_axis("measure").reset_index()


MOVES = Study(
    "north_carolina_moves",
    SOURCES,
    ["by stars", "by size", "around five stars"],
    describe,
    needs=[FILE],
)
GAME = Study("north_carolina_game", SOURCES, [FREQUENCIES, *COSTS], forecast, needs=[FILE])
