"""From a planner's data frames to the arrays of a `Market`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.errors import InputError, listed, nearest
from edumarkets.inference.columns import find, numbers, require_frame, settle, spelling
from edumarkets.inference.rows import read_rows
from edumarkets.limits import require
from edumarkets.markets.siting.market import Market, Sites
from edumarkets.markets.siting.tastes import Tastes
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.spatial.reach import ids_of, located, reachable, within
from edumarkets.tables.ids import encode, locate

# An area's best provider is never further than this above the outside option, which is then taken
# only by those who find no room. A fit with no outside option is set at this gap.
WIDEST_GAP, HIGHEST = 20.0, 300.0


@dataclass(frozen=True)
class Columns:
    """Which columns hold what: see `plan_sites`."""

    people: str = "children"
    distance: str = "miles"
    seats: str | None = None
    target: str | None = None
    replaces: str | None = None
    spread: str | None = None


@dataclass(frozen=True)
class Problem:
    """Candidates are in the order of their ids, so that ties do not turn on the order of rows."""

    areas: pd.DataFrame
    providers: pd.DataFrame
    candidates: pd.DataFrame
    replaces: Ints
    columns: Columns
    radius: float
    costs: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        areas: pd.DataFrame,
        providers: pd.DataFrame,
        candidates: pd.DataFrame,
        columns: Columns,
        radius: float,
        costs: pd.DataFrame | None = None,
    ) -> "Problem":
        for name, table in {
            "areas": areas,
            "providers": providers,
            "candidates": candidates,
        }.items():
            require_frame(table, name)
            if table.empty and name != "providers":
                raise InputError(f"There are no rows in {name}.")
        ids = ids_of(candidates, _id_column(candidates))
        order = np.argsort(encode(ids)[0])
        candidates = candidates.set_axis(ids.rename("candidate")).iloc[order]
        replaces = np.full(len(candidates), -1)
        if columns.replaces:
            old = settle(find(candidates, columns.replaces, "candidates"))
            known = ids_of(providers, "provider_id")
            replaces[old.notna()] = locate(old.dropna(), known, "provider", "providers")
            candidates = _inherit(candidates, providers, replaces)
        return cls(areas, providers, candidates, replaces, columns, radius, costs)

    @cached_property
    def reach(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The distance to each area in reach, for the providers and for the candidates."""
        new = self.candidates[self.replaces < 0]
        if self.costs is None:
            tables = {"areas": self.areas, "providers": self.providers, "candidates": new}
            areas, *sites = (_places(table, name) for name, table in tables.items())
            pairs = within(areas, pd.concat(sites, ignore_index=True), self.radius)
        else:
            ids = [*ids_of(self.providers, "provider_id"), *new.index]
            pairs = reachable(
                self.areas, pd.DataFrame({"provider_id": ids}), self.radius, self.costs
            )
        miles = pairs.cost
        if self.columns.spread:
            miles = np.hypot(miles, amounts(self.areas, self.columns.spread, "areas")[pairs.origin])
        matrix, count = pairs.transposed().matrix(miles), len(self.providers)
        if matrix.nnz < 2**31:  # Products with it are as fast as memory can be read.
            matrix.indices, matrix.indptr = (
                matrix.indices.astype(np.int32),
                matrix.indptr.astype(np.int32),
            )
        rows = np.where(self.replaces < 0, count + np.cumsum(self.replaces < 0) - 1, self.replaces)
        return matrix[:count], matrix[rows]

    def market(self, tastes: Tastes, draws: pd.DataFrame | None = None) -> Market:
        old_reach, new_reach = self.reach
        if not new_reach.nnz:
            raise InputError(f"No candidate is within radius={self.radius:g} of any area.")
        old = self._utility(tastes, self.providers, old_reach, "providers")
        new = self._utility(tastes, self.candidates, new_reach, "candidates")
        best = self._best(old_reach, old)
        if tastes.has_outside_option:
            outside = np.maximum(best - WIDEST_GAP, 0)
        else:
            best = np.where(np.isfinite(best), best, self._best(new_reach, new))
            outside = np.nan_to_num(best - WIDEST_GAP, neginf=0)
        return Market(
            amounts(self.areas, self.columns.people, "areas"),
            self._sites(self.providers, old_reach, old - outside[old_reach.indices], "providers"),
            self._shocks(draws),
            self._sites(self.candidates, new_reach, new - outside[new_reach.indices], "candidates"),
            self.replaces,
        )

    def with_areas(self, **columns: Any) -> "Problem":
        """With other values in some of the areas' columns. The distances are kept."""
        changed = replace(self, areas=self.areas.assign(**columns))
        vars(changed)["reach"] = self.reach
        return changed

    def clashes(self, apart: float) -> sparse.csr_array:
        """Pairs of candidates that stand too close, or that replace the same provider."""
        count, (rows,) = len(self.candidates), np.nonzero(self.replaces >= 0)
        shape = count, len(self.providers) + 1
        owner = sparse.csr_array((np.ones(len(rows)), (rows, self.replaces[rows])), shape)
        clash = owner @ owner.T
        if apart:
            places = _places(self.candidates, "candidates")
            close = within(places, places, apart)
            clash += close.matrix(np.ones(len(close.cost)))
        clash = clash - sparse.diags_array(clash.diagonal())
        clash.eliminate_zeros()
        return sparse.csr_array(clash)

    def _utility(
        self, tastes: Tastes, sites: pd.DataFrame, reach: sparse.csr_array, name: str
    ) -> Floats:
        if self.columns.distance not in tastes.columns:
            raise InputError(
                f"Utility does not read {self.columns.distance!r}, but {listed(tastes.columns)}. "
                "Name its measure of distance with distance=."
            )
        site = np.repeat(np.arange(len(sites)), np.diff(reach.indptr))
        pairs = {self.columns.distance: reach.data}
        for column in set(tastes.columns) - {self.columns.distance} if len(sites) else ():
            holders = [spelling(table, column) is not None for table in (self.areas, sites)]
            if all(holders):
                raise InputError(f"Both areas and {name} have a column {column!r}. Rename one.")
            if not any(holders):
                raise InputError(
                    f"Utility reads {column!r}, which is in neither areas nor {name}. "
                    + nearest(column, [*self.areas, *sites])
                )
            if holders[0]:
                pairs[column] = _complete(self.areas, column, "areas").array.take(reach.indices)
            else:
                pairs[column] = _complete(sites, column, name).array.take(site)
        utility = tastes.utility(pd.DataFrame(pairs, copy=False))
        if np.isnan(utility).any():
            unknown = sites.index[np.unique(site[np.isnan(utility)])]
            raise InputError(f"The fit gives no utility for rows {listed(unknown)} of {name}.")
        return utility

    def _best(self, reach: sparse.csr_array, utility: Floats) -> Floats:
        best = np.full(len(self.areas), -np.inf)
        np.maximum.at(best, reach.indices, utility)
        return best

    def _sites(
        self, table: pd.DataFrame, reach: sparse.csr_array, utility: Floats, name: str
    ) -> Sites:
        appeal = np.exp(np.minimum(utility, HIGHEST))
        seats: Floats = np.full(len(table), np.inf)
        counted: Floats = np.ones(len(table))
        if self.columns.seats and len(table):
            seats = amounts(table, self.columns.seats, name)
        if self.columns.target and len(table):
            counted = amounts(table, self.columns.target, name)
        matrix = sparse.csr_array((appeal, reach.indices, reach.indptr), reach.shape)
        return Sites(matrix, seats, counted)

    def _shocks(self, draws: pd.DataFrame | None) -> Floats:
        if draws is None:
            return np.ones((len(self.providers), 1))
        require_frame(draws, "draws")
        require("cells", 8 * len(self.areas) * draws.shape[1], "The draws", "Use fewer.")
        rows = locate(ids_of(self.providers, "provider_id"), draws.index, "provider", "draws")
        values = draws.to_numpy(dtype=float, na_value=np.nan)[rows]
        if not values.size or np.isnan(values).any():
            raise InputError("draws needs a number for each provider in each of its columns.")
        return np.exp(values)


def amounts(table: pd.DataFrame, column: str, name: str) -> Floats:
    """A column of numbers, none missing or negative."""
    values = numbers(_complete(table, column, name).to_frame(column), column)
    if (values < 0).any():
        raise InputError(f"In {name}, {column!r} is negative in row {table.index[values < 0][0]}.")
    return np.array(values)


def _complete(table: pd.DataFrame, column: str, name: str) -> pd.Series:
    rows = read_rows(table, columns={"column": column}, may_be_blank=True, table=name)
    if (blank := rows.blank()).any():
        raise InputError(
            f"In {name}, {column!r} is missing in row {listed(table.index[blank])}. Fill it in, or "
            "drop the row."
        )
    return rows.data[column]


def _places(table: pd.DataFrame, name: str) -> pd.DataFrame:
    if not len(table):
        return pd.DataFrame({"lat": [], "lon": []})
    places = pd.DataFrame({axis: _complete(table, axis, name) for axis in ("lat", "lon")})
    if len(lost := table.index.delete(located(places, name)[1])):
        raise InputError(f"In {name}, row {listed(lost)} sits at 0,0. Mend it or drop it.")
    return places


def _id_column(candidates: pd.DataFrame) -> str:
    names = ("candidate", "provider_id", "area_id")
    return next((n for n in names if n in candidates and candidates[n].notna().all()), "candidate")


def _inherit(candidates: pd.DataFrame, providers: pd.DataFrame, replaces: Ints) -> pd.DataFrame:
    """What an upgrade leaves unsaid stays as it was, and its place always does."""
    if providers.empty:
        return candidates
    old = providers.iloc[replaces].set_axis(candidates.index)
    is_upgrade = pd.Series(replaces >= 0, candidates.index)
    columns = {}
    for name in old:
        inherited = old[name].astype(object).where(is_upgrade)
        own = candidates[name].astype(object) if name in candidates else inherited
        is_kept = is_upgrade if name in ("lat", "lon") else own.isna()
        columns[name] = settle(pd.Series(np.where(is_kept, inherited, own), own.index))
    return pd.concat(
        [candidates.drop(columns=list(old), errors="ignore"), pd.DataFrame(columns)], axis=1
    )
