"""From the tables of products and households to each market's grid."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from edumarkets import limits
from edumarkets.choice.aggregate.grid import Grid, Layout
from edumarkets.choice.aggregate.tastes import DISTANCE, Taste
from edumarkets.errors import DataWarning, InputError, in_range, listed
from edumarkets.inference.columns import spelling
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.quadrature import normal_nodes
from edumarkets.tables.coordinates import require_degrees
from edumarkets.tables.ids import match_rows

NODES = {1: 15, 2: 9, 3: 7}  # For each dimension of a product rule. More dimensions take draws.
DRAWS = 512


@dataclass(frozen=True)
class Households:
    """The households' ``columns``, with the ``counts`` and the ``market`` columns of each row."""

    market: pd.DataFrame
    counts: Floats
    columns: dict[str, Floats]
    dropped: int = 0

    @classmethod
    def read(
        cls, table: pd.DataFrame, market: Sequence[str], weight: str | None, names: Sequence[str]
    ) -> "Households":
        """Households that lack one of the market's columns are in all of its values."""
        keys = [name for name in market if spelling(table, name) is not None] or market[:1]
        named = {f"column {name!r}": name for name in (*keys, *names)}
        rows = read_rows(table, (), named, weights=weight, table="the households")
        columns = {name: rows.numbers(name) for name in names}
        return cls(rows.data[list(keys)], rows.weights, columns, rows.dropped)

    def with_normal_tastes(self, names: Sequence[str]) -> "Households":
        """Each household, once for each node of independent standard normal variables."""
        if not names:
            return self
        nodes, weights = _nodes(len(names))
        limits.require("rows", len(self.counts) * len(weights), "Households times taste nodes")
        each = np.repeat(np.arange(len(self.counts)), len(weights))
        columns = {name: values[each] for name, values in self.columns.items()}
        columns |= dict(zip(names, np.tile(nodes.T, len(self.counts)), strict=True))
        counts = np.outer(self.counts, weights).ravel()
        return Households(self.market.iloc[each], counts, columns, self.dropped)


def _nodes(dimensions: int) -> tuple[Floats, Floats]:
    if dimensions in NODES:
        nodes, weights = normal_nodes(NODES[dimensions])
        grid = np.array(list(product(range(len(nodes)), repeat=dimensions)))
        return nodes[grid], weights[grid].prod(axis=1)
    from scipy.stats import qmc  # It takes half a second to import.

    half = special.ndtri(qmc.Sobol(dimensions, seed=0).random(DRAWS // 2))
    return np.vstack([half, -half]), np.full(DRAWS, 1 / DRAWS)


def market_ids(rows: Rows, market: Sequence[str]) -> tuple[Ints, pd.Index]:
    """Each row's market, or -1, and the markets' labels; tuples if several columns name them."""
    ids = [rows.ids(name) for name in market]
    if len(ids) == 1:
        return ids[0]
    each = np.column_stack([codes for codes, _ in ids])
    known, codes = (each >= 0).all(axis=1), np.full(len(each), -1)
    present, codes[known] = np.unique(each[known], axis=0, return_inverse=True)
    return codes, pd.MultiIndex([labels for _, labels in ids], present.T, names=market)


def rows_in_markets(
    rows: Rows, market: Sequence[str], share: Floats, needed: Sequence[str]
) -> Rows:
    """The rows whose shares can be inverted, which takes the ``needed`` columns of every rival."""
    homeless = rows.blank(market)
    if (unknown := np.isnan(share) & ~homeless).any():
        warnings.warn(
            f"Rows {listed(rows.data.index[unknown])} of the products have no share, and are left "
            "out. If they were on offer, their families now count as taking the outside option.",
            DataWarning,
            stacklevel=4,
        )
    gone, (codes, labels) = homeless | unknown, market_ids(rows, market)
    if (lacking := rows.blank(needed) & ~gone).any():
        lost = np.unique(codes[lacking])
        columns = listed(name for name in needed if rows.data[name][lacking].isna().any())
        message = (
            f"Some providers lack {columns}, without which their rivals' utilities are unknown"
        )
        gone |= np.isin(codes, lost)
        if gone.all():
            raise InputError(f"{message}, and that is so in every market. Fill it in.")
        message += f". Their markets are left out: {listed(labels[lost])}."
        warnings.warn(message, DataWarning, stacklevel=4)
    return rows.without(gone)


@dataclass(frozen=True)
class Tables:
    """The products in use, and the households. ``size`` is as for `demand`."""

    products: Rows
    households: Households
    market: Sequence[str]
    price: str | None
    size: Any = None
    road: float = 1.0

    def grids(self, goods: Mapping[str, Floats], travel: Sequence[str] | None) -> list[Grid]:
        """In the order of the markets' ids. ``travel`` is as for `Layout`."""
        (codes, labels), people = market_ids(self.products, self.market), self.households
        if "lat" in people.columns and "lat" in goods:
            for name, table in (("products", goods), ("households", people.columns)):
                require_degrees(pd.Series(table["lat"]), pd.Series(table["lon"]), name)
        providers, keys = _groups(codes, len(labels)), list(people.market.columns)
        firsts = self.products.data.iloc[[rows[0] for rows in providers]]
        distinct = firsts[keys].drop_duplicates()
        homes = match_rows(firsts[keys], distinct)
        members = _groups(match_rows(people.market, distinct), len(distinct))
        totals = np.array([people.counts[who].sum() for who in members])[homes]
        sizes, places = self._sizes(totals, codes, labels), firsts[self.market[0]]

        @cache
        def population(home: int, size: float) -> tuple[Layout, dict[str, Floats]]:
            here = {name: values[members[home]] for name, values in people.columns.items()}
            return Layout.of(people.counts[members[home]] / size, here, travel), here

        grids = []
        for label, place, size, home, rows in zip(
            labels, places, sizes, homes, providers, strict=True
        ):
            pairs = len(members[home]) * len(rows)
            limits.require("pairs", pairs, f"Market {label}", "Split the market.")
            offered = {name: values[rows] for name, values in goods.items()}
            layout, here = population(home, size)
            grids.append(
                Grid(label, rows, size, layout, here, offered, self.price, None, self.road, place)
            )
        return grids

    def _sizes(self, totals: Floats, codes: Ints, labels: pd.Index) -> Floats:
        if not totals.all():
            raise InputError(f"Market {labels[totals.argmin()]} has providers but no households.")
        if isinstance(self.size, str):
            by_market = pd.Series(self.products.numbers(self.size)).groupby(codes)
            if (by_market.nunique() != 1).any() or (by_market.first() <= 0).any():
                raise InputError(f"{self.size!r} must hold one positive number for each market.")
            return by_market.first().to_numpy()
        if self.size is not None:
            in_range("size", self.size, 1e-300)
            return np.full(len(totals), float(self.size))
        if totals.max() < 0.99:
            warnings.warn(
                f"The households' weights add up to {totals.max():.3g} at most, and are scaled to "
                "1 in each market. If they are importance weights, to use as given, pass size=1.",
                DataWarning,
                stacklevel=5,
            )
        return totals


def _groups(codes: Ints, count: int) -> Sequence[Ints]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(count + 1)))[1:-1]


def travel_traits(
    tastes: Sequence[Taste], others: Sequence[Taste], price: str | None
) -> list[str] | None:
    """The traits that make segments, or None if distance does not factor out of utility."""
    spatial = [taste for taste in tastes if taste.reads(DISTANCE)]
    every = [*tastes, *others]
    mixed = any(f.reads & t.traits and f.reads & t.offers for t in spatial for f in t.factors)
    if not spatial or mixed or not all(taste.separable for taste in every):
        return None
    if any(taste.reads(DISTANCE) and taste.reads(price) for taste in every):
        return None
    if any(taste.traits & {"lat", "lon"} for taste in every):
        return None
    return sorted(frozenset().union(*(taste.traits for taste in spatial)))


def subsidised(grid: Grid, subsidy: Subsidy) -> Grid:
    if subsidy.income not in grid.people:
        raise InputError(f"A Subsidy needs households with a column {subsidy.income!r} in the fit.")
    return replace(grid, schedule=subsidy.schedule(grid.trait(subsidy.income).ravel(), grid.place))


def add_ons(grid: Grid, subsidy: Subsidy, products: Rows) -> Floats:
    """What the state adds for an eligible child at each provider."""
    if not subsidy.has_add_ons:
        return np.zeros(len(grid.rows))
    needed = [subsidy.rating, *[subsidy.year] * isinstance(subsidy.add_ons, Mapping)]
    if absent := [name for name in needed if name not in products.data]:
        raise InputError(f"The subsidy's add-ons need the products' column {listed(absent)}.")
    rating, *year = (products.data[name].to_numpy()[grid.rows] for name in needed)
    rates = subsidy.rates(*(int(own[0]) for own in year))
    if not np.isin(rating, np.arange(1, len(rates) + 1)).all():
        raise InputError(f"{subsidy.rating!r} must be from 1 to {len(rates)}, as the add-ons are.")
    return rates[rating.astype(int) - 1]
