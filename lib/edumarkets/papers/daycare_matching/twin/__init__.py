"""A synthetic Leuven, in which families rank and nurseries answer as the paper estimates.

Lists depend on the rolls and free seats, which depend on earlier families' outcomes. So the whole
market is replayed with the same random draws until these settle, and calibrated on the way.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.values import STOP
from edumarkets.inference.duration import SHAPE
from edumarkets.matching.segregation import gini
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.daycare_matching import acceptance, behaviour
from edumarkets.papers.daycare_matching.assumptions import (
    ASSUMED,
    GROUPS,
    HORIZON,
    SCALE,
    Assumptions,
    paper,
)
from edumarkets.papers.daycare_matching.city import City, clusters, month_number
from edumarkets.papers.daycare_matching.schema import TRAITS
from edumarkets.papers.daycare_matching.tastes import Tastes
from edumarkets.papers.daycare_matching.twin import appeal, outcomes, truth
from edumarkets.papers.daycare_matching.twin import families as twin_families
from edumarkets.papers.daycare_matching.twin import providers as twin_providers

PASSES = 11
SETTLING = 3  # Passes before placements say anything about segregation.


def simulate(size: str, seed: int, given: Assumptions = ASSUMED) -> Dataset:
    return simulate_at(SCALE[size], seed, given)


def _empty_city(scale: float, seed: int, given: Assumptions) -> City:
    """Families and nurseries before anyone has applied."""
    rng = generator(seed, "city")
    nurseries, sites, seats = twin_providers.nurseries(int(given.other_map), scale)
    families = twin_families.families(seed, scale, given)
    start, first = month_number(families["start"]), month_number(families["applied"]).min()
    progress = np.clip((np.arange(first, start.max() + 1) - start.min()) / np.ptp(start), 0, 1)
    ends = np.where(seats > 0, seats, seats[::-1])
    capacity = np.round(ends[0] + progress[:, None] * (ends[1] - ends[0]))
    capacity *= np.where(progress[:, None] < rng.uniform(0.3, 0.9, len(sites)), *(seats > 0))
    available = capacity[start - first] > 0
    pairs = twin_families.travel(seed, families, sites, available, given.travel_power)

    near = np.exp(-0.3 * pairs["car_minutes"])
    sibling = nurseries["nursery_id"].to_numpy()[outcomes.pick(near * capacity[start - first], rng)]
    families["sibling_at"] = pd.Series(sibling, dtype="Int64").where(families["has_sibling"])
    nurseries["children"] = np.round(given.earlier_fill * ends.mean(axis=0))
    for trait in TRAITS:
        nurseries[f"share_{trait}"] = (families[trait].to_numpy() @ near / near.sum(axis=0)).round(
            4
        )
    nurseries["cluster"] = clusters(nurseries)
    pairs |= {"points": np.zeros(near.shape), "free_share": np.zeros(near.shape)}
    enrolled = np.round(given.earlier_fill * capacity)
    rolls = {"capacity": capacity, "enrolled": enrolled, "disadvantaged": np.round(0.2 * enrolled)}
    none = np.zeros((len(families), HORIZON), int)
    city = City(
        families, nurseries, available, pairs, rolls, int(first), none, none > 0, 1.0 * none
    )

    known = acceptance.points_variables(city)
    points = rng.normal(0, given.point_noise, near.shape)
    points += sum(weight * known[str(name)] for name, weight in truth.points().items() if weight)
    points[:, rng.permutation(len(sites))[given.point_users :]] = np.nan
    return replace(city, pairs={**pairs, "points": points.round(3)})


def _target_lengths(given: Assumptions) -> Floats:
    """The share of lists that reach each rank."""
    shares = paper("table-a21").loc[list(acceptance.RANKS), [f"{g} mean" for g in GROUPS]]
    reach = (shares / (1 - shares.sum())).mean(axis=1).to_numpy()
    return np.r_[1, reach[:-1], given.past_five]


def _write_lists(
    city: City, tastes: Tastes, chance: Floats, caps: Ints, seed: int
) -> tuple[Ints, Floats]:
    rng = generator(seed, "lists")
    type_b, price, strategic = tastes.draw(city, rng)
    utility = sum(tastes.parts(city, type_b, price).values(), np.zeros(city.available.shape))
    return behaviour.lists(city, tastes, utility, chance, strategic, caps, rng), utility


def _shifts_for_seats(city: City, attended: Ints) -> Floats:
    """For each nursery, a change in log hazard toward an intake in proportion to its seats."""
    seats = city.rolls["capacity"][city.month("start")].sum(axis=0)
    intake = np.bincount(attended[attended >= 0], minlength=len(seats)) + 1.0
    return np.clip(0.6 * np.log(seats / seats.sum() * intake.sum() / intake), -0.6, 0.6)


def _shifts_for_offers(city: City, hazard: Floats, needed: Floats) -> list[float]:
    """For each group, the change in log hazard that gives offers to the share in Table 6."""
    shortfall, shifts = np.log(needed / hazard).min(axis=1), []
    for g, group in enumerate(GROUPS):
        shares = paper("table-6")[group]
        with_offer = 1 - shares["offer: childminder"] - shares["offer: leaves"]
        without = shares["no offer: other nursery"]
        offered = (shares["final: nursery"] - without) / (with_offer - without)
        shifts.append(np.quantile(shortfall[city.families["ranks"] & (city.group == g)], offered))
    return shifts


def simulate_at(scale: float, seed: int, given: Assumptions = ASSUMED) -> Dataset:
    """The twin at some multiple of the paper's size."""
    city = _empty_city(scale, seed, given)
    families, ranks = city.families, city.families["ranks"].to_numpy()
    prices = families[["price"]].to_numpy()
    tastes = Tastes(
        [truth.preferences(city, g, given) for g in GROUPS], prices, np.ones_like(prices)
    )
    hazards, allowed = truth.acceptance(city, given), _target_lengths(given)
    rng = generator(seed, "waits")
    patience, needed = rng.random(len(families)), rng.exponential(size=city.ranked.shape)
    weeks = city.traits[["weeks left"]].to_numpy()
    segregation = in_demand = paper("text").at["Gini", "value"]
    for replay in range(PASSES):
        summed = acceptance.hazards(city, hazards)
        chance = -np.expm1(-summed)
        caps = (patience[:, None] < allowed).sum(axis=1) * ranks
        ranked, utility = _write_lists(city, tastes, chance, caps, seed)
        hazard = behaviour.listed_chances(summed, ranked) + 1e-300
        waited = weeks * np.minimum(needed / hazard, 1) ** np.exp(-hazards[SHAPE])
        city = replace(city, ranked=ranked, offered=needed < hazard, waited=waited)
        attended, childminder = outcomes.take_up(city, ranks, np.exp(utility) * chance[:, 0], seed)
        if replay == PASSES - 1:
            break
        allowed = np.minimum.accumulate(
            allowed * _target_lengths(given) / (ranked[ranks] >= 0).mean(axis=0)
        )
        if replay < PASSES - 2:
            gap = _shifts_for_seats(city, attended)
            hazards[city.effects] += gap
            hazard *= np.exp(gap[np.maximum(ranked, 0)])
            if replay >= SETTLING:
                in_demand += 0.8 * (segregation - gini(*city.children(attended, ranks)))
            moves = appeal.shifts(city, utility, ranks, in_demand)
            for params, move in zip(tastes.params, moves, strict=True):
                params[city.effects] += move
        advantaged, disadvantaged = _shifts_for_offers(city, hazard, needed)
        hazards[city.effects] += advantaged
        hazards["disadvantaged"] += disadvantaged - advantaged
        city = outcomes.carry_forward(city, attended, given)
    planted = {"acceptance": hazards, "points": truth.points(), "preferences": tastes.params}
    return Dataset(_tables(city, attended, childminder, scale, seed), truth=planted)


def _tables(city: City, attended: Ints, childminder: Bools, scale: float, seed: int) -> dict:
    ids, ranks = city.nurseries["nursery_id"].to_numpy(), city.families["ranks"].to_numpy()
    # Nurseries record prices, in random order, for as long as that fits Table 2's count.
    room, reports = paper("table-2").loc["price", "ranking count"] * scale, np.zeros(len(ids), bool)
    for j in generator(seed, "prices").permutation(np.flatnonzero(city.income_based)):
        intake = np.sum((attended == j) & ranks)
        reports[j] = intake <= room
        room -= intake * reports[j]
    families = city.families.assign(
        price=city.families["price"].where(np.append(reports, False)[attended]),
        stopped=1 * (city.ranked == STOP).any(axis=1),
        nursery_id=pd.Series(ids[attended], dtype="Int64").where(attended >= 0),
        childminder=1 * childminder,
    )
    i, j = np.nonzero(city.available & ranks[:, None])
    options = {"family_id": i + 1, "nursery_id": ids[j]} | {
        n: v[i, j] for n, v in city.pairs.items()
    }
    i, rank = np.nonzero(city.ranked >= 0)
    applications = {
        "family_id": i + 1,
        "rank": rank + 1,
        "nursery_id": ids[city.ranked[i, rank]],
        "offered": 1 * city.offered[i, rank],
        "weeks_waited": np.maximum(city.waited[i, rank].round(5), 1e-5),
    }
    month, j = np.indices(city.rolls["capacity"].shape).reshape(2, -1)
    year, month = np.divmod(month + city.first_month, 12)
    rolls = {
        "nursery_id": ids[j],
        "month": pd.to_datetime({"year": year, "month": month + 1, "day": 1}),
    }
    return {
        "nurseries": city.nurseries.assign(reports_prices=1 * reports),
        "rolls": pd.DataFrame(rolls | {name: v.ravel() for name, v in city.rolls.items()}),
        "families": families,
        "options": pd.DataFrame(options),
        "applications": pd.DataFrame(applications),
        "childminders": twin_providers.childminders(scale),
    }
