import numpy as np
import pandas as pd
import pytest
from pytest import approx

from edumarkets import DataWarning, InputError
from edumarkets.spatial import access, choice_sets, great_circle
from edumarkets.spatial.children import under_five


def city(seed=0):
    rng = np.random.default_rng(seed)
    areas, providers = (
        pd.DataFrame({"lat": rng.uniform(40, 40.5, n), "lon": rng.uniform(-76, -75.5, n)})
        for n in (60, 40)
    )
    areas = areas.assign(area_id=[f"{i:05d}" for i in range(60)], children=rng.integers(0, 90, 60))
    return areas, providers.assign(provider_id=-3 * np.arange(40), capacity=rng.integers(0, 50, 40))


def test_a_degree_of_latitude():
    assert great_circle(10, 20, 11, 20) == approx(3958.7613 * np.pi / 180)


def test_equals_the_dense_formula_in_any_row_order():
    areas, providers = city()
    miles = great_circle(areas[["lat"]], areas[["lon"]], providers["lat"], providers["lon"])
    weights = np.exp(-miles / 3) * (miles <= 8)
    expected = weights @ (providers["capacity"] / (areas["children"] @ weights))
    shuffled = [table.sample(frac=1, random_state=1) for table in (areas, providers)]
    score = access(*shuffled, radius=8, weight=lambda d: np.exp(-d / 3))
    assert score[areas["area_id"]].to_numpy() == approx(expected)
    assert list(choice_sets(areas, providers, 8)["distance"]) == approx(list(miles[miles <= 8]))


@pytest.mark.parametrize(
    ("method", "weight"),
    [
        ("sfca", None),
        ("e2sfca", lambda km: 1 if km <= 5 else 0.68 if km <= 10 else 0.22),
        ("gauss", lambda km: np.exp(-(km**2) / 50)),
    ],
)
def test_chicago_agrees_with_pysal(shared, method, weight):
    folder = shared("reference/e2sfca_chicago")
    tracts, peer = (
        pd.read_csv(folder / "tracts.csv"),
        pd.read_csv(folder / "reference_scores.csv.gz"),
    )
    x, y, ids = (tracts[name].to_numpy() for name in ("x", "y", "geoid"))
    km = np.hypot(x[:, None] - x, y[:, None] - y) / 1000
    start, end = np.nonzero(km < 15)
    costs = pd.DataFrame({"area_id": ids[start], "provider_id": ids[end], "cost": km[start, end]})
    areas = pd.DataFrame({"area_id": ids.astype(str), "children": tracts["pop"]})
    doctors = pd.DataFrame({"provider_id": ids.astype(float), "capacity": tracts["doc"]})
    score = access(areas, doctors, 15, weight, costs=costs)
    assert score.to_numpy() == approx(peer[f"{method}_doc"].to_numpy(), abs=1e-15)


def test_costs_run_from_the_area_to_the_provider():
    places = pd.DataFrame({"children": 10, "capacity": [5, 0]}, index=["hill", "vale"])
    costs = pd.DataFrame(
        {"area_id": ["hill", "vale"], "provider_id": ["vale", "hill"], "cost": [30, 5]}
    )
    assert access(places, places, 10, costs=costs).to_dict() == {"hill": 0, "vale": 0.5}
    with pytest.raises(InputError, match="Unknown provider 'dale'"):
        access(places, places, costs=costs.replace({"provider_id": {"vale": "dale"}}))


def test_missing_values_are_named():
    areas, providers = city()
    providers.loc[1, ["lat", "lon"]], areas.loc[2, "lat"] = 0, np.nan
    with pytest.warns(DataWarning) as said:
        score = access(areas, providers)
    assert "'00002'" in str(said[0].message) and "'-3'" in str(said[1].message)
    assert score.dropna().to_numpy() == approx(access(areas.drop(2), providers.drop(1)).to_numpy())


def test_bad_input_is_refused(monkeypatch):
    areas, providers = city()
    with pytest.raises(InputError, match="swapped"):
        access(areas, providers.rename(columns={"lat": "lon", "lon": "lat"}))
    with pytest.raises(InputError, match="must appear once"):
        access(areas.assign(area_id="7"), providers)
    with pytest.raises(InputError, match="Did you mean 'radius'"):
        access(areas, providers, raduis=3)
    monkeypatch.setenv("EDUMARKETS_MAX_PAIRS", "100")
    with pytest.raises(InputError, match=r"smaller radius.*EDUMARKETS_MAX_PAIRS"):
        access(areas, providers, weight=np.exp)


def test_children_are_scaled_to_county_totals():
    areas = pd.DataFrame(
        {
            "area_id": ["01001000100", "01001000200", "01003000100"],
            "under_18": [100, 300, np.nan],
            "population": 1000,
        }
    )
    filled, words = under_five(areas, pd.DataFrame({"fips": [1001], "children_under5": [80]}))
    assert list(filled["children"]) == approx([20, 60, 65]) and "1 counties" in words


@pytest.mark.parametrize(("lat", "lon"), [(40, -75), (89.8, 0), (-17, 179.8), (0.1, 89.9)])
@pytest.mark.parametrize("radius", [0, 3, 25, 20_000])
def test_the_sweep_equals_the_list_of_pairs(lat, lon, radius):
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": lat + rng.uniform(-0.5, 0.2, 400), "children": rng.random(400)})
    places["lon"] = (lon + rng.uniform(-0.5, 0.5, 400) + 180) % 360 - 180
    areas, providers = places[:300], places[250:].assign(capacity=20)
    listed = access(areas, providers, radius, lambda miles: 1.0)
    assert list(access(areas, providers, radius)) == pytest.approx(list(listed))


def test_nothing_in_reach_is_flagged():
    areas = pd.DataFrame({"area_id": [1], "children": [30], "lat": 40.0, "lon": -75.0})
    sites = pd.DataFrame({"provider_id": [7], "capacity": [20], "lat": 41.0, "lon": -75.0})
    seconds = pd.DataFrame({"area_id": [1], "provider_id": 7, "cost": [300]})
    for options, message in (({"costs": seconds}, "lowest cost is 300"), ({}, "in miles")):
        for call in (access, choice_sets):
            with pytest.warns(DataWarning, match=f"Nothing is in reach.*{message}"):
                call(areas, sites, **options)
