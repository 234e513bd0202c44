"""The twin's families: traits, homes, dates, days and prices."""

import numpy as np
import pandas as pd

from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching import assumptions as fixed
from edumarkets.papers.daycare_matching.acceptance import DAYS, WEEKS_IN_MONTH
from edumarkets.papers.daycare_matching.assumptions import GROUPS, Assumptions, paper
from edumarkets.papers.daycare_matching.schema import TRAITS
from edumarkets.papers.daycare_matching.twin.providers import neighbourhood
from edumarkets.tables.words import WEEKDAYS

UNRANKED_SINGLES = 0.085  # By Table 2, single parents are this much less likely to have a list.


def top(score: Floats, share: float) -> Bools:
    """Exactly this share, so that a calibrated mean carries no sampling noise."""
    return score.argsort().argsort() >= len(score) - round(share * len(score))


def price_shares(group: str) -> Floats:
    """The shares of the three price types that give Table 3's mean and spread."""
    mean, spread = paper("table-3").loc["price", [f"{group} mean", f"{group} sd"]]
    powers = np.vander(fixed.PRICE_LEVELS, increasing=True).T
    return np.linalg.solve(powers, [1, mean, mean**2 + spread**2])


def _dates(rng: np.random.Generator, count: int, group: str, given: Assumptions) -> dict:
    means, spreads = (paper("table-a21")[f"{group} {column}"] for column in ("mean", "sd"))
    shares = means[means.index.str.endswith("ahead")].to_numpy()[::-1]
    shares = np.r_[shares, (1 - shares.sum()) * np.array([0.5, 0.3, 0.2])]
    months = rng.choice(len(shares), count, p=shares) + rng.uniform(0.1, 1, count)
    lead = np.round(months * WEEKS_IN_MONTH * 7)
    first, last = pd.Timestamp(fixed.FIRST_START), pd.Timestamp(fixed.LAST_START)
    start = first + pd.to_timedelta(rng.integers((last - first).days + 1, size=count), "D")
    over, spread = means["age at start"] - 10, spreads["age at start"]
    age = 10 + rng.gamma((over / spread) ** 2, spread**2 / over, count)
    age = np.clip(age, lead / 7 - 36, 117)  # Nobody applies before knowing of the pregnancy.
    asked = means["weeks demanded"] + means["age at start"] - age + rng.normal(0, 22, count)

    wanted = means[list(DAYS)].to_numpy()
    wanted = np.r_[means["days per week"] - wanted.sum(), wanted]
    full = given.full_time[GROUPS.index(group)] * (np.arange(6) < 5)
    days = rng.random((count, 6)) < (wanted - full) / (1 - full)
    days |= rng.random((count, 1)) < full
    days[~days[:, :5].any(axis=1), 0] = True
    return {
        "applied": start - pd.to_timedelta(lead, "D"),
        "start": start,
        "age_weeks": age.round(),
        "weeks_demanded": np.maximum(asked, 13).round(),
        "days": [" ".join(d for d, on in zip(WEEKDAYS, row, strict=False) if on) for row in days],
    }


def _group(seed: int, scale: float, g: int, given: Assumptions) -> pd.DataFrame:
    group, rng = GROUPS[g], generator(seed, "families", g)
    described = paper("table-3")
    everyone = described.loc["low income", f"{group} count"]
    count, hardship = round(everyone * scale), rng.normal(size=round(everyone * scale))
    table = pd.DataFrame(index=range(count))
    for name, label in TRAITS.items():
        loading = {"works": -0.5, "vulnerable": 3.0, "low_income": 3.0}.get(name, 0.5)
        score = loading * hardship + rng.normal(size=count)
        table[name] = 1 * top(score, described.loc[label, f"{group} mean"])
    table["kul_employee"] = table["works"] * (rng.random(count) < given.kul_staff[g])
    home = rng.normal(0, given.poor_home_spread if g else given.home_spread, (count, 2))
    district = rng.choice(fixed.POOR_DISTRICTS, count) + rng.normal(
        0, given.district_spread, (count, 2)
    )
    home = np.where(rng.random((count, 1)) < g * given.in_poor_districts, district, home)
    means = table[list(fixed.PRICE_SHIFTS)] @ pd.Series(fixed.PRICE_SHIFTS) + rng.normal(size=count)
    cuts = np.quantile(means, price_shares(group).cumsum()[:2])
    ranking = paper("text").loc[f"ranking families: {group}", "value"] / everyone
    return table.assign(
        **_dates(rng, count, group, given),
        neighbourhood=neighbourhood(home),
        price=np.array(fixed.PRICE_LEVELS)[np.searchsorted(cuts, means)],
        ranks=top(
            rng.random(count) - UNRANKED_SINGLES * table["single_parent"].to_numpy(), ranking
        ),
        has_sibling=rng.random(count) < given.siblings[g],
        x=home[:, 0],
        y=home[:, 1],
    )


def families(seed: int, scale: float, given: Assumptions) -> pd.DataFrame:
    """In order of application, with hidden columns: x, y, ranks and has_sibling."""
    table = pd.concat(_group(seed, scale, g, given) for g in range(2))
    table = table.sort_values("applied", kind="stable", ignore_index=True)
    return table.assign(family_id=table.index + 1)


def travel(
    seed: int, table: pd.DataFrame, sites: Floats, available: Bools, power: float
) -> dict[str, Floats]:
    """Minutes by car and by bus, scaled to each group's average in Table 5."""
    rng = generator(seed, "travel")
    km = np.linalg.norm(table[["x", "y"]].to_numpy()[:, None] - sites, axis=2)
    car = km**power * rng.lognormal(0, 0.1, km.shape)
    ratio = km**0.15 * rng.lognormal(0, 0.2, km.shape)
    for g, group in enumerate(GROUPS):
        mine, average = table["disadvantaged"].to_numpy() == g, paper("table-5")[f"{group} average"]
        car[mine] *= (average["travel time"] - 5) / car[mine][available[mine]].mean()
        ratio[mine] *= average["bus/car time"] / ratio[mine][available[mine]].mean()
    return {"car_minutes": (5 + car).round(2), "bus_minutes": ((5 + car) * ratio).round(2)}
