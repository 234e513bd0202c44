"""Dynamic games with few enough states to list. With one player, dynamic discrete choice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from edumarkets import limits
from edumarkets.errors import InputError, in_range
from edumarkets.inference.results import Estimates
from edumarkets.markets.dynamics.pseudo_likelihood import expected_shock, nested_pseudo_likelihood
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.fixed_point import fixed_point
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.seeds import generator


@dataclass(kw_only=True, repr=False)
class GameFit(Estimates):
    """Estimates, with the equilibrium ``chances`` of each action and the log likelihood."""

    chances: Floats
    loglik: float


@dataclass(frozen=True)
class FiniteGame:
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

    def values(self, chances: Floats) -> tuple[Floats, Floats]:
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
        return found[..., :-1], found[..., -1] + self._ruled_out

    def best_response(self, theta: Mapping[str, float], chances: Floats) -> Floats:
        terms, offset = self.values(chances)
        return special.softmax(terms @ [theta[name] for name in self.names] + offset, axis=-1)

    def equilibrium(
        self, theta: Mapping[str, float], start: Floats | None = None, tolerance: float = 1e-11
    ) -> Floats:
        """A Markov perfect equilibrium: the chance of each action (N, X, A)."""

        def update(chances: Floats) -> Floats:
            chances = chances.clip(0) / chances.clip(0).sum(axis=-1, keepdims=True)
            return self.best_response(theta, chances)

        first = special.softmax(self._ruled_out, axis=-1) if start is None else start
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
        for _ in range(periods):
            actions = draw(chances[:, state], rng.random((len(chances), len(state))))
            history.append((state, actions))
            row = np.ravel_multi_index(
                (state, *actions), (chances.shape[1], *[chances.shape[2]] * len(chances))
            )
            state = draw(sparse.csr_array(self.transition)[row].toarray(), rng.random(len(state)))
        states, moves = zip(*history, strict=True)
        return np.array(states), np.array(moves)

    def estimate(self, states: Ints, actions: Ints) -> GameFit:
        """Nested pseudo-likelihood on n observed ``states`` and the ``actions`` (N, n) in them.

        The errors are the last logit's. They are exact for one player, and in a game they treat
        rivals' strategies as known.
        """
        counts = np.zeros(self.terms.shape[:3])
        np.add.at(counts, (np.arange(len(counts))[:, None], states, actions), 1)
        if counts[np.isinf(self._ruled_out)].any():
            raise InputError("The data hold an action that the game does not allow in its state.")
        first = special.softmax(np.log(counts + 0.5) + self._ruled_out, axis=-1)
        fit = nested_pseudo_likelihood(self.values, first, counts)
        found = fit.optimum.warn("Nested pseudo-likelihood")
        return GameFit(
            title="Dynamic game by nested pseudo-likelihood",
            params=pd.Series(found.x, list(self.names), name="estimate"),
            cov=inverse(found.information),
            nobs=len(states),
            converged=found.converged,
            chances=fit.chances,
            loglik=found.value,
        )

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
    return (uniform[..., None] > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
