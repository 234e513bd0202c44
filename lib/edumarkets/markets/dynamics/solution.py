"""A solved dynamic game: what providers do, and where that leads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import in_range, public
from edumarkets.inference.results import Summarised, Summary
from edumarkets.markets.dynamics.approximate_game import Strategy
from edumarkets.markets.dynamics.arena import Market, Structure, simulate
from edumarkets.markets.dynamics.economy import Economy, Outcome
from edumarkets.markets.dynamics.panel import History, Panel
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator

PRICE_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Town:
    """One market, under the user's id."""

    name: Any
    history: History
    market: Market


@dataclass(frozen=True, repr=False)
class Simulation(Summarised):
    """Runs of a solved game.

    Attributes
    ----------
    providers
        A row for each run, year and open provider. Those that enter in a run without having
        entered in the data have no id. Under price competition it has ``price``, ``profit``,
        ``enrolment`` and the enrolment of each income band.
    markets
        A row for each run, year and market: its ``providers``, and the ``entries`` and ``exits``
        decided in that year. Under price competition it has the state's spending on ``subsidies``
        and ``add_ons``, and each band's ``children`` and ``surplus``.
    """

    providers: pd.DataFrame
    markets: pd.DataFrame
    year: str
    state: str

    def tidy(self) -> pd.DataFrame:
        """By year, the mean number of providers in each state, of entries and of exits."""
        counts = pd.crosstab(self.providers[self.year], self.providers[self.state])
        totals = self.markets.groupby(self.year)[["providers", "entries", "exits"]].sum()
        both = counts.reindex(totals.index, fill_value=0).rename(columns=str).join(totals)
        return both / self.markets["run"].nunique()

    @property
    def summary(self) -> Summary:
        return Summary(
            "Simulated providers", {"Runs": str(self.markets["run"].nunique())}, self.tidy()
        )


@dataclass(frozen=True, repr=False)
class Solution:
    """An equilibrium of the game in some markets and years."""

    panel: Panel
    towns: Sequence[Town]
    strategies: Sequence[Strategy]
    years: range
    bands: Sequence[Any] = ()

    @property
    def bellman_fit(self) -> float:
        """The R² of the approximate Bellman equation."""
        return float(np.mean([strategy.fit for strategy in self.strategies]))

    @property
    def held_out(self) -> pd.DataFrame:
        """Under price competition, solved and predicted profit in states that were not learnt."""
        return self.strategies[-1].basis.held_out

    def __repr__(self) -> str:
        return (
            f"Equilibrium in {len(self.towns)} markets, {self.years[0]} to {self.years[-1]}; "
            f"Bellman R² {self.bellman_fit:.3f}"
        )

    def predict(self) -> pd.DataFrame:
        """For each row of the panel, the chance of ``exit`` and of each state next year.

        Rows in other markets and years are blank.
        """
        panel = self.panel
        chances = np.full((len(panel.index), len(panel.states) + 1), np.nan)
        for town in self.towns:
            for state, rows in zip(town.history.path, town.history.rows, strict=True):
                if len(rows) and state.year in self.years:
                    found = self._play(town.market, town.market.arena.with_entrants(state))
                    chances[rows[rows >= 0]] = found[: len(rows)][rows >= 0]
        return pd.DataFrame(chances, panel.index, ["exit", *panel.states])

    @public
    def simulate(self, runs: int = 10, seed: int = 0) -> Simulation:
        """Play from the first year's providers. With one ``seed``, policies share their luck."""
        in_range("runs", runs, 1, whole=True)
        providers, markets = [], []
        for town in self.towns:
            arena = town.market.arena
            start = town.history.path[self.years[0] - self.panel.years[0]]
            paths = self._paths(town.market, start, runs, seed)
            for step, year in enumerate(self.years):
                outcomes: Sequence[Any] = [None] * runs
                if isinstance(arena, Economy):
                    states = [path[step] for path in paths[: runs if step else 1]]
                    outcomes = arena.equilibria(states, PRICE_TOLERANCE) * (runs // len(states))
                for run, (path, outcome) in enumerate(zip(paths, outcomes, strict=True)):
                    keys = {"run": run, self.panel.layout.market: town.name}
                    keys[self.panel.layout.year] = year
                    providers.append(self._providers(town, path[step], outcome, keys))
                    markets.append(keys | self._totals(town, path[step], path[step + 1], outcome))
        return self._simulation(providers, pd.DataFrame(markets))

    def _paths(
        self, market: Market, start: Structure, runs: int, seed: int
    ) -> list[list[Structure]]:
        """All runs begin alike, so the first year is solved once."""
        first = cache(lambda: self._play(market, market.arena.with_entrants(start)))

        def play(market: Market, state: Structure) -> Floats:
            return first() if state.year == start.year else self._play(market, state)

        streams = [generator(seed, "run", run, market.arena.label) for run in range(runs)]
        return [simulate(market, start, play, rng) for rng in streams]

    def _play(self, market: Market, state: Structure) -> Floats:
        return np.mean([strategy.chances(market, state) for strategy in self.strategies], axis=0)

    def _providers(
        self, town: Town, state: Structure, outcome: Outcome | None, keys: dict[str, Any]
    ) -> dict[str, np.ndarray]:
        layout, sites = self.panel.layout, town.history.sites
        found = {name: np.full(len(state.sites), value) for name, value in keys.items()}
        found[layout.provider] = sites["provider"].to_numpy()[state.sites]
        found |= {layout.state: state.rating, "age": state.age}
        found |= {
            name: sites[name].to_numpy()[state.sites] for name in ("lat", "lon") if name in sites
        }
        if outcome is not None:
            found |= {"price": outcome.price, "profit": outcome.profit}
            found["enrolment"] = outcome.enrolment.sum(axis=0)
            found |= self._by_band("enrolment", outcome.enrolment)
        return {name: values[state.rating > 0] for name, values in found.items()}

    def _totals(
        self, town: Town, state: Structure, following: Structure, outcome: Outcome | None
    ) -> dict[str, Any]:
        before, after = (set(own.sites[own.rating > 0].tolist()) for own in (state, following))
        found = {"providers": len(before), "entries": len(after - before)}
        found["exits"], arena = len(before - after), town.market.arena
        if outcome is None or not isinstance(arena, Economy):
            return found
        spending = {"subsidies": outcome.subsidy_spending, "add_ons": outcome.add_on_spending}
        children = self._by_band("children", arena.by_band @ arena.children.sum(axis=(0, 2)))
        return {**found, **spending, **children, **self._by_band("surplus", outcome.surplus)}

    def _by_band(self, name: str, values: Floats) -> dict[str, Any]:
        """A market may lack the richest bands."""
        none = 0 * values[0]
        return {
            f"{name} {band}": values[n] if n < len(values) else none
            for n, band in enumerate(self.bands)
        }

    def _simulation(self, parts: list[dict[str, np.ndarray]], markets: pd.DataFrame) -> Simulation:
        panel, layout = self.panel, self.panel.layout
        rows = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
        ids = pd.Series(panel.providers).convert_dtypes()
        rows[layout.provider] = ids.reindex(rows[layout.provider]).array
        rows[layout.state] = pd.Categorical.from_codes(rows[layout.state] - 1, panel.states, True)
        order = ["run", layout.market, layout.year]
        rows, markets = (
            x.sort_values(order, kind="stable", ignore_index=True) for x in (rows, markets)
        )
        return Simulation(rows, markets, layout.year, layout.state)
