"""One market under one policy: who enrols where, at what price, in any market structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from edumarkets.choice.aggregate.shares import Places
from edumarkets.errors import InputError, IterationLimitError
from edumarkets.markets.dynamics.arena import Arena, Structure
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.markets.pricing.rough import rough_prices
from edumarkets.markets.pricing.subsidies import Schedule, Subsidy
from edumarkets.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Outcome:
    """An equilibrium, in children and in dollars a day. Closed providers have no price.

    ``enrolment`` is by income band and provider, and ``surplus`` is each band's total.
    """

    price: Floats
    cost: Floats
    profit: Floats
    enrolment: Floats
    subsidised: Floats
    surplus: Floats
    family_spending: Floats
    subsidy_spending: float
    add_on_spending: float


@dataclass(frozen=True, kw_only=True)
class Economy(Arena):
    """Families, their tastes, the policy, and the S sites where a provider may stand.

    Attributes
    ----------
    children
        By segment, income node and location (G, K, L).
    incomes, bands
        Each node's income, and the band that it is reported in.
    places
        The utility of travel to each site.
    miles
        Between sites (S, S).
    taste
        The utility of each rating, by segment (G, R).
    alpha
        The price coefficient (G, K).
    rating_cost, age_cost
        Marginal cost by rating, and its slope in log(1 + age).
    """

    children: Floats
    incomes: Floats
    bands: Ints
    places: Places
    miles: Floats
    taste: Floats
    alpha: Floats
    rating_cost: Floats
    age_cost: float
    subsidy: Subsidy

    @property
    def ratings(self) -> int:
        return len(self.rating_cost)

    @property
    def size(self) -> int:
        return len(self.miles)

    def add_ons(self, year: int) -> Floats:
        """What the state adds for a subsidised child, at each rating."""
        rates = self.subsidy.rates(year)
        if rates.any() and len(rates) != self.ratings:
            raise InputError(f"The subsidy has {len(rates)} add-ons for {self.ratings} states.")
        return np.resize(rates, self.ratings)

    def foreseen(self, year: int) -> int:
        """The year whose add-ons players expect for ever: the next, if they are set."""
        rates = self.subsidy.add_ons
        return year + 1 if isinstance(rates, Mapping) and year + 1 in rates else year

    @cached_property
    def schedule(self) -> Schedule:
        return self.subsidy.schedule(self.incomes, self.label)

    @cached_property
    def by_band(self) -> Floats:
        """Multiplying by this sums income nodes within bands."""
        return np.eye(self.bands.max() + 1)[self.bands].T

    def marginal_cost(self, cost: Floats, rating: Ints, age: Floats) -> Floats:
        return cost + self.rating_cost[rating - 1] + self.age_cost * np.log1p(age)

    def pricing(
        self, states: Sequence[Structure], rough: bool = False
    ) -> tuple[Bertrand, Floats, list[Ints]]:
        """The game over every site that is open in some state, with costs (B, J) and the column
        of each state's open providers."""
        opened = [state.take(state.rating > 0) for state in states]
        sites = np.unique(np.concatenate([state.sites for state in opened]))
        columns: list[Ints] = [np.searchsorted(sites, state.sites) for state in opened]
        base = np.full((len(states), len(self.taste), 1, len(sites)), -np.inf)
        cost, add_on = np.zeros((2, len(states), len(sites)))
        for number, (state, column) in enumerate(zip(opened, columns, strict=True)):
            base[number, :, 0][:, column] = state.quality + self.taste[:, state.rating - 1]
            cost[number, column] = self.marginal_cost(state.cost, state.rating, state.age)
            add_on[number, column] = self.add_ons(state.year)[state.rating - 1]
        game = Bertrand(
            self.places.take(sites, rough), self.children, base, self.alpha, self.schedule, add_on
        )
        return game, cost, columns

    def equilibria(
        self, states: Sequence[Structure], tolerance: float = 1e-6, start: Floats | None = None
    ) -> list[Outcome]:
        """Solve several structures as one batch. ``start`` has a first price for each column."""
        try:
            return self._equilibria(states, tolerance, start)
        except IterationLimitError:
            if len(states) == 1:
                raise
        # A batch shares its accelerated steps, which cannot suit several hard states at once.
        return [self._equilibria([state], tolerance, None)[0] for state in states]

    def _equilibria(
        self, states: Sequence[Structure], tolerance: float, start: Floats | None
    ) -> list[Outcome]:
        rough = tolerance >= 1e-2
        game, cost, columns = self.pricing(states, rough)
        if rough and start is None:
            price = rough_prices(game, cost, columns, tolerance)
        else:
            first = None if start is None else np.broadcast_to(start, cost.shape)
            price = game.prices(cost, first, tolerance)
        choices = game.choices(price)
        flows = choices.flows.sum(axis=1)
        helped, paid = flows[:, self.schedule.eligible].sum(axis=1), game.paid(price)[:, 0]
        profit = (choices.flows * game.margins(price - cost)).sum(axis=(1, 2))
        surplus = ((choices.log_sum * self.children).sum(axis=-1) / -self.alpha).sum(axis=1)
        outcomes = []
        for n, (state, column) in enumerate(zip(states, columns, strict=True)):
            spread = partial(_spread, state.rating > 0, column)
            rates = self.add_ons(state.year)[state.rating - 1]
            outcomes.append(
                Outcome(
                    price=spread(price[n], np.nan),
                    cost=spread(cost[n], np.nan),
                    profit=spread(profit[n]),
                    enrolment=spread(self.by_band @ flows[n]),
                    subsidised=spread(helped[n]),
                    surplus=self.by_band @ surplus[n],
                    family_spending=self.by_band @ (flows[n] * paid[n]).sum(axis=1),
                    subsidy_spending=float((flows[n] * (price[n] - paid[n])).sum()),
                    add_on_spending=float(spread(helped[n]) @ rates),
                )
            )
        return outcomes


def _spread(opened: Bools, column: Ints, values: Floats, blank: float = 0.0) -> Floats:
    """From a batch's columns back to one structure's players."""
    full = np.full((*values.shape[:-1], len(opened)), blank)
    full[..., opened] = values[..., column]
    return full
