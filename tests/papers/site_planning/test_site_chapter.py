import numpy as np
import pytest
from pytest import approx
from scipy import stats

import edumarkets as em
from edumarkets.papers import site_planning as paper
from edumarkets.papers.site_planning import model, policies, recovery, twin
from edumarkets.papers.specification import specification
from edumarkets.paths import shipped_book
from edumarkets.synthesis.coverage import stored_coverage

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


@pytest.fixture(scope="module")
def sample():
    return model.Sample.of(paper.load("small"))


def test_both_steps_recover_the_truth_but_for_the_programmes_that_go_unchosen():
    # At small size, 24 instruments for under 3,000 programmes would pull 2SLS toward OLS.
    crowded = twin.simulate("paper", 0, recovery.CROWD)
    sample, truth = model.Sample.of(crowded), crowded.truth["demand"]
    slopes = model.first_step(sample, model.Specification())
    gap = slopes.params - truth[slopes.params.index]
    assert gap @ np.linalg.solve(slopes.cov, gap) < stats.chi2.ppf(0.95, len(gap))
    assert slopes.table.at["miles", "std_error"] < 0.001

    def levels(effects, instrumented=True):
        table = model.second_step(sample, effects, instrumented).table.loc[model.LEVELS[1:]]
        return table["estimate"] - truth[table.index], table["std_error"]

    (known, error), (chosen, spread) = levels(crowded.truth["effects"]), levels(slopes.effects)
    assert (known.abs() < 2.5 * error).all()
    assert (chosen.abs() < 2.5 * spread).drop("centre").all()
    # One programme in twenty still goes unchosen, which leaves a part of the bias for centres.
    usual = stored_coverage("site_planning").filter(like="the paper's", axis=0).droplevel(0)
    assert usual.at["Centre", "bias"] / 3 < chosen["centre"] < 0
    assert abs(levels(slopes.effects, instrumented=False)[0]["top"]) > 2.5 * spread["top"]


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


def test_an_edit_to_the_specification_reaches_the_plans(sample, tmp_path, monkeypatch):
    def plans():
        demand = policies.Demand.of(sample, specification("site_planning"))
        return demand.setting("A").plan("Build", 0.45, 2).sites

    before, page = plans(), "chapters/site_planning/estimation.md"
    (tmp_path / page).parent.mkdir(parents=True)
    text = (shipped_book() / page).read_text(encoding="utf-8")
    (tmp_path / page).write_text(text.replace(model.TERMS, "np.log1p(miles)"), encoding="utf-8")
    monkeypatch.setenv("EDUMARKETS_BOOK", str(tmp_path))
    assert plans()["gain"].sum() != approx(before["gain"].sum(), rel=0.01)
    for name in ("policy", "scorecard"):
        text = (shipped_book() / page).with_stem(name).read_text(encoding="utf-8")
        assert 'specification("site_planning")' in text
