"""Beyond the paper: how much the starting point and the band decide."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.markets.sorting.equilibrium import Sorting, sort, spectral_radius
from edumarkets.numerics.cache import cached
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry.model import Demand

BANDS = (0.0, 0.03, 0.06, 0.12, 0.25, 1.0)
APART = 0.02  # Equilibria differ if some share of some school does by this much.


def instability(demand: Demand) -> float:
    """The spectral radius of equation 17 at the last year's observed composition."""
    year = demand.city.years[-1]
    return spectral_radius(demand.households(year), demand.schools(year))


@cached
def search(demand: Demand, starts: int = 20, seed: int = 0) -> pd.DataFrame:
    """Equilibria of the last year, by band and start. Start 0 is the observed composition.

    The others shuffle compositions among the schools, as far as the band allows. ``value`` is the
    utility that a child would lose on average if the charters closed, from the same start.
    """
    year = demand.city.years[-1]
    rows: list[dict[str, float]] = []
    households, schools = demand.households(year), demand.schools(year)
    charter = demand.open_in(year)["charter"].to_numpy()
    without = replace(schools, level=np.where(charter == 1, -np.inf, schools.level))
    for band in BANDS:
        seen: list[Sorting] = []
        for start in range(starts + 1 if band else 1):
            shuffled = generator(seed, "charter starts", start).permutation(schools.start)
            beliefs = schools.start + (start > 0) * (shuffled - schools.start).clip(-band, band)
            found, bare = (sort(households, s, band, beliefs=beliefs) for s in (schools, without))
            pupils, gaps = found.enrolment, abs(found.composition - found.beliefs).max(axis=1)
            # A school that nobody attends can hold any beliefs.
            new = all(abs(found.beliefs - s.beliefs)[pupils > 1].max() > APART for s in seen)
            seen += [found] * new
            rows.append(
                {
                    **{"band": band, "start": start, "new": new, "circled": found.circled > 0},
                    "charter_share": 100 * pupils @ charter / pupils.sum(),
                    "held": 100 * (gaps > 1e-3).mean(),
                    "value": np.average(found.log_sum - bare.log_sum, weights=households.count),
                }
            )
    return pd.DataFrame(rows)


def summary(found: pd.DataFrame, scale: float) -> pd.DataFrame:
    """By band: the paper's start, and the range over all starts."""
    bands = found.assign(value=scale * found["value"]).groupby("band")
    first = found.assign(value=scale * found["value"])[found["start"] == 0].set_index("band")
    table = {"Starts": bands.size(), "Starts that end in a cycle": bands["circled"].sum()}
    table |= {"Distinct equilibria": bands["new"].sum(), "Held by the band (%)": first["held"]}
    for name, title in (("charter_share", "Charter share (%)"), ("value", "Value of charters ($)")):
        table[title] = first[name]
        table[f"{title}, least"], table[f"{title}, most"] = bands[name].min(), bands[name].max()
    names = {0.0: "As observed", 1.0: "No band"}
    return pd.DataFrame(table).rename(lambda band: names.get(band, f"±{band}")).T
