from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import edumarkets as em
from edumarkets.markets.siting.revealed import estimate_tau, pick_chances

TASTES = {"Intercept": -1.0, "miles": -0.4, "top": 0.8, "top:poor": -0.5}
OPTIONS = {"target": "top", "weights": "worth", "replaces": "old", "radius": 50}


def town(seed):
    """Seven areas, eight providers, and as candidates four new sites and four upgrades."""
    rng = np.random.default_rng(seed)

    def places(count):
        return pd.DataFrame(
            {"lat": rng.uniform(40, 40.1, count), "lon": rng.uniform(-75.1, -75, count)}
        )

    areas = places(7).assign(children=rng.integers(20, 200, 7), poor=rng.random(7))
    providers = places(8).assign(top=[0] * 5 + [1] * 3, seats=rng.integers(5, 70, 8))
    candidates = pd.concat([places(4).assign(seats=40), providers[:4].assign(old=range(4))])
    return areas.assign(worth=rng.random(7)), providers, candidates.assign(top=1).set_axis(range(8))


def by_hand(areas, providers, candidates, picks, limited, draws=None):
    """Weighted top enrolment and surplus, by turning families away until all fit."""
    opened = candidates.loc[list(picks)]
    kept = providers.drop(opened["old"].dropna())
    sites, homes = pd.concat([kept, opened]), areas[["lat", "lon", "poor"]].to_numpy().T[..., None]
    top, seats = sites["top"].to_numpy(), sites["seats"].to_numpy()
    miles = em.spatial.great_circle(*homes[:2], sites["lat"].to_numpy(), sites["lon"].to_numpy())
    people, values = areas["children"].to_numpy(), []
    for shock in [np.zeros(len(kept))] if draws is None else draws.loc[kept.index].to_numpy().T:
        appeal = np.exp(-1 - 0.4 * miles + top * (0.8 - 0.5 * homes[2]))
        appeal[:, : len(kept)] *= np.exp(shock)
        while True:
            chances = appeal / (1 + appeal.sum(axis=1, keepdims=True))
            crowding = np.maximum(people @ chances / seats, 1)
            if not limited or crowding.max() < 1 + 1e-10:
                break
            appeal /= crowding
        worth = areas["worth"].to_numpy() * people
        values.append([worth @ chances @ top, worth @ np.log1p(appeal.sum(axis=1))])
    return dict(zip(("enrolment", "surplus"), np.mean(values, axis=0), strict=True))


@pytest.mark.parametrize("goal", ["enrolment", "surplus"])
@pytest.mark.parametrize("seats", [None, "seats"])
def test_plans_against_enumeration(seats, goal):
    for seed in range(3):
        tables = town(seed)
        draws = pd.DataFrame(np.random.default_rng(seed).normal(size=(8, 3))) if seed else None
        plans = [(), *combinations(range(8), 3)]
        value = {plan: by_hand(*tables, plan, seats, draws)[goal] for plan in plans}
        best = max(value, key=value.get)
        options = {"seats": seats, "goal": goal, "draws": draws, **OPTIONS}
        found = {
            search: em.markets.plan_sites(TASTES, *tables, 3, search=search, **options)
            for search in ("greedy", "swaps", "exact")
        }
        for plan in found.values():
            picks = tuple(sorted(plan.sites.index))
            assert plan.weighted_gain == approx(value[picks] - value[()], rel=1e-6)
        assert set(found["exact"].sites.index) == set(found["swaps"].sites.index) == set(best)
        assert found["greedy"].weighted_gain > 0.9 * found["exact"].weighted_gain


def test_seats_bind_and_the_screen_allows_for_refilled_seats():
    areas, providers, candidates = town(0)
    small = candidates.assign(seats=candidates["seats"].where(candidates["old"].notna(), 4))
    plan = em.markets.plan_sites(TASTES, areas, providers, small, 2, seats="seats", **OPTIONS)
    assert (plan.providers.max(axis=1) <= providers["seats"] + 1e-6).all()
    assert np.isclose(plan.providers["before"], providers["seats"]).any()
    everyone = plan.providers["after"].sum() + plan.sites["enrolment"].sum()
    assert everyone == approx(plan.areas["enrolled_after"] @ areas["children"].to_numpy())
    solved = [plan.instead([k]).weighted_gain for k in range(8)]
    assert plan.planner.gains() == approx(solved, rel=0.01)


def test_rules_keep_picks_apart_and_viable():
    tables = town(1)
    free = em.markets.plan_sites(TASTES, *tables, 3, **OPTIONS)
    with pytest.warns(em.DataWarning, match="of 8 sites"):
        spaced = em.markets.plan_sites(TASTES, *tables, 8, apart=3, **OPTIONS)
    lat, lon = tables[2].loc[spaced.sites.index, ["lat", "lon"]].to_numpy().T
    miles = em.spatial.great_circle(lat[:, None], lon[:, None], lat, lon)
    assert len(lat) > 1 and (miles[~np.eye(len(lat), dtype=bool)] > 3).all()
    least = free.sites["gain"].min() + 1
    with pytest.warns(em.DataWarning):
        viable = em.markets.plan_sites(TASTES, *tables, 8, least=least, search="exact", **OPTIONS)
    assert viable.sites["gain"].min() >= least
    assert "Site plan" in repr(free) and "tabular" in free.to_latex()


@pytest.mark.parametrize("outside", [None, "home"])
def test_a_fitted_logit_gives_its_own_predictions(outside):
    areas, providers, candidates = town(2)
    providers["provider_id"], new = (
        list("abcdefgh"),
        candidates[:4].assign(provider_id=list("wxyz")),
    )

    def long(sites):
        pairs = em.spatial.choice_sets(areas, sites, 50).merge(sites[["provider_id", "top"]])
        return pairs.join(areas[["poor", "children"]], on="area_id")

    data = long(providers).assign(home=30)
    data["pupils"] = np.random.default_rng(0).poisson(40 * np.exp(-0.3 * data["distance"]))
    fit = em.choice.logit(
        data,
        "pupils ~ np.log1p(distance) + top:poor",
        chooser="area_id",
        alternative="provider_id",
        fixed_effects=True,
        counts=True,
        outside=outside,
    )
    options = {"distance": "distance", "target": "top", "radius": 50, "unseen": 0.3}
    plan = em.markets.plan_sites(fit, areas, providers, new, 1, **options)
    (pick,) = plan.sites.index
    after = long(pd.concat([providers, new[new["provider_id"] == pick]]))
    pupils = after["children"] * fit.predict(data=after, unseen=0.3)
    assert plan.sites.at[pick, "enrolment"] == approx(pupils[after["provider_id"] == pick].sum())
    costs = long(pd.concat([providers, new])).rename(columns={"distance": "cost"})
    by_costs = em.markets.plan_sites(fit, areas, providers, new, 1, costs=costs, **options)
    assert by_costs.gain == approx(plan.gain)
    assert em.markets.plan_sites(
        fit, areas, providers, new, 1, spread="poor", **options
    ).gain != approx(plan.gain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fit": {"km": -1.0}}, "distance="),
        ({"fit": {"miles": -1.0, "fee": 1.0}}, "'fee', which is in neither"),
        ({"seats": "old"}, "No column 'old' in providers"),
        ({"radius": 0.001}, "No candidate is within"),
        ({"candidates": town(0)[2].assign(old=99)}, "Unknown provider"),
        ({"areas": town(0)[0].assign(children=np.nan)}, "'children' is missing in row"),
    ],
)
def test_bad_input_is_named(change, message):
    given = dict(zip(("areas", "providers", "candidates"), town(0), strict=True), fit=TASTES)
    with pytest.raises(em.InputError, match=message):
        em.markets.plan_sites(**given | OPTIONS | change)


def test_tau_is_recovered_from_many_picks():
    rng = np.random.default_rng(0)
    # Scores must be of the order of κ to matter. At a small κ the recursion's penalty on likely
    # areas, log(1 - ψ) / κ, evens the chances out, and many picks then say little about τ.
    svi, need = rng.random(4000), 1000 * rng.uniform(2000, 6000, 4000)
    picked = rng.random(4000) < pick_chances(need, svi, 200, 0.45, 1000.0)
    found = estimate_tau(need, svi, picked, 1000.0)
    assert found.std_error < 0.06 and abs(found.tau - 0.45) < 2.5 * found.std_error
