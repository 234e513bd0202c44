"""Check an assignment from the outside: feasibility, envy and wasted seats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets.matching.market import Market
from edumarkets.numerics.arrays import Bools, Ints


@dataclass(frozen=True)
class Audit:
    """Facts about the applications in ``granted`` and those that families would have preferred."""

    market: Market
    granted: Ints

    @cached_property
    def admitted(self) -> Ints:
        return self.granted[self.granted >= 0]

    @cached_property
    def used(self) -> Ints:
        """Seats taken, by nursery and day."""
        used = np.zeros_like(self.market.seats)
        np.add.at(used, self.market.listed[self.admitted], self.market.needs[self.granted >= 0])
        return used

    @cached_property
    def missed(self) -> Bools:
        """The applications that a family ranked above what it got."""
        own = self.granted[self.market.applicant]
        return (own < 0) | (np.arange(len(own)) < own)

    @cached_property
    def envious(self) -> Bools:
        """Missed applications to a nursery that admitted a family of lower priority."""
        m = self.market
        last = np.full(len(m.seats), -1)
        np.maximum.at(last, m.listed[self.admitted], m.slot[self.admitted])
        return self.missed & (m.slot >= 0) & (m.slot < last[m.listed])

    @cached_property
    def short(self) -> Bools:
        """By application and day: the family needs more seats than the nursery has left."""
        needs = self.market.needs[self.market.applicant]
        return (needs > 0) & (needs > (self.market.seats - self.used)[self.market.listed])

    @cached_property
    def wasteful(self) -> Bools:
        """Missed applications that would fit in the seats left empty."""
        return self.missed & (self.market.slot >= 0) & ~self.short.any(axis=1)

    @cached_property
    def interfering(self) -> Bools:
        """Granted applications that break weak envy-freeness.

        Such a family does not fit, on its own days, beside all the families of higher priority
        that are at its nursery or would rather be.
        """
        m = self.market
        won = np.zeros(len(m.listed), bool)
        won[self.admitted] = True
        needs, nursery = m.needs[m.applicant[m.queue]], m.listed[m.queue]
        claims = np.cumsum(needs * (won | self.missed)[m.queue, None], axis=0)
        before = np.vstack([np.zeros((1, needs.shape[1]), int), claims])[m.queue_starts[nursery]]
        over = np.zeros(len(m.listed), bool)
        over[m.queue] = ((needs > 0) & (claims - before > m.seats[nursery])).any(axis=1)
        return won & over

    def families(self, applications: Bools) -> Bools:
        """The families that have one of the marked applications."""
        return np.bincount(self.market.applicant[applications], minlength=len(self.granted)) > 0

    def counts(self) -> pd.Series:
        m = self.market
        facts = {
            "families": len(self.granted),
            "placed": len(self.admitted),
            "placed at first choice": (m.choice[self.admitted] == 0).sum(),
            "overfull nursery-days": (self.used > m.seats).sum(),
            "families with envy": self.families(self.envious).sum(),
            "families that break weak envy-freeness": self.interfering.sum(),
            "families that fit in an empty seat they prefer": self.families(self.wasteful).sum(),
            "empty seat-days": np.maximum(m.seats - self.used, 0).sum(),
        }
        return pd.Series(facts, name="count", dtype=int)
