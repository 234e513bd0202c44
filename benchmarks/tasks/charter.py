"""Charter entry: demand with peer effects, and entrants' expected enrolments."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.task import Growth, Race
from edumarkets.markets.sorting import entrant_enrolment
from edumarkets.papers.charter_entry import load, model, supply
from edumarkets.papers.charter_entry.city import City, build
from edumarkets.papers.charter_entry.utility import BAND


def _city(scale: int) -> City:
    """The twin's five years, repeated ``scale`` times."""
    tables = load().tables
    repeated = {
        name: pd.concat([table.assign(year=table["year"] + 5 * n) for n in range(scale)])
        for name, table in tables.items()
        if "year" in table
    }
    keys = {"campus_years": ["campus", "year"], "enrolment": ["campus", "year", "grade"]}
    for name, table in repeated.items():
        repeated[name] = table.sort_values(keys.get(name, "year"), ignore_index=True)
    return build(tables | repeated)


def _demand(scale: int) -> Callable[[], object]:
    return partial(model.fit, _city(scale), model.Specification())


def _entrants(scale: int) -> Callable[[], object]:
    demand = model.estimate(_city(1), model.Specification())
    years = [
        (demand.households(year), demand.schools(year), supply.candidates(demand, year))
        for year in demand.city.years[:-1]
    ]
    nodes = supply.qualities(demand)
    return lambda: [entrant_enrolment(*year, nodes, BAND) for year in years * scale]


RACES: list[Race] = []
GROWTH = [
    Growth("Demand with peer effects, by GMM", "65 markets, 8,000 school-grade-years", _demand),
    Growth("Entrants' expected enrolments", "3,900 entry points", _entrants),
]
