"""A neural network that stands in for the pricing game, and the value basis built on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.markets.dynamics.arena import SINGLE, Batches, Lesson, Structure
from edumarkets.markets.dynamics.kernels import activate, sum_basis
from edumarkets.markets.dynamics.training import fit_layers
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.seeds import generator

LAYERS = (24, 6)
MOST_ROWS = 15_000
ROWS_AT_ONCE = 2000  # So that the hidden layers stay in the cache.
PROFIT = 1  # The basis column that holds predicted profit.
# At a given profit, a crowded place is likelier to thin out, so crowding gets a positive weight.
# Left free, that weight makes entry feed on itself once a policy leads beyond the grid.
MODIFIERS_RIDGE = 1e-4


@dataclass(frozen=True)
class Features:
    """The network's ``inputs`` (F, R, J, H), the enrolment forecast and the crowding (R, J, H),
    functions of age and of an upgrade (J, R, 3), quality against an entrant's (J, H), and the
    ``lasting`` traits that costs read (J, T)."""

    inputs: Floats
    enrolment: Floats
    crowding: Floats
    fixed: Floats
    trait: Floats
    lasting: Floats


@dataclass(frozen=True)
class ProfitNetwork:
    """Predicts log profit for each child of the enrolment forecast.

    ``held_out`` has the true profit of states kept out of training, with the network's
    prediction and that of a linear regression on the same features.
    """

    layers: list[tuple[Floats, Floats]]
    typical: float
    held_out: pd.DataFrame

    def predict(self, inputs: Floats, enrolment: Floats) -> tuple[Floats, Floats]:
        """Profit, and the last hidden layer after a spare first row."""
        flat, (last_weights, last_bias) = inputs.reshape(len(inputs), -1), self.layers[-1]
        last = np.empty((1 + LAYERS[-1], flat.shape[1]), SINGLE)
        for first in range(0, flat.shape[1], ROWS_AT_ONCE):
            hidden = flat[:, first : first + ROWS_AT_ONCE]
            for weights, bias in self.layers[:-1]:
                hidden = weights @ hidden
                activate(hidden, bias)
            last[1:, first : first + ROWS_AT_ONCE] = hidden
        profit = enrolment * np.exp(last_weights @ last[1:] + last_bias).reshape(enrolment.shape)
        return profit, last.reshape(-1, *enrolment.shape)

    def basis(self, features: Features, each: bool = False) -> Floats:
        """The functions of a state that its value is linear in: their sum over draws (J, R, B), or
        their value in ``each`` (J, H, R, B).

        Profit at every rating matters, since a provider can upgrade. The option to leave bends
        the value at low profits and leaves it linear at high ones, as ``bent`` and its powers do.
        Age, an upgrade, crowding and the hidden layer each modify both slopes.
        """
        profit, modifiers = self.predict(features.inputs, features.enrolment)
        profit /= self.typical
        bent, modifiers[0] = np.exp(-profit / 2), features.crowding
        ratings, players, draws = profit.shape
        fixed, trait = features.fixed, features.trait.sum(axis=1, keepdims=True)
        lasting = features.lasting.repeat(draws, axis=0) if each else draws * features.lasting
        if each:
            fixed, trait = fixed.repeat(draws, axis=0), features.trait.reshape(-1, 1)
        runs = ratings, len(fixed), -1
        width = ratings + 7 + 2 * (fixed.shape[2] + len(modifiers))
        basis = np.empty((len(fixed), ratings, width + lasting.shape[1]), SINGLE)
        basis[..., width:] = lasting[:, None]
        modifiers = modifiers.reshape(len(modifiers), *runs)
        sum_basis(profit.reshape(runs), bent.reshape(runs), modifiers, fixed, basis)
        basis[..., ratings + 6] = trait
        return basis.reshape(players, draws, ratings, -1) if each else basis

    def ahead(self, market: Any, state: Structure) -> Callable[..., Floats]:
        outlook = market.next_year(state)

        def after(moves: Floats, first: int = 0, draws: int = 0, each: bool = False) -> Floats:
            entrants = market.newcomers(state.year, draws or moves.shape[1], first, moves.shape[1])
            return self.basis(outlook.features(moves.astype(SINGLE, copy=False), entrants), each)

        return after


def learn(batches: Batches, seed: int, steps: int) -> Lesson:
    """Solve each batch's prices, and train a network on four structures in five."""
    cells = [(market, state) for market, states in batches for state in states]
    solved = [found for market, states in batches for found in market.as_foreseen(states)]
    profit = np.concatenate([outcome.profit for outcome in solved])
    rating = np.concatenate([state.rating for _, state in cells])
    features = [market.now(state) for market, state in cells]
    opened = rating > 0
    own = rating[opened] - 1, np.flatnonzero(opened), 0
    inputs = np.concatenate([part.inputs for part in features], axis=2)[:, *own]
    enrolment = np.concatenate([part.enrolment for part in features], axis=1)[own]
    rng = generator(seed, "network")
    test = np.repeat(rng.permutation(len(cells)) % 5 == 0, [len(s.sites) for _, s in cells])
    if test[opened].all():
        raise InputError("There are too few markets and years to learn profits from.")
    network = train(inputs, enrolment, profit[opened].clip(1e-9), test[opened], rng, steps)
    values = np.concatenate([network.basis(part) for part in features])

    profits = values[:, :, PROFIT].astype(float)
    earns = profits[np.arange(len(rating)), (rating - 1).clip(0)]
    age = np.concatenate([state.age for _, state in cells])
    upgraded = np.concatenate([state.upgraded for _, state in cells])
    crowding = np.concatenate([part.crowding[0, :, 0] for part in features])
    signals = [earns, np.exp(-earns), profits[:, -1] - earns, np.log1p(age), upgraded, crowding]
    ridge, end = np.zeros(values.shape[-1]), values.shape[-1] - features[0].lasting.shape[1]
    ridge[end - 2 * (1 + LAYERS[-1]) : end] = MODIFIERS_RIDGE  # Crowding and the hidden layer.
    return Lesson(network, values, profit[:, None], np.column_stack(signals), ridge)


def train(
    inputs: Floats,
    enrolment: Floats,
    profit: Floats,
    test: Bools,
    rng: np.random.Generator,
    steps: int,
) -> ProfitNetwork:
    """Fit solved profits on features (F, n), leaving out the rows marked ``test``."""
    rows = rng.permutation(np.flatnonzero(~test))[:MOST_ROWS]
    mean, sd = inputs[:, rows].mean(axis=1), inputs[:, rows].std(axis=1)
    sd = np.where(sd > 1e-4, 2 * sd, np.inf)
    target = np.log(profit[rows] / enrolment[rows])
    level, spread = target.mean(), target.std() + 1e-9
    scaled = (inputs[:, rows] - mean[:, None]) / sd[:, None]
    standard = ((target - level) / spread).astype(SINGLE)
    fitted = fit_layers(scaled.astype(SINGLE), standard, LAYERS, steps, rng)
    weights, biases = [w for w, _ in fitted], [b[:, 0] for _, b in fitted]
    weights[0], biases[0] = weights[0] / sd, biases[0] - weights[0] @ (mean / sd)
    weights[-1], biases[-1] = weights[-1] * spread, biases[-1] * spread + level
    layers = [
        (w.astype(SINGLE), b.astype(SINGLE)[:, None]) for w, b in zip(weights, biases, strict=True)
    ]
    network = ProfitNetwork(layers, float(np.median(profit)), pd.DataFrame())
    linear = np.column_stack([np.ones(len(profit)), enrolment, inputs.T])
    held_out = {
        "profit": profit[test],
        "network": network.predict(inputs[:, test], enrolment[test])[0],
        "linear": linear[test] @ np.linalg.lstsq(linear[~test], profit[~test])[0],
    }
    return ProfitNetwork(layers, network.typical, pd.DataFrame(held_out))
