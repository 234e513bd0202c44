"""Choose where to build or upgrade providers, net of the children drawn from other good ones.

The planner does not know incumbents' unobserved quality, so everything is averaged over draws of
it. A market is summed up by two numbers for each area and draw: the total of exp(utility), with
the outside option, and the part of that total which belongs to high-quality providers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from edumarkets.errors import InputError, in_range
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.spatial.reach import Pairs


def priority_weights(vulnerability: Floats, tau: float) -> Floats:
    """Softmax weights. A low τ puts nearly all weight on the most vulnerable areas."""
    in_range("tau", tau, 1e-6)
    return special.softmax(vulnerability / tau)


@dataclass(frozen=True)
class Market:
    """Areas by draws."""

    total: Floats
    high: Floats

    @classmethod
    def of(cls, pairs: Pairs, appeal: Floats, shocks: Floats) -> "Market":
        """``appeal`` is tiers by pairs, and ``shocks`` providers by tiers by draws.

        Their product is exp(utility). A shock is zero unless the provider is in that tier in that
        draw, which lets ratings be unknown too. The last tier is the high-quality one.
        """
        parts = [pairs.matrix(own) @ shocks[:, tier] for tier, own in enumerate(appeal)]
        return cls(1 + np.sum(parts, axis=0), parts[-1])

    @property
    def share(self) -> Floats:
        """Each area's expected share in high-quality care."""
        return (self.high / self.total).mean(axis=1)


@dataclass(frozen=True)
class Options:
    """Candidate k reaches ``area[starts[k]:starts[k + 1]]``, with exp(utility) ``new`` there.

    An upgrade also withdraws the provider as it was: ``appeal`` and ``shocks`` as in `Market.of`.
    """

    starts: Ints
    area: Ints
    miles: Floats
    new: Floats
    appeal: Floats
    shocks: Floats

    def __len__(self) -> int:
        return len(self.starts) - 1

    def span(self, candidate: int) -> slice:
        return slice(self.starts[candidate], self.starts[candidate + 1])


@dataclass(frozen=True)
class Planner:
    """``weights`` is each area's priority times its families, and zero outside the jurisdiction."""

    market: Market
    options: Options
    weights: Floats

    def after(self, picks: Sequence[int]) -> Market:
        total, high, options = self.market.total.copy(), self.market.high.copy(), self.options
        for pick in picks:
            span = options.span(pick)
            total[options.area[span]] += options.new[span, None]
            high[options.area[span]] += options.new[span, None]
            if len(options.appeal):
                total[options.area[span]] -= options.appeal[:, span].T @ options.shocks[pick]
                high[options.area[span]] -= np.outer(
                    options.appeal[-1, span], options.shocks[pick, -1]
                )
        return Market(total, high)

    def value(self, picks: Sequence[int]) -> float:
        """The weighted gain in high-quality enrolment from a whole plan."""
        return float(self.weights @ (self.after(picks).share - self.market.share))

    def gains(self, picks: Sequence[int] = (), net: bool = True) -> Floats:
        """Each candidate's gain, given ``picks``. Gross of cannibalisation, it is own enrolment."""
        market, o = self.after(picks), self.options
        gains = _gains(
            o.starts,
            o.area,
            o.new,
            o.appeal,
            o.shocks,
            market.total,
            market.high,
            self.weights,
            net,
        )
        gains[list(picks)] = -np.inf
        return gains

    def greedy(self, sites: int, net: bool = True) -> list[int]:
        """One site at a time, each the best given those before."""
        in_range("sites", sites, 1, whole=True)
        if sites > len(self.options):
            raise InputError(f"There are only {len(self.options)} candidates for {sites} sites.")
        picks: list[int] = []
        for _ in range(sites):
            picks.append(int(self.gains(picks, net).argmax()))
        return picks

    def improve(self, picks: Sequence[int]) -> list[int]:
        """Swap one site for another until no swap helps."""
        picks, settled, position = list(picks), 0, 0
        while settled < len(picks):
            gains = self.gains(picks[:position] + picks[position + 1 :])
            better = gains.max() > gains[picks[position]] * (1 + 1e-10) + 1e-300
            if better:
                picks[position] = int(gains.argmax())
            settled, position = 1 if better else settled + 1, (position + 1) % len(picks)
        return picks

    def enrolment(self, picks: Sequence[int]) -> tuple[Ints, Floats, Floats]:
        """For each picked site and area in reach: the area, the miles and the chance of going."""
        spans = [self.options.span(pick) for pick in picks]
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        area = self.options.area[rows]
        return (
            area,
            self.options.miles[rows],
            self.options.new[rows] * (1 / self.after(picks).total).mean(axis=1)[area],
        )


@vector_kernel
def _gains(
    starts: Ints,
    area: Ints,
    new: Floats,
    appeal: Floats,
    shocks: Floats,
    total: Floats,
    high: Floats,
    weights: Floats,
    net: bool,
) -> Floats:
    gains, draws = np.zeros(len(starts) - 1), total.shape[1]
    share, old, old_high = high / total, np.zeros(draws), np.zeros(draws)
    for k in range(len(gains)):
        for pair in range(starts[k], starts[k + 1]):
            c, gain, added = area[pair], 0.0, new[pair]
            if weights[c] == 0:
                continue
            for tier in range(len(appeal)):
                own = appeal[tier, pair]
                for r in range(draws):
                    old_high[r] = own * shocks[k, tier, r]
                    old[r] = old_high[r] + (old[r] if tier else 0.0)
            for r in range(draws):
                kept = high[c, r] - old_high[r] if net else 0.0
                gain += (kept + added) / (total[c, r] - old[r] + added) - (
                    share[c, r] if net else 0.0
                )
            gains[k] += weights[c] * gain / draws
    return gains
