"""Limits on the curves' range and slope, imposed in every cell on a fine grid of u."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edumarkets.errors import InputError, one_of
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.treatment.bounds.response import Response

CURVES = {"untreated": (1, 0), "treated": (0, 1), "effect": (-1, 1)}
SLOPES = {"rising": -1, "falling": 1}
STEPS, SLACK, MOST_ADDED = 200, 1e-8, 12
AROUND = np.array([-6, -3, -2, -1, 0, 1, 2, 3, 6])  # The next answer will break a neighbour.
Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Limit:
    """``sign`` times a curve, or times its change to the next u, is at most ``most``."""

    curve: str
    sign: int
    most: float
    change: bool = False


def read_limits(ranges: Mapping[str, Range], monotone: Mapping[str, str]) -> list[Limit]:
    limits = []
    for curve, ends in ranges.items():
        one_of("curve", curve, CURVES)
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError("A range is a pair, such as (0, 1) or (0, None).")
        sides = [(sign, end) for sign, end in zip((-1, 1), ends, strict=True) if end is not None]
        limits += [Limit(curve, sign, sign * end) for sign, end in sides if np.isfinite(end)]
    for curve, way in monotone.items():
        sign = SLOPES[one_of("direction", way, SLOPES)]
        limits.append(Limit(one_of("curve", curve, CURVES), sign, 0.0, change=True))
    return limits


class Limits:
    """There are too many to hand to a solver, so those that an answer breaks are added.

    ``matrix @ θ <= most`` holds those added so far. ``scale`` is the outcome's spread.
    """

    def __init__(self, limits: Sequence[Limit], curves: Sequence[Response], scale: float) -> None:
        self.limits, self.curves, self.scale = limits, curves, scale
        x = np.hstack([curve.of_x for curve in curves])
        self.cells = np.unique(x @ np.sqrt(np.arange(2, 2 + x.shape[1])), return_index=True)[1]
        bends = np.concatenate([curve.of_u.x for curve in curves])
        self.u = np.unique(np.round([*np.linspace(0, 1, STEPS + 1), *bends], 12))
        self.along = [curve.of_u(self.u) for curve in curves]
        self.matrix, self.most = np.zeros((0, sum(c.size for c in curves))), np.zeros(0)

    def seed(self) -> None:
        """A coarse grid, which keeps the first answer finite."""
        cells = self.cells[np.unique(np.linspace(0, len(self.cells) - 1, 4).astype(int))]
        places = np.linspace(0, len(self.u) - 2, 12).astype(int)
        for limit in self.limits:
            self._add(limit, np.repeat(cells, len(places)), np.tile(places, len(cells)))

    def add_broken(self, theta: Floats) -> bool:
        """Whether ``theta`` broke any."""
        parts = zip(self.curves, np.split(theta, [self.curves[0].size]), self.along, strict=True)
        values = [curve.values(own, self.cells, along) for curve, own, along in parts]
        known = {"untreated": values[0], "treated": values[1], "effect": values[1] - values[0]}
        before = len(self.most)
        for limit in self.limits:
            curve = np.diff(known[limit.curve]) if limit.change else known[limit.curve]
            excess = limit.sign * curve - limit.most
            worst = excess.max(axis=0)
            peaks = (worst >= np.append(worst[1:], -np.inf)) & (
                worst > np.append(-np.inf, worst[:-1])
            )
            places = np.flatnonzero(peaks & (worst > SLACK * self.scale))
            places = places[np.argsort(-worst[places])][:MOST_ADDED]
            places = np.unique((places[:, None] + AROUND).clip(0, len(worst) - 1))
            if len(places):
                self._add(limit, self.cells[excess[:, places].argmax(axis=0)], places)
        return len(self.most) > before

    def keep_near(self, answers: Sequence[Floats]) -> None:
        """Forget those far from binding at these answers, so that later problems stay small."""
        near = (self.matrix @ np.transpose(answers) - self.most[:, None]).max(axis=1)
        rows = np.column_stack([self.matrix, self.most])[near > -0.01 * self.scale]
        rows = np.unique(rows.round(13), axis=0)
        self.matrix, self.most = rows[:, :-1], rows[:, -1]

    def _add(self, limit: Limit, cells: Ints, places: Ints) -> None:
        def rows(at: Ints) -> Floats:
            pairs = zip(CURVES[limit.curve], self.curves, strict=True)
            return np.hstack([sign * curve.rows(cells, self.u[at]) for sign, curve in pairs])

        # A change is scaled up, so that the solver's tolerance does not swallow it.
        new = STEPS * (rows(places + 1) - rows(places)) if limit.change else rows(places)
        self.matrix = np.vstack([self.matrix, limit.sign * new])
        self.most = np.append(self.most, np.full(len(new), limit.most))
