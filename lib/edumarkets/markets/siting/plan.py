"""The front door: where to build or upgrade."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, in_range, one_of, public
from edumarkets.markets.siting.problem import Columns, Problem, amounts
from edumarkets.markets.siting.results import SitePlan
from edumarkets.markets.siting.search import Planner
from edumarkets.markets.siting.tastes import Tastes


@public
def plan_sites(
    fit: Any,
    areas: pd.DataFrame,
    providers: pd.DataFrame,
    candidates: pd.DataFrame,
    sites: int = 5,
    *,
    people: str = "children",
    weights: str | None = None,
    target: str | None = None,
    goal: str = "enrolment",
    seats: str | None = None,
    replaces: str | None = None,
    distance: str = "miles",
    radius: float = 10.0,
    costs: pd.DataFrame | None = None,
    spread: str | None = None,
    unseen: float | None = None,
    draws: pd.DataFrame | None = None,
    apart: float = 0.0,
    least: float = 0.0,
    search: str = "swaps",
) -> SitePlan:
    """Choose the candidates that add most to weighted enrolment, net of other sites' losses.

    Parameters
    ----------
    fit
        A result of `logit`, or coefficients by term such as ``{"miles": -0.5, "top": 0.8}``
        against an outside option of zero.
    areas, providers, candidates
        Each has ``lat``, ``lon`` and its side's columns of the fit's formula. Ids are in
        ``area_id``, ``provider_id`` and ``candidate``, or else the index.
    sites
        The most to choose. There are fewer, with a warning, if no more would add anything.
    people, weights
        Columns of ``areas``: how many choose, and the welfare weight of each (by default 1).
    target
        A column of providers and candidates: 1 where enrolment counts, as in high-quality care.
        By default it counts everywhere.
    goal
        ``"enrolment"``, or ``"surplus"`` for expected utility net of the cost of rationing.
    seats
        A column of providers and candidates. Nobody enrols more, and those who are turned away
        choose again. By default there is no limit.
    replaces
        A column of candidates with the id of the provider that each upgrades, blank for a new
        site. An upgrade stays in its place, and keeps the values that it leaves blank.
    distance
        What the fit calls distance.
    radius, costs
        As for `choice_sets`. Your own ``costs`` cover the providers and the new candidates.
    spread
        A column of areas: how far its people live from its point, added to trips in quadrature.
    unseen
        The fixed effect of a site that the fit never saw.
    draws
        Draws of providers' unobserved utility to average over: a row for each, by its id.
    apart, least
        Picks are more than ``apart`` miles from each other, and each adds a gain of at ``least`` so
        much in the areas that have any weight.
    search
        ``"greedy"`` takes one site at a time. ``"swaps"`` then exchanges sites while that helps.
        ``"exact"`` tries every plan.

    Examples
    --------
    >>> towns = pd.DataFrame({"lat": [40.0, 40.2, 40.4], "lon": -75.0}, ["Ash", "Elm", "Oak"])
    >>> areas = towns.assign(children=[300, 200, 40])
    >>> providers = towns.loc[["Ash"]].assign(seats=200)
    >>> tastes = {"miles": -0.5}  # Or a fit from em.choice.logit.
    >>> plan = plan_sites(tastes, areas, providers, towns.assign(seats=60), 2, seats="seats")
    >>> plan.sites["gain"].round().to_dict()  # Half of Ash's 60 would have enrolled anyway.
    {'Elm': 60.0, 'Ash': 30.0}
    """
    in_range("sites", sites, 1, whole=True)
    in_range("apart", apart, 0)
    in_range("least", least, 0)
    one_of("search", search, ("greedy", "swaps", "exact"))
    surplus = one_of("goal", goal, ("enrolment", "surplus")) == "surplus"
    tastes = Tastes(fit, unseen)
    if not (tastes.has_outside_option or target or seats or surplus):
        raise InputError(
            "The fit has no outside option, so everyone enrols whatever is built. Say whose "
            "enrolment counts with target=, or use goal='surplus'."
        )
    columns = Columns(people, distance, seats, target, replaces, spread)
    problem = Problem.of(areas, providers, candidates, columns, radius, costs)
    worth = amounts(areas, weights, "areas") if weights else np.ones(len(areas))
    planner = Planner(problem.market(tastes, draws), worth, problem.clashes(apart), surplus, least)
    picks = planner.exact(sites) if search == "exact" else planner.greedy(sites)
    if search == "swaps":
        picks = planner.settle(picks, sites)
    if len(picks) < sites:
        message = f"The plan has {len(picks)} of {sites} sites: no other is allowed and adds to it."
        warnings.warn(message, DataWarning, stacklevel=3)
    return SitePlan(problem, planner, picks, search)
