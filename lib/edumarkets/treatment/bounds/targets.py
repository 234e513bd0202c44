"""What is bounded: an average of the two curves, with weights on people and on u."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, one_of
from edumarkets.inference.design import design
from edumarkets.inference.formulas import read_by
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment.bounds.cells import Scores, Tally
from edumarkets.treatment.bounds.moments import selected
from edumarkets.treatment.bounds.response import Response

SCORE = "p"
NAMED: dict[str, tuple[Any, Any]] = {"ate": (0, 1), "tt": (0, SCORE), "tut": (SCORE, 1)}
SPELLINGS = {"att": "tt", "atu": "tut", "atut": "tut"}


@dataclass(frozen=True)
class Target:
    """Each of the ``pieces`` is a start, an end and a weight, or a weight for each state.

    If ``averaged``, the sum is divided by the people that it covers. ``along`` also weights u.
    """

    name: str
    pieces: Sequence[tuple[Any, Any, Any]]
    where: str | None
    averaged: bool = True
    along: Callable[[Floats], Floats] | None = None

    @classmethod
    def read(cls, target: Any, between: Any, where: str | None) -> "Target":
        late = isinstance(target, str) and target == "late"
        if late != (between is not None) or (late and len(between) != 2):
            raise InputError("target='late' goes with between=(start, end), and no other does.")
        if late:
            return cls("late", [(between[0], between[1], 1)], where)
        if isinstance(target, str):
            name = one_of("target", SPELLINGS.get(target, target), [*NAMED, "late"])
            return cls(name, [(*NAMED[name], 1)], where)
        if callable(target):
            return cls("custom", [(0, 1, 1)], where, along=target)
        if not all(isinstance(piece, Sequence) and len(piece) == 3 for piece in target):
            raise InputError(
                "A custom target is a function of u, or a list of (start, end, weight)."
            )
        return cls("custom", list(target), where, averaged=False)

    @property
    def reads(self) -> list[str]:
        parts = [part for piece in self.pieces for part in (*piece[:2], *_pair(piece[2]))]
        texts = [part for part in (*parts, self.where) if isinstance(part, str)]
        return sorted({name for text in texts for name in read_by(text)} - {SCORE})


def _pair(weight: Any) -> tuple[Any, Any]:
    return tuple(weight) if isinstance(weight, tuple | list) else (None, weight)


class Aim:
    """A target on the sample's cells."""

    def __init__(self, target: Target, scores: Scores, curves: Sequence[Response]) -> None:
        self.target, self.scores, self.curves, self.cells = (
            target,
            scores,
            curves,
            scores.cells.data,
        )
        self.inside = selected(self.cells, target.where)
        self.areas = [curve.weighted(self._along) if target.along else None for curve in curves]
        settings = [end for piece in target.pieces for end in piece[:2] if isinstance(end, Mapping)]
        self.changed = {id(setting): self._terms(setting) for setting in settings}

    def weights(self, tally: Tally, coefficients: Floats) -> Floats:
        """The target is these times θ."""
        people, covered = tally.everyone * self.inside, 0.0
        total = np.zeros(sum(curve.size for curve in self.curves))
        for start, end, (untreated, treated) in self._pieces(coefficients):
            signs = (-treated if untreated is None else untreated, treated)
            parts = zip(self.curves, self.areas, signs, strict=True)
            total += np.concatenate([(people * w) @ c.integral(start, end, a) for c, a, w in parts])
            covered += float(people @ (end - start))
        if self.target.along:
            covered *= self._along((np.arange(20_000) + 0.5) / 20_000).mean()
        if not self.target.averaged:
            return total / people.sum()
        if abs(covered) < 1e-12:
            raise InputError("The target is empty: it moves nobody into or out of treatment.")
        return total / covered

    def outside(self, tally: Tally, coefficients: Floats, support: tuple[float, float]) -> float:
        """The share of the target's weight on values of u that no score reaches."""
        if self.target.along:
            u = (np.arange(2000) + 0.5) / 2000
            return float(
                np.average((u < support[0]) | (u > support[1]), weights=abs(self._along(u)))
            )
        whole = seen = 0.0
        for start, end, (untreated, treated) in self._pieces(coefficients):
            sizes = abs(treated) + (0 if untreated is None else abs(untreated))
            people = tally.everyone * self.inside * sizes
            whole += people @ abs(end - start)
            seen += people @ abs(end.clip(*support) - start.clip(*support))
        return float(1 - seen / whole)

    def _pieces(self, coefficients: Floats) -> list[tuple[Floats, Floats, list[Any]]]:
        p, found = self.scores.at(coefficients), []
        for start, end, weight in self.target.pieces:
            ends = [self._point(point, coefficients, p) for point in (start, end)]
            weights = [None if w is None else self._value(w, p) for w in _pair(weight)]
            found.append((ends[0], ends[1], weights))
        return found

    def _point(self, point: Any, coefficients: Floats, p: Floats) -> Floats:
        if isinstance(point, Mapping):
            return self.scores.at(coefficients, self.changed[id(point)])
        if isinstance(point, Real) and not 0 <= float(point) <= 1:
            raise InputError(f"The target reaches u = {point}, outside the support of u, 0 to 1.")
        return self._value(point, p).clip(0, 1)

    def _value(self, given: Any, p: Floats) -> Floats:
        if not isinstance(given, str):
            return np.full(len(p), float(given))
        table = self.cells.assign(**{SCORE: p})
        return p if given == SCORE else design(table, f"0 + I(1.0 * ({given}))").columns[0]

    def _terms(self, setting: Mapping[str, Any]) -> Floats:
        """The first stage's terms when some of its columns are set."""
        for name in setting:
            one_of("column of the selection equation", name, self.scores.design.recipe.used)
        changed: pd.DataFrame = self.cells.assign(**setting)
        return self.scores.design.rebuild(changed)

    def _along(self, u: Floats) -> Floats:
        assert self.target.along is not None
        return np.broadcast_to(np.asarray(self.target.along(u), dtype=float), u.shape)
