"""Where a dynamic game is played: a market's sites, its players, and how a year passes.

A player's state is its rating, from one. Action 0 is to leave or stay out, and every other action
is next year's rating. Axes are player J, rating R, action A, draw H and basis function B.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from edumarkets.numerics.arrays import Bools, Floats, Ints

SINGLE = np.float32  # The basis's own error is far above single precision's.


@dataclass(frozen=True)
class Structure:
    """The players in a market in one year. A rating of 0 marks a potential entrant.

    ``quality`` and ``cost`` leave out the effects of rating and age, which change.
    """

    year: int
    sites: Ints
    rating: Ints
    quality: Floats
    cost: Floats
    age: Floats
    upgraded: Bools

    def take(self, players: Ints | Bools) -> "Structure":
        arrays = {name: value[players] for name, value in vars(self).items() if name != "year"}
        return replace(self, **arrays)

    def next_age(self) -> Floats:
        return np.where(self.rating > 0, self.age + 1, 0)

    def upgrades_to(self, ratings: int) -> Bools:
        """Whether each rating would be an upgrade (R, J)."""
        return (np.arange(1, ratings + 1)[:, None] > self.rating) & (self.rating > 0)


@dataclass(frozen=True, kw_only=True)
class Arena:
    """One market's S sites, and who may enter at them.

    Attributes
    ----------
    entry
        The ratings at which an entrant may start.
    entrants
        The sites of each year's potential entrants.
    newcomer
        An entrant's expected quality and cost.
    surprises
        Rows of departures from those, of which an entrant draws one after it enters.
    traits
        By year and name, a value for each site. Players expect them to last.
    """

    label: str
    entry: Sequence[int] = (1,)
    entrants: Mapping[int, Ints] = field(default_factory=dict)
    newcomer: tuple[float, float] = (0.0, 0.0)
    surprises: Floats = field(default_factory=lambda: np.zeros((1, 2)))
    traits: Mapping[int, Mapping[str, Floats]] = field(default_factory=dict)

    @property
    def ratings(self) -> int:
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of sites."""
        raise NotImplementedError

    @cached_property
    def ruled_out(self) -> Floats:
        """By rating and action, minus infinity for the moves that cannot be made."""
        table = np.zeros((self.ratings + 1,) * 2)
        table[0] = -np.inf
        table[0, [0, *self.entry]] = 0.0
        return table

    @cached_property
    def one_hot(self) -> Floats:
        return np.eye(self.ratings + 1, dtype=SINGLE)

    def as_moves(self, actions: Ints) -> Floats:
        """From actions (J, H) to moves (J, H, A). In memory, players come last."""
        taken = np.ascontiguousarray(actions.T)[:, None] == np.arange(self.ratings + 1)[:, None]
        return taken.astype(SINGLE).transpose(2, 0, 1)

    def traits_of(self, state: Structure) -> dict[str, Floats]:
        """The players' traits. After the data's last year they stay as they were."""
        known = self.traits[min(state.year, max(self.traits))] if self.traits else {}
        return {name: values[state.sites] for name, values in known.items()}

    def with_entrants(self, state: Structure) -> Structure:
        """Add the year's potential entrants to its incumbents."""
        sites = self.entrants.get(state.year, np.zeros(0, int))
        (quality, cost), zeros = self.newcomer, np.zeros(len(sites), int)
        return Structure(
            state.year,
            np.append(state.sites, sites),
            np.append(state.rating, zeros),
            np.append(state.quality, zeros + quality),
            np.append(state.cost, zeros + cost),
            np.append(state.age, zeros),
            np.append(state.upgraded, zeros > 0),
        )

    def perturb(self, state: Structure, rng: np.random.Generator) -> Structure:
        """A duplicate with other ratings, rivals and demand, to widen a grid beyond the data."""
        size, opened = len(state.sites), state.rating > 0
        redrawn = rng.random(size) < 0.25
        rating = np.where(redrawn, rng.integers(1, self.ratings + 1, size), state.rating)
        entered = rng.random(size) < rng.uniform(0, 0.5)
        rating = np.where(opened, rating, entered * self.entry[0])
        surprise = self.surprises[rng.integers(len(self.surprises), size=size)]
        quality = state.quality + np.where(opened, rng.normal(0, 0.2, size), surprise[:, 0])
        changed = replace(
            state,
            rating=rating,
            quality=np.where(rating > 0, quality, state.quality),
            cost=state.cost + np.where(opened, 0, surprise[:, 1]) * (rating > 0),
            upgraded=(rating > 1) & (rng.random(size) < 0.3),
        )
        stays = rng.random(size) > rng.uniform(0, 0.2)
        return changed.take(stays | ~opened | (np.arange(size) == 0))


class Market(Protocol):
    """An arena with a model of profit: `Catchments` under price competition, or `Rivals`."""

    @property
    def arena(self) -> Arena: ...

    def neighbours(self, state: Structure) -> Any:
        """For each player, the few rivals whose moves matter most, as a sparse matrix."""

    def learn(self, batches: Any, seed: int, steps: int) -> "Lesson":
        """Fit a basis to batches of structures, in this market and others of its kind."""


class Basis(Protocol):
    """The functions of a state that its value is linear in."""

    @property
    def held_out(self) -> pd.DataFrame:
        """Predictions of profit for states that were not learnt from, if profit is learnt."""

    def ahead(self, market: Any, state: Structure) -> Callable[..., Floats]:
        """Maps rivals' moves (J, H, A) to next year's basis at each own rating, summed over draws
        (J, R, B) or, with ``each``, in each of them (J, H, R, B).

        A move is a row of zeros with a one at the action, or a row of probabilities. Further
        arguments ``first`` and ``draws`` place these H among the draws of a longer run.
        """


@dataclass(frozen=True)
class Lesson:
    """What a model of profit makes of some structures. Arrays have a row for each player.

    Attributes
    ----------
    values
        The basis today (N, R, B).
    profit
        The terms of profit (N, P).
    signals
        A few numbers that predict moves, for the first stage (N, S).
    ridge
        A further penalty on each basis function's weight (B).
    """

    basis: Basis
    values: Floats
    profit: Floats
    signals: Floats
    ridge: Floats


Batches = Sequence[tuple[Any, Sequence[Structure]]]
Play = Callable[[Any, Structure], Floats]


def simulate(
    market: Market, start: Structure, play: Play, rng: np.random.Generator, last: int | None = None
) -> list[Structure]:
    """The structure in each year to ``last``, by default the year after the last entrants.

    Shocks belong to sites and years, so one stream gives every policy the same luck.
    """
    arena = market.arena
    surprises = arena.surprises[rng.integers(len(arena.surprises), size=arena.size)]
    path = [arena.with_entrants(start)]
    for year in range(start.year, max(arena.entrants) + 1 if last is None else last):
        state = path[-1]
        shocks = rng.gumbel(size=(arena.size, arena.ratings + 1))[state.sites]
        with np.errstate(divide="ignore"):
            appeal = np.log(play(market, state)) + shocks if len(shocks) else shocks
        action, new = appeal.argmax(axis=1), state.rating == 0
        moved = Structure(
            year + 1,
            state.sites,
            action,
            state.quality + new * surprises[state.sites, 0],
            state.cost + new * surprises[state.sites, 1],
            state.next_age(),
            (action > state.rating) & ~new,
        )
        path.append(arena.with_entrants(moved.take(action > 0)))
    return path
