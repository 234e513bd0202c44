"""Charter entry: demand with peer effects."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.task import Growth, Race
from edumarkets.papers.charter_entry import load, model
from edumarkets.papers.charter_entry.city import City, build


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


RACES: list[Race] = []
GROWTH = [Growth("Demand with peer effects, by GMM", "65 markets", _demand, long=True)]
