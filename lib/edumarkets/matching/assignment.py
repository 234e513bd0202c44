"""Run a mechanism, and report the result under the user's own ids."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, listed, one_of, public
from edumarkets.matching.audit import Audit
from edumarkets.matching.keywords import Keywords, read_lottery
from edumarkets.matching.mappings import as_dict, read_market
from edumarkets.matching.mechanisms import MECHANISMS
from edumarkets.matching.outcome import SINGLY, Outcome, solve
from edumarkets.matching.terms import Terms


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
        Each family's ticket, which breaks tied priorities; the lowest is best.
    """

    mechanism: str
    seed: int
    lottery: pd.Series
    _outcome: Outcome
    _nurseries: pd.Index
    _days: list[str]

    @property
    def _audit(self) -> Audit:
        return self._outcome.audit

    @cached_property
    def assignment(self) -> pd.Series:
        """Each family's nursery, or room; missing where it is unmatched."""
        placed = np.append(self._nurseries.to_numpy(object), [None])[self._outcome.place]
        return pd.Series(placed, self.lottery.index, dtype=object, name="nursery")

    @property
    def rank(self) -> pd.Series:
        """Where that stands on the family's list, from 1; missing for a seat kept but unlisted."""
        return pd.Series(self._outcome.rank, self.lottery.index, name="rank")

    @property
    def unmatched(self) -> pd.Index:
        """The families with no place."""
        return self.lottery.index[self._audit.granted < 0]

    @property
    def audit(self) -> pd.Series:
        """Counts of placements, overfull days, envy and wasted seats.

        A family has envy if it prefers a nursery that admitted a family of lower priority.
        Reserves and siblings can cause it by design. With siblings, two more rows count those
        placed singly and those in `exceptions`.
        """
        counts, outcome = self._audit.counts(), self._outcome
        if outcome.singly.any() or (outcome.terms.household >= 0).any():
            counts["siblings placed singly"] = outcome.singly.sum()
            counts["siblings passed over"] = len(outcome.owed)
        return counts

    @property
    def exceptions(self) -> pd.DataFrame:
        """Siblings that a nursery they prefer would admit together, and the room for each."""
        market, owed = self._audit.market, self._outcome.owed
        columns = {
            "family": self.lottery.index[market.applicant[owed]],
            "nursery": self._nurseries[market.listed[owed]],
        }
        return pd.DataFrame(columns)

    @property
    def seats_left(self) -> pd.DataFrame:
        """Empty seats, by nursery and day."""
        left = self._audit.market.seats - self._audit.used
        return pd.DataFrame(left, self._nurseries, self._days)

    @property
    def waiting_list(self) -> pd.DataFrame:
        """For each nursery, the families that would rather be there, in order of priority."""
        market, (waiting, position) = self._audit.market, self._outcome.waiting
        columns = {
            "nursery": self._nurseries[market.listed[waiting]],
            "position": position,
            "family": self.lottery.index[market.applicant[waiting]],
            "rank": self._outcome.terms.rank[waiting],
        }
        return pd.DataFrame(columns)

    @property
    def reasons(self) -> pd.Series:
        """For each family, one line on why it did not get a higher choice."""
        outcome, market = self._outcome, self._audit.market
        missed, phrases = outcome.refusals(self._days)
        names = np.array([f"Nursery {name} " for name in self._nurseries], object)
        sentences = (names[market.listed[missed]] + phrases + ".").tolist()
        bounds = np.searchsorted(market.applicant[missed], np.arange(len(self.lottery) + 1))
        said = np.array([" ".join(sentences[a:b]) for a, b in pairwise(bounds.tolist())], object)
        kept = (outcome.place >= 0) & (outcome.place == outcome.terms.held)
        said[kept] += " You keep your present seat."
        said[(said == "") & (outcome.place >= 0)] = "You have your first choice."
        said[said == ""] = "You listed no nursery."
        said[outcome.singly] += f" {SINGLY}"
        return pd.Series([text.strip() for text in said], self.lottery.index, name="reason")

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
    lottery: str | Mapping[Any, Any] | None = None,
    rooms: Mapping[Any, Any] | None = None,
    together: Iterable[Iterable[Any]] | None = None,
    current: Mapping[Any, Any] | None = None,
    groups: Mapping[Any, Any] | None = None,
    reserves: Mapping[Any, Mapping[Any, int]] | None = None,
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
        For each family, its days: names such as ``"Mon-Wed"`` or ``"Mon, Wed am"``, or numbers
        with Monday as 0. A row with seats for each day, such as ``[1, 0, 1]``, also works. By
        default, every day.
    mechanism
        ``"kda"`` (deferred acceptance), ``"tkda"`` (its strategy-proof variant), ``"kttc"`` (top
        trading cycles) or ``"boston"`` (immediate acceptance). Only ``"kda"`` honours every rule
        below; the others refuse by name those that they cannot.
    seed
        Fixes the one lottery that breaks ties at all nurseries.
    lottery
        By default the tickets 1, 2, ... are shuffled, so a new family changes them all. Under
        ``"by_id"`` a ticket is the first twelve digits in the SHA-256 of "seed:id". Or give a
        mapping from family to ticket. The lowest wins.
    rooms
        For each entry of ``capacities`` that is a room, its nursery.
    together
        Lists of siblings, who get one nursery, in any of its rooms, or none. They try the
        nurseries on all their lists by the sum of their ranks. If there is none, they are placed
        singly, with a warning. No single child is passed over for them. A stable assignment may
        not exist, or not be found, and ``exceptions`` lists the siblings passed over.
    current
        The seat that a family holds, on top of the free ones in ``capacities``. It keeps the seat
        unless it gets a higher choice, even if its siblings then have none.
    groups, reserves
        Each family's group, and each nursery's seats for a group. These are filled first, by
        priority, and those left go to anyone. A seat in ``current`` does not count toward them.

    Returns
    -------
    Matching
        With ``assignment``, ``rank``, ``unmatched``, ``waiting_list``, ``reasons``, ``audit``,
        ``exceptions``, ``seats_left`` and ``lottery``.

    Examples
    --------
    >>> lists = {"An": ["Oak"], "Bo": ["Oak", "Elm"], "Cy": ["Oak"]}
    >>> orders = {"Oak": ["An", "Cy", "Bo"], "Elm": ["Bo"]}
    >>> days = {"An": "Mon-Wed", "Bo": "Mon-Fri", "Cy": "Thu, Fri"}
    >>> assign(lists, orders, {"Oak": 1, "Elm": 1}, days).assignment.to_dict()
    {'An': 'Oak', 'Bo': 'Elm', 'Cy': 'Oak'}

    Bo holds a seat at Elm and would rather be at Oak, where one seat of two is reserved.

    >>> assign(lists, orders, {"Oak": 2, "Elm": 0}, lottery="by_id", current={"Bo": "Elm"},
    ...        groups={"Bo": "low income"}, reserves={"Oak": {"low income": 1}}).unmatched.tolist()
    ['Cy']
    """
    one_of("mechanism", mechanism, MECHANISMS)
    lists, seats = as_dict(preferences, "preferences"), as_dict(capacities, "capacities")
    families = _index(list(lists), "family")
    tickets, standing = read_lottery(lottery, families, seed)
    market, days = read_market(lists, priorities, seats, needs, standing)
    terms, rules = Terms.plain(market, standing), (together, current, groups, reserves)
    if any(rule is not None for rule in (rooms, *rules)):
        market, terms = Keywords(list(lists), list(seats), rooms).apply(market, terms, *rules)
    outcome = solve(market, terms, mechanism)
    if outcome.singly.any():
        message = f"{listed(families[outcome.singly])}: {SINGLY}"
        warnings.warn(message, DataWarning, stacklevel=3)
    return Matching(mechanism, seed, tickets, outcome, _index(list(seats), "nursery"), days)


def _index(ids: list[Any], name: str) -> pd.Index:
    """pandas is slow to see that a list holds only whole numbers."""
    if set(map(type, ids)) == {int} and (numbers := np.array(ids)).dtype == np.int64:
        return pd.Index(numbers, name=name)
    return pd.Index(ids, name=name, tupleize_cols=False)
