"""One market under one policy: who enrols where, at what price, in any market structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edumarkets.choice.aggregate.shares import Places
from edumarkets.errors import InputError, IterationLimitError
from edumarkets.markets.dynamics.arena import Arena, Structure
from edumarkets.markets.dynamics.prices import RoughPrices, Settled
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.markets.pricing.subsidies import Schedule, Subsidy
from edumarkets.numerics.arrays import Bools, Floats, Ints

ROUGH = 1e-2  # From this tolerance on prices, single precision will do.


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
        return rates if rates.any() else np.zeros(self.ratings)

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

    def pricing(self, states: Sequence[Structure]) -> tuple[Bertrand, Floats, list[Ints]]:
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
            self.places.take(sites), self.children, base, self.alpha, self.schedule, add_on
        )
        return game, cost, columns

    def equilibria(
        self, states: Sequence[Structure], tolerance: float = 1e-6, start: Floats | None = None
    ) -> list[Outcome]:
        """Solve several structures as one batch. ``start`` has a first price for each column."""
        if tolerance >= ROUGH and start is None:
            everywhere = Bertrand(
                self.places, self.children, np.zeros(1), self.alpha, self.schedule
            )
            solver = RoughPrices(everywhere)
            return [self._rough(solver, state, tolerance) for state in states]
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
        game, cost, columns = self.pricing(states)
        first = None if start is None else np.broadcast_to(start, cost.shape)
        price = game.prices(cost, first, tolerance)
        choices = game.choices(price)
        flows, paid = choices.flows.sum(axis=1), game.paid(price)[:, 0]
        utility, outcomes = (choices.log_sum * self.children).sum(axis=-1), []
        for n, (state, own) in enumerate(zip(states, columns, strict=True)):
            found = Settled(price[n, own], paid[n][:, own], flows[n][:, own], utility[n])
            outcomes.append(self._outcome(state, found, cost[n, own]))
        return outcomes

    def _rough(self, solver: RoughPrices, state: Structure, tolerance: float) -> Outcome:
        """If the quick loop does not settle, the general solver takes over."""
        opened = state.take(state.rating > 0)
        base = opened.quality + self.taste[:, opened.rating - 1]
        cost = self.marginal_cost(opened.cost, opened.rating, opened.age)
        add_on = self.add_ons(state.year)[opened.rating - 1]
        found = solver.settle(opened.sites, base, cost, add_on, tolerance)
        if found is None:
            return self._equilibria([state], tolerance, None)[0]
        return self._outcome(state, found, cost)

    def _outcome(self, state: Structure, found: Settled, cost: Floats) -> Outcome:
        opened, (price, paid, flows, utility) = state.rating > 0, found
        helped, spent = self.schedule.eligible @ flows, (flows * paid).sum(axis=1)
        add_ons = helped * self.add_ons(state.year)[state.rating[opened] - 1]
        return Outcome(
            price=_spread(opened, price, np.nan),
            cost=_spread(opened, cost, np.nan),
            profit=_spread(opened, flows.sum(axis=0) * (price - cost) + add_ons),
            enrolment=_spread(opened, self.by_band @ flows),
            subsidised=_spread(opened, helped),
            surplus=self.by_band @ (utility / -self.alpha).sum(axis=0),
            family_spending=self.by_band @ spent,
            subsidy_spending=float((flows * (price - paid)).sum()),
            add_on_spending=float(add_ons.sum()),
        )


def _spread(opened: Bools, values: Floats, blank: float = 0.0) -> Floats:
    """From the open providers to all players."""
    full = np.full((*values.shape[:-1], len(opened)), blank)
    full[..., opened] = values
    return full
