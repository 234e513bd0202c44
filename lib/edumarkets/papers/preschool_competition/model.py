"""The static model of sections 4.1 and 5.1: demand and marginal costs by joint GMM."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.demand import demand
from edumarkets.choice.aggregate.options import Search, Supply
from edumarkets.choice.aggregate.results import DemandResults
from edumarkets.errors import InputError, listed, one_of
from edumarkets.inference.columns import require_columns
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.formulas import quote
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.cache import cached
from edumarkets.papers.preschool_competition import families, moments, panel
from edumarkets.papers.preschool_competition.assumptions import DAYS, MINUTES_A_MILE
from edumarkets.papers.preschool_competition.families import EDUCATION, STARS, Tables
from edumarkets.tables.ids import encode

QUALITY_TASTE = "College × STAR 3 or 4"
# The paper's name for each taste, and the taste as `demand` reads it.
TASTES = {
    "College": "college",
    QUALITY_TASTE: "college:I(rating >= 3)",
    "Price (no college)": "no_college:price",
    "Price / income (no college)": f"no_college:I({DAYS} * price / income)",
    "Price (college)": "college:price",
    "Price / income (college)": f"college:I({DAYS} * price / income)",
    "Travel (no college)": "no_college:distance",
    "Travel (college)": "college:distance",
}
OPTIONAL_TASTES = ("College", QUALITY_TASTE, *(f"Price / income ({group})" for group in EDUCATION))
COST_TERMS = ("log_age", "infant_share", "log_density", "wage")
# Markups exist only if demand slopes down, so price and travel start at a round negative number.
START = {f"{name} ({group})": -0.1 for name in ("Price", "Travel") for group in EDUCATION}
UPPER = {f"Price ({group})": -0.005 for group in EDUCATION}
UPPER |= {f"Price / income ({group})": 0.0 for group in EDUCATION}
MANY_MARKETS = 20


@dataclass(frozen=True)
class StaticFit:
    """The estimates, and the ``panel`` with each row's δ, cost and lasting quality and cost.

    ``profit_error`` is the standard error of the log of centres' total variable profit.
    """

    fit: DemandResults
    panel: pd.DataFrame
    imputation: pd.DataFrame
    first_stage_f: float
    profit_error: float


@dataclass(frozen=True)
class Prepared:
    """The ``arguments`` of `demand`, and the panel with its enrolments filled in."""

    arguments: dict[str, Any]
    panel: pd.DataFrame
    imputation: pd.DataFrame
    first_stage_f: float


@cached
def estimate(
    tables: Tables,
    tastes: Sequence[str] = OPTIONAL_TASTES,
    cost_terms: Sequence[str] = COST_TERMS,
    instruments: int = 20,
) -> StaticFit:
    """Estimate Tables 4 and 5.

    Price and travel time always enter by education, and ``tastes`` adds to them. ``cost_terms``
    are columns of the panel; the optional ones are left out if it lacks them.
    """
    return joint_gmm(tables, tastes, cost_terms, instruments, cached)


def joint_gmm(
    tables: Tables,
    tastes: Sequence[str],
    cost_terms: Sequence[str],
    instruments: int,
    keep: Callable[[Any], Any] = lambda step: step,
) -> StaticFit:
    prepared = keep(prepare)(tables, tastes, cost_terms, instruments)
    with _naming_the_remedy(tables):
        fit = _in_the_papers_names(keep(demand)(**prepared.arguments))
    _require_identified(fit, tables)
    data = prepared.panel.assign(delta=fit.delta, cost=fit.outcomes["supply"])
    error = _profit_error(fit, data, families.subsidy(tables))
    lasting = _lasting(data, fit, [name for name in cost_terms if name in data])
    return StaticFit(fit, lasting, prepared.imputation, prepared.first_stage_f, error)


def prepare(
    tables: Tables, tastes: Sequence[str], cost_terms: Sequence[str], instruments: int
) -> Prepared:
    """Fill in enrolments, choose instruments, and find starting values on a few markets."""
    data, people = panel.centre_years(tables), families.families(tables)
    tastes = [one_of("taste", taste, OPTIONAL_TASTES) for taste in tastes]
    cost_terms = [c for c in cost_terms if c in data or c not in COST_TERMS]
    require_columns(data, cost_terms, "the panel")
    around = panel.surroundings(data, people)
    imputed = panel.impute(data, around, tables["areas"])
    data["size"] = data["market"].map({name: own.children.sum() for name, own in people.items()})
    data["filled"] = imputed.enrolment
    # Errors in an imputed total reach a whole market, so markets are the clusters if many enough.
    level = ["market"] if len(people) >= MANY_MARKETS else ["market", "year"]
    data["cluster"] = data.groupby(level).ngroup()

    def model(rows: pd.DataFrame, clustered: bool) -> tuple[dict[str, Any], float]:
        own, near = rows.reset_index(drop=True), around.loc[rows.index].reset_index(drop=True)
        homes = moments.households({name: people[name] for name in own["market"].unique()})
        found, strength = _arguments(tables, own, near, cost_terms, instruments, clustered)
        return found | {"households": homes}, strength

    # With many markets, a few of middling size bring the search close at little cost.
    by_size = data["market"].value_counts().sort_index().sort_values(kind="stable").index
    middle = (len(by_size) * np.linspace(0.35, 0.65, 6)).astype(int)
    few = by_size[middle] if len(by_size) > 16 else by_size
    rough, start = model(data[data["market"].isin(few)], False)[0], START
    # Until graduates' other tastes are about right, that for quality is flat and would run away.
    for terms, damping in ([t for t in tastes if t != QUALITY_TASTE], 1.0), (tastes, 1e-4):
        settings = _search(dict.fromkeys(terms, 0.0) | start, tolerance=1.0, damping=damping)
        with _naming_the_remedy(tables):
            fit = _in_the_papers_names(demand(**rough, **settings))
        start = fit.params[fit.gradient.index].to_dict()
    # The survey covers all markets, so the few misfit it, and would give poor weights.
    tolerance = (20.0, 1e-3) if len(few) < len(by_size) else (1e-3,)
    settings = _search(start, update_first=True, tolerance=tolerance, damping=1e-7)
    arguments, strength = model(data, True)
    return Prepared(arguments | settings | {"steps": len(tolerance)}, data, imputed.test, strength)


def _search(start: Mapping[str, float], **options: Any) -> dict[str, Any]:
    upper = {TASTES[name]: bound for name, bound in UPPER.items() if name in start}
    return {
        "tastes": {taste: start[name] for name, taste in TASTES.items() if name in start},
        "search": Search(weights="variance", error=0.1, upper=upper, **options),
    }


def _arguments(
    tables: Tables,
    data: pd.DataFrame,
    around: pd.DataFrame,
    cost_terms: Sequence[str],
    instruments: int,
    clustered: bool,
) -> tuple[dict[str, Any], float]:
    """All four blocks of moments, and the F statistic of the instruments."""
    stars = pd.DataFrame({star: data["rating"] == n + 1 for n, star in enumerate(STARS) if n})
    stars, rules = stars.loc[:, stars.any()], families.subsidy(tables)
    shifters = pd.concat([stars, data[list(cost_terms)]], axis=1)
    effects = FixedEffects([encode(data["centre_id"])[0], encode(data["year"])[0]])
    chosen, strength = panel.instruments(data, around, shifters, effects, instruments)
    centres = pd.concat([data, stars, chosen], axis=1).assign(
        share=data["filled"] / data["size"],
        silent=~data["reports"],
        told=(data["private_enrolment"] + data["enrolment"]).notna(),
        # An enrolment that was filled in says nothing of demand, so its row lacks this effect.
        reporter=data["centre_id"].where(data["enrolment"].notna()),
    )
    rated, costly, excluded = ([quote(name) for name in x] for x in (stars, cost_terms, chosen))
    cost = f"cost ~ {' + '.join(['1', *rated, *costly])}"
    return {
        "products": centres,
        "formula": f"share ~ {' + '.join(['1', *rated])}",
        "market": ["market", "year"],
        "price": "price",
        "instruments": [*costly, *excluded],
        "absorb": ["reporter", "year"],
        "weight": "children",
        "road": MINUTES_A_MILE,
        "pooled": "silent",
        "subsidy": rules,
        "micro": moments.micro(tables, centres, rules, clustered),
        "supply": Supply(cost, instruments=" + ".join(excluded), absorb=["centre_id", "year"]),
        "cluster": "cluster" if clustered else None,
    }, strength


def _in_the_papers_names(fit: DemandResults) -> DemandResults:
    names = {taste: name for name, taste in TASTES.items()}
    names |= {
        name: name.replace("cost: ", "Cost: ") for name in fit.params.index if "cost: " in name
    }
    notes = dict(fit.notes)
    if "On a bound" in notes:
        notes["On a bound"] = ", ".join(names[taste] for taste in notes["On a bound"].split(", "))
    return replace(
        fit,
        title="Demand and marginal costs by joint GMM",
        params=fit.params.rename(names),
        cov=fit.cov.to_numpy(),
        gradient=fit.gradient.rename(names),
        notes=notes,
    )


def _remedy(tables: Tables) -> str:
    survey = "" if "survey" in tables else "a survey table with mean trips, or "
    return f"Add {survey}more markets."


@contextmanager
def _naming_the_remedy(tables: Tables) -> Iterator[None]:
    """With thin data a taste runs away, until it moves no moment."""
    try:
        yield
    except InputError as error:
        if "derivatives of the moments" not in str(error):
            raise
        message = f"These data do not identify families' tastes. {_remedy(tables)} {error}"
        raise InputError(message) from error


def _require_identified(fit: DemandResults, tables: Tables) -> None:
    """Every policy rests on families' dislike of travel, so none may run without it."""
    travel = fit.conf_int().loc[[f"Travel ({group})" for group in EDUCATION], "upper"]
    if not (travel < 0).all():
        raise InputError(
            f"These data do not identify {listed(travel.index[~(travel < 0)])}: they cannot rule "
            f"out that families prefer longer drives. {_remedy(tables)}"
        )


def _profit_error(fit: DemandResults, data: pd.DataFrame, rules: Subsidy) -> float:
    """By the delta method: prices and enrolments are data, so only marginal costs move."""
    children, told = (
        data["filled"].to_numpy(),
        data.dropna(subset=["enrolment", "private_enrolment"]),
    )
    subsidised = 1 - told["private_enrolment"].sum() / max(told["enrolment"].sum(), 1)
    rates = [rules.rates(y)[r - 1] for y, r in zip(data["year"], data["rating"], strict=True)]
    profit = children @ (data["price"] + subsidised * np.array(rates) - data["cost"])
    slopes, tastes = fit.derivatives["supply"] @ children / profit, fit.gradient.index
    return float(np.sqrt(slopes @ fit.cov.loc[tastes, tastes].to_numpy() @ slopes))


def _lasting(data: pd.DataFrame, fit: DemandResults, cost_terms: Sequence[str]) -> pd.DataFrame:
    """Split δ and cost into what a centre carries from year to year, and the rest."""
    params, rating, year = fit.params, data["rating"].to_numpy() - 1, encode(data["year"])[0]
    quality = data["delta"] - families.by_rating(params)[rating]
    cost = data["cost"] - families.by_rating(params, "Cost: ")[rating]
    cost -= params.get("Cost: log_age", 0.0) * data["log_age"]
    # A last year with no reports has no effect of its own, and takes the year before's.
    trends = [np.pad(t, (0, year.max() + 1 - len(t)), "edge") for _, t in fit.effects.values()]
    usual_quality, usual_cost = (
        x - (t - t.mean())[year] for x, t in zip((quality, cost), trends, strict=True)
    )
    if "wage" in cost_terms:
        local = data.groupby("market")["wage"].transform("mean")
        usual_cost -= params["Cost: wage"] * (data["wage"] - local)
    by_centre = data["centre_id"]
    pooled = usual_quality.where(~data["reports"]).groupby(data["market"]).transform("mean")
    return data.assign(
        quality=quality,
        base_cost=cost,
        lasting_quality=usual_quality.groupby(by_centre)
        .transform("mean")
        .where(data["reports"], pooled),
        lasting_cost=usual_cost.groupby(by_centre).transform("mean"),
    )
