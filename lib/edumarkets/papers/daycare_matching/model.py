"""The paper's model of preferences, fitted to each group, with its bootstrap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.estimation import ListFit, Specification, refit
from edumarkets.choice.strategic.likelihood import SHARE_B, STRATEGIC, Mixture
from edumarkets.choice.strategic.lists import Lists
from edumarkets.choice.strategic.logit import StrategicResults, strategic_logit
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
from edumarkets.papers.daycare_matching.long import as_tables
from edumarkets.papers.daycare_matching.prices import possible_prices
from edumarkets.papers.daycare_matching.tastes import Report, Tastes

TYPE_LABEL = "travel time × type B"


@cached
def city_of(tables: dict[str, pd.DataFrame], stopping: str = "recorded") -> City:
    """A list ends by choice where that is ``recorded``, or if the family is left ``unplaced``."""
    recorded = one_of("stopping", stopping, ("recorded", "unplaced")) == "recorded"
    return build(tables) if recorded else with_exits_when_unplaced(build(tables))


def papers_terms(group: str) -> list[str]:
    """Each is an attribute, alone or times a trait. Some are absorbed by the nurseries' effects."""
    return tastes.terms(group)


def specifications(city: City, spec: Mapping[str, Sequence[str]]) -> list[Specification]:
    return [specification(city, group, spec[group]) for group in GROUPS]


def specification(city: City, group: str, terms: Sequence[str] | None = None) -> Specification:
    """By default the paper's terms. Type B minds travel less if advantaged, and else more."""
    label = (TYPE_LABEL, 1 if one_of("group", group, GROUPS) == "advantaged" else -1)
    terms = [term for term in terms or tastes.terms(group) if term not in city.fixed.columns]
    terms = tastes.varying(city, group, terms)
    traits = tastes.varying(city, group, tastes.strategic_traits(group))
    return Specification(terms, traits, label if TYPE_LABEL in terms else None)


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


@cached
def first_stages(city: City) -> tuple[Estimates, tuple[Floats, Floats]]:
    """The acceptance model, and each family's possible prices with their odds."""
    return acceptance.fit(city, acceptance.specification(city, 3)), possible_prices(city)


def arguments(city: City, group: str, chosen: Specification) -> dict[str, Any]:
    """One group's lists, chances and hidden prices, as `strategic_logit` takes them."""
    offers, prices = first_stages(city)
    return as_tables(
        lists_of(city, group, acceptance.chances(city, offers.params), *prices), chosen
    )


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
    offers, (prices, odds) = first_stages(city)
    calls = [arguments(city, *pair) for pair in zip(GROUPS, specifications, strict=True)]
    found = parallel_map(lambda call: cached(strategic_logit)(**call), calls, local=True)
    fits = [_in_the_papers_names(city, result) for result in found]
    estimated = Tastes([result.params for result in fits], prices, odds)
    return Fit(offers, dict(zip(GROUPS, fits, strict=True)), estimated)


def as_planted(city: City, params: Sequence[pd.Series]) -> Fit:
    """The first stages, beside a twin's planted tastes. No list is fitted."""
    offers, prices = first_stages(city)
    return Fit(offers, {}, Tastes(params, *prices))


@cached
def refit_group(city: City, result: Fit, group: str, chosen: Specification) -> ListFit:
    """Another specification for one group, beside a fit of both."""
    return _in_the_papers_names(city, strategic_logit(**arguments(city, group, chosen)))


def _in_the_papers_names(city: City, result: StrategicResults) -> ListFit:
    found = result.mixture
    assert found is not None
    names = [*city.effects, *found.params.index[len(city.effects) :]]
    return replace(found, params=found.params.set_axis(names), cov=found.cov.to_numpy())


@cached
def derived(city: City, result: Fit) -> dict[str, dict[str, pd.DataFrame]]:
    """By group: the paper's rows, ``scaled`` and in ``euros``, and ``who_is_strategic``.

    Errors come from the observed likelihood, by the delta method.
    """
    return {group: _derived(Report(city, group), own) for group, own in result.groups.items()}


def _derived(report: Report, own: Estimates) -> dict[str, pd.DataFrame]:
    scaled = with_errors(report.scaled, own.params, own.cov)
    mixing = own.params.index[own.params.index.str.startswith((SHARE_B, STRATEGIC))]
    parts = {
        "scaled": scaled,
        "euros": with_errors(tastes.in_euros, *scaled),
        "who_is_strategic": with_errors(report.who_is_strategic, own.params[mixing], own.cov),
    }
    return {
        kind: estimate_table(values, pd.Series(np.sqrt(np.diag(cov)), values.index))
        for kind, (values, cov) in parts.items()
    }


def with_errors(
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
    reports = [Report(city, group) for group in GROUPS]
    draw = partial(_draw, city, result, models, reports, x, acceptance.variables(city))
    errors = bootstrap(draw, len(city.families), draws, seed).std_errors
    return errors.unstack([0, 1])


def _draw(
    city: City, result: Fit, models: dict[str, Mixture], reports: list[Report], x: Floats,
    known: dict[str, Floats], counts: Floats,
) -> pd.Series:  # fmt: skip
    start, weights = result.offers.params, counts[np.nonzero(city.ranked >= 0)[0]]
    offers = maximise_weibull(
        x, *acceptance.spells(city), weights, start.to_numpy(), acceptance.RIDGE
    )
    chance = acceptance.chances(city, pd.Series(offers.warn("Acceptance").x, start.index), known)
    rows: dict = {}
    for g, group in enumerate(GROUPS):
        mine, report = city.group == g, reports[g]
        params = refit(result.groups[group], models[group], counts[mine], chance[mine])
        scaled = report.scaled(params)
        rows |= {(group, "scaled"): scaled, (group, "euros"): tastes.in_euros(scaled)}
    return pd.concat(rows)
