"""A plan: its sites, what each adds, and how other plans compare."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.inference.results import Summary
from edumarkets.markets.siting.problem import Problem
from edumarkets.markets.siting.search import Planner
from edumarkets.spatial.reach import ids_of
from edumarkets.tables.ids import locate


@dataclass(frozen=True, repr=False)
class SitePlan:
    """The chosen sites. Gains are in people, or in utils if the goal is surplus."""

    problem: Problem
    planner: Planner
    picks: list[int]
    search: str

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each pick, with the whole plan in place.

        Its ``gain`` is what the plan would lose without it: its ``enrolment``, net of the losses
        of other sites that count. Picks are ranked by ``weighted_gain``, or as a greedy search
        took them.
        """
        planner, picks = self.planner, self.picks
        whole = planner.change(picks)
        added = [whole - planner.change([p for p in picks if p != pick]) for pick in picks]
        gains = np.reshape(added, (len(picks), len(whole)))
        columns = {
            "enrolment": planner.enrolment(picks),
            "gain": gains.sum(axis=1),
            "weighted_gain": gains @ planner.weights,
        }
        table = pd.DataFrame(columns, self.problem.candidates.index[picks])
        if self.search != "greedy":
            table = table.sort_values("weighted_gain", ascending=False, kind="stable")
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        return table

    @property
    def gain(self) -> float:
        """The whole plan's gain."""
        return float(self.planner.change(self.picks).sum())

    @property
    def weighted_gain(self) -> float:
        """The whole plan's gain under the welfare weights: what the search makes largest."""
        return self.planner.value(self.picks)

    @property
    def areas(self) -> pd.DataFrame:
        """Each area's share in the care that counts, and in any care, before and after."""
        market = self.planner.market
        before, after = market.before, market.after(self.picks)
        columns = {"before": before.share, "after": after.share}
        columns |= {"enrolled_before": before.enrolled, "enrolled_after": after.enrolled}
        return pd.DataFrame(columns, ids_of(self.problem.areas, "area_id"))

    @property
    def providers(self) -> pd.DataFrame:
        """Each provider's enrolment ``before`` and ``after``. One that is replaced has none."""
        market = self.planner.market
        states = {"before": market.before, "after": market.after(self.picks)}
        columns = {name: market.enrolment(s.providers, s) for name, s in states.items()}
        return pd.DataFrame(columns, ids_of(self.problem.providers, "provider_id"))

    def instead(self, candidates: Iterable[Any]) -> "SitePlan":
        """The plan that opens these candidates, to compare with this one."""
        rows = locate(candidates, self.problem.candidates.index, "candidate", "candidates").tolist()
        if len(set(rows)) < len(rows):
            raise InputError("A plan names each candidate once.")
        return SitePlan(self.problem, self.planner, rows, "given")

    def tidy(self) -> pd.DataFrame:
        """`sites`, with the candidate's id as a column."""
        return self.sites.reset_index()

    @property
    def summary(self) -> Summary:
        facts = {
            "Sites": f"{len(self.picks)} of {len(self.problem.candidates):,} candidates",
            "Search": self.search,
            "Seats": "bind" if self.planner.market.seats_bind else "unlimited",
            "Gain": f"{self.gain:,.4g} {'utils' if self.planner.surplus else 'people'}",
            "Weighted gain": f"{self.weighted_gain:,.4g}",
        }
        return Summary("Site plan", facts, self.sites)

    def to_latex(self, digits: int = 1) -> str:
        """The summary as a LaTeX table."""
        return self.summary.to_latex(digits)

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()
