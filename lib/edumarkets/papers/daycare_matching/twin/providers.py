"""The twin's nurseries and childminders, fitted to Tables 1 and A13."""

import numpy as np
import pandas as pd

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching.assumptions import NEIGHBOURHOOD_KM, paper
from edumarkets.papers.daycare_matching.schema import PLACES

COUNT = 45
NUMBER = np.arange(COUNT)
OPEN = np.array([NUMBER != 44, (NUMBER < 39) | (NUMBER == 44)])  # At the start, and at the end.
FIXED_PRICE = (NUMBER >= 32) & (NUMBER < 42)
KUL = np.isin(NUMBER, [0, 1, 2, 3, 4, 43])
ROWS = ["capacity", "income-based", "KUL", *PLACES.values(), "opening hours"]
LANDMARKS = [[2.0, 0.0], [0.0, 4.0], [0.0, -3.0], [-3.0, 0.0]]


def neighbourhood(site: Floats) -> list[str]:
    return [f"E{x}N{y}" for x, y in np.round(site / NEIGHBOURHOOD_KM).astype(int) + 20]


def _unpack(x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Seats at both dates, hours, sites and distances, for each row of unknowns."""
    own = x[:, : 5 * COUNT].reshape(-1, 5, COUNT)
    seats = np.exp(own[:, :1] / 2 + own[:, 1:2] / 4 * np.array([[0], [1]])) * OPEN
    sites = own[:, 3:].transpose(0, 2, 1)
    marks = np.pad(x[:, 5 * COUNT :].reshape(-1, 4, 2), [(0, 0), (1, 0), (0, 0)])
    return seats, own[:, 2], sites, np.linalg.norm(sites[:, None] - marks[:, :, None], axis=3)


def _moments(x: Floats) -> Floats:
    seats, hours, _, distances = _unpack(x)
    flags = np.broadcast_to(np.array([~FIXED_PRICE, KUL]), (len(x), 2, COUNT))
    moments = []
    for date in range(2):
        values = np.concatenate([seats[:, [date]], flags, distances, hours[:, None]], axis=1)
        for weights in (OPEN[date] * np.ones_like(hours), seats[:, date]):
            weights = (weights / weights.sum(axis=1, keepdims=True))[:, None]
            mean = (weights * values).sum(axis=2)
            moments += [mean, np.sqrt((weights * (values - mean[:, :, None]) ** 2).sum(axis=2))]
    return np.log(np.hstack(moments))


def nurseries(layout: int, scale: float) -> tuple[pd.DataFrame, Floats, Floats]:
    """The table, the sites in km, and the seats at both dates, on one of many maps that fit."""
    rng = generator(layout, "nurseries")
    columns = ["mean", "sd", "weighted mean", "weighted sd"]
    target = np.log(np.ravel([paper(t).loc[ROWS, columns].T for t in ("table-1", "table-a13")]))
    size = rng.normal(3.6, 0.5, COUNT) - 0.8 * FIXED_PRICE + 0.5 * KUL
    hours = 10.9 + 0.5 * (size - 3.5) + rng.normal(0, 0.6, COUNT)
    x = np.r_[2 * size, np.zeros(COUNT), hours, rng.normal(0, 2, 2 * COUNT), np.ravel(LANDMARKS)]
    for _ in range(40):  # Damped Gauss-Newton, with the shortest steps that close the gaps.
        moments = _moments(x + np.vstack([np.zeros(len(x)), 1e-5 * np.eye(len(x))]))
        slope = (moments[1:] - moments[0]) / 1e-5
        step = slope @ np.linalg.solve(
            slope.T @ slope + 2e-4 * np.eye(len(target)), target - moments[0]
        )
        x += step * min(1.0, 0.4 / np.abs(step).max())
    seats, hours, sites, distances = (part[0] for part in _unpack(x[None]))
    table = pd.DataFrame(
        {
            "nursery_id": NUMBER + 1,
            "income_based": 1 * ~FIXED_PRICE,
            "kul": 1 * KUL,
            "opening_hours": hours.round(2),
            "neighbourhood": neighbourhood(sites),
            **dict(zip(PLACES, distances.round(3), strict=True)),
        }
    )
    return table, sites, np.maximum(np.round(seats * scale), 2) * OPEN


def childminders(scale: float) -> pd.DataFrame:
    """Enough small providers to make up the tables' totals."""
    table = pd.DataFrame({"childminder_id": np.arange(1, 81)})
    # The first 64 are open at the start, the last 68 at the end, and a few set their own price.
    table["income_based"] = 1 * ~np.isin(table.index, [0, 1, *range(20, 27)])
    dates = {"start": ("table-1", table.index < 64), "end": ("table-a13", table.index >= 12)}
    for date, (name, is_open) in dates.items():
        seats = paper(name)["seats"]
        total = max(round((seats["all: capacity"] - seats["capacity"]) * scale), is_open.sum())
        table[f"capacity_{date}"] = 0
        table.loc[is_open, f"capacity_{date}"] = np.bincount(np.arange(total) % is_open.sum())
    return table
