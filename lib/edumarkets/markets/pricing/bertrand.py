"""Bertrand competition under a subsidy: costs from prices, and prices from costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edumarkets.choice.aggregate.shares import Choices, Places, times
from edumarkets.errors import IterationLimitError
from edumarkets.markets.pricing.subsidies import Schedule
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.fixed_point import fixed_point

TYPES = (-3, -2)
FARTHEST = 100.0  # In units of utility, from the cautious steps' end.


@dataclass(frozen=True)
class Bertrand:
    """One market's pricing game. Leading axes of ``base`` and of prices hold a batch of states.

    Attributes
    ----------
    places, weights
        As in `Choices`.
    base
        The type term without price (G, K, J); minus infinity for a provider that is closed.
    alpha
        Each type's price coefficient (G, K), below zero.
    schedule
        What each type pays at a given price. Without one, the price itself.
    add_on
        What a provider gets on top of its price for each eligible child.
    owners
        A code for each provider's firm. Without them, each provider is its own.
    """

    places: Places
    weights: Floats
    base: Floats
    alpha: Floats
    schedule: Schedule | None = None
    add_on: Floats | None = None
    owners: Ints | None = None

    def by_type(self, values: np.ndarray) -> np.ndarray:
        """From the schedule's incomes (K, J) to segments and types (G, K, J)."""
        return values[..., None, :, :]

    def paid(self, price: Floats) -> Floats:
        return (
            self.by_type(self.schedule.paid(price)) if self.schedule else price[..., None, None, :]
        )

    def utility(self, price: Floats) -> Floats:
        return self.base + self.alpha[..., None] * self.paid(price)

    def worth(self, price: Floats) -> Floats:
        """The derivative of utility in what the family pays."""
        return self.alpha[..., None]

    def choices(self, price: Floats) -> Choices:
        return Choices(self.places, self.weights, self.utility(price))

    def margins(self, markup: Floats) -> Floats:
        """What a provider earns on a child of each type."""
        margin = markup[..., None, None, :]
        if self.schedule is None or self.add_on is None:
            return margin
        return (
            margin + self.by_type(self.schedule.eligible[:, None]) * self.add_on[..., None, None, :]
        )

    def profits(self, price: Floats, cost: Floats) -> Floats:
        return (self.choices(price).flows * self.margins(price - cost)).sum(axis=TYPES)

    def derivatives(self, price: Floats) -> Floats:
        """Entry (j, k) is the response of provider k's enrolment to j's price, in one state."""
        choices, slopes = self.choices(price), self.slopes(price)
        chances = choices.probabilities()
        moved = chances * slopes[..., None, :] * self.weights[..., None]
        cross = moved.reshape(-1, len(price)).T @ chances.reshape(-1, len(price))
        return np.diag((choices.flows * slopes).sum(axis=TYPES)) - cross

    def diversion(self, price: Floats) -> Floats:
        """Of the children whom a provider loses to a rise in price, the share that rivals gain."""
        choices, slopes = self.choices(price), self.slopes(price)
        lost = (slopes * (choices.flows - choices.squares)).sum(axis=TYPES)
        leaving = self.weights * choices.reach * (1 - choices.enrolled)
        return 1 - (slopes * choices.pull * times(leaving, self.places.pull)).sum(axis=TYPES) / lost

    def best_deviation(self, price: Floats, cost: Floats, moves: Floats) -> Floats:
        """The largest proportional gain to a lone provider from adding one of ``moves`` to its
        price. First-order conditions alone would miss a second, higher peak of profit."""
        choices, trial = self.choices(price), price + np.append(0.0, moves)[:, None]
        shape = (len(trial), *choices.pull.shape)
        utility = np.broadcast_to(self.alpha[..., None] * self.paid(trial), shape)
        margins, profit = np.broadcast_to(self.margins(trial - cost), shape), np.zeros(trial.shape)
        for kind in np.ndindex(self.alpha.shape):
            chance = choices.reach[kind][:, None] * self.places.pull[kind[0]] * choices.pull[kind]
            odds = np.exp(utility[:, *kind] - utility[0, *kind])[:, None]
            sold = self.weights[kind] @ (chance / ((1 - chance) / odds + chance))
            profit += sold * margins[:, *kind]
        return profit.max(axis=0) / profit[0] - 1

    def conditions(self, price: Floats, cost: Floats) -> Floats:
        """The derivative of each firm's profit in each of its prices."""
        return self._conditions(self.choices(price), self.slopes(price), price - cost)

    def costs(self, price: Floats) -> Floats:
        """The marginal costs at which these prices meet the first-order conditions."""
        choices, slopes = self.choices(price), self.slopes(price)
        at_cost = self._conditions(choices, slopes, np.zeros(price.shape))
        if self.owners is None:
            return price + at_cost / (slopes * (choices.flows - choices.squares)).sum(axis=TYPES)
        own = self.derivatives(price) * np.equal.outer(self.owners, self.owners)
        return price + np.linalg.solve(own, at_cost)

    def prices(self, cost: Floats, start: Floats | None = None, tolerance: float = 1e-10) -> Floats:
        """Equilibrium prices, by Morrow and Skerlos's iteration p ← c + ζ(p) with Anderson steps.

        ζ(p) - (p - c) is the first-order condition over -Λ, where Λ = Σ w P ∂u/∂p. Under a subsidy
        that step overshoots at the corner and crawls beside it, so the curvature of the provider's
        own profit replaces Λ.
        """

        def update(price: Floats) -> Floats:
            choices, slopes, markup = self.choices(price), self.slopes(price), price - cost
            gain = self._conditions(choices, slopes, markup)
            scale = (slopes * choices.flows).sum(axis=TYPES) - 1e-300
            if self.schedule is None:
                return price - gain / scale
            curvature = self._curvature(choices, price, slopes, markup)
            longest = self.longest_step
            return price - (gain / np.minimum(curvature, scale / 5)).clip(-longest, longest)

        price = self.first_prices(cost) if start is None else start
        # Anderson's steps can stall where profit is flat, so they get a short run, after more
        # cautious steps each time.
        for plain in (2 * bool(self.schedule), 20, 100, 500):
            price = _cautious_steps(update, price, plain, tolerance)
            try:
                most = 30 + plain
                found = fixed_point(update, price, tolerance=tolerance, max_evaluations=most).value
            except IterationLimitError:
                continue
            # A step can land so far off that nobody buys, and then every condition reads 0 = 0.
            if np.abs(found - price).max(initial=0.0) < FARTHEST * self._money:
                return found
        raise IterationLimitError("Pricing ran out of iterations. There may be no equilibrium.")

    @cached_property
    def _money(self) -> float:
        """What a unit of utility is worth."""
        return float(1 / abs(np.median(self.alpha)))

    @property
    def longest_step(self) -> float:
        """The most that one step moves a price under a subsidy."""
        assert self.schedule is not None
        return max(2 * self.schedule.smoothing, 0.1 * self._money)

    def first_prices(self, cost: Floats) -> Floats:
        return cost + 0.75 * self._money

    def slopes(self, price: Floats) -> Floats:
        """∂u/∂p for each type and provider."""
        passed = self.by_type(self.schedule.slope(price)) if self.schedule else 1.0
        return self.worth(price) * passed

    def _curvature(self, choices: Choices, price: Floats, slopes: Floats, markup: Floats) -> Floats:
        """The second derivative of a provider's own profit in its price, nearly."""
        assert self.schedule is not None
        bend = self.worth(price) * self.by_type(self.schedule.bend(price))
        own_chance = choices.squares / (choices.flows + 1e-300)
        turning = bend + slopes**2 * (1 - 2 * own_chance)
        moving = choices.flows - choices.squares
        return (moving * (2 * slopes + turning * self.margins(markup))).sum(axis=TYPES)

    def _conditions(self, choices: Choices, slopes: Floats, markup: Floats) -> Floats:
        margins = self.margins(markup)
        if self.owners is None:
            diverted = choices.squares * margins
        else:
            chances = choices.probabilities()
            kept = (chances * margins[..., None, :]) @ np.equal.outer(self.owners, self.owners)
            diverted = (self.weights[..., None] * chances * kept).sum(axis=-2)
        return (choices.flows + slopes * (choices.flows * margins - diverted)).sum(axis=TYPES)


def _cautious_steps(
    update: Callable[[Floats], Floats], price: Floats, count: int, tolerance: float
) -> Floats:
    """Plain steps can jump to and fro over a sharp peak, so a price that turns back slows down."""
    reach, last = np.full(price.shape, np.inf), np.zeros(price.shape)
    for _ in range(count):
        step = update(price) - price
        if np.abs(step).max(initial=0.0) <= tolerance:
            break
        reach = np.where(step * last < 0, np.abs(last) / 2, 1.5 * reach)
        last = step.clip(-reach, reach)
        price = price + last
    return price
