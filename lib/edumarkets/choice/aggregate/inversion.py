"""The mean utilities that reproduce observed shares, and their derivatives in the parameters."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from edumarkets.choice.aggregate.market import Market
from edumarkets.choice.aggregate.response import Response, jet
from edumarkets.choice.aggregate.shares import Choices
from edumarkets.errors import ConvergenceError
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.fixed_point import fixed_point

LONGEST_STEP, FARTHEST = 4.0, 1e4


class Inversion:
    """Inverts one market's shares, starting each time from what the last solution predicts.

    Pooled providers count as one good, which comes last.
    """

    def __init__(self, market: Market, shares: Floats, tolerance: float = 1e-12) -> None:
        self.market, self.tolerance = market, tolerance
        pooled = market.pooled
        self.pooled = pooled if pooled is not None and pooled.any() else None
        self.target = np.log(self._by_good(shares))
        counts = self._by_good(np.ones(shares.shape))
        outside = 1 - shares.sum(axis=-1, keepdims=True)
        self._delta = self.target - np.log(counts * outside)
        self._last: tuple[Floats, Floats, Floats] | None = None

    def solve(self, theta: Mapping[str, float]) -> tuple[Floats, Response]:
        """δ as a jet (1 + P, J), and the response of choices when δ keeps shares matched."""
        market, values = self.market, np.array(list(theta.values()))
        places, tastes = market.places(theta), market.tastes(theta)

        def choose(delta: Floats) -> Choices:
            spread = self._by_provider(delta)[..., None, None, :]
            return Choices(places, market.weights, tastes + spread)

        delta = self._search(choose, values)
        choices = choose(delta)
        by_type = np.zeros((len(theta), *market.type_shape))
        by_place = {}
        for position, name in enumerate(theta):
            by_type[position] = market.type_terms.get(name, 0.0)
            if name in market.place_terms:
                by_place[position] = market.place_terms[name].scaled() * places.pull
        direct = self._by_good(Response(choices, by_type, by_place).flows.sum(axis=(-3, -2)))
        try:
            inverse = np.linalg.inv(self._log_jacobian(choices))
        except np.linalg.LinAlgError:
            raise ConvergenceError(f"Shares in market {market.label} do not pin down δ.") from None
        slopes = -np.moveaxis(inverse @ np.moveaxis(direct[1:] / direct[0], 0, -1), -1, 0)
        if np.isfinite(slopes).all():
            self._delta, self._last = delta, (values, slopes, inverse)
        both = self._by_provider(jet(delta, slopes))
        return both, Response(choices, by_type + both[1:, ..., None, None, :], by_place)

    def _search(self, choose: Callable[[Floats], Choices], values: Floats) -> Floats:
        start, inverse = self._delta, None
        if self._last is not None:
            before, slopes, inverse = self._last
            start = start + np.tensordot(values - before, slopes, 1).clip(-20, 20)
        # Without locations a fresh Jacobian costs little more than the shares do.
        newton = self.market.weights.shape[-1] == 1

        def gap(choices: Choices) -> Floats:
            return self.target - np.log(np.maximum(self._by_good(choices.shares), 1e-300))

        def fast(delta: Floats) -> Floats:
            choices = choose(delta)
            step = gap(choices)[..., None]
            if inverse is None or (newton and not near):
                step = np.linalg.solve(self._log_jacobian(choices), step)
            else:
                step = inverse @ step
            longest = np.abs(step).max(axis=-2)
            return delta + step[..., 0] * (LONGEST_STEP / np.maximum(longest, LONGEST_STEP))

        def contraction(delta: Floats) -> Floats:
            return delta + gap(choose(delta))

        near = np.abs(start - self._delta).max() < 1e-3
        attempts = [(fast, 0 if newton else 5, 40)] if newton or inverse is not None else []
        for update, memory, most in [*attempts, (contraction, 6, 500)]:
            with contextlib.suppress(ConvergenceError, np.linalg.LinAlgError):
                found = fixed_point(
                    update, start, tolerance=self.tolerance, max_evaluations=most, memory=memory
                )
                # An accelerated step can land so far off that rounding swallows the next one.
                if np.abs(found.value).max() < FARTHEST:
                    return found.value
        # Berry's contraction is slow, but converges from anywhere.
        name = f"The share inversion in market {self.market.label}"
        return fixed_point(
            contraction, self._delta, tolerance=self.tolerance, memory=0, name=name
        ).value

    def _log_jacobian(self, choices: Choices) -> Floats:
        """The derivative of log shares in δ, by good."""
        shares = self._by_good(choices.shares)
        if self.pooled is None:
            overlap = choices.overlap()
        else:
            # A good's overlaps with all goods add up to Σ w P_j (1 - P_0).
            weights = choices.weights * choices.reach * choices.enrolled
            sums = self._by_good((choices.pull * (weights @ choices.places.pull)).sum(axis=(0, 1)))
            overlap = np.zeros((len(shares),) * 2)
            if len(shares) > 1:
                overlap[:-1, :-1] = choices.overlap(~self.pooled)
            overlap[-1, :-1] = overlap[:-1, -1] = (sums - overlap.sum(axis=1))[:-1]
            overlap[-1, -1] = sums[-1] - overlap[-1].sum()
        return np.eye(shares.shape[-1]) - overlap / shares[..., None]

    def _by_good(self, values: Floats) -> Floats:
        if self.pooled is None:
            return values
        total = values[..., self.pooled].sum(axis=-1, keepdims=True)
        return np.concatenate([values[..., ~self.pooled], total], axis=-1)

    def _by_provider(self, values: Floats) -> Floats:
        if self.pooled is None:
            return values
        return values[..., np.where(self.pooled, -1, np.cumsum(~self.pooled) - 1)]
