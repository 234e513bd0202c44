"""The twin's pass rates: Table 12's equation, moved as little as will give Tables 5 and 13."""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.papers.charter_entry import comparisons
from edumarkets.papers.charter_entry.schema import CHAPTER
from edumarkets.papers.charter_entry.twin.demand import Calibration
from edumarkets.papers.charter_entry.utility import TEST_TRAITS
from edumarkets.papers.published import published

# Closings were drawn from charters' scores, so those that were ever at risk move less freely.
AT_RISK, RELUCTANCE = -1.2, 0.3
# How far a cell may miss, in log odds. Where two cells have one school, both cannot be met.
SLACK, STEPS = 2e-6, 60
FAR = 1.5  # A campus resists a greater change than this.


def pass_rates(demand: Calibration, pupils: pd.Series) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
    """The rates by campus and year, and the Tables 12 and 13 that they imply."""
    panel, code, campuses = demand.panel, demand.code, demand.campuses
    slopes = published(CHAPTER, "table-12")["estimate"].filter(like="peer_")
    peers = 100 * demand.peers @ slopes.to_numpy()
    effect = campuses["log_odds"].to_numpy() - demand.by_campus(peers[:, None])[:, 0]
    rest = peers + demand.noise * (panel["tested"] - panel["log_odds"]).to_numpy()

    kept = (campuses["private"] == 0) & (np.bincount(code) > 1)
    traits = campuses[list(TEST_TRAITS)].mul(kept, axis=0).to_numpy()
    project = np.linalg.pinv(traits)
    unexplained = np.eye(len(traits)) - traits @ project
    last = pupils.groupby(panel["campus"]).last() * kept
    cells = comparisons.productivity_cells(campuses)
    by_campus = comparisons.weights(cells, last)
    by_year = comparisons.weights(comparisons.proficiency_cells(panel), pupils)
    wanted = published(CHAPTER, "table-5").stack().reindex(by_year.index).dropna() / 100
    wanted = wanted.filter(regex="^(?!.*Overall)")  # Those rows are means of the others.
    by_year, linear = by_year.loc[wanted.index].to_numpy(), by_campus.to_numpy() @ unexplained
    targets = np.append(
        special.logit(wanted), published(CHAPTER, "table-13").stack()[by_campus.index]
    )

    risky = demand.charter & (panel.groupby("campus")["tested"].min() < AT_RISK)
    loose, first = np.where(risky, RELUCTANCE, 1.0), effect.copy()
    for _ in range(STEPS):
        rates = special.expit(effect[code] + rest)
        means = by_year @ rates
        rises = by_year * (rates * (1 - rates)) / (means * (1 - means))[:, None]
        rises = np.vstack([group_sum(rises.T, code).T, linear])
        gaps = targets - np.append(special.logit(means), linear @ effect)
        change = effect - first
        stiff = 1 + (change / FAR) ** 4
        wanted_change = _least_change(rises, gaps + rises @ change, loose / stiff)
        effect += (wanted_change - change) / 3

    rates = pd.Series(100 * special.expit(effect[code] + rest)).where(panel["private"] == 0)
    productivity = pd.Series(unexplained @ effect, campuses.index)
    coefficients = pd.concat([pd.Series(project @ effect, TEST_TRAITS), slopes])
    return rates, coefficients, comparisons.means(cells, last, productivity)


def _least_change(slopes: Floats, gaps: Floats, loose: Floats) -> Floats:
    spread = (slopes * loose) @ slopes.T + SLACK * np.eye(len(gaps))
    return loose * (slopes.T @ np.linalg.solve(spread, gaps))
