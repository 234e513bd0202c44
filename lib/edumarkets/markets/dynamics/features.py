"""A market structure as a few numbers for each provider.

The main feature is a rough forecast of enrolment from each class of family, at a rule-of-thumb
price. Rivals enter it through sums weighted by how far their catchments overlap, so the features
of many possible next years are a few matrix products. Arrays put the feature first, then the
rating that the provider might hold, the provider, and the draw.
"""

from dataclasses import dataclass

import numpy as np

from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.pricing.subsidies import RATINGS, Schedule
from edumarkets.numerics.arrays import Bools, Floats

NEAR_MILES = 2.0
HIGH_RATING = 3
SINGLE = np.float32  # The network's error is far above single precision's.


@dataclass(frozen=True)
class Features:
    """The network's ``inputs`` (F, 4, J, H), the enrolment forecast (4, J, H), and what else the
    value of a state depends on."""

    inputs: Floats
    enrolment: Floats
    crowding: Floats
    age: Floats
    upgraded: Floats
    trait: Floats


class Catchments:
    """One market's overlaps, measured around a ``reference`` structure."""

    def __init__(self, economy: Economy, reference: Structure) -> None:
        self.economy = economy
        # A class is a segment in an income band, on one side of the eligibility threshold.
        groups = np.unique(2 * economy.bands + ~economy.schedule.eligible, return_inverse=True)[1]
        middle = [np.flatnonzero(groups == g)[np.sum(groups == g) // 2] for g in np.unique(groups)]
        full = economy.schedule
        self._schedule = Schedule(full.eligible[middle], full.copay[middle], full.allowance, 4.0)
        self._alpha, self._markup = economy.alpha[:, middle], -1 / np.median(economy.alpha)
        children = (np.eye(len(middle))[groups].T @ economy.children).reshape(self._alpha.size, -1)
        travel = economy.places.pull * np.exp(economy.places.top)[..., None]
        travel = np.repeat(travel.astype(SINGLE), len(middle), axis=0)
        opened = reference.take(reference.rating > 0)
        pull = self._pull(opened.year, opened.quality, opened.cost, opened.age)[0]
        pull = pull[:, opened.rating - 1, np.arange(len(opened.sites))]
        outside = 1 / (1 + (travel[..., opened.sites] @ pull[..., None]))
        travel *= outside
        catchment = travel * children[..., None].astype(SINGLE)
        self._size = catchment.sum(axis=1) + SINGLE(1e-12)
        catchment /= self._size[:, None]
        self._alone = (catchment * outside).sum(axis=1) + SINGLE(1e-12)
        self._overlap = catchment.mT @ travel
        self._own = np.einsum("css->cs", self._overlap).copy()
        np.einsum("css->cs", self._overlap)[:] = 0
        self._near = (
            (economy.miles < NEAR_MILES) & ~np.eye(len(economy.miles), dtype=bool)
        ).astype(SINGLE)

    def now(self, state: Structure) -> Features:
        """Each player at each rating, facing today's rivals."""
        present = np.eye(RATINGS + 1, dtype=SINGLE)[state.rating][:, None]
        flags = np.broadcast_to(state.upgraded, (RATINGS, len(state.sites)))
        return self._features(state, state.age, flags, present, np.zeros((1, 2)))

    def next_year(self, state: Structure, moves: Floats, surprises: Floats) -> Features:
        """Each player at each rating, after its rivals' ``moves`` (J, H, 5).

        A move is a row of zeros with a one at the action, or a row of probabilities. An entrant
        has a different row of ``surprises`` in each draw.
        """
        upgraded = (np.arange(1, RATINGS + 1)[:, None] > state.rating) & (state.rating > 0)
        age = np.where(state.rating > 0, state.age + 1, 0)
        return self._features(state, age, upgraded, moves.astype(SINGLE), surprises)

    def _pull(self, year: int, quality: Floats, cost: Floats, age: Floats) -> tuple[Floats, Floats]:
        """Exponentiated utility by class (C, 4, J), and marginal cost (4, J)."""
        economy = self.economy
        costs = economy.marginal_cost(cost, np.arange(1, RATINGS + 1)[:, None], age)
        price = costs + self._markup - economy.subsidy.rates(year)[:, None] / 2
        paid = self._schedule.paid(price).swapaxes(0, 1)
        utility = quality + economy.taste[:, None, :, None] + self._alpha[..., None, None] * paid
        pull = np.exp(utility.clip(-30, 30)).reshape(self._alpha.size, RATINGS, len(quality))
        return pull.astype(SINGLE), costs.astype(SINGLE)

    def _features(
        self, state: Structure, age: Floats, upgraded: Bools, moves: Floats, surprises: Floats
    ) -> Features:
        economy, sites, waiting = self.economy, state.sites, state.rating == 0
        pull, cost = self._pull(state.year, state.quality, state.cost, age)
        traits = economy.newcomer + surprises
        new_pull, new_cost = self._pull(
            state.year, traits[:, 0], traits[:, 1], np.zeros(len(traits))
        )
        pull[..., waiting] = new_pull.mean(axis=-1, keepdims=True)
        rivals = (moves[..., 1:] @ pull.T).transpose(2, 0, 1)
        overlap = self._overlap.take(sites, axis=1).take(sites, axis=2)
        crowd = overlap @ np.ascontiguousarray(rivals) + self._alone[:, sites, None]
        own = np.where(waiting[:, None], new_pull[:, :, None], pull[..., None])
        mine = own * self._own[:, None, sites, None]
        total = mine + crowd[:, None]
        classes = len(own)
        inputs = np.empty((classes + 8, *total.shape[1:]), SINGLE)
        mix = np.divide(own * self._size[:, None, sites, None], total, out=inputs[:classes])
        enrolment = mix.sum(axis=0)
        mix /= enrolment
        near = self._near.take(sites, axis=0).take(sites, axis=1)
        inputs[-8] = (mix * mine / total).sum(axis=0)
        inputs[-7] = np.log((mix * crowd[:, None]).sum(axis=0))
        inputs[-6] = np.where(waiting[:, None], new_cost[:, None], cost[..., None])
        inputs[-5] = inputs[-6] - self._schedule.allowance
        inputs[-4] = economy.subsidy.rates(state.year)[:, None, None]
        inputs[-3] = (np.arange(1, RATINGS + 1) >= HIGH_RATING)[:, None, None]
        inputs[-2] = np.log1p(near @ moves[..., 1:].sum(axis=-1))
        inputs[-1] = np.log1p(near @ moves[..., HIGH_RATING:].sum(axis=-1))
        trait = (
            np.where(waiting[:, None], traits[:, 0], state.quality[:, None]) - economy.newcomer[0]
        )
        others = (x.astype(SINGLE) for x in (age[:, None], upgraded[..., None], trait))
        return Features(inputs, enrolment, inputs[-7], *others)
