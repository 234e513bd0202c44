"""The twin: ratings, unobserved quality, and the choices of families and counties."""

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.spatial import KDTree

from edumarkets.choice.individual.competitors import competitor_instruments
from edumarkets.choice.individual.quality import standardise
from edumarkets.markets.siting.search import priority_weights
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published, published_column
from edumarkets.papers.site_planning import assumptions
from edumarkets.papers.site_planning.schema import CHAPTER, RACES, RADIUS, traits, trip_utility
from edumarkets.papers.site_planning.twin.state import state
from edumarkets.spatial.distance import unit_vectors
from edumarkets.spatial.reach import Pairs, within

# The instruments that move each rating, and the direction in which they do.
DRIVERS = (
    {"direct: same owner": 1.0, "direct: slack": -0.7, "indirect: count": 0.5},
    {"direct: count": 1.0, "direct: vulnerable slack": 0.7, "indirect: same type": -0.5},
)


def simulate(size: str, seed: int, crowd: int = 1) -> Dataset:
    """``crowd`` multiplies every tract's families, so that fewer programmes go unchosen."""
    tracts, providers = state(1.0 if size == "paper" else assumptions.SMALL_SHARE, seed)
    tracts["families"] *= crowd
    rng, pairs = generator(seed, CHAPTER, "choices"), within(tracts, providers, RADIUS).sorted()
    families, svi = tracts["families"].to_numpy(), tracts["svi"].to_numpy()
    instruments = standardise(competitor_instruments(providers, pairs, families, svi))
    tier, chance = _tiers(rng, instruments, providers["centre"].to_numpy())
    providers["rating"] = np.choose(tier, [0, np.where(rng.random(len(tier)) < 0.42, 2, 3), 4])

    planted, x = published_column(CHAPTER, "table-5", "(3)")["estimate"], traits(providers)
    shock = x @ planted[x.columns] + rng.normal(0, assumptions.XI_SD, len(x))
    trips = trip_utility(planted, pairs.cost, svi[pairs.origin])
    trip = np.exp(np.choose(tier[pairs.destination], trips))
    board = providers["board"].to_numpy() - 1

    def demand(loading: float) -> tuple[Floats, Floats, Floats]:
        delta = (shock + loading * (x["top"] - chance)).to_numpy()
        levels = _board_effects(pairs, trip * np.exp(delta)[pairs.destination], tracts, board)
        weight = trip * np.exp(delta + levels[board])[pairs.destination]
        total = 1 + np.bincount(pairs.origin, weight, len(tracts))
        return delta + levels[board], levels, weight / total[pairs.origin]

    def top_odds(loading: float) -> float:
        enrolled = demand(loading)[2] * families[pairs.origin]
        return special.logit(np.average(tier[pairs.destination] == 2, weights=enrolled))

    target = special.logit(published(CHAPTER, "table-2").at["Chose four stars", "mean"])
    loading = optimize.brentq(lambda loading: top_odds(loading) - target, -6, 0, xtol=1e-3)
    delta, levels, chances = demand(loading)

    home = np.repeat(np.arange(len(tracts)), families)
    chosen = _choose(rng, pairs, chances, home)
    chosen[chosen < 0] = _far_programme(rng, tracts, providers, pairs, home[chosen < 0], delta)
    households = _households(rng, svi[home]).assign(tract=home + 1, provider=chosen + 1)
    tables = {
        "tracts": tracts,
        "providers": providers,
        "households": households,
        "picks": _picks(rng, tracts, pairs),
    }
    planted["constant"] = levels[0]
    return Dataset(tables, truth={"demand": planted, "effects": pd.Series(delta)})


def _tiers(rng: np.random.Generator, z: pd.DataFrame, centre: Ints) -> tuple[Ints, Floats]:
    """Each programme's tier, and its chance of the top one."""
    paper = published(CHAPTER, "table-1")["mean"]
    rated = np.array([paper["Two stars"] + paper["Three stars"], paper["Four stars"]])
    target, index = np.append(1 - rated.sum(), rated), np.zeros((len(z), 3))
    for tier, (signs, size) in enumerate(
        zip(DRIVERS, assumptions.INSTRUMENT_STRENGTH, strict=True)
    ):
        score = z.reindex(columns=list(signs), fill_value=0.0) @ pd.Series(signs)
        index[:, tier + 1] = size * score / score.std() + centre
    for _ in range(50):
        index += np.log(target / special.softmax(index, axis=1).mean(axis=0))
    chances = special.softmax(index, axis=1)
    return rng.multinomial(1, chances).argmax(axis=1), chances[:, 2]


def _board_effects(pairs: Pairs, weight: Floats, tracts: pd.DataFrame, board: Ints) -> Floats:
    home, families = tracts["board"].to_numpy() - 1, tracts["families"].to_numpy()
    levels = np.zeros(home.max() + 1)
    by_board = pairs.matrix(weight) @ np.eye(len(levels))[board]
    for _ in range(60):
        inside = by_board @ np.exp(levels)
        served = families * (inside > 0)
        outside = np.bincount(home, served / (1 + inside)) / np.bincount(home, served)
        levels += special.logit(outside) - special.logit(assumptions.OUTSIDE_SHARE)
    return levels


def _choose(rng: np.random.Generator, pairs: Pairs, chances: Floats, home: Ints) -> Ints:
    """Each family's programme, or -1 for the outside option."""
    running = np.append(0, np.cumsum(chances))
    starts = np.searchsorted(pairs.origin, np.arange(pairs.shape[0] + 1))
    row = np.searchsorted(running, running[starts[home]] + rng.random(len(home)), "right") - 1
    return np.where(row < starts[home + 1], pairs.destination.take(row, mode="clip"), -1)


def _far_programme(
    rng: np.random.Generator,
    tracts: pd.DataFrame,
    providers: pd.DataFrame,
    pairs: Pairs,
    home: Ints,
    delta: Floats,
) -> Ints:
    """One of the thirty nearest programmes out of reach, by its appeal."""
    reached = np.bincount(pairs.origin, minlength=len(tracts))
    tree = KDTree(unit_vectors(providers["lat"], providers["lon"]))
    nearest = tree.query(unit_vectors(tracts["lat"], tracts["lon"]), reached.max() + 30)[1]
    beyond = np.take_along_axis(nearest, reached[:, None] + np.arange(30), axis=1)[home]
    best = (delta[beyond] + rng.gumbel(size=beyond.shape)).argmax(axis=1)
    return beyond[np.arange(len(home)), best]


def _households(rng: np.random.Generator, svi: Floats) -> pd.DataFrame:
    paper, count = published(CHAPTER, "table-2")["mean"], len(svi)
    shares = paper[["White", "Black", "Hispanic"]].to_numpy()
    shares = np.append(shares, 1 - shares.sum())
    tilt = np.array([-0.3, 0.1, 0.25, -0.05])
    race = rng.multinomial(1, shares + np.outer(svi - svi.mean(), tilt)).argmax(axis=1)
    earns, exempt = rng.random(count) < 0.65, rng.random(count) < paper["Exempt from co-payment"]
    income = earns * rng.beta(3, 4.4, count) * 4372
    copay = ~exempt * np.minimum(rng.gamma(0.5, 1, count), 6)
    return pd.DataFrame(
        {
            "household": np.arange(1, count + 1),
            "race": np.array(RACES)[race],
            "income": np.round(income * paper["Monthly income ($)"] / income.mean()),
            "single_parent": rng.random(count) < paper["Single parent"],
            "dependants": rng.binomial(6, paper["Dependants"] / 6, count),
            "exempt": exempt,
            "copay": np.round(copay * paper["Co-payment ($)"] / copay.mean()),
            "days": 1 + rng.negative_binomial(2, 2 / (1 + paper["Days a month"]), count),
            "several": rng.random(count) < paper["Uses several programmes"],
        }
    )


def _picks(rng: np.random.Generator, tracts: pd.DataFrame, pairs: Pairs) -> pd.DataFrame:
    need = tracts["families"] / (1 + np.bincount(pairs.origin, minlength=len(tracts)))
    taus = published(CHAPTER, "table-6").query(f"kappa == {assumptions.KAPPA}")["estimate"]
    in_b = int(published(CHAPTER, "text").at["Sites in County B", "estimate"])
    picks = []
    for county, sites in (("A", assumptions.SITES_IN_A), ("B", in_b)):
        own = tracts[tracts["county"] == county]
        score = priority_weights(own["svi"].to_numpy(), taus[county]) * need[own.index]
        noisy = score / assumptions.KAPPA + rng.gumbel(size=len(own))
        picks.append(own.loc[noisy.nlargest(sites).index, ["tract"]])
    return pd.concat(picks)
