"""Beyond the paper: how much the starting point and the band decide."""

import warnings

import numpy as np
import pandas as pd

from edumarkets.markets.sorting.city import sorting_equilibrium
from edumarkets.numerics.cache import cached
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry.city import PEERS
from edumarkets.papers.charter_entry.model import Demand

BANDS = (0.0, 0.03, 0.06, 0.12, 0.25, 1.0)


def instability(demand: Demand) -> float:
    """The spectral radius of equation 17 at the last year's observed composition."""
    return sorting_equilibrium(**demand.market(demand.city.years[-1]), band=0).radius


@cached
def search(demand: Demand, starts: int = 20, seed: int = 0) -> pd.DataFrame:
    """Equilibria of the last year, by band and start. Start 0 is the observed composition.

    The others shuffle compositions among the schools, as far as the band allows. ``value`` is the
    utility that a child would lose on average if the charters closed, from the same start.
    """
    market = demand.market(demand.city.years[-1])
    schools, children = market["schools"].set_index("campus"), market["households"]["children"]
    observed, charters = schools[list(PEERS)], schools.index[schools["charter"] == 1]
    streams = [generator(seed, "charter starts", start + 1) for start in range(starts)]
    shuffled = [observed.iloc[rng.permutation(len(observed))] for rng in streams]
    shuffled = [table.set_axis(observed.index) for table in shuffled]
    rows = []
    for band in BANDS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Cycles are counted below.
            city = sorting_equilibrium(**market, band=band, starts=shuffled if band else 0)
            bare = [found.without(charters) for found in city.searches]
        new = ~city.equilibria["equilibrium"].duplicated()
        for start, found in enumerate(city.searches):
            pupils = found.schools["pupils"]
            loss = found.households["utility"] - bare[start].households["utility"]
            row = {"band": band, "start": start, "new": new[start]}
            row["circled"] = city.equilibria.at[start, "circled"]
            row["charter_share"] = 100 * pupils[charters].sum() / pupils.sum()
            row["held"] = 100 * found.schools["held"].mean()
            rows.append(row | {"value": np.average(loss, weights=children)})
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
