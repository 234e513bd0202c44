"""Every average of the MTE is the effect of moving each score from one value to another."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.errors import InputError
from edumarkets.inference.columns import find, require_frame, spelling
from edumarkets.inference.regressors import Regressors, least_squares
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.tables.ids import positions
from edumarkets.treatment.binary import density
from edumarkets.treatment.marginal.problem import Draw, Problem

NAMED = ("ate", "tt", "tut", "iv")
MARGINAL, NUDGE = ("instrument", "additive", "proportional"), 1e-4


@dataclass(frozen=True)
class Move:
    """``changed`` regressors give the ``end``, if any do. ``instrumental`` weights are IV's."""

    rows: Ints | slice
    weights: Floats
    start: Floats
    end: Floats
    changed: Regressors | None = None
    instrumental: bool = False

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
        return Move(draw.rows, draw.weights * _push(problem, draw), nobody, p, instrumental=True)
    start, end = {"ate": (nobody, everyone), "tt": (nobody, p), "tut": (p, everyone)}[name]
    return Move(draw.rows, draw.weights, start, end)


def within(support: tuple[float, float], name: str, problem: Problem, draw: Draw) -> Move:
    move = named(name, problem, draw)
    return replace(move, start=move.start.clip(*support), end=move.end.clip(*support))


def marginal(kind: str, problem: Problem, draw: Draw) -> Move:
    """A move so small that only those at the margin are moved."""
    p, link = draw.scores, getattr(problem.selection, "link", "linear")
    pace: Floats = np.ones(len(p))
    if kind == "proportional":
        pace = p
    elif kind == "instrument" and link != "linear":
        pace = density(special.ndtri(p), link)[0] if link == "probit" else p * (1 - p)
    start, end = ((p + side * NUDGE * pace).clip(0, 1) for side in (-1, 1))
    return Move(draw.rows, draw.weights, start, end)


def two_stage(problem: Problem, draw: Draw, move: Move) -> tuple[float, Floats]:
    """The linear IV estimate, and each row's influence on it."""
    y, treated = problem.sample.y, problem.sample.state
    estimate = float(move.weights @ y / (move.weights @ treated))
    residual = unexplained(problem, draw, y - estimate * treated)
    return estimate, move.weights * residual / (move.weights @ treated)


def unexplained(problem: Problem, draw: Draw, values: Floats) -> Floats:
    """The residual from a regression on the covariates and fixed effects."""
    exogenous = _linear(problem, draw)
    return values - exogenous.times(least_squares(exogenous, values, draw.weights)[0])


def policy(
    problem: Problem,
    score: Callable[[Floats], Floats] | None,
    instrument: Callable[[pd.DataFrame], pd.DataFrame] | None,
    where: Callable[[pd.DataFrame], pd.Series] | None,
) -> Callable[[Draw], Move]:
    if (score is None) == (instrument is None):
        raise InputError("Give a policy as score=... or as instrument=..., and not both.")
    data = problem.sample.data
    covered = np.ones(len(data), dtype=bool) if where is None else _covered(problem, where(data))
    changed = changed_regressors(problem, instrument(data.copy())) if instrument else None

    def shift(draw: Draw) -> Move:
        inside = np.flatnonzero(covered[draw.rows])
        rows, before = np.arange(len(data))[draw.rows][inside], draw.scores[inside]
        if changed is not None:
            after = problem.selection.score(draw.parameters, changed, rows)
        elif score is not None:
            after = np.broadcast_to(score(before.copy()), before.shape).clip(0, 1)
            if np.isnan(after).any():
                raise InputError("The policy gives some rows a score that is not a number.")
        return Move(rows, draw.weights[inside], before, after, changed)

    return shift


def _covered(problem: Problem, chosen: object) -> Bools:
    rows = problem.sample.rows
    own = rows.align(chosen, "where") if isinstance(chosen, pd.Series) else pd.Series(chosen)
    if len(own) != len(rows) or not own.dropna().isin([0, 1]).all():
        raise InputError("where must give True or False for each row.")
    return (own == 1).to_numpy()


def changed_regressors(problem: Problem, data: pd.DataFrame) -> Regressors:
    """The selection equation's regressors for new values of the same rows."""
    sample, rows = problem.sample, problem.sample.rows
    require_frame(data, "the changed data")
    if data.index.equals(rows.index):
        data = data.iloc[rows.positions]
    elif not data.index.equals(rows.data.index):
        if not (data.index.is_unique and rows.data.index.isin(data.index).all()):
            raise InputError("Give the rows that the model was fitted on, with the same index.")
        data = data.loc[rows.data.index]
    for name in sample.factors:
        if spelling(data, name) is not None:
            codes, labels = rows.ids(name)
            if not np.array_equal(positions(find(data, name), labels), codes):
                raise InputError(
                    f"{name!r} is absorbed as a fixed effect, so a policy cannot change it. To "
                    "change it, move it from common into outcome and selection."
                )
    return sample.z.with_dense(sample.selection.rebuild(data))


def _linear(problem: Problem, draw: Draw, *more: Floats) -> Regressors:
    """The draw's exogenous regressors, followed by ``more`` columns."""
    sample = problem.sample
    dense = np.hstack([sample.common.values[draw.rows], sample.x[0].values[draw.rows], *more])
    return Regressors(dense, sample.z.codes[draw.rows], sample.z.levels)


def _push(problem: Problem, draw: Draw) -> Floats:
    """What the instruments add to a linear first stage. One X'X serves both regressions."""
    sample = problem.sample
    full = _linear(problem, draw, sample.z.dense[draw.rows][:, sample.excluded])
    treated = sample.state[draw.rows].astype(float)
    target, gram = least_squares(full, treated, draw.weights, solve=False)
    exogenous = np.arange(len(gram.free)) < len(gram.free) - sample.excluded.sum()
    without = replace(gram, free=gram.free & exogenous)
    return full.times(gram.solve(target) - without.solve(target))
