"""The one-city comparison over many cities, and under other assumptions."""

from dataclasses import replace
from functools import partial

import pandas as pd

from edumarkets.numerics.cache import cached
from edumarkets.numerics.parallel import parallel_map
from edumarkets.synthesis.city import POLICIES, Allocation, Assumptions, allocate, changes

READY = "Children ready for school"


def scenarios(base: Assumptions) -> dict[str, Assumptions]:
    return {
        "As above": base,
        "Gains do not rise with resistance": replace(base, mte_slope=0.0),
        "Every child gains alike": replace(base, mte_slope=0.0, mte_gap=0.0),
        "Gains fall with resistance": replace(base, mte_slope=-1.0),
        "Top-rated care adds 5 points": replace(base, quality_gain=0.05),
        "Seats for every child": replace(base, seats_per_child=1.0),
        "Families mind price half as much": replace(base, price_weight=0.5),
        "A new seat costs double": replace(base, seat_cost=2 * base.seat_cost),
        "Resistance sways choices half as much": replace(base, resistance_scale=1.5),
    }


@cached
def _allocations(assumed: Assumptions, runs: int, seed: int) -> list[Allocation]:
    return parallel_map(partial(allocate, assumed, seed), range(runs))


def cities(assumed: Assumptions, runs: int, seed: int) -> pd.DataFrame:
    """Every scenario meets the same cities and shocks."""
    allocations = _allocations(assumed.with_usual_gains(), runs, seed)
    found = [changes(replace(each, assumed=assumed)) for each in allocations]
    return pd.concat(found, keys=range(runs), names=["city"])


def means(results: pd.DataFrame) -> pd.DataFrame:
    """Means over cities, with the simulation error of the gain in readiness."""
    by_policy = results.groupby("Policy", sort=False)
    return by_policy.mean().assign(**{f"{READY} se": by_policy[READY].sem()})


def robustness(base: Assumptions, runs: int, seed: int) -> pd.DataFrame:
    gains = {
        name: cities(one, runs, seed)[READY].unstack() for name, one in scenarios(base).items()
    }
    table = {}
    for policy in POLICIES:
        table[policy] = {name: gain[policy].mean() for name, gain in gains.items()}
        table[f"{policy} se"] = {name: gain[policy].sem() for name, gain in gains.items()}
    return pd.DataFrame(table).rename_axis("Scenario")


def conclusions(table: pd.DataFrame) -> pd.DataFrame:
    """Which claims hold in which scenarios."""
    build, upgrade, subsidy, priority = (table[policy] for policy in POLICIES)
    claims = {
        "Priority for the poor raises readiness": priority > 2 * table["Give priority se"],
        "Building raises readiness": build > 2 * table["Build centres se"],
        "The subsidy raises readiness": subsidy > 2 * table["Subsidise prices se"],
        "Upgrading raises readiness": upgrade > 2 * table["Upgrade centres se"],
        "The subsidy beats building": subsidy > build,
        "Priority beats building": priority > build,
    }
    rows = {
        claim: {
            "Holds in": f"{holds.sum()} of {len(holds)}",
            "Fails in": "; ".join(holds.index[~holds]),
        }
        for claim, holds in claims.items()
    }
    return pd.DataFrame(rows).T.rename_axis("Claim")
