"""`edumarkets plan`, on a made-up list for real places in Vermont, and on agencies' lists."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright
from pytest import approx

import edumarkets as em
from edumarkets.runner.cli import main
from edumarkets.spatial import geography
from edumarkets.tools import supply
from edumarkets.tools.plan import checks, make_plan, notebook, report, words

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")

ODD = "=1+1 <img src=x onerror=alert(1)> {{ 7 * 7 }} </script>"
COUNTY = {"county": "Chittenden", "sites": 3}


@pytest.fixture(scope="module")
def listed():
    rng, areas = np.random.default_rng(0), geography.zip_areas("VT")
    homes = areas.sample(250, weights="population", replace=True, random_state=0)
    table = pd.DataFrame({"id": np.arange(101, 351), "zip": homes["area_id"].to_numpy()})
    return table.assign(
        name=[f"{ODD} {number}" for number in table["id"]],
        capacity=rng.integers(15, 90, 250),
        rating=rng.integers(0, 6, 250),
        type="Centre",
    )


@pytest.fixture
def plan_of(tmp_path):
    def make(table, **options):
        table.to_csv(tmp_path / "list.csv", index=False)
        return make_plan(tmp_path / "list.csv", **COUNTY | options)

    return make


def command(*arguments):
    return CliRunner().invoke(main, ["plan", *map(str, arguments)])


@pytest.fixture(scope="module")
def written(listed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    listed.to_csv(folder / "list.csv", index=False)
    done = command(folder / "list.csv", "--county", "50007", "--sites", 3, "--out", folder)
    assert done.exit_code == 0 and "Choosing what to build" in done.output, done.output
    return folder


def test_zip_codes_alone_give_three_files_that_agree(written, listed):
    table = pd.read_csv(written / "plan.csv", dtype={"area_id": str, "provider_id": str})
    assert table["action"].tolist() == ["build"] * 3 + ["upgrade"] * 3
    assert (table["gain"] > 0).all() and (table["gain"] <= table["children"]).all()
    assert (table["children"] <= table["seats"]).all()
    assert (geography.county_at(table) == "50007").all() and table["area_id"].str.match("05").all()
    upgrades = listed.set_index(listed["id"].astype(str)).loc[table["provider_id"].dropna()]
    assert (upgrades["rating"] < 4).all() and table["name"].iloc[-1].startswith("'=1+1")
    assert table["seats"][3:].tolist() == (0.74 * upgrades["capacity"]).round().tolist()
    features = json.loads((written / "plan.geojson").read_text())["features"]
    points = [feature["geometry"]["coordinates"] for feature in features]
    assert points == table[["lon", "lat"]].to_numpy().tolist()
    assert features[-1]["properties"]["provider_id"] == upgrades["id"].iloc[-1]


@pytest.mark.parametrize("width", [375, 1100])
def test_the_report_in_a_browser(written, width):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": width, "height": 800}, has_touch=width < 500)
        faults, requests = [], []
        for event in ("pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((written / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".label:visible", has_text="Burlington").count()
        pick = page.locator(".pick.upgrade").first
        pick.tap() if width < 500 else pick.hover()
        assert ODD in page.inner_text("#tip") and page.is_visible("#tip")
        for sign in (1, -1):
            page.click("#upgrade th:has-text('Seats')")
            seats = [int(n) for n in page.locator("#upgrade td:nth-child(3)").all_inner_texts()]
            assert seats == sorted(seats)[::sign]
        page.check("[value=after]")
        assert page.get_attribute("#map", "data-layer") == "after"
        assert not faults and len(requests) == 1


def test_neither_seed_nor_row_order_moves_the_plan(listed, plan_of):
    first, second = plan_of(listed), plan_of(listed.sample(frac=1, random_state=0), seed=5)
    for action, plan in first.lists.items():
        ours, theirs = (
            each.picks(action).drop(columns="row", errors="ignore") for each in (first, second)
        )
        pd.testing.assert_frame_equal(ours, theirs)
        gains = first.comparisons[action]["weighted_gain"]
        assert gains[checks.PLAN] == gains.max()
        assert (plan.providers["after"] <= first.scope.providers["seats"] + 1e-4).all()
    assert not first.comparisons["upgrade"].equals(second.comparisons["upgrade"])


@pytest.fixture(scope="module")
def usual(written):
    return make_plan(written / "list.csv", demand=0.1, **COUNTY).model.plan("build", "greedy")


@pytest.mark.parametrize(
    "option",
    [
        {"seats": 30},
        {"apart": 12},
        {"tau": 50},
        {"demand": 0.2},
        {"radius": 5},
        {"high_rating": 5},
        {"distance": -1.5},
        {"quality": -0.5},
        {"top_share": 0.4},
        {"preferences": {"np.log1p(distance)": -3.0, "price": -1.0}},
    ],
    ids=lambda option: next(iter(option)),
)
def test_every_option_moves_the_plan(listed, plan_of, usual, option):
    # With little demand some seats are free, and preferences decide which.
    changed = plan_of(listed, **{"demand": 0.1} | option).model.plan("build", "greedy")
    assert changed.weighted_gain != approx(usual.weighted_gain, rel=1e-3)


def test_preferences_come_from_a_fit_or_its_file(listed, plan_of, tmp_path):
    rng = np.random.default_rng(0)
    trips = pd.DataFrame({"home": np.arange(200) // 5, "site": np.arange(200) % 5})
    trips = trips.assign(miles=rng.uniform(0, 5, 200), top=rng.integers(2, size=200))
    trips["n"] = rng.poisson(20 * np.exp(trips["top"] - trips["miles"]))
    fit = em.choice.logit(trips, "n ~ miles + top", chooser="home", alternative="site", counts=True)
    fit.tidy().to_csv(tmp_path / "fit.csv", index=False)
    for given in (fit, tmp_path / "fit.csv"):
        assert plan_of(listed, preferences=given).model.coefficients.to_dict() == approx(
            dict(fit.params)
        )


def test_providers_across_the_county_line_compete(listed, plan_of):
    plan = plan_of(listed, demand=0.2)
    outside = plan.scope.providers.loc[~plan.scope.providers["inside"], "provider_id"]
    fewer = plan_of(listed[~listed["id"].isin(outside)], demand=0.2)
    own = [
        p.lists["build"].providers["before"][p.scope.providers["inside"].to_numpy()].sum()
        for p in (plan, fewer)
    ]
    assert len(outside) and own[1] > own[0]


def test_the_report_counts_the_sites_that_the_search_rules_out(plan_of):
    rows = pd.DataFrame({"name": ["Oak", "Elm"], "capacity": 60, "zip": ["05401", "05403"]})
    near, far = (plan_of(rows, county="Chittenden", sites=1, apart=miles) for miles in (0.1, 500))
    assert report.screens(near)["build"]["Kept"] > 1 == report.screens(far)["build"]["Kept"]


def test_each_rule_counts_what_it_sets_aside(plan_of):
    rows = [
        ("Oak", "Center", 60, 1, "No", "No", "Open"),
        ("Elm", "Center", 60, 4, "No", "No", "Open"),
        ("Ash After School Club", "Center", 90, 1, "Yes", "No", "Open"),
        ("Fir", "Center", None, 1, "Yes", "No", "Open"),
        ("Yew", "Other / Resource", None, 0, "No", "Yes", "Open"),
        ("Bay", "Other / Resource", None, 0, "No", "No", "Open"),
        ("Box", "Center", 60, 1, "No", "No", "Closed"),
    ]
    names = ["name", "type", "capacity", "rating", "school_age", "head_start", "status"]
    plan = plan_of(pd.DataFrame(rows, columns=names).assign(zip="05401"))
    assert plan.scope.screens["providers"].tolist() == [7, 1, 1, 1, 1, 3]
    assert plan.scope.providers.set_index("name")["seats"].to_dict() == {
        "Oak": 50,
        "Elm": 50,
        "Yew": 50,
    }
    assert plan.picks("upgrade")["name"].tolist() == ["Oak"]
    assert checks.EXACT in plan.comparisons["upgrade"].index


def test_thin_lists_get_a_plan_or_a_reason(listed, plan_of):
    bare = plan_of(listed[["zip"]])
    assert "no ratings" in words.recommendation(bare, "upgrade")[1] and "build" in bare.lists
    few = plan_of(listed[listed["zip"] == "05401"][:1], county=None)
    assert "Chittenden County has" in words.situation(few) and "very few" in words.situation(few)
    years = plan_of(pd.concat([listed[["zip"]].assign(year=year) for year in (2020, 2021)]))
    assert len(years.scope.providers) == len(bare.scope.providers)
    none = plan_of(listed.assign(rating=5), county="Essex", seats=900)
    assert none.table.empty and "No new centre is recommended" in report.render(none)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,zip,capacity\n1,05401,9\n2,05401,many\n", [], "row 3: 'many' is not a number"),
        ("id,capacity\n1,9\n", [], "no coordinates, ZIP codes or towns"),
        ("id,lat,lon\n1,44.4,73.2\n", [], "longitudes are negative"),
        ("id,zip\n1,05401\n", ["--county", "Chitenden"], "Did you mean 'Chittenden'"),
        ("id,zip\n1,05401\n", ["--county", "Windham"], "covers only part of the state"),
        ("id,zip\n1,05401\n", ["--state", "TX"], "lies in Texas"),
        ("id,zip\n1,05401\n2,77002\n", [], "Choose one with --state"),
        ("id,zip\n1,05401\n", ["--sites", "0"], "sites must be a whole number"),
    ],
)
def test_bad_input_is_named_and_loses_nothing(written, tmp_path, content, options, message):
    (tmp_path / "bad.csv").write_text(content)
    before = {file: file.read_bytes() for file in written.iterdir()}
    done = command(tmp_path / "bad.csv", *options, "--out", written)
    assert done.exit_code == 1 and message in done.output
    assert {file: file.read_bytes() for file in written.iterdir()} == before


def test_the_notebooks_twin_has_a_real_places_seats_and_meets_a_stated_share():
    view, _ = notebook.prepare(notebook.read("", "", "", "", "small", 0), "A", 10.0, 0.15, 2, 0)
    assert 0.2 < np.average(view.areas["access"], weights=view.areas["children"]) < 0.8
    assert view.share(view.market) == approx(0.15, abs=1e-3)


def test_philadelphia_and_its_neighbours(shared):
    folder = shared("real/pennsylvania")
    file = folder / "pa_childcare_points_2026-04.csv.gz"
    plan = make_plan(file, county="Philadelphia")
    lat, lon = plan.picks("build")[["lat", "lon"]].to_numpy().T
    assert (
        len(lat) == 10 and em.spatial.great_circle(lat[:, None], lon[:, None], lat, lon).max() > 5
    )
    assert not plan.picks("upgrade")["name"].str.contains("(?i)after|elementary").any()
    assert plan.scope.providers["by_standards"].sum() > 40
    census = {"centres": "CenPop2010_Mean_TR42.txt", "svi": "SVI2018_Pennsylvania.csv.gz"}
    butler = make_plan(file, county="Butler", **{k: folder / name for k, name in census.items()})
    ids = butler.scope.areas["area_id"]
    assert "42019910500" in set(ids) - set(ids[butler.scope.candidates["build"].index])


def test_the_shares_under_five_are_north_carolinas(shared):
    table = pd.read_csv(shared("real/north_carolina/providers_october_2006_2018.csv.gz"))
    table["young"] = table.filter(regex="num_(infant|one|two|three|four)").sum(axis=1)
    table = table.query("year == 2018 and young > 0")
    groups = {"without": table.query("num_twelve == 0"), "with": table.query("num_twelve > 0")}
    for name, group in (groups | {"unknown": table}).items():
        assert supply.UNDER_FIVE[name] == round(group["young"].sum() / group["num_total"].sum(), 2)
