"""The twin's map: tracts, where families live, and where programmes stand."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.published import published
from edumarkets.papers.site_planning import assumptions
from edumarkets.papers.site_planning.schema import CHAPTER, OWNERS, RADIUS
from edumarkets.spatial.distance import offset
from edumarkets.spatial.reach import within

BOARD_MILES = 95.0
COUNTY_BOARDS = {"A": 3, "B": 0}


def state(share: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tracts with their ``families`` and ``board``, and programmes without ratings."""
    rng = generator(seed, CHAPTER, "state")
    text, counties = published(CHAPTER, "text")["estimate"], published(CHAPTER, "table-4")
    boards, count = int(text["Boards"]), round(share * counties.at["All", "tracts"])
    others = rng.uniform(0.5, 1.5, boards - len(assumptions.METROS))
    sizes = np.append(assumptions.METROS, others / others.sum() * (1 - sum(assumptions.METROS)))
    board = np.searchsorted(np.cumsum(sizes), (np.arange(count) + 0.5) / count)
    rural_share = np.where(board < len(assumptions.METROS), *assumptions.RURAL_SHARE.values())
    rural = rng.random(count) < rural_share
    city = rng.normal(size=(count, 2))
    towns = rng.uniform(-0.5, 0.5, (boards, 14, 2)) * BOARD_MILES
    town = towns[board, rng.integers(14, size=count)] + 2.5 * city
    cells = np.column_stack(np.divmod(rng.permutation(boards), 7))[:, ::-1] - [3, 1.5]
    centres = BOARD_MILES * (cells + rng.uniform(-0.2, 0.2, cells.shape))

    tracts = pd.DataFrame({"tract": np.arange(1, count + 1), "board": board + 1, "county": ""})
    for name, home in COUNTY_BOARDS.items():
        remoteness = np.where(board == home, np.hypot(*city.T) + 9 * rural, np.inf)
        core = np.argsort(remoteness)[: round(share * counties.at[f"County {name}", "tracts"])]
        tracts.loc[core, "county"] = name
    tracts["svi"] = _vulnerability(rng, city, tracts["county"], counties)
    tracts["county"] = tracts["county"].mask(tracts["county"] == "")
    pull = np.exp(assumptions.FAMILIES_SLOPE * tracts["svi"] + rng.normal(0, 0.5, count))
    tracts["families"] = 1 + rng.multinomial(
        round(share * text["Households"]) - count, pull / pull.sum()
    )
    host = np.sort(rng.choice(count, round(share * text["Programmes"]), p=_scaled(pull**0.5)))
    providers, jitter = _providers(rng, board[host] + 1), rng.normal(0, 1.0, (len(host), 2))

    def crowding(log_spread: float) -> float:
        spread = np.exp(log_spread) * np.sqrt(sizes[board] * count)[:, None]
        miles = centres[board] + np.where(rural[:, None], town, spread * city)
        tracts["lat"], tracts["lon"] = np.round(offset(31.0, -99.0, *miles.T), 6)
        places = offset(31.0, -99.0, *(miles[host] + jitter).T)
        providers["lat"], providers["lon"] = np.round(places, 6)
        families = tracts["families"].to_numpy()
        return families[within(tracts, providers, RADIUS).origin].sum() / families.sum()

    target = published(CHAPTER, "table-3").at["Number: all", "mean"] * np.sqrt(share)
    crowding(optimize.brentq(lambda s: np.log(crowding(s) / target), -1.5, 0.0, xtol=2e-3))
    return tracts, providers


def _scaled(weights: pd.Series) -> Floats:
    return (weights / weights.sum()).to_numpy()


def _vulnerability(
    rng: np.random.Generator, city: Floats, county: pd.Series, paper: pd.DataFrame
) -> Floats:
    """Higher near each city's centre and on its east side, and ranked as the index is."""
    latent = 0.6 * city[:, 0] - 0.6 * np.hypot(*city.T) + rng.normal(0, 0.6, len(city))
    rank = pd.Series(latent).groupby(county).rank(pct=True).to_numpy()
    means = {name: paper.at[f"County {name}", "mean"] for name in COUNTY_BOARDS}
    mean = county.map(means).fillna(paper.at["All", "mean"]).to_numpy(float)
    # A uniform rank raised to the power 1/m - 1 has mean m.
    return np.round(np.clip(rank ** (1 / mean - 1), 0.01, 1), 4)


def _providers(rng: np.random.Generator, board: Ints) -> pd.DataFrame:
    paper, count = published(CHAPTER, "table-1")["mean"], len(board)
    centre = rng.random(count) < paper["Centre"]
    overall = _scaled(paper[[f"Owner: {owner}" for owner in OWNERS]])
    homes = np.array([0.0, 0.02, 0.08, 0.9])
    centres = (overall - paper["Home"] * homes) / paper["Centre"]
    chances = np.where(centre[:, None], centres, homes)
    seats = (paper["Licensed capacity"] - paper["Home"] * 10.5) / paper["Centre"]
    large = np.clip(special.gammaincinv(2.5, rng.random(count)) * seats / 2.5, 13, 322)
    return pd.DataFrame(
        {
            "provider": np.arange(1, count + 1),
            "board": board,
            "centre": centre.astype(int),
            "owner": np.array(OWNERS)[rng.multinomial(1, chances).argmax(axis=1)],
            "capacity": np.where(centre, large.round(), rng.choice([9, 12], count)).astype(int),
        }
    )
