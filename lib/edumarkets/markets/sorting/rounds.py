"""Simulated years of regulated entry: from frames to the game's arrays, and back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, listed, one_of, public
from edumarkets.inference.results import Summarised, Summary
from edumarkets.markets.sorting.city import SortingEquilibrium
from edumarkets.markets.sorting.entry_game import SCHOOL_MEANS, Entry, Game, Means, Moves, Tests
from edumarkets.markets.sorting.equilibrium import Schools
from edumarkets.markets.sorting.population import column, complete
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.tables.ids import encode, locate, positions


@dataclass(frozen=True)
class Review:
    """A test at the year's end, after which the regulator closes some schools.

    Parameters
    ----------
    log_odds
        By school and candidate, the log odds of passing apart from peers. Others take no test.
    peers
        What each share ``peer_<group>`` adds to them.
    closing
        By school and candidate, the log odds of being closed if nobody passes. Others are exempt.
    per_point
        What a percentage point of passes adds to those.
    productivity
        What an entrant adds to its log odds of passing: one value for each of the ``surprises``.
    shocks
        Further luck in the test, of which an entrant draws one.
    """

    log_odds: pd.Series
    peers: Mapping[str, float] | None = None
    closing: pd.Series | None = None
    per_point: float = 0.0
    productivity: Sequence[float] | Floats | None = None
    shocks: Sequence[float] | Floats = (0.0,)


@dataclass(frozen=True)
class Candidates:
    """The schools that might open: see `regulated_entry`."""

    frame: pd.DataFrame
    ids: pd.Index
    quality: Any
    surprises: Floats
    shocks: Floats

    def arrays(self, city: SortingEquilibrium, quality: Any) -> Schools:
        people = city.population
        if (both := positions(self.ids, city.ids) >= 0).any():
            raise InputError(f"{listed(self.ids[both])} is both a school and a candidate.")
        if quality is None and city.means.any():
            raise InputError(
                "The city's schools have a quality. Give candidates' too, in quality=."
            )
        if city.band < 1 and people.peers[0] not in self.frame:
            raise InputError(f"Under a band, candidates need a first {listed(people.peers)}.")
        return people.schools(self.frame, people.quality(self.frame, self.ids, quality), self.ids)


@dataclass(frozen=True, repr=False)
class EntryOutcome(Summarised):
    """Means over simulated years.

    Attributes
    ----------
    schools
        Incumbents and then ``new`` candidates: the chance of being ``open``, of having ``shut`` for
        want of pupils and of being ``closed`` after the test; expected ``pupils``; and their mean
        ``pass_rate``, and an entrant's ``surprise`` and ``productivity``.
    households
        Expected ``utility``, the ``pass_rate`` of the tested schools that they might attend, and
        each column asked for.
    totals
        All households' utility in each round.
    """

    schools: pd.DataFrame
    households: pd.DataFrame
    totals: Floats

    def tidy(self) -> pd.DataFrame:
        return self.schools.reset_index()

    @property
    def summary(self) -> Summary:
        error = self.totals.std() / np.sqrt(max(len(self.totals) - 1, 1))
        facts = {"Rounds": f"{len(self.totals):,}"}
        facts["Total utility"] = f"{self.totals.mean():,.1f} (simulation error {error:.2g})"
        sums = self.schools.groupby("new")[["open", "shut", "closed", "pupils"]].sum()
        table = sums.rename({False: "Incumbents", True: "Entrants"}).rename_axis(None)
        return Summary("A year of regulated entry", facts, table)


@dataclass(frozen=True, repr=False)
class Stage:
    """A city, its candidates, and all that a policy leaves alone: see `RegulatedEntry.stage`."""

    city: SortingEquilibrium
    candidates: Candidates
    quality: Any
    chances: Callable[[float, float, float], pd.DataFrame]
    moves: pd.DataFrame | None
    review: Review | None
    report: Sequence[str]

    @public
    def simulate(
        self,
        rounds: int = 200,
        *,
        funding: float = 1.0,
        applications: float = 1.0,
        standard: float = 0.0,
        floor: pd.Series | None = None,
        seed: int | tuple[int, str] = 0,
    ) -> EntryOutcome:
        """As `RegulatedEntry.simulate`. An incumbent shuts if it expects fewer pupils than its
        ``floor``, a Series by school. A name beside the ``seed`` picks another stream of luck."""
        in_range("rounds", rounds, 1, whole=True)
        applies, approved = self.chances(funding, applications, standard).to_numpy()[self._order].T
        entry = replace(self._game.entry, applies=applies, approved=approved)
        game = replace(self._game, entry=entry, floor=_by_school(floor, self.city.ids, 0.0))
        stream = seed if isinstance(seed, tuple) else (seed, "regulated entry")
        streams = [generator(*stream, number) for number in range(rounds)]
        return self._outcome(game.average(self._values(), streams))

    @cached_property
    def _order(self) -> Ints:
        """Candidates take their draws in the order of their ids."""
        return encode(self.candidates.ids)[0].argsort()

    @cached_property
    def _ids(self) -> pd.Index:
        """Incumbents and then candidates, as the game lists them."""
        return self.city.ids.append(self.candidates.ids[self._order])

    @cached_property
    def _game(self) -> Game:
        """The game before a policy lets anyone in."""
        city, new, nobody = self.city, self.candidates, np.zeros(len(self._order))
        review = self.review or Review(pd.Series(dtype=float))
        productivity = 0 * new.surprises if review.productivity is None else review.productivity
        if len(productivity) != len(new.surprises):
            raise InputError("A review's productivity needs one value for each of the surprises.")
        entry = Entry(
            new.arrays(city, self.quality).take(self._order),
            applies=nobody,
            approved=nobody,
            quality=new.surprises,
            productivity=np.asarray(productivity, dtype=float),
            shocks=new.shocks,
        )
        rules = self._moves(), self._tests(review), np.zeros(len(city.ids))
        return Game(city.population.arrays, city.arrays, entry, *rules, city.band, city.tolerance)

    def _values(self) -> Floats:
        old, new = self.city.frame, self.candidates.frame.iloc[self._order]
        values = np.zeros((len(self.report), len(self._ids)))
        for row, name in zip(values, self.report, strict=True):
            row[:] = np.append(column(old, name, "schools"), column(new, name, "candidates"))
        return values

    def _outcome(self, means: Means) -> EntryOutcome:
        old, weighted = len(self.city.ids), list(SCHOOL_MEANS[-3:])
        schools = pd.DataFrame(means.schools.T, self._ids, SCHOOL_MEANS)
        schools[weighted] = schools[weighted].div(schools["pupils"], axis=0)
        schools.insert(0, "new", np.arange(len(schools)) >= old)
        as_given = np.append(np.arange(old), old + self._order.argsort())
        columns = dict(zip(["utility", "pass_rate", *self.report], means.households, strict=True))
        households = self.city.population.label(columns)
        return EntryOutcome(schools.iloc[as_given], households, means.totals)

    def _tests(self, review: Review) -> Tests:
        in_range("per_point", review.per_point)
        names = self.city.population.peers
        given = dict({} if review.peers is None else review.peers)
        peers = {one_of("share", name, names): value for name, value in given.items()}
        return Tests(
            log_odds=_by_school(review.log_odds, self._ids, np.nan),
            peers=np.array([peers.get(name, 0.0) for name in names]),
            shocks=np.asarray(review.shocks, dtype=float),
            closing=_by_school(review.closing, self._ids, -np.inf),
            per_point=review.per_point,
        )

    def _moves(self) -> Moves:
        """Each mover's places in the order given, and then a last one, which is to stay."""
        city, moves, none = self.city, self.moves, np.zeros(0, int)
        if moves is None:
            return Moves(none, none, np.zeros((0, 1)), city.arrays.take(none))
        if city.population.reach.miles is not None:
            raise InputError("Moves need distances by lat and lon, and not from a table of miles.")
        name = str(city.ids.name)
        given = complete(moves, [name, "chance"], "moves")
        mover, ids = given.ids(name)
        rows = locate(ids, city.ids, "school", "the city's schools")
        place = pd.Series(mover).groupby(mover).cumcount().to_numpy()
        chances, source = np.zeros((2, len(rows), place.max() + 2))
        chances[mover, place], source[mover, place] = given.numbers("chance"), range(len(moves))
        chances[:, -1] = 1 - chances.sum(axis=1)
        if (chances < -1e-9).any():
            raise InputError(
                "A school's chances of moving must be at least 0, and sum to at most 1."
            )
        changed = {
            one_of("column of the schools", own, city.frame): moves[own].to_numpy()
            for own in moves.columns.difference([name, "chance"])
        }
        moved = city.frame.iloc[rows[mover]].assign(**changed)
        schools = city.population.schools(moved, city.means[rows[mover]])
        stay = np.full(len(rows), chances.shape[1] - 1)
        return Moves(rows, stay, chances, schools.take(source.ravel().astype(int)))


def _by_school(values: pd.Series | None, ids: pd.Index, default: float) -> Floats:
    found = np.full(len(ids), default)
    if values is not None:
        known = pd.Series(values, dtype=float).dropna()
        found[locate(known.index, ids, "school", "the schools and candidates")] = known
    return found
