"""The policies of section 7: at once, with centres fixed, and over the years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.errors import in_range
from edumarkets.markets.dynamics import approximate_game
from edumarkets.markets.dynamics.approximate_game import Effort
from edumarkets.markets.dynamics.economy import Economy, Outcome, Structure
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.cache import cached
from edumarkets.numerics.progress import progress
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition import costs, families, game
from edumarkets.papers.preschool_competition.assumptions import DAYS, DISCOUNT, UNIT
from edumarkets.papers.preschool_competition.families import STARS, Tables
from edumarkets.papers.preschool_competition.model import StaticFit

BASELINE = "No policy"
BANDS = ("low", "middle", "high")
RUNS = {"paper": 8, "small": 3}
EFFORT = Effort(draws=8, training=300, tolerance=4e-3)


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
def long_run(
    tables: Tables,
    static: StaticFit,
    params: pd.Series,
    markets: Sequence[str],
    policy: Policy,
    discount: float = DISCOUNT,
    runs: int = 8,
    seed: int = 0,
    draws: int = EFFORT.draws,
    attempt: int = 0,
) -> Paths:
    """Solve the game under one policy, and simulate it from the first year to the last but one.

    Every policy meets the same shocks in a given run. Centres average over ``draws`` of their
    rivals' moves. Another ``attempt`` has another random grid and network, and the same shocks.
    """
    in_range("discount", discount, 0, 0.97)
    in_range("runs", runs, 2, whole=True)
    in_range("draws", draws, 4, 500, whole=True)
    effort = replace(EFFORT, draws=draws)
    found = game.histories(tables, static, markets, policy.subsidy.eligibility)
    starts = [history.path[0] for history in found]
    towns = [Catchments(replace(h.economy, subsidy=policy.subsidy), h.path[0]) for h in found]
    payoffs = costs.payoffs(params, discount, policy.grant)
    strategy = approximate_game.solve(
        towns, starts, payoffs, effort, seed + attempt, copies=1 if len(towns) > 4 else 3
    )
    grant, rows, centres = policy.grant * params["Entry"] * UNIT * DAYS, [], []
    for history, town in zip(found, towns, strict=True):
        economy = town.economy
        paths = [
            approximate_game.simulate(
                town, history.path[0], strategy.chances, generator(seed, "run", run, economy.label)
            )
            for run in range(runs)
        ]
        for step in range(len(history.path) - 1):
            outcomes = economy.equilibria([path[step] for path in paths], 1e-2)
            for run, (path, outcome) in enumerate(zip(paths, outcomes, strict=True)):
                state, following = path[step], path[step + 1]
                entries = np.sum((following.rating > 0) & (following.age == 0))
                rows.append(
                    {
                        "run": run,
                        "year": state.year,
                        "grants": grant * entries,
                        **totals(economy, state, outcome),
                    }
                )
        for state in paths[0][:-1]:
            places = history.sites.iloc[state.sites][["lat", "lon"]]
            centres.append(
                places.assign(market=economy.label, year=state.year, rating=state.rating)
            )
    test = strategy.network.held_out
    return Paths(
        pd.DataFrame(rows).groupby(["run", "year"]).sum(),
        pd.concat(centres).query("rating > 0"),
        strategy.fit,
        float(np.sqrt(np.mean((test["network"] - test["profit"]) ** 2)) / test["profit"].mean()),
    )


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
    draws: int = EFFORT.draws,
) -> dict[str, Paths]:
    """`long_run` for each policy. Each is cached apart, so a lever redoes only its own."""
    return {
        name: long_run(tables, static, params, markets, policy, discount, runs, seed, draws)
        for name, policy in progress(options.items(), "Policies", len(options))
    }
