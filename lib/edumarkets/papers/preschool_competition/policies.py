"""The policies of section 7: at once, with centres fixed, and over the years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import in_range, one_of
from edumarkets.markets.dynamics.arena import Structure
from edumarkets.markets.dynamics.economy import Economy, Outcome
from edumarkets.markets.dynamics.fit import DynamicFit
from edumarkets.markets.dynamics.solution import Solution
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.cache import cached
from edumarkets.numerics.progress import progress
from edumarkets.papers.preschool_competition import costs, families, game
from edumarkets.papers.preschool_competition.assumptions import DAYS, DISCOUNT, UNIT
from edumarkets.papers.preschool_competition.families import STARS, Tables
from edumarkets.papers.preschool_competition.game import BANDS
from edumarkets.papers.preschool_competition.model import StaticFit

BASELINE = "No policy"
RUNS = {"paper": 8, "small": 3}
DRAWS = 8


@dataclass(frozen=True)
class Policy:
    """Subsidy rules, and a ``grant`` that pays this share of the cost of entry."""

    subsidy: Subsidy
    grant: float = 0.0


def environments(
    tables: Tables,
    add_on_multiple: float = 3.0,
    eligibility: float = 4.0,
    copay_share: float = 0.07,
    grant: float = 1.0,
) -> dict[str, Policy]:
    """The baseline and the paper's six policies. The levers set the last three."""
    in_range("add_on_multiple", add_on_multiple, 0)
    in_range("grant", grant, 0, 2)
    rules = families.subsidy(tables)
    latest = rules.rates(tables["panel"]["year"].max())

    def add_ons(multiple: float) -> Policy:
        return Policy(rules.change(add_ons=tuple((multiple * latest).tolist())))

    return {
        BASELINE: Policy(rules.change(eligibility=0.0, add_ons=(0.0,) * 4)),
        "Pennsylvania": Policy(rules),
        "Small add-on": add_ons(1),
        "Medium add-on": add_ons(2),
        "Large add-on": add_ons(add_on_multiple),
        "Demand expansion": Policy(rules.change(eligibility=eligibility, copay_share=copay_share)),
        "Start-up grants": Policy(rules, grant),
    }


def totals(economy: Economy, state: Structure, outcome: Outcome) -> dict[str, float]:
    """What an equilibrium adds to a policy's accounts. Money is in dollars a year."""
    stars = np.eye(5)[state.rating][:, 1:]
    row = {"add-ons": DAYS * outcome.add_on_spending, "subsidies": DAYS * outcome.subsidy_spending}
    row |= {
        "list prices": float(np.nansum(outcome.price)),
        "profit": DAYS * float(outcome.profit.sum()),
    }
    row |= dict(zip(STARS, stars.sum(axis=0), strict=True))
    children = economy.by_band @ economy.children.sum(axis=(0, 2))
    for n, band in enumerate(BANDS):
        row |= {f"children {band}": children[n], f"surplus {band}": DAYS * outcome.surplus[n]}
        row |= {
            f"{band} in {star}": x
            for star, x in zip(STARS, outcome.enrolment[n] @ stars, strict=True)
        }
    return row


@cached
def short_run(
    tables: Tables, static: StaticFit, markets: Sequence[str], rules: Sequence[Subsidy]
) -> pd.DataFrame:
    """The last year's `totals` under each of ``rules``, as prices adjust and centres stay put."""
    panel = static.panel[static.panel["year"] == static.panel["year"].max()]
    people, rows = {}, []
    for number, subsidy in enumerate(rules):
        if subsidy.eligibility not in people:
            people[subsidy.eligibility] = families.families(tables, subsidy.eligibility)
        for market, centres in panel[panel["market"].isin(markets)].groupby("market"):
            economy = families.economy(
                people[subsidy.eligibility][market], centres, static.fit.params, subsidy
            )
            state = game.structure(centres.assign(site=range(len(centres))), lasting=False)
            (outcome,) = economy.equilibria([state], 1e-5, centres["price"].to_numpy())
            rows.append({"policy": number, **totals(economy, state, outcome)})
    return pd.DataFrame(rows).groupby("policy").sum()


@dataclass(frozen=True)
class Paths:
    """`totals` by run and year, the first run's centres, and the accuracy of the solution."""

    totals: pd.DataFrame
    centres: pd.DataFrame
    bellman_fit: float
    profit_error: float


@cached
def play(
    tables: Tables,
    static: StaticFit,
    dynamic: DynamicFit,
    policy: Policy,
    *,
    discount: float = DISCOUNT,
    runs: int = 8,
    seed: int = 0,
    draws: int = DRAWS,
    attempt: int = 0,
) -> Paths:
    """Solve the game under one policy, and simulate it from the first year to the last but one.

    Every policy meets the same shocks in a given run. Centres average over ``draws`` of their
    rivals' moves. Another ``attempt`` has another random grid and network, and the same shocks.
    """
    solution = dynamic.solve(
        costs.with_grant(dynamic.params, policy.grant),
        profit=game.competition(tables, static, list(dynamic.game.panel.markets), policy.subsidy),
        discount=discount,
        draws=draws,
        seed=seed + attempt,
    )
    return _paths(solution, dynamic.params, policy, runs, seed)


def compare(
    tables: Tables,
    static: StaticFit,
    dynamic: DynamicFit,
    options: Mapping[str, Policy],
    **settings: Any,
) -> dict[str, Paths]:
    """`play` each policy. Each is cached apart, so a lever redoes only its own."""
    return {
        name: play(tables, static, dynamic, policy, **settings)
        for name, policy in progress(options.items(), "Policies", len(options))
    }


def _paths(solution: Solution, params: pd.Series, policy: Policy, runs: int, seed: int) -> Paths:
    in_range("runs", runs, 2, whole=True)
    grant = policy.grant and policy.grant * params[one_of("cost", "Entry", params.index)]
    played, keys = solution.simulate(runs, seed), ["run", "year"]
    markets = played.markets.drop(columns="market").groupby(keys).sum()
    centres = played.providers.astype({"rating": int})
    by_star = centres.assign(star=pd.Categorical.from_codes(centres["rating"] - 1, STARS))
    by_star = by_star.groupby([*keys, "star"], observed=False)
    sums = {
        "grants": grant * UNIT * DAYS * markets["entries"],
        "add-ons": DAYS * markets["add_ons"],
        "subsidies": DAYS * markets["subsidies"],
        "list prices": centres.groupby(keys)["price"].sum(),
        "profit": DAYS * centres.groupby(keys)["profit"].sum(),
        **by_star.size().unstack().astype(float),
    }
    for band in BANDS:
        sums[f"children {band}"] = markets[f"children {band}"]
        sums[f"surplus {band}"] = DAYS * markets[f"surplus {band}"]
        enrolled = by_star[f"enrolment {band}"].sum().unstack()
        sums |= {f"{band} in {star}": enrolled[star] for star in STARS}
    test = solution.held_out
    error = np.sqrt(np.mean((test["network"] - test["profit"]) ** 2)) / test["profit"].mean()
    first_run = centres.loc[centres["run"] == 0, ["lat", "lon", "market", "year", "rating"]]
    return Paths(pd.DataFrame(sums), first_run, solution.bellman_fit, float(error))


@cached
def long_run(
    tables: Tables,
    static: StaticFit,
    params: pd.Series,
    markets: Sequence[str],
    policy: Policy,
    discount: float = DISCOUNT,
    runs: int = 8,
    seed: int = 0,
    draws: int = DRAWS,
    attempt: int = 0,
) -> Paths:
    """Like `play`, for the chapter's usual terms at any ``params``."""
    played = game.as_published(tables, static, markets, discount, policy.subsidy)
    solution = played.solve(
        costs.with_grant(params, policy.grant), draws=draws, seed=seed + attempt
    )
    return _paths(solution, params, policy, runs, seed)


def all_paths(
    tables: Tables,
    static: StaticFit,
    params: pd.Series,
    markets: Sequence[str],
    options: Mapping[str, Policy],
    *,
    discount: float = DISCOUNT,
    runs: int = 8,
    seed: int = 0,
    draws: int = DRAWS,
) -> dict[str, Paths]:
    """`long_run` for each policy."""
    return {
        name: long_run(tables, static, params, markets, policy, discount, runs, seed, draws)
        for name, policy in progress(options.items(), "Policies", len(options))
    }
