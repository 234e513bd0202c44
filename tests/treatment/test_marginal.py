import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS
from pytest import approx
from scipy.special import ndtr

from edumarkets import ConvergenceWarning, DataWarning, InputError
from edumarkets.inference.bootstrap import cluster_counts
from edumarkets.treatment import binary, mte, ordered_roy

MODEL = {"outcome": "y ~ x", "selection": "d ~ z + x"}
METHODS = ["polynomial", "separate", "normal", "semiparametric"]


def roy(n=4000, seed=0, normal=False, noise=0.3):
    """MTE(x, u) = 0.5 + 0.4 x + 2 (u - 0.5), or with 0.6 V in place of the last term."""
    rng = np.random.default_rng(seed)
    x, z, v = rng.normal(size=(3, n))
    region, year = rng.integers(25, size=n), rng.integers(4, size=n)
    index = 0.3 * x + z + 0.02 * (region - 12)
    gain = 0.5 + 0.4 * x + (0.6 * v if normal else 2 * (ndtr(v) - 0.5))
    d = (v < index).astype(int)
    y = 1 + x + 0.05 * region - 0.1 * year + d * gain + noise * rng.normal(size=n)
    columns = {"y": y, "d": d, "x": x, "z": z, "region": region, "year": year}
    return pd.DataFrame({**columns, "gain": gain, "v": v, "latent": index})


@pytest.mark.parametrize("method", METHODS)
def test_recovers_the_averages_where_errors_are_small(method):
    data = roy(200_000, normal=method == "normal")
    fit = mte(data, **MODEL, common="C(region) + C(year)", method=method)
    truth = [data.gain.mean(), data.gain[data.d == 1].mean(), data.gain[data.d == 0].mean()]
    assert list(fit.effects["estimate"]) == approx(truth, abs=0.025)
    moved = (data.v < data.latent + 0.5) & (data.d == 0)
    effect = fit.policy(instrument=lambda d: d.assign(z=d.z + 0.5))
    assert effect.estimate == approx(data.gain[moved].mean(), abs=0.025)
    assert effect.after - effect.before == approx(moved.mean(), abs=0.005)


def test_cell_first_stage_recovers_the_slope():
    fit = mte(roy(200_000), **MODEL, common="C(region)", link="semiparametric")
    assert fit.params["p^2"] == approx(1, abs=0.15)


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_absorbed_effects_equal_dummies(link):
    data = roy()
    fit = mte(data, **MODEL, common="C(region) + C(year)", link=link)
    peer = getattr(smf, link)("d ~ z + x + C(region) + C(year)", data).fit(disp=0, tol=1e-12)
    first, margins = fit.first_stage, peer.get_margeff().summary_frame().loc[["z", "x"]]
    assert first.params[["z", "x"]].to_numpy() == approx(
        peer.params[["z", "x"]].to_numpy(), abs=1e-8
    )
    assert first.std_errors["z"] == approx(peer.bse["z"], abs=1e-8)
    assert first.marginal_effects.iloc[:, :2].to_numpy() == approx(
        margins.iloc[:, :2].to_numpy(), abs=1e-8
    )
    ols = smf.ols("y ~ x * p + I(p**2) + C(region) + C(year)", data.assign(p=peer.predict())).fit()
    assert list(fit.params[["x", "p", "p:x", "p^2"]]) == approx(
        list(ols.params[["x", "p", "x:p", "I(p ** 2)"]]), abs=1e-8
    )


def test_iv_and_weights():
    data = roy(50_000)
    fit = mte(data, **MODEL)
    peer, iv = IV2SLS.from_formula("y ~ 1 + x + [d ~ z]", data).fit(), fit.iv()
    assert list(iv.loc["iv"])[:2] == approx([peer.params["d"], peer.std_errors["d"]], abs=1e-8)
    assert iv.at["iv_from_mte", "estimate"] == approx(peer.params["d"], abs=0.02)
    u = (np.arange(2000) + 0.5) / 2000
    totals = pd.concat([fit.effects, iv.rename({"iv": "linear", "iv_from_mte": "iv"})])["estimate"]
    for name, weight in fit.weights(u).items():
        assert weight.mean() == approx(1, abs=1e-3)
        assert (weight * fit.curve(u, among=name)["estimate"]).mean() == approx(
            totals[name], abs=1e-3
        )


@pytest.mark.parametrize("method", METHODS[:3])
def test_analytic_errors_agree_with_the_bootstrap(method):
    data = roy(30_000, noise=0.05)  # So quiet that ignoring the first stage would show.
    analytic, drawn = (
        mte(data, **MODEL, common="C(region) + year", method=method, bootstrap=b) for b in (0, 300)
    )
    assert analytic.std_errors[1:].to_numpy() == approx(drawn.std_errors[1:].to_numpy(), rel=0.15)
    assert analytic.heterogeneity_test.pval < 1e-6


@pytest.mark.parametrize("link", ["probit", "semiparametric"])
def test_a_draw_equals_refitting_on_stacked_clusters(link):
    data = roy()
    fit = mte(data, **MODEL, common="C(region)", cluster="region", bootstrap=3, seed=5, link=link)
    counts = cluster_counts(25, 5, 2)[fit._problem.sample.clusters].astype(int)
    assert counts.max() > 1 and counts.min() == 0
    stacked = data.loc[data.index.repeat(counts)]
    stacked = stacked.assign(region=stacked.region * 10 + stacked.groupby(level=0).cumcount())
    if link == "semiparametric":  # Its bins span the sample's range, which a draw does not change.
        assert (stacked.z.min(), stacked.z.max()) == (data.z.min(), data.z.max())
    refit = mte(stacked, **MODEL, common="C(region)", link=link)
    assert fit._replicates.averages[2] == approx(refit.effects["estimate"].to_numpy(), abs=1e-6)


def test_reused_first_stage_draws_change_nothing():
    data = roy().assign(other=lambda d: d.y**2)
    options = {"selection": "d ~ z + x", "cluster": "region", "bootstrap": 8}
    earlier = mte(data, "y ~ x", **options)
    for changed in (data, data.assign(z=data.z**3)):
        reused = mte(changed, "other ~ x", **options, reuse=earlier)
        pd.testing.assert_frame_equal(reused.effects, mte(changed, "other ~ x", **options).effects)


@pytest.mark.parametrize("cluster", [None, "region"])
def test_row_order_labels_and_units_do_not_matter(cluster):
    data = roy()
    other = data.sample(frac=1, random_state=1).assign(
        region=lambda d: "r" + (97 * d.region % 31).astype(str),
        x=lambda d: 1e6 * d.x + 1e8,
        z=lambda d: d.z / 1e7,
    )
    fits = [
        mte(d, **MODEL, common="C(region)", cluster=cluster, bootstrap=10) for d in (data, other)
    ]
    pd.testing.assert_frame_equal(fits[0].effects, fits[1].effects, rtol=1e-6)


def test_missing_rows_are_dropped_once_and_counted():
    data = roy().astype({"region": float, "d": "Int64"})
    data.loc[:4, "y"], data.loc[3:9, "z"], data.loc[20, "region"], data.loc[21, "d"] = (
        np.nan,
        np.nan,
        np.nan,
        pd.NA,
    )
    fit = mte(data, **MODEL, cluster="region")
    assert (fit.dropped, fit.nobs) == (12, 3988) and "missing values: 12" in repr(fit)
    pd.testing.assert_frame_equal(
        fit.effects, mte(data.dropna(), **MODEL, cluster="region").effects
    )


def test_column_names_are_looked_up_and_never_evaluated():
    data = roy()
    odd = data.rename(
        columns={"y": "pay ($)", "x": "exit(1)", "z": "a ~ b", "region": "the [area]"}
    )
    fit = mte(odd, "`pay ($)` ~ `exit(1)`", "d ~ `a ~ b` + `exit(1)`", common="C(`the [area]`)")
    pd.testing.assert_frame_equal(fit.effects, mte(data, **MODEL, common="C(region)").effects)


def test_new_data_need_the_first_stage_columns_and_no_others():
    data = roy()
    fit = mte(data, **MODEL)
    probit = smf.probit(MODEL["selection"], data).fit(disp=False)
    shifted = data[["x"]].assign(z=data["z"] + 1)
    assert fit.predict_score(shifted).to_numpy() == approx(probit.predict(shifted), abs=1e-7)
    with pytest.raises(InputError, match="'z'"):
        fit.predict_score(data.drop(columns="z"))


def test_narrow_support_is_shown_and_extrapolation_labelled():
    data = roy(20_000).query("abs(latent) < 0.4")
    fit = mte(data, **MODEL, trim=0.05)
    assert 0.3 < fit.support[0] < fit.support[1] < 0.7 and fit.trimmed > 0.1 * len(data)
    assert list(fit.curve([0.1, 0.5, 0.9])["extrapolated"]) == [True, False, True]
    assert fit.effects.at["ate", "extrapolated"] == approx(1 - np.ptp(fit.support))


def test_a_draw_that_loses_a_column_is_aligned_and_counted():
    data = roy().assign(rare=lambda d: (d.region == 3) * d.year)
    fit = mte(data, "y ~ x + rare", "d ~ z + x", cluster="region", bootstrap=30)
    assert "lost a column" in fit.notes["Bootstrap"]
    plain = mte(data, **MODEL, cluster="region", bootstrap=30)
    assert fit.std_errors["p^2"] == approx(plain.std_errors["p^2"], rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": "d ~ x"}, "no instrument"),
        ({"selection": "d ~ z + x + twice"}, "'twice' is collinear"),
        ({"selection": "d ~ z + x + level", "common": "C(region)"}, "'level' is collinear"),
        ({"outcome": "y ~ x + twice"}, "'twice', 'p:twice' is collinear"),
        ({"selection": "d ~ z + x + sure"}, "separation: 'sure'"),
        ({"selection": "d ~ latent + v"}, "separation: '(latent|v)'"),
        ({"selection": "year ~ z"}, "must be 0 or 1"),
        ({"outcome": "y ~ xx"}, "No column 'xx'.*Did you mean 'x'"),
        ({"method": "seperate"}, "Did you mean 'separate'"),
        ({"boostrap": 5}, "Did you mean 'bootstrap'"),
        ({"degree": 0}, "degree must be"),
        ({"outcome": "y"}, "must look like"),
        (
            {"outcome": "y ~ 1", "selection": "d ~ I(z > 0)"},
            "'p\\^2' is collinear.*lower the degree",
        ),
    ],
)
def test_bad_input_names_its_cause(options, message):
    data = roy().assign(
        twice=lambda d: 2 * d.x, level=lambda d: d.region**2, sure=lambda d: d.d * (d.year == 0)
    )
    with pytest.raises(InputError, match=message):
        mte(data, **(MODEL | options))


def test_a_group_in_one_state_is_named_and_left_out():
    data = roy().assign(d=lambda d: d.d.where(d.region != 7, 1))
    with pytest.warns(DataWarning, match="'region' is '7'"):
        assert mte(data, **MODEL, common="C(region)").nobs == (data.region != 7).sum()


def test_stopping_short_warns(monkeypatch):
    monkeypatch.setattr(binary, "MOST_STEPS", 2)
    with pytest.warns(ConvergenceWarning):
        assert not mte(roy(), **MODEL).converged


@pytest.mark.parametrize(
    "option",
    [
        *({"common": "year"}, {"degree": 3}, {"link": "logit"}, {"cluster": "year"}, {"seed": 1}),
        *({"trim": 0.02}, {"weights": "size"}, {"bootstrap": 6}),
        {"method": "semiparametric", "bandwidth": 0.05},
    ],
)
def test_every_option_changes_something(option):
    data = roy().assign(size=lambda d: 1 + d.year)
    base = {**MODEL, "bootstrap": 5, "method": option.get("method", "polynomial")}
    assert not np.allclose(mte(data, **base).effects, mte(data, **(base | option)).effects)


def test_generalised_ordered_model_recovers_each_step():
    rng = np.random.default_rng(0)
    n = 60_000
    x, z, v = rng.uniform(-1, 1, n), rng.uniform(-1.5, 1.5, n), rng.normal(size=n)
    region = rng.integers(30, size=n)
    years = 1 + (v < 1 + 0.6 * z + 0.2 * x) + (v < -0.6 + z - 0.2 * x).astype(int)
    y = x + region / 30 + (years >= 2) * (0.3 + 0.4 * v) + (years == 3) * (0.5 * x - 0.2 * v)
    data = pd.DataFrame(
        {"y": y + 0.1 * rng.normal(size=n), "x": x, "z": z, "years": years, "region": region}
    )
    model = (data, "y ~ x", "years ~ z + x")
    fit, drawn = (ordered_roy(*model, common="C(region)", bootstrap=b) for b in (0, 40))
    assert list(fit.effects["estimate"]) == approx([0.3, 0], abs=0.02)
    assert list(fit.slopes["estimate"]) == approx([0.4, -0.2], abs=0.02)
    assert list(fit.first_stage.params[[">=2:z", ">=3:z", ">=3:x"]]) == approx(
        [0.6, 1, -0.2], abs=0.03
    )
    assert list(fit.slopes["std_error"]) == approx(list(drawn.slopes["std_error"]), rel=0.3)
    margins = [f.first_stage.marginal_effects["std_error"].to_numpy() for f in (fit, drawn)]
    assert margins[0] == approx(margins[1], rel=0.35)


def test_a_linear_first_stage_is_least_squares():
    data = roy().assign(z=lambda d: d.z.clip(-1, 1), x=lambda d: d.x.clip(-1, 1))
    first = mte(data, **MODEL, link="linear").first_stage
    assert first.params.to_dict() == approx(smf.ols("d ~ z + x", data).fit().params.to_dict())


@pytest.mark.parametrize("method", ["polynomial", "separate"])
def test_a_spline_finds_a_bend(method):
    data = roy(200_000)
    data["y"] -= data.d * 4 * (ndtr(data.v) - 0.5).clip(0)
    curve = mte(data, **MODEL, method=method, knots=[0.5]).curve([0.2, 0.5, 0.8])
    assert list(curve.estimate) == approx([-0.1, 0.5, -0.1], abs=0.05)


def test_curves_at_covariates_by_score_and_at_the_margin():
    data = roy(200_000)
    fit, p = mte(data, **MODEL, method="separate", common="C(region)"), ndtr(data.latent)
    assert fit.curve(0.25, at={"x": 2}).estimate.iat[0] == approx(0.8, abs=0.03)
    marginal = data[(data.v - data.latent).abs() < 0.05]
    assert fit.marginal_policies().at["instrument", "estimate"] == approx(
        marginal.gain.mean(), abs=0.03
    )
    near = data[(p - 0.9).abs() < 0.01]
    assert fit.curve_by_score(0.9, 0.5).estimate.iat[0] == approx(
        0.5 + 0.4 * near.x.mean(), abs=0.03
    )
    assert fit.observed_heterogeneity_test.pval < 1e-6


def test_weights_within_the_support_leave_out_everyone_beyond_it():
    data = roy(200_000).query("-0.3 < latent < 1.2")
    fit = mte(data, **MODEL, method="separate", common="C(region)")
    inside = data[pd.Series(ndtr(data.v), data.index).between(*fit.support)]
    assert fit.within_support().at["ate", "estimate"] == approx(inside.gain.mean(), abs=0.03)
    weights = fit.weights(within_support=True)
    assert weights["tt"].mean() == approx(1, abs=0.03)
    assert weights.loc[:0.3].to_numpy() == approx(0, abs=1e-12)


def test_a_uniform_band_lies_between_the_pointwise_one_and_scheffes():
    fit = mte(roy(), **MODEL)
    band = fit.curve(uniform=True)
    reach = (band.upper - band.estimate) / band.std_error
    assert reach.between(2.2, 2.46).all()


def test_a_semiparametric_test_without_draws_says_why_it_is_missing():
    with pytest.warns(DataWarning, match="Set bootstrap"):
        assert np.isnan(mte(roy(), **MODEL, method="semiparametric").heterogeneity_test.pval)


def test_the_net_outcome_is_free_of_the_covariates():
    data = roy(200_000)
    fit = mte(data, **MODEL, common="C(region) + C(year)", method="separate")
    added = data.x * (1 + 0.4 * data.d) + 0.05 * (data.region - 12) - 0.1 * (data.year - 1.5)
    assert (fit.net_outcome - (data.y - added)).abs().max() < 0.05
