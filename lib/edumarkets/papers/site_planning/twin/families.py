"""The twin's families: who they are, and which programme each takes."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.papers.published import published
from edumarkets.papers.site_planning.schema import CHAPTER, RACES
from edumarkets.spatial.distance import chord_to_miles, unit_vectors
from edumarkets.spatial.reach import Pairs


def choose(rng: np.random.Generator, pairs: Pairs, chances: Floats, home: Ints) -> Ints:
    """Each family's programme, or -1 for the outside option."""
    running = np.append(0, np.cumsum(chances))
    starts = np.searchsorted(pairs.origin, np.arange(pairs.shape[0] + 1))
    row = np.searchsorted(running, running[starts[home]] + rng.random(len(home)), "right") - 1
    return np.where(row < starts[home + 1], pairs.destination.take(row, mode="clip"), -1)


def far_programme(
    rng: np.random.Generator,
    tracts: pd.DataFrame,
    providers: pd.DataFrame,
    pairs: Pairs,
    home: Ints,
    delta: Floats,
    per_mile: float,
) -> Ints:
    """One of the thirty nearest programmes out of reach, by its appeal and its distance."""
    reached = np.bincount(pairs.origin, minlength=len(tracts))
    tree = KDTree(unit_vectors(providers["lat"], providers["lon"]))
    points = unit_vectors(tracts["lat"], tracts["lon"])
    chords, nearest = np.zeros((len(tracts), 30)), np.zeros((len(tracts), 30), dtype=int)
    # Tracts with like numbers in reach are searched together, so that none searches far too many.
    for rows in np.array_split(np.argsort(reached), 8):
        found = tree.query(points[rows], reached[rows].max() + 30)
        ranks = reached[rows, None] + np.arange(30)
        chords[rows], nearest[rows] = (np.take_along_axis(each, ranks, 1) for each in found)
    beyond, trips = nearest[home], per_mile * chord_to_miles(chords[home])
    best = (delta[beyond] + trips + rng.gumbel(size=beyond.shape)).argmax(axis=1)
    return beyond[np.arange(len(home)), best]


def describe(rng: np.random.Generator, svi: Floats) -> pd.DataFrame:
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
