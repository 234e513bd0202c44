"""The steps from files to a plan."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, one_of
from edumarkets.markets.siting.results import SitePlan
from edumarkets.numerics.parallel import parallel_map
from edumarkets.spatial.catchment import access
from edumarkets.tools.delivery import deliver
from edumarkets.tools.plan import checks, naming, preferences
from edumarkets.tools.plan.model import Model
from edumarkets.tools.plan.preferences import SCENARIOS
from edumarkets.tools.plan.scope import Scope
from edumarkets.tools.plan.settings import Settings
from edumarkets.tools.region import File, Region, read_region

ACTIONS = ("build", "upgrade")
FILES = ("plan.csv", "plan.geojson", "report.html")
FIRST_COLUMNS = "action rank area_id provider_id name lat lon seats children gain weighted_gain"
ACCESS_DECAY = 0.58  # A seat a mile further away counts for this much less, in logs.


@dataclass(frozen=True)
class Plan:
    """Two lists, which are alternatives: each assumes that the other is not carried out.

    ``table`` has a row for each pick, and `write` saves it with the report.
    """

    region: Region
    model: Model
    borrowed: str
    say: Callable[[str], None] = field(default=lambda _: None, repr=False)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        region: Region,
        county: str,
        settings: Settings,
        say: Callable[[str], None] = lambda _: None,
    ) -> "Plan":
        coefficients, borrowed = preferences.coefficients(settings)
        model = Model.of(Scope.of(region, county, settings), settings, coefficients)
        return cls(region, model, borrowed, say)

    @property
    def scope(self) -> Scope:
        return self.model.scope

    @cached_property
    def lists(self) -> dict[str, SitePlan]:
        """Those that have any pick."""
        found = {}
        for action in ACTIONS:
            self.say(f"Choosing what to {action}, of {len(self.scope.candidates[action]):,}")
            plan = self.model.plan(action)
            if plan and checks.is_small(plan, self.model.settings.sites):
                plan = self.model.plan(action, "exact")
            if plan and plan.picks:
                found[action] = plan
        return found

    @cached_property
    def access(self) -> pd.DataFrame:
        """Each area's seats per child, ``before`` and ``after`` the new centres open."""
        areas = self.scope.areas[["lat", "lon", "children"]]
        old = self.scope.providers[["lat", "lon", "seats"]]
        picks = self.lists["build"].sites.index if "build" in self.lists else []
        new = self.scope.candidates["build"].loc[picks, old.columns]

        def score(sites: pd.DataFrame) -> np.ndarray:
            sites = sites.rename(columns={"seats": "capacity"})
            radius = self.model.settings.radius
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Nothing is in reach")
                return access(areas, sites, radius, lambda m: np.exp(-ACCESS_DECAY * m)).to_numpy()

        before = score(old)
        return pd.DataFrame({"before": before, "after": before + (score(new) if len(new) else 0)})

    @cached_property
    def comparisons(self) -> dict[str, pd.DataFrame]:
        before = self.access["before"]
        return {a: checks.compare(self.model, a, plan, before) for a, plan in self.lists.items()}

    @cached_property
    def scenarios(self) -> dict[str, pd.DataFrame]:
        """For each list, each pick's gain and fate under other preferences."""
        lists = self.lists

        def retry(name: str) -> dict[str, pd.DataFrame]:
            self.say(f"Planning again as if {name.lower()}")
            model = self.model.scaled(*SCENARIOS[name])
            return {action: checks.retry(model, action, plan) for action, plan in lists.items()}

        tried = parallel_map(retry, SCENARIOS, local=True) if lists else []
        return {a: pd.concat([each[a] for each in tried], axis=1, keys=SCENARIOS) for a in lists}

    def picks(self, action: str) -> pd.DataFrame:
        """One list, with who and where each pick is."""
        sites = self.lists[action].sites.rename(columns={"enrolment": "children"})
        return sites.join(naming.identify(self.region, self.scope, action, sites.index))

    @cached_property
    def table(self) -> pd.DataFrame:
        parts = []
        for action in self.lists:
            tried = self.scenarios[action]
            gains = tried.xs("gain", axis=1, level=1).rename(columns=_gain_column)
            holds = (tried.xs("fate", axis=1, level=1) != checks.DROPS).sum(axis=1)
            parts.append(self.picks(action).assign(action=action, holds=holds, **gains))
        rows = [row for part in parts for row in part.astype(object).to_dict("records")]
        table = pd.DataFrame(rows, dtype=object)
        table = table.reindex(columns=list(dict.fromkeys([*FIRST_COLUMNS.split(), *table])))
        # Ids stay objects, so that a blank in one list does not turn 101 into 101.0 in the other.
        whole = table.filter(["provider_id", "rating", "licensed_capacity"])
        return table.infer_objects().assign(**whole)

    def write(self, folder: File) -> None:
        """``plan.csv``, ``plan.geojson`` and ``report.html``: all three, or none."""
        from edumarkets.tools.plan import exports, report

        table = self.table
        self.say("Writing the report")
        contents = [exports.to_csv(table), exports.to_geojson(table), report.render(self)]
        deliver(Path(folder), dict(zip(FILES, contents, strict=True)))


def _gain_column(scenario: str) -> str:
    return "gain_if_" + scenario.lower().replace(" ", "_")


def make_plan(
    providers: File,
    *,
    centres: File | None = None,
    svi: File | None = None,
    children: File | None = None,
    state: str | None = None,
    county: str | None = None,
    say: Callable[[str], None] = lambda _: None,
    **settings: Any,
) -> Plan:
    """Plan from a list of providers, as ``edumarkets plan`` does. See `Settings` for the rest."""
    for name in settings:
        one_of("option", name, [setting.name for setting in fields(Settings)])
    chosen = Settings(**settings)
    say("Reading the files")
    if not state and str(county).isdigit() and len(str(county)) > 3:
        state = str(county).zfill(5)[:2]
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", DataWarning)
        warnings.filterwarnings("ignore", ".*have no coordinates or sit")  # ZIP codes place them.
        warnings.filterwarnings("ignore", ".*missing-value code")  # Each gap has its own note.
        region = read_region(providers, centres, [svi] if svi else [], children, state)
        plan = Plan.of(region, str(county or ""), chosen, say)
    for warning in raised:
        warnings.warn(warning.message, stacklevel=2)
    plan.cautions.extend(str(each.message) for each in raised if each.category is DataWarning)
    return plan
