"""Analytic errors. The coefficients, the scores and the sample's covariates are all estimates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment.first_stage import IndexModel
from edumarkets.treatment.marginal.likelihood import JointModel
from edumarkets.treatment.marginal.moves import Move, unexplained
from edumarkets.treatment.marginal.outcome import OutcomeFit
from edumarkets.treatment.marginal.problem import Draw, Problem
from edumarkets.treatment.two_step import two_step_influence

STEP = 1e-5


def theta_influence(problem: Problem, draw: Draw, fit: OutcomeFit) -> Floats | None:
    """Each row's influence on theta; None where only the bootstrap can tell."""
    if isinstance(problem.selection, JointModel):
        return problem.selection.theta_influence
    if not isinstance(problem.selection, IndexModel) or problem.outcome.local:
        return None
    p, dense = draw.scores, problem.outcome.regressors
    step = STEP * np.minimum(p, 1 - p)
    slope = dense(p + step, draw.rows).dense
    slope -= dense(p - step, draw.rows).dense
    slope /= np.maximum(2 * step, 1e-15)[:, None]
    regressors, first_stage = dense(p, draw.rows), problem.selection.influence
    return two_step_influence(
        problem.sample.y, draw.weights, regressors, fit.coefficients, fit.gram, [slope], first_stage
    )


def effect_error(
    problem: Problem, draw: Draw, shift: Callable[[Draw], Move], theta: Floats, influence: Floats
) -> float:
    """The standard error of the effect of a move, given each row's ``influence`` on theta."""
    assert isinstance(problem.selection, IndexModel)
    move, sample = shift(draw), problem.sample
    contrast = move.contrast(problem)
    effect = float(contrast @ theta)
    levels = problem.outcome.levels(theta)[move.rows] - effect

    def excess(p: Floats) -> Floats:
        """Each row's gain from 0 to p, over what the average effect would give it."""
        return levels * p + problem.outcome.shape.integral(p) @ theta[problem.outcome.curve]

    def rise(p: Floats, slope: Floats) -> Floats:
        """The derivative of `excess` in something that moves p at this ``slope``."""
        step = STEP * np.minimum(p, 1 - p) + 1e-13
        high, low = np.minimum(p + step, 1), np.maximum(p - step, 0)
        return (excess(high) - excess(low)) / (high - low) * slope * move.weights / move.moved

    own, by_score, by_changed = np.zeros((3, len(sample.y)))
    gains: Floats = excess(move.end) - excess(move.start)
    gains = unexplained(problem, draw, gains) if move.instrumental else gains
    own[move.rows] = move.weights * gains / move.moved
    step = STEP * np.minimum(draw.scores, 1 - draw.scores)
    nudged, size = shift(replace(draw, scores=draw.scores + step)), step[move.rows]
    by_score[move.rows] = rise(move.end, (nudged.end - move.end) / size)
    by_score[move.rows] -= rise(move.start, (nudged.start - move.start) / size)
    total = influence @ contrast + own + problem.selection.influence(by_score[:, None])[:, 0]
    if move.changed is not None:
        by_changed[move.rows] = rise(move.end, np.ones(len(move.end)))
        total += problem.selection.influence(by_changed[:, None], move.changed)[:, 0]
    return float(np.sqrt(score_covariance(total[:, None], sample.ways)[0, 0]))
