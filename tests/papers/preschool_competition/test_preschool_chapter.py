from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from edumarkets import InputError
from edumarkets.papers import preschool_competition as paper
from edumarkets.papers.dataset import write_dataset
from edumarkets.papers.preschool_competition import (
    accounts,
    assumptions,
    costs,
    game,
    model,
    policies,
    recovery,
    small_market,
)
from edumarkets.papers.preschool_competition.exhibits.implications import implications
from edumarkets.papers.preschool_competition.exhibits.scorecard import scorecard
from edumarkets.papers.preschool_competition.panel import centre_years
from edumarkets.papers.published import published
from edumarkets.papers.specification import specification

FEW = ["Erie", "York"]


@pytest.fixture(scope="module")
def twin():
    return paper.load("small", 0)


@pytest.fixture(scope="module")
def static(twin):
    return model.estimate(twin.tables)


@pytest.fixture(scope="module")
def dynamic(twin, static):
    markets = game.choose_markets(twin.tables)
    return game.estimate(twin.tables, static, markets, **game.PRECISION["small"])


@pytest.fixture(scope="module")
def paths(twin, static, dynamic):
    options = policies.environments(twin.tables)
    return policies.all_paths(twin.tables, static, dynamic.params, FEW, options, runs=3)


def misses(fit, twin):
    return ((fit.params - twin.truth["params"]) / fit.std_errors).dropna().abs()


def test_the_published_markets_add_up_to_the_papers_totals():
    markets = published(assumptions.CHAPTER, "table-e3")
    assert (len(markets), markets["Block groups"].sum()) == (39, 9184)
    assert markets.filter(like="STAR").to_numpy().sum() == 3224


def test_small_shocks_give_the_planted_values_and_a_wrong_model_does_not():
    quiet = {"demand_shock_sd": 1e-3, "cost_shock_sd": 0.01, "private_share_sd": 5e-4}
    quiet |= {"survey_error": 1e-3, "volunteers": 1.0, "missed_reports": 0.0}
    twin = recovery.quick_twin(0, assumptions.Assumptions(**quiet))

    def estimate(tables):
        fit = model.joint_gmm(tables, model.OPTIONAL_TASTES, model.COST_TERMS, 10).fit
        return fit.params / twin.truth["params"] - 1

    assert estimate(twin.tables)[[*recovery.KEY, "College", "Cost: log_age"]].abs().max() < 0.01
    no_add_ons = twin["add_ons"].assign(star2=0.0, star3=0.0, star4=0.0)
    assert estimate({**twin.tables, "add_ons": no_add_ons})["Cost: STAR 4"] < -0.1


def test_a_monte_carlo_trial_covers_the_truth():
    table = recovery.trial(0)
    assert table.columns.tolist() == ["truth", "estimate", "std_error"]
    assert (abs(table["estimate"] - table["truth"]) < 2.5 * table["std_error"]).all()


def test_tables_4_to_6_are_recovered_from_neutral_values(twin, static, dynamic):
    assert static.fit.converged and dynamic.converged
    assert (misses(static.fit, twin) < 2.5).mean() >= 0.9
    in_table_6 = published(assumptions.CHAPTER, "table-6").index
    assert (misses(dynamic, twin)[in_table_6] < 2.5).mean() >= 0.9
    assert (misses(dynamic, twin)[["Downgrade", "Exit × income", "Upgrade × income"]] < 2.5).all()
    assert dynamic.std_errors["Fixed cost"] < 0.06


def test_a_game_of_short_sighted_centres_misses_the_costs(twin, static, dynamic):
    wrong = game.estimate(twin.tables, static, game.choose_markets(twin.tables), 0.6, 4, 1, 0)
    assert misses(replace(dynamic, params=wrong.params), twin).max() > 5


def test_errors_include_the_spread_between_networks(twin, static):
    exact_profits = replace(static, profit_error=0.0)
    one, two = (game.estimate(twin.tables, exact_profits, FEW, 0.9, 4, n, 0) for n in (1, 2))
    assert one.std_errors.to_numpy() == pytest.approx(one.inner_errors.to_numpy())
    assert (two.std_errors > two.inner_errors).all()


def test_estimated_costs_make_the_observed_prices_an_equilibrium(twin, static):
    rules = policies.environments(twin.tables)["Pennsylvania"].subsidy
    totals = policies.short_run(twin.tables, static, FEW, [rules]).iloc[0]
    seen = static.panel.query("year == 2018 and market in @FEW")
    assert totals["list prices"] == pytest.approx(seen["price"].sum(), rel=1e-6)
    assert accounts.enrolled(totals) == pytest.approx(seen["filled"].sum(), rel=1e-6)
    implied = implications(twin.tables, static).panel
    assert (implied["elasticity"] < 0).all() and implied["regret"].max() < 0.02


def test_the_approximate_game_is_close_to_the_exact_one(twin, static):
    options = policies.environments(twin.tables)
    tested = {name: options[name] for name in ("No policy", "Large add-on", "Start-up grants")}
    both = small_market.compare(twin.tables, static, twin.truth["params"], "Erie", tested, 3)
    assert (both.chances["exact"] - both.chances["approximate"]).abs().mean() < 0.01
    effects = both.outcomes["Children"].unstack()
    effects = effects.drop("No policy") - effects.loc["No policy"]
    assert effects["approximate"].to_numpy() == pytest.approx(effects["exact"], rel=0.1)


def test_each_policy_moves_what_it_pays_for(paths):
    table, errors = accounts.table_7(paths)
    gain = table - table.loc["Pennsylvania"]
    assert table["Extra in high quality"].iloc[:4].is_monotonic_increasing
    assert gain.at["Demand expansion", "Extra children"] > 5 * errors["Extra children"].max()
    assert (table["Grants ($m)"] > 0).tolist() == [False] * 5 + [True]
    final = {name: path.totals.xs(2017, level="year").mean() for name, path in paths.items()}
    assert final["Start-up grants"]["STAR 1"] > 1.3 * final["Pennsylvania"]["STAR 1"]
    assert not paths["No policy"].totals[["add-ons", "subsidies", "grants"]].round(6).any(axis=None)


def test_entry_does_not_feed_on_itself_beyond_the_grid(twin, static, dynamic):
    options, markets = policies.environments(twin.tables), game.choose_markets(twin.tables)

    def centres(name, seed):
        profit = game.competition(twin.tables, static, markets, options[name].subsidy)
        return dynamic.solve(profit=profit, seed=seed).simulate(1).tidy()["providers"].iloc[-1]

    # With a free weight on crowding, some seeds gave twice the centres of others.
    for name in ("Medium add-on", "Demand expansion"):
        assert centres(name, 0) == pytest.approx(centres(name, 1), rel=0.15)


def test_levers_change_outcomes_and_estimate_nothing(twin, static, dynamic, paths, monkeypatch):
    monkeypatch.setattr(model, "joint_gmm", None)
    monkeypatch.setattr("edumarkets.markets.dynamics.fit.estimate_game", None)
    assert model.estimate(twin.tables).fit.params.equals(static.fit.params)
    usual, moved = (policies.environments(twin.tables, *x) for x in ((), (5.0, 3.0, 0.0, 0.5)))
    assert [name for name in usual if usual[name] != moved[name]] == [*usual][-3:]
    before, after = (accounts.short_run(twin.tables, static, FEW, x) for x in (usual, moved))
    assert (after - before).at["Large add-on", "Extra in high quality"] > 10
    assert (after - before).at["Demand expansion", "Surplus, low ($m)"] > 0.1

    def centres(name, policy, **options):
        path = policies.long_run(
            twin.tables, static, dynamic.params, FEW, policy, runs=3, **options
        )
        return path.totals["STAR 1"].sum() / paths[name].totals["STAR 1"].sum()

    assert centres("Start-up grants", moved["Start-up grants"]) < 0.9
    assert abs(centres("Pennsylvania", usual["Pennsylvania"], discount=0.8) - 1) > 0.1
    # Over three seeds, since one's draws of rivals move the ratio by a point either way.
    few, many = (
        sum(centres("Pennsylvania", usual["Pennsylvania"], draws=draws, seed=s) for s in range(3))
        for draws in (8, 32)
    )
    assert 0 < abs(many / few - 1) < 0.03


@pytest.mark.filterwarnings("ignore:Too few clusters")
def test_an_edit_to_the_specification_reaches_the_policy_tables(
    twin, static, edited_page, monkeypatch
):
    usual = specification("preschool_competition", size="small")["game"]
    assert usual["costs"] == costs.TERMS and usual.items() >= game.LAYOUT.items()
    options = dict([*policies.environments(twin.tables).items()][::4])
    monkeypatch.setattr(policies, "environments", lambda *_: options)
    monkeypatch.setattr(accounts, "policy_grid", lambda *_: None)
    monkeypatch.setattr("edumarkets.report.page.Page.explorer", lambda *_, **__: None)
    monkeypatch.setattr("edumarkets.report.page.Page.figure", lambda *_, **__: None)
    edit = '"Upgrade 1 to 4": "rating == 1 and next_rating == 4",', ""
    found = []
    for change in (("", ""), edit):
        page = edited_page(
            "preschool_competition/policy", "effects, errors =", change, size="small", markets=FEW
        )
        found.append(page["effects"].at["Large add-on", "$ a centre"])
    assert "Upgrade 1 to 4" not in page["dynamic"].params
    # With the edit unread, the second run would repeat the first exactly.
    assert found[1] != pytest.approx(found[0], rel=1e-4)


def test_the_scorecard_holds_every_published_number(twin, static, dynamic, paths):
    card = scorecard(twin, static, dynamic, paths)
    assert (card["role"] == "recovered").sum() == 11 + 6 + 13
    text = published(assumptions.CHAPTER, "text").index
    inputs = text[text.str.match("Example (income|co-payment|allowance)|STAR 4 add-on")]
    # Six markets may hold no centre of the least educated quarter five years after STAR 4.
    left_out = set(text) - set(card["quantity"]) - set(inputs)
    assert left_out <= {"Price five years after STAR 4, least educated quarter"}
    errata = set(card.loc[card["verdict"] == "erratum", "quantity"])
    assert {"Shock scale", "Extra children from the demand expansion"} <= errata
    assert "Entry cost" not in errata
    assert card.loc[card["verdict"].isin(["misses", "erratum"]), "note"].all()


def test_potential_entrants_are_twice_the_most_entries(twin, static):
    tables = {name: table for name, table in twin.tables.items() if name != "entrants"}
    waiting = game.potential_entrants(tables, static.panel).query("market == 'Erie'")
    opened = static.panel.query("market == 'Erie'").groupby("centre_id")["year"].min()
    entries = (opened[opened > 2010] - 1).value_counts()
    assert (waiting["year"].value_counts().add(entries, fill_value=0) == 2 * entries.max()).all()


def test_an_export_reads_back_the_same(twin, tmp_path):
    write_dataset(twin, paper.SCHEMA, assumptions.CHAPTER, tmp_path)
    for name, table in paper.load(data=tmp_path).tables.items():
        pd.testing.assert_frame_equal(table, twin[name], check_exact=True)
    panel = twin["panel"]
    for spoilt, message in [
        (panel.drop(columns="price"), r"panel\.csv.*price"),
        (panel.replace({"centre_id": {1: 999_999}}), r"panel\.csv.*row 2.*centres table"),
    ]:
        spoilt.to_csv(tmp_path / "panel.csv", index=False)
        with pytest.raises(InputError, match=message):
            paper.load(data=tmp_path)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("panel", lambda t: t[t["year"] != 2014], "skips a year"),
        ("panel", lambda t: t.assign(private_enrolment=t["enrolment"] + 1), "more private"),
        ("centres", lambda t: t.assign(opened=2015), "before the year in which it opened"),
        ("add_ons", lambda t: t[1:], "add_ons table lacks"),
        ("areas", lambda t: t[t["market"] != "York"], "York.* no row in the areas"),
    ],
)
def test_tables_that_disagree_are_refused(twin, name, spoil, message):
    with pytest.raises(InputError, match=message):
        centre_years({**twin.tables, name: spoil(twin[name])})


def test_thin_data_and_misspelt_names_are_refused(twin):
    with pytest.raises(InputError, match="Only 0 rows"):
        model.estimate({**twin.tables, "panel": twin["panel"].assign(enrolment=np.nan)})
    with pytest.raises(InputError, match="Erie"):
        game.choose_markets(twin.tables, ["Eire"])


def test_one_market_with_no_survey_is_refused_by_name(twin, static):
    tables = {name: table for name, table in twin.tables.items() if name != "survey"}
    market = twin["centres"]["market"].iloc[0]
    tables |= {n: t[t["market"] == market] for n, t in tables.items() if "market" in t}
    tables["panel"] = twin["panel"][twin["panel"]["centre_id"].isin(tables["centres"]["centre_id"])]
    with pytest.raises(InputError, match=r"do not identify.*survey table"):
        model.estimate(tables)
    vague = replace(static.fit, cov=1e6 * static.fit.cov)
    with pytest.raises(InputError, match=r"do not identify 'Travel.*Add more markets"):
        model._require_identified(vague, twin.tables)
