"""A panel of providers, checked and cut into each market's sites and structures."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, in_range, listed, one_of
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.markets.dynamics.arena import Structure
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import encode, locate, positions
from edumarkets.tables.labels import as_codes

PLACE = ["lat", "lon"]


@dataclass(frozen=True)
class Layout:
    """The panel's columns, and how to read it: see `dynamic_game`.

    ``numbers`` are the further columns that the model reads. If players are ``anonymous``, they
    and their markets are ordered by their histories, so that no random draw depends on an id.
    """

    provider: str
    market: str
    year: str
    state: str
    opened: str | None
    gaps: str
    numbers: Sequence[str]
    anonymous: bool


@dataclass(frozen=True)
class History:
    """One market's ``sites``, and its incumbents in each year.

    A site has its ``provider`` (-1 for one that stayed out), the ``year`` in which it could enter,
    and the numbers of its first row. ``rows`` holds each year's positions in the user's panel.
    """

    label: str
    sites: pd.DataFrame
    path: list[Structure]
    rows: list[Ints]
    entrants: dict[int, Ints]
    traits: dict[int, dict[str, Floats]]


@dataclass(frozen=True)
class Panel:
    """``rows`` has codes for ``market``, ``provider`` and ``spell``, with the ``year``, ``rating``,
    ``age`` and the user's ``row``. ``numbers`` has the same index. Those ``waiting`` stayed out."""

    layout: Layout
    rows: pd.DataFrame
    numbers: pd.DataFrame
    waiting: pd.DataFrame
    markets: pd.Index
    providers: pd.Index
    states: tuple[Any, ...]
    index: pd.Index

    @cached_property
    def years(self) -> range:
        return range(self.rows["year"].min(), self.rows["year"].max() + 1)

    @property
    def entries(self) -> pd.DataFrame:
        return _entries(self.rows)

    def market_order(self) -> list[int]:
        if not self.layout.anonymous:
            return list(range(len(self.markets)))
        story = self.rows[["year", "rating", "age"]].join(self.numbers.add_prefix(" "))
        by_market = story.groupby(self.rows["market"])
        stories = {market: sorted(own.to_numpy().tolist()) for market, own in by_market}
        return sorted(stories, key=stories.__getitem__)

    def history(self, market: int, label: str, through: int, traits: Sequence[str]) -> History:
        """With potential entrants ``through`` some year. After the data, they are as last seen."""
        own, years = np.flatnonzero(self.rows["market"].to_numpy() == market), self.years
        rows = {name: values[own] for name, values in self._columns[0].items()}
        numbers = {name: values[own] for name, values in self._columns[1].items()}
        year, (_, first, spell) = rows["year"], np.unique(rows["spell"], True, True)
        order = np.lexsort([*self._tie_breaks(own, first), year[first]])
        first, site = first[order], order.argsort()[spell]
        seen = {name: values[first] for name, values in numbers.items()}
        seen |= {"provider": rows["provider"][first], "year": year[first] - 1}
        sites = self._sites(seen | {"rating": rows["rating"][first]}, market, through)
        quality, cost = (numbers.get(name, np.zeros(len(own))) for name in ("quality", "cost"))
        everyone = Structure(0, site, rows["rating"], quality, cost, rows["age"], rows["upgraded"])
        by_site = site.argsort(kind="stable")
        by_year = {now: by_site[year[by_site] == now] for now in years}
        tables = {name: np.full((len(years), len(sites)), np.nan) for name in traits}
        for name, table in tables.items():
            table[year - years[0], site] = numbers[name]
            table[:] = _as_expected(table)
        enters = sites["year"].to_numpy()
        return History(
            label,
            sites,
            [replace(everyone.take(some), year=now) for now, some in by_year.items()],
            [rows["row"][some] for some in by_year.values()],
            {now: np.flatnonzero(enters == now) for now in range(years[0], through + 1)},
            {now: {name: tables[name][n] for name in traits} for n, now in enumerate(years)},
        )

    @cached_property
    def _columns(self) -> list[dict[str, np.ndarray]]:
        """Those of the rows, numbers and waiting, as arrays: frames are slow to cut up."""
        frames = self.rows, self.numbers, self.waiting
        return [{name: frame[name].to_numpy() for name in frame} for frame in frames]

    def _sites(self, seen: dict[str, np.ndarray], market: int, through: int) -> pd.DataFrame:
        """Providers that were ``seen``, those who stayed out, and the entrants of later years."""
        waiting, years = self._columns[2], self.years
        own = np.flatnonzero(waiting["market"] == market)
        known = {name: values[own] for name, values in waiting.items() if name != "market"}
        known["provider"], blank = np.full(len(own), -1), np.full(len(own), np.nan)
        sites = {name: np.append(values, known.get(name, blank)) for name, values in seen.items()}
        latest = np.flatnonzero(sites["year"] == max(years[-1] - 1, years[0]))
        later, count = np.arange(years[-1], through + 1), len(sites["year"])
        rows = np.append(np.arange(count), np.tile(latest, len(later)))
        sites = {name: values[rows] for name, values in sites.items()}
        sites["provider"][count:], sites["year"][count:] = -1, later.repeat(len(latest))
        return pd.DataFrame(sites)

    def _tie_breaks(self, own: Ints, first: Ints) -> list[Any]:
        """What orders the spells of one year, in some rows of which these are each one's first."""
        if not self.layout.anonymous:
            return []
        rows = self.rows.iloc[own]
        path = rows.pivot(index="spell", columns="year", values="rating").fillna(0)
        numbers = self.numbers.iloc[own].groupby(rows["spell"]).mean()
        return [*numbers.to_numpy().T, rows["age"].iloc[first], *path.to_numpy().T]


def _as_expected(table: Floats) -> Floats:
    """A trait by year and site. Before it enters, a provider expects its market's mean."""
    known = ~np.isnan(table)
    years = np.flatnonzero(known.any(axis=1))
    latest = (np.searchsorted(years, np.arange(len(table)), side="right") - 1).clip(0)
    mean = np.nanmean(table[years], axis=1, keepdims=True)[latest]
    if (np.fmax.reduce(table, axis=1) > np.fmin.reduce(table, axis=1)).any():
        # It is a provider's own, and not its market's, so it lasts after the provider has left.
        last_seen = np.maximum.accumulate(known * np.arange(len(table))[:, None])
        table = np.take_along_axis(table, last_seen, axis=0)
    return np.where(np.isnan(table), mean, table)


def read_panel(
    data: pd.DataFrame, layout: Layout, states: Sequence[Any] | None, entrants: pd.DataFrame | float
) -> Panel:
    named = {name: getattr(layout, name) for name in ("provider", "market", "year", "state")}
    named |= {"opened": layout.opened} | {f"{name} ": name for name in layout.numbers}
    given = read_rows(data, columns=named, may_be_blank=True, table="the panel")
    _refuse_blanks(given, "panel", "Dropping a row would fake an exit, so fill it in.")
    (market, markets), (provider, providers) = given.ids(layout.market), given.ids(layout.provider)
    held = given.data[layout.state]
    if states is not None and not any(isinstance(state, str) for state in states):
        held = as_codes(held)
    labels = _states(held, states)
    rating = 1 + locate(held, labels, "state", "states")
    rows = pd.DataFrame({"market": market, "provider": provider, "rating": rating})
    rows = rows.assign(year=_years(given, layout.year), row=np.arange(len(rows)))
    if (twice := rows.duplicated(["market", "provider", "year"])).any():
        culprit, year = providers[provider[twice.argmax()]], rows["year"][twice.argmax()]
        raise InputError(f"Provider {culprit} has two rows for {year} in one market.")
    rows = _spells(rows.sort_values(["market", "provider", "year"]), layout.gaps, providers)
    spells = rows.groupby("spell")
    opened = spells["year"].transform("min")
    if layout.opened:
        opened = given.numbers(layout.opened)[rows["row"]]
    rows = rows.assign(age=rows["year"] - opened, upgraded=spells["rating"].diff() > 0)
    if (rows["age"] < 0).any():
        culprits = providers[rows.loc[rows["age"] < 0, "provider"].unique()]
        raise InputError(f"Provider {listed(culprits)} has a row before it opened.")
    numbers = {name: given.numbers(name)[rows["row"]] for name in layout.numbers}
    rows["row"] = rows["row"].mask(rows.pop("filled"), -1)
    _warn_of_empty_years(rows, markets)
    waiting = _waiting(entrants, rows, layout, markets)
    frame = pd.DataFrame(numbers, rows.index)
    return Panel(layout, rows, frame, waiting, markets, providers, labels, given.index)


def _refuse_blanks(rows: Rows, table: str, remedy: str = "") -> None:
    for name in rows.data:
        if (blank := rows.blank([name])).any():
            raise InputError(
                f"In the {table}, {name!r} is missing in {blank.sum():,} rows, first in row "
                f"{rows.data.index[blank.argmax()]}. {remedy}"
            )


def _years(rows: Rows, column: str) -> Ints:
    years = rows.numbers(column)
    if (years % 1).any():
        raise InputError(f"{column!r} must count periods in whole numbers.")
    return years.astype(int)


def _states(column: pd.Series, states: Sequence[Any] | None) -> tuple[Any, ...]:
    if states is not None:
        return tuple(np.asarray(state).item() for state in states)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return tuple(column.cat.remove_unused_categories().cat.categories.tolist())
    labels = encode(column)[1].tolist()
    if len(labels) > 1 and any(isinstance(label, str) for label in labels):
        raise InputError(f"List the states {listed(labels, 8)} from the lowest, in states=.")
    if len(labels) > 20:
        raise InputError(f"The state takes {len(labels)} values. Group them into a few.")
    return tuple(int(x) if isinstance(x, float) and x.is_integer() else x for x in labels)


def _spells(rows: pd.DataFrame, gaps: str, providers: pd.Index) -> pd.DataFrame:
    """Number each unbroken run of a provider's years in one market."""
    one_of("gaps", gaps, ("refuse", "fill", "exit"))
    rows = rows.reset_index(drop=True)
    skipped = (-rows.groupby(["market", "provider"])["year"].diff(-1) - 1).fillna(0).astype(int)
    if gaps == "refuse" and skipped.any():
        raise InputError(
            f"Provider {listed(providers[rows['provider'][skipped > 0].unique()])} skips a year. "
            "Set gaps='fill' if it stayed open as it was, or gaps='exit' if it left and came back."
        )
    rows = rows.loc[rows.index.repeat(1 + skipped * (gaps == "fill"))]
    later = rows.groupby(level=0).cumcount()
    rows = rows.assign(year=rows["year"] + later, filled=later > 0).reset_index(drop=True)
    starts = rows.groupby(["market", "provider"])["year"].diff() != 1
    return rows.assign(spell=starts.cumsum())


def _entries(rows: pd.DataFrame) -> pd.DataFrame:
    """The first row of each spell that began after the first year."""
    first = rows.drop_duplicates("spell")
    return first[first["year"] > rows["year"].min()]


def _warn_of_empty_years(rows: pd.DataFrame, markets: pd.Index) -> None:
    counts = rows.groupby("market")["year"].nunique()
    if (short := counts <= rows["year"].max() - rows["year"].min()).any():
        warnings.warn(
            f"Market {listed(markets[counts.index[short]])} has no provider in some year. That is "
            "read as exits and entries. If the year was not observed, leave the market out.",
            DataWarning,
            stacklevel=4,
        )


def _waiting(
    entrants: pd.DataFrame | float, rows: pd.DataFrame, layout: Layout, markets: pd.Index
) -> pd.DataFrame:
    """The potential entrants who stayed out, by market and year."""
    place = [name for name in PLACE if name in layout.numbers]
    years = range(rows["year"].min(), rows["year"].max())
    if isinstance(entrants, pd.DataFrame):
        named = {name: name for name in (layout.market, layout.year, *place)}
        given = read_rows(entrants, columns=named, may_be_blank=True, table="entrants")
        _refuse_blanks(given, "entrants")
        market = positions(given.data[layout.market], markets)
        waiting = pd.DataFrame({"market": market, "year": _years(given, layout.year)})
        waiting = waiting.assign(**{name: given.numbers(name) for name in place})
        waiting = waiting[(market >= 0) & waiting["year"].isin(years)]
        if waiting.empty and years:
            raise InputError("No row of entrants is in a market and year of the panel.")
        return waiting.sort_values(["year", *place]) if layout.anonymous else waiting
    in_range("entrants", entrants, 1)
    if place:
        raise InputError(
            "Where distance matters, potential entrants need places. Give entrants= a frame of "
            f"those who stayed out, with {listed([layout.market, layout.year, *place])}."
        )
    entered = np.zeros((len(markets), len(years)), dtype=int)
    new = _entries(rows)
    np.add.at(entered, (new["market"], new["year"] - 1 - years.start), 1)
    potential = [max(math.ceil(entrants * most), 1) for most in entered.max(axis=1, initial=0)]
    stayed_out = (np.array(potential)[:, None] - entered).ravel()
    market, year = np.indices(entered.shape).reshape(2, -1).repeat(stayed_out, axis=1)
    return pd.DataFrame({"market": market, "year": year + years.start})
