"""`sorting_equilibrium` and `regulated_entry`, on cities unlike the paper's."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import edumarkets as em

GROUPS = ["Dutch", "French", "newly arrived"]
UTILITY = {f"{group}:peer_{group}": 2.0 for group in GROUPS}
UTILITY |= {"distance": -0.4, "French:network[free]": 0.8, "wealth:peer_Dutch": 0.3}


def places(rng, count):
    return {"lat": 50.8 + rng.random(count) / 10, "lon": 4.3 + rng.random(count) / 10}


def tables():
    rng = np.random.default_rng(0)
    homes = pd.DataFrame({"language": rng.choice(GROUPS, 60), **places(rng, 60)})
    homes = homes.assign(n=rng.integers(5, 40, 60), wealth=rng.integers(3, size=60))
    homes = homes.assign(stage=rng.choice(["infant", "junior"], 60)).set_axis(
        rng.permutation(60) + 100
    )

    def schools(names):
        kinds = rng.choice(["city", "free", "state"], len(names))
        traits = {"network": kinds, "appeal": rng.normal(0, 0.5, len(names))}
        return pd.DataFrame({"school": names, **traits, **places(rng, len(names))})

    return homes, schools(list("HGFEDCBA")), schools([f"site {n}" for n in range(6)])


def city(schools=None, utility=UTILITY, **options):
    homes, usual, _ = tables()
    options = {
        "groups": "language",
        "count": "n",
        "quality": "appeal",
        "tolerance": 1e-10,
    } | options
    return em.markets.sorting_equilibrium(
        homes, usual if schools is None else schools, utility, **options
    )


def choices(schools, beliefs):
    """One household at a time, with nothing of the library's but its distance."""
    rows = {}
    for label, home in tables()[0].iterrows():
        miles = em.spatial.great_circle(home["lat"], home["lon"], schools["lat"], schools["lon"])
        utility = schools["appeal"].to_numpy() - 0.4 * miles + 0.3 * home["wealth"] * beliefs[:, 0]
        utility += 2 * beliefs[:, GROUPS.index(home["language"])]
        utility += 0.8 * (home["language"] == "French") * (schools["network"] == "free").to_numpy()
        rows[label] = np.exp(utility) / (1 + np.exp(utility).sum())
    return pd.DataFrame(rows, schools["school"]).T


def test_a_city_of_three_groups_bears_its_beliefs_out():
    (homes, schools, _), found = tables(), city()
    beliefs = found.schools[[f"peer_{group}" for group in GROUPS]].to_numpy()
    chances = choices(schools, beliefs)
    pupils = chances.mul(homes["n"], axis=0).groupby(homes["language"]).sum().T
    np.testing.assert_allclose(pupils.div(pupils.sum(axis=1), axis=0), beliefs, atol=1e-6)
    pd.testing.assert_frame_equal(found.probabilities(), chances, atol=1e-6)
    np.testing.assert_allclose(found.households["utility"], -np.log(1 - chances.sum(axis=1)), 1e-6)
    assert found.stable and "Distinct equilibria" in repr(found) and "Dutch" in found.to_latex()
    np.testing.assert_allclose(
        found.without(["H"]).schools[1:]["pupils"], city(schools[1:]).schools["pupils"]
    )


@pytest.mark.parametrize(("taste", "stable"), [(1.0, 1), (4.0, 2)])
def test_every_equilibrium_of_a_tiny_city_by_brute_force(taste, stable):
    homes = pd.DataFrame({"a": [1, 0], "b": [0, 1], "n": [60, 40]})
    schools = pd.DataFrame({"school": [1, 2], "appeal": [1.0, 1.3]})

    def image(share):
        pull = np.exp(schools["appeal"].to_numpy() + taste * np.array([share, 1 - share]))
        pupils = homes[["n"]].to_numpy() * pull / (1 + pull.sum(axis=1, keepdims=True))
        return pupils[0] / pupils.sum(axis=0)

    def solve(schools, **options):
        utility = {"a:peer_a": taste, "b:peer_b": taste}
        options |= {"groups": ["a", "b"], "count": "n", "quality": "appeal", "tolerance": 1e-10}
        return em.markets.sorting_equilibrium(homes, schools, utility, **options)

    grid = product(np.linspace(0, 1, 9), repeat=2)
    tries = [optimize.root(lambda share: image(share) - share, start, tol=1e-13) for start in grid]
    roots = {tuple(found.x.round(5)): found.x for found in tries if abs(found.fun).max() < 1e-10}
    attracting = set()
    for key, root in roots.items():
        radius = abs(np.linalg.eigvals(optimize.approx_fprime(root, image, 1e-7))).max()
        there = solve(schools.assign(peer_a=root, peer_b=1 - root), band=0)
        assert there.radius == pytest.approx(radius, rel=1e-4) and there.stable == (radius < 1)
        attracting |= {key} if radius < 1 else set()
    found = solve(schools)
    assert len(roots) == 2 * stable - 1 and found.equilibria["equilibrium"].nunique() == stable
    assert {tuple(search.schools["peer_a"].round(5)) for search in found.searches} == attracting


def test_every_option_of_the_city_changes_what_it_should():
    homes, schools, _ = tables()
    usual = city()
    miles = em.spatial.great_circle(homes[["lat"]], homes[["lon"]], schools["lat"], schools["lon"])
    table = pd.DataFrame(miles, homes.index, schools["school"]).rename_axis("home")
    by_table = em.markets.sorting_equilibrium(
        homes.rename_axis("home"), schools, UTILITY, groups="language", count="n",
        quality="appeal", miles=2 * table.iloc[::-1, ::-1], tolerance=1e-10,
    )  # fmt: skip
    np.testing.assert_allclose(by_table.schools["pupils"], city(road=2).schools["pupils"], 1e-6)
    assert by_table.schools["pupils"].sum() < usual.schools["pupils"].sum()
    assert city(outside=False).schools["pupils"].sum() == pytest.approx(homes["n"].sum())
    open_to = city(available="network != 'free' or wealth > 0 and distance < 3").probabilities()
    barred = (schools["network"] == "free").to_numpy() & ~(
        (homes[["wealth"]] > 0).to_numpy() & (miles < 3)
    )
    assert ((open_to == 0) == barred).all(axis=None) and barred.any()
    quality = pd.DataFrame({"junior": 0.0, "infant": [np.nan] + [0.0] * 7}, schools["school"])
    first = city(quality=quality, grade="stage").probabilities()["H"]
    assert ((first == 0) == (homes["stage"] == "infant")).all()
    banded = city(schools.assign(**{f"peer_{group}": 1 / 3 for group in GROUPS}), band=0.01)
    assert banded.schools["held"].any() and not banded.stable
    strong = {term: 3 * value if "peer" in term else value for term, value in UTILITY.items()}
    few, other = (city(utility=strong, starts=3, seed=seed).equilibria for seed in (0, 1))
    assert len(few) == 4 and not few.equals(other)
    assert city(tolerance=1e-3).sorting.steps < usual.sorting.steps


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (None, {"utility": {"Dutch:peer_Duch": 1}}, "Did you mean 'peer_Dutch'"),
        (None, {"utility": {"apeal": 1}}, "Did you mean 'appeal'"),
        (None, {"utility": {"appeal:peer_Dutch": 1}}, "household's traits only"),
        (None, {"utility": {"lat": 1}}, "Both households and schools"),
        (None, {"band": 0.1}, "own composition"),
        (None, {"outside": False, "available": "wealth > 0"}, "no school"),
        (None, {"groups": ["wealth"]}, "0 or 1"),
        (lambda s: s.assign(school="A"), {}, "appear once"),
        (lambda s: s.assign(appeal=s["appeal"][1:]), {}, "'appeal' is missing in row 0"),
        (lambda s: s.assign(**{f"peer_{group}": 33 for group in GROUPS}), {}, "not percents"),
    ],
)
def test_a_faulty_city_is_named(spoil, options, message):
    with pytest.raises(em.InputError, match=message):
        city(spoil(tables()[1]) if spoil else None, **options)


def test_a_category_that_nobody_has_is_named():
    with pytest.warns(em.DataWarning, match=r"network\[fre\]"):
        city(utility={"network[fre]": 1})


def entry(sites=None, **options):
    usual = {"revenue": 9, "variable_cost": 6, "fixed_cost": 200, "applications": 0.5}
    usual |= {"fee": 150, "scale": 80, "quality": "appeal"}
    return em.markets.regulated_entry(
        city(), tables()[2] if sites is None else sites, **usual | options
    )


def test_forecasts_and_a_years_outcome_by_brute_force():
    homes, schools, sites = tables()
    sites, surprises = sites[2::-1], [-0.5, 0.4]
    found = entry(sites, surprises=surprises)

    def with_entrants(draws):
        new = sites.assign(appeal=sites["appeal"] + draws).dropna()
        return city(pd.concat([schools, new]) if len(new) else schools)

    alone = np.where(np.eye(3), 0, np.nan)
    pupils = [
        [with_entrants(row + s).schools["pupils"].iloc[-1] for s in surprises] for row in alone
    ]
    opens = 0.5 * special.expit((3 * np.mean(pupils, axis=1) - 350) / 80)
    np.testing.assert_allclose(found.forecasts["opens"], opens, 1e-6)
    utility = 0.0
    for draws in product([np.nan, *surprises], repeat=3):
        chance = np.where(np.isnan(draws), 1 - opens, opens / 2).prod()
        utility += chance * with_entrants(np.array(draws)).households["utility"] @ homes["n"]
    outcome = found.simulate(3000)
    assert abs(outcome.totals.mean() - utility) < 3 * outcome.totals.std() / np.sqrt(3000)
    assert outcome.households["utility"] @ homes["n"] == pytest.approx(outcome.totals.mean())
    np.testing.assert_allclose(outcome.schools.loc[sites["school"], "open"], opens, atol=0.03)
    assert "Entrants" in repr(outcome) and "fee" in found.to_latex()


def test_the_regulators_rule_is_recovered_from_its_decisions():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"school": range(1500), "network": "city", **places(rng, 1500)})
    sites = sites.assign(appeal=rng.normal(0, 0.5, 1500))
    opens = entry(sites, resort=False).forecasts["opens"].to_numpy()
    entered = sites[rng.random(1500) < opens]
    fit = entry(sites, resort=False, fee=None, scale=None, entered=entered)
    assert (abs(fit.params - [150, 80]) < 3 * fit.std_errors).all() and fit.std_errors.max() < 20


def test_every_option_of_entry_changes_what_it_should():
    homes, schools, _ = tables()
    usual = entry(surprises=np.linspace(-1, 1, 9))
    for option in (
        {"shocks": [-1, 1]},
        {"resort": False},
        {"nodes": 1},
        {"revenue": pd.Series({"all": 8})},
    ):
        other = entry(surprises=np.linspace(-1, 1, 9), **option)
        assert not np.allclose(other.forecasts["profit"], usual.forecasts["profit"], 1e-4), option

    def entrants(**policy):
        return usual.simulate(60, **policy).schools.query("new")["open"].sum()

    assert (
        entrants(standard=200) < entrants() < min(entrants(funding=1.5), entrants(applications=2))
    )
    assert entrants(seed=1) != entrants()
    review = em.markets.Review(
        pd.Series({"A": 0.0}), closing=pd.Series({"A": 1.0}), per_point=-0.02
    )
    moves = pd.DataFrame({"school": ["B"], "chance": [0.5], "lat": [60.0]})
    stage = usual.stage(moves=moves, review=review, report=["appeal"])
    outcome = stage.simulate(300, applications=0, floor=pd.Series({"C": 1e4}))
    table, without = outcome.schools, city().without(["C"]).schools["pupils"]
    assert table.loc["A", ["pass_rate", "closed"]].tolist() == pytest.approx([50, 0.5])
    assert table["shut"].sum() == table.at["C", "shut"] == 1
    assert table.at["B", "pupils"] == pytest.approx(without["B"] / 2, rel=0.2)
    total = table["pupils"][:8] @ schools["appeal"].to_numpy()
    assert outcome.households["appeal"] @ homes["n"] == pytest.approx(total)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fee": None}, "Give either entered="),
        ({"quality": None}, "Give candidates' too"),
        ({"applications": 3}, "from 0 to 1"),
        ({"sites": tables()[1]}, "both a school and a candidate"),
        ({"fee": None, "scale": None, "entered": pd.DataFrame({"school": ["Z"]})}, "'Z'"),
        (
            {"fee": None, "scale": None, "entered": tables()[2][:1], "revenue": 6},
            "cannot tell the fee from the scale",
        ),
    ],
)
def test_faulty_entry_is_named(options, message):
    with pytest.raises(em.InputError, match=message):
        entry(**options)
