"""The plan as the site-planning chapter's real-data notebook shows it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.markets.siting.market import State
from edumarkets.papers.site_planning import load
from edumarkets.papers.site_planning.model import Sample
from edumarkets.report.sources import SYNTHETIC
from edumarkets.tools import supply
from edumarkets.tools.plan import words
from edumarkets.tools.plan.planning import Plan
from edumarkets.tools.plan.settings import Settings
from edumarkets.tools.region import Region, read_region

OTHER_TAUS = (0.11, 0.45, 2.23)
TWIN_SEATS_A_CHILD = 0.45


@dataclass(frozen=True)
class View:
    plan: Plan
    _plans: dict[tuple[float, int], Plan] = field(default_factory=dict, repr=False)

    @property
    def areas(self) -> pd.DataFrame:
        return self.plan.scope.inside.assign(access=self.plan.access["before"])

    @property
    def providers(self) -> pd.DataFrame:
        return self.plan.scope.providers

    @property
    def market(self) -> State:
        return self.plan.model.market.before

    def share(self, state: State) -> float:
        """Of the children who are enrolled, the share in high-quality care."""
        return self.plan.model.top_share(state)

    def at(self, tau: float, sites: int) -> Plan:
        if (tau, sites) not in self._plans:
            settings = replace(self.plan.model.settings, tau=tau, sites=sites)
            self._plans[tau, sites] = Plan.of(self.plan.region, self.plan.scope.county, settings)
        return self._plans[tau, sites]


def read(
    providers: str, centres: str, svi: str, county_totals: str, size: str, seed: int
) -> Region:
    """The reader's files, or with none the twin."""
    if providers:
        return read_region(providers, centres, [svi] if svi else [], county_totals)
    if centres or svi:
        raise InputError("Give a list of providers too: -p providers LIST.")
    return _twin(Sample.of(load(size, seed)))


def _twin(sample: Sample) -> Region:
    listed = sample.providers.rename(columns={"provider": "provider_id"})
    listed = listed.assign(
        kind=np.where(listed["centre"] == 1, "centre", "home"),
        public=False,
        usable_capacity=listed["capacity"],
        share=supply.UNDER_FIVE["unknown"],
        left_out="",
    )
    listed = supply.with_seats(listed)
    # Seats are for all children, and the twin's households are only the few with a subsidy.
    multiple = listed["seats"].sum() / TWIN_SEATS_A_CHILD / sample.families.sum()
    areas = sample.tracts.rename(columns={"tract": "area_id"})
    note = (
        f"The twin has only subsidised families. Each stands for {multiple:.0f} children, which "
        f"gives the state {TWIN_SEATS_A_CHILD} seats a child."
    )
    areas = areas.assign(children=multiple * sample.families)
    return Region.off_the_map(areas, listed, SYNTHETIC, {"Children": note})


def prepare(
    region: Region, county: str, radius: float, top_share: float, draws: int, seed: int
) -> tuple[View, pd.DataFrame]:
    """The market, and the table of what it assumes."""
    settings = Settings(radius=radius, top_share=top_share or None, draws=draws, seed=seed)
    plan = Plan.of(region, county, settings)
    stated = pd.Series(words.assumptions(plan), name="Assumption").drop("The aim")
    return View(plan), stated.rename_axis("Input").to_frame()


def ranked(view: View, tau: float, sites: int) -> dict[str, pd.DataFrame]:
    """For each action the picks in order, with what each adds and how firmly it is on the list."""
    plan, points = view.at(tau, sites), 100 / view.areas["children"].sum()
    others = [view.at(other, sites) for other in OTHER_TAUS]
    lists = {}
    for action in plan.lists:
        picks = plan.picks(action)
        again = [other.lists[action].sites.index for other in others if action in other.lists]
        shown = ["area_id", "svi", "access"] if action == "build" else ["provider_id", "name"]
        table = picks.assign(access=view.areas["access"]).set_index("rank")
        lists[action.title()] = table[[*shown, "lat", "lon", "seats", "children"]].assign(
            points_gained=points * table["gain"],
            weighted_gain=points * table["weighted_gain"],
            on_other_lists=[sum(pick in other for other in again) for pick in picks.index],
        )
    if not lists:
        raise InputError(" ".join(words.recommendation(plan, a)[1] for a in ("build", "upgrade")))
    return lists


def every_area(view: View, tau: float) -> pd.DataFrame:
    """Each area's access, high-quality share, and the weighted gain from building there first."""
    areas, gains = view.areas, pd.Series(dtype=float)
    if first := view.at(tau, 1).model.plan("build", "greedy"):
        gains = pd.Series(replace(first.planner, least=0).gains(), first.problem.candidates.index)
    table = areas[["area_id", "lat", "lon", "svi", "children", "access"]].assign(
        four_star_share=view.market.share[areas.index],
        weighted_gain=100 * gains.reindex(areas.index) / areas["children"].sum(),
    )
    return table.reset_index(drop=True)
