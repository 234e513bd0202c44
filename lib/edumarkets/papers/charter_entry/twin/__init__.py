"""A synthetic Washington, 2003 to 2007."""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.inference.minimum_distance import project_effects
from edumarkets.markets.sorting.equilibrium import Sorting
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry import comparisons
from edumarkets.papers.charter_entry.assumptions import ASSUMED, Assumptions
from edumarkets.papers.charter_entry.city import (
    cost_terms,
    geography,
    with_households,
    with_schools,
)
from edumarkets.papers.charter_entry.schema import CHAPTER, SCHEMA, SUPPRESSED, TRAITS
from edumarkets.papers.charter_entry.twin import city as twin_city
from edumarkets.papers.charter_entry.twin import peers as twin_peers
from edumarkets.papers.charter_entry.twin.demand import Calibration
from edumarkets.papers.charter_entry.twin.history import history, supply_parameters
from edumarkets.papers.charter_entry.twin.proficiency import pass_rates
from edumarkets.papers.charter_entry.utility import FIXED_TRAITS
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published


def simulate(size: str, seed: int, noise: float = 1.0, given: Assumptions = ASSUMED) -> Dataset:
    """``noise`` scales the shocks and errors of demand and proficiency."""
    return observe(setting(size, seed, given), seed, noise, given)


def setting(size: str, seed: int, given: Assumptions = ASSUMED) -> dict[str, pd.DataFrame]:
    """The city, its children, and the ``schools`` that are open in each year."""
    grades, (blocks, clusters) = assumed.GRADES[size], twin_city.draw_map(given)
    areas, sites = geography(blocks, clusters)
    draws = twin_city.draw_households(blocks, grades, seed, given)
    people, funding = with_households(draws, areas), twin_city.funding(grades, given)
    schools, applications = history(areas, sites, people, funding, seed, given)
    return {
        **{"clusters": clusters, "areas": blocks, "households": draws},
        **{"funding": funding, "applications": applications, "schools": schools},
    }


def observe(
    city: dict[str, pd.DataFrame], seed: int, noise: float = 1.0, given: Assumptions = ASSUMED
) -> Dataset:
    """Draw the shocks, and let families choose among the schools of a `setting`."""
    rng, blocks, schools = generator(seed, "charter demand"), city["areas"], city["schools"].copy()
    areas = geography(blocks, city["clusters"])[0]
    people = with_households(city["households"], areas)
    demand = Calibration(with_schools(schools, areas), people, rng, noise, given)
    twin_peers.solve(demand)
    choices = demand.choices()
    pupils = np.zeros(demand.taught.shape)
    for rows, found in zip(demand.units, choices, strict=True):
        by_grade = (
            np.eye(len(demand.grades))[found.households.market] * found.households.count[:, None]
        )
        pupils[rows] = found.probabilities() @ by_grade
    unit, grade = np.nonzero(demand.taught)
    enrolment = schools[["campus", "year"]].iloc[unit].assign(grade=demand.grades[grade])
    counts = pupils[unit, grade]
    # Whole pupils are one more error of measurement, which a twin with less noise does without.
    enrolment["pupils"] = counts.round().clip(1) if noise == 1 else counts
    schools[list(TRAITS)] = demand.peers.round(4 if noise == 1 else 12)
    sizes = pd.Series(np.bincount(unit, enrolment["pupils"]))
    schools["maths"], proficiency, productivity = pass_rates(demand, sizes)
    reading = special.logit(schools["maths"] / 100)
    schools["reading"] = 100 * special.expit(0.9 * reading + rng.normal(-0.04, 0.3, len(reading)))
    tables = {
        **city,
        "areas": blocks.assign(private=_private_share(demand, choices[0], blocks)),
        "campuses": schools.drop_duplicates("campus"),
        "campus_years": schools.round({"maths": 2, "reading": 2}),
        "enrolment": enrolment,
        "neighbourhoods": _neighbourhoods(demand, choices),
        "budgets": _budgets(demand, pupils.sum(axis=1)),
        "commutes": _commutes(demand, choices[-1]),
    }
    means = demand.effects[demand.code[unit]] + demand.by_grade[grade]
    years = pd.factorize(schools["year"], sort=True)[0][unit]
    fixed = project_effects(
        means + demand.by_year[years],
        [demand.code[unit], grade, years],
        demand.campuses[list(FIXED_TRAITS)],
    )
    last, cells = (
        sizes.groupby(schools["campus"]).last(),
        comparisons.quality_cells(demand.campuses),
    )
    truth = {
        "utility": pd.concat([pd.Series(demand.utility.params), fixed.params]),
        "quality": fixed.unexplained,
        "costs": published(CHAPTER, "table-10")["estimate"],
        "supply": supply_parameters(given),
        "proficiency": proficiency,
        "table-9": comparisons.means(cells, last, fixed.unexplained),
        "table-13": productivity,
    }
    seen = {table.name: tables[table.name][[c.name for c in table.columns]] for table in SCHEMA}
    return Dataset(seen, truth=truth)


def _neighbourhoods(demand: Calibration, choices: list[Sorting]) -> pd.DataFrame:
    parts = []
    for rows, people, found in zip(demand.units, demand.people, choices[:-1], strict=False):
        schools, flows = demand.panel.iloc[rows], found.probabilities() * found.households.count
        trips = flows * demand.utility.spec.miles(schools, people)
        sums: dict[str, np.ndarray] = {}
        for sector in ("public", "charter"):
            own = schools[sector].to_numpy()
            sums |= {sector: own @ flows, f"{sector}_miles": own @ trips}
        parts.append(people[["cluster", "year"]].assign(**sums).groupby(["cluster", "year"]).sum())
    means = pd.concat(parts)
    means["charter_share"] = means["charter"] / (means["charter"] + means["public"])
    for sector in ("public", "charter"):
        means[f"{sector}_miles"] /= means[sector]
    names = ["charter_share", "public_miles", "charter_miles"]
    for name, spread in zip(names, demand.given.neighbourhood_errors, strict=True):
        error = demand.rng.normal(0, demand.noise * spread, len(means))
        # A symmetric limit keeps the value positive and the error's mean at zero.
        means[name] += error.clip(-means[name], means[name])
    return means.round(4).reset_index()


def _commutes(demand: Calibration, last: Sorting) -> pd.DataFrame:
    schools = demand.panel.iloc[demand.units[-1]]
    flows = pd.DataFrame(last.probabilities().T, columns=pd.Index(schools["campus"]))
    flows = flows.mul(last.households.count, axis=0).loc[:, schools["private"].to_numpy() == 0]
    means = flows.groupby(pd.Index(demand.people[-1]["cluster"])).sum().stack()
    counts = pd.Series(demand.rng.poisson(means), means.index, name="pupils")
    return counts[counts > 0].mask(counts < 10, SUPPRESSED).reset_index()


def _private_share(demand: Calibration, first: Sorting, blocks: pd.DataFrame) -> pd.Series:
    """Each kind of child's chance of a private school, weighted by who lives in a block group."""
    people, private = first.households, demand.panel["private"].to_numpy()[demand.units[0]]
    chances = (private @ first.flows / np.bincount(people.kind, people.count)).reshape(2, 3)
    shares = [
        blocks[race] * (poor + (rich - poor) * blocks[f"rich_{race}"])
        for race, poor, rich in zip(assumed.DRAWS, *chances, strict=True)
    ]
    return pd.concat(shares, axis=1).sum(axis=1).round(4)


def _budgets(demand: Calibration, pupils: np.ndarray) -> pd.DataFrame:
    """The last year's charters two years on, with a few more like them."""
    text, rng = published(CHAPTER, "text")["estimate"], demand.rng
    last = demand.panel.assign(pupils=pupils).iloc[demand.units[-1]].query("charter == 1")
    rows = last.iloc[np.resize(rng.permutation(len(last)), int(text["Budgets"]))]
    rows = rows.reset_index(drop=True)
    rows["pupils"] = (rows["pupils"] * rng.lognormal(0.1, 0.15, len(rows))).round()
    terms = cost_terms(rows).assign(pupils=rows["pupils"])
    cost = terms @ published(CHAPTER, "table-10")["estimate"]
    cost += rng.normal(0, text["Error of the cost regression"], len(rows))
    return rows.assign(budget=rows.index + 1, cost=cost.round(1))
