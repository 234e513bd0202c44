"""Siblings who go together: their joint list, and where each household stands on it."""

import math
from collections import defaultdict
from itertools import product

import numpy as np

from edumarkets.errors import InputError
from edumarkets.matching.lines import Lines
from edumarkets.matching.market import Market
from edumarkets.matching.terms import Terms
from edumarkets.numerics.arrays import Bools, Ints

MOST_WAYS = 100_000
Option = tuple[int, ...]  # A spot for each sibling who is placed.


def join(families: int, first: Ints, second: Ints) -> Ints:
    """A number for each household, from pairs of siblings; -1 for a family with none."""
    parent = list(range(families))

    def root(family: int) -> int:
        while parent[family] != family:
            parent[family] = parent[parent[family]]
            family = parent[family]
        return family

    for one, other in zip(first.tolist(), second.tolist(), strict=True):
        parent[root(one)] = root(other)
    roots = np.array([root(family) for family in range(families)], int)
    return np.where(np.bincount(roots, minlength=families)[roots] > 1, roots, -1)


def share_no_nursery(market: Market, terms: Terms, own: Bools) -> Bools:
    """The siblings whose ``own`` applications have no nursery in common."""
    household, sites = terms.household, len(terms.site)
    asked = own & (household[market.applicant] >= 0)
    pairs = np.unique(market.applicant[asked] * sites + terms.site[market.listed[asked]])
    shared, count = np.unique(household[pairs // sites] * sites + pairs % sites, return_counts=True)
    size = np.bincount(household[household >= 0])
    return (household >= 0) & ~np.isin(household, (shared // sites)[count == size[shared // sites]])


class Households:
    """Each household's options, best first by the sum of its ranks, and the one that it is at.

    Equal sums go by the list of the sibling with the best ticket. The last option is the seats
    that they hold, which may be none, and is never refused.
    """

    def __init__(self, market: Market, terms: Terms, lines: Lines) -> None:
        self.lines, self.of = lines, np.full(len(terms.household), -1)
        members = defaultdict(list)
        siblings = np.flatnonzero(terms.household >= 0)
        for family in siblings[np.argsort(terms.standing[siblings])].tolist():
            members[terms.household[family]].append(family)
        for number, families in enumerate(members.values()):
            self.of[families] = number
        self.options = [_options(families, market, terms, lines) for families in members.values()]
        self.at = [0] * len(self.options)

    def spots(self) -> list[int]:
        return [s for options, at in zip(self.options, self.at, strict=True) for s in options[at]]

    def step_down(self, household: int) -> tuple[Option, Option]:
        """The option that it leaves, and the next."""
        self.at[household] += 1
        options, at = self.options[household], self.at[household]
        return options[at - 1], options[at]

    def passed_over(self, claiming: Bools) -> dict[int, int]:
        """For each household that a better option would admit, the best such option."""
        lines, found = self.lines, {}
        alone = lines.admits(np.arange(len(claiming)), claiming).tolist()
        for household, (options, at) in enumerate(zip(self.options, self.at, strict=True)):
            present = {lines.place[spot] for spot in options[at]} if at else set()
            for number, option in enumerate(options[:at]):
                likely = all(alone[spot] or lines.place[spot] in present for spot in option)
                if likely and self._would_admit(option, options[at], claiming):
                    found[household] = number
                    break
        return found

    def _would_admit(self, option: Option, present: Option, claiming: Bools) -> bool:
        lines, rivals = self.lines, set()
        for place in {lines.place[spot] for spot in option}:
            begin, end = lines.starts[place : place + 2]
            rivals.update((begin + np.flatnonzero(claiming[begin:end])).tolist())
        line = np.array(sorted(rivals.difference(present).union(option)))
        return bool(lines.admits(line)[np.searchsorted(line, option)].all())


def _options(families: list[int], market: Market, terms: Terms, lines: Lines) -> list[Option]:
    by_site, held = [], []
    for family in families:
        rooms = defaultdict(list)
        for application in range(market.starts[family], market.starts[family + 1]):
            place, spot = market.listed[application], int(lines.spot[application])
            if spot >= 0:
                rooms[terms.site[place]].append((terms.rank[application], application, spot))
            if place == terms.held[family]:
                held.append(spot)
        by_site.append(rooms)
    shared = [[rooms[site] for rooms in by_site] for site in list(by_site[0])]
    if sum(math.prod(map(len, rooms)) for rooms in shared) > MOST_WAYS:
        raise InputError(
            f"{len(families)} siblings could be placed together in over {MOST_WAYS:,} ways. "
            "Check that they are one household, or shorten their lists."
        )
    ways = [way for rooms in shared for way in product(*rooms)]
    ways.sort(key=lambda way: (sum(rank for rank, _, _ in way), way))
    return [*(tuple(spot for _, _, spot in way) for way in ways), tuple(held)]
