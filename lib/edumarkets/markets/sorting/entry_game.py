"""One year of the game between would-be founders, a regulator, schools and households."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from edumarkets.markets.sorting.equilibrium import TOLERANCE, Households, Schools, Sorting, sort
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.parallel import parallel_map

CHUNK = 25
SCHOOL_MEANS = ("open", "shut", "closed", "pupils", "pass_rate", "surprise", "productivity")


@dataclass(frozen=True)
class Entry:
    """The E entry points, and what a founder may turn out to be.

    Attributes
    ----------
    schools
        A school of quality zero at each point.
    applies, approved
        The chance of an application there, and of its approval (E).
    quality, productivity
        Past entrants', of whom each new one resembles one.
    shocks
        Demand shocks, of which an entrant draws one for each market.
    """

    schools: Schools
    applies: Floats
    approved: Floats
    quality: Floats
    productivity: Floats
    shocks: Floats


@dataclass(frozen=True)
class Moves:
    """The C incumbents in ``rows`` that may move, and their ``chances`` (C, sites) of each site.

    ``schools`` holds each of them at each site, and ``home`` the site where each now is.
    """

    rows: Ints
    home: Ints
    chances: Floats
    schools: Schools


@dataclass(frozen=True)
class Tests:
    """Pass rates, and the closings that follow. Arrays list incumbents and then entry points.

    Attributes
    ----------
    log_odds
        The log odds of passing, apart from peers; missing for a school that takes no test.
    peers
        What each element of composition adds to them.
    shocks
        Demand shocks, of which an entrant draws one.
    closing
        The log odds of being closed at a pass rate of zero; minus infinity if exempt.
    per_point
        What a percentage point of passes adds to those.
    """

    log_odds: Floats
    peers: Floats
    shocks: Floats
    closing: Floats
    per_point: float


@dataclass(frozen=True)
class Round:
    """How one year went. Arrays list the incumbents and then the entrants.

    ``rows`` places them among incumbents and entry points, ``founders`` gives the past entrant
    that each new one resembles, and ``sites`` where each of the possible movers now is.
    """

    sorting: Sorting
    rows: Ints
    founders: Ints
    sites: Ints
    shut: Bools
    pass_rate: Floats
    closing_chance: Floats


@dataclass(frozen=True)
class Means:
    """Means over rounds, with all households' expected utility in each as ``totals``.

    ``households`` holds their utility, their pass rate, and each value that they were asked to
    expect. ``schools`` holds `SCHOOL_MEANS`, of which the last three are multiplied by pupils.
    """

    households: Floats
    schools: Floats
    totals: Floats


@dataclass(frozen=True)
class Game:
    """An incumbent shuts before the year if it expects fewer pupils than its ``floor``."""

    households: Households
    incumbents: Schools
    entry: Entry
    moves: Moves
    tests: Tests
    floor: Floats
    band: float
    tolerance: float = TOLERANCE

    def play(self, rng: np.random.Generator) -> Round:
        """Every entry point gets its draws, taken or not, so policies share their luck."""
        entry, moves, tests, old = self.entry, self.moves, self.tests, len(self.floor)
        points, markets = len(entry.applies), int(self.households.market.max()) + 1

        # Founders apply, and the regulator approves some on the profit that it expects.
        applies, approved = rng.random((2, points))
        new = np.flatnonzero((applies < entry.applies) & (approved < entry.approved))
        founders = rng.integers(len(entry.quality), size=points)[new]
        shocks = entry.shocks[rng.integers(len(entry.shocks), size=(points, markets))[new]]
        luck = tests.shocks[rng.integers(len(tests.shocks), size=points)[new]]
        schools = self.incumbents.join(entry.schools.take(new))
        schools.level[old:] += entry.quality[founders]
        schools.pull[old:] *= np.exp(shocks)[:, self.households.market]

        # Buildings come free, and some incumbents move.
        sites = moves.chances.shape[1]
        passed = moves.chances.cumsum(axis=1) < rng.random(len(moves.rows))[:, None]
        site = passed.sum(axis=1).clip(max=sites - 1)
        movers = np.flatnonzero((site != moves.home) & np.isfinite(schools.level[moves.rows]))
        moved, rows = moves.schools.take(movers * sites + site[movers]), moves.rows[movers]
        schools.pull[rows], schools.level[rows] = moved.pull, moved.level
        schools.spans[rows] = moved.spans

        # Schools that foresee too few pupils shut, and households choose among the rest.
        sorting = sort(self.households, schools, self.band, tolerance=self.tolerance)
        shut = sorting.enrolment < np.append(self.floor, np.zeros(len(new)))
        if shut.any():
            schools.level[shut] = -np.inf
            sorting = sort(self.households, schools, self.band, tolerance=self.tolerance)

        # Pupils are tested, and the regulator closes some schools at the year's end.
        rows = np.append(np.arange(old), old + new)
        log_odds = tests.log_odds[rows] + sorting.beliefs @ tests.peers
        log_odds[old:] += entry.productivity[founders] + luck
        rate = 100 * special.expit(log_odds)
        closing = np.nan_to_num(special.expit(tests.closing[rows] + tests.per_point * rate))
        return Round(sorting, rows, founders, site, shut, rate, closing * ~shut)

    def average(self, values: Floats, streams: Sequence[np.random.Generator]) -> Means:
        """A round for each stream. ``values`` (M, schools) are traits for households to expect."""

        def some(chunk: Sequence[np.random.Generator]) -> tuple[Floats, Floats, list[float]]:
            rounds = (self._tally(self.play(rng), values) for rng in chunk)
            people, schools = zip(*rounds, strict=True)
            totals = [self.households.count @ part[0] for part in people]
            return np.sum(people, axis=0), np.sum(schools, axis=0), totals

        chunks = [streams[first : first + CHUNK] for first in range(0, len(streams), CHUNK)]
        people, schools, totals = zip(*parallel_map(some, chunks, local=True), strict=True)
        by_household, by_school = (
            np.sum(sums, axis=0) / len(streams) for sums in (people, schools)
        )
        return Means(by_household, by_school, np.concatenate(totals))

    def _tally(self, played: Round, values: Floats) -> tuple[Floats, Floats]:
        found, pupils, old = played.sorting, played.sorting.enrolment, len(self.floor)
        tested, rate = np.isfinite(played.pass_rate), np.nan_to_num(played.pass_rate)
        takes, passes, *others = found.expected(np.vstack([tested, rate, values[:, played.rows]]))
        index = np.divide(passes, takes, out=np.full(len(takes), np.nan), where=takes > 0)
        there = np.isfinite(found.schools.level)
        drawn = np.full((2, len(pupils)), np.nan)
        drawn[:, old:] = np.array([self.entry.quality, self.entry.productivity])[:, played.founders]
        schools = np.zeros((len(SCHOOL_MEANS), values.shape[1]))
        counts = [there, played.shut, played.closing_chance * there, pupils]
        schools[:, played.rows] = [*counts, played.pass_rate * pupils, *(drawn * pupils)]
        return np.array([found.log_sum, index, *others]), schools
