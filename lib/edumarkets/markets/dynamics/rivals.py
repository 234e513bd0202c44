"""Profit as a formula in a provider's state, its traits and the number of its rivals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.markets.dynamics.arena import SINGLE, Arena, Batches, Lesson, Structure
from edumarkets.markets.dynamics.terms import OWN, Costs
from edumarkets.markets.expressions import Ranked, finite, parts_in
from edumarkets.numerics.arrays import Bools, Floats

# Which of a rival's ratings (columns) count, at each own rating (rows).
COUNTS: dict[str, Callable[..., Any]] = {
    "rivals": lambda own, rival: np.ones_like(own == rival),
    "rivals_same": np.equal,
    "rivals_above": np.less,
    "rivals_below": np.greater,
}


@dataclass(frozen=True, kw_only=True)
class Sites(Arena):
    """An arena with no prices. ``near`` (S, S) marks rivals' sites; without it all are rivals."""

    states: int
    count: int
    near: Bools | None = None

    @property
    def ratings(self) -> int:
        return self.states

    @property
    def size(self) -> int:
        return self.count


@dataclass(frozen=True)
class Rivals:
    """A market whose ``profit`` is linear in named expressions, which read these ``counts``."""

    arena: Sites
    profit: Mapping[str, str]
    costs: Costs
    counts: Sequence[str]

    def neighbours(self, state: Structure) -> sparse.csr_array:
        """No rival matters much more than another, so none is singled out."""
        return sparse.csr_array((len(state.sites),) * 2, dtype=SINGLE)

    def variables(self, state: Structure, moves: Floats, ahead: bool) -> dict[str, Any]:
        """What expressions read, by own rating, player and draw of rivals' ``moves`` (J, H, A)."""
        arena, ratings = self.arena, np.arange(1, self.arena.ratings + 1)
        opened = moves[..., 1:].astype(float)
        if arena.near is None:
            around = (opened.sum(axis=0) - opened).clip(0)
        else:
            around = np.tensordot(arena.near[np.ix_(state.sites, state.sites)], opened, 1)
        found: dict[str, Any] = {n: own[:, None] for n, own in arena.traits_of(state).items()}
        for name in self.counts:
            counted = COUNTS[name](ratings[:, None], ratings).astype(float)
            found[name] = np.tensordot(counted, around, (1, 2))
        found["age"] = (state.next_age() if ahead else state.age)[:, None]
        found["upgraded"] = (state.upgrades_to(len(ratings)) if ahead else state.upgraded)[
            ..., None
        ]
        return found | {self.costs.state: Ranked(ratings[:, None, None], self.costs.states)}

    def columns(
        self, expressions: Sequence[str], state: Structure, moves: Floats | None = None
    ) -> Floats:
        """Expressions (K, R, J, H) next year, after rivals' ``moves``; or else today."""
        rivals = self.arena.one_hot[state.rating][:, None] if moves is None else moves
        variables = self.variables(state, rivals, ahead=moves is not None)
        found = np.empty((len(expressions), self.arena.ratings, *rivals.shape[:2]))
        for column, expression in zip(found, expressions, strict=True):
            column[:] = finite(expression, variables)
        return found

    def learn(self, batches: Batches, seed: int, steps: int) -> Lesson:
        """The basis is a quadratic in whatever moves profit or costs, apart from the state."""
        cells = [(market, state) for market, states in batches for state in states]
        moving = {*OWN, *COUNTS, *self.arena.traits_of(cells[0][1])}
        expressions = [*self.profit.values(), *self.costs.expressions.values()]
        parts = list(dict.fromkeys(part for own in expressions for part in parts_in(own, moving)))
        wanted = [*parts, *self.profit.values()]
        today = np.concatenate([market.columns(wanted, state) for market, state in cells], axis=2)
        rating = np.concatenate([state.rating for _, state in cells])
        own = today[:, (rating - 1).clip(0), np.arange(len(rating)), 0]
        raw, profit = own[: len(parts)], own[len(parts) :]
        spread = raw[:, rating > 0].std(axis=1)
        basis = Quadratic(parts, raw[:, rating > 0].mean(axis=1), np.where(spread > 0, spread, 1))
        values = basis.expand(today[: len(parts)])[..., 0].T
        signals = (raw.T - basis.mean) / basis.spread
        return Lesson(basis, values, profit.T, signals, np.zeros(values.shape[-1]))


@dataclass(frozen=True)
class Quadratic:
    """A constant, some standardised ``parts``, and their products in pairs."""

    parts: Sequence[str]
    mean: Floats
    spread: Floats
    held_out: pd.DataFrame = field(default_factory=pd.DataFrame)

    def expand(self, columns: Floats) -> Floats:
        standard = ((columns.T - self.mean) / self.spread).T.astype(SINGLE)
        factors = [np.ones(columns.shape[1:], SINGLE), *standard]
        return np.array([left * right for left, right in combinations_with_replacement(factors, 2)])

    def ahead(self, market: Rivals, state: Structure) -> Callable[..., Floats]:
        def after(moves: Floats, first: int = 0, draws: int = 0, each: bool = False) -> Floats:
            values = self.expand(market.columns(self.parts, state, moves))
            return values.transpose(2, 3, 1, 0) if each else np.einsum("brjh->jrb", values)

        return after
