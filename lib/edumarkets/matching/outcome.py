"""Run a mechanism under a round's terms, and say why each higher choice was missed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets.errors import one_of
from edumarkets.matching.audit import Audit
from edumarkets.matching.deferred import defer
from edumarkets.matching.market import Market
from edumarkets.matching.mechanisms import MECHANISMS, run, worth_compiling
from edumarkets.matching.siblings import share_no_nursery
from edumarkets.matching.terms import Terms, require_honoured, seat_holders
from edumarkets.numerics.arrays import Bools, Ints

# Why a family that outranks someone admitted, or would fit, can still be turned away.
PASSED_OVER = {
    "kda": "left its last seats on {} to families that need other days than you",
    "tkda": "left its last seats on {} to families that need other days than you",
    "kttc": "gave its last seats on {} to families that traded a priority elsewhere, or need "
    "other days",
    "boston": "gave its last seats on {} to families that listed it higher, or need other days",
}
HELD_BACK = "has room, but families with higher priority have first claim on it"
OWED = (
    "would admit your children together by priority, but no assignment was found that does so "
    "and is fair to everyone else"
)
SINGLY = "The siblings' lists share no nursery, so each was placed singly."


@dataclass(frozen=True)
class Outcome:
    """An assignment as arrays.

    Attributes
    ----------
    own
        The applications that families made; the others are held seats that they did not list.
    singly
        The siblings whose lists share no nursery.
    owed
        The applications by which siblings who were passed over would be admitted.
    """

    mechanism: str
    audit: Audit
    terms: Terms
    own: Bools
    singly: Bools
    owed: Ints

    @cached_property
    def place(self) -> Ints:
        return self.audit.market.nursery_of(self.audit.granted)

    @cached_property
    def rank(self) -> np.ndarray:
        """Missing for a family with no place, or one that keeps a seat that it did not list."""
        return np.append(np.where(self.own, self.terms.rank, np.nan), np.nan)[self.audit.granted]

    @cached_property
    def waiting(self) -> tuple[Ints, Ints]:
        """The missed applications by place and priority, and each one's position in its line."""
        market = self.audit.market
        waiting = market.queue[(self.audit.missed & self.own)[market.queue]]
        place = market.listed[waiting]
        return waiting, np.arange(len(waiting)) - np.searchsorted(place, place) + 1

    def refusals(self, days: list[str]) -> tuple[Ints, np.ndarray]:
        """The missed applications, and for each the end of a sentence that names no family."""
        audit, m = self.audit, self.audit.market
        missed = np.flatnonzero(audit.missed)
        family, place = m.applicant[missed], m.listed[missed]
        closed = m.needs[family] > m.seats[place]
        short = np.where(closed.any(axis=1, keepdims=True), closed, audit.short[missed])
        wasteful, envious = audit.wasteful[missed], audit.envious[missed]
        together = self.terms.household[family] >= 0
        causes = {
            "does not accept your application": m.slot[missed] < 0,
            "has no seat to offer on {}": closed.any(axis=1),
            OWED: np.isin(missed, self.owed),
            "cannot take your children together, or is lower on their joint list": together
            & (wasteful | envious),
            HELD_BACK: wasteful,
            "is full on {} with families of higher priority, or with a right to its reserved "
            "seats": self.terms.reserves.sum(axis=1)[place] > 0,
            PASSED_OVER[self.mechanism]: envious,
            "is full on {} with families of higher priority": np.ones(len(missed), bool),
        }
        cause, texts = np.argmax(list(causes.values()), axis=0), list(causes)
        # Many families get the same words, so each is written once.
        kind = pd.Series(cause).groupby([cause, *short.T], sort=False).ngroup().to_numpy()
        phrases = [
            texts[cause[n]].format(", ".join(dict.fromkeys(np.array(days)[short[n]])))
            for n in np.unique(kind, return_index=True)[1]
        ]
        return missed, np.array(phrases, object)[kind]


def solve(market: Market, terms: Terms, mechanism: str) -> Outcome:
    require_honoured(one_of("mechanism", mechanism, MECHANISMS), market, terms)
    market, terms, own = seat_holders(market, terms)
    singly = terms.household >= 0
    if singly.any():
        singly = share_no_nursery(market, terms, own)
        terms = replace(terms, household=np.where(singly, -1, terms.household))
    method = "kda" if mechanism == "tkda" and market.needs_are_alike else mechanism
    if method == "kda" and (terms.in_force or not worth_compiling(market, method)):
        granted, owed = defer(market, terms)
    else:
        compiled = method == "kda" or worth_compiling(market, method)
        granted, owed = run(market, method, compiled), np.empty(0, int)
    return Outcome(mechanism, Audit(market, granted), terms, own, singly, owed)


def fill_empty_seats(outcome: Outcome) -> Outcome:
    """Offer seats left empty to the single children who fit, by priority. Nobody is worse off."""
    audit, m = outcome.audit, outcome.audit.market
    single = outcome.terms.household[m.applicant] < 0
    while len(wanted := m.queue[(audit.wasteful & single)[m.queue]]):
        granted, left = audit.granted.copy(), m.seats - audit.used
        for application in wanted:
            family, place = m.applicant[application], m.listed[application]
            better = not 0 <= granted[family] < application
            if better and (m.needs[family] <= left[place]).all():
                granted[family] = application
                left[place] -= m.needs[family]
        audit = Audit(m, granted)
    return replace(outcome, audit=audit)
