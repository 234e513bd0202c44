"""A neural network that stands in for the pricing game, and the value basis built on it."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from edumarkets.markets.dynamics.features import SINGLE, Features
from edumarkets.numerics.arrays import Bools, Floats

LAYERS = (24, 6)
MOST_ROWS = 15_000
PROFIT = 1  # The basis column that holds predicted profit.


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
        """Profit, and the last hidden layer."""
        hidden = inputs.reshape(len(inputs), -1)
        for weights, bias in self.layers[:-1]:
            hidden = weights @ hidden
            hidden += bias
            np.tanh(hidden, out=hidden)
        weights, bias = self.layers[-1]
        profit = enrolment * np.exp(weights @ hidden + bias).reshape(enrolment.shape)
        return profit, hidden.reshape(-1, *enrolment.shape)

    def basis(self, features: Features) -> Floats:
        """The functions of a state that its value is linear in (B, 4, J, H).

        Profit at every rating matters, since a provider can upgrade. The option to leave bends
        the value at low profits and leaves it linear at high ones, as these exponentials do.
        """
        profit, hidden = self.predict(features.inputs, features.enrolment)
        profit /= self.typical
        bent, young = np.exp(-profit / 2), 1 / (2 + features.age)
        steep = bent**2
        others = [np.roll(profit, shift, axis=0) for shift in (1, 2, 3)]
        modifiers = [young, np.log1p(features.age), features.upgraded, features.crowding, *hidden]
        columns: list[Floats | float] = [1.0, profit, bent, steep, steep**2, *others]
        columns += [bent[-1], steep[-1], features.trait]
        basis = np.empty((len(columns) + 2 * len(modifiers), *profit.shape), SINGLE)
        for number, column in enumerate(columns):
            basis[number] = column
        for number, modifier in enumerate(modifiers):
            np.multiply(modifier, bent, out=basis[len(columns) + 2 * number])
            np.multiply(modifier, profit, out=basis[len(columns) + 2 * number + 1])
        return basis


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
    model = MLPRegressor(
        hidden_layer_sizes=LAYERS,
        activation="tanh",
        solver="lbfgs",
        alpha=0.01,
        max_iter=steps,
        tol=0,
        random_state=int(rng.integers(2**31)),
    )
    with warnings.catch_warnings():
        # Training has a fixed budget, and is judged by its error on the held-out states.
        warnings.simplefilter("ignore", ConvergenceWarning)
        scaled = ((inputs[:, rows].T - mean) / sd).astype(SINGLE)
        model.fit(scaled, ((target - level) / spread).astype(SINGLE))
    weights, biases = [w.T for w in model.coefs_], list(model.intercepts_)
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
