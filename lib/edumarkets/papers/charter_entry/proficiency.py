"""Equation 24: the log odds of passing in maths, and each school's productivity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.inference.minimum_distance import Projection, project_effects
from edumarkets.inference.results import Estimates
from edumarkets.numerics.cache import cached
from edumarkets.papers.charter_entry import instruments
from edumarkets.papers.charter_entry.city import PEERS, City
from edumarkets.papers.charter_entry.model import present
from edumarkets.papers.charter_entry.utility import TEST_TRAITS

EXTREME = 0.5  # Rates are kept this many points inside 0 and 100, where log odds are finite.


@dataclass(frozen=True)
class Proficiency:
    """``peers`` are per percentage point. ``productivity`` is by campus, and ``years`` by year."""

    peers: Estimates
    fixed: Projection
    productivity: pd.Series
    years: pd.Series

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat([self.fixed.table, self.peers.table])


def log_odds(panel: pd.DataFrame) -> pd.Series:
    return special.logit(panel["maths"].clip(EXTREME, 100 - EXTREME) / 100)


@cached
def estimate(city: City) -> Proficiency:
    """Weighted 2SLS with campus and year effects, on campuses with two years of results."""
    from linearmodels.iv import IV2SLS  # It takes seconds to load, and few pages need it.

    tested = city.panel[city.panel["maths"].notna() & (city.panel["private"] == 0)]
    rows = tested[tested.groupby("campus")["year"].transform("size") > 1]
    (campus, ids), (year, years) = (pd.factorize(rows[c], sort=True) for c in ("campus", "year"))
    z = instruments.for_peers(city).mul(city.rows["pupils"], axis=0).groupby(city.rows["unit"])
    z = instruments.useful(
        z.sum().div(city.panel["pupils"], axis=0).loc[rows.index], [campus, year]
    )
    dummies = np.hstack([np.eye(len(ids))[campus], np.eye(len(years))[year, 1:]])
    effects = pd.DataFrame(dummies, rows.index).add_prefix("effect ")
    peers, names = 100 * rows[list(PEERS)], list(PEERS)
    fit = IV2SLS(log_odds(rows), effects, peers, z, weights=rows["pupils"]).fit(
        cov_type="clustered", clusters=campus
    )
    slopes = Estimates(
        title="Proficiency", params=fit.params[names], cov=fit.cov.loc[names, names], nobs=len(rows)
    )
    traits = city.campuses[present(TEST_TRAITS, city.campuses.loc[ids])]
    fixed = project_effects(
        (log_odds(rows) - peers @ slopes.params).to_numpy(),
        [campus, year],
        traits.loc[ids],
        slopes=-peers.to_numpy(),
        cov=slopes.cov.to_numpy(),
        weights=rows["pupils"].to_numpy(dtype=float),
    )
    by_year = pd.Series(fixed.others[0], years).reindex(city.years).ffill().fillna(0.0)
    # The same formula also serves campuses with one year of results.
    rest = log_odds(tested) - 100 * tested[names] @ slopes.params - tested["year"].map(by_year)
    sums = pd.DataFrame({"rest": rest * tested["pupils"], "pupils": tested["pupils"]})
    sums = sums.groupby(tested["campus"]).sum()
    return Proficiency(
        slopes, fixed, sums["rest"] / sums["pupils"] - traits @ fixed.params, by_year
    )
