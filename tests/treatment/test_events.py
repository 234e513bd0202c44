import json

import numpy as np
import pandas as pd
import pytest

import edumarkets as em

COLUMNS = {"outcome": "y", "unit": "unit", "time": "year", "cohort": "cohort"}


def staggered(noise=0.0):
    rng = np.random.default_rng(0)
    panel = pd.DataFrame({"unit": np.repeat(range(60), 6), "year": np.tile(range(2000, 2006), 60)})
    panel["cohort"] = (panel["unit"] % 4).map({0: 2002, 1: 2002, 2: 2004})
    since = panel["year"] - panel["cohort"]
    effect = ((since + 1) * (panel["cohort"] - 2001)).where(since >= 0, 0)
    panel["x"] = rng.normal(size=360)
    return panel.assign(y=effect + panel["unit"] + np.sin(panel["year"]) + noise * panel["x"])


def test_cohorts_are_averaged_by_their_size():
    fit = em.treatment.event_study(staggered(), **COLUMNS)
    np.testing.assert_allclose(fit.params, [0, 0, 0, 5 / 3, 10 / 3, 3, 4], atol=1e-10)
    assert list(fit.params.index) == [-4, -3, -2, 0, 1, 2, 3]
    assert fit.cells[2004, 1] == pytest.approx(6)


def test_controls_clusters_gaps_and_row_order():
    panel = staggered(noise=1.0).assign(town=lambda p: p["unit"] // 6)
    plain = em.treatment.event_study(panel, **COLUMNS)
    assert em.treatment.event_study(panel, **COLUMNS, controls="x").params[0] == pytest.approx(
        5 / 3
    )
    assert (
        em.treatment.event_study(panel, **COLUMNS, cluster="town").std_errors[0]
        != plain.std_errors[0]
    )
    mixed = panel.assign(unit=panel["unit"].map("u{}".format)).sample(frac=1, random_state=0)
    np.testing.assert_allclose(em.treatment.event_study(mixed, **COLUMNS).table, plain.table)
    assert (
        em.treatment.event_study(
            panel.assign(y=panel["y"].mask(panel.index == 5)), **COLUMNS
        ).dropped
        == 1
    )


def test_the_last_cohort_stands_in_when_all_are_treated():
    fit = em.treatment.event_study(staggered().dropna(), **COLUMNS)
    np.testing.assert_allclose(fit.params[[0, 1]], [1, 2])


def test_units_treated_from_the_start_are_set_aside():
    panel = staggered()
    with pytest.warns(em.DataWarning, match="1 units are left out"):
        em.treatment.event_study(
            panel.assign(cohort=panel["cohort"].mask(panel["unit"] == 3, 1999)), **COLUMNS
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: pd.concat([p, p.iloc[:1]]), "'0' has two rows"),
        (lambda p: p.assign(cohort=p["cohort"].fillna(0)), "Leave it blank"),
        (lambda p: p.assign(cohort=p["year"]), "must not change"),
        (lambda p: p.assign(cohort=np.nan), "No unit is seen"),
        (lambda p: p.assign(year=p["year"].map("wave {}".format)), "Cannot place 'wave 2000'"),
        (lambda p: p[p["cohort"].notna() | (p["year"] < 2005)], "no untreated unit"),
        (lambda p: p.rename(columns={"cohort": "cohorts"}), "Did you mean 'cohorts'"),
    ],
)
def test_bad_panels_are_named(change, message):
    with pytest.raises(em.InputError, match=message):
        em.treatment.event_study(change(staggered()), **COLUMNS)


@pytest.mark.parametrize("name", ["castle", "mpdta"])
def test_agrees_with_pyfixest(shared, name):
    folder = shared("reference/sunab_panels")
    known = json.loads((folder / "expected.json").read_text())[name]
    panel = pd.read_csv(folder / f"{name}.csv").replace({"cohort": {0: np.nan}})
    fit, wanted = em.treatment.event_study(panel, **COLUMNS), pd.DataFrame(known["event_time"]).T
    np.testing.assert_allclose(
        fit.table[["estimate", "std_error"]], wanted[["est", "se"]], rtol=1e-8
    )
    np.testing.assert_allclose(
        fit.att[["estimate", "std_error"]], [known["att"]["est"], known["att"]["se"]]
    )


QUARTERS = list(pd.period_range("2019Q2", periods=6, freq="Q"))


@pytest.mark.parametrize(
    "calendar",
    [
        [201902, 201903, 201904, 202001, 202002, 202003],
        [2010, 2012, 2014, 2016, 2018, 2020],
        [quarter.year + quarter.quarter / 4 for quarter in QUARTERS],
        [quarter.start_time for quarter in QUARTERS],
        [str(quarter) for quarter in QUARTERS],
        QUARTERS,
    ],
)
def test_event_time_counts_the_panels_periods(calendar):
    panel, names = staggered(), dict(zip(range(2000, 2006), calendar, strict=True))
    coded = panel.assign(year=panel["year"].map(names), cohort=panel["cohort"].map(names))
    fit = em.treatment.event_study(coded, **COLUMNS)
    pd.testing.assert_series_equal(fit.params, em.treatment.event_study(panel, **COLUMNS).params)
    assert fit.cells[calendar[4], 1] == pytest.approx(6)


def test_zero_for_never_treated_is_refused_when_periods_start_at_one():
    panel = staggered()
    panel = panel.assign(year=panel["year"] - 1999, cohort=(panel["cohort"] - 1999).fillna(0))
    with pytest.raises(em.InputError, match="holds 0"):
        em.treatment.event_study(panel, **COLUMNS)


def test_the_period_that_lacks_controls_is_named():
    panel = staggered().query("cohort != 2004")
    with pytest.raises(em.InputError, match="in period '2001'"):
        em.treatment.event_study(
            panel[panel["cohort"].notna() | (panel["year"] != 2001)], **COLUMNS
        )


def test_too_few_clusters_are_flagged_on_either_side():
    panel = staggered(noise=1.0).replace({"cohort": {2004: np.nan}})
    for state, message in (
        (panel["cohort"].isna(), "in 'state' is 2"),
        (panel["unit"].where(panel["cohort"] != 2002, 0), "of treated clusters"),
    ):
        with pytest.warns(em.DataWarning, match=message):
            em.treatment.event_study(panel.assign(state=state), **COLUMNS, cluster="state")
