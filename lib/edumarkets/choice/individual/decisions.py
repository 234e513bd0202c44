"""A chooser's decisions: one for a choice, and one for each rank of a list."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edumarkets.choice.individual.kernels import spread
from edumarkets.numerics.arrays import Bools, Floats, Ints, offsets


@dataclass(frozen=True)
class Decisions:
    """Options sorted by decision, of which decision d has those from ``starts[d]``.

    Attributes
    ----------
    row
        Each option's row in the data, or -1 for the outside option. None if they are the rows.
    taken, people
        The options that were taken, and by how many.
    owner
        Each decision's chooser.
    """

    row: Ints | None
    starts: Ints
    taken: Ints
    people: Floats
    owner: Ints

    @property
    def rows(self) -> Ints:
        return np.arange(self.starts[-1]) if self.row is None else self.row

    @cached_property
    def takers(self) -> Ints:
        """The decision in which each taken option was taken."""
        return np.searchsorted(self.starts, self.taken, "right") - 1

    def gather(self, column: np.ndarray, outside: float = 0) -> np.ndarray:
        """A column of the data, for each option."""
        return column if self.row is None else np.append(column, outside)[self.row]

    def where(self, keep: Bools) -> "Decisions":
        """Only some options, and only the decisions in which one of them was taken."""
        active = np.zeros(len(self.owner), dtype=bool)
        active[self.takers[keep[self.taken]]] = True
        keep = keep & spread(active, self.starts)  # type: ignore[arg-type, operator]
        before, still = offsets(keep), keep[self.taken]  # type: ignore[arg-type]
        starts = before[np.append(self.starts[:-1][active], self.starts[-1])]
        taken = before[self.taken[still]]
        return Decisions(self.rows[keep], starts, taken, self.people[still], self.owner[active])

    def active(self) -> "Decisions":
        """Without the decisions in which nobody took anything."""
        if np.bincount(self.takers, minlength=len(self.owner)).all():
            return self
        return self.where(np.ones(self.starts[-1], dtype=bool))

    def with_outside(self, elsewhere: Floats) -> "Decisions":
        """Add to each decision an outside option, which ``elsewhere`` people took."""
        starts, left = self.starts + np.arange(len(self.starts)), np.flatnonzero(elsewhere)
        taken = np.append(self.taken + self.takers, starts[left + 1] - 1)
        order = np.argsort(taken)
        return replace(
            self,
            row=np.insert(self.rows, self.starts[1:], -1),
            starts=starts,
            taken=taken[order],
            people=np.append(self.people, elsewhere[left])[order],
        )
