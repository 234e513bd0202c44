"""A matching market as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints, offsets
from edumarkets.numerics.compiled import kernel

UNMATCHED = -1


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
        # NumPy sorts small whole numbers in linear time.
        grouped = np.argsort(self.listed.astype(np.min_scalar_type(len(self.seats))), kind="stable")
        bounds = np.searchsorted(self.listed[grouped], np.arange(len(self.seats) + 1))
        return _slots(
            grouped, bounds, self.applicant, self.order_starts, self.order, len(self.needs)
        )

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
    keep = np.sort(np.unique(nursery * families + family, return_index=True)[1])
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


@kernel
def _slots(
    grouped: Ints, bounds: Ints, applicant: Ints, order_starts: Ints, order: Ints, families: int
) -> Ints:
    slot, latest = np.empty(len(grouped), np.int64), np.full(families, -1)
    for j in range(len(bounds) - 1):
        # Backwards, so that a family's first mention counts.
        for k in range(order_starts[j + 1] - 1, order_starts[j] - 1, -1):
            latest[order[k]] = k
        for n in range(bounds[j], bounds[j + 1]):
            k = latest[applicant[grouped[n]]]
            slot[grouped[n]] = k if k >= order_starts[j] else -1
    return slot
