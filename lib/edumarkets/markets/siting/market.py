"""Who enrols where, once some candidates have opened and seats bind.

A family's chance of site j is proportional to exp(utility) times the site's availability. That is 1
where there is room. At a full site it falls until enrolment equals seats, so those who are turned
away choose again among the rest. Everything is worked out for each draw of unobserved quality.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.fixed_point import fixed_point

TOLERANCE, KEPT_STATES = 1e-8, 32


@dataclass(frozen=True)
class Sites:
    """``appeal`` is exp(utility), sites by areas, against an outside option of 1.

    ``counted`` is the part of each site's enrolment that the planner values.
    """

    appeal: sparse.csr_array
    seats: Floats
    counted: Floats

    def __len__(self) -> int:
        return len(self.seats)

    def take(self, rows: Ints) -> "Sites":
        return Sites(self.appeal[rows], self.seats[rows], self.counted[rows])


@dataclass(frozen=True)
class Group:
    """Open sites. ``pull`` is sites by draws: exp(unobserved quality) times availability."""

    sites: Sites
    pull: Floats

    def spread(self, values: Floats | float = 1.0) -> Floats:
        """Each area's sum of the sites' appeal times ``values``."""
        return self.sites.appeal.T @ (self.pull * values)

    def gather(self, values: Floats) -> Floats:
        """Each site's sum of its appeal times the areas' ``values``."""
        return self.pull * (self.sites.appeal @ values)

    def rationed(self, people_per_appeal: Floats) -> "Group":
        with np.errstate(divide="ignore", invalid="ignore"):
            room = self.sites.seats[:, None] / self.gather(people_per_appeal)
        return Group(self.sites, self.pull * np.fmin(room, 1.0))


@dataclass(frozen=True)
class State:
    """``total`` is each area's sum of appeal, and ``counted`` the valued part of it, by draw."""

    providers: Group
    opened: Group
    total: Floats
    counted: Floats

    @cached_property
    def share(self) -> Floats:
        """Each area's expected share in the care that counts."""
        return (self.counted / self.total).mean(axis=1)

    @property
    def enrolled(self) -> Floats:
        """Each area's expected share in any care."""
        return 1 - (1 / self.total).mean(axis=1)


@dataclass(frozen=True)
class Market:
    """``shocks`` is exp(unobserved quality), providers by draws.

    A candidate takes the place of the provider that it ``replaces``, or of none at -1.
    """

    people: Floats
    providers: Sites
    shocks: Floats
    candidates: Sites
    replaces: Ints
    _states: dict[tuple[int, ...], State] = field(default_factory=dict, repr=False, init=False)

    @cached_property
    def seats_bind(self) -> bool:
        return any(np.isfinite(sites.seats).any() for sites in (self.providers, self.candidates))

    @cached_property
    def before(self) -> State:
        providers, opened = self._groups([])
        unlimited = 1 + providers.spread()
        if self.seats_bind:
            return self._clear(providers, opened, unlimited)
        return State(providers, opened, unlimited, _counted(providers))

    def after(self, picks: Sequence[int]) -> State:
        """The market with these candidates open. Its ``opened`` sites are in sorted order."""
        key = tuple(sorted(picks))
        if not key:
            return self.before
        if key not in self._states:
            if len(self._states) > KEPT_STATES:
                del self._states[next(iter(self._states))]
            self._states[key] = self._open(key)
        return self._states[key]

    def enrolment(self, group: Group, state: State) -> Floats:
        return group.gather(self.people[:, None] / state.total).mean(axis=1)

    def _open(self, picks: Sequence[int]) -> State:
        providers, opened = self._groups(picks)
        if self.seats_bind:
            known = {(): self.before} | self._states
            closest = min(known, key=lambda others: len(set(others) ^ set(picks)))
            return self._clear(providers, opened, known[closest].total)
        rows = self._replaced(picks)
        gone = Group(self.providers.take(rows), self.shocks[rows])
        total = self.before.total + opened.spread() - gone.spread()
        counted = self.before.counted + _counted(opened) - _counted(gone)
        return State(providers, opened, total, counted)

    def _groups(self, picks: Sequence[int]) -> tuple[Group, Group]:
        pull = self.shocks.copy()
        pull[self._replaced(picks)] = 0
        sites = self.candidates.take(np.array(picks, dtype=int))
        return Group(self.providers, pull), Group(sites, np.ones((len(picks), pull.shape[1])))

    def _replaced(self, picks: Sequence[int]) -> Ints:
        rows = self.replaces[list(picks)]
        return rows[rows >= 0]

    def _clear(self, providers: Group, opened: Group, start: Floats) -> State:
        def rationed(log_total: Floats) -> list[Group]:
            people_per_appeal = self.people[:, None] * np.exp(-log_total)
            return [group.rationed(people_per_appeal) for group in (providers, opened)]

        def update(log_total: Floats) -> Floats:
            return np.log1p(sum(group.spread() for group in rationed(log_total)))

        name = "The sharing out of seats"
        log_total = fixed_point(update, np.log(start), tolerance=TOLERANCE, name=name).value
        old, new = rationed(log_total)
        return State(old, new, np.exp(log_total), _counted(old) + _counted(new))


def _counted(group: Group) -> Floats:
    return group.spread(group.sites.counted[:, None])
