"""A dynamic game on a user's panel: its markets, its estimate and its solutions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.markets.dynamics import approximate_game
from edumarkets.markets.dynamics.approximate_game import Effort
from edumarkets.markets.dynamics.arena import Market
from edumarkets.markets.dynamics.competition import Competition
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.dynamics.estimation import SCALE, Model, Observed
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.dynamics.panel import History, Layout, Panel, read_panel
from edumarkets.markets.dynamics.rivals import COUNTS, Rivals, Sites
from edumarkets.markets.dynamics.solution import Solution, Town
from edumarkets.markets.dynamics.terms import MOVES, OWN, Costs
from edumarkets.markets.expressions import named_terms, names_in
from edumarkets.spatial.distance import miles_between
from edumarkets.tables.ids import locate

Terms = str | Mapping[str, str]
TRAINING, TOLERANCE, FEWEST_ON_GRID = 300, 4e-3, 500
FEWEST_ENTRANTS = 5  # With fewer, all providers show what an entrant may turn out to be.


@dataclass(frozen=True)
class Game:
    """A panel with the terms of its game. ``entry`` holds ratings, counted from one."""

    panel: Panel
    profit: Mapping[str, str] | Competition
    costs: Costs
    entry: tuple[int, ...]
    traits: tuple[str, ...]
    radius: float | None

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        profit: Terms | Competition,
        costs: Terms,
        discount: float,
        *,
        provider: str = "provider",
        market: str = "market",
        year: str = "year",
        state: str = "state",
        states: Sequence[Any] | None = None,
        entry: Sequence[Any] | None = None,
        entrants: pd.DataFrame | float = 2.0,
        opened: str | None = None,
        radius: float | None = None,
        gaps: str = "refuse",
    ) -> "Game":
        """From the arguments of `dynamic_game`."""
        in_range("discount", discount, 0, 0.999)
        priced = isinstance(profit, Competition)
        if radius is not None:
            in_range("radius", radius, 0)
            if priced:
                raise InputError("Under price competition, tastes say who is near. Drop radius.")
        traits = _traits(profit, costs, state, opened, getattr(data, "columns", ()))
        place = ["lat", "lon"] * (priced or radius is not None)
        numbers = dict.fromkeys([*traits, *place, *["quality", "cost"] * priced])
        layout = Layout(provider, market, year, state, opened, gaps, list(numbers), not priced)
        panel = read_panel(data, layout, states, entrants)
        levels = dict.fromkeys([state, f"next_{state}"], panel.states)
        if not isinstance(profit, Competition):
            profit = named_terms(profit, levels, intercept=True)
        ratings = panel.entries["rating"] if entry is None else entry
        if entry is not None:
            ratings = 1 + locate(entry, panel.states, "entry state", "states")
        starts = tuple(sorted(set(np.asarray(ratings).tolist()))) or (1,)
        terms = Costs(named_terms(costs, levels), state, panel.states, discount)
        game = cls(panel, profit, terms, starts, traits, radius)
        if len(set(game.model.names)) < len(game.model.names):
            raise InputError("A term is in both profit and costs. Keep one, or name them apart.")
        if not terms.expressions or not (priced or profit):
            raise InputError("Both profit and costs need at least one term.")
        return game

    @property
    def model(self) -> Model:
        costs = list(self.costs.expressions), self.costs, self.costs.discount
        if isinstance(self.profit, Competition):
            return Model([], *costs, unit=self.profit.unit)
        return Model(list(self.profit), *costs, copies=1)

    def towns(self, through: int | None = None, markets: Sequence[Any] | None = None) -> list[Town]:
        """Each market, with potential entrants ``through`` a year: by default the last but one."""
        panel, found = self.panel, []
        chosen = range(len(panel.markets))
        wanted = (
            chosen if markets is None else locate(markets, panel.markets, "market", "the panel")
        )
        for place, code in enumerate(panel.market_order()):
            if code in wanted:
                label = str(place) if panel.layout.anonymous else str(panel.markets[code])
                last = panel.years[-1] - 1 if through is None else through
                history = panel.history(code, label, last, self.traits)
                found.append(Town(panel.markets[code], history, self._market(history)))
        return found

    def observed(self) -> list[Observed]:
        if len(self.panel.years) < 2:
            raise InputError("The dynamic game needs at least two years in the panel.")
        found = []
        for town in self.towns():
            arena, path = town.market.arena, town.history.path
            for state, following in pairwise(path):
                players, rating = arena.with_entrants(state), np.zeros(arena.size, int)
                rating[following.sites] = following.rating
                actions = rating[players.sites]
                actions[np.isinf(arena.ruled_out[players.rating, actions])] = self.entry[0]
                found += [Observed(town.market, players, actions)] if len(actions) else []
        return found

    def solve(
        self,
        params: pd.Series,
        years: Sequence[int] | None = None,
        markets: Sequence[Any] | None = None,
        draws: int = 8,
        seed: int = 0,
    ) -> Solution:
        """See `DynamicFit.solve`."""
        in_range("draws", draws, 4, 500, whole=True)
        for name in self.model.names:
            in_range(name, params.get(name), 1e-12 if name == SCALE else -np.inf)
        known = self.panel.years
        first, last = (known[0], known[-1] - 1) if years is None else (min(years), max(years))
        one_of("first year", first, known)
        towns = self.towns(last, markets)
        starts = [town.history.path[first - known[0]] for town in towns]
        # The grid takes every other year. A small one is widened by more perturbed copies.
        rows = max(sum(len(start.sites) for start in starts), 1) * ((last - first + 1) // 2 + 1)
        copies = max(1 if len(towns) > 4 else 3, FEWEST_ON_GRID // rows)
        strategy = approximate_game.solve(
            [town.market for town in towns],
            starts,
            self.model.payoffs(params),
            Effort(draws, TRAINING, TOLERANCE),
            seed,
            copies,
        )
        bands = self.profit.bands if isinstance(self.profit, Competition) else []
        return Solution(self.panel, towns, [strategy], range(first, last + 1), bands)

    def _market(self, history: History) -> Market:
        common: dict[str, Any] = {"entrants": history.entrants, "traits": history.traits}
        common["entry"], sites = self.entry, history.sites
        if isinstance(self.profit, Competition):
            economy = self.profit.economy(history.label, sites, self.panel.states)
            return Catchments(_with_newcomers(replace(economy, **common), history), history.path[0])
        if self.radius is not None:
            apart = ~np.eye(len(sites), dtype=bool)
            common["near"] = (miles_between(sites, sites) <= self.radius) & apart
        arena = Sites(
            label=history.label, states=len(self.panel.states), count=len(sites), **common
        )
        read = {name for term in self.profit.values() for name in names_in(term)}
        return Rivals(arena, self.profit, self.costs, [name for name in COUNTS if name in read])


def _with_newcomers(economy: Economy, history: History) -> Economy:
    """An entrant expects to be like the lowest rated, and turns out like one of those seen."""
    if empty := [state.year for state in history.path if not len(state.sites)]:
        raise InputError(
            f"Market {history.label} has no provider in {empty[0]}. Leave it out of the game."
        )
    provider, rating, year, quality, cost = (
        history.sites[name].to_numpy() for name in ("provider", "rating", "year", "quality", "cost")
    )
    seen = provider >= 0
    level = np.median(quality[seen & (rating == rating[seen].min())]), cost[seen].mean()
    new = seen & (year >= history.path[0].year)
    like = new if new.sum() >= FEWEST_ENTRANTS else seen
    return replace(
        economy, newcomer=level, surprises=np.column_stack([quality, cost])[like] - level
    )


def _traits(
    profit: Terms | Competition, costs: Terms, state: str, opened: Any, columns: Iterable[str]
) -> tuple[str, ...]:
    """The panel's columns that the terms read."""

    def read(terms: Terms, option: str) -> set[str]:
        if not isinstance(terms, str | Mapping):
            raise InputError(f"{option} takes a formula, or a dict from names to expressions.")
        any_levels = dict.fromkeys([state, f"next_{state}"], (0, 1))
        return {name for term in named_terms(terms, any_levels).values() for name in names_in(term)}

    priced, moves = isinstance(profit, Competition), {*MOVES, f"next_{state}"}
    earned = set() if isinstance(profit, Competition) else read(profit, "profit")
    paid = read(costs, "costs")
    if misplaced := earned & moves:
        raise InputError(f"{min(misplaced)!r} describes a move. Put its term in costs.")
    if misplaced := paid & set(COUNTS):
        raise InputError(f"Rivals enter through profit. Take {min(misplaced)!r} out of costs.")
    if "age" in earned | paid and not opened:
        raise InputError("A term reads age. Name the column with each provider's year in opened=.")
    if clash := (earned | paid) & {*MOVES, *COUNTS} & set(columns):
        raise InputError(f"The game computes {min(clash)!r} itself. Drop or rename that column.")
    known = {state, *OWN, *moves, *COUNTS, *["quality"] * priced}
    return tuple(sorted((earned | paid) - known))
