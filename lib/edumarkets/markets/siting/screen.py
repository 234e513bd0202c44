"""Every candidate's gain at once, without solving the market for each.

A candidate's own enrolment, and what it takes from others, are exact. Full neighbours then refill
their seats, and that is valued at each seat's shadow price. With no limit on seats nothing is
approximate.
"""

from typing import NamedTuple

import numpy as np

from edumarkets.markets.siting.market import Group, Market, State
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.numerics.fixed_point import fixed_point

NEWTON_STEPS, NEWTON_TOLERANCE = 60, 1e-2


class Offers(NamedTuple):
    """Candidate k reaches ``area[starts[k]:starts[k + 1]]``, with appeal ``new`` in place of
    ``old``."""

    starts: Ints
    area: Ints
    new: Floats
    old: Floats
    seats: Floats
    counted: Floats

    @classmethod
    def of(cls, market: Market) -> "Offers":
        sites = market.candidates
        starts, area = (
            np.asarray(a, np.int64) for a in (sites.appeal.indptr, sites.appeal.indices)
        )
        # A candidate that replaces a provider stands in its place, and so reaches the same areas.
        old, replaced = np.zeros(len(area)), market.replaces >= 0
        withdrawn = market.providers.appeal[market.replaces[replaced]]
        old[np.repeat(replaced, np.diff(starts))] = withdrawn.data
        return cls(starts, area, sites.appeal.data, old, sites.seats, sites.counted)


class Demand(NamedTuple):
    """By area, and then by draw. ``price`` is the mean shadow price of the seats that it uses."""

    people: Floats
    weights: Floats
    total: Floats
    counted: Floats
    share: Floats
    price: Floats


class Replaced(NamedTuple):
    """The provider that each candidate withdraws, by draw: zero if none."""

    pull: Floats
    price: Floats
    counted: Floats


def screen(
    market: Market, offers: Offers, state: State, weights: Floats, surplus: bool
) -> tuple[Floats, Floats, Floats]:
    """Each candidate's weighted gain, weighted enrolment and enrolment."""
    area_price, seat_price = _shadow_prices(market, state, weights, surplus)

    def of_replaced(values: Floats) -> Floats:
        return np.concatenate([values, np.zeros((1, *values.shape[1:]))])[market.replaces]

    share = state.counted / state.total
    demand = Demand(market.people, weights, state.total, state.counted, share, area_price)
    replaced = Replaced(
        *map(of_replaced, (state.providers.pull, seat_price, market.providers.counted))
    )
    found, room = np.zeros((3, len(offers.seats))), np.ones(state.total.shape[1])
    priced = bool(area_price.any() or replaced.price.any())
    _gains(offers, demand, replaced, surplus, priced, room, found)
    return found[0], found[1], found[2]


def _shadow_prices(
    market: Market, state: State, weights: Floats, surplus: bool
) -> tuple[Floats, Floats]:
    """What the planner gains from one more seat at each full provider; also by area."""
    if not market.seats_bind:
        return np.zeros(state.total.shape), np.zeros(state.providers.pull.shape)
    groups, density = (state.providers, state.opened), market.people[:, None] / state.total
    weighted = weights[:, None] * density

    def direct(group: Group) -> Floats:
        if surplus:
            return group.gather(weighted)
        own = group.sites.counted[:, None] * group.gather(weighted)
        return own - group.gather(weighted * state.counted / state.total)

    def per_seat(group: Group) -> Floats:
        enrolment = group.gather(density)
        full = (enrolment > 0) & (enrolment > (1 - 1e-6) * group.sites.seats[:, None])
        return np.divide(1, enrolment, out=np.zeros(full.shape), where=full)

    terms = [(group, direct(group), per_seat(group)) for group in groups]

    def seat_prices(area_price: Floats) -> list[Floats]:
        return [(own + g.gather(density * area_price)) * scale for g, own, scale in terms]

    def update(area_price: Floats) -> Floats:
        return sum(map(Group.spread, groups, seat_prices(area_price))) / state.total

    # Where nearly everyone enrols the steps barely shrink, and a rough price serves a screen.
    tolerance, start = 1e-3 * weights.max(), np.zeros(state.total.shape)
    area_price = fixed_point(update, start, tolerance=tolerance, name="The price of seats").value
    return area_price, seat_prices(area_price)[0]


@vector_kernel
def _gains(
    offers: Offers, demand: Demand, replaced: Replaced, surplus: bool, priced: bool, room: Floats,
    found: Floats,
) -> None:  # fmt: skip
    draws, share = demand.total.shape[1], demand.share
    for k in range(len(offers.seats)):
        for r in range(draws):
            room[r] = _availability(offers, k, demand, replaced.pull[k, r], r)
        for pair in range(offers.starts[k], offers.starts[k + 1]):
            c, new, old = offers.area[pair], offers.new[pair], offers.old[pair]
            own, direct, refill = 0.0, 0.0, 0.0
            for r in range(draws):
                added, gone = new * room[r], old * replaced.pull[k, r]
                inverse = 1 / (demand.total[c, r] - gone + added)
                counted = added * offers.counted[k] - gone * replaced.counted[k]
                own += added * inverse
                direct += (demand.counted[c, r] + counted) * inverse - share[c, r]
            for r in range(draws if priced else 0):
                added, gone = new * room[r], old * replaced.pull[k, r]
                others = demand.price[c, r] - replaced.price[k, r] * gone / demand.total[c, r]
                refill += others * (added - gone) / (demand.total[c, r] - gone + added)
            if surplus:
                direct = 0.0
                for r in range(draws):
                    change = new * room[r] - old * replaced.pull[k, r]
                    direct += np.log1p(change / demand.total[c, r])
            people = demand.people[c] / draws
            found[0, k] += people * (demand.weights[c] * direct + refill)
            found[1, k] += people * demand.weights[c] * own
            found[2, k] += people * own


@vector_kernel
def _availability(offers: Offers, k: int, demand: Demand, old_pull: float, r: int) -> float:
    """Enrolment is concave in availability, so Newton's steps climb to it from zero."""
    if np.isinf(offers.seats[k]):
        return 1.0
    room = 0.0
    for _ in range(NEWTON_STEPS):
        enrolment, slope = 0.0, 1e-300
        for pair in range(offers.starts[k], offers.starts[k + 1]):
            c, new = offers.area[pair], offers.new[pair]
            rest = demand.total[c, r] - offers.old[pair] * old_pull
            inverse = 1 / (rest + room * new)
            enrolment += demand.people[c] * room * new * inverse
            slope += demand.people[c] * new * rest * inverse * inverse
        step = (offers.seats[k] - enrolment) / slope
        room += step
        if room >= 1 or step <= NEWTON_TOLERANCE * room:
            break
    return min(room, 1.0)
