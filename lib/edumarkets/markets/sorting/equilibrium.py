"""Sorting across schools when households care about their peers.

Households choose by logit, on beliefs about each school's composition. In equilibrium their
choices bear the beliefs out. Peers enter utility by kind of household and school alone, so the
rest of utility is exponentiated once, and a step of the iteration is two passes over it.

Axes are school J, household I, kind of household K and trait T.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from edumarkets.errors import InputError, IterationLimitError, NotFiniteError, in_range
from edumarkets.markets.sorting.kernels import MOST_STEPS, settle, weighted_sums
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.parallel import parallel_map

TOLERANCE = 1e-5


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
    """

    count: Floats
    kind: Ints
    market: Ints
    traits: Floats
    peers: Floats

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
        sums = weighted_sums(schools.pull, schools.spans, self.appeal, values.astype(float))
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
    utility from no school, by default one.

    The last digits take most of the steps, and concern few schools. If ``lazy``, the others are
    then updated at every eighth step only. The test for convergence always covers them all.

    The iteration need not converge: two schools can take a group from each other in turn for ever.
    If beliefs circle, steps are halved. If they circle still, the school that does so most is held
    at its mean, as the band would hold it, and the others settle round it.
    """
    in_range("band", band, 0, 1)
    current = np.array(schools.start if beliefs is None else beliefs, float, order="C")
    flows, appeal, total, steps, circled = settle(
        *(schools.pull, schools.level, schools.spans, schools.start, current),
        *(households.count, households.traits, households.peers),
        np.ones(len(households.count)) if outside is None else outside,
        *(float(band), tolerance, lazy),
    )
    _check(steps, total)
    return Sorting(households, schools, current, flows, appeal, total, steps, circled)


def _check(steps: int, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise NotFiniteError("Utilities in the sorting model are not finite. Check their units.")
    if steps >= MOST_STEPS:
        raise IterationLimitError(
            f"Beliefs about peers were still moving after {MOST_STEPS:,} steps. Narrow the band."
        )


def spectral_radius(households: Households, schools: Schools) -> float:
    """How much one step magnifies an error in the starting beliefs. Above one they are unstable."""
    start, step = schools.start, 1e-5

    def image(beliefs: Floats) -> Floats:
        moved = Schools(schools.pull, schools.level, schools.spans, beliefs)
        return sort(households, moved, 0.0).composition

    def slope(direction: Floats) -> Floats:
        shift = step * direction.reshape(start.shape)
        return (image(start + shift) - image(start - shift)).ravel() / (2 * step)

    operator = LinearOperator((start.size, start.size), slope, dtype=float)
    first = np.linspace(1, 2, start.size)
    return float(abs(eigs(operator, 1, v0=first, tol=1e-6, return_eigenvectors=False)[0]))


def entrant_enrolment(
    households: Households,
    incumbents: Schools,
    candidates: Schools,
    qualities: tuple[Floats, Floats],
    band: float,
    resort: bool = True,
) -> Floats:
    """Each candidate's expected pupils by market, if it alone were to open.

    ``qualities`` holds nodes and weights for its unknown quality. Each node has its own
    equilibrium. Without ``resort``, incumbents keep the composition that they have without it.
    """
    markets = int(households.market.max()) + 1
    outside: Floats = np.ones(len(households.count))
    if not resort:
        outside = sort(households, incumbents, band).total
        incumbents = incumbents.take(np.arange(0))

    def some(rows: Ints) -> Floats:
        city, pupils = incumbents.join(candidates.take(rows[:1])), np.zeros((len(rows), markets))
        for n, row in enumerate(rows):
            city.pull[-1], city.spans[-1] = candidates.pull[row], candidates.spans[row]
            city.start[-1] = candidates.start[row]
            for node, weight in zip(*qualities, strict=True):
                city.level[-1] = candidates.level[row] + node
                found = sort(households, city, band, outside=outside)
                chance = city.pull[-1] * found.appeal[-1, households.kind] / found.total
                pupils[n] += weight * np.bincount(households.market, households.count * chance)
        return pupils

    count = len(candidates.level)
    chunks = np.array_split(np.arange(count), min(count, 16) if resort else 1)
    return np.vstack(parallel_map(some, chunks, local=True))
