"""The report: one HTML file that needs no network."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edumarkets import __version__
from edumarkets.tools.pages import render_page
from edumarkets.tools.plan import checks, maps, preferences, words
from edumarkets.tools.plan.planning import ACTIONS, Plan
from edumarkets.tools.plan.scope import miles_to

NEAR_MILES = 2.0
VULNERABLE = 0.75
SEAT_STEPS, SVI_STEPS = (0.2, 1 / 3, 0.5, 0.75), (0.2, 0.4, 0.6, 0.8)


def render(plan: Plan) -> str:
    scope, inside = plan.scope, plan.scope.inside
    drawn = maps.draw(plan.region.state, inside, plan.table, scope.providers)
    picks = drawn.pop("picks").astype(object)
    picks = picks.where(picks.notna(), None)
    lists = {action: picks[picks["action"] == action].to_dict("records") for action in ACTIONS}
    for action, tried in plan.scenarios.items():
        for pick, (_, row) in zip(lists[action], tried.iterrows(), strict=True):
            pick["tried"] = [row[name].to_dict() for name in preferences.SCENARIOS]
    return render_page(
        Path(__file__).parent / "page",
        name=scope.name,
        statewide=not scope.county,
        unit=plan.region.unit,
        situation=words.situation(plan),
        advice={action: words.recommendation(plan, action) for action in ACTIONS},
        lists={action: rows for action, rows in lists.items() if rows},
        map=drawn,
        cells=_cells(plan, drawn["cells"]),
        access=_access(plan),
        comparisons=plan.comparisons,
        scenarios=preferences.SCENARIOS,
        nearby=checks.NEARBY_MILES,
        screens=screens(plan),
        assumptions=words.assumptions(plan),
        cautions=plan.cautions,
        version=__version__,
    )


def screens(plan: Plan) -> dict[str, pd.Series]:
    """The scope's counts, and then those of the rules that the search applies."""
    found = dict(plan.scope.screens)
    for action, chosen in plan.lists.items():
        small = np.isneginf(chosen.planner.gains())
        crowded = np.isneginf(chosen.planner.gains(chosen.picks)) & ~small
        crowded[chosen.picks] = False
        counts = {"It would enrol too few children": small.sum()}
        counts |= {"Too near a pick, or left too few children by the picks": crowded.sum()}
        counts |= {"Kept": found[action]["Kept"] - sum(counts.values())}
        found[action] = pd.concat([found[action].drop("Kept"), pd.Series(counts)])
    return found


def _cells(plan: Plan, paths: list[str]) -> list[dict[str, Any]]:
    """Each area's shape and facts, and its shade on each layer: darker is needier."""
    areas = plan.scope.inside.join(plan.access)
    seats = {f"{when}_shade": 4 - np.digitize(areas[when], SEAT_STEPS) for when in plan.access}
    areas = areas.assign(path=paths, svi_shade=np.digitize(areas["svi"], SVI_STEPS), **seats)
    areas.loc[areas["children"] < 1, [*seats, "svi_shade"]] = -1
    return areas.to_dict("records")


def _access(plan: Plan) -> list[dict[str, Any]]:
    areas = plan.scope.areas.join(plan.access)
    areas["top"] = plan.model.market.before.share
    for action, chosen in plan.lists.items():
        areas[action] = chosen.areas["after"].to_numpy()
    areas = areas[areas["inside"]]
    groups = {
        "All children": areas,
        "In the most vulnerable areas": areas[areas["svi"] >= VULNERABLE],
    }
    if "build" in plan.lists:
        near = miles_to(areas, plan.picks("build")) <= NEAR_MILES
        groups[f"Within {NEAR_MILES:g} miles of a new centre"] = areas[near]
    return [_means(name, group) for name, group in groups.items() if group["children"].sum() >= 1]


def _means(name: str, areas: pd.DataFrame) -> dict[str, Any]:
    columns = areas.filter(["before", "after", "top", *ACTIONS])
    means = 100 * (areas["children"] @ columns) / areas["children"].sum()
    return {"name": name, "children": areas["children"].sum(), **means}
