import json

import numpy as np
import pandas as pd
import pytest

import edumarkets as em


def duopoly(**changes):
    def payoff(own):
        return {"profit": own, "rival": "-a * b", "entry": f"-{own} * (1 - had_{own})"}

    given = {
        "states": {"had_a": [0, 1], "had_b": [0, 1]},
        "actions": {"a": [0, 1], "b": [0, 1]},
        "payoffs": {"a": payoff("a"), "b": payoff("b")},
        "transitions": {"had_a": "a", "had_b": "b"},
        "discount": 0.9,
    }
    return em.markets.FiniteGame(**given | changes)


def played(rival):
    empty = pd.DataFrame(0, range(5000), ["had_a", "had_b"])
    return duopoly().simulate({"profit": 1, "rival": rival, "entry": 3}, empty, 10)


@pytest.mark.parametrize("groups", ["group4", "groups1234"])
@pytest.mark.parametrize("discount", [0, 0.9999])
def test_reproduces_rust(shared, groups, discount):
    folder = shared("reference/ddc_rust_bus")
    known = json.loads((folder / "expected.json").read_text())["computed"]
    known = known[f"{groups}_beta{discount}"]
    buses = pd.read_csv(folder / "buses.csv.gz").query("period > 0")
    buses = buses[buses["group"] == 4] if groups == "group4" else buses
    fit = em.markets.FiniteGame(
        states={"state": range(90)},
        actions={"replace": [0, 1]},
        payoffs={"RC": "-replace", "theta11": "-0.001 * state * (1 - replace)"},
        transitions={"state": "minimum(state * (1 - replace) + usage, 89)"},
        shocks={"usage": buses["usage"].value_counts()},
        discount=discount,
    ).estimate(buses)
    assert fit.converged and fit.nobs == known["n"]
    np.testing.assert_allclose(fit.params, [known["RC"], known["theta11"]], rtol=1e-7)
    assert fit.loglik == pytest.approx(known["choice_loglik"], rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_reproduces_the_warehouse_clubs(shared):
    folder = shared("reference/npl_clubstores")
    known = json.loads((folder / "expected.json").read_text())
    sizes = pd.read_csv(folder / "size_transition_counts.csv")
    chains = [f"active{n}" for n in (1, 2, 3)]
    game = em.markets.FiniteGame(
        states={"pop": range(1, 6), **{f"l{chain}": [0, 1] for chain in chains}},
        actions={chain: [0, 1] for chain in chains},
        payoffs={
            chain: {
                f"fc{chain[-1]}": chain,
                "rs": f"{chain} * pop",
                "rn": f"-{chain} * log(1 + active1 + active2 + active3 - {chain})",
                "ec": f"-{chain} * (1 - l{chain})",
            }
            for chain in chains
        },
        transitions={
            "pop": sizes.pivot(index="size_from", columns="size_to", values="count"),
            **{f"l{chain}": chain for chain in chains},
        },
        discount=0.95,
    )
    fit = game.estimate(pd.read_csv(folder / "panel.csv.gz"), cluster="market", bootstrap=40)
    wanted = pd.Series(known["npl_tight"]["coef"])
    np.testing.assert_allclose(fit.params[wanted.index], wanted, atol=1e-7)
    assert fit.loglik == pytest.approx(known["npl_tight"]["loglik"], rel=1e-9)
    # The error of a deviation from 40 draws is 11%, and from the authors' 250 it is 4%.
    errors = pd.Series(known["authors_npl"]["bootstrap_sd_250_draws"])
    np.testing.assert_allclose(fit.std_errors[errors.index], errors, rtol=0.36)
    chances = game.solve(fit.params, start=fit.chances).xs(1, axis=1, level="action")
    reference = pd.read_csv(folder / "reference_ccp.csv", index_col=[0, 1, 2, 3])
    np.testing.assert_allclose(chances.loc[reference.index], reference, atol=1e-7)


def test_text_states_ruled_out_actions_and_a_final_one_match_value_iteration():
    game = em.markets.FiniteGame(
        states={"grade": ["low", "high"]},
        actions={"do": ["quit", "stay", "train"]},
        payoffs={"wage": "(do != 'quit') * (1 + (grade == 'high'))", "fee": "-(do == 'train')"},
        transitions={"grade": "where(do == 'train' or grade == 'high', 'high', 'low')"},
        discount=0.8,
        allowed={"do": "do != 'train' or grade == 'low'"},
        final=["quit"],
    )
    low = high = 0.0
    for _ in range(200):
        options = np.array([[0, 0.8 * low - 1, 0.8 * high - 3], [0, 0.8 * high - 2, -np.inf]])
        low, high = np.euler_gamma + np.log(np.exp(options).sum(axis=1))
    wanted = np.exp(options) / np.exp(options).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(game.solve({"wage": -1, "fee": 2}), wanted, atol=1e-9)


def test_an_unstable_equilibrium_is_flagged_and_two_steps_recover_it():
    stable = duopoly().estimate(played(1))
    assert "Unstable" not in stable.notes
    assert (abs(stable.params - [1, 1, 3]) < 3 * stable.std_errors).all()
    panel = played(2)
    with pytest.warns(em.ConvergenceWarning, match="unstable.*iterate=False"):
        assert abs(duopoly().estimate(panel).params["rival"] - 2) > 0.3
    two_step = duopoly().estimate(panel, iterate=False, cluster="market", bootstrap=30)
    assert (abs(two_step.params - [1, 2, 3]) < 3 * two_step.std_errors).all()


def test_the_start_picks_among_equilibria():
    game, params = duopoly(), {"profit": 1, "rival": 2, "entry": 3}
    even = game.solve(params)
    tilted = even.copy()
    tilted[:] = [0.1, 0.9, 0.9, 0.1]
    assert even.loc[(0, 0), ("a", 1)] == pytest.approx(even.loc[(0, 0), ("b", 1)])
    found = game.solve(params, start=tilted)
    assert found.loc[(0, 0), ("a", 1)] > found.loc[(0, 0), ("b", 1)] + 0.2


def test_terms_that_the_data_cannot_tell_apart_are_named():
    def payoff(own):
        moves = {"entry": f"{own} > had_{own}", "scrap": f"{own} < had_{own}"}
        return {"profit": own, **moves}

    panel = played(1)
    with pytest.raises(em.InputError, match="cannot identify 'scrap'"):
        duopoly(payoffs={"a": payoff("a"), "b": payoff("b")}).estimate(panel)
    with pytest.warns(em.DataWarning, match="hardly identify .*'entry'"):
        duopoly().estimate(panel.query("a <= had_a and b <= had_b"), iterate=False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": {"had_a": "a"}}, "no rule for 'had_b'"),
        ({"transitions": {"had_a": "a + b", "had_b": "b"}}, "takes 'had_a' to 2"),
        ({"payoffs": {"a": {"x": "log(a)"}, "b": {"x": "b"}}}, "not always finite"),
        ({"payoffs": {"a": {"x": "had_aa"}, "b": {"x": "b"}}}, "Did you mean 'had_a'"),
        ({"payoffs": {"a": {"x": "a.real"}, "b": {"x": "b"}}}, "is not arithmetic"),
        ({"payoffs": {"a": {"x": "a"}}}, "no terms for the player 'b'"),
        ({"allowed": {"a": "a != b"}}, "before it sees 'b'"),
        ({"actions": {"a": [0, 1], "b": [0, 1, 2]}}, "same actions"),
        ({"discont": 0.9}, "Did you mean 'discount'"),
    ],
)
def test_a_faulty_game_is_named(changes, message):
    with pytest.raises(em.InputError, match=message):
        duopoly(**changes)


def test_faulty_data_and_parameters_are_named():
    with pytest.raises(em.InputError, match=r"'had_a'.*'7'"):
        duopoly().estimate(played(1).assign(had_a=7))
    with pytest.raises(em.InputError, match="'entry' must be a number"):
        duopoly().solve({"profit": 1, "rival": 1})
