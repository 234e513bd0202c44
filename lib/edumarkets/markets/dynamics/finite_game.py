"""Dynamic games with few enough states to list. With one player, dynamic discrete choice."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets import limits
from edumarkets.errors import (
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    in_range,
    listed,
    one_of,
    public,
)
from edumarkets.inference import bootstrap as resampling
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.markets.dynamics.exact_game import ArrayGame, GameFit
from edumarkets.markets.expressions import evaluate, finite, names_in
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import id_key, locate, positions
from edumarkets.tables.labels import as_codes


class FiniteGame:
    """Players who choose at once in each period, with private logit shocks of scale one.

    Expressions are arithmetic in the states and this period's actions, with comparisons,
    ``and``, ``or``, ``not``, ``log``, ``exp``, ``minimum``, ``maximum`` and ``where``.

    Parameters
    ----------
    states
        Each state variable and its values.
    actions
        For each player, the variable that holds its action and that action's values.
    payoffs
        For each player, each parameter and the expression that multiplies it. Players may share
        parameters. With one player, give its terms alone.
    transitions
        For each state variable, an expression for its next value; or a table of chances or counts,
        with a row for today's value and a column for the next.
    discount
        The discount factor for one period.
    shocks
        Random variables that transitions may use: the chance or count of each of their values.
    allowed
        For any player, an expression that is true where its action may be taken.
    final
        Actions after which a player has no future, as when a newcomer takes its place.

    Examples
    --------
    >>> game = FiniteGame(
    ...     states={"wear": range(10)},
    ...     actions={"renew": [0, 1]},
    ...     payoffs={"price": "-renew", "upkeep": "-wear * (1 - renew)"},
    ...     transitions={"wear": "minimum(wear * (1 - renew) + use, 9)"},
    ...     shocks={"use": {0: 0.4, 1: 0.6}},
    ...     discount=0.95,
    ... )
    >>> truth = {"price": 4, "upkeep": 0.3}
    >>> game.solve(truth)["renew", 1].round(2).tolist()[:4]
    [0.02, 0.06, 0.15, 0.27]
    >>> panel = game.simulate(truth, pd.DataFrame({"wear": [0] * 2000}), periods=30)
    >>> game.estimate(panel).params.round(1).to_dict()
    {'price': 4.0, 'upkeep': 0.3}
    """

    @public
    def __init__(
        self,
        states: Mapping[str, Sequence[Any]],
        actions: Mapping[str, Sequence[Any]],
        payoffs: Mapping[str, Any],
        transitions: Mapping[str, str | pd.DataFrame],
        discount: float,
        *,
        shocks: Mapping[str, Mapping[Any, float] | pd.Series] | None = None,
        allowed: Mapping[str, str] | None = None,
        final: Sequence[Any] = (),
    ) -> None:
        self.states, self.actions = _levels(states, "states"), _levels(actions, "actions")
        options = next(iter(self.actions.values()))
        if any(not own.equals(options) for own in self.actions.values()):
            raise InputError("Give all players the same actions, and limit them with allowed=.")
        if both := set(states) & set(actions):
            raise InputError(f"{listed(both)} is both a state and an action. Name the state apart.")
        levels = self.states | self.actions
        self._shape = tuple(map(len, levels.values()))
        limits.require("rows", math.prod(self._shape), "The states, times the profiles of actions")
        self._codes = dict(zip(levels, np.indices(self._shape, sparse=True), strict=True))
        self._variables = {name: _plain(levels[name])[code] for name, code in self._codes.items()}
        self._size = math.prod(map(len, self.states.values()))
        names, joint = self._terms(payoffs)
        self._game = ArrayGame(
            names,
            np.zeros((len(actions), self._size, len(options), len(names))),
            self._transition(transitions, shocks or {}),
            discount,
            joint,
            self._allowed(allowed or {}),
            locate(final, options, "final action", "actions").tolist(),
        )

    @public
    def estimate(
        self,
        panel: pd.DataFrame,
        *,
        iterate: bool = True,
        cluster: str | None = None,
        bootstrap: int = 0,
        seed: int = 0,
    ) -> GameFit:
        """Estimate from a row for each market and period, with its states and actions.

        Nested pseudo-likelihood (Aguirregabiria and Mira) is maximum likelihood for one player.
        Without ``iterate`` it stops at the two-step estimate, which is noisier but also holds in
        an unstable equilibrium. Transitions count as known, and so do rivals' strategies unless
        there are ``bootstrap`` draws, of rows or of each ``cluster``.
        The result has ``loglik``, and ``chances`` as `solve` gives them.
        """
        if cluster and not bootstrap:
            raise InputError("Errors are clustered by resampling. Add bootstrap=200.")
        named = {name: name for name in self.states | self.actions}
        rows = read_rows(panel, columns=named, cluster=cluster, table="the panel")
        states = self._state_numbers(rows)
        actions = np.array([_codes(rows, name, own) for name, own in self.actions.items()])
        fit = self._game.estimate(states, actions, iterate)
        if iterate and len(actions) > 1:
            fit.notes |= self._instability(self._game.counts(states, actions))
        errors = "last logit" + ", with rivals' strategies as known" * (len(actions) > 1)
        if bootstrap:
            draws = self._resample(states, actions, rows.clusters(), iterate, bootstrap, seed)
            fit, errors = replace(fit, cov=draws.cov), f"bootstrap, {draws.describe()}"
        notes = {"Log likelihood": f"{fit.loglik:,.3f}", "Errors": errors, **rows.notes}
        chances = self._frame(fit.chances)
        return replace(fit, chances=chances, dropped=rows.dropped, notes=notes | fit.notes)

    @public
    def solve(
        self, params: Mapping[str, float] | pd.Series, start: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """A Markov perfect equilibrium: by state, the chance of each player's every action.

        A game can have several. The search begins at ``start``, such as a fit's ``chances``, or
        else at even odds.
        """
        return self._frame(self._equilibrium(params, start))

    @public
    def simulate(
        self,
        params: Mapping[str, float] | pd.Series,
        markets: pd.DataFrame,
        periods: int,
        *,
        start: pd.DataFrame | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """A panel of play in `solve`'s equilibrium, from the first states in ``markets``."""
        in_range("periods", periods, 1, whole=True)
        named = {name: name for name in self.states}
        rows = read_rows(markets, columns=named, may_be_blank=True, table="the markets")
        chances = self._equilibrium(params, start)
        states, actions = self._game.simulate(chances, self._state_numbers(rows), periods, seed)
        panel = self._index.to_frame(index=False).iloc[states.T.ravel()]
        for player, (name, options) in enumerate(self.actions.items()):
            panel[name] = options.to_numpy()[actions[:, player].T.ravel()]
        keys = pd.MultiIndex.from_product([markets.index, range(periods)])
        return panel.set_axis(keys.set_names([markets.index.name or "market", "period"]))

    def __repr__(self) -> str:
        return (
            f"Finite game of {listed(self.actions)} in {self._size:,} states, "
            f"with parameters {listed(self._game.names, 12)}"
        )

    @property
    def _index(self) -> pd.Index:
        levels = list(self.states.values())
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)

    def _frame(self, chances: Floats) -> pd.DataFrame:
        options = next(iter(self.actions.values()))
        columns = pd.MultiIndex.from_product([self.actions, options], names=["player", "action"])
        return pd.DataFrame(np.hstack(list(chances)), self._index, columns)

    def _equilibrium(self, params: Any, start: pd.DataFrame | None) -> Floats:
        theta = {one_of("parameter", name, self._game.names): v for name, v in dict(params).items()}
        for name in self._game.names:
            in_range(f"The parameter {name!r}", theta.get(name))
        if start is None:
            return self._game.equilibrium(theta)
        given = start.reindex_like(self._frame(self._game.terms[..., 0]))
        if given.isna().any(axis=None):
            raise InputError("start needs a chance for every state and action, as solve() gives.")
        first = np.array([given[name].to_numpy(dtype=float) for name in self.actions])
        return self._game.equilibrium(theta, first)

    def _state_numbers(self, rows: Rows) -> Ints:
        codes = [_codes(rows, name, own) for name, own in self.states.items()]
        return np.ravel_multi_index(codes, self._shape[: len(codes)])

    def _everywhere(self, values: Any) -> Any:
        """A value for each state and profile, in the order of the transition's rows."""
        return np.broadcast_to(values, self._shape).ravel()

    def _terms(self, payoffs: Mapping[str, Any]) -> tuple[list[str], Floats]:
        if len(self.actions) == 1 and all(isinstance(term, str) for term in payoffs.values()):
            payoffs = dict.fromkeys(self.actions, payoffs)
        for player in payoffs:
            one_of("player", player, self.actions)
        if lacking := [player for player in self.actions if not payoffs.get(player)]:
            raise InputError(f"payoffs has no terms for the player {listed(lacking)}.")
        names = list(dict.fromkeys(name for player in self.actions for name in payoffs[player]))
        terms = np.zeros((len(self.actions), math.prod(self._shape), len(names)))
        for own, player in zip(terms, self.actions, strict=True):
            for name, expression in payoffs[player].items():
                own[:, names.index(name)] = self._everywhere(finite(expression, self._variables))
        return names, terms.reshape(len(terms), self._size, -1, len(names))

    def _allowed(self, rules: Mapping[str, str]) -> Any:
        options = self._shape[-1]
        allowed = np.ones((len(self.actions), self._size, options), dtype=bool)
        for player, rule in rules.items():
            number = list(self.actions).index(one_of("player", player, self.actions))
            if rivals := names_in(rule) & set(self.actions) - {player}:
                raise InputError(f"{player!r} chooses before it sees {listed(rivals)}.")
            own = {name: self._variables[name] for name in [*self.states, player]}
            truth = np.broadcast_to(finite(rule, own), self._shape)
            others = [len(self.states) + n for n in range(len(self.actions)) if n != number]
            allowed[number] = truth.any(axis=tuple(others)).reshape(-1, options)
            if not allowed[number].any(axis=1).all():
                raise InputError(f"In some state, {rule!r} leaves {player!r} no action.")
        return allowed

    def _transition(self, rules: Mapping[str, Any], shocks: Mapping[str, Any]) -> sparse.csr_array:
        for name in rules:
            one_of("state variable", name, self.states)
        if lacking := [name for name in self.states if name not in rules]:
            raise InputError(f"transitions has no rule for {listed(lacking)}.")
        size = math.prod(self._shape)
        total = sparse.csr_array((size, self._size))
        for outcome in product(*(_chances(own, name).items() for name, own in shocks.items())):
            drawn = {name: value for name, (value, _) in zip(shocks, outcome, strict=True)}
            steps = [self._steps(name, rules[name], drawn) for name in self.states]
            for step in product(*steps):
                codes, chances = zip(*step, strict=True)
                chance = math.prod([*chances, *(own for _, own in outcome)], start=np.ones(size))
                target = np.ravel_multi_index(codes, self._shape[: len(codes)])
                total += sparse.csr_array((chance, (np.arange(size), target)), total.shape)
        return total

    def _steps(self, name: str, rule: Any, shocks: Mapping[str, Any]) -> list[tuple[Ints, Any]]:
        """Each way that one variable can move: its next code, and the chance of that."""
        levels, today = self.states[name], self._everywhere(self._codes[name])
        if isinstance(rule, pd.DataFrame):
            where, table = f"the values of {name!r}", np.zeros((len(levels),) * 2)
            rows, columns = (locate(axis, levels, "value", where) for axis in rule.axes)
            table[np.ix_(rows, columns)] = rule.fillna(0).to_numpy(dtype=float)
            table = np.array([_chances(row, f"a row for {name!r}", True) for row in table])
            return [(np.full_like(today, n), table[today, n]) for n in range(len(levels))]
        values = self._everywhere(evaluate(rule, self._variables | dict(shocks), text=True))
        codes = positions(values, levels)
        if (codes < 0).any() and values.dtype.kind == "f":
            codes = positions(values.round(9), np.round(_plain(levels), 9))
        if (codes < 0).any():
            raise InputError(
                f"The transition {rule!r} takes {name!r} to {id_key(values[codes.argmin()])}, "
                "which is not among its values. Add that, or cap it with minimum() or maximum()."
            )
        return [(codes, 1.0)]

    def _instability(self, counts: Floats) -> dict[str, str]:
        """Iteration leaves an unstable equilibrium, even if it made the data. The two-step
        estimate does not, so stability is judged there."""
        found, chances = self._game.search(counts, iterate=False)
        radius = self._game.instability(dict(zip(self._game.names, found.x, strict=True)), chances)
        if radius < 1:
            return {}
        note = f"best responses magnify errors {radius:.2f}-fold"
        warnings.warn(
            f"The play in the data looks unstable: {note}. Iterating can then settle on a wrong "
            "answer. Compare with iterate=False.",
            ConvergenceWarning,
            stacklevel=4,
        )
        return {"Unstable": note}

    def _resample(
        self, states: Ints, actions: Ints, clusters: Any, iterate: bool, draws: int, seed: int
    ) -> resampling.Draws:
        if clusters is None:  # By content, so that the order of rows does not matter.
            clusters = np.lexsort([*actions, states]).argsort()
        if clusters.ndim > 1:
            raise InputError("The bootstrap resamples one kind of cluster. Name one column.")

        def estimate(weights: Floats) -> pd.Series:
            counts = self._game.counts(states, actions, weights[clusters])
            found = self._game.search(counts, iterate)[0]
            if not found.converged:
                raise ConvergenceError("The pseudo-likelihood did not settle.")
            return pd.Series(found.x, self._game.names)

        return resampling.bootstrap(estimate, clusters.max() + 1, draws, seed)


def _levels(variables: Mapping[str, Sequence[Any]], option: str) -> dict[str, pd.Index]:
    if not isinstance(variables, Mapping) or not variables:
        raise InputError(f"{option} maps each variable to its values, as in {{'x': [0, 1]}}.")
    levels = {name: pd.Index(list(values), name=name) for name, values in variables.items()}
    for name, values in levels.items():
        if values.has_duplicates or values.hasnans or values.empty:
            raise InputError(f"List each value of {name!r} once, with none missing.")
    return levels


def _plain(values: pd.Index) -> np.ndarray:
    return values.to_numpy(dtype=float if pd.api.types.is_numeric_dtype(values) else object)


def _codes(rows: Rows, name: str, levels: pd.Index) -> Ints:
    column = rows.data[name] if levels.dtype.kind == "O" else as_codes(rows.data[name])
    if column.dtype == bool or levels.dtype == bool:
        column, levels = column.astype(float), levels.astype(float)
    return locate(column, levels, f"value of {name!r},", "the game")


def _chances(weights: Any, what: str, keep_zeros: bool = False) -> pd.Series:
    weights = pd.Series(weights, dtype=float)
    if not (weights >= 0).all() or not weights.sum() > 0:
        raise InputError(f"The chances of {what} must be zero or more, and not all zero.")
    return (weights if keep_zeros else weights[weights > 0]) / weights.sum()
