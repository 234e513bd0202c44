"""A market structure under price competition, as a few numbers for each provider.

The main feature is a rough forecast of enrolment from each class of family, at a rule-of-thumb
price. Rivals enter it through sums weighted by how far their catchments overlap, so the features
of many possible next years are a few matrix products. Arrays put the feature first, then the
rating that the provider might hold, the provider, and the draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from edumarkets.markets.dynamics import network
from edumarkets.markets.dynamics.arena import SINGLE, Batches, Lesson, Structure
from edumarkets.markets.dynamics.economy import Economy, Outcome
from edumarkets.markets.dynamics.kernels import among, forecast
from edumarkets.markets.dynamics.network import Features
from edumarkets.markets.pricing.subsidies import Schedule
from edumarkets.numerics.arrays import Bools, Floats

NEAR_MILES = 2.0
NEAREST_RIVALS, RIVAL_MILES = 5, 0.621


class Newcomers(NamedTuple):
    """An entrant's quality (H), pull (C, R, H) and marginal cost (R, H) in each draw."""

    quality: Floats
    pull: Floats
    cost: Floats


class Catchments:
    """One market's overlaps, measured around a ``reference`` structure."""

    def __init__(self, economy: Economy, reference: Structure) -> None:
        self.arena = economy
        # A class is a segment in an income band, on one side of the eligibility threshold.
        groups = np.unique(2 * economy.bands + ~economy.schedule.eligible, return_inverse=True)[1]
        middle = [np.flatnonzero(groups == g)[np.sum(groups == g) // 2] for g in np.unique(groups)]
        full = economy.schedule
        self.schedule = Schedule(full.eligible[middle], full.copay[middle], full.allowance, 4.0)
        self._alpha, self._typical_alpha = economy.alpha[:, middle], np.median(economy.alpha)
        children = (np.eye(len(middle))[groups].T @ economy.children).reshape(self._alpha.size, -1)
        travel = economy.places.pull * np.exp(economy.places.top)[..., None]
        travel = np.repeat(travel.astype(SINGLE), len(middle), axis=0)
        opened = reference.take(reference.rating > 0)
        pull = self.pull(opened.year, opened.quality, opened.cost, opened.age)[0]
        pull = pull[:, opened.rating - 1, np.arange(len(opened.sites))]
        outside = 1 / (1 + (travel[..., opened.sites] @ pull[..., None]))
        travel *= outside
        catchment = travel * children[..., None].astype(SINGLE)
        self.size = catchment.sum(axis=1) + SINGLE(1e-12)
        catchment /= self.size[:, None]
        self.alone = (catchment * outside).sum(axis=1) + SINGLE(1e-12)
        self.overlap = catchment.mT @ travel
        self.own = np.einsum("css->cs", self.overlap).copy()
        np.einsum("css->cs", self.overlap)[:] = 0
        self._newcomers: dict[tuple[int, ...], Newcomers] = {}
        self.near = (economy.miles < NEAR_MILES) & ~np.eye(economy.size, dtype=bool)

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
        upgraded = np.broadcast_to(state.upgraded, (self.arena.ratings, len(state.sites)))
        present = self.arena.one_hot[state.rating][:, None]
        average = self._newcomers_with(state.year, np.zeros((1, 2)))
        return Outlook(self, state, state.age, upgraded).features(present, average)

    def next_year(self, state: Structure) -> "Outlook":
        return Outlook(self, state, state.next_age(), state.upgrades_to(self.arena.ratings))

    def newcomers(self, year: int, draws: int, first: int, count: int) -> Newcomers:
        """Some of many draws of an entrant. They run evenly from the least to the most profitable
        surprise, with the right mean."""
        if (key := (year, draws, first, count)) not in self._newcomers:
            surprises = self.arena.surprises
            gain = surprises[:, 0] + self._typical_alpha * surprises[:, 1]
            ranks = ((np.arange(draws) + 0.5) * len(gain) / draws).astype(int)
            picked = surprises[np.argsort(gain, kind="stable")[ranks]]
            picked = picked - picked.mean(axis=0) + surprises.mean(axis=0)
            self._newcomers[key] = self._newcomers_with(year, picked[first : first + count])
        return self._newcomers[key]

    def pull(self, year: int, quality: Floats, cost: Floats, age: Floats) -> tuple[Floats, Floats]:
        """Exponentiated utility by class (C, R, J), and marginal cost (R, J)."""
        economy = self.arena
        costs = economy.marginal_cost(cost, np.arange(1, economy.ratings + 1)[:, None], age)
        price = (
            costs - 1 / self._typical_alpha - economy.add_ons(economy.foreseen(year))[:, None] / 2
        )
        paid = self.schedule.paid(price).swapaxes(0, 1)
        utility = quality + economy.taste[:, None, :, None] + self._alpha[..., None, None] * paid
        pull = np.exp(utility.clip(-30, 30)).reshape(self._alpha.size, *costs.shape)
        return pull.astype(SINGLE), costs.astype(SINGLE)

    def _newcomers_with(self, year: int, surprises: Floats) -> Newcomers:
        quality, cost = (self.arena.newcomer + surprises).T
        return Newcomers(quality, *self.pull(year, quality, cost, np.zeros(len(cost))))


@dataclass
class Outlook:
    """One structure's players at some ``age``, with all that rivals' moves leave alone."""

    market: Catchments
    state: Structure
    age: Floats
    upgraded: Bools

    def __post_init__(self) -> None:
        market, state, sites = self.market, self.state, self.state.sites
        self.pull, self.cost = market.pull(state.year, state.quality, state.cost, self.age)
        self.overlap, self.near = among(market.overlap, sites), among(market.near[None], sites)[0]
        self.waiting = np.flatnonzero(state.rating == 0)
        age = self.age.astype(SINGLE)
        fixed = np.broadcast_arrays(1 / (2 + age), np.log1p(age), self.upgraded.astype(SINGLE))
        self.fixed = np.ascontiguousarray(np.transpose(fixed))
        traits = market.arena.traits_of(state)
        self.lasting = np.array([*traits.values()], SINGLE).reshape(len(traits), len(sites)).T

    def features(self, moves: Floats, entrants: Newcomers) -> Features:
        """Each player at each rating, after its rivals' ``moves`` (J, H, A)."""
        market, economy, state, waiting = self.market, self.market.arena, self.state, self.waiting
        (classes, ratings, players), draws = self.pull.shape, moves.shape[1]
        self.pull[..., waiting] = entrants.pull.mean(axis=-1, keepdims=True)
        rivals = np.ascontiguousarray((moves[..., 1:] @ self.pull.T).transpose(2, 0, 1))
        crowd = self.overlap @ rivals
        crowd += market.alone[:, state.sites, None]

        inputs = np.empty((classes + 8, ratings, players, draws), SINGLE)
        inputs[:classes] = self.pull[..., None]
        inputs[:classes, :, waiting] = entrants.pull[:, :, None]
        size, overlap = (x[:, state.sites].repeat(draws, axis=1) for x in (market.size, market.own))
        flat = inputs.reshape(len(inputs), ratings, -1)
        enrolment = forecast(size, overlap, crowd.reshape(classes, -1), flat)

        high = ratings // 2 + 1  # The first rating of the upper half.
        crowding, cost, above_allowance, add_on, is_high, rivals_near, high_near = inputs[-7:]
        np.log(crowding, out=crowding)
        cost[:] = self.cost[..., None]
        cost[:, waiting] = entrants.cost[:, None]
        np.subtract(cost, market.schedule.allowance, out=above_allowance)
        add_on[:] = economy.add_ons(economy.foreseen(state.year))[:, None, None]
        is_high[:] = (np.arange(1, ratings + 1) >= high)[:, None, None]
        rivals_near[:] = np.log1p(self.near @ (1 - moves[..., 0]))
        high_near[:] = np.log1p(self.near @ sum(moves[..., a] for a in range(high, ratings + 1)))
        quality = state.quality[:, None].repeat(draws, axis=1)
        quality[waiting] = entrants.quality
        trait = (quality - economy.newcomer[0]).astype(SINGLE)
        enrolment = enrolment.reshape(crowding.shape)
        return Features(inputs, enrolment, crowding, self.fixed, trait, self.lasting)
