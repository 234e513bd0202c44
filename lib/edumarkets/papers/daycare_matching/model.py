"""The paper's model of preferences, fitted to each group, with its bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.estimation import ListFit, Specification, fit_lists, refit
from edumarkets.choice.strategic.likelihood import SHARE_B, STRATEGIC, Mixture
from edumarkets.choice.strategic.lists import Lists
from edumarkets.choice.strategic.values import NOTHING, STOP
from edumarkets.errors import one_of
from edumarkets.inference.bootstrap import bootstrap
from edumarkets.inference.duration import maximise_weibull
from edumarkets.inference.results import Estimates, estimate_table
from edumarkets.inference.sandwich import delta_method
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.numerics.parallel import parallel_map
from edumarkets.papers.daycare_matching import acceptance, tastes
from edumarkets.papers.daycare_matching.assumptions import GROUPS, HORIZON
from edumarkets.papers.daycare_matching.city import City, build
from edumarkets.papers.daycare_matching.prices import possible_prices
from edumarkets.papers.daycare_matching.tastes import Report, Tastes

TYPE_LABEL = "travel time × type B"


@cached
def city_of(tables: dict[str, pd.DataFrame]) -> City:
    return build(tables)


def specification(city: City, group: str) -> Specification:
    """The paper's terms. Type B minds travel less if advantaged, and more if disadvantaged."""
    label = (TYPE_LABEL, 1 if one_of("group", group, GROUPS) == "advantaged" else -1)
    terms = tastes.varying(city, group, tastes.terms(city, group))
    return Specification(terms, tastes.varying(city, group, tastes.strategic_traits(group)), label)


def with_exits_when_unplaced(city: City) -> City:
    """Section 5.3's reading: a family that ends up with no care ranked its outside option next."""
    ranked = np.where(city.ranked == STOP, NOTHING, city.ranked)
    left = np.flatnonzero((city.attended < 0) & (city.families["childminder"] == 0))
    ranked[left, (ranked >= 0).sum(axis=1)[left]] = STOP
    return replace(city, ranked=ranked)


def lists_of(city: City, group: str, chance: Floats, prices: Floats, odds: Floats) -> Lists:
    mine = city.group == GROUPS.index(group)
    attributes = {n: v if len(v) == 1 else v[mine] for n, v in city.attributes.items()}
    return Lists(
        city.effects, city.ranked[mine], city.available[mine], attributes, city.traits[mine],
        chance[mine], tastes.after_tax(prices[mine]), odds[mine],
        max(HORIZON, int((city.ranked >= 0).sum(axis=1).max())),
    )  # fmt: skip


@dataclass(frozen=True)
class Fit:
    """The acceptance model, each group's fit, and the tastes that they imply."""

    offers: Estimates
    groups: dict[str, ListFit]
    tastes: Tastes


def fit(city: City, specifications: Sequence[Specification] | None = None) -> Fit:
    """Acceptance chances and price types first, and then each group's preferences."""
    return _fit(city, list(specifications or [specification(city, group) for group in GROUPS]))


@cached
def _fit(city: City, specifications: list[Specification]) -> Fit:
    offers = acceptance.fit(city, acceptance.specification(city, 3))
    chance, (prices, odds) = acceptance.chances(city, offers.params), possible_prices(city)
    problems = [
        (lists_of(city, group, chance, prices, odds), chosen)
        for group, chosen in zip(GROUPS, specifications, strict=True)
    ]
    fits = parallel_map(lambda problem: fit_lists(*problem), problems, local=True)
    estimated = Tastes([result.params for result in fits], prices, odds)
    return Fit(offers, dict(zip(GROUPS, fits, strict=True)), estimated)


@cached
def refit_group(city: City, result: Fit, group: str, chosen: Specification) -> ListFit:
    """Another specification for one group, with the acceptance chances and price odds of a fit."""
    chance, known = acceptance.chances(city, result.offers.params), result.tastes
    return fit_lists(lists_of(city, group, chance, known.prices, known.price_odds), chosen)


@cached
def derived(city: City, result: Fit) -> dict[str, dict[str, pd.DataFrame]]:
    """By group: the paper's rows, ``scaled`` and in ``euros``, and ``who_is_strategic``.

    Errors come from the observed likelihood, by the delta method.
    """
    return {group: _derived(Report(city, group), own) for group, own in result.groups.items()}


def _derived(report: Report, own: Estimates) -> dict[str, pd.DataFrame]:
    scaled = _with_errors(report.scaled, own.params, own.cov)
    mixing = own.params.index[own.params.index.str.startswith((SHARE_B, STRATEGIC))]
    parts = {
        "scaled": scaled,
        "euros": _with_errors(tastes.in_euros, *scaled),
        "who_is_strategic": _with_errors(report.who_is_strategic, own.params[mixing], own.cov),
    }
    return {
        kind: estimate_table(values, pd.Series(np.sqrt(np.diag(cov)), values.index))
        for kind, (values, cov) in parts.items()
    }


def _with_errors(
    function: Callable[[pd.Series], pd.Series], params: pd.Series, cov: pd.DataFrame
) -> tuple[pd.Series, pd.DataFrame]:
    def values(x: Floats) -> Floats:
        return function(pd.Series(x, params.index)).to_numpy(float)

    estimate, own = function(params), cov.loc[params.index, params.index].fillna(0.0).to_numpy()
    spread = delta_method(values, params.fillna(0.0).to_numpy(), own)
    return estimate, pd.DataFrame(spread, estimate.index, estimate.index)


@cached
def bootstrap_errors(city: City, result: Fit, draws: int, seed: int) -> pd.DataFrame:
    """Footnote 23: resample families and refit every stage, with the types' weights held fixed.

    Columns are (group, ``scaled`` or ``euros``).
    """
    chance, known = acceptance.chances(city, result.offers.params), result.tastes
    models = {
        group: own.specification.mixture(
            lists_of(city, group, chance, known.prices, known.price_odds)
        )
        for group, own in result.groups.items()
    }
    x = acceptance.design(city, list(result.offers.params.index[:-1])).to_numpy()
    draw = partial(_draw, city, result, models, x, acceptance.variables(city))
    errors = bootstrap(draw, len(city.families), draws, seed).std_errors
    return errors.unstack([0, 1])


def _draw(
    city: City, result: Fit, models: dict[str, Mixture], x: Floats, known: dict[str, Floats],
    counts: Floats,
) -> pd.Series:  # fmt: skip
    start, weights = result.offers.params, counts[np.nonzero(city.ranked >= 0)[0]]
    offers = maximise_weibull(
        x, *acceptance.spells(city), weights, start.to_numpy(), acceptance.RIDGE
    )
    chance = acceptance.chances(city, pd.Series(offers.warn("Acceptance").x, start.index), known)
    rows: dict = {}
    for g, group in enumerate(GROUPS):
        mine, report = city.group == g, Report(city, group)
        params = refit(result.groups[group], models[group], counts[mine], chance[mine])
        scaled = report.scaled(params)
        rows |= {(group, "scaled"): scaled, (group, "euros"): tastes.in_euros(scaled)}
    return pd.concat(rows)
