"""What a formula and a frame mean, through public calls."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtr

import edumarkets as em
from edumarkets.inference.bootstrap import bootstrap
from edumarkets.inference.sandwich import score_covariance


@pytest.fixture(scope="module")
def kids():
    rng = np.random.default_rng(0)
    z, v, noise = rng.normal(size=(3, 1000))
    kids = pd.DataFrame({"z": z, "age": rng.integers(18, 45, 1000), "d": 1 * (z > v)})
    kids["y"] = 10 + 0.4 * kids.age - 0.006 * kids.age**2 + kids.d * (1 - v / 2) + noise / 4
    return kids.assign(town=kids.index % 40, year=kids.index // 40)


def fit(data, outcome="y ~ age", selection="d ~ z + age", **options):
    return em.treatment.mte(data, outcome, selection, **options)


def test_arithmetic_never_wraps_round(kids):
    rich = kids.assign(income=kids["age"] * 10_000)
    floats = fit(rich.astype(float), "y ~ I(income**4)", "d ~ z + income").effects
    pd.testing.assert_frame_equal(fit(rich, "y ~ I(income**4)", "d ~ z + income").effects, floats)
    assert fit(kids.astype({"age": "int8"}), "y ~ age + I(age^2)").params["age"] == approx(0.4, 0.2)


@pytest.mark.parametrize("left", ["np.log(y)", "log(y)", "ln(Y)"])
def test_the_left_side_is_evaluated(kids, left):
    assert fit(kids, f"{left} ~ age").effects.equals(fit(kids.assign(y=np.log(kids.y))).effects)


def test_a_column_is_found_in_the_index_or_in_another_case(kids):
    other = kids.rename(columns=str.upper).set_index("TOWN").rename_axis("town")
    assert fit(other, cluster="town").effects.equals(fit(kids, cluster="town").effects)
    with pytest.raises(em.InputError, match="could mean 'Age', 'AGE'"):
        fit(kids.rename(columns={"age": "Age"}).assign(AGE=1))


def test_a_natural_spline_is_fitted_against_a_base(kids):
    spline = fit(kids, "y ~ cr(age, df=3)").effects
    assert spline.at["ate", "estimate"] == approx(1, abs=3 * spline.at["ate", "std_error"])


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("y ~ 1 | age", {}, "common=, fixed_effects= or absorb="),
        ("y ~ age + age^2", {}, r"I\(age\*\*2\)"),
        ("y ~ age + log(age)**2", {}, r"I\(log\(...\)\*\*2\)"),
        ("y ~ age + age:age", {}, r"I\(age\*\*2\)"),
        ("y ~ c.age#c.z", {}, "a#b as a:b"),
        ("y ~ i.town", {}, r"write C\(town\)"),
        ("y + z ~ age", {}, r"write I\(y \+ z\)"),
        ("y ~ age + y", {}, "keep it off the right side"),
        ("y ~ log(age - 18)", {}, "not finite in row"),
        ("y ~ age", {"weights": pd.Series([1.0], name="w")}, "weights='w'"),
        ("y ~ age", {"cluster": ["town", "year", "age"]}, "list of two"),
        ("y ~ age", {"cluster": ["town", "year"], "bootstrap": 9}, "one kind of cluster"),
    ],
)
def test_other_dialects_are_shown_the_spelling(kids, outcome, options, message):
    with pytest.raises(em.InputError, match=message):
        fit(kids, outcome, **options)


def test_a_quantity_does_not_become_categories_unasked(kids):
    coded = kids["age"].astype(str).mask(kids["age"] == 44, "44+")
    born = pd.Timestamp("2020") - pd.to_timedelta(kids["age"], "D")
    for column, message in (
        (coded, r"'44\+'"),
        (coded.astype("category"), r"44\+"),
        (born, "dates"),
    ):
        with pytest.raises(em.InputError, match=message):
            fit(kids.assign(x=column), "y ~ x", "d ~ z + x")
    with pytest.warns(em.DataWarning, match="numbers as text"):
        fit(kids.assign(age=kids["age"].astype(str)))
    assert len(fit(kids.assign(x=coded), "y ~ C(x)", "d ~ z + C(x)").params) == 55


def test_an_unseen_category_is_named(kids):
    kids = kids.assign(offer=np.digitize(kids["z"], [-0.5, 0.5]))
    kids = kids.assign(word=kids["offer"].map(dict(enumerate("abc"))))
    for term, change in (
        ("C(offer)", {"offer": 4}),
        ("word", {"word": "d"}),
        ("C(offer + 1)", {"offer": 4}),
    ):
        with pytest.raises(em.InputError, match=r"never saw|no coefficient"):
            fit(kids, selection=f"d ~ {term} + age").policy(
                instrument=lambda t, new=change: t.assign(**new)
            )
    with pytest.raises(em.InputError, match="'town' is absorbed"):
        fit(kids, common="C(town)").predict_score(kids.assign(town=0))


def test_a_policy_may_read_columns_that_the_model_does_not(kids):
    effect = fit(kids).policy(score=lambda p: p + 0.1, where=lambda rows: rows["year"] < 5)
    assert effect.before == approx(fit(kids).propensity["score"][:200].mean())


def test_blank_text_and_zero_weights_are_left_out_and_counted(kids):
    marked = kids.assign(w=2.0 * (kids.index >= 100), name=kids["town"].astype(str))
    marked.loc[100:109, "name"] = " "
    found = fit(marked, weights="w", cluster="name")
    assert (found.nobs, found.dropped) == (890, 10)
    assert found.notes["Rows left out for a weight of zero"] == "100"
    pd.testing.assert_frame_equal(found.effects, fit(kids[110:], cluster="town").effects)


def test_errors_cluster_both_ways(kids):
    def variance(cluster):
        return fit(kids.assign(row=kids.index), cluster=cluster).effects["std_error"] ** 2

    both = variance("town") + variance("year") - variance("row")
    assert list(variance(["town", "year"])) == approx(list(both))
    scores = np.array([[1.0], [-1.0], [-1.0], [1.0]])
    assert score_covariance(scores, np.array([[0, 0], [0, 1], [1, 0], [1, 1]])) == approx(0)


def test_warnings_name_what_undermines_a_selection_model(kids):
    kids = kids.assign(noise=np.random.default_rng(1).normal(size=1000), side=kids.index % 3)
    kids = kids.assign(
        level=kids["d"] + (kids["z"] + kids["noise"] > 1) * kids["d"], idle=kids.index % 7
    )
    for estimator, left in ((em.treatment.mte, "d"), (em.treatment.ordered_roy, "level")):
        with pytest.warns(em.DataWarning, match="Weak instruments: 'idle'"):
            estimator(kids, "y ~ z", f"{left} ~ idle + z")
        with pytest.warns(em.DataWarning, match="clusters in 'side' is 3"):
            estimator(kids, "y ~ 1", f"{left} ~ z", cluster="side")
        with pytest.warns(em.DataWarning, match="'z' is in the outcome equation.*add it"):
            estimator(kids.assign(near=kids.z + kids.noise), "y ~ z + age", f"{left} ~ near")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(kids, "y ~ age + noise", "d ~ z")


def test_analytic_intervals_cover_when_gains_vary_with_covariates():
    def trial(seed, rows):
        x, z, v, noise = np.random.default_rng(seed).normal(size=(4, rows))
        d, gain = z + x > v, 2 * x + ndtr(v)
        return pd.DataFrame({"x": x, "z": z, "d": d, "y": x + d * gain + noise / 2, "gain": gain})

    people = trial(0, 2_000_000)
    truth = [people.gain.mean(), people.gain[people.d].mean(), people.gain[~people.d].mean()]
    fits = [
        fit(trial(seed, 2000), "y ~ x", "d ~ z + x", method="separate") for seed in range(1, 201)
    ]
    covered = np.mean([(f.effects.lower < truth) & (truth < f.effects.upper) for f in fits], axis=0)
    assert (abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)).all()


def test_a_few_failed_draws_are_a_note_and_many_stop_a_chapter():
    def statistic(most):
        def draw(counts):
            if counts[:2].min() >= most:
                raise em.InputError("Too many.")
            return pd.Series(counts[1])

        return draw

    with pytest.warns(em.DataWarning, match="The errors use the others"):
        bootstrap(statistic(2), 30, 200)
    with pytest.warns(em.ConvergenceWarning, match="more than 10% lost"):
        bootstrap(statistic(1), 30, 60)


def test_a_result_is_tidy_and_its_latex_is_text(kids):
    found = fit(kids.rename(columns={"age": "a_&%"}), "y ~ `a_&%`", "d ~ z + `a_&%`").first_stage
    assert r"a\_\&\%" in found.to_latex() and "Observations: 1,000" in found.to_latex()
    assert list(found.tidy()["term"]) == ["Intercept", "z", "a_&%"]
    assert found.summary() is not None
