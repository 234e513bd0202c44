"""The paper's counterfactuals: mechanisms, quotas, prices, seats and segregation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from edumarkets.errors import in_range
from edumarkets.matching.segregation import dissimilarity, gini
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.cache import cached
from edumarkets.numerics.parallel import parallel_map
from edumarkets.papers.daycare_matching import behaviour, tastes
from edumarkets.papers.daycare_matching.assumptions import GROUPS, HORIZON
from edumarkets.papers.daycare_matching.city import CLUSTERS, City
from edumarkets.papers.daycare_matching.model import Fit
from edumarkets.papers.daycare_matching.schema import PLACES
from edumarkets.papers.daycare_matching.simulation import Draw, Outcome, Policy, Setting, simulate

# None stands for the decentralised platform. Money is measured from a table's first policy.
TABLES: dict[str, dict[str, Policy | None]] = {
    "table-8": {
        "decentralised": None,
        "acceptance chances": Policy("kda", "acceptance"),
        "no frictions": Policy("kda", "no_frictions"),
        "points, lottery": Policy("kda", "random"),
        "points, time left": Policy("kda", "time_left"),
        "points, travel time": Policy("kda"),
    },
    "table-9": {"KDA": Policy("kda"), "TKDA": Policy("tkda"), "KTTC": Policy()},
    "table-10": {
        "base": Policy(),
        "quota 20%": Policy(quota=0.2),
        "quota 30%": Policy(quota=0.3),
        "quota 30%, more seats": Policy(quota=0.3, extra_seats=0.09),
        "quota 30%, flat price": Policy(quota=0.3, prices="flat"),
    },
    "table-11": {
        "base": Policy(),
        "free": Policy(prices="free"),
        "flat price": Policy(prices="flat"),
        "progressive price": Policy(prices="progressive"),
        "more seats": Policy(extra_seats=0.09),
    },
}
MONEY = ["parental benefit", *(f"parental benefit: {group}" for group in GROUPS), "public cost"]
CHANNELS = {
    "baseline": [],
    "spillover": ["share disadvantaged"],
    "home": ["travel time", "bus/car time"],
    "other location": list(PLACES.values()),
    "pricing": ["income-based"],
    "other observed": ["opening hours", "enrolled children", "sibling", "KUL priority"],
    "other unobserved": ["effect", "constant", *CLUSTERS],
}
RUNS = {"paper": 25, "small": 3}


def with_usable_scale(fit: Fit) -> tuple[Fit, list[str]]:
    """Euros need a price coefficient. Where it is not clearly negative, use the paper's."""
    params, borrowed = [], []
    for group, own in fit.groups.items():
        params.append(own.params.copy())
        if own.tstats[tastes.PAID] > -2:
            shift = -1 / tastes.published(group)["estimate"][tastes.SCALE] - own.params[tastes.PAID]
            params[-1][tastes.PAID] += shift
            params[-1]["constant × price"] -= shift  # Income-based nurseries keep their appeal.
            borrowed.append(group)
    return with_params(fit, params), borrowed


def with_params(fit: Fit, params: Sequence[pd.Series]) -> Fit:
    return replace(fit, tastes=replace(fit.tastes, params=list(params)))


def _by_group(city: City, name: str, values: Floats | Bools, among: Bools) -> dict[str, float]:
    masks = {name: among} | {
        f"{name}: {n}": among & (city.group == g) for g, n in enumerate(GROUPS)
    }
    return {row: values[mask].mean() if mask.any() else np.nan for row, mask in masks.items()}


def _segregation(counts: Floats) -> dict[str, float]:
    measures = {"dissimilarity": dissimilarity, "Gini": gini}
    return {n: f(*counts) if counts.any(axis=1).all() else np.nan for n, f in measures.items()}


def _measures(setting: Setting, outcome: Outcome) -> dict[str, float]:
    city, shown, thousands = setting.city, setting.reported, setting.care_days / 1000
    return {
        **_by_group(city, "unmatched", outcome.nursery < 0, shown),
        **_by_group(city, "first choice", outcome.first, shown & (outcome.nursery >= 0)),
        **_by_group(city, "envy", outcome.envy, shown),
        **_by_group(city, "parental benefit", outcome.benefit * thousands, shown),
        "public cost": (outcome.cost * thousands)[shown].mean(),
        **_segregation(city.children(outcome.nursery, shown)),
    }


def _decentralised(setting: Setting, draw: Draw) -> Outcome:
    """Families list, get offers at the estimated chances, and turn some down as in Table 6."""
    city, lengths = setting.city, (setting.city.ranked >= 0).sum(axis=1)
    horizon = max(HORIZON, lengths.max())
    caps = behaviour.caps(city, horizon)
    utility = sum(draw.parts.values(), np.zeros(city.available.shape))
    ranked = behaviour.lists(
        city, setting.tastes, utility, setting.chance, draw.strategic, caps, draw.rng, horizon
    )
    offers = draw.rng.random(ranked.shape) < behaviour.listed_chances(setting.chance, ranked)
    took_up = [
        (city.attended >= 0)[city.offered.any(axis=1) & (city.group == g)].mean() for g in (0, 1)
    ]
    goes = offers.any(axis=1) & (draw.rng.random(len(caps)) < np.array(took_up)[city.group])
    nursery = np.where(goes, ranked[np.arange(len(caps)), offers.argmax(axis=1)], -1)
    unknown = np.full(len(caps), np.nan)
    return Outcome(nursery, offers[:, 0], unknown, unknown, unknown)


def _one_run(setting: Setting, policies: list[Policy | None], seed: int, run: int) -> pd.DataFrame:
    draw = Draw(setting, seed, run)
    outcomes = (
        simulate(setting, draw, p) if p else _decentralised(setting, draw) for p in policies
    )
    return pd.DataFrame([_measures(setting, outcome) for outcome in outcomes])


@cached
def _averages(
    city: City, fit: Fit, policies: list[Policy | None], runs: int, seed: int
) -> pd.DataFrame:
    in_range("runs", runs, 1, whole=True)
    task = partial(_one_run, Setting(city, fit), policies, seed)
    return pd.concat(parallel_map(task, range(runs), "Policy runs")).groupby(level=0).mean()


def compare(
    city: City, fit: Fit, policies: Mapping[str, Policy | None], runs: int = 25, seed: int = 0
) -> pd.DataFrame:
    """A column for each policy. Money is in €1,000 a family, as a change from the first policy."""
    levels = _averages(city, fit, list(policies.values()), runs, seed)
    return _from_first(levels.set_axis(list(policies)).T)


def _from_first(levels: pd.DataFrame) -> pd.DataFrame:
    table, base = levels.copy(), levels.loc["public cost"].first_valid_index()
    if base is not None:
        table.loc[MONEY] = table.loc[MONEY].sub(table.loc[MONEY, base], axis=0)
        table.loc[MONEY, base] = np.nan
    return table


def paper_tables(
    city: City,
    fit: Fit,
    runs: int,
    seed: int,
    tables: Mapping[str, Mapping[str, Policy | None]] = TABLES,
) -> dict[str, pd.DataFrame]:
    """Tables 8 to 11. A policy that stands in several is simulated once."""
    distinct = list(dict.fromkeys(p for table in tables.values() for p in table.values()))
    levels = _averages(city, fit, distinct, runs, seed)
    return {
        name: _from_first(
            levels.iloc[[distinct.index(p) for p in table.values()]].set_axis(list(table)).T
        )
        for name, table in tables.items()
    }


def grid(city: City, fit: Fit, runs: int, seed: int) -> pd.DataFrame:
    """Unmatched families by group, over mechanisms, quotas and extra seats."""
    cells = list(product(("kda", "kttc"), (0, 20, 30, 40), (0, 10, 20)))
    policies: list[Policy | None] = [
        Policy(mechanism, quota=quota / 100, extra_seats=seats / 100)
        for mechanism, quota, seats in cells
    ]
    levels = _averages(city, fit, policies, runs, seed)
    rows = [
        (mechanism.upper(), quota, seats, group, 100 * levels.at[n, f"unmatched: {group}"])
        for n, (mechanism, quota, seats) in enumerate(cells)
        for group in GROUPS
    ]
    return pd.DataFrame(
        rows, columns=["Mechanism", "Quota (%)", "Extra seats (%)", "Group", "Unmatched (%)"]
    )


@cached
def channels(city: City, fit: Fit, runs: int, seed: int) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Table A17, and the children behind it: first choices, with no limit on seats.

    A channel is switched off by giving every family its average, nursery by nursery.
    """
    setting, rows = Setting(city, fit), []
    counts: dict[str, Floats] = dict.fromkeys(CHANNELS, np.zeros(1))
    # The second stage says how much of each nursery effect belongs to hours, place and cluster.
    stages = [tastes.Report(city, group).second_stage for group in GROUPS]
    slopes = [s @ params[s.columns] for s, params in zip(stages, fit.tastes.params, strict=True)]
    explained = {
        name: np.outer(np.array([s[name] for s in slopes])[city.group], column)
        for name, column in city.fixed.items()
        if name in [*PLACES.values(), "opening hours"]
    }
    for run in range(runs):
        draw = Draw(setting, seed, run)
        parts = {**draw.parts, "effect": draw.parts["effect"] - sum(explained.values())}
        parts |= {str(name): parts.get(str(name), 0) + part for name, part in explained.items()}
        whole = sum(parts.values(), draw.shocks)
        for channel, names in CHANNELS.items():
            part = sum((parts[name] for name in names if name in parts), np.zeros(whole.shape))
            utility = whole - part + part.mean(axis=0)
            nursery = np.where(utility.max(axis=1) > 0, utility.argmax(axis=1), -1)
            children = city.children(nursery, setting.reported)
            counts[channel] = counts[channel] + children / runs
            unmatched = _by_group(city, "unmatched", nursery < 0, setting.reported)
            rows.append({"channel": channel, **unmatched, **_segregation(children)})
    table = pd.DataFrame(rows).groupby("channel", sort=False).mean().T
    return table.rename_axis(columns=None), counts
