"""Monte Carlo runs of the two main estimators: demand in a small city, and entry."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.markets.sorting import entry
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import model, supply, twin
from edumarkets.papers.charter_entry.city import PEERS, City, build
from edumarkets.papers.charter_entry.exhibits.tables import label
from edumarkets.papers.charter_entry.schema import CHAPTER, ENTRY_LEVELS, REGIONS
from edumarkets.papers.published import published

SHOWN = ["distance", "distance:charter", "white:peer_white", "nonpoor:charter", *PEERS, "tuition"]
COLUMNS = ["truth", "estimate", "std_error"]
# An entrant's median pupils and the SD of their log; its reimbursement's range, in $1,000.
PUPILS, PUPILS_SD, REIMBURSEMENT = 220, 0.5, (7.9, 9.2)


@cache
def _setting() -> dict[str, pd.DataFrame]:
    """One small twin's city, with a third of its ordinary campuses, and children to match.

    Those that move or have a special focus all stay, as some parameters rest on them alone.
    """
    city = twin.setting("small", 0)
    schools, draws = city["schools"], city["households"]
    campuses = schools.groupby("campus")
    first = campuses.first()
    keep = first.groupby(["type", "level"]).cumcount() % 3 == 0
    keep |= (campuses["area"].nunique() > 1) | ~first["focus"].isin(["core", "other"])
    return city | {
        "schools": schools[schools["campus"].map(keep)].reset_index(drop=True),
        "households": draws.assign(children=draws["children"] * keep.mean()),
    }


def _fit(city: City, spec: model.Specification) -> model.Demand:
    """So small a city may not identify a rare taste. That one is dropped, and the run counts."""
    try:
        return model.fit(city, spec)
    except InputError as error:
        kept = [taste for taste in spec.tastes if repr(taste) not in str(error)]
        if len(kept) == len(spec.tastes):
            raise
        return _fit(city, replace(spec, tastes=kept))


def trial(seed: int) -> pd.DataFrame:
    """New shocks and compositions. The weights on peers come again with clustered errors."""
    sample = twin.observe(_setting(), seed)
    demand = _fit(build(sample.tables), model.Specification())
    table = demand.table.assign(truth=sample.truth["utility"]).loc[SHOWN, COLUMNS]
    clustered = table.loc[list(PEERS)].assign(std_error=demand.gmm.std_errors).rename(label)
    return pd.concat([table.rename(label), clustered.add_suffix(", without the jackknife", axis=0)])


def entry_trial(seed: int) -> pd.DataFrame:
    """New budgets and entries, at the paper's numbers of each. Enrolment is known."""
    rng, text = generator(seed, "charter entry trial"), published(CHAPTER, "text")["estimate"]
    costs, truth = (published(CHAPTER, name)["estimate"] for name in ("table-10", "table-11"))
    budgets, points = (_schools(int(text[name]), rng) for name in ("Budgets", "Entry points"))
    budgets["cost"] = supply.cost_design(budgets) @ costs
    budgets["cost"] += rng.normal(0, text["Error of the cost regression"], len(budgets))
    revenue = points["pupils"] * rng.uniform(*REIMBURSEMENT, len(points))
    design, rate = supply.cost_design(points), np.full(len(points), text["Application rate"])
    approved = entry.approval_chance(revenue - design @ costs, truth["fee"], truth["scale"])
    entered = rng.random(len(points)) < rate * approved

    fitted = supply.costs(budgets)
    events = (revenue - design @ fitted.params).to_numpy(), rate, np.asarray(entered)
    fits = {
        "": entry.fit_entry(*events),
        ", with costs' error": entry.with_profit_error(
            *events, -design.to_numpy(), fitted.cov.to_numpy()
        ),
    }
    tables = [
        fit.table.assign(truth=truth).rename(label).add_suffix(name, axis=0)
        for name, fit in fits.items()
    ]
    return pd.concat(tables)[COLUMNS]


def _schools(count: int, rng: np.random.Generator) -> pd.DataFrame:
    columns = {"region": rng.choice(REGIONS, count), "level": rng.choice(ENTRY_LEVELS, count)}
    return pd.DataFrame(columns).assign(pupils=PUPILS * rng.lognormal(0, PUPILS_SD, count))
