"""The user's terms of cost, on a structure's players and actions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edumarkets.markets.dynamics.arena import Arena, Structure
from edumarkets.markets.expressions import Ranked, finite, names_in
from edumarkets.numerics.arrays import Floats, Ints

OWN = ("age", "upgraded")
MOVES = ("operates", "enters", "exits", "upgrades", "downgrades", "steps", "discount")


@dataclass(frozen=True)
class Costs:
    """Named ``expressions``, in which the variable ``state`` takes the values ``states``."""

    expressions: Mapping[str, str]
    state: str
    states: Sequence[Any]
    discount: float

    def __call__(self, arena: Arena, players: Structure) -> Floats:
        """Each term, for each player and action (J, A, K)."""
        return self.of_many([(arena, players)])

    def of_many(self, cells: Sequence[tuple[Arena, Structure]]) -> Floats:
        """The same for the players of several structures, with each term evaluated once."""
        rating = np.concatenate([players.rating for _, players in cells])
        terms = self._by_move[rating]
        if self._personal:
            traits = [_traits(*cell) for cell in cells]
            variables = self._moves(rating)
            variables |= {n: np.concatenate([own[n] for own in traits])[:, None] for n in traits[0]}
            for number, expression in self._personal.items():
                terms[..., number] = finite(expression, variables)
        return terms

    @cached_property
    def _personal(self) -> dict[int, str]:
        """The terms that read more than the move."""
        known = {self.state, f"next_{self.state}", *MOVES}
        numbered = enumerate(self.expressions.values())
        return {number: term for number, term in numbered if names_in(term) - known}

    @cached_property
    def _by_move(self) -> Floats:
        """The other terms, for each rating and action."""
        ratings = np.arange(len(self.states) + 1)
        table = np.zeros((len(ratings), len(ratings), len(self.expressions)))
        for number, expression in enumerate(self.expressions.values()):
            if number not in self._personal:
                table[..., number] = finite(expression, self._moves(ratings))
        return table

    def _moves(self, rating: Ints) -> dict[str, Any]:
        now, then = rating[:, None], np.arange(len(self.states) + 1)
        stays = (now > 0) & (then > 0)
        return {
            self.state: Ranked(now, self.states),
            f"next_{self.state}": Ranked(then, self.states),
            "operates": then > 0,
            "enters": (now == 0) & (then > 0),
            "exits": (now > 0) & (then == 0),
            "upgrades": stays & (then > now),
            "downgrades": stays & (then < now),
            "steps": stays * np.abs(then - now),
            "discount": self.discount,
        }


def _traits(arena: Arena, players: Structure) -> dict[str, Any]:
    own = {"age": players.age, "upgraded": players.upgraded}
    return own | {"quality": players.quality - arena.newcomer[0], **arena.traits_of(players)}
