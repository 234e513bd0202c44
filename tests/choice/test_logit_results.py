"""What a fitted logit answers, on made-up data and on two cities' files."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import edumarkets as em
from edumarkets.choice.individual.sweep import Choices
from edumarkets.numerics import compiled
from edumarkets.numerics.arrays import offsets

MODEL = ("chosen ~ miles + size", "family", "kind")


@pytest.fixture(scope="module")
def long():
    rng = np.random.default_rng(0)
    long = pd.DataFrame(
        {"family": np.repeat(range(400), 3), "kind": ["home", "centre", "nanny"] * 400}
    )
    long = long.assign(miles=rng.uniform(0.2, 3, 1200), size=rng.normal(size=1200))
    long["income"] = np.repeat(rng.normal(size=400), 3)
    utility = long["size"] / 2 - long["miles"] + rng.gumbel(size=1200)
    rank = utility.groupby(long["family"]).rank(ascending=False)
    return long.assign(rank=rank, chosen=1 * (rank == 1))


@pytest.mark.parametrize(
    "options", [{}, {"fixed_effects": True}, {"fixed_effects": True, "errors": "robust"}]
)
def test_compiled_loops_equal_numpy(long, monkeypatch, options):
    ragged = long[(long.index % 7 > 0) | (long["chosen"] == 1)]
    plain = em.choice.logit(ragged, *MODEL, **options).table
    monkeypatch.setattr(compiled, "WORTH_COMPILING", 0)
    pd.testing.assert_frame_equal(
        em.choice.logit(ragged, *MODEL, **options).table, plain, rtol=1e-9
    )


def test_neighbours_with_the_same_options_share_their_work(monkeypatch):
    rng = np.random.default_rng(0)
    # Some sets are as long as the one before and differ from it, even if only in the last place.
    sets = [[0, 1, 2], [0, 1, 3], [4, 2, 1], [3, 5], list(range(11))]
    listed = [own for own in sets for _ in range(rng.integers(3, 7))]
    starts, effect = offsets(np.array([len(own) for own in listed])), np.concatenate(listed)
    choices = Choices([], starts, starts[:-1], rng.random(len(listed)), effect)
    p, vectors = rng.random(len(effect)), rng.normal(size=(3, 11))
    plain = choices.overlap(p, vectors)
    monkeypatch.setattr(compiled, "WORTH_COMPILING", 0)
    np.testing.assert_allclose(choices.overlap(p, vectors), plain, rtol=1e-12)
    assert len(choices._runs) == len(sets) + 1


def test_a_choosers_trait_gets_a_base(long):
    fit = em.choice.logit(long, "chosen ~ miles + income:C(kind)", *MODEL[1:], fixed_effects=True)
    spelt = long.assign(**{k: long["income"] * (long["kind"] == k) for k in ("home", "nanny")})
    same = em.choice.logit(spelt, "chosen ~ miles + home + nanny", *MODEL[1:], fixed_effects=True)
    assert list(fit.params) == approx(list(same.params))


def test_predictions_keep_the_order_and_reach_new_data(long):
    stacked = pd.concat([part.reset_index(drop=True) for _, part in long.groupby("kind")])
    fit = em.choice.logit(stacked, *MODEL, fixed_effects=True)
    assert fit.predict().index.equals(stacked.index)
    assert np.bincount(stacked["family"], fit.predict()) == approx(1)
    new = long.drop(columns="chosen").assign(family=long["family"] + 1000)[::-1]
    pull = np.exp(new[["miles", "size"]] @ fit.params + new["kind"].map(fit.effects))
    by_hand = pull / pull.groupby(new["family"]).transform("sum")
    pd.testing.assert_series_equal(fit.predict(data=new), by_hand, check_names=False)
    assert list(fit.utility(new)) == approx(list(np.log(pull)))
    opened = new.replace({"kind": {"home": "creche"}})
    with pytest.raises(em.InputError, match="no effect for kind 'creche'"):
        fit.predict(data=opened)
    assert fit.shares(data=opened, unseen=fit.effects["home"])["creche"] == approx(
        fit.shares()["home"]
    )
    with pytest.raises(em.InputError, match=r"predict\(data="):
        fit.predict(new)


def test_a_change_that_matches_no_row_is_named(long):
    fit = em.choice.logit(long, *MODEL)
    with pytest.raises(em.InputError, match="'centre' match no row"):
        fit.shares(change=pd.Series({"centre": 2.0}))
    with pytest.raises(em.InputError, match="indexed by 'family'"):
        fit.shares(change=long.groupby("family")["size"].mean())


def test_elasticities_surplus_and_willingness(long):
    fit = em.choice.logit(long, "chosen ~ miles + I(miles**2) + size", *MODEL[1:])
    further = long.assign(miles=long["miles"] * np.where(long["kind"] == "home", 1 + 1e-6, 1))
    rise = np.log(fit.shares(data=further) / fit.shares()) / 1e-6
    assert list(fit.elasticities("miles")["home"]) == approx(list(rise), rel=1e-4)
    plain = em.choice.logit(long, *MODEL)
    loss = plain.surplus("miles") - plain.surplus(
        "miles", data=long.assign(miles=long["miles"] + 2)
    )
    assert loss.to_numpy() == approx(2)
    (miles, size), cov = plain.params, plain.cov.to_numpy()
    slope, worth = np.array([size / miles**2, -1 / miles]), plain.willingness_to_travel("miles")
    assert list(worth.loc["size"])[:2] == approx([-size / miles, np.sqrt(slope @ cov @ slope)])


def test_weights_of_zero_are_counted_and_their_scale_changes_no_estimate(long):
    weighted = long.assign(w=1e-12 * (long["family"] >= 100))
    fit, kept = em.choice.logit(weighted, *MODEL, weights="w"), em.choice.logit(long[300:], *MODEL)
    assert fit.nobs == 900 and list(fit.params) == approx(list(kept.params))


def test_ties_for_last_are_unranked_and_gaps_are_flagged(long):
    def fit(rank):
        return em.choice.ranked_logit(long.assign(rank=rank), "rank ~ miles", *MODEL[1:]).params

    assert fit(long["rank"].clip(upper=2)).equals(fit(long["rank"].where(long["rank"] < 2)))
    with pytest.warns(em.DataWarning, match="Ranks are skipped by 400"):
        fit(long["rank"].where(long["rank"] != 2))


def test_suppressed_counts():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(np.indices((40, 25)).reshape(2, -1).T, columns=["area", "school"])
    cells = cells.assign(miles=rng.uniform(0, 6, 1000), w=1 + cells["area"] % 2)
    cells["pupils"] = rng.poisson(np.exp(4 + cells["school"] / 25 - 0.8 * cells["miles"]))
    cells["private"] = rng.poisson(30, 40)[cells["area"]]

    def fit(table, **options):
        return em.choice.logit(
            table, "pupils ~ miles", "area", "school", fixed_effects=True, **options
        )

    for options in ({}, {"outside": "private"}, {"weights": "w"}):
        whole, plain = fit(cells, suppressed=(1, 9), **options), fit(cells, counts=True, **options)
        pd.testing.assert_frame_equal(whole.table, plain.table, rtol=1e-6)
        pd.testing.assert_series_equal(whole.effects, plain.effects, atol=1e-6)
    hidden = fit(
        cells.assign(pupils=cells["pupils"].mask(cells["pupils"].between(1, 9))), suppressed=(1, 9)
    )
    assert hidden.params["miles"] == approx(-0.8, abs=3 * hidden.std_errors["miles"])
    assert hidden.counts["expected"].sum() == approx(cells["pupils"].sum(), rel=0.01)


def test_the_cost_of_a_mile_in_washington(shared):
    from edumarkets.papers.charter_entry import tool

    names = ["students_by_cluster_and_school.csv", "school_chooser_schools.json"]
    names += ["neighborhood-clusters.geojson", "CenPop2010_Mean_BG11.txt"]
    with pytest.warns(em.DataWarning):
        cells = tool.read(*(shared("real/dc") / name for name in names), road=1.0).cells
    fit = em.choice.logit(
        cells.replace({"pupils": {-1: np.nan}}), "pupils ~ miles:C(charter)", "home", "school",
        fixed_effects=True, suppressed=(1, 9),
    )  # fmt: skip
    assert list(fit.params) == approx([-1.09, -0.64], abs=0.005)


@pytest.fixture(scope="module")
def san_francisco(shared):
    """The first three distinct schools on each list, among those that made offers."""
    folder = shared("real/san_francisco")
    names = ("rankings.csv.gz", "applicants.csv", "schools.csv", "zips.csv")
    lists, children, schools, zips = (pd.read_csv(folder / name) for name in names)
    children = children.dropna(subset=["zip", "assigned"]).merge(zips[["zip", "lat", "lon"]])
    schools = schools[schools["round1_offers"] > 0]
    lists = lists.sort_values("rank").drop_duplicates(["applicant", "school"])
    lists["rank"] = lists.groupby("applicant").cumcount() + 1
    pairs = children.merge(schools, how="cross", suffixes=("", "_school"))
    pairs["miles"] = em.spatial.great_circle(
        pairs.lat, pairs.lon, pairs.lat_school, pairs.lon_school
    )
    return pairs.merge(lists[lists["rank"] <= 3], how="left")


@pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")
def test_first_choices_and_lists_in_san_francisco(san_francisco):
    pairs, ids = san_francisco.assign(first=san_francisco["rank"] == 1), ("applicant", "school")
    pairs = pairs[pairs.groupby("applicant")["first"].transform("any")]
    first = em.choice.logit(pairs, "first ~ miles", *ids, fixed_effects=True)
    assert list(first.table.iloc[0, :2]) == approx([-1.1480695, 0.0180616], abs=1e-6)
    ranked = em.choice.ranked_logit(pairs, "rank ~ miles", *ids, fixed_effects=True)
    assert ranked.params["miles"] == approx(-1.0867, abs=1e-3)
    # Assumed: a school admits its offers' share of those who name it first, and children from
    # low-score areas surely; a list of fewer than three ended by choice.
    demand = pairs.groupby("school")["first"].transform("sum").clip(lower=1)
    odds = (pairs["round1_offers"] / demand).clip(upper=1).mask(pairs["ctip1"] == "Y", 1.0)
    mixed = em.choice.strategic_logit(pairs.assign(odds=odds), "rank ~ miles", *ids, chance="odds")
    assert mixed.converged and mixed.params["miles"] == approx(ranked.params["miles"], rel=0.2)
