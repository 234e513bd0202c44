"""Run a mechanism, and report the result under the user's own ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import one_of, public
from edumarkets.matching.audit import Audit
from edumarkets.matching.mappings import as_dict, read_market
from edumarkets.matching.market import Market
from edumarkets.matching.mechanisms import MECHANISMS, run
from edumarkets.matching.priorities import lottery

# Why a family that outranks someone admitted, or would fit, can still be turned away.
PASSED_OVER = {
    "kda": "left its last seats on {} to families that need other days than you",
    "tkda": "left its last seats on {} to families that need other days than you",
    "kttc": "gave its last seats on {} to families that traded a priority elsewhere, or need "
    "other days",
    "boston": "gave its last seats on {} to families that listed it higher, or need other days",
}
HELD_BACK = "has room, but families with higher priority have first claim on it"


@dataclass(frozen=True, repr=False)
class Matching:
    """What `assign` returns.

    Attributes
    ----------
    mechanism
        The mechanism that was run.
    seed
        The lottery's seed.
    lottery
        Each family's ticket, which breaks tied priorities; 1 is best.
    """

    mechanism: str
    seed: int
    lottery: pd.Series
    _audit: Audit
    _nurseries: pd.Index
    _days: list[str]

    @classmethod
    def _run(
        cls, market: Market, mechanism: str, seed: int, tickets: pd.Series, nurseries: pd.Index,
        days: list[str],
    ) -> "Matching":  # fmt: skip
        return cls(mechanism, seed, tickets, Audit(market, run(market, mechanism)), nurseries, days)

    @cached_property
    def assignment(self) -> pd.Series:
        """Each family's nursery; missing where it is unmatched."""
        ids = np.append(self._nurseries.to_numpy(object), [None])
        placed = ids[self._audit.market.nursery_of(self._audit.granted)]
        return pd.Series(placed, self.lottery.index, dtype=object, name="nursery")

    @property
    def rank(self) -> pd.Series:
        """Where that nursery stands on the family's list, from 1."""
        ranks = np.append(self._audit.market.choice + 1.0, np.nan)[self._audit.granted]
        return pd.Series(ranks, self.lottery.index, name="rank")

    @property
    def unmatched(self) -> pd.Index:
        """The families with no place."""
        return self.lottery.index[self._audit.granted < 0]

    @property
    def audit(self) -> pd.Series:
        """Counts of placements, overfull days, envy and wasted seats.

        A family has envy if it prefers a nursery that admitted a family of lower priority.
        """
        return self._audit.counts()

    @property
    def seats_left(self) -> pd.DataFrame:
        """Empty seats, by nursery and day."""
        left = self._audit.market.seats - self._audit.used
        return pd.DataFrame(left, self._nurseries, self._days)

    @property
    def waiting_list(self) -> pd.DataFrame:
        """For each nursery, the families that would rather be there, in order of priority."""
        m = self._audit.market
        waiting = m.queue[self._audit.missed[m.queue]]
        nursery = m.listed[waiting]
        columns = {
            "nursery": self._nurseries[nursery],
            "position": np.arange(len(waiting)) - np.searchsorted(nursery, nursery) + 1,
            "family": self.lottery.index[m.applicant[waiting]],
            "rank": m.choice[waiting] + 1,
        }
        return pd.DataFrame(columns)

    @property
    def reasons(self) -> pd.Series:
        """For each family, one line on why it did not get a higher choice."""
        audit, m = self._audit, self._audit.market
        missed = np.flatnonzero(audit.missed)
        nursery = m.listed[missed]
        closed = m.needs[m.applicant[missed]] > m.seats[nursery]
        days = np.where(closed.any(axis=1, keepdims=True), closed, audit.short[missed])
        tests = [m.slot[missed] < 0, closed.any(axis=1), audit.wasteful[missed]]
        cause = np.select([*tests, audit.envious[missed]], [0, 1, 2, 3], 4)
        texts = [
            "does not accept your application",
            "has no seat to offer on {}",
            HELD_BACK,
            PASSED_OVER[self.mechanism],
            "is full on {} with families of higher priority",
        ]
        # Many families get the same sentence, so each is written once.
        kind = pd.DataFrame(days).groupby([nursery, cause, *days.T], sort=False).ngroup().to_numpy()
        names, ids = np.array(self._days), self._nurseries.tolist()
        phrases = np.array(
            [
                f"Nursery {ids[nursery[n]]} {texts[cause[n]].format(', '.join(names[days[n]]))}."
                for n in np.unique(kind, return_index=True)[1]
            ],
            object,
        )[kind].tolist()
        bounds = np.searchsorted(m.applicant[missed], np.arange(len(audit.granted) + 1)).tolist()
        plain = ("You have your first choice.", "You listed no nursery.")
        said = [
            " ".join(phrases[first:last]) or plain[unplaced]
            for (first, last), unplaced in zip(
                pairwise(bounds), (audit.granted < 0).tolist(), strict=True
            )
        ]
        return pd.Series(said, self.lottery.index, name="reason")

    def __repr__(self) -> str:
        return f"Matching by {self.mechanism}\n{self.audit.to_string()}"


@public
def assign(
    preferences: Mapping[Any, Any],
    priorities: Mapping[Any, Any],
    capacities: Mapping[Any, Any],
    needs: Mapping[Any, Any] | None = None,
    mechanism: str = "kda",
    *,
    seed: int = 0,
) -> Matching:
    """Give each family at most one nursery, for all the days that it needs.

    Parameters
    ----------
    preferences
        For each family, its nurseries, best first. A second mention is ignored.
    priorities
        For each nursery, its families, highest first, with tied ones together in a set; or a
        mapping from family to points. A nursery never admits a family that it leaves out.
    capacities
        For each nursery, its seats: one number for all days, a list with one for each day, or a
        mapping from day to seats.
    needs
        For each family, its days: names such as ``"Mon-Wed"``, or numbers with Monday as 0. A row
        with seats for each day, such as ``[1, 0, 1]``, also works. By default, every day.
    mechanism
        ``"kda"`` (deferred acceptance), ``"tkda"`` (its strategy-proof variant), ``"kttc"`` (top
        trading cycles) or ``"boston"`` (immediate acceptance).
    seed
        Fixes the one lottery that breaks ties at all nurseries.

    Returns
    -------
    Matching
        With ``assignment``, ``rank``, ``unmatched``, ``waiting_list``, ``reasons``, ``audit``,
        ``seats_left`` and ``lottery``.

    Examples
    --------
    >>> lists = {"An": ["Oak"], "Bo": ["Oak", "Elm"], "Cy": ["Oak"]}
    >>> orders = {"Oak": ["An", "Cy", "Bo"], "Elm": ["Bo"]}
    >>> days = {"An": "Mon-Wed", "Bo": "Mon-Fri", "Cy": "Thu, Fri"}
    >>> assign(lists, orders, {"Oak": 1, "Elm": 1}, days).assignment.to_dict()
    {'An': 'Oak', 'Bo': 'Elm', 'Cy': 'Oak'}
    """
    one_of("mechanism", mechanism, MECHANISMS)
    lists, seats = as_dict(preferences, "preferences"), as_dict(capacities, "capacities")
    families = pd.Index(list(lists), name="family", tupleize_cols=False)
    tickets = pd.Series(lottery(families, seed), families, name="ticket")
    market, days = read_market(lists, priorities, seats, needs, tickets.to_numpy())
    nurseries = pd.Index(list(seats), name="nursery", tupleize_cols=False)
    return Matching._run(market, mechanism, seed, tickets, nurseries, days)
