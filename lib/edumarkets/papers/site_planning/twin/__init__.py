"""The twin: ratings, unobserved quality, and the choices of families and counties."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from edumarkets.choice.individual.competitors import competitor_instruments
from edumarkets.choice.individual.quality import standardise
from edumarkets.markets.siting.search import priority_weights
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.fixed_point import fixed_point
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published, published_column
from edumarkets.papers.site_planning import assumptions
from edumarkets.papers.site_planning.assumptions import ASSUMED, TUNED, Assumptions, Tuned
from edumarkets.papers.site_planning.schema import CHAPTER, RADIUS, traits, trip_utility
from edumarkets.papers.site_planning.twin import families
from edumarkets.papers.site_planning.twin.state import city_size, draw_kinds, state
from edumarkets.spatial.reach import Pairs, closest, within

# The instruments that move each rating, and the direction in which they do.
DRIVERS = (
    {"direct: same owner": 1.0, "direct: slack": -0.7, "indirect: count": 0.5},
    {"direct: count": 1.0, "direct: vulnerable slack": 0.7, "indirect: same type": -0.5},
)
SHRINKAGE = 0.02
TWO_STARS = 0.38  # Of those with two or three: between the ratios of Tables 1 and 2.


@dataclass(frozen=True)
class Map:
    """All that is settled before ratings are."""

    tracts: pd.DataFrame
    providers: pd.DataFrame
    pairs: Pairs
    instruments: pd.DataFrame

    @classmethod
    def of(cls, tracts: pd.DataFrame, providers: pd.DataFrame) -> "Map":
        pairs = within(tracts, providers, RADIUS).sorted()
        people, svi = tracts["families"].to_numpy(), tracts["svi"].to_numpy()
        return cls(tracts, providers, pairs, competitor_instruments(providers, pairs, people, svi))


def simulate(
    size: str, seed: int, crowd: int = 1, assumed: Assumptions = ASSUMED, tuned: Tuned = TUNED
) -> Dataset:
    """``crowd`` multiplies every tract's families, so that fewer programmes go unchosen."""
    share = 1.0 if size == "paper" else assumptions.SMALL_SHARE
    tracts, providers = state(share, seed, assumed, tuned)
    tracts["families"] *= crowd
    return populate(Map.of(tracts, providers), seed, assumed, tuned)


def populate(
    place: Map, seed: int, assumed: Assumptions = ASSUMED, tuned: Tuned = TUNED
) -> Dataset:
    rng, tracts, pairs = generator(seed, CHAPTER, "choices"), place.tracts, place.pairs
    tier, chances = _tiers(rng, place, assumed, tuned)
    stars: list[Any] = [0, np.where(rng.random(len(tier)) < TWO_STARS, 2, 3), 4]
    providers = place.providers.assign(rating=np.choose(tier, stars))

    planted, x = published_column(CHAPTER, "table-5", "(3)")["estimate"], traits(providers)
    planted[x.columns] = [getattr(tuned, name) for name in x]
    shock = (x @ planted[x.columns]).to_numpy() + rng.normal(0, tuned.xi_sd, len(x))
    svi = tracts["svi"].to_numpy()
    trips = trip_utility(planted, pairs.cost, svi[pairs.origin])
    trip = np.exp(np.choose(tier[pairs.destination], trips))
    delta, levels = _effects(place, pairs.matrix(trip), shock, tier, chances, tuned.outside)

    weight = trip * np.exp(delta)[pairs.destination]
    total = 1 + np.bincount(pairs.origin, weight, len(tracts))
    home = np.repeat(np.arange(len(tracts)), tracts["families"])
    chosen = families.choose(rng, pairs, weight / total[pairs.origin], home)
    chosen[chosen < 0] = families.far_programme(
        rng, tracts, providers, pairs, home[chosen < 0], delta, planted["miles"]
    )
    households = families.describe(rng, svi[home]).assign(tract=home + 1, provider=chosen + 1)
    taus = published(CHAPTER, "table-6").query(f"kappa == {assumptions.KAPPA}")["estimate"]
    tables = {
        "tracts": tracts,
        "providers": providers,
        "households": households,
        "picks": _picks(rng, tracts, pairs, taus),
    }
    planted["constant"] = levels[0]
    return Dataset(tables, truth={"demand": planted, "effects": pd.Series(delta), "tau": taus})


def _tiers(
    rng: np.random.Generator, place: Map, assumed: Assumptions, tuned: Tuned
) -> tuple[Ints, Floats]:
    """Each programme's tier, and its chance of each."""
    paper, table = published(CHAPTER, "table-1")["mean"], place.providers
    mid = paper["Two stars"] + paper["Three stars"]
    shares = np.array([paper["No rating"], mid, paper["Four stars"]])
    svi = place.tracts["svi"].to_numpy()[closest(table, place.tracts)]
    common = (
        assumed.centres_rated * table["centre"]
        + tuned.individuals_rated * (table["owner"] == "individual")
        + tuned.companies_rated * (table["owner"] == "company")
        - assumed.rating_gap * svi
    )
    z, city = standardise(place.instruments), city_size(place.tracts, table)
    sizes = (tuned.strength_mid, assumed.urban_mid), (tuned.strength_top, tuned.urban_top)
    index = np.zeros((len(table), 3))
    for tier, (signs, (strength, urban)) in enumerate(zip(DRIVERS, sizes, strict=True), 1):
        score = z.reindex(columns=list(signs), fill_value=0.0) @ pd.Series(signs)
        index[:, tier] = common + strength * score / score.std() + urban * city
    return draw_kinds(rng, index, shares / shares.sum())


def _effects(
    place: Map, trips: sparse.csr_array, shock: Floats, tier: Ints, chances: Floats, outside: float
) -> tuple[Floats, Floats]:
    """δ and the board effects, at which the published shares of families choose each rating."""
    paper = published(CHAPTER, "table-2")["mean"]
    mid = paper["Chose two stars"] + paper["Chose three stars"]
    rated = np.array([mid, paper["Chose four stars"]])
    wanted = np.log(rated / (1 - rated.sum()))
    surprise = (np.eye(3)[tier] - chances)[:, 1:]
    board, home = (table["board"].to_numpy() - 1 for table in (place.providers, place.tracts))
    served = place.tracts["families"].to_numpy() * (np.diff(trips.indptr) > 0)

    def effects(unknowns: Floats) -> Floats:
        return shock + surprise @ unknowns[:2] + unknowns[2:][board]

    def update(unknowns: Floats) -> Floats:
        appeal = np.exp(effects(unknowns))
        leaving = served / (1 + trips @ appeal)
        enrolled = np.bincount(tier, appeal * (leaving @ trips))
        share = np.bincount(home, leaving) / np.bincount(home, served)
        by_rating = wanted - np.log(enrolled[1:] / enrolled[0])
        # A board whose families can reach its neighbours' programmes may have no exact solution.
        pull = SHRINKAGE * (unknowns[2:] - unknowns[2:].mean())
        return unknowns + np.append(by_rating, special.logit(share) - special.logit(outside) - pull)

    start = np.zeros(2 + home.max() + 1)
    solved = fixed_point(update, start, tolerance=1e-8, name="The twin's demand").value
    return effects(solved), solved[2:]


def _picks(
    rng: np.random.Generator, tracts: pd.DataFrame, pairs: Pairs, taus: pd.Series
) -> pd.DataFrame:
    need = tracts["families"] / (1 + np.bincount(pairs.origin, minlength=len(tracts)))
    in_b = int(published(CHAPTER, "text").at["Sites in County B", "estimate"])
    picks = []
    for county, sites in (("A", assumptions.SITES_IN_A), ("B", in_b)):
        own = tracts[tracts["county"] == county]
        weights = len(own) * priority_weights(own["svi"].to_numpy(), taus[county])
        noisy = weights * need[own.index] / assumptions.KAPPA + rng.gumbel(size=len(own))
        picks.append(own.loc[noisy.nlargest(sites).index, ["tract"]])
    return pd.concat(picks)
