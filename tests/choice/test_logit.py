import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.optimize import minimize
from statsmodels.discrete.conditional_models import ConditionalLogit

from edumarkets import ConvergenceWarning, DataWarning, InputError
from edumarkets.choice import logit, ranked_logit
from edumarkets.choice.individual import conditional

MODEL = ("chosen ~ x1 + x2", "id", "alt")


def market(choosers=400, alternatives=6, seed=0, outside=False):
    """Ragged sets; slopes 1 and -0.5, and effects that x1 is correlated with."""
    rng = np.random.default_rng(seed)
    who, what = np.nonzero(rng.random((choosers, alternatives)) < 0.7)
    effect = np.linspace(-1, 0.5, alternatives)[what]
    data = pd.DataFrame({"id": who, "alt": what, "x1": effect + rng.normal(size=len(who))})
    data = data.assign(x2=rng.normal(size=len(who)), town=who % 17, effect=effect)
    data["u"] = effect + data.x1 - 0.5 * data.x2 + rng.gumbel(size=len(who))
    data["floor"] = rng.gumbel(size=choosers)[who] if outside else -np.inf
    data["rank"] = data.groupby("id").u.rank(ascending=False).where(data.u > data.floor)
    return data.assign(chosen=(data["rank"] == 1).astype(int))


@pytest.mark.parametrize("effects", [False, True])
def test_agrees_with_statsmodels(effects):
    data = market().groupby("id").filter(lambda rows: len(rows) > 1)
    dummies = pd.get_dummies(data.alt, drop_first=True, dtype=float).iloc[:, : 9 * effects]
    x = np.column_stack([data[["x1", "x2"]], dummies])
    peer = ConditionalLogit(data.chosen.to_numpy(), x, groups=data.id.to_numpy()).fit(
        method="newton", disp=0
    )
    fit = logit(data, *MODEL, fixed_effects=effects)
    assert list(fit.params) == approx(peer.params[:2], abs=1e-8) and fit.loglik == approx(peer.llf)
    # The peer differentiates its gradient numerically.
    assert list(fit.std_errors) == approx(peer.bse[:2], rel=1e-5)
    if effects:
        assert list(fit.effects) == approx([0, *peer.params[2:]], abs=1e-8)


def test_robust_and_clustered_errors_agree_with_the_poisson_form():
    data = market(120)
    x = np.column_stack(
        [data[["x1", "x2"]], pd.get_dummies(data.id), pd.get_dummies(data.alt).iloc[:, 1:]]
    )
    for options, groups, factor in (
        ({"errors": "robust"}, data.id, 1),
        ({"cluster": "town"}, data.town, 17 / 16),
    ):
        how = {"groups": groups.to_numpy(), "use_correction": False}
        peer = sm.GLM(data.chosen.to_numpy(), x.astype(float), sm.families.Poisson()).fit(
            tol=1e-13, cov_type="cluster", cov_kwds=how
        )
        fit = logit(data, *MODEL, fixed_effects=True, **options)
        assert list(fit.std_errors) == approx(peer.bse[:2] * factor**0.5, rel=1e-6)


def test_recovers_many_effects_where_ignoring_them_fails():
    data = market(20_000, 40, outside=True).groupby("id").head(40)
    fit = logit(data, *MODEL, fixed_effects=True, outside=True)
    assert list(fit.params) == approx([1, -0.5], abs=0.025)
    assert np.corrcoef(fit.effects, np.linspace(-1, 0.5, 40))[0, 1] > 0.99
    assert fit.shares().to_numpy() == approx(
        data.groupby("alt").chosen.sum().to_numpy() / 20_000, abs=1e-12
    )
    assert logit(data, *MODEL, outside=True).params["x1"] > 1.1


def test_counts_and_weights_equal_repeated_rows():
    data = market(outside=True).assign(times=lambda d: 1 + d.id % 3)
    stacked = data.loc[data.index.repeat(data.times)]
    stacked = stacked.assign(id=10 * stacked.id + stacked.groupby(level=0).cumcount())
    grouped = data.assign(chosen=data.chosen * data.times)
    grouped["away"] = grouped.times - grouped.groupby("id").chosen.transform("sum")
    expected = logit(stacked, *MODEL, outside=True).table
    pd.testing.assert_frame_equal(
        logit(data, *MODEL, outside=True, weights="times").table, expected
    )
    pd.testing.assert_frame_equal(
        logit(grouped, *MODEL, outside="away", counts=True).table, expected
    )


def test_bernoulli_likelihood_equals_a_direct_search():
    data = market(300, 4, outside=True)
    observed = data.groupby("alt").chosen.sum().to_numpy()

    def loss(slopes):
        effects = np.zeros(4)
        for _ in range(150):
            weight = np.exp(data[["x1", "x2"]].to_numpy() @ slopes + effects[data.alt])
            p = weight / (1 + np.bincount(data.id, weight)[data.id])
            effects += np.log(observed / np.bincount(data.alt, p))
        away = np.unique(data.id, return_index=True)[1]
        p = np.append(p, 1 - np.bincount(data.id, p)[data.id.iloc[away]])
        chosen = np.append(data.chosen, 1 - np.bincount(data.id, data.chosen)[data.id.iloc[away]])
        return -np.log(np.where(chosen, p, 1 - p)).sum()

    fit = logit(data, *MODEL, fixed_effects=True, outside=True, likelihood="bernoulli")
    assert list(fit.params) == approx(minimize(loss, [0, 0]).x, abs=1e-5)


def test_ids_order_and_units_do_not_matter():
    data = market()
    other = data.sample(frac=1, random_state=0).assign(
        id=lambda d: "f" + (-7 * d.id).astype(str),
        alt=lambda d: d.alt.map("{:03d}".format),
        x2=lambda d: 1e5 * d.x2 + 9e6,
    )
    first, second = (logit(d, *MODEL, fixed_effects=True) for d in (data, other))
    assert list(second.params * [1, 1e5]) == approx(list(first.params), abs=1e-8)
    assert list(second.effects.index[:2]) == ["000", "001"]
    assert second.predict().sort_index().to_numpy() == approx(first.predict().to_numpy(), abs=1e-9)


def test_a_missing_value_drops_its_row_or_its_chooser():
    data = market()
    taken, passed = (
        data.index[data.chosen == 1][0],
        data.index[(data.chosen == 0) & (data.id > 5)][0],
    )
    clean = data[data.id != data.id[taken]].drop(passed)
    fit = logit(data.assign(x1=data.x1.mask(data.index.isin([taken, passed]))), *MODEL)
    assert fit.dropped == len(data) - len(clean) and list(fit.params) == approx(
        list(logit(clean, *MODEL).params)
    )


def test_never_chosen_and_always_chosen_alternatives_are_named():
    data = market()
    unloved = data.groupby("id").head(1).assign(alt=50, chosen=0)
    adored = data[data.id < 3].assign(
        id=lambda d: d.id + 1000, alt=lambda d: d.alt.mask(d.chosen == 1, 60)
    )
    with pytest.warns(DataWarning) as said:
        fit = logit(
            pd.concat([data, unloved, adored], ignore_index=True), *MODEL, fixed_effects=True
        )
    assert (
        "never chosen" in str(said[0].message)
        and "'50'" in str(said[0].message)
        and "'60'" in str(said[1].message)
    )
    assert fit.effects[50] == -np.inf and np.isnan(fit.effects[60])
    assert list(fit.params) == approx(list(logit(data, *MODEL, fixed_effects=True).params))
    assert fit.shares()[60] * len(fit.welfare()) == approx(adored.id.nunique())


def test_welfare_and_substitution_by_hand():
    data = market(outside=True)
    fit = logit(data, *MODEL, outside=True)
    weight = np.exp(fit.params["Intercept"] + data[["x1", "x2"]] @ fit.params[1:])
    by_hand = np.log1p((weight * (data.alt != 2)).groupby(data.id).sum())
    assert fit.welfare(["2"], unit="x2").to_numpy() == approx(
        by_hand.to_numpy() / abs(fit.params["x2"])
    )
    assert (fit.welfare(range(6)) == 0).all()
    assert 0 < fit.substitution(2).sum() < 1 and logit(
        market().groupby("id").filter(lambda r: len(r) > 1), *MODEL
    ).substitution(2).sum() == approx(1)
    huge = fit.predict(change=pd.Series(900.0, data.index))
    assert huge.groupby(data.id).sum().to_numpy() == approx(1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(x2=d.effect), {"fixed_effects": True}, "'x2' is collinear"),
        (lambda d: d.assign(x2=d.town), {}, "'x2' is collinear"),
        (lambda d: d.assign(x2=d.chosen * (d.id < 9)), {}, "separation: 'x2'"),
        (lambda d: d.assign(chosen=d.chosen * (d.id != 4)), {}, "'4' has no chosen row"),
        (lambda d: d.assign(chosen=1), {}, "more than one chosen row"),
        (lambda d: pd.concat([d, d[:1]]), {}, "twice"),
        (lambda d: d, {"cluster": "alt"}, "same in all of a chooser's rows"),
        (lambda d: d, {"errors": "robst"}, "Did you mean 'robust'"),
        (lambda d: d, {"fixed_effect": True}, "Did you mean 'fixed_effects'"),
    ],
)
def test_bad_input_names_its_cause(change, options, message):
    with pytest.raises(InputError, match=message):
        logit(change(market()), *MODEL, **options)


def test_stopping_short_warns(monkeypatch):
    monkeypatch.setattr(conditional, "MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning):
        assert not logit(market(), *MODEL).converged


@pytest.mark.parametrize(("case", "ranks"), [("full", 6), ("top3", 3), ("top1", 1)])
def test_ranked_logit_on_gaming_platforms(shared, case, ranks):
    folder = shared("reference/rol_game")
    data, peer = (
        pd.read_csv(folder / "rankings.csv"),
        json.loads((folder / "expected.json").read_text())["computed"][case],
    )
    data = data.assign(rank=data["rank"].where(data["rank"] <= ranks), const=1)
    for name in peer["coef"].keys() - {"own"}:
        trait, platform = name.split(":")
        data[name] = data[trait] * (data.platform == platform)
    fit = ranked_logit(
        data, "rank ~ " + " + ".join(f"`{name}`" for name in peer["coef"]), "person", "platform"
    )
    assert fit.params.to_dict() == approx(peer["coef"], abs=1e-7) and fit.loglik == approx(
        peer["loglik"]
    )
    assert fit.std_errors.to_dict() == approx(peer["se"], rel=1e-7)


def test_ranked_logit_recovers_with_an_outside_option_and_cut_lists():
    data = market(15_000, outside=True)
    data["ended"] = data.groupby("id")["rank"].transform("count") < 2
    cut = data.assign(rank=data["rank"].where(data["rank"] <= 2))
    for lists, outside in ((data, True), (cut, "ended")):
        fit = ranked_logit(
            lists, "rank ~ x1 + x2", "id", "alt", fixed_effects=True, outside=outside
        )
        assert list(fit.params) == approx([1, -0.5], abs=0.025)
        assert list(fit.effects) == approx(np.linspace(-1, 0.5, 6), abs=0.06)
    with pytest.raises(InputError, match="one rank"):
        ranked_logit(data.assign(rank=1), "rank ~ x1", "id", "alt")


def test_effects_that_several_alternatives_share_equal_dummies():
    data = market(3000, 9, outside=True).assign(group=lambda rows: rows.alt // 3)
    fit = logit(data, *MODEL, fixed_effects="group", outside=True)
    dummies = logit(data, "chosen ~ x1 + x2 + C(group)", "id", "alt", outside=True)
    assert list(fit.params) == approx(list(dummies.params[["x1", "x2"]]), abs=1e-8)


def test_debias_removes_the_bias_from_many_thin_effects():
    """Villages on a ring: each reaches six schools, and each school has about eight pupils."""
    rng, villages = np.random.default_rng(0), 1500
    school = (np.arange(villages)[:, None] + np.arange(-3, 3)) % villages
    miles = abs(np.arange(-3, 3) + 0.5) + rng.normal(0, 0.2, school.shape)
    appeal = np.column_stack([np.exp(-miles + 1), np.ones(villages)])
    rows = pd.DataFrame({"village": np.arange(villages).repeat(6), "school": school.ravel()})
    errors = []
    for _ in range(30):
        counts = rng.multinomial(10, appeal / appeal.sum(axis=1, keepdims=True))
        data = rows.assign(n=counts[:, :6].ravel(), miles=miles.ravel(), out=counts[:, 6].repeat(6))
        call = (data, "n ~ miles", "village", "school")
        options = {"fixed_effects": True, "outside": "out", "counts": True}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            fits = [logit(*call, **options, debias=debias) for debias in (False, True)]
        errors.append([fit.params["miles"] + 1 for fit in fits])
    (before, after), noise = np.mean(errors, axis=0), np.std(errors, axis=0)[1] / np.sqrt(30)
    assert before < -5 * noise and abs(after) < 3 * noise
    with pytest.raises(InputError, match="debias needs fixed_effects"):
        logit(*call, outside="out", counts=True, debias=True)
