"""A neural network that stands in for the pricing game, and the value basis built on it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.markets.dynamics.arena import SINGLE, Batches, Lesson, Structure
from edumarkets.markets.dynamics.forecast import CROWDING, fill_basis
from edumarkets.markets.dynamics.layers import Layer, forward
from edumarkets.markets.dynamics.training import fit_layers, in_blocks
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.lanes import LANES, aligned
from edumarkets.numerics.seeds import generator

LAYERS = (24, 6)
MOST_ROWS = 15_000
PROFIT = 1  # The basis column that holds predicted profit.
# At a given profit, a crowded place is likelier to thin out, so crowding gets a positive weight.
# Left free, that weight makes entry feed on itself once a policy leads beyond the grid.
MODIFIERS_RIDGE = 1e-4


@dataclass(frozen=True)
class Features:
    """For some ``players``, padded to P: the network's ``inputs`` (H, F, R, P), the enrolment
    forecast (H, R, P), functions of age and of an upgrade (3, R, P), quality against an entrant's
    (H, P), and the ``lasting`` traits that costs read (T, P)."""

    players: int
    inputs: Floats
    enrolment: Floats
    fixed: Floats
    trait: Floats
    lasting: Floats


@dataclass(frozen=True)
class ProfitNetwork:
    """Predicts log profit for each child of the enrolment forecast.

    ``held_out`` has the true profit of states kept out of training, with the network's
    prediction and that of a linear regression on the same features.
    """

    layers: list[Layer]
    typical: float
    held_out: pd.DataFrame

    def predict(self, inputs: Floats, enrolment: Floats) -> Floats:
        """Profit, from inputs (F, n)."""
        weights, bias = self.layers[-1]
        logs = (weights @ self._hidden(in_blocks(inputs)) + bias).ravel()
        return enrolment * np.exp(logs[: len(enrolment)])

    def _hidden(self, inputs: Floats) -> Floats:
        """The last hidden layer, for blocks of inputs."""
        blocks, _, rows = inputs.shape
        earlier = (aligned((1, units, rows), SINGLE) for units in LAYERS[:-1])
        last = aligned((blocks, LAYERS[-1], rows), SINGLE)
        forward(tuple(self.layers), (inputs, *earlier, last))
        return last

    def basis(self, features: Features, each: bool = False) -> Floats:
        """The functions of a state that its value is linear in: their sum over draws (J, R, B), or
        their value in ``each`` (J, H, R, B).

        Profit at every rating matters, since a provider can upgrade. The option to leave bends
        the value at low profits and leaves it linear at high ones, as ``bent`` and its powers do.
        Age, an upgrade, crowding and the hidden layer each modify both slopes.
        """
        inputs, (weights, bias) = features.inputs, self.layers[-1]
        draws, count, ratings, players = inputs.shape
        hidden = self._hidden(inputs.reshape(draws, count, ratings * players))
        hidden = hidden.reshape(draws, LAYERS[-1], ratings, players)
        traits = features.fixed, features.trait, features.lasting
        width = ratings + 7 + 2 * (len(features.fixed) + 1 + LAYERS[-1]) + len(features.lasting)
        basis = np.empty((features.players, draws if each else 1, ratings, width), SINGLE)
        level, sums = (
            float(bias[0, 0] - np.log(self.typical)),
            aligned((ratings, width, LANES), SINGLE),
        )
        fill_basis(inputs, hidden, weights[0], level, features.enrolment, *traits, sums, basis)
        return basis if each else basis[:, 0]

    def ahead(self, market: Any, state: Structure) -> Callable[..., Floats]:
        outlook = market.next_year(state)

        def after(moves: Floats, first: int = 0, draws: int = 0, each: bool = False) -> Floats:
            entrants = market.newcomers(state.year, draws or moves.shape[1], first, moves.shape[1])
            return self.basis(outlook.features(moves, entrants), each)

        return after


def learn(batches: Batches, seed: int, steps: int) -> Lesson:
    """Solve each structure's prices, and train a network on four structures in five."""
    cells = [(market, state) for market, states in batches for state in states]
    by_market = groupby(cells, key=itemgetter(0))
    solved = (market.as_foreseen([state for _, state in own]) for market, own in by_market)
    profit = np.concatenate([outcome.profit for outcomes in solved for outcome in outcomes])
    rating = np.concatenate([state.rating for _, state in cells])
    features = [market.now(state) for market, state in cells]
    opened = rating > 0
    own = [_at_own_rating(part, state) for part, (_, state) in zip(features, cells, strict=True)]
    inputs, enrolment = (np.concatenate(parts, axis=-1) for parts in zip(*own, strict=True))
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
    crowding = np.concatenate([part.inputs[0, CROWDING, 0, : part.players] for part in features])
    signals = [earns, np.exp(-earns), profits[:, -1] - earns, np.log1p(age), upgraded, crowding]
    ridge, end = np.zeros(values.shape[-1]), values.shape[-1] - len(features[0].lasting)
    ridge[end - 2 * (1 + LAYERS[-1]) : end] = MODIFIERS_RIDGE  # Crowding and the hidden layer.
    return Lesson(network, values, profit[:, None], np.column_stack(signals), ridge)


def _at_own_rating(features: Features, state: Structure) -> tuple[Floats, Floats]:
    """The incumbents' inputs (F, n) and enrolment."""
    incumbents = np.flatnonzero(state.rating)
    own = state.rating[incumbents] - 1, incumbents
    return features.inputs[0][:, *own], features.enrolment[0][own]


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
    learnt = inputs.take(rows, axis=1)
    mean, sd = learnt.mean(axis=1), learnt.std(axis=1)
    sd = np.where(sd > 1e-4, 2 * sd, np.inf)
    target = np.log(profit[rows] / enrolment[rows])
    level, spread = target.mean(), target.std() + 1e-9
    scaled = (learnt - mean[:, None]) / sd[:, None]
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
        "network": network.predict(inputs[:, test], enrolment[test]),
        "linear": linear[test] @ np.linalg.lstsq(linear[~test], profit[~test])[0],
    }
    return ProfitNetwork(layers, network.typical, pd.DataFrame(held_out))
