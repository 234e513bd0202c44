import json

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from pytest import approx

from edumarkets import DataWarning, InputError
from edumarkets.treatment import mte, mte_bounds, mte_compare

BENT = "u + bs(u, degree=1, knots=[0.2, 0.4, 0.6, 0.8]) + yob"
SMOOTH = "bs(u, degree=2, knots=[0.1, 0.3, 0.5, 0.7]) * yob"
SLOPES = {"untreated": "rising", "treated": "rising", "effect": "falling"}
PUBLISHED = [
    {"untreated": "u + yob", "treated": "u + yob"},
    {"untreated": "u + I(u**2) + yob + u:yob", "treated": "u + I(u**2) + I(u**3) + yob + u:yob"},
    {"untreated": BENT, "treated": SMOOTH},
    {"untreated": BENT, "treated": SMOOTH, "monotone": SLOPES},
]
CUBIC = "u + I(u**2) + I(u**3)"


@pytest.fixture(scope="module")
def mothers(shared):
    return pd.read_csv(shared("reference/mte_angrist_evans/data.csv.gz"))


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    z, (u, luck) = rng.integers(2, size=200_000), rng.uniform(size=(2, 200_000))
    d, chances = u < 0.35 + 0.25 * z, (0.3 + 0.2 * u**2, 0.8 - 0.5 * u)
    y = luck < np.where(d, chances[1], chances[0])
    columns = {"y": y * 1, "d": d * 1, "z": z, "u_true": u, "gain": chances[1] - chances[0]}
    return pd.DataFrame(columns)


def bounds(data, curve=CUBIC, **options):
    model = {"untreated": curve, "treated": curve, "moments": "y ~ d * z"}
    return mte_bounds(data, "y", "d ~ z", **model | options)


def on_mothers(mothers, **options):
    setup = {"link": "logit", "moments": "worked ~ morekids * samesex", "target": "tt"}
    return mte_bounds(mothers, "worked", "morekids ~ samesex + yob", **setup | options)


@pytest.mark.parametrize("case", range(4))
def test_the_published_bounds(mothers, shared, case):
    cases = json.loads(shared("reference/mte_angrist_evans/bounds.json").read_text())["cases"]
    found = on_mothers(mothers, **PUBLISHED[case])
    assert [found.lower, found.upper] == approx(cases[case]["bounds"], abs=2e-5)


def test_an_identified_regression_is_the_separate_approach(mothers):
    found = on_mothers(mothers, **PUBLISHED[0], moments=None)
    assert found.identified
    assert [found.lower, found.upper] == approx([-0.086167] * 2, abs=1e-6)


@pytest.mark.parametrize("target", ["ate", "tt", "tut"])
def test_bounds_hold_the_truth_narrow_with_limits_and_collapse(people, target):
    among = {"ate": people, "tt": people[people.d == 1], "tut": people[people.d == 0]}[target]
    wide = bounds(people, target=target)
    narrow = bounds(people, target=target, monotone={"untreated": "rising", "treated": "falling"})
    assert wide.lower < narrow.lower < among.gain.mean() < narrow.upper < wide.upper
    point = bounds(people, "u", target=target)
    expected = mte(people, "y ~ 1", "d ~ z", method="separate").effects.at[target, "estimate"]
    assert [point.lower, point.upper] == approx([expected] * 2, abs=1e-6)


def test_the_compliers_effect_is_identified_however_it_is_asked_for(people):
    wald = IV2SLS.from_formula("y ~ 1 + [d ~ z]", people).fit().params["d"]
    low, high = people.groupby("z").d.mean()
    asked = [
        {"target": "late", "between": ({"z": 0}, {"z": 1})},
        {"target": "late", "between": (low, high), "moments": "y ~ d | z"},
        {"target": [(low, high, 1 / (high - low))]},
    ]
    for options in asked:
        found = bounds(people, **options)
        assert [found.lower, found.upper] == approx([wald] * 2, abs=1e-5)


def test_a_weight_of_one_is_the_average_effect(people):
    assert bounds(people, target=np.ones_like).upper == approx(bounds(people).upper, abs=1e-6)


def test_the_curve_is_bounded_around_the_truth(people):
    curve = bounds(people).curve([0.1, 0.5, 0.9])
    truth = 0.5 - 0.5 * curve.index - 0.2 * curve.index**2
    assert ((curve.lower < truth) & (truth < curve.upper)).all()


def test_an_identified_interval_is_the_analytic_one_with_or_without_clusters(people):
    some = people[:2000]
    copies = pd.concat([some] * 9).rename_axis("person").reset_index()
    for cluster in (None, "person"):
        found = bounds(copies, "u", bootstrap=400, cluster=cluster)
        point = mte(copies, "y ~ 1", "d ~ z", method="separate", cluster=cluster).effects.loc["ate"]
        assert found.interval[0] < found.lower <= found.upper < found.interval[1]
        assert np.ptp(found.interval) == approx(point.upper - point.lower, rel=0.15)


def test_moments_that_no_curve_meets_are_named_and_rejected(people):
    with pytest.warns(DataWarning, match="No curve of this form"):
        found = bounds(people, monotone={"treated": "rising"}, bootstrap=39)
    assert found.pvalue < 0.05
    assert bounds(people, bootstrap=5).pvalue == 1


def test_a_target_outside_the_support_says_so(people):
    with pytest.warns(DataWarning, match="100% of the target lies outside the support"):
        bounds(people, target="late", between=(0.8, 0.9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (None, None)}, "unbounded"),
        ({"limits": {"treated": (0, 0.1), "effect": (0.5, 1)}}, "No curve meets all the limits"),
        ({"moments": "gain ~ d"}, "on its left"),
        ({"treated": "u + z"}, "instrument"),
        ({"target": "late"}, "between"),
        ({"where": "z > 5"}, "[Nn]o"),
    ],
)
def test_what_cannot_be_bounded_is_refused(people, options, message):
    with pytest.raises(InputError, match=message):
        bounds(people[:5000], **options)


def test_an_empty_cell_is_named(people):
    with pytest.raises(InputError, match="empty"):
        bounds(people[(people.z == 1) | (people.d == 0)][:5000], link="linear")


def test_the_comparison_repeats_each_method_and_its_bounds_hold_the_truth(people):
    found = mte_compare(people[:20_000], "y ~ 1", "d ~ z")
    alone = mte(people[:20_000], "y ~ 1", "d ~ z", method="separate").effects
    assert found.table.at[("tt", "Separate, linear"), "estimate"] == alone.at["tt", "estimate"]
    wide = found.table.loc["ate", "Bounds"]
    assert wide.lower < people.gain.mean() < wide.upper
    assert wide.extrapolated == approx(0.75, abs=0.02)
    assert "Local IV, quadratic" in found.skipped  # Two scores cannot trace a cubic.
    assert "not normal" in found.skipped["Normal, likelihood"]
