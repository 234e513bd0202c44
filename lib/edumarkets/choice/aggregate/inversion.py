"""The mean utilities that reproduce observed shares, and their derivatives in the parameters."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg import lapack

from edumarkets.choice.aggregate.market import Market
from edumarkets.choice.aggregate.response import Response, jet
from edumarkets.choice.aggregate.shares import Choices, times
from edumarkets.choice.aggregate.terms import Terms, flat, matrix_product
from edumarkets.errors import ConvergenceError
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.fixed_point import fixed_point

LONGEST_STEP, FAR_FROM_ANCHOR, FARTHEST = 4.0, 25.0, 1e4
NEAR = 0.01  # The gap in log shares from which one Jacobian is enough.
# With this many places, and goods for each parameter, iterating beats forming the Jacobian.
MANY_PLACES, GOODS_FOR_A_PARAMETER = 32, 30


class Inverse:
    """Solves with a matrix, or a batch of them. One alone is factored, in a third of the time."""

    def __init__(self, matrix: Floats) -> None:
        if matrix.ndim > 2:
            self.factors, self.pivots = np.linalg.inv(matrix), None
            return
        self.factors, self.pivots, singular = lapack.dgetrf(matrix.T)
        if singular:
            raise np.linalg.LinAlgError

    def times(self, rows: Floats) -> Floats:
        """For each of the ``rows`` (P, ..., J)."""
        if self.pivots is None:
            return np.moveaxis(self.factors @ np.moveaxis(rows, 0, -1), -1, 0)
        return lapack.dgetrs(self.factors, self.pivots, rows.T, trans=1)[0].T if len(rows) else rows


class FewHouseholds:
    """`Inverse` of the derivative of log shares, where households are fewer than providers.

    The overlaps are A'A, so by Woodbury's identity only a matrix of households is factored.
    """

    def __init__(self, choices: Choices) -> None:
        rows = flat(choices.probabilities()[..., 0, :] * np.sqrt(choices.weights))
        self.rows, self.shares = rows, choices.shares
        scaled = np.divide(rows.T, self.shares[:, None], order="C")
        self.inner = Inverse(np.eye(len(rows)) - matrix_product(rows, scaled))

    def times(self, rows: Floats) -> Floats:
        return rows + self.inner.times(rows @ self.rows.T) @ self.rows / self.shares


class Inversion:
    """Inverts one market's shares, starting each time from what the last solution predicts.

    Pooled providers count as one good, which comes last.
    """

    def __init__(self, market: Market, shares: Floats, tolerance: float = 1e-12) -> None:
        self.market, self.tolerance = market, tolerance
        pooled = market.pooled
        self.pooled = pooled if pooled is not None and pooled.any() else None
        if self.pooled is not None:
            self._apart = np.flatnonzero(~self.pooled)
            self._good = np.where(self.pooled, len(self._apart), np.cumsum(~self.pooled) - 1)
        self.target = np.log(self._by_good(shares))
        counts = self._by_good(np.ones(shares.shape))
        self._everyone = market.weights.sum(axis=(-3, -2, -1))[..., None]
        self._outside = self._everyone - shares.sum(axis=-1, keepdims=True)
        self._delta = self.target - np.log(counts * self._outside)
        self._terms: Terms | None = None
        self._last: tuple[Floats, Floats] | None = None
        self._inverse: Inverse | FewHouseholds | None = None
        self._large = market.weights.ndim == 3 and market.weights.shape[-1] >= MANY_PLACES

    def solve(self, theta: Mapping[str, float]) -> tuple[Floats, Response]:
        """δ as a jet (1 + P, J), and the response of choices when δ keeps shares matched."""
        market, values = self.market, np.array(list(theta.values()))
        terms = self._terms = self._terms or market.terms(list(theta))
        places, tastes = market.places(theta), market.tastes(theta, terms)

        def choose(delta: Floats) -> Choices:
            spread = self._by_provider(delta)[..., None, None, :]
            return Choices(places, market.weights, tastes + spread)

        start = self._delta
        if self._last is not None:
            before, slopes = self._last
            start = start + (slopes.T @ (values - before)).T.clip(-20, 20)
        try:
            delta, choices = self._newton(choose, start)
        except (ConvergenceError, np.linalg.LinAlgError):
            delta, self._inverse = self._contract(choose, start), None
            choices = choose(delta)
        by_place = {
            position: market.place_terms[name].pulled(places)
            for position, name in enumerate(theta)
            if name in market.place_terms
        }
        direct = Response(choices, terms, by_place)
        shares = self._by_good(direct.shares)
        slopes = -self._undo(choices, shares[0], shares[1:])
        if np.isfinite(slopes).all():
            self._delta, self._last = delta, (values, slopes)
        both = self._by_provider(jet(delta, slopes))
        return both, direct.with_means(both[1:])

    def _newton(self, choose: Callable[[Floats], Choices], delta: Floats) -> tuple[Floats, Choices]:
        """One Jacobian serves while the gap shrinks fast, and Anderson's steps finish."""
        anchor, base, last = delta, choose(delta), np.inf
        latest = base  # At the last δ that was tried, unless the market is one place.
        located = self.market.weights.shape[-1] > 1

        def gap(delta: Floats) -> Floats:
            nonlocal latest
            change = self._by_provider(delta - anchor)
            if located:
                latest = base if delta is anchor else base.shifted(change)
            shares = latest.shares if located else base.shares_after(change)
            return self.target - np.log(np.maximum(self._by_good(shares), 1e-300))

        def just_tried(delta: Floats) -> Choices:
            return latest if located else base.shifted(self._by_provider(delta - anchor))

        def step(gaps: Floats) -> Floats:
            full = self._inverse.times(gaps[None])[0] if self._inverse else self._plain_step(gaps)
            longest = np.abs(full).max(axis=-1, keepdims=True)
            return full * (LONGEST_STEP / np.maximum(longest, LONGEST_STEP))

        for _ in range(40):
            if np.abs(delta - anchor).max() > FAR_FROM_ANCHOR:
                anchor, base = delta, choose(delta)
            size = np.abs(gaps := gap(delta)).max()
            if not np.isfinite(size):
                break
            # A large market's first Jacobian waits until it will be the only one needed.
            wanted = self._inverse is None and (size < NEAR or not self._large)
            if wanted or size > last / 2:
                self._refresh(just_tried(delta), self._large)
            delta, last = delta + step(gaps), size
            if size < NEAR:
                found = fixed_point(
                    lambda x: x + step(gap(x)), delta, tolerance=self.tolerance, max_evaluations=40
                )
                return found.value, just_tried(found.value)
        raise ConvergenceError("Newton's method did not come near.")

    def _plain_step(self, gaps: Floats) -> Floats:
        """The step that would close the gaps in a plain logit."""
        outside = self._everyone - np.exp(self.target - gaps).sum(axis=-1, keepdims=True)
        return gaps + np.log(np.maximum(outside / self._outside, 0.01))

    def _contract(self, choose: Callable[[Floats], Choices], start: Floats) -> Floats:
        """Berry's contraction is slow, but converges from anywhere."""

        def update(delta: Floats) -> Floats:
            shares = self._by_good(choose(delta).shares)
            return delta + self.target - np.log(np.maximum(shares, 1e-300))

        with contextlib.suppress(ConvergenceError, np.linalg.LinAlgError):
            found = fixed_point(update, start, tolerance=self.tolerance, max_evaluations=500)
            # An accelerated step can land so far off that rounding swallows the next one.
            if np.abs(found.value).max() < FARTHEST:
                return found.value
        name = f"The share inversion in market {self.market.label}"
        return fixed_point(update, self._delta, tolerance=self.tolerance, memory=0, name=name).value

    def _undo(self, choices: Choices, shares: Floats, changes: Floats) -> Floats:
        """The changes in δ (P, J) that would change shares by as much."""
        iterate = self._large and shares.shape[-1] > GOODS_FOR_A_PARAMETER * len(changes)
        try:
            if self._inverse is None or not iterate:
                self._refresh(choices, rough=iterate)
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                f"Shares in market {self.market.label} do not pin down δ."
            ) from None
        inverse = self._inverse
        assert inverse is not None
        found = inverse.times(changes / shares)
        if not iterate or not len(changes):
            return found
        scale = np.abs(found).max(axis=1, keepdims=True) + 1e-300

        def update(slopes: Floats) -> Floats:
            overlap = self._by_good(choices.overlap_times(self._by_provider(slopes)))
            return slopes + inverse.times((changes / scale + overlap) / shares - slopes)

        return scale * fixed_point(update, found / scale, tolerance=1e-10).value

    def _refresh(self, choices: Choices, rough: bool) -> None:
        """Invert the derivative of log shares in δ, by good."""
        shares, weights = self._by_good(choices.shares), choices.weights
        placeless = weights.ndim == 3 and weights.shape[-1] == 1 and self.pooled is None
        if placeless and weights.size < len(shares):
            self._inverse = FewHouseholds(choices)
            return
        if rough:
            overlap = self._by_good(self._by_good(choices.rough_overlap()).T)
        elif self.pooled is None:
            overlap = choices.overlap()
        else:
            # A good's overlaps with all goods add up to Σ w P_j (1 - P_0).
            weights = choices.reached * choices.enrolled
            sums = self._by_good(
                (choices.pull * times(weights, choices.places.pull)).sum(axis=(0, 1))
            )
            overlap = np.zeros((len(shares),) * 2)
            if len(shares) > 1:
                overlap[:-1, :-1] = choices.overlap(~self.pooled)
            overlap[-1, :-1] = overlap[:-1, -1] = (sums - overlap.sum(axis=1))[:-1]
            overlap[-1, -1] = sums[-1] - overlap[-1].sum()
        self._inverse = Inverse(np.eye(shares.shape[-1]) - overlap / shares[..., None])

    def _by_good(self, values: Floats) -> Floats:
        if self.pooled is None:
            return values
        total = (values @ self.pooled)[..., None]
        return np.concatenate([values.take(self._apart, axis=-1), total], axis=-1)

    def _by_provider(self, values: Floats) -> Floats:
        return values if self.pooled is None else values.take(self._good, axis=-1)
