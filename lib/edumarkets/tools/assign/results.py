"""The tables that an office sends out: offers with reasons, rolls, waiting lists and cut-offs."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from edumarkets.matching.outcome import SINGLY, Outcome
from edumarkets.numerics.arrays import Ints
from edumarkets.tools.assign.admissions import Admissions
from edumarkets.tools.assign.office import EVERY_DAY

NO_ROOM = "has no room for your child's age"
ANY_ROOM = "The office has no age for your child, and must confirm the room."


class Results:
    def __init__(self, admissions: Admissions, outcome: Outcome) -> None:
        self.admissions, self.outcome, self.office = admissions, outcome, admissions.office
        self.market, self.granted = outcome.audit.market, outcome.audit.granted

    def _who(self, child: Ints) -> dict[str, np.ndarray]:
        children = self.office.children
        return {
            name: children[name].to_numpy(object)[child]
            for name in ("family", "child")
            if name in children
        }

    def _where(self, room: Ints) -> dict[str, np.ndarray]:
        rooms = self.office.rooms
        columns = {"nursery": rooms["name"]}
        if rooms["room"].notna().any():
            columns["room"] = rooms["room"]
        if "site" in self.office.sheets["nurseries"].typed:
            columns["part of"] = rooms["site_name"]
        return {
            name: np.append(ids.to_numpy(object), [None])[room] for name, ids in columns.items()
        }

    @cached_property
    def offers(self) -> pd.DataFrame:
        who, where = self._who(np.arange(len(self.granted))), self._where(self.outcome.place)
        first = {
            "family": who.pop("family"),
            "nursery": where.pop("nursery"),
            "rank": pd.array(self.outcome.rank, "Int64"),
            "ticket": self.admissions.tickets,
            "reason": self._reasons(),
        }
        offers = pd.DataFrame(first | who | where)
        if "previous" in self.office.sheets:
            offers["answer"] = self.office.children["declined"].map({True: "declined"})
        return offers

    def _reasons(self) -> np.ndarray:
        """Each is made of the family's own choices and position, and of nothing else."""
        children, place = self.office.children, self.outcome.place
        names = np.array([str(name) for name in self.office.rooms["name"]] + [""], object)[place]
        rank = np.nan_to_num(self.outcome.rank).astype(int).astype(str).astype(object)
        has_list = np.isin(children.index, self.office.choices["child"])
        openings = {
            "You declined the offer, and have left this round.": children["declined"] & (place < 0),
            "You keep your present seat at {0}.": (place >= 0) & (place == children["present"]),
            "Your offer at {0} stands.": (place >= 0) & (place == children["held"]),
            "You are offered a place at {0}, your first choice.": rank == "1",
            "You are offered a place at {0}, your choice {1}.": place >= 0,
            "We cannot offer you a place in this round.": has_list,
            "You listed no nursery.": ~has_list,
        }
        texts = np.array(list(openings), object)[np.argmax(list(openings.values()), axis=0)]
        said = np.array(list(map(str.format, texts, names, rank)), object) + self._missed()
        said[self.outcome.singly] += f" {SINGLY}"
        said[self.outcome.terms.household >= 0] += " Siblings are placed together."
        rooms = self.office.rooms
        several = np.append(rooms["nursery"].duplicated(keep=False), False)[place]
        said[several & children["age"].isna() & children["label"].isna()] += f" {ANY_ROOM}"
        return said

    def _missed(self) -> np.ndarray:
        """For each child, a sentence on each choice above the one that it got."""
        office, market, outcome = self.office, self.market, self.outcome
        missed, phrases = outcome.refusals(office.days * outcome.terms.periods)
        waiting, position = outcome.waiting
        line = np.zeros(len(market.listed), int)
        line[waiting] = position
        refusals = pd.DataFrame(
            {"child": market.applicant[missed], "rank": outcome.terms.rank[missed]}
        ).assign(phrase=phrases, line=line[missed])
        refusals = refusals.sort_values("line").drop_duplicates(["child", "rank"])
        got = np.append(outcome.terms.rank, np.inf)[self.granted]
        got[office.children["declined"]] = 0
        above = office.choices[office.choices["rank"] < got[office.choices["child"]]]
        above = above.merge(refusals, how="left", on=["child", "rank"])
        names = office.rooms.drop_duplicates("nursery")["name"].astype(str).to_numpy()
        when = " from your start date" * (outcome.terms.periods > 1)
        wording = {
            phrase: phrase.replace(" with families", f"{when} with families").replace(
                f" on {EVERY_DAY}", ""
            )
            for phrase in set(phrases)
        }
        sentences = [
            f" {name} (choice {rank}) {wording.get(phrase, NO_ROOM)}"
            + (f"; you are number {line:.0f} on its waiting list." if line > 0 else ".")
            for name, rank, phrase, line in zip(
                names[above["nursery"]], above["rank"], above["phrase"], above["line"], strict=True
            )
        ]
        bounds = np.searchsorted(above["child"], np.arange(len(got) + 1)).tolist()
        return np.array(["".join(sentences[a:b]) for a, b in pairwise(bounds)], object)

    @cached_property
    def _merit(self) -> pd.DataFrame:
        """By application: what its place in the line rests on. A held seat has no points."""
        admissions, market, criteria = self.admissions, self.market, self.office.criteria
        child, room, choice = (admissions.wishes[n].to_numpy() for n in ("child", "room", "choice"))
        merit = pd.DataFrame(index=child * len(market.seats) + room)
        if criteria.priority:
            merit["priority"] = criteria.priority.values[
                choice if criteria.priority.by_choice else child
            ]
        merit["points"] = admissions.points(child, room, choice)
        merit = merit.replace(np.inf, np.nan).reindex(
            market.applicant * len(market.seats) + market.listed
        )
        return merit.reset_index(drop=True).assign(ticket=admissions.tickets[market.applicant])

    def _lines(self, applications: Ints, **more: np.ndarray) -> pd.DataFrame:
        market, days = self.market, np.array(self.office.days)
        child = market.applicant[applications]
        table = pd.DataFrame(self._where(market.listed[applications]) | more | self._who(child))
        table["rank"] = np.where(self.outcome.own, self.outcome.terms.rank, np.nan)[applications]
        if len(days) > 1:
            weeks, week = np.unique(self.office.needs, axis=0, return_inverse=True)
            table["days"] = np.array([", ".join(days[one > 0]) for one in weeks])[week[child]]
        return table.join(self._merit.iloc[applications].reset_index(drop=True))

    @cached_property
    def _admitted(self) -> Ints:
        queue = self.market.queue
        return queue[self.granted[self.market.applicant[queue]] == queue]

    def rolls(self) -> pd.DataFrame:
        return self._lines(self._admitted)

    def waiting_lists(self) -> pd.DataFrame:
        waiting, position = self.outcome.waiting
        return self._lines(waiting, position=position)

    def cut_offs(self) -> pd.DataFrame:
        """By room: its seats, and the last newcomer admitted from each group where some wait."""
        market, office, terms = self.market, self.office, self.outcome.terms
        rooms = np.arange(len(market.seats))
        table = pd.DataFrame(self._where(rooms))
        left = (market.seats - self.outcome.audit.used)[:, -len(office.days) :]
        table["free seats"] = office.seats[:, -1].max(axis=1)
        table["applications"] = np.bincount(market.listed[self.outcome.own], minlength=len(rooms))
        table["placed"] = np.bincount(market.listed[self._admitted], minlength=len(rooms))
        table["waiting"] = np.bincount(market.listed[self.outcome.waiting[0]], minlength=len(rooms))
        for day, seats in zip(office.days, left.T, strict=True):
            table["seats left" if day == EVERY_DAY else f"left on {day}"] = seats
        new = self._admitted[
            terms.held[market.applicant[self._admitted]] != market.listed[self._admitted]
        ]
        group = terms.group[market.applicant[new]]
        group = np.where(
            np.pad(terms.reserves, [(0, 0), (0, 1)])[market.listed[new], group], group, -1
        )
        for number, name in [(-1, ""), *enumerate(office.reserves)]:
            if name:
                table[f"reserved: {name}"] = office.reserves[name]
            among = new[group == number]
            last = self._merit.iloc[among].set_axis(market.listed[among])
            last = last[~last.index.duplicated(keep="last")].reindex(rooms)
            last = last.where(table["waiting"] > 0, axis=0)
            table = table.join(last.add_prefix("cut-off ").add_suffix(f": {name}" if name else ""))
        return table
