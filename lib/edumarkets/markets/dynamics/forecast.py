"""The compiled loops from a market structure to its features, and from those to the value basis.

Players lie along the last axis, padded to whole lanes P. Other axes are class C, rating R, draw H,
action A, feature F and site S. Arrays are in single precision.
"""

import numpy as np

from edumarkets.markets.dynamics.prices import family_price
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel
from edumarkets.numerics.exponential import exp, log
from edumarkets.numerics.lanes import (
    LANES,
    at_least,
    at_most,
    load,
    load_part,
    shuffled,
    store,
    where,
    zeros,
)

CROWDING = -7  # Its place among the inputs.


@bare_kernel
def fill_pull(
    players: Floats, rating_cost: Floats, markup: Floats, taste: Floats, alpha: Floats,
    copay: Floats, allowance: float, smoothing: float, out: Floats,
) -> None:  # fmt: skip
    """From ``players``' quality and cost to their pull on each class at a rule-of-thumb
    ``markup``, and then their marginal cost (C + 1, R, P)."""
    for r in range(out.shape[1]):
        for j in range(0, out.shape[2], LANES):
            cost = load(players, 1, j) + rating_cost[r]
            store(cost, out, len(out) - 1, r, j)
            for k in range(len(copay)):
                paid = family_price(cost + markup[r], copay[k], allowance, smoothing)[0]
                for g in range(len(alpha)):
                    utility = load(players, 0, j) + taste[g, r] + alpha[g, k] * paid
                    pull = exp(at_most(at_least(utility, -30), 30))
                    store(pull, out, g * len(copay) + k, r, j)


@bare_kernel
def fill_pairs(pairs: Floats, sites: Ints, runs: Ints, order: Ints, out: Floats) -> None:
    """From a value for each pair of sites (C, S, S), those for some ``sites`` (C, J, P + LANES).

    Sites that follow each other within one set of lanes are moved together.
    """
    count = 0
    for j in range(len(sites)):
        first = sites[j] - sites[j] % LANES
        if j == 0 or first != runs[count - 1, 0] or j - runs[count - 1, 1] == LANES:
            runs[count, 0], runs[count, 1] = first, j
            count += 1
        order[count - 1, j - runs[count - 1, 1]] = sites[j] - first
    for c in range(len(pairs)):
        for j in range(len(sites)):
            store(zeros(out), out, c, j, out.shape[2] - 2 * LANES)
            for run in range(count):
                lanes = load(pairs, c, sites[j], runs[run, 0])
                store(shuffled(lanes, order, run), out, c, j, runs[run, 1])


@bare_kernel
def fill_rivals(
    moves: Floats, pull: Floats, entrant: Floats, waiting: Floats, rivals: Floats
) -> None:
    """What each player is to its ``rivals`` (C + 2, H, P) after ``moves`` (H, A, J).

    That is its pull on each class, whether it is open, and whether in the upper half of ratings.
    Those ``waiting`` to enter have the mean pull of an ``entrant`` (C, R).
    """
    classes, ratings = entrant.shape
    for c in range(classes + 2):
        lowest = ratings // 2 if c > classes else 0
        for h in range(len(moves)):
            for j in range(0, rivals.shape[2], LANES):
                found = zeros(rivals)
                for r in range(lowest, ratings):
                    chance = load_part(moves, h, r + 1, j)
                    if c < classes:
                        chance *= where(load(waiting, j) > 0, entrant[c, r], load(pull, c, r, j))
                    found += chance
                store(found, rivals, c, h, j)


@bare_kernel
def fill_inputs(
    crowd: Floats, catchment: Floats, pull: Floats, entrants: Floats, waiting: Floats,
    add_ons: Floats, allowance: float, inputs: Floats, enrolment: Floats,
) -> None:  # fmt: skip
    """The network's ``inputs`` (H, F, R, P), and the forecast of ``enrolment`` (H, R, P).

    ``crowd`` (C + 2, H, P) sums the rivals of each player, by overlap and then by nearness.
    ``catchment`` (3, C, P) has each site's families, and its overlaps with itself and with staying
    at home. ``entrants`` (C + 1, R, H) is like ``pull``. Inputs are each class's part of
    enrolment, the mean share and crowd, cost and its excess over the allowance, the add-on,
    whether the rating is high, and the rivals nearby.
    """
    (draws, ratings, players), classes = enrolment.shape, catchment.shape[1]
    for h in range(draws):
        for j in range(0, players, LANES):
            new = load(waiting, j) > 0
            for count in range(2):
                nearby = log(1 + load(crowd, classes + count, h, j))
                for r in range(ratings):
                    store(nearby, inputs, h, classes + 6 + count, r, j)
            for r in range(ratings):
                pupils = share = crowding = zeros(inputs)
                for c in range(classes):
                    own = where(new, entrants[c, r, h], load(pull, c, r, j))
                    others = load(crowd, c, h, j) + load(catchment, 2, c, j)
                    itself = own * load(catchment, 1, c, j)
                    part = 1 / (itself + others)
                    drawn = own * load(catchment, 0, c, j) * part
                    store(drawn, inputs, h, c, r, j)
                    pupils += drawn
                    share += drawn * (itself * part)
                    crowding += drawn * others
                store(pupils, enrolment, h, r, j)
                each = 1 / pupils
                for c in range(classes):
                    store(load(inputs, h, c, r, j) * each, inputs, h, c, r, j)
                cost = where(new, entrants[classes, r, h], load(pull, classes, r, j))
                store(share * each, inputs, h, classes, r, j)
                store(log(crowding * each), inputs, h, classes + 1, r, j)
                store(cost, inputs, h, classes + 2, r, j)
                store(cost - allowance, inputs, h, classes + 3, r, j)
                store(add_ons[r], inputs, h, classes + 4, r, j)
                store(1.0 if r >= ratings // 2 else 0.0, inputs, h, classes + 5, r, j)


@bare_kernel
def fill_basis(
    inputs: Floats, hidden: Floats, weights: Floats, level: float, enrolment: Floats,
    fixed: Floats, trait: Floats, lasting: Floats, sums: Floats, out: Floats,
) -> None:  # fmt: skip
    """The value basis (J, E, R, B), summed over E runs of draws: see `ProfitNetwork.basis`.

    Log profit for each child is ``level`` plus ``weights`` times the last ``hidden`` layer.
    ``sums`` (R, B, LANES) holds some players' basis on the way.
    """
    players, runs, ratings, width = out.shape
    draws, crowding = len(inputs) // runs, inputs.shape[1] + CROWDING
    varying = ratings + 7 + 2 * len(fixed)  # The first column whose modifier differs by draw.
    for j in range(0, players, LANES):
        for run in range(runs):
            for r in range(ratings):
                for b in range(width):
                    store(0.0, sums, r, b, 0)
                profits = once = twice = four_times = traits = zeros(sums)
                for h in range(run * draws, (run + 1) * draws):
                    logs = zeros(sums) + level
                    for unit in range(len(weights)):
                        logs += weights[unit] * load(hidden, h, unit, r, j)
                    profit = load(enrolment, h, r, j) * exp(logs)
                    bent = exp(-0.5 * profit)
                    steep = bent * bent
                    profits, once, twice = profits + profit, once + bent, twice + steep
                    four_times, traits = four_times + steep * steep, traits + load(trait, h, j)
                    for m in range(1 + len(weights)):
                        b = varying + 2 * m
                        by = load(hidden, h, m - 1, r, j) if m else load(inputs, h, crowding, r, j)
                        store(load(sums, r, b, 0) + by * bent, sums, r, b, 0)
                        store(load(sums, r, b + 1, 0) + by * profit, sums, r, b + 1, 0)
                store(draws, sums, r, 0, 0)
                store(profits, sums, r, 1, 0)
                store(once, sums, r, 2, 0)
                store(twice, sums, r, 3, 0)
                store(four_times, sums, r, 4, 0)
                store(traits, sums, r, ratings + 6, 0)
                for m in range(len(fixed)):
                    store(load(fixed, m, r, j) * once, sums, r, ratings + 7 + 2 * m, 0)
                    store(load(fixed, m, r, j) * profits, sums, r, ratings + 8 + 2 * m, 0)
                for t in range(len(lasting)):
                    store(draws * load(lasting, t, j), sums, r, width - len(lasting) + t, 0)
            for r in range(ratings):
                for shift in range(1, ratings):
                    store(load(sums, (r - shift) % ratings, 1, 0), sums, r, 4 + shift, 0)
                for power in range(2):
                    store(load(sums, ratings - 1, 2 + power, 0), sums, r, ratings + 4 + power, 0)
            for lane in range(min(LANES, players - j)):
                for r in range(ratings):
                    for b in range(width):
                        out[np.uintp(j + lane), run, r, b] = sums[r, b, lane]
