import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.paths import book_root
from edumarkets.report.findings import finding

FIRMS = ["a", "b", "c"]
TRUTH = {"Intercept": -0.9, "stars[2]": 0.5, "rivals": -0.3, "size": 0.4}
TRUTH |= {"enters": 1.5, "upgrades": 2.5, "downgrades": 1.0}
PROFIT, COSTS = "C(stars) + rivals + size", "enters + upgrades + downgrades"


@pytest.fixture(scope="module")
def exact():
    """Three sites and two ratings, solved exactly by other code."""

    def payoff(own):
        now = f"had_{own}"
        rivals = " + ".join(f"(had_{other} > 0)" for other in FIRMS if other != own)
        profit = {"Intercept": "1", "stars[2]": f"{now} == 2", "rivals": rivals, "size": "size"}
        return {name: f"({now} > 0) * ({term})" for name, term in profit.items()} | {
            "enters": f"-({now} == 0 and {own} > 0)",
            "upgrades": f"-(0 < {now} < {own})",
            "downgrades": f"-(0 < {own} < {now})",
        }

    return em.markets.FiniteGame(
        states={"size": [0, 1, 2], **{f"had_{own}": [0, 1, 2] for own in FIRMS}},
        actions={own: [0, 1, 2] for own in FIRMS},
        payoffs={own: payoff(own) for own in FIRMS},
        transitions={"size": "size", **{f"had_{own}": own for own in FIRMS}},
        allowed={own: f"had_{own} > 0 or {own} < 2" for own in FIRMS},
        final=[0],
        discount=0.85,
    )


@pytest.fixture(scope="module")
def data(exact):
    first = pd.DataFrame({"size": np.arange(150) % 3, "had_a": 1, "had_b": 0, "had_c": 2})
    wide = exact.simulate(TRUTH, first, 12).reset_index().rename(columns={"period": "year"})
    sites = pd.concat(
        wide.assign(site=own, stars=wide[f"had_{own}"], to=wide[own]) for own in FIRMS
    )
    spell = (sites["stars"] == 0).groupby([sites["market"], sites["site"]]).cumsum()
    sites["provider"] = sites["site"] + spell.astype(str)
    out = (sites["stars"] == 0) & (sites["to"] == 0)
    return sites[sites["stars"] > 0], sites[out]


def estimate(panel, profit=PROFIT, costs=COSTS, **options):
    usual = {"state": "stars", "discount": 0.85, "draws": 10, "bootstrap": 0}
    return em.markets.dynamic_game(panel, profit, costs, **usual | options)


@pytest.fixture(scope="module")
def fit(data):
    with pytest.warns(em.DataWarning, match="no provider in some year"):
        return estimate(data[0], entrants=data[1], bootstrap=10)


@pytest.fixture(scope="module")
def few(data):
    """A dozen markets that are never empty."""
    years = data[0].groupby("market")["year"].nunique()
    return data[0][data[0]["market"].isin(years.index[years == 12][:12])].reset_index(drop=True)


def test_recovers_a_game_that_was_solved_exactly(fit):
    assert fit.converged and (fit.std_errors < 0.2).all()
    assert (abs(fit.params - pd.Series(TRUTH)) < 3 * fit.std_errors).all()
    assert (fit.moves["data"] - fit.moves["model"]).abs().max() < 0.02
    assert "upgrades" in fit.to_latex() and len(fit.tidy()) == len(TRUTH)


def test_a_policy_is_solved_as_the_exact_game_solves_it(exact, data, fit):
    policy, panel = TRUTH | {"upgrades": 1.0, "rivals": -0.6}, data[0].reset_index(drop=True)
    rows = panel.query("site == 'a' and market < 45 and year < 11")
    states = pd.MultiIndex.from_frame(rows[["size", "had_a", "had_b", "had_c"]])
    wanted, before = (exact.solve(params)["a"].loc[states].to_numpy() for params in (policy, TRUTH))
    found = fit.solve(policy, markets=range(45), draws=16).predict().iloc[rows.index]
    assert np.abs(found - wanted).mean(axis=None) < 0.01 < 0.08 < np.abs(before - wanted).mean()


def test_runs_start_from_the_data_go_past_them_and_add_up(data, fit):
    few = data[0]
    solution = fit.solve(years=(9, 14), markets=range(15))
    runs = solution.simulate(runs=2)
    keys = ["market", "provider", "stars"]
    start = runs.providers.query("run == 1 and year == 9")[keys].astype(object)
    seen = few[few["market"].isin(start["market"]) & (few["year"] == 9)]
    assert sorted(start.to_numpy().tolist()) == sorted(seen[keys].to_numpy().tolist())
    table = runs.tidy()
    following = table["providers"] + table["entries"] - table["exits"]
    assert table.index.tolist() == [*range(9, 15)] and table["entries"].loc[11:].sum() > 0
    np.testing.assert_allclose(following[:-1], table["providers"][1:])
    assert not runs.markets.equals(solution.simulate(runs=2, seed=1).markets)


def test_every_option_changes_something(few):
    rng = np.random.default_rng(0)
    placed = few.assign(
        lat=40 + rng.random(len(few)) / 10, lon=-77.0, since=-rng.integers(9, size=len(few))
    )
    placed[["lat", "since"]] = placed.groupby(["market", "provider"])[["lat", "since"]].transform(
        "first"
    )
    usual = estimate(placed)
    options = [{"discount": 0.5}, {"entrants": 4}, {"entry": [1, 2]}, {"draws": 3}, {"seed": 1}]
    options += [{"approximations": 2}, {"bootstrap": 20}, {"states": [2, 1]}]
    for option in options:
        assert not np.allclose(estimate(placed, **option).table, usual.table, 1e-5), option
    near, far = (estimate(placed, radius=r, entrants=placed).params["rivals"] for r in (2, 99))
    assert abs(near - far) > 0.01
    assert "log1p(age)" in estimate(placed, PROFIT + " + log1p(age)", opened="since").params
    myopic = usual.solve(discount=0.0, years=[0]).predict()["exit"].dropna()
    costless_stay = 1 / (2 + np.exp(-usual.params["upgrades"]))
    assert myopic[few["stars"] == 1].to_numpy() == pytest.approx(costless_stay)


def test_a_skipped_year_is_refused_filled_or_counted_as_an_exit(few):
    run = few.groupby(["market", "provider"])["stars"]
    steady = few.index[(run.shift(1) == few["stars"]) & run.shift(-1).notna()]
    gappy = few.drop(steady[few.groupby(["market", "year"]).transform("size")[steady] > 1][0])
    with pytest.raises(em.InputError, match=r"skips a year.*gaps="):
        estimate(gappy)
    filled = estimate(gappy, gaps="fill")
    np.testing.assert_allclose(filled.params, estimate(few).params)
    assert filled.predict().index.equals(gappy.index) and filled.predict().notna().all(axis=None)
    exits = [
        (fit.actions[fit.rating > 0] == 0).sum() for fit in (filled, estimate(gappy, gaps="exit"))
    ]
    assert exits[1] == exits[0] + 1


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (None, {"costs": COSTS + " + exits"}, "cannot identify 'exits'"),
        (None, {"costs": COSTS + " + operates"}, "cannot identify 'operates'"),
        (None, {"costs": COSTS + " + age"}, "opened="),
        (None, {"costs": "enters:rivals"}, "Rivals enter through profit"),
        (None, {"profit": "enters"}, "Put its term in costs"),
        (None, {"profit": "sizes"}, "Did you mean 'size'"),
        (None, {"costs": {"up": "next_stars == 3"}}, "Unknown value '3'"),
        (lambda d: d.assign(lat=40.0, lon=-77.0), {"radius": 2}, "entrants need places"),
        (lambda d: d.assign(stars=d["stars"].where(d.index != 3)), {}, "fake an exit"),
        (lambda d: d.assign(stars=d["stars"].map({1: "low", 2: "high"})), {}, "from the lowest"),
        (lambda d: pd.concat([d, d[:1]]), {}, "two rows"),
        (lambda d: d[d["year"] == 0], {}, "two years"),
        (lambda d: d[d["year"] < 2][:4], {}, "cannot pin down"),
        (lambda d: d.assign(rivals=1), {}, "computes 'rivals' itself"),
    ],
)
def test_a_faulty_model_or_panel_is_named(few, spoil, options, message):
    with pytest.raises(em.InputError, match=message):
        estimate(spoil(few) if spoil else few, **options)


def test_a_stata_file_with_labelled_states_reads_by_label_or_by_code(few, tmp_path):
    labels = {"stars": {1: "plain", 2: "gold"}}
    few[["provider", "market", "year", "size", "stars"]].to_stata(
        tmp_path / "few.dta", value_labels=labels
    )
    read = em.read_table(tmp_path / "few.dta")
    assert "stars[gold]" in estimate(read).params
    np.testing.assert_allclose(estimate(read, states=[1, 2]).params, estimate(few).params)


def test_a_move_that_is_never_made_is_flagged(few):
    rising = few.assign(stars=few.groupby(["market", "provider"])["stars"].cummax())
    with pytest.warns(em.DataWarning, match="hardly identify 'downgrades'"):
        assert estimate(rising).notes["Not identified"] == "downgrades"


def test_price_competition_takes_any_states_groups_and_bands(few):
    rng = np.random.default_rng(0)
    spot = few["site"].map({"a": 0, "b": 1, "c": 2})
    # Those that will last are the better ones, so that moves follow profits.
    life = few.groupby(["market", "provider"])["year"].transform("size")
    panel = few.assign(lat=40 + spot / 50, lon=-77.0, quality=1 + life / 6, cost=20.0)
    panel["stars"] = panel["stars"].map({1: "plain", 2: "gold"})
    keys = [few["market"].unique(), range(3), ["x", "y", "z"], [3e4, 9e4]]
    families = pd.MultiIndex.from_product(keys, names=["market", "area", "group", "income"])
    families = families.to_frame(index=False).eval("lat = 40 + area / 50").assign(lon=-77.0)
    families = families.assign(children=rng.uniform(5, 15, len(families)))
    families["band"] = np.where(families["income"] < 5e4, "poorer", "richer")
    tastes = pd.DataFrame(
        {"price": -0.1, "distance": [-0.3, -0.5, -1], "gold": 0.5}, ["x", "y", "z"]
    )
    profit = em.markets.Competition(families, tastes, {"gold": 3.0}, unit=1000)
    options = {"states": ["plain", "gold"], "entrants": panel[::3], "approximations": 1}
    fit = estimate(panel, profit, "operates + " + COSTS, **options)
    assert fit.params["Shock scale"] > 0 and fit.params["enters"] > 0
    subsidised = replace(profit, subsidy=em.markets.Subsidy(allowance=15))
    some = panel["market"].unique()[:5]
    before, after = (fit.solve(profit=p, markets=some).simulate(2) for p in (profit, subsidised))
    assert before.markets["subsidies"].abs().max() < 1e-9 < after.markets["subsidies"].max()
    assert (
        after.providers["enrolment poorer"].sum() > 1.1 * before.providers["enrolment poorer"].sum()
    )
    with pytest.raises(em.InputError, match="Did you mean 'gold'"):
        estimate(panel, replace(profit, state_costs={"golden": 3.0}), **options)


@pytest.mark.filterwarnings("ignore:The data hardly identify")
def test_the_pages_code_gives_the_stored_finding_on_north_carolina(shared, monkeypatch):
    monkeypatch.chdir(shared("real/north_carolina"))
    page = (book_root() / "chapters/preschool_competition/real_data.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    fit, rows, chances = (names[name] for name in ("fit", "rows", "chances"))
    keys = ["provider", "county", "year"]
    later = rows.assign(year=rows["year"] - 1).set_index(keys)["stars"]
    moves = rows.join(later.rename("to"), on=keys).fillna({"to": "exit"})
    held_out = moves.query("2014 <= year < 2018")
    made = pd.get_dummies(held_out["to"])[chances.columns].to_numpy()
    ours = {
        "Decisions": len(held_out),
        "Mean log likelihood": np.log(chances.loc[held_out.index].to_numpy()[made]).mean(),
        "Cost of a downgrade": fit.params["downgrade"],
    }
    stored = finding("north_carolina_game").query("part == 'One cost of a downgrade'")
    stated = stored.set_index("measure").loc[list(ours), "estimate"]
    assert fit.converged and ours == pytest.approx(stated.to_dict(), rel=2e-3)
    foretold = names["runs"].tidy().at[2018, "providers"]
    assert foretold == pytest.approx((rows["year"] == 2018).sum(), rel=0.1)
