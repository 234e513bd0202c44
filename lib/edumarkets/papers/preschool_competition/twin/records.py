"""From the twin's history to the records that the state would have kept."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics.arena import Structure
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition.assumptions import ASSUMED, CHAPTER, YEARS, Assumptions
from edumarkets.papers.preschool_competition.families import Families
from edumarkets.papers.preschool_competition.schema import SURVEY
from edumarkets.papers.published import published

SHIFTERS = {
    "infant_share": (0.4, 0.08, 0.05),
    "log_density": (8.0, 0.7, 0.08),
    "wage": (11.0, 0.0, 0.8),
}
CAPACITY_ELASTICITY, CAPACITY_RIDGE = 0.7, 0.05


@dataclass
class Town:
    people: Families
    sites: pd.DataFrame
    economy: Economy
    path: list[Structure]


def records(
    tables: dict[str, pd.DataFrame],
    towns: list[Town],
    truth: pd.Series,
    seed: int,
    assumed: Assumptions = ASSUMED,
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables that an analyst sees, and the panel with nothing hidden."""
    rng = generator(seed, "records")
    trends = rng.normal(0, [0.03, 0.3], (len(YEARS), 2))
    panels, entrants, attendance, sums, first = [], [], [], np.zeros((3, 2)), 1
    for town in towns:
        panel, enrolled, totals = _years(town, truth, trends - trends.mean(axis=0), assumed, rng)
        panels.append(panel.assign(centre_id=panel["site"] + first))
        for year, sites in town.economy.entrants.items():
            out = town.sites.loc[np.setdiff1d(sites, panel["site"])]
            entrants.append(
                out.assign(entrant_id=out.index + first, market=town.people.label, year=year)
            )
        attendance.append(pd.Series(enrolled, town.people.areas.index))
        sums, first = sums + totals, first + len(town.sites)
    hidden = pd.concat(panels).sort_values(["centre_id", "year"], ignore_index=True)
    share = (1 - hidden["subsidised"] / hidden["enrolment"]) + rng.normal(
        0, assumed.private_share_sd, len(hidden)
    )
    filed = hidden["reports"] & (rng.random(len(hidden)) > assumed.missed_reports)
    seen = hidden[["centre_id", "year", "rating", "price", *SHIFTERS]].assign(
        enrolment=hidden["enrolment"].where(filed).clip(1e-4),
        private_enrolment=(hidden["enrolment"] * share.clip(0, 1)).where(filed),
    )
    means, areas = (sums[1:] / sums[0]).ravel(), tables["areas"]
    asked = 5 * areas["preschoolers"].clip(1)
    survey = {
        "moment": SURVEY,
        "value": (means * (1 + rng.normal(0, assumed.survey_error, 4))).round(3),
        "std_error": (means * assumed.survey_error).round(3),
    }
    return {
        **tables,
        "areas": areas.assign(
            attendance=(rng.binomial(asked, pd.concat(attendance).sort_index()) / asked).round(4)
        ),
        "centres": _centres(hidden, rng),
        "panel": seen.round(4),
        "survey": pd.DataFrame(survey),
        **({"entrants": pd.concat(entrants)} if entrants else {}),
    }, hidden


def _years(
    town: Town, truth: pd.Series, trends: Floats, assumed: Assumptions, rng: np.random.Generator
) -> tuple[pd.DataFrame, Floats, Floats]:
    """One market's panel, its areas' recent attendance, and the sums behind the survey."""
    economy, count = town.economy, len(town.sites)
    states = [state.take(state.rating > 0) for state in town.path]
    reports = np.zeros(count, bool)
    for state in states:
        reports[state.sites] |= (state.rating > 1) | (state.quality != economy.newcomer[0])
    usual = {name: rng.normal(mean, sd, count) for name, (mean, sd, _) in SHIFTERS.items()}
    minutes, frames, enrolled, sums = town.people.minutes(town.sites), [], [], np.zeros((3, 2))
    for state, (demand, supply) in zip(states, trends, strict=False):
        size, sites = len(state.sites), state.sites
        shock = np.where(reports[sites], rng.normal(size=size), rng.normal())
        cost = state.cost + supply + rng.normal(0, assumed.cost_shock_sd, size)
        shifters = {}
        for name, (_, _, sd) in SHIFTERS.items():
            value = usual[name][sites] + rng.normal(0, sd, size)
            shifters[name] = (value.clip(0, 1) if name == "infant_share" else value).round(4)
            cost = cost + truth[f"Cost: {name}"] * (shifters[name] - usual[name][sites])
        quality = state.quality + demand + assumed.demand_shock_sd * shock
        shocked = replace(state, quality=quality, cost=cost)
        game, marginal, (column,) = economy.pricing([shocked])
        near = economy.equilibria([shocked], 1e-2)[0].price[None, np.argsort(column)]
        price = game.prices(marginal, near, 1e-4)
        choices = game.choices(price)
        flows, trips = choices.flows[0], choices.expected(minutes[:, np.sort(sites)])[0]
        sums += [
            x.sum(axis=(1, 2))
            for x in (flows, flows * game.paid(price)[0], trips * economy.children)
        ]
        weights = economy.children + 1e-12
        enrolled.append(np.average(choices.enrolled[0], axis=(0, 1), weights=weights))
        frame = {"market": economy.label, "site": sites, "year": state.year, "rating": state.rating}
        frame |= {"price": price[0, column], "cost": marginal[0, column], "age": state.age}
        frame |= {"quality": state.quality, "base_cost": state.cost, "reports": reports[sites]}
        frame["enrolment"] = flows.sum(axis=(0, 1))[column]
        frame["subsidised"] = flows[:, economy.schedule.eligible].sum(axis=(0, 1))[column]
        frames.append(pd.DataFrame(frame | shifters).join(town.sites, on="site"))
    return pd.concat(frames), np.mean(enrolled[-5:], axis=0), sums


def _centres(panel: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Capacity and accreditation play no part in the model, and are set to match Table 1."""
    targets, last = published(CHAPTER, "table-1"), panel.groupby("centre_id").last()
    rating, still_open = last["rating"], last["year"] == panel["year"].max()
    draws = pd.Series(rng.random(len(last)), last.index).groupby([rating, still_open])
    luck = (draws.rank() - 0.5) / draws.transform("size")
    return (
        last[["market", "lat", "lon"]]
        .assign(
            opened=(last["year"] - last["age"]).astype(int),
            capacity=_capacity(panel, targets.loc["Licensed capacity"].to_numpy(), rng),
            accredited=luck <= targets.loc["Accredited"].to_numpy()[rating - 1],
        )
        .reset_index()
    )


def _capacity(panel: pd.DataFrame, wanted: Floats, rng: np.random.Generator) -> pd.Series:
    """A building suits its centre's first enrolment and rating, and knows nothing of later moves.

    Each first rating has a multiple, such that the last year's means come close to those wanted.
    """
    first = panel.groupby("centre_id").first()
    size = first["enrolment"] ** CAPACITY_ELASTICITY * rng.lognormal(0, 0.25, len(first))
    parts = pd.DataFrame(np.eye(len(wanted))[first["rating"] - 1], first.index).mul(size, axis=0)
    last = panel[panel["year"] == panel["year"].max()].set_index("centre_id")["rating"]
    means = parts.groupby(last).mean()
    relative = means.to_numpy() / wanted[means.index.astype(int) - 1, None]
    common = 1 / relative.sum(axis=1).mean()
    # A light pull toward one multiple keeps those of a small twin sensible.
    ridge = CAPACITY_RIDGE / common * np.eye(len(wanted))
    gaps = np.append(1 - common * relative.sum(axis=1), np.zeros(len(wanted)))
    multiples = common + np.linalg.lstsq(np.vstack([relative, ridge]), gaps)[0]
    return (parts @ multiples).round().clip(7)
