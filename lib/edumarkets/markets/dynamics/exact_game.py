"""The arrays behind `FiniteGame`: a dynamic game with few enough states to list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets import limits
from edumarkets.errors import InputError, in_range
from edumarkets.inference.results import Estimates
from edumarkets.markets.dynamics.pseudo_likelihood import (
    Values,
    choose,
    expected_shock,
    fit_logit,
    loose_terms,
    nested_pseudo_likelihood,
    require_identified,
    typical_sizes,
)
from edumarkets.moved import names_of
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.fixed_point import fixed_point, spectral_radius
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import Optimum
from edumarkets.numerics.seeds import generator

__getattr__ = names_of(__name__)


@dataclass(kw_only=True, repr=False)
class GameFit(Estimates):
    """Estimates, with the equilibrium ``chances`` of each action and the log likelihood."""

    chances: Any
    loglik: float


@dataclass(frozen=True)
class ArrayGame:
    """N players choose at once among A actions in X states, with private logit shocks.

    A profile is one action for each player, numbered with the last player's changing fastest.

    Attributes
    ----------
    names
        The K parameters. Payoffs are linear in them, in units of the shocks' scale.
    terms
        A player's payoff terms, given its own action (N, X, A, K).
    transition
        The chance of each next state, with a row for each state and profile (X·Aᴺ, X).
    joint_terms
        Further terms that depend on the whole profile (N, X, Aᴺ, K).
    allowed
        Which actions a player has (N, X, A).
    final
        Actions after which a player has no future, as when a newcomer takes its place.
    """

    names: Sequence[str]
    terms: Floats
    transition: Floats | sparse.csr_array
    discount: float
    joint_terms: Floats | None = None
    allowed: Bools | None = None
    final: Sequence[int] = ()

    def __post_init__(self) -> None:
        players, states, actions, _ = self.terms.shape
        in_range("discount", self.discount, 0, 1 - 1e-9)
        limits.require("cells", states * max(states * actions, actions**players), "The game")
        if self.transition.shape != (states * actions**players, states):
            raise InputError("The transition needs a row for each state and profile of actions.")
        if not np.allclose(self.transition.sum(axis=1), 1):
            raise InputError("Each row of the transition must sum to one.")

    @cached_property
    def profiles(self) -> Ints:
        """Each player's action in each profile (N, Aᴺ)."""
        players, _, actions, _ = self.terms.shape
        return np.indices((actions,) * players).reshape(players, -1)

    def values(self, chances: Floats) -> Values:
        """The value of each action when all then follow ``chances``: its terms and its offset."""
        players, states, actions, _ = self.terms.shape
        found = np.zeros((players, states, actions, len(self.names) + 1))
        for player, own in enumerate(chances):
            beliefs = self._beliefs(chances, player)
            found[player, ..., :-1] = self.terms[player]
            if self.joint_terms is not None:
                joint = beliefs @ self.joint_terms[player].reshape(-1, len(self.names))
                found[player, ..., :-1] += joint.reshape(states, actions, -1)
            moves = self.discount * self._moves(beliefs).reshape(states, actions, states)
            moves[:, list(self.final)] = 0
            flow = np.einsum("xa,xak->xk", own, found[player])
            flow[:, -1] = expected_shock(own)
            value = np.linalg.solve(np.eye(states) - (own[:, None] @ moves)[:, 0], flow)
            found[player] += moves @ value
        found -= found[:, :, :1]  # Only differences matter, and levels are huge when ρ is near 1.
        return Values(found[..., :-1], found[..., -1] + self._ruled_out)

    def best_response(self, theta: Mapping[str, float], chances: Floats) -> Floats:
        return self.values(chances).chances(np.array([theta[name] for name in self.names]))

    def instability(self, theta: Mapping[str, float], chances: Floats) -> float:
        """How much a round of best responses magnifies a small error in the log odds."""

        def respond(odds: Floats) -> Floats:
            best = self.best_response(theta, choose(odds + self._ruled_out))
            return np.log(np.maximum(best, 1e-300))

        return spectral_radius(respond, np.log(np.maximum(chances, 1e-300)))

    def equilibrium(
        self, theta: Mapping[str, float], start: Floats | None = None, tolerance: float = 1e-11
    ) -> Floats:
        """A Markov perfect equilibrium: the chance of each action (N, X, A)."""

        def update(chances: Floats) -> Floats:
            chances = chances.clip(0) / chances.clip(0).sum(axis=-1, keepdims=True)
            return self.best_response(theta, chances)

        first = choose(self._ruled_out) if start is None else start
        return fixed_point(
            update, first, tolerance=tolerance, max_evaluations=500, name="Best response"
        ).value

    def chain(self, chances: Floats) -> Floats:
        """The state's transition matrix (X, X) when all follow ``chances``."""
        moves = self._moves(self._beliefs(chances, 0)).reshape(*chances.shape[1:], -1)
        return (chances[0][:, None] @ moves)[:, 0]

    def simulate(
        self, chances: Floats, start: Ints, periods: int, seed: int = 0
    ) -> tuple[Ints, Ints]:
        """States (T, markets) and actions (T, N, markets), from each market's first state."""
        rng, state, history = generator(seed, "finite game"), np.asarray(start), []
        transition = sparse.csr_array(self.transition)
        for _ in range(periods):
            actions = draw(chances[:, state], rng.random((len(chances), len(state))))
            history.append((state, actions))
            row = np.ravel_multi_index(
                (state, *actions), (chances.shape[1], *[chances.shape[2]] * len(chances))
            )
            state = draw(transition[row].toarray(), rng.random(len(state)))
        states, moves = zip(*history, strict=True)
        return np.array(states), np.array(moves)

    def estimate(self, states: Ints, actions: Ints, iterate: bool = True) -> GameFit:
        """Pseudo-likelihood on n observed ``states`` and the ``actions`` (N, n) in them.

        The errors are the last logit's. They are exact for one player, and in a game they treat
        rivals' strategies as known.
        """
        counts = self.counts(states, actions)
        if counts[np.isinf(self._ruled_out)].any():
            raise InputError("The data hold an action that the game does not allow in its state.")
        values = self.values(self._frequencies(counts))
        require_identified(values.terms, values.offset, counts, self.names)
        found, chances = self.search(counts, iterate)
        terms = self.terms if self.joint_terms is None else self.joint_terms
        notes = {"Not identified": loose_terms(found, typical_sizes(terms), self.names)}
        method = "nested" if iterate else "two-step"
        return GameFit(
            title=f"Dynamic game by {method} pseudo-likelihood",
            params=pd.Series(found.x, list(self.names), name="estimate"),
            cov=inverse(found.information),
            nobs=len(states),
            converged=found.warn("The pseudo-likelihood").converged,
            notes={name: note for name, note in notes.items() if note},
            chances=chances,
            loglik=found.value,
        )

    def counts(self, states: Ints, actions: Ints, weights: Floats | float = 1.0) -> Floats:
        """How often each player took each action in each state."""
        counts = np.zeros(self.terms.shape[:3])
        np.add.at(counts, (np.arange(len(counts))[:, None], states, actions), weights)
        return counts

    def search(self, counts: Floats, iterate: bool) -> tuple[Optimum, Floats]:
        """The estimates and their chances, from the frequencies of actions in each state."""
        if iterate:
            fit = nested_pseudo_likelihood(self.values, self._frequencies(counts), counts)
            return fit.optimum, fit.chances
        values = self.values(self._frequencies(counts))
        found = fit_logit(values.terms, values.offset, counts)
        return found, values.chances(found.x)

    def _frequencies(self, counts: Floats) -> Floats:
        return choose(np.log(counts + 0.5) + self._ruled_out)

    @cached_property
    def _ruled_out(self) -> Floats:
        allowed = np.ones(self.terms.shape[:3], bool) if self.allowed is None else self.allowed
        return np.where(allowed, 0.0, -np.inf)

    def _beliefs(self, chances: Floats, player: int) -> sparse.csr_array:
        """For each state and own action, the chance of each state and profile."""
        _, states, actions = chances.shape
        weights = np.ones((states, self.profiles.shape[1]))
        order = np.argsort(self.profiles[player], kind="stable")
        for rival, picks in enumerate(self.profiles[:, order]):
            if rival != player:
                weights *= chances[rival][:, picks]
        columns = np.arange(states)[:, None] * len(order) + order
        starts = np.arange(states * actions + 1) * (len(order) // actions)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts))

    def _moves(self, beliefs: sparse.csr_array) -> Floats:
        moves = beliefs @ self.transition
        return moves.toarray() if sparse.issparse(moves) else moves


def draw(chances: Floats, uniform: Floats) -> Ints:
    """The option that each uniform number picks."""
    picks = np.zeros(uniform.shape, np.min_scalar_type(chances.shape[-1]))  # Narrow is quick.
    for threshold in np.moveaxis(chances.cumsum(axis=-1), -1, 0)[:-1]:
        picks += (uniform > threshold).view(np.uint8)
    return picks.astype(int)
