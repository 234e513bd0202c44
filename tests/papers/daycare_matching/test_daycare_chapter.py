from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from edumarkets import InputError
from edumarkets.choice.strategic.values import STOP
from edumarkets.numerics.seeds import generator
from edumarkets.papers import daycare_matching
from edumarkets.papers.dataset import write_dataset
from edumarkets.papers.daycare_matching import (
    acceptance,
    model,
    policies,
    real_lists,
    recovery,
    small_market,
)
from edumarkets.papers.daycare_matching import twin as twins
from edumarkets.papers.daycare_matching.city import build
from edumarkets.papers.daycare_matching.exhibits import scorecard
from edumarkets.papers.daycare_matching.simulation import Draw, Policy, Setting, simulate
from edumarkets.papers.published import printed_places
from edumarkets.report.scorecard import Scorecard
from edumarkets.tables.folders import check_frames


@pytest.fixture(scope="module")
def twin():
    return daycare_matching.load("small", 0)


@pytest.fixture(scope="module")
def city(twin):
    return build(twin.tables)


@pytest.fixture(scope="module")
def fit(twin, city):
    return policies.with_params(model.fit(city), twin.truth["preferences"])


def test_the_ccp_form_is_exact_and_the_approximation_close():
    errors = small_market.shortcut_errors(small_market.simulate(500, 0.5, 0))
    assert errors.iloc[0].max() < 1e-12
    assert errors.iloc[1]["mean error in value"] < 0.03


def test_the_mixture_recovers_what_a_naive_fit_misses():
    table = small_market.compare(20_000, 0.5, 0)
    assert (abs(table["mixture"] - table["planted"]) < 2.5 * table["mixture se"]).all()
    assert table.at["share strategic", "mixture se"] < 0.01
    assert (table["all naive"] / table["planted"]).max() < 0.7
    assert recovery.trial(0).columns.tolist() == ["truth", "estimate", "std_error"]


def test_the_twins_parameters_are_recovered(twin, city, fit):
    card = scorecard.scorecard(twin, city, fit, {})
    assert (card.loc[card["role"] == "recovered", "verdict"] == "holds").mean() > 0.9
    errata = card[card["verdict"] == "erratum"]
    assert "text: cost of free care" in set(errata["quantity"])
    assert "text: KTTC gain" not in set(errata["quantity"])


def test_an_export_reads_back_the_same(twin, tmp_path):
    write_dataset(twin, daycare_matching.SCHEMA, "daycare_matching", tmp_path)
    for name, table in daycare_matching.load(data=tmp_path).tables.items():
        pd.testing.assert_frame_equal(table, twin[name], check_exact=True)


def test_marginal_effects_equal_changed_chances(city, fit):
    known, family, rank = acceptance.variables(city), *np.nonzero(city.ranked >= 0)
    cell = family, np.minimum(rank, 5), city.ranked[family, rank]
    on, off = (
        acceptance.chances(city, fit.offers.params, {**known, "sibling": np.full((1, 1), value)})
        for value in (1.0, 0.0)
    )
    ours = acceptance.marginal_effects(city, fit.offers)["disadvantaged"].at["sibling", "estimate"]
    assert ours == pytest.approx((on - off)[cell][city.group[family] == 1].mean())


def test_a_ranks_effect_leaves_the_other_ranks_as_they_are(city, fit):
    params = fit.offers.params
    family = np.nonzero(city.ranked >= 0)[0]
    mine = city.group[family] == 0
    x = acceptance.design(city, list(params.index[:-1]))[mine]
    exposure = city.traits["weeks left"].to_numpy()[family[mine]] ** np.exp(params.iloc[-1])
    on, off = (np.exp(x.assign(**{"rank 2": v}) @ params[:-1]) * exposure for v in (1, 0))
    ours = acceptance.marginal_effects(city, fit.offers)["advantaged"].at["rank 2", "estimate"]
    assert ours == pytest.approx((np.exp(-off) - np.exp(-on)).mean())


def test_the_twin_of_the_papers_size_meets_its_descriptive_tables():
    twin = twins.simulate("paper", 0)
    twin = replace(twin, tables=check_frames(twin.tables, daycare_matching.SCHEMA))
    card = Scorecard(printed_places("daycare_matching"))
    scorecard.add_descriptions(card, twin, build(twin.tables))
    tuned = card.frame().query("role == 'calibrated'")
    assert {"Gini", "advantaged first: km to centre"} <= set(tuned["quantity"])
    assert tuned["verdict"].eq("holds").mean() >= 0.95


def test_the_papers_rule_stops_exactly_the_lists_of_those_left_without_care(twin):
    city = model.city_of(twin.tables, "unplaced")
    left = city.families["nursery_id"].isna() & (city.families["childminder"] == 0)
    assert ((city.ranked == STOP).any(axis=1) == left).all()
    with pytest.raises(InputError, match="Did you mean 'unplaced'"):
        model.city_of(twin.tables, "unplace")


@pytest.mark.filterwarnings("error::edumarkets.ConvergenceWarning")
def test_a_climb_that_circles_with_its_ccps_settles():
    # In this sample, full steps swing ever wider along the term for a dozen single parents.
    table = recovery.lists_trial(int(generator(0, "monte carlo", 98).integers(2**31))).iloc[:7]
    assert (abs(table["estimate"] - table["truth"]) < 4 * table["std_error"]).all()


def test_a_taste_for_free_seats_passes_for_strategy():
    found = small_market.with_leaks(3000, 0.1, (0.0, 0.75), 0)
    kept, broken = (found["estimate"] - found["truth"]) / found["std_error"]
    assert abs(kept) < 3 < broken


def test_those_who_gain_by_a_lie_under_boston_are_those_found_by_trying():
    rng, seats = np.random.default_rng(0), pd.Series(4, range(4))
    lists = pd.DataFrame(
        [
            (i, j, r + 1)
            for i in range(20)
            for r, j in enumerate(np.argsort(rng.gumbel(size=4) + np.arange(4))[:3])
        ],
        columns=["applicant", "course", "rank"],
    ).assign(priority=rng.permutation(60))
    honest, gainers = real_lists.rank_obtained(lists, seats, "boston"), set()
    for row in lists[lists["rank"] < lists["applicant"].map(honest)].itertuples():
        lie = lists.assign(rank=lists["rank"].mask(lists.index == row.Index, 0))
        if real_lists.rank_obtained(lie, seats, "boston")[row.applicant] == 0:
            gainers.add(row.applicant)
    assert real_lists.gains_by_lying(lists, seats, honest) == len(gainers) > 0


def test_seats_are_carried_forward(city, fit):
    setting = Setting(city, fit)
    nursery = simulate(setting, Draw(setting, 0, 0), Policy()).nursery
    for t in range(20):
        at = nursery[:, None] == np.arange(45)
        here = at * ((setting.period <= t) & (t < setting.leaves))[:, None]
        new = (at * (setting.period == t)[:, None]).T @ setting.needs
        assert (here.T @ setting.needs <= setting.capacity[t, :, None])[new > 0].all()
    assert 0.4 < (nursery >= 0)[setting.reported].mean() < 0.9


def test_every_lever_moves_its_outcome(city, fit):
    levers = {
        "base": Policy(),
        "kda": Policy("kda"),
        "early": Policy(priority="time_left"),
        "quota": Policy(quota=0.4),
        "intake": Policy(quota=0.4, quota_of="intake"),
        "chances": Policy("kda", "acceptance"),
        "waits": Policy("kda", "waits"),
        "seats": Policy(extra_seats=0.3),
        "free": Policy(prices="free"),
    }
    table = policies.compare(city, fit, levers, runs=2)
    change = table.sub(table["base"], axis=0)
    assert change.at["envy", "kda"] < -0.2
    assert abs(table.at["parental benefit", "early"]) > 0
    assert (
        change.at["unmatched: disadvantaged", "quota"]
        < 0
        < change.at["unmatched: advantaged", "quota"]
    )
    assert change.at["unmatched: disadvantaged", "intake"] < 0
    assert table.at["Gini", "intake"] != table.at["Gini", "quota"]
    assert table.at["Gini", "waits"] < table.at["Gini", "chances"]
    assert change.at["unmatched", "seats"] < -0.05
    assert table.at["public cost", "free"] > 1 and table.at["parental benefit", "free"] > 1


def test_a_weak_price_coefficient_is_replaced_and_reported(fit):
    own = fit.groups["advantaged"]
    weak = replace(fit, groups={**fit.groups, "advantaged": replace(own, cov=own.cov * 1e4)})
    usable, borrowed = policies.with_usable_scale(weak)
    assert "advantaged" in borrowed
    assert usable.tastes.params[0]["income-based × price"] == pytest.approx(-1 / 12.731)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("applications", lambda t: t.assign(rank=t["rank"] + 1), "skips a rank"),
        ("applications", lambda t: t.assign(nursery_id=1), "twice"),
        ("options", lambda t: t[t["nursery_id"] != 1], "no row in options"),
        ("families", lambda t: t.assign(start=t["applied"]), "not after"),
        ("families", lambda t: t.assign(disadvantaged=0), "both groups"),
        ("rolls", lambda t: t[t["month"] != "2015-03-01"], "lacks 2015-03"),
    ],
)
def test_tables_that_disagree_are_refused(twin, name, spoil, message):
    with pytest.raises(InputError, match=message):
        build({**twin.tables, name: spoil(twin[name])})
