"""Sorting across schools when households care about their peers.

Households choose by logit, on beliefs about each school's composition. In equilibrium their
choices bear the beliefs out. Peers enter utility by kind of household and school alone, so the
rest of utility is exponentiated once, and a step of the iteration is two passes over it.

Axes are school J, household I, kind of household K and trait T.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from edumarkets.errors import InputError, IterationLimitError, NotFiniteError, in_range
from edumarkets.markets.sorting.kernels import WINDOW, Demand, State, Supply, add_weighted, settle
from edumarkets.numerics import fixed_point
from edumarkets.numerics.arrays import Bools, Floats, Ints

TOLERANCE, MOST_STEPS = 1e-5, 20_000


@dataclass(frozen=True)
class Households:
    """Rows sorted by ``kind``, and for speed by ``market`` within it.

    Attributes
    ----------
    count
        How many households each row stands for (I).
    kind, market
        Codes from zero (I).
    traits
        What each kind adds to a school's composition (K, T).
    peers
        Each kind's utility from each element of that composition (K, T).
    outside
        The exponentiated utility of attending no school; zero if all must attend.
    """

    count: Floats
    kind: Ints
    market: Ints
    traits: Floats
    peers: Floats
    outside: float = 1.0

    def __post_init__(self) -> None:
        if (np.diff(self.kind) < 0).any():
            raise InputError("Households must be sorted by their kind.")

    @property
    def slices(self) -> list[slice]:
        ends = np.searchsorted(self.kind, np.arange(len(self.traits) + 1)).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(self.traits))]


@dataclass(frozen=True)
class Schools:
    """Utility apart from peers is ``level`` (J) plus the log of ``pull`` (J, I).

    ``spans`` (J, K, 2) bounds the rows of each kind that can choose a school, and ``start``
    (J, T) holds the first beliefs. A level of minus infinity closes a school.
    """

    pull: Floats
    level: Floats
    spans: Ints
    start: Floats

    @classmethod
    def of(cls, households: Households, utility: Floats, start: Floats) -> "Schools":
        """From utilities (J, I), with minus infinity where a school is unavailable."""
        level = utility.max(axis=1, initial=-1e300)
        pull = np.exp(utility - level[:, None])
        pull[pull < 1e-30] = 0.0  # Subnormal numbers are slow.
        spans = np.zeros((len(pull), len(households.traits), 2), dtype=np.uint64)
        for kind, rows in enumerate(households.slices):
            if (able := pull[:, rows] > 0).size:
                ends = [rows.start + able.argmax(axis=1), rows.stop - able[:, ::-1].argmax(axis=1)]
                spans[:, kind] = np.column_stack(ends) * able.any(axis=1)[:, None]
        return cls(
            pull.astype(np.float32, order="C"), level, spans, np.array(start, float, order="C")
        )

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, rows: Ints | Bools) -> "Schools":
        return Schools(*(array[rows] for array in self._arrays()))

    def join(self, others: "Schools") -> "Schools":
        return Schools(*map(np.concatenate, zip(self._arrays(), others._arrays(), strict=True)))


@dataclass(frozen=True)
class Sorting:
    """Choices at some ``beliefs``. ``flows`` (J, K) counts the pupils of each kind.

    ``circled`` is the number of schools whose beliefs went round a cycle, and were held still.
    """

    households: Households
    schools: Schools
    beliefs: Floats
    flows: Floats
    appeal: Floats
    total: Floats
    steps: int
    circled: int

    @property
    def enrolment(self) -> Floats:
        return self.flows.sum(axis=1)

    @property
    def composition(self) -> Floats:
        """What the choices make of each school. An empty one keeps its beliefs."""
        size = self.enrolment[:, None]
        mix = self.flows @ self.households.traits
        return np.divide(mix, size, out=self.beliefs.copy(), where=size > 0)

    @property
    def log_sum(self) -> Floats:
        """Each household's expected utility."""
        return np.log(self.total)

    def probabilities(self) -> Floats:
        return self.schools.pull * self.appeal[:, self.households.kind] / self.total

    def expected(self, values: Floats) -> Floats:
        """Σ P·value over schools for each household (M, I), from M rows of ``values`` (M, J)."""
        schools = self.schools
        sums = np.zeros((len(values), len(self.total)))
        add_weighted(schools.pull, schools.spans, self.appeal, values.astype(float, "C"), sums)
        return sums / self.total


def sort(
    households: Households,
    schools: Schools,
    band: float = 1.0,
    *,
    beliefs: Floats | None = None,
    outside: Floats | None = None,
    tolerance: float = TOLERANCE,
    lazy: bool = True,
) -> Sorting:
    """Replace beliefs by the composition that they lead to, until they stop changing.

    Beliefs stay within ``band`` of the schools' ``start``: with zero nothing moves, and with one
    nothing binds. The iteration begins at ``beliefs``, by default that start, and where there are
    several equilibria that decides which is found. ``outside`` is each household's exponentiated
    utility from no school, if they differ in that.

    The last digits take most of the steps, and concern few schools. If ``lazy``, the others are
    then updated at every eighth step only, and those few leap ahead along their path. The test for
    convergence always covers them all.

    The iteration need not converge: two schools can take a group from each other in turn for ever.
    If beliefs circle, steps are halved. If they circle still, the school that does so most is held
    at its mean, as the band would hold it, and the others settle round it.
    """
    in_range("band", band, 0, 1)
    if outside is None:
        outside = np.full(len(households.count), households.outside)
    people = households.count, households.traits, households.peers, outside
    demand = Demand(*(np.array(part, float, order="C") for part in people))  # One compiled type.
    limits = schools.start - band, schools.start + band
    supply = Supply(schools.pull, schools.level, schools.spans, *limits)
    first = schools.start if beliefs is None else beliefs
    state = State.at(np.array(first, float, order="C"), demand)
    steps = _iterate(supply, demand, state, tolerance, lazy)
    if not np.isfinite(state.total).all():
        raise NotFiniteError("Utilities in the sorting model are not finite. Check their units.")
    found = state.beliefs, state.flows, state.appeal, state.total
    return Sorting(households, schools, *found, steps, int((~state.free).sum()))


def _iterate(supply: Supply, demand: Demand, state: State, tolerance: float, lazy: bool) -> int:
    """Step until beliefs settle, and look for cycles after each window. Returns the steps taken."""
    length = 1.0
    for done in range(0, MOST_STEPS, WINDOW):
        before = state.beliefs.copy()
        leap = lazy and not done  # A leap that overshoots would look like a cycle.
        if step := settle(supply, demand, state, length, tolerance, lazy, leap):
            return done + step
        wasted = state.travelled - 2 * np.abs(state.beliefs - before).sum(axis=1)
        # In the first window, schools that turn back are only finding their way.
        if done and wasted.max() > 10 * tolerance:
            if length < 1:
                worst = wasted.argmax()
                state.free[worst], state.beliefs[worst] = False, state.summed[worst] / WINDOW
            length = 0.5
        state.summed[:], state.travelled[:] = 0.0, 0.0
    raise IterationLimitError(
        f"Beliefs about peers were still moving after {MOST_STEPS:,} steps. Narrow the band."
    )


def spectral_radius(households: Households, schools: Schools) -> float:
    """How much one step magnifies an error in the starting beliefs. Above one they are unstable."""

    def image(beliefs: Floats) -> Floats:
        found = sort(households, replace(schools, start=beliefs), 0.0)
        return found.composition * (found.enrolment > 0)[:, None]  # Nobody minds an empty school.

    return fixed_point.spectral_radius(image, schools.start)
