import numpy as np
import pandas as pd
import pytest
from pytest import approx

import edumarkets as em
from edumarkets.papers import site_planning as paper
from edumarkets.papers.site_planning import model, policies, recovery, tool

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


@pytest.fixture(scope="module")
def sample():
    return model.Sample.of(paper.load("small"))


def test_both_steps_recover_the_truth_once_few_programmes_go_unchosen():
    # At small size, 24 instruments for under 3,000 programmes would pull 2SLS toward OLS.
    found = recovery.enlarged("paper", 0).drop("constant")
    misses = (found["estimate"] - found["truth"]).abs() / found["std_error"]
    # The book's rule for ten recovered rows, and no miss in a slope, a centre or four stars.
    assert (misses < 2.5).mean() >= 0.9
    assert (misses.drop(["individual", "company", "mid"]) < 2.5).all()
    assert found.at["miles", "std_error"] < 0.001
    # OLS gives under 1, so it would miss by more than this allows.
    assert found.at["top", "std_error"] < 0.5


def test_grouping_keeps_every_household_and_its_choice(sample):
    for by_household in (False, True):
        rows = model.choices(sample, by_household)
        inside = rows.groupby("provider")["families"].sum()
        assert inside.tolist() == sample.enrolled[inside.index].tolist()
        assert rows["families"] @ rows["miles"] == approx(sample.miles[sample.miles <= 10].sum())


def test_each_lever_moves_the_plan(sample):
    demand = policies.Demand.of(sample)

    def last(quality=0.9, tau=0.45, sites=3):
        plans = policies.plans(demand.setting("B", quality), (tau,), sites)
        return plans.groupby(["action", "rule"]).last()

    base = last()
    assert (last(quality=0.5)["top"] < base["top"]).all() and (
        last(sites=4)["top"] > base["top"]
    ).all()
    assert last(tau=100).at[("Build", "Planner"), "svi"] < base.at[("Build", "Planner"), "svi"]
    best = base["objective"].unstack()
    assert (best["Planner with swaps"] >= best.max(axis=1) - 1e-12).all()
    with pytest.raises(em.InputError, match="Unknown county 'C'"):
        demand.setting("C")


def test_the_tool_ignores_row_order_and_meets_a_stated_share():
    files = tool.read("", "", "", "", "small", 0)
    areas, providers = (t.sample(frac=1, random_state=0) for t in (files.areas, files.providers))
    shuffled = tool.Files(areas, providers, files.source, {})
    settings = [tool.prepare(f, "A", 10.0, 0.4, 20, 0)[0] for f in (files, shuffled)]
    first, second = (pd.concat(tool.ranked(setting, 0.45, 3)) for setting in settings)
    pd.testing.assert_frame_equal(first, second)
    assert settings[0].share(settings[0].market) == approx(0.4, abs=1e-4)
    assert np.average(
        (1 / settings[0].market.total).mean(axis=1), weights=settings[0].areas.families
    ) == approx(0.08)


@pytest.mark.parametrize(
    ("state", "providers", "fips", "county", "tracts"),
    [
        ("Pennsylvania", "pa_childcare_points_2026-04", "42101", "Philadelphia", 384),
        ("Texas", "ChildCareSearchResults_2021-12_geocoded", "48201", "Harris County", 786),
    ],
)
def test_the_tool_on_agencies_files(shared, state, providers, fips, county, tracts):
    folder = shared(f"real/{state.lower()}")
    names = f"{providers}.csv.gz", f"CenPop2010_Mean_TR{fips[:2]}.txt", f"SVI2018_{state}.csv.gz"
    files = tool.read(*(str(folder / name) for name in names), "", "paper", 0)
    setting = tool.prepare(files, county, 10.0, 0.0, 10, 0)[0]
    lists = tool.ranked(setting, 0.45, 5)
    assert len(setting.areas) == tracts and lists["Build"]["area_id"].str.startswith(fips).all()
    assert lists["Build"]["weighted_gain"].is_monotonic_decreasing
    chosen = files.providers.set_index("provider_id").loc[lists["Upgrade"]["provider_id"]]
    assert (chosen["county"].str.lower() == county.split()[0].lower()).all()
    assert "rating" not in chosen or (chosen["rating"] < 4).all()
    with pytest.raises(em.InputError, match=f"Did you mean '{county.split()[0]}'"):
        tool.prepare(files, county.split()[0] + "s", 10.0, 0.0, 10, 0)
