"""How a list stands up: against other rules, and under other preferences."""

import numpy as np
import pandas as pd

from edumarkets.markets.siting.results import SitePlan
from edumarkets.markets.siting.search import count_plans
from edumarkets.numerics.seeds import generator
from edumarkets.spatial.distance import great_circle
from edumarkets.tools.plan.model import Model

MOST_PLANS, MOST_PAIRS = 512, 20_000  # The exact optimum is found in a market as small as this.
NEARBY_MILES, RIVALS_A_PICK = 2.0, 20
STAYS, MOVES, DROPS = "stays", "moves nearby", "drops"
PLAN, THUMB, EXACT = "This plan", "Most children for each seat", "Best of all possible plans"


def is_small(plan: SitePlan, sites: int) -> bool:
    plans = count_plans(len(plan.problem.candidates), sites)
    return plans <= MOST_PLANS and plan.planner.market.providers.appeal.nnz <= MOST_PAIRS


def compare(model: Model, action: str, plan: SitePlan, access: pd.Series) -> pd.DataFrame:
    """The gains of the plan, and of as many sites chosen in other ways with the same spacing."""
    scope, ids, count = model.scope, plan.problem.candidates.index, len(plan.picks)
    if action == "build":
        order = np.lexsort([-scope.areas["children"][ids], access[ids]])
    else:  # Centres come before homes, which would make the rule look worse than anyone uses it.
        own = scope.providers.loc[ids]
        order = np.lexsort([-own["seats"], access[own["area"]], -own["centre"]])

    def gains(order: np.ndarray) -> list[float]:
        other = plan.instead(ids[plan.planner.in_order(order.tolist(), count)])
        return [other.gain, other.weighted_gain]

    rng = generator(model.settings.seed, "plan", action)
    drawn = [gains(rng.permutation(len(ids))) for _ in range(model.settings.draws)]
    rows = {PLAN: [plan.gain, plan.weighted_gain], THUMB: gains(order)}
    rows["At random, on average"] = np.mean(drawn, axis=0).tolist()
    if plan.search == "exact":
        rows[EXACT] = rows[PLAN]
    return pd.DataFrame(rows, ["gain", "weighted_gain"]).T


def _rivals(action: str, plan: SitePlan) -> pd.Index | None:
    """An upgrade's gain is bounded by its seats, so those far down the ranking stay there."""
    if action == "build":
        return None
    leaders = np.argsort(-plan.planner.gains(), kind="stable")[: RIVALS_A_PICK * len(plan.picks)]
    return plan.problem.candidates.index[np.union1d(leaders, plan.picks)]


def retry(model: Model, action: str, plan: SitePlan) -> pd.DataFrame:
    """Each pick's ``gain`` in another model, and its ``fate`` when the list is made again."""
    ids = plan.sites.index
    other = model.plan(
        action, "swaps" if plan.search == "exact" else "greedy", _rivals(action, plan)
    )
    assert other is not None
    chosen = other.problem.candidates.index[other.picks]
    places = plan.problem.candidates[["lat", "lon"]]
    new = places.loc[chosen].to_numpy().T
    miles = great_circle(*places.loc[ids].to_numpy().T[..., None], *new)
    is_near = (miles.min(axis=1, initial=np.inf) <= NEARBY_MILES) & (action == "build")
    fate = np.select([ids.isin(chosen), is_near], [STAYS, MOVES], DROPS)
    return pd.DataFrame({"gain": other.instead(ids).sites["gain"][ids], "fate": fate}, ids)
