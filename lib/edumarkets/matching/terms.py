"""The rules of a round beyond lists, priorities and seats, and which mechanism honours which."""

from dataclasses import dataclass, replace

import numpy as np

from edumarkets.errors import InputError
from edumarkets.matching.market import Market
from edumarkets.numerics.arrays import Bools, Ints, offsets

TOGETHER, RESERVES = "siblings together", "reserves"
CURRENT, MONTHS = "current seats", "start months"
CANNOT = {
    "kda": (),
    "tkda": (TOGETHER, RESERVES, MONTHS),
    "kttc": (TOGETHER, RESERVES, CURRENT),
    "boston": (TOGETHER, RESERVES, CURRENT),
}


@dataclass(frozen=True)
class Terms:
    """A *place* is what a market calls a nursery: a room, or a nursery of one room. -1 is none.

    Attributes
    ----------
    standing
        Each family's strict position in the lottery.
    rank
        Each application's number on its list. Rooms of one nursery may share a number.
    site
        The nursery of each place.
    household
        The same number for siblings who go together.
    held
        The place that each family cannot lose. The market's seats include it.
    group, reserves
        Each family's group, and the reserved seats by place and group.
    counted
        Whether a family's held seat counts toward its group's reserve.
    periods
        The market's columns are so many runs of days. Seats never fall from one to the next, and
        a family needs the same days in each from its start.
    """

    standing: Ints
    rank: Ints
    site: Ints
    household: Ints
    held: Ints
    group: Ints
    reserves: Ints
    counted: Bools
    periods: int = 1

    @classmethod
    def plain(cls, market: Market, standing: Ints) -> "Terms":
        nobody, places = np.full(len(standing), -1), len(market.seats)
        return cls(
            standing, market.choice + 1, site=np.arange(places), household=nobody, held=nobody,
            group=nobody, reserves=np.zeros((places, 0), int), counted=nobody >= 0,
        )  # fmt: skip

    @property
    def in_force(self) -> list[str]:
        used = {
            TOGETHER: (self.household >= 0).any(),
            RESERVES: self.reserves.any(),
            CURRENT: (self.held >= 0).any(),
            MONTHS: self.periods > 1,
        }
        return [rule for rule, on in used.items() if on]


def not_honoured(mechanism: str, market: Market, terms: Terms) -> list[str]:
    refused = [rule for rule in terms.in_force if rule in CANNOT[mechanism]]
    # A trade can bring in a family that needs a holder's days, unless all need the same.
    if mechanism == "kttc" and CURRENT in refused and market.needs_are_alike:
        refused.remove(CURRENT)
    return refused


def require_honoured(mechanism: str, market: Market, terms: Terms) -> None:
    if refused := not_honoured(mechanism, market, terms):
        raise InputError(
            f"The mechanism {mechanism!r} cannot honour {' or '.join(refused)}. Use 'kda', which "
            "honours every rule, or drop the rule."
        )


def seat_holders(market: Market, terms: Terms) -> tuple[Market, Terms, Bools]:
    """End each holder's list at its seat, and put it first there.

    Also marks the applications that a family made itself, as against a held seat that was added.
    """
    holders = np.flatnonzero(terms.held >= 0)
    if not len(holders):
        return market, terms, np.ones(len(market.listed), bool)
    families, who = len(terms.held), market.applicant
    own = market.listed == terms.held[who]
    last = np.ones(families, int)
    np.maximum.at(last, who, terms.rank + 1)
    last[who[own]] = terms.rank[own]
    kept = own | (terms.rank < last[who])
    added = np.setdiff1d(holders, who[own])
    applicant = np.append(who[kept], added)
    by_family = np.argsort(applicant, kind="stable")
    order_starts, order = _holders_first(market, terms, holders)
    seated = replace(
        market,
        starts=offsets(np.bincount(applicant, minlength=families)),
        listed=np.append(market.listed[kept], terms.held[added])[by_family],
        order_starts=order_starts,
        order=order,
    )
    rank = np.append(terms.rank[kept], last[added])[by_family]
    return seated, replace(terms, rank=rank), by_family < kept.sum()


def _holders_first(market: Market, terms: Terms, holders: Ints) -> tuple[Ints, Ints]:
    places = len(market.seats)
    place = np.repeat(np.arange(places), np.diff(market.order_starts))
    unranked = np.setdiff1d(holders, market.order[terms.held[market.order] == place])
    unranked = unranked[np.argsort(terms.standing[unranked])]
    place, order = np.append(place, terms.held[unranked]), np.append(market.order, unranked)
    line = np.argsort(2 * place + (terms.held[order] != place), kind="stable")
    return offsets(np.bincount(place, minlength=places)), order[line].astype(np.int32)
