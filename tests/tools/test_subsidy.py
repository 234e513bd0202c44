from dataclasses import replace

import numpy as np
import pytest

from edumarkets import InputError
from edumarkets.papers.preschool_competition import accounts
from edumarkets.papers.preschool_competition.exhibits import facts
from edumarkets.spatial.distance import great_circle
from edumarkets.tools import subsidy as tool

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.errors.DataWarning")


@pytest.fixture(scope="module")
def state(shared):
    folder = shared("real/pennsylvania")
    return tool.from_files(
        folder / "pa_childcare_points_2026-04.csv.gz",
        folder / "CenPop2010_Mean_BG42.txt",
        [folder / "SVI2018_Pennsylvania.csv.gz", folder / "acs2018_tract_income_education.csv"],
        folder / "pa_childcare_counties.csv",
    )


def test_access_in_every_pennsylvania_block_group(state):
    areas, centres = state.areas, state.centres
    seats = facts.seats_per_child(areas, centres)
    assert len(seats) == 9740 and seats.notna().all()
    assert seats.to_numpy() @ areas["children"] == pytest.approx(centres["capacity"].sum())

    def weights(origins, destinations):
        here, there = (x[["lat", "lon"]].to_numpy().T for x in (origins, destinations))
        minutes = 3 * great_circle(*here[..., None], *there)
        return np.exp(-(minutes**4) / 1000) * (minutes < 20)

    near = weights(areas[::1000], centres)
    reached = centres[near.any(axis=0)]
    each = reached["capacity"] / (weights(reached, areas) @ areas["children"].to_numpy())
    assert seats[::1000].to_numpy() == pytest.approx(near[:, near.any(axis=0)] @ each)


def test_the_subsidy_simulation_starts_from_its_calibration(state):
    erie = replace(state, centres=state.centres.query("market == '42049'"))
    rules = tool.current_rules()
    options = {"now": rules, "wider": rules.change(eligibility=4)}
    totals = tool.simulate(erie, rules, options).droplevel("market")
    prices = np.array([36.7, 35.87, 39.69, 42.74])[erie.centres["rating"] - 1]
    assert totals.at["now", "list prices"] == pytest.approx(prices.sum(), rel=1e-3)
    change = accounts.against(totals, "now").loc["wider"]
    assert change["Extra children"] > 0 and change["Surplus, middle ($m)"] > 0
    assert change["Mean price change ($)"] > 0 > change["Surplus, high ($m)"]


def test_zip_codes_and_local_prices_are_enough(tmp_path):
    listed, prices = tmp_path / "list.csv", tmp_path / "prices.csv"
    listed.write_text("id,zip,capacity,rating\n1,16501,60,1\n2,16502,80,4\n3,16509,70,2\n")
    prices.write_text("county_fips_code,study_year,mc_preschool\n42049,2018,150\n42049,2010,90\n")
    region, rules = tool.from_files(listed, prices=prices), tool.current_rules()
    totals = tool.simulate(region, rules, {"now": rules}).loc["now"]
    assert totals.index.tolist() == ["42049"]
    assert totals["list prices"].sum() == pytest.approx(30 * (36.7 + 35.87 + 42.74) / 36.7, 1e-3)
    prices.write_text("fips,weekly_price\n42049,7800\n")
    with pytest.raises(InputError, match="row 2: '7800' is no weekly price"):
        tool.from_files(listed, prices=prices)
