"""Both stages of an MTE model together, for the sample or for one bootstrap draw."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.treatment.first_stage import ScoreModel
from edumarkets.treatment.marginal.outcome import OutcomeFit, OutcomeModel
from edumarkets.treatment.sample import Sample


@dataclass(frozen=True)
class Draw:
    """The rows of a draw, their weights after trimming, its first stage and its scores."""

    rows: Ints | slice
    weights: Floats
    parameters: Floats
    scores: Floats


@dataclass(frozen=True)
class Problem:
    """Rows whose score lies outside ``bounds`` are trimmed from the outcome equation."""

    sample: Sample
    selection: ScoreModel
    outcome: OutcomeModel
    bounds: tuple[float, float]

    def draw(self, counts: Floats | None = None, parameters: Floats | None = None) -> Draw:
        """The first stage is re-estimated unless its ``parameters`` are known."""
        rows, weights = self.sample.resampled(counts)
        if counts is None:
            parameters = self.selection.parameters
        elif parameters is None:
            parameters = self.selection.refit(counts, rows, weights)
        scores = self.selection.score(parameters, self.sample.z, rows)
        inside = (scores >= self.bounds[0]) & (scores <= self.bounds[1])
        return Draw(rows, weights * inside, parameters, scores)

    def fit(self, draw: Draw) -> OutcomeFit:
        return self.outcome.fit(draw.scores, draw.rows, draw.weights)

    def averages(self, draw: Draw) -> Floats:
        return self.outcome.averages(draw.scores, draw.rows, draw.weights)

    def statistic(self, known: dict[bytes, Floats], counts: Floats) -> pd.Series:
        """One draw: the three averages, theta, which columns it kept, and the first stage."""
        draw = self.draw(counts, known.get(draw_key(counts)))
        fit, model = self.fit(draw), self.outcome
        kept = np.append(True, fit.gram.kept_dense)
        if not (kept[model.gain.start] and kept[model.gain.stop :].all()):
            raise InputError("The score varied too little to trace the curve.")
        parts = [self.averages(draw) @ fit.theta, fit.theta, kept, draw.parameters]
        return pd.Series(np.concatenate(parts))


def draw_key(counts: Floats) -> bytes:
    return hashlib.sha256(counts.tobytes()).digest()
