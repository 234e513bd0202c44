from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.errors import DataWarning, InputError
from edumarkets.inference.effects import FixedEffects
from edumarkets.markets.sorting.equilibrium import sort
from edumarkets.papers import charter_entry
from edumarkets.papers.charter_entry import (
    equilibria,
    model,
    moments,
    policies,
    proficiency,
    recovery,
    supply,
    tool,
    twin,
)
from edumarkets.papers.charter_entry.city import PEERS, build
from edumarkets.papers.charter_entry.exhibits import results
from edumarkets.papers.charter_entry.exhibits.scorecard import scorecard
from edumarkets.papers.charter_entry.policies import Policy
from edumarkets.papers.charter_entry.schema import TRAITS
from edumarkets.papers.charter_entry.utility import factors
from edumarkets.papers.dataset import write_dataset
from edumarkets.papers.specification import specification

SPEC = model.Specification()


@pytest.fixture(scope="module")
def data():
    return charter_entry.load("small", 0)


@pytest.fixture(scope="module")
def demand(data):
    return model.estimate(build(data.tables), SPEC)


@pytest.fixture(scope="module")
def fits(demand):
    return policies.fits(demand, resort=False)


@pytest.fixture(scope="module")
def outcomes(fits):
    return policies.compare(fits, policies.the_papers(), 20, 0)


def test_a_twin_with_little_noise_is_recovered_closely():
    quiet = twin.simulate("small", 1, noise=0.02)
    city = build(quiet.tables)
    gaps = (model.fit(city, SPEC).table["estimate"] - quiet.truth["utility"]).abs()
    assert gaps.filter(like="distance").max() < 0.005
    assert gaps[list(PEERS)].max() < 0.15 and gaps.max() < 0.25 and gaps.median() < 0.03
    gaps = proficiency.estimate(city).table["estimate"] - quiet.truth["proficiency"]
    assert gaps[list(PEERS)].abs().max() < 0.002 and gaps.abs().max() < 0.1


def test_the_estimate_solves_the_constrained_form(demand):
    """MPEC: shares match, and the Lagrangian is flat in the tastes and in δ.

    Both are computed here child by child, apart from the estimator's own kernels. With multipliers
    chosen to make it flat in δ, its slope in a taste is the objective's along the constraint.
    """
    city, arguments = demand.city, moments.arguments(demand.city, SPEC)
    names, schools = list(demand.gmm.gradient.index), arguments["products"].reset_index(drop=True)
    # The second step's weights, from the estimate's own residuals.
    search = replace(arguments["search"], update_first=True, tolerance=1e-12)
    again = {"tastes": demand.gmm.params[names], "steps": 1, "search": search}
    refit = em.choice.demand(**arguments | again)
    assert (abs(refit.params - demand.gmm.params) < 0.05 * demand.gmm.std_errors).all()
    theta, delta = refit.params[names].to_numpy(), refit.delta.to_numpy()
    sizes = [residuals @ residuals / len(residuals) for residuals in demand.gmm.residuals.values()]
    within = FixedEffects(moments.effect_codes(city)).residual
    z = [within(schools.filter(like="z: ").to_numpy())]
    z += [a.observed.drop(columns=["value", *a.by]).to_numpy(float) for a in arguments["micro"]]
    z = [np.linalg.qr(columns)[0] for columns in z]
    peers, cells = z[0].T @ schools[list(PEERS)].to_numpy(), []
    for key, people in arguments["households"].groupby(["year", "grade"]):
        own = schools[(schools[["year", "grade"]] == key).all(axis=1)]
        miles, parts = SPEC.miles(people, own), [factors(name, people, own) for name in names]
        terms = [np.outer(child, school) * miles**power for child, school, power in parts]
        cell = SimpleNamespace(
            rows=own.index, units=own["unit"], miles=miles, terms=np.array(terms)
        )
        cell.size, cell.able = people["children"].sum(), SPEC.within_means(people, own)
        cell.traits, cell.homes = people[list(TRAITS)], people["home"].fillna(-1).astype(int)
        cell.sectors = own[["public", "charter"]].to_numpy()
        cell.weights = people[["children"]].to_numpy() / cell.size
        cells.append(cell)

    def chances(cell, theta, delta):
        pull = np.exp(np.tensordot(theta, cell.terms, 1) + delta[cell.rows]) * cell.able
        return pull / (1 + pull.sum(axis=1, keepdims=True))

    def both(theta, delta):
        shares, units = np.zeros(len(delta)), np.zeros((len(city.panel), 4))
        homes = np.zeros((len(z[-1]) + 1, 4))
        for cell in cells:
            pupils = chances(cell, theta, delta) * cell.weights
            shares[cell.rows], pupils = pupils.sum(axis=0), cell.size * pupils
            units[cell.units] += pupils.T @ np.column_stack([cell.traits, np.ones(len(pupils))])
            trips = np.hstack([pupils @ cell.sectors, (pupils * cell.miles) @ cell.sectors])
            np.add.at(homes, cell.homes, trips)
        homes = homes[:-1]
        means = [*(units[:, :3] / units[:, 3:]).T, homes[:, 1] / homes[:, :2].sum(axis=1)]
        means += [*(homes[:, 2:] / homes[:, :2]).T]
        errors = [m - a.observed["value"] for m, a in zip(means, arguments["micro"], strict=True)]
        parts = [basis.T @ error for basis, error in zip(z, [delta, *errors], strict=True)]
        parts[0] -= peers @ np.linalg.lstsq(peers, parts[0])[0]
        return sum(part @ part / size for part, size in zip(parts, sizes, strict=True)), shares

    value, shares = both(theta, delta)
    np.testing.assert_allclose(shares, city.rows["share"], rtol=1e-9)
    assert value == pytest.approx(refit.objective)
    for position, name in enumerate(names):
        step = 1e-3 * refit.std_errors[name] * np.eye(len(names))[position]
        moved = (both(theta + step, delta)[1] - both(theta - step, delta)[1]) / 2
        along = np.zeros(len(delta))
        for cell in cells:
            p, rows = chances(cell, theta, delta), cell.rows
            slopes = np.diag(shares[rows]) - p.T @ (p * cell.weights)
            along[rows] = -np.linalg.solve(slopes, moved[rows])
        rise = both(theta + step, delta + along)[0] - both(theta - step, delta - along)[0]
        # One standard error from the solution, this slope would be about 2.
        assert abs(rise / 2e-3) < 0.01, name


def test_sorting_at_observed_composition_returns_the_enrolments(demand):
    for year in demand.city.years:
        found = demand.sorting(year, 0.0)
        np.testing.assert_allclose(found.enrolment, demand.open_in(year)["pupils"], rtol=1e-6)
    errors = found.composition[:, 0] - demand.open_in(year)["peer_white"]
    np.testing.assert_allclose(
        errors, demand.gmm.residuals["E[white | inside] by unit"][errors.index], atol=1e-6
    )


def test_an_entry_point_is_the_school_that_the_estimates_describe(demand):
    """Given a real entrant's address, peers and shocks, its entry point has its enrolment."""
    city = demand.city
    school = city.entrants.query("multicampus == 0 and year == 2007").iloc[[0]]
    points, rows = supply.points(city), city.rows["unit"] == school.index[0]
    point = points.reset_index().merge(school[supply.POINT])["index"]
    people, chosen = demand.people(2007), points.loc[point]
    new = demand.utility.schools(people, chosen, supply.quality(demand, chosen, 2007).to_numpy())
    shocks = pd.Series(demand.fixed.residuals[rows], city.rows.loc[rows, "grade"])
    utility = new.level + demand.quality[school["campus"]].to_numpy()
    utility = utility + people["grade"].map(shocks).fillna(-np.inf).to_numpy()
    real = demand.schools(2007, school.assign(**points.loc[point[0], ["lat", "lon"]]))
    np.testing.assert_allclose(new.pull * np.exp(utility), real.pull * np.exp(real.level), 1e-5)


def test_the_scorecard_covers_the_paper(data, demand, fits, outcomes):
    card = scorecard(data, demand, fits.proficiency, fits, outcomes)
    recovered = card[card["role"] == "recovered"]
    counts = {"table-8": 40, "table-b2": 6, "table-10": 6, "table-11": 7, "table-12": 12}
    assert recovered["exhibit"].value_counts().to_dict() == counts | {"table-9": 8}
    assert (recovered["verdict"] == "holds").mean() >= 0.9
    errata = card[card["verdict"] == "erratum"].set_index("quantity")
    assert {"Distance × private in Appendix F", "Mean move (miles)"} <= set(errata.index)
    assert (errata["note"] != "").all() and not errata.index.str.startswith("Odds").any()


def test_the_accounts_add_up(demand, outcomes):
    table, base = results.table_14(outcomes), outcomes["Baseline"]
    shares = table.loc[["Share in public schools", "Share in charters", "Share in private schools"]]
    np.testing.assert_allclose(shares.sum(), 1)
    assert table.at["Share in charters", "No charters"] == 0
    schools = demand.schools(2007).take(demand.open_in(2007)["charter"].to_numpy() == 0)
    alone = sort(demand.households(2007), schools, 0.06)
    np.testing.assert_allclose(outcomes["No charters"].children["utility"], alone.log_sum)
    paid = 1000 * supply.reimbursement(demand, 2007)[alone.households.market]
    others = demand.open_in(2007).query("charter == 0")
    pupils = alone.probabilities() * alone.households.count
    cost = others["public"] @ pupils @ paid + others["fee"] @ pupils.sum(axis=1)
    assert policies.money(outcomes["No charters"], 1)["Costs I"] == pytest.approx(cost)
    assert base.totals.mean() == pytest.approx(policies.money(base, 1)["Benefits"])


def test_every_lever_moves_what_it_should_and_estimates_nothing(fits, outcomes, monkeypatch):
    monkeypatch.setattr(model, "fit", None)
    for step in ("entrant_enrolment", "fit_entry"):
        monkeypatch.setattr(f"edumarkets.markets.sorting.regulator.{step}", None)
    again = policies.fits(model.estimate(fits.demand.city, SPEC), resort=False)

    def expected(**levers):
        return again.supply.regulator.chances(**levers).prod(axis=1).sum()

    assert expected(standard=300) < expected() < expected(funding=1.2)
    assert expected(applications=2) == pytest.approx(2 * expected())
    assert expected(standard=-np.inf) == pytest.approx(fits.supply.points["rate"].sum())
    harsh = policies.simulate(again, Policy(closing_loss=0.1), 5)
    assert harsh.schools["shut"].sum() > outcomes["Close public"].schools["shut"].sum() > 0
    assert set(harsh.schools.loc[harsh.schools["shut"] > 0.5, "sector"]) == {"public"}
    assert policies.dollars(fits.demand, 0.25) == 4000
    with pytest.raises(InputError, match="closing_loss"):
        Policy(closing_loss=40)


def test_the_observed_composition_is_unstable_and_starts_matter(demand):
    assert equilibria.instability(demand) > 1
    found = equilibria.search(demand, 2).set_index("band")
    assert found.loc[0.0, "charter_share"] == pytest.approx(
        100 * np.average(demand.open_in(2007)["charter"], weights=demand.open_in(2007)["pupils"])
    )
    assert found.loc[0.25, "new"].sum() > 1


@pytest.fixture
def folder(data, tmp_path):
    write_dataset(data, charter_entry.SCHEMA, "charter_entry", tmp_path)
    return tmp_path


def edit(file, change):
    change(pd.read_csv(file, float_precision="round_trip")).to_csv(file, index=False)


def test_an_export_with_other_ids_and_row_order_gives_the_same_estimates(demand, folder):
    assert charter_entry.load(data=folder).source == "synthetic data"

    def recode(rows):
        ids = {
            c: rows[c].map(f"{c[0]}-{{}}".format)
            for c in ("campus", "area", "cluster")
            if c in rows
        }
        return rows.assign(**ids).sample(frac=1, random_state=0)

    for file in folder.glob("*.csv"):
        edit(file, recode)
    again = model.fit(build(charter_entry.load(data=folder).tables), SPEC)
    np.testing.assert_allclose(again.table, demand.table, atol=1e-6)
    assert again.quality["c-1000"] == pytest.approx(demand.quality[1000], abs=1e-6)
    table = policies.fits(again, resort=False).supply.likelihood.table
    np.testing.assert_allclose(table, supply.estimate(demand, 0.06, False).likelihood.table, 1e-3)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("campuses", lambda d: d.drop(columns="focus"), "campuses.csv has no column 'focus'"),
        ("enrolment", lambda d: d.replace({"campus": {1000: 7}}), "enrolment.csv.*'campus', row 2"),
        ("campus_years", lambda d: d.iloc[1:], "campus 1000 in 2003 has no row in campus_years"),
        ("enrolment", lambda d: d.query("campus != 1000"), "1000 in 2003 has no row in enrolment"),
        ("households", lambda d: d.query("grade != 4"), "grade that has no households"),
        ("campus_years", lambda d: d.assign(white=0.6, hispanic=0.6), "above 1 in all"),
        ("campuses", lambda d: d.assign(tuition=100 * d["tuition"]), "who can afford it"),
        ("households", lambda d: d.assign(children=0.8 * d["children"]), "market \\(2003, 1\\)"),
    ],
)
def test_a_faulty_folder_is_named(folder, name, change, message):
    edit(folder / f"{name}.csv", change)
    with pytest.raises(InputError, match=message):
        model.fit(build(charter_entry.load(data=folder).tables), SPEC)


def test_optional_data_may_be_absent(demand, folder):
    for name in ("budgets", "commutes"):
        (folder / f"{name}.csv").unlink()
    edit(folder / "campus_years.csv", lambda d: d.drop(columns=["maths", "reading"]))
    bare = charter_entry.load(data=folder)
    assert supply.lacks(bare) == "the data have no budgets table"
    assert tool.of_dataset(bare).cells.empty
    city = replace(build(bare.tables), tables=demand.city.tables)
    untested = policies.fits(replace(demand, city=city), resort=False)
    outcome = policies.simulate(untested, Policy(), 3)
    assert untested.proficiency is None and "close" not in untested.supply.likelihood.params
    assert outcome.children["index"].isna().all() and outcome.children["utility"].notna().all()
    assert "table-11" not in set(
        scorecard(bare, replace(demand, city=city), None, None, {}).query("role == 'recovered'")[
            "exhibit"
        ]
    )


def test_an_edit_to_the_specification_reaches_the_policy_tables(edited_page, outcomes):
    assert specification("charter_entry") == SPEC
    edit = "white:charter  hispanic:charter  nonpoor:charter", "white:charter"
    page = edited_page("charter_entry/policy", '"table-14"', edit, size="small", rounds=20)
    assert "nonpoor:charter" not in page["demand"].gmm.params
    before, after = (
        results.table_14(x).loc["Share in charters"] for x in (outcomes, page["outcomes"])
    )
    assert abs(after - before)["Baseline"] > 1e-3


def test_a_specification_is_checked(demand):
    with pytest.raises(InputError, match="Did you mean 'charter'"):
        model.Specification(["white:chartr"])
    with pytest.raises(InputError, match="a child's traits only"):
        model.Specification(["distance:peer_white"])
    with pytest.warns(DataWarning, match="white:arts"):
        kept = model.present(["white:arts", "distance"], demand.city.panel.query("arts == 0"))
    assert kept == ["distance"]


def test_a_trial_reports_estimates_beside_their_truth():
    table = recovery.trial(0)
    assert table.columns.tolist() == ["truth", "estimate", "std_error"]
    assert (abs(table["estimate"] - table["truth"]) < 3 * table["std_error"]).all()
