"""The public call, on a city of schools with three groups, and on San Francisco's lists."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import edumarkets as em
from edumarkets.choice.strategic.values import simulate_lists

TRUTH = {"north": (-0.6, 0.2), "south": (-1.0, 0.5), "east": (-1.4, 0.7)}
MODEL = ("rank ~ miles + C(track):girl", "pupil", "school")
SCHOOLS = np.array([f"S{n:02d}" for n in range(7)])


def city(pupils, miles, share, seed):
    """Seven schools, lists of three, and chances that are the same at every rank."""
    rng, shape = np.random.default_rng(seed), (pupils, 7)
    far, girl, chance = rng.uniform(0, 4, shape), rng.integers(0, 2, pupils), rng.beta(1, 1, shape)
    arts = np.arange(7) < 3
    utility = np.linspace(1.5, 3, 7) + miles * far + 0.5 * girl[:, None] * arts
    ranked = simulate_lists(
        utility, chance[:, None], np.ones(shape, bool), rng.random(pupils) < share,
        np.full(pupils, 3), 1.0, 3, rng, "exact",
    )  # fmt: skip
    rank, (who, place) = np.full(shape, np.nan), np.nonzero(ranked >= 0)
    rank[who, ranked[who, place]] = place + 1
    pupil, school = np.indices(shape).reshape(2, -1)
    return pd.DataFrame(
        {
            **{"pupil": [f"{seed}-{n}" for n in pupil], "school": SCHOOLS[school]},
            **{"rank": rank.ravel(), "miles": far.ravel(), "odds": chance.ravel()},
            **{"girl": girl[pupil], "track": np.where(arts, "arts", "science")[school]},
        }
    )


def test_recovers_each_groups_tastes_and_strategic_share():
    parts = [city(3000, *TRUTH[side], seed).assign(side=side) for seed, side in enumerate(TRUTH)]
    lists = pd.concat(parts).sample(frac=1, random_state=0)
    fit = em.choice.strategic_logit(lists, *MODEL, chance="odds", group="side")
    naive = em.choice.strategic_logit(lists, *MODEL, chance=None, group="side")
    for side, (miles, share) in TRUTH.items():
        own = fit.groups[side]
        planted = {"miles": miles, "C(track)[arts]:girl": 0.5, "C(track)[science]:girl": 0}
        planted |= {"cost of ranking": 1.0, "strategic: Intercept": np.log(share / (1 - share))}
        assert (abs(own.params - pd.Series(planted)) < 3 * own.std_errors).all()
        assert own.classes["strategic"].mean() == pytest.approx(
            expit(own.params.iloc[-1]), abs=1e-3
        )
        assert list(own.effects.index) == list(SCHOOLS)
    assert naive.params["east", "miles"] > -1.4 + 10 * naive.std_errors["east", "miles"]
    assert "tabular" in fit.to_latex() and len(fit.tidy()) == 15


def test_first_choices_of_naive_families_are_a_logit():
    lists = city(500, -1, 0, 0).assign(rank=lambda rows: rows["rank"].where(rows["rank"] == 1))
    ours = em.choice.strategic_logit(lists, "rank ~ miles", "pupil", "school", chance=None)
    plain = em.choice.ranked_logit(lists, "rank ~ miles", "pupil", "school", fixed_effects=True)
    assert ours.params["miles"] == pytest.approx(plain.params["miles"], rel=1e-4)


def test_every_option_has_its_effect():
    lists = city(600, -1, 0.5, 0).assign(later=lambda rows: rows["odds"] / 2)
    lists = lists.assign(ended=lists["girl"], dear=1 * (lists["school"] > "S03"))
    fees = lists[["pupil"]].drop_duplicates().merge(pd.DataFrame({"fee": [0, 1]}), how="cross")
    low = np.random.default_rng(0).random(600).repeat(2)
    fees["probability"] = np.where(fees["fee"], 1 - low, low)

    def fit(formula="rank ~ miles", **options):
        return em.choice.strategic_logit(
            lists, formula, "pupil", "school", **{"chance": "odds"} | options
        )

    base = fit().params["miles"]
    for options in ({"chance": ["odds", "later"]}, {"longest": 5}, {"stopped": "ended"}):
        assert fit(**options).params["miles"] != pytest.approx(base, rel=1e-3)
    assert "strategic: girl" in fit(strategic="girl").params
    assert "dear:fee" in fit("rank ~ miles + dear:fee", hidden=fees).params
    for side, sign in (("more", 1), ("less", -1)):
        assert (
            sign
            * fit("rank ~ miles + miles:type_b", type_b=side, chance=None).params["miles:type_b"]
            > 0
        )


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        ({"odds": 0.5}, "miles", {}, "same in every row"),
        ({"odds": 50}, "miles", {}, "from 0 to 1"),
        ({}, "miles + C(track)", {}, "collinear"),
        ({}, "miles", {"longest": 2}, "more than longest=2"),
        ({}, "miles:type_b", {}, "plain form too"),
        ({}, "miles", {"strategic": "miles"}, "same in all of a chooser's rows"),
        ({}, "miles", {"strategic": "type_b"}, "second type"),
        ({}, "miles", {"hidden": pd.DataFrame({"pupil": []})}, "three columns"),
    ],
)
def test_bad_input_is_named(change, formula, options, message):
    lists = city(100, -1, 0.5, 0).assign(**change)
    with pytest.raises(em.InputError, match=message):
        em.choice.strategic_logit(
            lists, f"rank ~ {formula}", "pupil", "school", chance="odds", **options
        )
