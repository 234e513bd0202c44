"""The twin's map: tracts on Texas's ZIP codes, where families live, and where programmes stand."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from scipy.spatial import KDTree

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.published import published
from edumarkets.papers.site_planning import assumptions
from edumarkets.papers.site_planning.assumptions import ASSUMED, TUNED, Assumptions, Tuned
from edumarkets.papers.site_planning.schema import CHAPTER, OWNERS, RADIUS
from edumarkets.spatial.distance import great_circle, miles_to_chord, offset, unit_vectors
from edumarkets.spatial.geography import zip_areas
from edumarkets.spatial.reach import closest, within

HOME_OWNERS = (0.001, 0.02, 0.079, 0.9)
HOME_SEATS = (9, 12)
SCATTER = 0.5  # Miles, each way, from the middle of its tract to a programme.


def state(
    share: float, seed: int, assumed: Assumptions = ASSUMED, tuned: Tuned = TUNED
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tracts with their ``families`` and ``board``, and programmes without ratings."""
    rng, text = generator(seed, CHAPTER, "state"), published(CHAPTER, "text")["estimate"]
    tracts = _tracts(rng, share)
    noise = assumed.families_spread * rng.normal(size=len(tracts))
    pull = np.exp(assumed.families_slope * tracts["svi"].to_numpy() + noise)
    # Programmes gather in a few of each county's tracts, as shops do.
    shops = pd.Series(np.exp(tuned.clustering * rng.normal(size=len(tracts))))
    shops /= shops.groupby(tracts.pop("fips")).transform("mean")
    appeal = pull**assumed.supply_follows * shops.to_numpy()
    programmes, remote = round(share * text["Programmes"]), _remote_hosts(tracts, appeal)
    wanted = share * tuned.in_reach
    density = _density(tracts, pull, lambda by: _due(by * appeal, remote, programmes), wanted)
    spare = round(share * text["Households"]) - len(tracts)
    tracts["families"] = 1 + rng.multinomial(spare, pull * density / (pull @ density))
    more = _due(density * appeal, remote, programmes) - np.bincount(remote, minlength=len(tracts))
    hosts = tracts.iloc[np.sort(np.append(remote, _spread(rng, more, programmes - len(remote))))]
    miles = SCATTER * rng.normal(size=(2, len(hosts)))
    lat, lon = np.round(offset(hosts["lat"].to_numpy(), hosts["lon"].to_numpy(), *miles), 6)
    places = pd.DataFrame({"board": hosts["board"].to_numpy(), "lat": lat, "lon": lon})
    return tracts, _providers(rng, city_size(tracts, places), tuned).join(places)


def city_size(tracts: pd.DataFrame, places: pd.DataFrame) -> Floats:
    return stats.zscore(_tracts_in_reach(tracts, places))


def _tracts_in_reach(tracts: pd.DataFrame, places: pd.DataFrame) -> Ints:
    homes, points = (unit_vectors(table["lat"], table["lon"]) for table in (tracts, places))
    return KDTree(homes).query_ball_point(points, miles_to_chord(RADIUS), return_length=True)


def draw_kinds(rng: np.random.Generator, index: Floats, shares: Floats) -> tuple[Ints, Floats]:
    """Draws from a multinomial logit whose constants give these shares, and its probabilities."""
    for _ in range(40):
        index = index + np.log(shares / special.softmax(index, axis=1).mean(axis=0))
    chances = special.softmax(index, axis=1)
    return (rng.random((len(index), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1), chances


@functools.cache
def _texas(boards: int) -> pd.DataFrame:
    """Its ZIP codes, each with its ``board``."""
    zips = zip_areas("TX").dropna(subset=["svi", "county"])
    people = zips.groupby("county")["population"].sum().sort_values(ascending=False)
    sums = zips[["lat", "lon"]].mul(zips["population"], axis=0).groupby(zips["county"]).sum()
    counties, seats = sums.div(people, axis=0).loc[people.index], [people.index[0]]
    for code, place in counties.iterrows():
        miles = great_circle(*place, *counties.loc[seats].to_numpy().T)
        if len(seats) < boards and miles.min() > assumptions.BOARDS_APART:
            seats.append(code)
    board = pd.Series(closest(counties, counties.loc[seats]) + 1, counties.index)
    zips = zips.assign(board=zips["county"].map(board), fips=zips["county"])
    return zips.sort_values(["board", "fips"], kind="stable")


def _spread(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """Rows in proportion to their weights, each as often as it is due, give or take one."""
    return np.searchsorted(
        weights.cumsum() / weights.sum(), (np.arange(count) + rng.random()) / count
    )


def _remote_hosts(tracts: pd.DataFrame, appeal: Floats) -> Ints:
    """Tracts that get a programme first, so that none is remote: all of the paper's have some."""
    points = unit_vectors(tracts["lat"], tracts["lon"])
    near = KDTree(points).query_ball_point(points, miles_to_chord(RADIUS / 2))
    first, served = [], np.zeros(len(tracts), dtype=bool)
    for tract in np.argsort(-appeal):
        if not served[tract]:
            first.append(tract)
            served[near[tract]] = True
    return np.array(first)


def _due(appeal: Floats, remote: Ints, count: int) -> Floats:
    """Each tract's expected number of programmes."""
    first = np.bincount(remote, minlength=len(appeal))
    more = (count * appeal / appeal.sum() - first).clip(0)
    return first + (count - len(remote)) * more / more.sum()


def _density(
    tracts: pd.DataFrame, pull: Floats, programmes: Callable[[Floats], Floats], wanted: float
) -> Floats:
    """The power of a city's size at which a family expects the ``wanted`` programmes in reach."""
    pairs = within(tracts, tracts, RADIUS)
    near, size = pairs.matrix(np.ones(len(pairs.cost))), _tracts_in_reach(tracts, tracts)

    def excess(power: float) -> float:
        return np.average(near @ programmes(size**power), weights=pull * size**power) - wanted

    return size ** optimize.brentq(excess, -1, 2, xtol=1e-4)


def _tracts(rng: np.random.Generator, share: float) -> pd.DataFrame:
    paper = published(CHAPTER, "table-4")
    zips = _texas(int(published(CHAPTER, "text").at["Boards", "estimate"]))
    names = zips["county"].map({code: name for name, code in assumptions.COUNTIES.items()})
    named = paper.drop("All").rename(lambda row: row.removeprefix("County "))
    rest = paper.at["All", "tracts"] - named["tracts"].sum()
    total = paper.at["All", "tracts"] * paper.at["All", "mean"]
    named.loc["", ["tracts", "mean"]] = rest, (total - named["tracts"] @ named["mean"]) / rest

    parts = []
    for name, own in zips.groupby(names.fillna("")):
        count = round(share * named.at[name, "tracts"])
        part = own.iloc[_spread(rng, own["population"].to_numpy(), count)]
        latent = stats.norm.ppf(part["svi"]) + rng.normal(0, 0.7, count)
        # A uniform rank raised to the power 1/m - 1 has mean m.
        svi = (stats.rankdata(latent) / count) ** (1 / named.at[name, "mean"] - 1)
        parts.append(part.assign(county=name or None, svi=svi.clip(0.01, 1).round(4)))
    table = pd.concat(parts).sort_values("board", kind="stable").reset_index(drop=True)
    miles = table["spread"].to_numpy() * rng.normal(size=(2, len(table))) / np.sqrt(2)
    lat, lon = np.round(offset(table["lat"].to_numpy(), table["lon"].to_numpy(), *miles), 6)
    tracts = table[["board", "fips", "county", "svi"]].assign(lat=lat, lon=lon)
    return tracts.set_axis(tracts.index + 1).reset_index(names="tract")


def _providers(rng: np.random.Generator, city: Floats, tuned: Tuned) -> pd.DataFrame:
    paper, count = published(CHAPTER, "table-1")["mean"], len(city)
    types = paper[["Home", "Centre"]].to_numpy()
    centre = draw_kinds(rng, np.outer(city, [tuned.urban_homes, 0]), types)[0] == 1
    overall = paper[[f"Owner: {owner}" for owner in OWNERS]].to_numpy()
    of_centres = (overall / overall.sum() - paper["Home"] * np.array(HOME_OWNERS)) / paper["Centre"]
    tilts = [tuned.urban_nonprofits, tuned.urban_nonprofits, 0, tuned.urban_individuals]
    owner = rng.choice(len(OWNERS), count, p=HOME_OWNERS)
    owner[centre] = draw_kinds(rng, np.outer(city[centre], tilts), of_centres)[0]
    seats = (paper["Licensed capacity"] - paper["Home"] * np.mean(HOME_SEATS)) / paper["Centre"]
    large = np.clip(rng.gamma(2.5, seats / 2.5, count), 13, 322).round()
    return pd.DataFrame(
        {
            "provider": np.arange(1, count + 1),
            "centre": centre.astype(int),
            "owner": np.array(OWNERS)[owner],
            "capacity": np.where(centre, large, rng.choice(HOME_SEATS, count)).astype(int),
        }
    )
