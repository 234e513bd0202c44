"""The composition of the twin's schools.

A realistic composition is an unstable fixed point of equation 17, so it cannot be found by
iterating. Observed composition enters utility, as it does in the estimator, and what the model
then predicts differs from it by an error. Gauss-Newton steps from a guess make that error
orthogonal to its instruments, and bring the pupils of each type and focus near Tables 3 and 7.
"""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.papers.charter_entry import instruments
from edumarkets.papers.charter_entry.schema import CHAPTER, FOCUSES, SECTORS, TYPES
from edumarkets.papers.charter_entry.twin.demand import SHRINK, Calibration
from edumarkets.papers.charter_entry.utility import KINDS
from edumarkets.papers.published import published

# White, Hispanic and not poor. Public schools start from the children who live near them.
GUESSES = {
    "poorer": (0.01, 0.02, 0.15),
    "richer": (0.06, 0.03, 0.85),
    "white": (0.85, 0.03, 0.97),
    "bilingual": (0.04, 0.75, 0.4),
}
# The shares of older charters and of cheap private schools that start as "richer".
RICHER = {"charter": 0.3, "cheap": 0.4}
CHEAP_UP_TO = 6000
STEPS, SIZE_STEPS, REFRESH, LAST_STEPS = 44, 3, 4, 8
DAMPING, STRIDE, EDGE, DRIFT = 150.0, 0.6, 0.02, 0.5
# How far each kind of condition may miss, against log odds that move by about one.
MOMENT_SLACK, TABLE_SLACK = 0.002, (0.0001, 0.0001, 0.002)
# Means by sector are met firmly, and those by type of private school and by focus loosely.
FIRMNESS = {"sector": 1.0, "type": 0.02, "focus": 0.01}


def _shares(odds: Floats) -> Floats:
    """From log odds: white and Hispanic against Black, and not poor against poor."""
    races = special.softmax(np.column_stack([odds[:, :2], np.zeros(len(odds))]), axis=1)
    return np.column_stack([races[:, :2], special.expit(odds[:, 2])])


def _adopt(demand: Calibration, odds: Floats) -> Floats:
    """Give campus-years these log odds, nudged, and return the model's error."""
    shares = _shares(odds)
    room = np.minimum(shares, 1 - shares)
    shares = (shares + demand.moved + demand.nudge.clip(-room, room)).clip(0, 1)
    shares[:, :2] /= shares[:, :2].sum(axis=1, keepdims=True).clip(1)
    demand.peers = shares
    return demand.fit_sizes() - shares


def guess(demand: Calibration) -> Floats:
    """Each campus's first log odds: white and Hispanic against Black, and not poor."""
    campuses = demand.campuses
    shares = demand.by_campus([demand.fit_sizes() for _ in range(3)][-1]).clip(0.002, 0.99)
    shares[:, 0] **= 2
    private, cheap = campuses["private"] == 1, campuses["fee"] <= CHEAP_UP_TO
    rank = pd.Series(demand.rng.random(len(campuses)), campuses.index)
    rank = rank.groupby([private, demand.charter, cheap, demand.entrant]).rank(pct=True)
    chance = np.where(private, RICHER["cheap"], RICHER["charter"] * ~demand.entrant)
    rules = {
        "poorer": private | demand.charter,
        "richer": (private | demand.charter) & (rank <= chance),
        "bilingual": campuses["language"] == 1,
        "white": private & ~cheap,
    }
    for name, chosen in rules.items():
        shares[chosen] = GUESSES[name]
    black = (1 - shares[:, :2].sum(axis=1, keepdims=True)).clip(0.02)
    odds = np.column_stack([np.log(shares[:, :2].clip(0.002) / black), special.logit(shares[:, 2])])
    odds += demand.rng.normal(0, 0.3, odds.shape)
    for _ in range(25):
        _adopt(demand, odds[demand.code])
    return odds


def _response(demand: Calibration) -> Floats:
    """How predicted composition answers believed composition (3, C, 3, C), as sizes are refit."""
    count = len(demand.campuses)
    slopes = np.array([np.diag(column) for column in demand.flows.T])
    for rows, found in zip(demand.units, demand.choices(), strict=True):
        roots = (found.probabilities() * np.sqrt(found.households.count)).astype(np.float32)
        pairs = np.ix_(demand.code[rows], demand.code[rows])
        for kind, who in enumerate(found.households.slices):
            slopes[kind][pairs] -= roots[:, who] @ roots[:, who].T
    sizes, peers = demand.flows.sum(axis=1), demand.households[0].peers
    refit = np.linalg.solve(
        slopes.sum(axis=0) + SHRINK * np.diag(sizes), np.hstack([*np.tensordot(peers.T, slopes, 1)])
    )
    response = np.zeros((3, count, 3, count))
    for t in range(3):
        apart = KINDS[:, t, None] - demand.flows @ KINDS[:, t] / sizes
        moved = slopes * (apart / sizes)[:, :, None]
        direct = np.hstack([*np.tensordot(peers.T, moved, 1)])
        response[t] = (direct - moved.sum(axis=0) @ refit).reshape(count, 3, count)
    return response


def _targets(demand: Calibration) -> tuple[Floats, Floats, Floats]:
    """Groups of campuses (groups, C), their firmness, and the composition wanted (groups, 3)."""
    campuses, means = demand.campuses, published(CHAPTER, "table-2")["Mean"] / 100
    traits = ("White", "Hispanic", "Low income")
    wanted = np.array([[means[f"{s.title()}: {t} (%)"] for t in traits] for s in ("all", *SECTORS)])
    wanted[:, 2] = 1 - wanted[:, 2]
    table = np.hstack([published(CHAPTER, "table-3").iloc[:6, 2:], published(CHAPTER, "table-7")])
    groups = {"sector": SECTORS, "type": list(TYPES)[2:], "focus": FOCUSES}
    pairs = [(column, value) for column, values in groups.items() for value in values]
    return (
        np.array([campuses[column] == value for column, value in pairs]),
        np.array([FIRMNESS[column] for column, _ in pairs]),
        np.vstack([wanted[1:], wanted[0] * (table[[1, 3, 4]] / table[0]).T]),
    )


def _in_log_odds(slopes: Floats, shares: Floats) -> Floats:
    """Derivatives in campuses' shares (rows, 3·C), as derivatives in their log odds."""
    slopes = slopes.reshape(len(slopes), 3, -1) * shares.T
    slopes[:, :2] -= slopes[:, :2].sum(axis=1, keepdims=True) * shares.T[:2]
    slopes[:, 2] *= 1 - shares[:, 2]
    return slopes.reshape(len(slopes), -1)


def solve(demand: Calibration) -> None:
    """Set compositions, and with them the effects."""
    code, count = demand.code, len(demand.campuses)
    odds, year = guess(demand)[code], pd.factorize(demand.panel["year"])[0]
    z = np.linalg.qr(instruments.for_composition(demand.panel).to_numpy())[0]
    sums, noise = group_sum(z, code).T, np.zeros(odds.shape)
    # Entrants stay near the guess, on which the regulator approved them.
    freedom = np.where(demand.entrant, 0.35, 1.0)
    members, firmness, wanted = _targets(demand)
    for step in range(STEPS):
        for _ in range(SIZE_STEPS):
            error = _adopt(demand, odds)
        if step == STEPS // 4:
            # Random signs give the moments the sampling error that their residuals imply.
            signs = demand.rng.choice([-1, 1], (len(error), 1))
        if STEPS // 4 <= step <= STEPS // 2:
            noise = demand.noise * error * signs
        if step % REFRESH == 0:
            response = np.vstack([sums @ part.reshape(count, -1) for part in _response(demand)])
            moments = (response - np.kron(np.eye(3), sums)) / MOMENT_SLACK
        # In the end the tables' poverty rates give way, since the estimator needs the moments.
        slack = np.array(TABLE_SLACK) * [1, 1, 2.0 ** max(0, step - STEPS // 2)]
        sizes = demand.flows.sum(axis=1)
        weights = members * sizes * (firmness / (members @ sizes))[:, None]
        seen = group_sum(demand.peers * demand.pupils[:, None], code) / sizes[:, None]
        misses = (weights @ seen - firmness[:, None] * wanted) / slack
        slopes = np.vstack([moments, np.kron(np.diag(1 / slack), weights)])
        means = demand.by_campus(_shares(odds))
        # Near zero or one a share hardly answers its log odds, so those move further.
        loose = (freedom * (0.15 / (means * (1 - means) + EDGE)).T ** 0.5).ravel()
        slopes = loose * _in_log_odds(slopes, means)
        gaps = np.append((z.T @ (error - noise)).T / MOMENT_SLACK, misses.T)
        move = slopes.T @ np.linalg.solve(slopes @ slopes.T + DAMPING * np.eye(len(gaps)), -gaps)
        stride = STRIDE * min(1, (STEPS - step) / LAST_STEPS)
        odds += stride * (loose * move).clip(-1, 1).reshape(3, count).T[code]
        drift = group_sum(error - noise, year) / group_sum(demand.peers * (1 - demand.peers), year)
        odds += DRIFT * stride * (drift - drift.mean(axis=0))[year]
    for _ in range(LAST_STEPS):
        _adopt(demand, odds)
