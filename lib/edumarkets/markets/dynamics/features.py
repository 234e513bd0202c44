"""A market structure under price competition, as a few numbers for each provider.

The main feature is a rough forecast of enrolment from each class of family, at a rule-of-thumb
price. Rivals enter it through sums weighted by how far their catchments overlap, so the features
of many possible next years are a few matrix products. Arrays have the axes of the `forecast`
module, in which providers come last and are padded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from edumarkets.markets.dynamics import forecast, network
from edumarkets.markets.dynamics.arena import SINGLE, Batches, Lesson, Structure
from edumarkets.markets.dynamics.economy import Economy, Outcome
from edumarkets.markets.dynamics.network import Features
from edumarkets.markets.dynamics.prices import terms_of
from edumarkets.markets.pricing.subsidies import Schedule
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.lanes import LANES, aligned, padded, whole
from edumarkets.numerics.products import multiply

NEAR_MILES = 2.0
NEAREST_RIVALS, RIVAL_MILES = 5, 0.621


class Newcomers(NamedTuple):
    """An entrant's quality against the usual (H), its `Catchments.pull` in each draw, and its mean
    pull on each class (C, R)."""

    trait: Floats
    pull: Floats
    mean_pull: Floats


class Catchments:
    """One market's overlaps, measured around a ``reference`` structure.

    ``pairs`` (C, S, S) has the weight of each site's pull in another's crowd, and ``near`` marks
    close sites. ``catchment`` (3, C, S) is as `forecast.fill_inputs` takes it.
    """

    def __init__(self, economy: Economy, reference: Structure) -> None:
        self.arena = economy
        # A class is a segment in an income band, on one side of the eligibility threshold.
        groups = np.unique(2 * economy.bands + ~economy.schedule.eligible, return_inverse=True)[1]
        middle = [np.flatnonzero(groups == g)[np.sum(groups == g) // 2] for g in np.unique(groups)]
        full = economy.schedule
        self.schedule = Schedule(full.eligible[middle], full.copay[middle], full.allowance, 4.0)
        self._alpha, self._typical_alpha = economy.alpha[:, middle], np.median(economy.alpha)
        taste, alpha = (np.array(part, float, order="C") for part in (economy.taste, self._alpha))
        self._demand = taste, alpha, *terms_of(self.schedule)
        self._newcomers: dict[tuple[int, ...], Newcomers] = {}
        self._add_ons: dict[int, Floats] = {}
        self._measure(np.eye(len(middle))[groups].T @ economy.children, reference)

    def _measure(self, children: Floats, reference: Structure) -> None:
        economy, opened = self.arena, reference.take(reference.rating > 0)
        classes, sites = self._alpha.size, economy.size
        travel = (economy.places.pull * np.exp(economy.places.top)[..., None]).astype(SINGLE)
        pull = self.pull(opened.year, opened.quality, opened.cost, opened.age)
        pull = pull[:, opened.rating - 1, np.arange(len(opened.sites))]
        self.pairs = aligned((classes, sites, whole(sites)), SINGLE)
        self.catchment = np.empty((3, classes, sites), SINGLE)
        for c, (segment, group) in enumerate(np.ndindex(self._alpha.shape)):
            outside = 1 / (1 + travel[segment].take(opened.sites, axis=1) @ pull[c])
            reach = np.multiply(travel[segment], outside[:, None], order="C")
            families = children[segment, group].astype(SINGLE)
            size = families @ reach + SINGLE(1e-12)
            homes = reach * families[:, None]
            homes *= 1 / size
            overlap = multiply(reach.T, homes, self.pairs[c, :, :sites])
            self.catchment[:, c] = size, overlap.diagonal(), outside @ homes + SINGLE(1e-12)
        self.pairs[..., sites:] = self.pairs[:, range(sites), range(sites)] = 0
        self.near = (economy.miles < NEAR_MILES) & ~np.eye(sites, dtype=bool)

    def learn(self, batches: Batches, seed: int, steps: int) -> Lesson:
        return network.learn(batches, seed, steps)

    def as_foreseen(self, states: Sequence[Structure]) -> list[Outcome]:
        """Rough equilibria under the policy that the players expect to last."""
        foreseen = [replace(state, year=self.arena.foreseen(state.year)) for state in states]
        return self.arena.equilibria(foreseen, 0.1)

    def neighbours(self, state: Structure) -> sparse.csr_array:
        """Each player's nearest rivals, and all those within a kilometre."""
        miles = self.arena.miles[np.ix_(state.sites, state.sites)]
        np.fill_diagonal(miles, np.inf)
        cut = np.sort(miles, axis=1)[:, :NEAREST_RIVALS][:, -1:].clip(RIVAL_MILES)
        return sparse.csr_array((miles <= cut) & np.isfinite(miles), dtype=SINGLE)

    def now(self, state: Structure) -> Features:
        """Each player at each rating, facing today's rivals."""
        present = self.arena.as_moves(state.rating[:, None])
        if (key := (state.year,)) not in self._newcomers:
            self._newcomers[key] = self._newcomers_with(state.year, np.zeros((1, 2)))
        outlook = Outlook(self, state, state.age, state.upgraded)
        return outlook.features(present, self._newcomers[key])

    def next_year(self, state: Structure) -> "Outlook":
        return Outlook(self, state, state.next_age(), state.upgrades_to(self.arena.ratings))

    def newcomers(self, year: int, draws: int, first: int, count: int) -> Newcomers:
        """Some of many draws of an entrant. They run evenly from the least to the most profitable
        surprise, with the right mean."""
        key: tuple[int, ...] = year, draws, first, count
        if key not in self._newcomers:
            surprises = self.arena.surprises
            gain = surprises[:, 0] + self._typical_alpha * surprises[:, 1]
            ranks = ((np.arange(draws) + 0.5) * len(gain) / draws).astype(int)
            picked = surprises[np.argsort(gain, kind="stable")[ranks]]
            picked = picked - picked.mean(axis=0) + surprises.mean(axis=0)
            self._newcomers[key] = self._newcomers_with(year, picked[first : first + count])
        return self._newcomers[key]

    def add_ons(self, year: int) -> Floats:
        """Those that players expect in this year."""
        if year not in self._add_ons:
            self._add_ons[year] = self.arena.add_ons(self.arena.foreseen(year))
        return self._add_ons[year]

    def pull(self, year: int, quality: Floats, cost: Floats, age: Floats) -> Floats:
        """Exponentiated utility by class, and then marginal cost (C + 1, R, P)."""
        economy = self.arena
        players = padded(np.array([quality, cost + economy.age_cost * np.log1p(age)]))
        markup = -1 / self._typical_alpha - self.add_ons(year) / 2
        pull = aligned((self._alpha.size + 1, economy.ratings, players.shape[1]), SINGLE)
        forecast.fill_pull(players, economy.rating_cost.astype(float), markup, *self._demand, pull)
        return pull

    def _newcomers_with(self, year: int, surprises: Floats) -> Newcomers:
        quality, cost = (self.arena.newcomer + surprises).T
        pull = self.pull(year, quality, cost, np.zeros(len(cost)))
        mean = pull[:-1, :, : len(cost)].mean(axis=-1)
        return Newcomers(surprises[:, 0].astype(SINGLE), pull, mean)


@dataclass
class Outlook:
    """One structure's players at some ``age``, with all that rivals' moves leave alone."""

    market: Catchments
    state: Structure
    age: Floats
    upgraded: Bools

    def __post_init__(self) -> None:
        market, state, economy = self.market, self.state, self.market.arena
        sites, count, width = state.sites.astype(np.intp), len(state.sites), whole(len(state.sites))
        self.pull = market.pull(state.year, state.quality, state.cost, self.age)
        self.catchment = padded(market.catchment.take(sites, axis=-1), 1.0, SINGLE)
        self.pairs = aligned((len(market.pairs), count, width + LANES), SINGLE)
        spaces = np.empty((count, 2), np.intp), np.zeros((count, LANES), np.int32)
        forecast.fill_pairs(market.pairs, sites, *spaces, self.pairs)
        self.near = padded(market.near.take(sites, axis=0).take(sites, axis=1), dtype=SINGLE)
        self.fixed = np.zeros((3, economy.ratings, width), SINGLE)
        fixed = self.fixed[..., :count]
        fixed[0], fixed[1], fixed[2] = 1 / (2 + self.age), np.log1p(self.age), self.upgraded
        own = [state.rating == 0, state.quality - economy.newcomer[0]]
        traits = padded(np.array([*own, *economy.traits_of(state).values()]), dtype=SINGLE)
        self.waiting, self.trait, self.lasting = traits[0], traits[1], traits[2:]

    def features(self, moves: Floats, entrants: Newcomers) -> Features:
        """Each player at each rating, after its rivals' ``moves`` (J, H, A)."""
        market, (players, draws, _), waiting = self.market, moves.shape, self.waiting
        (classes, ratings), width = entrants.mean_pull.shape, len(waiting)
        moves = np.ascontiguousarray(moves.transpose(1, 2, 0), SINGLE)
        rivals, crowd = aligned((2, classes + 2, draws, width), SINGLE)
        forecast.fill_rivals(moves, self.pull, entrants.mean_pull, waiting, rivals)
        rivals, pairs = rivals[..., :players], self.pairs[..., :width]
        multiply(rivals[:classes], pairs, crowd[:classes])
        multiply(
            rivals[classes:].reshape(2 * draws, players),
            self.near,
            crowd[classes:].reshape(2 * draws, width),
        )
        inputs = aligned((draws, classes + 8, ratings, width), SINGLE)
        enrolment = aligned((draws, ratings, width), SINGLE)
        policy = market.add_ons(self.state.year), float(market.schedule.allowance)
        forecast.fill_inputs(
            crowd, self.catchment, self.pull, entrants.pull, waiting, *policy, inputs, enrolment
        )
        trait = np.where(waiting > 0, entrants.trait[:, None], self.trait)
        return Features(players, inputs, enrolment, self.fixed, trait, self.lasting)
