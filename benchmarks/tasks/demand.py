"""Demand from market shares and equilibrium prices, against PyBLP.

PyBLP gets the fastest of the iterations and fixed-point forms that were tried for each task.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import edumarkets as em
from benchmarks.task import Growth, Job, Race
from edumarkets.choice.aggregate.gmm import DemandProblem
from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.inference.conditions import Conditions
from edumarkets.markets import dynamic_game
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.papers import preschool_competition
from edumarkets.papers.preschool_competition import costs, game, model

LOCATIONS, TYPES, CENTRES = 562, 16, 158
THETA = {"price": 0.02, "distance": -0.4}
MEAN_PRICE_TASTE = -0.08
ID_COLUMNS = ("market", "region_id", "area_id", "centre_id")


def _pyblp() -> Any:
    import pyblp

    pyblp.options.verbose = False
    return pyblp


def nevo() -> tuple[Job, Job]:
    """The whole estimation from data frames and Nevo's starting values."""
    pyblp = _pyblp()
    products = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)
    agents = pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)
    sigma = np.array([0.3302, 2.4526, 0.0163, 0.2441])
    pi = np.array(
        [
            [5.4819, 0, 0.2037, 0],
            [15.8935, -1.2, 0, 2.6342],
            [-0.2506, 0, 0.0511, 0],
            [1.265, 0, -0.8091, 0],
        ]
    )
    traits, people = (
        ["", ":prices", ":sugar", ":mushy"],
        ["income", "income_squared", "age", "child"],
    )
    start = {f"nodes{n}{trait}": sigma[n] for n, trait in enumerate(traits)}
    start |= {people[c] + traits[r]: pi[r, c] for r, c in np.argwhere(pi)}

    def ours() -> Any:
        fit = em.choice.demand(
            products,
            "shares ~ prices",
            market="market_ids",
            households=agents,
            tastes=start,
            endogenous="prices",
            instruments=" + ".join(f"demand_instruments{n}" for n in range(20)),
            absorb="product_ids",
        )
        return fit.params.to_numpy()

    def peer() -> Any:
        formulas = (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        )
        problem = pyblp.Problem(
            formulas, products, pyblp.Formulation("0 + " + " + ".join(people)), agents
        )
        search = pyblp.Optimization("bfgs", {"gtol": 1e-5})
        fit = problem.solve(
            np.diag(sigma),
            pi,
            method="1s",
            optimization=search,
            iteration=pyblp.Iteration("hybr", {"xtol": 1e-12}, compute_jacobian=True),
            delta_behavior="last",
            fp_type="linear",
            check_optimality="gradient",
        )
        return np.append(fit.theta, fit.beta)

    return ours, peer


def _city() -> tuple[Market, pd.DataFrame, Any, Any]:
    """One market for us, and the same as a PyBLP problem with a row for each household."""
    pyblp, rng = _pyblp(), np.random.default_rng(0)
    homes, sites = rng.uniform(0, 10, (LOCATIONS, 1, 2)), rng.uniform(0, 10, (CENTRES, 2))
    miles, income = np.linalg.norm(homes - sites, axis=2), np.linspace(-1.5, 1.5, TYPES)
    weights = rng.dirichlet(np.ones(TYPES * LOCATIONS)).reshape(1, TYPES, LOCATIONS)
    products = pd.DataFrame(rng.normal(size=(CENTRES, 4))).add_prefix("demand_instruments")
    products["prices"] = 38 + 2 * products.sum(axis=1) + rng.normal(size=CENTRES)
    terms = {"price": income[:, None] * products["prices"].to_numpy()}
    market = Market(np.arange(CENTRES), weights, terms, {"distance": PlaceTerm(miles)})
    delta = MEAN_PRICE_TASTE * products["prices"].to_numpy() + rng.normal(0, 0.3, CENTRES)
    products = products.assign(
        shares=market.choices(THETA, delta).shares, market_ids=0, firm_ids=range(CENTRES)
    )
    agents = pd.DataFrame(np.tile(miles, (TYPES, 1))).add_prefix("distance")
    rest = {
        "market_ids": 0,
        "nodes0": 0.0,
        "weights": weights.ravel(),
        "income": income.repeat(LOCATIONS),
    }
    problem = pyblp.Problem(
        (pyblp.Formulation("1 + prices"), pyblp.Formulation("1 + prices")),
        products,
        pyblp.Formulation("0 + distance + income"),
        pd.concat([agents, pd.DataFrame(rest)], axis=1),
    )

    def evaluate() -> Any:
        return problem.solve(
            np.zeros((2, 2)),
            np.diag([THETA["distance"], THETA["price"]]),
            method="1s",
            optimization=pyblp.Optimization("return"),
            iteration=pyblp.Iteration("squarem", {"atol": 1e-12}),
            fp_type="linear",
            check_optimality="gradient",
        )

    return market, products, evaluate, pyblp


def spatial_objective() -> tuple[Job, Job]:
    """Both sides invert the shares from the plain logit's δ."""
    market, products, evaluate, _ = _city()
    products = products.assign(constant=1.0)
    conditions = Conditions(
        "demand", products.filter(regex="constant|instruments"), products[["constant", "prices"]]
    )

    def ours() -> Any:
        problem = DemandProblem([market], products["shares"].to_numpy(), conditions)
        value, gradient, _ = problem.gmm.criterion(np.array(list(THETA.values())))
        return [value, *gradient[::-1]]

    def peer() -> Any:
        fit = evaluate()
        return np.append(fit.objective, fit.gradient)

    return ours, peer


def spatial_prices() -> tuple[Job, Job]:
    """Prices after every cost rises by a tenth, starting from the old prices."""
    market, products, evaluate, pyblp = _city()
    fit, price = evaluate(), products["prices"].to_numpy()
    cost, mean = 1.1 * fit.compute_costs().ravel(), fit.beta[1, 0]
    alpha = mean + THETA["price"] * market.type_terms["price"][None, :, 0] / price[0]

    def ours() -> Any:
        pricing = Bertrand(
            market.places(THETA), market.weights, fit.delta.ravel() - mean * price, alpha
        )
        return pricing.prices(cost, price, tolerance=1e-10)

    def peer() -> Any:
        # PyBLP's tolerance is on the step times Λ, which is about 2e-4 here.
        iteration = pyblp.Iteration("squarem", {"atol": 2e-14})
        return fit.compute_prices(costs=cost, prices=price, iteration=iteration).ravel()

    return ours, peer


def many_markets(scale: int) -> Callable[[], object]:
    """Joint GMM on the preschool twin, with its markets repeated under new names."""
    tables = dict(preschool_competition.load("paper").tables)
    for name in ("markets", "regions", "areas", "centres", "panel"):
        table = tables[name]
        ids = [column for column in ID_COLUMNS if column in table]
        copies = [
            table.assign(**{c: f"{n}-" + table[c].astype(str) for c in ids}) for n in range(scale)
        ]
        tables[name] = pd.concat(copies, ignore_index=True)
    return lambda: model.joint_gmm(tables, model.OPTIONAL_TASTES, model.COST_TERMS, 20)


def many_games(scale: int) -> Callable[[], object]:
    """The game's estimator, with each observed market repeated."""
    tables = preschool_competition.load("paper").tables
    centres, profit, entrants = game.inputs(
        tables, model.estimate(tables), game.choose_markets(tables)
    )

    def repeated(frame: pd.DataFrame) -> pd.DataFrame:
        names = frame["market"].astype(str)
        return pd.concat([frame.assign(market=names + f" {n}") for n in range(scale)])

    amounts = {
        f"{name} {n}": x for name, x in profit.subsidy.allowance.items() for n in range(scale)
    }
    rules = profit.subsidy.change(allowance=amounts)
    profit = replace(profit, families=repeated(profit.families), subsidy=rules)
    options = {"draws": 50, "approximations": 1, "bootstrap": 0, **game.LAYOUT}
    centres, entrants = repeated(centres), repeated(entrants)
    return lambda: dynamic_game(
        centres, profit, costs.TERMS, discount=0.9, entrants=entrants, **options
    )


RACES = [
    # PyBLP's search stops at a gradient of 1e-5, which leaves its estimates good to five digits.
    Race("Nevo's demand problem, whole estimation", "PyBLP", 100, nevo, tolerance=1e-5),
    Race("Spatial demand, one objective and gradient", "PyBLP", 50, spatial_objective),
    Race("Equilibrium prices in that market", "PyBLP", 159, spatial_prices),
]
GROWTH = [
    Growth("Preschool demand and costs by joint GMM", "39 markets", many_markets, long=True),
    Growth("The dynamic game, one network and 50 draws", "12 markets", many_games, long=True),
]
