"""Every average of the MTE is the effect of moving each score from one value to another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.inference.regressors import Regressors, least_squares
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.treatment.problem import Draw, Problem

NAMED = ("ate", "tt", "tut", "iv")


@dataclass(frozen=True)
class Move:
    rows: Ints | slice
    weights: Floats
    start: Floats
    end: Floats

    @property
    def moved(self) -> float:
        moved = float(self.weights @ (self.end - self.start))
        if abs(moved) <= 1e-12 * np.abs(self.weights).sum():
            raise InputError("The policy moves nobody into or out of treatment, on balance.")
        return moved

    def contrast(self, problem: Problem) -> Floats:
        """The weights on theta that give the effect for each person moved."""
        start, end = problem.outcome.areas([self.start, self.end], self.rows, self.weights)
        return (end - start) / self.moved

    def density(self, u: Floats) -> Floats:
        def above(p: Floats) -> Floats:
            order = np.argsort(p)
            tail = np.append(self.weights[order][::-1].cumsum()[::-1], 0.0)
            return tail[np.searchsorted(p[order], u, side="right")]

        return (above(self.end) - above(self.start)) / self.moved

    def outside(self, support: tuple[float, float]) -> float:
        inside = self.weights @ (self.end.clip(*support) - self.start.clip(*support))
        return float(1 - inside / self.moved)


def named(name: str, problem: Problem, draw: Draw) -> Move:
    p, nobody, everyone = draw.scores, np.zeros(len(draw.scores)), np.ones(len(draw.scores))
    if name == "iv":
        treated, exogenous = (
            problem.sample.state[draw.rows].astype(float),
            _exogenous(problem, draw),
        )
        excluded = problem.sample.z.dense[draw.rows][:, problem.sample.excluded]
        full = exogenous.with_dense(np.hstack([exogenous.dense, excluded]))
        push = _fitted(full, treated, draw.weights) - _fitted(exogenous, treated, draw.weights)
        return Move(draw.rows, draw.weights * push, nobody, p)
    start, end = {"ate": (nobody, everyone), "tt": (nobody, p), "tut": (p, everyone)}[name]
    return Move(draw.rows, draw.weights, start, end)


def two_stage(problem: Problem, draw: Draw, move: Move) -> tuple[float, Floats]:
    """The linear IV estimate, and each row's influence on it."""
    y, treated = problem.sample.y, problem.sample.state
    estimate = float(move.weights @ y / (move.weights @ treated))
    rest = y - estimate * treated
    residual = rest - _fitted(_exogenous(problem, draw), rest, draw.weights)
    return estimate, move.weights * residual / (move.weights @ treated)


def policy(
    problem: Problem,
    score: Callable[[Floats], Floats] | None,
    instrument: Callable[[pd.DataFrame], pd.DataFrame] | None,
    where: Callable[[pd.DataFrame], pd.Series] | None,
) -> Callable[[Draw], Move]:
    if (score is None) == (instrument is None):
        raise InputError("Give a policy as score=... or as instrument=..., and not both.")
    data = problem.sample.data
    covered = np.ones(len(data), dtype=bool) if where is None else np.asarray(where(data), bool)
    changed = changed_regressors(problem, instrument(data.copy())) if instrument else None

    def shift(draw: Draw) -> Move:
        inside = np.flatnonzero(covered[draw.rows])
        rows, before = np.arange(len(data))[draw.rows][inside], draw.scores[inside]
        if changed is not None:
            after = problem.selection.score(draw.parameters, changed, rows)
        elif score is not None:
            after = np.broadcast_to(score(before.copy()), before.shape).clip(0, 1)
        return Move(rows, draw.weights[inside], before, after)

    return shift


def changed_regressors(problem: Problem, data: pd.DataFrame) -> Regressors:
    """The selection equation's regressors for new values of the same rows."""
    sample = problem.sample
    if not data.index.equals(sample.data.index):
        if not (data.index.is_unique and sample.data.index.isin(data.index).all()):
            raise InputError("Give the rows that the model was fitted on, with the same index.")
        data = data.loc[sample.data.index]
    dense = sample.selection.rebuild(data)
    if not np.isfinite(dense).all():
        raise InputError("The changed data hold missing or infinite values.")
    return sample.z.with_dense(dense)


def _exogenous(problem: Problem, draw: Draw) -> Regressors:
    sample = problem.sample
    dense = np.hstack([sample.common.values[draw.rows], sample.x[0].values[draw.rows]])
    return Regressors(dense, sample.z.codes[draw.rows], sample.z.levels)


def _fitted(regressors: Regressors, y: Floats, weights: Floats) -> Floats:
    return regressors.times(least_squares(regressors, y, weights)[0])
