from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from edumarkets.markets.siting.revealed import estimate_tau, pick_chances
from edumarkets.markets.siting.search import Market, Options, Planner
from edumarkets.spatial.reach import Pairs

AREAS, PROVIDERS, DRAWS = 7, 9, 4


def small(seed, upgrade):
    """A planner, and the value of a plan worked out from dense choice probabilities."""
    rng = np.random.default_rng(seed)
    area, provider = np.divmod(np.arange(AREAS * PROVIDERS), PROVIDERS)
    appeal, new = (
        rng.lognormal(-1, 1, (2, AREAS, PROVIDERS)),
        rng.lognormal(0, 1.5, (PROVIDERS, AREAS)),
    )
    high = rng.random((PROVIDERS, DRAWS)) < 0.3
    shocks = np.stack([~high, high], axis=1) * rng.lognormal(size=(PROVIDERS, 1, DRAWS))
    market = Market.of(
        Pairs(area, provider, 0.0 * area, (AREAS, PROVIDERS)), appeal.reshape(2, -1), shocks
    )
    withdrawn = appeal.transpose(0, 2, 1).reshape(2, -1)[: 2 * upgrade]
    options = Options(
        AREAS * np.arange(PROVIDERS + 1),
        np.tile(np.arange(AREAS), PROVIDERS),
        0.0 * area,
        new.ravel(),
        withdrawn,
        shocks,
    )
    weights = rng.random(AREAS)

    def share(picks):
        weight = np.einsum("tcj,jtr->cjr", appeal, shocks)
        if upgrade:
            weight[:, list(picks)] = 0
        added = new[list(picks)].sum(axis=0)[:, None]
        return weights @ (
            ((weight * high).sum(axis=1) + added) / (1 + weight.sum(axis=1) + added)
        ).mean(axis=1)

    return Planner(market, options, weights), lambda picks: share(picks) - share([])


@pytest.mark.parametrize("upgrade", [False, True])
def test_greedy_and_swaps_against_enumeration(upgrade):
    exact = improved = 0
    for seed in range(40):
        planner, value = small(seed, upgrade)
        best = max(map(value, combinations(range(PROVIDERS), 3)))
        greedy = planner.greedy(3)
        swapped = planner.improve(greedy)
        assert planner.gains([0])[1:] == approx(
            [value([0, k]) - value([0]) for k in range(1, PROVIDERS)]
        )
        assert planner.value(greedy) == approx(value(greedy))
        assert 0.9 * best <= value(greedy) <= value(swapped) + 1e-12 <= best + 2e-12
        exact, improved = (
            exact + (value(swapped) > best - 1e-12),
            improved + (set(swapped) != set(greedy)),
        )
    assert exact >= 38 and improved > 0


def test_gross_gain_is_the_sites_own_enrolment():
    planner, _ = small(0, upgrade=False)
    area, _, chance = planner.enrolment([4])
    assert planner.gains(net=False)[4] == approx(planner.weights[area] @ chance)
    assert (planner.gains() < planner.gains(net=False)).all()


def test_tau_is_recovered_from_many_picks():
    rng = np.random.default_rng(0)
    # Scores must be of the order of κ to matter. At a small κ the recursion's penalty on likely
    # areas, log(1 - ψ) / κ, evens the chances out, and many picks then say little about τ.
    svi, need = rng.random(4000), 1000 * rng.uniform(2000, 6000, 4000)
    picked = rng.random(4000) < pick_chances(need, svi, 200, 0.45, 1000.0)
    found = estimate_tau(need, svi, picked, 1000.0)
    assert found.std_error < 0.06 and abs(found.tau - 0.45) < 2.5 * found.std_error
