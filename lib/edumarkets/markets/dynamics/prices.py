"""Prices to the nearest cent or so, in a compiled loop: a dynamic game needs thousands of them.

The steps are `Bertrand.prices`'s cautious ones, for one-provider firms under a subsidy. Sums over
locations are in single precision. Axes are segment G, type K, location L and open provider J.
"""

from typing import Any, NamedTuple

import numpy as np

from edumarkets.markets.dynamics.arena import SINGLE
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.markets.pricing.subsidies import Schedule
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel, piece
from edumarkets.numerics.exponential import exp, log
from edumarkets.numerics.lanes import (
    LANES,
    aligned,
    at_least,
    at_most,
    load,
    padded,
    store,
    total,
    where,
    whole,
    zeros,
)
from edumarkets.numerics.products import dots, product

MOST_STEPS = 60
# Smaller products and squares would be subnormal, and those are very slow.
LEAST_PULL, LEAST_PLACE = 1e-20, 1e-12


class Settled(NamedTuple):
    """Prices (J), with what each type pays and its pupils (K, J), and its summed utility (G, K)."""

    price: Floats
    paid: Floats
    flows: Floats
    utility: Floats


class RoughPrices:
    """The families and sites of a ``game``, in which any providers may then be open."""

    def __init__(self, game: Bertrand) -> None:
        rules, top = game.schedule, game.places.top.clip(-80, 80)
        assert rules is not None and game.owners is None
        self.game, self.level = game, (game.weights * top[:, None]).sum(axis=-1)
        self.place = padded(np.maximum(game.places.pull, LEAST_PLACE).mT, dtype=SINGLE)
        outside = padded(np.exp(-top), 1.0, SINGLE)
        self.families = padded(game.weights, dtype=SINGLE), outside, np.array(game.alpha, order="C")
        self.rules, self.longest = terms_of(rules), float(game.longest_step)

    def settle(
        self, sites: Ints, base: Floats, cost: Floats, add_on: Floats, tolerance: float
    ) -> Settled | None:
        """``base`` (G, J) is utility apart from price and place. None if prices do not settle."""
        (segments, types, locations), count = self.families[0].shape, len(sites)
        place = aligned((2, segments, count, locations), SINGLE)
        np.square(self.place.take(sites, 1, place[0], "clip"), out=place[1])
        given = padded(np.vstack([self.game.first_prices(cost), cost, add_on, base]))
        by_type, steps = np.zeros((4, types, whole(count))), np.zeros((5, whole(count)))
        by_place = aligned((2, types, locations), SINGLE)
        by_provider, utility = np.zeros((3, types, whole(count)), SINGLE), self.level.copy()
        spaces = by_type, by_place, by_provider, steps, utility
        limits = self.longest, float(tolerance)
        if not _settle(given, place, *self.families, *self.rules, *limits, *spaces):
            return None
        return Settled(given[0, :count], by_type[0, :, :count], by_type[3, :, :count], utility)


def terms_of(rules: Schedule) -> tuple[Floats, float, float]:
    """What `family_price` takes. An infinite co-payment is no subsidy."""
    copay = np.where(rules.eligible, rules.copay, np.inf)
    return copay, float(rules.allowance), float(rules.smoothing)


@piece
def family_price(price: Any, copay: float, allowance: float, smoothing: float) -> tuple[Any, ...]:
    """`Schedule`'s ``paid``, ``slope`` and ``bend``."""
    if copay == np.inf:
        return price, zeros(price) + 1, zeros(price)
    low = (price - copay) * (1 / smoothing)
    high = low - allowance / smoothing
    near_low, near_high = exp(at_most(low, 0 - low)), exp(at_most(high, 0 - high))
    over_low, over_high = 1 / (1 + near_low), 1 / (1 + near_high)
    relief = at_least(low, 0) - at_least(high, 0) + log((1 + near_low) * over_high)
    past_low = where(low > 0, 1, near_low) * over_low
    past_high = where(high > 0, 1, near_high) * over_high
    bend = past_high * (1 - past_high) * (1 / smoothing)
    return price - smoothing * relief, 1 + past_high - past_low, bend


@bare_kernel
def _settle(
    given: Floats, place: Floats, children: Floats, outside: Floats, alpha: Floats, copay: Floats,
    allowance: float, smoothing: float, longest: float, tolerance: float, by_type: Floats,
    by_place: Floats, by_provider: Floats, steps: Floats, utility: Floats,
) -> bool:  # fmt: skip
    """Move the prices, which are the first row ``given``, and say whether they came to rest.

    ``by_type`` gets what families pay, its slope and bend, and the pupils. ``by_provider`` holds
    pull, and the sums over places of shares and of their squares without it. ``steps`` holds
    profit's slope in the price, its curvature, the slope of demand with rivals' pull fixed, the
    last step and the longest next one.
    """
    (segments, types), count, moving = alpha.shape, place.shape[2], True
    for step in range(MOST_STEPS + 1):
        for j in range(0, count, LANES):
            for k in range(types):
                paid, slope, bend = family_price(load(given, 0, j), copay[k], allowance, smoothing)
                store(paid, by_type, 0, k, j)
                store(slope, by_type, 1, k, j)
                store(bend, by_type, 2, k, j)
            for row in range(3):
                store(zeros(steps), steps, row, j)
        for g in range(segments):
            for k in range(types):
                for j in range(0, count, LANES):
                    worth = load(given, 3 + g, j) + alpha[g, k] * load(by_type, 0, k, j)
                    store(at_least(exp(worth), LEAST_PULL), by_provider, 2, k, j)
            product(by_provider[2], place[0, g], by_place[0], False, False)
            for k in range(types):
                logs = zeros(utility)
                for n in range(0, by_place.shape[2], LANES):
                    everything = load(by_place, 0, k, n) + load(outside, g, n)
                    weight, share = load(children, g, k, n), 1 / everything
                    store(weight * share, by_place, 0, k, n)
                    store(weight * share * share, by_place, 1, k, n)
                    if not moving:
                        logs += weight * log(everything)
                utility[g, k] += total(logs)
            for power in range(1 + moving):
                dots(by_place[power], place[power, g], by_provider[power, :, :count], False, False)
            for k in range(types):
                helped = 1.0 if copay[k] < np.inf else 0.0
                for j in range(0, count, LANES):
                    own = zeros(steps) + load(by_provider, 2, k, j)
                    flow = own * load(by_provider, 0, k, j)
                    if not moving:
                        store(load(by_type, 3, k, j) + flow, by_type, 3, k, j)
                    square = own * own * load(by_provider, 1, k, j)
                    slope = alpha[g, k] * load(by_type, 1, k, j)
                    margin = load(given, 0, j) - load(given, 1, j) + helped * load(given, 2, j)
                    turning = slope * slope * (1 - 2 * square / (flow + 1e-300))
                    turning += alpha[g, k] * load(by_type, 2, k, j)
                    gain = flow + slope * (flow - square) * margin
                    curvature = (flow - square) * (2 * slope + turning * margin)
                    store(load(steps, 0, j) + gain, steps, 0, j)
                    store(load(steps, 1, j) + curvature, steps, 1, j)
                    store(load(steps, 2, j) + slope * flow, steps, 2, j)
        if not moving:
            return True
        moving = False
        for j in range(count):
            change = -steps[0, j] / min(steps[1, j], steps[2, j] / 5 - 1e-300)
            if not abs(change) < np.inf:
                return False
            moving |= abs(change) > tolerance
            # A price that turns back is jumping over a sharp peak, so it slows down.
            last, reach = steps[3, j], steps[4, j] if step else np.inf
            steps[4, j] = max(abs(last) / 2, tolerance) if change * last < 0 else 1.5 * reach
            limit = min(longest, steps[4, j])
            steps[3, j] = max(min(change, limit), -limit)
            given[0, j] += steps[3, j]
    return False
