"""Moments that can be added to the demand estimator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from edumarkets.choice.aggregate.response import Response, ratio
from edumarkets.errors import InputError
from edumarkets.inference.conditions import Conditions
from edumarkets.numerics.arrays import Floats, Ints


class Moments(Protocol):
    """A block of conditions, and the way to compute its outcome from each market's choices."""

    @property
    def conditions(self) -> Conditions: ...

    def measure(self, market: int, response: Response, theta: Mapping[str, float]) -> Any:
        """What one market contributes. Keep it small: it outlives the market's arrays."""

    def combine(self, parts: Sequence[Any]) -> Floats:
        """The outcome as a jet (1 + P, rows), from every market's contribution."""


@dataclass(frozen=True)
class Averages:
    """Matches ratios of sums, which may run over several markets, to ``observed`` values.

    ``sums(market, response)`` returns the rows of ``observed`` that a market adds to, and jets
    (1 + P, rows) of what it adds above and below the line. Weights are shares of
    their market, so multiply both by the market's size when a ratio spans several.
    """

    conditions: Conditions
    observed: Floats
    sums: Callable[[int, Response], tuple[Ints, Floats, Floats]]

    def measure(self, market: int, response: Response, theta: Mapping[str, float]) -> Any:
        return self.sums(market, response)

    def combine(self, parts: Sequence[Any]) -> Floats:
        rows, above, below = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        count = len(self.observed)
        top, bottom = (
            np.array([np.bincount(rows, x, count) for x in xs], float) for xs in (above, below)
        )
        if empty := np.flatnonzero(np.bincount(rows, minlength=count) == 0).tolist():
            name = self.conditions.name
            raise InputError(f"No market adds to row {empty[0]} of the {name} moments.")
        if not bottom[0].all():
            raise InputError(f"Nobody is among those that {self.conditions.name} averages over.")
        gaps = ratio(top, bottom)
        gaps[0] -= self.observed
        return gaps
