"""The twin's map and its children."""

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry.assumptions import Assumptions
from edumarkets.papers.charter_entry.city import stage_of
from edumarkets.papers.charter_entry.schema import CHAPTER, RACES, REGIONS
from edumarkets.papers.published import published
from edumarkets.spatial.distance import offset

ORIGIN = (38.89, -77.03)
# In miles east and north of the origin: the middle of wards 1 to 8.
WARDS = [(0, 2.4), (-0.7, 0.9), (-2.7, 3.5), (0, 5), (2.4, 2.7), (1.5, 0), (4.5, -0.2), (1.7, -3.2)]


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draws in proportion to ``weights``, spread evenly along their order."""
    marks = (rng.random() + np.arange(count)) / count
    return np.searchsorted(np.cumsum(weights) / np.sum(weights), marks)


def _centres(points: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Evenly spread members of ``points``, and the nearest one to each, by Lloyd's method."""
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(12):
        nearest = KDTree(centres).query(points)[1]
        sums = np.column_stack([np.bincount(nearest, axis) for axis in points.T])
        gap = ((points - (sums / np.bincount(nearest)[:, None])[nearest]) ** 2).sum(axis=1)
        order = np.lexsort([gap, nearest])
        centres = points[order[np.searchsorted(nearest[order], np.arange(count))]]
    return centres, KDTree(centres).query(points)[1]


def children_by_stage() -> pd.DataFrame:
    """By year and stage, changing at the rates of Appendix A.2."""
    text = published(CHAPTER, "text")["estimate"]
    last = assumed.LAST_CHILDREN * pd.Series(assumed.LAST_STAGE_SHARES)
    grades = ("K to 8", "K to 8", "9 to 12")
    growth = np.array([text[f"Growth of the market, {span} (%)"] for span in grades]) / 100
    counts = np.linspace(last.to_numpy() / (1 + growth), last.to_numpy(), len(assumed.YEARS))
    return pd.DataFrame(counts, assumed.YEARS, last.index)


def draw_map(given: Assumptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Block groups and neighbourhoods: a square on its corner, less what lies across a river."""
    rng, text = generator(0, "charter map"), published(CHAPTER, "text")["estimate"]
    x, y = rng.uniform(-7, 7, (2, 20_000))
    river = np.interp(y, [-6.8, -4.5, -2, 0.3, 1.2, 3], [-0.5, 0.2, 0.3, -1.4, -3, -4.8])
    inside = (abs(x + 0.55) + abs(y - 0.25) < 7.05) & (x > river)
    points = _centres(np.column_stack([x, y])[inside], int(text["Block groups"]), rng)[0]
    tracts, tract = _centres(points, int(text["Tracts"]), rng)
    centres, cluster = _centres(tracts, int(text["Clusters"]), rng)
    ward = KDTree(WARDS).query(centres)[1] + 1
    west = (ward == 3) | ((ward == 2) & (centres[:, 0] < -1))
    region = np.select([west, ward >= 7], ["west", "southeast"], "northeast")
    clusters = pd.DataFrame({"cluster": np.arange(len(ward)) + 1, "ward": ward, "region": region})

    (x, y), home = points.T, region[cluster[tract]]
    children, everyone = rng.lognormal(0, 0.4, len(x)), children_by_stage().iloc[0].sum()
    for name in REGIONS:
        share = text[f"Children in the {name.title()} (%)"] / 100
        children[home == name] *= share * everyone / children[home == name].sum()
    local = rng.normal(0, 0.6, (3, len(tracts)))[:, tract]
    hill = np.exp(-((x - 1.3) ** 2 + y**2) / 1.5)
    white = (
        6.5 * special.expit(-2.5 * (x + 1)) * (y > -1) + 3.5 * hill - 1.5 * (home == "southeast")
    )
    corridor = 4.2 * np.exp(-((x + 0.1) ** 2) / 1.3 - (y - 3.1) ** 2 / 7) + 2.2 * (home == "west")
    mix = np.exp(np.column_stack([np.zeros(len(x)), corridor + local[0], white + local[1]]))
    wanted = np.array([assumed.RACE_SHARES[race] for race in RACES])
    for _ in range(60):
        mix *= wanted / np.average(mix, axis=0, weights=children)
        mix /= mix.sum(axis=1, keepdims=True)
    groups = published(CHAPTER, "table-b7").iloc[0].to_numpy().reshape(2, 3)
    wealth = 0.1 * y + 1.0 * (home == "west") + 0.7 * local[2]
    rich = np.tile(wealth[:, None], 3)
    for _ in range(20):
        now = np.average(special.expit(rich), axis=0, weights=children[:, None] * mix)
        rich += special.logit(groups[1] / groups.sum(axis=0)) - special.logit(now)
    rich = special.expit(rich)
    lat, lon = offset(*ORIGIN, x, y)
    areas = pd.DataFrame(
        {
            **{"area": np.arange(len(x)) + 1, "tract": tract + 1, "cluster": cluster[tract] + 1},
            **{"lat": lat.round(5), "lon": lon.round(5), "children": children.round()},
            **dict(zip(RACES, mix.T, strict=True)),
            **{f"rich_{race}": rich[:, r] for r, race in enumerate(RACES)},
            "nonpoor": (mix * rich).sum(axis=1),
        }
    )
    typical = 1.16 * np.array([given.median_income(race) for race in RACES])
    poor = np.mean(given.poor_incomes)
    areas["income"] = (mix * (rich * typical + (1 - rich) * poor)).sum(axis=1).round(-2)
    return areas, clusters


def draw_households(
    areas: pd.DataFrame, grades: tuple[int, ...], seed: int, given: Assumptions
) -> pd.DataFrame:
    """Each market's draws, stratified by race."""
    rng, areas = generator(seed, "charter households"), areas.sort_values("cluster")
    stages = stage_of(pd.Series(grades))
    sizes = children_by_stage()[stages] / stages.map(stages.value_counts()).to_numpy()
    markets = pd.MultiIndex.from_product([assumed.YEARS, grades])
    year, grade = markets.to_frame().to_numpy().T
    size, poverty_line, parts = sizes.to_numpy().ravel(), given.poor_incomes[1], []
    for race, count in assumed.DRAWS.items():
        children, rich = areas["children"] * areas[race], areas[f"rich_{race}"]
        weights = np.append(children * rich, children * (1 - rich))
        picks = np.concatenate([systematic(weights, count, rng) for _ in markets])
        poor = picks >= len(areas)
        low = rng.uniform(*given.poor_incomes, len(picks))
        above = (given.median_income(race) - poverty_line) * rng.lognormal(0, 0.7, len(picks))
        income = np.where(poor, low, poverty_line + above)
        columns = {"year": year.repeat(count), "grade": grade.repeat(count)}
        columns |= {"area": areas["area"].to_numpy()[picks % len(areas)], "poor": 1 * poor}
        columns |= {"children": (size * assumed.RACE_SHARES[race] / count).repeat(count).round(2)}
        parts.append(pd.DataFrame({**columns, "race": race, "income": income.round(-2)}))
    draws = pd.concat(parts, ignore_index=True)
    return draws.assign(draw=draws.groupby(["year", "grade"]).cumcount() + 1)


def funding(grades: tuple[int, ...], given: Assumptions) -> pd.DataFrame:
    text = published(CHAPTER, "text")["estimate"]
    means = np.linspace(text["Reimbursement in 2003"], text["Reimbursement in 2007"], 5)
    premium = 1 + given.high_school_premium * (np.array(grades) >= 9)
    premium /= 1 + given.high_school_premium * assumed.LAST_STAGE_SHARES["high"]
    rows = pd.MultiIndex.from_product([assumed.YEARS, grades], names=["year", "grade"])
    return rows.to_frame(index=False).assign(reimbursement=np.outer(means, premium).ravel().round())
