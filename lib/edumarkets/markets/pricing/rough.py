"""Prices to the nearest cent or so, in a compiled loop: a dynamic game needs thousands of them.

The steps are `Bertrand.prices`'s cautious ones, for one-provider firms under a subsidy. Sums over
locations are in single precision, and cover only the providers that are open.
"""

import math

import numpy as np

from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.numerics.exponential import exp

MOST_STEPS = 60
LEAST_PULL = 1e-20  # Smaller products would be subnormal, and those are very slow.


def rough_prices(game: Bertrand, cost: Floats, opened: list[Ints], tolerance: float) -> Floats:
    """Equilibrium prices (B, J) in a batch of states, each with its ``opened`` columns.

    If any state does not settle, the general solver takes over.
    """
    rules, add_on = game.schedule, game.add_on
    assert rules is not None and add_on is not None and game.owners is None
    price, settled = game.first_prices(cost), True
    outside = np.exp(-game.places.top.clip(-80, 80))
    families = game.weights, outside, game.alpha, np.where(rules.eligible, rules.copay, np.inf)
    limits = float(rules.allowance), float(rules.smoothing), game.longest_step, tolerance
    for state, columns in enumerate(opened):
        if len(columns):
            place = game.places.pull.take(columns, axis=-1).astype(np.float32, copy=False)
            own, base = price[state, columns], game.base[state, :, 0].take(columns, axis=-1)
            supply = cost[state, columns], add_on[state, columns]
            settled &= _settle(own, (place, place**2, base), families, supply, limits)
            price[state, columns] = own
    return price if settled else game.prices(cost, None, tolerance)


@vector_kernel
def _settle(price: Floats, appeal: tuple, families: tuple, supply: tuple, limits: tuple) -> bool:
    """Move one state's prices in place, and say whether they came to rest."""
    place, squared, base = appeal
    weights, outside, alpha, copay = families
    cost, add_on = supply
    allowance, smoothing, longest, tolerance = limits
    (segments, types, locations), providers = weights.shape, len(price)
    paid, pull = np.empty((3, types, providers)), np.empty((types, providers), np.float32)
    once = np.empty((types, locations), np.float32)
    twice = np.empty((types, locations), np.float32)
    # Profit's slope in the price, its curvature, and the slope of demand with rivals' pull fixed.
    sums, reach, last = np.empty((3, providers)), np.empty(providers), np.empty(providers)
    for j in range(providers):
        reach[j], last[j] = np.inf, 0.0
    for _ in range(MOST_STEPS):
        _family_prices(price, copay, allowance, smoothing, paid)
        for j in range(providers):
            sums[0, j] = sums[1, j] = sums[2, j] = 0.0
        for g in range(segments):
            for k in range(types):
                for j in range(providers):
                    pull[k, j] = max(exp(base[g, j] + alpha[g, k] * paid[0, k, j]), LEAST_PULL)
            inside = np.dot(pull, place[g].T)
            for k in range(types):
                for n in range(locations):
                    share = 1 / (inside[k, n] + outside[g, n])
                    once[k, n] = weights[g, k, n] * share
                    twice[k, n] = weights[g, k, n] * share * share
            reached, again = np.dot(once, place[g]), np.dot(twice, squared[g])
            for k in range(types):
                helped = 1.0 if copay[k] < np.inf else 0.0
                for j in range(providers):
                    own = np.float64(pull[k, j])
                    flow, square = own * reached[k, j], own * own * again[k, j]
                    slope = alpha[g, k] * paid[1, k, j]
                    margin = price[j] - cost[j] + helped * add_on[j]
                    turning = slope * slope * (1 - 2 * square / (flow + 1e-300))
                    turning += alpha[g, k] * paid[2, k, j]
                    sums[0, j] += flow + slope * (flow - square) * margin
                    sums[1, j] += (flow - square) * (2 * slope + turning * margin)
                    sums[2, j] += slope * flow
        moving = False
        for j in range(providers):
            step = -sums[0, j] / min(sums[1, j], sums[2, j] / 5 - 1e-300)
            if not abs(step) < np.inf:
                return False
            moving |= abs(step) > tolerance
            # A price that turns back is jumping over a sharp peak, so it slows down.
            reach[j] = max(abs(last[j]) / 2, tolerance) if step * last[j] < 0 else 1.5 * reach[j]
            limit = min(longest, reach[j])
            last[j] = max(min(step, limit), -limit)
            price[j] += last[j]
        if not moving:
            return True
    return False


@vector_kernel
def _family_prices(
    price: Floats, copay: Floats, allowance: float, smoothing: float, out: Floats
) -> None:
    """`Schedule`'s ``paid``, ``slope`` and ``bend``. An infinite co-payment is no subsidy."""
    for k in range(len(copay)):
        for j in range(len(price)):
            out[0, k, j], out[1, k, j], out[2, k, j] = price[j], 1.0, 0.0
            if copay[k] < np.inf:
                low = (price[j] - copay[k]) / smoothing
                high = low - allowance / smoothing
                near_low, near_high = math.exp(-abs(low)), math.exp(-abs(high))
                relief = max(low, 0.0) - max(high, 0.0) + math.log((1 + near_low) / (1 + near_high))
                past_low = (1.0 if low > 0 else near_low) / (1 + near_low)
                past_high = (1.0 if high > 0 else near_high) / (1 + near_high)
                out[0, k, j] -= smoothing * relief
                out[1, k, j] += past_high - past_low
                out[2, k, j] = past_high * (1 - past_high) / smoothing
