"""A synthetic Washington, 2003 to 2007."""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.inference.minimum_distance import project_effects
from edumarkets.markets.sorting.equilibrium import Sorting
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry.city import (
    cost_terms,
    exam_group,
    geography,
    with_households,
    with_schools,
)
from edumarkets.papers.charter_entry.schema import CHAPTER, SCHEMA, SUPPRESSED, TRAITS
from edumarkets.papers.charter_entry.twin import city as twin_city
from edumarkets.papers.charter_entry.twin import peers as twin_peers
from edumarkets.papers.charter_entry.twin.demand import Calibration
from edumarkets.papers.charter_entry.twin.history import history, supply_parameters
from edumarkets.papers.charter_entry.utility import FIXED_TRAITS, TEST_TRAITS
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published


def simulate(size: str, seed: int, noise: float = 1.0) -> Dataset:
    """``noise`` scales the shocks and errors of demand and proficiency."""
    return observe(setting(size, seed), seed, noise)


def setting(size: str, seed: int) -> dict[str, pd.DataFrame]:
    """The city, its children, and the ``schools`` that are open in each year."""
    grades, (blocks, clusters) = assumed.GRADES[size], twin_city.draw_map()
    areas, sites = geography(blocks, clusters)
    draws, funding = twin_city.draw_households(blocks, grades, seed), twin_city.funding(grades)
    schools, applications = history(areas, sites, with_households(draws, areas), funding, seed)
    return {
        **{"clusters": clusters, "areas": blocks, "households": draws},
        **{"funding": funding, "applications": applications, "schools": schools},
    }


def observe(given: dict[str, pd.DataFrame], seed: int, noise: float = 1.0) -> Dataset:
    """Draw the shocks, and let families choose among the schools of a `setting`."""
    rng, blocks, schools = (
        generator(seed, "charter demand"),
        given["areas"],
        given["schools"].copy(),
    )
    areas = geography(blocks, given["clusters"])[0]
    people = with_households(given["households"], areas)
    demand = Calibration(with_schools(schools, areas), people, rng, noise)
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
    schools["maths"], productivity = _proficiency(demand, schools, pupils.sum(axis=1))
    reading = special.logit(schools["maths"] / 100)
    schools["reading"] = 100 * special.expit(0.9 * reading + rng.normal(-0.04, 0.3, len(reading)))
    tables = {
        **given,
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
    truth = {
        "utility": pd.concat([pd.Series(demand.utility.params), fixed.params]),
        "quality": fixed.unexplained,
        "costs": published(CHAPTER, "table-10")["estimate"],
        "supply": supply_parameters(),
        "proficiency": productivity,
    }
    seen = {table.name: tables[table.name][[c.name for c in table.columns]] for table in SCHEMA}
    return Dataset(seen, truth=truth)


def _proficiency(
    demand: Calibration, schools: pd.DataFrame, pupils: np.ndarray
) -> tuple[pd.Series, pd.Series]:
    """Pass rates, and the coefficients that they imply."""
    panel, wanted = demand.panel, published(CHAPTER, "table-5")
    slopes = published(CHAPTER, "table-12")["estimate"].filter(like="peer_")
    peers = 100 * demand.peers @ slopes.to_numpy()
    usual = demand.by_campus(peers[:, None])[demand.code, 0]
    shock = demand.noise * (schools["tested"] - schools["log_odds"]).to_numpy()
    effect = schools["log_odds"].to_numpy() - usual
    last = demand.campuses.iloc[demand.code].reset_index()
    level, public = exam_group(panel["level"]).str.title(), panel["public"] == 1
    # Closings were drawn from these scores, so only charters that were never at risk may shift.
    safe = (panel["charter"] == 1) & (schools.groupby("campus")["tested"].transform("min") > -1.2)
    ward_3, southeast = last["ward"] == 3, last["region"] == "southeast"
    groups = [
        ("Ward 3", "Public", public & ward_3, public),
        ("Southeast", "Public", public & southeast, public),
        ("Outside Ward 3", "Public", public & ~ward_3, ~southeast),
        ("Overall", "Charter", panel["charter"] == 1, safe),
    ]
    for place, sector, members, movable in groups:
        for name in level.unique():
            rows = (members & (level == name)).to_numpy()
            target = special.logit(wanted.at[f"{place}: {name}", sector] / 100)
            for _ in range(8 * rows.any()):
                now = np.average(special.expit(effect + peers + shock)[rows], weights=pupils[rows])
                effect = effect + (target - special.logit(now)) * (rows & movable.to_numpy())
    tested = panel["private"] == 0
    kept = tested & (panel.groupby("campus")["year"].transform("size") > 1)
    traits = panel[kept].groupby("campus")[list(TEST_TRAITS)].last()
    fixed = np.linalg.lstsq(traits, pd.Series(effect)[kept].groupby(panel["campus"]).last())[0]
    rates = pd.Series(100 * special.expit(effect + peers + shock)).where(tested)
    return rates, pd.concat([pd.Series(fixed, TEST_TRAITS), slopes])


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
    for name, spread in assumed.NEIGHBOURHOOD_ERRORS.items():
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
