"""Whom a place admits, under deferred acceptance with held seats, reserves and start months."""

import numpy as np

from edumarkets.matching.market import Market
from edumarkets.matching.terms import Terms
from edumarkets.numerics.arrays import Bools, Ints

HOLDER, RESERVED, OPEN = range(3)


class Lines:
    """The acceptable applications, by place and then by priority. A *spot* is an index into them.

    Each day is settled apart: holders first, then each group's best up to its reserve, then the
    rest. An application is admitted if it is on every day that it needs. So a new claim never
    helps another, which is what lets deferred acceptance end at the families' best stable result.
    """

    def __init__(self, market: Market, terms: Terms) -> None:
        self.application = market.queue
        self.family, self.place = market.applicant[market.queue], market.listed[market.queue]
        self.starts = market.queue_starts
        self.spot = np.full(len(market.listed), -1)
        self.spot[market.queue] = np.arange(len(market.queue))
        shape = (-1, terms.periods, market.seats.shape[1] // terms.periods)
        needs = market.needs.reshape(shape)
        self._needs = np.ascontiguousarray(needs[:, -1].T)
        self._start = needs.any(axis=2).argmax(axis=1)
        self._seats = np.ascontiguousarray(market.seats.reshape(shape).T)
        self._terms, self._reserved = terms, terms.reserves.any()
        # In the textbook's problem, a place admits so many from the head of its line.
        self._room = None
        if market.needs.any() and market.needs_are_alike and not self._reserved:
            self._room = market.seats[:, market.needs[0] > 0].min(axis=1)

    def admits(self, line: Ints, claiming: Bools | bool = True) -> Bools:
        """Whether each spot in ``line``, which is sorted, fits beside the claims ahead of it."""
        place = self.place[line]
        if self._room is not None and claiming is True:
            ahead = np.arange(len(line)) - np.searchsorted(line, self.starts)[place]
            return ahead < self._room[place]
        family = self.family[line]
        start, admitted = self._start[family], np.ones(len(line), bool)
        first = _first_of_each(place)
        for needs, by_period in zip(self._needs, self._seats, strict=True):
            need, seats = needs[family], by_period.take(place, axis=1)
            claim = need * claiming
            turn: Ints | slice = slice(None)
            if self._reserved:
                tier = self._tiers(family, place, first, need, claim, seats)
                turn = np.argsort(3 * place + tier, kind="stable")
            admitted[turn] &= _fit(first, need[turn], claim[turn], start[turn], seats)
        return admitted

    def _tiers(
        self, family: Ints, place: Ints, first: Ints, need: Ints, claim: Ints, seats: Ints
    ) -> Ints:
        terms = self._terms
        holds = terms.held[family] == place
        group = np.where(holds & ~terms.counted[family], -1, terms.group[family])
        tier = np.full(len(family), OPEN)
        for number, reserve in enumerate(terms.reserves.T):
            inside, room = group == number, np.minimum(seats, reserve[place])
            tier[inside & _fit(first, need, claim * inside, self._start[family], room)] = RESERVED
        return np.where(holds, HOLDER, tier)


def _first_of_each(place: Ints) -> Ints:
    """For each spot, where its place's line begins."""
    begins = np.flatnonzero(place[1:] != place[:-1]) + 1
    first = np.zeros(len(place), int)
    first[begins] = begins
    return np.maximum.accumulate(first)


def _fit(first: Ints, need: Ints, claim: Ints, start: Ints, seats: Ints) -> Bools:
    """One day's test. Claims that overflow an early period do not block the seats of a later."""
    fits, taken = np.ones(len(need), bool), np.zeros(len(need), int)
    for period, offered in enumerate(seats):
        new = claim * (start == period)
        ahead = np.cumsum(new) - new
        taken += ahead - ahead[first]
        fits &= (taken + need <= offered) | (start > period)
        taken = np.minimum(taken, offered)
    return fits | (need == 0)
