"""Profit from price competition among nearby providers, described by data frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.choice.aggregate.shares import Places
from edumarkets.errors import InputError, in_range, listed, one_of
from edumarkets.inference.rows import read_rows
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.spatial.distance import miles_between
from edumarkets.tables.ids import encode, id_key, locate

FAMILIES = ("market", "area", "lat", "lon", "group", "income", "children")
SLOPES = ("price", "price_over_income", "distance")


@dataclass(frozen=True)
class Competition:
    """Providers set prices, and families choose among them or none by logit.

    Give one to `dynamic_game` as its ``profit``. The panel then needs each provider's ``lat`` and
    ``lon``, and its lasting ``quality`` and marginal ``cost`` apart from its state and age.

    Parameters
    ----------
    families
        The ``children`` of each ``market``, ``area``, ``group`` and ``income``, with the area's
        ``lat`` and ``lon``. Incomes are a few values that areas share. An optional ``band``
        names ranges of them, by which results are reported.
    tastes
        A row for each group: the utility of ``price``, of ``distance`` in straight miles and
        optionally of ``price_over_income``, and a column for any state that has a utility.
    state_costs, age_cost
        What each state, and the log of one plus age, add to marginal cost.
    subsidy
        The rules, if any. Providers know next year's add-ons, and expect them to last.
    unit
        How many units of profit make one unit of the game's costs.
    profit_error
        The standard error of the log of total profit. It widens the errors of the game's costs.

    Examples
    --------
    >>> families = pd.DataFrame({"market": "Ayr", "area": [1, 2], "lat": [40.0, 40.1],
    ...                          "lon": -77.0, "group": "all", "income": 5e4, "children": 200})
    >>> tastes = pd.DataFrame({"price": -0.1, "distance": -0.5, "high": 0.6}, index=["all"])
    >>> Competition(families, tastes, state_costs={"high": 4.0})
    Price competition for 400 children in 1 market(s), with groups 'all'
    """

    families: pd.DataFrame
    tastes: pd.DataFrame
    state_costs: Mapping[Any, float] | None = None
    age_cost: float = 0.0
    subsidy: Subsidy | None = None
    unit: float = 1.0
    profit_error: float = 0.0

    def __post_init__(self) -> None:
        in_range("age_cost", self.age_cost)
        in_range("unit", self.unit, 1e-12)
        in_range("profit_error", self.profit_error, 0)
        read_rows(self.tastes, columns={"price": "price", "distance": "distance"}, table="tastes")
        if self.tastes.isna().any(axis=None):
            raise InputError("tastes has a missing value. Write 0 for no effect.")

    def __repr__(self) -> str:
        families = self._families
        return (
            f"Price competition for {families['children'].sum():,.0f} children in "
            f"{families['market'].nunique()} market(s), with groups {listed(self.tastes.index)}"
        )

    @cached_property
    def bands(self) -> list[Any]:
        """The income bands, from the poorest."""
        lowest = np.unique(self._columns["income"], return_index=True)[1]
        return self._families["band"].iloc[lowest].unique().tolist()

    def economy(self, label: str, sites: pd.DataFrame, states: Sequence[Any]) -> Economy:
        """One market, whose providers may stand at these ``sites``."""
        if id_key(label) not in self._rows:
            raise InputError(f"Market {label} has providers, but no row in families.")
        rows = self._rows[id_key(label)]
        families = {name: values[rows] for name, values in self._columns.items()}
        area = encode(families["area"])[0]
        incomes, first, node = np.unique(families["income"], return_index=True, return_inverse=True)
        shape = len(self.tastes), len(incomes), area.max() + 1
        remedy = "Round incomes to a few values."
        limits.require("cells", np.prod(shape) * len(sites), f"Market {label}", remedy)
        cells = np.ravel_multi_index((families["group"], node, area), shape)
        children = np.bincount(cells, families["children"], np.prod(shape)).reshape(shape)
        resident = np.unique(area, return_index=True)[1]
        homes = pd.DataFrame({name: families[name][resident] for name in ("lat", "lon")})
        price, by_income, distance = self._slopes
        alpha = price + by_income / incomes
        if not (alpha < 0).all():
            raise InputError("A higher price must lower utility, for every group and income.")
        return Economy(
            label=label,
            children=children,
            incomes=incomes,
            bands=pd.Index(self.bands).get_indexer(families["band"][first]),
            places=Places(distance[..., None] * miles_between(homes, sites)),
            miles=miles_between(sites, sites).astype(np.float32),
            taste=np.array([_by_state(row, states) for row in self._state_tastes]),
            alpha=alpha,
            rating_cost=_by_state({} if self.state_costs is None else self.state_costs, states),
            age_cost=self.age_cost,
            subsidy=self.subsidy or Subsidy(eligibility=0.0),
        )

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self.tastes.reindex(columns=SLOPES, fill_value=0.0).to_numpy(float).T[..., None]

    @cached_property
    def _state_tastes(self) -> list[dict[Any, float]]:
        others = self.tastes.drop(columns=list(SLOPES), errors="ignore")
        return [dict(row) for _, row in others.iterrows()]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """Those of the families, as arrays: a frame is slow to cut up."""
        return {name: self._families[name].to_numpy() for name in (*FAMILIES[1:], "band")}

    @cached_property
    def _rows(self) -> dict[Any, np.ndarray]:
        return self._families.groupby("market").indices

    @cached_property
    def _families(self) -> pd.DataFrame:
        names = [*FAMILIES, *(["band"] if "band" in self.families else [])]
        rows = read_rows(self.families, columns={name: name for name in names}, table="families")
        if rows.dropped:
            raise InputError(f"{rows.dropped:,} rows of families have a missing value.")
        codes, markets = rows.ids("market")
        families = rows.data.assign(
            market=np.array([id_key(market) for market in markets])[codes],
            group=locate(rows.data["group"], self.tastes.index, "group", "the index of tastes"),
            band=np.asarray(rows.data["band"]) if "band" in names else "all",
            **{name: rows.numbers(name) for name in ("lat", "lon", "income", "children")},
        )
        if (families["children"] < 0).any() or (families["income"] <= 0).any():
            raise InputError("In families, incomes must be above zero and children at least zero.")
        if (families.groupby("income")["band"].nunique() > 1).any():
            raise InputError("In families, each income must lie in one band.")
        return families


def _by_state(values: Any, states: Sequence[Any]) -> np.ndarray:
    keys = [id_key(state) for state in states]
    given = {one_of("state", id_key(state), keys): value for state, value in dict(values).items()}
    return np.array([given.get(key, 0.0) for key in keys], dtype=float)
