"""The static model of sections 4.1 and 5.1: demand and marginal costs by joint GMM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.gmm import DemandFit, DemandProblem
from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.errors import one_of
from edumarkets.inference.columns import require_columns
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.gmm import Conditions
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.markets.pricing.supply import CostMoments, Priced
from edumarkets.numerics.cache import cached
from edumarkets.papers.preschool_competition import families, panel
from edumarkets.papers.preschool_competition.assumptions import DAYS
from edumarkets.papers.preschool_competition.families import EDUCATION, STARS, Families, Tables
from edumarkets.papers.preschool_competition.moments import extra_moments
from edumarkets.tables.ids import encode

QUALITY_TASTE = "College × STAR 3 or 4"
OPTIONAL_TASTES = (
    "College",
    QUALITY_TASTE,
    "Price / income (no college)",
    "Price / income (college)",
)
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

    fit: DemandFit
    panel: pd.DataFrame
    imputation: pd.DataFrame
    first_stage_f: float
    profit_error: float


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
    return joint_gmm(tables, tastes, cost_terms, instruments)


def joint_gmm(
    tables: Tables, tastes: Sequence[str], cost_terms: Sequence[str], instruments: int
) -> StaticFit:
    data, people, rules = (
        panel.centre_years(tables),
        families.families(tables),
        families.subsidy(tables),
    )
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

    def problem(rows: pd.DataFrame, terms: Sequence[str]) -> tuple[DemandProblem, float]:
        own, near = rows.reset_index(drop=True), around.loc[rows.index].reset_index(drop=True)
        return _problem(tables, own, near, people, rules, terms, cost_terms, instruments)

    # With many markets, a few of middling size bring the search close at little cost.
    by_size = data["market"].value_counts().sort_index().sort_values(kind="stable").index
    middle = (len(by_size) * np.linspace(0.35, 0.65, 6)).astype(int)
    few = by_size[middle] if len(by_size) > 16 else by_size
    rough, start = data[data["market"].isin(few)], pd.Series(START)
    # Until graduates' other tastes are about right, that for quality is flat and would run away.
    for terms, damping in ([t for t in tastes if t != QUALITY_TASTE], 1.0), (tastes, 1e-4):
        first, strength = problem(rough, terms)
        start = first.fit(start.to_dict(), upper=UPPER, tolerance=1.0, damping=damping).params
        start = start[first.names]
    full = first
    if len(rough) < len(data):
        # The survey covers all markets, so the few misfit it, and would give poor weights.
        full, strength = problem(data, tastes)
        full.gmm.reweight(start.to_numpy())
        start = full.fit(start.to_dict(), upper=UPPER, tolerance=20.0, damping=1e-7).params
        start = start[full.names]
    full.gmm.reweight(start.to_numpy())
    fit = full.fit(
        start.to_dict(),
        upper=UPPER,
        tolerance=1e-3,
        damping=1e-7,
        title="Demand and marginal costs by joint GMM",
    )
    data = data.assign(delta=fit.delta, cost=fit.outcomes["supply"])
    lasting, error = _lasting(data, fit, cost_terms), _profit_error(full, fit, data, rules)
    return StaticFit(fit, lasting, imputed.test, strength, error)


def _profit_error(
    problem: DemandProblem, fit: DemandFit, data: pd.DataFrame, rules: Subsidy
) -> float:
    """By the delta method: prices and enrolments are data, so only marginal costs move."""
    cost = problem.gmm.outcomes(fit.params[problem.names].to_numpy())[-1]
    children, told = (
        data["filled"].to_numpy(),
        data.dropna(subset=["enrolment", "private_enrolment"]),
    )
    subsidised = 1 - told["private_enrolment"].sum() / max(told["enrolment"].sum(), 1)
    rates = [rules.rates(y)[r - 1] for y, r in zip(data["year"], data["rating"], strict=True)]
    slopes = (
        cost[1:] @ children / (children @ (data["price"] + subsidised * np.array(rates) - cost[0]))
    )
    return float(np.sqrt(slopes @ fit.cov.loc[problem.names, problem.names].to_numpy() @ slopes))


def _problem(
    tables: Tables,
    data: pd.DataFrame,
    around: pd.DataFrame,
    people: dict[str, Families],
    rules: Subsidy,
    tastes: Sequence[str],
    cost_terms: Sequence[str],
    instruments: int,
) -> tuple[DemandProblem, float]:
    """All four blocks of moments, and the F statistic of the instruments."""
    built = [
        _market(people[market], data.iloc[rows], rules, tastes)
        for (market, _), rows in panel.market_years(data).items()
    ]
    markets, clusters = [market for market, _ in built], data["cluster"].to_numpy()
    stars = pd.DataFrame({star: data["rating"] == n + 1 for n, star in enumerate(STARS) if n})
    stars = stars.loc[:, stars.any()]
    shifters = pd.concat([stars, data[list(cost_terms)]], axis=1).add_prefix("Cost: ")
    effects = [encode(data["centre_id"])[0], encode(data["year"])[0]]
    chosen, strength = panel.instruments(data, around, shifters, FixedEffects(effects), instruments)
    told, known = np.flatnonzero(data["enrolment"].notna()), pd.concat([shifters, chosen], axis=1)
    absorbed = [codes[told] for codes in effects]
    demand = Conditions(
        "demand", known.iloc[told], stars.iloc[told], absorbed, clusters[told], "market", 0.01
    )
    supply = Conditions("supply", known, shifters, effects, clusters, "market")
    costs = CostMoments(supply, [priced for _, priced in built], np.arange(len(data)))
    extra = [*extra_moments(tables, data, markets, people, rules), costs]
    return DemandProblem(
        markets, (data["filled"] / data["size"]).to_numpy(), demand, extra, told
    ), strength


def _market(
    people: Families, centres: pd.DataFrame, rules: Subsidy, tastes: Sequence[str]
) -> tuple[Market, Priced]:
    price, rating, year = (
        centres["price"].to_numpy(),
        centres["rating"].to_numpy(),
        centres["year"].iloc[0],
    )
    schedule, college = (
        rules.schedule(people.incomes, people.label),
        np.array([0.0, 1.0])[:, None, None],
    )
    scales = {}
    for group, member in zip(EDUCATION, (1 - college, college), strict=True):
        scales[f"Price ({group})"] = member
        scales[f"Price / income ({group})"] = member * DAYS / people.incomes[:, None]
    paid, slope, minutes = schedule.paid(price), schedule.slope(price), people.minutes(centres)
    terms = {"College": college, QUALITY_TASTE: college * (rating >= 3)}
    terms |= {name: scale * paid for name, scale in scales.items()}
    rows = centres.index.to_numpy()
    market = Market(
        rows,
        people.children / people.children.sum(),
        {name: term for name, term in terms.items() if name in tastes or name in START},
        {f"Travel ({g})": PlaceTerm(minutes, np.eye(2)[n]) for n, g in enumerate(EDUCATION)},
        pooled=~centres["reports"].to_numpy(),
        label=f"{people.label}, {year}",
    )
    add_on = schedule.eligible[:, None] * rules.rates(year)[rating - 1]
    return market, Priced(
        rows, price, {name: scale * slope for name, scale in scales.items()}, add_on
    )


def _lasting(data: pd.DataFrame, fit: DemandFit, cost_terms: Sequence[str]) -> pd.DataFrame:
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
