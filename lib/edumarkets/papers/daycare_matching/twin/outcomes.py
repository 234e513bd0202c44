"""What follows from the twin's lists and offers: take-up, rolls and free seats."""

from dataclasses import replace

import numpy as np

from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching.assumptions import GROUPS, Assumptions, paper
from edumarkets.papers.daycare_matching.city import City


def pick(weights: Floats, rng: np.random.Generator) -> Ints:
    """One column for each row, in proportion to the weights."""
    total = weights.cumsum(axis=1)
    return (total < rng.random((len(total), 1)) * total[:, -1:]).sum(axis=1)


def take_up(city: City, ranks: Bools, appeal: Floats, seed: int) -> tuple[Ints, Bools]:
    """The nursery attended, or -1, and who goes to a childminder, in Table 6's shares."""
    rng, everyone = generator(seed, "take-up"), np.arange(len(ranks))
    luck, offers = rng.random(len(ranks)), city.offered.cumsum(axis=1)
    best, second = (city.ranked[everyone, (offers == n).argmax(axis=1)] for n in (1, 2))
    unasked = city.available.copy()
    unasked[np.nonzero(city.offered)[0], city.ranked[city.offered]] = False
    other = pick(appeal * unasked, rng)
    attended, childminder = np.where(offers[:, -1] > 0, best, -1), np.zeros(len(ranks), bool)

    def some(among: Bools, count: float) -> Ints:
        chosen = everyone[among & free][np.argsort(luck[among & free])[: round(count)]]
        free[chosen] = False
        return chosen

    free = np.ones(len(ranks), bool)
    for g, group in enumerate(GROUPS):
        mine, shares, overall = city.group == g, paper("table-6")[group], paper("table-4")[group]
        offer, none = mine & (offers[:, -1] > 0), mine & ranks & (offers[:, -1] == 0)
        lower = some(mine & (offers[:, -1] > 1), shares["offer: lower offer"] * offer.sum())
        attended[lower] = second[lower]
        for name, among in (("offer", offer), ("no offer", none)):
            moved = some(among, shares[f"{name}: other nursery"] * among.sum())
            minded = some(among, shares[f"{name}: childminder"] * among.sum())
            attended[moved], attended[minded], childminder[minded] = other[moved], -1, True
        attended[some(offer, shares["offer: leaves"] * offer.sum())] = -1
        # Families without a list make up the difference between Tables 4 and 6.
        gap = overall[["with a nursery", "with a childminder"]].to_numpy() * mine.sum()
        gap -= shares[["final: nursery", "final: childminder"]].to_numpy() * (mine & ranks).sum()
        moved = some(mine & ~ranks, gap[0])
        attended[moved], childminder[some(mine & ~ranks, gap[1])] = other[moved], True
    return attended, childminder


def _earlier_mix(city: City, before: Floats, later: Floats, enrolled: Floats) -> float:
    """The multiple of ``before`` that gives Table 5's average share of disadvantaged children."""
    then = city.month("applied")
    base, slope = (
        (children / np.maximum(enrolled, 1))[then][city.available].mean()
        for children in (later, before)
    )
    wanted = paper("table-5").at["share disadvantaged", "advantaged average"]
    return float(np.clip((wanted - base) / slope, 0.1, 1.0))


def carry_forward(city: City, attended: Ints, given: Assumptions) -> City:
    """The rolls and the free seats that these enrolments imply."""
    capacity, placed = city.rolls["capacity"], attended >= 0
    start, applied = city.month("start"), city.month("applied")
    months, nurseries = capacity.shape
    remain = np.clip(1 - (np.arange(months) - start.min()) / given.earlier_months, 0, 1)
    earlier = np.round(given.earlier_fill * np.outer(remain, capacity[0]))
    rolls = {"capacity": capacity, "enrolled": earlier + city.present(attended)}
    intake = np.bincount(attended[placed], minlength=nurseries) + 1
    multiple = None
    for trait in ("disadvantaged", "vulnerable"):
        has = city.families[trait].to_numpy()
        before = earlier * np.bincount(attended[placed], has[placed], nurseries) / intake
        later = city.present(attended, has)
        multiple = multiple or _earlier_mix(city, before, later, rolls["enrolled"])
        rolls[trait] = np.round(multiple * before) + later
    rolls = {name: roll * (capacity > 0) for name, roll in rolls.items()}

    # Seats promised, by the month of applying, the month of care, nursery and day.
    promised = np.zeros((months + 1, months + 1, nurseries, 5))
    leave = np.minimum(start + np.round(city.stay * 12 / 52).astype(int), months)
    for month, sign in ((start, 1), (leave, -1)):
        where = applied[placed] + 1, month[placed], attended[placed]
        np.add.at(promised, where, sign * city.days[placed, :5])
    taken = promised.cumsum(axis=0).cumsum(axis=1)[applied, start]
    taken += earlier[start, :, None] * city.days[:, :5].mean(axis=0)
    fullest = (taken * city.days[:, None, :5]).max(axis=2)
    free = np.maximum(1 - fullest / np.maximum(capacity[start], 1), -1).round(3)
    return replace(city, rolls=rolls, pairs={**city.pairs, "free_share": free})
