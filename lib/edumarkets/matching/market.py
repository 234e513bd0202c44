"""A matching market as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints, offsets

UNMATCHED = -1
TABLE_CELLS = 1 << 20


@dataclass(frozen=True)
class Market:
    """Families and nurseries are numbered from 0. An application is one entry of one list.

    Attributes
    ----------
    starts, listed
        Family i's list is ``listed[starts[i]:starts[i + 1]]``, best first.
    order_starts, order
        Likewise each nursery's families, highest priority first. KTTC and TKDA also look at
        families that did not list the nursery; KDA and Boston do not.
    needs
        Seats needed, by family and day.
    seats
        Seats offered, by nursery and day.
    """

    starts: Ints
    listed: Ints
    order_starts: Ints
    order: Ints
    needs: Ints
    seats: Ints

    @cached_property
    def applicant(self) -> Ints:
        """The family behind each application."""
        return np.repeat(np.arange(len(self.needs)), np.diff(self.starts))

    @cached_property
    def choice(self) -> Ints:
        """Each application's place on its list, from 0."""
        return np.arange(len(self.listed)) - self.starts[self.applicant]

    @cached_property
    def slot(self) -> Ints:
        """Where each application's family stands in ``order``; -1 if the nursery leaves it out."""
        families, nurseries = len(self.needs), len(self.seats)
        block = max(min(TABLE_CELLS // max(families, 1), nurseries), 1)
        table, slot = np.full(block * families, -1), np.empty(len(self.listed), np.int64)
        # NumPy sorts small whole numbers in linear time.
        blocks = (self.listed // block).astype(np.min_scalar_type(nurseries))
        grouped = np.argsort(blocks, kind="stable")
        bounds = offsets(np.bincount(blocks, minlength=-(-nurseries // block)))
        cells = self.listed % block * families + self.applicant
        for number, first in enumerate(range(0, nurseries, block)):
            starts = self.order_starts[first : first + block + 1]
            rows = np.repeat(np.arange(len(starts) - 1) * families, np.diff(starts))
            table[rows + self.order[starts[0] : starts[-1]]] = np.arange(starts[0], starts[-1])
            applications = grouped[bounds[number] : bounds[number + 1]]
            slot[applications] = table[cells[applications]]
        # What an earlier block left in the table lies before this nursery's order.
        return np.where(slot >= self.order_starts[self.listed], slot, -1)

    @cached_property
    def needs_are_alike(self) -> bool:
        """Whether all need one seat on the same days, as in the textbook's problem."""
        return bool((self.needs == self.needs[:1]).all() and self.needs.max(initial=1) == 1)

    @cached_property
    def queue(self) -> Ints:
        """The acceptable applications, by nursery and then by priority."""
        acceptable = np.flatnonzero(self.slot >= 0)
        return acceptable[np.argsort(self.slot[acceptable])]

    @cached_property
    def queue_starts(self) -> Ints:
        return np.searchsorted(self.listed[self.queue], np.arange(len(self.seats) + 1))

    def with_priority(self, priority: Floats) -> "Market":
        """The same lists, under other scores for every family and nursery."""
        return replace(self, order=_orders(priority))

    def nursery_of(self, granted: Ints) -> Ints:
        """From each family's granted application to its nursery."""
        return np.append(self.listed, UNMATCHED)[granted]


def first_mentions(family: Ints, nursery: Ints, families: int) -> tuple[Ints, Ints]:
    """``starts`` and ``listed`` from entries in order of family and rank, without repeats."""
    pairs = nursery * families + family
    repeats = not np.diff(np.sort(pairs)).all()
    keep = np.sort(np.unique(pairs, return_index=True)[1]) if repeats else slice(None)
    return offsets(np.bincount(family[keep], minlength=families)), nursery[keep]


def _orders(priority: Floats) -> Ints:
    return np.argsort(-np.ascontiguousarray(priority.T), axis=1).ravel().astype(np.int32)


def from_scores(utility: Floats, priority: Floats, needs: Ints, seats: Ints) -> Market:
    """From two families-by-nurseries matrices with no ties. Families list what is above 0."""
    families, nurseries = utility.shape
    lengths = (utility > 0).sum(axis=1)
    listed = np.argsort(-utility, axis=1)[np.arange(nurseries) < lengths[:, None]]
    return Market(
        offsets(lengths), listed, np.arange(nurseries + 1) * families, _orders(priority),
        np.ascontiguousarray(needs, np.int64), np.ascontiguousarray(seats, np.int64),
    )  # fmt: skip
