"""The twin's schools: those open in the first year, and those that come later."""

import numpy as np
import pandas as pd

from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry.assumptions import Assumptions
from edumarkets.papers.charter_entry.city import with_traits
from edumarkets.papers.charter_entry.schema import CHAPTER, FOCUSES, LEVELS, SECTORS, TYPES
from edumarkets.papers.charter_entry.twin.city import systematic
from edumarkets.papers.charter_entry.utility import TEST_TRAITS
from edumarkets.papers.published import published

PRIVATE = tuple(TYPES)[2:]
# The share of each type's schools in the cheap segment, east of the park.
CHEAP = {"catholic": 0.55, "religious": 0.2, "nonsectarian": 0.15}


def by_level(sector: str, column: str) -> pd.Series:
    """A column of Table 4, with zero for levels that a sector lacks."""
    rows = [f"{sector.title()}: {level.capitalize()}" for level in LEVELS]
    return published(CHAPTER, "table-4")[column].reindex(rows).fillna(0).set_axis(list(LEVELS))


def _allot(shares: pd.Series, count: int) -> np.ndarray:
    marks = (np.arange(count) + 0.5) / count
    return shares.index.to_numpy()[np.searchsorted(shares.cumsum() / shares.sum(), marks)]


def draw_campuses(
    sector: str,
    count: int,
    areas: pd.DataFrame,
    rng: np.random.Generator,
    first_id: int,
    given: Assumptions,
) -> pd.DataFrame:
    """Campuses with the mix of levels and focuses in Tables 4 and 6."""
    levels, focuses = by_level(sector, "Campuses (%)"), published(CHAPTER, "table-6")
    focuses = focuses[sector.title()].set_axis(FOCUSES)
    if sector == "charter":
        # Table 4 pools these with the later entrants, of whom few teach high school.
        levels += pd.Series([-7, 5, -7, 0, 7, 2], levels.index)
        focuses += pd.Series([16, -6, -4, -3, -3], focuses.index)
    new = pd.DataFrame({"level": _allot(levels, count), "type": sector, "tuition": 0.0})
    new["focus"] = rng.permutation(_allot(focuses, count))
    areas = areas.sort_values(["ward", "cluster"])
    children, white = areas["children"].to_numpy(), areas["white"].to_numpy()
    east = children * (1 - white) ** 3 * np.where(areas["region"] == "northeast", 1.5, 1)
    where = {"public": children * (1 - 0.9 * white), "charter": east}
    where |= {"cheap": east, "dear": children * white**2}
    segment = pd.Series(sector, new.index)
    if sector == "private":
        text = published(CHAPTER, "text")["estimate"]
        shares = pd.Series({kind: text[f"{TYPES[kind]} schools (%)"] for kind in PRIVATE})
        new["type"] = _allot(shares, count)[rng.permutation(count)]
        rank = pd.Series(rng.random(count)).groupby(new["type"]).rank(pct=True)
        cheap = rank <= new["type"].map(CHEAP)
        segment = cheap.map({True: "cheap", False: "dear"})
        fee = pd.Series(np.where(cheap, rng.uniform(4e3, 6e3, count), rng.uniform(0.7, 1.3, count)))
        for kind in PRIVATE:
            own = new["type"] == kind
            left = text[f"{TYPES[kind]} tuition"] * own.sum() - fee[own & cheap].sum()
            fee[own & ~cheap] *= left / fee[own & ~cheap].sum()
        new["tuition"] = fee.round(-1)
    place = np.zeros(count, dtype=int)
    for (name, _), rows in new.groupby([segment, new["level"]]).indices.items():
        place[rows] = rng.permutation(systematic(where[name], len(rows), rng))
    language = np.flatnonzero(new["focus"] == "language")
    place[language] = systematic(children * areas["hispanic"] ** 2, len(language), rng)
    new["area"] = areas.index[place]
    new["opened"] = rng.integers(1998, 2003, count) if sector == "charter" else 1990
    trim = new["level"].str.startswith("elementary") & (rng.random(count) < given.lacking_a_grade)
    top = trim & (new["level"] == "elementary") & (rng.random(count) < 0.5)
    return finish(new, areas, rng, first_id, given).assign(lacks=np.select([top, trim], [6, 0], -1))


def finish(
    new: pd.DataFrame,
    areas: pd.DataFrame,
    rng: np.random.Generator,
    first_id: int,
    given: Assumptions,
) -> pd.DataFrame:
    """Give new campuses an id, an address, and what nobody sees of them."""
    count, charter = len(new), (new["type"] == "charter").to_numpy()
    new = address(new, areas, rng).assign(
        campus=first_id + np.arange(count),
        multicampus=1 * (charter & (rng.random(count) < given.multicampus)),
        luck=rng.normal(size=count),
        lacks=-1,
        expected=new.get("expected", np.nan),
    )
    traits = with_traits(new.assign(ward=0))[list(TEST_TRAITS)]
    slopes = published(CHAPTER, "table-12")["estimate"]
    typical = 100 * np.array([0.03, 0.08, 0.3]) @ slopes.filter(like="peer_").to_numpy()
    noise = rng.normal(0, given.productivity_sd, count)
    return new.assign(log_odds=traits @ slopes[list(TEST_TRAITS)] + typical + noise)


def address(schools: pd.DataFrame, areas: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    near = areas.loc[schools["area"], ["lat", "lon"]].to_numpy()
    lat, lon = (near + rng.normal(0, 0.0012, near.shape)).round(5).T
    return schools.assign(lat=lat, lon=lon)


def first_year(areas: pd.DataFrame, rng: np.random.Generator, given: Assumptions) -> pd.DataFrame:
    counts, parts = published(CHAPTER, "table-1"), []
    for number, sector in enumerate(SECTORS, 1):
        total, opened = counts.loc[f"{sector.title()}: {assumed.YEARS[0]}", ["Total", "Opened"]]
        part = draw_campuses(sector, int(total), areas, rng, 1000 * number, given)
        part.loc[rng.permutation(len(part))[: int(opened)], "opened"] = assumed.YEARS[0]
        parts.append(part)
    return pd.concat(parts, ignore_index=True).assign(year=assumed.YEARS[0])


def churn(schools: pd.DataFrame, areas: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Table 1's closings, moves and openings of public and private schools, at random."""
    year, counts = schools["year"].iloc[0], published(CHAPTER, "table-1")
    for sector in ("public", "private"):
        opened, closed, moved = counts.loc[f"{sector.title()}: {year}"].iloc[1:].astype(int)
        own = schools["type"].isin(PRIVATE if sector == "private" else [sector])
        picks = rng.permutation(schools.index[own & (schools["opened"] < assumed.YEARS[0])])
        movers, closers, models = np.split(picks, np.cumsum([moved, closed, opened]))[:3]
        new = schools.loc[models].assign(opened=year, luck=rng.normal(size=opened))
        new["campus"] = 1000 * (1 + SECTORS.index(sector)) + 100 * (year % 10) + np.arange(opened)
        arrivals = pd.concat([schools.loc[movers], new])
        regions = areas.loc[arrivals["area"], "region"]
        arrivals["area"] = [rng.choice(areas.index[areas["region"] == name]) for name in regions]
        stay = schools.drop([*movers, *closers])
        parts = [stay, address(arrivals, areas, rng)] if len(arrivals) else [stay]
        schools = pd.concat(parts, ignore_index=True)
    return schools
